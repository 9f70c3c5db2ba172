"""`speedcs line simulate`, and the files that it writes."""

import csv
import json
import subprocess
import sys

import highspy
import numpy as np
import pytest
from click.testing import CliRunner

from speedcs.errors import InputError
from speedcs_components.flowline import export_lp, list_events, load_line, simulate
from speedcs_components.flowline.commands import line as group

SHORT = ("--parts", 200, "--warmup", 20)


@pytest.fixture
def invoke(tmp_path, monkeypatch):
    """Run a line command in this process, in a folder with a line of measured times."""
    monkeypatch.chdir(tmp_path)
    (tmp_path / "times.csv").write_text("Saw,=Mill\n1,3\n1,1\n2,1\n")
    (tmp_path / "line.toml").write_text('times = "times.csv"\nbuffers = [1]\n')

    def run(*words, name="simulate"):
        done = CliRunner().invoke(group.commands[name], map(str, words), catch_exceptions=False)
        assert done.exit_code == 0, done.output
        return json.loads(done.stdout) if "--json" in words else done.stdout

    return run


def test_the_real_command_prints_one_object_from_cached_kernels(cli):
    expected = simulate("matta-1")
    done = cli("line", "simulate", "matta-1", "--json", env={"NUMBA_DEBUG_CACHE": "1"})
    *log, printed = done.stdout.splitlines()
    assert json.loads(printed) == expected.as_dict()
    assert all(line.startswith("[cache]") and "saved" not in line for line in log)
    assert any("data loaded" in line for line in log)


def test_a_model_too_large_for_lp_is_refused_before_any_time_is_drawn(cli):
    done = cli("line", "simulate", "matta-1", "--method", "lp", "--parts", "1e12", status=2)
    assert "method graph" in done.stderr and not done.stdout


@pytest.mark.parametrize("method", ["graph", "lp", "decomposed", "simpy"])
def test_each_method_gives_the_measured_lines_result(invoke, method):
    result = invoke("line.toml", "--method", method, "--json")
    assert (result["method"], result["makespan"]) == (method, pytest.approx(9))
    assert result["throughput"] == pytest.approx(1 / 3)


def test_the_table_shows_intervals_machines_buffers_and_the_bottleneck(invoke):
    text = invoke("loop-1", "--replications", 3, "--confidence", 0.9)
    interval = simulate("loop-1", replications=3, confidence=0.9).interval()
    for words in ("7 pallets", "90% low", f"{interval.low:.7g}", "M4 to M1", "Bottleneck: M3"):
        assert words in text


@pytest.mark.parametrize(("gap", "behind"), [(0.9, True), (1.1, False)])
def test_a_line_that_cannot_keep_up_says_so(invoke, tmp_path, gap, behind):
    law = '{{ distribution = "exponential", mean = {} }}'.format
    (tmp_path / "q.toml").write_text(f"parts = 5000\narrivals = {law(gap)}\nmachines = [{law(1)}]")
    assert ("falls behind its arrivals" in invoke("q.toml")) == behind


def test_flags_replace_the_files_keys(invoke):
    flags = ("--buffers", "2,inf", "--blocking", "after-service", "--seed", 5, "--json")
    keys = {"buffers": [2, "inf"], "blocking": "after-service", "seed": 5}
    line = load_line("matta-1").replace(parts=200, warmup=20, **keys)
    assert invoke("matta-1", *SHORT, *flags) == simulate(line).as_dict()
    one = invoke("loop-3", "--pallets", 1, "--json")
    assert one["throughput"] == pytest.approx(1 / 25, rel=0.01)


def test_resampled_times_have_replications_of_any_length(invoke):
    result = invoke("line.toml", "--resample", "--parts", 3000, "--replications", 5, "--json")
    low, high = result["intervals"]["throughput"]
    assert low < result["throughput"] < high
    assert result["throughput"] == pytest.approx(1 / 3, rel=0.01)


