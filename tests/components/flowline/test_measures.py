"""Measures and sensitivities against what the events themselves show."""

import tracemalloc

import numpy as np
import pytest
from hypothesis import given

from components.flowline.lines import exponential, loops, open_lines
from speedcs_components.flowline import (
    BatchTest,
    Distribution,
    SamplePath,
    list_events,
    load_line,
    simulate,
)

LAYOUTS = [
    {"buffers": [3, 2]},
    {"buffers": [1, 4], "blocking": "after-service"},
    {"buffers": [3, "inf"], "arrivals": Distribution("exponential", mean=1.4)},
    {"buffers": [3, 2, 3], "pallets": 4},
    {"buffers": [3, 2, 1], "pallets": 5},
    {"time_buffers": [[2, 0.5, 0], [1, 0.2]]},
    {"buffers": [3, 3, 3], "time_buffers": {"s": [9, 3, 1, 0]}},
    {"buffers": [3, 3, 3], "time_buffers": {"b": [0, 0, 1, 4]}},
]


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize(("parts", "warmup"), [(300, 0), (50_000, 23_000)])
def test_sensitivities_match_finite_differences(layout, parts, warmup):
    line = exponential(1, 1.3, 0.9, parts=parts, warmup=warmup, **layout)
    path, step, differences = line.sample(), 1e-6, []
    for machine in np.eye(3):
        faster, slower = (
            simulate(line.replace(machines=(), arrivals=None, times=times)).throughput
            for speed in (1 + step * machine, 1 - step * machine)
            for times in [SamplePath(path.times / speed, path.arrivals)]
        )
        differences.append((faster - slower) / (2 * step))
    assert simulate(line).sensitivity == pytest.approx(differences, abs=2e-4)


def test_the_critical_path_is_the_dual_solution_of_the_lp():
    import pyomo.core as pyo

    from speedcs_components.flowline.simulation.graph import event_graph
    from speedcs_components.flowline.simulation.methods.programme import (
        build_model,
        solve_model,
        span,
    )

    line = exponential(1, 1.3, 0.9, buffers=[2, 3], parts=80)
    path, load = line.sample(), np.zeros(3)
    model = build_model(event_graph(line), path)
    model.makespan = pyo.Objective(expr=span(model))
    rows = model.component_data_objects(pyo.Constraint)
    for row, dual in zip(rows, solve_model(model).duals, strict=True):
        i, j = row.index()[:2] if isinstance(row.index(), tuple) else (row.index(), 1)
        load[j - 1] += abs(dual) * path.times[i - 1, j - 1]
    result = simulate(line)
    assert result.sensitivity == pytest.approx(load * result.throughput / result.makespan)


@pytest.mark.parametrize("slowest", range(3))
def test_the_bottleneck_is_named(slowest):
    means = [1.5 if j == slowest else 1 for j in range(3)]
    result = simulate(exponential(*means, buffers=[4, 4], parts=5000))
    assert result.bottleneck == f"M{slowest + 1}"
    assert sum(result.sensitivity) == pytest.approx(result.throughput)


@pytest.mark.parametrize(
    "layout",
    [
        {"buffers": [1, 2], "transport": [10, 0]},
        {"buffers": [9, 9], "transport": [4, 4], "wip_limits": [{"cards": 3}]},
        {"buffers": [2, 2], "transport": [0, 6], "servers": {"M2": 2}},
        {"buffers": [3, 3, 3], "transport": [0, 0, 9], "pallets": 3},
        {"buffers": [3, 3, 3], "time_buffers": {"s": [9, 3, 1], "b": [300, 300, 300]}},
    ],
)
@pytest.mark.parametrize("gap", [0.5, 20])
def test_arrivals_are_the_bottleneck_only_if_faster_ones_gain_the_most(layout, gap):
    arrivals = Distribution("exponential", mean=gap)
    line = exponential(1, 1.6, 0.9, parts=20_000, warmup=700, arrivals=arrivals, **layout)
    faster = line.replace(arrivals=Distribution("exponential", mean=gap / 1.0001))
    result = simulate(line)
    gain = (simulate(faster).throughput - result.throughput) / 0.0001
    assert (result.bottleneck == "arrivals") == (gain > max(result.sensitivity)) == (gap == 20)
    assert simulate(line, replications=2).bottleneck == result.bottleneck


