"""Waiting for a quick reply without going to sleep."""

from time import perf_counter
from typing import Any

import zmq

_EVENTS, _READABLE = int(zmq.EVENTS), int(zmq.POLLIN)
_SECONDS = 0.0005
_LONGEST_REST = 256


class Spinner:
    """Waking a sleeping core costs as much as the rest of a hop, so watch the socket for a moment.

    That is wasted on a slow model or a busy machine. Each miss doubles the waits that are sat out.
    """

    def __init__(self) -> None:
        self._rest = self._resting = 0

    def spin(self, socket: Any) -> None:
        if self._resting:
            self._resting -= 1
            return
        deadline = perf_counter() + _SECONDS
        while perf_counter() < deadline:
            if socket.get(_EVENTS) & _READABLE:
                self._rest //= 2
                return
        self._resting = self._rest
        self._rest = min(2 * self._rest + 1, _LONGEST_REST)
