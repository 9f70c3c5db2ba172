"""Computes the events of a line with parallel machines.

Row k of a column holds the k-th departure from that station, whichever part it is. The arcs with
work bound the k-th start, and the others the k-th departure, which belongs to the job in progress
that finishes first. That minimum is the one thing that a longest path cannot express.
"""

from typing import NamedTuple

import numpy as np

from speedcs import InputError
from speedcs_components.flowline.model.compiler import compiled
from speedcs_components.flowline.model.distributions import Floats
from speedcs_components.flowline.model.sample_paths import SamplePath
from speedcs_components.flowline.simulation.graph import Arc, EventGraph, Ints
from speedcs_components.flowline.simulation.stream import Order, Stream, Window

_u = np.uint64


class _Stations(NamedTuple):
    """The arcs that bound starts in column c are `first[2c]` to `first[2c + 1]`.

    From there to `first[2c + 2]` they bound its departures. `feeder` is the column whose part
    goes on through this one, or -1, and `lead` is how many rows ahead the column is computed.
    """

    servers: Ints
    feeder: Ints
    lead: Ints
    first: Ints
    source: Ints
    lag: Ints
    slack: Floats


class _State(NamedTuple):
    """The starts and departures so far, and each station's jobs in progress.

    The jobs' finishing times and start numbers are in a ring, sorted from place `left` on. `wear`
    has the working time left and the coming repair time of each machine that ages apart.
    """

    started: Ints
    left: Ints
    finish: Floats
    job: Ints
    wear: Floats


class ParallelStream(Stream):
    """A stream whose windows reach back to the start of the oldest job in progress.

    With `identify`, they say which part and machine each start belongs to.
    """

    def __init__(self, graph: EventGraph, parts: int, identify: bool = False) -> None:
        super().__init__(graph, parts)
        columns, self._identify = graph.columns, identify
        servers = np.minimum([*graph.servers, 1][:columns], parts)
        feeder, lead = np.full(columns, -1), np.zeros(columns, np.int64)
        for arc in sorted(graph.arcs, key=lambda arc: -arc.source):
            if arc.kind == "route":
                feeder[arc.target] = arc.source
                lead[arc.source] = lead[arc.target] + servers[arc.target] - 1

        def group(arc: Arc) -> int:  # the virtual machine takes no time, so it leaves as it starts
            return 2 * arc.target + (not arc.work and arc.target < graph.stages)

        arcs = sorted(graph.arcs, key=group)
        first = np.searchsorted([group(arc) for arc in arcs], range(2 * columns + 1))
        source, lag = (np.array([getattr(a, k) for a in arcs], np.int64) for k in ("source", "lag"))
        slack = np.array([arc.slack for arc in arcs], np.float64)
        self._stations = _Stations(servers, feeder, lead, first, source, lag, slack)
        ring = columns, 1 << int(servers.max() - 1).bit_length()
        counts = np.zeros(columns, np.int64), np.zeros(columns, np.int64)
        self._state = _State(
            *counts, np.zeros(ring), np.zeros(ring, np.int64), np.zeros((*ring, 2))
        )
        self._cycles: dict[int, Floats] = {}
        self._measured = np.empty((0, 2, graph.stages))

    def _solve(self, window: Window, piece: SamplePath) -> Window:
        offset, rows, columns = window.offset, len(window.y), self.graph.columns
        kept, state = rows - len(piece), self._state
        if not piece.drawn:
            self._keep_measured(piece, offset + kept)
        tagged = self._identify or not piece.drawn or bool(piece.cycles)
        order = Order(
            np.empty((rows, columns), np.int64), np.empty((rows * tagged, columns, 2), np.int64)
        )
        for new, old in zip(order, self._last.order or (), strict=False):
            new[:kept] = old[len(old) - kept :]
        cycles, spans = self._pooled_cycles(piece)
        repairs = np.empty((0, 0)) if window.repairs is None else window.repairs
        arrays = window.times, repairs, window.releases, window.y, *order
        if not _compute_departures(
            self._stations, state, *arrays, self._measured, cycles, spans, offset, self.parts
        ):
            raise InputError("the sample path has too few cycles of failure and repair")
        self._cycles = {j: cycles[slice(*spans[j])] for j in self._cycles}
        settled = state.left - offset
        end = int(settled.min())
        oldest = recent = max(0, end - self.memory)
        for c in np.flatnonzero(self._stations.servers > 1):
            left = np.arange(recent, settled[c])
            busy = state.job[c, np.arange(state.left[c], state.started[c]) % state.job.shape[1]]
            starts = np.concatenate((left - order.behind[left, c], busy - offset))
            oldest = starts.min(initial=oldest)
        keep = max(0, int(oldest) - self.memory)
        return window._replace(end=end, keep=keep, settled=settled, order=order)

    def _keep_measured(self, piece: SamplePath, first: int) -> None:
        """A part takes its measured times along, however far it falls behind its row."""
        if not first:
            self._measured = np.zeros((self.parts, 2, self.graph.stages))
        self._measured[first : first + len(piece), 0] = piece.times
        if piece.repairs is not None:
            self._measured[first : first + len(piece), 1] = piece.repairs

    def _pooled_cycles(self, piece: SamplePath) -> tuple[Floats, Ints]:
        """All stations' unused cycles in one array, and where each one's begin and end, or -1."""
        pool, spans = np.empty((0, 2)), np.full((self.graph.columns, 2), -1)
        for j, new in (piece.cycles or {}).items():
            spans[j, 0] = len(pool)
            pool = np.concatenate((pool, self._cycles.setdefault(j, new[:0]), new))
            spans[j, 1] = len(pool)
        return pool, spans


