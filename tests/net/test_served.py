"""A served host: a process for each run, and the comparison of its code with the coordinator's."""

import logging
import os
import shutil
import signal

import pytest

from net.rig import MODELS, Client, furnish, marks
from services import Services, eventually, running
from speedcs import RunError, run
from speedcs.net.client.remote_host import RemoteHost
from speedcs.net.server.pool import stamp
from speedcs.runs.recording.reader import Record

COUNTER = 'until = 1\noutputs.n = "c.out"\ncomponents.c = { model = "models:Counter", host = "b" }'


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    with Services(furnish(tmp_path_factory.mktemp("served"))) as services:
        services.registry()
        services.host("a", *MODELS)
        services.b = services.host("b", *MODELS, "--model=models:Counter", "--max-runs", 2)
        (services.folder / "counter.toml").write_text(COUNTER)
        yield services


def attempt(cluster, file="chain.toml", **keywords):
    return run(cluster.folder / file, registry=cluster.address, **keywords)


def sums(cluster):
    return {"sums": [event._asdict() for event in attempt(cluster).outputs["sums"]]}


def test_runs_share_no_globals(cluster):
    values = [attempt(cluster, "counter.toml").outputs["n"][0].value for _ in range(4)]
    assert [count for count, _ in values] == [1, 1, 1, 1]
    assert len({drawn for _, drawn in values}) == 4


def test_a_hop_does_not_pass_through_the_host(cluster, monkeypatch):
    finish, used = RemoteHost.begin_close, []

    def note(remote):
        used.append(remote.connection is remote._link.direct)
        finish(remote)

    monkeypatch.setattr(RemoteHost, "begin_close", note)
    attempt(cluster, "counter.toml", until=10, realtime=0.05)
    assert used == [True]


def test_a_crash_is_named_and_the_host_serves_on(cluster, expected):
    with pytest.raises(RunError, match=r"lost 2 times .* Its process was ended by signal 9"):
        attempt(cluster, params={"total.act": "crash"}, retries=1)
    assert sums(cluster) == expected


def test_a_step_that_is_stuck_in_c_is_killed_with_what_it_started(cluster, expected):
    os.mkfifo(cluster.folder / "go")
    with pytest.raises(RunError, match="step-limit"):
        attempt(cluster, params={"total.act": "spawn hog"}, step_limit=2)
    assert sums(cluster) == expected
    stuck = marks(cluster.folder / "spawned")
    assert len(stuck) == 2
    eventually(lambda: not any(map(running, stuck)), "the stuck process to end")


def test_the_limit_on_runs_is_kept_and_garbage_is_no_run(cluster):
    with Client(cluster.b.address) as client:
        assert client.ask("create", {"components": 1}, run="garbage")["kind"] == "bad-request"
        replies = [client.ask("create", {"components": []}, run=str(n)) for n in range(3)]
        assert [reply.get("kind") for reply in replies] == [None, None, "busy"]
        assert "--max-runs" in replies[2]["message"]
        client.ask("close", run="0")
        assert client.ask("create", {"components": []}, run="2") == {"components": []}
        for name in "12":
            client.ask("close", run=name)


def test_a_runs_own_port_serves_nothing_else(cluster):
    with Client(cluster.b.address) as client:
        port = client.raw(b'{"v":1,"id":0,"op":"create","run":"r","args":{"components":[]}}')
        with Client(f"127.0.0.1:{port['direct']}") as other:
            assert other.ask("create", {"components": []}, run="other")["kind"] == "busy"
            assert other.ask("close", run="other")["kind"] == "unknown-run"
        assert "busy" in client.ask("close", run="r")


@pytest.mark.parametrize("in_process", [False, True])
def test_the_step_limit_covers_a_constructor(cluster, in_process):
    with pytest.raises(RunError, match=r"component 'c' .*constructor took longer .* of 0.2 s"):
        attempt(
            cluster, "counter.toml", params={"c.sleep": 600}, step_limit=0.2, in_process=in_process
        )


def test_a_models_warning_reaches_the_coordinator(cluster, caplog):
    attempt(cluster, "counter.toml", params={"c.warn": "guessed 50%"})
    assert caplog.messages == ["guessed 50%"]


