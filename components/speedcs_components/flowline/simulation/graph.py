"""A line's precedence constraints, described once for all methods.

Each part has one event in each column: it leaves machine j at `y[i, j]`. A loop has one column
more, for the virtual machine that hands a pallet back. Every event obeys
`y[i, j] >= arrival[i] + t[i, j]`, which only matters at the head of a branch. Every other
constraint is an arc, repeated for each part i for which both events exist:

    y[i, target] >= y[i - lag, source] + (t[i, target] if work else 0) - slack

A transport time is a negative slack. With parallel machines the same arcs hold between the i-th
starts and departures: see `parallel`.

Equation numbers are those of the bounding paper (B) and of the closed-loop paper (C).
"""

import dataclasses
import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from speedcs import InputError
from speedcs_components.flowline.model.distributions import Floats
from speedcs_components.flowline.model.fields import LoopTimeBuffers
from speedcs_components.flowline.model.line import Blocking, Line

Ints = NDArray[np.int64]
Kind = Literal["sequence", "route", "buffer", "card", "pallet", "handover"]


class Arc(NamedTuple):
    """One family of constraints. Columns count from 0, and a negative lag looks ahead."""

    kind: Kind
    source: int
    target: int
    lag: int
    work: bool
    slack: float = 0.0


def buffer_arc(buffer: int, lag: int, blocking: Blocking, slack: float = 0.0) -> Arc:
    """Machine `buffer` waits for room: B5 and C7 for a capacity, B11 for a time buffer."""
    return Arc("buffer", buffer + 1, buffer, lag, blocking == "before-service", slack)


def pallet_arc(stages: int, pallets: int, slack: float = 0.0) -> Arc:
    """A part waits for a pallet: C27, or C14 with the time buffer s."""
    return Arc("pallet", stages, 0, pallets, True, slack)


def handover_arc(stages: int, pallets: int, slack: float = 0.0) -> Arc:
    """A pallet waits for the first machine: C28, or C15 with the time buffer b."""
    return Arc("handover", 0, stages, 1 - pallets, False, slack)


class Plan(NamedTuple):
    """A graph as the kernels take it, with its arcs sorted by target.

    Step s of a pass computes event (s - delay[c], c) for each column c in `order`. The arcs into
    column c are `first[c]` to `first[c + 1]`. In the flat array of events, an arc's source lies
    `back` places before its target. `position` is its place in `EventGraph.arcs`.
    """

    order: Ints
    delay: Ints
    first: Ints
    back: Ints
    work: Floats
    slack: Floats
    position: Ints


