"""A folder with one SQLite file that survives a kill. Runs and experiments are stored so."""

import json
import os
import re
import sqlite3
import sys
from collections.abc import Iterator, Mapping
from contextlib import closing, contextmanager, suppress
from pathlib import Path
from typing import Any

from speedcs.errors import InputError


class FolderLock:
    """Allows one writer per folder, and creates it. The lock ends with the process."""

    def __init__(self, folder: Path, what: str) -> None:
        self._folder, self._made = folder, not os.path.lexists(folder)
        self._fd: int | None = None
        try:
            folder.mkdir(parents=True, exist_ok=True)
            self._lock()
        except BlockingIOError:
            raise InputError(f"another {what} is writing to {folder} right now") from None
        except OSError as error:
            raise InputError(f"cannot record the {what} in {folder}: {error.strerror}") from None

    def _lock(self) -> None:
        from filelock import lock_descriptor

        if sys.platform == "win32":  # a folder cannot be locked; this file goes when it is closed
            self._fd = os.open(self._folder / ".lock", os.O_RDWR | os.O_CREAT | os.O_TEMPORARY)
        else:
            self._fd = os.open(self._folder, os.O_RDONLY)
        try:
            locked = lock_descriptor(self._fd, blocking=False)
        except OSError:
            return  # some network file systems have no locks, and SQLite still has its own
        if not locked:
            os.close(self._fd)
            raise BlockingIOError

    def close(self) -> None:
        """Release the lock. A folder that was created here is removed if it is still empty."""
        if self._fd is not None:
            os.close(self._fd)
        if self._made:
            with suppress(OSError):
                self._folder.rmdir()
        self._fd, self._made = None, False


@contextmanager
def new_database(path: Path, script: str) -> Iterator[sqlite3.Connection]:
    """The file appears whole, at the end of the block, or not at all."""
    draft = Path(f"{path}.new")
    try:
        # SQLite would apply what a deleted database left behind to the new one.
        for ending in (".new", "-wal", "-shm", "-journal"):
            Path(f"{path}{ending}").unlink(missing_ok=True)
        with closing(sqlite3.connect(draft)) as db:
            db.executescript(f"PRAGMA journal_mode = OFF; {script}")
            yield db
            db.commit()
        draft.rename(path)
    finally:
        draft.unlink(missing_ok=True)


def open_for_writing(path: Path) -> sqlite3.Connection:
    """Readers do not block the writer, except on a Windows share, where WAL mode is unsafe."""
    shared = path.resolve().drive.startswith("\\\\")
    db = sqlite3.connect(path, timeout=60)
    mode = "DELETE" if shared else "WAL; PRAGMA synchronous = NORMAL"
    try:
        db.executescript(f"PRAGMA journal_mode = {mode}")
    except sqlite3.Error:
        db.close()
        raise
    return db


def close_for_writing(db: sqlite3.Connection) -> None:
    """Leave one plain file, which can be copied and read from a read-only place."""
    with suppress(sqlite3.Error):  # a reader still has it open
        db.executescript("PRAGMA busy_timeout = 0; PRAGMA journal_mode = DELETE")
    db.close()


def set_metadata(db: sqlite3.Connection, table: str, values: Mapping[str, Any]) -> None:
    """Write to a table of keys and JSON values, without a commit."""
    rows = [(key, json.dumps(value)) for key, value in values.items()]
    db.executemany(f"INSERT OR REPLACE INTO {table} VALUES (?, ?)", rows)


def check_format(path: Path, application_id: int, newest: int, what: str) -> None:
    """Refuse a database that is not `what` it should be, or comes from a later release."""
    ((owner,),) = read_rows(path, "PRAGMA application_id")
    if owner != application_id:
        raise InputError(f"{path} is not {what} of speedcs")
    ((version,),) = read_rows(path, "PRAGMA user_version")
    if version > newest:
        raise InputError(f"{path} has format {version}. Upgrade speedcs to read it")


def read_rows(path: Path, query: str, *args: Any) -> Iterator[Any]:
    # A kill can leave a change half made, and only a writer may undo it.
    mode = "rw" if Path(f"{path}-journal").exists() else "ro"
    # SQLite takes a Windows share as a path that starts with //, and not as the URI's host.
    uri = re.sub("^file://(?!/)", "file:////", path.as_uri())
    try:
        with closing(sqlite3.connect(f"{uri}?mode={mode}", uri=True)) as db:
            yield from db.execute(query, args)
    except sqlite3.Error as error:
        raise InputError(f"{path} cannot be read: {error}") from None
