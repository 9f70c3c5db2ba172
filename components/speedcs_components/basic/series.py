"""From a table to the time series that `CsvSource` plays."""

import math
import os
import re
from dataclasses import dataclass
from decimal import Decimal
from typing import Any

import numpy as np
from numpy.typing import NDArray

from speedcs import InputError
from speedcs.plugin import raise_errors, suggest
from speedcs.plugin.files import TableOptions, warn_once
from speedcs.plugin.tables import Column, DataTable, read_table

Floats = NDArray[np.float64]
_SECONDS = {"seconds": 1, "minutes": 60, "hours": 3600, "days": 86400, "weeks": 604800}
_TIME = re.compile(
    r"t|(sim(ulation)? |elapsed )?time( ?stamp)?|date( ?time)?|second|minute|hour|day|week|month|"
    r"quarter|year|period|step|tick|zeit|tag|woche|monat|datum"
)


@dataclass(frozen=True)
class Playback:
    """The parameters of `CsvSource` that say what to send, and when."""

    time: str | int | list[str] | None
    columns: list[str] | None
    text: list[str]
    numbers: list[str]
    missing: str
    time_unit: str | None
    origin: float | str | None


class Series:
    """Columns in the order of time. A row becomes a dict only when it is sent."""

    def __init__(self, times: Floats, values: dict[str, NDArray[Any]]) -> None:
        if (np.diff(times) < 0).any():
            order = np.argsort(times, kind="stable")
            times, values = times[order], {name: v[order] for name, v in values.items()}
        self.values = values
        self._first = np.flatnonzero(np.concatenate([[True], times[1:] != times[:-1], [True]]))
        self.instants = times if len(self._first) > len(times) else times[self._first[:-1]]

    def rows_at(self, instant: int) -> list[dict[str, Any]]:
        return [
            {name: cell if (cell := v.item(r)) == cell else None for name, v in self.values.items()}
            for r in range(self._first.item(instant), self._first.item(instant + 1))
        ]


def read_series(file: Any, options: TableOptions, playback: Playback) -> Series:
    if playback.missing not in (rules := ("refuse", "skip")):
        raise InputError(
            f"missing cannot be {playback.missing!r}. {suggest(playback.missing, rules)}"
        )
    name = os.path.basename(file) if isinstance(file, (str, os.PathLike)) else ""
    table = read_table(file, options, name)
    time_columns = _time_columns(table, playback)
    chosen = _sent_columns(table, playback, time_columns)
    numeric = _numeric(table, playback, list(chosen.values()))
    counted = (
        time_columns[:1] if playback.time_unit is None and time_columns[0].kind == "number" else []
    )
    try:
        found = table.numbers(numeric + counted, missing=playback.missing == "skip")
    except InputError as error:
        first = str(error).split("\n  - ")[:2][-1]
        if not re.search("finite number$|missing$", first):
            raise
        raise InputError(
            f'{first}. Set missing = "skip" for gaps, or list the column in the parameter text'
        ) from None
    times = _times(table, time_columns, playback, found[-1] if counted else None)
    _note_doubtful_times(table, time_columns, times, playback)
    if times.min() < 0:
        place = table.place(int(times.argmin()), time_columns[0])
        raise InputError(f"{place}: this is before the run starts. Set origin to it, or earlier")
    values: dict[str, NDArray[Any]] = {}
    for port, column in chosen.items():
        if column in numeric:
            values[port] = found[numeric.index(column)]
        else:
            texts, codes = table.text(column)
            values[port] = np.array(texts, object)[codes]
    warn_once(table.message)
    return Series(times, values)


def _time_columns(table: DataTable, playback: Playback) -> list[Column]:
    """The column of times, or that of the dates and then that of the times of day."""
    if isinstance(playback.time, (list, tuple)):
        if len(playback.time) not in (1, 2):
            raise InputError("time is one column, or a column of dates and one of times of day")
        return [table.column(name) for name in playback.time]
    column = _likely_time(table, playback) if playback.time is None else table.column(playback.time)
    dates = [c for c in table.columns if c.kind == "date"]
    pairs = [[date, clock] for date in dates if (clock := table.clock_of(date))]
    if column.kind == "date" and playback.time is not None and playback.columns is not None:
        return [column]
    for date, clock in pairs:
        if column in (date, clock):
            table.notes.append(f"joined {date.title} and {clock.title} for the time (set time)")
            return [date, clock]
    return [column]


