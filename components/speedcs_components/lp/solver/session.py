"""One problem that is repeatedly changed and solved, and its solutions as messages."""

import math
from collections.abc import Iterable, Sequence
from typing import Any

from speedcs_components.lp.problem import Change, Problem, by_name
from speedcs_components.lp.solver.answer import Answer, Backend, Options
from speedcs_components.lp.solver.conflict import explain
from speedcs_components.lp.solver.highs import Highs
from speedcs_components.lp.solver.sparse import SparseProblem
from speedcs_components.lp.solver.verified import solve_verified

KEYS = (
    *("status", "objective", "variables", "duals", "reduced_costs", "activities"),
    *("ranging", "incumbent", "iterations"),
)


class Solver:
    """Solves a problem with HiGHS. Each solve starts from `highs.basis`, that of the last one."""

    def __init__(self, problem: Problem, options: Options) -> None:
        self.problem, self._options, self.highs = problem, options, Highs(options)
        #: Warnings about the last solve.
        self.warnings: list[str] = []
        #: The problem of the last solve, while its matrix is unchanged.
        self._sparse: SparseProblem | None = None

    def close(self) -> None:
        """Interrupt any solve, and free the solver."""
        self.highs.close()

    def change(self, changes: Iterable[Change]) -> None:
        """Change numbers of the problem."""
        for change in changes:
            self.problem.apply(change)
            if change.part == "matrix":
                self._sparse = None

    def solve(self) -> dict[str, Any]:
        """The verified solution, with the keys that docs/reference/lp.md describes."""
        sparse = self._sparse = SparseProblem.of(self.problem, self._sparse)
        solution, self.warnings = solve_by_name(self.problem, sparse, self.highs, self._options)
        return solution


def solve_by_name(
    names: Problem, problem: SparseProblem, backend: Backend, options: Options
) -> tuple[dict[str, Any], list[str]]:
    """The verified solution as a message, with the columns and rows of `names`, and warnings."""
    answer = solve_verified(problem, backend, options)
    solution: dict[str, Any] = {key: {} for key in KEYS}
    solution |= {"status": answer.status, "objective": None, "ranging": None, "incumbent": None}
    solution["iterations"] = answer.iterations
    if answer.values is not None and answer.objective is not None:
        solution |= plan_keys(names.columns, answer, options)
        if solution["objective"] is not None:
            solution |= _details(names, problem, answer)
    if answer.status == "infeasible" and options.explain:
        solution["conflict"], answer.message = explain(problem, backend, options.time_limit)
    if answer.message:
        solution["message"] = f"{answer.message}."
    return solution, answer.warnings


def plan_keys(columns: Sequence[str], answer: Answer, options: Options) -> dict[str, Any]:
    """A solution's `objective` and `variables`, its `incumbent`, or all three."""
    assert answer.objective is not None
    plan = {"objective": answer.objective + 0.0, "variables": by_name(columns, answer.values)}
    if answer.status == "optimal":
        return plan
    incumbent = {"incumbent": plan | _bound_and_gap(answer.objective, answer.bound)}
    return plan | incumbent if options.accept_incumbent else incumbent


def _bound_and_gap(objective: float, bound: float | None) -> dict[str, float | None]:
    if bound is None or not math.isfinite(bound):
        return {"bound": None, "gap": None}
    distance = abs(objective - bound)
    gap = distance / abs(objective) if objective else None if distance else 0.0
    return {"bound": float(bound) + 0.0, "gap": gap}


def _details(names: Problem, problem: SparseProblem, answer: Answer) -> dict[str, Any]:
    assert answer.values is not None
    if (activities := answer.activities) is None:
        activities = problem.row_sums(problem.matrix.values * answer.values[problem.matrix.columns])
    details: dict[str, Any] = {"activities": by_name(names.rows, activities)}
    if answer.duals is not None:
        details["duals"] = by_name(names.rows, answer.duals)
    if answer.reduced_costs is not None:
        details["reduced_costs"] = by_name(names.columns, answer.reduced_costs)
    if answer.ranges:
        costs, sides = ((spans + 0.0).tolist() for spans in answer.ranges)
        details["ranging"] = {
            "objective": dict(zip(names.columns, costs, strict=True)),
            "rhs": dict(zip(names.rows, sides, strict=True)),
        }
    return details
