"""A real Dask scheduler and real workers, on loopback."""

import json
import shutil
import socket
from pathlib import Path

import pytest

from speedcs import InputError, RunError, experiment

FLAGS = ("--vary", "noise.mean=10,12", "--set", "noise.offset=model/offset.txt")
QUIET = ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")


@pytest.fixture
def scheduler(start, wait_for, tmp_path):
    file = tmp_path / "scheduler.json"
    process = start("distributed.cli.dask_scheduler", *QUIET, "--port", 0, "--scheduler-file", file)
    wait_for(lambda: file.exists() and file.read_text().endswith("}"))
    process.address = json.loads(file.read_text())["address"]
    return process


@pytest.fixture
def add_worker(start, scheduler, tmp_path):
    (elsewhere := tmp_path / "elsewhere").mkdir()
    flags = (scheduler.address, *QUIET, "--nthreads", 1, "--no-nanny")
    return lambda: start("distributed.cli.dask_worker", *flags, cwd=elsewhere)


def test_a_killed_worker_changes_nothing(noise, log, cli, start, scheduler, add_worker, wait_for):
    noise.with_name("offset.txt").write_text("100")
    cli("experiment", noise, *FLAGS, "--out", "local", "--workers", 1)

    held = ("--set", f"noise.log={log}", "--set", "noise.hold=5", "--scheduler", scheduler.address)
    client = start("speedcs", "experiment", noise, *FLAGS, *held, "--out", "dask")
    wait_for(lambda: "Waiting for the Dask scheduler" in client.said())
    shutil.rmtree(noise.parent)  # the workers have none of the user's files
    workers = [add_worker(), add_worker()]

    def stuck():
        """Both workers are in a run that cannot end."""
        parents = [file.name.split("-")[1] for file in log.iterdir()]
        return len(parents) >= 6 and {str(worker.pid) for worker in workers} == set(parents)

    wait_for(stuck)
    workers[0].kill()
    workers[0].wait()
    (log / "go").touch()
    assert client.wait(120) == 0, client.said()
    assert len(list(log.glob("*-*"))) > 20  # the lost run was done again
    for name in ("runs.csv", "summary.csv", "differences.csv"):
        assert Path("dask", name).read_bytes() == Path("local", name).read_bytes()


@pytest.mark.slow
def test_failures_look_the_same_on_a_cluster(noise, scheduler, add_worker):
    from distributed import Client

    add_worker()
    noise.with_name("big.txt").write_text("1" + " " * 200_000)  # too large to go with each task
    how = {"vary": {"noise.fault": ["raise", "exit", "none"]}, "replications": 1}
    how["params"] = {"noise.offset": "model/big.txt"}
    with Client(scheduler.address, set_as_default=False) as client:
        remote = experiment(noise, **how, scheduler=client)
        assert client.status == "running"
    assert remote.failed == 2 and remote.runs == experiment(noise, **how).runs


@pytest.mark.slow
def test_a_lost_scheduler_keeps_the_finished_runs(
    noise, log, cli, start, scheduler, add_worker, wait_for, table
):
    add_worker()
    command = ("experiment", noise, "--set", f"noise.log={log}", "--set", "noise.hold=4")
    client = start("speedcs", *command, "--scheduler", scheduler.address, "--wait", 10)
    wait_for(lambda: len(list(log.iterdir())) == 4 and Path("model-results/runs.csv").exists())
    scheduler.kill()
    assert client.wait(120) == 1
    assert "was lost" in client.said()
    assert 1 <= len(table("model-results/runs.csv")) <= 3
    (log / "go").touch()
    cli(*command)
    assert len(table("model-results/runs.csv")) == 10


@pytest.mark.slow
def test_a_scheduler_without_workers_is_not_awaited_for_ever(noise, scheduler):
    with pytest.raises(RunError, match="has had no worker for 1 s"):
        experiment(noise, scheduler=scheduler.address, worker_wait=1)


def test_a_wrong_address(noise):
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        with pytest.raises(RunError, match="no Dask scheduler answers"):
            experiment(noise, scheduler=f"127.0.0.1:{closed.getsockname()[1]}", wait=0.5)
    with pytest.raises(InputError, match="no address like"):
        experiment(noise, scheduler="tcp://127.0.0.1:port")
