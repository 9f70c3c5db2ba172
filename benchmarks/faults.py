"""Kill a host, the registry or the coordinator at random moments, and compare the results.

Run it as `python benchmarks/faults.py [--quick] [--rounds N] [--seed S]`, on Linux. Each round is
one recorded run of the product mix on two hosts, with one to three kills. Odd rounds use services
with CURVE keys, which are started again as a supervisor would. Even rounds use embedded hosts.
A killed coordinator is resumed. The outputs and the journal must equal those of a calm run in one
process. It needs psutil, from the extra `dev`.
"""

import argparse
import ctypes
import json
import os
import random
import socket
import sqlite3
import subprocess
import sys
import time
from collections import Counter
from contextlib import closing, suppress
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory

import psutil

HOSTS = ("lp", "factory")
#: Seconds after which a round counts as hung.
LIMIT = 120


class Round:
    """One run and its services, in a folder of its own."""

    def __init__(self, folder, rng, keys):
        self.folder, self.rng, self.keys = folder, rng, keys
        self.parts, self.kills = {}, []
        self.deadline = time.monotonic() + LIMIT
        folder.mkdir()
        with socket.create_server(("127.0.0.1", 0)) as free:
            self.registry = f"127.0.0.1:{free.getsockname()[1]}"

    def start(self, part, *more):
        if part == "registry":
            args = ["registry", "--bind", self.registry]
        elif part in HOSTS:
            args = ["serve", part, "--coupling", "product-mix", "--registry", self.registry]
        elif (self.folder / "run/run.sqlite").exists():
            args = ["resume", "run", "--json"]
        else:
            args = ["run", "product-mix", "--out", "run", "--json", *more]
            if self.keys:
                args += ["--registry", self.registry, "--patience", "30", "--wait", "60"]
        if self.keys:
            args += ["--keys", self.keys / part]
        with open(self.folder / part, "w") as out, open(self.folder / "log", "a") as log:
            self.parts[part] = subprocess.Popen(
                [sys.executable, "-m", "speedcs", *args],
                stdout=out,
                stderr=log,
                cwd=self.folder,
                env=os.environ | {"TMPDIR": str(self.folder)},
            )

    def running(self):
        if time.monotonic() > self.deadline:
            raise TimeoutError
        return self.parts["coordinator"].poll() is None

    def kill(self, part):
        if part in self.parts:
            self.parts[part].kill()
            self.parts[part].wait()
            self.start(part)
            self.kills.append(part)
            return
        with suppress(psutil.Error):  # the run may be ending
            for child in psutil.Process(self.parts["coordinator"].pid).children():
                if part in child.cmdline():
                    child.kill()
                    self.kills.append(part)

    def journalled(self):
        """Whether time zero is near: the record appears when all models are built."""
        return (self.folder / "run/run.sqlite").exists()

    def play(self, stepping):
        """`stepping` is about how long the run lasts from time zero."""
        rng = self.rng
        victims = [*HOSTS, "coordinator", *(["registry"] if self.keys else [])]
        plan = [(rng.choice(victims), rng.random()) for _ in range(rng.randint(1, 3))]
        early = rng.random() < 0.15
        for part in ("registry", *HOSTS) if self.keys else ():
            self.start(part)
        self.start("coordinator")
        # Most first kills fall among the events. The rest hit the start, and later ones recovery.
        while not early and self.running() and not self.journalled():
            time.sleep(0.002)
        for number, (part, share) in enumerate(plan):
            time.sleep(share * (stepping if number == 0 and not early else 3 * stepping))
            if self.running():
                self.kill(part)
        return self.finish()

    def finish(self):
        while self.running():
            time.sleep(0.01)
        if self.parts["coordinator"].returncode:
            return None
        with closing(sqlite3.connect(self.folder / "run/run.sqlite")) as db:
            journal = db.execute("SELECT * FROM messages ORDER BY seq").fetchall()
        return json.loads((self.folder / "coordinator").read_text()), journal

    def close(self):
        """End the services, and count the processes that should have ended by themselves."""
        for process in self.parts.values():
            process.kill()
            process.wait()
        left = psutil.wait_procs(psutil.Process().children(recursive=True), timeout=5)[1]
        for process in left:
            process.kill()
        return len(left)


def calm(folder, *flags):
    """The result of an undisturbed run, and the seconds from its time zero to its end."""
    one = Round(folder, None, None)
    one.start("coordinator", *flags)
    while one.running() and not one.journalled():
        time.sleep(0.002)
    began = time.monotonic()
    result = one.finish()
    if result is None:
        sys.exit((folder / "log").read_text())
    return result, time.monotonic() - began


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--quick", action="store_true", help="play 4 rounds")
    parser.add_argument("--rounds", type=int, default=30)
    parser.add_argument("--seed", type=int, default=1)
    args = parser.parse_args()
    rounds = 4 if args.quick else args.rounds
    ctypes.CDLL(None).prctl(36, 1, 0, 0, 0)  # PR_SET_CHILD_SUBREAPER: orphans become our children
    count, kills, seconds = Counter(), Counter(), []
    with TemporaryDirectory() as name:
        root = Path(name)
        keys = [sys.executable, "-m", "speedcs", "keys", *HOSTS, "--out", root / "keys"]
        subprocess.run(keys, check=True, stdout=subprocess.DEVNULL)
        expected = calm(root / "in-process", "--in-process")[0]
        stepping = calm(root / "calm")[1]
        number = 0
        while count["rounds"] < rounds:
            number += 1
            rng = random.Random(f"{args.seed} {number}")
            one = Round(
                root / str(number), rng, root / "keys" if count["rounds"] % 2 == 0 else None
            )
            began = time.monotonic()
            try:
                verdict = "equal" if one.play(stepping) == expected else "unequal or failed"
            except TimeoutError:
                verdict = "hung"
            finally:
                took = time.monotonic() - began
                count["left"] += one.close()
            if verdict == "equal" and not one.kills:
                continue  # the run ended before the first kill, which shows nothing
            seconds.append(took)
            log = (one.folder / "log").read_text()
            count.update({verdict: 1, "replays": log.count("Replaying"), "rounds": 1})
            kills.update("host" if part in HOSTS else part for part in one.kills)
            print(f"round {len(seconds)}: {verdict}, after kills of {one.kills}", file=sys.stderr)
            if verdict != "equal":
                print(log, file=sys.stderr)

    targets = [
        ("Rounds with equal outputs and journal", count["equal"], rounds),
        ("Hangs", count["hung"], 0),
        ("Processes left", count["left"], 0),
    ]
    print("| Measure | Result | Target |\n|---|---|---|")
    for label, value, target in targets:
        print(f"| {label} | {value} | {target}: {'met' if value == target else 'missed'} |")
    for part in ("host", "registry", "coordinator"):
        print(f"| Kills of a {part} | {kills[part]} | |")
    print(f"| Replays of a host | {count['replays']} | |")
    print(f"| Seconds a round, median and most | {median(seconds):.1f}, {max(seconds):.1f} | |")
    sys.exit(any(value != target for _, value, target in targets))


if __name__ == "__main__":
    main()
