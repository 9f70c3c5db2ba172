"""Confidence intervals over independent replications."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from statistics import fmean, stdev

from speedcs.errors import InputError


@dataclass(frozen=True)
class Interval:
    """A mean, and the range that holds the true mean with the given confidence."""

    mean: float
    low: float
    high: float
    confidence: float

    @property
    def half_width(self) -> float:
        return (self.high - self.low) / 2


def check_confidence(confidence: float, key: str = "confidence") -> None:
    if not 0 < confidence < 1:
        raise InputError(f"{key} must lie between 0 and 1, such as 0.95, not {confidence}")


def confidence_interval(values: Iterable[float], confidence: float = 0.95) -> Interval:
    """Student's t interval. One value says nothing of the spread, so its interval has no ends."""
    check_confidence(confidence)
    sample = [float(value) for value in values]
    mean = fmean(sample)
    if len(sample) == 1 or not math.isfinite(mean):
        return Interval(mean, -math.inf, math.inf, confidence)
    from scipy.special import stdtrit

    quantile = float(stdtrit(len(sample) - 1, (1 + confidence) / 2))
    half = quantile * stdev(sample) / math.sqrt(len(sample))
    return Interval(mean, mean - half, mean + half, confidence)
