import json
import math
from fractions import Fraction
from unittest import mock

import pandas as pd
import pytest

from components.rig import sent
from speedcs import InputError, RunError
from speedcs_components.basic import Clock, CsvSource, function_model


@pytest.mark.parametrize("period", ["1/10", "1/3", "7/1000", "123456789/1000000000"])
def test_a_clock_does_not_drift(period):
    step = Fraction(period)
    ticks = sent(Clock(float(step), first=0.7, count=3000))["tick"]
    assert ticks == [(float(Fraction(7, 10) + k * step), k) for k in range(3000)]


def test_a_clock_ticks_at_until():
    assert sent(Clock(0.1), until=0.3)["tick"] == [(0, 0), (0.1, 1), (0.2, 2), (0.3, 3)]


def test_a_clock_refuses_a_count_that_it_would_never_reach():
    with pytest.raises(InputError, match="count is a whole number"):
        Clock(count=2.5)


def test_a_clock_refuses_bad_parameters():
    with pytest.raises(InputError, match="3 errors"):
        Clock(0, math.nan, -1)


@function_model
def price(weight, distance, tolls=0, *, rate: float = 0.5):
    return rate * weight * distance + tolls


def test_a_function_waits_for_its_inputs_and_keeps_the_latest():
    events = [(1, "weight", 4), (2, "distance", 10), (3, "weight", 1, 2), (3, "tolls", 7)]
    assert sent(price(rate=2), events)["result"] == [(2, 80), (3, 27), (3, 47)]
    assert price.function(1, 4) == 2


def test_a_function_can_route_filter_and_delay():
    @function_model(outputs=("small", "large"), delay=1.5)
    def sort(size, *, now):
        return {"large" if size > 5 else "small": [size, now]} if size else None

    out = sent(sort(), [(0, "size", 9, 0, 1), (1, "size", 2)])
    assert out == {"small": [(1.5, [1, 0]), (2.5, [2, 1])], "large": [(1.5, [9, 0])]}


def test_a_function_gets_seeded_numbers_and_private_inputs():
    @function_model
    def noisy(tick, items, *, rng):
        items.append(rng.random())
        return items

    events = [(0, "items", []), (1, "tick", 0), (2, "tick", 1)]
    first, again, other = (sent(noisy(), events, seed=seed)["result"] for seed in (1, 1, 2))
    assert first == again != other
    assert [len(items) for _, items in first] == [1, 1]


def test_a_tuple_fills_the_outputs_in_order():
    split = function_model(outputs=("boxes", "loose"))(lambda n: (n // 6, n % 6 or None))
    assert sent(split(), [(0, "n", 14, 6)]) == {"boxes": [(0, 2), (0, 1)], "loose": [(0, 2)]}


def test_faulty_functions_are_explained():
    with pytest.raises(InputError, match="an argument for each input port"):
        function_model(lambda *values: 1)
    with pytest.raises(RunError, match="returns a dict of port to value"):
        sent(function_model(outputs=("a", "b"))(lambda x: x)(), [(0, "x", 1)])
    with pytest.raises(RunError, match="no output port 'c'"):
        sent(function_model(outputs=("a", "b"))(lambda x: {"c": x})(), [(0, "x", 1)])


@pytest.fixture
def source(tmp_path):
    def make(text, encoding="utf-8", /, **params):
        (file := tmp_path / "series.csv").write_bytes(text.encode(encoding))
        return CsvSource(file, **params)

    return make


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("time,flow,heat\n0,1.5,7\n2.5,3,8\n2.5,4,9\n", "utf-8"),
        ("Readings\r\n\r\nflow;Time;heat\r\n3;2,5;8\r\n4;2,5;9\r\n1,5;0;7\r\n;;\r\n", "utf-16"),
        (",hour,flow,heat\n0,0,1.5,7\n1,2.5,3,8\n2,2.5,4,9\n", "utf-8-sig"),
    ],
)
def test_a_series_however_it_was_saved(source, text, encoding):
    out = sent(source(text, encoding))
    assert out["flow"] == [(0, 1.5), (2.5, 3), (2.5, 4)]
    assert out["row"][2] == (2.5, {"flow": 4, "heat": 9})


def test_dates_text_and_chosen_columns(source):
    text = "day,part,note,count\n01/02/2031,007,late,5\n03/02/2031,Bolt,,6\n"
    options = {"columns": ["part", "count"], "text": ["part"], "time_unit": "days"}
    rows = sent(source(text, **options, date_format="%d/%m/%Y", origin="31/01/2031"))["row"]
    assert rows == [(1, {"part": "007", "count": 5}), (3, {"part": "Bolt", "count": 6})]
    text = "n,at,note\n1,2031-03-30T01:00+01:00,late\n2,2031-03-30T03:30+02:00,\n"
    assert sent(source(text, time_unit="hours"))["n"] == [(0, 1), (1.5, 2)]
    assert sent(source("t,n\n-0.1,1\n0.2,2\n", origin=-0.1))["n"] == [(0, 1), (0.3, 2)]


def test_plain_numbers_with_a_time_unit_are_explained(source):
    with pytest.raises(InputError, match=r"numbers with no unit.*Remove time_unit"):
        source("time,n\n0,1\n5,2\n", time_unit="hours")


def test_codes_with_digits_are_text(source):
    assert sent(source("time,part\n0,P1\n1,Bolt M8\n"))["part"] == [(0, "P1"), (1, "Bolt M8")]


