"""Measures: the few values that stand for a whole run in an experiment's results."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import islice
from typing import Any

from speedcs.coupling.format.spec import Coupling
from speedcs.devs.failures import explain
from speedcs.devs.model import is_number
from speedcs.devs.streams import Streams
from speedcs.devs.values import copy_value
from speedcs.errors import InputError, RunError, raise_errors, suggest
from speedcs.experiments import reducers
from speedcs.experiments.value_paths import ABSENT, leaves, part
from speedcs.runs.result import Event, Result

#: The columns of runs.csv that are neither factors nor measures.
OWN_COLUMNS = ("replication", "seed", "status", "error")
#: The `take` of a measure that is a function of the whole run.
FUNCTION = "function"

_OF_EVENTS = ("last", "first", "count", "time")
_TAKES = (*_OF_EVENTS, "mean", "min", "max", "sum", "time-mean", "median", "quantile")
_KEYS = ("of", "take", "after", "quantile")
_MAX_COLUMNS = 1000
#: Without declared measures, a long list or a wide dict is no reason for a wide table.
_DEFAULT_LIST, _DEFAULT_COLUMNS = 20, 100


@dataclass(frozen=True)
class Measure:
    name: str
    #: An output's name, and then perhaps a path into its values.
    of: str
    take: str = "last"
    #: The end of the warm-up.
    after: float = 0.0
    quantile: float | None = None

    def metadata(self) -> dict[str, Any]:
        """What an experiment's store keeps of it."""
        return {key: value for key, value in vars(self).items() if value is not None}


def declared_measures(coupling: Coupling) -> list[Measure]:
    top = coupling.groups[0]
    return read_measures(coupling.measures, top.outputs, lambda n: top.lines.of("measures", n))


def read_measures(
    table: dict[str, Any], outputs: Sequence[str], place: Callable[[str], str]
) -> list[Measure]:
    measures, errors = [], []
    for name, given in table.items():
        try:
            measures.append(_measure(name, given, outputs))
        except InputError as error:
            errors.append(f"{place(name)}: measure {name!r}: {error}")
    raise_errors(errors)
    return measures


def _measure(name: str, given: Any, outputs: Sequence[str]) -> Measure:
    if not isinstance(name, str) or not name.strip() or name in OWN_COLUMNS:
        raise InputError(f"choose another name. The results have {', '.join(OWN_COLUMNS)} already")
    if callable(given):
        return Measure(name, "", FUNCTION)
    table = dict(given) if isinstance(given, Mapping) else {"of": given}
    for key in table:
        if key not in _KEYS:
            raise InputError(f"there is no key {key!r}. {suggest(str(key), _KEYS)}")
    if not isinstance(table.get("of"), str):
        raise InputError('write "output", "output.key", or { of = "output", take = "mean" }')
    if "quantile" in table:
        table.setdefault("take", "quantile")
    measure = Measure(name, **table)
    if (output := measure.of.partition(".")[0]) not in outputs:
        raise InputError(f"[outputs] has no {output!r}. {suggest(output, outputs)}")
    if measure.take not in _TAKES:
        raise InputError(f"take cannot be {measure.take!r}. {suggest(str(measure.take), _TAKES)}")
    if not (is_number(measure.after) and 0 <= measure.after < math.inf):
        raise InputError(f"after is a time, 0 or more, not {measure.after!r}")
    share = measure.quantile
    if measure.take != "quantile":
        if share is not None:
            raise InputError(f"give a quantile or take = {measure.take!r}, not both")
        return measure
    if share is None or not (is_number(share) and 0 <= share <= 1):
        raise InputError(f"write quantile = 0.95, or another number from 0 to 1, not {share!r}")
    return replace(measure, quantile=float(share))


