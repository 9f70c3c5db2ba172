"""`--on HOST=MACHINE`, with real SSH servers that cannot see the coupling's folder."""

import os
import signal
import sys
from contextlib import suppress

import psutil
import pytest

import sshd
from net.rig import Link, furnish, marks, undisturbed
from services import Services, eventually, missing, running
from speedcs import InputError, RunError, run
from speedcs.runs.recording.reader import Record

ON = ("--on", "a=east", "--on", "b=west")
GATED = """
import os, subprocess, time
from pathlib import Path
from models import Total

class Gated(Total):
    def gate(self):
        shared = Path({shared!r})
        helper = subprocess.Popen(["sleep", "600"])
        with open(shared / "waiting", "a") as file:
            print(os.getpid(), file=file)
        while not (shared / "go").exists():
            time.sleep(0.01)

    def stuck(self):
        self.gate()
        sum(range(10**15))
"""


@pytest.fixture(scope="module")
def machines(tmp_path_factory):
    if reason := sshd.why_not():
        missing(reason)
    hidden = tmp_path_factory.mktemp("desk")
    with sshd.SshMachines(tmp_path_factory.mktemp("ssh"), ["east", "west"], hidden) as machines:
        machines.hidden = hidden
        yield machines


@pytest.fixture
def desk(machines, tmp_path, monkeypatch):
    """The user's folder. Host "b" can stop at a gate in `tmp_path`, which all machines see."""
    folder = machines.hidden / f"it's my {tmp_path.name}"
    folder.mkdir()
    furnish(folder)
    (folder / "gated.py").write_text(GATED.format(shared=str(tmp_path)))
    chain = folder / "chain.toml"
    chain.write_text(chain.read_text().replace("models:Total", "gated:Gated"))
    monkeypatch.setenv("PATH", machines.env["PATH"])
    with Services(folder) as services:
        yield services
    eventually(lambda: not machines.left(), "the machines to be clean")
    eventually(lambda: not list(folder.glob("logs/speedcs-*")), "this machine to be clean")


def at_gate(process, tmp_path, times=1):
    process.until(lambda: len(marks(tmp_path / "waiting")) >= times, "the gate")
    return marks(tmp_path / "waiting")[-1]


def test_one_command_runs_on_two_machines(desk, machines, tmp_path, expected):
    process = desk.start(
        "run",
        "chain.toml",
        *ON,
        "--set",
        "total.act=gate",
        "--json",
        "--out",
        "r",
        env={"SPEEDCS_REGISTRY": "127.0.0.1:1"},
    )
    pid = at_gate(process, tmp_path)
    assert pid in [one.pid for one in machines.processes("west")]
    assert not os.path.exists(f"/proc/{pid}/root{desk.folder}")
    family = [*psutil.Process(process.pid).children(True), *machines.processes("west")]
    listening = [c for one in family for c in one.net_connections() if c.status == "LISTEN"]
    assert listening and {c.laddr.ip for c in listening} == {"127.0.0.1"}
    assert psutil.Process(pid).parent().cmdline()[1:] == ["-P", "-m", "speedcs.launcher"]
    assert not list(machines.folder.glob("*/tmp/**/*.key"))
    (tmp_path / "go").touch()
    assert process.result()["outputs"] == expected
    assert process.err.count("\n") == 1 and "wrote closed, steps" in process.err
    assert not list(machines.folder.glob("*/tmp/*"))
    metadata = Record(desk.folder / "r").metadata
    assert metadata["host_versions"]["b"]["numpy"] == metadata["versions"]["numpy"]


def test_code_and_data_are_shipped_and_nothing_else(desk, monkeypatch, caplog):
    files = {
        "shop/__init__.py": "",
        "shop/rates.bin": "1",
        "shop/main.py": (
            "import importlib\nfrom pathlib import Path\nfrom models import Source\n"
            "class Shop(Source):\n"
            "    def __init__(self, order: Path, week: int, name: str):\n"
            "        here = Path(__file__).parent\n"
            "        paths = [order, *here.glob('*.b' + 'in'), here.parent / f'week {week}.csv']\n"
            "        paths += [Path(name), Path('../common/é.txt')]\n"
            "        self.texts = [path.read_text() for path in paths]\n"
            "        self.texts += [importlib.import_module('late').TEXT]\n"
            "        self.texts += sorted(p.name for p in here.parent.iterdir())\n"
            "    def start(self): self.value = self.texts\n"
            "    def close(self): Path('result.csv').touch()\n"
        ),
        "order.txt": "0",
        "week 7.csv": "2",
        "by name.txt": "3",
        "../common/é.txt": "4",
        "late.py": "from later import TEXT",
        "later.py": "TEXT = '5'",
        "private.txt": "not named",
        "c.toml": (
            'until = 1\noutputs.o = "s.out"\n[components.s]\nmodel = "shop.main:Shop"\n'
            'host = "$(touch x); \'a b"\n'
            'params = { order = "order.txt", week = 7, name = "by name.txt" }'
        ),
    }
    for name, text in files.items():
        (desk.folder / name).parent.mkdir(exist_ok=True)
        (desk.folder / name).write_text(text)
    monkeypatch.chdir(desk.folder)
    (event,) = run("c.toml", on={"$(touch x); 'a b": "east"}).outputs["o"]
    assert event.value[:6] == list("012345")
    assert not {"private.txt", "gated.py", "logs"} & set(event.value[6:])
    (warning,) = caplog.messages
    assert "wrote result.csv in its temporary folder" in warning


