"""Reports of runs, as a browser shows them."""

import json
import shutil
import sqlite3
import subprocess
import sys
from contextlib import closing
from itertools import combinations, pairwise
from pathlib import Path
from random import Random

import numpy as np
import pytest

import speedcs
from speedcs import INFINITY, Atomic, Coupled, InputError, RunError, Table
from speedcs.report import Page, write_report
from speedcs.report.run.outputs import Series


def overlap(a, b):
    across = min(a["right"], b["right"]) > max(a["left"], b["left"])
    return across and min(a["bottom"], b["bottom"]) > max(a["top"], b["top"])


def inside(a, b, slack=0):
    before = all(a[side] >= b[side] - slack for side in ("left", "top"))
    return before and all(a[side] <= b[side] + slack for side in ("right", "bottom"))


def check_diagram(page):
    boxes = [component["box"] for component in page.components]
    assert not any(overlap(a, b) for a, b in combinations(boxes, 2))
    assert all(inside(one["whole"], one["box"], 5) for one in page.components)
    for link in page.links:
        for (x1, y1), (x2, y2) in pairwise(link["points"]):
            x, y = sorted((x1, x2)), sorted((y1, y2))
            wire = {"left": x[0] + 2, "right": x[1] - 2, "top": y[0] - 1, "bottom": y[1] + 1}
            if x1 == x2:
                wire |= {"left": x1 - 1, "right": x1 + 1}
            assert not any(overlap(wire, box) for box in boxes), link["about"]


def test_the_product_mix(cli, look, tmp_path):
    outputs = json.loads(cli("run", "product-mix", "--out", "run", "--json").stdout)["outputs"]
    assert json.loads(cli("report", "run", "--json").stdout) == {"report": "run/report.html"}
    page = look(shutil.move(tmp_path / "run/report.html", tmp_path / "alone.html"))
    assert page.headings == ["Coupling", "The product mix", "Messages", "Outputs", "Origin"]
    assert not page.warnings and outputs["verdict"][0]["value"] in page.text
    hosts = {
        component["texts"][0]: host["texts"][1]
        for component in page.components
        for host in page.hosts
        if inside(component["box"], host["box"])
    }
    assert hosts == {"lp": "lp", "factory": "factory", "monitor": "coordinator"}
    assert "factory.avgTime → lp.update" in [link["about"] for link in page.links]
    check_diagram(page)
    plan = page.figure["Plan and profit at each update"]["texts"]
    assert {"JobA", "JobC", "planned", "simulated"} <= set(plan) and "JobG" not in plan
    assert {"M1", "M2", "M3"} <= set(page.figure["Estimated against observed times"]["texts"])
    assert {"lp.solution", str(len(outputs["times"]))} <= set(page.figure["Timeline"]["texts"])
    assert any("2754.9" in row for row in page.rows)


def test_users_text_stays_text_in_a_failed_run(coupling, look, hostile, tmp_path):
    text, key = json.dumps(hostile), json.dumps("<b>$\\a$機")
    file = coupling(
        f"description = {text}\n[components.s]\nmodel = 'drawn:Source'\n"
        f"params = {{ fault = {text}, values = [{{ {key} = 1, t = {text} }}, "
        f'{{ {key} = 2, t = "\\u0000" }}, 3] }}\n[outputs]\nout = "s.out"\n'
    )
    with pytest.raises(RunError):
        speedcs.run(file, out=tmp_path / "run")
    page = look(write_report(tmp_path / "run"))
    assert page.facts["status"] == "failed" and hostile in page.warnings[0]
    assert page.text.count(hostile) >= 3
    assert any("<b>$\\a$機" in figure["texts"] for figure in page.figures)


def test_models_bring_their_own_plots(coupling, look, tmp_path, caplog):
    file = coupling(
        "[components.bad]\nmodel = 'drawn:Faulty'\nparams.values = [1]\n"
        "[components.good]\nmodel = 'drawn:Plotted'\nparams.values = [1, 10, 100]\n"
        "[[links]]\nfrom = 'good.out'\nto = 'bad.in'\n"
    )
    speedcs.run(file, out=tmp_path / "run")
    page = look(write_report(tmp_path / "run"))
    assert "good" in page.headings and ["[1, 10, 100]"] in page.rows
    assert {"1", "10000"} <= set(page.figure["Squares of good"]["texts"])
    assert "Half done" not in page.figure
    assert "no scale" in page.warnings[0] and "no scale" in caplog.text

    assert "Squares" not in write_report(tmp_path / "run", model_plots=False).read_text()
    (tmp_path / "drawn.py").unlink()  # the record's own copy is never run
    html = write_report(tmp_path / "run").read_text()
    assert "Squares" not in html and "could not be imported" in html


def test_a_model_that_no_longer_imports_brings_a_warning(cli, coupling, tmp_path):
    cli(
        "run", coupling("[components.p]\nmodel = 'drawn:Plotted'\nparams.values = [1]"), "--out=run"
    )
    (tmp_path / "drawn.py").write_text("def (")
    errors = cli("report", "run").stderr
    assert "drawn:Plotted" in errors and "SyntaxError" in errors


def test_plots_of_a_port_without_a_link_bring_a_warning(coupling, look, tmp_path, caplog):
    file = coupling("[components.p]\nmodel = 'drawn:Plotted'\nparams.values = [1, 2]")
    speedcs.run(file, out=tmp_path / "run")
    (warning,) = look(write_report(tmp_path / "run")).warnings
    assert "'p' got no values for 'out'" in warning and warning in caplog.text


SCRIPT = """
import drawn, speedcs

class Mine(drawn.Plotted):
    pass

top = speedcs.Coupled(outputs=("out",))
for name, model in [("mine", Mine), ("beside", drawn.Plotted)]:
    top.add(name, model, params={"values": [1, 2]})
    top.link(f"{name}.out", "out")
speedcs.run(top, out="run")
"""


