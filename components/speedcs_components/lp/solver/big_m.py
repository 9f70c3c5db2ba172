"""Finds big-M coefficients that are too large for a solver's tolerances, and reduces them.

In x <= M y, a solver takes y = 1e-7 for 0, so with M = 1e9 it allows x = 100. Its presolve and cuts
can also remove the true optimum, which no check of the answer reveals.
"""

from dataclasses import replace

import numpy as np

from speedcs_components.lp.problem import INTEGER
from speedcs_components.lp.solver.sparse import Array, Entries, SparseProblem

#: An M that solvers handle well, as a multiple of the size of its row's other terms.
_MODERATE = 1e3
_PROPAGATION_ROUNDS = 50


class BigM:
    """The big Ms of one problem, and of variants that differ from it in their bounds.

    `huge` is the backend's `huge_m`. From a tenth of that, an M is big and worth reducing.
    """

    def __init__(self, problem: SparseProblem, huge: float) -> None:
        self._huge = huge
        self._reducible = _large_integer_entries(problem, 10 * _MODERATE * problem.smallest_in_row)
        # The limits of the other rows, such as demands, show how large the variables are.
        plain = (problem.row_sums(self._reducible) == 0) & (problem.largest_in_row > 0)
        limits = np.abs([problem.row_lower[plain], problem.row_upper[plain]])
        limits = limits / problem.largest_in_row[plain]
        limits = limits[(limits > 0) & np.isfinite(limits)]
        least = np.clip(limits.min(), 1, 1e3) if len(limits) else 1.0
        #: For each row, the size of its small terms.
        self._unit = least * problem.smallest_in_row
        #: Whether the problem has any big M.
        self.present = bool(_large_integer_entries(problem, huge / 10 * self._unit).any())

    def huge(self, problem: SparseProblem) -> Entries:
        """The huge Ms of the problem or of a variant."""
        return problem.matrix.where(_large_integer_entries(problem, self._huge * self._unit))

    def tightened(self, problem: SparseProblem, cutoff: float | None) -> SparseProblem:
        """The problem with each M as small as the other rows, the bounds and the cutoff allow.

        It keeps an optimal solution, if that is as good as `cutoff`, and gains no solution.
        """
        lb, ub = _implied_bounds(problem, cutoff)
        rows, columns, values = problem.matrix
        terms = _row_senses(problem)[rows] * values
        with np.errstate(invalid="ignore"):
            most = np.where(terms > 0, terms * ub[columns], terms * lb[columns])
        return self._reduced(problem, most=np.where(terms == 0, 0.0, most))

    def capped(self, problem: SparseProblem, cap: float = _MODERATE) -> SparseProblem:
        """The problem with Ms up to `cap` times the other terms. It can only lose solutions."""
        return self._reduced(problem, None, cap)

    def _reduced(self, problem: SparseProblem, most: Array | None, cap: float = 0) -> SparseProblem:
        """Rewrite a y as a t + a' (y - t), where t is the bound at which y constrains the most."""
        rows, columns, values = problem.matrix
        senses = _row_senses(problem)
        lb, ub = np.ceil(problem.lb - 1e-9)[columns], np.floor(problem.ub + 1e-9)[columns]
        tight = np.where(senses[rows] * values > 0, ub, lb)
        fixed = (lb == ub) & _large_integer_entries(problem, np.zeros(len(senses)))
        chosen = fixed | (self._reducible & (senses[rows] != 0) & np.isfinite(tight))
        tight = np.where(chosen, tight, 0.0)
        lower, upper = problem.limits_less(values * tight)
        if most is None:
            needed = cap * self._unit
        else:
            excess = problem.row_sums(np.where(chosen, 0.0, most))
            with np.errstate(invalid="ignore"):
                excess = excess - np.where(senses > 0, upper, -lower)
            needed = 1.01 * np.where(excess > 0, excess, 0.0) + self._unit
        smaller = np.sign(values) * np.minimum(np.abs(values), needed[rows])
        values = np.where(fixed, 0.0, np.where(chosen, smaller, values))
        shift = problem.row_sums(values * tight)
        return replace(
            problem,
            matrix=Entries(rows, columns, values).where(values != 0),
            row_lower=lower + shift,
            row_upper=upper + shift,
            remainders={},
        )


