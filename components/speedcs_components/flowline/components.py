"""Flow lines as components of a coupling.

A sampler sends batches of parts, and a line asks for `more` when it needs them. The coupling's
clock is the line's own, so a run ends at the makespan.
"""

import heapq
import math
from collections import deque
from collections.abc import Mapping
from itertools import count
from pathlib import Path
from typing import Any, Literal

import numpy as np
import simpy

from speedcs import INFINITY, Atomic
from speedcs.errors import InputError, suggest
from speedcs_components.flowline.batches import BatchReader, Ledger, batch_message
from speedcs_components.flowline.checks import number, whole
from speedcs_components.flowline.decomposition import BatchSolver
from speedcs_components.flowline.files import line_from_files
from speedcs_components.flowline.graph import event_graph
from speedcs_components.flowline.line import Blocking
from speedcs_components.flowline.methods import refuse_cycles, refuse_large_lp
from speedcs_components.flowline.paths import SamplePath
from speedcs_components.flowline.processes import (
    Part,
    Process,
    Shop,
    parts_of,
    refuse_time_buffers,
)
from speedcs_components.flowline.stream import longest_paths
from speedcs_components.simpy import SimPyModel

__all__ = ["Comparison", "MprLine", "Sampler", "Segment", "SimPyLine"]

Inputs = dict[str, list[Any]]
_LINE_OUTPUTS = ("more", "events", "result", "summary")


class Sampler(Atomic):
    """Sends a line's sample path in batches: one at time zero, and one for each request.

    `times` is the file of measured times that the line file names. The path follows the run's
    seed, unless `seed` is given: then it is that of `speedcs line simulate --seed`.
    """

    inputs = ("more",)
    outputs = ("batch",)

    def __init__(
        self,
        line: Path,
        times: Path | None = None,
        batch: int = 1000,
        parts: int | None = None,
        warmup: int | None = None,
        seed: int | None = None,
    ) -> None:
        changes = {"parts": parts, "warmup": warmup, "seed": seed}
        described = line_from_files(Path(line), None if times is None else Path(times))
        self._line = described.replace(**{k: v for k, v in changes.items() if v is not None})
        self._length, self._seeded = whole(batch, "batch", least=1), seed is not None

    def start(self) -> None:
        seed = self._line.seed if self._seeded else int(self.rng.integers(2**53))
        self._pieces = self._line.replace(seed=seed).pieces(self._length)
        self._sent = 0
        self._due: list[Any] = []
        self._draw()

    def time_advance(self) -> float:
        return 0.0 if self._due else INFINITY

    def output(self) -> Inputs:
        return {"batch": self._due}

    def internal(self) -> None:
        self._due = []

    def external(self, elapsed: float, inputs: Inputs) -> None:
        for _ in inputs["more"]:
            self._draw()

    def _draw(self) -> None:
        if (piece := next(self._pieces, None)) is not None:
            self._due.append(batch_message(self._line, self._sent, piece))
            self._sent += len(piece)


