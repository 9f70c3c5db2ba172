"""Line files, and the files of measured times that they name."""

import dataclasses
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

import speedcs_components
from speedcs import InputError
from speedcs.plugin import raise_errors, suggest
from speedcs.plugin.files import is_table_file, read_toml
from speedcs_components.flowline.model.line import Line
from speedcs_components.flowline.model.measured import OPTION_KEYS, read_times

#: A line, a line file, or the name of a shipped line.
Source = Line | str | os.PathLike[str]

_KEYS = [field.name for field in dataclasses.fields(Line)]


def shipped_lines() -> dict[str, Path]:
    """The papers' lines, by name."""
    return {p.stem: p for p in sorted((speedcs_components._COUPLINGS / "lines").glob("*.toml"))}


def load_line(source: str | os.PathLike[str], **options: Any) -> Line:
    """Read a line.

    Args:
        source: A line file, the name of a shipped line, or a table of measured times.
        **options: How to read measured times, as for `read_times`. They replace the file's.

    Returns:
        The checked line.

    Raises:
        InputError: If the file cannot be read, or describes no valid line.
    """
    file = _located(source)
    if is_table_file(file):
        return Line(times=read_times(file, incomplete=True, **options))
    return _read(file, str(file), lambda name: file.parent / name.replace("\\", "/"), options)


def as_line(line: Source) -> Line:
    return line if isinstance(line, Line) else load_line(line)


def _located(source: str | os.PathLike[str]) -> Path:
    file = Path(source)
    if os.path.isfile(file) or not file.name == file.stem == str(source):
        return file
    shipped = shipped_lines()
    if file.name not in shipped:
        hint = suggest(file.name, [*shipped, *(p.name for p in Path().glob("*.toml"))])
        raise InputError(f"{source}: there is no such file, and no such shipped line. {hint}")
    return shipped[file.name]


def line_from_files(file: Path, times: Path | None, **changes: Any) -> Line:
    """Read a line for a component. `changes` replace the file's keys, unless they are None.

    The line file may have been sent from another machine, so a path in it is never opened. The
    measured times come from `times`.
    """
    file = Path(file)

    def given(name: str) -> Path:
        if times is None:
            raise InputError(f"give the file {name!r} to the component too, as its parameter times")
        return Path(times)

    line = _read(_located(file), file.name, given, {})
    if times is not None and line.times is None:
        raise InputError(f"{file.name} has machines, so the parameter times has no use")
    return line.replace(**{key: value for key, value in changes.items() if value is not None})


def _read(file: Path, shown: str, locate: Callable[[str], Path], flags: dict[str, Any]) -> Line:
    if is_table_file(file):
        raise InputError(f'{shown} is no line file. Write one in TOML with times = "{file.name}"')
    table = read_toml(file)
    try:
        keys = [*_KEYS, *OPTION_KEYS]
        raise_errors([f"there is no key {k!r}. {suggest(k, keys)}" for k in table if k not in keys])
        options = {key: table.pop(key) for key in OPTION_KEYS if key in table}
        if "times" in table:
            times = table["times"]
            options |= (times if isinstance(times, dict) else {"file": times}) | flags
            if not isinstance(name := options.pop("file", None), str):
                raise InputError('times must name a file, as in times = "times.csv"')
            table["times"] = read_times(locate(name), incomplete=True, **options)
        elif unused := [*options, *flags]:
            raise InputError(f"{unused[0]} is about measured times, but the line has none")
        return Line(**table)
    except InputError as error:
        raise InputError(f"{shown}: {error}") from None
