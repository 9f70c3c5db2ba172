"""Means, confidence intervals and paired differences, in one pass over an experiment's runs."""

import math
from collections.abc import Iterator
from functools import cached_property
from itertools import groupby, product
from typing import Any, NamedTuple

import numpy as np

from speedcs.experiments.analysis import diagnostics
from speedcs.experiments.factors import level_text
from speedcs.experiments.measures import belongs
from speedcs.experiments.storage.store import Store
from speedcs.experiments.value_paths import as_float
from speedcs.intervals import student_half_width, wilson


class Estimate(NamedTuple):
    """The mean needs one value, and the standard deviation two."""

    n: int
    mean: float | None = None
    sd: float | None = None
    low: float | None = None
    high: float | None = None

    @property
    def half_width(self) -> float | None:
        """From the mean to the farther end, since a share's interval is lopsided."""
        if self.mean is None or self.low is None or self.high is None:
            return None
        return max(self.mean - self.low, self.high - self.mean)


class _Moments:
    """Welford's running mean and squares, for a whole table at once. NaN is skipped."""

    def __init__(self, rows: int, columns: int) -> None:
        self.n, self.mean, self.squares = np.zeros((3, rows, columns))

    def add(self, values: Any) -> None:
        present = np.isfinite(values)
        self.n += present
        step = np.where(present, values - self.mean, 0)
        self.mean += step / np.maximum(self.n, 1)
        self.squares += step * np.where(present, values - self.mean, 0)


def measure_columns(store: Store) -> dict[str, set[type]]:
    """Each column with the types of its values: in the declared order, and else as first seen."""
    kinds: dict[str, set[type]] = {}
    for row in store.rows():
        for column, value in row.measures.items():
            kinds.setdefault(column, set()).add(type(value))
    declared = [measure["name"] for measure in store.metadata["measures"]]
    order: list[str] = []
    for name in declared:
        own = (c for c in kinds if belongs(c, name) and (c == name or c not in declared))
        order += list(own) or [name]
    return {column: kinds.get(column, set()) - {type(None)} for column in order or kinds}


def replication_tables(store: Store, measures: list[str]) -> Iterator[np.ndarray]:
    """For each replication, its values by setting and measure, with NaN where there is none."""
    for _, rows in groupby(store.rows("replication, setting"), lambda row: row.replication):
        table = np.full((len(store.metadata["design"]), len(measures)), math.nan)
        for row in rows:
            table[row.setting] = [as_float(row.measures.get(name)) for name in measures]
        yield table


