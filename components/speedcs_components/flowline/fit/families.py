"""The families of distributions, fitted to a sample, and the test that may reject them all."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import optimize, special, stats

from speedcs_components.flowline.model.distributions import Distribution, Floats

#: With fewer values, the test has no power.
MIN_VALUES = 20
_LEVEL = 0.01
_MAX_EMPIRICAL = 500


@dataclass(frozen=True)
class Candidate:
    """A family with fitted parameters. `curve` is the same distribution in SciPy."""

    distribution: Distribution
    curve: Any
    bic: float
    #: Of the chi-square test, or None if the sample has too few distinct values for it.
    p_value: float | None
    #: Whether it passes that test, and accounts for the sample's variance and its largest value.
    fits: bool


@dataclass(frozen=True)
class Choice:
    """The distribution for a sample, and all candidates with the lowest BIC first."""

    distribution: Distribution
    candidates: tuple[Candidate, ...] = ()

    @property
    def chosen(self) -> Candidate | None:
        return next((c for c in self.candidates if c.fits), None)


def choose(values: Floats) -> Choice:
    """The family with the lowest BIC among those that fit, or else the empirical distribution."""
    if np.ptp(values) <= 1e-9 * values.max():
        return Choice(Distribution("constant", value=rounded(values[0], 9)))
    candidates = []
    if len(values) >= MIN_VALUES:
        # A time that was rounded down to 0 has no logarithm.
        positive = np.maximum(values, values[values > 0].min() / 4)
        for name, keys, curve in _estimates(values, positive):
            bic = len(keys) * math.log(len(values)) - 2 * float(curve.logpdf(positive).sum())
            p_value = _chi_square(values, curve, len(keys))
            fits = p_value is not None and p_value >= _LEVEL and _covers_tail(values, curve)
            fitted = Distribution(name, **{key: rounded(value) for key, value in keys.items()})
            candidates.append(Candidate(fitted, curve, bic, p_value, fits))
    candidates.sort(key=lambda candidate: candidate.bic)
    best = next((c.distribution for c in candidates if c.fits), None)
    return Choice(best or empirical(values), tuple(candidates))


def rounded(value: float, digits: int = 6) -> float:
    return float(f"{value:.{digits}g}")


def empirical(values: Floats) -> Distribution:
    """The values themselves. Many are merged into groups, finer in the tail, of the same mean."""
    distinct, counts = np.unique(values, return_counts=True)
    if len(distinct) > _MAX_EMPIRICAL:
        shares = 1 - np.linspace(1, 0, _MAX_EMPIRICAL, endpoint=False) ** 2
        firsts = np.unique((shares * len(values)).astype(int))
        counts = np.diff(firsts, append=len(values))
        distinct = np.add.reduceat(np.sort(values), firsts) / counts
    weights = {"weights": counts.tolist()} if counts.max() > 1 else {}
    return Distribution("empirical", values=[rounded(v, 7) for v in distinct], **weights)


def _estimates(values: Floats, positive: Floats) -> Iterator[tuple[str, dict[str, float], Any]]:
    """Shapes come from maximum likelihood. The mean is the sample's, as it sets the throughput."""
    mean, sd, logs = float(values.mean()), float(values.std(ddof=1)), np.log(positive)
    yield "exponential", {"mean": mean}, stats.expon(scale=mean)
    if mean > 3.5 * sd:  # otherwise truncation at 0 would move the mean
        yield "normal", {"mean": mean, "sd": sd}, stats.norm(mean, sd)
    low, high = _range(values)
    yield "uniform", {"low": low, "high": high}, stats.uniform(low, high - low)
    yield _triangular(positive, low, high)
    if not 1e-4 < (sigma := float(logs.std(ddof=1))) < 5:
        return
    curve = stats.lognorm(sigma, scale=mean * math.exp(-(sigma**2) / 2))
    yield "lognormal", {"mean": mean, "sd": float(curve.std())}, curve
    shape = float(stats.gamma.fit(positive, floc=0)[0])
    yield "gamma", {"mean": mean, "sd": mean / shape**0.5}, stats.gamma(shape, scale=mean / shape)
    centred = logs - logs.mean()
    shape = optimize.brentq(lambda k: special.softmax(k * centred) @ centred - 1 / k, 1e-2, 1e9)
    scale = mean / math.gamma(1 + 1 / shape)
    yield "weibull", {"shape": shape, "mean": mean}, stats.weibull_min(shape, scale=scale)


def _range(values: Floats) -> tuple[float, float]:
    """The ends of a uniform distribution. With rounding, the outer values' counts tell them."""
    distinct, counts = np.unique(values, return_counts=True)
    margins = np.full(2, np.ptp(values) / (len(values) - 1))
    if 2 < len(distinct) < len(values) / 2:
        shares = counts[[0, -1]] / counts[1:-1].mean()
        margins = np.diff(distinct).min() * np.clip(shares - 0.5, 0.02, 0.5)
    return max(0.0, float(distinct[0] - margins[0])), float(distinct[-1] + margins[1])


def _triangular(values: Floats, least: float, most: float) -> tuple[str, dict[str, float], Any]:
    mean, some = float(values.mean()), values[:: 1 + len(values) // 2000]

    def corners(margins: Floats) -> tuple[float, float, float]:
        below, above = np.abs(margins) * (most - least)
        low, high = max(0.0, least - below), most + above
        return low, float(np.clip(3 * mean - low - high, low, high)), high

    def cost(margins: Floats) -> float:
        low, mode, high = corners(margins)
        density = np.interp(some, [low, mode, high], [0, 2 / (high - low), 0])
        return -float(np.log(density + 1e-300).sum())

    low, mode, high = corners(optimize.fmin(cost, [0.02, 0.02], xtol=1e-3, ftol=1e-2, disp=False))
    curve = stats.triang((mode - low) / (high - low), low, high - low)
    return "triangular", {"low": low, "mode": mode, "high": high}, curve


def _chi_square(values: Floats, curve: Any, parameters: int) -> float | None:
    """Pearson's test on classes of about equal probability, which copes with rounded times."""
    count, distinct = len(values), np.unique(values)
    classes = int(min(count / 5, 2 * count**0.4, 60))
    edges = curve.ppf(np.arange(1, classes) / classes)
    if len(distinct) < 0.9 * count:  # a class must not end in the middle of a rounded value
        middles = (distinct[1:] + distinct[:-1]) / 2
        edges = np.unique(
            middles[np.clip(np.searchsorted(distinct, edges) - 1, 0, len(middles) - 1)]
        )
    if (freedom := len(edges) - parameters) < 1:
        return None
    expected = count * np.diff(curve.cdf(edges), prepend=0, append=1)
    found = np.bincount(np.searchsorted(edges, values), minlength=len(expected))
    statistic = ((found - expected) ** 2 / np.maximum(expected, 1e-12)).sum()
    return float(stats.chi2.sf(statistic, freedom))


def _covers_tail(values: Floats, curve: Any) -> bool:
    """The test hardly sees the tail, which decides how much buffer a machine needs."""
    count, (variance, kurtosis) = len(values), curve.stats("vk")
    tolerance = 0.03 + 4 * math.sqrt((min(kurtosis, 100) + 2) / count)
    likely = count * curve.sf(values.max()) > 0.002
    return bool(likely and abs(values.var(ddof=1) / variance - 1) < tolerance)
