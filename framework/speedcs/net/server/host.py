"""A served host: the service that gives each run a process of its own. It runs no model itself."""

import logging
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from time import monotonic
from typing import Any

import zmq

from speedcs.errors import RunError, raise_errors
from speedcs.launcher import describe_status
from speedcs.net.client.registry import check_name, registration
from speedcs.net.protocol import wire
from speedcs.net.protocol.address import Address, advertised
from speedcs.net.protocol.messages import Closed, Create, Entry, Hello
from speedcs.net.protocol.wire import Refusal, Reply, Request
from speedcs.net.server.pool import Pool, RunProcess
from speedcs.net.server.run_server import check_opening, check_operation, check_owner
from speedcs.net.transport.keys import Keys, use_as_client
from speedcs.net.transport.listener import Incoming, Listener

log = logging.getLogger("speedcs")

#: Seconds that a run's process has to close its models once the coordinator has left.
_CLOSING = 3.0
#: Seconds without a heartbeat after which a run's process counts as frozen.
_FROZEN = 20.0
_LAST_ID = 2**62


class _Run:
    def __init__(self, first: Incoming) -> None:
        self.name, self.key = first.request.run, first.key
        self.patience = min(wire.decode(first.request.args, Create).patience, 3600)
        #: The coordinator's routing id, or None once the run is dropped.
        self.peer: bytes | None = first.peer
        self.seen = monotonic()
        #: The id of the request that is still unanswered.
        self.asked: int | None = None
        #: The requests that wait for a process.
        self.held: list[list[Any]] = []
        self.process: RunProcess | None = None
        self.socket: Any = None
        self.monitor: Any = None
        self.disconnected = False


