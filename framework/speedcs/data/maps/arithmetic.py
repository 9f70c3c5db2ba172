"""Scaling and rounding."""

import math
from dataclasses import dataclass
from datetime import date, time, timedelta
from decimal import ROUND_CEILING, ROUND_FLOOR, ROUND_HALF_UP, Context, Decimal
from enum import Enum
from typing import Any

from speedcs.data.plain import is_pandas_frame, is_pandas_series, named_parts
from speedcs.devs.values import Table, copy_value, describe
from speedcs.errors import InputError

ROUNDINGS = {"nearest": ROUND_HALF_UP, "down": ROUND_FLOOR, "up": ROUND_CEILING}
_ANY_FLOAT = Context(prec=400)


@dataclass(frozen=True)
class Arithmetic:
    """A function that gives `number * scale + offset`, rounded, for every number in a value.

    Attributes:
        scale: The factor.
        offset: What is added after scaling.
        rounding: "nearest", "down", "up", or None for no rounding.
        digits: The decimal places to keep. With 0, a rounded number is an int.
    """

    scale: float = 1
    offset: float = 0
    rounding: str | None = None
    digits: int = 0

    def __call__(self, value: Any) -> Any:
        if self.scale == 1 and self.offset == 0 and self.rounding is None:
            return value
        if isinstance(value, (str, bool, date, time, timedelta)):
            raise InputError(f"{describe(value)} cannot be scaled or rounded")
        return self._inside(value)

    def _inside(self, value: Any) -> Any:
        if value is None or isinstance(value, (str, bool, Enum)):
            return value
        if is_pandas_frame(value):
            value = value.copy()
            for place in range(value.shape[1]):
                value.isetitem(place, self._inside(value.iloc[:, place]))
            return value
        if is_pandas_series(value):
            numbers = value.dtype.kind in "iuf" or value.dtype == object
            return value.astype(object).map(self._inside) if numbers else value
        if isinstance(value, (int, float)):
            return self._number(value)
        if isinstance(value, (list, tuple)):
            return type(value)(map(self._inside, value))
        if isinstance(value, dict):
            return {key: self._inside(item) for key, item in value.items()}
        if isinstance(value, Table):
            return Table(value.name, [(keys, self._inside(item)) for keys, item in value])
        if (fields := named_parts(value)) is not None:
            value = copy_value(value)
            for name, item in fields.items():
                object.__setattr__(value, name, self._inside(item))
            return value
        if not hasattr(value, "flat") or value.dtype.kind in "mM":  # a date or the like
            return value
        if value.dtype.kind not in "iuf":
            raise InputError(f"an array of {value.dtype} cannot be scaled or rounded")
        import numpy as np

        if self.rounding is None:
            return np.asarray(value.astype(float) * self.scale + self.offset)
        rounded = [self._number(item) for item in value.astype(float).ravel().tolist()]
        array = np.array(rounded)
        return (array.astype(float) if array.dtype == object else array).reshape(value.shape)

    def _number(self, value: float) -> float:
        try:
            value = value * self.scale + self.offset
        except OverflowError:
            raise InputError("a whole number is too large to be scaled") from None
        if self.rounding is None or (isinstance(value, float) and not math.isfinite(value)):
            return value
        if isinstance(value, int) and self.digits >= 0:
            return value
        # A solver's 19.999999999999996 means 20, even when rounding down.
        noisy = abs(value) < 10.0 ** (12 - self.digits)
        exact = Decimal(f"{value:.{max(0, self.digits + 9)}f}" if noisy else value)
        step = Decimal(1).scaleb(-self.digits)
        rounded = exact.quantize(step, ROUNDINGS[self.rounding], _ANY_FLOAT)
        return float(rounded) + 0.0 if self.digits > 0 else int(rounded)
