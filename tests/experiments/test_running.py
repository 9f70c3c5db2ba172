"""Whole experiments, with real worker processes."""

import json
import math
import re
import shlex
import shutil
import signal
import statistics
from pathlib import Path

import psutil
import pytest

import speedcs
from speedcs import InputError, experiment
from speedcs.experiments.storage.store import TABLES, Store
from speedcs.report import write_report

SWEEP = {"noise.mean": [10, 12], "noise.sd": [1.0, 2.0]}
FLAGS = ("--vary", "noise.mean=10,12", "--vary", "noise.sd=1.0,2.0", "--replications", 5)


def contents(folder):
    return [Path(folder, name).read_bytes() for name in TABLES]


def test_results_are_the_same_for_any_number_of_workers(noise, cli, table):
    answer = json.loads(cli("experiment", noise, *FLAGS, "--workers", 3, "--json").stdout)
    result = experiment(noise, SWEEP, 5, workers=1, out="one")
    assert contents("one") == contents("model-results")
    assert (answer["runs"], answer["failed"], answer["summary"]) == (20, 0, result.summary)

    rows = table("one/runs.csv")
    assert list(rows[0]) == [*SWEEP, "replication", "seed", "status", "y", "high", "note", "error"]
    order = [(row["noise.mean"], row["noise.sd"], row["replication"]) for row in rows]
    assert order == sorted(set(order))
    # With common random numbers, a shift of the mean is known exactly.
    (shift,) = [d for d in result.differences if d["setting"] == 3 and d["measure"] == "y"]
    assert (shift["mean"], shift["sd"]) == pytest.approx((2, 0), abs=1e-12)
    assert len({row["y"] for row in rows}) == 20
    for row in result.runs:
        params = {name: row[name] for name in SWEEP}
        alone = speedcs.run(noise, seed=row["seed"], params=params, in_process=True)
        assert alone.outputs["out"][0].value["y"] == row["y"]


def test_a_run_inherits_nothing_from_the_one_before(noise):
    result = experiment(noise, replications=3, workers=1, measures={"made": "out.made"})
    assert [row["made"] for row in result.runs] == [1, 1, 1]
    folder = result.folder
    del result
    assert not folder.exists()


def test_failed_runs_are_rows_and_the_rest_go_on(noise, cli, table):
    flags = ("--vary", "noise.fault=raise,exit,none", "--replications", 1, "--out", "out")
    said = cli("experiment", noise, *flags, status=1).stderr
    raised, crashed, fine = table("out/runs.csv")
    assert [row["status"] for row in (raised, crashed, fine)] == ["failed", "failed", "finished"]
    assert "the spindle broke" in raised["error"] and "Traceback" not in raised["error"]
    assert "status 7" in crashed["error"] and not crashed["y"]
    assert "2 of 3 runs failed" in said
    repeat = shlex.split(said.partition("To repeat it alone: speedcs")[2].splitlines()[0])
    assert "the spindle broke" in cli(*repeat, "--in-process", status=1).stderr


@pytest.mark.slow
def test_a_slow_run_and_a_refused_setting_fail_alone(noise):
    vary = {"noise.sd": [-1, 1], "noise.fault": ["hang", "none"]}
    runs = experiment(noise, vary, 1, time_limit=3).runs
    assert "sd is negative" in runs[0]["error"] and "sd is negative" in runs[1]["error"]
    assert "limit of 3 s" in runs[2]["error"]
    assert runs[3]["status"] == "finished"


def test_failed_runs_are_tried_again_only_on_request(noise, log):
    params = {"noise.fault": "until go", "noise.log": str(log)}
    how = {"replications": 2, "params": params, "out": "out", "workers": 1}
    assert experiment(noise, **how).failed == 2
    (log / "go").touch()
    assert experiment(noise, **how).failed == 2
    assert experiment(noise, **how, retry_failed=True).failed == 0


@pytest.mark.parametrize("ending", [signal.SIGKILL, signal.SIGTERM])
def test_the_same_command_continues(noise, log, cli, start, wait_for, ended, ending):
    command = ("experiment", noise, *FLAGS, "--set", f"noise.log={log}", "--set", "noise.hold=8")
    first = start("speedcs", *command, "--workers", 1)
    wait_for(lambda: len(list(log.iterdir())) == 8 and Store(Path("model-results")).count() == 7)
    with pytest.raises(InputError, match="another experiment is writing"):
        experiment(noise, SWEEP, 5, out="model-results")
    first.send_signal(ending)
    assert first.wait(60) == (130 if ending == signal.SIGTERM else -ending)
    wait_for(lambda: all(ended(int(file.name.split("-")[0])) for file in log.iterdir()))

    (log / "go").touch()
    cli(*command, "--workers", 1)
    assert len(list(log.glob("*-*"))) == 21  # only the run that was cut short was done twice
    experiment(noise, SWEEP, 5, workers=1, out="whole")
    assert contents("model-results") == contents("whole")


