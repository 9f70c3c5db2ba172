"""`speedcs serve`: starting a served host, and the program of its processes."""

import gc
import logging
from collections.abc import Callable
from time import time
from typing import Any

from msgspec import Struct, msgpack
from msgspec.structs import replace

from speedcs.coupling.build.host_models import Sources, load_models
from speedcs.coupling.discovery.finder import forget_modules
from speedcs.launcher import Child, Parent
from speedcs.launcher.forking import can_fork, run_forked
from speedcs.net.protocol import wire
from speedcs.net.protocol.address import Address
from speedcs.net.protocol.messages import Entry, Hello
from speedcs.net.protocol.wire import Refusal, Request
from speedcs.net.server.host import Host
from speedcs.net.server.pool import Finished, Pool, Ready, stamp
from speedcs.net.server.run_server import RunServer
from speedcs.net.server.session import Offered, Session
from speedcs.net.transport.keys import Keys, TemporaryKeys
from speedcs.net.transport.listener import Incoming, Listener
from speedcs.runs.placement.code_check import add_code, describe_models


class _ProcessConfig(Struct):
    name: str
    models: dict[str, tuple[str, str]]
    #: The address to listen on, and whether coordinators are told the port.
    bind: str
    direct: bool
    #: The host's private key, or "".
    secret: str
    token: str = ""


def serve(
    name: str,
    models: Sources,
    listener: Listener,
    keys: Keys | None,
    *,
    registry: Address,
    advertise: Address | None,
    wait: float,
    max_runs: int,
    ready: Callable[[Entry], None],
) -> None:
    """Serve `models` until interrupted."""
    # Behind a forwarded port, the other ports of this machine cannot be reached.
    direct = not advertise or advertise.port in (0, listener.address.port)
    bind = listener.address.host if direct else "127.0.0.1"
    config = _ProcessConfig(name, dict(models), bind, direct, keys.secret if keys else "")

    def start(token: str) -> Child:
        child = Child(f"{__name__}:_main", f"a run on host {name}", detached=False)
        child.send(msgpack.encode(replace(config, token=token)))
        return child

    host = Host(name, listener, keys, max_runs)
    reached_at = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(bind, bind)
    host.serve(Pool(start, 2 * max_runs + 2), reached_at, registry, advertise, wait, ready)


def _main(parent: Parent) -> None:
    """Serve one run. Where a fork is safe, serve each in a fork, which saves the imports."""
    config, began = msgpack.decode(parent.next(), type=_ProcessConfig), time()
    models = load_models(config.models.items())
    hello = describe_models(config.name, models)
    stamps = stamp(add_code(hello, models, config.models), since=began - 0.02)

    def serve_run(models: Offered) -> None:
        gc.freeze()  # so the collection at the run's end skips all that was imported
        server = _RelayedServer(config, hello, Session(models, parent.scratch))
        parent.send(msgpack.encode(Ready(server.port, hello, stamps)))
        server.serve()

    def serve_afresh() -> None:
        serve_run(load_models(config.models.items()))

    if not can_fork():
        return serve_run(models)
    # Each fork imports the user's modules itself, so it shares none of their open files.
    del models
    forget_modules()
    gc.collect()
    gc.freeze()
    while True:
        parent.send(msgpack.encode(Finished(run_forked(parent, serve_afresh))))


class _RelayedServer(RunServer):
    """Only the host can open the run. The run's coordinator may then connect directly."""

    def __init__(self, config: _ProcessConfig, hello: Hello, session: Session) -> None:
        self._config = config
        self._keys = TemporaryKeys(config.secret) if config.secret else None
        listener = Listener(Address(config.bind, 0), self._keys, True, silence=60.0)
        super().__init__(listener, hello, session)
        self.port = listener.address.port

    def serve(self) -> None:
        logging.getLogger("speedcs").addHandler(logging.StreamHandler())  # the host's own log
        super().serve()
        self._listener.close(linger=1.0)

    def _open(self, first: Incoming) -> tuple[str, ...]:
        token = self._config.token.encode()
        if not first.peer.startswith(token):
            raise Refusal("a run is opened at the host's own port", "forbidden")
        coordinator = first.peer.removeprefix(token).decode()
        if self._keys:
            self._keys.others["coordinator"] = coordinator
        return first.key, coordinator

    def _handle(self, request: Request, attachments: list[Any]) -> list[Any]:
        frames = super()._handle(request, attachments)
        if request.op == "create" and self._config.direct:
            wire.amend(frames, direct=self.port)
        return frames
