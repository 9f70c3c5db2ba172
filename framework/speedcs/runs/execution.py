"""One run from start to end: build, wire, coordinate, close."""

import gc
import logging
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, closing, contextmanager
from time import perf_counter
from typing import TYPE_CHECKING, Any

from msgspec.structs import replace

from speedcs.devs.clock import NEVER, START, Tag, rounding
from speedcs.devs.coordinator import Coordinator, Kernels, Observer
from speedcs.devs.exchange import OUTSIDE, Failure, Message, Report, Settings
from speedcs.devs.failures import component_error
from speedcs.devs.model import Coupled
from speedcs.devs.network import Feed, Network
from speedcs.errors import RunError
from speedcs.formatting import listed
from speedcs.runs.observers.outputs import Outputs, Sink
from speedcs.runs.observers.wall_clock import ProgressWatch, RealTime
from speedcs.runs.options import Options
from speedcs.runs.placement.kernels import Placement
from speedcs.runs.result import Event, Result

if TYPE_CHECKING:
    from speedcs.coupling.format.spec import Coupling
    from speedcs.net.protocol.messages import Closed
    from speedcs.runs.checkpoints import Checkpointer
    from speedcs.runs.placement.connections import HostConnections
    from speedcs.runs.placement.remote_kernels import RemoteKernels
    from speedcs.runs.recording.restart import Restart
    from speedcs.runs.recording.writer import Recorder


log = logging.getLogger("speedcs")


@contextmanager
def _collecting_rarely(allocations: int) -> Iterator[None]:
    """Let at least this many objects be made between two runs of the garbage collector."""
    before = gc.get_threshold()
    if not 0 < before[0] < allocations:
        yield
        return
    gc.set_threshold(allocations)
    try:
        yield
    finally:
        gc.set_threshold(*before)


#: Set-up makes many objects and frees none, so the collector would only slow it.
_SET_UP = 2**30
#: Each round replaces a few objects per model, and collecting while they live would find nothing.
_PER_MODEL = 40


