"""The socket of a process that serves one run."""

import logging
import signal
import sys
import threading
import traceback
from collections import deque
from time import monotonic, sleep
from types import FrameType
from typing import Any

from speedcs.devs.kernel import Kernel
from speedcs.formatting import encodable
from speedcs.net.protocol import wire
from speedcs.net.protocol.messages import Create, Hello
from speedcs.net.protocol.wire import Refusal, Request
from speedcs.net.server.factory import ComponentFactory
from speedcs.net.server.session import Session
from speedcs.net.transport.listener import Incoming, Listener

RUN_OPS = ("create", "wire", "advance", "close")
#: Seconds that a step may go on after its run was closed.
_ABANDON_AFTER = 1.0
_INTERRUPTIBLE = (Kernel.advance.__code__, ComponentFactory.build.__code__)


class Abandoned(BaseException):
    """Ends a step that nobody waits for. Not an `Exception`, so that models do not catch it."""


def check_operation(request: Request) -> None:
    if request.op not in RUN_OPS:
        raise Refusal(f"this is a host, which has no operation {request.op!r:.40}")


def check_opening(request: Request) -> None:
    """Refuse a request for an unknown run, unless it can open one."""
    if request.op != "create":
        raise Refusal("there is no such run here", "unknown-run")
    if not 0 < len(request.run) <= 100 or request.id < 0:
        raise Refusal("a run's name has 1 to 100 characters, and an id is not negative")
    wire.decode(request.args, Create)


def check_owner(key: str, *owners: str) -> None:
    if key not in owners:
        raise Refusal("that run belongs to another key", "forbidden")


class _Warnings(logging.Handler):
    """Collects what models log, to be shown by the coordinator."""

    def __init__(self) -> None:
        super().__init__(logging.WARNING)
        self.lines: list[str] = []

    def emit(self, record: logging.LogRecord) -> None:
        if record.thread == threading.main_thread().ident and len(self.lines) < 1000:
            self.lines.append(encodable(record.getMessage()))


class RunServer:
    """Runs the models in the main thread, which also reads the socket between steps.

    Passing each request between threads would double the cost of a hop. So a second thread reads
    the socket only during a long step, to notice a `close`. `_turn` guards the socket.
    """

    def __init__(self, listener: Listener, hello: Hello, session: Session) -> None:
        self._listener, self._hello, self._session = listener, hello, session
        self._run: str | None = None
        #: The keys that may use the run.
        self._owners: tuple[str, ...] = ()
        #: The latest request's sender and id, and its reply, which is kept for a repeat.
        self._peer, self._id = b"", -1
        self._reply: list[Any] | None = None
        self._waiting: deque[Incoming] = deque()
        self._warnings = _Warnings()
        self._turn = threading.Lock()
        self._closed_at: float | None = None

    def serve(self) -> None:
        """Answer requests until the run is closed."""
        signal.signal(signal.SIGINT, _abandon)
        logging.getLogger("speedcs").addHandler(self._warnings)
        self._turn.acquire()
        threading.Thread(target=self._watch, name="socket", daemon=True).start()
        while True:
            while not self._waiting:
                self._read(wait=True)
            _, _, request, attachments = self._waiting.popleft()
            self._turn.release()
            frames = self._handle(request, attachments)
            self._turn.acquire()
            if request.id == self._id:
                self._reply = frames
            self._listener.send(self._peer, frames)
            if request.op == "close":
                return

    def _handle(self, request: Request, attachments: list[Any]) -> list[Any]:
        frames = self._session.handle(request, attachments)
        if lines := self._warnings.lines:
            wire.amend(frames, warnings=lines)
            lines.clear()
        return frames

    def _watch(self) -> None:
        interrupted = 0.0
        while True:
            sleep(0.1)
            if self._turn.acquire(blocking=False):
                while self._read(wait=False):
                    pass
                self._turn.release()
            overdue = monotonic() - _ABANDON_AFTER
            if self._waiting and self._closed_at and max(self._closed_at, interrupted) < overdue:
                interrupted = monotonic()
                if sys.platform == "win32":
                    signal.raise_signal(signal.SIGINT)
                else:
                    signal.pthread_kill(threading.main_thread().ident or 0, signal.SIGINT)

    def _read(self, wait: bool) -> bool:
        """Take one request from the socket, and say whether there was one."""
        incoming = self._listener.receive(wait)
        if incoming:
            self._listener.admit(incoming, self._admit)
        return incoming is not None

    def _admit(self, incoming: Incoming) -> None:
        request = incoming.request
        if request.op == "hello":
            self._listener.send(incoming.peer, wire.answer(request.id, self._hello))
            return
        check_operation(request)
        if request.run != self._run:
            check_opening(request)
            if self._run is not None:
                raise Refusal("this process serves another run", "busy")
            self._owners, self._run = self._open(incoming), request.run
        check_owner(incoming.key, *self._owners)
        if self._closed_at and request.op != "close":
            raise Refusal("there is no such run here", "unknown-run")
        self._peer = incoming.peer
        if request.id > self._id:
            self._id, self._reply = request.id, None
            self._waiting.append(incoming)
            if request.op == "close":
                self._closed_at = monotonic()
        elif request.id == self._id and self._reply:
            self._listener.send(self._peer, self._reply)

    def _open(self, first: Incoming) -> tuple[str, ...]:
        """The keys that own the run which this request opens."""
        return (first.key,)


def _abandon(number: int, frame: FrameType | None) -> None:
    if any(outer.f_code in _INTERRUPTIBLE for outer, _ in traceback.walk_stack(frame)):
        raise Abandoned
