"""One machine's times: its cycle time, its rare long stops, and what the model cannot show."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import stats

from speedcs_components.flowline.fit.families import MIN_VALUES, Choice, choose, rounded
from speedcs_components.flowline.model.distributions import Distribution, Floats
from speedcs_components.flowline.model.machines import Machine

_MAX_STOPS = 0.12  # as a share of the parts
_FEW_STOPS = 10


@dataclass(frozen=True)
class MachineFit:
    """A machine's times in the order of the parts, and what was fitted to them."""

    machine: Machine
    values: Floats
    #: Which of the values include a long stop.
    stops: NDArray[np.bool_]
    #: The fit to the others.
    cycle: Choice
    #: The rank correlation of neighbouring cycle times, without their trend.
    autocorrelation: float
    #: How much longer the last third's cycle times are than the first's, as a share.
    drift: float
    warnings: tuple[str, ...]

    def as_dict(self) -> dict[str, Any]:
        chosen = self.cycle.chosen
        return machine_table(self.machine) | {
            "count": len(self.values),
            "observed_mean": float(self.values.mean()),
            "p_value": chosen and chosen.p_value,
            "stops": int(self.stops.sum()),
            "autocorrelation": self.autocorrelation,
            "drift": self.drift,
        }


def distribution_table(distribution: Distribution) -> dict[str, Any]:
    return {"distribution": distribution.name, **distribution.parameters}


def machine_table(machine: Machine) -> dict[str, Any]:
    """The machine's keys in a line file."""
    table = {"name": machine.name, **distribution_table(machine.time)}
    table |= {"servers": machine.servers} if machine.servers > 1 else {}
    for key in ("mttf", "time_to_failure", "mttr", "time_to_repair"):
        if (value := getattr(machine, key)) is not None:
            table[key] = distribution_table(value) if isinstance(value, Distribution) else value
    return table


def fit_machine(name: str, values: Floats, servers: int = 1, *, stops: bool = True) -> MachineFit:
    """Stops are looked for only if no family accounts for all the times, the longest included."""
    choice, stopped = choose(values), np.zeros(len(values), bool)
    breakdowns: dict[str, Any] = {}
    if stops and not choice.chosen and (stopped := _long_stops(values)).any():
        choice = choose(values[~stopped])
        breakdowns = _breakdowns(values, stopped, choice.distribution.mean, servers)
    machine = Machine(choice.distribution, name=name, servers=servers, **breakdowns)
    correlation, drift, doubts = _dependence(values[~stopped])
    warnings = [*_small_sample_warnings(len(values), int(stopped.sum())), *doubts]
    named = tuple(f"{name}: {warning}" for warning in warnings)
    return MachineFit(machine, values, stopped, choice, correlation, drift, named)


def _long_stops(values: Floats) -> NDArray[np.bool_]:
    """The times far beyond the upper quartile, if they are rare and on average over two cycles."""
    worked = values[values > 0]
    if len(worked) >= MIN_VALUES:
        median, upper = np.quantile(worked, [0.5, 0.75])
        beyond = values > max(upper + 8 * (upper - median), 1.1 * median)
        if 0 < beyond.sum() <= _MAX_STOPS * len(worked) and values[beyond].mean() > 2 * median:
            return np.asarray(beyond)
    return np.zeros(len(values), bool)


def _breakdowns(
    values: Floats, stopped: NDArray[np.bool_], cycle: float, servers: int
) -> dict[str, Any]:
    """The failure and repair keys that give the same total downtime as was measured."""
    usual = float(np.mean(values[~stopped & (values > 0)]))
    repairs, places = np.maximum(values[stopped] - usual, 0), np.flatnonzero(stopped)
    working = float(values.sum() - repairs.sum())
    keys: dict[str, Any] = {"mttf": rounded(working / len(repairs))}
    gaps = np.diff(places) * cycle
    # A tool change every so many parts is far more regular than random failures are.
    if servers == 1 and len(gaps) >= _FEW_STOPS and gaps.std() < 0.4 * gaps.mean():
        keys = {"time_to_failure": choose(gaps * (keys["mttf"] / gaps.mean())).distribution}
    repair = choose(repairs)
    # The exponential is the usual model, so only strong evidence sets it aside.
    close = [c for c in repair.candidates if c.fits and c.bic < repair.candidates[0].bic + 6]
    if len(repairs) == 1 or any(c.distribution.name == "exponential" for c in close):
        return keys | {"mttr": rounded(float(repairs.mean()))}
    return keys | {"time_to_repair": repair.distribution}


def _small_sample_warnings(count: int, stops: int) -> Iterator[str]:
    if count < MIN_VALUES:
        yield f"{count} values are too few to test a distribution, so they are used as they are"
    if 0 < stops < _FEW_STOPS:
        yield f"its breakdowns are uncertain, with only {stops} long stop{'s' * (stops > 1)}"


def _dependence(values: Floats) -> tuple[float, float, list[str]]:
    """The model draws each time independently from one distribution. Ranks test both."""
    count = len(values)
    if count < MIN_VALUES or not np.ptp(values):
        return 0.0, 0.0, []
    ranks, order = stats.rankdata(values) - (count + 1) / 2, np.arange(count) - (count - 1) / 2
    trend = float(ranks @ order / math.sqrt((ranks @ ranks) * (order @ order)))
    rest = ranks - order * (ranks @ order) / (order @ order)
    correlation = float(rest[1:] @ rest[:-1] / (rest @ rest + 1e-9))
    first, last = values[: count // 3].mean(), values[-(count // 3) :].mean()
    drift, warnings = float((last - first) / (first or values.mean())), []
    if abs(correlation) > max(0.1, 3 / math.sqrt(count)):
        effect = "more" if correlation > 0 else "less"
        warnings.append(
            f"its times show autocorrelation ({correlation:.2f} at lag 1), which the model lacks, "
            f"so the real line may need {effect} buffer"
        )
    # Correlated values wander, so they count as fewer.
    effective = count * min(1, max(0.02, (1 - correlation) / (1 + correlation + 1e-9)))
    if abs(trend) * math.sqrt(effective) > 3 and abs(drift) > 0.02:
        warnings.append(
            f"its times drift by {drift:+.0%} from the first third to the last, and the model has "
            "their overall mean. Fit a steady period alone"
        )
    return correlation, drift, warnings
