"""The operations in an event log's rows."""

import re
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from speedcs import InputError
from speedcs.plugin import listed
from speedcs.plugin.tables import Column, DataTable
from speedcs_components.flowline.model.distributions import Floats
from speedcs_components.flowline.model.measured.checks import note_placeholders, refuse_negative
from speedcs_components.flowline.model.measured.clocks import across_midnight, read_intervals
from speedcs_components.flowline.model.measured.names import arrival_columns
from speedcs_components.flowline.model.measured.roles import (
    END,
    NUMERIC,
    START,
    TIMED,
    Codes,
    Roles,
)

_MAX_MACHINES, _MAX_VISITS = 500, 100_000_000


@dataclass
class Operations:
    """One entry for each time that a machine worked on a part."""

    machines: list[str]
    machine: Codes
    #: A part's name, or None if the log does not say which part it was.
    parts: Callable[[int], str] | None
    part: Codes
    duration: Floats
    #: The seconds in one unit of all times, if that is known.
    seconds: float | None = None
    start: Floats | None = None
    #: What orders a part's operations if there are no starts.
    step: Floats | None = None
    arrival: Floats | None = None
    #: The parts of which an operation lacks its time, which is not the same as skipping it.
    unknown: frozenset[int] = frozenset()
    #: The stations that stand for several named machines, and their numbers of machines.
    alternatives: dict[str, int] = field(default_factory=dict)

    def where(self, keep: NDArray[np.bool_] | Codes) -> "Operations":
        arrays: dict[str, Any] = {
            k: v[keep] for k, v in vars(self).items() if isinstance(v, np.ndarray)
        }
        return replace(self, **arrays)


def read_operations(table: DataTable, unit: float | None) -> Operations | None:
    """The operations, or None if the table is no log. `unit` is that of bare numbers."""
    log = _LogReader(table)
    if not log.choose_columns():
        return _from_column_pairs(table, unit)
    operations = log.operations(unit)
    used = ", ".join(f"{column.title} as {role}" for role, column in log.used.items())
    table.notes.append(f"read an event log with {used} (set columns)")
    # A duration beside a start and an end has its own note.
    redundant = log.named("duration", NUMERIC)[:1] if "end" in log.used else []
    _note_unused(table, [*log.used.values(), *redundant])
    return operations


def _note_unused(table: DataTable, used: list[Column]) -> None:
    """Name the unused columns that could matter, such as a setup time, a quantity or arrivals."""
    numeric = [c for c in table.columns if c.kind in NUMERIC and c.name and not c.is_label]
    clocks = [table.clock_of(c) for c in used if c.kind == "date"]
    relevant = dict.fromkeys(numeric + arrival_columns(table))
    unused = [column.title for column in relevant if column not in used + clocks]
    if unused := [title for title in unused if title not in table.message]:
        table.notes.append(f"did not use {listed(unused, 8)} (set columns)")


