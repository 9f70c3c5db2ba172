"""Series, frames and keys that are not text reach a solver by their labels, never by position."""

import pandas as pd
import pyomo.environ as pyo
import pytest

import speedcs
from speedcs_components.lp import LinearProgram
from speedcs_components.pyomo import PyomoModel

MATRIX = {("b", 2): 4, ("b", 1): 3, ("a", 2): 2, ("a", 1): 1}
FORMS = [MATRIX, pd.Series(MATRIX), pd.DataFrame({2: {"b": 4, "a": 2}, 1: {"b": 3, "a": 1}})]


class Digits(PyomoModel):
    inputs, outputs, solve_at_start = ("c",), ("x",), False

    def build(self):
        m = pyo.ConcreteModel()
        m.c = pyo.Param(["a", "b"], [1, 2], initialize=0, mutable=True)
        m.x = pyo.Var()
        m.limit = pyo.Constraint(expr=m.x <= sum(10**k * c for k, c in enumerate(m.c.values())))
        m.most = pyo.Objective(expr=-m.x)
        return m


def answer(model, port, value, output):
    with speedcs.Simulation(model) as simulation:
        simulation.send(port, value)
        simulation.advance(1)
        return simulation.outputs[output][-1].value


@pytest.mark.parametrize("value", FORMS, ids=lambda value: type(value).__name__)
def test_a_pyomo_parameter_is_set_by_label(value):
    assert answer(Digits, "c", value, "x") == pytest.approx(4321)


@pytest.mark.parametrize("value", FORMS, ids=lambda value: type(value).__name__)
def test_an_lp_is_updated_by_label(value):
    sides = pd.Series({"b": 11, "a": 5})
    lp = LinearProgram(objective={"x": 1, "y": 1}, Aeq={"a": [1, 0], "b": [0, 1]}, beq=sides)
    solution = answer(lp, "update", {"Aeq": value}, "solution")
    assert solution["variables"] == pytest.approx({"x": 1, "y": 2})  # x + 2y = 5, 3x + 4y = 11


def test_a_pyomo_update_may_be_a_series_by_parameter():
    class Updated(Digits):
        inputs = ("update",)

    assert answer(Updated, "update", pd.Series({"c": 2}), "x") == pytest.approx(2222)


def test_a_label_that_is_there_twice_is_refused():
    with pytest.raises(speedcs.SpeedcsError, match="two entries have the label 'a'"):
        answer(Digits, "c", pd.Series([1, 2], ["a", "a"]), "x")