def test_a_run_whose_worker_is_killed_is_done_again(noise, log, start, wait_for, table):
    flags = ("--set", f"noise.log={log}", "--set", "noise.hold=3", "--workers", 1)
    process = start("speedcs", "experiment", noise, *FLAGS, *flags)
    wait_for(lambda: len(list(log.iterdir())) == 3)
    (worker,) = psutil.Process(process.pid).children()
    worker.kill()
    (log / "go").touch()
    assert process.wait(90) == 0, process.said()
    assert [row["status"] for row in table("model-results/runs.csv")] == ["finished"] * 20


def test_a_folder_keeps_to_its_experiment(noise, tmp_path):
    experiment(noise, SWEEP, 2, out="out", workers=1)
    before = contents("out")
    for change, reason in [
        ({"vary": {"noise.mean": [10, 12]}}, "other factors"),
        ({"vary": SWEEP | {"noise.sd": [1.0, 3.0]}}, "other values"),
        ({"seed": 6}, "another seed"),
        ({"until": 5}, "another until"),
        ({"params": {"noise.note": "x"}}, "other fixed parameters"),
        ({"replications": 1}, "up to replication 2"),
    ]:
        with pytest.raises(InputError, match=reason):
            experiment(noise, **{"vary": SWEEP, "replications": 2, "out": "out"} | change)
    moved = shutil.copytree(noise.parent, tmp_path / "moved")
    with noise.with_name("noise.py").open("a") as source:
        source.write("# edited\n")
    with pytest.raises(InputError, match=r"other content in noise\.py"):
        experiment(noise, SWEEP, 2, out="out")
    assert contents("out") == before
    grown = experiment(moved, SWEEP, 3, out="out", workers=1)
    assert len(grown.runs) == 12
    assert set(before[0].splitlines()) < set(contents("out")[0].splitlines())


def test_a_file_of_the_users_is_not_overwritten(noise):
    Path("runs.csv").write_text("mine")
    with pytest.raises(InputError, match="never overwritten"):
        experiment(noise, out=".")
    assert Path("runs.csv").read_text() == "mine"


def test_replicating_until_the_interval_is_narrow(noise):
    shares = []
    how = {"vary": {"noise.sd": [0.1, 1.0]}, "precision": {"y": "2.5%"}}
    result = experiment(noise, **how, workers=2, progress=lambda share, _: shares.append(share))
    assert result.precise and shares[-1] == 1
    ys = [row["y"] for row in result.runs if row["noise.sd"] == 1]
    assert 1.96 * statistics.stdev(ys) / math.sqrt(len(ys)) <= 0.025 * statistics.mean(ys)
    assert 35 < result.replications < 110  # theory: (1.96 / 0.25)² = 61

    # Stopping short and going on, with fewer workers, ends at the same point.
    short = experiment(noise, **how, max_replications=20, workers=1, out="out")
    assert (short.precise, short.replications) == (False, 20)
    assert experiment(noise, **how, workers=1, out="out").runs == result.runs


def test_text_cannot_become_a_formula(noise, table):
    notes = ["=1+1", "+A1", "-2+3", "@SUM(A1)", "\t=cmd", ' =x,"y"\n']
    measures = {"=name": "out.y"}
    params = {"noise.mean": -50}
    experiment(
        noise, {"noise.note": notes}, 1, params=params, measures=measures, out=".", workers=1
    )
    for name in TABLES:
        for row in table(name):
            for cell in (*row, *row.values()):
                if cell.lstrip().startswith(tuple("=+-@")):
                    float(cell)  # a negative number stays a number
    rows = table("runs.csv")
    assert [row["note"] for row in rows] == [f"'{note}" for note in notes]
    assert [json.loads(row["noise.note"]) for row in rows] == notes
    assert float(rows[0]["'=name"]) < 0


def test_runs_can_use_the_hosts_of_a_registry(noise, log, start, wait_for):
    registry = start("speedcs", "registry", "--bind", "127.0.0.1:0")
    address = wait_for(lambda: re.search(r"127\.0\.0\.1:\d+", registry.said()))[0]
    host = start("speedcs", "serve", "plant", "--registry", address, "--coupling", noise)
    params = {"noise.log": str(log)}
    remote = experiment(noise, SWEEP, 2, params=params, registry=address, wait=90, workers=2)
    assert len(list(log.iterdir())) == len(remote.runs)
    wait_for(lambda: host.said().count("a model may print") == len(remote.runs))
    assert remote.runs == experiment(noise, SWEEP, 2, workers=1).runs


