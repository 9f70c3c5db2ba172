"""The numbers of the core problem that a stoch file's records name."""

import math
from dataclasses import dataclass

from speedcs import InputError
from speedcs.plugin import suggest
from speedcs_components.lp.problem import ROW_LIMITS, Problem, infinite_sign
from speedcs_components.stochastic.problem import Entry

_BOUNDS = {"UP": ("ub",), "UI": ("ub",), "LO": ("lb",), "LI": ("lb",), "FX": ("lb", "ub")}


@dataclass(frozen=True, eq=False)
class Target:
    """One number of the file. An equation's right-hand side sets both limits of its row."""

    title: str
    #: Its value in the core file, or NaN for an FX bound that the core file lacks.
    value: float
    #: Each entry is the factor times the number, plus the shift.
    effects: tuple[tuple[Entry, float, float], ...]

    @property
    def infinite_sign(self) -> int:
        """The sign with which it may be infinite, if any."""
        return infinite_sign([entry.part for entry, _, _ in self.effects])


class Targets:
    """Finds the target that a record names. The same number always gives the same object."""

    def __init__(self, core: Problem) -> None:
        self._core = core
        self._columns = {name: place for place, name in enumerate(core.columns)}
        self._rows = {core.objective_name: -1} | {name: at for at, name in enumerate(core.rows)}
        self._known: dict[tuple[str, int, int], Target] = {}

    def names_coefficient(self, words: list[str]) -> bool:
        """Whether a record starts with a column and a row, so a column may be called UP or SC."""
        return len(words) > 2 and words[0] in self._columns and words[1] in self._rows

    def take(self, words: list[str]) -> tuple[Target, list[str]]:
        """The number that a record's first fields name, and the fields after them."""
        if len(words) < 3:
            raise InputError("expected a column, a row and a number")
        head = words[0].upper()
        if head in _BOUNDS and not self.names_coefficient(words):
            used = 3 if words[2] in self._columns or words[1] not in self._columns else 2
            return self._target(head, -1, self._column(words[used - 1])), words[used:]
        if words[1] not in self._rows:
            hint = suggest(words[1], self._rows)
            raise InputError(f"the core file has no row {words[1]!r}. {hint}")
        row, sets = self._rows[words[1]], self._core.set_names
        if words[0] not in self._columns:
            if head in ("RHS", sets.get("RHS", "RHS").upper()):
                return self._target("RHS", row, -1), words[2:]
            if head == sets.get("RANGES", "RANGES").upper():
                raise InputError("random RANGES are not supported. Write the range as two rows")
        return self._target("", row, self._column(words[0])), words[2:]

    def _column(self, name: str) -> int:
        if name not in self._columns:
            hint = suggest(name, [*self._columns, self._core.set_names.get("RHS", "RHS")])
            raise InputError(f"the core file has no column or right-hand side {name!r}. {hint}")
        return self._columns[name]

    def _target(self, kind: str, row: int, column: int) -> Target:
        if (key := (kind, row, column)) not in self._known:
            self._known[key] = (
                self._right_hand_side(row) if kind == "RHS" else self._of_column(*key)
            )
        return self._known[key]

    def _of_column(self, kind: str, row: int, column: int) -> Target:
        core, name = self._core, self._core.columns[column]
        if row >= 0:
            title = f"the coefficient of {name} in {core.rows[row]}"
            value = core.matrix[column].get(row, 0.0)
            return Target(title, value, ((Entry("matrix", row, column), 1.0, 0.0),))
        parts = _BOUNDS.get(kind, ("cost",))
        values = {float(getattr(core, part)[column]) for part in parts}
        title = f"the {kind} bound of {name}" if kind else f"the cost of {name}"
        effects = tuple((Entry(part, column=column), 1.0, 0.0) for part in parts)
        return Target(title, values.pop() if len(values) == 1 else math.nan, effects)

    def _right_hand_side(self, row: int) -> Target:
        core = self._core
        if row < 0:  # MPS writes the objective's constant as a negated right-hand side
            return Target("the objective's constant", -core.offset, ((Entry("offset"), -1.0, 0.0),))
        title = f"the right-hand side of {core.rows[row]}"
        parts = ROW_LIMITS.get(core.kinds[row], ROW_LIMITS["eq"])
        limits = {part: float(getattr(core, part)[row]) for part in parts}
        if math.isinf(value := core.ranged_rhs.get(row, limits[parts[0]])):
            raise InputError(f"{title} is random, so give it a finite value in the core file")
        # A range moves with its right-hand side.
        effects = tuple((Entry(part, row), 1.0, limit - value) for part, limit in limits.items())
        return Target(title, value, effects)
