"""Both methods, against a formulation of the tests' own in SciPy."""

from collections import Counter
from dataclasses import replace

import numpy as np
import pytest

from components.stochastic.problems import by_scenario_copies, random_problem
from speedcs import InputError
from speedcs_components.lp.solver import Entries, Options, SparseProblem
from speedcs_components.stochastic.problem import Entry, TwoStageProblem
from speedcs_components.stochastic.recourse.cluster import Cluster
from speedcs_components.stochastic.reformulation import Risk, standard_form, without_costs
from speedcs_components.stochastic.settings import Settings
from speedcs_components.stochastic.solving import solve

L_SHAPED = Settings("l-shaped")


def compare(problem, risk=None):
    status, optimum = by_scenario_copies(problem, risk=risk)
    for method in ("none", "l-shaped"):
        found = solve(standard_form(problem), Settings(method).auxiliary(), risk)
        assert found.status == status, method
        if status == "optimal":
            expected = pytest.approx(optimum, rel=1e-6, abs=1e-5)
            assert problem.core.sign * found.objective == expected, method
            assert problem.core.sign * found.bound == expected, method
            assert by_scenario_copies(problem, found.plan, risk)[1] == expected, method
    return status


@pytest.mark.parametrize("seeds", [range(30), pytest.param(range(30, 250), marks=pytest.mark.slow)])
@pytest.mark.parametrize("kind", ["continuous", "integers", "cvar"])
def test_the_methods_agree_with_scenario_copies(kind, seeds):
    statuses = Counter()
    for seed in seeds:
        risk = Risk((0.4, 1.0)[seed % 3 == 0], 0.7) if kind == "cvar" else None
        try:
            statuses[compare(random_problem(seed, kind == "integers"), risk)] += 1
        except AssertionError as error:
            raise AssertionError(f"seed {seed}") from error
    assert set(statuses) == {"optimal", "infeasible", "unbounded"}


@pytest.mark.parametrize("unit", [1e-7, 1e7])
@pytest.mark.parametrize("seed", [8, 9, 10, 13])
def test_the_unit_of_cost_does_not_matter(seed, unit):
    problem = standard_form(random_problem(seed))
    status, optimum = by_scenario_copies(problem)
    core = replace(problem.core, cost=problem.core.cost * unit, offset=problem.core.offset * unit)
    values = problem.values * [unit if entry.part == "cost" else 1 for entry in problem.entries]
    found = solve(replace(problem, core=core, values=values), L_SHAPED)
    assert found.status == status
    assert status != "optimal" or found.objective / unit == pytest.approx(optimum)


@pytest.mark.parametrize("method", ["none", "l-shaped"])
@pytest.mark.parametrize("big", [1e3, 1e9, 1e12])
def test_a_closed_depot_ships_nothing_however_big_the_m(method, big):
    # Open a depot for 200 and ship at 2, or buy outside at 7. The mean demand is 60.
    matrix = Entries(np.array([0, 0, 1, 1]), np.array([0, 1, 1, 2]), np.array([-big, 1, 1, 1]))
    columns = [200, 2, 7], [0, 0, 0], [1, np.inf, np.inf]
    rows = np.array([[-np.inf, 0], [0, np.inf]])
    core = SparseProblem(*np.array(columns, float), np.array([1, 0, 0]), *rows, matrix)
    demands = np.array([[20.0], [100.0]])
    problem = TwoStageProblem(core, np.arange(1), [Entry("row_lower", 1)], demands, np.full(2, 0.5))
    found = solve(problem, Settings(method))
    assert (found.plan.tolist(), found.objective) == ([1], pytest.approx(320))


@pytest.fixture(scope="module")
def large():
    """Enough scenarios for several blocks, aggregated cuts and a start from fewer scenarios."""
    for seed in range(100):
        problem = standard_form(random_problem(seed, scenarios=400))
        whole = solve(problem, Settings("none").auxiliary())
        if whole.status == "optimal" and (split := solve(problem, L_SHAPED)).iterations > 1:
            assert split.objective == pytest.approx(whole.objective, rel=1e-7)
            return problem, split


def same(one, other):
    return (one.objective, one.plan.tolist()) == (other.objective, other.plan.tolist())


def test_workers_change_no_digit(large):
    problem, alone = large
    assert same(solve(problem, replace(L_SHAPED, workers=3)), alone)


@pytest.mark.slow
def test_a_cluster_that_loses_a_worker_changes_no_digit(large, monkeypatch):
    from distributed import Client, LocalCluster

    problem, alone = large
    quiet = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    with LocalCluster(n_workers=2, **quiet) as cluster, Client(cluster) as client:
        call, lost = Cluster.call, []

        def call_and_lose(self, method, plan, left):
            if len(self._calls) == 1 and len(self._blocks) > 10 and not lost:
                lost.append(client.retire_workers([self._places[0]], close_workers=True))
            return call(self, method, plan, left)

        monkeypatch.setattr(Cluster, "call", call_and_lose)
        assert same(solve(problem, replace(L_SHAPED, scheduler=cluster.scheduler_address)), alone)
        assert lost[0]


def test_a_time_limit_gives_the_best_plan_and_a_bound(large, monkeypatch):
    problem, best = large
    steps = []
    monkeypatch.setattr(Settings, "seconds_left", lambda self: 9.0 if len(steps) < 2 else 0.0)
    settings = Settings("l-shaped", Options(time_limit=9), progress=steps.append)
    feasible = solve(without_costs(problem), Settings("none")).plan
    found = solve(problem, settings, start=(best.plan + feasible) / 2)
    assert found.status == "time_limit"
    assert found.bound <= best.objective <= found.objective < np.inf


def test_integers_in_the_second_stage_need_the_extensive_form():
    seed = next(s for s in range(50) if by_scenario_copies(random_problem(s))[0] == "optimal")
    problem = random_problem(seed)
    problem = replace(problem, core=replace(problem.core, types=np.ones_like(problem.core.types)))
    assert solve(standard_form(problem), Settings()).decomposition == "none"
    with pytest.raises(InputError, match=r"continuous second stage, but column \d is an integer"):
        solve(standard_form(problem), L_SHAPED)