def test_a_line_in_which_no_time_passes_still_prints(invoke, tmp_path):
    (tmp_path / "times.csv").write_text("A,B\n0,0\n")
    assert "inf" in invoke("line.toml")
    assert invoke("line.toml", "--json")["makespan"] == 0


def test_events_are_written_as_csv(invoke, tmp_path):
    invoke("line.toml", "--blocking", "after-service", "--events", "events.csv")
    header, *rows = csv.reader((tmp_path / "events.csv").read_text().splitlines())
    stops = [f"{e} {m}" for m in ("Saw", "=Mill") for e in ("start", "finish", "leave")]
    assert header == ["part", "arrival", *stops, "exit"]
    assert np.array(rows, float).tolist() == [
        [1, 0, 0, 1, 1, 1, 4, 4, 4],
        [2, 0, 1, 2, 4, 4, 5, 5, 5],
        [3, 0, 4, 6, 6, 6, 7, 7, 7],
    ]


@pytest.mark.parametrize("name", ["matta-1", "loop-1", "decomposition-gg1"])
@pytest.mark.parametrize("ending", ["lp", "mps"])
def test_an_exported_model_solves_to_the_events(tmp_path, name, ending):
    line = load_line(name).replace(parts=60, warmup=0)
    export_lp(line, file := tmp_path / f"line.{ending}")
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    highs.readModel(str(file))
    highs.run()
    events = list_events(line, "simpy")
    total = events.leave.sum() + line.closed * events.exit.sum()
    assert highs.getObjectiveValue() == pytest.approx(total)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["--events", "times.csv"], "Choose another name"),
        (["--events", "times.csv", "--resample"], "Choose another name"),
        (["--events", "line.toml"], "Choose another name"),
        (["--events", "no/such.csv"], "cannot be written"),
        (["--export", "line.txt"], "ends in .lp or .mps"),
        (["--buffers", "many"], "buffers, entry 1"),
        (["--buffers", "8,,12"], "buffers, entry 2"),
        (["--parts", 4], "only 3 rows"),
        (["--confidence", 95], "between 0 and 1"),
        (["--replications", 0], "replications must be 1 or more"),
        (["--batch", 5], "belong to decomposed"),
        (["--method", "decomposed", "--batch", 5, "--r", 3], "--r has no use"),
        (["--method", "decomposed", "--gamma", 1], "gamma must lie between"),
    ],
)
def test_bad_flags_are_refused_and_harm_no_file(invoke, tmp_path, words, message):
    before = {file: file.read_bytes() for file in tmp_path.iterdir()}
    with pytest.raises(InputError, match=message):
        invoke("line.toml", *words)
    assert {file: file.read_bytes() for file in tmp_path.iterdir()} == before


def test_the_shipped_lines_are_listed(invoke):
    listed = invoke("--json", name="list")["lines"]
    assert load_line(listed[0]["path"]) == load_line(listed[0]["name"])
    assert "matta-2" in invoke(name="list")


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="reads peak memory in Linux's unit")
def test_a_hundred_million_parts_fit_in_500_mb():
    # A child inherits its parent's peak memory, so a small process starts it and reports.
    reporter = (
        "import resource, subprocess, sys; subprocess.run(sys.argv[1:], check=True); "
        "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
    )
    words = ["-m", "speedcs", "line", "simulate", "matta-1", "--json", "--parts", "1e8"]
    printed = subprocess.check_output([sys.executable, "-c", reporter, sys.executable, *words])
    result, kilobytes = printed.splitlines()
    assert json.loads(result)["throughput"] == pytest.approx(5.72404, rel=3e-4)
    assert int(kilobytes) * 1024 < 500e6


def test_events_under_a_workbooks_name_bring_a_warning(cli, tmp_path):
    done = cli("line", "simulate", "matta-1", "--parts", 3000, "--events", "events.xlsx")
    assert "will hold CSV, not a workbook" in done.stderr
    assert (tmp_path / "events.xlsx").read_text().startswith("part,arrival,")
