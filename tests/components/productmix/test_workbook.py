"""The product mix from a workbook."""

import random

import pandas as pd
import pytest
from scipy.optimize import linprog

import speedcs
from components.rig import sent
from data.tables.writers import write_ods, write_xlsx
from speedcs_components import _COUPLINGS
from speedcs_components.productmix import Plant

EXAMPLE = _COUPLINGS / "product-mix-workbook" / "joinery.xlsx"


@pytest.fixture
def sheets():
    frames = pd.read_excel(EXAMPLE, sheet_name=None, engine="openpyxl", keep_default_na=False)
    return {name: [list(frame), *frame.to_numpy().tolist()] for name, frame in frames.items()}


def outputs(file=EXAMPLE, **params):
    params = {f"factory.{key}": value for key, value in {"file": str(file), **params}.items()}
    return speedcs.run("product-mix-workbook", params=params, in_process=True).outputs


def test_the_first_plan_is_the_optimum_of_the_workbooks_numbers_and_the_loop_settles():
    # Chairs, tables, shelves and stools, with the estimated minutes and the machines' costs.
    saw, lathe, sander = [6, 12, 5, 3], [4, 0, 0, 6], [8, 15, 0, 4]
    rows = zip([16, 34, 7, 9], saw, lathe, sander, strict=True)
    losses = [(30 * a + 24 * b + 18 * c) / 60 - profit for profit, a, b, c in rows]
    limits = [saw, lathe, sander, [6, 22, 5, 3], [-1, 2, 0, -1]]
    bounds = [(0, 120), (10, 60), (0, 200), (0, 80)]
    best = linprog(losses, limits, [2400, 960, 2100, 2600, 0], bounds=bounds)
    found = outputs()
    assert found["updates"][0].value["planned_profit"] == pytest.approx(-best.fun, abs=0.01)
    assert found["summary"][0].value["settled"]


def test_the_order_of_sheets_rows_and_columns_changes_nothing(sheets, tmp_path):
    rng, mixed = random.Random(1), {}
    for name, (header, *rows) in reversed(sheets.items()):
        rng.shuffle(rows)
        order = rng.sample(range(len(header)), len(header))
        mixed[name.upper()] = [
            ["Week 12"],
            [],
            *([row[c] for c in order] for row in [header, *rows]),
        ]
    mixed["ROUTINGS"] = [[c.lower() if c == "Saw" else c for c in row] for row in mixed["ROUTINGS"]]
    assert outputs(write_ods(tmp_path / "mixed.ods", **mixed)) == outputs()


def test_other_names_and_units_are_overridden_or_converted(sheets, tmp_path):
    sheets["Artikel"] = [["Product", "DB", "Min", "Max"], *sheets.pop("Products")[1:]]
    sheets["Resources"] = [
        ["Machine", "Capacity (min)", "Cost (EUR/h)"],
        *([name, 60 * hours, cost] for name, hours, cost in sheets["Resources"][1:]),
    ]
    file = write_xlsx(tmp_path / "t.xlsx", **sheets)
    with pytest.raises(speedcs.InputError, match="needs one sheet called Products"):
        outputs(file)
    overrides = {"sheet.products": "Artikel", "columns.products.profit": "DB"}
    assert outputs(file, **overrides) == outputs()


@pytest.mark.parametrize(
    "routings",
    [
        {
            "Product": ["A", "A"],
            "Step": [2, 1],
            "Resource": ["Drill", "Saw"],
            "Time (s)": [420, 240],
        },
        {"Product": ["A"], "Saw": [4], "Drill": [7]},
    ],
)
def test_a_product_follows_its_own_routing(routings):
    tables = {"Products": {"Product": ["A"], "Profit": [1]}, "Routings": routings}
    tables["Resources"] = {"Resource": ["Drill", "Saw"], "Hours": [8, 8]}
    frames = {name: pd.DataFrame(table) for name, table in tables.items()}
    plant = Plant(frames, deviation=0, interarrival=[0, 0])
    [(_, report)] = sent(plant, [(0, "plan", {"A": 2})])["report"]
    # The second job waits 4 minutes for the saw, and then 3 for the drill.
    assert report["observed"] == {"A": {"Saw": 4 + 2, "Drill": 7 + 1.5}}


