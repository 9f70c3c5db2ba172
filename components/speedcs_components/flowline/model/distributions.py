"""The distributions of a line's times."""

import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from speedcs import InputError
from speedcs.plugin import suggest
from speedcs_components.flowline.model.checks import as_list, number

Floats = NDArray[np.float64]
Draw = Callable[[np.random.Generator, int], Floats]

# Each distribution takes exactly one of these sets of keys, so that no key has two meanings.
_FORMS: dict[str, tuple[str, ...]] = {
    "exponential": ("rate", "mean"),
    "uniform": ("low high", "mean sd", "mean cv"),
    "lognormal": ("mu sigma", "mean sd", "mean cv"),
    "normal": ("mean sd", "mean cv"),
    "triangular": ("low mode high",),
    "gamma": ("shape scale", "shape rate", "mean sd", "mean cv"),
    "weibull": ("shape scale", "shape mean"),
    "constant": ("value", "mean"),
    "empirical": ("values", "values weights"),
}
#: Every key that the table of some distribution can have.
KEYS = ("distribution", *dict.fromkeys(" ".join(sum(_FORMS.values(), ())).split()))
_OPTIONAL = {"normal": {"low", "high"}}
_POSITIVE = {"rate", "mean", "shape", "scale"}


class Distribution:
    """A distribution of times that are never negative, named as in a line file.

    Args:
        distribution: Its name, such as "exponential".
        **parameters: One of its sets of keys, such as `mean` and `cv`.

    Raises:
        InputError: If the name is unknown, or the parameters do not fit it.

    >>> Distribution("lognormal", mean=4, cv=0.5).mean
    4.0
    """

    def __init__(self, distribution: str, /, **parameters: Any) -> None:
        name = str(distribution).strip().casefold()
        _check_keys(name, parameters)
        self.name = name
        self.parameters = {key: _checked(name, key, value) for key, value in parameters.items()}
        try:
            self.mean, self._draw = _SAMPLERS[name](self.parameters)
        except (OverflowError, ZeroDivisionError):
            self.mean = math.inf
        if not math.isfinite(self.mean):
            raise InputError(
                f"{self!r} gives times too large or too small for floating-point numbers"
            )

    def draw(self, rng: np.random.Generator, count: int) -> Floats:
        """Draw times. Two draws give what one draw of both counts would give.

        Args:
            rng: The random stream.
            count: How many times to draw.

        Returns:
            A new array of the times.
        """
        return self._draw(rng, count)

    def __reduce__(self) -> tuple[Any, ...]:
        return distribution_of, ({"distribution": self.name, **self.parameters},)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Distribution) and repr(self) == repr(other)

    def __hash__(self) -> int:
        return hash(repr(self))

    def __repr__(self) -> str:
        keys = ", ".join(f"{key}={value!r}" for key, value in sorted(self.parameters.items()))
        return f"Distribution({self.name!r}, {keys})"


def distribution_of(table: Any, key: str = "") -> Distribution:
    """A distribution from its table in a line file. Errors begin with `key`, if there is one."""
    if key:
        try:
            return distribution_of(table)
        except InputError as error:
            raise InputError(f"{key}: {error}") from None
    if isinstance(table, Distribution):
        return table
    if not isinstance(table, Mapping) or "distribution" not in table:
        raise InputError(
            'needs a table with the key distribution, such as { distribution = "exponential", '
            f"mean = 2 }}, not {table!r}"
        )
    keys = {key: value for key, value in table.items() if key != "distribution"}
    return Distribution(table["distribution"], **keys)


def _check_keys(name: str, keys: Mapping[str, Any]) -> None:
    if name not in _FORMS:
        raise InputError(f"there is no distribution {name!r}. {suggest(name, _FORMS)}")
    optional = _OPTIONAL.get(name, set())
    if set(keys) - optional not in [set(form.split()) for form in _FORMS[name]]:
        forms = ", or ".join(" and ".join(form.split()) for form in _FORMS[name])
        also = f" (and optionally {' and '.join(sorted(optional, reverse=True))})" * bool(optional)
        raise InputError(f"{name} takes {forms}{also}, but has {', '.join(keys) or 'none'}")


def _checked(name: str, key: str, value: Any) -> Any:
    if key in ("values", "weights"):
        items = as_list(value, key, "[1.5, 2, 4]")
        return [number(item, f"entry {n} of {key}") for n, item in enumerate(items, 1)]
    if key == "mu":
        return number(value, key, least=-math.inf)
    return number(value, key, strict=key in _POSITIVE and name != "constant")


def _sd(p: dict[str, Any]) -> float:
    return float(p["sd"] if "sd" in p else p["cv"] * p["mean"])


def _constant(p: dict[str, Any]) -> tuple[float, Draw]:
    value = p["value"] if "value" in p else p["mean"]
    return value, lambda rng, n: np.full(n, value)


