"""Checks of the numbers in a line's description."""

import math
from collections.abc import Sequence
from numbers import Real
from typing import Any

import numpy as np

from speedcs import InputError

TIMES_OVERFLOW = "the times add up to more than a float holds. Use a larger unit"


def number(value: Any, key: str, *, least: float = 0.0, strict: bool = False) -> float:
    """A finite number that is at least `least`, or above it if `strict`."""
    if isinstance(value, bool) or not isinstance(value, Real) or not abs(_float(value)) < math.inf:
        raise InputError(f"{key} must be a finite number, not {value!r}")
    if float(value) < least or (strict and value == least):
        limit = f"above {least:g}" if strict else f"{least:g} or more"
        raise InputError(f"{key} must be {limit}, not {value}")
    return float(value)


def whole(value: Any, key: str, *, least: int = 0) -> int:
    """A whole number. A float that is one passes, so that a file may say 1e6."""
    if isinstance(value, bool) or not isinstance(value, Real) or not _float(value).is_integer():
        raise InputError(f"{key} must be a whole number, not {value!r}")
    result = int(math.floor(value))  # noqa: RUF046, NumPy's floor is a float
    if result < least:
        raise InputError(f"{key} must be {least} or more, not {value}")
    return result


def as_list(value: Any, key: str, example: str) -> Sequence[Any]:
    """A list, tuple or array as a list. The error for anything else shows `example`."""
    if not isinstance(value, (list, tuple)) and not (isinstance(value, np.ndarray) and value.ndim):
        raise InputError(f"{key} must be a list such as {example}, not {value!r}")
    return list(value)


def _float(value: Any) -> float:
    try:
        return float(value)
    except OverflowError:
        return math.inf