def _large_integer_entries(problem: SparseProblem, sizes: Array) -> Array:
    """Whether each entry is in an integer column and a linear row, and reaches that row's size."""
    rows, columns, values = problem.matrix
    found = (problem.types == INTEGER)[columns] & (np.abs(values) >= sizes[rows])
    return np.asarray(found & ~problem.nonlinear.rows[rows] if problem.nonlinear else found)


def _row_senses(problem: SparseProblem) -> Array:
    """1 for a row with only an upper limit, -1 for one with only a lower limit, and else 0."""
    return np.asarray(np.isfinite(problem.row_upper) * 1.0 - np.isfinite(problem.row_lower))


def _dominance_bounds(problem: SparseProblem, matrix: Entries, limits: Array) -> Array:
    """For each column, a value above which it helps neither the objective nor a row a·x <= b."""
    rows, columns, values = matrix
    lb, ub = problem.outer_bounds()
    most = values * np.where(values > 0, ub[columns], lb[columns])
    unbounded = np.isinf(most)
    most[unbounded] = 0.0
    others = np.bincount(rows, most)[rows] - most
    others += 1e-13 * np.bincount(rows, np.abs(most))[rows]  # for rounding
    others[np.bincount(rows, unbounded)[rows] > unbounded] = np.inf
    enough, helps = np.maximum(lb, 0.0), values < 0
    np.maximum.at(enough, columns[helps], ((limits[rows] - others) / values)[helps])
    return np.where(problem.semi | (problem.sign * problem.cost < 0), np.inf, np.ceil(enough))


def _implied_bounds(problem: SparseProblem, cutoff: float | None) -> tuple[Array, Array]:
    """Bounds that hold at some optimum, by the rows and an objective as good as `cutoff`."""
    linear = problem.relaxation()
    lb, ub, count = linear.lb, linear.ub, len(problem.row_lower)
    # Each limit becomes a row of the form a·x <= b.
    rows, columns, values = linear.matrix
    costly = np.flatnonzero(problem.cost)
    rows = np.concatenate([rows, rows + count, np.full(len(costly), 2 * count)])
    columns = np.concatenate([columns, columns, costly])
    values = np.concatenate([values, -values, problem.sign * problem.cost[costly]])
    known = cutoff is not None and problem.linear
    worst = problem.sign * ((cutoff or 0.0) - problem.offset) if known else np.inf
    limits = np.concatenate([linear.row_upper, -linear.row_lower, [worst]])
    rows, columns, values = Entries(rows, columns, values).where(np.isfinite(limits[rows]))
    positive = values > 0
    if problem.linear:
        ub = np.minimum(ub, _dominance_bounds(problem, Entries(rows, columns, values), limits))
    for _ in range(_PROPAGATION_ROUNDS):
        least = values * np.where(positive, lb[columns], ub[columns])
        unbounded = np.isinf(least)
        least[unbounded] = 0.0
        others = np.bincount(rows, least)[rows] - least
        rounding = 1e-13 * (np.bincount(rows, np.abs(least))[rows] + np.abs(limits[rows]))
        bounds = (limits[rows] - others + rounding) / values
        usable = np.bincount(rows, unbounded)[rows] == unbounded
        new_lb, new_ub = lb.copy(), ub.copy()
        np.minimum.at(new_ub, columns[usable & positive], bounds[usable & positive])
        np.maximum.at(new_lb, columns[usable & ~positive], bounds[usable & ~positive])
        if (new_lb > new_ub).any() or np.allclose([lb, ub], [new_lb, new_ub], rtol=0.01):
            break
        lb, ub = new_lb, new_ub
    return lb, ub