def test_the_shipped_study(cli, table, tmp_path):
    said = cli("experiment", "product-mix/study", "--replications", 1).stdout
    rows = table(tmp_path / "study-results/runs.csv")
    assert len({tuple(row.values())[:3] for row in rows}) == 8 and "simulated_profit" in said
    for row in rows:
        # The LP with the true mean times has the optimum 1777.625.
        assert row["settled"] == "1" and abs(float(row["simulated_profit"]) - 1777.625) < 30
        assert 925 < int(row["plan.JobC"]) < 975 and abs(float(row["M1_hours"]) - 128) < 3


def test_what_looks_like_a_slip_gets_a_warning(noise, log, caplog, monkeypatch):
    monkeypatch.setattr("speedcs.experiments.batches._WARN_AFTER", -1)
    measures = {take: {"of": "out.z", "take": take} for take in ("sum", "mean")}
    measures["fine"] = {"of": "out.y", "take": "sum"}
    params = {"noise.log": str(log), "noise.hold": 1}  # runs wait for the first progress
    how = {"measures": measures, "params": params, "progress": lambda *_: (log / "go").touch()}
    experiment(noise, replications=2, workers=1, **how)
    assert [text.partition(".")[0] for text in caplog.messages] == [
        "No run has ended yet",
        "The measure 'sum' was 0 in every run",
        "The measure 'mean' had no value in any run",
    ]


def test_identical_replications_are_never_called_precise(noise, cli):
    flags = ("--set", "noise.sd=0", "--precision", "y=1%", "--workers", 1, "--out", "out")
    done = cli("experiment", noise, *flags, "--json")  # the measure `high` still varies
    answer = json.loads(done.stdout)
    assert answer["precise"] is False and answer["replications"] == 10
    assert "'y' is identical" in answer["warnings"][0] and "fixed seed" in done.stderr
    assert "narrow" not in cli("experiment", noise, *flags).stdout
    assert "fixed seed" in write_report("out").read_text(encoding="utf-8")


def test_runs_that_were_sent_ahead_survive_a_crash(noise):
    runs = experiment(noise, {"noise.mean": [*range(60), -7, *range(60, 70)]}, 1, workers=1).runs
    assert [row["noise.mean"] for row in runs if row["status"] == "failed"] == [-7]
    assert len({round(row["y"] - row["noise.mean"], 9) for row in runs if not row["error"]}) == 1


@pytest.mark.slow
def test_a_run_that_hangs_among_short_ones_fails_alone(noise):
    vary = {"noise.mean": [*range(60), -8, *range(60, 70)]}
    runs = experiment(noise, vary, 1, workers=1, time_limit=3).runs
    assert [row["noise.mean"] for row in runs if "limit" in (row["error"] or "")] == [-8]


def test_a_run_and_an_experiment_do_not_share_a_folder(noise, cli):
    experiment(noise, replications=1, out="study")
    assert "holds an experiment" in cli("run", noise, "--out", "study", status=2).stderr
    speedcs.run(noise, in_process=True, out="run")
    assert "holds a recorded run" in cli("experiment", noise, "--out", "run", status=2).stderr
    assert [path.name for path in Path("run").iterdir()] == ["run.sqlite"]


def test_a_measure_that_only_some_runs_give_is_not_called_constant(cli, table, tmp_path):
    (tmp_path / "fined.py").write_text(
        "from speedcs_components.basic import function_model\n"
        "@function_model\n"
        "def shop(tick, *, rate: float = 1.0, rng):\n"
        "    return {'cost': rate * rng.random(), 'fine': 100 if rng.random() > 0.6 else None}\n"
    )
    (tmp_path / "fined.toml").write_text(
        'until = 1\nlinks = [{from = "clock.tick", to = "shop.tick"}]\n'
        'components = {clock = {model = "clock"}, shop = {model = "fined:shop"}}\n'
        'outputs = {out = "shop.result"}\n'
    )
    shown = cli("experiment", "fined.toml", "--vary", "shop.rate=1,2", "--out", "out").stdout
    without = sum(not row["out.fine"] for row in table(tmp_path / "out/runs.csv"))
    assert 0 < without < 20 and "out.fine = 100" not in shown
    assert f"out.fine is missing or not finite in {without} of the 20 finished runs" in shown
