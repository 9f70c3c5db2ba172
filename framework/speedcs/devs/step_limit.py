"""The `--step-limit` for models in this process."""

import signal
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from types import FrameType

from speedcs.devs.slot import RuleViolation


@contextmanager
def step_alarm(limit: float | None, slack: float = 0.0, what: str = "a step") -> Iterator[None]:
    """Fail the model in this process that is at work when the limit passes."""
    if not limit or threading.current_thread() is not threading.main_thread():
        yield  # only the main thread can be interrupted
        return

    def ring(*_: object) -> None:
        raise RuleViolation(f"{what} took longer than the --step-limit of {limit:g} s")

    seconds = min(limit + slack, 1e6)  # a timer takes no more
    if sys.platform == "win32":
        yield from _thread_alarm(seconds, ring)
    else:
        handler = signal.signal(signal.SIGALRM, ring)
        timer = signal.setitimer(signal.ITIMER_REAL, seconds, seconds)
        try:
            yield
        finally:
            signal.setitimer(signal.ITIMER_REAL, *timer)
            signal.signal(signal.SIGALRM, handler)


def _thread_alarm(seconds: float, ring: Callable[[], None]) -> Iterator[None]:
    """Windows has no SIGALRM, and only SIGINT ends a sleep there."""
    done, late = threading.Event(), threading.Event()

    def wait() -> None:
        while not done.wait(seconds):
            late.set()
            signal.raise_signal(signal.SIGINT)

    def handle(number: int, frame: FrameType | None) -> None:
        if late.is_set():
            late.clear()
            if not done.is_set():
                ring()
        elif callable(handler):  # a real Ctrl-C
            handler(number, frame)

    handler = signal.signal(signal.SIGINT, handle)
    (timer := threading.Thread(target=wait, daemon=True)).start()
    try:
        yield
    finally:
        done.set()
        timer.join()
        signal.signal(signal.SIGINT, handler)
