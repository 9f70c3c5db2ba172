"""A line, or a part of one, as SimPy processes in a coupling."""

import math
from collections import deque

import numpy as np
import simpy

from speedcs import InputError
from speedcs_components.flowline.components.batches import LINE_OUTPUTS, BatchReader, BatchResults
from speedcs_components.flowline.model.checks import whole
from speedcs_components.flowline.model.line import Blocking, Line
from speedcs_components.flowline.model.sample_paths import SamplePath, trusted_path
from speedcs_components.flowline.simulation.methods.processes import (
    Part,
    Process,
    Shop,
    parts_of,
    record_of,
    refuse_time_buffers,
)
from speedcs_components.simpy import SimPyModel


class SimPyLine(SimPyModel):
    """Runs the batches through SimPy processes, on the coupling's clock.

    A line with parallel machines sends all its events at the end.

    Args:
        buffers: Replaces the key of the sampler's line, as do `blocking` and `pallets`.
        blocking: The blocking rule.
        pallets: The number of pallets.
    """

    inputs: tuple[str, ...] = ("batch",)
    must_be_linked: tuple[str, ...] = ("batch",)
    outputs: tuple[str, ...] = LINE_OUTPUTS
    _name = "line-simpy"
    _asking = False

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
        self._finished: list[Part] = []
        self._asking = False
        yield from self._take_batch()
        line = self._reader.line
        refuse_time_buffers(line)
        self._results = BatchResults(line, "simpy")
        self._overtaking = "servers" in line.features
        self._open(env)

    def close(self) -> None:
        if self._asking:
            self._reader.report_missing(self._name)

    def _open(self, env: simpy.Environment) -> None:
        Shop(env, self._reader.line, self._supply, self._finish)

    def _take_batch(self) -> Process:
        piece = self._reader.read((yield self.receive("batch")))
        self._waiting.extend(parts_of(piece))

    def _supply(self) -> Process:
        if not self._waiting:
            self.send("more", self._reader.parts)
            self._asking, asked = True, self.env.now
            yield from self._take_batch()
            self._asking, needed = False, max(asked, self._waiting[0].arrival)
            if self.env.now > needed * (1 + 1e-6):
                raise InputError(
                    f"{self._name} needed a batch at time {needed:g} and got it at "
                    f"{self.env.now:g}, which would slow the line. Link its more to the sampler, "
                    "with no delay"
                )
        return self._waiting.popleft()

    def _finish(self, part: Part) -> None:
        finished, piece = self._finished, part.piece
        finished.append(part)
        if len(finished) < (self._reader.line.parts if self._overtaking else len(piece)):
            return
        if self._overtaking:
            piece = _whole_path([part.piece for part in finished if not part.row])
        window, self._finished = self._results.add(*record_of(finished, piece)), []
        if window.begin < window.end:
            for port, value in self._results.messages(window).items():
                self.send(port, value)


def _whole_path(pieces: list[SamplePath]) -> SamplePath:
    times, arrivals, repairs = (
        None if getattr(pieces[0], key) is None else np.concatenate([vars(p)[key] for p in pieces])
        for key in ("times", "arrivals", "repairs")
    )
    assert times is not None
    return trusted_path(times, arrivals, repairs)


class Segment(SimPyLine):
    """The machines `first` to `last` of an open line, counted from 1, as SimPy processes.

    Every segment takes the batches. `part` goes to the next segment, and `room` tells the one
    before that a place is free, so a full buffer blocks across the link. The first segment asks
    for `more`, and the last one sends the results.

    Args:
        first: The segment's first machine.
        last: Its last machine. The default is the line's last.

    Raises:
        InputError: If the numbers are not whole, or not in order.
    """

    inputs = ("batch", "part", "room")
    outputs = (*LINE_OUTPUTS, "part", "room")
    _name = "line-segment"
    _room_is_overdue = False

    def __init__(self, first: int = 1, last: int | None = None) -> None:
        super().__init__()
        self._first = whole(first, "first", least=1)
        self._last = None if last is None else whole(last, "last", least=self._first)
        self.must_be_linked = ("batch", "part") if self._first > 1 else ("batch",)

    def close(self) -> None:
        super().close()
        if self._room_is_overdue:
            raise InputError(
                f"line-segment was blocked after machine {self._last} when the run ended, and no "
                "room had ever come back. Link its part to the next segment, and that one's room "
                "back to it"
            )

    def _open(self, env: simpy.Environment) -> None:
        line = self._reader.line
        span = range(self._first - 1, self._last or line.stages)
        if not span or span.stop > line.stages:
            wanted = max(self._first, span.stop)
            raise InputError(f"the line has {line.stages} machines, so no machine {wanted}")
        _refuse_unsplittable(line, span)
        supply = self._receive_part if span.start else self._supply
        deliver = self._finish if span.stop == line.stages else self._pass_on
        shop = Shop(env, line, supply, deliver, span, self._vacate)
        self._passed, self._has_room, self._room_is_overdue = 0, False, False
        if span[-1] in shop.room:
            env.process(self._receive_room(shop.room[span[-1]]))

    def _receive_part(self) -> Process:
        left = yield self.receive("part")
        if len(left) != self._first - 1:
            raise InputError(f"a part comes from machine {len(left)}, but first is {self._first}")
        if not self._waiting:
            yield from self._take_batch()
        return self._waiting.popleft()._replace(left=dict(enumerate(left)))

    def _pass_on(self, part: Part) -> None:
        self.send("part", list(part.left.values()))
        self._passed += 1
        line, fed = self._reader.line, len(part.left)
        if self._passed == 1 and line.buffers and line.buffers[fed - 1] < line.parts:
            self.env.process(self._expect_room(part.times[fed]))

    def _expect_room(self, time: float) -> Process:
        """Nothing is ahead of the first part, so it leaves the next machine after its own time."""
        yield self.env.timeout(time)
        self._room_is_overdue = not self._has_room

    def _vacate(self) -> None:
        if self._first > 1 and (self._reader.line.buffers or ())[self._first - 2] < math.inf:
            self.send("room", 1)

    def _receive_room(self, room: simpy.Container) -> Process:
        while True:
            room.put((yield self.receive("room")))
            self._has_room, self._room_is_overdue = True, False


def _refuse_unsplittable(line: Line, span: range) -> None:
    """Only parts in order and free places cross the links between segments."""
    if line.closed:
        raise InputError("a closed loop cannot be split into segments. Use line-simpy")
    if keys := [key for key in line.features if key in ("servers", "feeds")]:
        raise InputError(
            f"a line with {' and '.join(keys)} cannot be split into segments. Use line-simpy"
        )
    for first, last, _ in line.stretches:
        if first < span.start <= last or first < span.stop <= last:
            raise InputError(
                f"wip_limits: the cards from {line.names[first]} to {line.names[last]} cannot "
                "cross from one segment to another. Split the line elsewhere, or use line-simpy"
            )
