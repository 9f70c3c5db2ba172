"""Whether a table is an event log, and which of its columns say what."""

import re
from dataclasses import replace
from itertools import product

import numpy as np
from numpy.typing import NDArray

from speedcs import InputError
from speedcs.plugin.tables import Column, DataTable

Codes = NDArray[np.intp]

_ID = r"( ?(id|no|nr|num|number|nummer|name|code|key|#))?"
_WHEN = r"( ?(time ?stamp|date ?time|time|date|ts|at|on|s?zeit(punkt)?|datum))*"
START = r"start(ed|ing)?|begin|beginn|anfang|début|inicio|(check|track|scan|move)? ?in|entry|enter"
END = (
    r"end(ed|ing|e)?|finish(ed)?|complet(e|ed|ion)|stop(ped)?|done|fin|exit|"
    r"(check|track|scan|move)? ?out"
)
_OF = r"((actual|operation|op|process|processing|activity|event|cycle|job|task|time|timestamp) )?"
#: The names of each role's columns, the most specific first.
_ROLES = {
    "part": (
        rf"(part|case|trace|serial|sn|piece|unit|workpiece|teile?|werkstück|pièce|pieza){_ID}",
        rf"case concept name|(job|lot|batch|barcode|entity|wafer|los|charge|serien){_ID}",
        rf"((work|production) ?)?(order|auftrags?|item|product){_ID}|id",
    ),
    "machine": (
        rf"(machine|(work ?)?station|work ?cent(er|re)|maschine|arbeitsplatz|máquina|poste){_ID}",
        rf"concept name|(activity|operation|op|process( step)?|stage|task|step|vorgang){_ID}",
        rf"(org )?(resource|equipment|asset|tool|cell|anlage|aktivität|arbeitsgang|event){_ID}",
    ),
    "duration": (
        r"duration|dauer|durée|duración|bearbeitungszeit|taktzeit|ct",
        r"(actual )?(cycle|process(ing)?|proc|operation|op|run|service|machining|work) ?"
        r"(time|duration)|elapsed( time)?",
        r"time|zeit|seconds|minutes|hours",
    ),
    "start": (rf"{_OF}({START}){_WHEN}",),
    "end": (rf"{_OF}({END}){_WHEN}",),
    "timestamp": (rf"(event|log|scan)?{_WHEN}",),
    "step": (rf"(step|seq|sequence|op|operation|position|vorgang)( seq(uence)?)?{_ID}",),
}
#: More machines or events than this are refused later, so their names are not needed.
_MAX_NAMES = 1000
#: The kinds of column that can hold a length of time, and those that can hold a point in time.
NUMERIC = ("duration", "number")
TIMED = ("date", *NUMERIC)