def test_other_code_is_named_but_other_line_ends_are_not(cluster, tmp_path, caplog):
    source = (cluster.folder / "models.py").read_bytes()
    path = shutil.copy(cluster.folder / "counter.toml", tmp_path)
    (other := tmp_path / "other").mkdir()
    (other / "models.py").write_text("from speedcs_components.basic import Clock as Counter")
    (other / "c.toml").write_text('components.c.model = "models:Counter"')
    run(other / "c.toml", until=1)
    attempt(cluster, path)  # only the host has the code, as an earlier coupling's does not count
    (tmp_path / "models.py").write_bytes(b"\xef\xbb\xbf" + source.replace(b"\n", b"\r\n"))
    attempt(cluster, path)
    assert not caplog.messages
    (tmp_path / "models.py").write_bytes(source + b"RATE = 2\n")
    attempt(cluster, path)
    assert "Host 'b' runs other code than this machine has, in models.py." in caplog.text


def test_a_host_loads_edits_and_reports_its_helpers_and_versions(services, tmp_path, caplog):
    """The thread that the module starts also makes this host do without forks."""
    node, desk = tmp_path, tmp_path / "desk"
    desk.mkdir()
    for folder in (node, desk):
        (folder / "rate.py").write_text("RATE = 1")
        (folder / "shop.py").write_text(
            "import threading, time, simpy, rate\n"
            "from speedcs_components.basic import Clock\n"
            "threading.Thread(target=time.sleep, args=(20,), daemon=True).start()\n"
            "def make(): return Clock(first=rate.RATE, count=1)\n"
        )
    (desk / "c.toml").write_text('components.c = { model = "shop:make", host = "b" }')
    (node / "site/simpy-3.0.dist-info").mkdir(parents=True)
    (node / "site/simpy-3.0.dist-info/METADATA").write_text("Name: simpy\nVersion: 3.0\n")
    services.registry()
    flags = ("--model=shop:make", "--registry", services.address)
    host = services.start("serve", "b", *flags, env={"PYTHONPATH": str(node / "site")})
    host.says("serves")
    caplog.set_level(logging.WARNING)
    assert attempt(services, desk / "c.toml", out=desk / "out").time == 1
    assert "Host 'b' has simpy 3.0 (here 4." in caplog.text and "other code" not in caplog.text
    assert Record(desk / "out").metadata["host_versions"]["b"]["simpy"] == "3.0"
    (node / "rate.py").write_text("RATE = 22")
    assert attempt(services, desk / "c.toml").time == 22
    assert "in rate.py." in caplog.text
    (node / "rate.py").write_text("import os; os._exit(5)")
    with pytest.raises(RunError, match="exited with status 5 while it loaded"):
        attempt(services, desk / "c.toml")
    (node / "rate.py").write_text("RATE = 1")
    assert attempt(services, desk / "c.toml").time == 1


def test_an_edit_during_loading_is_noticed(tmp_path):
    (path := tmp_path / "shop.py").touch()
    paths, changed = [str(path)], path.stat().st_ctime
    assert stamp(paths, since=changed + 1) == stamp(paths) != stamp(paths, since=changed - 1)


@pytest.mark.slow
def test_a_module_that_rewrites_its_source_is_not_loaded_for_ever(cluster, services, tmp_path):
    (tmp_path / "made.py").touch()
    (tmp_path / "maker.py").write_text(
        "from pathlib import Path\nPath('made.py').write_text('from models import Relay')\n"
        "from made import Relay"
    )
    services.address = cluster.address
    assert services.host("maker", "--model=maker:Relay").err.count("Loading it again") == 3


@pytest.mark.parametrize("blow", [signal.SIGINT, signal.SIGKILL], ids=["Ctrl-C", "kill -9"])
def test_a_runs_process_ends_with_its_host(cluster, services, tmp_path, blow):
    services.address = cluster.address
    host = services.host("c", *MODELS)
    path = tmp_path / "chain.toml"
    path.write_text(path.read_text().replace('"b"', '"c"'))
    services.run(path, "--set", "total.act=spawn spin").until(lambda: marks(tmp_path / "waiting"))
    host.signal(blow)
    eventually(lambda: not any(map(running, marks(tmp_path / "spawned"))), "the processes to end")
    assert len(marks(tmp_path / "closed")) == (blow == signal.SIGINT)


@pytest.mark.slow
def test_a_process_that_is_killed_while_it_loads_is_started_again(services, tmp_path):
    (tmp_path / "once.py").write_text(
        "import os, pathlib\n"
        "from speedcs_components.basic import Clock\n"
        "if not (mark := pathlib.Path(__file__).with_name('killed')).exists():\n"
        "    mark.touch(); os.kill(os.getpid(), 9)\n"
    )
    services.registry()
    services.start("serve", "b", "--model=once:Clock", "--registry", services.address).says(
        "serves"
    )
    assert (tmp_path / "killed").exists()
