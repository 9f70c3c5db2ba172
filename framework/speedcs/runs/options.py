"""How a run is carried out. None of this changes its result."""

from collections.abc import Callable
from dataclasses import dataclass
from os import PathLike

from speedcs.devs.model import INFINITY, is_number
from speedcs.errors import InputError

FilePath = str | PathLike[str]
#: Called with the share that is done, if it is known, and a few words.
Progress = Callable[[float | None, str], None]


@dataclass(frozen=True, kw_only=True)
class Options:
    in_process: bool = False
    registry: str | None = None
    keys: FilePath | None = None
    wait: float = 15.0
    patience: float = 6.0
    retries: int = 3
    step_limit: float | None = None
    trace: FilePath | None = None
    profile: bool = False
    realtime: float | None = None
    progress: Progress | None = None

    def __post_init__(self) -> None:
        for name in ("wait", "retries", "patience", "step_limit", "realtime"):
            value, may_be_zero = getattr(self, name), name in ("wait", "retries")
            if value is None and name in ("step_limit", "realtime"):
                continue
            if not is_number(value) or not 0 <= value < INFINITY or not (value or may_be_zero):
                least = "0 or more" if may_be_zero else "above 0"
                raise InputError(f"{name} is a finite number, {least}, not {value!r}")