@pytest.mark.parametrize(
    ("sheet", "row", "column", "value", "words"),
    [
        (
            "Routings",
            1,
            0,
            "Chair",
            r"'Routings', row 2: there is no product 'Chair'. Did you mean",
        ),
        ("Routings", 2, 2, "Lathes", "row 3: there is no resource 'Lathes'"),
        ("Routings", 2, 2, "Saw", "visits 'Saw' twice"),
        ("Routings", 6, 3, 0, "'Shelves' has no routing"),
        ("Routings", 6, 3, "", r"row 7, column 4 \(Minutes\): needs a number"),
        ("Limits", 0, 3, "Chiars", "there is no product 'Chiars'"),
        ("Limits", 1, 2, "", "'Timber' needs a min or a max"),
        ("Products", 2, 0, "chairs", "'chairs' is there twice"),
        ("Products", 1, 3, "#REF!", "needs a number, 0 or more, not '#REF!'"),
        ("Products", 2, 2, 70, "min of 'Tables' is above its max"),
        ("Resources", 0, 1, "Std", "needs a column 'hours'"),
    ],
)
def test_a_mismatch_is_named_before_time_zero(sheets, tmp_path, sheet, row, column, value, words):
    sheets[sheet][row][column] = value
    with pytest.raises(speedcs.InputError, match=words):
        Plant(write_xlsx(tmp_path / "t.xlsx", **sheets))


def test_limits_that_cannot_be_met_end_the_loop_with_no_plan(sheets, tmp_path):
    sheets["Limits"][1][2] = 100
    summary = outputs(write_xlsx(tmp_path / "t.xlsx", **sheets))["summary"][0].value
    assert summary["status"] == "infeasible"


def test_estimates_with_no_unit_have_that_of_the_times(sheets, tmp_path, caplog):
    expected = outputs()
    assert "unit" not in caplog.text
    header, *rows = sheets["Routings"]
    sheets["Routings"] = [
        [*header[:3], "Time (s)", "Estimate"],
        *([*row[:3], 60 * row[3], row[4] and 60 * row[4]] for row in rows),
    ]
    assert outputs(write_xlsx(tmp_path / "t.xlsx", **sheets)) == expected
    assert "Estimate' in the unit of" in caplog.text


def test_a_text_file_is_no_workbook(tmp_path):
    (tmp_path / "plant.csv").write_text("Product,Profit\nChairs,3\n")
    with pytest.raises(speedcs.InputError, match=r"plant\.csv is not a workbook"):
        Plant(tmp_path / "plant.csv")


@pytest.mark.parametrize(
    ("sheet", "column", "name", "words"),
    [
        ("Products", 1, "Margin (%)", "the profit of one unit, which is not in %"),
        ("Resources", 1, "Capacity (units)", "a time, which is not in units"),
        ("Resources", 2, "Rate (units/h)", "the cost of an hour, which is not in units/h"),
    ],
)
def test_a_unit_that_does_not_fit_its_column_is_refused(
    sheets, tmp_path, sheet, column, name, words
):
    sheets[sheet][0][column] = name
    with pytest.raises(speedcs.InputError, match=words):
        Plant(write_xlsx(tmp_path / "t.xlsx", **sheets))


def test_the_length_of_a_day_is_stated(sheets, tmp_path, caplog):
    sheets["Resources"][0][1] = "Capacity (days)"
    [(_, problem)] = sent(Plant(write_xlsx(tmp_path / "t.xlsx", **sheets)))["problem"]
    assert problem["ub"]["Saw (hours)"] == 40 * 24
    assert "counted 24 hours to a day in 'Capacity (days)'" in caplog.text
