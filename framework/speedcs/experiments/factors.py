"""Factors: the parameters that an experiment varies, and their values as text."""

import json
import math
import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from datetime import date, time, timedelta
from decimal import Decimal
from enum import Enum
from pathlib import PurePath
from typing import Any

from speedcs.coupling.format.settings import parse_value
from speedcs.data.plain import plain
from speedcs.devs.model import is_number
from speedcs.errors import InputError, suggest

MAX_SETTINGS = 100_000

_NUMBER = r"\s*([-+]?\d+(?:\.\d+)?(?:[eE][-+]?\d+)?)\s*"
_RANGE = re.compile(rf"{_NUMBER}\.\.{_NUMBER}(?::{_NUMBER})?", re.ASCII)
_RANGE_KEYS = ("from", "to", "step")
# Quoted text, or any one character.
_TOKEN = re.compile(r""" "(?:\\.|[^"\\])*" | '[^']*' | . """, re.VERBOSE | re.DOTALL)


@dataclass(frozen=True)
class Factor:
    """A parameter with its levels, or else with the two ends of a range."""

    name: str
    levels: tuple[Any, ...] = ()
    ends: tuple[float, float] | None = None

    @property
    def whole(self) -> bool:
        return self.ends is not None and all(type(end) is int for end in self.ends)


def split_factors(texts: Iterable[str], flag: str) -> dict[str, str]:
    """Flags of the form NAME=VALUES, as the text of the values by name."""
    factors: dict[str, str] = {}
    for text in texts:
        name, _, values = (part.strip() for part in text.partition("="))
        if not (name and values):
            raise InputError(f"{flag} {text}: write component.param=a,b or component.param=1..5")
        if name in factors:
            raise InputError(f"{flag} names {name} twice. Give all its values at once: {name}=a,b")
        factors[name] = values
    return factors


def parse_levels(text: str) -> Any:
    """A range such as 1..5 or a list such as a,b, in the form that `make_factor` takes."""
    if found := _RANGE.fullmatch(text):
        given = zip(_RANGE_KEYS, found.groups(), strict=True)
        return {key: _number(number) for key, number in given if number}
    if "" in (items := _split(text)):
        raise InputError('a value is missing. Empty text is written ""')
    return [parse_value(item) for item in items]


def parse_vary(texts: Iterable[str]) -> dict[str, Any]:
    """The flags `--vary`, in the form that `make_factor` takes."""
    vary = {}
    for name, values in split_factors(texts, "--vary").items():
        try:
            vary[name] = parse_levels(values)
        except InputError as error:
            raise InputError(f"--vary {name}={values}: {error}") from None
    return vary


def _number(text: str) -> float:
    return int(text) if text.lstrip("+-").isdecimal() else float(text)


def _split(text: str) -> list[str]:
    """Cut at the commas that are outside brackets and quotes."""
    items, depth = [""], 0
    for token in _TOKEN.findall(text):
        if token[0] == "'" and not depth and items[-1].strip():  # an apostrophe in plain text
            first, *others = token.split(",")
            items[-1:] = [items[-1] + first, *others]
        elif token == "," and not depth:
            items.append("")
        else:
            depth = max(0, depth + (token in ("[", "{")) - (token in ("]", "}")))
            items[-1] += token
    return [item.strip() for item in items]


