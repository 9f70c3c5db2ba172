"""Branch and bound against plain enumeration."""

import numpy as np
import pytest
from pytest import approx

from components.flowline.optimise.plain import (
    between,
    cost,
    exponential,
    least_cost,
    most_throughput,
    problem_for,
    random_line,
    table,
    throughput,
)
from speedcs_components.flowline import Line, load_line, simulate
from speedcs_components.flowline.optimise import optimise_buffers
from speedcs_components.flowline.optimise.branch_bound import exact
from speedcs_components.flowline.optimise.branch_bound.spans import SpanEvaluator


@pytest.fixture(params=["climbing", "blind"])
def start(request, monkeypatch):
    """Local search solves most small lines, and would hide an error in the proof."""
    if request.param == "blind":
        monkeypatch.setattr(exact, "climb_to", lambda spans, max_span, start=None: None)
        monkeypatch.setattr(exact, "climb_within", lambda spans, budget: spans.box.low)


def check_both_problems(line, found, costs, **options):
    options |= {"costs": costs, "fresh": 0}
    for share in (0.2, 0.7, 1.0):
        target = between(found, share)
        result = optimise_buffers(line, throughput=target, **options)
        assert result.proven and result.gap == 0
        assert result.cost == approx(least_cost(found, target, costs))
        assert result.throughput == approx(found[result.buffers])
        assert result.throughput == approx(most_throughput(found, result.cost, costs))
        budget = float(np.quantile([cost(b, costs) for b in found], 0.8 * share))
        result = optimise_buffers(line, budget=budget, **options)
        assert result.proven and result.cost <= budget + 1e-9
        assert found[result.buffers] == approx(most_throughput(found, budget, costs))


@pytest.mark.parametrize("seed", range(40))
def test_equals_enumeration(seed, start):
    line, rng = random_line(seed), np.random.default_rng(seed)
    count = line.stages - 1
    costs = rng.uniform(0.3, 3, count).round(1).tolist() if seed % 7 < 4 else 1
    low, high = rng.integers(1, 3, count).tolist(), rng.integers(3, 7, count).tolist()
    check_both_problems(line, table(line, high, low), costs, min_capacity=low, max_capacity=high)


@pytest.mark.parametrize("seed", range(8))
def test_stretches_of_longer_lines_cut_off_no_optimum(seed, start):
    line = random_line(seed, stages=6, parts=40)
    check_both_problems(line, table(line, 3), [1, 2, 1, 1.5, 1], max_capacity=3)


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize(("chance", "needed"), [(None, None), (0.6, 3), (1.0, 4)])
def test_scenarios_equal_enumeration(seed, chance, needed):
    line = random_line(seed, stages=3, parts=25)
    found = table(line, 4, scenarios=4, needed=needed)
    check_both_problems(line, found, [1, 1.5], max_capacity=4, scenarios=4, chance=chance)


def test_a_warm_up_can_make_less_buffer_faster(start):
    surprises = 0
    for seed in range(60):
        line = random_line(seed, stages=3, parts=30, warm=True)
        found = table(line, 4)
        if (best := max(found.values())) > found[4, 4] * 1.001:
            surprises += 1
            result = optimise_buffers(line, throughput=best, max_capacity=4, fresh=0)
            assert result.proven and result.throughput == approx(best)
    assert surprises >= 3


@pytest.mark.parametrize("seed", range(12))
def test_an_unreachable_target_gives_the_best_reachable_throughput(seed):
    line = random_line(seed)
    best = max(table(line, 3).values())
    result = optimise_buffers(line, throughput=best * 1.001, max_capacity=3, fresh=0)
    assert (result.status, result.proven, result.meets_target) == ("unreachable", False, False)
    assert result.throughput == approx(best)
    assert f"best reachable throughput is {best:.6g}" in result.message


@pytest.mark.parametrize("seed", [1, 2, 4, 7])
@pytest.mark.parametrize("passes", [0, 20, 60, 200])
def test_a_search_that_is_cut_short_keeps_a_valid_bound(seed, passes):
    line = random_line(seed, stages=7, parts=150)
    problem = problem_for(line, 6)
    box, search_budget, events = problem.box, problem.search_budget, SpanEvaluator(problem).events
    optimum = optimise_buffers(line, budget=17, max_capacity=6, fresh=0)
    max_span = problem.scenario_set.span_for(optimum.throughput)
    with search_budget.limited(events=passes * events):
        fastest = exact.ExactSearch(problem).fastest(17)
    with search_budget.limited(events=passes * events):
        cheapest = exact.ExactSearch(problem).cheapest(max_span)
    assert box.cost(fastest.best) <= 17 and fastest.bound <= max_span * (1 + 1e-9)
    assert cheapest.bound <= optimum.cost
    assert not cheapest.finished or box.cost(cheapest.best) == optimum.cost


@pytest.mark.parametrize("seed", range(6))
def test_a_long_lines_bound_never_excludes_the_optimum(seed, monkeypatch):
    monkeypatch.setattr(exact, "_LONG_LINE", 4)
    line = random_line(seed, stages=6, parts=60)
    result = optimise_buffers(line, budget=9, max_capacity=3, fresh=0)
    assert result.proven and result.throughput == approx(most_throughput(table(line, 3), 9))


@pytest.mark.parametrize("aim", [{"throughput": 0.6}, {"budget": 90}])
def test_a_time_limit_gives_an_allocation_its_bound_and_no_proof(aim):
    line = exponential(*[1] * 20, parts=3000)
    result = optimise_buffers(line, **aim, time_limit=0.3, fresh=0)
    assert (result.status, result.finished, result.proven) == ("feasible", False, False)
    assert result.throughput == approx(throughput(line, result.buffers))
    if "budget" in aim:
        assert result.cost <= 90 and result.bound > result.throughput
    else:
        assert result.throughput >= 0.6 and 19 <= result.bound < result.cost
    assert 0 < result.gap < 1 and "time limit" in result.message


def test_threads_do_not_change_the_answer():
    line = load_line("matta-2")
    one, three = (optimise_buffers(line, budget=22, workers=n, fresh=2) for n in (1, 3))
    assert one.as_dict() == three.as_dict()


def test_a_long_run_finds_the_markov_chains_optimum():
    line = load_line("matta-1").replace(blocking="after-service", parts=300_000)
    result = optimise_buffers(line, budget=20, fresh=4)
    assert result.buffers == (8, 12)
    assert result.fresh.low < 5.77612 < result.fresh.high
    assert result.throughput == approx(simulate(result.line).throughput, rel=1e-12)


def test_a_budget_is_not_spent_on_places_that_gain_nothing():
    line = Line(machines=[{"distribution": "constant", "value": 1}] * 4, parts=50)
    assert optimise_buffers(line, budget=40, fresh=0).buffers == (2, 2, 2)


def test_capacities_beyond_the_run_change_nothing():
    line = random_line(1, stages=3, parts=12)
    assert 12 / SpanEvaluator(problem_for(line)).one(np.array([500, 2])) == approx(
        throughput(line, (12, 2))
    )


def test_the_curve_is_the_optimum_for_each_budget():
    line = random_line(8, stages=4)
    found = table(line, 4)
    curve = optimise_buffers(line, budget=7, max_capacity=4, curve=True, fresh=0).curve
    assert [point.budget for point in curve] == list(range(3, 13))
    for point in curve:
        assert point.proven and point.throughput == approx(found[point.buffers])
        assert point.throughput == approx(most_throughput(found, point.budget))
