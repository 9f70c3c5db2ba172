"""An input port, as SimPy processes see it.

With a `simpy.Store`, a request that lost a race, or whose process was interrupted, would swallow
the next value. Here it leaves the queue, and rejoins it if a process waits for it again.
"""

from collections import deque
from typing import Any

from simpy.core import Environment
from simpy.events import Condition, Event


class Port:
    """A queue of values, and a queue of the requests that wait for them."""

    def __init__(self, env: Environment) -> None:
        self.env = env
        self._values: deque[Any] = deque()
        self.requests: deque[Request] = deque()

    def put(self, values: list[Any]) -> None:
        self._values.extend(values)
        self.serve()

    def serve(self) -> None:
        requests = self.requests
        while requests and ((abandoned := _is_abandoned(requests[0])) or self._values):
            request = requests.popleft()
            request.queued = False
            if not abandoned:
                request.succeed(self._values.popleft())


class Request(Event):
    """The event that `SimPyModel.receive` returns."""

    def __init__(self, port: Port) -> None:
        super().__init__(port.env)
        self._port, self.queued = port, False
        self.callbacks = _Waiters(self)
        self.enqueue()

    def __enter__(self) -> "Request":
        return self

    def __exit__(self, *_: object) -> None:
        self.cancel()

    def cancel(self) -> None:
        """Withdraw the request, as with a `simpy.Store`."""
        if self.queued:
            self._port.requests.remove(self)
            self.queued = False

    def enqueue(self) -> None:
        if not self.queued and not self.triggered:
            self.queued = True
            self._port.requests.append(self)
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
                event.enqueue()
            elif isinstance(event, Condition) and not event.triggered:
                events += event._events


def _is_abandoned(request: Request) -> bool:
    """Whether every process that waited for it, directly or through a condition, has stopped."""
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
