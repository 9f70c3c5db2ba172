"""The frames of a request and of a reply. docs/reference/protocol.md is the specification."""

from collections.abc import Sequence
from functools import cache
from typing import Any, TypeVar

import msgspec
import zmq
from msgspec import Raw, Struct

from speedcs.errors import RunError
from speedcs.formatting import encodable

VERSION = 1
MAX_BYTES = 256 * 2**20
#: ZeroMQ drops the connection at a larger frame, so there is room to refuse one with a message.
MAX_FRAME = MAX_BYTES + 16 * 2**20
#: How the message of an `unknown-run` starts if the run was lost in a crash.
CRASHED = "the run's process"

T = TypeVar("T")
encode = msgspec.json.Encoder().encode
_MORE, _NO_WAIT = int(zmq.SNDMORE), int(zmq.NOBLOCK)


class Refusal(RunError):
    """A request that a service will not carry out. `kind` is for programs."""

    def __init__(self, message: str, kind: str = "bad-request") -> None:
        super().__init__(message)
        self.kind = kind


class Request(Struct):
    v: int
    id: int
    op: str
    run: str = ""
    args: Raw = Raw(b"{}")


class Problem(Struct):
    kind: str
    message: str


class Reply(Struct, omit_defaults=True):
    v: int
    id: int
    result: Raw = Raw(b"{}")
    error: Problem | None = None
    #: After `create`: the port of the run's own process, on the same machine.
    direct: int = 0
    #: What the models logged during the request. Unlike `result`, a replay need not repeat it.
    warnings: list[str] = []


class Nothing(Struct):
    """The arguments or result of an operation that has none."""


@cache
def _decoder(shape: Any) -> Any:
    return msgspec.json.Decoder(shape).decode


def decode(data: Any, shape: type[T]) -> T:
    key: Any = shape
    try:
        value: T = _decoder(key)(data)
    except (ValueError, RecursionError, msgspec.MsgspecError) as error:
        reason = "it is nested too deep" if isinstance(error, RecursionError) else str(error)[:200]
        raise Refusal(f"malformed message: {reason}") from None
    return value


def check_size(frames: Sequence[Any]) -> None:
    size = sum(map(len, frames))
    if size > MAX_BYTES:
        raise Refusal(
            f"a message of {size / 2**20:.0f} MiB is over the limit of {MAX_BYTES // 2**20} MiB. "
            "Send the data in smaller pieces",
            "too-large",
        )


def answer(number: int, result: Any, attachments: Sequence[Any] = ()) -> list[Any]:
    frames = [encode(Reply(VERSION, number, Raw(encode(result)))), *attachments]
    check_size(frames)
    return frames


def amend(frames: list[Any], **fields: Any) -> None:
    """Set fields of a reply that is already encoded."""
    frames[0] = encode(msgspec.structs.replace(decode(frames[0], Reply), **fields))


def refuse(number: int, refusal: Refusal) -> list[Any]:
    message = encodable(str(refusal))
    return [encode(Reply(VERSION, number, error=Problem(refusal.kind, message)))]


def send_frames(socket: Any, frames: Sequence[Any]) -> None:
    """Never blocks. Large frames are not copied, so their memory must stay unchanged."""
    for frame in frames[:-1]:
        socket.send(frame, _MORE | _NO_WAIT, len(frame) < 65536)
    socket.send(frames[-1], _NO_WAIT, len(frames[-1]) < 65536)


def receive_frames(socket: Any, wait: bool = False) -> list[Any]:
    """The frames of one message, or none if there is no message."""
    try:
        frames = [socket.recv(0 if wait else _NO_WAIT, False)]
    except zmq.Again:
        return []
    while frames[-1].more:
        frames.append(socket.recv(0, False))
    return frames


def new_socket(context: Any, kind: int, silence: float, ipv6: bool) -> Any:
    """A socket that never blocks an exit, and hangs up on a peer after `silence` seconds.

    ZeroMQ's own thread answers heartbeats, so a peer that is busy computing is not silent.
    """
    socket = context.socket(kind)
    socket.linger = 0
    socket.ipv6 = ipv6
    socket.maxmsgsize = MAX_FRAME
    socket.heartbeat_ivl = 500
    socket.heartbeat_timeout = int(min(max(silence, 0.5), 86400) * 1000)
    return socket
