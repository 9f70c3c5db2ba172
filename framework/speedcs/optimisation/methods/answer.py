"""What the methods find. The field names are the keys of the JSON output and of the store."""

from dataclasses import dataclass, field
from typing import Any

from speedcs.optimisation.problem.space import Point

Record = dict[str, Any]
MAX_RUNNERS_UP = 5


@dataclass
class Answer:
    #: The chosen values, or None if no point was shown to meet the requirements.
    best: Record | None = None
    #: The objective's `mean`, `low`, `high` and `n` at the best point, from fresh seeds.
    estimate: Record | None = None
    runs: int = 0
    #: Whether the best is within the tolerance of the true best, with the stated confidence.
    guaranteed: bool = False
    #: For each requirement its `mean`, one-sided `bound` and whether it is `met`.
    requirements: list[Record] = field(default_factory=list)
    #: Without a best point: the values that `requirements` describes.
    closest: Record | None = None
    #: The present `values`, their `estimate`, and the paired `difference` of the best from them.
    present: Record | None = None
    #: Other good points, with their `values`, `runs` and `difference` from the best.
    runners_up: list[Record] = field(default_factory=list)
    #: The points with failed runs: `values`, `runs` and `failed`.
    failures: list[Record] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    #: The leading point's `values` and estimated `mean` after so many `runs`.
    progress: list[Record] = field(default_factory=list)
    #: For each parameter, the objective's `difference` from the best at each other `value`.
    effects: dict[str, list[Record]] = field(default_factory=dict)
    #: The best point's indexes.
    point: Point | None = None
