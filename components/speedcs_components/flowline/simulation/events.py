"""Each part's times on each machine, as arrays and as CSV."""

import csv
import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from speedcs import InputError
from speedcs.plugin.files import warn_once
from speedcs_components.flowline.model.distributions import Floats
from speedcs_components.flowline.model.line import Line
from speedcs_components.flowline.simulation.graph import EventGraph, Ints
from speedcs_components.flowline.simulation.stream import SUPPLY, Window, latest, starts


@dataclass(frozen=True, eq=False)
class Events:
    """The events of consecutive parts, of which `first` came before. A column is a machine.

    A machine is starved from `free` to `ready`, blocked from there to `start`, at work or down
    until `finish`, and blocked again until `leave`. A row stays with its part when that overtakes
    others. An assembled part keeps the number of the part from its station's first feeder.
    """

    first: int
    #: Zeros in a saturated line.
    arrival: Floats
    free: Floats
    ready: Floats
    start: Floats
    finish: Floats
    leave: Floats
    #: When each part leaves the line. In a saturated loop, that is when its pallet is unloaded.
    exit: Floats
    #: How much of the time from `start` to `finish` is repair.
    repair: Floats
    #: Which of a station's machines took the part, from 0. None if all stations have one.
    server: Ints | None = None

    def __len__(self) -> int:
        return len(self.exit)


class EventCollector:
    """Turns windows into the events of parts. One that was overtaken holds back those after it."""

    def __init__(self, line: Line, graph: EventGraph) -> None:
        self._line, self._graph, self._first = line, graph, 0
        self._held: dict[str, Any] = {}

    def add(self, window: Window, first: int = 0) -> Events | None:
        """The parts that a window completes. They may be left out if all come before `first`."""
        if window.begin == window.end or not (window.order or window.offset + window.end > first):
            return None
        fields, begin = self._by_departure(window), window.offset + window.begin
        if window.order:
            begin, fields = self._first, self._by_part(fields)
        stages, last = self._line.stages, self._graph.exit
        arrival, exits = fields.pop("arrival")[:, 0], fields["leave"][:, last]
        arrays = {name: values[:, :stages] for name, values in fields.items()}
        return Events(begin, arrival, exit=exits, **arrays) if len(exits) else None

    def _by_departure(self, window: Window) -> dict[str, Any]:
        graph, y, order = self._graph, window.y, window.order
        rows, columns = np.arange(window.begin, window.end)[:, None], np.arange(graph.columns)
        jobs = rows - (order.behind[window.begin : window.end] if order else 0 * columns)
        real = jobs[:, : graph.stages], columns[: graph.stages]
        leave, times = y[window.begin : window.end], window.times[real]
        before = real[0] - self._line.server_counts
        free = np.where(before >= 0, y[before.clip(0), real[1]], 0.0)
        supply = np.array([latest(graph, window, j, SUPPLY) for j in range(graph.stages)])
        ready = np.maximum(free, supply.T[real])
        start = np.array([starts(graph, window, j) for j in range(graph.stages)]).T[real]
        finish = leave[:, : graph.stages]
        start = np.maximum(ready, np.minimum(start, finish))  # an LP's events are rounded
        if self._line.blocking == "after-service":
            finish = np.minimum(start + times, finish)
        repair = np.zeros_like(times) if window.repairs is None else window.repairs[real]
        fields = {"free": free, "ready": ready, "start": start, "finish": finish, "leave": leave}
        fields |= {"repair": repair, "arrival": window.releases[jobs[:, :1]]}
        if order:
            fields["part"], fields["server"] = np.moveaxis(order.tags[jobs, columns], 2, 0)
        return fields

    def _by_part(self, fields: dict[str, Any]) -> dict[str, Any]:
        """File each departure under its part, and take out the parts that have all of theirs."""
        parts = fields.pop("part") - self._first
        fields["seen"] = np.ones(parts.shape, bool)
        count = max(int(parts.max()) + 1, len(self._held.get("seen", ())))
        for name, values in fields.items():
            table, held = np.zeros((count, values.shape[1]), values.dtype), self._held.get(name)
            if held is not None:
                table[: len(held)] = held
            table[parts[:, : values.shape[1]], np.arange(values.shape[1])] = values
            fields[name] = table
        done = int(np.append(fields["seen"].all(axis=1), False).argmin())
        self._held = {name: table[done:] for name, table in fields.items()}
        self._first += done
        return {name: table[:done] for name, table in fields.items() if name != "seen"}


def joined(pieces: Sequence[Events], first: int, last: int) -> Events:
    """The parts from `first` to `last`, out of consecutive pieces that hold them."""
    rows = slice(first - pieces[0].first, last - pieces[0].first)
    names = [name for name, value in vars(pieces[0]).items() if isinstance(value, np.ndarray)]
    arrays = {name: np.concatenate([getattr(p, name) for p in pieces])[rows] for name in names}
    return Events(first, **arrays)


@contextmanager
def atomic_write(file: Path, line: Line) -> Iterator[Path]:
    """Yield a temporary file, which replaces `file` only if the writing succeeds."""
    source = line.times.file if line.times else None
    if source and os.path.exists(file) and os.path.exists(source) and file.samefile(source):
        raise InputError(f"{file} holds the line's measured times. Choose another name")
    if os.path.isdir(file):
        raise InputError(f"{file} is a folder. Give the name of a file")
    device = os.path.exists(file) and not os.path.isfile(file)
    target = Path(os.path.realpath(file))
    draft = file if device else target.with_name(f".{os.getpid()}.{file.name}")
    try:
        if not device:
            draft.touch()
        yield draft
        if not device:
            draft.replace(target)
    except OSError as error:
        raise InputError(f"{file}: cannot be written: {error.strerror}") from None
    finally:
        if not device and os.path.exists(draft):
            draft.unlink()


@contextmanager
def event_writer(file: Path, line: Line) -> Iterator[Callable[[Events], None]]:
    """Yield a function that adds a row for each part to a CSV file."""
    if file.suffix.casefold() in (".xlsx", ".xls", ".ods"):
        warn_once(f"{file} will hold CSV, not a workbook. For a spreadsheet, end its name in .csv.")
    with atomic_write(file, line) as draft, draft.open("w", newline="", encoding="utf-8") as text:
        writer = csv.writer(text)
        # A word before each name also stops a spreadsheet from running the name as a formula.
        stops = [f"{event} {name}" for name in line.names for event in ("start", "finish", "leave")]
        parallel = [j for j, count in enumerate(line.server_counts) if count > 1]
        servers = [f"server {line.names[j]}" for j in parallel]
        writer.writerow(["part", "arrival", *stops, "exit", *servers])

        def write(events: Events) -> None:
            stops = np.stack((events.start, events.finish, events.leave), axis=2)
            table = np.column_stack((events.arrival, stops.reshape(len(events), -1), events.exit))
            rows = [[n, *row] for n, row in enumerate(table.tolist(), events.first + 1)]
            if events.server is not None:
                numbers = (events.server[:, parallel] + 1).tolist()
                rows = [row + more for row, more in zip(rows, numbers, strict=True)]
            writer.writerows(rows)

        yield write