@pytest.mark.slow
def test_a_scripts_own_class_runs_there(desk):
    (desk.folder / "rate.txt").write_text("42")
    (desk.folder / "script.py").write_text(
        "import os, speedcs, models\n"
        "class Mine(models.Source):\n"
        "    def start(self): self.value = [open('rate.txt').read(), os.environ['HOME'][-4:]]\n"
        "top = speedcs.Coupled(outputs=['out'])\n"
        "top.add('mine', Mine, host='plant')\n"
        "top.link('mine.out', 'out')\n"
        "print(speedcs.run(top, 1, on={'plant': 'west'}).outputs['out'][0].value)\n"
    )
    script = desk.spawn(sys.executable, "script.py")
    assert not script.ends(0) and script.out == "['42', 'west']\n"


@pytest.mark.slow
@pytest.mark.parametrize("blow", [signal.SIGINT, signal.SIGKILL], ids=["Ctrl-C", "kill -9"])
def test_nothing_is_left_and_the_run_resumes_there(desk, machines, tmp_path, expected, blow):
    process = desk.start("run", "chain.toml", *ON, "--set", "total.act=gate", "--out", "r")
    at_gate(process, tmp_path)
    family = [child.pid for child in psutil.Process(process.pid).children(True)]
    process.signal(blow)
    process.ends(130 if blow == signal.SIGINT else -9)
    eventually(lambda: not (machines.left() or any(map(running, family))), "all to end")
    (desk.folder / "gated.py").unlink()  # the record has it
    process = desk.start("resume", "r", "--json", *(["--on", "b=east"] * (blow == signal.SIGINT)))
    pid = at_gate(process, tmp_path, 2)
    where = "east" if blow == signal.SIGINT else "west"
    assert pid in [one.pid for one in machines.processes(where)]
    (tmp_path / "go").touch()
    assert process.result()["outputs"] == expected


@pytest.mark.slow
def test_a_host_that_is_stuck_in_c_ends_with_a_killed_coordinator(desk, machines, tmp_path):
    (tmp_path / "go").touch()
    process = desk.start("run", "chain.toml", "--on", "b=west", "--set", "total.act=stuck")
    at_gate(process, tmp_path)
    assert machines.left()
    process.kill()  # the fixture checks the rest


@pytest.mark.slow
def test_a_lost_host_and_a_lost_connection_are_replaced(desk, machines, tmp_path, expected):
    process = desk.start("run", "chain.toml", *ON, "--set", "total.act=gate", "--json")
    os.kill(at_gate(process, tmp_path), signal.SIGKILL)
    at_gate(process, tmp_path, 2)
    assert machines.cut("west") and machines.cut("east")
    at_gate(process, tmp_path, 3)
    (tmp_path / "go").touch()
    assert process.result()["outputs"] == expected
    assert process.err.count("Host 'b' was lost") == 2


@pytest.mark.slow
def test_a_connection_that_falls_silent_is_replaced(desk, machines, tmp_path, expected):
    """Neither end is told, so the old host has to notice by itself."""
    flags = ("--on", "b=west", "--set", "total.act=gate", "--patience", 3, "--json")
    process = desk.start("run", "chain.toml", *flags)
    old = at_gate(process, tmp_path)
    session = next(one for one in psutil.Process(old).parents() if one.name().startswith("sshd"))
    session.suspend()
    try:
        at_gate(process, tmp_path, 2)
        (tmp_path / "go").touch()
        assert process.result()["outputs"] == expected
        eventually(lambda: not running(old), "the old host to end")
    finally:
        with suppress(psutil.Error):
            session.kill()


@pytest.mark.slow
def test_the_product_mix_and_large_arrays_cross_a_slow_link(desk, machines):
    with Link(f"127.0.0.1:{machines.ports['west']}") as link:
        machines.alias("far", f"Port {link.address.split(':')[1]}")
        on = ("--on", "lp=east", "--on", "factory=far")
        result = desk.start("run", "product-mix", *on, "--json").result()
        assert result == desk.start("run", "product-mix", "--in-process", "--json").result()
        link.delay = 0.02  # 2 s for the reply, which is longer than a heartbeat may take
        flags = ("--set", "source.floats=200000", "--until", 1.99, "--patience", 3, "--json")
        outputs = desk.start("run", "chain.toml", "--on", "a=far", *flags).result()["outputs"]
    params = {"source.floats": 200_000}
    assert outputs == undisturbed(desk.folder / "chain.toml", until=1.99, params=params)


