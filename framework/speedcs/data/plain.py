"""Simpler views of a value: as strict JSON holds it, and as parts with text for their names."""

import math
from collections.abc import Iterable
from datetime import date, time, timedelta
from typing import Any

from speedcs.devs.values import SCALARS, Table
from speedcs.devs.values.typed import is_member
from speedcs.errors import InputError


def plain(value: Any) -> Any:
    """A value in JSON's types. docs/reference/python.md lists the form of each kind."""
    if isinstance(value, float):
        if math.isfinite(value):
            return float(value)
        return "NaN" if value != value else "Infinity" if value > 0 else "-Infinity"
    if type(value) in SCALARS:
        return value
    if is_member(value):
        return value.name or plain(value.value)
    if isinstance(value, (list, tuple)):
        return [plain(item) for item in value]
    if isinstance(value, Table):
        cells = [{"attributes": attributes, "value": plain(v)} for attributes, v in value]
        return {"table": value.name, "cells": cells}
    if isinstance(value, complex):
        return [plain(value.real), plain(value.imag)]
    if is_pandas_frame(value):
        columns = [plain(column.tolist()) for _, column in value.items()]
        rows = [[column[row] for column in columns] for row in range(len(value))]
        return {"columns": plain(value.columns), "index": plain(value.index), "data": rows}
    if is_pandas_series(value):
        data = plain(value.tolist())
        return {"name": plain(value.name), "index": plain(value.index), "data": data}
    if (parts := named_parts(value)) is not None:
        return {name: plain(item) for name, item in parts.items()}
    return _plain_scalar(value)


def _plain_scalar(value: Any) -> Any:
    if is_missing(value):
        return None
    if (length := seconds(value)) is not None:
        return f"{'-' * (length < 0)}PT{f'{abs(length):.9f}'.rstrip('0').rstrip('.')}S"
    if isinstance(value, (date, time)):
        return value.isoformat()
    if getattr(getattr(value, "dtype", None), "kind", "") in ("m", "M"):
        return [plain(item) for item in value] if value.ndim else str(value)
    if hasattr(value, "tolist"):
        listed = value.tolist()
        return plain(float(value) if type(listed) is type(value) else listed)  # long doubles
    return str(value) if type(value).__module__.startswith("pandas") else value


def is_pandas_frame(value: Any) -> bool:
    return hasattr(type(value), "iloc") and value.ndim == 2


def is_pandas_series(value: Any) -> bool:
    return hasattr(type(value), "iloc") and value.ndim == 1


def is_missing(value: Any) -> bool:
    """Whether it is NA or NaT."""
    kind = type(value).__name__
    numpy_time = kind in ("datetime64", "timedelta64")
    return kind in ("NAType", "NaTType") or (numpy_time and bool(value != value))


def seconds(value: Any) -> float | None:
    """The length of a duration, and None for any other value."""
    if isinstance(value, timedelta):
        return value.total_seconds() + getattr(value, "nanoseconds", 0) / 1e9
    if type(value).__name__ == "timedelta64" and value.dtype.name[-3:] not in ("[Y]", "[M]"):
        return float(value / type(value)(1, "s"))
    return None


def named_parts(value: Any, separator: str = ",") -> dict[str, Any] | None:
    """The parts of a dict, dataclass, series or frame by name. A frame's are its columns.

    `separator` joins the parts of a tuple key.
    """
    if isinstance(value, dict) and {*map(type, value)} <= {str}:
        return value
    if isinstance(value, dict) or is_pandas_series(value) or is_pandas_frame(value):
        return _named(value.items(), separator)
    if hasattr(type(value), "__dataclass_fields__") and not is_member(value):
        from speedcs.devs.values.classes import split

        declared: dict[str, Any] = split(value)[1]
        return declared
    return None


def _named(pairs: Iterable[tuple[Any, Any]], separator: str) -> dict[str, Any]:
    """No part is lost: of keys with the same text, such as 1 and "1", the later get a number."""
    parts: dict[str, Any] = {}
    counts: dict[str, int] = {}
    for key, item in pairs:
        name = text = key_text(key, separator)
        while name in parts:
            counts[text] = counts.get(text, 1) + 1
            name = f"{text}#{counts[text]}"
        parts[name] = item
    return parts


def by_label(value: Any) -> Any:
    """Convert the outermost level of a collection to a plain dict or list.

    Use it in place of `tolist`, which would drop the labels of a pandas series.

    Args:
        value: Part of a message.

    Returns:
        A dict with text keys for a dict, dataclass or series, and for a frame, by rows. A tuple
        key becomes one level for each of its parts. A list for an array or tuple. Any other value
        as it is.

    Raises:
        InputError: If two entries have the same label.
    """
    if is_pandas_frame(value):
        columns = value.columns.tolist()
        pairs = [
            (label, _labelled(zip(columns, row, strict=True)))
            for label, *row in value.itertuples(name=None)
        ]
        return _labelled(pairs)
    if isinstance(value, dict) or is_pandas_series(value):
        return _labelled(value.items())
    if hasattr(value, "tolist"):
        return value.tolist()
    return list(value) if isinstance(value, tuple) else named_parts(value) or value


def _labelled(pairs: Iterable[tuple[Any, Any]]) -> dict[str, Any]:
    found: dict[str, Any] = {}
    inner: dict[str, list[tuple[Any, Any]]] = {}
    for key, item in pairs:
        first, *rest = key if isinstance(key, tuple) and key else (key,)
        name = first if type(first) is str else str(first)
        if name in found and not (rest and name in inner):
            raise InputError(f"two entries have the label {name!r}")
        found[name] = item
        if rest:
            inner.setdefault(name, []).append((tuple(rest), item))
    return found | {name: _labelled(items) for name, items in inner.items()}


def key_text(key: Any, separator: str = ",") -> str:
    if isinstance(key, tuple):
        return separator.join(key_text(part, separator) for part in key)
    shown = plain(key)
    return "null" if shown is None else str(shown).lower() if type(shown) is bool else str(shown)
