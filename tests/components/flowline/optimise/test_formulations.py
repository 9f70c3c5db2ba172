"""The papers' Pyomo models against enumeration, and the cutting planes against them."""

import numpy as np
import pytest
from pytest import approx

from components.flowline.optimise.plain import (
    between,
    exponential,
    least_cost,
    most_throughput,
    problem_for,
    random_line,
    table,
)
from speedcs.errors import InputError, RunError
from speedcs_components.flowline import Line, SamplePath, simulate
from speedcs_components.flowline.optimise import optimise_buffers
from speedcs_components.flowline.optimise.cutting_planes.cuts import CuttingPlanes
from speedcs_components.flowline.optimise.cutting_planes.formulations import WholeLp
from speedcs_components.flowline.optimise.cutting_planes.lags import lags_for
from speedcs_components.flowline.optimise.cutting_planes.master import within_alpha
from speedcs_components.flowline.optimise.cutting_planes.stochastic import dual_path
from speedcs_components.flowline.optimise.scenarios import Scenarios
from speedcs_components.flowline.simulation.critical_path import critical_path

WEIGHTS = ["constant", "linear", "quadratic"]


def whole_lp(line, scenarios, weights, alpha, max_capacity):
    problem = problem_for(line, max_capacity, scenarios=scenarios, weights=weights)
    return WholeLp(problem).solve(within_alpha(alpha)).objective


@pytest.mark.parametrize("seed", range(10))
def test_the_milp_equals_enumeration_without_a_warm_up(seed):
    line = random_line(seed, stages=3, parts=20, warm=False)
    found, costs = table(line, [4, 5], [1, 2]), [1.5, 1]
    options = {"costs": costs, "min_capacity": [1, 2], "max_capacity": [4, 5], "fresh": 0}
    target = between(found, 0.6)
    result = optimise_buffers(line, throughput=target, method="milp", **options)
    assert result.proven and result.cost == approx(least_cost(found, target, costs))
    result = optimise_buffers(line, budget=6.5, method="milp", **options)
    assert result.proven and result.throughput == approx(most_throughput(found, 6.5, costs))


@pytest.mark.parametrize(("chance", "needed"), [(None, None), (0.6, 2)])
@pytest.mark.parametrize("seed", range(2))
def test_the_extensive_milp_equals_enumeration(seed, chance, needed):
    line = random_line(seed, stages=3, parts=12, warm=False)
    found = table(line, 3, scenarios=3, needed=needed)
    options = {"method": "milp", "max_capacity": 3, "scenarios": 3, "chance": chance, "fresh": 0}
    result = optimise_buffers(line, throughput=(target := between(found, 0.6)), **options)
    assert result.proven and result.cost == least_cost(found, target)
    result = optimise_buffers(line, budget=4, **options)
    assert result.proven and result.throughput == approx(most_throughput(found, 4))


def test_with_a_warm_up_the_milp_owns_up_to_too_little_buffer():
    statuses = set()
    for seed in range(12):
        line = random_line(seed, stages=3, parts=24, warm=True)
        target = between(found := table(line, 4), 0.7)
        result = optimise_buffers(line, throughput=target, method="milp", max_capacity=4, fresh=0)
        statuses.add(result.status)
        assert result.throughput == approx(found[result.buffers])
        if result.proven:
            assert result.throughput >= target and result.cost == least_cost(found, target)
        else:
            assert result.throughput < target and "misses the target" in result.message
    assert statuses == {"optimal", "missed"}


@pytest.mark.parametrize("method", ["milp", "time-buffer", "time-buffer-lp"])
@pytest.mark.parametrize("factor", [1.001, 5])
def test_every_method_knows_an_unreachable_target(method, factor):
    line = random_line(1, stages=3, parts=25)
    best = max(table(line, 2).values())
    result = optimise_buffers(line, throughput=best * factor, method=method, max_capacity=2)
    assert result.status == "unreachable" and result.throughput == approx(best)


def test_a_narrowed_milp_claims_no_proof():
    line = random_line(1, stages=3, parts=30)
    target = between(found := table(line, 6), 0.4)
    result = optimise_buffers(line, throughput=target, method="milp", narrow=True, max_capacity=6)
    assert (result.status, result.cost) == ("feasible", least_cost(found, target))


def test_the_hints_point_to_the_buffer_between_the_slow_machines():
    line = exponential(1, 1, 0.1, 0.1, parts=60)
    hints = optimise_buffers(line, throughput=0.75, hints=True, max_capacity=4).hints
    assert hints[0] > hints[1] >= hints[2] >= 0


def test_the_reference_models_refuse_what_they_cannot_do():
    with pytest.raises(InputError, match="method exact or time-buffer"):
        optimise_buffers(exponential(1, 1, 1, parts=50_000), budget=9, method="milp")
    with pytest.raises(RunError, match="time limit"):
        line = exponential(1, 1, 1, parts=400)
        optimise_buffers(line, throughput=0.8, method="time-buffer-lp", time_limit=1e-3)


