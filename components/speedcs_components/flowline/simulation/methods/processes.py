"""A line as SimPy processes. It knows nothing of the event graph, so each checks the other."""

import math
from collections import deque
from collections.abc import Callable, Generator, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import simpy

from speedcs import InputError
from speedcs_components.flowline.model.distributions import Floats
from speedcs_components.flowline.model.line import Line
from speedcs_components.flowline.model.sample_paths import SamplePath, trusted_path
from speedcs_components.flowline.simulation.stream import Order

Process = Generator[simpy.Event, Any, Any]


class Part(NamedTuple):
    """A row of the sample path, and the times at which it has left each machine so far.

    Where parts overtake, row k records each station's k-th departure in `left`, and its k-th job
    in `jobs`.
    """

    arrival: float
    times: list[float]
    left: dict[int, float]
    jobs: dict[int, "Job"]
    #: The piece of the path that it comes from, and its row there.
    piece: SamplePath
    row: int


@dataclass(slots=True)
class Job:
    """One start at a station: its number there, the part with its number, and the machine."""

    start: int
    part: Part
    number: int
    server: int
    time: float = 0.0
    repair: float = 0.0
    departure: int = 0


def parts_of(path: SamplePath) -> Iterator[Part]:
    """The rows of a path, each with an empty record."""
    rows = zip(path.releases.tolist(), path.times.tolist(), strict=True)
    for row, (arrival, times) in enumerate(rows):
        yield Part(arrival, times, {}, {}, path, row)


def record_of(parts: Sequence[Part], piece: SamplePath) -> tuple[SamplePath, Floats, Order | None]:
    """What `Stream.feed` takes, from the finished rows of a piece. Jobs need the whole run."""
    columns = range(len(parts[0].left))
    events = np.array([[part.left[j] for j in columns] for part in parts], dtype=np.float64)
    if not parts[0].jobs:
        return piece, events, None
    jobs = [[part.jobs[j] for j in columns] for part in parts]
    real = np.array(
        [[(job.time, job.repair) for job in row[: piece.times.shape[1]]] for row in jobs]
    )
    table = np.array([[(job.departure, job.number, job.server) for job in row] for row in jobs])
    behind, departures = np.empty(events.shape, np.int64), table[:, :, 0]
    behind[departures, columns] = departures - np.arange(len(parts))[:, None]
    repairs = None if piece.repairs is None else real[:, :, 1]
    path = trusted_path(real[:, :, 0], piece.arrivals, repairs)
    return path, events, Order(behind, table[:, :, 1:])


def refuse_time_buffers(line: Line) -> None:
    """Refuse time buffers, which SimPy processes cannot model."""
    if line.time_buffers is not None:
        raise InputError(
            "a time buffer lets a machine start some time before a later event, which no process "
            "can know of. So SimPy cannot run this line: use the method graph, lp or decomposed"
        )


class _Pool:
    """Places or cards that come back as parts leave a station, except for its first `skip`.

    In a loop, pallets without a next part are taken off, so the last departure frees all places.
    """

    def __init__(self, env: simpy.Environment, parts: int, size: float, skip: float = 0) -> None:
        size, skip = max(0, size), skip + max(0, -size)
        self._skip, self._parts = skip, parts
        self.tokens = simpy.Container(env, init=parts if skip >= parts else size)

    def release(self, departure: int) -> None:
        if departure == self._parts - 1:
            self.tokens.put(self._parts)
        elif departure >= self._skip:
            self.tokens.put(1)


class _Station:
    """The state of one station. A queue holds pairs of a row and the job that brings it."""

    def __init__(self, env: simpy.Environment, servers: int) -> None:
        self.servers, self.left = servers, 0
        self.idle = simpy.Store(env)
        self.idle.items.extend(range(servers))
        self.queues: list[simpy.Store] = []
        self.raw: deque[Part] = deque()
        self.rows: deque[Part] = deque()
        #: The pools that a start takes from, and those that a departure gives back to.
        self.needs: list[_Pool] = []
        self.frees: list[_Pool] = []
        self.cycles: deque[list[float]] = deque()
        self._wear: dict[int, list[float]] = {}

    def repair_time(self, server: int, work: float) -> float:
        """Age one machine by some work, and return the time that its repairs take."""
        life, repair = self._wear.get(server) or self.cycles.popleft()
        lost = 0.0
        while life < work:
            work, lost = work - life, lost + repair
            life, repair = self.cycles.popleft()
        self._wear[server] = [life - work, repair]
        return lost


