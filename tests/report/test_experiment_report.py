"""Reports of experiments, as a browser shows them."""

import shutil

import pytest

from speedcs import experiment, optimise, run
from speedcs.report import write_report

NOISE = "[components.n]\nmodel = 'drawn:Noise'\n[outputs]\nout = 'n.out'\n"


def test_each_measure_against_each_factor(coupling, look, hostile, tmp_path):
    vary = {"n.mean": [0, 1, 5], "n.note": ["a<i>$\\a$", "_b"], "n.fault": ["", hostile]}
    measures = {hostile: "out.y", "high": "out.high", "same": "out.same", "rare": "out.rare"}
    result = experiment(coupling(NOISE), vary, 4, measures=measures, out=tmp_path / "x", workers=1)
    page = look(write_report(result.folder))
    assert page.headings[:2] == [hostile, "high"] and "Failed runs" in page.headings
    assert (page.facts["runs"], page.facts["failed"]) == ("48", "24")
    for figure in page.figures:
        assert {*vary, "a<i>$\\a$", "_b", "5"} <= set(figure["texts"])
    first = result.summary[0]
    assert ["4", *(f"{first[key]:.7g}" for key in ("mean", "low", "high"))] in [
        row[4:8] for row in page.rows
    ]
    assert any(hostile in row[2] and "speedcs run" in row[3] for row in page.rows if len(row) == 4)


@pytest.mark.parametrize(
    ("design", "shown"),
    [
        ({"replications": 30}, {"out.y", "out.high", "runs"}),
        ({"vary": {"n.sd": [0.001, 1, 1000]}, "replications": 1}, {"n.sd", "0.001", "1000"}),
        ({"vary": {"n.mean": {"from": 0.0, "to": 9.0}}, "hypercube": 8}, {"n.mean", "out.y"}),
    ],
)
def test_other_designs(coupling, look, design, shown):
    result = experiment(coupling(NOISE), **design, workers=1)
    page = look(write_report(result.folder))
    assert shown <= set(page.figures[0]["texts"]) and not page.warnings
    assert any(row[0] == "out.same" and "3" in row for row in page.rows)


def test_a_measure_that_some_runs_lack_is_not_the_same_in_every_run(coupling, look):
    result = experiment(coupling(NOISE), {"n.sd": [0]}, 30, workers=1)
    lacking = [row.get("out.rare") for row in result.runs].count(None)
    page = look(write_report(result.folder))
    assert 0 < lacking < 29 and "out.rare" in page.headings
    assert f"out.rare is missing or not finite in {lacking} of the 30 finished runs" in page.text
    assert ["out.same", "3"] in page.rows and ["out.rare", "0"] not in page.rows
    assert "With no [measures] declared" in page.text


def test_an_unfinished_experiment(coupling, look, tmp_path):
    def interrupt(share, text):
        if share > 0.1:
            raise KeyboardInterrupt

    vary = {"n.mean": [0, 1, 2], "n.sd": [1, 2]}
    with pytest.raises(KeyboardInterrupt):
        experiment(coupling(NOISE), vary, 5, out=tmp_path / "x", workers=1, progress=interrupt)
    page = look(write_report(tmp_path / "x"))
    assert page.warnings == ["Only 4 of the 30 runs are done so far."] and page.figures


def test_an_optimisation_states_its_goal(coupling, look):
    choose, measures = {"n.mean": [0, 9]}, {"y": "out.y"}
    result = optimise(
        coupling(NOISE), choose=choose, maximise="y", measures=measures, budget=20, workers=1
    )
    assert "The goal was to maximise the mean of y." in look(write_report(result.folder)).text


def test_a_run_that_was_recorded_in_an_experiments_folder(coupling, tmp_path, caplog):
    file, folder = coupling(NOISE), tmp_path / "x"
    experiment(file, replications=1, out=folder, workers=1)
    # `run` refuses such a folder, but the first release wrote into one.
    run(file, out=tmp_path / "alone")
    shutil.copytree(tmp_path / "alone", folder, dirs_exist_ok=True)
    assert ": a run<" in write_report(folder / "run.sqlite").read_text() and not caplog.text
    assert ": an experiment<" in write_report(folder).read_text() and "run.sqlite" in caplog.text