class Host:
    """Relays each run's requests to its process.

    A coordinator that can reach that process's own port uses it after `create`, so that a hop
    does not pass through here.
    """

    def __init__(self, name: str, listener: Listener, keys: Keys | None, max_runs: int) -> None:
        check_name(name)
        self._name, self._listener, self._keys, self._max_runs = name, listener, keys, max_runs
        self._runs: dict[str, _Run] = {}
        #: The runs that have a process, by the socket to it. That includes those that are closing.
        self._started: dict[Any, _Run] = {}
        #: The id of each peer's `hello` that waits for a process.
        self._hellos: dict[bytes, int] = {}
        #: How the latest runs that crashed ended.
        self._crashes: dict[str, str] = {}
        self._keep_spare = True
        self._context = zmq.Context()
        self._poller = zmq.Poller()

    def serve(
        self,
        pool: Pool,
        process_address: str,
        registry: Address,
        advertise: Address | None,
        wait: float,
        ready: Callable[[Entry], None],
    ) -> None:
        """Load the models, register, call `ready`, and serve until interrupted."""
        self._pool, self._process_address = pool, process_address
        try:
            models = list(self._load().models)
            place = partial(advertised, self._listener.address, advertise, registry)
            count = self._runs.__len__
            with registration(
                self._name, models, place, registry, self._keys, wait, count
            ) as entry:
                ready(entry)
                self._poller.register(self._listener.socket, zmq.POLLIN)
                self._poller.register(pool.wakeup.fileno(), zmq.POLLIN)
                self._attend()
        finally:
            self._close()

    def _load(self) -> Hello:
        while not (process := self._pool.reserve(None)):
            self._pool.provide(1)
            try:
                if zmq.zmq_poll([(self._pool.wakeup.fileno(), zmq.POLLIN)], 200):
                    self._pool.update()
            except RunError as error:
                raise RunError(f"host {self._name!r} cannot start: {error}") from None
        assert process.ready
        raise_errors([offer.error for offer in process.ready.hello.models.values() if offer.error])
        return process.ready.hello

    def _attend(self) -> None:
        sweep_at = 0.0
        while True:
            for source, _ in self._poller.poll(200):
                if source is self._listener.socket:
                    self._receive()
                elif source in self._started:
                    self._pass_replies(self._started[source])
                elif isinstance(source, int):
                    self._assign(has_events=True)
            if monotonic() > sweep_at:
                sweep_at = monotonic() + 0.5
                self._sweep()
                self._assign()

    def _receive(self) -> None:
        if incoming := self._listener.receive(wait=False):
            self._listener.admit(incoming, self._admit)

    def _admit(self, incoming: Incoming) -> None:
        request = incoming.request
        if request.op == "hello":
            self._hellos[incoming.peer] = request.id
            self._assign()
            return
        check_operation(request)
        run = self._runs.get(request.run) or self._open(incoming)
        check_owner(incoming.key, run.key)
        run.peer, run.asked = incoming.peer, request.id
        self._forward(run, [wire.encode(request), *incoming.attachments])
        if not run.process:
            self._assign()
        if request.op == "close" and run.name in self._runs:
            del self._runs[run.name]
            if not run.process:
                self._listener.send(incoming.peer, wire.answer(request.id, Closed()))

    def _open(self, first: Incoming) -> _Run:
        if crash := self._crashes.get(first.request.run):
            raise Refusal(crash, "unknown-run")
        check_opening(first.request)
        if len(self._runs) >= self._max_runs:
            raise Refusal(
                f"the host already serves {self._max_runs} runs. Try again later, or start it "
                "with a higher --max-runs",
                "busy",
            )
        self._runs[first.request.run] = run = _Run(first)
        log.info("Run %s began.", run.name[:8])
        return run

    def _forward(self, run: _Run, frames: list[Any]) -> None:
        if run.process:
            with suppress(zmq.Again):  # the process is gone, which the pool reports next
                wire.send_frames(run.socket, frames)
        else:
            run.held.append(frames)

    def _pass_replies(self, run: _Run) -> None:
        while frames := wire.receive_frames(run.socket):
            if run.peer:
                self._listener.send(run.peer, frames)
            if wire.decode(frames[0].buffer, Reply).id == run.asked:
                run.asked = None

    def _assign(self, has_events: bool = False) -> None:
        """Give a process to each `hello` and run that waits for one, and keep a spare."""
        try:
            if has_events:
                self._pool.update()
            for run in self._unstarted():
                if process := self._pool.reserve(run.peer):
                    self._start(run, process)
            for peer in list(self._hellos):
                if (process := self._pool.reserve(peer)) and process.ready:
                    number, self._keep_spare = self._hellos.pop(peer), True
                    self._listener.send(peer, wire.answer(number, process.ready.hello))
            self._pool.provide(len(self._hellos) + len(self._unstarted()) + self._keep_spare)
        except RunError as error:
            # The next attempt is left to the next run, so that broken code is not loaded in a loop.
            log.warning("The host cannot take runs: %s.", error)
            self._keep_spare, refusal = False, Refusal(str(error), "busy")
            for run in self._unstarted():
                self._hellos[self._runs.pop(run.name).peer or b""] = run.asked or 0
            while self._hellos:
                peer, number = self._hellos.popitem()
                self._listener.send(peer, wire.refuse(number, refusal))

    def _unstarted(self) -> list[_Run]:
        return [run for run in self._runs.values() if not run.process]

    def _start(self, run: _Run, process: RunProcess) -> None:
        assert process.ready
        address = Address(self._process_address, process.ready.port)
        run.process, process.on_end = process, partial(self._ended, run)
        run.socket = socket = wire.new_socket(self._context, zmq.DEALER, _FROZEN, address.ipv6)
        socket.routing_id = (process.token + run.key).encode()
        socket.rcvhwm = socket.sndhwm = 0
        if self._keys:
            use_as_client(socket, self._keys, self._keys.public)
        run.monitor = socket.get_monitor_socket(
            zmq.EVENT_DISCONNECTED, f"inproc://{process.token}-{monotonic()}"
        )
        socket.connect(str(address))
        self._started[socket] = run
        self._poller.register(socket, zmq.POLLIN)
        while run.held:
            self._forward(run, run.held.pop(0))

    def _ended(self, run: _Run, status: int) -> None:
        """The run's process is gone. Its coordinator, if it still waits, will replay the run."""
        while run.asked is not None and not run.monitor.poll(0) and run.socket.poll(100):
            self._pass_replies(run)
        self._pass_replies(run)
        reason = "there is no such run here"
        if self._runs.get(run.name) is run:
            del self._runs[run.name]
            if status:
                reason = self._crashes[run.name] = f"{wire.CRASHED} {describe_status(status)}"
                if len(self._crashes) > 100:
                    del self._crashes[next(iter(self._crashes))]
        if run.peer and run.asked is not None:
            self._listener.send(run.peer, wire.refuse(run.asked, Refusal(reason, "unknown-run")))
        if status:
            log.warning("The process of run %s %s.", run.name[:8], describe_status(status))
        else:
            log.info("Run %s ended.", run.name[:8])
        del self._started[run.socket]
        self._poller.unregister(run.socket)
        run.socket.disable_monitor()
        run.monitor.close(0)
        run.socket.close()

    def _drop(self, run: _Run) -> None:
        del self._runs[run.name]
        run.peer, run.seen = None, monotonic()
        self._forward(run, [wire.encode(Request(wire.VERSION, _LAST_ID, "close", run.name))])

    def _sweep(self) -> None:
        now = monotonic()
        self._pool.sweep()
        for run in {*self._runs.values(), *self._started.values()}:
            closing = self._runs.get(run.name) is not run
            if run.peer and self._listener.connected(run.peer):
                run.seen = now
            elif not closing and now - run.seen > run.patience + 1:
                log.warning("Run %s was dropped: its coordinator is gone.", run.name[:8])
                self._drop(run)
            if run.process:
                if run.disconnected or (closing and now - run.seen > _CLOSING):
                    self._pool.discard(run.process)
                else:  # after a normal exit, the pool reports it before the next sweep
                    run.disconnected = bool(run.monitor.poll(0))

    def _close(self) -> None:
        self._listener.close()
        try:
            for run in list(self._runs.values()):
                self._drop(run)
            deadline = monotonic() + 2.0
            for run in self._started.values():
                run.monitor.poll(max(0.0, deadline - monotonic()) * 1000)
        finally:
            self._pool.close()
            self._context.destroy(0)