@pytest.mark.parametrize("seed", range(24))
def test_cutting_planes_reach_the_whole_lps_optimum(seed):
    line, scenarios = random_line(seed), 1 + 2 * (seed % 5 == 1)
    options = {"weights": WEIGHTS[seed // 2 % 3], "scenarios": scenarios, "max_capacity": 5}
    options |= {"costs": np.linspace(1, 2, line.stages - 1), "min_capacity": 1 + seed // 20}
    options["throughput"] = between(table(line, 3, scenarios=scenarios), 0.9)
    cuts, whole = (
        optimise_buffers(line, method=method, fresh=0, **options)
        for method in ("time-buffer", "time-buffer-lp")
    )
    assert cuts.finished and not cuts.proven
    assert cuts.objective == approx(whole.objective, rel=1e-6, abs=1e-7)


@pytest.mark.parametrize("seed", range(8))
def test_cutting_planes_reach_the_optimum_for_each_alpha(seed):
    line, weights = random_line(seed), WEIGHTS[seed % 3]
    planes = CuttingPlanes(problem_for(line, 5, scenarios=2, weights=weights))
    for alpha in (6, 0.5, 1e4):
        expected = whole_lp(line, 2, weights, alpha, max_capacity=5)
        assert planes.solve(within_alpha(alpha)).objective == approx(expected, rel=1e-7)


@pytest.mark.parametrize("unit", [1e-7, 1, 1e8])
def test_time_buffers_give_the_target_and_round_by_the_papers_rule(unit):
    line = exponential(unit / 7, unit / 7, unit / 6, parts=1500, seed=3)
    result = optimise_buffers(line, throughput=5.3 / unit, method="time-buffer", fresh=0)
    timed = simulate(line.replace(time_buffers=result.time_buffers))
    assert timed.throughput == approx(5.3 / unit, rel=1e-8)
    assert result.objective == approx(np.sum(result.time_buffers))
    assert result.buffers == tuple(np.flatnonzero(s)[-1] + 1 for s in result.time_buffers)


def test_a_rounded_answer_that_misses_says_so():
    line = exponential(1, 1, parts=300)
    target = simulate(line.replace(buffers=[1])).throughput * 1.01
    result = optimise_buffers(line, throughput=target, method="time-buffer")
    assert (result.buffers, result.status, result.meets_target) == ((1,), "missed", False)
    assert "misses the target" in result.message


@pytest.mark.parametrize("budget", [2, 9, 14, 100])
def test_the_bisection_spends_the_budget(budget):
    line = exponential(1, 1, 1.1, parts=600)
    result = optimise_buffers(line, budget=budget, method="time-buffer", max_capacity=8, fresh=0)
    assert result.cost == min(budget, 16) and result.finished
    assert np.sum(result.time_buffers) == approx(result.alpha)
    best = optimise_buffers(line, budget=budget, max_capacity=8, fresh=0).throughput
    assert 0.98 * best < result.throughput <= best


@pytest.mark.parametrize("seed", range(4))
def test_stochastic_decomposition_reaches_the_extensive_form(seed):
    line, weights = random_line(seed, stages=3, parts=25), WEIGHTS[seed % 3]
    options = {"budget": 5, "max_capacity": 4, "scenarios": 6, "weights": weights}
    result = optimise_buffers(line, method="stochastic-decomposition", **options)
    expected = whole_lp(line, 6, weights, result.alpha, max_capacity=4)
    assert result.objective == approx(expected, rel=1e-7) and result.cost <= 5
    assert [step.scenarios for step in result.iterations] == [1, 2, 3, 4, 5, 6]


def test_stochastic_decomposition_samples_until_its_gap_is_within_the_tolerance():
    line, options = exponential(1, 1.2, 1, parts=30), {"budget": 5, "max_capacity": 4, "fresh": 0}
    options["method"] = "stochastic-decomposition"
    loose, tight = (optimise_buffers(line, relative_tolerance=t, **options) for t in (0.05, 0.002))
    assert len(loose.scenario_throughputs) == 20 < len(tight.scenario_throughputs)
    assert tight.sampling_gap <= 0.002 < loose.sampling_gap and "95% confidence" in tight.message
    # Many other scenarios stand in for all of them.
    planes = CuttingPlanes(problem_for(line, 4, scenarios=400, first=5000))
    for result in (loose, tight):
        best = planes.solve(within_alpha(result.alpha)).objective
        assert (
            1 - best / planes.spans_at(np.ravel(result.time_buffers)).mean() < result.sampling_gap
        )


@pytest.mark.parametrize("seed", range(8))
def test_a_path_of_one_scenario_is_a_valid_cut_in_another(seed):
    line, rng = random_line(seed), np.random.default_rng(seed)
    lags, (own, other) = lags_for(problem_for(line, 4)), Scenarios(line, 2).paths
    here, there = rng.uniform(0, 2, (2, len(lags.arcs)))
    route = dual_path(lags, here, own, line.warmup)

    def length(path, slacks):
        arcs = (arc._replace(slack=s) for arc, s in zip(lags.arcs, slacks, strict=True))
        return critical_path(lags.base.extended(arcs), path, line.warmup).length

    assert route.cut(0, own).work - route.uses @ here == approx(length(own, here))
    assert route.cut(1, other).work - route.uses @ there <= length(other, there) + 1e-9


def test_the_milp_refuses_arrivals_that_are_timestamps():
    line = Line(times=SamplePath([[1.1, 2.3], [3.2, 0.7]], [1.7e9, 1.7e9 + 2]))
    with pytest.raises(InputError, match="Count arrivals from the start"):
        optimise_buffers(line, budget=2, method="milp")
