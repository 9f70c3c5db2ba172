"""The time-based decomposition: one small LP for each batch of parts."""

import math
import time
from dataclasses import dataclass

import numpy as np

from speedcs import RunError
from speedcs.plugin.statistics import check_confidence
from speedcs_components.flowline.model.checks import number, whole
from speedcs_components.flowline.model.distributions import Floats
from speedcs_components.flowline.simulation.graph import Plan


@dataclass(frozen=True)
class BatchTest:
    """The settings of the lack-of-fit test that chooses the batch length.

    `r` batches are timed at each of the lengths b0, b0 + delta and so on, until a straight line
    through the times is rejected with confidence `gamma`. The defaults are the paper's.

    Args:
        b0: The first batch length.
        delta: The step between lengths.
        r: The number of batches at each length, 2 or more.
        gamma: The test's confidence level.

    Raises:
        InputError: If a setting is out of range.
    """

    b0: int = 100
    delta: int = 100
    r: int = 50
    gamma: float = 0.95

    def __post_init__(self) -> None:
        for key, least in (("b0", 1), ("delta", 1), ("r", 2)):
            object.__setattr__(self, key, whole(getattr(self, key), key, least=least))
        check_confidence(number(self.gamma, "gamma"), "gamma")


class BatchSearch:
    """Section 3.3 of the decomposition paper. The timed batches are part of the run."""

    def __init__(self, test: BatchTest, longest: int) -> None:
        self._test, self._longest = test, longest
        self._levels: list[list[float]] = [[]]
        self.length, self.settled = min(test.b0, longest), False

    def record(self, seconds: float) -> None:
        """Take the solving time of a batch of the present length."""
        if self.settled:
            return
        test, levels = self._test, self._levels
        levels[-1].append(seconds)
        if len(levels[-1]) < test.r:
            return
        if len(levels) >= 3 and lacks_fit(np.array(levels), test.gamma):
            self.length, self.settled = self.length - test.delta, True
        elif self.length + test.delta > self._longest:
            self.settled = True
        else:
            self.length += test.delta
            levels.append([])


def lacks_fit(seconds: Floats, gamma: float) -> bool:
    """Fisher's test of a straight line through evenly spaced levels, each a row of repeats."""
    from scipy.special import fdtri

    levels, repeats = seconds.shape
    means, x = seconds.mean(axis=1), np.arange(levels) - (levels - 1) / 2
    misses = means - means.mean() - x * (x @ means) / (x @ x)
    lack = repeats * (misses @ misses) / (levels - 2)
    pure = ((seconds - means[:, None]) ** 2).sum() / (levels * (repeats - 1))
    return bool(lack > pure * fdtri(levels - 2, levels * (repeats - 1), gamma))


def time_unit(times: Floats, extent: float) -> float:
    """A unit in which the solver's absolute tolerances are far below a typical time.

    It is a power of two, so converting loses nothing.
    """
    return math.ldexp(1.0, math.frexp(max(float(times.mean()) / 256, extent / 2**30))[1])


class BatchSolver:
    """Computes a range of steps as one LP, and keeps the time that HiGHS took in `seconds`.

    An arc whose source was computed by any earlier batch is a linking condition: its source is a
    number, so it becomes a lower bound. The matrix goes straight to HiGHS, as building a Pyomo
    model for each batch would take longer than solving it.
    """

    def __init__(self) -> None:
        import highspy

        self._highspy, self._highs = highspy, highspy.Highs()
        self._highs.setOptionValue("output_flag", False)
        self.seconds = 0.0

    def __call__(
        self, plan: Plan, times: Floats, releases: Floats, y: Floats, begin: int, end: int
    ) -> None:
        columns = len(plan.order)
        steps = (np.arange(len(times))[:, None] + plan.delay).ravel()
        events = np.flatnonzero((begin <= steps) & (steps < end))
        variable = np.full(len(y), -1, dtype=np.int32)
        variable[events] = np.arange(len(events))
        lower = np.full(len(events), -np.inf)
        pairs, gaps = [np.empty((0, 2), np.int32)], [np.empty(0)]
        for column in range(columns):
            own = events[events % columns == column]
            work = times[own // columns, column] if column < times.shape[1] else np.zeros(len(own))
            backs = plan.back[plan.first[column] : plan.first[column + 1]]
            if not ((backs > 0) & (backs <= column)).any():  # no route leads here
                lower[variable[own]] = releases[own // columns] + work
            for arc in range(plan.first[column], plan.first[column + 1]):
                sources = own - plan.back[arc]
                exists = (sources >= 0) & (sources < len(y))
                targets, sources = variable[own[exists]], sources[exists]
                gap = plan.work[arc] * work[exists] - plan.slack[arc]
                linking = variable[sources] < 0
                np.maximum.at(lower, targets[linking], y[sources[linking]] + gap[linking])
                pairs.append(np.column_stack((targets, variable[sources]))[~linking])
                gaps.append(gap[~linking])
        if len(events):
            # Count from the batch's own start, so that a late batch is as exact as an early one.
            origin = float(y[steps < begin].max(initial=releases[0]))
            busy = float(times.sum() - len(times) * plan.slack.clip(max=0).sum())
            unit = time_unit(times, abs(float(lower.max()) - origin) + busy)
            rows = np.concatenate(pairs), np.concatenate(gaps) / unit
            y[events] = origin + unit * self._solve((lower - origin) / unit, *rows)

    def _solve(self, lower: Floats, pairs: np.ndarray, gaps: Floats) -> Floats:
        """Minimise the sum of all events, where each pair's first follows its second by a gap."""
        highs, count, rows = self._highs, len(lower), len(gaps)
        highs.clearModel()
        none = np.empty(0, np.int32)
        highs.addCols(count, np.ones(count), lower, np.full(count, np.inf), 0, none, none, none)
        starts, signs = np.arange(0, 2 * rows, 2, dtype=np.int32), np.tile([1.0, -1.0], rows)
        highs.addRows(rows, gaps, np.full(rows, np.inf), 2 * rows, starts, pairs.ravel(), signs)
        began = time.thread_time()
        highs.run()
        self.seconds = time.thread_time() - began
        status = highs.getModelStatus()
        if status != self._highspy.HighsModelStatus.kOptimal:
            raise RunError(f"HiGHS could not solve a batch: {highs.modelStatusToString(status)}")
        return np.array(highs.getSolution().col_value)
