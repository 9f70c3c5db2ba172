"""A SimPy environment that follows the coordinator's clock."""

from collections.abc import Generator, Mapping
from inspect import isgenerator
from time import perf_counter
from typing import Any

import simpy
from simpy.core import Environment

from speedcs import Atomic
from speedcs.devs.model import unknown_port
from speedcs.devs.values import copy_value


class SimPyModel(Atomic):
    """Ordinary SimPy processes with ports. Name the ports, and write `process`.

    class Machine(SimPyModel):
        inputs, outputs = ("job",), ("done",)

        def process(self, env):
            while True:
                job = yield self.receive("job")
                yield env.timeout(self.rng.exponential(2.0))
                self.send("done", job)
    """

    #: More SimPy events than this at one instant are taken for an endless loop.
    max_events_at_once = 5_000_000
    env: Environment

    def process(self, env: Environment) -> Generator[simpy.Event, Any, Any] | None:
        """The first process, started at time zero. It may start others with `env.process`."""
        raise NotImplementedError(f"{type(self).__name__} needs a method process(self, env)")

    def receive(self, port: str) -> simpy.Event:
        """An event that gives the port's next value. Values wait, in order, until taken.

        A request stays in line until it is served. If it loses a race with a timeout, keep it
        for the next wait or `cancel()` it, as with any `simpy.Store`.
        """
        if port not in self.__stores:
            raise ValueError(unknown_port(type(self).__name__, port, "inputs", self.inputs))
        return self.__stores[port].get()

    def send(self, port: str, value: Any) -> None:
        """Send a copy of the value at the present time."""
        if port not in self.outputs:
            raise ValueError(unknown_port(type(self).__name__, port, "outputs", self.outputs))
        self.__outbox.setdefault(port, []).append(copy_value(value))
        self.__pause.append(True)

    def stop(self) -> None:
        """End the run once the values sent so far have been delivered."""
        self.__stopping = True
        self.__pause.append(True)

    def _speedcs_begin(self) -> None:
        """Runs after `start`, so that a subclass can have its own without calling ours."""
        first = self.process(self.env)
        if isgenerator(first):
            self.env.process(first)

    def _speedcs_prepare(self) -> None:
        self.env = self.__env = _Environment()
        self.__stores = {port: _Port(self.env) for port in self.inputs}
        self.__outbox: dict[str, list[Any]] = {}
        self.__pause: list[bool] = []  # not empty while the kernel has something to hear
        self.__stopping = False
        self.__round = self._speedcs_running("env").rounding

    def next_time(self) -> float:
        return self.now if self.__pause else max(self.now, self.__env.peek())

    def output(self) -> Mapping[str, list[Any]]:
        return self.__outbox

    def internal(self) -> None:
        self.__outbox = {}
        self.__pause.clear()
        if self.__stopping:
            super().stop()
        else:
            self.__finish_instant(self.now)

    def external(self, elapsed: float, inputs: dict[str, list[Any]]) -> None:
        self.__env.move_to(self.now)
        for port, values in inputs.items():
            for value in values:
                self.__stores[port].put(value)

    def __finish_instant(self, now: float) -> None:
        env, rounded = self.__env, self.__round
        for _ in range(self.max_events_at_once):
            due = env.peek()
            if due > now and (rounded is None or rounded(due) > now):
                return
            env.step()
        raise RuntimeError(
            f"{self.max_events_at_once} SimPy events happened without time passing. "
            "Mend the loop, or raise the model's max_events_at_once"
        )

    def _speedcs_run_ahead(self, limit: float, deadline: float) -> None:
        """Take whole instants before `limit` without the kernel, until there is news for it.

        Leaves `self.now` at the last instant taken, also when a process raises.
        """
        env, pause, rounded = self.__env, self.__pause, self.__round
        queue, step = env._queue, env.step
        while queue and not pause and perf_counter() < deadline:
            if rounded is None:
                began = env.now
                try:
                    for _ in range(2000):
                        if pause or not queue or queue[0][0] >= limit:
                            break
                        step()
                finally:
                    if env.now > began:
                        self.now = env.now
                self.__finish_instant(self.now)
                if env.peek() >= limit:
                    return
            else:
                due = rounded(env.peek())
                if due >= limit:
                    return
                self.now = due
                self.__finish_instant(due)


class _Port(simpy.Store):
    """A store that serves every waiting request it can, as a bag may hold many values."""

    def _do_get(self, event: Any) -> bool:
        if not self.items:
            return False
        event.succeed(self.items.pop(0))
        return True


class _Environment(Environment):
    def move_to(self, time: float) -> None:
        # With a resolution, the kernel's time can lie just outside SimPy's now..peek.
        self._now = max(self._now, min(time, self.peek()))

    def run(self, until: Any = None) -> None:
        raise RuntimeError("the coordinator drives this environment, so do not call env.run()")
