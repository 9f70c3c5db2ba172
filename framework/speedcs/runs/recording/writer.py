"""Writing a record. A resumed run is checked against what is there, and then added to it."""

import json
import logging
import sqlite3
from collections import Counter
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from functools import cache
from itertools import groupby
from pathlib import Path
from time import monotonic
from typing import Any

from speedcs.data.maps import Map
from speedcs.data.plain import plain
from speedcs.data.xml import write_value
from speedcs.devs.clock import NEVER, START, Tag
from speedcs.devs.exchange import OUTSIDE, Message, Transition
from speedcs.devs.network import Network
from speedcs.errors import InputError, RunError
from speedcs.formatting import command_line, excerpt
from speedcs.net.client.remote_host import NOT_REPLAYABLE, NOT_RESTORED
from speedcs.net.protocol.packing import Packed, whole_xml
from speedcs.runs.recording import EXPERIMENT_FILE, RUN_FILE
from speedcs.runs.recording.database import (
    FolderLock,
    close_for_writing,
    new_database,
    open_for_writing,
    set_metadata,
)
from speedcs.runs.recording.reader import APPLICATION_ID, FORMAT, SCHEMA, Record
from speedcs.runs.recording.restart import Restart
from speedcs.runs.result import Event

#: Seconds between commits. A kill loses at most this much of the journal, and resuming redoes it.
_COMMIT_EVERY = 0.2
_CHECKPOINTS = """
CREATE TABLE IF NOT EXISTS checkpoints (
    component TEXT PRIMARY KEY, time REAL, round INTEGER, xml TEXT
)
"""
#: The rows of each table that describes the run.
Tables = Mapping[str, Sequence[Sequence[Any]]]
#: The subfolder that keeps a record of an earlier release, if this one replays it differently.
_BEFORE_UPGRADE = "before-upgrade"


class ReplayDiffers(RunError):
    """A resumed run does not agree with its record."""

    #: The whole rows that differ, the record's and the new one.
    rows: tuple[Any, Any] = (None, None)