class Execution(ExitStack):
    """Use it in a `with` block, which ends whatever it started. Call `build`, then `run`.

    `run` is `start`, `advance` and `finish`. With `fed`, the input ports of the whole model can
    be given values between calls of `advance`.

    A run in one process imports nothing of the network.
    """

    def __init__(self, settings: Mapping[str, Any], options: Options, fed: bool = False) -> None:
        super().__init__()
        self._fed = fed
        self._feed: Feed | None = None
        until, resolution = settings.get("until"), settings.get("resolution")
        self._until = None if until is None or until >= NEVER[0] else float(until)
        self._options = options
        self._settings = Settings(
            int(settings.get("seed", 0)),
            resolution and float(resolution),
            int(settings.get("max_rounds", Settings().max_rounds)),
            options.trace is not None,
            bool(options.profile),
        )
        self._hosts: HostConnections | None = None
        self._remote: RemoteKernels | None = None
        self._checkpointer: Checkpointer | None = None
        self.network: Network

    def build(self, model: "Coupled | Coupling", recorder: "Recorder | None" = None) -> None:
        """Make all components, and check the whole. Nothing is started."""
        if self._options.on and (
            isinstance(model, Coupled) or not any(one.host for one in model.components)
        ):
            from speedcs.runs.placement.assignment import assign_machines

            assign_machines([], self._options)  # says that there is no such host
        if isinstance(model, Coupled):
            with _collecting_rarely(_SET_UP):
                self._adopt(Network(model))
            return
        from speedcs.coupling.build.assembly import assemble
        from speedcs.coupling.discovery.finder import keep_folders

        keep_folders({one.folder.absolute() for one in model.components})
        options, connect = self._options, None
        if not options.in_process and any(one.host for one in model.components):
            from speedcs.runs.placement.connections import HostConnections

            self._hosts = HostConnections(model, options, recorder.folder if recorder else None)
            self.callback(self._hosts.close)
            connect = self._hosts.connect
        assembly = assemble(
            model, self._settings.seed, connect, options.patience, options.step_limit
        )
        self._adopt(assembly.network)
        if self._hosts:
            from speedcs.runs.placement.remote_kernels import RemoteKernels

            self._remote = RemoteKernels(assembly, self._hosts.remotes, self._settings)

    def _adopt(self, network: Network) -> None:
        self.network = network
        if self._fed and network.inputs:
            self._feed = network.add_feed()
        for warning in network.check_inputs():
            log.warning("%s", warning)

    @property
    def hosts(self) -> dict[int, str]:
        """The host of each component that runs on one."""
        return self._remote.hosts if self._remote else {}

    def host_versions(self) -> dict[str, dict[str, str]]:
        """Each host's versions of Python and the libraries."""
        return self._hosts.versions() if self._hosts else {}

    def run(self, recorder: "Recorder | None" = None, sink: Sink | None = None) -> Result:
        """With a `sink`, the outputs go there as they come, and the result does not hold them."""
        self.start(recorder, sink)
        self.advance()
        return self.finish()

    def start(self, recorder: "Recorder | None" = None, sink: Sink | None = None) -> None:
        """Wire the kernels. The models are started by the first `advance`."""
        network, settings, options = self.network, self._settings, self._options
        events: dict[str, list[Event]] = {port: [] for port in network.outputs}
        self.events, self._recorder, self._wall = events, recorder, 0.0

        def keep(port: str, time: float, value: Any) -> None:
            events[port].append(Event(time, value))

        sink = recorder.output if recorder else sink or keep
        self._outputs = Outputs(network, rounding(settings.resolution), sink, settings.seed)
        replay_to = recorder.replay_to if recorder else 0.0
        self._watching = self._observers(self._outputs, recorder, replay_to)
        self._pacer = RealTime(options.realtime, replay_to) if options.realtime else None
        with _collecting_rarely(_SET_UP):
            placement = Placement(network, settings, self._remote, options.step_limit)
            placed = zip(placement.part, network.models, strict=True)
            #: The kernels that hold a model with `finish`.
            self._finishing = sorted({part for part, model in placed if model._speedcs_finishes()})
            trailing = [part for part in self._finishing if not placement.can_rewind(part)]
            watch_all = settings.trace or recorder is not None
            self._placement = placement
            journalled = self._plan_checkpoints(options.checkpoint) if options.checkpoint else ()
            self._coordinator = Coordinator(
                network, placement.part, settings, self._until, watch_all, trailing, journalled
            )
            placement.wire(self._coordinator.exports)
        self._kernels: Kernels = self._checkpointer or placement
        self.callback(placement.close)
        # A trace has all events, so it needs a replay of all models.
        if recorder and self._checkpointer and options.trace is None:
            savable = [index for models in self._checkpointer.models.values() for index in models]
            if restart := recorder.restart(savable):
                self.restart(restart)

    def _plan_checkpoints(self, seconds: float) -> set[tuple[int, str]]:
        """Set up the checkpointer, and return the ports that the hosts must report for it."""
        from speedcs.runs.checkpoints import Checkpointer, journalled_ports, savable_models

        placement, recorder = self._placement, self._recorder
        savable, reasons = savable_models(self.network)
        for reason in reasons:
            log.warning("%s", reason)
        record = self._record_states if recorder else None
        checkpointer = Checkpointer(placement, savable, seconds, record, self._failed)
        if not checkpointer.models:
            log.warning(
                "--checkpoint has no effect, because %s.",
                "the models that can be saved are on no host with a journal, and there is no --out"
                if savable
                else "no model can be saved. Give one the methods save_state and load_state",
            )
            return set()
        self._checkpointer = checkpointer
        self._watching.append(checkpointer)
        if self._remote:
            self._remote.keep_checkpoints(savable)
        return journalled_ports(self.network, placement.part, savable)

    def _record_states(self, states: list[Message], upto: Tag) -> None:
        assert self._recorder
        self._recorder.checkpoint(states, max(upto, self._outputs.since), self._outputs.latest)

    def restart(self, restart: "Restart") -> None:
        """After `start`, load saved states, and replay the other models as far as that needs."""
        placement, states = self._placement, dict[int, list[Message]]()
        for state in restart.states:
            states.setdefault(placement.part[state.source], []).append(state)
        for part, own in states.items():
            self._checked(placement.load(part, own))
            if self._checkpointer:
                self._checkpointer.saved[part] = max((one.time, one.round) for one in own)
        self._outputs.since, self._outputs.latest = restart.outputs_from, restart.latest_output
        rounded = rounding(self._settings.resolution)
        for batch, pause in restart.batches(self.network, placement.part, rounded):
            for part, due, message in batch:
                if part == OUTSIDE:
                    self._outputs.observe([message], [], START)
                else:
                    self._coordinator.supply(part, due, message)
            if self.advance(pause):
                break

    def advance(self, pause: Tag = NEVER) -> bool:
        """Run all rounds before `pause`, and say whether only `finish` is left."""
        coordinator, began = self._coordinator, perf_counter()
        with _collecting_rarely(_PER_MODEL * len(self.network.models)):
            coordinator.run(self._kernels, self._watching, self._pacer, pause)
        self._wall += perf_counter() - began
        self._raise_failure()
        return bool(coordinator.stopped) or pause > coordinator.end or pause >= NEVER

    def feed(self, time: float, values: dict[str, list[Any]]) -> None:
        """Send on the whole model's input ports, at the time that the run has been advanced to."""
        assert self._feed and self._placement.local
        self._feed.waiting = values
        self._placement.local.wake(len(self.network.models) - 1, self._coordinator.wake(0, time))

    def finish(self, time: float | None = None) -> Result:
        """Finish and close the models. `time` is for a run that is ended while it is paused."""
        coordinator, placement, recorder = self._coordinator, self._placement, self._recorder
        settings, time = self._settings, self._end_time() if time is None else time
        if self._finishing:
            sent = coordinator.finish(placement, self._watching, self._finishing, time)
            self._raise_failure()
            self._warn_of_undelivered({(message.source, message.port) for message in sent})
        failures = [placement.close()]
        closed = self._hosts.finish() if self._hosts else {}
        failures += [answer.failure for answer in closed.values()]
        # Each kernel has its own last time, so a failure to close is given that of the run.
        if unclosed := [replace(failure, tag=(time, 0)) for failure in failures if failure]:
            raise self._error(min(unclosed), coordinator)
        profile = self._profile(self._wall, placement, closed) if settings.profile else None
        stored = recorder.finish(time) if recorder else self.events
        return Result("finished", time, settings.seed, stored, profile)

    def _end_time(self) -> float:
        coordinator, outputs = self._coordinator, self._outputs
        if coordinator.stopped:
            return coordinator.stopped[0]
        busy = coordinator.reached < NEVER or outputs.on_the_way or self._finishing
        if busy and self._until is not None:
            return self._until
        return max(coordinator.latest[0], outputs.latest)

    def _raise_failure(self) -> None:
        if failure := self._coordinator.failure:
            raise self._failed(failure)

    def _checked(self, report: Report) -> Report:
        if report.failure:
            raise self._failed(report.failure)
        return report

    def _failed(self, failure: Failure) -> RunError:
        local, error = self._placement.local, self._error(failure, self._coordinator)
        error.__cause__ = local.cause if local and failure.component not in self.hosts else None
        return error

    def _warn_of_undelivered(self, sent: set[tuple[int, str]]) -> None:
        routes = self.network.routes
        inside = {r[1:3] for r in routes} - {r[1:3] for r in routes if r[3] == OUTSIDE}
        for source, port in sorted(sent & inside):
            log.warning(
                "What component %r sent on %r from finish() is lost, because no component acts "
                "after the end. Link that port to an output of the run.",
                self.network.name(source),
                port,
            )

    def _observers(
        self, outputs: Outputs, recorder: "Recorder | None", replay_to: float
    ) -> list[Observer]:
        options = self._options
        observers: list[Observer] = [outputs, recorder] if recorder else [outputs]
        if options.trace is not None:
            from speedcs.runs.observers.trace import Trace

            observers.append(self.enter_context(closing(Trace(options.trace, self.network))))
        if options.progress:
            observers.append(ProgressWatch(options.progress, self._until, replay_to))
        return observers

    def _error(self, failure: Failure, coordinator: Coordinator) -> RunError:
        index, time = failure.component, failure.tag[0]
        if failure.phase >= 0:
            return component_error(failure, self.network.name(index), self.hosts.get(index))
        names = [repr(self.network.name(n)) for t, n in sorted(coordinator.looping) if t == time]
        return RunError(
            f"time stands still at {time}: {listed(names, 20)} kept acting for max_rounds = "
            f"{self._settings.max_rounds} rounds. Give one of them a time advance above zero or "
            "a link a delay, or raise max_rounds if the loop does end"
        )

    def _profile(
        self, wall: float, placement: Placement, closed: "dict[str, Closed]"
    ) -> dict[str, Any]:
        computing = dict(placement.computing)
        watches = [answer.encoding for answer in closed.values()]
        watches.append((self._remote and self._remote.encoding) or {})
        for answer in closed.values():
            computing |= answer.computing
        components = {}
        for index in range(len(self.network.models)):
            busy = computing.get(index, 0.0)
            encoding = sum(watch.get(index, 0.0) for watch in watches)
            components[self.network.name(index)] = {
                "host": self.hosts.get(index),
                "computing": busy,
                "encoding": encoding,
                "waiting": max(0.0, wall - busy - encoding),
            }
        trips = self._remote.round_trips() if self._remote else {}
        return {"seconds": wall, "components": components, "round_trips": trips}
