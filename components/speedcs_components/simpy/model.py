"""A SimPy environment that follows the coordinator's clock."""

import logging
from collections.abc import Callable, Generator, Mapping
from math import nextafter
from time import perf_counter
from typing import Any

import simpy
from simpy.core import Environment

from speedcs import RunError
from speedcs.plugin import Adapter, copy_value, unknown_port
from speedcs_components.simpy.environment import DrivenEnvironment, OtherEnvironments
from speedcs_components.simpy.port import Port, Request

log = logging.getLogger("speedcs")


class SimPyModel(Adapter):
    """Ordinary SimPy processes with ports. Name the ports, and write `process`.

    A method `finish(self)` is called at the end time of the run, and may `send` a summary.

        class Machine(SimPyModel):
            inputs, outputs = ("job",), ("done",)

            def process(self, env):
                while True:
                    job = yield self.receive("job")
                    yield env.timeout(self.rng.exponential(2.0))
                    self.send("done", job)
    """

    #: More SimPy events than this at one instant are taken for an infinite loop.
    max_events_at_once = 5_000_000
    #: The environment, from `start` on.
    env: Environment

    __env: Any = None
    __clock = 0.0
    __round: Callable[[float], float] | None = None

    def process(self, env: Environment) -> Generator[simpy.Event, Any, Any] | None:
        """The first process, started in `env` at time zero. It may start others."""
        raise NotImplementedError(f"{type(self).__name__} needs a method process(self, env)")

    def receive(self, port: str) -> simpy.Event:
        """An event that gives the port's next value. Values wait, in order, until taken.

        A request that loses a race, as in `receive(port) | env.timeout(5)`, takes no value.
        Nor does one whose process was interrupted while it waited.

        Args:
            port: One of `inputs`.

        Returns:
            The event to yield.

        Raises:
            ValueError: If there is no such port.
            RunError: If the run has not started.
        """
        if self.__env is None:
            raise _not_started("receive")
        if port not in self.__ports:
            raise ValueError(unknown_port(type(self).__name__, port, "inputs", self.inputs))
        return Request(self.__ports[port])

    def send(self, port: str, value: Any) -> None:
        """Send a copy of the value at the present time.

        Args:
            port: One of `outputs`.
            value: Any value that can cross between hosts.

        Raises:
            ValueError: If there is no such port.
            TypeError: If the value cannot be sent.
            RunError: If the run has not started.
        """
        if self.__env is None:
            raise _not_started("send")
        if port not in self.outputs:
            raise ValueError(unknown_port(type(self).__name__, port, "outputs", self.outputs))
        if self.__others and self.__others.any_running():
            self.__warn_of_own_environment("it sends from a process of that one")
        self.__outbox.setdefault(port, []).append(copy_value(value))
        self.__pause.append(True)

    def stop(self) -> None:
        """End the run once the values sent so far have been delivered."""
        self.__stopping = True
        self.__pause.append(True)

    @property
    def now(self) -> float:
        """The simulated time: `env.now`, rounded if the coupling has a resolution."""
        if self.__round or self.__env is None:
            return self.__clock
        return max(self.__clock, float(self.__env.now))

    @now.setter
    def now(self, time: float) -> None:
        self.__clock = time

    def start_adapter(self) -> None:
        others = OtherEnvironments(self)
        self.__others: OtherEnvironments | None = others
        self.env = self.__env = DrivenEnvironment()
        self.__ports = {port: Port(self.env) for port in self.inputs}
        self.__outbox: dict[str, list[Any]] = {}
        self.__pause: list[bool] = []  # not empty while the kernel has something to collect
        self.__stopping = False
        self.__round = super().time_rounding
        self.__begun = False
        with others.watching():
            super().start_adapter()
            first: Any = self.process(self.__env)
        if isinstance(first, Generator):
            self.__env.process(first)

    def finish_adapter(self) -> Mapping[str, list[Any]]:
        self.__env.move_to(self.now)
        self.__outbox = {}  # values that a stop left unsent are dropped
        if returned := super().finish_adapter():
            for port, values in returned.items():
                if not isinstance(values, (list, tuple)):
                    return returned  # the kernel refuses it
                self.__outbox.setdefault(port, []).extend(values)
        return self.__outbox

    def close_adapter(self) -> None:
        self.__outbox = {}
        super().close_adapter()
        for port in self.__outbox:
            log.warning(
                "Component %r sent a value on %r from close(), when the run was over, so it is "
                "lost. Send it from finish() instead.",
                super().component_name,
                port,
            )
        if self.__others and self.__others.any_never_run():
            self.__warn_of_own_environment("nothing runs the events of that one")

    def __warn_of_own_environment(self, consequence: str) -> None:
        self.__others = None
        log.warning(
            "Component %r makes a simpy.Environment of its own, and %s. Only the environment that "
            "process(self, env) is given follows the coupling's clock: use it for all processes "
            "and resources, and delete simpy.Environment() and env.run().",
            super().component_name,
            consequence,
        )

    def can_run_ahead(self) -> bool:
        # Running ahead would skip a subclass's own versions of these.
        steps = ("internal", "output", "next_time")
        return all(getattr(type(self), step) is getattr(SimPyModel, step) for step in steps)

    def next_time(self) -> float:
        return self.now if self.__pause else max(self.now, float(self.__env.peek()))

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
            self.__ports[port].put(values)

    def __finish_instant(self, now: float) -> None:
        if not self.__begun and self.__others is not None:
            self.__begun = True  # `process` runs up to its first yield in this instant
            with self.__others.watching():
                return self.__finish_instant(now)
        env, rounded = self.__env, self.__round
        for _ in range(self.max_events_at_once):
            due = float(env.peek())
            if due > now and (rounded is None or rounded(due) > now):
                return
            env.step()
        raise RuntimeError(
            f"{self.max_events_at_once} SimPy events happened without time passing. "
            "Fix the loop, or raise the model's max_events_at_once"
        )

    def run_ahead_until(self, first: float, limit: float, deadline: float) -> bool:
        """Take whole instants from `first` to before `limit`, until there is something to send."""
        pause, rounded = self.__pause, self.__round
        if pause:
            return False
        queue = self.__env._queue
        below = nextafter(limit, 0)  # a Fraction just under `limit` may equal it as a float
        batch, before = 0, perf_counter()
        while True:
            self.now = first
            if rounded is None:
                self.__env.take_events(batch, below, pause)
            self.__finish_instant(self.now)
            if pause or not queue or (clock := perf_counter()) > deadline:
                return True
            # Read the wall clock once per batch of quick events, and after each slow event.
            batch, before = min(2 * batch + 1, 256) if clock - before < 0.002 else 1, clock
            first = rounded(float(queue[0][0])) if rounded else float(queue[0][0])
            if first >= limit:
                return True


def _not_started(method: str) -> RunError:
    return RunError(
        f"self.{method}() works only during a run. Call it in process(), not in __init__"
    )