class Recorder:
    """Owns a run's folder from `__init__` to `close`. Call `create` for a new run, then `open`.

    If the replay meets the difference `accepted`, the record is rewritten from there on.
    """

    def __init__(self, folder: Path, resuming: bool, accepted: ReplayDiffers | None = None) -> None:
        self._accepted = accepted
        self.folder, self._path = folder, folder / RUN_FILE
        self._lock = FolderLock(folder, "run")
        if (folder / EXPERIMENT_FILE).exists() and not resuming:
            self._lock.close()
            raise InputError(f"{folder} holds an experiment. Choose another folder with --out")
        if self._path.exists() and not resuming:
            self._lock.close()
            raise InputError(
                f"{folder} already holds a run, which is never overwritten. Choose another "
                f"folder, or continue that run with `{command_line('speedcs', 'resume', folder)}`"
            )
        self._db: sqlite3.Connection | None = None
        self._counts: Counter[str] = Counter()
        self._commit_at = 0.0
        #: The time that the earlier attempt had reached.
        self.replay_to = 0.0
        #: Whether there is a record, and another attempt could agree with it.
        self.resumable = False

    @contextmanager
    def _writing(self) -> Iterator[None]:
        try:
            yield
        except (sqlite3.Error, OSError) as error:
            raise RunError(
                f"cannot write the record in {self.folder}: {error}. If the disk is full, make room"
            ) from None

    def create(self, tables: Tables) -> None:
        marks = f"PRAGMA application_id = {APPLICATION_ID}; PRAGMA user_version = {FORMAT}"
        with self._writing(), new_database(self._path, f"{marks}; {SCHEMA}") as db:
            for table, rows in tables.items():
                if rows:
                    holes = ", ".join("?" * len(rows[0]))
                    db.executemany(f"INSERT INTO {table} VALUES ({holes})", rows)

    def open(self, network: Network) -> None:
        self._network, self._name = network, cache(network.name)
        self._record = record = Record(self.folder)
        self.replay_to = record.metadata["time"]
        self._stored = {name: len(events) for name, events in record.outputs().items()}
        ((self._journalled,),) = record.rows("SELECT count(*) FROM messages")
        self._seq, self._restarted = 0, False
        #: The rows that this attempt has yet to repeat, or None when there are no more.
        self._expected = self._rows(0.0) if self._journalled else None
        with self._writing():
            self._db = open_for_writing(self._path)
            self._set_metadata(status="running", error=None)
        self.resumable = bool(record.metadata["coupling"] or record.metadata.get("script"))

    def _rows(self, since: float) -> Iterator[Any]:
        """The earlier attempt's messages from a time on. No query stays open between pages."""
        assert self._db
        query = "SELECT * FROM messages WHERE seq > ? AND seq <= ? AND time >= ? LIMIT 1000"
        seq = 0
        while rows := self._db.execute(query, (seq, self._journalled, since)).fetchall():
            seq = rows[-1][0]
            yield from (row[1:] for row in rows)

    def checkpoint(self, states: list[Message], upto: Tag, latest_output: float) -> None:
        """Store states, in one commit with all messages and outputs before `upto`."""
        assert self._db
        rows = [(self._name(one.source), one.time, one.round, *whole_xml(one)) for one in states]
        mark = {"tag": upto, "counts": self._counts, "latest": latest_output}
        with self._writing():
            self._db.execute(_CHECKPOINTS)
            self._db.executemany("INSERT OR REPLACE INTO checkpoints VALUES (?, ?, ?, ?)", rows)
            self._set_metadata(checkpoint=mark)

    def restart(self, savable: Collection[int]) -> Restart | None:
        """The stored checkpoints of these models. What precedes them is then not expected again."""
        if not (mark := self._record.metadata.get("checkpoint")) or self._accepted:
            return None
        network = self._network
        numbers = {self._name(index): index for index in range(len(network.models))}
        stored = [r for r in self._record.rows("SELECT * FROM checkpoints") if r[0] in numbers]
        states: list[Any] = [
            Packed((time, step, numbers[name], "", [xml], 0), (), None)
            for name, time, step, xml in stored
            if numbers[name] in savable
        ]
        if not states:
            return None
        tags = {self._name(state.source): (state.time, state.round) for state in states}
        since = min((tags.get(self._name(r[1]), START)[0] for r in network.routes), default=0.0)
        self._expected = (row for row in self._rows(since) if row[:2] > tags.get(row[2], START))
        self._restarted = True

        def messages(since: float) -> Iterator[Any]:
            for (time, step, name, port), rows in groupby(self._rows(since), lambda row: row[:4]):
                yield Packed((time, step, numbers[name], port, [r[4] for r in rows], 0), (), None)

        maps = [one for route in network.routes if route[3] == OUTSIDE for one in route[6]]
        if not all(isinstance(one, Map) for one in maps):  # a function may draw, or keep state
            return Restart(states, messages)
        self._counts = Counter(mark["counts"])
        return Restart(states, messages, tuple(mark["tag"]), mark["latest"])

    def _drop_checkpoints(self) -> None:
        assert self._db
        self._db.execute("DELETE FROM run WHERE key = 'checkpoint'")
        self._db.execute("DROP TABLE IF EXISTS checkpoints")

    def _set_metadata(self, **metadata: Any) -> None:
        assert self._db
        set_metadata(self._db, "run", metadata)
        self._db.commit()

    def output(self, port: str, time: float, value: Any) -> None:
        assert self._db
        number, xml = self._counts[port], write_value(value, None)
        with self._writing():
            if number < self._stored.get(port, 0):
                query = "SELECT time, xml FROM outputs WHERE name = ? AND number = ?"
                old = self._db.execute(query, (port, number)).fetchone()
                if old != (time, xml):
                    self._differs((old, (time, xml)), *_events(port, port, old, (time, xml)))
            if number >= self._stored.get(port, 0):
                row = port, number, time, json.dumps(plain(value)), xml
                self._db.execute("INSERT INTO outputs VALUES (?, ?, ?, ?, ?)", row)
            self._counts[port] += 1

    def observe(self, messages: list[Message], transitions: list[Transition], upto: Tag) -> None:
        assert self._db
        if not messages and monotonic() < self._commit_at:
            return
        rows = [
            (message.time, message.round, self._name(message.source), message.port, xml)
            for message in messages
            for xml in whole_xml(message)
        ]
        with self._writing():
            known = self._repeated(rows, self._expected) if self._expected else 0
            self._seq += len(rows)
            self._db.executemany("INSERT INTO messages VALUES (NULL, ?, ?, ?, ?, ?)", rows[known:])
            if monotonic() >= self._commit_at:
                self._set_metadata(time=max(self.replay_to, upto[0] if upto < NEVER else 0.0))
                self._commit_at = monotonic() + _COMMIT_EVERY

    def _repeated(self, rows: Sequence[Any], expected: Iterator[Any]) -> int:
        """Compare rows with the record, and return how many of them it holds already."""
        for count, new in enumerate(rows):
            if (old := next(expected, None)) is None:
                self._expected = None
                return count
            if old != new:
                ports = f"{old[2]}.{old[3]}", f"{new[2]}.{new[3]}"
                self._differs((old, new), *_events(*ports, old, new))
                return 0
        return len(rows)

    def _differs(self, rows: tuple[Any, Any], old: str, new: str) -> None:
        """Fail, unless this is the accepted difference."""
        assert self._db
        difference = f"The record has {old}, and now there is {new}."
        if self._accepted and self._accepted.rows == rows:
            self._drop_the_rest(difference)
            return
        self._db.rollback()
        self.resumable = False
        advice = NOT_REPLAYABLE + NOT_RESTORED * self._restarted
        error = ReplayDiffers(
            f"the run replayed differently, so it cannot be resumed. {difference} {advice}"
        )
        error.rows = rows
        raise error

    def _drop_the_rest(self, difference: str) -> None:
        """Copy the record aside, and delete the events that the replay has not confirmed."""
        assert self._db
        copy = self.folder / _BEFORE_UPGRADE / RUN_FILE
        copy.parent.mkdir(exist_ok=True)
        copy.unlink(missing_ok=True)  # left by a kill during an earlier copy
        list(self._record.rows("VACUUM INTO ?", str(copy)))
        self._db.execute("DELETE FROM messages WHERE seq > ?", (self._seq,))
        kept = [(port, self._counts[port]) for port in self._stored]
        self._db.executemany("DELETE FROM outputs WHERE name = ? AND number >= ?", kept)
        self._stored, self._expected, self.replay_to = {}, None, 0.0
        self._drop_checkpoints()
        self._set_metadata(upgraded=difference, time=0.0)
        logging.getLogger("speedcs").warning(
            "Warning: an earlier release of speedcs began this run, and this one computes it "
            "differently. %s The run goes on with the new values, so later results may differ "
            "from those that were recorded. The earlier record is kept in %s.",
            difference,
            copy.parent,
        )

    def finish(self, time: float) -> Mapping[str, Sequence[Event]]:
        with self._writing():
            if self._expected and (old := next(self._expected, None)):
                more = f"more messages, from {old[2]}.{old[3]} at time {old[0]} on"
                self._differs((old, None), more, "an end before that")
            self._drop_checkpoints()
            self._set_metadata(status="finished", time=time)
        return self._record.outputs()

    def close(self, error: BaseException | None) -> None:
        """Note how the run ended. If that fails too, the first error is still the one to show."""
        if self._db:
            with suppress(sqlite3.Error):
                if error:
                    failed = isinstance(error, Exception)
                    self._set_metadata(
                        status="failed" if failed else "interrupted", error=str(error) or None
                    )
            close_for_writing(self._db)
        self._lock.close()


def _events(old_port: str, new_port: str, old: Any, new: Any) -> list[str]:
    """Describe two rows, each with its time first and its XML last, near their first difference."""
    return [
        f"{excerpt(row[-1], other[-1])} from {port} at time {row[0]}"
        for port, row, other in ((old_port, old, new), (new_port, new, old))
    ]
