"""An optimisation problem: what to choose, the objective, and how many runs to spend."""

import math
import re
from dataclasses import dataclass, field
from typing import Any

from speedcs.errors import InputError
from speedcs.optimisation.problem.space import Space


@dataclass(frozen=True)
class Requirement:
    """A limit on the mean of a measure."""

    measure: str
    limit: float
    at_least: bool

    def __str__(self) -> str:
        return f"{self.measure} {'>=' if self.at_least else '<='} {self.limit:.12g}"


def parse_requirement(text: str) -> list[Requirement]:
    """Read `wait <= 0.5`, `0.9 <= fill` or `1 <= stock <= 3`. `<` means the same as `<=`.

    Raises:
        InputError: If the text has another form.
    """
    parts = [part.strip() for part in re.split(r"(<=?|>=?|≤|≥)", text)]
    found = []
    for left, sign, right in zip(parts[::2], parts[1::2], parts[2::2], strict=False):
        low, high = (left, right) if sign[0] in "<≤" else (right, left)
        if low and _number(low) is None and (limit := _number(high)) is not None:
            found.append(Requirement(low, limit, at_least=False))
        elif high and _number(high) is None and (limit := _number(low)) is not None:
            found.append(Requirement(high, limit, at_least=True))
    if not found or len(found) != len(parts) // 2:
        raise InputError(
            f"require {text!r}: write a measure, <= or >=, and a number, such as 'wait <= 0.5'"
        )
    return found


def _number(text: str) -> float | None:
    try:
        number = float(text)
    except ValueError:
        return None
    return number if math.isfinite(number) else None


@dataclass(frozen=True)
class Problem:
    """Everything that decides the answer, apart from the simulation itself."""

    space: Space
    objective: str
    maximise: bool = False
    requirements: list[Requirement] = field(default_factory=list)
    budget: int = 1000
    #: If given, every point is tried, and the choice is guaranteed to be this close to the best.
    tolerance: float | None = None
    confidence: float = 0.95
    seed: int = 0
    #: The present values of the chosen parameters, or None if the model has no present settings.
    present: dict[str, Any] | None = None

    @property
    def sign(self) -> int:
        """The factor between the objective and a loss, which is better when it is smaller."""
        return -1 if self.maximise else 1

    @property
    def measures(self) -> list[str]:
        """The objective, and then the measure of each requirement."""
        return [self.objective, *(one.measure for one in self.requirements)]
