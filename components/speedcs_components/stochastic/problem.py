"""A two-stage problem: one deterministic problem, and the numbers in it that scenarios replace."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np

from speedcs import InputError
from speedcs_components.lp.problem import VECTORS
from speedcs_components.lp.solver.sparse import Array, Entries, SparseProblem

#: Probabilities that were written with three decimals can miss a total of 1 by this much.
_ROUNDING = 1.001e-3


class Entry(NamedTuple):
    """The place of a random number. `part` is one of `VECTORS`, "matrix" or "offset"."""

    part: str
    row: int = -1
    column: int = -1


@dataclass(frozen=True, eq=False)
class TwoStageProblem:
    """The core problem, the places of its random numbers, and their values in each scenario."""

    core: SparseProblem
    #: The columns that are decided before the scenario is known, in rising order.
    first: Array
    entries: list[Entry]
    #: A row for each scenario, and a column for each entry.
    values: Array
    probabilities: Array
    #: The scenarios' numbers in messages, if they are not 1, 2, 3 and so on.
    numbers: Array | None = None

    def __len__(self) -> int:
        return len(self.probabilities)

    @property
    def labels(self) -> Array:
        return np.arange(1, len(self) + 1) if self.numbers is None else self.numbers

    @cached_property
    def second(self) -> Array:
        return np.setdiff1d(np.arange(len(self.core.cost)), self.first)

    @cached_property
    def second_rows(self) -> Array:
        """The rows that must hold once for each scenario."""
        rows, columns, _ = self.core.matrix
        random = np.array([entry.row for entry in self.entries if entry.row >= 0], int)
        return np.union1d(rows[np.isin(columns, self.second)], random)

    @cached_property
    def first_rows(self) -> Array:
        return np.setdiff1d(np.arange(len(self.core.row_lower)), self.second_rows)

    @property
    def has_integer_recourse(self) -> bool:
        return bool(self.core.types[self.second].any())

    @cached_property
    def pattern(self) -> Entries:
        """The core's matrix, with a zero wherever only a scenario has a coefficient."""
        keys = self._keys(*self.core.matrix[:2])
        random = [entry[1:] for entry in self.entries if entry.part == "matrix"]
        every = np.union1d(keys, self._keys(*np.array(random, int).reshape(-1, 2).T))
        values = np.zeros(len(every))
        values[np.searchsorted(every, keys)] = self.core.matrix.values
        columns, rows = np.divmod(every, len(self.core.row_lower) + 1)
        return Entries(rows, columns, values)

    def _keys(self, rows: Array, columns: Array) -> Array:
        return columns.astype(np.int64) * (len(self.core.row_lower) + 1) + rows

    @cached_property
    def random(self) -> dict[str, tuple[Array, Array]]:
        """For each part, its random numbers' columns in `values`, and their indices in the part."""
        found = {}
        for part in (*VECTORS, "matrix", "offset"):
            listed = [(at, *entry[1:]) for at, entry in enumerate(self.entries) if entry[0] == part]
            places, rows, columns = np.array(listed, int).reshape(-1, 3).T
            found[part] = places, np.maximum(rows, columns)
            if part == "matrix":
                keys = self._keys(*self.pattern[:2])
                found[part] = places, np.searchsorted(keys, self._keys(rows, columns))
        return found

    def table(self, part: str, scenarios: slice = slice(None)) -> Array:
        """A vector, or the values of `pattern`, with a row for each scenario."""
        values, (places, indices) = self.values[scenarios], self.random[part]
        base = self.pattern.values if part == "matrix" else getattr(self.core, part)
        table = np.tile(base, (len(values), 1))
        table[:, indices] = values[:, places]
        return table

    def scenario(self, number: int) -> SparseProblem:
        """The deterministic problem of one scenario. The offset must not be random."""
        parts: dict[str, Any] = {
            part: self.table(part, slice(number, number + 1))[0]
            for part in (*VECTORS, "matrix")
            if len(self.random[part][0])
        }
        if (values := parts.get("matrix")) is not None:
            parts["matrix"] = self.pattern._replace(values=values).where(values != 0)
        return replace(self.core, **parts)

    def with_scenarios(self, values: Array, probabilities: Array | None = None) -> Self:
        """The same problem with other scenarios, equally likely by default."""
        weights = np.ones(len(values)) if probabilities is None else probabilities
        return replace(self, values=values, probabilities=weights / weights.sum(), numbers=None)

    def distinct(self) -> Self:
        """Without scenarios that cannot happen, and with equal ones merged."""
        possible = np.flatnonzero(self.probabilities > 0)
        firsts, copies = distinct_rows(self.values[possible])
        weights = np.bincount(copies, self.probabilities[possible])
        return replace(self.part(possible[firsts]), probabilities=weights)

    def part(self, scenarios: Array | slice) -> Self:
        """Some of the scenarios, with the probabilities that they have here."""
        values, probabilities = self.values[scenarios], self.probabilities[scenarios]
        numbers = self.labels[scenarios]
        return replace(self, values=values, probabilities=probabilities, numbers=numbers)

    def mean_value(self) -> Self:
        """The problem whose one scenario has the mean of each random number."""
        possible = self.probabilities > 0
        weighted = self.probabilities[possible, None] * self.values[possible]
        return self.with_scenarios(weighted.sum(axis=0, keepdims=True))


def distinct_rows(values: Array) -> tuple[Array, Array]:
    """The first index of each distinct row, and for each row the number of its distinct row."""
    seen: dict[bytes, int] = {}
    copies = np.array([seen.setdefault(row.tobytes(), len(seen)) for row in values], int)
    return np.unique(copies, return_index=True)[1], copies


def normalised(probabilities: Sequence[float], title: str) -> tuple[Array, str | None]:
    """Probabilities that add up to 1, and a warning if they had to be scaled noticeably."""
    array = np.array(probabilities, float)
    if (wrong := array[~(array >= 0)]).size:
        raise InputError(f"the probabilities of {title} are 0 or more, but one is {wrong[0]:g}")
    found = f"the probabilities of {title} add up to {(total := array.sum()):.6g}, not 1"
    if abs(total - 1) > _ROUNDING:
        raise InputError(found)
    return array / total, f"{found}, and were scaled" if abs(total - 1) > 1e-5 else None