class _LogReader(Roles):
    """Turns the rows into operations, once the columns have been chosen."""

    def operations(self, unit: float | None) -> Operations:
        table, rows = self.table, len(self.table)
        machines, machine = [""], np.zeros(rows, np.intp)
        if "machine" in self.used:
            machines, machine = self.labels(self.used["machine"])
        found = Operations(machines, machine, None, np.arange(rows), np.zeros(rows))
        if column := self.used.get("part"):
            firsts, found.part = self.groups(column)
            found.parts = lambda part: column.cell(firsts[part])
        if len(machines) > _MAX_MACHINES or len(machines) * found.part.max() > _MAX_VISITS:
            raise InputError(
                f"{table.name} is too large for an event log, whose limits are {_MAX_MACHINES} "
                f"machines and {_MAX_VISITS:,} pairs of a part and a machine. If the machines "
                "are in another column, set columns"
            )
        starts, ends = self.named("start", TIMED), self.ends()
        stamps = self.named("timestamp", TIMED)
        if starts and ends:
            self._from_intervals(found, starts, ends, unit)
        elif (transitions := self.transitions()) and stamps + starts + ends:
            stamps = stamps or starts or ends
            self.used |= {"lifecycle": transitions[0], "timestamp": stamps[0]}
            (found.start,), found.seconds = _points(table, [stamps[:2]], unit)
            found = _paired(table, found, transitions[1])
        else:
            self._from_durations(
                found, starts, ends or [c for c in stamps if c.kind == "date"], unit
            )
        return _complete_rows(table, found)

    def _from_intervals(
        self, found: Operations, starts: list[Column], ends: list[Column], unit: float | None
    ) -> None:
        self.used |= {"start": starts[0], "end": ends[0]}
        for column in self.named("duration", NUMERIC)[:1]:
            self.table.notes.append(f"ignored {column.title} for the start and end (set columns)")
        arriving = arrival_columns(self.table)
        groups = [starts, ends, *([arriving] if arriving else [])]
        points, found.seconds = _points(self.table, groups, unit)
        found.start, found.duration = points[0], _elapsed(self.table, points[0], points[1], ends[0])
        if arriving:
            self.used["arrival"], found.arrival = arriving[0], points[2]

    def _from_durations(
        self, found: Operations, starts: list[Column], ends: list[Column], unit: float | None
    ) -> None:
        table = self.table
        clocks = [table.clock_of(c) for c in table.columns if c.kind == "date"]
        named = [c for c in self.named("duration", NUMERIC) if c not in clocks]
        if not (column := self.used.get("duration") or next(iter(named), None)):
            raise InputError(
                f"{table.name} looks like an event log, but says nothing of how long an operation "
                "takes. It needs a duration, a start and an end, or rows for both start and "
                'complete. Name other columns as in columns = { start = "Begun", end = "Left" }'
            )
        self.used["duration"] = column
        found.duration = table.numbers([column], missing=True)[0]
        refuse_negative(table, [column], [found.duration])
        note_placeholders(table, [column], [found.duration])
        found.seconds = column.seconds or unit
        if column.kind == "number" and not column.seconds and (units := self.row_units()):
            self.used["unit"], seconds_in = units
            common = np.unique(seconds_in[~np.isnan(seconds_in)])
            found.seconds = float(common[0]) if len(common) == 1 else 1.0
            if len(common) > 1:
                found.duration = found.duration * seconds_in
                table.notes.append("converted all times to seconds, since their units differ")
        stamps = [
            c for c in starts or ends if c.kind != "date" or ":" in c.cell(0) or table.clock_of(c)
        ]
        if stamps:
            self.used["start" if starts else "end"] = stamps[0]
            (at,), seconds = _points(table, [stamps], unit)
            if seconds and not found.seconds:
                found.seconds = seconds
                table.notes.append(f"read {column.title} as seconds (set time_unit)")
            at = at * (seconds or found.seconds or 1) / (found.seconds or 1)
            found.start = at if starts else at - found.duration
        elif steps := [
            c for c in self.named("step", ("number", "identifier")) if c.cell(0).isdecimal()
        ]:
            self.used["step"], found.step = steps[0], table.numbers(steps[:1], missing=True)[0]


def _points(
    table: DataTable, groups: list[list[Column]], unit: float | None
) -> tuple[list[Floats], float | None]:
    """Each group's points in time on one scale, and the seconds per unit if that is known."""
    points, in_seconds = read_intervals(table, groups)
    if groups[0][0].kind == "duration" and not any(c.kind == "date" for c in table.columns):
        points = across_midnight(points)
    return points, 1.0 if in_seconds else groups[0][0].seconds or unit


def _elapsed(table: DataTable, start: Floats, end: Floats, column: Column) -> Floats:
    durations = np.round(end - start, 9 if column.kind == "number" else 6)
    refuse_negative(table, [column], [durations], "the end must not be before the start")
    return durations


def _mark_unknown(found: Operations, lost: Codes, kept: Codes | None = None) -> Operations:
    """Add to `unknown` the parts that lose their only time at a machine with the rows `lost`."""
    kept = np.delete(np.arange(len(found.part)), lost) if kept is None else kept
    visit = found.part * len(found.machines) + found.machine
    lost = lost[
        np.isin(found.machine[lost], found.machine[kept]) & ~np.isin(visit[lost], visit[kept])
    ]
    return replace(found, unknown=found.unknown | frozenset(found.part[lost].tolist()))