@compiled
def _compute_departures(
    stations: _Stations,
    state: _State,
    times: Floats,
    repairs: Floats,
    releases: Floats,
    y: Floats,
    behind: Ints,
    tags: Ints,
    measured: Floats,
    cycles: Floats,
    spans: Ints,
    offset: int,
    parts: int,
) -> bool:
    """Compute departures until a start needs a row after the window. False if `cycles` run out.

    A station's next departure is known once all its machines have a job. If a start or the
    departure awaits another station, that one goes on a stack and is computed first. When the waits
    form a circle, every start that is still unknown follows some finish on the circle. So the
    earliest of those finishes cannot be overtaken, and its part leaves.
    """
    servers, feeder, lead, first, source, lag, slack = stations
    started, left, finish, job, wear = state
    columns, stages, mask = len(servers), times.shape[1], finish.shape[1] - 1
    stack, place = np.zeros(columns, np.int64), np.zeros(columns, np.int64)
    rooms, ready = np.zeros(columns), np.zeros(columns, np.bool_)
    goal = parts
    for root in range(columns):
        goal = min(goal, left[root])
    root = depth = -1
    while True:
        while depth < 0:
            if root < 0 or left[_u(root)] >= min(goal + lead[_u(root)], parts):
                root += 1
                if root == columns:
                    root, goal = 0, goal + 1
                    if goal > parts:
                        return True
            if left[_u(root)] < min(goal + lead[_u(root)], parts):
                stack[0], place[_u(root)], depth = root, 0, 0
        c, awaited = _u(stack[_u(depth)]), -1
        gone, k = left[c], started[c]
        while k < min(gone + servers[c], parts):
            row = _u(k - offset)
            if row >= _u(len(y)):
                started[c] = k
                return True
            start = releases[row]
            for arc in range(_u(first[c + c]), _u(first[c + c + _u(1)])):
                needed = min(k - lag[arc], parts - 1)
                if needed >= left[_u(source[arc])]:
                    awaited = source[arc]
                    break
                if needed >= 0:
                    start = max(start, y[_u(needed - offset), _u(source[arc])] - slack[arc])
            if awaited >= 0:
                break
            if len(tags):
                fed, part, server, freed = feeder[c], k, k, k - offset - servers[c]
                if fed >= 0:
                    part = tags[_u(k - offset - behind[row, _u(fed)]), _u(fed), 0]
                if k >= servers[c]:  # the machine that has been free for longest
                    server = tags[_u(freed - behind[_u(freed), c]), c, 1]
                tags[row, c, 0], tags[row, c, 1] = part, server
                if len(measured) and c < _u(stages):
                    times[row, c] = measured[part, 0, c]
                    if len(repairs):
                        repairs[row, c] = measured[part, 1, c]
                elif spans[c, 0] >= 0:
                    work, lost, new = times[row, c], 0.0, k < servers[c]
                    life, repair = wear[c, _u(server), 0], wear[c, _u(server), 1]
                    while new or life < work:
                        if spans[c, 0] == spans[c, 1]:
                            return False
                        work, lost, new = work - life, lost + repair, False
                        life, repair = cycles[spans[c, 0], 0], cycles[spans[c, 0], 1]
                        spans[c, 0] += 1
                    wear[c, _u(server), 0], wear[c, _u(server), 1] = life - work, repair
                    times[row, c], repairs[row, c] = times[row, c] + lost, lost
            done, at = start + times[row, c] if c < _u(stages) else start, k
            while at > gone and finish[c, _u((at - 1) & mask)] > done:
                finish[c, _u(at & mask)] = finish[c, _u((at - 1) & mask)]
                job[c, _u(at & mask)] = job[c, _u((at - 1) & mask)]
                at -= 1
            finish[c, _u(at & mask)], job[c, _u(at & mask)] = done, k
            k += 1
        started[c], room, can_leave = k, -np.inf, k > gone
        for arc in range(_u(first[c + c + _u(1)]), _u(first[c + c + _u(2)])):
            needed = min(gone - lag[arc], parts - 1)
            if needed >= left[_u(source[arc])]:
                awaited, can_leave = source[arc], False
                break
            if needed >= 0:
                room = max(room, y[_u(needed - offset), _u(source[arc])] - slack[arc])
        if awaited >= 0:
            rooms[c], ready[c], circle = room, can_leave, place[_u(awaited)]
            if circle > depth or stack[_u(circle)] != awaited:
                depth += 1
                stack[_u(depth)], place[_u(awaited)] = awaited, depth
                continue
            top, depth, earliest = depth, -1, np.inf
            for at in range(circle, top + 1):
                member = _u(stack[_u(at)])
                done = finish[member, _u(left[member] & mask)]
                if ready[member] and (depth < 0 or done < earliest):
                    depth, earliest = at, done
            assert depth >= 0, "a line that would deadlock is refused when it is made"
            c = _u(stack[_u(depth)])
            gone, room = left[c], rooms[c]
        y[_u(gone - offset), c] = max(finish[c, _u(gone & mask)], room)
        behind[_u(gone - offset), c] = gone - job[c, _u(gone & mask)]
        left[c] = gone + 1
        depth -= 1


def stream_for(graph: EventGraph, parts: int, identify: bool = False) -> Stream:
    """The stream that computes a graph's events in compiled code."""
    return ParallelStream(graph, parts, identify) if graph.parallel else Stream(graph, parts)
