"""One run under observation, and how two of them differ."""

from collections.abc import Callable, Mapping
from itertools import zip_longest
from time import monotonic
from typing import Any, NamedTuple

from msgspec.structs import replace

from speedcs.coupling.format.spec import Coupling
from speedcs.data.xml import to_xml
from speedcs.devs.clock import FINAL_ROUND, NEVER, Tag, following
from speedcs.devs.coordinator import Observer
from speedcs.devs.exchange import Message, Transition
from speedcs.devs.model import Atomic, Coupled
from speedcs.errors import ComponentError, RunError
from speedcs.formatting import excerpt
from speedcs.net.client.proxies import ProxyModel
from speedcs.net.protocol.packing import Packed, whole_xml
from speedcs.runs.execution import Execution
from speedcs.runs.observers.outputs import Outputs
from speedcs.runs.options import Options
from speedcs.runs.result import Event
from speedcs.testing import state
from speedcs.testing.samples import Script

#: Without `until`, a model that would go on is stopped after this many events, or these seconds.
_ENOUGH_EVENTS, _ENOUGH_SECONDS = 5000, 10.0
#: The calls of each model's `output` around which its attributes are compared.
_SNAPSHOTS = 200


class LogEntry(NamedTuple):
    time: float
    round: int
    #: "" for a message, which comes before the round's transitions.
    transition: str
    component: str
    port: str = ""
    #: Each value as XML, which tells 1 from 1.0 and finds NaN equal to itself.
    values: tuple[str, ...] = ()


class _Enough(Exception):
    """The trial has seen all that it needs."""


class Trial(Execution):
    """Logs what the models do. With `twice`, it calls `output` twice for each event."""

    def __init__(self, settings: Mapping[str, Any], options: Options, twice: bool = False) -> None:
        super().__init__(settings, options)
        self._settings = replace(self._settings, trace=True)
        self._twice, self._logs_finish = twice, True
        self._cut_from, self._max_entries = NEVER[0], NEVER[0]
        self._deadline: float | None = None
        #: Called with this trial after `start`, to save or load states.
        self.prepare: Callable[[Trial], None] = lambda trial: None
        self.messages: list[Message] = []
        self.log: list[LogEntry] = []
        self.outputs: dict[str, list[Event]] = {}
        self.error: RunError | None = None
        #: The last time in the log, if the trial was stopped.
        self.cut: float | None = None
        self.output_calls = 0
        #: The first change that an `output` made to its model's attributes.
        self.side_effect = ""

    def explore(self, model: Coupled | Coupling, cut_from: float | None) -> "Trial":
        """Run to the end. From the time `cut_from` on, stop when there is enough to judge."""
        self._cut_from = NEVER[0] if cut_from is None else cut_from
        return self._run_logged(model)

    def difference(
        self, model: Coupled | Coupling, first: "Trial", log: list[LogEntry] | None = None
    ) -> str:
        """Run, and describe the first departure from another trial, or from a part of its log."""
        log = first.log if log is None else log
        self._max_entries = len(log)
        self._logs_finish = first.cut is None  # a trial that was stopped never got to `finish`
        self._run_logged(model)
        for old, new in zip_longest(log, self.log):
            if old != new and not (new is None and self.error):
                return f"first {_describe(old, new)}, and then {_describe(new, old)}"
        return f"it failed this time: {self.error}" if self.error else ""

    def _run_logged(self, model: Coupled | Coupling) -> "Trial":
        with self:
            try:
                self.build(model)
            except ComponentError as error:
                self.error = error
                return self
            for index, one in enumerate(self.network.models):
                # Those on a host's kernel are out of reach.
                if type(one) not in (ProxyModel, Script):
                    self._watch_output(one, self.network.name(index))
            try:
                self.start()
                self.prepare(self)
                self.advance()
                self.finish()
            except _Enough:
                pass
            except RunError as error:
                self.error = error
        return self

    def save(self, models: set[int], tag: Tag) -> list[Message]:
        """Run through a round, and return these models' states, or none if the run ends there."""
        if self.advance(following(tag)):
            return []
        placement, states = self._placement, []
        for part in sorted({placement.part[index] for index in models}):
            own = [index for index in sorted(models) if placement.part[index] == part]
            states += self._checked(placement.save(part, own)).messages
        # As a record would give them back.
        return [Packed((*tag, one.source, "", whole_xml(one), 0), (), None) for one in states]

    def _watch_output(self, model: Atomic, name: str) -> None:
        output = model.output
        snapshots = 0 if self._twice or isinstance(model, ProxyModel) else _SNAPSHOTS

        def watched() -> Any:
            nonlocal snapshots
            self.output_calls += 1
            if self._twice:
                output()
            if not snapshots or self.side_effect:
                return output()
            snapshots -= 1
            _ = model.rng  # so that a first draw shows as a change
            before, sent = state.snapshot(model), output()
            if names := ", ".join(f"self.{name}" for name in state.changed(model, before)):
                self.side_effect = f"at time {model.now:g}, output() of {name!r} changed {names}"
            return sent

        vars(model)["output"] = watched

    def _observers(self, *args: Any, **named: Any) -> list[Observer]:
        # A trial that is stopped has no result to take the outputs from.
        self.outputs = {port: [] for port in self.network.outputs}
        outputs = Outputs(self.network, None, self._keep)
        return [*super()._observers(*args, **named), outputs, self]

    def _keep(self, port: str, time: float, value: Any) -> None:
        self.outputs[port].append(Event(time, value))

    def observe(self, messages: list[Message], transitions: list[Transition], upto: Tag) -> None:
        name, models = self.network.name, self.network.models
        self.messages += messages
        entries = [
            LogEntry(m.time, m.round, "", name(m.source), m.port, tuple(map(to_xml, m.take())))
            for m in messages
            if type(models[m.source]) is not Script
            and (self._logs_finish or m.round != FINAL_ROUND)
        ]
        entries += [
            LogEntry(time, step, kind, name(who))
            for time, step, who, kind in transitions
            if type(models[who]) is not Script
        ]
        for entry in sorted(entries):
            # Only between instants, so that a loop at one instant runs into `max_rounds`.
            if self.log and entry.time > self.log[-1].time >= self._cut_from and self._full():
                self.cut = cut = self.log[-1].time
                for events in self.outputs.values():
                    events[:] = [event for event in events if event.time <= cut]
                raise _Enough
            self.log.append(entry)
        if len(self.log) > self._max_entries:
            raise _Enough

    def _full(self) -> bool:
        if len(self.log) < 100:
            return False
        self._deadline = self._deadline or monotonic() + _ENOUGH_SECONDS
        return len(self.log) >= _ENOUGH_EVENTS or monotonic() > self._deadline


def _describe(one: LogEntry | None, other: LogEntry | None) -> str:
    if one is None:
        return "nothing more happened"
    when = f"at time {one.time!r}"
    if other and other.time == one.time and other.round != one.round:
        when += f", in round {one.round}"
    if one.transition:
        return f"{one.component!r} made its {one.transition} transition {when}"
    shown = excerpt("".join(one.values), "".join(other.values if other else ()))
    return f"{one.component}.{one.port} sent {shown} {when}"
