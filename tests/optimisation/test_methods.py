"""The methods, on functions with a known optimum and normal noise."""

from dataclasses import replace

import numpy as np
import pytest
from threadpoolctl import threadpool_limits

from speedcs import InputError
from speedcs.experiments.factors import Factor
from speedcs.optimisation.methods.solve import solve
from speedcs.optimisation.problem.goals import Problem, Requirement
from speedcs.optimisation.problem.space import Space

LINE = Space([Factor("x", ends=(0.0, 10.0))])
FEW = Space([Factor("x", (1, 2, 3, 4, 5))])


def optimise(problem, function, calls=None):
    """`function(z, own, *values)` gets a normal number that is common to a seed, and its own."""

    def evaluate(points, replications):
        if calls is not None:
            calls.append((list(points), replications))
        rows = []
        for point in points:
            values = problem.present if point is None else problem.space.values(point)
            rows.append([])
            for k in replications:
                z = np.random.default_rng([problem.seed, k]).normal(size=98)
                own = z[1 + sum(point or ()) % 97]
                rows[-1].append(np.atleast_1d(function(z[0], own, *values.values())))
        return rows

    return solve(problem, evaluate)


def bowl(z, own, x):
    return (x - 3) ** 2 + 5 * z + 0.1 * own


def test_common_seeds_find_an_optimum_that_is_far_smaller_than_the_noise():
    calls = []
    answer = optimise(Problem(LINE, "y", budget=200, present={"x": 5.0}), bowl, calls)
    assert answer.best["x"] == pytest.approx(3, abs=0.15)
    assert answer.runs == sum(len(points) * len(seeds) for points, seeds in calls) == 200
    *choosing, (_, fresh), (present, paired) = calls
    assert fresh.start >= max(seeds.stop for _, seeds in choosing)
    assert present == [None] and paired.start == fresh.start and len(fresh) == answer.estimate["n"]
    assert answer.present["difference"]["mean"] == pytest.approx(-4, abs=0.2)
    effect = {one["value"]: one["difference"] for one in answer.effects["x"]}
    assert effect[5.0] == pytest.approx(4, abs=0.5)


def test_mixed_choices_are_maximised_within_their_condition_at_any_thread_count():
    factors = [
        Factor("n", ends=(0, 30)),
        Factor("m", ends=(0, 30)),
        Factor("kind", ("a", "b", "c")),
    ]
    problem = Problem(Space(factors, ["n + m <= 20"]), "y", maximise=True, budget=250)

    def profit(z, own, n, m, kind):
        return 1e6 + 30 * (kind == "b") - (n - 15) ** 2 - (m - 11) ** 2 + 10 * z + 0.3 * own

    answer = optimise(problem, profit)
    assert answer.best == {"n": 12, "m": 8, "kind": "b"}
    assert all(one["difference"] < 0 for one in answer.runners_up)
    with threadpool_limits(2):
        assert optimise(problem, profit) == answer


def test_huge_penalties_and_failures_do_not_hide_the_optimum():
    def cliff(z, own, x):
        return np.nan if x < 2 else 1e9 if x > 7 else bowl(0, own, x)

    answer = optimise(Problem(LINE, "y", budget=250), cliff)
    assert answer.best["x"] == pytest.approx(3, abs=0.25)
    assert answer.failures and all(one["values"]["x"] < 2 for one in answer.failures)


def test_a_seed_that_fails_everywhere_is_left_out_with_a_warning():
    answer = optimise(
        Problem(LINE, "y", budget=250), lambda z, own, x: np.nan if z > 1.8 else bowl(z, own, x)
    )
    assert answer.best["x"] == pytest.approx(3, abs=0.3)
    assert answer.failures


@pytest.mark.parametrize("space", [LINE, FEW, Space([Factor("x", (3,))])])
def test_the_least_budget_and_a_constant_are_handled(space):
    answer = optimise(Problem(space, "y", budget=20, present={"x": 0}), lambda z, own, x: 7.0)
    assert answer.runs <= 20 and answer.estimate["low"] == answer.estimate["high"] == 7
    with pytest.raises(InputError, match="at least 20 runs"):
        optimise(Problem(space, "y", budget=19), bowl)


