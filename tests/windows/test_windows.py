"""What is claimed for Windows. `make test-windows` runs this file under Wine."""

import json
import shutil
import sys
from pathlib import Path

import psutil
import pytest

import speedcs
from net.rig import MODELS, furnish, marks, undisturbed
from services import Services, eventually, running
from speedcs.net.transport.keys import make_keys
from speedcs.runs.recording.reader import Record

pytestmark = pytest.mark.skipif(sys.platform != "win32", reason="`make test-windows` runs it")
RELEASED = Path(__file__).parents[1] / "released/d59fee1"


@pytest.fixture
def services(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)  # the models leave their marks in the working folder
    (folder := tmp_path / "Büro #1").mkdir()
    with Services(furnish(folder)) as services:
        services.expected = undisturbed(folder / "chain.toml")
        yield services


def at_gate(run, folder, times=1):
    run.until(lambda: len(marks(folder / "waiting")) >= times, "the gate")
    return marks(folder / "waiting")[-1]


def test_the_product_mix_runs_in_separate_processes(services):
    run = services.start("run", "product-mix", "--json")
    assert run.result()["outputs"] == json.loads(json.dumps(undisturbed("product-mix")))


def test_a_killed_run_leaves_no_process_and_resumes(services):
    folder, flags = services.folder, ("--set", "total.act=spawn wait", "--out", "record")
    run = services.start("run", "chain.toml", *flags)
    psutil.Process(at_gate(run, folder)).kill()
    at_gate(run, folder, 2)  # the lost host was started again
    with pytest.raises(speedcs.InputError, match="another run is writing"):
        speedcs.resume(folder / "record")
    run.kill()
    eventually(lambda: not any(map(running, marks(folder / "spawned"))), "the processes to end")
    (folder / "go").touch()
    assert services.start("resume", "record", "--json").result()["outputs"] == services.expected
    assert [path.name for path in (folder / "record").iterdir()] == ["run.sqlite"]


def test_served_hosts_with_keys(services):
    folder = services.folder
    services.start("keys", "a", "b").ends()
    services.registry("--keys", "keys/registry")
    for name in "ab":
        services.host(name, *MODELS, "--keys", f"keys/{name}")
    path, how = folder / "chain.toml", {"registry": services.address, "wait": 60}
    keys = folder / "keys/coordinator"
    with pytest.raises(speedcs.RunError, match="step-limit"):
        speedcs.run(path, keys=keys, params={"total.act": "spin"}, step_limit=2, **how)
    eventually(lambda: marks(folder / "closed"), "the endless step to be ended")
    assert speedcs.run(path, keys=keys, **how) == speedcs.run(path, in_process=True)
    make_keys(folder, ["stranger"])
    shutil.copytree(keys / "trusted", folder / "stranger/trusted", dirs_exist_ok=True)
    with pytest.raises(speedcs.RunError, match="refused the key"):
        speedcs.run(path, keys=folder / "stranger", **how)


def test_the_step_limit_holds_in_one_process(services):
    with pytest.raises(speedcs.RunError, match="step-limit"):
        flags = {"params": {"total.act": "sleep"}, "step_limit": 0.5, "in_process": True}
        speedcs.run(services.folder / "chain.toml", **flags)


def test_an_experiment_is_stored_and_continued(services):
    def experiment(*flags):
        command = ("experiment", "chain.toml", "--out", "study", "--json", *flags)
        return services.start(*command).result()

    experiment("--replications", 1, "--workers", 1)
    continued = experiment("--replications", 3, "--workers", 2)
    assert (continued["runs"], continued["failed"]) == (3, 0)
    rows = (services.folder / "study/runs.csv").read_bytes().splitlines()
    assert len(rows) == 4 and all(rows)


def test_a_record_from_linux_opens(tmp_path):
    record = Record(shutil.copytree(RELEASED / "run", tmp_path / "old %20"))
    assert record.metadata["status"] == "interrupted" and any(map(list, record.outputs().values()))