def test_a_blocking_rule_of_none_is_the_default():
    unset, default, other = (
        simulate(exponential(1, 1, buffers=[1], parts=100, **rule)).throughput
        for rule in ({"blocking": None}, {}, {"blocking": "after-service"})
    )
    assert unset == default < other


@given(open_lines() | loops())
def test_shares_and_occupancy_are_time_averages_of_the_events(line):
    result, events, d = simulate(line), list_events(line, "simpy"), line.warmup
    for j in range(line.stages):
        since = events.leave[d - 1, j] if d else 0.0
        if (span := events.leave[-1, j] - since) < 1e-3:
            continue
        assert result.busy[j] == pytest.approx(line.times.times[d:, j].sum() / span)
        assert result.starved[j] == pytest.approx((events.ready - events.free)[d:, j].sum() / span)
        assert result.busy[j] + result.blocked[j] + result.starved[j] == pytest.approx(1)
        if j:
            edges = np.unique(np.clip([since, *events.leave[:, j - 1 : j + 1].flat], since, None))
            held = (events.leave[:, j - 1, None] <= edges) & (edges < events.leave[:, j, None])
            assert held.sum(axis=0).max() <= line.buffers[j - 1]
            mean = held.sum(axis=0)[:-1] @ np.diff(edges) / span
            assert result.occupancy[j - 1] == pytest.approx(mean)
    if not d and result.makespan > 0:
        assert result.wip == pytest.approx(result.throughput * result.flow_time)


@pytest.mark.parametrize(
    ("method", "parts", "batch"), [("graph", 100_000, None), ("decomposed", 500, 100)]
)
def test_memory_does_not_grow_with_the_parts(method, parts, batch):
    def peak(count):
        line = load_line("matta-1").replace(parts=count, warmup=0)
        held = []

        def note(share):
            held.append(tracemalloc.get_traced_memory()[0])

        tracemalloc.start()
        try:
            simulate(line, method, batch=batch, progress=note)
        finally:
            tracemalloc.stop()
        return max(held)

    peak(10 * parts if method == "graph" else 100)  # loads the kernels
    assert peak(10 * parts) < 1.5 * peak(parts)


def test_the_batch_search_stops_one_step_before_the_times_bend():
    from speedcs_components.flowline.simulation.methods.decomposition import BatchSearch

    search, tried = BatchSearch(BatchTest(b0=50, delta=20, r=8, gamma=0.999), 10**6), []
    noise = np.random.default_rng(1)
    while not search.settled:
        tried.append(search.length)
        search.record(3 + search.length + max(0, search.length - 150) ** 2 + noise.normal())
    assert tried == [length for length in range(50, 171, 20) for _ in range(8)]
    assert search.length == 150


def test_the_lack_of_fit_test_errs_as_often_as_gamma_says():
    from speedcs_components.flowline.simulation.methods.decomposition import lacks_fit

    rng = np.random.default_rng(1)
    straight = [np.arange(4)[:, None] + rng.normal(size=(4, 3)) for _ in range(2000)]
    rejected = np.mean([lacks_fit(seconds, 0.9) for seconds in straight])
    assert rejected == pytest.approx(0.1, abs=0.02)


def test_the_batches_of_the_search_are_part_of_the_run():
    line = load_line("decomposition-gg1").replace(parts=2000)
    result = simulate(line, "decomposed", batch=BatchTest(b0=7, delta=10, r=3))
    assert result.batch % 10 == 7 and result.batch > 7
    assert result.flow_time == pytest.approx(simulate(line).flow_time, rel=1e-9)
