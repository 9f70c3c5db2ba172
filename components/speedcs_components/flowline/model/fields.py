"""Each field of a line on its own: from what a user may write to its one stored form."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

from speedcs import InputError
from speedcs.plugin import suggest
from speedcs.plugin.files import is_frame
from speedcs_components.flowline.model import layout
from speedcs_components.flowline.model.checks import as_list, number, whole
from speedcs_components.flowline.model.distributions import distribution_of
from speedcs_components.flowline.model.machines import machine_of, server_count
from speedcs_components.flowline.model.measured import read_times
from speedcs_components.flowline.model.sample_paths import SamplePath


class LoopTimeBuffers(NamedTuple):
    """The time buffers that stand in for a loop's pallets. Entry k - 1 belongs to k pallets.

    Attributes:
        s: How long before the part k places ahead exits the first machine may start a part.
        b: How long before the part k - 1 places behind leaves the first machine a part may exit.
    """

    s: Sequence[float] = ()
    b: Sequence[float] = ()


class _Errors(InputError):
    def __init__(self, errors: list[str]) -> None:
        self.errors = errors


def _each(values: Sequence[Any], place: str, clean: Callable[[Any], Any]) -> tuple[Any, ...]:
    cleaned, errors = [], []
    for index, value in enumerate(values, 1):
        try:
            cleaned.append(clean(value))
        except InputError as error:
            found = getattr(error, "errors", [str(error)])
            errors += [f"{place} {index}: {message}" for message in found]
    if errors:
        raise _Errors(errors)
    return tuple(cleaned)


def _unlimited(value: Any) -> bool:
    if isinstance(value, str):
        return value.strip().casefold() in ("inf", "infinite", "infinity")
    return isinstance(value, float) and value == math.inf


def _capacity(value: Any) -> float:
    if _unlimited(value):
        return math.inf
    return whole(value, "a capacity counts the place on the next machine, so it", least=1)


def _slacks(values: Any) -> tuple[float, ...]:
    def clean(value: Any) -> float:
        return math.inf if _unlimited(value) else number(value, "a time buffer")

    return _each(as_list(values, "the time buffers of each lag", "[1.5, 0.5, 0]"), "lag", clean)


def _time_buffers(value: Any) -> Any:
    if isinstance(value, LoopTimeBuffers):
        value = value._asdict()
    if not isinstance(value, Mapping):
        lists = as_list(value, "time_buffers", "[[1.5, 0.5, 0], [2, 1]]")
        return _each(lists, "time_buffers, buffer", _slacks)
    for key in value.keys() - {"s", "b"}:
        raise InputError(f"a loop's time_buffers have the keys s and b, not {key!r}")
    try:
        return LoopTimeBuffers(_slacks(value.get("s", ())), _slacks(value.get("b", ())))
    except _Errors as error:
        raise _Errors([f"time_buffers, {message}" for message in error.errors]) from None


def _blocking(value: Any) -> str:
    rules = ("before-service", "after-service")
    rule = "-".join(str(value).casefold().replace("_", " ").split())
    if rule not in rules:
        raise InputError(f"blocking: there is no rule {value!r}. {suggest(rule, rules)}")
    return rule


def _named(key: str, example: str, clean: Callable[[Any], Any]) -> Callable[[Any], Any]:
    def table(value: Any) -> dict[str, Any]:
        if not isinstance(value, Mapping):
            raise InputError(
                f"{key} belongs in a machine's table, or is a table by machine name such as "
                f"{example}, not {value!r}"
            )
        return {name: clean(entry) for name, entry in value.items()}

    return table


def _entries(key: str, example: str, clean: Callable[[Any], Any]) -> Callable[[Any], Any]:
    return lambda value: _each(as_list(value, key, example), f"{key}, entry", clean)


def _times(value: Any) -> SamplePath:
    if is_frame(value):
        return read_times(value, incomplete=True)
    if isinstance(value, str):
        raise InputError("times is a SamplePath here. Read a file with read_times")
    return value if isinstance(value, SamplePath) else SamplePath(value)


CLEANERS: dict[str, Callable[[Any], Any]] = {
    "machines": _entries("machines", '[{ distribution = "exponential", mean = 2 }]', machine_of),
    "times": _times,
    "arrivals": lambda v: distribution_of(v, "arrivals"),
    "buffers": _entries("buffers", "[8, 12]", _capacity),
    "blocking": _blocking,
    "pallets": lambda v: whole(v, "pallets", least=1),
    "time_buffers": _time_buffers,
    "parts": lambda v: whole(v, "parts"),
    "warmup": lambda v: whole(v, "warmup"),
    "seed": lambda v: whole(v, "seed"),
    "description": str,
    "transport": _entries("transport", "[0, 2.5]", lambda v: number(v, "a transport time")),
    "wip_limits": _entries("wip_limits", "[{ cards = 10 }]", layout.wip_limit_of),
    "servers": _named("servers", "{ Mill = 2 }", server_count),
    "feeds": _named("feeds", '{ Frames = "Assembly" }', str),
}
