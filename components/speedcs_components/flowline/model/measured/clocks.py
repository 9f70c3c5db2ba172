"""Points in time, from timestamps, from times of day with or without a date, or from numbers."""

import re
from datetime import datetime

import numpy as np

from speedcs import InputError
from speedcs.plugin.tables import Column, DataTable
from speedcs_components.flowline.model.distributions import Floats
from speedcs_components.flowline.model.measured.names import arrival_columns

DAY = 86400.0


def read_instants(table: DataTable, columns: list[Column], *, missing: bool = True) -> Floats:
    """The seconds, or the plain numbers, in the one or two columns that hold one point in time."""
    return read_intervals(table, [columns], missing=missing)[0][0]


def read_intervals(
    table: DataTable, groups: list[list[Column]], *, missing: bool = True
) -> tuple[list[Floats], bool]:
    """Several points in time on one scale, and whether that scale is seconds.

    A group is a timestamp, a date with a time of day, or one of those two, whose partner is then
    looked for. The first group holds starts, so an earlier time of day in another is a day later.
    Only an arrival comes before its start, so there a later time of day is a day earlier.
    """
    pairs = [_date_and_clock(table, group) for group in groups]
    if all(date for date, _ in pairs):
        values = _seconds(table, [(date, clock) for date, clock in pairs if date], missing)
        for k in range(1, len(groups)):
            if pairs[k][0] is not pairs[0][0]:  # it has a date of its own
                continue
            if groups[k] == arrival_columns(table):
                values[k] = values[k] - DAY * (values[k] > values[0])
            else:
                values[k] = values[k] + DAY * (values[k] < values[0])
        return values, True
    columns = [group[0] for group in groups]
    if any(date for date, _ in pairs) or len({column.kind == "duration" for column in columns}) > 1:
        titles = " and ".join(column.title for column in columns[:2])
        raise InputError(f"{table.name}: {titles} must both hold timestamps, or both numbers")
    values = table.numbers(columns, missing=missing, clock=True)
    if columns[0].kind == "duration":
        if (
            (cell := columns[0].cell(0)).count(":") == 1
            and cell[-3:-2] == ":"
            and not (columns[0].unit or table.options.date_format)
        ):
            table.notes.append(f"read {cell} as hours and minutes (set date_format)")
        return values, True
    if not columns[0].unit and (compact := _from_digits(table, columns, values)):
        return compact, True
    if unit := columns[0].seconds:
        values = [v * ((c.seconds or unit) / unit) for c, v in zip(columns, values, strict=True)]
    # Large numbers are a clock's, unless the name has a unit. A spreadsheet's clock counts days.
    low, high = (float(pick.reduce(np.concatenate(values))) for pick in (np.fmin, np.fmax))
    days = (
        30_000 < low < high < 60_000
        and len(values) > 1
        and (values[1] - values[0] < 0.1).mean() > 0.5
    )
    if (days or 1e9 < low < high < 5e9 or 1e12 < low < high < 5e12) and not columns[0].seconds:
        return _seconds(table, [(column, None) for column in columns], missing), True
    return values, False


def _from_digits(
    table: DataTable, columns: list[Column], values: list[Floats]
) -> list[Floats] | None:
    """The seconds in timestamps with no marks: 20310324061500, or 20310324 beside 061500."""
    digits = columns[0].cell(0)
    if table.options.date_format == "%H%M%S":
        return across_midnight([_clock_seconds(one) for one in values])
    if not re.fullmatch(r"(19|20)\d\d[01]\d[0-3]\d(\d{4}|\d{6})?", digits):
        if (
            len(digits) in (5, 6)
            and digits.isdecimal()
            and all((np.isnan(_clock_seconds(one)) == np.isnan(one)).all() for one in values)
        ):
            table.notes.append(
                f'read {digits} as a number, not a time of day (set date_format to "%H%M%S")'
            )
        return None
    found = []
    for column, numbers in zip(columns, values, strict=True):
        dates, clocks = np.divmod(numbers * 10 ** (14 - len(digits)), 1e6)
        partner = column.key.replace("date", "time").replace("datum", "zeit")
        for other in table.columns if len(digits) == 8 and partner != column.key else ():
            if other.key == partner:
                clocks = table.numbers([other], missing=True, clock=True)[0]
                table.notes.append(f"joined {column.title} and {other.title} (set columns)")
                seconds = clocks if other.kind == "duration" else _clock_seconds(clocks)
                break
        else:
            seconds = _clock_seconds(clocks)
        distinct, codes = np.unique(dates, return_inverse=True)
        try:
            days = [
                datetime.fromisoformat(f"{d:.0f}").toordinal() if d == d else d for d in distinct
            ]
        except ValueError:
            return None
        if (np.isnan(seconds) & ~np.isnan(clocks)).any():
            return None
        found.append(np.array(days)[codes] * DAY + seconds)
    table.notes.append(f"read {digits} as a timestamp (add a unit to the name if it is a number)")
    origin = np.fmin.reduce(np.concatenate(found))
    return [one - origin for one in found]


def _clock_seconds(hhmmss: Floats) -> Floats:
    """NaN where the number is no time of day."""
    hours, minutes, seconds = hhmmss // 10000, hhmmss // 100 % 100, hhmmss % 100
    valid = (hhmmss <= 240000) & (minutes < 60) & (seconds < 60)
    return np.where(valid, hours * 3600 + minutes * 60 + seconds, np.nan)


def _seconds(
    table: DataTable, pairs: list[tuple[Column, Column | None]], missing: bool
) -> list[Floats]:
    """The seconds since the earliest of all timestamps."""
    stamps = [table.timestamps(date, clock, missing=missing) for date, clock in pairs]
    if len({stamp.zoned for stamp in stamps}) > 1:
        raise InputError(f"{table.name}: give a time zone with all timestamps, or with none")
    origin = np.nanmin([np.inf, *(np.fmin.reduce(stamp.microseconds) for stamp in stamps)])
    return [(stamp.microseconds - origin) / 1e6 for stamp in stamps]


def _date_and_clock(table: DataTable, group: list[Column]) -> tuple[Column | None, Column | None]:
    date = next((c for c in group if c.kind in ("date", "month")), None)
    clock = next((c for c in group if c.kind == "duration"), None)
    if date:
        return date, clock or table.clock_of(date)
    if clock:
        days = [c for c in table.columns if c.kind == "date" and ":" not in c.cell(0)]
        plain = [c for c in days if c.key in ("date", "day", "datum", "production date")]
        if not clock.cell(0).startswith("0:0") and (plain or len(days) == 1):
            return (plain or days)[0], clock
    return None, clock


def across_midnight(points: list[Floats]) -> list[Floats]:
    """Add a day to the times of day after midnight. The log begins after its longest pause."""
    known = np.unique(np.concatenate(points))
    known = known[~np.isnan(known)]
    if not len(known) or known[-1] >= DAY:
        return points
    pauses = np.diff(known, prepend=known[-1] - DAY)
    begin = known[np.argmax(pauses)] if pauses[0] < 3600 else known[0]
    return [values + DAY * (values < begin) for values in points]
