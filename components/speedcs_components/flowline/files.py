"""Line files, and the files of measured times that they name."""

import dataclasses
import os
import re
from collections.abc import Callable
from pathlib import Path

import numpy as np

import speedcs_components
from speedcs.data.csvfile import Sheet, read_sheet
from speedcs.data.text import read_toml
from speedcs.errors import InputError, raise_faults, suggest
from speedcs_components.flowline.line import Line
from speedcs_components.flowline.paths import SamplePath

_KEYS = [field.name for field in dataclasses.fields(Line)]
_ARRIVAL = re.compile(r"arrivals?([ _-]?times?)?( ?[(\[].*[)\]])?")
_COUNTER = re.compile(r"(part|job|row)?[ _-]?(id|no\.?|nr\.?|number|index|#)?")


def shipped_lines() -> dict[str, Path]:
    """The papers' lines, by name."""
    return {p.stem: p for p in sorted((speedcs_components._COUPLINGS / "lines").glob("*.toml"))}


def load_line(source: str | os.PathLike[str]) -> Line:
    """Read a line file, or the shipped line of that name."""
    file = Path(source)
    if not os.path.isfile(file) and file.name == file.stem == str(source):
        shipped = shipped_lines()
        if file.name not in shipped:
            hint = suggest(file.name, [*shipped, *(p.name for p in Path().glob("*.toml"))])
            raise InputError(f"{source}: there is no such file, and no such shipped line. {hint}")
        file = shipped[file.name]
    return _read(file, str(file), lambda name: file.parent / name.replace("\\", "/"))


def line_from_files(file: Path, times: Path | None = None) -> Line:
    """Read a line for a component, which must not open a path that a travelled file names."""

    def given(name: str) -> Path:
        if times is None:
            raise InputError(f"give the file {name!r} to the component too, as its parameter times")
        return times

    line = _read(file, file.name, given)
    if times is not None and line.times is None:
        raise InputError(f"{file.name} has machines, so the parameter times has no use")
    return line


def _read(file: Path, shown: str, locate: Callable[[str], Path]) -> Line:
    if file.suffix.casefold() == ".csv":
        raise InputError(f'{shown} is no line file. Write one in TOML with times = "{file.name}"')
    table = read_toml(file)
    try:
        raise_faults(
            [f"there is no key {k!r}. {suggest(k, _KEYS)}" for k in table if k not in _KEYS]
        )
        if "times" in table:
            if not isinstance(table["times"], str):
                raise InputError('times must be the name of a CSV file, such as "times.csv"')
            table["times"] = read_times(locate(table["times"]))
        return Line(**table)
    except InputError as error:
        raise InputError(f"{shown}: {error}") from None


def read_times(file: str | os.PathLike[str]) -> SamplePath:
    """Read measured times: a column for each machine, and optionally one named `arrival`."""
    sheet = read_sheet(Path(file))
    folded = [name.casefold() for name in sheet.names]
    arriving = [c for c, name in enumerate(folded) if _ARRIVAL.fullmatch(name)]
    if len(arriving) > 1:
        raise InputError(f"{sheet.name}: two columns hold arrivals")
    used = [c for c, name in enumerate(folded) if not _counts_parts(sheet, c, name)]
    machines = [c for c in used if c not in arriving]
    if not machines:
        raise InputError(f"{sheet.name}: there is no column of processing times")
    values = np.zeros((len(sheet.rows), len(folded)))
    values[:, used] = sheet.numbers(used)
    faults = [
        f"{sheet.place(row, column)}: a time must be 0 or more, not {sheet.rows[row][column]}"
        for row, column in np.argwhere(values < 0)[:10]
    ]
    for column in arriving:
        faults += [
            f"{sheet.place(row + 1, column)}: arrivals must be in order, but "
            f"{sheet.rows[row + 1][column]} follows {sheet.rows[row][column]}"
            for row in np.flatnonzero(np.diff(values[:, column]) < 0)[:10].tolist()
        ]
    raise_faults(faults)
    arrivals = values[:, arriving[0]] if arriving else None
    path = SamplePath(values[:, machines], arrivals, names=[sheet.names[c] for c in machines])
    path.file = Path(file)
    return path


def _counts_parts(sheet: Sheet, column: int, name: str) -> bool:
    """Whether a column numbers the parts. Taken for a machine, it would spoil every result."""
    if name:
        return bool(_COUNTER.fullmatch(name))
    cells = [row[column] for row in sheet.rows]
    if column == 0 and any(cells == [str(n + k) for n in range(len(cells))] for k in (0, 1)):
        return True
    raise InputError(f"{sheet.name}: column {column + 1} has values but no name in the header")
