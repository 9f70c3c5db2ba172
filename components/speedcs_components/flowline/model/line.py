"""The description of a flow line."""

import dataclasses
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal

import numpy as np

from speedcs import InputError
from speedcs.plugin import raise_errors
from speedcs_components.flowline.model import layout
from speedcs_components.flowline.model.checks import whole
from speedcs_components.flowline.model.distributions import Distribution
from speedcs_components.flowline.model.fields import CLEANERS, LoopTimeBuffers
from speedcs_components.flowline.model.layout import Stretch, WipLimit
from speedcs_components.flowline.model.machines import Machine
from speedcs_components.flowline.model.sample_paths import PathSource, SamplePath

Blocking = Literal["before-service", "after-service"]
_NEVER_NONE = ("machines", "parts", "warmup", "seed")


@dataclass(frozen=True, kw_only=True)
class Line:
    """A flow line and the run to make of it. The fields are the keys of a line file.

    Give `machines` and `parts`, or measured `times`. `buffers` and `pallets` may be left for an
    optimiser to choose. Where the file has a table, a dict will do.

    Args:
        machines: The stations, each before the one that it feeds.
        times: Measured times, in place of `machines` and `arrivals`.
        arrivals: The times between arrivals. Without them, raw parts are always waiting.
        buffers: The capacity after each machine but the last, and in a loop after that one too.
            It counts the places on the next station's machines, and `math.inf` is no limit.
        blocking: Whether a machine waits for room before or after its work.
        pallets: The number of pallets, which closes the loop.
        time_buffers: The papers' continuous relaxation of capacities or pallets.
        parts: How many parts to simulate.
        warmup: How many of them to leave out of the results.
        seed: The seed of all random times.
        description: Free text.
        transport: The time that a part takes to cross each buffer.
        wip_limits: Kanban and CONWIP limits.
        servers: The machines' `servers` by name, for measured times or to replace their own.
        feeds: The machines' `feeds` by name, likewise.

    Raises:
        InputError: With every key that is invalid, or if the line would deadlock.
    """

    machines: Sequence[Machine] = ()
    times: SamplePath | None = None
    arrivals: Distribution | None = None
    buffers: Sequence[float] | None = None
    blocking: Blocking = "before-service"
    pallets: int | None = None
    time_buffers: Sequence[Sequence[float]] | LoopTimeBuffers | None = None
    parts: int = 0
    warmup: int = 0
    seed: int = 0
    description: str = ""
    transport: Sequence[float] | None = None
    wip_limits: Sequence[WipLimit] = ()
    servers: Mapping[str, int] | None = dataclasses.field(default=None, hash=False)
    feeds: Mapping[str, str] | None = dataclasses.field(default=None, hash=False)

    def __post_init__(self) -> None:
        errors: list[str] = []
        object.__setattr__(self, "wip_limits", self.wip_limits or ())
        if self.blocking is None:
            object.__setattr__(self, "blocking", "before-service")
        for key, clean in CLEANERS.items():
            try:
                if getattr(self, key) is not None or key in _NEVER_NONE:
                    object.__setattr__(self, key, clean(getattr(self, key)))
            except InputError as error:
                errors += getattr(error, "errors", [str(error)])
        raise_errors(errors)
        if self.times is not None and self.times.servers:
            object.__setattr__(self, "servers", {**self.times.servers, **(self.servers or {})})
        if self.times is not None and not self.parts:
            object.__setattr__(self, "parts", len(self.times))
        if self.buffers is None and self.stages == 1 and not self.closed:
            object.__setattr__(self, "buffers", ())
        raise_errors([*self._run_errors(), *(self._layout_errors() if self.stages else ())])
        if self.times is None and (self.servers or self.feeds):
            stations = zip(self.machines, self.server_counts, self._fed, strict=True)
            merged = tuple(dataclasses.replace(m, servers=n, feeds=fed) for m, n, fed in stations)
            for key, value in (("machines", merged), ("servers", None), ("feeds", None)):
                object.__setattr__(self, key, value)

    @property
    def stages(self) -> int:
        """The number of machines."""
        return len(self.machines) if self.times is None else int(self.times.times.shape[1])

    @cached_property
    def names(self) -> tuple[str, ...]:
        """The machines' names. Those without one are M1, M2 and so on."""
        given = self.times.names if self.times else [machine.name for machine in self.machines]
        return tuple(name or f"M{j}" for j, name in enumerate(given or [""] * self.stages, 1))

    @property
    def closed(self) -> bool:
        """Whether the line is a loop, even one whose pallets are yet to be chosen."""
        looped = self.pallets is not None or isinstance(self.time_buffers, LoopTimeBuffers)
        return looped or (self.buffers is not None and len(self.buffers) == self.stages)

    @property
    def saturated(self) -> bool:
        """Whether raw parts are always waiting."""
        return self.arrivals is None and (self.times is None or self.times.arrivals is None)

    @cached_property
    def server_counts(self) -> tuple[int, ...]:
        """The number of parallel machines at each station."""
        return self._by_machine("servers", 1)

    @cached_property
    def successors(self) -> tuple[int, ...]:
        """The machine, counted from 0, that each buffer leads to. Buffer j follows machine j."""
        return layout.successors_of(self._fed, self.names) + (0,) * self.closed

    @property
    def buffer_names(self) -> tuple[str, ...]:
        """A name for each buffer, such as "Saw to Mill"."""
        return tuple(f"{self.names[j]} to {self.names[k]}" for j, k in enumerate(self.successors))

    @cached_property
    def stretches(self) -> tuple[Stretch, ...]:
        """The `wip_limits`, with machines counted from 0 and one entry for each branch."""
        onward = self.successors[: self.stages - 1]
        return tuple(layout.stretches_of(self.wip_limits, self.names, onward))

    @property
    def features(self) -> tuple[str, ...]:
        """The keys in use that take the line beyond the papers' series of single machines."""
        used = {
            "servers": max(self.server_counts) > 1,
            "feeds": any(k not in (0, j + 1) for j, k in enumerate(self.successors)),
            "transport": any(self.transport or ()),
            "wip_limits": bool(self.wip_limits),
        }
        return tuple(key for key in used if used[key])

    @property
    def monotone(self) -> bool:
        """Whether, on one sample path, more capacity can never delay an event.

        It can if the capacities decide which time a start at a station takes: when measured times
        follow a part that overtakes, or when parallel machines differ in age.
        """
        overtaking = self.times is not None and max(self.server_counts[:-1], default=1) > 1
        return not overtaking and not any(machine.ages_apart for machine in self.machines)

    @property
    def most_pallets(self) -> float:
        """The most pallets that a loop can carry without deadlock, which may be `math.inf`."""
        if not self.closed or not self.buffers:
            return math.inf
        *onward, back = self.buffers
        return layout.most_parts(onward, self.successors[:-1], self.stretches) + back - 1

    def idle_servers(self) -> list[str]:
        """Find the buffers that are too small for all of a station's machines to work at once.

        Returns:
            A sentence for each such buffer and station.
        """
        return [
            f"Only {capacity} of the {self.server_counts[k]} machines of {self.names[k]} can work "
            f"at once: the buffer {self.buffer_names[j]} has capacity {capacity}, which counts "
            + ("the places on them" if k != j else "the places that they reserve before they start")
            for j, capacity in enumerate(self.buffers or ())
            for k in sorted({self.successors[j], *[j] * (self.blocking == "before-service")})
            if capacity < self.server_counts[k]
        ]

    def require_serial(self, method: str) -> None:
        """Refuse a line with `features`.

        Args:
            method: What cannot handle them, as the subject of a sentence.

        Raises:
            InputError: If the line has any.
        """
        if self.features:
            *others, last = self.features
            keys = f"{', '.join(others)} and {last}" if others else last
            raise InputError(
                f"{method} needs a plain series of single machines, and cannot handle this "
                f"line's {keys}"
            )

    def replace(self, **changes: Any) -> "Line":
        """Copy the line with some fields changed. A run of all rows takes all of new `times`.

        Args:
            **changes: The new values, by field.

        Returns:
            The checked copy.

        Raises:
            InputError: If the copy is invalid.
        """
        if changes.get("times") is not None and self.times and self.parts == len(self.times):
            changes.setdefault("parts", 0)
        return dataclasses.replace(self, **changes)

    def sample(self, replication: int = 0) -> SamplePath:
        """Draw a whole sample path.

        Args:
            replication: Its number. Replications are independent, and 0 is the line's own.

        Returns:
            The times of all parts.

        Raises:
            InputError: If the times are measured and `replication` is not 0.
        """
        return self.sampler(replication)(self.parts)

    def pieces(self, length: int, replication: int = 0) -> Iterator[SamplePath]:
        """Draw the same path as `sample`, piece by piece.

        Args:
            length: The parts in a piece.
            replication: As for `sample`.

        Yields:
            The pieces, of which the last may be shorter.

        Raises:
            InputError: As `sample` does, or if `length` is less than 1.
        """
        take = self.sampler(replication)
        for done in range(0, self.parts, whole(length, "a piece's length", least=1)):
            yield take(min(length, self.parts - done))

    def sampler(self, replication: int = 0) -> Callable[[int], SamplePath]:
        """Draw the same path as `sample`, on demand.

        Args:
            replication: As for `sample`.

        Returns:
            A function that takes a count, and returns that many further parts.

        Raises:
            InputError: As `sample` does.
        """
        replication = whole(replication, "replication")
        measured, done = self.times, 0
        if measured is None:
            return PathSource(self.machines, self.arrivals, self.seed, replication, self.parts).take
        if replication:
            raise InputError(
                "measured times are one sample path, so they have no replications. Resample them "
                "to get more: --resample, or Line.resampled() in Python"
            )

        def take(count: int) -> SamplePath:
            nonlocal done
            done += count
            return measured[done - count : done]

        return take

    def resampled(self) -> "Line":
        """Replace measured times by random draws from their columns, which allows replications.

        Returns:
            The new line, or this one if it has no measured times.
        """
        if self.times is None:
            return self
        path = self.times if self.times.samples else self.sample()
        machines = [
            Machine(Distribution("empirical", values=column), name=name)
            for column, name in zip(path.samples or path.times.T, self.names, strict=True)
        ]
        arrivals = None
        if path.arrivals is not None:
            # The first arrival says when the observation began, and is no gap between two parts.
            gaps = np.diff(path.arrivals) if len(path) > 1 else path.arrivals
            arrivals = Distribution("empirical", values=gaps)
        return self.replace(machines=machines, arrivals=arrivals, times=None)

    def check_complete(self) -> None:
        """Check that the line can be simulated.

        Raises:
            InputError: If it still leaves its buffers or pallets to be chosen.
        """
        if self.buffers is None and self.time_buffers is None:
            raise InputError(
                f"buffers is missing: {self._needs(self.stages - 1)}. Give the capacities in the "
                "line file or with --buffers, and inf for no limit"
            )
        if self.closed and self.pallets is None and self.time_buffers is None:
            raise InputError(
                f"buffers has {self.stages}, but {self._needs(self.stages - 1)}. "
                "If the line is a closed loop, give its pallets"
            )

    @property
    def _fed(self) -> tuple[str | None, ...]:
        return self._by_machine("feeds", None)

    def _by_machine(self, key: str, default: Any) -> tuple[Any, ...]:
        """A key's value for each machine: from the line's table, or else the machine's own."""
        values = [getattr(m, key) for m in self.machines] if self.times is None else []
        values = values or [default] * self.stages
        for name, value in (getattr(self, key) or {}).items():
            values[layout.index_of(name, self.names, key)] = value
        return tuple(values)

    def _needs(self, count: int) -> str:
        kind = "a closed loop" if count == self.stages else "an open line"
        machines = f"{self.stages} machine{'s' * (self.stages != 1)}"
        return f"{kind} of {machines} needs {count} buffer{'s' * (count != 1)}"

    def _run_errors(self) -> Iterator[str]:
        if self.times is None and not self.machines:
            yield "give machines, or a file of measured times"
        elif self.times is not None and (self.machines or self.arrivals):
            yield "times replaces machines and arrivals, so give one or the other"
        elif not self.parts:
            yield "parts is missing or 0: say how many parts to simulate"
        elif self.times is not None and self.parts > len(self.times):
            yield f"parts is {self.parts}, but times has only {len(self.times)} rows"
        elif self.warmup >= self.parts:
            yield f"warmup ({self.warmup}) must be less than the {self.parts} parts of the run"
        if twice := sorted({name for name in self.names if self.names.count(name) > 1}):
            yield f"two machines have the name {twice[0]!r}"

    def _layout_errors(self) -> Iterator[str]:
        count = self.stages if self.closed else self.stages - 1
        try:
            _ = self.server_counts, self.stretches
            if self.time_buffers is not None:
                self.require_serial("time_buffers: the papers' approximation")
        except InputError as error:
            yield str(error)
            return
        if self.transport is not None and len(self.transport) != count:
            given = f"{len(self.transport)} time{'s' * (len(self.transport) != 1)}"
            yield f"transport has {given}, but {self._needs(count)}"
        if self.buffers is None and self.closed:
            yield f"buffers is missing: {self._needs(count)}"
        elif self.buffers is not None and len(self.buffers) != count:
            yield f"buffers has {len(self.buffers)}, but {self._needs(count)}"
        elif self.closed:
            yield from self._loop_errors(self.most_pallets + 1)
        elif self.time_buffers is not None and len(self.time_buffers) != count:
            yield f"time_buffers has {len(self.time_buffers)} lists, but {self._needs(count)}"

    def _loop_errors(self, places: float) -> Iterator[str]:
        if self.blocking != "before-service":
            yield (
                f"buffers has {self.stages}, which makes a closed loop, and a loop blocks before "
                "service: remove blocking, or give an open line one buffer less"
            )
        if self.pallets is not None and self.pallets >= places:
            filled = f"its {places} places"
            if places < sum(self.buffers or ()):
                filled = f"the {places} places that its {self._loop_limits()} leave them"
            yield (
                f"pallets: the loop would deadlock. {self.pallets} pallets fill all {filled}, "
                f"so no machine has room to start. It can carry at most {places - 1}"
            )
        if self.time_buffers is None:
            return
        if not isinstance(self.time_buffers, LoopTimeBuffers):
            yield "a loop's time_buffers are a table, such as { s = [9, 4, 0] } or { b = [0, 3] }"
        elif self.pallets is not None:
            yield "time_buffers replace pallets, so give one or the other"
        elif len(self.time_buffers.b) >= places:
            yield (
                f"time_buffers: b has {len(self.time_buffers.b)} entries, but a loop with {places} "
                f"places would deadlock with more than {places - 1} pallets"
            )
        elif self.buffers and self.buffers[-1] == 1:
            yield "a loop with time_buffers needs a last buffer of 2 or more"

    def _loop_limits(self) -> str:
        return "buffers and wip_limits" if self.wip_limits else "buffers on the pallets' route"
