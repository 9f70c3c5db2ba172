"""The coordinator, which keeps any number of kernels in one order of events."""

import math
from bisect import bisect_left
from collections import deque
from collections.abc import Iterable, Sequence
from operator import attrgetter
from typing import Protocol

from speedcs.devs.clock import NEVER, START, Tag, arrival, following, no_sooner, rounding
from speedcs.devs.exchange import (
    FULL_LOAD,
    OUTSIDE,
    Failure,
    Message,
    Report,
    Settings,
    Transition,
)
from speedcs.devs.gaps import Gaps
from speedcs.devs.kernel import Export
from speedcs.devs.network import Network

_in_order = attrgetter("time", "round", "source")
_tag = attrgetter("time", "round")


class Kernels(Protocol):
    """The kernels of a run, by number, wherever they are."""

    def submit(self, part: int, inputs: list[Message], bound: Tag, end: Tag) -> None:
        """Give an idle kernel a `Window`."""

    def collect(self, seconds: float) -> Iterable[tuple[int, Report]]:
        """The reports that have come in, after waiting about this long at most for the first."""


class Observer(Protocol):
    def observe(self, messages: list[Message], transitions: list[Transition], upto: Tag) -> None:
        """Everything before `upto` is final. Each event is passed once, in order."""


class Pacer(Protocol):
    def horizon(self, reached: Tag) -> tuple[float, float]:
        """The time that events may happen up to, and the seconds until `reached` may."""


class _Part:
    """What the coordinator knows of one kernel."""

    def __init__(self, number: int, reaction: float) -> None:
        self.number, self.reaction = number, reaction
        self.senders: list[tuple[_Part, float | None]] = []
        self.next, self.sent = START, True
        self.busy = self.over = False
        self.inputs: list[Message] = []
        #: The first round that it has yet to finish, those inputs included.
        self.first = START
        #: It sends nothing before this tag, unless further inputs make it.
        self.silent = following(START)
        #: A tag for each full load of its messages that is not yet final.
        self.loads: deque[Tag] = deque()
        self.load = 0