def _likely_time(table: DataTable, playback: Playback) -> Column:
    if any(column.name.casefold() == "time" for column in table.columns):
        return table.column("time")
    # A first column with no name is a data frame's index.
    first = next((column for column in table.columns if column.name), table.columns[0])
    counts = first.kind == "number" and _TIME.fullmatch(first.key) and not playback.time_unit
    if not counts and (dated := [column for column in table.columns if column.kind == "date"]):
        if len(dated) > 1:
            table.notes.append(f"took the dates in {dated[0].title} for the time (set time)")
        return dated[0]
    timed = [c for c in table.columns if c.kind in ("number", "duration", "month")]
    named = [c for c in timed if _TIME.fullmatch(c.key) or c.kind == "month"]
    if first in named:
        return first
    if named and (first.is_label or first not in timed or not _is_nondecreasing(table, first)):
        first = named[0]
    elif first.kind == "text":
        raise InputError(f"{table.name}: no column is named time. Set time to the column of times")
    table.notes.append(f"took {first.title} for the time (set time)")
    return first


def _is_nondecreasing(table: DataTable, column: Column) -> bool:
    return bool((np.diff(table.numbers([column], missing=True, clock=True)[0]) >= 0).all())


def _sent_columns(
    table: DataTable, playback: Playback, time_columns: list[Column]
) -> dict[str, Column]:
    if playback.columns is not None:
        chosen = {str(name): table.column(name) for name in playback.columns}
    elif not table.settings["header"]:
        chosen = {f"column{c.number}": c for c in table.columns if c not in time_columns}
    else:
        others = [column for column in table.columns if column not in time_columns]
        raise_errors([error for column in others if (error := _name_error(table, column))])
        chosen = {c.name: c for c in others if c.name and c.kind != "empty"}
        if ignored := [c.title for c in others if c.name not in chosen]:
            table.notes.append(
                f"ignored {', '.join(ignored)}, with no name or no values (set columns)"
            )
    if "row" in chosen:
        raise InputError(f"{table.name}: rename the column 'row', which is the name of a port")
    return chosen


def _name_error(table: DataTable, column: Column) -> str | None:
    name, first = column.name, column is table.columns[0]
    if sum(other.name == name for other in table.columns) > 1 or not (name or first):
        return f"{table.name}: column {column.number} needs a name of its own, not {name!r}"
    if "\ufffd" in name:
        return f"{table.name}: {name!r} is in a legacy code page. Set encoding, or save it as UTF-8"
    return None


def _numeric(table: DataTable, playback: Playback, columns: list[Column]) -> list[Column]:
    """The columns that are sent as numbers."""
    text, numbers = (
        {table.column(n) for n in names} for names in (playback.text, playback.numbers)
    )
    found = []
    for column in dict.fromkeys(columns):
        if column in text:
            continue
        cell = column.cell(int(column.filled.argmax()))
        short = re.fullmatch(r"\d+:\d\d", cell) and not (table.options.date_format or column.unit)
        has_no_digit = cell and not re.search(r"\d", cell) and playback.missing != "skip"
        if (
            has_no_digit
            and column not in numbers
            and not re.search(r"\d", "".join(table.text(column)[0]))
        ):
            if column.kind == "number":  # all its words, such as "none", also stand for gaps
                table.notes.append(
                    f"sent {column.title} as text, as it has no number (set missing)"
                )
        elif column in numbers or column.kind in ("number", "empty"):
            found.append(column)
            if column.unit == "%" and "%" not in column.name:
                table.notes.append(f"sent {cell}% in {column.title} as {cell} (set text)")
        elif column.kind == "duration" and not short:
            found.append(column)
            table.notes.append(f"sent the durations in {column.title} as seconds (set text)")
        elif column.kind != "date" and cell[:1].isdigit():
            table.notes.append(
                f"sent {column.title} as text, as {cell!r:.30} is written (set numbers)"
            )
    return found


