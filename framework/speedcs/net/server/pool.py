"""The processes of a served host: one for each run, and a spare that has loaded the models."""

import logging
import math
import os
import secrets
import socket
import threading
from collections import deque
from collections.abc import Callable, Iterable
from contextlib import suppress
from time import monotonic, time

from msgspec import Struct, msgpack

from speedcs.errors import RunError
from speedcs.launcher import Child, Ended, describe_status
from speedcs.net.protocol.messages import Hello

log = logging.getLogger("speedcs")

#: Seconds for which a `hello` reserves a process, and for which a surplus spare is kept.
_RESERVED, _SURPLUS = 10.0, 30.0
#: A module that rewrites a source file on import would otherwise be loaded for ever.
_MAX_RELOADS = 3
#: How often in a row a process is started again after a signal ended it while it was loading.
_MAX_RESTARTS = 3
Stamps = dict[str, tuple[float, float, int] | None]


class Ready(Struct, tag=True):
    """A process says that it waits for a run."""

    port: int
    hello: Hello
    #: The times and size of each source file, when the models were loaded.
    stamps: Stamps


class Finished(Struct, tag=True):
    """A run's process has ended, and another is being forked in its place."""

    status: int


def stamp(paths: Iterable[str], since: float = math.inf) -> Stamps:
    """A file that changed after `since` gets no stamp, so it counts as changed."""
    stamps: Stamps = dict.fromkeys(paths)
    for path in stamps:
        with suppress(OSError):
            stat = os.stat(path)
            if not any(since < moment <= time() for moment in (stat.st_mtime, stat.st_ctime)):
                stamps[path] = stat.st_mtime, stat.st_ctime, stat.st_size
    return stamps


class RunProcess:
    def __init__(self, child: Child, token: str) -> None:
        self.child = child
        #: Only a peer whose routing id starts with this can open a run there.
        self.token = token
        self.ready: Ready | None = None
        #: While it has a run: called with the exit status when the process ends.
        self.on_end: Callable[[int], None] | None = None
        #: The peer that it is reserved for.
        self.peer: bytes | None = None
        self.since = monotonic()


class Pool:
    """`start` launches a process with a token. `wakeup` is readable when `update` has work."""

    def __init__(self, start: Callable[[str], Child], limit: int) -> None:
        self._start, self._limit = start, limit
        self._processes: list[RunProcess] = []
        self._events: deque[tuple[RunProcess, bytes | None]] = deque()
        self._reloads, self._discarded, self._killed = 0, 0.0, 0
        self.wakeup, self._waker = socket.socketpair()

    def provide(self, count: int) -> None:
        """Start processes until that many are free, or will be soon."""
        while len(self._free()) < count and len(self._processes) < self._limit:
            token = secrets.token_hex(16)
            self._processes.append(process := RunProcess(self._start(token), token))
            threading.Thread(target=self._listen, args=(process,), daemon=True).start()

    def _free(self) -> list[RunProcess]:
        return [one for one in self._processes if not (one.on_end or one.peer)]

    def _listen(self, process: RunProcess) -> None:
        with suppress(OSError):  # the pool is closed
            with suppress(Ended):
                while True:
                    self._events.append((process, process.child.receive()))
                    self._waker.send(b"!")
            self._events.append((process, None))
            self._waker.send(b"!")

    def update(self) -> None:
        """Act on what the processes said. Raises `RunError` if one died while it was loading."""
        self.wakeup.recv(4096)
        failure = None
        while self._events:
            process, data = self._events.popleft()
            if process not in self._processes:
                continue
            message = data and msgpack.decode(data, type=Ready | Finished)
            if isinstance(message, Ready):
                process.ready, process.since, self._killed = message, monotonic(), 0
                continue
            loading = not (process.ready or process.on_end)
            if isinstance(message, Finished) and not loading:
                self._ended(process, message.status)
            else:
                status = self.discard(process, grace=0.0 if message else 1.0)
                if loading:
                    failure = message.status if message else status
        if failure is not None:
            self._killed += 1
            if failure < 0 and self._killed <= _MAX_RESTARTS:
                return  # the signal may have come from outside, so the code may be fine
            self._killed = 0
            raise RunError(f"its process {describe_status(failure)} while it loaded the models")

    def _ended(self, process: RunProcess, status: int) -> None:
        on_end, process.on_end, process.ready, process.peer = process.on_end, None, None, None
        if on_end:
            on_end(status)

    def reserve(self, peer: bytes | None) -> RunProcess | None:
        """A process that is ready and has the current code, if there is one for that peer."""
        for process in sorted(self._processes, key=lambda one: one.peer != peer):
            if not process.ready or process.on_end or process.peer not in (None, peer):
                continue
            stale = not process.peer and stamp(process.ready.stamps) != process.ready.stamps
            if stale and self._reloads < _MAX_RELOADS:
                self._reloads += process.since > self._discarded  # not for the older spares
                self._discarded = monotonic()
                log.info("The models' source has changed. Loading it again.")
                self.discard(process)
                continue
            process.peer, process.since, self._reloads = peer, monotonic(), 0
            return process
        return None

    def discard(self, process: RunProcess, grace: float = 0.0) -> int:
        self._processes.remove(process)
        status = process.child.close(grace)
        self._ended(process, status)
        return status

    def sweep(self) -> None:
        for process in self._processes:
            if monotonic() - process.since > _RESERVED:
                process.peer = None
        for process in self._free()[2:]:
            if process.ready and monotonic() - process.since > _SURPLUS:
                self.discard(process)

    def close(self) -> None:
        for process in self._processes:
            process.child.kill()
        for process in self._processes:
            process.child.close()
        self.wakeup.close()
        self._waker.close()