def named_factors(table: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """TOML reads the key `a.b` as a table `a`, so tables that are no ranges are opened."""
    for key, value in table.items():
        if isinstance(value, Mapping) and value and not _is_range(value):
            yield from named_factors(value, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key}", value


def _is_range(table: Mapping[str, Any]) -> bool:
    return any(is_number(table.get(key)) for key in ("from", "to"))


def make_factor(name: str, given: Any, level: Callable[[Any], Any] | None = None) -> Factor:
    """A factor from a range or a list. `level` converts each value of a list."""
    if isinstance(given, Mapping):
        return _from_range(name, given)
    if isinstance(given, (str, bytes, set, frozenset)) or not isinstance(given, Iterable):
        raise InputError(f"give a list of values or a range, not {given!r:.60}")
    levels = tuple(map(level or settable, given))
    if not levels:
        raise InputError("the list of values is empty")
    seen = set()
    for text in map(level_text, levels):
        if text in seen:
            raise InputError(f"the value {text} is there twice")
        seen.add(text)
    return Factor(name, levels)


def _from_range(name: str, given: Mapping[str, Any]) -> Factor:
    for key in given.keys() - set(_RANGE_KEYS):
        raise InputError(f"a range has no key {key!r}. {suggest(str(key), _RANGE_KEYS)}")
    numbers = [settable(given.get(key, "")) for key in _RANGE_KEYS[: 2 + ("step" in given)]]
    if not all(is_number(n) and abs(n) < 1e300 for n in numbers):
        raise InputError("a range needs finite numbers, as in { from = 1, to = 5, step = 2 }")
    low, high, *step = numbers
    if not low < high:
        raise InputError(f"a range goes from low to high, not from {low} to {high}")
    if not step:
        return Factor(name, ends=(low, high))
    if step[0] <= 0 or (high - low) / step[0] > MAX_SETTINGS:
        raise InputError(f"a step is above 0, and gives at most {MAX_SETTINGS:,} values")
    # In decimals, three steps of 0.1 are 0.3.
    first, last, stride = (Decimal(repr(number)) for number in numbers)
    kind = int if all(type(number) is int for number in numbers) else float
    count = math.floor((last - first) / stride) + 1
    return Factor(name, tuple(kind(first + k * stride) for k in range(count)))


def settable(value: Any) -> Any:
    """The value in the types that `--set` can spell, so that any run can be repeated with it."""
    if hasattr(value, "tolist") and not hasattr(value, "iloc") and not _is_numpy_time(value):
        value = value.tolist()
    if isinstance(value, (list, tuple)):
        return [settable(item) for item in value]
    if isinstance(value, Mapping) and all(isinstance(key, str) for key in value):
        return {key: settable(item) for key, item in value.items()}
    if isinstance(value, PurePath):
        return str(value)
    if type(value) not in (bool, int, float, str):
        raise InputError(f"a value is a number, true, false, text, a list or a table: {value!r}")
    return value


def _is_numpy_time(value: Any) -> bool:
    return getattr(getattr(value, "dtype", None), "kind", None) in ("m", "M")


def object_label(value: Any) -> str:
    """Text that stands in the results for a value that `--set` cannot spell."""
    if isinstance(value, Enum):
        return value.name
    if isinstance(value, (date, time, timedelta)):
        return str(plain(value))
    text = str(getattr(value, "__name__", None) or repr(value))
    return (
        text
        if len(text) <= 80 and "\n" not in text and " at 0x" not in text
        else type(value).__name__
    )


def level_text(value: Any) -> str:
    """What `--set` reads back as this value. Text that could be taken for more is quoted."""
    bare = isinstance(value, str) and re.match(r"[\w./]", value) and value.isprintable()
    return value if bare and value == value.strip() == parse_value(value) else _toml(value)


def level_cell(value: Any) -> Any:
    """A level in a table: a number or None as it is, and all else as `level_text` writes it."""
    return value if value is None or type(value) in (int, float) else level_text(value)


def _toml(value: Any) -> str:
    if isinstance(value, list):
        return f"[{', '.join(map(_toml, value))}]"
    if isinstance(value, dict):
        keys = [key if re.fullmatch(r"[\w-]+", key, re.ASCII) else _toml(key) for key in value]
        pairs = zip(keys, map(_toml, value.values()), strict=True)
        return "{" + ", ".join(f"{key} = {item}" for key, item in pairs) + "}"
    if isinstance(value, (str, bool)):
        return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")
    return repr(value)
