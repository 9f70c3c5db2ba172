"""Models for the coupling files that tests write. A copy goes beside each of those."""

import time
from pathlib import Path

import numpy as np

from speedcs import INFINITY, Atomic, Coupled
from speedcs_components.simpy import SimPyModel


class Ticker(Atomic):
    outputs = ("tick",)

    def __init__(self, period: float = 1.0, stop_at: int = -1, fail_at: int = -1):
        if period <= 0:
            raise ValueError("period must be above 0")
        self.period, self.stop_at, self.fail_at, self.count = period, stop_at, fail_at, 1

    def time_advance(self):
        return self.period

    def output(self):
        return {"tick": [self.count]}

    def internal(self):
        if self.count == self.stop_at:
            self.stop()
        if self.count == self.fail_at:
            raise KeyError("worn out")
        self.count += 1


class Echo(Atomic):
    inputs, outputs = ("value",), ("echo",)

    def __init__(self, delay: float = 0.0, noisy: bool = False):
        self.delay, self.noisy, self.held = delay, noisy, []

    def time_advance(self):
        return self.delay if self.held else INFINITY

    def output(self):
        return {"echo": self.held}

    def internal(self):
        self.held = []

    def external(self, elapsed, inputs):
        print("a model talks")
        self.held += [v + self.rng.random() if self.noisy else v for v in inputs["value"]]


class Teller(SimPyModel):
    outputs = ("told",)

    def __init__(self, what=None, file: Path | None = None, floats: int = 0):
        self.what, self.floats = file.read_text() if file else what, floats

    def process(self, env):
        yield env.timeout(1)
        self.send("told", self.rng.random(self.floats) if self.floats else self.what)


class Busy(SimPyModel):
    inputs, outputs = ("value",), ("count",)

    def __init__(self, events: int):
        self.events = events

    def process(self, env):
        for _ in range(self.events):
            yield env.timeout(1)
        self.send("count", self.events)


class Sleeper(Ticker):
    def __init__(self, meet: str, me: str):
        super().__init__()
        self.meet, self.me = Path(meet), me

    def internal(self):
        """Returns only if the other sleeper is in its own transition at the same moment."""
        (self.meet / f"{self.me}{self.count}").touch()
        deadline = time.monotonic() + 30
        while len(list(self.meet.glob(f"?{self.count}"))) < 2:
            assert time.monotonic() < deadline, "the other host never got its turn"
            time.sleep(0.005)
        self.count += 1


class Closer(Ticker):
    """It is in a step when a `Stopper` ends the run, and takes its time to close."""

    def __init__(self, folder: str, seconds: float, fail: bool = False):
        super().__init__(period=2.0)
        self.folder, self.seconds, self.fail = Path(folder), seconds, fail

    def internal(self):
        (self.folder / "stepping").touch()
        time.sleep(0.1)

    def close(self):
        time.sleep(self.seconds)
        (self.folder / "closed").touch()
        if self.fail:
            raise OSError("no room")


class Diarist(SimPyModel):
    def __init__(self, folder: str):
        self.folder = Path(folder)

    def process(self, env):
        self.kept = open(self.folder / "kept", "w")  # noqa: SIM115
        with open(self.folder / "held", "w") as held:
            while True:
                yield env.timeout(1)
                held.write("x")
                self.kept.write("x")


class Stopper(Ticker):
    def __init__(self, folder: str):
        super().__init__()
        self.folder = Path(folder)

    def internal(self):
        while not (self.folder / "stepping").exists():
            time.sleep(0.005)
        self.stop()


def pipeline(stages: int):
    top = Coupled(("value",), ("echo",))
    for number in range(stages):
        top.add(f"s{number}", Echo(0.25, noisy=True))
        source = f"s{number - 1}.echo" if number else "value"
        top.link(source, f"s{number}.value", map=np.negative if number else None)
    top.link(f"s{stages - 1}.echo", "echo")
    return top
