"""Stochastic decomposition for the budget problem.

Each iteration draws on one more scenario. The constraints are the same in all of them, so a path
found in one is a path in every other: adding up the new scenario's times along it gives a valid cut
with no simulation. Earlier scenarios keep their cuts, and are simulated again only in turns.

The stopping rule estimates the solution's optimality gap on as many scenarios again, which it has
not seen. If that may exceed the tolerance, they are added too.
"""

from collections import deque
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from speedcs.plugin.statistics import confidence_interval
from speedcs_components.flowline.model.distributions import Floats
from speedcs_components.flowline.model.sample_paths import SamplePath
from speedcs_components.flowline.optimise.cutting_planes.approximate import bisect_alpha
from speedcs_components.flowline.optimise.cutting_planes.cuts import CuttingPlanes
from speedcs_components.flowline.optimise.cutting_planes.lags import Lags
from speedcs_components.flowline.optimise.cutting_planes.master import Cut, within_alpha
from speedcs_components.flowline.optimise.problem import Problem
from speedcs_components.flowline.optimise.results import Choice, Iteration
from speedcs_components.flowline.optimise.scenarios import MAX_EVENTS
from speedcs_components.flowline.simulation.critical_path import critical_path
from speedcs_components.flowline.simulation.graph import Ints

_DOUBLINGS = 5  # of the scenarios, at most
_REMEMBERED = 8  # paths that are tried in each new scenario
_REVISITED = 3  # earlier scenarios that are simulated in each iteration
_STEP, _RADIUS = 0.2, 0.2  # they keep the candidate near the incumbent, as a proximal term does


class DualPath(NamedTuple):
    """A path through the event graph, which is a dual solution in every scenario."""

    times: Ints  # the places of its processing times in a flat array
    arrival: int  # the part whose arrival starts it, or -1
    uses: Ints

    def cut(self, scenario: int, path: SamplePath) -> Cut:
        start = path.releases[self.arrival] if self.arrival >= 0 else 0.0
        return Cut(scenario, float(start + path.times.ravel()[self.times].sum()), self.uses)


def dual_path(lags: Lags, slacks: Floats, path: SamplePath, warmup: int) -> DualPath:
    graph, kept = lags.binding(slacks)
    marks, uses = np.zeros_like(path.times), np.zeros(len(slacks), np.int64)
    found = critical_path(graph, path, warmup, marks)
    uses[kept] = found.uses[len(lags.base.arcs) :]
    return DualPath(np.flatnonzero(marks), found.arrival, uses)


def most_scenarios(problem: Problem) -> int:
    """How many replications one optimisation may draw on."""
    return problem.scenarios << (_DOUBLINGS + 1) if problem.sequential else problem.scenarios


def decompose(problem: Problem) -> Choice:
    """Solve for the problem's scenarios, or for as many as the stopping rule needs."""
    pilot = CuttingPlanes(problem.with_changes(scenarios=1))
    with problem.search_budget.limited(share=0.3):
        alpha = bisect_alpha(pilot).alpha or 0.0
    centre, error, gap = pilot.centre, 1 - problem.confidence, None
    for doubled in range(_DOUBLINGS + 1):
        planes = CuttingPlanes(problem)
        choice = _add_scenarios(planes, centre, alpha)
        if not problem.sequential:
            return choice
        centre, alpha, error = planes.centre, choice.alpha or 0.0, error / 2
        gap = _gap(planes, choice, error) if choice.finished else None
        last = doubled == _DOUBLINGS or 2 * problem.scenario_set.events > MAX_EVENTS
        if gap is None or gap <= problem.tolerance or last:
            break
        problem = problem.with_changes(scenarios=2 * problem.scenarios)
    note = "The time limit ended the sampling before its stopping rule did."
    if gap is not None:
        note = (
            f"With {problem.confidence * 100:g}% confidence, these time buffers are within "
            f"{gap * 100:.2g}% of the best for all scenarios, before rounding."
        )
        note += " That misses the tolerance: use more parts." * (gap > problem.tolerance)
    return replace(choice, scenarios=problem.scenarios, sampling_gap=gap, notes=(note,))


def _gap(planes: CuttingPlanes, choice: Choice, error: float) -> float | None:
    """An upper confidence bound on the share of the mean span that the choice loses.

    On a new sample, its optimum beats the true one on average. So the choice's excess over it,
    scenario by scenario, overestimates the gap.
    """
    problem, lags = planes.problem, planes.lags
    if not choice.time_buffers or not choice.alpha:
        return 0.0  # with no time buffer to spend, there is one solution
    chains = zip(choice.time_buffers, lags.chains, strict=True)
    slacks = np.concatenate([np.array(values)[lags.sizes[chain] - 1] for values, chain in chains])
    unseen = CuttingPlanes(problem.with_changes(first=problem.first + problem.scenarios))
    unseen.centre = slacks
    if not (best := unseen.solve(within_alpha(choice.alpha))).finished:
        return None
    own = unseen.spans_at(slacks)
    excess = confidence_interval(own - unseen.spans_at(best.slacks), 1 - 2 * error)
    return max(0.0, excess.high / float(own.mean())) if own.any() else 0.0


def _add_scenarios(planes: CuttingPlanes, centre: Floats, alpha: float) -> Choice:
    """Add the scenarios one by one, then close the gap that their cuts still leave."""
    scenarios, lags, master = planes.scenarios, planes.lags, planes.master
    search_budget = planes.search_budget
    warmup, paths = scenarios.line.warmup, scenarios.paths
    duals: deque[DualPath] = deque(maxlen=_REMEMBERED)
    iterations: list[Iteration] = []

    def dual_in(scenario: int) -> DualPath:
        return dual_path(lags, centre, paths[scenario], warmup)

    for new in range(len(paths)):
        if search_budget.spent:
            break
        search_budget.status = f"adding scenario {new + 1} of {len(paths)}"
        for dual in duals:
            master.add(dual.cut(new, paths[new]))
        turns = {(new * _REVISITED + turn) % (new + 1) for turn in range(_REVISITED)}
        chosen = sorted({new, *turns})
        found = search_budget.run(dual_in, chosen, len(chosen), len(chosen) * paths[new].times.size)
        for scenario, dual in zip(chosen, found, strict=True):
            master.add(dual.cut(scenario, paths[scenario]))
        duals.extend(found)
        master.set_objective(within_alpha(alpha), new + 1)
        if (relaxed := master.solve_near(centre, _RADIUS * scenarios.unit)) is None:
            continue
        slacks, spans, _ = relaxed
        centre = centre + _STEP * (slacks - centre)
        estimate = scenarios.throughput(spans[: new + 1].mean())
        iterations.append(Iteration(new + 1, tuple(lags.rounded(slacks).tolist()), estimate))
    planes.centre = centre
    return replace(bisect_alpha(planes, alpha), iterations=tuple(iterations))
