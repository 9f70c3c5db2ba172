"""The master LP of a cutting-plane method. It goes straight to HiGHS, which keeps its basis."""

import math
from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from speedcs import RunError
from speedcs_components.lp.solver.highs import limit_iterations

_STATUSES = {
    "kOptimal": "optimal",
    "kInfeasible": "infeasible",
    "kUnbounded": "unbounded",
    "kUnboundedOrInfeasible": "unbounded",
}
_TOLERANCE = 1e-9


class NumericalError(RunError):
    """HiGHS cannot solve a master LP."""


class Row(NamedTuple):
    """values · x[columns] >= least"""

    least: float
    columns: NDArray[np.int32]
    values: NDArray[np.float64]


class MasterLp:
    """An LP that grows by cuts. The rows that `highs` starts with are never removed."""

    def __init__(self, highs: Any) -> None:
        self.highs, self._fixed = highs, int(highs.getNumRow())
        for option in ("primal_feasibility_tolerance", "dual_feasibility_tolerance"):
            highs.setOptionValue(option, _TOLERANCE)
        highs.setOptionValue("presolve", "off")
        #: In the order of their rows.
        self.cuts: dict[Hashable, Row] = {}
        #: For each cut that HiGHS has, the number of solves since it was last binding.
        self._idle = np.zeros(0, int)
        self.solution: Any = None

    def add(self, key: Hashable, least: float, columns: ArrayLike, values: ArrayLike) -> bool:
        """Add a cut, unless there is one with this key, and say whether it is new."""
        if new := key not in self.cuts:
            self.cuts[key] = Row(least, np.asarray(columns, np.int32), np.asarray(values, float))
        return new

    def solve_within(self, lower: NDArray[np.float64], upper: NDArray[np.float64]) -> str:
        """Solve with these bounds on the first columns, and return the status."""
        highs = self.highs
        self._pass_new_cuts()
        highs.changeColsBounds(len(lower), np.arange(len(lower), dtype=np.int32), lower, upper)
        limit_iterations(highs, 1)  # if it needs more iterations, a cold start is as fast
        highs.run()
        if (status := _STATUSES.get(highs.getModelStatus().name)) is None:
            status = self._solve_cold()
        if status == "optimal":
            self.solution = highs.getSolution()
            least = np.array([cut.least for cut in self.cuts.values()])
            slack = np.array(self.solution.row_value)[self._fixed :] - least
            self._idle = np.where(slack > _TOLERANCE * (1 + np.abs(least)), self._idle + 1, 0)
        return status

    def _solve_cold(self) -> str:
        """Solve with no basis, which may be ill-conditioned, and then with a looser tolerance."""
        highs = self.highs
        for tolerance, sweeps in ((_TOLERANCE, 2), (1e-7, 100)):
            limit_iterations(highs, sweeps)
            for option in ("primal_feasibility_tolerance", "dual_feasibility_tolerance"):
                highs.setOptionValue(option, tolerance)
            highs.clearSolver()
            highs.run()
            if status := _STATUSES.get(highs.getModelStatus().name):
                return status
        reason = highs.modelStatusToString(highs.getModelStatus())
        raise NumericalError(f"HiGHS could not solve the cutting planes' LP: {reason}")

    def _pass_new_cuts(self) -> None:
        """Give HiGHS the new cuts in one call, since each call copies the matrix."""
        if new := list(self.cuts.values())[len(self._idle) :]:
            least, columns, values = zip(*new, strict=True)
            starts = np.cumsum([0, *map(len, columns)], dtype=np.int32)
            limits = np.array(least), np.full(len(new), math.inf)
            entries = np.concatenate(columns), np.concatenate(values)
            if self.highs.addRows(len(new), *limits, starts[-1], starts, *entries).name == "kError":
                raise NumericalError("a cut's numbers are too large for HiGHS. Use larger units")
            self._idle = np.append(self._idle, np.zeros(len(new), int))

    def forget(self, solves: int, among: int | None = None) -> None:
        """Drop the cuts that have been slack for this many solves.

        With `among`, only that many of the oldest cuts are considered.
        """
        idle = np.flatnonzero(self._idle[:among] >= solves).astype(np.int32)
        self.highs.deleteRows(len(idle), idle + self._fixed)
        self._idle, keys = np.delete(self._idle, idle), list(self.cuts)
        for row in idle:
            del self.cuts[keys[row]]
