"""The set of points to choose from. A point is a row of integers, one index per parameter."""

import math
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from speedcs.devs.model import is_number
from speedcs.errors import InputError, suggest
from speedcs.experiments.factors import Factor, level_text
from speedcs.optimisation.problem.conditions import Condition

Points = NDArray[np.int64]
Floats = NDArray[np.float64]
Point = tuple[int, ...]

#: A space with more points than this is never listed.
_MAX_LISTED = 200_000


class Parameter:
    """One parameter's values, by index. A real range becomes a fine grid of short decimals."""

    def __init__(self, factor: Factor) -> None:
        self.name = factor.name
        self.real = factor.ends is not None and not factor.whole
        #: Whether neighbouring indexes have similar values.
        self.ordered = all(is_number(level) and math.isfinite(level) for level in factor.levels)
        self.levels = sorted(factor.levels) if self.ordered else list(factor.levels)
        self._low: float = factor.ends[0] if factor.ends else 0
        self._high: float = factor.ends[1] if factor.ends else len(self.levels) - 1
        #: Whether the range spans so many decades that it is searched by its logarithm.
        self.logarithmic = self.real and 0 < self._low <= self._high / 1000
        width = self._high - self._low
        self._digits = 5 - math.floor(math.log10(width)) if self.real else 0
        self.size = 100_001 if self.logarithmic else round(width * 10**self._digits) + 1
        if self.size > 2**53:
            raise InputError(f"{self.name}: a range of whole numbers is at most 9e15 wide")

    def value(self, index: int) -> Any:
        """The value at an index, as the model receives it."""
        if self.levels:
            return self.levels[index]
        return float(self.column(np.array([index]))[0]) if self.real else self._low + index

    def column(self, indexes: Points) -> Any:
        """The values at many indexes: floats if the parameter is ordered, otherwise objects."""
        if self.levels:
            return np.fromiter(self.levels, float if self.ordered else object)[indexes]
        if not self.real:
            return self._low + indexes.astype(float)
        if self.logarithmic:
            exact = self._low * (self._high / self._low) ** (indexes / (self.size - 1))
            values = np.array([float(f"{value:.6g}") for value in exact])
        else:
            values = np.round(self._low + indexes / 10.0**self._digits, self._digits)
        values[indexes == 0], values[indexes == self.size - 1] = self._low, self._high
        return values

    def index(self, value: Any) -> int | None:
        """The index nearest to a value, or None if the value is outside the choice."""
        if self.levels:
            return self.levels.index(value) if value in self.levels else None
        if not (is_number(value) and self._low <= value <= self._high):
            return None
        if self.logarithmic:
            return round(math.log(value / self._low, self._high / self._low) * (self.size - 1))
        return round(float(value - self._low) * 10.0**self._digits)


