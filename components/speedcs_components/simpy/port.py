"""An input port, as SimPy processes see it.

With a `simpy.Store`, a request that lost a race with a timeout would swallow the next value.
Here it steps out of line, and comes back if a process waits for it again.
"""

from collections import deque
from collections.abc import Callable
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
        while line and ((given_up := line[0].given_up()) or self._values):
            request = line.popleft()
            request.in_line = False
            if not given_up:
                request.succeed(self._values.popleft())


class Request(Event):
    def __init__(self, port: Port) -> None:
        super().__init__(port.env)
        self._port, self._awaited, self.in_line = port, False, False
        self.callbacks = _Waiters(self._on_wait)
        self._line_up()

    def cancel(self) -> None:
        """Withdraw the request, as with a `simpy.Store`."""
        if self.in_line:
            self._port.line.remove(self)
            self.in_line = False

    def given_up(self) -> bool:
        waiters = [getattr(callback, "__self__", None) for callback in self.callbacks]
        return self._awaited and all(isinstance(w, Condition) and w.triggered for w in waiters)

    def _on_wait(self) -> None:
        self._awaited = True
        if not self.in_line and not self.triggered:
            self._line_up()

    def _line_up(self) -> None:
        self.in_line = True
        self._port.line.append(self)
        self._port.serve()


class _Waiters(list[Any]):
    def __init__(self, on_append: Callable[[], None]) -> None:
        self._on_append = on_append

    def append(self, callback: Any) -> None:
        super().append(callback)
        self._on_append()
