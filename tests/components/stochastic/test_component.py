"""`TwoStageModel`, against the newsvendor's formulas and Birge and Louveaux's farmer."""

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest

import speedcs
from components.rig import sent
from speedcs import SpeedcsError
from speedcs_components.stochastic import TwoStageModel

DEMANDS = [{"demand": demand} for demand in (10, 20, 30, 40, 50)]


class Bakery(TwoStageModel):
    inputs, outputs = ("scenarios", "probabilities", "price"), ("bake",)
    first_stage = ("bake",)

    def __init__(self, **settings):
        vars(self).update(settings)

    def build(self):
        m = pyo.ConcreteModel()
        m.demand, m.unused = pyo.Param(mutable=True), pyo.Param(mutable=True, initialize=0)
        m.price = pyo.Param(mutable=True, initialize=4)
        m.bake, m.sell = pyo.Var(bounds=(0, 200)), pyo.Var(bounds=(0, m.demand))
        m.stock = pyo.Constraint(expr=m.sell <= m.bake)
        m.flour, m.left = pyo.Expression(expr=2 * m.bake), pyo.Expression(expr=m.bake - m.sell)
        m.profit = pyo.Objective(expr=m.price * m.sell - m.bake, sense=pyo.maximize)
        return m


class Farmer(TwoStageModel):
    outputs = ("acres", "objective", "outcomes", "vss", "evpi")
    first_stage = ("acres",)

    def build(self):
        m, crops = pyo.ConcreteModel(), ["wheat", "corn", "beets"]
        m.harvest = pyo.Param(crops, mutable=True, default=0)
        m.acres, m.buy = pyo.Var(crops, bounds=(0, None)), pyo.Var(crops[:2], bounds=(0, None))
        m.sell, m.dump = pyo.Var(crops, bounds=(0, None)), pyo.Var(bounds=(0, None))
        m.sell["beets"].setub(6000)
        m.rows = pyo.ConstraintList()
        m.rows.add(sum(m.acres.values()) <= 500)
        for crop, feed in (("wheat", 200), ("corn", 240)):
            m.rows.add(m.harvest[crop] * m.acres[crop] + m.buy[crop] - m.sell[crop] >= feed)
        m.rows.add(m.sell["beets"] + m.dump <= m.harvest["beets"] * m.acres["beets"])
        terms = zip(crops, (150, 230, 260), (170, 150, 36), strict=True)
        cost = sum(planting * m.acres[c] - price * m.sell[c] for c, planting, price in terms)
        m.cost = pyo.Objective(expr=cost + 238 * m.buy["wheat"] + 210 * m.buy["corn"] - 10 * m.dump)
        return m


def decided(model, scenarios=DEMANDS):
    return {
        port: events[0][1] for port, events in sent(model, [(0, "scenarios", scenarios)]).items()
    }


@pytest.mark.parametrize("method", ["none", "l-shaped"])
def test_the_farmer(method):
    farmer = Farmer()
    farmer.decomposition = method
    found = decided(farmer, [{"harvest": np.array([2.5, 3, 20]) * by} for by in (1.2, 1, 0.8)])
    assert found["acres"] == pytest.approx({"wheat": 170, "corn": 80, "beets": 250})
    assert found["objective"] == pytest.approx(-108_390)
    assert found["outcomes"] == pytest.approx([-167_000, -109_350, -48_820])
    assert (found["vss"], found["evpi"]) == pytest.approx((1150, 7015.556))


def test_a_rolling_horizon():
    events = [
        (0, "price", 4),
        (1, "scenarios", DEMANDS),
        (2, "probabilities", [0.8, 0.05, 0.05, 0.05, 0.05]),
        (3, "price", 8),
        (4, "scenarios", [{"demand": 5}, {"demand": 7}]),
        (5, "scenarios", [{"demand": 5, "probability": 0.9}, {"demand": 7, "probability": 0.1}]),
        (6, "scenarios", pd.DataFrame({"demand": [1, 2, 3]})),
        (6, "probabilities", np.array([0.5, 0.5, 0])),
    ]
    assert sent(Bakery(), events)["bake"] == [(1, 40), (2, 10), (3, 30), (4, 7), (5, 5), (6, 2)]


def test_a_scenario_keeps_nothing_from_another_or_from_an_earlier_list():
    events = [
        (0, "scenarios", [{"demand": 10, "price": 9}, {"demand": 10}]),
        (1, "scenarios", [{"demand": 10}]),
    ]
    assert sent(Bakery(outputs=("outcomes",)), events)["outcomes"] == [(0, [80, 30]), (1, [30])]


def test_ports_give_one_value_or_one_for_each_scenario():
    found = decided(Bakery(outputs=("flour", "sell", "left", "profit", "solution")))
    assert (found["flour"], found["profit"]) == pytest.approx((80, 72))
    assert (found["sell"], found["left"]) == ([10, 20, 30, 40, 40], [30, 20, 10, 0, 0])
    assert found["solution"]["variables"] == {"bake": 40}


