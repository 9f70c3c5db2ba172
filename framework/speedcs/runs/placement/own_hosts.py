"""The registry and hosts that a run starts for itself, on this machine and others."""

import secrets
import threading
from time import monotonic

from msgspec import msgpack

from speedcs.coupling.build.host_models import host_names, sources
from speedcs.coupling.discovery.entry_points import entries
from speedcs.coupling.format.spec import Coupling
from speedcs.errors import RunError
from speedcs.launcher import Child
from speedcs.launcher.remote import RemoteChild, RemoteConfig
from speedcs.net.client.directory import Directory, Found
from speedcs.net.protocol.address import Address
from speedcs.net.protocol.messages import Entry
from speedcs.net.transport.connection import Unreachable
from speedcs.net.transport.keys import TemporaryKeys, new_secret
from speedcs.runs.options import Options
from speedcs.runs.placement.assignment import assign_machines
from speedcs.runs.placement.host_main import HostConfig
from speedcs.runs.placement.shipping import pack

#: Seconds for a host to load its models. Its death is noticed at once, so this can be long.
_START_LIMIT = 300.0
_TARGET = "speedcs.runs.placement.host_main:main"


class OwnHosts(Directory):
    """Starts a process for each host name, and starts it again if it is lost."""

    def __init__(self, coupling: Coupling, options: Options) -> None:
        self._coupling, self._options = coupling, options
        names = host_names(coupling)
        self._machines = assign_machines(names, options)
        # Other machines have other users. The keys exist only in memory, for this run.
        self._host_keys = {n: TemporaryKeys(new_secret()) for n in names if self._machines}
        trusted = {name: keys.public for name, keys in self._host_keys.items()}
        keys = TemporaryKeys(new_secret(), trusted) if trusted else None
        (entry, *_) = (one for one in entries("speedcs.services") if one.name == "registry")
        self._service = entry.load()(Address("127.0.0.1", 0), keys)
        super().__init__(self._service.address, keys, _START_LIMIT, options.patience)
        self._configs: dict[str, HostConfig] = {}
        self._thread = threading.Thread(target=self._service.serve, name="registry", daemon=True)
        self._thread.start()
        self._processes: dict[str, Child] = {}
        #: How each host's present process ended, and why it was last started again.
        self._endings: dict[str, str] = {}
        self._causes: dict[str, str] = {}
        try:
            for name in names:
                self._start(name)
        except BaseException:
            self.close()
            raise

    def _start(self, name: str) -> None:
        options = self._options
        if name not in self._configs:
            self._configs[name] = self._config(name)
        self._configs[name].instance = secrets.token_hex(8)
        message = msgpack.encode(self._configs[name])
        if machine := self._machines.get(name):
            wait = max(options.wait, 1.0)
            # A machine that was there is worth waiting for. A wrong name is reported at once.
            retry = max(wait, self.patience) if name in self._causes else 0.0
            port, silence = self._service.address.port, self.patience + 10.0
            config = RemoteConfig(machine, _TARGET, f"host {name}", port, wait, retry, silence)
            self._processes[name] = RemoteChild(config, message)
        else:
            self._processes[name] = Child(_TARGET, f"host {name}")
            self._processes[name].send(message)

    def _config(self, name: str) -> HostConfig:
        config = HostConfig(name, dict(sources(self._coupling, name)), self._service.address.port)
        if self._keys:
            config.keys = self._host_keys[name].secret, self._keys.public
        if name in self._machines:
            config.shipment, config.models = pack(self._coupling, name)
            config.machine = str(self._machines[name])
        return config

    def find(self, name: str) -> Found:
        return self._start_up(name, None)

    def replace(self, lost: Found) -> Found:
        name = lost[0].name
        deadline = monotonic() + self.patience / 2
        while self._processes[name].poll() is None and monotonic() < deadline:
            if lost[1].watch(0.02):
                return lost
        process = self._processes[name]
        self._causes[name] = (
            "fell silent" if process.poll() is None else self._endings.get(name) or process.ending()
        )
        self._restart(name)
        return self._start_up(name, lost)

    def restart(self, found: Found) -> Found:
        self._restart(found[0].name)
        return self._start_up(found[0].name, found)

    def refresh(self) -> None:
        """The run's own hosts have no standbys."""

    def cause(self, name: str) -> str:
        return f". Its process {self._causes[name]}" if name in self._causes else ""

    def _start_up(self, name: str, lost: Found | None) -> Found:
        for _ in range(3):
            try:
                return self._search(name, monotonic() + _START_LIMIT, lost)
            except _Died:
                self._restart(name)
        return self._search(name, monotonic() + _START_LIMIT, lost)

    def _restart(self, name: str) -> None:
        self._processes[name].close()
        self._endings.pop(name, None)
        self._start(name)

    def _may_serve(self, entry: Entry) -> bool:
        """The port of an earlier process may by now be that of another run's host."""
        return entry.instance == self._configs[entry.name].instance

    def _check_starting(self, name: str) -> None:
        """Any host that cannot be started fails the run, so do not wait for this one first."""
        for other, process in self._processes.items():
            if other not in self._endings and process.poll() is not None:
                try:
                    self._endings[other] = process.ending()
                except RunError as error:
                    raise RunError(f"cannot start host {other!r}: {error}") from None
        if ending := self._endings.get(name):
            raise _Died(f"the process of host {name!r} {ending} while it loaded its models")

    def _warn_of_wait(self, name: str, deadline: float, problem: Exception) -> bool:
        return True  # loading takes a moment, which needs no warning

    def close(self) -> None:
        for process in self._processes.values():
            process.abort()
        for process in self._processes.values():
            process.close()
        self._service.stop()
        super().close()
        self._thread.join()


class _Died(Unreachable):
    """A host's process ended before it served."""
