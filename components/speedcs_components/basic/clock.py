"""Evenly spaced times that do not drift."""

import math
from fractions import Fraction

from speedcs import INFINITY, Atomic
from speedcs.plugin import raise_errors


class Grid:
    """The times first + k * period, each rounded once from its exact value."""

    def __init__(self, period: float, first: float = 0.0) -> None:
        step, origin = _as_fraction(period), _as_fraction(first)
        self._scale = math.lcm(step.denominator, origin.denominator)
        self._step, self._origin = int(step * self._scale), int(origin * self._scale)

    def __getitem__(self, k: int) -> float:
        return (self._origin + k * self._step) / self._scale


def _as_fraction(number: float) -> Fraction:
    """The simple fraction that a float stands for, such as 1/10 for 0.1."""
    simple = Fraction(number).limit_denominator(10**6)
    return simple if float(simple) == number else Fraction(repr(float(number)))


class Clock(Atomic):
    """Sends 0, 1, 2, ... at the times first, first + period, ..., with no drift.

    Args:
        period: The time between two ticks.
        first: The time of the first tick.
        count: The number of ticks. By default they never end.

    Raises:
        InputError: If an argument is negative or infinite, the period is 0, or `count` is not
            a whole number.
    """

    outputs = ("tick",)

    def __init__(self, period: float = 1.0, first: float = 0.0, count: int | None = None) -> None:
        errors = []
        if not 0 < period < INFINITY:
            errors.append(f"period is a finite time above 0, not {period}")
        if not 0 <= first < INFINITY:
            errors.append(f"first is a finite time, 0 or more, not {first}")
        if count is not None and (count < 0 or count % 1 > 0):
            errors.append(f"count is a whole number of ticks, 0 or more, not {count}")
        raise_errors(errors)
        self._times, self._count, self._tick = Grid(period, first), count, 0

    def next_time(self) -> float:
        return INFINITY if self._tick == self._count else self._times[self._tick]

    def output(self) -> dict[str, list[int]]:
        return {"tick": [self._tick]}

    def internal(self) -> None:
        self._tick += 1

    def save_state(self) -> int:
        """Return the number of the next tick, for a checkpoint."""
        return self._tick

    def load_state(self, state: int) -> None:
        """Continue from what `save_state` returned."""
        self._tick = state