@pytest.mark.parametrize(
    "date", ["2031/03/02 6:00", "02.03.2031 06:00", "2031-3-2 6:00:00", "2 Mar 2031 06:00"]
)
def test_dates_that_need_no_format(source, date):
    series = source(f"at,n\n{date},1\n", time_unit="hours", origin="2031-03-01")
    assert sent(series)["n"] == [(30, 1)]


@pytest.mark.parametrize(
    ("text", "params", "times", "last", "note"),
    [
        ("order,day,n\n7001,1,5\n7002,4,6\n", {}, [1, 4], {"order": 7002, "n": 6}, "took 'day'"),
        ("t,a\n0,00417\n1,90071992547409931\n", {}, [0, 1], {"a": "90071992547409931"}, "as text"),
        ("date,n\n47918.25,1\n47919,2\n", {"time_unit": "hours"}, [0, 18], {"n": 2}, "spreadsheet"),
        ("t,b\n0,00417\n", {"numbers": ["b"]}, [0], {"b": 417}, ""),
        ("month,n\n2031.10,5\n2032.01,7\n", {}, [0, 3], {"n": 7}, "as months"),
        ("month,n\n2031.10,5\n2031.12,7\n", {"time_unit": "days"}, [0, 61], {"n": 7}, ""),
        ("0,north,5\n1,south,8\n", {}, [0, 1], {"column2": "south", "column3": 8}, "no header"),
        ("t,due\n0,2031-04-02\n", {}, [0], {"due": "2031-04-02"}, ""),
        ("time,wait\n0:00:30,0:01:02\n", {"time_unit": "minutes"}, [0.5], {"wait": 62}, "seconds"),
        ("t,a,b\n0,1,2\n1,n/a,3\n", {"missing": "skip"}, [0, 1], {"a": None, "b": 3}, ""),
        ("t;a\n0;1,250\n", {"decimal": ",", "columns": {"flow": "a"}}, [0], {"flow": 1.25}, ""),
        (
            "Date,Time,n\n2031-03-24,22:00,5\n2031-03-25,1:00 AM,6\n",
            *({"time_unit": "hours"}, [0, 3], {"n": 6}, "joined 'Date' and 'Time'"),
        ),
    ],
)
def test_a_series_as_plants_export_it(source, text, params, times, last, note):
    with mock.patch("speedcs_components.basic.series.warn_once") as warn:
        rows = sent(source(text, **params))["row"]
    assert ([time for time, _ in rows], rows[-1][1]) == (times, last)
    assert note in warn.call_args[0][0] and bool(warn.call_args[0][0]) == bool(note)


def test_a_series_from_a_frame_continues_from_its_saved_state():
    frame = pd.DataFrame({"time": [0, 2, 5], "flow": [1.5, None, 3]})
    played, resumed = (CsvSource(frame, missing="skip") for _ in range(2))
    played.internal()
    resumed.load_state(played.save_state())
    assert sent(resumed)["flow"] == [(5, 3)]


@pytest.mark.parametrize(
    ("text", "params", "words"),
    [
        ("time,a\n0,1\n-1,2\n", {}, "row 3.*before the run starts"),
        ("time,a,b\n0,1,1\n1,,1\n", {}, "row 3.*missing"),
        ("time,a\n0,dry\n1,wet\n2,7\n", {}, "row 2.*parameter text"),
        ("time,a\n0,EUR 3\n1,$4\n", {}, "'EUR 3' is not a finite number"),
        ("day,a\n2031-01-01,n/a\n2031-01-02,1\n", {"time_unit": "days"}, "row 2.*'n/a'"),
        ("time,a,a\n0,1,2\n", {}, "a name of its own"),
        ("time,row\n0,1\n", {}, "rename the column"),
        ("time,flow\n0,1\n", {"columns": ["flw"]}, "Did you mean 'flow'"),
        ("time,a\n2031-01-01,1\n", {}, "Set time_unit"),
        ("time,a\n01/02/2031,1\n", {"time_unit": "days"}, "Set date_format"),
        ("t,a\n01/02/2031 6:00,1\n", {"time_unit": "days", "origin": "2031-01-01"}, "date_format"),
        ("time,a\n23:00,1\n01:00,2\n", {}, "pass midnight"),
        ("item,a\nbolt,1\n", {}, "Set time"),
    ],
)
def test_a_faulty_series_is_explained(source, text, params, words):
    with pytest.raises(InputError, match=words):
        source(text, **params)


def test_a_series_and_a_function_on_hosts_of_their_own(cli, tmp_path):
    (tmp_path / "series.csv").write_text("time,flow\n0,2\n5,3\n")
    (tmp_path / "rate.txt").write_text("10")
    (tmp_path / "billing.py").write_text(
        "from __future__ import annotations\nfrom pathlib import Path\n"
        "from speedcs_components.basic import function_model\n"
        "@function_model\ndef bill(flow, *, rate: Path, fee: float = 0):\n"
        "    return flow * float(rate.read_text()) + fee\n"
    )
    (tmp_path / "c.toml").write_text(
        """
        links = [{ from = "series.flow", to = "bill.flow" }]
        outputs = { bill = "bill.result" }
        [components]
        series = { model = "csv-source", host = "a", params = { file = "series.csv" } }
        bill = { model = "billing:bill", host = "b", params = { rate = "rate.txt", fee = 1 } }
        """
    )
    outputs = json.loads(cli("run", "c.toml", "--json").stdout)["outputs"]
    assert outputs["bill"] == [{"time": 0, "value": 21}, {"time": 5, "value": 31}]
    assert "Did you mean 'fee'" in cli("run", "c.toml", "--set", "bill.fe=2", status=2).stderr
