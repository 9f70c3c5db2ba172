"""The time-buffer LPs, solved by cutting planes on the critical path.

For given time buffers, the least span that the LP allows is a longest path. Each path's length is
linear in the time buffers, so it is a cut, and one pass finds the most violated one.
"""

import math
from typing import NamedTuple

import numpy as np

from speedcs_components.flowline.distributions import Floats
from speedcs_components.flowline.optimise.box import at_most
from speedcs_components.flowline.optimise.effort import Effort
from speedcs_components.flowline.optimise.lags import Lags
from speedcs_components.flowline.optimise.master import Aim, Cut, Master
from speedcs_components.flowline.optimise.scenarios import Scenarios
from speedcs_components.flowline.passes import critical_path

_STEP = 0.3  # of the way from the best point known to the master's optimum


class Solution(NamedTuple):
    """Time buffers and their objective value, which is the LP's optimum if `finished`."""

    slacks: Floats
    objective: float
    finished: bool


class CuttingPlanes:
    """Solves time-buffer LPs on one set of scenarios. Each starts from the cuts of the last."""

    def __init__(self, scenarios: Scenarios, lags: Lags, effort: Effort) -> None:
        self.scenarios, self.lags, self.effort = scenarios, lags, effort
        self.master = Master(lags, len(scenarios), scenarios.unit)
        #: The best time buffers known.
        self.centre = np.zeros(len(lags.arcs))

    def solve(self, aim: Aim) -> Solution:
        """The optimum of an LP that has a solution.

        The master's optimum jumps about, and cuts far from the true one teach little. So a path
        is sought between it and the best point known, and at the optimum itself only when that
        path does not cut it off.
        """
        self.master.aim_at(aim)
        best = self._start(aim)
        while not self.effort.spent:
            slacks, estimates = self.master.solve()
            for step in (_STEP, 1.0):
                point = slacks if step == 1 else self.centre + step * (slacks - self.centre)
                cuts, value = self._examine(point, aim)
                if value < best:
                    self.centre, best = point, value
                violated = [
                    cut
                    for cut, estimate in zip(cuts, estimates, strict=True)
                    if cut.work - cut.uses @ slacks > at_most(estimate)
                ]
                if sum(map(self.master.add, violated)):
                    break
            else:
                self.centre = slacks
                return Solution(slacks, self._value(slacks, cuts, aim), True)
        # The averaging leaves specks in every lag, which the rounding rule would count.
        specks = self.centre < 0.01 * self.scenarios.unit
        return Solution(np.where(specks, 0.0, self.centre), best, False)

    def _start(self, aim: Aim) -> float:
        """Move the centre to a point that keeps the constraints, and return its value."""
        price = float(self.lags.prices @ self.centre)
        if price > aim.alpha:
            self.centre = self.centre * (aim.alpha / price)
        while True:
            cuts, value = self._examine(self.centre, aim)
            for cut in cuts:
                self.master.add(cut)
            if value < math.inf:
                return value
            self.centre = 2 * self.centre + self.scenarios.unit

    def _examine(self, slacks: Floats, aim: Aim) -> tuple[list[Cut], float]:
        """Each scenario's critical path, and the objective. It is infinite if they are too long."""
        graph, kept = self.lags.binding(slacks)
        graph.plan  # noqa: B018, worked out once and not in each thread
        scenarios, fixed = self.scenarios, len(self.lags.base.arcs)

        def cut(scenario: int) -> Cut:
            path = critical_path(graph, scenarios.paths[scenario], scenarios.line.warmup)
            uses = np.zeros(len(slacks), np.int64)
            uses[kept] = path.uses[fixed:]
            return Cut(scenario, path.length + float(uses @ slacks), uses)

        events = scenarios.events * len(graph.arcs) // graph.columns
        cuts = self.effort.run(cut, range(len(scenarios)), len(scenarios), events)
        late = _spans(slacks, cuts).mean() > at_most(aim.longest)
        return cuts, math.inf if late else self._value(slacks, cuts, aim)

    def _value(self, slacks: Floats, cuts: list[Cut], aim: Aim) -> float:
        return aim.value(float(self.lags.prices @ slacks), _spans(slacks, cuts))


def _spans(slacks: Floats, cuts: list[Cut]) -> Floats:
    return np.array([cut.work - cut.uses @ slacks for cut in cuts])
