"""The time-buffer LPs, solved by cutting planes on the critical path.

For given time buffers, the least span that the LP allows is a longest path. Each path's length is
linear in the time buffers, so it is a cut, and one pass finds the most violated one.
"""

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from speedcs import RunError
from speedcs_components.flowline.model.distributions import Floats
from speedcs_components.flowline.optimise.box import at_most
from speedcs_components.flowline.optimise.cutting_planes.lags import lags_for
from speedcs_components.flowline.optimise.cutting_planes.master import Cut, LpObjective, Master
from speedcs_components.flowline.optimise.problem import Problem
from speedcs_components.flowline.simulation.critical_path import critical_path

_STEP = 0.2  # of the way from the centre to the master's optimum
_RADIUS, _MIN_RADIUS = 0.1, 1e-3  # of the trust region, in the scenarios' unit
_SHRINK = 0.98
_OFF_TARGET = 0.1  # what missing the span costs a centre, beyond the span's price


class Solution(NamedTuple):
    """Time buffers and their objective value, which is the LP's optimum if `finished`."""

    slacks: Floats
    objective: float
    finished: bool


class _Point(NamedTuple):
    """Time buffers, with each scenario's critical path and its length."""

    slacks: Floats
    cuts: list[Cut]
    spans: Floats


class CuttingPlanes:
    """Solves time-buffer LPs on one set of scenarios. Each starts from the cuts of the last."""

    def __init__(self, problem: Problem) -> None:
        self.problem, self.lags = problem, lags_for(problem)
        self.scenarios, self.search_budget = problem.scenario_set, problem.search_budget
        self.master = Master(self.lags, problem.scenarios, problem.scenario_set.unit)
        #: The best time buffers known.
        self.centre = np.zeros(len(self.lags.arcs))

    def solve(self, objective: LpObjective) -> Solution:
        """The optimum of an LP that has a solution.

        The master's optimum jumps about, and cuts far from the true one teach little. So it is
        kept in a trust region around the best point known. A path is sought between the two, and
        at the master's optimum only when that path does not cut it off. An optimum that no path
        cuts off and that lies inside the region is the LP's.
        """
        self.master.set_objective(objective)
        centre, radius, unit = self._start(objective), _RADIUS, self.scenarios.unit
        while not self.search_budget.spent:
            relaxed = self.master.solve_near(centre.slacks, radius * unit)
            if relaxed is None:
                radius *= 2
                if radius * unit > 1e3 * self.scenarios.horizon:
                    raise RunError("HiGHS found the cutting planes' LP infeasible")
                continue
            before, slacks = centre, relaxed.slacks
            for trial in (centre.slacks + _STEP * (slacks - centre.slacks), slacks):
                point = self._evaluate(trial)
                centre = min(centre, point, key=partial(self._merit, objective, relaxed.span_price))
                violated = [
                    cut
                    for cut, estimate in zip(point.cuts, relaxed.spans, strict=True)
                    if cut.work - cut.uses @ slacks > at_most(estimate)
                ]
                if sum(map(self.master.add, violated)):
                    radius *= _SHRINK if centre is before else _SHRINK**-2
                    radius = max(radius, _MIN_RADIUS)
                    break
            else:
                if np.abs(slacks - before.slacks).max() < 0.999 * radius * unit:
                    self.centre = slacks
                    return Solution(slacks, self._value(objective, point), True)
                centre, radius = point, 4 * radius
        # The averaging leaves tiny values in further lags, which the rounding rule would count.
        self.centre = np.where(centre.slacks < 0.05 * unit, 0.0, centre.slacks)
        return Solution(self.centre, self._value(objective, centre), False)

    def spans_at(self, slacks: Floats) -> Floats:
        """Each scenario's least span with these time buffers."""
        return self._evaluate(slacks).spans

    def _start(self, objective: LpObjective) -> _Point:
        """A first centre. Optimal time buffers fall by about one part's time from lag to lag."""
        prices = self.lags.prices
        part = float(self.scenarios.paths[0].times.mean(axis=0).max())
        ranks = np.concatenate([np.arange(chain.stop - chain.start) for chain in self.lags.chains])

        def ramp(height: float) -> Floats:
            return np.asarray(part * np.maximum(height - ranks, 0.0))

        def tried(slacks: Floats) -> _Point:
            point = self._evaluate(slacks)
            for cut in point.cuts:
                self.master.add(cut)
            return point

        def enough(height: float) -> bool:
            if objective.alpha < math.inf:
                return bool(prices @ ramp(height) >= objective.alpha)
            point = tried(ramp(height))
            if objective.penalty:
                higher = self._evaluate(ramp(1.1 * height))
                return self._value(objective, higher) >= self._value(objective, point)
            return bool(point.spans.mean() <= at_most(objective.max_span))

        slacks = self.centre
        if not slacks.any():
            low, high = 0.0, 1.0
            while not enough(high) and part * high < self.scenarios.horizon:
                low, high = high, 2 * high
            for _ in range(5):
                middle = (low + high) / 2
                low, high = (low, middle) if enough(middle) else (middle, high)
            slacks = ramp(high)
        return tried(
            slacks * (objective.alpha / (prices @ slacks)) if objective.alpha < math.inf else slacks
        )

    def _evaluate(self, slacks: Floats) -> _Point:
        graph, kept = self.lags.binding(slacks)
        graph.plan  # noqa: B018, worked out once and not in each thread
        scenarios, fixed = self.scenarios, len(self.lags.base.arcs)

        def cut(scenario: int) -> Cut:
            path = critical_path(graph, scenarios.paths[scenario], scenarios.line.warmup)
            uses = np.zeros(len(slacks), np.int64)
            uses[kept] = path.uses[fixed:]
            return Cut(scenario, path.length + float(uses @ slacks), uses)

        events = scenarios.events * len(graph.arcs) // graph.columns
        cuts = self.search_budget.run(cut, range(len(scenarios)), len(scenarios), events)
        return _Point(slacks, cuts, np.array([cut.work - cut.uses @ slacks for cut in cuts]))

    def _value(self, objective: LpObjective, point: _Point) -> float:
        return objective.value(float(self.lags.prices @ point.slacks), point.spans)

    def _merit(self, objective: LpObjective, span_price: float, point: _Point) -> float:
        """The Lagrangian. A centre that had to keep the span would seldom move."""
        excess = (
            float(point.spans.mean()) - objective.max_span if objective.max_span < math.inf else 0.0
        )
        return self._value(objective, point) + span_price * (excess + _OFF_TARGET * abs(excess))
