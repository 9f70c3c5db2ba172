"""Values on their way: delayed, mapped, shared between receivers, or bound for other kernels."""

from collections.abc import Iterable
from heapq import heappop, heappush
from itertools import count
from typing import Any

from speedcs.devs.clock import NEVER, Rounding, Tag, arrival, no_sooner
from speedcs.devs.exchange import Export, Message, Route
from speedcs.devs.slot import RuleViolation, Slot, Wire
from speedcs.devs.values import SCALARS, Table, copy_value

#: The rank of the entry that wakes a dormant model, after its inputs of that round are dropped.
_WAKE = 2**62


class Sent:
    """A message that has not left this process."""

    __slots__ = ("port", "round", "source", "time", "values")

    def __init__(self, time: float, round: int, source: int, port: str, values: list[Any]) -> None:
        self.time, self.round, self.source, self.port = time, round, source, port
        self.values = values

    def take(self) -> list[Any]:
        return copy_bag(self.values)


def copy_bag(values: list[Any]) -> list[Any]:
    return [value if type(value) in SCALARS else copy_value(value) for value in values]


def apply_maps(maps: tuple[Any, ...], values: list[Any]) -> list[Any]:
    for convert in maps:
        values = [copy_value(convert(value)) for value in values]
    return values


def _size(value: Any) -> int:
    """Roughly the bytes that a value takes, so that a fast sender can be held back."""
    if type(value) is list:
        return sum(map(_size, value))
    if type(value) is dict:
        return sum(map(_size, value.values())) + 32 * len(value)
    if type(value) in SCALARS:
        return len(value) if type(value) is str else 32
    if hasattr(type(value), "ndim"):  # an array, a series or a frame
        return int(getattr(value, "nbytes", 0) or 8 * value.size)
    return 128 * len(value) if isinstance(value, Table) else 256


def checked_copy(port: str, values: list[Any]) -> list[Any]:
    try:
        return copy_bag(values)
    except (TypeError, ValueError) as error:
        raise RuleViolation(f"port {port!r}: {error}") from None


class Router:
    """Fills each inbox in the order of its routes' ranks.

    Models give their outputs in the order of their indices, which is that of the ranks. So values
    can go straight into an inbox, unless some of its inputs come from elsewhere or from earlier.
    """

    def __init__(self, rounded: Rounding) -> None:
        self._rounded = rounded
        #: A heap of arrival tag, rank, serial number, wire and values.
        self.held: list[tuple[Tag, int, int, Wire, list[Any]]] = []
        self._serial = count()
        #: The models that have an input in the present round, and are not due in it.
        self.receivers: list[Slot] = []
        #: The wires that start in other kernels, by sender and port.
        self.imports: dict[tuple[int, str], list[Wire]] = {}
        #: The dormant models whose checkpoint's round is the present one.
        self.woken: list[Slot] = []
        self.exported: list[Sent] = []
        self.load = 0
        #: The earliest tag at which an answer to the exported messages could arrive.
        self.echo = NEVER

    def wire(
        self, slots: dict[int, Slot], routes: Iterable[Route], exports: Iterable[Export]
    ) -> None:
        for rank, source, out, target, into, delay, maps in routes:
            sender, receiver = slots.get(source), slots.get(target)
            if sender is not None:
                wires = sender.wires.setdefault(out, [])
            elif receiver is not None:
                wires = self.imports.setdefault((source, out), [])
            if receiver is not None:
                wires.append((receiver, into, rank, delay, maps))
                if delay or maps or sender is None:
                    receiver.waits = True
        for slot in slots.values():
            if not slot.lookahead:
                for out, wires in slot.wires.items():
                    targets = [wire[:2] for wire in wires if not wire[0].waits]
                    if len(targets) == len(wires):
                        slot.direct[out] = targets
        for source, out, gap in exports:
            slot = slots[source]
            slot.direct.pop(out, None)
            slot.exports = slot.exports or {}
            slot.exports[out] = gap

    def rewire(self, slots: Iterable[Slot], dormant: dict[Slot, Tag]) -> None:
        """Until these tags, drop these models' inputs, and take their outputs as imports."""
        for slot, tag in dormant.items():
            heappush(self.held, (tag, _WAKE, next(self._serial), (slot, "", 0, 0.0, ()), []))
            slot.waits = True
            for port, wires in slot.wires.items():
                self.imports[slot.index, port] = wires
                for wire in wires:
                    wire[0].waits = True
        for slot in slots:
            for port, targets in list(slot.direct.items()):
                if any(target.waits for target, _ in targets):
                    del slot.direct[port]

    def begin_window(self, inputs: list[Message]) -> None:
        self.exported, self.load, self.echo = [], 0, NEVER
        for message in inputs:
            wires = self.imports[message.source, message.port]
            self.hold((message.time, message.round), wires, message.take())

    def send(self, tag: Tag, slot: Slot, port: str, values: Any) -> None:
        """Check a bag, and send copies of its values."""
        wires = slot.wires.get(port)
        if wires is None or type(values) is not list:
            values = slot.checked_bag(port, values)
        if wires is None or not values:
            return
        if tag[0] < slot.quiet:
            raise RuleViolation(
                f"it broke its lookahead of {slot.lookahead}: it sent on port {port!r}, "
                f"having promised to send nothing before time {slot.quiet}"
            )
        values = checked_copy(port, values)
        if slot.exports and port in slot.exports:
            self.exported.append(Sent(tag[0], tag[1], slot.index, port, values))
            lone_number = len(values) == 1 and type(values[0]) in (int, float)
            self.load += 1 if lone_number else 1 + _size(values) // 4096
            if (gap := slot.exports[port]) is not None:
                self.echo = min(self.echo, no_sooner(tag, gap))
            if not wires:
                return
            values = copy_bag(values)
        self.hold(tag, wires, values)

    def hold(self, sent: Tag, wires: list[Wire], values: list[Any]) -> None:
        """Keep values until they arrive. The last wire gets these, and the others get copies."""
        for wire in wires:
            own = values if wire is wires[-1] else copy_bag(values)
            if wire[0].waits:
                due = arrival(sent, wire[3], self._rounded)
                heappush(self.held, (due, wire[2], next(self._serial), wire, own))
            else:
                self._put(sent[0], wire[0], wire[1], own)

    def deliver(self, tag: Tag) -> list[tuple[Slot, Exception]]:
        """Fill the inboxes for this round, and return the receivers whose maps failed."""
        held, failed = self.held, []
        while held and held[0][0] == tag:
            _, rank, _, (target, port, _, _, maps), values = heappop(held)
            if target.dormant is not None:
                if rank == _WAKE:
                    self.woken.append(target)
                continue
            target.context.owner = target  # a map draws from its receiver's generators
            try:
                self._put(tag[0], target, port, apply_maps(maps, values) if maps else values)
            except Exception as error:
                error.add_note(f"in the map on the link to its port {port!r}")
                failed.append((target, error))
        return failed

    def _put(self, now: float, target: Slot, port: str, values: list[Any]) -> None:
        if target.inbox is None:
            target.inbox = {port: values}
            if target.next != now:
                self.receivers.append(target)
        else:
            target.inbox.setdefault(port, []).extend(values)
