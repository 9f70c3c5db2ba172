"""Measures and summaries, against values worked by hand and against SciPy."""

import math
import shutil
import tracemalloc
from contextlib import closing

import numpy as np
import pytest
from scipy import stats

from speedcs import Event, InputError, Result, Table
from speedcs.cli.summaries import _print_measures
from speedcs.experiments.analysis.effects import main_effects
from speedcs.experiments.analysis.precision import read_target, shortfall
from speedcs.experiments.analysis.summary import Summary
from speedcs.experiments.job import Outcome, Task
from speedcs.experiments.measures import Measure, Measurement, read_measures
from speedcs.experiments.storage.store import ExperimentWriter, Store

QUEUE = [Event(0, {"n": 2}), Event(4, {"n": 6}), Event(5, {"n": 1})]


def measure_run(measures, result):
    measurement = Measurement(measures, list(result.outputs), {})
    for port, events in result.outputs.items():
        for event in events:
            measurement.add(port, *event)
    return measurement.finish(result)


@pytest.mark.parametrize(
    ("take", "after", "expected"),
    [
        *[("last", 0, 1), ("first", 0, 2), ("first", 1, 6), ("min", 0, 1), ("max", 5, 1)],
        *[("mean", 0, 3), ("sum", 1, 7), ("count", 4, 2), ("count", 6, 0), ("time", 0, 5)],
        *[("median", 0, 2), ("median", 1, 3.5)],
        ("time-mean", 0, (4 * 2 + 6 + 5 * 1) / 10),
        ("time-mean", 2, (2 * 2 + 6 + 5 * 1) / 8),
    ],
)
def test_ways_to_take_a_measure(take, after, expected):
    result = Result("finished", 10, 0, {"queue": QUEUE})
    assert measure_run([Measure("m", "queue.n", take, after)], result) == {"m": expected}


def test_a_value_with_parts_gives_a_column_for_each():
    value = {"a": np.array([1.5, 2.5]), "t": Table("t", [({"i": 1, "j": 2}, 7)])}
    result = Result("finished", 1, 0, {"out": [Event(0, value)], "words": [Event(0, "done")]})
    assert measure_run([Measure("m", "out")], result) == {"m.a.1": 1.5, "m.a.2": 2.5, "m.t.1.2": 7}
    assert measure_run([], result) == {
        **{"out.count": 1, "out.a.1": 1.5, "out.a.2": 2.5, "out.t.1.2": 7},
        "words.count": 1,
    }
    with pytest.raises(InputError, match="needs numbers"):
        measure_run([Measure("m", "words", "mean")], result)


def test_long_outputs_give_exact_measures_without_being_kept():
    values = (np.random.default_rng(3).normal(size=20_000) * np.logspace(-9, 12, 20_000)).tolist()
    table = {take: {"of": "x", "take": take} for take in ("mean", "min", "time-mean", "count")}
    measurement = Measurement(read_measures(table, ["x"], str), ["x"], {})
    tracemalloc.start()
    for time, value in enumerate(values):
        measurement.add("x", time, value)
    kept = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    mean = math.fsum(values) / len(values)
    row = measurement.finish(Result("finished", len(values), 0, {}))
    assert row == {"mean": mean, "min": min(values), "time-mean": mean, "count": len(values)}
    assert kept < 8 * len(values) / 2


def test_a_quantile_lies_between_the_nearest_values():
    events = [Event(time, value) for time, value in enumerate([99, 40, 10, 30, 20, 50])]
    measures = read_measures({"q": {"of": "x", "quantile": 0.9, "after": 1}}, ["x"], str)
    assert measure_run(measures, Result("finished", 9, 0, {"x": events})) == {"q": 46}
    for wrong in ({"quantile": 95}, {"take": "quantile"}, {"quantile": 0.5, "take": "max"}):
        with pytest.raises(InputError, match="quantile"):
            read_measures({"q": {"of": "x", **wrong}}, ["x"], str)


def stored(folder, values):
    """An experiment of two factors with two levels each. A row of `values` is a setting."""
    metadata = {"factors": ["a", "b"], "design": [[1, 1], [1, 2], [2, 1], [2, 2]], "measures": []}
    with closing(
        ExperimentWriter(folder, metadata | {"confidence": 0.9, "hypercube": False})
    ) as writer:
        for setting, row in enumerate(values.tolist()):
            for number, value in enumerate(row, 1):
                outcome = Outcome({"y": value}) if value == value else Outcome({}, "failed")
                writer.save([(Task(setting, number, number, {}), outcome)])
    return Store(folder)


def ends(estimate):
    return pytest.approx((estimate.low, estimate.high), rel=1e-9)


def student(sample):
    return tuple(stats.ttest_1samp(sample, 0, nan_policy="omit").confidence_interval(0.9))


def test_means_and_paired_differences_leave_out_failed_runs(tmp_path):
    values = np.random.default_rng(1).normal(1e6, 1, (4, 12))
    values[0, 3] = values[1, 5] = np.nan
    summary = Summary(stored(tmp_path, values))
    assert list(summary.pairs) == [(1, 0), (2, 0), (3, 0), (3, 1), (3, 2)]
    for setting, row in enumerate(values):
        assert ends(summary.mean(setting, "y")) == student(row)
        assert summary.mean(setting, "y").sd == pytest.approx(np.nanstd(row, ddof=1))
    for one, other in summary.pairs:
        paired = stats.ttest_rel(values[one], values[other], nan_policy="omit")
        assert ends(summary.difference(one, other, "y")) == tuple(paired.confidence_interval(0.9))
    assert summary.difference(1, 0, "y").n == 10


