import json
import tomllib
from pathlib import Path

import pytest
from scipy.optimize import linprog

import speedcs
from speedcs import InputError, RunError

COUPLINGS = Path(__file__).parents[3] / "couplings"
FILE = COUPLINGS / "product-mix" / "coupling.toml"
SHIPPED = tomllib.loads(FILE.read_text(encoding="utf-8"))["components"]
NOTHING = {f"Job{letter}": 0 for letter in "ABCDEFG"}


def run(params=None, seed=1, file=FILE):
    outputs = speedcs.run(file, seed=seed, params=params, in_process=True).outputs
    return {name: [event.value for event in events] for name, events in outputs.items()}


@pytest.mark.parametrize("seed", range(1, 5))
def test_the_first_plan_and_the_settled_one(seed):
    out = run(seed=seed)
    first, *_, last = out["plan"]
    assert first == NOTHING | {"JobA": 1000, "JobB": 343, "JobD": 20, "JobF": 20}
    assert last == NOTHING | {"JobC": pytest.approx(943, abs=6), "JobF": 20}
    assert all(type(amount) is int for plan in out["plan"] for amount in plan.values())
    [summary] = out["summary"]
    assert summary["settled"]
    assert summary["updates_to_settle"] == len(out["plan"]) == len(out["updates"]) >= 6
    assert summary.items() >= last.items()
    assert summary["simulated_profit"] == pytest.approx(1777.625, rel=0.01)


def test_with_no_variation_it_finds_the_optimum_of_the_true_times():
    lp, times = SHIPPED["lp"]["params"], SHIPPED["factory"]["params"]["times"]
    rows = [[t[m] for t in times.values()] + [-60 * (m == k) for k in range(3)] for m in range(3)]
    costs, bounds = [-p for p in lp["objective"].values()], [(0, u) for u in lp["ub"].values()]
    best = linprog(costs, A_eq=rows, b_eq=[0, 0, 0], bounds=bounds)
    out = run({"factory.deviation": 0})
    assert out["summary"][0]["planned_profit"] == pytest.approx(-best.fun)
    assert list(out["plan"][-1].values()) == pytest.approx(best.x[:7], abs=0.501)


def test_the_accounts_add_up_and_observations_become_estimates():
    out = run()
    for row in out["updates"]:
        income = 3 * sum(row[job] for job in NOTHING) - row["JobE"] - row["JobG"]
        cost = 4 * row["M1_hours"] + 4 * row["M2_hours"] + 3 * row["M3_hours"]
        assert row["simulated_profit"] == pytest.approx(income - cost, abs=0.07)
    times = out["times"]
    assert len(times) == 21 * len(out["plan"])
    for before, after in zip(times, times[21:], strict=False):
        made = out["plan"][before["update"] - 1][before["product"]]
        assert (before["observed"] is None) == (made == 0)
        assert after["estimated"] == (before["observed"] or before["estimated"])


def test_a_stream_for_each_product_congests_the_first_week():
    out = run({"factory.release": "per-product"})
    assert out["times"][0]["observed"] > 50
    assert out["plan"][-1] == NOTHING | {"JobC": pytest.approx(960, abs=10)}


@pytest.mark.parametrize(
    ("params", "status", "plans", "words"),
    [
        ({"monitor.max_updates": 5}, "unsettled", 5, "did not settle in 5 updates"),
        ({"lp.lb": {"A": 1000, "B": 1000}}, "infeasible", 0, "no plan at update 1"),
        ({"lp.lb": {"A": 1000}}, "infeasible", 1, "no plan at update 2"),
    ],
)
def test_a_loop_that_does_not_settle_says_so(params, status, plans, words):
    out = run(params)
    [summary], [verdict] = out["summary"], out["verdict"]
    assert (summary["status"], summary["settled"], len(out["plan"])) == (status, False, plans)
    assert summary["updates_to_settle"] is None
    assert words in verdict


def test_faulty_data_is_reported_before_the_run():
    params = {"factory.deviation": 10, "factory.times.JobA": [1, 2], "monitor.window": 1}
    with pytest.raises(InputError, match=r"(?s)times.JobA needs 3.*deviation.*window"):
        run(params)
    times = dict(SHIPPED["factory"]["params"]["times"])
    times["JobZ"] = times.pop("JobG")
    with pytest.raises(InputError, match=r"lp-to-simulation.xml, line 11.*JobG"):
        run({"factory.times": times})


def test_products_in_another_order_are_noticed():
    times = dict(reversed(SHIPPED["factory"]["params"]["times"].items()))
    with pytest.raises(RunError, match="in the same order"):
        run({"factory.times": times})


def test_machines_in_another_order_are_noticed():
    with pytest.raises(RunError, match="Machine2 is the factory's machine 1, but the LP's row 2"):
        run({"factory.machines": ["Machine2", "Machine1", "Machine3"]})


def test_a_plan_that_settles_on_nothing_says_so():
    assert "It makes nothing from the start" in run({"lp.ub": 0})["verdict"][0]
    assert "see the estimates" in run({"factory.interarrival": [1, 2]})["verdict"][0]


@pytest.mark.parametrize(("profit", "warns"), [(30, True), (0, False)])
def test_a_product_that_only_the_lp_has_brings_a_warning(profit, warns, caplog):
    lp = SHIPPED["lp"]["params"]
    params = {"lp.objective": lp["objective"] | {"H": profit}, "lp.ub": lp["ub"] | {"H": 10}}
    params |= {"lp.Aeq": {row: [*cells, 5] for row, cells in lp["Aeq"].items()}}
    run(params | {"lp.lb": {"H": 10}, "monitor.max_updates": 1})
    assert ("machine time for H, but the factory does not make it" in caplog.text) == warns


def test_a_comparison_with_a_loop_that_became_infeasible_is_refused_in_words():
    params = {"lp.lb": {"A": 1000}, "factory.scenarios": 1, "factory.trial": 5}
    with pytest.raises(RunError, match="the loop has no plan to compare: the LP is infeasible"):
        run(params, file=COUPLINGS / "product-mix-stochastic")


def test_the_trial_factory_checks_its_own_and_the_factorys_parameters_together():
    params = {"factory.deviation": 2, "factory.replications": 1, "factory.max_jobs": 900}
    with pytest.raises(InputError, match=r"(?s)deviation is.*replications is.*week has 980 jobs"):
        run(params, file=COUPLINGS / "product-mix-stochastic")


def test_the_20_per_cent_case_differs_in_deviation_alone():
    assert run(file=COUPLINGS / "product-mix-20") == run({"factory.deviation": 0.2}) != run()


def test_the_command_gives_the_same_in_separate_processes(cli):
    printed = json.loads(cli("run", FILE, "--json").stdout)["outputs"]
    assert {name: [e["value"] for e in events] for name, events in printed.items()} == run()
