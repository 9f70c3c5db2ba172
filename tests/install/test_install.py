"""speedcs as users get it: in clean environments, with nothing of the checkout on the path."""

import json
import os
import re
import subprocess
import sys
import venv
from contextlib import contextmanager
from pathlib import Path

import pytest

pytestmark = [pytest.mark.install, pytest.mark.timeout(900)]

ROOT = Path(__file__).parents[2]


class Environment:
    """A new virtual environment, and an empty folder to work in."""

    def __init__(self, root):
        venv.create(root / "venv", symlinks=True)
        self.bin, self.work = root / "venv" / "bin", root / "work"
        self.work.mkdir()
        self.env = {k: v for k, v in os.environ.items() if k not in ("PYTHONPATH", "VIRTUAL_ENV")}

    def install(self, *things):
        # Python compiles the few modules that it imports, which is far quicker than all.
        flags = ["--quiet", "--no-compile", "--constraint", ROOT / "constraints.txt"]
        self.pip("install", *flags, *things)

    def pip(self, *args):
        self._run(sys.executable, "-m", "pip", "--python", self.bin / "python", *args)

    def run(self, program, *args):
        return self._run(self.bin / program, *args)

    def ask(self, *args):
        return json.loads(self.run("speedcs", *args, "--json"))

    def _run(self, *command):
        done = subprocess.run(command, cwd=self.work, env=self.env, capture_output=True, text=True)
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout

    @contextmanager
    def service(self, *args):
        """Yield the first line of a command that goes on running."""
        command = [self.bin / "speedcs", *args]
        how = {"cwd": self.work, "env": self.env, "stdout": subprocess.PIPE, "text": True}
        with subprocess.Popen(command, **how) as process:
            try:
                yield process.stdout.readline()
            finally:
                process.kill()


@pytest.fixture(scope="module")
def from_wheel(tmp_path_factory):
    """The wheel is built from the source archive, so a file that either lacks is missed."""
    dist = tmp_path_factory.mktemp("dist")
    command = [sys.executable, "-m", "build", "--no-isolation", "--outdir", dist, ROOT]
    subprocess.run(command, check=True)
    environment = Environment(tmp_path_factory.mktemp("wheel"))
    environment.install(*dist.glob("*.whl"), "pytest")
    return environment


@pytest.fixture(scope="module")
def from_git(tmp_path_factory):
    """What is committed, and nothing else."""
    if not (ROOT / ".git").exists():
        (pytest.fail if os.environ.get("CI") else pytest.skip)("needs a git checkout")
    environment = Environment(tmp_path_factory.mktemp("git"))
    environment.install(f"git+{ROOT.as_uri()}")
    return environment


@pytest.mark.parametrize("source", ["from_wheel", "from_git"])
def test_the_product_mix_runs_outside_the_checkout(request, source):
    environment = request.getfixturevalue(source)
    result = environment.ask("run", "product-mix")
    plan = result["outputs"]["plan"][-1]["value"]
    assert result["status"] == "finished"
    assert list(plan) == [f"Job{letter}" for letter in "ABCDEFG"] and sum(plan.values()) > 0
    found = environment.ask("list")
    assert found["problems"] == []
    for coupling in found["couplings"]:
        assert Path(coupling["path"]).is_relative_to(environment.bin.parent)


def test_a_new_plug_in_of_each_kind_runs_on_a_remote_host(from_wheel):
    ports = {"my-devs": "done", "my-simpy": "done", "my-pyomo": "make", "my-function": "result"}
    for name in ports:
        from_wheel.run("speedcs", "new", name, "--kind", name.removeprefix("my-"))
    from_wheel.install(*(f"./{name}" for name in ports))
    for name in ports:  # from here on, only the installed copies can be found
        (from_wheel.work / name / "src").rename(from_wheel.work / name / "gone")
    found = from_wheel.ask("list")
    for kind in ("models", "couplings"):
        assert {(name, name) for name in ports} <= {(x["name"], x["package"]) for x in found[kind]}

    with from_wheel.service("registry", "--bind", "127.0.0.1:0") as line:
        at = "--registry", re.search(r"tcp://\S+", line)[0]
        with from_wheel.service("serve", "plant", *at, *(f"--model={name}" for name in ports)):
            for name, port in ports.items():
                remote = from_wheel.ask("run", name, *at, "--profile")
                assert remote["profile"]["components"]["model"]["host"] == "plant"
                assert len(remote["outputs"][port]) == 10
                assert remote["outputs"] == from_wheel.ask("run", name, "--in-process")["outputs"]
            checks = from_wheel.ask("check", "my-simpy", "--host", "plant", *at)["checks"]
            assert {"replay", "remote"} <= {x["check"] for x in checks if x["result"] == "passed"}
    assert "2 passed" in from_wheel.run("pytest", "-q", "my-devs")