@dataclass(frozen=True)
class EventGraph:
    """The arcs between the events of `stages` machines, and of the virtual one if `closed`."""

    stages: int
    closed: bool
    arcs: tuple[Arc, ...]
    #: The machines at each station, or nothing if all stations have one.
    servers: tuple[int, ...] = ()
    #: Whether parts arrive over time, so that the first machine may have no use for a pallet.
    arrivals: bool = False

    @property
    def columns(self) -> int:
        """The number of events of a part."""
        return self.stages + self.closed

    @property
    def parallel(self) -> bool:
        """Whether parts can overtake each other, so that the graph is no longer an LP."""
        return bool(self.servers)

    @property
    def exit(self) -> int:
        """The column at which a part is finished.

        In a saturated loop that is when its pallet is handed back. With arrivals the pallet may
        wait long for its next part, and the finished one does not wait with it.
        """
        return self.stages - 1 if self.arrivals else self.columns - 1

    @cached_property
    def heads(self) -> tuple[int, ...]:
        """The machines at which a branch begins. Each takes a raw part at every arrival."""
        fed = {arc.target for arc in self.arcs if arc.kind == "route"}
        return tuple(j for j in range(self.stages) if j not in fed)

    def require_linear(self, method: str) -> None:
        """Refuse parallel machines, on behalf of a method that needs the LP."""
        if self.parallel:
            raise InputError(
                f"{method} cannot handle servers: parts overtake each other on parallel machines, "
                "so the line is no linear programme. Simulate it by the method graph or simpy"
            )

    def extended(self, arcs: Iterable[Arc]) -> "EventGraph":
        """This graph with more arcs after its own."""
        return dataclasses.replace(self, arcs=(*self.arcs, *arcs))

    def within(self, parts: int) -> "EventGraph":
        """This graph without the arcs that are too long for a run of so many parts."""
        arcs = tuple(arc for arc in self.arcs if abs(arc.lag) < parts)
        return self if arcs == self.arcs else dataclasses.replace(self, arcs=arcs)

    def constraints(self, parts: int) -> int:
        """The number of rows of the LP."""
        return parts * len(self.heads) + sum(max(0, parts - abs(arc.lag)) for arc in self.arcs)

    @property
    def acyclic(self) -> bool:
        """Whether one pass computes all events. Only a loop with both s and b has cycles."""
        return self._schedule is not None

    @cached_property
    def plan(self) -> Plan:
        """The graph as arrays."""
        order, delay = self._schedule or (list(range(self.columns)), [0] * self.columns)
        index = sorted(range(len(self.arcs)), key=lambda a: self.arcs[a].target)
        arcs = [self.arcs[a] for a in index]
        first = np.searchsorted([arc.target for arc in arcs], np.arange(self.columns + 1))
        back = [arc.lag * self.columns + arc.target - arc.source for arc in arcs]
        return Plan(
            np.array(order, dtype=np.int64),
            np.array(delay, dtype=np.int64),
            first.astype(np.int64),
            np.array(back, dtype=np.int64),
            np.array([arc.work for arc in arcs], dtype=np.float64),
            np.array([arc.slack for arc in arcs], dtype=np.float64),
            np.array(index, dtype=np.int64),
        )

    @cached_property
    def _schedule(self) -> tuple[list[int], list[int]] | None:
        """An order of the columns and a delay for each, in which no arc looks ahead."""
        # Columns are ranked by longest path, with a part worth more than all ranks together.
        width = self.columns
        place = [0] * width
        for _ in range(width + 1):
            before = place.copy()
            for arc in self.arcs:
                place[arc.target] = max(place[arc.target], place[arc.source] + 1 - arc.lag * width)
            if place == before:
                order = sorted(range(width), key=lambda column: place[column] % width)
                return order, [at // width for at in place]
        return None


def event_graph(line: Line) -> EventGraph:
    """The graph of a line. Buffers or pallets that the line leaves open give no arcs."""
    stages, columns = line.stages, line.stages + line.closed
    servers = line.server_counts if max(line.server_counts) > 1 else ()
    transport = line.transport or (0.0,) * stages
    onward = [fed or stages for fed in line.successors]
    lags = servers or (1,) * stages
    arcs = [Arc("sequence", j, j, lag, True) for j, lag in enumerate(lags)]  # B3, C5
    arcs += [Arc("sequence", j, j, 1, False) for j in range(stages, columns)]
    for j, fed in enumerate(onward):  # B4, C6
        arcs.append(Arc("route", j, fed, 0, fed < stages, 0.0 - transport[j]))
    for j, capacity in enumerate(line.buffers or ()):
        if capacity == math.inf:
            continue
        if onward[j] < stages:
            arcs.append(buffer_arc(j, int(capacity), line.blocking)._replace(source=onward[j]))
        elif capacity > 1 and not (servers or transport[j]):
            # The virtual machine is one of the last buffer's places (Property 1).
            arcs.append(buffer_arc(j, int(capacity) - 1, line.blocking))
        elif line.pallets:
            # That does not hold here, so the last machine waits for the first one itself.
            arcs.append(Arc("buffer", 0, j, int(capacity) - line.pallets, True))
    arcs += [Arc("card", last, first, cards, True) for first, last, cards in line.stretches]
    if line.pallets:
        handover = handover_arc(stages, line.pallets)._replace(lag=lags[0] - line.pallets)
        arcs += [pallet_arc(stages, line.pallets), handover]
    if isinstance(line.time_buffers, LoopTimeBuffers):
        arcs += [pallet_arc(stages, k, s) for k, s in enumerate(line.time_buffers.s, 1)]
        arcs += [handover_arc(stages, k, b) for k, b in enumerate(line.time_buffers.b, 1)]
    else:
        for j, slacks in enumerate(line.time_buffers or ()):
            arcs += [buffer_arc(j, k, line.blocking, s) for k, s in enumerate(slacks, 1)]
    finite = tuple(arc for arc in arcs if arc.slack < math.inf)
    return EventGraph(stages, line.closed, finite, servers, not line.saturated)
