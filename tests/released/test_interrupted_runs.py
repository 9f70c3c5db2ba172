"""Runs that the release began are finished. Each record holds its own coupling and models."""

import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest

import speedcs
from speedcs.runs.recording.reader import Record

RECORDS = Path(__file__).with_name("d59fee1") / "interrupted"
UPGRADED = "an earlier release of speedcs began this run"


def copy_of(name, folder):
    folder.mkdir()
    shutil.copy(RECORDS / f"{name}.sqlite", folder / "run.sqlite")
    return folder


def events(folder):
    queries = "messages ORDER BY seq", "outputs ORDER BY name, number"
    return [list(Record(folder).rows(f"SELECT * FROM {query}")) for query in queries]


def run_afresh(record, folder):
    folder.mkdir()
    for path, content in record.files().items():
        (folder / Path(path).name).write_bytes(content)
    speedcs.run(folder / Path(record.metadata["coupling"]).name, out=folder / "record")
    return folder / "record"


def test_simpy_csv_rows_and_values_replay_exactly(tmp_path, caplog):
    folder = copy_of("values", tmp_path / "old")
    messages, outputs = events(folder)
    result = speedcs.resume(folder)
    assert (result.time, len(result.outputs["demand"])) == (12, 12)
    assert events(folder)[0][: len(messages)] == messages and {*outputs} < {*events(folder)[1]}
    assert UPGRADED not in caplog.text and not (folder / "before-upgrade").exists()


@pytest.mark.parametrize("name", ["lp-updates", "lp-infeasible", "named-solver", "global-random"])
def test_a_run_that_is_now_computed_differently_goes_on_with_a_warning(tmp_path, caplog, name):
    folder = copy_of(name, tmp_path / "old")
    before = events(folder)
    assert speedcs.resume(folder).status == "finished"
    assert events(folder) == events(run_afresh(Record(folder), tmp_path / "new"))
    assert caplog.text.count(UPGRADED) == 1
    assert events(folder / "before-upgrade") == before


def test_a_model_that_cannot_be_replayed_is_still_refused(tmp_path):
    folder = copy_of("unrepeatable", tmp_path / "old")
    before = events(folder)
    with pytest.raises(speedcs.RunError, match="replayed differently"):
        speedcs.resume(folder)
    assert events(folder) == before and not (folder / "before-upgrade").exists()


@pytest.mark.parametrize("upgraded", [True, False])
def test_a_record_that_this_release_wrote_must_replay_exactly(tmp_path, upgraded):
    folder = copy_of("global-random", tmp_path / "old")
    speedcs.resume(folder)
    folder = folder if upgraded else run_afresh(Record(folder), tmp_path / "new")
    with closing(sqlite3.connect(folder / "run.sqlite")) as db:
        db.executescript(
            "UPDATE messages SET xml = '<float>0.5</float>' WHERE seq = 1;"
            """UPDATE run SET value = '"interrupted"' WHERE key = 'status'"""
        )
    with pytest.raises(speedcs.RunError, match="replayed differently"):
        speedcs.resume(folder)
