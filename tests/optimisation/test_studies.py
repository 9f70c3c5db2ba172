"""`optimise` with real workers, folders and files."""

import csv
import json
import re
import shlex
from pathlib import Path

import pytest

import speedcs
from speedcs import InputError, RunError
from speedcs.coupling.discovery.entry_points import Shipped
from speedcs.report import write_report

MODEL = """
from speedcs import INFINITY, Atomic

class Shop(Atomic):
    outputs = ("result",)

    def __init__(self, staff: int = 9, rule: str = "fifo", most: int = 99):
        self.staff, self.rule, self.most, self.due = staff, rule, most, 0.0

    def time_advance(self):
        return self.due

    def output(self):
        if self.staff > self.most:
            raise ValueError("no room <here>")
        cost = (self.staff - 4) ** 2 + 3 * (self.rule == "fifo") + self.rng.normal()
        return {"result": [{"cost": cost, "wait": 11 / self.staff + 0.1 * self.rng.normal()}]}

    def internal(self):
        self.due = INFINITY
"""
STUDY = """\
coupling = "shop.toml"
minimize = "cost"
require = "wait <= 2.5"
where = ["it.staff != 6"]
budget = 150
seed = 3

[choose]
it.staff = "1..12"
"it.rule" = ["fifo", "edd"]

[measures]
cost = "result.cost"
wait = "result.wait"
"""
CHOOSE = {"it.staff": (1, 12), "it.rule": ["fifo", "edd"]}


