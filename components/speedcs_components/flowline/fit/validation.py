"""What a log's timestamps say about the real line, beside what the fitted model does."""

from dataclasses import dataclass

import numpy as np

from speedcs.plugin.statistics import student_quantile
from speedcs_components.flowline.model.distributions import Floats
from speedcs_components.flowline.model.line import Line

_RUNS, _MAX_PARTS = 20, 50_000
#: A pause of the whole line is a break if it is this many times the usual gap between two exits.
_BREAK = 20
_TOLERANCE = 0.02


@dataclass(frozen=True)
class Comparison:
    """Throughputs after the first tenth of the parts.

    `low` and `high` bound 95% of the model's runs of the log's length. `observed` leaves out
    `break_time`, in which no machine worked.
    """

    observed: float
    model: float
    low: float
    high: float
    break_time: float

    @property
    def warning(self) -> str | None:
        if self.low * (1 - _TOLERANCE) <= self.observed <= self.high * (1 + _TOLERANCE):
            return None
        gap = self.model / self.observed - 1
        cause = (
            "The real line may have waited for material, operators or transport"
            if gap > 0
            else "The measured times may include blocking, or stations may have more machines"
        )
        side = "above" if gap > 0 else "below"
        return f"the model's throughput is {abs(gap):.0%} {side} the observed one. {cause}"


def observed_buffers(ends: Floats, servers: list[int]) -> list[float]:
    """The most parts that were ever between the end at one machine and the end at the next."""
    found = []
    for j in range(ends.shape[1] - 1):
        both = ends[:, j] <= ends[:, j + 1]
        enter, leave = np.sort(ends[both, j]), np.sort(ends[both, j + 1])
        inside = np.arange(1, len(enter) + 1) - np.searchsorted(leave, enter + 1e-6, "right")
        found.append(float(max(servers[j + 1], inside.max(initial=1))))
    return found


def compare(line: Line, starts: Floats, ends: Floats) -> Comparison | None:
    """None if the log is too short to have a throughput."""
    from speedcs_components.flowline.simulation.api import simulate

    exits = np.sort(np.fmax.reduce(ends, axis=1))
    warmup = max(1, len(exits) // 10)
    if len(exits) < 3 or exits[-1] <= exits[warmup - 1]:
        return None
    breaks = _break_time(starts, ends, exits[warmup - 1 :]) if line.saturated else 0.0
    observed = (len(exits) - warmup) / (exits[-1] - exits[warmup - 1] - breaks)
    parts = min(len(exits), _MAX_PARTS)
    result = simulate(line.replace(parts=parts, warmup=max(1, parts // 10)), replications=_RUNS)
    runs = np.array([run.throughput for run in result.replications])
    half = student_quantile(0.975, _RUNS - 1) * runs.std(ddof=1) * (1 + 1 / _RUNS) ** 0.5
    mean = float(runs.mean())
    return Comparison(float(observed), mean, max(0.0, mean - half), mean + half, breaks)


def _break_time(starts: Floats, ends: Floats, exits: Floats) -> float:
    """The length of nights, weekends and other long pauses between these exits."""
    known = ~np.isnan(starts)
    begin, end = np.sort(starts[known]), np.sort(ends[known])
    pauses, gaps = begin[1:] - end[:-1], np.diff(exits)
    counted = (pauses > _BREAK * np.median(gaps[gaps > 0])) & (end[:-1] >= exits[0])
    return float(pauses[counted].sum())
