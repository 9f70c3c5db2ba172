"""An experiment on disk. docs/guides/experiments.md describes the format."""

import json
import os
import sqlite3
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, NamedTuple

from speedcs.errors import InputError, RunError
from speedcs.experiments.job import Outcome, Task
from speedcs.runs.recording import EXPERIMENT_FILE, RUN_FILE
from speedcs.runs.recording.database import (
    FolderLock,
    check_format,
    close_for_writing,
    new_database,
    open_for_writing,
    read_rows,
    set_metadata,
)

TABLES = ("runs.csv", "summary.csv", "differences.csv")
_FORMAT = 1
_APPLICATION_ID = 0x53504558  # "SPEX"
_SCHEMA = f"""
PRAGMA application_id = {_APPLICATION_ID};
PRAGMA user_version = {_FORMAT};
CREATE TABLE experiment (key TEXT PRIMARY KEY, value TEXT NOT NULL);
CREATE TABLE runs (
    setting INTEGER, replication INTEGER, seed INTEGER, measures TEXT, error TEXT,
    PRIMARY KEY (setting, replication)
) WITHOUT ROWID;
CREATE INDEX by_replication ON runs (replication, setting);
"""


class Row(NamedTuple):
    setting: int
    replication: int
    seed: int
    measures: dict[str, Any]
    error: str | None


class Store:
    """Reads an experiment, finished or not. It holds no connection open."""

    def __init__(self, folder: Path) -> None:
        self.folder, self._path = folder, folder.absolute() / EXPERIMENT_FILE
        if not self._path.is_file():
            raise InputError(f"{folder} holds no experiment")
        check_format(self._path, _APPLICATION_ID, _FORMAT, "an experiment")
        pairs = read_rows(self._path, "SELECT key, value FROM experiment")
        self.metadata: dict[str, Any] = {key: json.loads(text) for key, text in pairs}

    def _one(self, query: str) -> int:
        ((value,),) = read_rows(self._path, query)
        return int(value or 0)

    def rows(self, order: str = "setting, replication", where: str = "1") -> Iterator[Row]:
        found = read_rows(self._path, f"SELECT * FROM runs WHERE {where} ORDER BY {order}")
        for setting, replication, seed, measures, error in found:
            yield Row(setting, replication, seed, json.loads(measures), error and json.loads(error))

    def failures(self) -> Iterator[Row]:
        return self.rows(where="error IS NOT NULL")

    def count(self) -> int:
        return self._one("SELECT count(*) FROM runs")

    def count_failed(self) -> int:
        return self._one("SELECT count(error) FROM runs")

    def last_replication(self) -> int:
        return self._one("SELECT max(replication) FROM runs")


class ExperimentWriter:
    """Owns an experiment's folder from `__init__` to `close`, and writes to it."""

    def __init__(self, folder: Path, metadata: Mapping[str, Any]) -> None:
        """`metadata` describes the experiment, if the folder holds none yet."""
        self._folder, self._path = folder, folder / EXPERIMENT_FILE
        self._lock = FolderLock(folder, "experiment")
        try:
            with self.writing():
                if not self._path.exists():
                    self._create(metadata)
                self.store = Store(folder)
                self._db = open_for_writing(self._path)
        except BaseException:
            self._lock.close()
            raise

    def _create(self, metadata: Mapping[str, Any]) -> None:
        if os.path.lexists(self._folder / RUN_FILE):
            raise InputError(
                f"{self._folder} holds a recorded run. Choose another folder with --out"
            )
        for name in TABLES:
            if os.path.lexists(self._folder / name):
                raise InputError(
                    f"{self._folder} holds a {name} that is not of this experiment, and is never "
                    "overwritten. Choose another folder with --out"
                )
        with new_database(self._path, _SCHEMA) as db:
            set_metadata(db, "experiment", metadata)

    @contextmanager
    def writing(self) -> Iterator[None]:
        try:
            yield
        except (sqlite3.Error, OSError) as error:
            raise RunError(
                f"cannot write in {self._folder}: {error}. Is the disk full, or a file open in "
                "another program? The same command continues from the runs that are saved"
            ) from None

    def note(self, **metadata: Any) -> None:
        with self.writing(), self._db:
            set_metadata(self._db, "experiment", metadata)
        self.store.metadata |= metadata

    def save(self, results: Iterable[tuple[Task, Outcome]]) -> None:
        """Save runs in one transaction."""
        rows = [
            (*task[:3], json.dumps(measures), None if error is None else json.dumps(error))
            for task, (measures, error, _) in results
        ]
        with self.writing(), self._db:
            self._db.executemany("INSERT OR REPLACE INTO runs VALUES (?, ?, ?, ?, ?)", rows)

    def settled(self, replication: int, with_failed: bool) -> set[int]:
        """The settings whose run of this replication need not be done."""
        query = "SELECT setting FROM runs WHERE replication = ? AND (? OR error IS NULL)"
        with self.writing():
            return {setting for (setting,) in self._db.execute(query, (replication, with_failed))}

    def close(self) -> None:
        empty = False
        with suppress(sqlite3.Error):
            empty = not self._db.execute("SELECT 1 FROM runs LIMIT 1").fetchall()
        close_for_writing(self._db)
        if empty:  # an experiment that never began must not claim the folder
            with suppress(OSError):
                self._path.unlink()
        self._lock.close()