class Summary:
    """The statistics of the runs that a store holds now."""

    def __init__(self, store: Store) -> None:
        self._store = store
        self.confidence: float = store.metadata["confidence"]
        self.factors: list[str] = store.metadata["factors"]
        self.values: list[list[Any]] = store.metadata["design"]
        self.settings = len(self.values)
        self._finished = store.count() - store.count_failed()
        self.columns = measure_columns(store)
        #: The columns that hold numbers.
        self.measures = [c for c, kinds in self.columns.items() if kinds & {bool, int, float}]
        self._place = {column: place for place, column in enumerate(self.measures)}
        #: Each compared setting and the one that it is compared with.
        self.pairs = {pair: place for place, pair in enumerate(self._pairs(store))}
        self._means = _Moments(self.settings, len(self.measures))
        self._differences = _Moments(len(self.pairs), len(self.measures))
        ones, others = np.array(list(self.pairs), int).reshape(-1, 2).T
        for table in replication_tables(store, self.measures):
            with np.errstate(over="ignore", invalid="ignore"):
                self._means.add(table)
                if self.pairs:
                    self._differences.add(table[ones] - table[others])

    def _pairs(self, store: Store) -> Iterator[tuple[int, int]]:
        """Each setting is compared with the first. In a grid, it is also compared with each
        setting that differs only by having one factor at its first value."""
        keys = [tuple(map(level_text, values)) for values in self.values]
        numbers = {key: number for number, key in enumerate(keys)}
        for number, key in enumerate(keys):
            others = {0}
            if not store.metadata["hypercube"]:
                nearby = [(*key[:k], first, *key[k + 1 :]) for k, first in enumerate(keys[0])]
                others |= {numbers[other] for other in nearby if other in numbers}
            yield from ((number, other) for other in sorted(others - {number}))

    def is_share(self, measure: str) -> bool:
        return self.columns[measure] == {bool}

    def mean(self, setting: int, measure: str) -> Estimate:
        return self._estimate(self._means, setting, measure, self.is_share(measure))

    def difference(self, setting: int, against: int, measure: str) -> Estimate:
        """Over the replications in which both have a value."""
        return self._estimate(self._differences, self.pairs[setting, against], measure, False)

    def _estimate(self, moments: _Moments, row: int, measure: str, share: bool) -> Estimate:
        cell = row, self._place[measure]
        n, mean = int(moments.n[cell]), float(moments.mean[cell])
        if n < 2:
            return Estimate(n, mean if n else None)
        sd = math.sqrt(max(0.0, moments.squares[cell]) / (n - 1))
        if not share:
            half = student_half_width(sd, n, self.confidence)
            return Estimate(n, mean, sd, mean - half, mean + half)
        mean = round(mean * n) / n
        return Estimate(n, mean, sd, *wilson(mean, n, self.confidence))

    def _head(self, setting: int) -> dict[str, Any]:
        return {
            "setting": setting + 1,
            **dict(zip(self.factors, self.values[setting], strict=True)),
        }

    def mean_rows(self) -> Iterator[dict[str, Any]]:
        for setting in range(self.settings):
            for measure in self.measures:
                estimate = self.mean(setting, measure)._asdict()
                yield self._head(setting) | {"measure": measure} | estimate

    def difference_rows(self) -> Iterator[dict[str, Any]]:
        for setting, against in self.pairs:
            for measure in self.measures:
                estimate = self.difference(setting, against, measure)._asdict()
                yield self._head(setting) | {"against": against + 1, "measure": measure} | estimate

    def constant(self, measure: str) -> float | None:
        """The measure's value, if there are several finished runs and all of them gave it."""
        n, mean, squares = (
            table[:, self._place[measure]]
            for table in (self._means.n, self._means.mean, self._means.squares)
        )
        same = n.all() and n.sum() > 1 and not squares.any() and (mean == mean[0]).all()
        return float(mean[0]) if same and not self.missing_note(measure) else None

    def missing_note(self, measure: str) -> str:
        """A sentence on the finished runs that gave no finite value, or "" if there are none."""
        missing = self._finished - int(self._means.n[:, self._place[measure]].sum())
        if missing <= 0:
            return ""
        return (
            f"{measure} is missing or not finite in {missing:,} of the {self._finished:,} "
            "finished runs. The means leave those runs out."
        )

    def columns_of(self, name: str) -> list[str]:
        """The columns that a precision for this measure or output applies to."""
        columns = [column for column in self.measures if belongs(column, name)]
        if name in columns and f"{name}.count" in columns:  # an output that gives one number
            columns.remove(f"{name}.count")
        return columns

    @cached_property
    def identical(self) -> bool:
        """Whether all replications are the same run, as far as the measures show."""
        return diagnostics.identical_replications(self._store)

    @cached_property
    def without_spread(self) -> list[str]:
        """The measures with a precision whose intervals have width 0 in every setting."""

        def flat(name: str) -> bool:
            cells = product(range(self.settings), self.columns_of(name))
            return {self.mean(*cell).half_width for cell in cells} - {None} == {0}

        return list(filter(flat, self._store.metadata.get("precision", ())))

    @cached_property
    def warnings(self) -> list[str]:
        """The reasons to doubt these results, each with its likely cause."""
        found = list(self._store.metadata.get("logged", ()))
        if self.identical:
            found.append(
                "All replications gave identical results, so the intervals say nothing. "
                + diagnostics.SEED_ADVICE
            )
        found += [
            f"The measure {name!r} is identical in all replications, so its precision is unknown. "
            "Does its model have a fixed seed? If it changes only rarely, raise --replications."
            for name in self.without_spread * (not self.identical)
        ]
        found += [
            f"The factor {name} changed no measure in any replication. Is its name misspelt, or "
            "does the model ignore it?"
            for name in diagnostics.inert_factors(self._store)
        ]
        return found + list(self._misspelt_keys())

    def _misspelt_keys(self) -> Iterator[str]:
        """The keys inside an output's values cannot be checked before a run."""
        if not self._finished:
            return
        declared = self._store.metadata["measures"]
        totals = [m["name"] for m in declared if m["take"] in ("sum", "count") and "." in m["of"]]
        for column, kinds in self.columns.items():
            if not kinds:
                yield f"The measure {column!r} had no value in any run. Is its key misspelt?"
            elif column in totals and self.constant(column) == 0:
                yield f"The measure {column!r} was 0 in every run. Is its key misspelt?"
