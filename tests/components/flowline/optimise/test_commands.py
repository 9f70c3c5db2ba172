"""The three commands, and what all answers share: fresh replications, spread and bad input."""

import json
import re
from collections import Counter

import numpy as np
import pytest
from pytest import approx

from components.flowline.optimise.plain import (
    exponential,
    invoke,
    least_cost,
    random_line,
    table,
    throughput,
)
from speedcs.errors import InputError
from speedcs_components.flowline import Line, load_line, simulate
from speedcs_components.flowline.optimise import bound_buffers, optimise_buffers, optimise_pallets


def test_buffers_from_a_file_of_measured_times(cli, tmp_path):
    line = random_line(4, stages=3)
    np.savetxt(tmp_path / "t.csv", line.times.times, delimiter=",", header="a,b,c", comments="")
    (tmp_path / "line.toml").write_text('times = "t.csv"')
    found = table(line, [4, 5])
    target = found[3, 3]
    flags = "--throughput", target, "--costs", "2,1", "--max-capacity", "4,5", "--json"
    result = json.loads(cli("line", "buffers", "line.toml", *flags).stdout)
    assert result["proven"] is True and result["resampled"] is True
    assert result["cost"] == least_cost(found, target, [2, 1])
    assert result["throughput"] == approx(found[tuple(result["buffers"])])


def test_bad_input_is_status_2(cli):
    assert "either a throughput" in cli("line", "buffers", "matta-1", status=2).stderr
    done = cli("line", "buffers", "matta-1", "--budget", 9, "--costs", "1;2", status=2)
    assert "such as 2,5" in done.stderr


def test_the_json_keys():
    result = json.loads(invoke("buffers bounding-1 --throughput 1.7 --method time-buffer --json"))
    assert result["objective"] == approx(np.sum(result["time_buffers"]))
    assert result["cost"] == sum(result["buffers"]) and result["proven"] is False
    bounds = json.loads(invoke("bounds bounding-1 --throughput 1.7 --json"))
    assert bounds["objective"] == approx(result["objective"])
    assert np.all(np.less_equal(bounds["lower"], bounds["upper"]))
    result = json.loads(invoke("pallets loop-1 --throughput 0.09 --curve --json"))
    assert (result["pallets"], result["proven"], len(result["curve"])) == (4, True, 19)
    assert result["curve"][3] == {"pallets": 4, "throughput": result["throughput"]}


@pytest.mark.parametrize(
    ("text", "patterns"),
    [
        (
            "buffers bounding-1 --budget 8 --curve --replications 3 --hints --parts 80",
            ["capacity +hint", "cost +8", "of 3 replications", r"\n +2 .* 1, 1 +yes", "Proven"],
        ),
        ("buffers bounding-1 --throughput 3", ["is unreachable", "best reachable throughput"]),
        ("buffers bounding-1 --throughput 1.5 --scenarios 4 --chance 0.75", ["75% of 4", "of 10"]),
        ("buffers bounding-1 --budget 8 --method time-buffer --fresh 0", ["alpha", "not proven"]),
        ("bounds bounding-1 --throughput 1.7", ["M1 to M2 +1 +6", "upper bounds +1.78"]),
        ("bounds bounding-1 --throughput 3", ["is unreachable"]),
        ("pallets loop-1 --throughput 0.09 --curve --replications 2", ["pallets +4", "19 +0.03"]),
    ],
)
def test_the_tables(text, patterns):
    output = invoke(text)
    assert [pattern for pattern in patterns if not re.search(pattern, output)] == []


def test_a_loops_replications_are_counted_by_buffers_and_pallets():
    text = "buffers loop-1 --throughput 0.1 --pallet-cost 1 --min-capacity 5 --max-capacity 5"
    text += " --parts 60 --warmup 0 --replications 6 --fresh 0"
    counts = Counter(run["pallets"] for run in json.loads(invoke(f"{text} --json"))["replications"])
    rows = re.findall(r"^5, 5, 5, 5 +(\d+) +(\d+)", invoke(text), re.MULTILINE)
    assert len(counts) > 1 and {int(pallets): int(n) for pallets, n in rows} == counts


def test_bounds_refuse_a_loop():
    with pytest.raises(InputError, match="needs an open line"):
        bound_buffers("loop-1", throughput=0.1)