class Roles:
    """Finds the column for each role of an event log. `used` has those chosen so far."""

    def __init__(self, table: DataTable) -> None:
        self.table, self.used = table, dict[str, Column]()
        self._known: dict[Column, tuple[Codes, Codes]] = {}

    def named(self, role: str, kinds: tuple[str, ...] = ()) -> list[Column]:
        given = self.table.options.columns
        patterns = (role,) if isinstance(given, dict) and role in given else _ROLES[role]
        found = [c for p in patterns for c in self.table.columns if re.fullmatch(p, c.key)]
        return [
            c for c in dict.fromkeys(found) if c.kind in kinds or (not kinds and c.kind != "empty")
        ]

    def ends(self) -> list[Column]:
        """Beside a start with no end or duration, the plain timestamp is the end, as in PM4Py."""
        ends, starts = self.named("end", TIMED), self.named("start", ("date",))
        if ends or not starts or self.named("duration", NUMERIC) or self.transitions():
            return ends
        return [column for column in self.named("timestamp", ("date",)) if ":" in column.cell(0)]

    def groups(self, column: Column) -> tuple[Codes, Codes]:
        """The first row of each distinct name, and each row's index among them or -1."""
        if column not in self._known:
            self._known[column] = self.table.groups(column)
        return self._known[column]

    def labels(self, column: Column) -> tuple[list[str], Codes]:
        firsts, codes = self.groups(column)
        return [column.cell(row) for row in firsts[:_MAX_NAMES]], codes

    def count(self, column: Column) -> int:
        return len(self.groups(column)[0])

    def choose_columns(self) -> bool:
        """Find the part and the machine. Of several candidates, each pair should occur once."""
        parts, machines = self.named("part"), self.named("machine")
        starts = self.named("start", TIMED)
        ends = starts and self.ends()
        timed = ends or self.named("duration", NUMERIC) or self.named("timestamp", TIMED)
        numeric = [c for c in self.table.columns if c.kind in NUMERIC and not c.is_label]
        if not timed and not (parts and len(set(numeric) - set(machines)) == 1):
            return False
        machines = [c for c in machines if c.kind != "date" and self._are_machines(c, parts)]
        if not machines or not parts:
            self._guess_by_content(parts, machines)
        pairs = [(p, m) for p, m in product(parts, machines) if p is not m]
        if pairs:
            fits = (
                [round(self._grid_score(*pair), 2) for pair in pairs] if len(pairs) > 1 else [1.0]
            )
            part, machine = pairs[fits.index(max(fits))]
            self.used["machine"] = machine
            if self.count(part) < len(self.table) or self.count(machine) == 1:
                self.used = {"part": part, "machine": machine}
        elif machines:
            self.used["machine"] = machines[0]
        elif ends and (
            ends[0].kind != "number" or (len(numeric) == 2 and self._ordered(starts[0], ends[0]))
        ):
            self.used |= {"part": parts[0]} if parts else {}
        else:
            return False
        if ends or self.transitions() or self.named("duration", NUMERIC):
            return True
        rest = [c for c in numeric if c not in self.used.values()]
        if "part" in self.used and len(rest) == 1 and not re.fullmatch(_WHEN, f" {rest[0].key}"):
            self.used["duration"] = rest[0]
        return "part" in self.used and self.count(self.used["machine"]) > 1

    def _are_machines(self, column: Column, parts: list[Column]) -> bool:
        """Numbers may name machines, but under a name such as Machine they may also be times."""
        if column.kind not in ("number", "duration"):
            return True
        whole = all(map(str.isdecimal, self.labels(column)[0]))
        repeated = any(self.count(part) < len(self.table) for part in parts)
        alone = repeated or len(self.table.columns) == 2
        return alone and whole and 1 < self.count(column) <= len(self.table) / 2

    def _ordered(self, start: Column, end: Column) -> bool:
        """Whether two columns of numbers are points in time, and not machines of those names."""
        first, last = self.table.numbers([start, end], missing=True, clock=True)
        return not (last < first).any() and not (np.diff(first) < 0).any() and len(first) > 2

    def _grid_score(self, part: Column, machine: Column) -> float:
        """1 if each part is at each machine just once, and less otherwise."""
        (parts, p), (machines, m) = self.groups(part), self.groups(machine)
        pairs = 1 + int(np.count_nonzero(np.diff(np.sort(p * (len(machines) + 1) + m))))
        return pairs * pairs / max(1, len(parts) * len(machines) * len(self.table))

    def _guess_by_content(self, parts: list[Column], machines: list[Column]) -> None:
        """Add the column that makes a full grid with the one that is known by its name."""
        known = parts or machines
        free = [
            c for c in self.table.columns if c not in known and c.kind in ("text", "identifier")
        ]
        if machines:
            free += [c for c in self.table.columns if c.kind == "number" and c.cell(0).isdecimal()]
        for one, other in product(known[:2], free[:20]):
            sizes = self.count(one), self.count(other)
            if one is not other and min(sizes) > 1 and self._grid_score(one, other) > 0.8:
                (machines if parts else parts).append(other)
                return

    def row_units(self) -> tuple[Column, NDArray[np.float64]] | None:
        """The column that gives each row's unit of time, and its seconds, or NaN for none."""
        for column in self.table.columns:
            if column.kind == "text" and re.search(r"\b(units?|uom)\b|einheit|unidad", column.key):
                names, codes = self.labels(column)
                seconds = [replace(column, name="", unit=name).seconds for name in names[:20]]
                if any(seconds) and not all(seconds):
                    raise InputError(
                        f"{self.table.name}: {column.title} has units of time, but "
                        f"{names[seconds.index(None)]!r} is none. Write ms, s, min, h or d"
                    )
                if any(seconds):
                    return column, np.array([*seconds, np.nan], float)[codes]
        return None

    def transitions(self) -> tuple[Column, NDArray[np.int8]] | None:
        """The column that says start or complete, and for each row 1, 2, or 0 for neither."""
        for column in self.table.columns:
            if column.kind == "text" and column not in self.used.values():
                if not re.search(
                    "lifecycle|transition|event|type|stat|action|phase|ereig", column.key
                ):
                    continue
                names, codes = self.labels(column)
                kinds = [
                    1 if re.fullmatch(rf"{START}|resume", name, re.IGNORECASE)
                    else 2 * bool(re.fullmatch(rf"{END}|suspend|paused?", name, re.IGNORECASE))
                    for name in names
                ]  # fmt: skip
                if {1, 2} <= set(kinds):
                    return column, np.array([*kinds, 0], np.int8)[np.minimum(codes, len(kinds))]
        return None