def _complete_rows(table: DataTable, found: Operations) -> Operations:
    """Drop the rows that lack a part, a machine or a time, and duplicate rows."""
    whole = (found.part >= 0) & (found.machine >= 0) & ~np.isnan(found.duration)
    if found.start is not None:
        whole &= ~np.isnan(found.start)
    if not whole.any():
        raise InputError(f"{table.name}: no operation has all of a part, a machine and its times")
    if count := int((~whole).sum()):
        table.notes.append(
            f"ignored {count:,} of the operations, which lack a part, machine or time"
        )
        found = _mark_unknown(found, np.flatnonzero(~whole)).where(whole)
    visit = found.part * len(found.machines) + found.machine
    if found.start is not None and found.parts and np.bincount(visit).max() > 1:
        keys = (found.duration, found.start, visit)
        order = np.lexsort(keys)
        copies = np.logical_and.reduce([np.diff(key[order]) == 0 for key in keys])
        if copies.any():
            table.notes.append(f"ignored {copies.sum():,} of the rows, which are copies of others")
            found = found.where(np.sort(order[np.append(True, ~copies)]))
    return found


def _paired(table: DataTable, events: Operations, kinds: NDArray[np.int8]) -> Operations:
    """Join each start with its completion.

    If a visit has equally many of both, the k-th start gets the k-th completion. Otherwise a start
    gets the completion that directly follows it.
    """
    assert events.start is not None
    visit = (events.part if events.parts else 0) * len(events.machines) + events.machine
    rows = np.flatnonzero((kinds > 0) & ~np.isnan(events.start))
    rows = rows[np.lexsort((kinds[rows], events.start[rows], visit[rows]))]
    group = np.unique(visit[rows], return_inverse=True)[1]
    opens = kinds[rows] == 1
    even = (np.bincount(group, opens * 2.0 - 1) == 0)[group]
    first, last = rows[even & opens], rows[even & ~opens]
    wrong = np.isin(visit[rows], visit[first[events.start[last] < events.start[first]]])
    even &= ~wrong
    next_to = np.flatnonzero(~even[:-1] & opens[:-1] & ~opens[1:] & (np.diff(group) == 0))
    first = np.concatenate([rows[even & opens], rows[next_to]])
    last = np.concatenate([rows[even & ~opens], rows[next_to + 1]])
    if unpaired := len(rows) - 2 * len(first):
        table.notes.append(
            f"ignored {unpaired:,} of the starts and completions, which have no partner"
        )
    if others := len(kinds) - len(rows):
        table.notes.append(
            f"ignored {others:,} of the events, which are neither start nor completion"
        )
    found = _mark_unknown(events, np.setdiff1d(rows, np.concatenate([first, last])), first).where(
        first
    )
    found.duration = np.round(events.start[last] - events.start[first], 6)
    return found


def _from_column_pairs(table: DataTable, unit: float | None) -> Operations | None:
    """A row for each part, with columns such as "Saw start" and "Saw end" for each machine."""
    sides: list[dict[str, tuple[str, Column]]] = [{}, {}]
    for column in table.columns:
        for side, words in zip(sides, (START, END), strict=True):
            name = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", column.name.partition("(")[0].strip())
            pattern = rf"(.+?)[ _.-]+(?:{words})[ _]?(?:time|at)?|(?:{words})[ _](?:time[ _])?(.+)"
            match = re.fullmatch(pattern, name, re.IGNORECASE)
            if match and column.kind in TIMED:
                stem = match[1] or match[match.lastindex or 0]
                side.setdefault(stem.casefold(), (stem, column))
    pairs = [(*sides[0][key], sides[1][key][1]) for key in sides[0] if key in sides[1]]
    arriving = arrival_columns(table)
    if not pairs:
        return None
    dates = {table.clock_of(c): [c] for c in table.columns if c.kind == "date"}
    groups = [[*dates.get(column, []), column] for _, *both in pairs for column in both]
    points, seconds = _points(table, groups + [arriving] * bool(arriving), unit)
    if not all((~(points[2 * j + 1] < points[2 * j])).mean() > 0.9 for j in range(len(pairs))):
        return None  # machines that are called "Check in" and "Check out"
    durations = [
        _elapsed(table, points[2 * j], points[2 * j + 1], pair[2]) for j, pair in enumerate(pairs)
    ]
    rows, count = len(table), len(pairs)
    machine, part = np.repeat(np.arange(count), rows), np.tile(np.arange(rows), count)
    names, duration = [pair[0] for pair in pairs], np.concatenate(durations)
    found = Operations(names, machine, lambda r: f"row {table.lines[r]}", part, duration, seconds)
    found.start = np.concatenate(points[: 2 * count : 2])
    found.arrival = np.tile(points[-1], count) if arriving else None
    table.notes.append("read each machine's times from its start and end columns (set columns)")
    _note_unused(table, [column for group in [*groups, arriving] for column in group])
    return _complete_rows(table, found)