def test_each_failure_names_the_machine_and_the_remedy(desk, machines, tmp_path):
    def fails(machine, words, python=None):
        with pytest.raises(RunError, match=f"host 'b': .*machine '{machine}'.*{words}"):
            run(desk.folder / "chain.toml", on=f"b={machine}", python=python)

    def python(script):
        (path := tmp_path / "a py'thon; $x").write_text(f"#!/bin/sh\n{script}")
        path.chmod(0o755)
        return path

    port = f"Port {machines.ports['west']}"
    machines.alias("locked", port, "PubkeyAuthentication no")
    machines.alias("new", port, "HostKeyAlias other")
    fails("off", "refused.*Check its name and the network")
    fails("locked", "Permission denied.*ssh-copy-id")
    fails("new", "accept its host key")
    fails("west", "has no Python at /no/python.*--python", "/no/python")
    fails("west", "has no Python at ~/venv/python .*/west/venv/python", {"west": "~/venv/python"})
    fails("west", "cannot import speedcs.*--python", python(f'exec {sys.executable} -S "$@"'))
    (tmp_path / "speedcs-9.9.dist-info").mkdir()
    (tmp_path / "speedcs-9.9.dist-info/METADATA").write_text("Name: speedcs\nVersion: 9.9\n")
    other = python(f'echo hello; PYTHONPATH={tmp_path} exec {sys.executable} "$@"')
    fails("west", r"has speedcs 9\.9.*Install the same version", other)


@pytest.mark.parametrize(
    ("keywords", "words"),
    [
        ({"on": "west"}, "as in a=west"),
        ({"on": {"bb": "west"}}, "places nothing on 'bb'. Did you mean 'b'"),
        ({"on": {"b": "-v"}}, "not a machine's name"),
        ({"on": {"b": "west;ls"}}, "not a machine's name"),
        ({"on": ["b=west", "b=east"]}, "on both west and east"),
        ({"on": {"b": 1}}, "take text"),
        ({"on": "b=west", "python": "wst=/bin/python"}, "Did you mean 'west'"),
        ({"on": "b=west", "registry": "127.0.0.1:1"}, "cannot be used with --registry"),
        ({"python": "/bin/python"}, "needs --on"),
        ({"on": "slurm"}, "salloc"),
    ],
)
def test_bad_placements_are_refused(tmp_path, monkeypatch, keywords, words):
    for name in ("SLURM_JOB_NODELIST", "SLURM_NODELIST"):
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setenv("PATH", "")
    with pytest.raises(InputError, match=words):
        run(furnish(tmp_path) / "chain.toml", **keywords)


def test_a_coupling_without_hosts_cannot_be_placed(tmp_path):
    (tmp_path / "c.toml").write_text('until = 1\ncomponents.c.model = "clock"')
    with pytest.raises(InputError, match='Give a component host = "c"'):
        run(tmp_path / "c.toml", on="c=west")


def test_a_file_that_is_looked_for_and_was_not_sent_is_named(desk, monkeypatch, caplog):
    (desk.folder / "optional.py").write_text(
        "import contextlib, glob, os\nfrom pathlib import Path\nfrom models import Source\n"
        "class Shop(Source):\n"
        "    def start(self):\n"
        "        a, b, c, absent, d = (f'{n}_' * 2 for n in range(5))\n"
        "        with contextlib.suppress(OSError): open(b)\n"
        "        Path(__file__).with_name(a).exists(), glob.glob(c[:3] + '?')\n"
        "        os.path.isfile(absent)\n"
        "        self.value = os.path.exists(d + '.dat')\n"
    )
    for name in ("0_0_", "1_1_", "2_2_", "4_4_.dat"):
        (desk.folder / name).touch()
    (desk.folder / "c.toml").write_text(
        'until = 1\noutputs.o = "s.out"\ncomponents.s = { model = "optional:Shop", host = "a" }'
    )
    monkeypatch.chdir(desk.folder)
    assert run("c.toml", on={"a": "east"}).outputs["o"][0].value is True
    named = sorted(message.partition(", which")[0][-4:] for message in caplog.messages)
    assert named == ["0_0_", "1_1_", "2_2_"]


@pytest.mark.slow
def test_a_scripts_changes_to_a_module_arrive_and_its_paths_stay_right(desk):
    (desk.folder / "rate.txt").write_text("42")
    (desk.folder / "mine.py").write_text(
        "import pathlib, models\n"
        "FILES = {'rate': pathlib.Path(__file__).parent / 'rate.txt'}\n"
        "SCALE = None\n"
        "class Mine(models.Source):\n"
        "    def start(self): self.value = SCALE * FILES['rate'].read_text()\n"
    )
    (desk.folder / "c.toml").write_text(
        'until = 1\noutputs.o = "s.out"\ncomponents.s = { model = "mine:Mine", host = "a" }'
    )
    (desk.folder / "script.py").write_text(
        "import speedcs, mine\nmine.SCALE = 2\n"
        "print(speedcs.run('c.toml', on={'a': 'west'}).outputs['o'][0].value)\n"
    )
    script = desk.spawn(sys.executable, "script.py")
    assert not script.ends(0) and script.out == "4242\n"
