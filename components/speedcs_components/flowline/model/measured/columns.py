"""Reads a table with a column for each machine, and tells those columns from all others."""

import re

import numpy as np

from speedcs import InputError
from speedcs.plugin import listed, raise_errors
from speedcs.plugin.tables import Column, DataTable, total_columns
from speedcs_components.flowline.model.distributions import Floats
from speedcs_components.flowline.model.measured.checks import note_placeholders, refuse_negative
from speedcs_components.flowline.model.measured.clocks import DAY, read_instants
from speedcs_components.flowline.model.measured.names import (
    arrival_columns,
    doubtful_machines,
    is_other_quantity,
    is_other_time,
)
from speedcs_components.flowline.model.measured.observations import Observations

_GAPS = re.compile(r"inter ?arrival.*|.*between arrivals.*")
_MIN_COUNTER_ROWS = 5  # fewer rows may be times of 1, 2, 3 by chance
_MIN_RISES = 8
_LATE_START = 2  # times the length of the observation


def observe_columns(table: DataTable, order: list[str] | None, unit: float | None) -> Observations:
    """Read the machines' times. `unit` is the seconds per unit of numbers that state none."""
    arriving = arrival_columns(table)
    clocks = [clock for c in table.columns if c.kind == "date" and (clock := table.clock_of(c))]
    if len(set(arriving) - set(clocks)) > 1:
        raise InputError(f"{table.name}: two columns hold arrivals")
    others = [column for column in table.columns if column not in arriving]
    chosen = order or isinstance(table.options.columns, (list, tuple))
    if chosen:
        machines = [table.column(name) for name in order] if order else others
        machines = [
            c for c in machines if order or c.kind in ("number", "duration") or _is_padded_number(c)
        ]
        if len(set(machines)) < len(machines):
            raise InputError(f"{table.name}: order names a machine twice")
    else:
        machines = _machines(table, [c for c in others if c not in clocks])
    if not machines:
        raise InputError(f"{table.name}: there is no column of processing times")
    if not (order or table.options.columns or arriving) and _has_machine_rows(table):
        return _observe_rows(table, machines, unit)
    if ignored := [c.title for c in others if c not in machines and not order]:
        holds = f"hold{'s' * (len(ignored) == 1)}"
        table.notes.append(
            f"ignored {listed(ignored, 8)}, which {holds} no machine times (set columns)"
        )
    if not chosen and len(machines) > 1 and (guessed := doubtful_machines(machines)):
        table.notes.append(
            f"assumed that {listed([c.title for c in guessed], 8)} "
            f"hold{'s' * (len(guessed) == 1)} machine times (set columns)"
        )

    counted = [c for c in arriving if c.kind == "number"]
    values = table.numbers([*machines, *counted], missing=True)
    refuse_negative(table, [*machines, *counted], values)
    note_placeholders(table, machines, values[: len(machines)])
    seconds, scales = _common_unit(table, machines + arriving[:1], unit)
    times = np.column_stack(values[: len(machines)])
    times *= scales[: len(machines)]
    # A name in a legacy code page cannot be shown, so its machine goes by its number.
    names = ["" if "\ufffd" in column.name else column.name for column in machines]
    observed = Observations(table, names, times, None, seconds, _missing(table, machines, times))
    if arriving:
        observed.arrivals = _arrivals(table, arriving, values[-1], scales[-1], np.nanmax(times))
    else:
        _note_rising_times(table, machines, times)
    return observed


def _has_machine_rows(table: DataTable) -> bool:
    first = table.columns[0]
    named = re.fullmatch(r"(machine|(work ?)?station|work ?cent(er|re))( name)?", first.key)
    worded = first.kind in ("text", "identifier")
    return bool(named and worded and 1 < len(table) == len(table.groups(first)[0]))


