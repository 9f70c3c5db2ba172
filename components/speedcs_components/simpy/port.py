"""An input port, as SimPy processes see it.

With a `simpy.Store`, a request that lost a race, or whose process was interrupted, would swallow
the next value. Here it steps out of line, and comes back if a process waits for it again.
"""

from collections import deque
from typing import Any

from simpy.core import Environment
from simpy.events import Condition, Event


class Port:
    def __init__(self, env: Environment) -> None:
        self.env = env
        self._values: deque[Any] = deque()
        self.line: deque[Request] = deque()

    def put(self, values: list[Any]) -> None:
        self._values.extend(values)
        self.serve()

    def serve(self) -> None:
        line = self.line
        while line and ((given_up := _given_up(line[0])) or self._values):
            request = line.popleft()
            request.in_line = False
            if not given_up:
                request.succeed(self._values.popleft())


class Request(Event):
    def __init__(self, port: Port) -> None:
        super().__init__(port.env)
        self._port, self.in_line = port, False
        self.callbacks = _Waiters(self)
        self.line_up()

    def __enter__(self) -> "Request":
        return self

    def __exit__(self, *_: object) -> None:
        self.cancel()

    def cancel(self) -> None:
        """Withdraw the request, as with a `simpy.Store`."""
        if self.in_line:
            self._port.line.remove(self)
            self.in_line = False

    def line_up(self) -> None:
        if not self.in_line and not self.triggered:
            self.in_line = True
            self._port.line.append(self)
            self._port.serve()


class _Waiters(list[Any]):
    """The callbacks of a request, or of a condition that holds one. It notices each new waiter."""

    def __init__(self, event: Event) -> None:
        super().__init__(event.callbacks)
        self._event, self.awaited = event, False

    def append(self, callback: Any) -> None:
        super().append(callback)
        waiter = getattr(callback, "__self__", None)
        if waiter is self._event:  # a condition's own callback, which builds its value
            return
        self.awaited = True
        if isinstance(waiter, Condition) and not isinstance(waiter.callbacks, _Waiters):
            waiter.callbacks = _Waiters(waiter)
        events = [self._event]
        for event in events:
            if isinstance(event, Request):
                event.line_up()
            elif isinstance(event, Condition) and not event.triggered:
                events += event._events


def _given_up(request: Request) -> bool:
    """Whether all who waited for it, directly or through conditions, have stopped waiting."""
    events: list[Event] = [request]
    for event in events:
        if not (isinstance(event.callbacks, _Waiters) and event.callbacks.awaited):
            return False
        for callback in event.callbacks:
            waiter = getattr(callback, "__self__", None)
            if not isinstance(waiter, Condition):
                return False
            if waiter is not event and not waiter.triggered:
                events.append(waiter)
    return True
