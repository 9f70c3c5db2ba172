import csv
import os
import shutil
import subprocess
import sys
import time
from pathlib import Path

import psutil
import pytest

COUPLING = """
seed = 5

[components.noise]
model = "noise:Noise"
host = "plant"

[outputs]
out = "noise.out"

[measures]
y = "out.y"
high = "out.high"
note = "out.note"
"""


@pytest.fixture
def noise(tmp_path, monkeypatch):
    """A coupling with its model, in the folder `model` of the working folder."""
    monkeypatch.chdir(tmp_path)
    (folder := tmp_path / "model").mkdir()
    shutil.copy(Path(__file__).with_name("noise.py"), folder)
    (folder / "coupling.toml").write_text(COUPLING)
    return folder / "coupling.toml"


@pytest.fixture
def log(tmp_path):
    (tmp_path / "log").mkdir()
    return tmp_path / "log"


@pytest.fixture
def table():
    def table(path):
        with open(path, newline="", encoding="utf-8") as file:
            return list(csv.DictReader(file))

    return table


@pytest.fixture
def wait_for():
    def wait_for(condition):
        deadline = time.monotonic() + 90
        while not (found := condition()):
            assert time.monotonic() < deadline, "waited in vain"
            time.sleep(0.03)
        return found

    return wait_for


@pytest.fixture
def ended():
    def ended(pid):
        try:
            return psutil.Process(pid).status() == psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return True

    return ended


@pytest.fixture
def start(tmp_path):
    """Start `python -m ...`, with its messages in `process.said()`. It ends with the test."""
    started = []

    def start(*args, cwd=tmp_path):
        path = tmp_path / f"process-{len(started)}.txt"
        with path.open("w") as file:
            process = subprocess.Popen(
                [sys.executable, "-m", *map(str, args)],
                cwd=cwd,
                stdout=file,
                stderr=file,
                env=os.environ | {"DASK_TEMPORARY_DIRECTORY": str(tmp_path)},
            )
        process.said = path.read_text
        started.append(process)
        return process

    yield start
    for process in started:
        process.kill()
        process.wait()
