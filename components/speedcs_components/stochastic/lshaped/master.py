"""The master problem: the first stage, and cuts in place of the second."""

import math
from dataclasses import replace

import numpy as np

from speedcs_components.lp.cutting_planes import MasterLp
from speedcs_components.lp.solver.highs import load
from speedcs_components.lp.solver.sparse import Array, Entries, SparseProblem
from speedcs_components.stochastic.problem import TwoStageProblem
from speedcs_components.stochastic.recourse.block import first_stage_costs


def first_stage(problem: TwoStageProblem) -> SparseProblem:
    """The problem with only the first stage's columns and rows."""
    core, first = problem.core.only_rows(problem.first_rows), problem.first
    return SparseProblem(
        cost=first_stage_costs(problem),
        lb=core.lb[first],
        ub=core.ub[first],
        types=core.types[first],
        row_lower=core.row_lower,
        row_upper=core.row_upper,
        matrix=core.matrix._replace(columns=np.searchsorted(first, core.matrix.columns)),
        offset=core.offset,
    )


class Master:
    """Its columns are the plan, and then each group's mean second-stage cost less a constant."""

    def __init__(self, problem: TwoStageProblem, weights: Array) -> None:
        self.stage, self._weights = first_stage(problem), weights
        self._relaxed, self._count = self.stage.relaxation(), len(problem.first)
        # Weights near 1 keep the groups' costs clear of the solver's tolerances.
        self._scale = float(len(weights))
        scaled = replace(self._relaxed, cost=self.stage.cost * self._scale, offset=0.0)
        self._lp = MasterLp(load(scaled, {"threads": 0}))
        #: The constants, which keep the columns small. They are the first costs that were found.
        self._constants: Array | None = None
        self.plan, self.value = np.zeros(self._count), -math.inf

    def add_optimality_cuts(self, plan: Array, costs: Array, slopes: Array) -> int:
        """Add a cut for each group from its share of the cost. Returns how many are new."""
        costs, slopes = costs / self._weights, slopes / self._weights[:, None]
        if self._constants is None:
            self._constants, free = costs, np.full(len(costs), math.inf)
            no_entries = 0, np.zeros(len(costs), np.int32), np.zeros(0, np.int32), np.zeros(0)
            self._lp.highs.addCols(
                len(costs), self._weights * self._scale, -free, free, *no_entries
            )
        cuts = enumerate(zip(costs - self._constants, slopes, strict=True), self._count)
        return sum(self._add(plan, value, slope, column) for column, (value, slope) in cuts)

    def add_feasibility_cut(self, plan: Array, violation: float, slope: Array) -> bool:
        return self._add(plan, violation, slope, None)

    def _add(self, plan: Array, value: float, slope: Array, column: int | None) -> bool:
        """column >= value + slope · (x - plan), where no column stands for 0."""
        used = np.flatnonzero(np.abs(slope) > 1e-11)
        least = value - math.fsum((slope[used] * plan[used]).tolist())
        key = column, f"{least:.12g}", used.tobytes(), slope[used].astype(np.float32).tobytes()
        if column is None:
            return self._lp.add(key, least, used, -slope[used])
        return self._lp.add(key, least, np.append(used, column), np.append(-slope[used], 1.0))

    def solve_near(self, centre: Array, radius: Array | float = math.inf) -> str:
        """Find the best plan in a box, ignoring integrality. Sets `plan` and `value`."""
        lb, ub = self._relaxed.lb, self._relaxed.ub
        centre = np.clip(centre, lb, ub)
        lower, upper = np.maximum(lb, centre - radius), np.minimum(ub, centre + radius)
        if (status := self._lp.solve_within(lower, upper)) == "optimal":
            self.plan = np.clip(self._lp.solution.col_value[: self._count], lb, ub)
            self.value = self._lp.highs.getObjectiveValue() / self._scale + self._constant()
        return status

    def _constant(self) -> float:
        if self._constants is None:
            return -math.inf
        return math.fsum([self.stage.offset, *(self._weights * self._constants).tolist()])

    def forget(self, solves: int) -> None:
        self._lp.forget(solves)

    def with_integers(self) -> SparseProblem:
        """The whole master problem, for the verified solver. It needs optimality cuts."""
        stage, cuts = self.stage, list(self._lp.cuts.values())
        free = np.full(len(self._weights), math.inf)
        rows = np.repeat(np.arange(len(cuts)), [len(cut.columns) for cut in cuts])
        added = [rows + len(stage.row_lower)]
        added += [np.concatenate([cut[field] for cut in cuts]) for field in (1, 2)]
        return SparseProblem(
            cost=np.append(stage.cost, self._weights),
            lb=np.append(stage.lb, -free),
            ub=np.append(stage.ub, free),
            types=np.append(stage.types, np.zeros(len(free), int)),
            row_lower=np.append(stage.row_lower, [cut.least for cut in cuts]),
            row_upper=np.append(stage.row_upper, np.full(len(cuts), math.inf)),
            matrix=Entries.by_column(*map(np.append, stage.matrix, added)),
            offset=self._constant(),
        )
