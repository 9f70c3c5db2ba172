"""The socket of a service. It lets in trusted keys only, and refuses malformed requests itself."""

import logging
import threading
from collections.abc import Callable
from contextlib import suppress
from typing import Any, NamedTuple

import zmq
from msgspec import Struct
from zmq.utils import z85

from speedcs.errors import InputError
from speedcs.net.protocol import wire
from speedcs.net.protocol.address import Address, is_loopback, resolve
from speedcs.net.protocol.wire import Refusal, Request
from speedcs.net.transport.keys import Keys

log = logging.getLogger("speedcs")


class Incoming(NamedTuple):
    peer: bytes
    #: The peer's public key, or "" without keys.
    key: str
    request: Request
    attachments: list[Any]


class _Header(Struct):
    """What every version of the protocol keeps, so that another version can be named."""

    v: int = wire.VERSION
    id: int = 0


class Listener:
    def __init__(self, bind: Address, keys: Keys | None, insecure: bool, silence: float) -> None:
        bind = resolve(bind)
        if not (keys or insecure or is_loopback(bind)):
            raise InputError(
                f"{bind.host} is open to other machines. Give --keys (see `speedcs keys`), "
                "or --insecure to let anyone who can reach it connect"
            )
        self._keys = keys
        self._context = zmq.Context()
        self.socket = socket = wire.new_socket(self._context, zmq.ROUTER, silence, bind.ipv6)
        socket.router_mandatory = socket.router_handover = 1
        socket.rcvtimeo = 100
        # libzmq 4.3.5 aborts if a heartbeat is due to a peer that left behind a full queue.
        socket.rcvhwm = 0
        if keys:
            self._require_keys(keys)
        try:
            socket.bind(str(bind))
        except zmq.ZMQError as error:
            self.close()
            raise InputError(f"cannot listen on {bind}: {zmq.strerror(error.errno or 0)}") from None
        self.address = Address(bind.host, int(socket.last_endpoint.rpartition(b":")[2]))

    def _require_keys(self, keys: Keys) -> None:
        # pyzmq's own authenticator needs an event loop that Windows does not have by default.
        handler = self._context.socket(zmq.REP)
        handler.bind("inproc://zeromq.zap.01")
        threading.Thread(target=_authenticate, args=(handler, keys), daemon=True).start()
        self.socket.curve_secretkey = keys.secret.encode()
        self.socket.curve_server = True
        self.socket.zap_domain = b"speedcs"
        # Without this, a stopped authenticator would let every key in.
        self.socket.zap_enforce_domain = 1

    def receive(self, wait: bool) -> Incoming | None:
        """The next well-formed request. With `wait`, give it a tenth of a second to come."""
        frames = wire.receive_frames(self.socket, wait)
        if not frames:
            return None
        peer, head = frames[0].bytes, frames[1].buffer
        try:
            wire.check_size(frames)
            request = wire.decode(head, Request)
            if request.v != wire.VERSION:
                raise _other_version(request.v)
        except Refusal as refusal:
            try:
                header = wire.decode(head, _Header)
            except Refusal:
                header = _Header()
            reason = refusal if header.v == wire.VERSION else _other_version(header.v)
            self.send(peer, wire.refuse(header.id, reason))
            return None
        key = frames[1].get("User-Id") if self._keys else ""
        return Incoming(peer, key, request, [frame.buffer for frame in frames[2:]])

    def admit(self, incoming: Incoming, handle: Callable[[Incoming], object]) -> None:
        """Pass a request to `handle`. A `Refusal` that it raises is sent as the reply."""
        try:
            handle(incoming)
        except Refusal as refusal:
            self.send(incoming.peer, wire.refuse(incoming.request.id, refusal))

    def send(self, peer: bytes, frames: list[Any]) -> bool:
        """Send, and say whether the peer is still connected. If not, it will ask again."""
        try:
            wire.send_frames(self.socket, [peer, *frames])
        except zmq.ZMQError as error:
            if error.errno not in (zmq.EHOSTUNREACH, zmq.EAGAIN):
                raise
            return error.errno == zmq.EAGAIN
        return True

    def connected(self, peer: bytes) -> bool:
        """Clients ignore the empty message that finds this out."""
        return self.send(peer, [b""])

    def close(self, linger: float = 0.0) -> None:
        self.socket.close(int(linger * 1000))
        self._context.term()


def _other_version(version: int) -> Refusal:
    return Refusal(
        f"this service speaks protocol version {wire.VERSION}, not {version}. "
        "Upgrade speedcs on the older side",
        "version",
    )


def _authenticate(handler: Any, keys: Keys) -> None:
    """Answer ZeroMQ's authentication requests (ZAP, RFC 27) until the listener closes."""
    with suppress(zmq.ContextTerminated), handler:
        handler.linger = 0
        while True:
            version, number, _, _, _, mechanism, *credentials = handler.recv_multipart()
            key = z85.encode(credentials[0]) if mechanism == b"CURVE" else b""
            status = b"200" if _is_trusted(key.decode(), keys) else b"400"
            handler.send_multipart([version, number, status, b"", key, b""])


def _is_trusted(key: str, keys: Keys) -> bool:
    try:
        if key in keys.trusted().values():
            return True
        log.warning("Refused the key %s: it is not in %s", key, keys.folder)
    except (InputError, OSError) as error:
        log.warning("Refused a key, since the allow-list cannot be read: %s", error)
    return False
