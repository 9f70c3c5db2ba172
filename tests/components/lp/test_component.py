import math

import numpy as np
import pytest

import speedcs
from speedcs import INFINITY, Atomic, Coupled, InputError, RunError, Table
from speedcs_components.lp import LinearProgram

FORM = {"sense": "max", "objective": {"x": 3, "y": 5}, "Ale": {"room": [1, 1]}, "ble": [4]}


class Script(Atomic):
    outputs = ("update", "problem")

    def __init__(self, events):
        self.events = list(events)

    def next_time(self):
        return self.events[0][0] if self.events else INFINITY

    def output(self):
        return {self.events[0][1]: list(self.events[0][2:])}

    def internal(self):
        del self.events[0]


def outputs(events=(), **params):
    top = Coupled(outputs=LinearProgram.outputs)
    top.add("script", Script(events))
    top.add("lp", LinearProgram(**params))
    for port in LinearProgram.inputs:
        top.link(f"script.{port}", f"lp.{port}")
    for port in LinearProgram.outputs:
        top.link(f"lp.{port}", port)
    return speedcs.run(top, seed=1).outputs


def objectives(events=(), **params):
    return [(e.time, e.value["objective"]) for e in outputs(events, **params)["solution"]]


def test_the_phases():
    solve = ["loading data", "optimizing", "done", "passive"]
    phases = outputs([(10, "update", {})], **FORM, solve_time=2)["phase"]
    assert [e.value for e in phases] == ["initializing", "waiting for data", *solve, *solve]
    assert [e.time for e in phases] == [0, 0, 0, 0, 2, 2, 10, 10, 12, 12]


def test_updates_add_up_and_a_bag_is_solved_once():
    events = [(1, "update", {"ble": [6]}, {"ub": {"y": 1}}), (2, "update", {"objective": {"x": 4}})]
    assert objectives(events, **FORM) == [(0, 20), (1, 20), (2, 25)]


def test_updates_during_a_solve_wait_for_the_next():
    events = [(1, "update", {"ble": [1]}), (2, "update", {"ble": [2]})]
    assert objectives(events, **FORM, solve_time=3) == [(3, 20), (6, 10)]


def test_it_can_wait_for_its_first_data():
    assert objectives([(5, "update", {"ble": 1})], **FORM, solve_at_start=False) == [(5, 5)]


def test_problems_can_arrive_as_messages():
    xml = """<LP><maxOrMin>min</maxOrMin><numberOfVars>1</numberOfVars>
      <Objective>2</Objective><LowerBounds>3</LowerBounds></LP>"""
    events = [(1, "problem", FORM), (2, "problem", xml), (3, "update", {"lb": 4})]
    assert objectives(events) == [(1, 20), (2, 6), (3, 8)]


def test_smoothing_blends_finite_numbers_only():
    events = [(1, "update", {"Ale": {"room": {"y": 5}}, "ub": {"x": 2}})]
    sent = outputs(events, **FORM, smoothing=0.75, send_coefficients=True)["coefficients"]
    assert [e.value["A"]["room"]["y"] for e in sent] == [1, 2]
    assert [e.value["ub"]["x"] for e in sent] == [math.inf, 2]


def test_parameters_and_updates_reach_into_a_file(tmp_path):
    (file := tmp_path / "p.lp").write_text("max\n x + y\nst\n low: x >= 1\n cap: x + y <= 4\nend")
    events = [(1, "update", {"b": {"cap": 6}}), (2, "update", {"bge": [5]})]
    assert objectives(events, file=file, objective={"y": 2}) == [(0, 7), (1, 11), (2, 7)]


def test_an_invalid_update_fails_the_run():
    with pytest.raises(RunError, match=r"(?s)lp.*ble\[room\]: is NaN"):
        outputs([(1, "update", {"ble": [math.nan]})], **FORM)


def test_an_infeasible_update_is_explained_with_its_time(caplog):
    events = [(time, "update", {"lb": {"x": 5}}) for time in (2.5, 3)]
    message = outputs(events, **FORM)["solution"][1].value["message"]
    assert message == (
        "At time 2.5, after the input update = {'lb': {'x': 5}}, the LP is infeasible. "
        "These conflict: the constraint room; the bounds x >= 5, y >= 0."
    )
    assert caplog.messages == [f"Warning: {message}"]


def test_all_invalid_parameters_are_reported_together():
    wrong = {"Aeq": [[1, math.nan]], "ub": {"z": 1}, "integer": [3], "smoothing": 1}
    with pytest.raises(InputError, match="6 errors") as caught:
        LinearProgram(**FORM, **wrong, method="barrier")
    for part in ("needs beq", "Aeq[eq1, y]: is NaN", "no column 'z'", "integer", "smoothing"):
        assert part in str(caught.value)


def test_a_files_warnings_are_given_once(tmp_path, caplog):
    (file := tmp_path / "slip.lp").write_text("Min\n x\nSubject To\n x >= 1\nGeneral\n xx\nEnd\n")
    assert objectives(file=file) == objectives(file=file) == [(0, 1)]
    assert caplog.text.count("no row or objective uses 'xx'") == 1


def test_arrays_can_be_given_as_params(tmp_path):
    (file := tmp_path / "lp.toml").write_text(
        '[components.lp]\nmodel = "lp"\n[outputs]\nsolution = "lp.solution"'
    )
    params = {"lp.objective": np.array([1, 2]), "lp.Age": np.eye(2), "lp.bge": np.full(2, 1.5)}
    assert speedcs.run(file, params=params).outputs["solution"][0].value["objective"] == 4.5


@pytest.mark.parametrize(
    "sides", [{"a": 3}, {"1": 3}, {"1": 3, "a": 3}, Table("ble", [({"rowIndex": "1"}, 3)])]
)
def test_a_row_with_no_right_hand_side_is_named(sides):
    with pytest.raises(InputError, match="ble lacks the right-hand side of row 'b'"):
        LinearProgram(objective=[1, 1], Ale={"a": [1, 0], "b": [0, 1]}, ble=sides)
