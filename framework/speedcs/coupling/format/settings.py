"""A run's settings and parameters, as files, flags and arguments give them."""

import math
import re
import tomllib
from collections.abc import Iterable, Mapping
from numbers import Integral
from pathlib import PurePath
from typing import Any

from speedcs.devs.model import is_number
from speedcs.devs.values import copy_value
from speedcs.errors import InputError, raise_errors

SETTINGS = ("until", "seed", "resolution", "max_rounds")


def setting_error(name: str, value: Any) -> str | None:
    whole = isinstance(value, Integral) and is_number(value)
    number = is_number(value) and not (whole and abs(value) > 1e300)
    if name == "until":
        fits, wanted = number and value >= 0, "a number, 0 or more"
    elif name == "seed":
        fits, wanted = whole and 0 <= value < 2**128, "a whole number, 0 or more"
    elif name == "resolution":
        fits, wanted = number and 1e-300 < value < math.inf, "a number above 0, such as 1e-9"
    else:
        fits, wanted = whole and 1 <= value < 2**63, "a whole number, 1 or more"
    return None if fits else f"{name} is {wanted}, not {value!r:.60}"


def given_settings(settings: Mapping[str, Any]) -> dict[str, Any]:
    """Those that are not None. Raises `InputError` if any of them is wrong."""
    given = {name: value for name, value in settings.items() if value is not None}
    raise_errors([message for item in given.items() if (message := setting_error(*item))])
    return given


def sendable_params(params: Mapping[str, Any]) -> dict[str, Any]:
    """A copy as a host would receive it, with paths as text."""

    def with_text_paths(value: Any) -> Any:
        if isinstance(value, Mapping):
            return {key: with_text_paths(inner) for key, inner in value.items()}
        return str(value) if isinstance(value, PurePath) else value

    if not isinstance(params, Mapping):
        raise InputError(f"params is a dict of name to value, not {params!r:.60}")
    try:
        return dict(copy_value(with_text_paths(params)))
    except (TypeError, ValueError) as error:
        raise InputError(f"params: {error}") from None


def parse_value(text: str) -> Any:
    """A value from the command line: TOML where it is TOML, and else plain text."""
    try:
        table = tomllib.loads(f"value = {text}")
    except (ValueError, RecursionError):
        if re.fullmatch(r"[-+]?\.[0-9]+([eE][-+]?[0-9]+)?", text):  # TOML insists on 0.5
            return float(text)
        return {"True": True, "False": False}.get(text, text)
    # Dates stay text, and so does "3 #4", which TOML would read as a value and a comment.
    is_text = hasattr(table["value"], "isoformat") or ("#" in text and text[0] not in "\"'[{")
    return text if is_text or len(table) > 1 else table["value"]


def parse_assignments(texts: Iterable[str], flag: str = "--set") -> dict[str, Any]:
    params = {}
    for text in texts:
        name, equals, value = text.partition("=")
        if not equals or not name.strip():
            raise InputError(f"{flag} {text}: write component.param=value")
        params[name.strip()] = parse_value(value.strip())
    return params