def _times(
    table: DataTable, time_columns: list[Column], playback: Playback, known: Floats | None
) -> Floats:
    column, unit, origin = time_columns[0], playback.time_unit, playback.origin
    if unit is not None and unit not in (units := [*_SECONDS, "months"]):
        raise InputError(f"there is no time_unit {unit!r}. {suggest(unit, units)}")
    months = column.kind == "month" and column not in map(table.column, playback.numbers)
    if column.kind == "duration":
        times = table.numbers([column], clock=True)[0]
        if unit == "months" or (times.max() < 86400 and (np.diff(times) < -43200).any()):
            raise InputError(
                f"{table.name}: {column.title} holds times of day that pass midnight, or durations "
                "that time_unit does not fit. Add a column of dates"
            )
        table.notes.append(
            f"read {column.title} as {unit or 'seconds'} since 0:00:00 (set time_unit)"
        )
        return _shifted(times / _SECONDS[unit or "seconds"], origin)
    if column.kind == "number" and column.seconds and unit in _SECONDS:
        times = table.numbers([column])[0]
        if times.max() < 5e8:  # or they count from 1970
            return _shifted(times * column.seconds / _SECONDS[unit], origin)
    if not months and unit is None:
        if column.kind == "date" or re.search("%[Yy]", table.options.date_format or ""):
            raise InputError(
                f"{table.place(0, column)}: {column.cell(0)!r} is a date. Set time_unit to what "
                'one unit of simulated time means, such as "hours"'
            )
        missing = known is None or np.isnan(known).any()
        return _shifted(table.numbers([column])[0] if missing or known is None else known, origin)

    try:
        moments, zoned = table.timestamps(*time_columns)
    except InputError:
        if column.kind != "number" or column.unit or table.options.date_format:
            raise
        raise InputError(
            f"{table.name}: {column.title} holds numbers with no unit, which cannot be converted "
            f'to {unit}. Remove time_unit, add a unit as in "time (min)", or for dates set '
            "date_format"
        ) from None
    moments = moments + 36e8 * _extra_hours(table, time_columns, moments, playback)
    start = moments.min()
    if origin is not None:
        (start,), start_zoned = table.timestamp(str(origin), "origin")
        if start_zoned != zoned:
            raise InputError(
                f"{table.name}: give a time zone with all dates and origin, or with none"
            )
    if unit in _SECONDS:
        elapsed: Floats = (moments - start) / (_SECONDS[unit] * 1e6)
        return elapsed
    if unit is None:
        table.notes.append(
            f"read {column.title} as months, one unit of time each (set time_unit or numbers)"
        )
    elif column.kind == "date" and len(np.unique(moments)) > len(np.unique(_months(moments))):
        table.notes.append("sent all rows of a month at its start (set time_unit)")
    days = _months(np.append(moments, start))
    return np.asarray(days[:-1] - days[-1], float)


def _months(microseconds: Floats) -> NDArray[Any]:
    return microseconds.astype("datetime64[us]").astype("datetime64[M]")


def _extra_hours(
    table: DataTable, time_columns: list[Column], moments: Floats, playback: Playback
) -> Floats | float:
    """What a column of AM and PM, or a column Hour beside bare dates, adds to the timestamps."""
    hours = moments % 864e8 // 36e8
    for column in table.columns:
        if column.kind == "text" and column.cell(0).casefold() in ("am", "pm"):
            texts, codes = table.text(column)
            halves = [text.casefold() for text in texts]
            if set(halves) <= {"am", "pm"} and ((hours >= 1) & (hours <= 12)).all():
                table.notes.append(f"read the times of day with {column.title} (set columns)")
                return np.asarray(12.0 * (np.array(halves) == "pm")[codes] - 12 * (hours == 12))
        elif column.key in ("hour", "stunde") and column.kind == "number" and playback.time is None:
            values = table.numbers([column], missing=True)[0]
            bare = len(time_columns) == 1 and not (moments % 864e8).any()
            if bare and ((values >= 0) & (values <= 24)).all() and playback.time_unit != "months":
                table.notes.append(f"added {column.title} to {time_columns[0].title} (set time)")
                return values
    return 0.0


def _note_doubtful_times(
    table: DataTable, time_columns: list[Column], times: Floats, playback: Playback
) -> None:
    """Note times that may be coded, such as 20310324 or 0830, or split over several columns."""
    column = time_columns[0]
    if playback.time is not None or playback.time_unit or column.kind in ("duration", "month"):
        return
    coded = r"(19|20)\d\d([01]\d[0-3]\d|[0-5]\d)|0\d[0-5]\d"
    coded += r"|(19|20)\d\d[.,]\d\d?" * (column.key in ("week", "woche", "quarter", "period"))
    if all(re.fullmatch(coded, column.cell(row)) for row in (0, min(1, len(table) - 1))):
        table.notes.append(
            f"read {column.cell(0)} in {column.title} as a plain number, and not as a date, week "
            "or time of day (set time to confirm, or time_unit and date_format)"
        )
    others = [c for c in table.columns if c is not column and c.kind == "number"]
    if (finer := [c for c in others if _TIME.fullmatch(c.key)]) and (np.diff(times) == 0).any():
        table.notes.append(
            f"took the time from {column.title} alone, without {finer[0].title} (set time)"
        )


def _shifted(times: Floats, origin: float | str | None) -> Floats:
    if origin is None:
        return times
    if isinstance(origin, str) or not math.isfinite(origin):
        raise InputError(f"the times are numbers, so origin is a finite number, not {origin!r}")
    if float(origin).is_integer() and (times % 1 == 0).all():
        return times - origin
    # In decimals, 0.3 is 0.1 after 0.2.
    start = Decimal(repr(origin))
    return np.array([float(Decimal(repr(time)) - start) for time in times.tolist()])
