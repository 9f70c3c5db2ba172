"""Recorded runs: what they hold, what they survive, and resuming them."""

import json
import shutil
import signal
import sqlite3
import subprocess
import sys
from contextlib import closing
from pathlib import Path

import pytest

from net.rig import furnish, marks, undisturbed
from services import missing
from speedcs import ComponentError, InputError, resume, run

SPEEDCS = (sys.executable, "-m", "speedcs")
#: An interrupted run that the first release recorded. It must never be made again.
FORMAT_1 = Path(__file__).parents[1] / "released/d59fee1/run"


def query(folder, sql):
    with closing(sqlite3.connect(folder / "run.sqlite")) as db, db:
        return db.execute(sql).fetchall()


def metadata(folder):
    return {key: json.loads(value) for key, value in query(folder, "SELECT * FROM run")}


def journal(folder):
    tables = ("messages ORDER BY seq", "outputs ORDER BY name, number")
    return [query(folder, f"SELECT * FROM {table}") for table in tables]


def interrupt(path, folder, **how):
    """Record a run that is interrupted after some of its events."""

    def progress(share, text):
        if share and share > 0.3:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        run(path, out=folder, in_process=True, progress=progress, realtime=0.06, **how)
    assert query(folder, "SELECT * FROM outputs")


@pytest.fixture
def chain(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return furnish(tmp_path) / "chain.toml"


def test_a_record_holds_the_whole_run_for_plain_sqlite(chain, tmp_path, expected):
    folder = tmp_path / "runs" / "it's 100% #1?"
    result = run(chain, out=folder, params={"total.at": 3})
    assert [path.name for path in folder.iterdir()] == ["run.sqlite"]
    assert query(folder, "PRAGMA user_version") == [(1,)]
    known = metadata(folder)
    assert (known["status"], known["time"]) == ("finished", 12)
    assert known["settings"] == {"seed": 7, "until": 12}
    assert {"python", "speedcs", "numpy", "simpy"} <= set(known["versions"])
    files = dict(query(folder, "SELECT * FROM files"))
    assert files == {str(p): p.read_bytes() for p in (chain, tmp_path / "models.py")}
    assert query(folder, "SELECT * FROM components") == [
        ("source", "models:Source", "a", "{}"),
        ("total", "models:Total", "b", '{"at": 3}'),
    ]
    assert ("source", "out", "total", "value", 0, 0) in query(folder, "SELECT * FROM links")
    rows = query(folder, "SELECT time, value FROM outputs")
    assert [{"time": time, "value": json.loads(text)} for time, text in rows] == expected["sums"]
    sent = query(folder, "SELECT time FROM messages WHERE component = 'source'")
    assert sent == [(time,) for time in range(1, 13)]
    events = run(chain, in_process=True, out=tmp_path / "local").outputs["sums"]
    assert journal(folder) == journal(tmp_path / "local")
    plain = list(events)
    assert result.outputs["sums"] == plain and events[-1] == plain[-1]
    assert events[8:1:-3] == plain[8:1:-3] and events[5:5] == []


def test_an_earlier_run_is_never_overwritten(chain, tmp_path):
    first = run(chain, out="record", in_process=True)
    before = (tmp_path / "record/run.sqlite").read_bytes()
    with pytest.raises(InputError, match="already holds a run"):
        run(chain, seed=1, out="record", in_process=True)
    assert resume("record") == first
    assert (tmp_path / "record/run.sqlite").read_bytes() == before


def test_bad_input_leaves_no_record_and_a_failure_leaves_its_reason(chain, tmp_path):
    with pytest.raises(InputError):
        run(chain, out="record", in_process=True, params={"total.nothing": 1})
    assert not (tmp_path / "record").exists()
    with pytest.raises(InputError, match="cannot record the run in"):
        run(chain, out=chain, in_process=True)
    with pytest.raises(ComponentError):
        run(chain, out="record", in_process=True, params={"total.act": "fail"})
    known = metadata(tmp_path / "record")
    assert known["status"] == "failed" and "worn out" in known["error"]


@pytest.mark.parametrize(("blow", "status"), [(signal.SIGKILL, -9), (signal.SIGINT, 130)])
def test_resume_after_the_coordinator_was_ended(services, chain, tmp_path, blow, status):
    flags = ("--set", "total.act=wait", "--set", "total.at=9", "--realtime", 0.05)
    first = services.start("run", chain, *flags, "--out", "record")
    first.until(lambda: marks(tmp_path / "waiting"))
    first.until(lambda: query(tmp_path / "record", "SELECT * FROM outputs"))
    with pytest.raises(InputError, match="another run is writing"):
        resume("record")
    first.signal(blow)
    assert ("speedcs resume record" in first.ends(status)) == (status == 130)
    (tmp_path / "go").touch()
    whole = run(chain, out="whole", in_process=True)
    # The record needs nothing else, and may be moved.
    chain.unlink()
    (tmp_path / "models.py").write_text("raise SystemExit('edited since')")
    moved = (tmp_path / "record").rename(tmp_path / "moved")
    assert services.start("resume", moved, "--json").result()["status"] == "finished"
    assert resume(moved) == whole
    assert journal(moved) == journal(tmp_path / "whole")


def test_resume_refuses_a_run_that_replays_differently(services, chain, tmp_path):
    interrupt(chain, tmp_path / "record", params={"total.fickle": True})
    before = journal(tmp_path / "record")
    errors = services.start("resume", "record").ends(1)
    assert "replayed differently" in errors and "To continue" not in errors
    assert journal(tmp_path / "record") == before


def test_a_kill_in_the_middle_of_a_write_is_undone(chain, tmp_path):
    interrupt(chain, tmp_path / "record")
    script = """
import os, sqlite3
db = sqlite3.connect("record/run.sqlite")
db.execute("PRAGMA cache_size = 1")
db.execute("INSERT INTO files VALUES ('half', zeroblob(1000000))")
os._exit(0)
"""
    subprocess.run([sys.executable, "-c", script], check=True)
    assert (tmp_path / "record/run.sqlite-journal").exists()
    assert resume("record") == run(chain, in_process=True)


def test_a_stored_record_of_format_1_opens_and_resumes(cli, tmp_path):
    folder = shutil.copytree(FORMAT_1, tmp_path / "old")
    assert metadata(folder)["status"] == "interrupted"
    assert 0 < len(query(folder, "SELECT * FROM outputs")) < 10
    result = json.loads(cli("resume", folder, "--json").stdout)
    squares = [{"time": n, "value": {"n": n, "square": n * n, "unit": "m²"}} for n in range(1, 11)]
    assert result == {"status": "finished", "time": 10, "seed": 5, "outputs": {"squares": squares}}


@pytest.mark.parametrize(
    ("damage", "words"),
    [
        ("PRAGMA user_version = 2", "has format 2. Upgrade speedcs"),
        ("PRAGMA application_id = 0", "is not a record of speedcs"),
        ("UPDATE run SET value = '{' WHERE key = 'settings'", "is damaged"),
        ("DROP TABLE files", "cannot be read"),
        ("UPDATE run SET value = 'null' WHERE key = 'coupling'", "was built in Python"),
    ],
)
def test_what_cannot_be_resumed_is_named(tmp_path, damage, words):
    folder = shutil.copytree(FORMAT_1, tmp_path / "old")
    query(folder, damage)
    with pytest.raises(InputError, match=words):
        resume(folder)


def test_what_is_no_record_is_named(tmp_path):
    with pytest.raises(InputError, match="holds no recorded run"):
        resume(tmp_path)
    with pytest.raises(InputError, match="Name its folder"):
        resume(FORMAT_1 / "run.sqlite")
    (tmp_path / "run.sqlite").write_bytes((FORMAT_1 / "run.sqlite").read_bytes()[:5000])
    with pytest.raises(InputError, match="cannot be read"):
        resume(tmp_path)


@pytest.mark.parametrize(
    ("size", "flags", "words"),
    [
        ("16k", ["--in-process"], "cannot write the record in disk/r"),
        ("200k", ["--in-process"], "cannot write the record in disk/r"),
        ("200k", [], "disk/r: "),
    ],
)
def test_a_full_disk_is_a_clear_error(services, chain, tmp_path, size, flags, words):
    (tmp_path / "disk").mkdir()
    private = ("unshare", "--mount", "sh", "-c")
    mount = f"mount -t tmpfs -o size={size} small disk"
    if not shutil.which("unshare") or subprocess.run([*private, mount]).returncode:
        missing("a small disk needs unshare, and the privilege to mount")
    script = f'{mount}; "$@"; status=$?; cp -r disk rescued; exit $status'
    flags = [*flags, "--until", 1500, "--out", "disk/r"]
    errors = services.spawn(*private, script, "sh", *SPEEDCS, "run", chain, *flags).ends(1)
    assert words in errors and "ake room" in errors and "Traceback" not in errors
    if size != "16k":
        events = resume("rescued/r", in_process=True).outputs["sums"]
        assert [event._asdict() for event in events] == undisturbed(chain, until=1500)["sums"]


@pytest.mark.slow
@pytest.mark.parametrize("flags", [["--in-process"], []], ids=["one process", "hosts"])
def test_memory_does_not_grow_with_the_length_of_a_run(chain, tmp_path, flags):
    # Linux passes a parent's peak on to its child, so a small process starts the run.
    script = """
import resource, subprocess, sys
subprocess.run(sys.argv[1:], check=True, stdout=subprocess.DEVNULL)
print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
"""

    chain.write_text('outputs.text = "t.out"\ncomponents.t = {model = "models:Talker", host = "a"}')

    def peak(until, *more):
        more = ("--until", str(until), "--json", *flags, *more)
        command = [sys.executable, "-c", script, *SPEEDCS, "run", chain, *more]
        return int(subprocess.check_output(command))

    short, long = peak(2500, "--out", "short"), peak(7500, "--out", "long")
    assert long - short < (peak(7500) - peak(2500)) / 4  # without a record, it does grow


def test_a_model_built_in_python_is_recorded_too(tmp_path):
    from net.models import Source

    result = run(Source(floats=1000), until=2, out=tmp_path / "r")
    again = run(Source(floats=1000), until=2)
    assert result.outputs["out"][1].value.tobytes() == again.outputs["out"][1].value.tobytes()
