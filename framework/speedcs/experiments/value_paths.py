"""The parts of a value: finding one by its path, and listing all of them."""

from collections.abc import Iterator
from typing import Any

from speedcs.data.plain import is_missing, is_pandas_series, named_parts, plain, seconds
from speedcs.devs.values import SCALARS, Table
from speedcs.devs.values.typed import is_member

ABSENT: Any = object()


def is_list(value: Any) -> bool:
    return isinstance(value, (list, tuple)) or is_pandas_series(value) or _is_array(value)


def _is_array(value: Any) -> bool:
    return not hasattr(type(value), "iloc") and getattr(value, "ndim", 0) > 0


def _children(value: Any) -> dict[str, Any] | None:
    """Lists count from 1, as `--set` does, and a table's cell goes by its attributes."""
    if isinstance(value, Table):
        return {".".join(attributes.values()): cell for attributes, cell in value}
    if (parts := named_parts(value, ".")) is not None:
        return parts
    if is_list(value):
        return {str(place): item for place, item in enumerate(value, 1)}
    return None


def part(value: Any, path: str) -> Any:
    """What lies at a dotted path, or `ABSENT`. A key may itself hold dots."""
    if not path:
        return value
    children = _children(value) or {}
    if path in children:
        return children[path]
    for cut in (place for place, character in enumerate(path) if character == "."):
        if (found := part(children.get(path[:cut]), path[cut + 1 :])) is not ABSENT:
            return found
    return ABSENT


def leaves(value: Any, name: str, longest: float) -> Iterator[tuple[str, Any]]:
    """Each number, text or None inside, by its path. Lists beyond `longest` are ignored.

    A duration is its number of seconds, and a date or time is ISO 8601 text.
    """
    if type(value) in SCALARS:
        yield name, value
    elif is_member(value):
        yield name, plain(value)
    elif is_list(value) and len(value) > longest:
        return
    elif (children := _children(value)) is not None:
        for key, child in children.items():
            yield from leaves(child, f"{name}.{key}" if name else key, longest)
    elif is_missing(value) or seconds(value) is not None:
        yield name, None if is_missing(value) else seconds(value)
    elif hasattr(value, "dtype") and value.dtype.kind not in "mM":
        yield from leaves(float(value) if value.dtype.kind == "f" else value.item(), name, longest)
    elif isinstance(value, complex):
        yield from leaves({"real": value.real, "imag": value.imag}, name, longest)
    else:
        yield name, plain(value)


def as_float(value: Any) -> float:
    """NaN stands for whatever is no finite number. True is 1."""
    fits = isinstance(value, (int, float)) and abs(value) < 1e308
    return float(value) if fits else float("nan")
