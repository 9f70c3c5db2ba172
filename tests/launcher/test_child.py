"""The launcher, with real processes."""

import os
import subprocess
import sys
from contextlib import closing
from pathlib import Path

import pytest

from services import eventually, running
from speedcs import RunError
from speedcs.launcher import Child, Ended

TARGETS = """
import os, subprocess, sys, time

def echo(parent):
    print("noise", sys.stdin.read())
    os.write(1, b"more noise")
    while True:
        parent.send(parent.next())

def fork_and_die(parent):
    if os.fork():
        os._exit(7)
    time.sleep(600)

def hog(parent):
    (parent.scratch() / "data").touch()
    helper = subprocess.Popen(["sleep", "600"])
    parent.send(f"{os.getpid()} {helper.pid} {parent.scratch()}".encode())
    sum(range(10**15))
"""


@pytest.fixture(autouse=True)
def targets(tmp_path, monkeypatch):
    (tmp_path / "targets.py").write_text(TARGETS)
    monkeypatch.syspath_prepend(tmp_path)


def test_messages_arrive_whole_whatever_else_is_printed(tmp_path, monkeypatch):
    monkeypatch.delenv("PYTHONPATH", raising=False)

    def noisy_login(arguments):
        return ["sh", "-c", 'printf "Welcome\\nback"; exec "$@"', "sh", sys.executable, *arguments]

    messages = [b"", b"a\nb\r\n\0", os.urandom(3_000_000)]
    path = {"PYTHONPATH": str(tmp_path)}
    with closing(Child("targets:echo", "echo", remote=noisy_login, env=path)) as child:
        for message in messages:
            child.send(message)
        assert [child.receive(60) for _ in messages] == messages
        assert child.receive(0.01) is None


def test_a_death_is_noticed_while_a_grandchild_holds_the_pipe():
    child = Child("targets:fork_and_die", "fork")
    with pytest.raises(Ended):
        child.receive(60)
    assert child.close() == 7


def test_a_killed_parent_leaves_no_process_and_no_file(tmp_path):
    script = (
        "from speedcs.launcher import Child; child = Child('targets:hog', 'hog');"
        "print(child.receive().decode(), flush=True); child.receive()"
    )
    command = [sys.executable, "-c", script]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True, cwd=tmp_path) as parent:
        *pids, scratch = parent.stdout.readline().split()
        assert Path(scratch, "data").exists()
        parent.kill()
    eventually(lambda: not any(running(int(pid)) for pid in pids), "the processes to end")
    eventually(lambda: not Path(scratch).exists(), "the folder to go")


def test_a_program_that_cannot_start_is_an_error():
    with pytest.raises(RunError, match="cannot start a process for the thing"):
        Child("targets:echo", "the thing", remote=lambda arguments: ["/no/such/program"])
