"""What a run gives back."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple


class Event(NamedTuple):
    """A value that left an output port of the whole model."""

    time: float
    value: Any


@dataclass(frozen=True)
class Result:
    #: Always "finished": a run that fails raises instead.
    status: str
    #: `until`, or the time at which a model stopped the run or all became passive.
    time: float
    seed: int
    #: Each output port's events, in order. A recorded run reads them from its folder on demand.
    outputs: Mapping[str, Sequence[Event]]
    #: With `profile=True`, where the wall time went.
    profile: dict[str, Any] | None = field(default=None, compare=False)
