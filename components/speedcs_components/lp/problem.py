"""An LP's data, and the rules that its numbers must obey."""

import math
from collections import Counter
from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from speedcs import InputError
from speedcs.plugin import describe, raise_errors, suggest
from speedcs.plugin.layouts import Names, axis_title, row_group

#: HiGHS cannot work with numbers this large, but some of its calls accept them with no error.
TOO_LARGE = 1e15
#: A limit this large means none, as in MPS files.
INFINITE_FROM = 1e20
#: The bits of a column's type. A semi-continuous column is 0, or else within its bounds.
CONTINUOUS, INTEGER, SEMI = 0, 1, 2
#: The attributes of a problem that hold one number per column or per row.
VECTORS = ("cost", "lb", "ub", "row_lower", "row_upper")
#: For each kind of row, the limits that its right-hand side sets.
ROW_LIMITS = {"eq": ("row_lower", "row_upper"), "le": ("row_upper",), "ge": ("row_lower",)}

_INFINITE_SIGNS = {"lb": -1, "row_lower": -1, "ub": 1, "row_upper": 1}
_SENSES = {"max": True, "maximize": True, "maximise": True}
_SENSES |= {"min": False, "minimize": False, "minimise": False}


class Change(NamedTuple):
    """One number. `part` is "matrix" or the name of one of a problem's vectors."""

    part: str
    row: int
    column: int
    value: float


class Problem:
    """min or max cost·x + x'Qx/2 + offset, with row_lower <= Ax <= row_upper, lb <= x <= ub."""

    def __init__(self, columns: Sequence[str], rows: Sequence[str], kinds: Sequence[str]) -> None:
        """All coefficients start at 0. Each row's kind is "eq", "le", "ge" or "range"."""
        raise_errors([*_name_errors(columns, "variable"), *_name_errors(rows, "row")])
        self.columns, self.rows, self.kinds = list(columns), list(rows), list(kinds)
        self.maximise = False
        self.offset = 0.0
        self.cost = np.zeros(len(columns))
        self.lb = np.zeros(len(columns))
        self.ub = np.full(len(columns), math.inf)
        self.row_lower = np.array([-math.inf if kind == "le" else 0.0 for kind in kinds])
        self.row_upper = np.array([math.inf if kind == "ge" else 0.0 for kind in kinds])
        self.types = [CONTINUOUS] * len(columns)
        #: For each column, its coefficients by row.
        self.matrix: list[dict[int, float]] = [{} for _ in columns]
        #: The lower triangle of Q, by two columns of which the first is not the smaller.
        self.hessian: dict[tuple[int, int], float] = {}
        #: By row, the rounding error of a limit such as 1e12 + 0.1.
        self.remainders: dict[int, float] = {}
        #: Warnings about the file that it came from.
        self.warnings: list[str] = []
        #: From an MPS file, for the SMPS files that refer to it: the objective row's name, the set
        #: names of RHS, RANGES and BOUNDS, and the right-hand side of each row with a range.
        self.objective_name = ""
        self.set_names: dict[str, str] = {}
        self.ranged_rhs: dict[int, float] = {}

    @classmethod
    def with_limits(cls, columns: Sequence[str], rows: Sequence[str], limits: Any) -> "Problem":
        """A problem whose rows have these pairs of a lower and an upper limit."""
        problem = cls(columns, rows, [_row_kind(*pair) for pair in limits])
        problem.row_lower, problem.row_upper = np.array(limits, float).reshape(-1, 2).T.copy()
        return problem

    def state(self) -> dict[str, Any]:
        """The whole problem as plain data. The arrays are not copied."""
        return {name: value for name, value in vars(self).items() if not hasattr(Problem, name)}

    @classmethod
    def from_state(cls, state: dict[str, Any]) -> "Problem":
        problem = cls([], [], [])
        vars(problem).update(state)
        return problem

    @cached_property
    def column_names(self) -> Names:
        return Names(self.columns)

    @cached_property
    def groups(self) -> dict[str, tuple[Names, list[int]]]:
        """For each group of rows, their names and their places among all rows."""
        groups = {}
        for block in ("Aeq", "Ale", "Age", "A"):
            group = row_group(block)
            places = [row for row, kind in enumerate(self.kinds) if group in ("all", kind)]
            names = Names([self.rows[row] for row in places], axis_title(block, "row"))
            groups[group] = names, places
        return groups

    def value(self, change: Change) -> float:
        """The number that a change would replace."""
        if change.part == "matrix":
            return self.matrix[change.column].get(change.row, 0.0)
        return float(getattr(self, change.part)[max(change.row, change.column)])

    def apply(self, change: Change) -> None:
        if change.part != "matrix":
            getattr(self, change.part)[max(change.row, change.column)] = change.value
        elif change.value:
            self.matrix[change.column][change.row] = change.value
        else:
            self.matrix[change.column].pop(change.row, None)

    def add_product(self, first: int, second: int, value: float) -> None:
        """Add value * x[first] * x[second] to the objective."""
        key = max(first, second), min(first, second)
        self.hessian[key] = self.hessian.get(key, 0.0) + (2 * value if first == second else value)

    def coefficients(self) -> dict[str, Any]:
        """The problem as a message."""
        matrix: dict[str, dict[str, float]] = {name: {} for name in self.rows}
        for name, entries in zip(self.columns, self.matrix, strict=True):
            for row, value in entries.items():
                matrix[self.rows[row]][name] = value
        return {
            "objective": by_name(self.columns, self.cost),
            "A": matrix,
            "rowLower": by_name(self.rows, self.row_lower),
            "rowUpper": by_name(self.rows, self.row_upper),
            "lb": by_name(self.columns, self.lb),
            "ub": by_name(self.columns, self.ub),
        }