class MprLine(Atomic):
    """Solves the simulation LP batch after batch, and carries the linking state between them.

    `buffers`, `blocking` and `pallets` replace those of the sampler's line.
    """

    inputs = ("batch",)
    outputs = _LINE_OUTPUTS

    def __init__(
        self,
        method: Literal["decomposed", "graph"] = "decomposed",
        buffers: list[float] | None = None,
        blocking: Blocking | None = None,
        pallets: int | None = None,
    ) -> None:
        if method not in (known := ("decomposed", "graph")):
            raise InputError(f"method cannot be {method!r}. {suggest(str(method), known)}")
        self._method = method
        self._changes = {"buffers": buffers, "blocking": blocking, "pallets": pallets}

    def start(self) -> None:
        self._reader = BatchReader(**self._changes)
        self._agenda: list[tuple[float, int, dict[str, Any]]] = []
        self._tickets = count()

    def next_time(self) -> float:
        return self._agenda[0][0] if self._agenda else INFINITY

    def output(self) -> Inputs:
        return {port: [value] for port, value in self._agenda[0][2].items()}

    def internal(self) -> None:
        heapq.heappop(self._agenda)

    def external(self, elapsed: float, inputs: Inputs) -> None:
        for message in inputs["batch"]:
            piece = self._reader.read(message)
            if self._reader.parts == len(piece):
                self._open(piece)
            if self._method == "decomposed":
                advice = "Choose a shorter batch, or the method graph"
                refuse_large_lp(self._graph, len(piece), advice)
            window = self._ledger.add(piece)
            # In a loop, a batch shorter than the pallets may complete no part.
            last = window.y[window.end - 1] if window.begin < window.end else None
            if self._reader.parts < self._reader.line.parts:
                self._plan(self.now if last is None else last[0], {"more": self._reader.parts})
            if last is not None:
                self._left = max(self._left, last[-1])  # keeps the order, whatever the rounding
                self._plan(self._left, self._ledger.messages(window))

    def _open(self, piece: SamplePath) -> None:
        line = self._reader.line
        self._graph, self._left = event_graph(line).within(line.parts), 0.0
        refuse_cycles(self._graph)
        solver = BatchSolver() if self._method == "decomposed" else longest_paths
        self._ledger = Ledger(line, piece.arrivals is None, self._method, solver)

    def _plan(self, time: float, messages: dict[str, Any]) -> None:
        heapq.heappush(self._agenda, (max(self.now, float(time)), next(self._tickets), messages))


class SimPyLine(SimPyModel):
    """Runs the batches through SimPy processes, on the coupling's clock.

    `buffers`, `blocking` and `pallets` replace those of the sampler's line.
    """

    inputs: tuple[str, ...] = ("batch",)
    outputs: tuple[str, ...] = _LINE_OUTPUTS

    def __init__(
        self,
        buffers: list[float] | None = None,
        blocking: Blocking | None = None,
        pallets: int | None = None,
    ) -> None:
        self._changes = {"buffers": buffers, "blocking": blocking, "pallets": pallets}

    def process(self, env: simpy.Environment) -> Process:
        self._reader = BatchReader(**self._changes)
        self._waiting: deque[Part] = deque()
        self._unfinished: deque[SamplePath] = deque()
        self._finished: list[list[float]] = []
        self._measuring = True
        yield from self._take_batch()
        line = self._reader.line
        refuse_time_buffers(line)
        self._ledger = Ledger(line, self._unfinished[0].arrivals is None, "simpy")
        self._open(env)

    def _open(self, env: simpy.Environment) -> None:
        line = self._reader.line
        Shop(env, line, line.parts, self._supply, self._finish)

    def _take_batch(self) -> Process:
        piece = self._reader.read((yield self.receive("batch")))
        self._waiting.extend(parts_of(piece))
        if self._measuring:
            self._unfinished.append(piece)

    def _supply(self) -> Process:
        if not self._waiting:
            self.send("more", self._reader.parts)
            yield from self._take_batch()
        return self._waiting.popleft()

    def _finish(self, part: Part) -> None:
        self._finished.append(part.left)
        if len(self._finished) == len(self._unfinished[0]):
            window = self._ledger.add(self._unfinished.popleft(), np.array(self._finished, float))
            self._finished = []
            if window.begin < window.end:
                for port, value in self._ledger.messages(window).items():
                    self.send(port, value)