def test_the_models_of_a_script_in_another_folder(cli, tmp_path):
    (folder := tmp_path / "project").mkdir()
    shutil.copy(Path(__file__).with_name("drawn.py"), folder)
    (folder / "script.py").write_text(SCRIPT)
    subprocess.run([sys.executable, "project/script.py"], cwd=tmp_path, check=True)
    assert not cli("report", "run").stderr
    html = (tmp_path / "run/report.html").read_text()
    assert "Squares of beside" in html and "Squares of mine" not in html
    assert "__main__:Mine: it is defined in a script" in html


class Once(Atomic):
    inputs, outputs = ("a", "b"), ("x", "y")

    def __init__(self, *values):
        self.values = list(values)

    def time_advance(self):
        return 0.0 if self.values else INFINITY

    def output(self):
        return {"x": self.values[:1]}

    def internal(self):
        del self.values[0]

    def external(self, elapsed, inputs):
        pass


@pytest.mark.parametrize("count", [1, 12, 500])
def test_any_network_has_a_readable_diagram(look, tmp_path, count):
    top, random = Coupled(), Random(count)
    for number in range(count):
        top.add(f"machine{number}", Once(1))
    for source in range(count):
        for out, into in ("xa", "yb"):
            top.link(f"machine{source}.{out}", f"machine{random.randrange(count)}.{into}", delay=1)
    speedcs.run(top, out=tmp_path)
    page = look(write_report(tmp_path))
    check_diagram(page)
    if count < 500:
        assert (len(page.components), len(page.links)) == (count, 2 * count)
    else:
        assert [one["texts"][0] for one in page.components] == ["machine0 and 499 more"]
    assert page.facts["messages"] == str(count)


def test_every_kind_of_value(look, tmp_path):
    kinds = {
        "nothing": [],
        "odd": [float("nan"), float("inf"), None, 10**400, -1.7e308, 1.7e308, True, "text", 2],
        "array": [np.arange(100_000.0)],
        "tables": [Table("t", [({"i": 1}, value)]) for value in (1.5, 2.5)],
        "words": ["one", "two"],
        "mixed": [{"grid": np.eye(30), "z": np.array([1j]), "": [[], {}]}],
    }
    top = Coupled(outputs=tuple(kinds))
    for name, values in kinds.items():
        top.add(name, Once(*values))
        top.link(f"{name}.x", name)
    speedcs.run(top, out=tmp_path)
    file = write_report(tmp_path)
    page = look(file)
    assert "nothing gave no values" in page.text and ["0", "two"] in page.rows
    assert {"odd: 9 values", "tables: 2 values"} <= set(page.figure)
    assert any("100000" in figure["texts"] for figure in page.figures)
    assert any(text.startswith("round") for text in page.figure["Timeline"]["texts"])
    assert file.stat().st_size < 300_000


def test_numbers_that_are_not_drawn_are_counted(look, tmp_path):
    ratios = [1.0, INFINITY, None]
    values = [{"ratio": x, "never": INFINITY, "same": 7, "curve": np.arange(30)} for x in ratios]
    top = Coupled(outputs=("out",))
    top.add("source", Once(*values))
    top.link("source.x", "out")
    speedcs.run(top, out=tmp_path)
    page = look(write_report(tmp_path))
    assert "same is always 7." in page.text and "ratio is always" not in page.text
    assert "ratio is missing or not finite in 2 of" in page.text
    assert "never is missing or not finite in 3 of" in page.text
    assert "curve" in page.figures[-1]["texts"]


def test_a_record_with_columns_of_a_later_release(tmp_path):
    top = Coupled(outputs=("out",))
    top.add("source", Once, params={})
    top.link("source.x", "out")
    speedcs.run(top, out=tmp_path)
    before = write_report(tmp_path).read_text()
    with closing(sqlite3.connect(tmp_path / "run.sqlite")) as database:
        for table in ("components", "links"):
            database.execute(f"ALTER TABLE {table} ADD COLUMN later DEFAULT 'new'")
    assert write_report(tmp_path).read_text() == before


def test_a_long_series_keeps_its_peaks():
    ys = np.random.default_rng(0).normal(size=50_000).tolist()
    series = Series(len(ys))
    for number, y in enumerate(ys):
        series.add(number, number, y)
    xs, kept = series.points()
    assert len(kept) <= 2000 and xs == sorted(xs) and kept == [ys[x] for x in xs]
    assert {ys[0], ys[-1], min(ys), max(ys)} <= set(kept)


def test_bad_input(cli, tmp_path):
    assert "holds no run or experiment" in cli("report", ".", status=2).stderr
    with pytest.raises(InputError, match="is not a folder"):
        write_report(tmp_path / "absent")
    speedcs.run(Once(1), out=tmp_path / "run")
    for out, message in [
        ("run/run.sqlite", "ends in .html"),
        ("run", "folder"),
        ("a/b.html", "no"),
    ]:
        with pytest.raises(InputError, match=message):
            write_report(tmp_path / "run", tmp_path / out)
    (tmp_path / "run/run.sqlite").write_text("no database")
    with pytest.raises(InputError, match="cannot be read"):
        write_report(tmp_path / "run")


def test_an_error_leaves_the_old_page(tmp_path):
    file = Path(tmp_path, "page.html")
    with Page(file, "First") as page:
        page.text("kept")
    with pytest.raises(ValueError, match="2 columns"), Page(file, "Second") as page:
        page.table("Short", ["a", "b"], [[1]])
    assert "kept" in file.read_text() and list(tmp_path.iterdir()) == [file]
