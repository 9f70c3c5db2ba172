"""A child on another machine, which reaches one port here and is reached at one port there.

    parent -- near relay -- ssh or srun -- far relay -- child

The relays are processes of their own. So heartbeats pass while a model keeps Python busy at either
end, and the far relay is there to end a child that is stuck.
"""

import json
import os
import random
import signal
import subprocess
import sys
import threading
from contextlib import suppress
from time import monotonic, sleep

from msgspec import Struct, msgpack

from speedcs.errors import RunError
from speedcs.launcher.channel import Ended
from speedcs.launcher.child import Child, describe_status
from speedcs.launcher.machines import Machine, own_version
from speedcs.launcher.parent import Parent
from speedcs.launcher.tunnel import Tunnel


class RemoteConfig(Struct):
    machine: Machine
    #: As for `Child`.
    target: str
    label: str
    #: The loopback port here that the child needs.
    port: int
    #: Seconds for a login, for trying it again, and without contact before the child is ended.
    wait: float
    retry: float
    silence: float


class RemoteChild(Child):
    """Its target gets `message`, and then calls `exchange_ports`."""

    def __init__(self, config: RemoteConfig, message: bytes) -> None:
        super().__init__(f"{__name__}:_near", f"{config.label} on {config.machine}", trusted=True)
        self.send(msgpack.encode(config))
        self.send(message)

    def ending(self) -> str:
        """How the process ended. Raises `RunError` if it could not be started there."""
        with suppress(Ended):
            if message := self.receive(0.0):
                started, text = json.loads(message)
                if not started:
                    raise RunError(text)
                return str(text)
        return super().ending()

    def abort(self) -> None:
        self.stop()

    def close(self, grace: float = 0.0) -> int:
        return super().close(max(grace, 6.0))  # until the other machine has cleaned up


def exchange_ports(parent: Parent, own: int) -> tuple[int, int]:
    """Tell the relay where the child listens.

    Returns the port here that leads to the parent's, and the port there that leads to `own`.
    """
    parent.send(str(own).encode())
    here, there = json.loads(parent.next())
    return here, there


def _near(parent: Parent) -> None:
    config, message = msgpack.decode(parent.next(), type=RemoteConfig), parent.next()
    try:
        far = _log_in(config, parent)
    except RunError as error:
        return parent.send(json.dumps([False, str(error)]).encode())
    tunnel = Tunnel(far, near=True)
    far.send(json.dumps([config.target, config.label, config.silence, tunnel.port]).encode())
    far.send(message)
    ending = tunnel.run(config.port) or "lost its connection"
    parent.send(json.dumps([True, f"on {config.machine} {ending}"]).encode())


class _Login(Child):
    """The far relay. Its stderr is held back until it has started, to explain a failure."""

    def __init__(self, machine: Machine) -> None:
        command, pipe = machine.command, subprocess.PIPE
        try:
            super().__init__(f"{__name__}:_far", str(machine), remote=command, stderr=pipe)
        except RunError as error:
            raise RunError(f"{error}. Put {command([])[0]} on PATH") from None
        self.errors, self.started = b"", False
        self._copier = threading.Thread(target=self._copy_errors, daemon=True)
        self._copier.start()

    def _copy_errors(self) -> None:
        while self.stderr and (data := self.stderr.read(1 << 16)):
            if self.started:
                with suppress(OSError):
                    sys.stderr.buffer.write(data)
                    sys.stderr.flush()
            else:
                self.errors += data

    def hang_up(self) -> None:
        self.close(4.0 if self.greeted else 0.0)

    def close(self, grace: float = 0.0) -> int:
        status = super().close(grace)
        self._copier.join(0.5)
        return status


def _log_in(config: RemoteConfig, parent: Parent) -> Child:
    machine, began = config.machine, monotonic()
    while True:
        far = _Login(machine)
        parent.at_end[:] = [far.hang_up]
        try:
            theirs = far.receive(config.wait)
        except Ended:
            status, errors = far.close(2.0), far.errors.decode(errors="replace")
            # sshd turns some logins away when many come at once.
            retry = max(config.retry, 3.0 if "kex_exchange_identification" in errors else 0.0)
            if not machine.unreachable(status) or monotonic() > began + retry:
                raise RunError(machine.explain(status, errors)) from None
            sleep(random.uniform(0.2, 0.6))
            continue
        if theirs is None:
            said = far.errors.decode(errors="replace").strip()[-400:]
            raise RunError(
                f"{machine} did not start {machine.python} within {config.wait:g} s"
                f"{said and f' ({said})'}. Check its name and the network, or raise --wait"
            )
        if theirs.decode() != own_version():
            raise RunError(machine.other_version(theirs.decode()))
        far.started = True
        return far


def _far(parent: Parent) -> None:
    parent.send(own_version().encode())
    (target, label, silence, there), message = json.loads(parent.next()), parent.next()
    child, tunnel = Child(target, label), Tunnel(parent, near=False)
    parent.at_end.append(child.close)
    if os.name == "posix":
        for number in (signal.SIGTERM, signal.SIGHUP):
            signal.signal(number, lambda *_: parent.exit(1))
    child.send(message)
    child.send(json.dumps([tunnel.port, there]).encode())
    try:
        port = int(child.receive() or 0)
    except Ended:
        return tunnel.end(describe_status(child.close(1.0)))

    def report_end() -> None:
        with suppress(Ended):
            child.receive()
        tunnel.end(describe_status(child.close(1.0)))

    threading.Thread(target=report_end, daemon=True).start()
    tunnel.run(port, silence)
