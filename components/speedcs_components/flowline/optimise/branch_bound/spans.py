"""Spans of many designs at once, and bounds for boxes of them."""

import copy
import math
from collections.abc import Callable

import numpy as np

from speedcs import InputError
from speedcs_components.flowline.model.distributions import Floats
from speedcs_components.flowline.model.line import Line
from speedcs_components.flowline.optimise.branch_bound.passes import LANES, arcs_of, least_spans
from speedcs_components.flowline.optimise.problem import Problem
from speedcs_components.flowline.simulation.critical_path import critical_path
from speedcs_components.flowline.simulation.evaluation import evaluate
from speedcs_components.flowline.simulation.graph import Ints, event_graph

# Work is counted in the events of a serial pass. These put other work on that scale.
_GENERAL_EVENT, _SERIAL_CALL, _GENERAL_CALL = 8, 4_000, 400_000


class SpanEvaluator:
    """Evaluates the designs of a problem on all its scenarios."""

    def __init__(self, problem: Problem) -> None:
        line = problem.line
        self.problem, self.box, self.search_budget = problem, problem.box, problem.search_budget
        #: Whether the line is open and plain, which the fast passes and the sublines need.
        self.serial = not line.features and not line.closed
        #: Whether a larger design never has a longer span.
        self.monotone = line.monotone and not line.warmup and not line.closed
        self._warmup, self._before_service = line.warmup, line.blocking == "before-service"
        self._data = [(path.times, path.releases) for path in problem.scenario_set.paths]
        self._spans: dict[bytes, float] = {}
        self._losses: dict[bytes, float] = {}

    @property
    def events(self) -> int:
        """The work that one design takes."""
        if not self.serial:
            return self._run_work * len(self._data)
        return sum(times.size + _SERIAL_CALL for times, _ in self._data)

    @property
    def _run_work(self) -> int:
        """The work of one run of the general simulator."""
        return _GENERAL_EVENT * int(self._data[0][0].size) + _GENERAL_CALL

    def subline(self, begin: int, end: int, budget: float) -> "SpanEvaluator":
        """The spans of the buffers from `begin` to before `end`, with the machines around them.

        A path through those is a path through the line. So these are lower bounds on the line's
        spans, for all allocations within the budget.
        """
        part, box, row = copy.copy(self), self.box.within(budget), 0
        part.box, part.monotone, part._spans = box.part(begin, end), True, {}
        if self._warmup:
            # The warm-up's end holds back the subline's last machine by this part at the latest.
            spare = (budget - box.cost(box.low)) / box.costs.min()
            row = int(min(box.high[end:].sum(), box.low[end:].sum() + spare)) + self._warmup - 1
            part._data = [(times, np.full(len(times), -np.inf)) for times, _ in self._data]
            part._warmup = 1
        part._data = [(t[row:, begin : end + 1].copy(), a[row:]) for t, a in part._data]
        return part

    def of(self, designs: Ints) -> Floats:
        """The span of each design. The results are cached."""
        return _cached(self._spans, designs, lambda new: self.lower_bounds(new, new))

    def one(self, design: Ints) -> float:
        return float(self.of(design[None])[0])

    def lower_bounds(self, low: Ints, high: Ints) -> Floats:
        """For each box from `low` to `high`, a span that no design in it beats."""
        return self.problem.scenario_set.combined(self.by_scenario(low, high))

    def by_scenario(self, low: Ints, high: Ints) -> Floats:
        """The same with a column for each scenario. A design that deadlocks gets infinity."""
        spans = np.zeros((len(high), len(self._data)))
        if not len(high) or not len(self._data[0][0]):
            return spans
        if not self.serial:
            boxes = list(zip(low, high, strict=True))
            return np.array(
                self.search_budget.run(self._bound, boxes, spans.size, spans.size * self._run_work)
            )
        roomy = arcs_of(high, len(self._data[0][0]))
        tight = roomy if self.monotone else arcs_of(low, len(self._data[0][0]))
        order = np.lexsort(roomy.T[np.argsort(-np.ptp(roomy, axis=0), kind="stable")])

        def work(job: tuple[Ints, int]) -> None:
            (times, releases), arcs = self._data[job[1]], (tight[job[0]], roomy[job[0]])
            spans[job] = least_spans(times, releases, self._warmup, self._before_service, *arcs)

        groups = [order[at : at + LANES] for at in range(0, len(order), LANES)]
        jobs = [(rows, scenario) for scenario in range(len(self._data)) for rows in groups]
        self.search_budget.run(work, jobs, spans.size, len(high) * self.events)
        return spans

    def _line(self, design: Ints) -> Line | None:
        try:
            return self.problem.line_for(design)
        except InputError:  # the only way for a design to be invalid is to deadlock
            return None

    def _bound(self, corners: tuple[Ints, Ints]) -> list[float]:
        """`by_scenario` for one box of any line."""
        (low, high), line, paths = corners, self.problem.line, self.problem.scenario_set.paths
        single = np.array_equal(low, high)
        if not single and not line.monotone:
            return [0.0] * len(paths)
        if line.closed and low[-1] < high[-1]:
            # More pallets can delay an event, so only the graph without them is a bound.
            sizes = self.problem.sizes(high) | {"pallets": None}
            return self._longest_paths(line.replace(**sizes))
        if (roomy := self._line(high)) is None:
            return [math.inf] * len(paths)
        runs = [evaluate(roomy, path) for path in paths]
        if single or not line.warmup:
            return [run.span for run in runs]
        bounds = self._longest_paths(roomy)
        if tight := self._line(low):
            opened = [evaluate(tight, path).opened for path in paths]
            bounds = [max(b, r.closed - o) for b, r, o in zip(bounds, runs, opened, strict=True)]
        return bounds

    def _longest_paths(self, line: Line) -> list[float]:
        paths, graph = self.problem.scenario_set.paths, event_graph(line)
        if "servers" in line.features:  # their events are no longest paths
            return [0.0] * len(paths)
        return [max(0.0, critical_path(graph, path, line.warmup).length) for path in paths]

    def with_wip(self, designs: Ints) -> tuple[Floats, Floats]:
        """Each design's span and mean work in process, with a column for each scenario."""
        paths = self.problem.scenario_set.paths

        def work(design: Ints) -> list[tuple[float, float]]:
            if (line := self._line(design)) is None:
                return [(math.inf, 0.0)] * len(paths)
            return [(run.span, run.wip) for run in (evaluate(line, p, wip=True) for p in paths)]

        passes = len(designs) * len(paths)
        found = np.array(
            self.search_budget.run(work, list(designs), passes, passes * self._run_work)
        )
        return found[..., 0], found[..., 1]

    def losses(self, designs: Ints) -> Floats:
        """Minus each design's profit per unit of time. The results are cached."""

        def compute(new: Ints) -> Floats:
            problem, holding = self.problem, np.zeros(len(new))
            if problem.wip_cost:
                each, wip = self.with_wip(new)
                spans, holding = each.mean(axis=1), problem.wip_cost * mean_wip(each, wip)
            else:
                spans = self.of(new)
            losses = np.array(list(map(problem.cost, new))) + holding - problem.revenue(spans)
            return np.where(spans < math.inf, losses, math.inf)

        return _cached(self._losses, designs, compute)


def mean_wip(spans: Floats, wip: Floats) -> Floats:
    """The time average over all scenarios, for each row."""
    weights = np.where((spans > 0) & (spans < math.inf), spans, 1.0)
    return np.asarray(np.average(wip, axis=1, weights=weights))


def _cached(known: dict[bytes, float], designs: Ints, compute: Callable[[Ints], Floats]) -> Floats:
    keys = [design.tobytes() for design in designs]
    if new := {key: row for row, key in enumerate(keys) if key not in known}:
        known.update(zip(new, compute(designs[list(new.values())]).tolist(), strict=True))
    return np.array([known[key] for key in keys])