def _observe_rows(table: DataTable, parts: list[Column], unit: float | None) -> Observations:
    """A time study with a row for each machine, and a column for each part."""
    values = table.numbers(parts, missing=True)
    refuse_negative(table, parts, values)
    note_placeholders(table, parts, values)
    seconds, scales = _common_unit(table, parts, unit)
    times, first = np.column_stack(values) * scales, table.columns[0]
    if np.isnan(times).all(axis=1).any():
        raise InputError(f"{table.name}: a machine in {first.title} has no times")
    table.notes.append(
        f"read each row as a machine, and {len(parts)} columns from {parts[0].title} to "
        f"{parts[-1].title} as parts (set columns)"
    )
    names = [first.cell(row) for row in range(len(table))]
    return Observations(table, names, times.T, None, seconds, _missing(table, parts, times))


def _is_padded_number(column: Column) -> bool:
    """Digits with leading zeros are times if the user lists them, unless the name says not."""
    return column.kind == "identifier" and not column.is_label


def _machines(table: DataTable, columns: list[Column]) -> list[Column]:
    """The columns of times, without identifiers, remarks, other quantities and totals."""
    found = []
    for column in columns:
        if _GAPS.fullmatch(column.key):
            raise InputError(
                f"{table.name}: column {column.number} ({column.name}) holds times between "
                "arrivals. Add them up, and name the column 'arrival'"
            )
        other = column.is_label or is_other_quantity(column) or column.unit
        padded = column.kind == "identifier" and re.fullmatch(r"\d{1,4}", column.cell(0))
        if (padded or column.kind in ("number", "duration", "empty")) and (
            not other or (column.seconds and column.unit)
        ):
            found.append(column)
    totals = total_columns(table, found)
    others = [c for c in found if is_other_time(c, table.options.totals is not False)]
    totals += others if len(others) < len(found) else []
    found = [column for column in found if column not in totals]
    sizes = {c: v for c in found if c.kind != "duration" and (v := _whole_numbers(table, c)).size}
    found = [c for c in found if c not in sizes or not _is_part_number(table, c, sizes[c], found)]
    found = [c for c in found if not _is_time_of_day(table, c, found)]
    for column in found:
        if not column.name and table.settings["header"]:
            raise InputError(
                f"{table.name}: column {column.number} has values but no name in the header. Name "
                "it, or set columns"
            )
    return found


