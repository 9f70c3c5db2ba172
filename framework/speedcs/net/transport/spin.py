"""Waiting for a quick reply without going to sleep."""

import math
import os
from time import perf_counter, sleep
from typing import Any

import zmq

from speedcs.cores import usable_cores

_EVENTS, _READABLE = int(zmq.EVENTS), int(zmq.POLLIN)
_SECONDS = 0.002
_MAX_SKIPS = 256
_yield_core = getattr(os, "sched_yield", lambda: sleep(0))


class Spinner:
    """Waking a sleeping core costs as much as the rest of a hop, so watch the socket for a moment.

    That is wasted on a slow model or a busy machine, so each miss doubles the number of waits that
    skip it. With a single core it would only delay the host.
    """

    def __init__(self) -> None:
        self._skips = 0
        self._skips_left: float = math.inf if usable_cores() == 1 else 0

    def spin(self, socket: Any) -> None:
        if self._skips_left:
            self._skips_left -= 1
            return
        deadline = perf_counter() + _SECONDS
        while perf_counter() < deadline:
            if socket.get(_EVENTS) & _READABLE:
                self._skips //= 2
                return
            _yield_core()  # the host may be waiting for this very core
        self._skips_left = self._skips
        self._skips = min(2 * self._skips + 1, _MAX_SKIPS)