def _exponential(p: dict[str, Any]) -> tuple[float, Draw]:
    mean = p["mean"] if "mean" in p else 1 / p["rate"]

    def draw(rng: np.random.Generator, n: int) -> Floats:
        times = rng.standard_exponential(n)
        times *= mean
        return times

    return mean, draw


def _uniform(p: dict[str, Any]) -> tuple[float, Draw]:
    if "low" in p:
        low, high = p["low"], p["high"]
    else:
        half = math.sqrt(3) * _sd(p)
        low, high = p["mean"] - half, p["mean"] + half
        if low < 0:
            raise InputError(
                "a uniform distribution without negative times has a coefficient of variation "
                f"of at most 0.577, not {_sd(p) / p['mean']:.4g}"
            )
    if low > high:
        raise InputError(f"low ({low:g}) must not be above high ({high:g})")
    return (low + high) / 2, lambda rng, n: rng.uniform(low, high, n)


def _lognormal(p: dict[str, Any]) -> tuple[float, Draw]:
    if "mu" in p:
        mu, sigma = p["mu"], p["sigma"]
        mean = math.exp(mu + sigma**2 / 2)
    else:
        mean, sigma = p["mean"], math.sqrt(math.log1p((_sd(p) / p["mean"]) ** 2))
        mu = math.log(mean) - sigma**2 / 2
    return mean, lambda rng, n: rng.lognormal(mu, sigma, n)


def _normal(p: dict[str, Any]) -> tuple[float, Draw]:
    from scipy.special import ndtr, ndtri

    centre, sd, low, high = p["mean"], _sd(p), p.get("low", 0.0), p.get("high", math.inf)
    if sd == 0 and low <= centre <= high:
        return _constant(p)
    if low >= high:
        raise InputError(f"low ({low:g}) must be below high ({high:g})")
    a, b = ((low - centre) / sd, (high - centre) / sd) if sd else (math.inf, math.inf)
    first, mass = float(ndtr(a)), float(ndtr(b) - ndtr(a))
    if mass < 1e-6:
        raise InputError(
            f"this normal distribution has almost no values between {low:g} and {high:g}"
        )
    shift = (math.exp(-a * a / 2) - math.exp(-b * b / 2)) / math.sqrt(2 * math.pi) / mass

    def draw(rng: np.random.Generator, n: int) -> Floats:
        # Inversion takes one random number for each time, which rejection would not.
        shares = np.minimum(first + mass * rng.random(n), 1 - 2.0**-53)
        times: Floats = np.clip(centre + sd * ndtri(shares), low, high)
        return times

    return centre + sd * shift, draw


def _triangular(p: dict[str, Any]) -> tuple[float, Draw]:
    low, mode, high = p["low"], p["mode"], p["high"]
    if not low <= mode <= high:
        raise InputError(f"low, mode and high must be in order, not {low:g}, {mode:g}, {high:g}")
    if low == high:
        return _constant({"value": low})
    return (low + mode + high) / 3, lambda rng, n: rng.triangular(low, mode, high, n)


def _gamma(p: dict[str, Any]) -> tuple[float, Draw]:
    if "shape" in p:
        shape, scale = p["shape"], p["scale"] if "scale" in p else 1 / p["rate"]
    elif _sd(p) == 0:
        return _constant(p)
    else:
        shape, scale = (p["mean"] / _sd(p)) ** 2, _sd(p) ** 2 / p["mean"]
    return shape * scale, lambda rng, n: rng.gamma(shape, scale, n)


def _weibull(p: dict[str, Any]) -> tuple[float, Draw]:
    shape, factor = p["shape"], math.gamma(1 + 1 / p["shape"])
    scale = p["scale"] if "scale" in p else p["mean"] / factor
    return scale * factor, lambda rng, n: scale * rng.weibull(shape, n)


def _empirical(p: dict[str, Any]) -> tuple[float, Draw]:
    values = np.array(p["values"], dtype=float)
    weights = np.array(p.get("weights", np.ones(len(values))), dtype=float)
    if not len(values):
        raise InputError("values must not be empty")
    if len(weights) != len(values):
        raise InputError(f"there are {len(values)} values but {len(weights)} weights")
    if not weights.any():
        raise InputError("at least one of the weights must be above 0")
    edges = np.cumsum(weights)
    mean = float(values @ weights / edges[-1])
    edges /= edges[-1]
    return mean, lambda rng, n: values[np.searchsorted(edges, rng.random(n), side="right")]


_SAMPLERS: dict[str, Callable[[dict[str, Any]], tuple[float, Draw]]] = {
    "exponential": _exponential,
    "uniform": _uniform,
    "lognormal": _lognormal,
    "normal": _normal,
    "triangular": _triangular,
    "gamma": _gamma,
    "weibull": _weibull,
    "constant": _constant,
    "empirical": _empirical,
}
