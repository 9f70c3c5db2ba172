"""A problem as arrays, which is the form that is solved and checked."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import chain
from typing import Any, NamedTuple, Self

import numpy as np

from speedcs_components.lp.problem import INTEGER, SEMI, VECTORS, Problem

Array = np.ndarray[Any, Any]


class Entries(NamedTuple):
    """The non-zero entries of a matrix, in the order of their columns."""

    rows: Array
    columns: Array
    values: Array

    @classmethod
    def by_column(cls, rows: Array, columns: Array, values: Array) -> Self:
        """The non-zero ones of these entries, which may come in any order."""
        order = np.argsort(columns, kind="stable")
        return cls(rows, columns, values).where(order[values[order] != 0])

    @classmethod
    def of_dict(cls, entries: dict[tuple[int, int], float]) -> Self:
        """The entries of a dict by row and column."""
        if not entries:
            return cls(np.zeros(0, int), np.zeros(0, int), np.zeros(0))
        keys = sorted((key for key in entries if entries[key]), key=lambda key: key[::-1])
        places = np.array(keys, int).reshape(-1, 2)
        return cls(places[:, 0], places[:, 1], np.array([entries[key] for key in keys], float))

    def where(self, kept: Array) -> Self:
        """The entries that a mask or an array of indices selects."""
        return type(self)(self.rows[kept], self.columns[kept], self.values[kept])


class Nonlinear(NamedTuple):
    """The terms of a Pyomo model that the arrays cannot hold."""

    #: Whether each row has such terms.
    rows: Array
    #: At a point, the sum of each row's terms, and the sum of their sizes.
    row_terms: Callable[[Array], tuple[Array, Array]]
    objective: Callable[[Array], float] | None


@dataclass(frozen=True, eq=False)
class SparseProblem:
    """The fields of `Problem` as arrays that never change. `replace` makes a variant."""

    cost: Array
    lb: Array
    ub: Array
    types: Array
    row_lower: Array
    row_upper: Array
    matrix: Entries
    maximise: bool = False
    offset: float = 0.0
    hessian: Entries = field(default_factory=lambda: Entries.of_dict({}))
    remainders: dict[int, float] = field(default_factory=dict)
    nonlinear: Nonlinear | None = None
    #: Give the name of a column or row, for messages.
    column_name: Callable[[int], str] = lambda column: f"column {column + 1}"
    row_name: Callable[[int], str] = lambda row: f"row {row + 1}"

    @classmethod
    def of(cls, problem: Problem, earlier: Self | None = None) -> Self:
        """A copy of the problem. An `earlier` copy with the same matrix saves work."""
        if earlier:
            matrix = earlier.matrix
        else:
            counts = [len(entries) for entries in problem.matrix]
            matrix = Entries(
                np.fromiter(chain.from_iterable(problem.matrix), int),
                np.repeat(np.arange(len(counts)), counts),
                np.fromiter(chain.from_iterable(map(dict.values, problem.matrix)), float),
            )
            matrix = matrix.where(matrix.values != 0)
        copied: dict[str, Any] = {name: np.array(getattr(problem, name), float) for name in VECTORS}
        copy = cls(
            **copied,
            types=np.array(problem.types, int),
            matrix=matrix,
            maximise=problem.maximise,
            offset=problem.offset,
            hessian=Entries.of_dict(problem.hessian),
            remainders=problem.remainders,
            column_name=problem.columns.__getitem__,
            row_name=problem.rows.__getitem__,
        )
        for name in ("largest_in_row", "smallest_in_row") if earlier else ():
            vars(copy)[name] = getattr(earlier, name)
        return copy

    @cached_property
    def integer(self) -> Array:
        """Whether each column takes whole numbers only."""
        return np.asarray(self.types & INTEGER != 0)

    @cached_property
    def semi(self) -> Array:
        """Whether each column may also be 0, outside its bounds."""
        return np.asarray(self.types & SEMI != 0)

    @cached_property
    def mixed(self) -> bool:
        """Whether any column is not continuous."""
        return bool(self.types.any())

    @property
    def sign(self) -> float:
        """The factor that turns the objective into one to minimise."""
        return -1.0 if self.maximise else 1.0

    @property
    def linear(self) -> bool:
        """Whether the rows and the objective are all linear."""
        return self.nonlinear is None and not len(self.hessian.values)

    @cached_property
    def largest_in_row(self) -> Array:
        """The size of each row's largest coefficient, or 0."""
        sizes = np.zeros(len(self.row_lower))
        np.maximum.at(sizes, self.matrix.rows, np.abs(self.matrix.values))
        return sizes

    @cached_property
    def smallest_in_row(self) -> Array:
        """The size of each row's smallest coefficient, or infinity."""
        sizes = np.full(len(self.row_lower), np.inf)
        np.minimum.at(sizes, self.matrix.rows, np.abs(self.matrix.values))
        return sizes

    @cached_property
    def largest_cost(self) -> float:
        """The size of the objective's largest coefficient."""
        return float(np.abs(np.concatenate([self.cost, self.hessian.values])).max(initial=0.0))

    def row_sums(self, terms: Array) -> Array:
        """Add up one number for each entry of the matrix, by row."""
        return np.bincount(self.matrix.rows, terms, len(self.row_lower)).astype(float, copy=False)

    def column_sums(self, terms: Array) -> Array:
        """Add up one number for each entry of the matrix, by column."""
        return np.bincount(self.matrix.columns, terms, len(self.cost)).astype(float, copy=False)

    def limits_less(self, terms: Array) -> tuple[Array, Array]:
        """The rows' limits minus these terms, corrected for the rounding that a big M caused."""
        limits = np.array([self.row_lower, self.row_upper]) - self.row_sums(terms)
        limits[:, list(self.remainders)] += list(self.remainders.values())
        return limits[0], limits[1]

    def curvature(self, x: Array) -> Array:
        """The product Qx."""
        rows, columns, values = self.hessian
        if not len(values):
            return np.zeros(len(x))
        lower = np.bincount(rows, values * x[columns], len(x))
        return lower + np.bincount(columns, values * x[rows] * (rows != columns), len(x))

    def objective_terms(self, x: Array) -> Array:
        """Numbers whose sum is the objective at `x`."""
        rest = self.nonlinear.objective(x) if self.nonlinear and self.nonlinear.objective else 0.0
        slopes = self.cost + self.curvature(x) / 2 if len(self.hessian.values) else self.cost
        return np.concatenate([slopes * x, (self.offset, rest)])

    def outer_bounds(self) -> tuple[Array, Array]:
        """The bounds, widened to hold the 0 of semi-continuous columns."""
        return (
            np.where(self.semi, np.minimum(self.lb, 0), self.lb),
            np.where(self.semi, np.maximum(self.ub, 0), self.ub),
        )

    def relaxation(self) -> Self:
        """The LP that is left without integrality and without nonlinear rows and costs."""
        lb, ub = self.outer_bounds()
        rest = self.without_rows(self.nonlinear.rows) if self.nonlinear else self
        types, hessian = np.zeros_like(self.types), Entries.of_dict({})
        return replace(rest, lb=lb, ub=ub, types=types, hessian=hessian, nonlinear=None)

    def recession(self) -> Self:
        """The LP over the recession directions d, with Qd = 0 and each entry from -1 to 1."""
        count, (rows, columns, values) = len(self.row_lower), self.hessian
        mirrored = Entries(columns + count, rows, values).where(rows != columns)
        parts = zip(self.matrix, (rows + count, columns, values), mirrored, strict=True)
        zeros = np.zeros(len(self.cost))
        return replace(
            self.relaxation(),
            matrix=Entries.by_column(*map(np.concatenate, parts)),
            lb=np.where(np.isfinite(self.lb), 0.0, -1.0),
            ub=np.where(np.isfinite(self.ub), 0.0, 1.0),
            row_lower=np.append(np.where(np.isfinite(self.row_lower), 0.0, -np.inf), zeros),
            row_upper=np.append(np.where(np.isfinite(self.row_upper), 0.0, np.inf), zeros),
        )

    def without_rows(self, dropped: Array) -> Self:
        """The problem in which these rows have no limits and no entries."""
        nonlinear = self.nonlinear and self.nonlinear._replace(rows=self.nonlinear.rows & ~dropped)
        if nonlinear and not (nonlinear.objective or nonlinear.rows.any()):
            nonlinear = None
        return replace(
            self,
            nonlinear=nonlinear,
            matrix=self.matrix.where(~dropped[self.matrix.rows]),
            row_lower=np.where(dropped, -np.inf, self.row_lower),
            row_upper=np.where(dropped, np.inf, self.row_upper),
        )

    def only_rows(self, kept: Array) -> Self:
        """The linear problem with only the rows of these sorted indices, numbered from 0."""
        rows, columns, values = self.matrix.where(np.isin(self.matrix.rows, kept))
        return replace(
            self,
            matrix=Entries(np.searchsorted(kept, rows), columns, values),
            row_lower=self.row_lower[kept],
            row_upper=self.row_upper[kept],
            remainders={},
            row_name=lambda row: self.row_name(int(kept[row])),
        )

    def without_objective(self) -> Self:
        """The problem of finding any feasible point."""
        cost, hessian = np.zeros_like(self.cost), Entries.of_dict({})
        nonlinear = self.nonlinear and self.nonlinear._replace(objective=None)
        nonlinear = nonlinear if nonlinear and nonlinear.rows.any() else None
        return replace(self, cost=cost, hessian=hessian, offset=0.0, nonlinear=nonlinear)

    def with_bounds(self, columns: int | Sequence[int] | Array, lower: Any, upper: Any) -> Self:
        """The problem in which these columns have other bounds, and are not semi-continuous."""
        lb, ub, types = self.lb.copy(), self.ub.copy(), self.types.copy()
        lb[columns], ub[columns] = lower, upper
        types[columns] &= INTEGER
        return replace(self, lb=lb, ub=ub, types=types)

    def without_fixed_integers(self) -> Self:
        """The problem in which an integer column with one possible value is a continuous one."""
        if not self.mixed:
            return self
        fixed = (self.types == INTEGER) & (self.lb == self.ub) & (self.lb == np.round(self.lb))
        return replace(self, types=np.where(fixed, 0, self.types)) if fixed.any() else self
