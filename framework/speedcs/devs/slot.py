"""What a kernel keeps for each model."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

from speedcs.devs.clock import Rounding, rounding
from speedcs.devs.exchange import Settings
from speedcs.devs.model import INFINITY, Atomic, is_number, unknown_port
from speedcs.devs.streams import (
    Generators,
    StreamContext,
    component_seed,
    load_generators,
    portable_seed,
    save_generators,
)
from speedcs.devs.values import copy_value
from speedcs.errors import InputError

if TYPE_CHECKING:
    import numpy as np

#: Receiving slot, its port, the route's rank, delay, maps.
Wire = tuple["Slot", str, int, float, tuple[Any, ...]]


class RuleViolation(Exception):
    """A model did what DEVS forbids. A traceback would show only our own code."""


class Context(StreamContext):
    """What the models of one kernel share."""

    def __init__(self, settings: Settings, name: Callable[[int], str]) -> None:
        self.settings, self.name = settings, name
        self.rounding = rounding(settings.resolution)
        self.stopping = False
        self.owner = None


class Slot:
    """A model, its schedule, its wires and its random streams."""

    __slots__ = (
        "_generators",
        "_rng",
        "absolute",
        "context",
        "direct",
        "dormant",
        "exports",
        "inbox",
        "index",
        "last",
        "last_run",
        "lookahead",
        "model",
        "next",
        "quiet",
        "runs_ahead",
        "unprobed",
        "waits",
        "wires",
    )

    def __init__(self, index: int, model: Atomic, context: Context) -> None:
        self.index, self.context = index, context
        self.unprobed = model
        #: What the run changed in the model, set by `reuse` when it is over.
        self.last_run: Any = None
        self.model: Any = model  # a probe may stand in for it
        self.last, self.next = 0.0, INFINITY
        self.runs_ahead = False
        #: After `load`, until the checkpoint's round is over: the time of its next event.
        self.dormant: float | None = None
        #: Whether its inputs wait in the router's heap, as some are delayed, mapped or remote.
        self.waits = False
        self.inbox: dict[str, list[Any]] | None = None
        self.wires: dict[str, list[Wire]] = {}
        #: The ports whose scalars can go straight to the receivers, and those with their ports.
        self.direct: dict[str, list[tuple[Slot, str]]] = {}
        #: Ports whose messages go to the coordinator, with the least time to any answer.
        self.exports: dict[str, float | None] | None = None
        self.absolute = type(model).next_time is not Atomic.next_time
        self.lookahead = model.lookahead
        #: Its lookahead forbids outputs before this time.
        self.quiet = 0.0
        self._generators: Generators | None = model._speedcs_generators
        self._rng: np.random.Generator | None = None
        if model._speedcs_slot is not None:
            raise InputError(
                f"component {self.name!r} has run before, and still has the state of that run. "
                "Build a new model for each run"
            )
        model._speedcs_slot = self

    @property
    def name(self) -> str:
        return self.context.name(self.index)

    @property
    def rounding(self) -> Rounding:
        return self.context.rounding

    def stop(self) -> None:
        self.context.stopping = True

    def rng(self) -> np.random.Generator:
        if self._rng is None:
            from numpy.random import PCG64, Generator

            self._rng = Generator(PCG64(component_seed(*self._identity())))
        return self._rng

    def generators(self) -> Generators:
        """The model's own state of the global generators."""
        if self._generators is None:
            self._generators = Generators(portable_seed(*self._identity()))
        return self._generators

    def _identity(self) -> tuple[int, str]:
        return self.context.settings.seed, self.name

    def save(self) -> dict[str, Any]:
        """The model's state, schedule and random streams, as plain data."""
        model: Any = self.unprobed
        state = type(model).save_state(model)
        try:
            state = copy_value(state, 1, exact=True)
        except (TypeError, ValueError) as error:
            raise RuleViolation(f"save_state() must return plain data: {error}") from None
        times = [self.last, self.next, self.quiet]
        return {"state": state, "times": times, "streams": self.save_streams()}

    def load(self, saved: dict[str, Any]) -> None:
        """Take what `save` returned, and stay dormant until the router wakes this slot."""
        model: Any = self.unprobed
        self.last, self.dormant, self.quiet = saved["times"]
        model.now, self.next = self.last, INFINITY
        type(model).load_state(model, saved["state"])
        self.load_streams(saved["streams"])

    def save_streams(self) -> dict[str, Any]:
        """The state of `self.rng` and of the global generators, as plain data."""
        saved = save_generators(self.generators())
        if self._rng:
            bits: Any = self._rng.bit_generator
            saved["rng"] = [bits.state, bits.seed_seq.n_children_spawned]
        return saved

    def load_streams(self, saved: dict[str, Any]) -> None:
        """Go on from what `save_streams` returned. `self.rng` stays the same object."""
        self._generators = load_generators(self.generators().seed, saved)
        if "rng" in saved:
            bits: Any = self.rng().bit_generator
            bits.state, spawned = saved["rng"]
            bits.seed_seq.spawn(max(0, spawned - bits.seed_seq.n_children_spawned))

    def time_after(self, now: float, answer: Any) -> float:
        """The next event's time, from the answer of `next_time` or `time_advance`."""
        if type(answer) is not float:
            if not is_number(answer):
                raise self._bad_time(answer)
            answer = float(answer)
        time: float = answer if self.absolute else now + answer
        rounded = self.context.rounding
        # With a resolution, `now` may have been rounded up past a time that the model holds.
        if rounded and 0 <= time < INFINITY and (self.absolute or answer >= 0):
            time = rounded(time)
        if not (time >= now and answer >= 0):
            raise self._bad_time(answer)
        return time

    def _bad_time(self, answer: Any) -> RuleViolation:
        if self.absolute:
            return RuleViolation(f"its next time is {answer!r}, which is not now or later")
        return RuleViolation(
            f"time_advance() returned {answer!r}. A time advance is a number, never negative or "
            "NaN, and INFINITY for a passive model"
        )

    def in_order(self, output: Any, method: str = "output") -> dict[str, Any]:
        """What `output` or `finish` returned, with its ports in the order of their routes."""
        if output is None:
            return {}
        if not isinstance(output, Mapping):
            raise RuleViolation(f"{method}() returned {output!r:.60}, not a dict of port to list")
        bags = {port: output[port] for port in self.wires if port in output}
        return bags if len(bags) == len(output) else bags | dict(output)

    def checked_bag(self, port: str, values: Any, method: str = "output") -> list[Any]:
        if port not in self.model.outputs:
            raise RuleViolation(unknown_port(self.name, str(port), "outputs", self.model.outputs))
        if not isinstance(values, (list, tuple)):
            raise RuleViolation(
                f"{method}() gave {values!r:.60} for port {port!r}. Put the port's values in a list"
            )
        return list(values)

    def promise_quiet(self, now: float) -> None:
        """An input came. Until its lookahead is over, only what was scheduled may be sent."""
        time, rounded = now + self.lookahead, self.context.rounding
        self.quiet = max(self.quiet, min(self.next, rounded(time) if rounded else time))
