"""Checks a solver's answer against the problem as the user gave it."""

from typing import NamedTuple

import numpy as np

from speedcs_components.lp.problem import Problem
from speedcs_components.lp.solver.answer import Answer
from speedcs_components.lp.solver.sparse import Array, SparseProblem

#: A row may be off by this much, or by this fraction of its largest coefficient if that is less.
ABSOLUTE = 1e-6
#: It may also be off by this fraction of its continuous terms. CBC prints only eight digits.
RELATIVE = 1e-7
_ROUNDING = 2 * np.finfo(float).eps
RESCALE = "Choose units that bring the model's numbers closer to 1"
BIG_M_REMEDY = (
    "Replace the large coefficient with the smallest valid one, such as the total demand, or give "
    "the constraint's other variables bounds"
)


class Violation(NamedTuple):
    """Something that is wrong with an answer."""

    #: What is wrong, and the remedy.
    message: str
    #: An integer or semi-continuous column to branch on.
    column: int | None = None
    row: int | None = None


def violation(problem: Problem | SparseProblem, values: Array | list[float]) -> str | None:
    """Check values that any solver found, after rounding the integer ones.

    Args:
        problem: The problem as the user gave it.
        values: A number for each column.

    Returns:
        A message that names the violated row or bound and the remedy, or None if all hold.
    """
    sparse = SparseProblem.of(problem) if isinstance(problem, Problem) else problem
    found = primal_violation(sparse, np.asarray(values, float))
    return found.message if found else None


def rounded(problem: SparseProblem, values: Array) -> Array:
    """The values with whole numbers in the integer columns."""
    return np.where(problem.integer, np.round(values), values) if problem.mixed else values


def objective_tolerance(problem: SparseProblem, values: Array) -> float:
    """The difference up to which two objective values near this point count as equal."""
    terms = np.abs(problem.objective_terms(values)).sum() - abs(problem.offset)
    unit = min(1.0, problem.largest_cost or 1.0)
    return float(ABSOLUTE * unit + RELATIVE * terms + 8 * _ROUNDING * abs(problem.offset))


def primal_violation(
    problem: SparseProblem, values: Array, leeway: float = 1.0
) -> Violation | None:
    """A bound or row that the rounded values violate by over `leeway` times its tolerance."""
    if not np.isfinite(values).all():
        name = problem.column_name(int(np.isfinite(values).argmin()))
        return Violation(f"{name} has no finite value. {RESCALE}")
    x = rounded(problem, values)
    # Rows are checked at the bounds, since a large coefficient magnifies a small excess.
    inside = np.minimum(np.maximum(x, problem.lb), problem.ub)
    if problem.mixed:
        inside = np.where(problem.semi & (np.abs(x) <= np.abs(x - inside)), 0.0, inside)
        if (wrong := np.abs(x - values) > 1e-4).any():
            column = int(wrong.argmax())
            text = f"the integer variable {problem.column_name(column)} is {values[column]:.10g}"
            return Violation(f"{text}. Use a solver for integer models", column)
    if (wrong := np.abs(x - inside) > leeway * (ABSOLUTE + RELATIVE * np.abs(inside))).any():
        column = int(wrong.argmax())
        text = f"{problem.column_name(column)} is {x[column]:.10g}, outside its bounds"
        return Violation(f"{text}. {RESCALE}", column if problem.types[column] else None)
    above_lower, below_upper, tolerance = _slacks(problem, inside)
    excess = -np.minimum(above_lower, below_upper)
    excess[np.isinf(problem.row_lower) & np.isinf(problem.row_upper)] = 0.0
    tolerance = np.nan_to_num(tolerance, nan=ABSOLUTE) if problem.nonlinear else tolerance
    if (excess <= leeway * tolerance).all():
        return None
    row = int(np.nan_to_num(excess / tolerance, nan=np.inf).argmax())
    return _row_violation(problem, row, float(excess[row]), np.abs(values - inside))


