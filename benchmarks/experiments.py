"""Experiments: what a second worker gains, and whether memory grows with the replications."""

import argparse
import os
import sqlite3
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path
from statistics import median

import psutil

SPEED_UP, GROWTH = 1.7, 1.10


@contextmanager
def experiment(replications: int, workers: int) -> Iterator[tuple[psutil.Popen, Path]]:
    """The whole command, as a user would start it."""
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-m", "speedcs", "experiment", "product-mix", "--out", folder]
        command += ["--replications", str(replications), "--workers", str(workers), "--in-process"]
        with tempfile.TemporaryFile("w+") as said:
            process = psutil.Popen(command, stdout=subprocess.DEVNULL, stderr=said)
            try:
                yield process, Path(folder)
            finally:
                if process.poll() is None:
                    process.terminate()
                status = process.wait()
            said.seek(0)
            if status:
                sys.exit(f"The experiment failed:\n{said.read()}")


def timed(replications: int, workers: int) -> tuple[float, bytes]:
    began = time.perf_counter()
    with experiment(replications, workers) as (process, folder):
        process.wait()
        return time.perf_counter() - began, (folder / "runs.csv").read_bytes()


def finished_runs(folder: Path) -> int:
    with closing(sqlite3.connect(f"{folder.as_uri()}/experiment.sqlite?mode=ro", uri=True)) as db:
        return db.execute("SELECT count(*) FROM runs").fetchone()[0]


def memory(replications: int) -> tuple[float, float, float]:
    """The peak MB of the command and its workers in the first tenth and after it, and seconds."""
    began, peaks = time.perf_counter(), [0.0, 0.0]
    with experiment(replications, 2) as (process, folder):
        while process.poll() is None:
            with suppress(psutil.Error, sqlite3.Error):  # it is starting, or ending
                size = sum(one.memory_info().rss for one in (process, *process.children())) / 1e6
                if (done := finished_runs(folder)) < replications:
                    late = done > replications // 10
                    peaks[late] = max(peaks[late], size)
            time.sleep(0.1)
    return peaks[0], peaks[1], time.perf_counter() - began


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="a rough look, with fewer runs")
    runs, pairs, many = (30, 1, 100) if parser.parse_args().quick else (70, 3, 1000)

    ones, twos = zip(*[(timed(runs, 1), timed(runs, 2)) for _ in range(pairs)], strict=True)
    if len({table for _, table in (*ones, *twos)}) > 1:
        sys.exit("runs.csv depends on the number of workers")
    ratio = median(one / two for (one, _), (two, _) in zip(ones, twos, strict=True))
    early, late, seconds = memory(many)

    def verdict(met: bool) -> str:
        return "met" if met else "missed"

    times = " and ".join(f"{median(s for s, _ in timings):.1f} s" for timings in (ones, twos))
    print(f"Experiments on the product mix, {os.cpu_count()} cores, start-up included\n")
    print("| Case | Measured | Ratio | Target | |\n|---|---|---|---|---|")
    print(
        f"| {runs} runs, one worker and two | {times} | {ratio:.2f} "
        f"| at least {SPEED_UP} | {verdict(ratio >= SPEED_UP)} |"
    )
    print(
        f"| {many:,} replications in {seconds:.0f} s: peak memory in the first tenth and after it "
        f"| {early:.0f} MB and {late:.0f} MB | {late / early:.2f} "
        f"| at most {GROWTH} | {verdict(late / early <= GROWTH)} |"
    )


if __name__ == "__main__":
    main()