class Measurement:
    """Takes the measures of one run as its values arrive, so that they need not be kept."""

    def __init__(
        self,
        measures: Sequence[Measure],
        outputs: Sequence[str],
        functions: Mapping[str, Callable[[Result], Any]],
    ) -> None:
        self._measures, self._functions = measures, functions
        self._tallies = {one.name: _Tally(one, outputs) for one in measures if one.take != FUNCTION}
        if not measures:
            self._tallies = {name: _Tally(Measure(name, name), outputs) for name in outputs}
        self._listening: dict[str, list[_Tally]] = {name: [] for name in outputs}
        for tally in self._tallies.values():
            self._listening[tally.output].append(tally)
        #: Filled only for measures that are functions.
        self._events: dict[str, list[Event]] = {name: [] for name in outputs}

    def add(self, port: str, time: float, value: Any) -> None:
        for tally in self._listening[port]:
            tally.add(time, value)
        if self._functions:
            self._events[port].append(Event(time, value))

    def finish(self, result: Result) -> dict[str, Any]:
        """The measures by column. A value with parts gives a column for each."""
        row: dict[str, Any] = {}
        if not self._measures:
            for tally in self._tallies.values():
                row |= tally.default_columns()
            return row
        # Before any function, which might change the values that it is given.
        taken = {name: tally.columns(result.time) for name, tally in self._tallies.items()}
        for measure in self._measures:
            row |= taken[measure.name] if measure.name in taken else self._call(measure, result)
        return row

    def _call(self, measure: Measure, result: Result) -> dict[str, Any]:
        outputs = {name: events.copy() for name, events in self._events.items()}
        try:
            with Streams(result.seed):  # one that draws, as a bootstrap does, is repeatable too
                value = self._functions[measure.name](replace(result, outputs=outputs))
            return _columns(measure.name, copy_value(value))
        except Exception as error:
            raise RunError(f"measure {measure.name!r}: " + "\n\n".join(explain(error))) from None


class _Tally:
    """One measure of one output."""

    def __init__(self, measure: Measure, outputs: Sequence[str]) -> None:
        self.measure = measure
        self.output = measure.of if measure.of in outputs else measure.of.partition(".")[0]
        self._path = measure.of[len(self.output) + 1 :]
        self._count, self._time, self._value = 0, 0.0, None
        self._reducers: dict[str, reducers.Reducer] = {}

    def add(self, time: float, value: Any) -> None:
        measure, take = self.measure, self.measure.take
        # In a time mean, a value from the warm-up holds until the next one.
        if time < measure.after and take != "time-mean":
            return
        if self._path and (value := part(value, self._path)) is ABSENT:
            return
        self._count += 1
        if take != "first" or self._count == 1:
            self._time, self._value = time, value
        if take not in _OF_EVENTS:
            try:
                self._reduce(time, value)
            except (ValueError, OverflowError) as error:
                raise InputError(f"measure {measure.name!r}: {error}") from None

    def _reduce(self, time: float, value: Any) -> None:
        name, take = self.measure.name, self.measure.take
        simple = type(value) in (int, float)
        for column, leaf in ((name, value),) if simple else _columns(name, value).items():
            if isinstance(leaf, (int, float)):
                if column not in self._reducers:
                    self._reducers[column] = _reducer(self.measure)
                self._reducers[column].add(time, leaf)
            elif leaf is not None and column == name:
                raise InputError(
                    f"the {take} needs numbers, and {self.measure.of} gave {leaf!r:.40}"
                )

    def columns(self, end: float) -> dict[str, Any]:
        name, take = self.measure.name, self.measure.take
        if take == "count" or (take == "sum" and not self._count):
            return {name: self._count}
        if take == "time":
            return {name: self._time} if self._count else {}
        try:
            if take in ("first", "last"):
                return _columns(name, self._value) if self._count else {}
            return {column: reducer.result(end) for column, reducer in self._reducers.items()}
        except (ValueError, OverflowError) as error:
            raise InputError(f"measure {name!r}: {error}") from None

    def default_columns(self) -> dict[str, Any]:
        """How many values the output gave, and the numbers in the last of them."""
        name = self.measure.name
        found = leaves(self._value, name, _DEFAULT_LIST)
        numbers = ((column, leaf) for column, leaf in found if isinstance(leaf, (int, float)))
        return {f"{name}.count": self._count} | dict(islice(numbers, _DEFAULT_COLUMNS))


def _reducer(measure: Measure) -> reducers.Reducer:
    if measure.take == "mean":
        return reducers.Mean()
    if measure.take == "time-mean":
        return reducers.TimeMean(measure.after)
    if measure.take in ("median", "quantile"):
        return reducers.Quantile(0.5 if measure.quantile is None else measure.quantile)
    return reducers.Running(measure.take)


def _columns(name: str, value: Any) -> dict[str, Any]:
    columns = dict(islice(leaves(value, name, math.inf), _MAX_COLUMNS + 1))
    if len(columns) > _MAX_COLUMNS:
        raise InputError(f"the value has more than {_MAX_COLUMNS} parts. Name one of them")
    return columns


def belongs(column: str, measure: str) -> bool:
    return column == measure or column.startswith(f"{measure}.")