def _row_kind(lower: float, upper: float) -> str:
    if lower == upper:
        return "eq"
    if lower == -math.inf:
        return "le"
    return "ge" if upper == math.inf else "range"


def by_name(names: Sequence[str], values: Any) -> dict[str, float]:
    # Adding zero turns the solver's -0.0 into 0.0.
    return dict(zip(names, (np.asarray(values, float) + 0.0).tolist(), strict=True))


def infinite_sign(parts: Sequence[str]) -> int:
    """The sign with which a number that sets these parts may be infinite, or 0 if it may not."""
    return _INFINITE_SIGNS.get(parts[0], 0) if len(parts) == 1 else 0


def checked(value: Any, infinite_sign: int = 0) -> float:
    """The value as a float that HiGHS can use. It may be infinite with `infinite_sign`."""
    if isinstance(value, bool) or not isinstance(value, (int, float)):
        hint = ". Write decimals with a point" if isinstance(value, str) and "," in value else ""
        raise InputError(f"needs a number, not {describe(value)}{hint}")
    if abs(value) < TOO_LARGE:
        return float(value)
    if value != value:
        raise InputError("is NaN, not a number")
    if infinite_sign and value * infinite_sign >= INFINITE_FROM:
        return infinite_sign * math.inf
    hint = f"Write {infinite_sign * math.inf} for no limit" if infinite_sign else "Use larger units"
    shown = f"{value:g}" if isinstance(value, float) else "the number"
    raise InputError(f"{shown} is too large for the solver, whose limit is {TOO_LARGE:g}. {hint}")


def maximises(sense: Any) -> bool:
    if (word := str(sense).strip().lower()) not in _SENSES:
        raise InputError(f"the sense cannot be {sense!r}. {suggest(word, ('max', 'min'))}")
    return _SENSES[word]


def _name_errors(names: Sequence[Any], title: str) -> list[str]:
    if bad := [name for name in names if not isinstance(name, str) or not name.strip()]:
        return [f"a {title}'s name is text that is not empty, not {name!r}" for name in bad]
    if padded := [name for name in names if name != name.strip()]:
        return [f"remove the spaces around the {title} name {name!r}" for name in padded]
    twice = [name for name, count in Counter(names).items() if count > 1]
    return [f"two {title}s are named {name!r}. Rename one" for name in twice]
