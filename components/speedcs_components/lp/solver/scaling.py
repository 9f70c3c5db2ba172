"""Scales up rows and objectives whose numbers a solver would take for zero."""

from dataclasses import replace

import numpy as np

from speedcs_components.lp.solver.answer import Answer, Backend
from speedcs_components.lp.solver.highs import DROPPED
from speedcs_components.lp.solver.sparse import Array, SparseProblem


def solve_scaled(
    backend: Backend, problem: SparseProblem, seconds: float | None, strict: bool
) -> Answer:
    """The backend's answer in the problem's own units. Ordinary problems are not scaled."""
    largest, smallest = problem.largest_in_row, problem.smallest_in_row
    small_rows = (largest > 0) & (largest < (1.0 if strict else 1e-3))
    # HiGHS takes a quadratic objective with little curvature for a linear one.
    curvature = np.abs(problem.hessian.values).max(initial=0.0)
    size = max(curvature, problem.largest_cost * 1e-9) if curvature else problem.largest_cost
    small_costs = 0 < size < (1.0 if strict or problem.mixed or curvature else 1e-3)
    # A row is not scaled so far that its other coefficients become a problem.
    has_tiny_entry = (smallest <= DROPPED) & (largest * 1e-15 <= smallest)
    if problem.nonlinear or not (small_costs or (small_rows | has_tiny_entry).any()):
        return backend.solve(problem, seconds, strict)
    rows = _factor(
        np.minimum(np.where(small_rows, largest, 1), np.where(has_tiny_entry, smallest * 1e9, 1))
    )
    costs = float(_factor(np.array(size if small_costs else 1.0)))
    matrix, hessian = problem.matrix, problem.hessian
    scaled = replace(
        problem,
        matrix=matrix._replace(values=matrix.values * rows[matrix.rows]),
        row_lower=problem.row_lower * rows,
        row_upper=problem.row_upper * rows,
        cost=problem.cost * costs,
        hessian=hessian._replace(values=hessian.values * costs),
        offset=problem.offset * costs,
    )
    answer = backend.solve(scaled, seconds, strict)
    factors = {"objective": costs, "bound": costs, "reduced_costs": costs}
    for name, factor in (factors | {"duals": costs / rows, "activities": rows}).items():
        if (value := getattr(answer, name)) is not None:
            setattr(answer, name, value / factor)
    if answer.ranges:
        answer.ranges = answer.ranges[0] / costs, answer.ranges[1] / rows[:, None]
    return answer


def _factor(sizes: Array) -> Array:
    """The power of two, which causes no rounding, that brings each size to between 1 and 2."""
    return np.asarray(2.0 ** np.minimum(-np.floor(np.log2(sizes)), 100))


def dropped_warnings(problem: SparseProblem) -> list[str]:
    """A warning if the matrix has coefficients that solvers drop."""
    if not (problem.smallest_in_row <= DROPPED).any():
        return []
    rows, columns, values = problem.matrix.where(np.abs(problem.matrix.values) <= DROPPED)
    more = f", and {len(values) - 1} more are as small" if len(values) > 1 else ""
    return [
        f"the coefficient of {problem.column_name(int(columns[0]))} in "
        f"{problem.row_name(int(rows[0]))}, {values[0]:g}, is so small that the solver may drop "
        f"it{more}. Use other units, or write 0"
    ]
