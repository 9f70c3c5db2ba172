"""What a simulation gives."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from speedcs import InputError
from speedcs.plugin import suggest
from speedcs.plugin.statistics import Interval, confidence_interval
from speedcs_components.flowline.model.line import Line

_SCALARS = ("throughput", "makespan", "flow_time", "wip", "queue")
_VECTORS = ("busy", "down", "blocked", "starved", "sensitivity", "occupancy")


@dataclass(frozen=True, kw_only=True)
class Result:
    """A line's performance after its warm-up. With several replications, these are their means."""

    method: str
    machines: tuple[str, ...]
    #: Parts per unit of time.
    throughput: float
    #: When the last part leaves, the warm-up included.
    makespan: float
    #: The mean time from a part's arrival, or in a saturated line its first start, to its exit.
    flow_time: float
    #: The mean number of parts between those two events.
    wip: float
    #: The mean number of parts waiting for or on the first machine. None in a saturated line.
    queue: float | None
    #: Shares of each machine's time, which add up to 1.
    busy: tuple[float, ...]
    down: tuple[float, ...]
    blocked: tuple[float, ...]
    starved: tuple[float, ...]
    #: The throughput gained for each unit of relative speed: 1% more speed gains a hundredth.
    sensitivity: tuple[float, ...]
    #: The mean number of parts in each buffer, counting those in transport and on the next station.
    occupancy: tuple[float, ...]
    #: The batch length that the method `decomposed` ended with.
    batch: int | None = None
    confidence: float = 0.95
    #: Each replication's own result, if there were several.
    replications: tuple["Result", ...] = field(default=(), repr=False)
    #: The sensitivity to the pace of the arrivals.
    _arrival_sensitivity: float = field(default=0.0, repr=False, compare=False)

    @property
    def bottleneck(self) -> str:
        """The machine whose speed matters most, or "arrivals" if their pace matters more."""
        most = max(self.sensitivity)
        if self.queue is not None and self._arrival_sensitivity > most:
            return "arrivals"
        return self.machines[self.sensitivity.index(most)]

    def interval(self, measure: str = "throughput", index: int | None = None) -> Interval:
        """The confidence interval of a measure over the replications.

        Args:
            measure: The name of one of the result's figures.
            index: The machine or buffer, from 0, for a measure that has one value for each.

        Returns:
            Student's t interval at the result's `confidence`.

        Raises:
            InputError: If the measure is unknown, or the index is missing or has no use.
        """
        known = [name for name in (*_SCALARS, *_VECTORS) if getattr(self, name) is not None]
        if measure not in known:
            raise InputError(f"there is no measure {measure!r}. {suggest(measure, known)}")
        if (measure in _VECTORS) != (index is not None):
            raise InputError(f"{measure} {'needs an' if index is None else 'takes no'} index")
        values = [getattr(run, measure) for run in self.replications or (self,)]
        chosen = values if index is None else [value[index] for value in values]
        return confidence_interval(chosen, self.confidence)

    def as_dict(self) -> dict[str, Any]:
        """The object that `speedcs line simulate --json` prints."""
        table = {name: getattr(self, name) for name in (*_SCALARS, "bottleneck")}
        table |= {name: list(getattr(self, name)) for name in ("machines", *_VECTORS)}
        table |= {"method": self.method, "batch": self.batch}
        table |= {"replications": len(self.replications) or 1, "confidence": self.confidence}
        return table | {"intervals": self._intervals() if self.replications else None}

    def _intervals(self) -> dict[str, Any]:
        def ends(measure: str, index: int | None = None) -> list[float]:
            interval = self.interval(measure, index)
            return [interval.low, interval.high]

        scalars = {name: ends(name) for name in _SCALARS if getattr(self, name) is not None}
        return scalars | {
            name: [ends(name, j) for j in range(len(getattr(self, name)))] for name in _VECTORS
        }


def shown_states(down: bool) -> list[str]:
    """The machine states for a table or chart. "down" is left out unless it occurs."""
    return ["busy", *["down"] * down, "blocked", "starved"]


def around_bottleneck(result: Result, count: int, most: int) -> range:
    """At most `most` of `count` machines or buffers, centred on the most sensitive machine."""
    first = max(0, min(int(np.argmax(result.sensitivity)) - most // 2, count - most))
    return range(first, min(count, first + most))


def buffer_table(line: Line, result: Result) -> tuple[list[str], list[tuple[Any, ...]]]:
    """The columns and rows that show a line's buffers to people."""
    columns: dict[str, Any] = {"buffer": line.buffer_names}
    columns["capacity"] = line.buffers or [None] * len(result.occupancy)
    if "transport" in line.features:
        columns["transport time"] = line.transport
    columns["mean parts"] = [round(mean, 3) for mean in result.occupancy]
    return list(columns), list(zip(*columns.values(), strict=True))


def combined(runs: Sequence[Result], confidence: float) -> Result:
    """The mean of replications."""
    if len(runs) == 1:
        return replace(runs[0], confidence=confidence)
    means: dict[str, Any] = {}
    for name in (*_SCALARS, *_VECTORS, "_arrival_sensitivity"):
        values = [getattr(run, name) for run in runs]
        mean = None if values[0] is None else np.mean(values, axis=0).tolist()
        means[name] = tuple(mean) if isinstance(mean, list) else mean
    return Result(
        method=runs[0].method,
        machines=runs[0].machines,
        batch=runs[-1].batch,
        confidence=confidence,
        replications=tuple(runs),
        **means,
    )