class Shop:
    """The machines in `span` of a line, with the buffers between them.

    `supply` is a process that gives the next part. `deliver` takes a part that leaves the span,
    and `vacate` is called when a place before it is free. `room` holds the places after each
    machine.
    """

    def __init__(
        self,
        env: simpy.Environment,
        line: Line,
        supply: Callable[[], Process],
        deliver: Callable[[Part], None],
        span: range | None = None,
        vacate: Callable[[], None] = lambda: None,
    ) -> None:
        parts = line.parts
        self._env, self._line, self._parts = env, line, parts
        self._supply, self._deliver, self._vacate = supply, deliver, vacate
        self._span = span or range(line.stages)
        self._parallel, self._supplying = "servers" in line.features, simpy.Resource(env)
        self._stations = {j: _Station(env, min(line.server_counts[j], parts)) for j in self._span}
        self._outlets: dict[int, simpy.Store] = {}
        self.room: dict[int, simpy.Container] = {}
        for j, fed in enumerate(line.successors):
            if j in self._span:
                self._connect(j, fed)
        for first, last, cards in line.stretches:
            if first in self._span:
                self._stations[first].needs.append(pool := _Pool(env, parts, cards))
                self._stations[last].frees.append(pool)
        self._heads = [station for station in self._stations.values() if not station.queues]
        for j in self._span:
            env.process(self._dispatch(j))

    def _connect(self, j: int, fed: int) -> None:
        """Make the buffer after machine j."""
        env, line, parts = self._env, self._line, self._parts
        capacity, pallets = line.buffers[j] if line.buffers else math.inf, line.pallets or 0
        if fed in self._span:
            self._outlets[j] = simpy.Store(env)
        if fed and fed in self._span:
            self._stations[fed].queues.append(self._outlets[j])
        elif not fed:
            first = self._stations[0]
            first.needs.append(empty := _Pool(env, parts, pallets))
            first.frees.append(turns := _Pool(env, parts, line.server_counts[0] - pallets))
            env.process(self._unload(self._outlets[j], turns, empty))
        if capacity == math.inf:
            return
        if fed:
            places = _Pool(env, parts, capacity)
        elif self._parallel or (line.transport and line.transport[j]):
            places = _Pool(env, parts, capacity - pallets)  # the pallets start in this buffer
        else:  # they start in a row outside the loop, and take the first machine's place
            places = _Pool(env, parts, capacity - 1, pallets - 1)
        self.room[j] = places.tokens
        if fed in self._span:
            self._stations[fed].frees.append(places)

    def _dispatch(self, j: int) -> Process:
        """Start a station's jobs, first come, first served."""
        station, room = self._stations[j], self.room.get(j)
        for start in range(self._parts):
            server = (yield station.idle.get()) if station.servers > 1 else 0
            if station.queues:
                row, brought = yield station.queues[0].get()
                for queue in station.queues[1:]:
                    yield queue.get()
                job = Job(start, brought.part, brought.number, server)
            else:
                row = yield from self._raw_part(station)
                job = Job(start, row, start, server)
            for pool in station.needs:
                yield pool.tokens.get(1)
            if room is not None and self._line.blocking == "before-service":
                yield room.get(1)
            job.time = (row if row.piece.drawn else job.part).times[j]
            station.rows.append(row)
            if self._parallel:
                self._record_job(j, row, job)
            if station.servers > 1:
                self._env.process(self._serve(j, job))
            else:
                yield from self._serve(j, job)

    def _raw_part(self, station: _Station) -> Process:
        """Each part of the supply is a raw part for every branch."""
        if len(self._heads) == 1:
            part = yield from self._supply()
        else:
            with self._supplying.request() as turn:
                if not station.raw:
                    yield turn
                if not station.raw:
                    part = yield from self._supply()
                    for head in self._heads:
                        head.raw.append(part)
            part = station.raw.popleft()
        if part.arrival > self._env.now:
            yield self._env.timeout(part.arrival - self._env.now)
        return part

    def _record_job(self, j: int, row: Part, job: Job) -> None:
        """Record a job on a line with parallel machines, and add the repairs that depend on it."""
        station, cycles = self._stations[j], row.piece.cycles or {}
        row.jobs[j], timed = job, row if row.piece.drawn else job.part
        if j in cycles:
            if not row.row:
                station.cycles.extend(cycles[j].tolist())
            job.repair = station.repair_time(job.server, job.time)
            job.time += job.repair
        elif timed.piece.repairs is not None:
            job.repair = timed.piece.repairs[timed.row, j]

    def _serve(self, j: int, job: Job) -> Process:
        env, line, station = self._env, self._line, self._stations[j]
        yield env.timeout(job.time)
        if j in self.room and line.blocking == "after-service":
            yield self.room[j].get(1)
        row, job.departure = station.rows.popleft(), station.left
        row.left[j] = env.now
        station.left += 1
        for pool in station.frees:
            pool.release(job.departure)
        if j == self._span[0]:
            self._vacate()
        if station.servers > 1:
            station.idle.put(job.server)
        if line.transport and j < len(line.transport) and line.transport[j]:
            env.timeout(line.transport[j]).callbacks.append(lambda _: self._pass_on(j, row, job))
        else:
            self._pass_on(j, row, job)

    def _pass_on(self, j: int, row: Part, job: Job) -> None:
        if j in self._outlets:
            self._outlets[j].put((row, job))
        else:
            self._deliver(row)

    def _unload(self, returned: simpy.Store, turns: _Pool, empty: _Pool) -> Process:
        """Take a finished part off its pallet once the first station has a machine for it."""
        virtual = self._line.stages
        for number in range(self._parts):
            row, job = yield returned.get()
            yield turns.tokens.get(1)
            row.left[virtual] = self._env.now
            if self._parallel:
                row.jobs[virtual] = Job(number, job.part, job.number, 0, departure=number)
            empty.release(number)
            self._deliver(row)


def run_shop(
    line: Line, pieces: Iterator[SamplePath]
) -> Iterator[tuple[SamplePath, Floats, Order | None]]:
    """Give the record of each piece, as soon as its parts have left."""
    env = simpy.Environment()
    waiting: deque[Part] = deque()
    done: list[Part] = []

    def supply() -> Process:
        if not waiting:
            waiting.extend(parts_of(next(pieces)))
        yield from ()
        return waiting.popleft()

    Shop(env, line, supply, done.append)
    remaining = line.parts
    while remaining:
        while not done or len(done) < len(done[0].piece):
            env.step()
        piece = done[0].piece
        yield record_of(done[: len(piece)], piece)
        del done[: len(piece)]
        remaining -= len(piece)