def _whole_numbers(table: DataTable, column: Column) -> Floats:
    """The column's values if all are written as plain digits, and otherwise none."""
    ends = [column.cell(row) for row in (0, len(table) // 2, len(table) - 1)]
    if column.unit or not all(map(str.isdecimal, ends)):
        return np.empty(0)
    return table.numbers([column], missing=True)[0]


def _is_part_number(table: DataTable, column: Column, values: Floats, peers: list[Column]) -> bool:
    """Whether whole numbers count the rows, or are serial numbers far above all times."""
    index = not column.name and column is peers[0] and values[0] <= 1
    if (np.diff(values) == 1).all() and (len(values) >= _MIN_COUNTER_ROWS or index):
        return len(peers) > 1
    if not values.min() >= 1000 or len(peers) == 1 or len(values) < 3:
        return False
    others = table.numbers([c for c in peers if c is not column], missing=True)
    tops = [np.nanmax([0, *other[:200]]) for other in others]
    longest = max((top for top in tops if top < max(1000, values.min() / 200)), default=np.inf)
    alike = values.max() < 1.1 * values.min() and len(values) >= _MIN_COUNTER_ROWS
    if alike and values.min() > (10 if (np.diff(values) > 0).all() else 50) * longest:
        return True
    return bool(values.min() > max(100_000, 200 * longest))


def _is_time_of_day(table: DataTable, column: Column, peers: list[Column]) -> bool:
    """A clock such as 06:14:09 beside the times says when the row was taken."""
    named = re.fullmatch(
        r"time( of day)?|clock|uhrzeit|zeit|start|end|(start|end) time", column.key
    )
    if not named or column.kind != "duration" or len(peers) == 1:
        return False
    steps = np.diff(table.numbers([column], missing=True, clock=True)[0])
    return bool(((steps >= 0) | (steps < -DAY / 2)).all())


def _common_unit(
    table: DataTable, columns: list[Column], unit: float | None
) -> tuple[float | None, list[float]]:
    """The seconds in the line's unit of time, and the factor that brings each column to it."""
    stated = {c: c.seconds for c in columns if c.seconds and c.kind != "date"}
    dated = [column for column in columns if column.kind == "date"]
    bare = [column for column in columns if column not in stated and column not in dated]
    units = {*stated.values(), *([unit] if unit and bare else [])}
    if bare and not unit:
        if len(units) > 1:
            first, second, *_ = {seconds: c for c, seconds in stated.items()}.values()
            raise InputError(
                f"{table.name}: the columns {first.title} and {second.title} differ in their unit, "
                f"and {bare[0].title} has none. Set time_unit to that of its numbers"
            )
        if not units and not dated:
            return None, [1.0] * len(columns)
        units = units or {1.0}
        like = f"in the unit of {next(iter(stated)).title}" if stated else "as seconds"
        table.notes.append(f"read the numbers of {bare[0].title} {like} (set time_unit)")
    common = units.pop() if len(units) == 1 else 1.0
    if units:
        table.notes.append("converted all times to seconds, since their units differ")
    own = [1.0 if c in dated else stated.get(c) or unit or common for c in columns]
    return common, [seconds / common for seconds in own]


def _missing(table: DataTable, machines: list[Column], times: Floats) -> str:
    """The error for a replay, if times are missing. A column with no time at all is refused."""
    gaps = np.isnan(times)
    if not gaps.any():
        return ""
    empty = np.flatnonzero(gaps.all(axis=0))
    row, j = (0, int(empty[0])) if len(empty) else np.argwhere(gaps)[0].tolist()
    cell = machines[j].cell(row)
    error = f"{cell[:40]!r} is not a finite number" if cell else "the value is missing"
    if len(empty):
        raise InputError(f"{table.place(row, machines[j])}: {error}, as in all rows. Set columns")
    table.notes.append(f"{gaps.sum():,} of {gaps.size:,} times are missing")
    return (
        f"{table.place(row, machines[j])}: {error}. A replay needs every part's times. With gaps, "
        "or columns of different lengths, use --resample or `speedcs line fit`"
    )


def _arrivals(
    table: DataTable, columns: list[Column], numbers: Floats, scale: float, longest: float
) -> Floats:
    column = columns[0]
    if column.kind == "number":
        arrivals = table.numbers([column])[0] if np.isnan(numbers).any() else numbers
    else:
        arrivals = read_instants(table, columns, missing=False)
        if column.kind == "duration":  # past midnight
            arrivals = arrivals + DAY * np.cumsum(np.diff(arrivals, prepend=0) < -DAY / 2)
    raise_errors(
        [
            f"{table.place(row + 1, column)}: arrivals must be in order, but "
            f"{column.cell(row + 1)} follows {column.cell(row)}"
            for row in np.flatnonzero(np.diff(arrivals) < 0)[:10].tolist()
        ]
    )
    late = arrivals[0] > _LATE_START * (arrivals[-1] - arrivals[0] + longest / scale)
    if column.kind == "date" or (column.kind == "duration" and (late or arrivals[0] >= 3600)):
        table.notes.append(f"started the clock at the first arrival, {column.cell(0)}")
        arrivals = np.round(arrivals - arrivals[0], 6)
    elif late:
        table.notes.append(
            f"the first arrival is at {arrivals[0]:g}, but the clock starts at 0, so that wait "
            "counts against the throughput (set warmup)"
        )
    return arrivals * scale


def _note_rising_times(table: DataTable, machines: list[Column], times: Floats) -> None:
    """Arrivals under an unknown name look like a machine that gets slower with every part."""
    for column, values in zip(machines, times.T, strict=True):
        steps = np.diff(values)
        if (steps >= 0).all() and np.count_nonzero(steps) >= _MIN_RISES:
            table.notes.append(
                f"read {column.title} as a machine, but its times only rise (if they are arrivals, "
                f'set columns to {{ arrival = "{column.name or column.number}" }})'
            )