class Coordinator:
    """Grants each kernel the longest window that is safe, as soon as it has one.

    A kernel's bound is the earliest tag at which an input could reach it: the least, over the
    other kernels, of their earliest output plus the gap between the two. Its own outputs could
    also come back, and it shortens the window itself when it sends one. All kernels with work
    run at once, and nothing is ever undone.

    A kernel may run past the round in which another stops or fails. So observers see an event
    only when every kernel has passed it.
    """

    def __init__(
        self,
        network: Network,
        part: Sequence[int],
        settings: Settings,
        until: float | None,
        watch_all: bool,
    ) -> None:
        count = max(part, default=0) + 1
        lookaheads = [model.lookahead for model in network.models] if count > 1 else []
        self._gaps = gaps = Gaps(network.routes, part, count, lookaheads, settings.resolution)
        self._rounded = rounding(settings.resolution)
        self._parts = parts = [_Part(number, gaps.reaction[number]) for number in range(count)]
        for reader in parts:
            reader.senders = [(parts[n], gap) for n, gap in gaps.senders(reader.number)]
        self._watched = {r[1:3] for r in network.routes if watch_all or r[3] == OUTSIDE}
        #: For each kernel, the ports whose messages it must report.
        self.exports: list[list[Export]] = [[] for _ in parts]
        for source, port in sorted(self._watched | gaps.readers.keys()):
            self.exports[part[source]].append((source, port, gaps.echo(source, port, part[source])))
        self._until = until
        #: Nothing at or after this tag counts.
        self.end = NEVER if until is None else (math.nextafter(until, NEVER[0]), 0)
        self.stopped: Tag | None = None
        self.failure: Failure | None = None
        self.looping: set[tuple[float, int]] = set()
        self._latest = 0.0
        self._messages: list[Message] = []
        self._transitions: list[Transition] = []
        self._unseen = NEVER  # the earliest tag in those two lists

    def run(
        self, kernels: Kernels, observers: Sequence[Observer], pacer: Pacer | None = None
    ) -> float:
        """Run to the end, and return its time. Look at `failure` afterwards."""
        parts = self._parts
        while True:
            reached = min([part.first for part in parts])
            if reached >= self.end:
                break
            end, patience = self.end, 0.1
            if pacer:
                horizon, patience = pacer.horizon(reached)
                end = min(end, (horizon, 0))
            for part in parts:
                if part.first < end and not part.busy:
                    self._grant(kernels, part, reached, end)
            # After the grants, so that hosts compute while the observers write.
            self._publish(observers, reached)
            for number, report in kernels.collect(patience):
                self._accept(parts[number], report)
        if self.failure and self.stopped and self.stopped < self.failure.tag:
            self.failure = None
        self._publish(observers, self.failure.tag if self.failure else self.end)
        if self.stopped:
            return self.stopped[0]
        return self._latest if reached >= NEVER or self._until is None else self._until

    def _grant(self, kernels: Kernels, part: _Part, reached: Tag, end: Tag) -> None:
        loads = part.loads
        while loads and loads[0] < reached:
            loads.popleft()
        if len(loads) > 1:
            return  # it is far ahead, and its messages would pile up
        bound = NEVER
        for sender, gap in part.senders:
            tag = sender.silent
            if tag < bound:
                if gap is not None:
                    tag = no_sooner(tag, gap)
                if tag < bound:
                    bound = tag
        if part.first < bound or (part.next == bound and not part.sent):
            inputs, part.inputs, part.busy = part.inputs, [], True
            kernels.submit(part.number, inputs, bound, end)

    def _accept(self, part: _Part, report: Report) -> None:
        part.busy = False
        part.next = part.first = report.next
        part.sent = report.sent
        part.silent = following(report.next) if report.sent else report.next
        self._latest = max(self._latest, report.done[0])
        if report.failure or report.stopped:
            self._note_end(part, report)
        for message in part.inputs:  # those that came while it was busy
            self._expect(part, message, self._gaps.readers[message.source, message.port])
        for message in report.messages:
            key = message.source, message.port
            delays = self._gaps.readers.get(key, {})
            for number in delays:
                reader = self._parts[number]
                if not reader.over:
                    reader.inputs.append(message)
                    self._expect(reader, message, delays)
            if key in self._watched:
                self._messages.append(message)
                self._unseen = min(self._unseen, (message.time, message.round))
        if report.transitions:
            self._transitions += report.transitions
            self._unseen = min(self._unseen, report.transitions[0][:2])
        self.looping.update(report.looping)
        part.load += report.load + len(report.transitions)
        if part.load >= FULL_LOAD:
            part.loads.append(report.done)
            part.load = 0

    def _expect(self, reader: _Part, message: Message, delays: dict[int, float]) -> None:
        due = arrival((message.time, message.round), delays[reader.number], self._rounded)
        if due < reader.first:
            reader.first = due
        if due < reader.silent:
            reader.silent = min(reader.silent, no_sooner(due, reader.reaction))

    def _note_end(self, part: _Part, report: Report) -> None:
        """The others still run up to this round, since one of them may end the run sooner."""
        part.over, part.inputs = True, []
        part.first = part.next = part.silent = NEVER
        if report.failure:
            last = report.failure.tag
            self.failure = min(report.failure, self.failure or report.failure)
        else:
            last = report.done
            self.stopped = min(last, self.stopped or last)
        self.end = min(self.end, following(last))

    def _publish(self, observers: Sequence[Observer], upto: Tag) -> None:
        messages: list[Message] = []
        transitions: list[Transition] = []
        if self._unseen < upto:
            held, moves = self._messages, self._transitions
            held.sort(key=_in_order)
            moves.sort()
            cut = bisect_left(held, upto, key=_tag)
            messages, self._messages = held[:cut], held[cut:]
            cut = bisect_left(moves, upto)
            transitions, self._transitions = moves[:cut], moves[cut:]
            firsts = [*map(_tag, self._messages[:1]), *(m[:2] for m in self._transitions[:1])]
            self._unseen = min(firsts, default=NEVER)
        for observer in observers:
            observer.observe(messages, transitions, upto)
