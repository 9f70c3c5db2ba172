"""The environment that a model is given, and the detection of others that it uses by mistake."""

import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import wraps
from heapq import heappop, heappush
from itertools import repeat
from typing import Any

from simpy.core import Environment
from simpy.events import NORMAL, Event

_STEP = Environment.step


class DrivenEnvironment(Environment):
    """An environment whose clock follows the coordinator's."""

    def __init__(self) -> None:
        super().__init__()
        # SimPy binds these methods in advance for speed, but not in a subclass.
        for name in ("process", "timeout", "event", "all_of", "any_of"):
            setattr(self, name, getattr(self, name))

    def schedule(self, event: Event, priority: Any = NORMAL, delay: float = 0) -> None:
        if type(delay) is not int:  # most events have the default, which needs no check
            # A float32 makes every later time a float32, which compares as equal to several floats.
            if type(delay) is not float and hasattr(delay, "item"):
                delay = delay.item()
            if delay != delay:  # SimPy would accept it, and lose the order of its events
                raise ValueError("a timeout's delay is NaN")
        heappush(self._queue, (self._now + delay, priority, next(self._eid), event))

    def take_events(self, count: int, below: float, pause: list[bool]) -> None:
        """Take up to `count` events before the time `below`, while `pause` stays empty."""
        queue = self._queue
        # SimPy's recipe for monitoring replaces `step`. If not replaced, it is inlined below.
        replaced = getattr(self.step, "__func__", None) is not _STEP
        for _ in repeat(None, count):
            if pause or not queue or queue[0][0] >= below:
                return
            if replaced or not queue[0][3]._ok:  # `step` knows what a failed event does
                self.step()
                continue
            self._now, _, _, event = heappop(queue)
            waiting, event.callbacks = event.callbacks, None  # type: ignore[assignment]
            for callback in waiting:
                callback(event)

    def move_to(self, time: float) -> None:
        # With a resolution, the kernel's time can lie just outside SimPy's now..peek.
        self._now = max(self._now, min(time, self.peek()))

    def run(self, until: Any = None) -> None:
        raise RuntimeError("the coordinator drives this environment, so do not call env.run()")


class OtherEnvironments:
    """Other SimPy environments that a model holds, or creates while it starts.

    A model may run one itself, say to try out a plan. It is a mistake to schedule events in one
    and never run it, or to send from within one, since its clock is not the coupling's.
    """

    def __init__(self, model: object) -> None:
        held = list(vars(model).values())
        for value in held[:]:
            held += getattr(value, "__dict__", {}).values()
        self._made = [value for value in held if _is_other(value)]
        # An environment of the module counts only if this run adds events to it.
        module = getattr(sys.modules.get(type(model).__module__), "__dict__", {})
        self._global = [(env, len(env._queue)) for env in list(module.values()) if _is_other(env)]

    @contextmanager
    def watching(self) -> Iterator[None]:
        outer, _watch.made = _watch.made, self._made
        try:
            yield
        finally:
            _watch.made = outer

    def any_running(self) -> bool:
        return any(env.active_process for env in (*self._made, *dict(self._global)))

    def any_never_run(self) -> bool:
        grown = any(len(env._queue) > before for env, before in self._global)
        # Events are numbered from 0, so an environment that was never run still has them all.
        queues = [env._queue for env in self._made if env._queue]
        return grown or any(len(queue) > max(entry[2] for entry in queue) for queue in queues)

    def __bool__(self) -> bool:
        return bool(self._made or self._global)


def _is_other(value: object) -> bool:
    return issubclass(type(value), Environment) and type(value) is not DrivenEnvironment


class _Watch(threading.local):
    made: list[Any] | None = None


_watch = _Watch()
_initialise = Environment.__init__


@wraps(_initialise)
def _initialise_and_note(self: Environment, *args: Any, **named: Any) -> None:
    _initialise(self, *args, **named)
    # A few are enough, and a model may make thousands.
    if _watch.made is not None and len(_watch.made) < 8 and _is_other(self):
        _watch.made.append(self)


Environment.__init__ = _initialise_and_note  # type: ignore[method-assign]
