"""Reads MPS files, in free or fixed format.

HiGHS's reader is not used, because it reads a word that is not a number as 0, ignores unknown rows
and later bounds, and loses the entries of a fixed-format line that leaves a repeated name blank.
"""

import math
import re

import numpy as np

from speedcs import InputError
from speedcs.plugin import raise_errors, suggest
from speedcs.plugin.files import refuse_undecoded
from speedcs_components.lp.problem import INTEGER, SEMI, Problem, checked, maximises

_ROWS = ("ROWS", "LAZYCONS", "USERCUTS", "DELAYEDROWS", "MODELCUTS")
_QUADRATIC = ("QUADOBJ", "QMATRIX", "QSECTION")
_HEADERS = ("NAME", "OBJSENSE", "OBJNAME")
#: The sections whose lines start with a name, which may start with a star.
_NAMED = ("COLUMNS", "RHS", "RANGES", *_QUADRATIC)
_SECTIONS = (*_HEADERS, *_ROWS, *_NAMED, "BOUNDS", "ENDATA")
_UNSUPPORTED = {
    "QCMATRIX": "quadratic constraints",
    "CSECTION": "cones",
    "INDICATORS": "indicator constraints",
    "GENCONS": "general constraints",
    **dict.fromkeys(("SOS", "SETS"), "special ordered sets"),
    **dict.fromkeys(("PWLOBJ", "PWLNAM", "PWLCON"), "piecewise-linear functions"),
}
#: For each type of bound: its lower and upper bound, where ... is the line's number, and its type.
_BOUNDS = {
    "UP": (None, ..., 0),
    "LO": (..., None, 0),
    "FX": (..., ..., 0),
    "FR": (-math.inf, math.inf, 0),
    "MI": (-math.inf, None, 0),
    "PL": (None, math.inf, 0),
    "BV": (0.0, 1.0, INTEGER),
    "UI": (None, ..., INTEGER),
    "LI": (..., None, INTEGER),
    "SC": (None, ..., SEMI),
    "SI": (None, ..., SEMI | INTEGER),
}
FIXED_FIELDS = ((1, 3), (4, 12), (14, 22), (24, 36), (39, 47), (49, 61))
_NUMBER = re.compile(r"[+-]?((\d+\.?\d*|\.\d+)([ed][+-]?\d+)?|inf(inity)?|nan)", re.I | re.A)
_DOLLAR = re.compile(r"(?<!\S)\$\S*")


def parse_mps(text: str, name: str) -> Problem:
    """The problem in an MPS file. Raises InputError with the line of each error."""
    lines = text.split("\n")
    reader = _Reader(name, lines, fixed=False)
    if errors := reader.errors:
        reader = _Reader(name, lines, fixed=True)
        raise_errors(min(errors, reader.errors, key=len))
    try:
        return reader.problem()
    except InputError as error:
        raise InputError(f"{name}: {error}") from None