@pytest.mark.parametrize("count", [1, 2])
def test_an_expression_uses_a_value_that_all_scenarios_share(count):
    class Stocked(Bakery):
        def build(self):
            m = super().build()
            m.worth = pyo.Expression(expr=m.price * m.bake)
            return m

    found = decided(Stocked(outputs=("bake", "worth")), [{"demand": 10, "price": 7}] * count)
    assert found == {"bake": 10, "worth": 7 * 10}


@pytest.mark.parametrize("method", ["none", "l-shaped"])
@pytest.mark.parametrize(("weight", "level"), [(0.3, 0.8), (0.5, 0.5), (1, 0.7), (1, 0)])
def test_cvar_against_enumeration(method, weight, level):
    def value(bake):
        tenths = np.sort(np.repeat([4 * min(bake, s["demand"]) - bake for s in DEMANDS], 2))
        worst = tenths[: round(10 * (1 - level))].mean()
        return (1 - weight) * tenths.mean() + weight * worst, tenths.mean(), worst

    settings = {"cvar_weight": weight, "cvar_level": level, "decomposition": method}
    found = decided(Bakery(outputs=("bake", "objective", "mean", "cvar"), **settings))
    assert found["objective"] == pytest.approx(max(value(bake)[0] for bake in range(60)))
    assert [found[key] for key in ("objective", "mean", "cvar")] == pytest.approx(
        value(found["bake"])
    )


def test_integers_in_both_stages():
    class Trays(Bakery):
        def build(self):
            m = super().build()
            m.bake.domain = m.sell.domain = pyo.Integers
            return m

    found = decided(Trays(outputs=("bake", "outcomes")), [{"demand": 1.5}, {"demand": 2.5}])
    assert found == {"bake": 2, "outcomes": [2, 6]}


def test_a_parameter_that_changes_nothing_is_named(caplog):
    decided(Bakery(), [{"demand": 1, "unused": 1}, {"demand": 2, "unused": 2}])
    assert "the scenarios differ in unused, but no constraint" in caplog.text


@pytest.mark.parametrize(
    ("settings", "scenarios", "message"),
    [
        ({"first_stage": ("bak",)}, DEMANDS, "no Var 'bak'.*bake"),
        ({"first_stage": ()}, DEMANDS, "first_stage lists"),
        ({"cvar_weight": 2}, DEMANDS, "cvar_weight lies from 0 to 1"),
        ({"decomposition": "benders"}, DEMANDS, "no decomposition 'benders'"),
        ({"solver": "glpk"}, DEMANDS, "solved with HiGHS"),
        ({}, [], "a list with a dict for each"),
        ({}, [1, 2], "scenario 1 must be a dict"),
        ({}, [{"demnd": 1}], "no mutable Param 'demnd'"),
        ({}, [{"demand": 1}, {"demand": float("nan")}], "scenario 2: demand needs a number"),
        ({}, [{"demand": 1}, {"price": 2}], "scenario 2 has no value for demand"),
        ({}, [{"demand": 1, "probability": 0.5}], "add up to 0.5"),
        ({}, [{"demand": 1, "probability": 1}, {"demand": 2}], "scenario 2 has no probability"),
        ({}, [{"demand": 1}, {"demand": -1}], "infeasible.*sell in scenario 2"),
    ],
)
def test_mistakes_are_named(settings, scenarios, message):
    with pytest.raises(SpeedcsError, match=message):
        decided(Bakery(**settings), scenarios)


def test_a_model_that_is_linear_only_in_its_first_scenario_is_refused():
    class Curved(Bakery):
        def build(self):
            m = super().build()
            m.oven = pyo.Constraint(expr=m.unused * m.bake**2 <= 9)
            return m

    with pytest.raises(SpeedcsError, match=r"linear.*oven"):
        decided(Curved(), [{"demand": 9, "unused": 0}, {"demand": 9, "unused": 1}])


@pytest.mark.slow
def test_the_product_mix_under_uncertainty():
    # With fixed times, the best plan fills machine 1 with 20 of F and 942.5 of C.
    params = {"factory.deviation": 0, "factory.scenarios": 2, "factory.replications": 2}
    outputs = speedcs.run("product-mix-stochastic", params=params).outputs
    stochastic, loop = (event.value for event in outputs["comparison"])
    assert (stochastic["JobC"], stochastic["JobF"]) == (pytest.approx(942.5, abs=0.5), 20)
    assert stochastic["profit"] == pytest.approx(1777.625, abs=3)
    assert outputs["advantage"][0].value["mean"] == pytest.approx(
        stochastic["profit"] - loop["profit"], abs=0.01
    )
