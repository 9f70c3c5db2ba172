"""The recommendation for the long run.

The optimum of one sample path fits that path's luck. So a pilot search on fresh paths goes from it
to a few candidates, and a sequential procedure decides between them on yet other paths, with common
random numbers. The work is limited by counts and not by the clock, so a seed fixes the result.
"""

import math
from dataclasses import replace

import numpy as np

from speedcs.plugin.selection import check_feasibility, select_best
from speedcs.plugin.statistics import Interval, confidence_interval, student_quantile
from speedcs_components.flowline.model.distributions import Floats
from speedcs_components.flowline.model.line import Line
from speedcs_components.flowline.optimise.box import at_most
from speedcs_components.flowline.optimise.branch_bound.local_search import (
    climb_to,
    neighbours,
    swaps,
)
from speedcs_components.flowline.optimise.branch_bound.spans import SpanEvaluator
from speedcs_components.flowline.optimise.methods import binding_limit, good_design
from speedcs_components.flowline.optimise.problem import Problem
from speedcs_components.flowline.optimise.results import Recommendation, describe, rounds_up_to
from speedcs_components.flowline.simulation.graph import Ints

#: The first replication of the pilot, the decision and the final estimate. None is used twice.
_PILOT, _DECISION, _ESTIMATE = 10**9, 2 * 10**9, 3 * 10**9
_PILOT_EVENTS = 10_000_000_000
# Processing times that are held at once, and that the decision may draw in all.
_TIMES_IN_MEMORY, _TIMES_IN_TOTAL = 1_500_000, 120_000_000
_CANDIDATES, _FINAL_RUNS = 16, 40
#: Parallel machines with constant times leave in cycles. Runs of a multiple of this end on one.
_PERIOD = 2520
_ROUNDING = 1e-9


def recommend(problem: Problem, start: Ints) -> tuple[Recommendation | None, str]:
    """A design for the long run if there is one, and what to say about it."""
    line = problem.line.resampled()
    rates = {
        f"{name} makes": servers / machine.mean if machine.mean else math.inf
        for name, servers, machine in zip(
            line.names, line.server_counts, line.machines, strict=True
        )
    }
    supply = 1 / line.arrivals.mean if line.arrivals and line.arrivals.mean else math.inf
    if problem.wip_cost and line.arrivals and supply >= min(rates.values()):
        return None, "Parts arrive as fast as the line can work, so work in process never settles."
    rate, slowest = min(
        (rate, name) for name, rate in (rates | {"parts arrive at": supply}).items()
    )
    if problem.target is not None and problem.target > rate:
        if problem.target > rate * (1 + _ROUNDING) and not rounds_up_to(rate, problem.target):
            return None, f"Nothing reaches the target in the long run: {slowest} only {rate:.7g}."
        problem = replace(problem, target=rate)
    if problem.margin is None:
        # In the long run a line delivers its arrivals, or what it makes when it never waits.
        line = line.replace(arrivals=None)
    problem.search_budget.status = "choosing for the long run"
    with problem.search_budget.extra_work(_PILOT_EVENTS):
        study = _LongRunStudy(problem, line, rate, start)
        return study.select_best() if problem.target is None else study.cheapest_feasible()