class Space:
    """The combinations of values that meet all conditions.

    Args:
        factors: The parameters to choose.
        where: The conditions.
        fixed: Other parameters that the conditions may use.

    Raises:
        InputError: If a condition is invalid, or no point is found that meets them all.
    """

    def __init__(
        self,
        factors: Sequence[Factor],
        where: Sequence[str] = (),
        fixed: Mapping[str, Any] | None = None,
    ) -> None:
        self.parameters = [Parameter(factor) for factor in factors]
        self.names = [factor.name for factor in factors]
        self.sizes = np.array([one.size for one in self.parameters])
        self.ordered = np.array([one.ordered for one in self.parameters])
        self._fixed = {
            name: np.fromiter([value], float if is_number(value) else object)
            for name, value in (fixed or {}).items()
        }
        self._conditions = [Condition(text, [*self.names, *self._fixed]) for text in where]
        used = {name for condition in self._conditions for name in condition.names}
        self._limited = [k for k, name in enumerate(self.names) if name in used]
        self._check_texts()
        #: Distinct allowed points from all over the space.
        self.examples = self._scatter(np.random.default_rng(0), 2000)
        if not len(self.examples):
            found = "meets" if self.listed is not None else "was found that meets"
            raise InputError(f"no choice of values {found} {' and '.join(map(repr, where))}")

    def _check_texts(self) -> None:
        """A misspelt value would make a condition always true or always false."""
        values = [level for one in self.parameters for level in one.levels]
        values += [column[0] for column in self._fixed.values()]
        texts = [value for value in values if isinstance(value, str)]
        for condition in self._conditions:
            for text in condition.texts():
                if text not in texts:
                    raise InputError(
                        f"where {condition.text!r}: no parameter has the value {text!r}. "
                        f"{suggest(text, texts)}"
                    )

    def values(self, point: Sequence[int]) -> dict[str, Any]:
        """A point's values, by parameter name."""
        return {one.name: one.value(int(k)) for one, k in zip(self.parameters, point, strict=True)}

    def locate(self, values: Mapping[str, Any]) -> Point | None:
        """The allowed point with these values, if there is one."""
        indexes = [one.index(values.get(one.name)) for one in self.parameters]
        point = tuple(index for index in indexes if index is not None)
        return None if None in indexes or self.violation(np.array([point]))[0] else point

    def violation(self, points: Points) -> Floats:
        """How far each point is from meeting the conditions, or 0 if it is allowed."""
        chosen = {self.names[k]: self.parameters[k].column(points[:, k]) for k in self._limited}
        parts = (condition.violation(self._fixed | chosen) for condition in self._conditions)
        return sum(parts, np.zeros(len(points)))

    @cached_property
    def listed(self) -> Points | None:
        """All allowed points, or None if there are too many to list."""
        if math.prod(self.sizes.tolist()) > _MAX_LISTED or any(p.real for p in self.parameters):
            return None
        points = np.stack(np.unravel_index(np.arange(self.sizes.prod()), self.sizes), axis=1)
        return np.asarray(points[self.violation(points) == 0])

    def unit(self, points: Points) -> Floats:
        """The points scaled to the unit cube."""
        return np.asarray(points / np.maximum(1, self.sizes - 1))

    def sample(self, rng: np.random.Generator, count: int) -> Points:
        """Up to `count` distinct allowed points, from all over the space."""
        pool = self.examples if self.listed is None else self.listed
        return pool[rng.choice(len(pool), min(count, len(pool)), replace=False)]

    def _scatter(self, rng: np.random.Generator, count: int) -> Points:
        if self.listed is not None:
            return rng.permutation(self.listed)[:count]
        points = rng.integers(
            self.sizes, size=(count * (8 if self._limited else 1), len(self.sizes))
        )
        allowed = points[self.violation(points) == 0]
        if len(allowed) < count:
            allowed = np.r_[allowed, self._repair(rng, points[:count], gentle=2)]
        return distinct(allowed)[:count]

    def near(self, rng: np.random.Generator, centres: Points, reach: Floats) -> Points:
        """A random allowed neighbour of most centres. `reach` is a share of each range."""
        count, width = centres.shape
        # Some neighbours differ in one or two parameters, and others in all.
        changed = rng.random((count, width)) < width ** -rng.random((count, 1))
        changed[range(count), rng.integers(width, size=count)] = True
        steps = rng.normal(size=(count, width)) * np.maximum(reach * (self.sizes - 1), 0.7)
        moved = np.clip(centres + np.rint(steps).astype(np.int64), 0, self.sizes - 1)
        switch = rng.random((count, width)) < 0.4
        other = np.where(switch, rng.integers(self.sizes, size=(count, width)), centres)
        points = np.where(changed, np.where(self.ordered, moved, other), centres)
        return self._repair(rng, points)

    def _repair(self, rng: np.random.Generator, points: Points, gentle: int = 0) -> Points:
        """Move points into the allowed region, one parameter at a time. Drop those left outside.

        A secant step lands on the boundary of a linear condition, where optima often lie. The
        first `gentle` sweeps go only part of the way, so that all parameters share the change.
        """
        points, errors = points.copy(), self.violation(points)
        width = len(self._limited)
        for turn in range(gentle * width + min(3 * width + 6, 20) * (1 + gentle) * bool(width)):
            if not len(rows := np.flatnonzero(errors)):
                break
            columns, place = rng.choice(self._limited, len(rows)), np.arange(len(rows))
            trial, last = points[rows], self.sizes[columns] - 1
            start = trial[place, columns]
            nudge = np.where(start < last, 1, -1) * (last > 0)
            trial[place, columns] += nudge
            with np.errstate(all="ignore"):
                step = nudge * errors[rows] / (errors[rows] - self.violation(trial))
            step = np.clip(np.sign(step) * np.ceil(abs(step) - 1e-4), -start, last - start)
            if turn < gentle * width:
                step = np.rint(step * rng.random(len(rows)))
            guided = (abs(step) > 0) & self.ordered[columns]
            trial[place, columns] = np.where(guided, start + step, rng.integers(last + 1))
            after = self.violation(trial)
            better = after < errors[rows]
            points[rows[better]], errors[rows[better]] = trial[better], after[better]
        return np.asarray(points[errors == 0])


def values_text(values: Mapping[str, Any]) -> str:
    """A point as users write it, such as `it.s=20, it.S=53`."""
    shown = {name: "?" if value is None else level_text(value) for name, value in values.items()}
    return ", ".join(f"{name}={text}" for name, text in shown.items())


def distinct(points: Points) -> Points:
    """The first occurrence of each point, in order."""
    first = {row.tobytes(): k for k, row in reversed(list(enumerate(points)))}
    return points[sorted(first.values())]