class Segment(SimPyLine):
    """The machines `first` to `last` of an open line, counted from 1, as SimPy processes.

    Every segment takes the batches. `part` goes to the next segment, and `room` tells the one
    before that a place is free, so a full buffer blocks across the link. The first segment asks
    for `more`, and the last one sends the results.
    """

    inputs = ("batch", "part", "room")
    outputs = (*_LINE_OUTPUTS, "part", "room")

    def __init__(self, first: int = 1, last: int | None = None) -> None:
        super().__init__()
        self._first = whole(first, "first", least=1)
        self._last = None if last is None else whole(last, "last", least=self._first)

    def _open(self, env: simpy.Environment) -> None:
        line = self._reader.line
        if line.closed:
            raise InputError("a closed loop cannot be split into segments. Use line-simpy")
        span = range(self._first - 1, self._last or line.stages)
        if not span or span.stop > line.stages:
            wanted = max(self._first, span.stop)
            raise InputError(f"the line has {line.stages} machines, so no machine {wanted}")
        self._measuring = span.stop == line.stages
        supply = self._receive_part if span.start else self._supply
        deliver = self._finish if self._measuring else self._pass_on
        shop = Shop(env, line, line.parts, supply, deliver, span, self._vacate)
        if span[-1] in shop.room:
            env.process(self._hear_of_room(shop.room[span[-1]]))

    def _receive_part(self) -> Process:
        left = yield self.receive("part")
        if len(left) != self._first - 1:
            raise InputError(f"a part comes from machine {len(left)}, but first is {self._first}")
        if not self._waiting:
            yield from self._take_batch()
        return self._waiting.popleft()._replace(left=left)

    def _pass_on(self, part: Part) -> None:
        self.send("part", part.left)

    def _vacate(self) -> None:
        if self._first > 1 and (self._reader.line.buffers or ())[self._first - 2] < math.inf:
            self.send("room", 1)

    def _hear_of_room(self, room: simpy.Container) -> Process:
        while True:
            room.put((yield self.receive("room")))


class Comparison(Atomic):
    """Compares two lines' `events`, one by one, and gives its verdict when both have ended.

    They agree if no two times differ by more than `tolerance` times the larger.
    """

    inputs = ("a", "b")
    outputs = ("verdict",)

    def __init__(self, tolerance: float = 1e-9) -> None:
        self._tolerance = number(tolerance, "tolerance")

    def start(self) -> None:
        self._unmatched: dict[str, deque[Any]] = {"a": deque(), "b": deque()}
        self._ended: set[str] = set()
        self._parts, self._events, self._largest = 0, 0, 0.0
        self._differing: int | None = None
        self._due = False

    def time_advance(self) -> float:
        return 0.0 if self._due else INFINITY

    def output(self) -> Mapping[str, list[Any]]:
        differing = self._differing or (self._parts + 1 if any(self._unmatched.values()) else None)
        verdict = {"agree": differing is None, "parts": self._parts, "events": self._events}
        more = {"largest_difference": self._largest, "first_differing_part": differing}
        return {"verdict": [verdict | more]}

    def internal(self) -> None:
        self._due = False

    def external(self, elapsed: float, inputs: Inputs) -> None:
        for port, messages in inputs.items():
            for message in messages:
                self._unmatched[port].append(np.asarray(message["leave"]))
                if message["final"]:
                    self._ended.add(port)
        sides = self._unmatched.values()
        while all(sides):
            rows = min(len(side[0]) for side in sides)
            self._compare(*(side[0][:rows] for side in sides))
            for side in sides:
                if len(rest := side.popleft()[rows:]):
                    side.appendleft(rest)
        self._due = len(self._ended) == 2

    def _compare(self, a: np.ndarray, b: np.ndarray) -> None:
        if a.shape != b.shape:
            raise InputError(f"a has {a.shape[1]} events for each part, but b has {b.shape[1]}")
        gaps = np.abs(a - b)
        wrong = np.flatnonzero((gaps > self._tolerance * np.maximum(a, b)).any(axis=1))
        if len(wrong) and self._differing is None:
            self._differing = self._parts + int(wrong[0]) + 1
        self._parts, self._events = self._parts + len(a), self._events + a.size
        self._largest = max(self._largest, float(gaps.max(initial=0)))