def limited(space, limit, at_least=False, **others):
    return Problem(space, "y", requirements=[Requirement("w", limit, at_least)], **others)


def test_a_requirement_is_met_with_a_small_margin_or_reported_as_out_of_reach():
    def trade(z, own, x):
        return x + z, x + 0.5 * own

    answer = optimise(limited(LINE, 6, at_least=True, budget=300), trade)
    assert 6 <= answer.best["x"] < 6.5 and answer.requirements[0]["bound"] >= 6
    answer = optimise(limited(LINE, 11, at_least=True, budget=100), trade)
    assert answer.best is answer.estimate is None and answer.closest["x"] > 9


def test_a_limit_that_no_run_can_beat_is_still_met():
    answer = optimise(limited(LINE, 0, budget=300), lambda z, own, x: (x + z, max(0, 4 - x)))
    assert 4 <= answer.best["x"] < 5


@pytest.mark.parametrize("tolerance", [None, 0.5])
def test_a_rare_event_is_not_taken_for_an_impossible_one(tolerance):
    """Twenty runs often show no event of probability 0.036."""
    for seed in range(4):
        problem = limited(FEW, 0.01, budget=400, seed=seed, tolerance=tolerance)
        assert optimise(problem, lambda z, own, x: (x, own > 1.8)).best is None


def test_selection_keeps_to_the_requirement_and_says_when_it_has_no_guarantee():
    def trade(z, own, x):
        return -x + z + 0.3 * own, x + 0.5 * own

    problem = limited(FEW, 3.5, tolerance=0.5, budget=3000)
    answer = optimise(problem, trade)
    assert answer.guaranteed and answer.best == {"x": 3} and answer.runs < 600
    assert [one["values"]["x"] for one in answer.runners_up] == [2, 1]
    answer = optimise(replace(problem, requirements=[Requirement("w", 4, False)]), trade)
    assert not answer.guaranteed and answer.best == {"x": 3} and "x=4" in answer.warnings[0]
    answer = optimise(Problem(FEW, "y", budget=300, tolerance=0.001), lambda z, own, x: own)
    assert not answer.guaranteed and answer.runs <= 300 and "ran out" in answer.warnings[0]
    with pytest.raises(InputError, match="x is a real range"):
        optimise(Problem(LINE, "y", tolerance=1), bowl)


@pytest.mark.slow
def test_intervals_and_requirements_hold_at_their_rate_when_all_points_are_alike():
    """Here the runs that made the choice would flatter it most."""
    covered = passed = 0
    for seed in range(200):
        found = optimise(Problem(FEW, "y", budget=50, seed=seed), lambda z, own, x: own).estimate
        covered += found["low"] <= 0 <= found["high"]
        problem = limited(FEW, -1e-9, budget=50, seed=seed)
        passed += optimise(problem, lambda z, own, x: (z, own)).best is not None
    assert 181 <= covered <= 198 and passed <= 19  # three standard errors


@pytest.mark.parametrize(
    ("x", "where", "better"),
    [(4.9, [], True), (6.0, [], False), (4.9, ["x <= 4.8"], False)],
    ids=["feasible", "infeasible", "not allowed"],
)
@pytest.mark.parametrize("sign", [1, -1])
def test_present_settings_that_beat_the_choice_are_recommended(x, where, better, sign):
    def shop(z, own, x):
        # The limit is noisy everywhere but at 4.9, so the search keeps well away from it.
        return [-sign * x, x + (0.01 if x == 4.9 else 2) * own]

    space = Space([Factor("x", ends=(0.0, 10.0))], where)
    limit = [Requirement("w", 5, at_least=False)]
    answer = optimise(Problem(space, "y", sign < 0, limit, 200, present={"x": x}), shop)
    assert answer.best["x"] < 4.8 and answer.present["better"] is better
    assert any("Keep them" in warning for warning in answer.warnings) is better
