"""A recorded run on disk, and reading it. docs/reference/run-format.md describes it."""

import json
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, overload

from speedcs.data.xml import from_xml
from speedcs.errors import InputError
from speedcs.runs.recording import RUN_FILE
from speedcs.runs.recording.database import check_format, read_rows
from speedcs.runs.result import Event, Result

FORMAT = 1
APPLICATION_ID = 0x53504353  # "SPCS"
_NEEDED = (
    *("status", "time", "name", "coupling", "cwd", "params"),
    *("settings", "options", "outputs", "show", "versions"),
)
SCHEMA = """
CREATE TABLE run (key TEXT PRIMARY KEY, value TEXT NOT NULL);
CREATE TABLE files (path TEXT PRIMARY KEY, content BLOB NOT NULL);
CREATE TABLE components (name TEXT PRIMARY KEY, model TEXT, host TEXT, params TEXT);
CREATE TABLE links (
    source TEXT, source_port TEXT, target TEXT, target_port TEXT, delay REAL, maps INTEGER
);
CREATE TABLE messages (
    seq INTEGER PRIMARY KEY, time REAL, round INTEGER, component TEXT, port TEXT, xml TEXT
);
CREATE TABLE outputs (
    name TEXT, number INTEGER, time REAL, value TEXT, xml TEXT, PRIMARY KEY (name, number)
);
"""


class Record:
    """Reads a recorded run, finished or not. It holds no connection open."""

    def __init__(self, folder: Path) -> None:
        self.path = folder.absolute() / RUN_FILE
        if not self.path.is_file():
            hint = "`speedcs run --out DIR` makes one"
            if folder.name == RUN_FILE and folder.is_file():
                hint = f"Name its folder, {folder.parent}"
            raise InputError(f"{folder} holds no recorded run. {hint}")
        check_format(self.path, APPLICATION_ID, FORMAT, "a record")
        #: The table `run`, with its values decoded.
        self.metadata: dict[str, Any] = {}
        for key, text in self.rows("SELECT key, value FROM run"):
            with suppress(ValueError, TypeError):  # reported below, if it is needed
                self.metadata[key] = json.loads(text)
        if missing := [key for key in _NEEDED if key not in self.metadata]:
            raise InputError(f"{self.path} is damaged: the table run has no valid {missing[0]!r}")

    def rows(self, query: str, *args: Any) -> Iterator[Any]:
        return read_rows(self.path, query, *args)

    def files(self) -> dict[str, bytes]:
        return dict(self.rows("SELECT path, content FROM files"))

    def outputs(self) -> dict[str, Sequence[Event]]:
        counts = dict(self.rows("SELECT name, count(*) FROM outputs GROUP BY name"))
        return {name: _Events(self, name, counts.get(name, 0)) for name in self.metadata["outputs"]}

    def result(self) -> Result:
        metadata = self.metadata
        return Result(
            metadata["status"], metadata["time"], metadata["settings"]["seed"], self.outputs()
        )


class _Events(Sequence[Event]):
    """One output's events. They stay on disk, so a long run takes no more memory."""

    def __init__(self, record: Record, name: str, length: int) -> None:
        self._record, self._name, self._length = record, name, length

    def __len__(self) -> int:
        return self._length

    def _read(self, first: int, last: int) -> Iterator[Event]:
        query = "SELECT time, xml FROM outputs WHERE name = ? AND number BETWEEN ? AND ?"
        for time, xml in self._record.rows(f"{query} ORDER BY number", self._name, first, last):
            yield Event(time, from_xml(xml, str(self._record.path)))

    def __iter__(self) -> Iterator[Event]:
        return self._read(0, self._length - 1)

    @overload
    def __getitem__(self, index: int) -> Event: ...
    @overload
    def __getitem__(self, index: slice) -> list[Event]: ...
    def __getitem__(self, index: int | slice) -> Event | list[Event]:
        numbers = range(self._length)[index]
        if isinstance(numbers, int):
            return list(self._read(numbers, numbers)).pop()
        low, high = sorted((numbers[0], numbers[-1])) if numbers else (0, -1)
        return list(self._read(low, high))[:: numbers.step]

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Sequence) or len(other) != self._length:
            return False
        return all(mine == theirs for mine, theirs in zip(self, other, strict=True))

    def __repr__(self) -> str:
        return f"<{self._length} events of {self._name!r} in {self._record.path}>"