@pytest.fixture(autouse=True)
def shop(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("shop_model.py").write_text(MODEL)
    Path("shop.toml").write_text(
        '[components.it]\nmodel = "shop_model:Shop"\n[outputs]\nresult = "it.result"\n'
    )
    Path("study.toml").write_text(STUDY)


def rows(folder):
    with open(Path(folder, "runs.csv"), newline="") as file:
        return list(csv.DictReader(file))


def test_an_interrupted_study_loses_nothing_and_agrees_with_other_workers():
    whole = speedcs.optimise("study.toml", workers=2, out="whole")
    assert whole.best == {"it.staff": 5, "it.rule": "edd"} and whole.runs == len(rows("whole"))
    assert whole.present["values"] == {"it.staff": 9, "it.rule": "fifo"}
    assert whole.present["difference"]["mean"] == pytest.approx(-27)
    assert "6" not in {row["it.staff"] for row in rows("whole")}

    def interrupt(share, text):
        if share > 0.45:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        speedcs.optimise("study.toml", workers=1, out="parts", progress=interrupt)
    kept, shown = len(rows("parts")), []
    assert 0 < kept < whole.runs and "not finished" in write_report("parts").read_text()
    again = speedcs.optimize("study.toml", out="parts", progress=lambda *told: shown.append(told))
    assert int(shown[0][1].split()[0]) >= kept
    assert vars(again) | {"folder": 0} == vars(whole) | {"folder": 0}
    assert rows("parts") == rows("whole")
    for other in ({"budget": 151}, {"seed": 4}, {"maximise": "cost"}):
        with pytest.raises(InputError, match="never overwritten"):
            speedcs.optimise("study.toml", out="whole", **other)


@pytest.mark.slow
def test_the_command_reports_failed_points_and_draws_its_report(cli):
    flags = ["--choose", "it.staff=2,4,5,8", "--set", "it.most=7", "--tolerance", 0.5]
    command = ["optimize", "shop.toml", "--minimize", "result.cost", *flags, "--workers", 1]
    found = json.loads(cli(*command, "--json").stdout)
    assert found["best"] == {"it.staff": 4} and found["guaranteed"]
    (failure,) = found["failures"]
    assert failure["values"] == {"it.staff": 8} and "no room" in failure["error"]
    assert "runs of the present settings failed" in found["warnings"][0]
    page = write_report(found["folder"]).read_text()
    for words in ("Progress", "Effect of each parameter", "Runners-up", "no room &lt;here&gt;"):
        assert words in page


@pytest.mark.slow
def test_a_misspelt_key_leaves_the_folder_free_and_total_failure_is_an_error():
    with pytest.raises(InputError, match=r"Did you mean 'result\.cost'"):
        speedcs.optimise("shop.toml", CHOOSE, minimise="result.cots", out="o", workers=1, budget=20)
    assert speedcs.optimise("shop.toml", CHOOSE, minimise="result.cost", out="o", budget=20).best
    with pytest.raises(RunError, match="no room"):
        speedcs.optimise("study.toml", params={"it.most": 0}, budget=40, workers=1)


@pytest.mark.parametrize(
    ("given", "words"),
    [
        ({"choose": {"it.staf": [1, 2]}}, "Did you mean 'staff'"),
        ({"choose": {"it.staff": (1.5, 4.0)}}, "must be a whole number"),
        ({"choose": {"it.staff": "1..."}}, "write a range as"),
        ({"choose": {}}, "nothing to choose"),
        ({"minimise": None}, "name the objective"),
        ({"maximize": "result.wait"}, "one objective"),
        ({"require": "wait <= 1"}, "no measure 'wait'"),
        ({"params": {"it.staff": 3}}, "both chosen and set"),
        ({"budget": 2.5}, "budget is a whole number"),
        ({"tolerance": 0}, "tolerance is a number above 0"),
        ({"tolerance": 1, "budget": 100}, "takes at least 480 runs"),
    ],
)
def test_bad_input_is_refused_before_any_run(given, words):
    with pytest.raises(InputError, match=words):
        speedcs.optimise(
            "shop.toml", **{"choose": CHOOSE, "minimise": "result.cost"} | given, out="o"
        )
    assert not Path("o").exists()


def test_errors_in_a_study_file_name_their_line():
    Path("study.toml").write_text(STUDY.replace("budget", "budgte"))
    with pytest.raises(InputError, match=r"line 5: a study has no key 'budgte'\. Did you mean"):
        speedcs.optimise("study.toml")
    Path("study.toml").write_text(STUDY.replace("1..12", "12..1"))
    with pytest.raises(InputError, match=r"line 9: it\.staff: a range goes from low to high"):
        speedcs.optimise("study.toml")


@pytest.mark.slow
def test_a_script_s_model_and_function_measure_give_the_same_answer_on_dask():
    distributed = pytest.importorskip("distributed")
    namespace = {"__name__": "__main__"}
    exec(MODEL, namespace)
    study = {
        "choose": {"model.staff": range(1, 9)},
        "maximise": "gain",
        "measures": {"gain": lambda run: -run.outputs["result"][0].value["cost"]},
        "budget": 40,
    }
    local = speedcs.optimise(namespace["Shop"], **study, workers=1)
    with distributed.LocalCluster(
        n_workers=1,
        threads_per_worker=2,
        processes=False,
        dashboard_address=None,
        protocol="tcp://",
        host="127.0.0.1",
    ) as cluster:
        remote = speedcs.optimise(namespace["Shop"], **study, scheduler=cluster)
    assert (remote.best, remote.estimate) == ({"model.staff": 4}, local.estimate)


@pytest.mark.slow
def test_the_guide_optimises_the_tutorial_s_plant(cli):
    docs = Path(__file__).parents[2] / "docs"
    guide = (docs / "guides/optimisation.md").read_text(encoding="utf-8")
    pages = (docs / "tutorial.md").read_text(encoding="utf-8") + guide
    for name, text in re.findall(r'^```\w+ title="([^"]+)"\n(.*?)^```$', pages, re.M | re.S):
        Path(name).write_text(text, encoding="utf-8")
    for line in re.findall(r"^\$ speedcs (optimise .*)", guide.replace("\\\n", ""), re.M)[:2]:
        found = json.loads(cli(*shlex.split(line), "--budget", 40, "--json").stdout)
        assert found["runs"] <= 40 and (found["best"] or found["closest"])
        assert not found["failures"]


@pytest.mark.parametrize("call", [speedcs.run, speedcs.experiment])
def test_a_study_file_is_sent_to_the_right_command(call):
    with pytest.raises(InputError, match=r"is a study file\. Give it to `speedcs optimise`"):
        call("study.toml")


def test_a_plugins_study_is_found_by_its_name(monkeypatch):
    Path("plugin").mkdir()
    for name in ("shop_model.py", "shop.toml", "study.toml"):
        Path(name).rename(Path("plugin", name))
    installed = [Shipped("shop", "a-plugin", Path("plugin/shop.toml").absolute())], []
    monkeypatch.setattr("speedcs.experiments.design.request.shipped_couplings", lambda: installed)
    assert speedcs.optimise("shop/study").best == {"it.staff": 5, "it.rule": "edd"}
