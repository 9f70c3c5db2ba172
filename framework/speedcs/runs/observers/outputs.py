"""The observer that takes values to the output ports of the whole model."""

from collections.abc import Callable
from heapq import heappop, heappush
from itertools import count
from typing import Any

from speedcs.devs.clock import FINAL_ROUND, NEVER, START, Rounding, Tag, arrival
from speedcs.devs.exchange import OUTSIDE, Message, Route, Transition
from speedcs.devs.failures import explain
from speedcs.devs.network import Network
from speedcs.devs.router import apply_maps
from speedcs.devs.streams import Streams, portable_seed
from speedcs.errors import RunError

#: Called with the port, the time and the value.
Sink = Callable[[str, float, Any], None]


class Outputs:
    def __init__(self, network: Network, rounded: Rounding, sink: Sink, seed: int = 0) -> None:
        self._streams = Streams(portable_seed(seed, ".outputs"))  # no component has that name
        self._name, self._rounded, self._sink = network.name, rounded, sink
        self._routes: dict[tuple[int, str], list[Route]] = {}
        for route in network.routes:
            if route[3] == OUTSIDE:
                self._routes.setdefault(route[1:3], []).append(route)
        self._serial = count()
        #: A heap of the messages that are still on a delayed link.
        self.on_the_way: list[tuple[Tag, int, int, Route, Message]] = []
        self.latest = 0.0
        #: In a run that restarts from checkpoints, earlier values were already recorded.
        self.since = START

    def observe(self, messages: list[Message], transitions: list[Transition], upto: Tag) -> None:
        held = self.on_the_way
        for message in messages:
            for route in self._routes.get((message.source, message.port), ()):
                due = message.time, message.round
                if message.round != FINAL_ROUND:  # after `finish`, no time is left for a delay
                    due = arrival(due, route[5], self._rounded)
                if due >= self.since:
                    heappush(held, (due, route[0], next(self._serial), route, message))
        if messages and messages[0].round == FINAL_ROUND:
            held[:] = sorted(entry for entry in held if entry[0][1] == FINAL_ROUND)
            upto = NEVER
        while held and held[0][0] < upto:
            (self.latest, _), _, _, route, message = heappop(held)
            values = message.take()
            try:
                if route[6]:
                    with self._streams:
                        values = apply_maps(route[6], values)
            except Exception as error:
                link = f"from {self._name(route[1])}.{route[2]} to the output {route[4]!r}"
                text = f"the map on the link {link} failed at time {self.latest}: "
                raise RunError(text + "\n\n".join(explain(error))) from error
            for value in values:
                self._sink(route[4], self.latest, value)