def _slacks(problem: SparseProblem, x: Array) -> tuple[Array, Array, Array]:
    """Each row's distance from its lower and its upper limit, and its tolerance."""
    terms = problem.matrix.values * x[problem.matrix.columns]
    lower, upper = problem.row_lower, problem.row_upper
    sizes = problem.row_sums(np.abs(terms))
    tolerance = _ROUNDING * sizes
    if problem.mixed:  # integer terms are exact, so they move to the limits and add no tolerance
        whole = problem.integer[problem.matrix.columns]
        lower, upper = problem.limits_less(terms * whole)
        terms = terms * ~whole
        sizes = problem.row_sums(np.abs(terms))
    activities, unit = problem.row_sums(terms), problem.largest_in_row
    if problem.nonlinear:
        more, more_sizes = problem.nonlinear.row_terms(x)
        activities, sizes = activities + more, sizes + more_sizes
        unit = np.where(problem.nonlinear.rows, 1.0, unit)
    tolerance += ABSOLUTE * np.where((unit > 0) & (unit < 1), unit, 1.0) + RELATIVE * sizes
    return activities - lower, upper - activities, tolerance


def _row_violation(problem: SparseProblem, row: int, excess: float, moved: Array) -> Violation:
    text = f"the constraint {problem.row_name(row)} is violated by {excess:.6g}"
    free = (problem.types != 0) & ((problem.lb < problem.ub) | problem.semi)
    _, columns, values = problem.matrix.where(problem.matrix.rows == row)
    if not (candidates := free[columns]).any():
        if problem.nonlinear and problem.nonlinear.rows[row] and (moved * free).any():
            return Violation(f"{text}. {RESCALE}", int((moved * free).argmax()), row)
        return Violation(f"{text}. {RESCALE}", None, row)
    # Some solvers round their answers, and then only the coefficient shows which column it is.
    at = int((np.abs(values) * (moved[columns] + 1e-15) * candidates).argmax())
    text += f" once {problem.column_name(int(columns[at]))} is rounded"
    big = abs(values[at]) >= 1e3 * problem.smallest_in_row[row]
    return Violation(f"{text}. {BIG_M_REMEDY if big else RESCALE}", int(columns[at]), row)


def objective_violation(problem: SparseProblem, answer: Answer) -> Violation | None:
    """A difference between the solver's objective and that of the rounded values."""
    assert answer.values is not None
    x = rounded(problem, answer.values)
    actual = float(problem.objective_terms(x).sum())
    if answer.objective is None or actual == answer.objective:
        return None
    if abs(actual - answer.objective) <= objective_tolerance(problem, x):
        return None
    changes = np.abs(problem.cost * (x - answer.values))
    return Violation(
        f"the objective is {actual:.10g}, not the solver's {answer.objective:.10g}. {RESCALE}",
        int(changes.argmax()) if changes.any() else None,
    )


def reduced_costs(problem: SparseProblem, values: Array, duals: Array) -> Array:
    """The objective's gradient, less the rows' coefficients weighted by their duals."""
    weighted = problem.column_sums(problem.matrix.values * duals[problem.matrix.rows])
    return np.asarray(problem.cost + problem.curvature(values) - weighted)


def dual_violation(problem: SparseProblem, answer: Answer, floor: float) -> Violation | None:
    """A column that could improve the objective, by the duals of a continuous problem.

    Reduced costs up to `floor` count as 0, or up to that fraction of the largest cost if less.
    """
    x, duals = answer.values, answer.duals
    if x is None or duals is None or not answer.exact_duals or not problem.largest_cost:
        return None
    negligible = objective_tolerance(problem, x)
    above_lower, below_upper, tolerance = _slacks(problem, x)
    slack = np.where(problem.sign * duals > 0, above_lower, below_upper)
    # A dual proves nothing unless its row is at the limit that its sign belongs to.
    binding = (slack <= tolerance) | (np.abs(duals) <= negligible / np.maximum(slack, tolerance))
    duals = np.where(binding & np.isfinite(slack), duals, 0.0)
    weighted, curvature = problem.matrix.values * duals[problem.matrix.rows], problem.curvature(x)
    costs = problem.sign * (problem.cost + curvature - problem.column_sums(weighted))
    sizes = problem.column_sums(np.abs(weighted)) + (np.abs(problem.cost) + np.abs(curvature))
    noise = 1e-6 * sizes + floor * min(1.0, problem.largest_cost) + 1e-13 * sizes.max()
    (suspects,) = (np.abs(costs) > noise).nonzero()
    room = np.where(costs > 0, x - problem.lb, problem.ub - x)[suspects]
    if not (wrong := np.abs(costs[suspects]) * room > negligible).any():
        return None
    name = problem.column_name(int(suspects[wrong.argmax()]))
    return Violation(f"its duals show that changing {name} may improve it. {RESCALE}")