class _Reader:
    def __init__(self, name: str, lines: list[str], fixed: bool) -> None:
        self.fixed = fixed
        self.errors: list[str] = []
        self.section = self.column = self.objective = ""
        self.maximise = self.marked = False
        #: The letter of each row, and the index of each column.
        self.rows: dict[str, str] = {}
        self.columns: dict[str, int] = {}
        self.types: list[int] = []
        #: Numbers by row name: for each column, and for RHS and RANGES.
        self.entries: list[dict[str, float]] = []
        self.sides: dict[str, dict[str, float]] = {"RHS": {}, "RANGES": {}}
        #: The lower and the upper bounds by column, and which of them a line gave as a number.
        self.bounds: tuple[dict[int, float], dict[int, float]] = {}, {}
        self.stated: set[tuple[int, int]] = set()
        self.products: dict[tuple[str, str], float] = {}
        self.both_halves = False
        self.sets: dict[str, str] = {}
        for number, line in enumerate(lines, 1):
            try:
                self.line(line)
            except InputError as error:
                self.errors.append(f"{name}, line {number}: {error}")
            if self.section == "ENDATA" or len(self.errors) == 10:
                return
            if self.errors and not self.section:
                return
        self.errors.append(f"{name}: ends without ENDATA. Was it cut short?")

    def line(self, line: str) -> None:
        if "*" in line and line.lstrip().upper().startswith("*SENSE:MAX"):
            self.maximise = True  # PuLP writes the sense only in this way
        if "$" in line:
            line = self.without_comment(line)
        words = line.split()
        if not words or line[0] == "*" or (words[0][0] == "*" and self.is_starred_comment(words)):
            return
        if self.starts_section(words, indented=line[0].isspace()):
            if len(words) == 1 or self.section not in ("OBJSENSE", "OBJNAME"):
                return
        elif self.section in ("", "NAME") or (len(words) == 1 and self.section not in _HEADERS):
            hint = suggest(words[0].upper(), _SECTIONS)
            raise InputError(f"{words[0][:40]!r} is no MPS section. {hint}")
        if not line.isascii():
            refuse_undecoded(line, "a name")
        if self.section == "OBJSENSE":
            self.maximise = maximises(words[-1])
        elif self.section == "OBJNAME":
            self.objective = words[-1]
        else:
            self.record(self.fields(line) if self.fixed and "'MARKER'" not in line else words)

    def without_comment(self, line: str) -> str:
        """A word that starts with $ starts a comment, unless it is a name."""
        for word in _DOLLAR.finditer(line):
            before = len(line[: word.start()].split())
            new_name = before == (self.section not in _NAMED) and (before or word[0] != "$")
            if not (new_name or word[0] in self.rows or word[0] in self.columns):
                return line[: word.start()]
        return line

    def is_starred_comment(self, words: list[str]) -> bool:
        """Whether an indented line that starts with a star cannot be data."""
        if self.section not in _NAMED or len(words) < 3:
            return True
        if words[1] in self.rows or words[1] in self.columns or "'MARKER'" in words:
            return False
        return not words[0].strip("*") or not _NUMBER.fullmatch(words[2])

    def starts_section(self, words: list[str], indented: bool) -> bool:
        head = words[0].upper()
        if head not in _SECTIONS and head not in _UNSUPPORTED:
            return False
        has_argument = not self.rows if head in _HEADERS else not indented and len(words) == 2
        if len(words) > 1 and not has_argument and (indented or head not in _UNSUPPORTED):
            return False
        if len(words) > 1 and head in ("COLUMNS", "RHS", "RANGES", "BOUNDS", "ROWS"):
            return False
        what = _UNSUPPORTED.get(head)
        if head == "QSECTION" and words[1:] not in ([], [self.objective]):
            what = _UNSUPPORTED["QCMATRIX"]
        self.section = "ENDATA" if what else head
        if what:
            raise InputError(f"{head} is not supported, since it holds {what}")
        self.both_halves |= head == "QMATRIX"
        return True

    def fields(self, line: str) -> list[str]:
        fields = [line[start:end].strip() for start, end in FIXED_FIELDS]
        if "".join("".join(fields).split()) != "".join(line[:61].split()):
            raise InputError("the fields are not in the columns of fixed-format MPS")
        if self.section == "COLUMNS":
            fields[1] = fields[1] or self.column
        return [field for field in fields if field]

    def record(self, words: list[str]) -> None:
        if self.section == "COLUMNS":
            self.marker(words[-1]) if "'MARKER'" in words else self.coefficients(words)
        elif self.section in _ROWS:
            self.row(words)
        elif self.section == "BOUNDS":
            self.bound(words)
        elif self.section in _QUADRATIC:
            self.product(words)
        elif len(words) > 5:
            raise InputError("expected a name, and one or two pairs of a row and a number")
        else:
            if len(words) % 2:
                self.check_single_set(words.pop(0))
            self.pairs(words, self.sides[self.section])

    def row(self, words: list[str]) -> None:
        letter = words[0].upper()
        if letter == "N" and len(words) == 6:
            raise InputError("multiple objectives are not supported")
        if len(words) != 2 or letter not in ("N", "E", "L", "G"):
            raise InputError("a row is N, E, L or G, and then its name")
        if words[1] in self.rows:
            raise InputError(f"two rows are named {words[1]!r}. Rename one")
        self.rows[words[1]] = letter
        if letter == "N":
            self.objective = self.objective or words[1]

    def marker(self, word: str) -> None:
        if "SOS" in word:
            raise InputError("special ordered sets (SOS) are not supported")
        if word not in ("'INTORG'", "'INTEND'"):
            raise InputError("a marker is 'INTORG' or 'INTEND'")
        self.marked = word == "'INTORG'"

    def coefficients(self, words: list[str]) -> None:
        if len(words) not in (3, 5):
            raise InputError("expected a column, and one or two pairs of a row and a number")
        if words[0] != self.column:
            self.column = words[0]
            self.entries.append({})
            if self.column in self.columns:
                raise InputError(f"column {self.column!r} began earlier. Keep its lines together")
            self.columns[self.column] = len(self.types)
            self.types.append(INTEGER if self.marked else 0)
        self.pairs(words[1:], self.entries[-1])

    def pairs(self, words: list[str], numbers: dict[str, float]) -> None:
        for row, word in zip(words[::2], words[1::2], strict=True):
            if row not in self.rows:
                raise InputError(f"there is no row {row!r}. {suggest(row, self.rows)}")
            if row in numbers:
                raise InputError(f"row {row!r} gets a second value. Keep one")
            sign = {"L": 1, "G": -1}.get(self.rows[row], 0) if self.section == "RHS" else 0
            numbers[row] = mps_number(word, 1 if self.section == "RANGES" else sign)

    def bound(self, words: list[str]) -> None:
        kind = words.pop(0).upper()
        if kind not in _BOUNDS or not words:
            raise InputError(f"there is no bound type {kind!r}. {suggest(kind, _BOUNDS)}")
        *limits, flags = _BOUNDS[kind]
        value = 0.0
        if ... in limits:
            value = mps_number(words.pop(), (limits[1] is ...) - (limits[0] is ...))
        elif _NUMBER.fullmatch(words[-1]) and (len(words) == 3 or words[-1] not in self.columns):
            words.pop()  # some writers give these a number, to no effect
        if len(words) not in (1, 2):
            raise InputError("a bound is a type, a name, a column and a number")
        if len(words) == 2:
            self.check_single_set(words[0])
        column = self.index(words[-1])
        for side, limit in enumerate(limits):
            if limit is ...:  # writers often narrow FR or BV, but two numbers are a mistake
                if (column, side) in self.stated and self.bounds[side][column] != value:
                    title = ("lower", "upper")[side]
                    raise InputError(f"the column gets a second {title} bound. Keep one")
                self.stated.add((column, side))
            if limit is not None:
                self.bounds[side][column] = limit if isinstance(limit, float) else value
        # Some writers put SC columns between the integer markers.
        self.types[column] = SEMI if kind == "SC" else self.types[column] | flags

    def product(self, words: list[str]) -> None:
        if len(words) not in (3, 5):
            raise InputError("expected two columns and a number")
        self.index(words[0])
        for second, word in zip(words[1::2], words[2::2], strict=True):
            self.index(second)
            value = mps_number(word, 0)
            # Pyomo writes both halves under QUADOBJ too.
            if (words[0], second) in self.products or self.products.get(
                (second, words[0]), value
            ) != value:
                raise InputError(f"the product of {words[0]} and {second} gets a second value")
            self.products[words[0], second] = value

    def index(self, column: str) -> int:
        if column not in self.columns:
            raise InputError(f"there is no column {column!r}. {suggest(column, self.columns)}")
        return self.columns[column]

    def check_single_set(self, name: str) -> None:
        if (first := self.sets.setdefault(self.section, name)) != name:
            raise InputError(f"{self.section} has the two sets {first!r} and {name!r}. Keep one")

    def limits(self, row: str) -> tuple[float, float]:
        letter, side = self.rows[row], self.sides["RHS"].get(row, 0.0)
        span = self.sides["RANGES"].get(row, 0.0 if letter == "E" else math.inf)
        if letter == "L" or (letter == "E" and span < 0):
            return (side - abs(span) if side < math.inf else -math.inf), side
        return side, (side + abs(span) if side > -math.inf else math.inf)

    def problem(self) -> Problem:
        if self.objective and self.rows.get(self.objective) != "N":
            raise InputError(f"OBJNAME names {self.objective!r}, which is not an N row")
        places = {row: at for at, row in enumerate(r for r in self.rows if self.rows[r] != "N")}
        limits = [self.limits(row) for row in places]
        problem = Problem.with_limits(list(self.columns), list(places), limits)
        problem.maximise, problem.types = self.maximise, self.types
        problem.offset = 0.0 - self.sides["RHS"].get(self.objective, 0.0)
        problem.cost = np.array([entries.get(self.objective, 0.0) for entries in self.entries])
        problem.matrix = [
            {places[row]: value for row, value in entries.items() if value and row in places}
            for entries in self.entries
        ]
        lower, upper = self.bounds
        binary = [c for c, kind in enumerate(self.types) if kind and c not in lower]
        problem.ub[binary] = 1.0
        problem.lb[list(lower)], problem.ub[list(upper)] = [*lower.values()], [*upper.values()]
        for (first, second), value in self.products.items():
            if self.both_halves and value and (second, first) not in self.products:
                raise InputError(
                    f"QMATRIX has {first} {second} but not {second} {first}. Give both halves of "
                    "the matrix, or call the section QUADOBJ"
                )
            pair = self.columns[first], self.columns[second]
            problem.hessian[max(pair), min(pair)] = value
        problem.objective_name, problem.set_names = self.objective, self.sets
        ranged = [row for row in self.sides["RANGES"] if row in places]
        problem.ranged_rhs = {places[row]: self.sides["RHS"].get(row, 0.0) for row in ranged}
        return problem


def mps_number(word: str, infinite_sign: int = 0) -> float:
    """A field's number, which may be infinite with `infinite_sign`."""
    number = float(word.lower().replace("d", "e")) if _NUMBER.fullmatch(word) else word
    return checked(number, infinite_sign)
