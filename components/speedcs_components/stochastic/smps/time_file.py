"""The time file, which assigns the core's rows and columns to stages."""

from dataclasses import dataclass
from pathlib import Path

from speedcs import InputError
from speedcs.plugin import suggest
from speedcs_components.lp.problem import Problem
from speedcs_components.stochastic.smps.records import read_records


@dataclass(frozen=True)
class Stages:
    names: list[str]
    #: The columns and rows of the first stage.
    columns: set[int]
    rows: set[int]


def read_stages(path: Path, core: Problem) -> Stages:
    parser = _Parser(core)
    read_records(
        path, core, ("TIME", "NAME", "PERIODS", "ROWS", "COLUMNS"), parser.header, parser.record
    )
    try:
        stages = parser.stages()
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    for column, terms in enumerate(core.matrix):
        if column not in stages.columns and (early := stages.rows.intersection(terms)):
            raise InputError(
                f"{path}: the first-stage row {core.rows[min(early)]} has the second-stage column "
                f"{core.columns[column]}. The core file must list its rows and columns by stage"
            )
    return stages


class _Parser:
    def __init__(self, core: Problem) -> None:
        self._core, self._section = core, ""
        self._places = {
            "COLUMNS": {name: place for place, name in enumerate(core.columns)},
            "ROWS": {
                name: place for place, name in enumerate([core.objective_name, *core.rows], -1)
            },
        }
        #: For each period, its first column and row. The explicit form gives neither.
        self._periods: dict[str, tuple[int, int] | None] = {}
        self._assigned: dict[str, dict[int, str]] = {"COLUMNS": {}, "ROWS": {}}

    def header(self, words: list[str]) -> None:
        self._section = words[0]

    def record(self, words: list[str]) -> None:
        if self._section == "PERIODS" and len(words) in (1, 3):
            if words[-1] in self._periods:
                raise InputError(f"two periods are named {words[-1]!r}")
            self._periods[words[-1]] = None
            if len(words) == 3:
                start = self._place("COLUMNS", words[0]), self._place("ROWS", words[1])
                self._periods[words[-1]] = start
        elif self._section in self._assigned and len(words) == 2:
            if words[1] not in self._periods:
                raise InputError(f"there is no period {words[1]!r}")
            self._assigned[self._section][self._place(self._section, words[0])] = words[1]
        else:
            raise InputError("expected PERIODS, and then for each a column, a row and a name")

    def _place(self, section: str, name: str) -> int:
        if name not in (places := self._places[section]):
            kind = section[:-1].lower()
            raise InputError(f"the core file has no {kind} {name!r}. {suggest(name, places)}")
        return places[name]

    def stages(self) -> Stages:
        names = list(self._periods)
        if len(names) > 2:
            raise InputError(
                f"the problem has {len(names)} stages ({', '.join(names[:6])}), "
                "and only two-stage problems are supported"
            )
        if len(names) < 2:
            raise InputError(f"a two-stage problem has two periods, but this has {len(names)}")
        first, second = self._periods.values()
        if first and second:
            if first[0] or not second[0]:
                raise InputError(
                    f"the first period must start at the first column, {self._core.columns[0]}, "
                    "and the second at a later one"
                )
            for assigned, start in zip(self._assigned.values(), second, strict=True):
                assigned.update(dict.fromkeys(range(start), names[0]))
        found = []
        for section, listed in (("COLUMNS", self._core.columns), ("ROWS", self._core.rows)):
            periods = [self._assigned[section].get(self._places[section][name]) for name in listed]
            if None in periods and not (first and second):
                missing = listed[periods.index(None)]
                raise InputError(f"{missing} has no period in the section {section}")
            found.append({place for place, period in enumerate(periods) if period == names[0]})
        return Stages(names, *found)