class _LongRunStudy:
    """A pilot search for candidate designs, and the replications that decide between them."""

    def __init__(self, problem: Problem, line: Line, ceiling: float, start: Ints) -> None:
        self._original, self._ceiling, self._start = problem, ceiling, start
        self._search(_lengthened(line, problem.limits.low))
        if problem.budget is not None:
            # A budget far beyond what gains anything in a run would only make the runs very long.
            enough = climb_to(self._pilot, at_most(self._pilot.one(self._centre)))
            if enough is not None and 4 * problem.cost(enough) < problem.budget:
                self._original = replace(problem, budget=4 * problem.cost(enough))
                self._start = min(start, enough, key=problem.cost)
                self._search(self._problem.line)
        if (longer := _lengthened(line, self._centre)).parts > 1.5 * self._problem.line.parts:
            self._search(longer)

    def _search(self, line: Line) -> None:
        """Find the best design on the pilot's paths."""
        events = line.parts * line.stages
        self._at_once, self._most = (
            max(1, _TIMES_IN_MEMORY // events),
            max(_FINAL_RUNS, _TIMES_IN_TOTAL // events),
        )
        self._problem = problem = replace(
            self._original,
            line=line,
            scenarios=min(max(self._at_once, 8), 20),
            first=_PILOT,
            chance=None,
        )
        self._pilot, start = SpanEvaluator(problem), problem.box.clip(self._start)
        self._max_span = problem.max_span * (1 + _ROUNDING) if problem.target else math.inf
        found = good_design(self._pilot, self._max_span, start)
        self._centre = start if found is None else found

    def _sample(self, designs: Ints, first: int, runs: range) -> tuple[Floats, Floats]:
        """Each design's time per part and profit, with a column for each replication."""
        problem, spans, wip = self._problem, [], []
        for at in range(runs.start, runs.stop, self._at_once):
            count = min(self._at_once, runs.stop - at)
            batch = SpanEvaluator(replace(problem, scenarios=count, first=first + at))
            found = (
                batch.with_wip(designs)
                if problem.wip_cost
                else (batch.by_scenario(designs, designs),)
            )
            spans.append(found[0])
            wip.append(found[-1] if problem.wip_cost else np.zeros_like(found[0]))
        costs = np.array([[problem.cost(design)] for design in designs])
        profits = problem.revenue(np.hstack(spans)) - costs - problem.wip_cost * np.hstack(wip)
        return np.hstack(spans) / self._counted, profits

    @property
    def _counted(self) -> int:
        return self._problem.line.parts - self._problem.line.warmup

    def _target_candidates(self, error: float) -> Ints:
        """The cheapest designs for targets within the pilot's error, and two larger ones."""
        problem, designs = self._problem, [self._centre]
        for shift in np.linspace(-4, 4, _CANDIDATES + 1):
            found = good_design(self._pilot, self._max_span + shift * error, designs[-1])
            designs += [] if found is None else [found]
        top = max(designs, key=problem.cost)
        designs += [self._start, np.ceil(1.25 * top), 2 * top]
        distinct = np.unique(problem.box.clip(designs), axis=0)
        distinct = distinct[self._pilot.of(distinct) < math.inf]
        return np.array(sorted(distinct, key=lambda d: (problem.cost(d), self._pilot.one(d))))

    def cheapest_feasible(self) -> tuple[Recommendation | None, str]:
        """The cheapest candidate that is shown to reach the target."""
        problem, spans = (
            self._problem,
            self._pilot.by_scenario(self._centre[None], self._centre[None]),
        )
        error = float(spans.std(ddof=1)) / math.sqrt(spans.size)
        designs = self._target_candidates(error)
        verdict = check_feasibility(
            lambda rows, runs: self._sample(designs[rows], _DECISION, runs)[0],
            len(designs),
            self._max_span / self._counted,
            tolerance=0.3 * error / self._counted,
            confidence=(1 + problem.confidence) / 2,  # so that the interval holds on both sides
            max_replications=self._most,
        )
        if True not in verdict.feasible:
            row = int(np.nanargmin(verdict.means))
            return None, (
                "Nothing that was tried can be shown to reach the target in the long run. The "
                f"fastest, {describe(**problem.sizes(designs[row]))}, make about "
                f"{1 / verdict.means[row]:.5g}. {binding_limit(problem, designs[row])}"
            ).strip()
        row = verdict.feasible.index(True)
        time, margin, target = verdict.means[row], verdict.margins[row], problem.target or 0.0
        # The limit allows for rounding, which must not show as a miss.
        mean, low, high = (max(target, self._rate(t)) for t in (time, time + margin, time - margin))
        text = f"Reaches the target in the long run, with {problem.confidence * 100:g}% confidence."
        close = [d for d, ok in zip(designs[:row], verdict.feasible, strict=False) if ok is None]
        if close and problem.cost(close[-1]) < problem.cost(designs[row]):
            text += f" The cheaper {describe(**problem.sizes(close[-1]))} are too close to tell."
        interval = Interval(mean, low, high, problem.confidence)
        return self._recommended(designs[row], interval, verdict.replications[row], text)

    def select_best(self) -> tuple[Recommendation, str]:
        """The best candidate for a budget or for profit, within the tolerance."""
        problem, pilot, centre = self._problem, self._pilot, self._centre
        for_profit, span = problem.margin is not None, pilot.one(centre)
        near = (
            neighbours(pilot, centre) if for_profit else swaps(pilot, centre, at_most(self._budget))
        )
        near = np.unique(np.vstack((near, problem.box.clip(self._start))), axis=0)
        values = pilot.losses(near) if for_profit else pilot.of(near)
        ranked = [row for row in np.argsort(values, kind="stable") if values[row] < math.inf]
        others = [near[row] for row in ranked if (near[row] != centre).any()]
        designs = np.array([centre, *others[: _CANDIDATES - 1]])
        size = float(problem.revenue(span)) if for_profit else span / self._counted
        chosen = select_best(
            lambda rows, runs: self._sample(designs[rows], _DECISION, runs)[for_profit],
            len(designs),
            problem.tolerance * size,
            maximise=for_profit,
            confidence=problem.confidence,
            max_runs=_CANDIDATES * self._most,
        )
        design = designs[chosen.best or 0]
        # The winner's own mean is biased in its favour, so other replications estimate it.
        times, profits = self._sample(design[None], _ESTIMATE, range(_FINAL_RUNS))
        time = confidence_interval(times[0], problem.confidence)
        mean, low, high = map(self._rate, (time.mean, time.high, time.low))
        within = f"{problem.tolerance * 100:g}%" + " of the revenue" * for_profit
        text = (
            f"In the long run its {'profit' if for_profit else 'throughput'} is the highest of "
            f"{len(designs)} neighbouring designs, to within {within}, with "
            f"{problem.confidence * 100:g}% confidence."
            if chosen.guaranteed
            else f"It leads {len(designs)} neighbouring designs in the long run, but the runs were "
            f"too few to tell them apart within {within}. Raise --relative-tolerance."
        )
        text = text if len(designs) > 1 else "No neighbouring design is left to compare it with."
        interval = Interval(mean, low, high, problem.confidence)
        found, text = self._recommended(design, interval, _FINAL_RUNS, text)
        profit = confidence_interval(profits[0], problem.confidence) if for_profit else None
        tolerance = problem.tolerance if chosen.guaranteed else None
        return replace(found, profit=profit, relative_tolerance=tolerance), text

    @property
    def _budget(self) -> float:
        return math.inf if self._problem.budget is None else self._problem.budget

    def _rate(self, time: float) -> float:
        """The long-run throughput for a time per part. Arrivals and each machine limit it."""
        return min(1 / time if time > 0 else math.inf, self._ceiling)

    def _recommended(
        self, design: Ints, throughput: Interval, runs: int, text: str
    ) -> tuple[Recommendation, str]:
        problem = self._problem
        found = Recommendation(
            **problem.sizes(design),
            cost=problem.cost(design),
            throughput=throughput.mean,
            low=throughput.low,
            high=throughput.high,
            confidence=problem.confidence,
            replications=runs,
            line=self._original.line_for(design),
        )
        if _settling_parts(design) > 2 * problem.line.parts and throughput.high < self._ceiling:
            text += " Buffers this large may not settle within the runs, so it may make more."
        if self._original.chance is not None:
            text += " This is the mean throughput: --chance applies only to the scenarios."
        text = f"{text} {binding_limit(problem, design)}".strip()
        return (
            (found, text)
            if self._original.line.times is None
            else self._with_data_interval(found, design, text)
        )

    def _with_data_interval(
        self, found: Recommendation, design: Ints, text: str
    ) -> tuple[Recommendation, str]:
        """Add an interval that allows for the limited number of measured times.

        To first order, the throughput that n rows imply varies between samples of n rows no more
        than the throughput of a run of n parts does.
        """
        problem, path = self._problem, self._original.line.sample()
        rows, times = len(path), self._sample(design[None], _ESTIMATE, range(_FINAL_RUNS))[0]
        factor = student_quantile(
            (1 + problem.confidence) / 2, max(1, min(rows, _FINAL_RUNS) - 1)
        ) / math.sqrt(rows)
        time, half = float(times.mean()), factor * math.sqrt(times.var(ddof=1) * self._counted)
        gaps = np.diff(path.releases) if rows > 2 else np.zeros(2)
        gap, spread = float(gaps.mean()), factor * float(gaps.std(ddof=1))
        slow, fast = max(time + half, gap + spread), max(time - half, gap - spread)
        low, high = min(1 / slow, found.low), max(1 / fast if fast > 0 else math.inf, found.high)
        text += (
            f" That takes the {rows:,} measured rows as exact. They fix the real line's throughput "
            f"only to between {low:.4g} and {high:.4g}. Four times as many would halve that range."
        )
        if problem.target is not None and low < problem.target * (1 - _ROUNDING):
            max_span = self._max_span * time / (time + half)
            safe = good_design(self._pilot, max_span, design)
            if safe is None or (gap + spread) * problem.target > 1:
                text += " These data cannot show that any design reaches the target."
            else:
                sizes = describe(**problem.sizes(safe))
                text += f" To cover that, use {sizes}, at a cost of {problem.cost(safe):g}."
        return replace(found, data_low=low, data_high=high), text


def _settling_parts(design: Ints) -> float:
    """The level of a buffer of c places wanders like a random walk, and settles in c² parts."""
    return float(design.sum()) * float(design.max()) / 2


def _lengthened(line: Line, design: Ints) -> Line:
    """The line with runs that are long enough for a design to be near its steady state."""
    warmup = max(2000.0, _settling_parts(design))
    # A run's mean is roughly normal only if it holds many failures of each machine.
    lives = [m.failure.mean / m.time.mean for m in line.machines if m.failure and m.time.mean]
    counted = min(max(10 * warmup, 50 * max(lives, default=0)), 2e6 / line.stages)
    counted = _PERIOD * math.ceil(counted / _PERIOD)
    return line.replace(parts=counted + counted // 10, warmup=counted // 10)