def test_the_half_width_that_is_printed_is_students(tmp_path, capsys):
    # The values 1 to 5 have the variance 2.5, and tables give t(4; 0.95) = 2.1318.
    summary = Summary(stored(tmp_path, np.outer([1, 2, 3, 4], [1, 2, 3, 4, 5])))
    half = 2.1318 * math.sqrt(2.5 / 5)
    assert summary.mean(0, "y").half_width == pytest.approx(half, rel=1e-4)
    assert summary.difference(3, 0, "y").half_width == pytest.approx(3 * half, rel=1e-4)
    assert shortfall({"y": read_target(half)}, summary)[0] == pytest.approx(4, rel=1e-4)
    _print_measures(summary)
    assert capsys.readouterr().out.split()[-4:] == ["12", "6.03", "9", "4.52"]


def test_the_half_width_of_a_share_reaches_its_farther_end(tmp_path):
    summary = Summary(stored(tmp_path, np.arange(10) < np.array([[0], [3], [7], [10]])))
    for setting, count in enumerate([0, 3, 7, 10]):
        low, high = stats.binomtest(count, 10).proportion_ci(0.9, "wilson")
        farther = high - count / 10 if count < 5 else count / 10 - low
        assert summary.mean(setting, "y").half_width == pytest.approx(farther)


@pytest.mark.parametrize(
    ("values", "expected"),
    [
        ([[1, 2], [3, 4], [5, 6], [7, 8]], []),
        ([[1, 1], [2, 2], [3, 3], [4, 4]], ["All replications"]),
        ([[1, 1], [2, 2], [3, 3], [4, 5]], []),  # a setting without randomness is no mistake
        ([[1], [2], [3], [4]], []),
        ([[1, 2], [1, 2], [3, 4], [3, 4]], ["The factor b"]),
        ([[1, 2], [1, 2], [3, 4], [3, 5]], []),  # it acts once, together with the other factor
        ([[1, 2], [1, 2], [3, 4], [3, np.nan]], []),  # it makes a run fail
        ([[1, 1]] * 4, ["All replications", "The factor a", "The factor b"]),
        ([[np.nan] * 2] * 4, []),
    ],
)
def test_results_that_mean_nothing_are_recognised(tmp_path, values, expected):
    warnings = Summary(stored(tmp_path, np.array(values, float))).warnings
    assert [text[: len(start)] for text, start in zip(warnings, expected, strict=True)] == expected


def test_a_share_has_wilsons_interval(tmp_path):
    values = np.arange(10) < np.array([[0], [3], [10], [10]])
    summary = Summary(store := stored(tmp_path, values))
    assert main_effects(store, summary, ["y"])["a", "2", "y"] == summary.mean(3, "y")
    for setting, row in enumerate(values):
        wilson = stats.binomtest(row.sum(), 10).proportion_ci(0.9, "wilson")
        assert ends(summary.mean(setting, "y")) == tuple(wilson)


def test_one_run_has_no_interval(tmp_path):
    summary = Summary(stored(tmp_path, np.array([[1.0], [2.0], [np.inf], [np.nan]])))
    assert summary.mean(1, "y") == (1, 2.0, None, None, None)
    assert summary.mean(2, "y") == summary.mean(3, "y") == (0, None, None, None, None)


def test_main_effects_allow_for_common_random_numbers(tmp_path):
    rng = np.random.default_rng(2)
    values = rng.normal(0, 1, (4, 9)) + rng.normal(0, 5, 9) + np.array([[0], [10], [20], [40]])
    store = stored(tmp_path / "whole", values)
    effects = main_effects(store, Summary(store), ["y"])
    assert ends(effects["a", "2", "y"]) == student(values[[2, 3]].mean(axis=0))
    assert ends(effects["b", "1", "y"]) == student(values[[0, 2]].mean(axis=0))

    values[3, :5] = np.nan  # the setting keeps its weight
    store = stored(tmp_path / "gaps", values)
    effect = main_effects(store, Summary(store), ["y"])["a", "2", "y"]
    assert effect.mean == pytest.approx(np.nanmean(values[[2, 3]], axis=1).mean())


def test_a_new_experiment_takes_nothing_from_a_deleted_one(tmp_path):
    metadata = {"seed": 1}
    with closing(ExperimentWriter(tmp_path / "killed", metadata)) as writer:
        writer.save([(Task(0, 1, 1, {}), Outcome({"y": 1}))])
        left = shutil.copytree(tmp_path / "killed", tmp_path / "left")  # as a kill leaves it
    (left / "experiment.sqlite").unlink()
    with closing(ExperimentWriter(left, metadata | {"seed": 2})) as writer:
        assert (writer.store.metadata["seed"], writer.store.count()) == (2, 0)


def test_a_precision_for_an_output_is_not_one_for_its_count(tmp_path):
    metadata = {
        "factors": [],
        "design": [[]],
        "measures": [],
        "confidence": 0.9,
        "hypercube": False,
    }
    with closing(ExperimentWriter(tmp_path, metadata)) as writer:
        for number in (1, 2, 3):
            result = Result("finished", 1, 0, {"wait": [Event(0, 5.0)] * number})
            writer.save([(Task(0, number, number, {}), Outcome(measure_run([], result)))])
    summary = Summary(Store(tmp_path))
    assert summary.mean(0, "wait.count")[:2] == (3, 2)
    assert shortfall({"wait": read_target("1%")}, summary) == (0, True)
    assert shortfall({"wait.count": read_target("1%")}, summary)[0] > 1
