"""The methods' view of the simulation: fresh seeds, a count of runs, and a record of failures."""

from collections import Counter
from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import ArrayLike

from speedcs.optimisation.problem.goals import Problem
from speedcs.optimisation.problem.space import Floats, Point

#: `evaluate(points, replications)` returns values by point, replication and `Problem.measures`,
#: with NaN for a failed run. The point None stands for the present settings.
Evaluate = Callable[[Sequence[Point | None], range], ArrayLike]


class Simulator:
    """Runs points, and returns losses: values that are better when they are smaller.

    The first loss is the objective. Each other is a requirement's excess over its limit.
    """

    def __init__(self, problem: Problem, evaluate: Evaluate) -> None:
        self._evaluate, self._budget, self._next = evaluate, problem.budget, 1
        upward = [problem.maximise, *(one.at_least for one in problem.requirements)]
        self.signs = np.where(upward, -1.0, 1.0)
        self.limits = np.array([0.0, *(one.limit for one in problem.requirements)])
        self.runs: Counter[Point | None] = Counter()
        self.failures: Counter[Point | None] = Counter()
        self.spent = 0

    @property
    def left(self) -> int:
        return self._budget - self.spent

    def fresh(self, count: int) -> range:
        """Replication numbers that have not been handed out before."""
        self._next += count
        return range(self._next - count, self._next)

    def run(self, points: Sequence[Point | None], replications: range) -> Floats:
        """Losses by point, replication and measure. A failed run is NaN in every measure."""
        values = np.array(self._evaluate(points, replications), dtype=float)
        failed = ~np.isfinite(values).all(axis=2)
        values[failed] = np.nan
        self.spent += failed.size
        for point, row in zip(points, failed, strict=True):
            self.runs[point] += len(row)
            self.failures[point] += int(row.sum())
        return np.asarray(self.signs * (values - self.limits))

    def in_units(self, losses: Floats) -> Floats:
        """Turn losses back into the values of the measures."""
        return np.asarray(self.signs * losses + self.limits)

    def fails(self, point: Point) -> bool:
        """Whether to give a point up. A rare failure is not enough: any point may have one."""
        failures, runs = self.failures[point], self.runs[point]
        return failures == runs > 0 or (failures >= 2 and failures > 0.1 * runs)