def test_fresh_replications_are_paths_that_no_optimisation_has_seen():
    line = exponential(1, 1, 1, parts=60, seed=5)
    result = optimise_buffers(line, throughput=0.65, scenarios=2, replications=3, fresh=4)
    for number, run in enumerate(result.replications):
        own = [throughput(line, run.buffers, 2 * number + s) for s in range(2)]
        assert run.scenario_throughputs == approx(own)
        unseen = simulate(run.line, replications=4, first_replication=6).interval()
        assert (run.fresh.low, run.fresh.high) == approx((unseen.low, unseen.high))
    assert sum(result.spread.values()) == 3 and result.buffers == result.replications[0].buffers
    assert set(result.spread) == {run.buffers for run in result.replications}


def test_an_answer_fitted_to_a_lucky_path_is_exposed():
    lines = (exponential(1, 1, 1, parts=100, seed=seed, buffers=[3, 3]) for seed in range(40))
    lucky = max(lines, key=lambda line: simulate(line).throughput)
    result = optimise_buffers(lucky, throughput=simulate(lucky).throughput)
    assert result.proven and "misses the target on fresh replications" in result.message


LINE, LOOP = exponential(1, 1, 1, parts=30), exponential(1, 1, buffers=[2, 2], parts=30)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"throughput": 1}, "either a throughput"),
        ({"budget": None, "throughput": 0}, "above 0"),
        ({"budget": float("nan")}, "finite"),
        ({"budget": 1}, "below 2"),
        ({"method": "exakt"}, "Did you mean 'exact'"),
        ({"costs": [1, 2, 3]}, "each of the 2"),
        ({"costs": 0}, "above 0"),
        ({"max_capacity": 0}, "1 or more"),
        ({"max_capacity": 2.5}, "whole number"),
        ({"min_capacity": [1, 5], "max_capacity": 4}, "buffer 2"),
        ({"weights": "linear"}, "weights needs the method"),
        ({"weights": "cubic", "method": "time-buffer"}, "no weights 'cubic'"),
        ({"narrow": True}, "narrow needs the method milp"),
        ({"chance": 0.9}, "set scenarios to 2 or more"),
        ({"chance": 90, "scenarios": 5}, "at most 1"),
        ({"chance": 0.9, "scenarios": 5, "method": "time-buffer"}, "exact or milp"),
        ({"scenarios": 10**7}, "in memory"),
        ({"hints": True, "scenarios": 2000}, "hints need that LP"),
        ({"replications": 0}, "1 or more"),
        ({"fresh": 1}, "2 or more"),
        ({"confidence": 95}, "between 0 and 1"),
        ({"time_limit": -1}, "time limit"),
        ({"line": LOOP}, "closed loop"),
        ({"line": exponential(1, parts=5)}, "one machine"),
        ({"line": Line(times=np.zeros((4, 2)))}, "all processing times are 0"),
    ],
)
def test_bad_buffer_problems_name_their_cause(options, message):
    with pytest.raises(InputError, match=message):
        optimise_buffers(**{"line": LINE, "budget": 6} | options)


@pytest.mark.parametrize(
    ("function", "options", "message"),
    [
        (optimise_pallets, {"line": LINE}, "the line is open"),
        (optimise_pallets, {"max_pallets": 0}, "1 or more"),
        (optimise_pallets, {"minimise": "b"}, "minimise needs the method"),
        (optimise_pallets, {"minimise": "x", "method": "time-buffer"}, "s and b"),
        (optimise_pallets, {"penalty": 0, "method": "time-buffer"}, "above 0"),
        (optimise_pallets, {"line": LOOP.replace(buffers=[2, 1]), "method": "time-buffer"}, "last"),
        (bound_buffers, {}, "closed loop"),
        (bound_buffers, {"line": LINE, "scale": -1}, "0 or more"),
    ],
)
def test_other_bad_problems_name_their_cause(function, options, message):
    with pytest.raises(InputError, match=message):
        function(**{"line": LOOP, "throughput": 0.5} | options)


def test_a_flag_changes_the_blocking_rule():
    result = json.loads(invoke("buffers bounding-1 --budget 4 --blocking after-service --json"))
    line = load_line("bounding-1").replace(blocking="after-service")
    assert result["throughput"] == approx(throughput(line, result["buffers"]))


@pytest.mark.parametrize(("time", "parts"), [(0.3, 5000), (0.1, 2_000_000)])
def test_rounding_does_not_keep_a_paced_line_from_its_own_rate(time, parts):
    machines = [{"distribution": "constant", "value": time}] * 2
    line = Line(machines=machines, parts=parts, warmup=500)
    result = optimise_buffers(line, throughput=1 / time, max_capacity=3, fresh=2)
    assert result.proven and result.buffers == (2,) and "target holds" in result.message
