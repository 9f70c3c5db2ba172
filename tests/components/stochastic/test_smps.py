"""SMPS files through `speedcs solve`. The newsvendor's optimum is known in closed form."""

import gzip
import json
from pathlib import Path
from statistics import NormalDist

import pytest
from click.testing import CliRunner

from components.stochastic.problems import NEWSVENDOR, write_newsvendor
from speedcs import InputError
from speedcs_components.solve import solve as command

DEMANDS = "INDEP DISCRETE\n RHS market 10 0.5\n RHS market 20 LATER 0.3\n RHS market 40 0.2"
# Buy 20: sell 10 or 20, with equal probability.
OPTIMUM = 4 * 15 - 20
PUBLIC = Path(__file__).parents[4] / "shared/data/smps"


def run(*args):
    return CliRunner().invoke(command, list(map(str, args)), catch_exceptions=False)


def solved(*args):
    return json.loads(run(*args, "--json").stdout)


@pytest.mark.parametrize("method", ["none", "l-shaped"])
@pytest.mark.parametrize(
    ("stoch", "buy", "profit"),
    [
        (DEMANDS, 20, OPTIMUM),
        ("INDEP DISCRETE ADD\n rhs market -40 .5\n rhs market -30 .3\n rhs market -10 .2", 20, 40),
        ("INDEP DISCRETE MULTIPLY\n rhs market .2 .5\n rhs market .4 .5", 20, 40),
        ("INDEP DISCRETE\n UP bnd sell 10 0.5\n UP bnd sell 20 0.5", 20, 40),
        ("INDEP DISCRETE\n UP sell 10 LATER 0.5\n UP sell 20 LATER 0.5", 20, 40),
        ("INDEP DISCRETE\n sell profit 1 0.5\n sell profit 5 0.5", 50, 100),
        ("INDEP DISCRETE\n buy profit -1 0.5\n buy profit -2 0.5", 50, 125),
        ("INDEP DISCRETE\n rhs profit -10 0.5\n rhs profit -30 0.5", 50, 170),
        # Half of the stock spoils with probability 0.6, so a second 50 earns 1.2 each.
        ("INDEP DISCRETE\n buy stock -1 0.4\n buy stock -0.5 0.6", 100, 100),
        (f"{DEMANDS}\n sell profit 2 0.5\n sell profit 6 0.5", 20, OPTIMUM),
        # The second outcome takes its price from the first, and not from the core.
        (
            "BLOCKS DISCRETE\n BL b LATER 0.5\n rhs market 10\n sell profit 8\n"
            " BL b LATER 0.5\n rhs market 20",
            20,
            100,
        ),
        # The second has the core's price, and the third its parent's.
        (
            "SCENARIOS DISCRETE\n SC a 'ROOT' 0.25 LATER\n sell profit 8 market 5\n"
            " SC b ROOT 0.5 LATER\n rhs market 20\n SC c a 0.25 LATER\n rhs market 100",
            20,
            0.25 * 80 + 0.5 * 80 + 0.25 * 160 - 20,
        ),
    ],
)
def test_each_kind_of_random_number(tmp_path, method, stoch, buy, profit):
    found = solved(write_newsvendor(tmp_path, stoch), "--decomposition", method)
    assert found["objective"] == pytest.approx(profit)
    assert found["variables"] == {"buy": pytest.approx(buy)}


def test_a_range_moves_with_its_right_hand_side(tmp_path):
    core = NEWSVENDOR["cor"].replace("BOUNDS", "RANGES\n r market 5\nBOUNDS")
    # At least 35 must be sold when the demand is 40.
    assert solved(write_newsvendor(tmp_path, DEMANDS, cor=core))["variables"] == {"buy": 35}


def test_an_explicit_time_file(tmp_path):
    time = "TIME\nPERIODS EXPLICIT\n NOW\n LATER\nROWS\n room NOW\n stock LATER\n market LATER\n"
    file = write_newsvendor(tmp_path, DEMANDS, tim=f"{time}COLUMNS\n buy NOW\n sell LATER\nENDATA")
    assert solved(file)["objective"] == pytest.approx(OPTIMUM)


def test_files_as_people_save_them(tmp_path):
    write_newsvendor(tmp_path, DEMANDS.replace(" ", "\t") + "\n* caf\xe9")
    (tmp_path / "news.cor").rename(tmp_path / "NEWS.CORE")
    time = (tmp_path / "news.tim").rename(tmp_path / "news.time")
    time.write_text(time.read_text().replace("\n", "\r\n"), encoding="utf-16")
    stoch = (tmp_path / "news.sto").rename(tmp_path / "news.sto.gz")
    stoch.write_bytes(gzip.compress(stoch.read_text().encode("cp1252")))
    for name in ("NEWS.CORE", "news.sto.gz"):
        assert solved(tmp_path / name)["objective"] == pytest.approx(OPTIMUM)


@pytest.mark.parametrize(
    ("stoch", "files", "message"),
    [
        (DEMANDS.replace("0.2", "0.1"), {}, "right-hand side of market add up to 0.9, not 1"),
        ("SCENARIOS\n SC a ROOT 0.6 LATER\n SC b ROOT 0.6 LATER", {}, "scenarios add up to 1.2"),
        ("INDEP\n rhs market 1 1.5\n rhs market 2 -0.5", {}, "one is -0.5"),
        ("INDEP\n rhs markt 1 1", {}, "line 3: the core file has no row 'markt'.*market"),
        ("INDEP\n sel market 1 1", {}, "no column or right-hand side 'sel'"),
        ("INDEP\n rhs market 1,5 1", {}, "decimals with a point"),
        ("INDEP\n rhs market 1 THIRD 1", {}, "no period 'THIRD'"),
        ("INDEP\n rhs room 1 .5\n rhs room 2 .5", {}, "room is random.*first stage"),
        (f"{DEMANDS}\nBLOCKS\n BL b LATER 1\n rhs market 3", {}, "two distributions"),
        ("SCENARIOS\n SC a b 1 LATER", {}, "parent 'b'"),
        ("INDEP GAMMA\n rhs market 1 1", {}, "INDEP GAMMA is not supported"),
        ("CHANCE\n G1 market 0.9", {}, "CHANCE is not supported"),
        ("INDEP NORMAL\n rhs market 50 100", {}, "infinitely many.*--scenarios"),
        (DEMANDS, {"tim": None}, "time file, news.tim"),
        (DEMANDS, {"sto": None}, "stoch file, news.sto"),
        (DEMANDS, {"sto": f"STOCH\n{DEMANDS}"}, "without ENDATA"),
        (DEMANDS, {"tim": NEWSVENDOR["tim"].replace("END", " sell market LAST\nEND")}, "3 stages"),
        (DEMANDS, {"tim": NEWSVENDOR["tim"].replace("stock", "market")}, "first-stage row stock"),
    ],
)
def test_bad_files_are_refused_by_name(tmp_path, stoch, files, message):
    with pytest.raises(InputError, match=message):
        run(write_newsvendor(tmp_path, stoch, **files))


def test_too_many_scenarios_are_never_listed(tmp_path):
    targets = ("rhs market", "sell profit", "buy profit", "buy stock", "sell stock", "rhs stock")
    lines = [f" {target} {number} 0.01" for target in targets for number in range(100)]
    with pytest.raises(InputError, match=r"about 10\^12 scenarios"):
        run(write_newsvendor(tmp_path, "\n".join(["INDEP DISCRETE", *lines])))


def test_a_core_file_alone_is_an_ordinary_problem(tmp_path):
    done = run(write_newsvendor(tmp_path, "", tim=None, sto=None))
    assert "Objective: 150" in done.stdout and "nothing in it is random" in done.stderr


def test_an_infeasible_scenario_is_named(tmp_path):
    file = write_newsvendor(tmp_path, "INDEP\n rhs market 5 .5\n rhs market -1 .5")
    assert "market in scenario 2" in solved(file)["message"]


def test_a_sample_is_repeatable_and_explains_its_bounds(tmp_path):
    flags = write_newsvendor(tmp_path, "INDEP UNIFORM\n rhs market 0 100"), "--scenarios", 40
    found = solved(*flags, "--fresh", 200, "--seed", 3)
    assert found["lower"] < 112.5 < found["upper"]
    assert found["variables"]["buy"] == pytest.approx(75, abs=2.5)
    assert found == solved(*flags, "--fresh", 200, "--seed", 3, "--workers", 1)
    wider = solved(*flags, "--fresh", 200, "--seed", 3, "--confidence", 0.999)
    assert wider["lower"] < found["lower"] and found["upper"] < wider["upper"]
    skipped = solved(*flags, "--fresh", 0)
    assert skipped["lower"] is None and skipped["objective"] != found["objective"]
    assert "With 95% confidence, the true optimum lies" in run(*flags, "--fresh", 20).stdout


def test_one_infeasible_replication_shows_that_the_problem_is_infeasible(tmp_path):
    # Nothing can be sold in a market below 0. Of all the samples, only replications have one.
    flags = write_newsvendor(tmp_path, "INDEP UNIFORM\n rhs market -2 98"), "--scenarios", 10
    assert solved(*flags, "--fresh", 0)["status"] == "optimal"
    done = run(*flags, "--fresh", 2, "--replications", 30, "--json")
    assert json.loads(done.stdout)["status"] == "infeasible"


def test_a_plan_that_fails_in_a_rare_scenario_has_no_finite_bound(tmp_path):
    stoch = "INDEP\n LO bnd sell 0 .999\n LO bnd sell 45 .001\n rhs market 45 1\n sell profit 0 1"
    done = run(write_newsvendor(tmp_path, stoch), "--scenarios", 5, "--json")
    assert json.loads(done.stdout)["lower"] == "-Infinity"
    assert "infeasible in 0.10% of all scenarios" in done.stderr


@pytest.mark.slow
def test_the_bounds_cover_the_optimum(tmp_path):
    file, z = write_newsvendor(tmp_path, "INDEP NORMAL\n rhs market 100 225"), NormalDist()
    optimum = 3 * 100 - 4 * 15 * z.pdf(z.inv_cdf(0.75))
    flags = ("--scenarios", 20, "--fresh", 100, "--replications", 5, "--workers", 1)
    found = [solved(file, *flags, "--seed", seed) for seed in range(200)]
    # At a true rate of 95%, fewer than 183 of 200 has a probability of 1%.
    assert sum(one["lower"] <= optimum <= one["upper"] for one in found) >= 183
    assert sum(one["upper"] - one["lower"] for one in found) / 200 < 30


@pytest.mark.slow
@pytest.mark.skipif(not PUBLIC.is_dir(), reason="needs the public SMPS files")
@pytest.mark.parametrize("method", ["none", "l-shaped"])
@pytest.mark.parametrize(("name", "optimum"), [("lands2", 227.60375), ("pgp2", 447.32436)])
def test_public_problems(name, optimum, method):
    found = solved(PUBLIC / f"{name}.cor", "--decomposition", method)
    assert found["objective"] == pytest.approx(optimum, rel=1e-6)


@pytest.mark.slow
@pytest.mark.skipif(not PUBLIC.is_dir(), reason="needs the public SMPS files")
def test_a_public_problem_whose_master_makes_highs_cycle():
    found = solved(PUBLIC / "storm.cor", "--scenarios", 1000, "--seed", 1, "--fresh", 0)
    # The extensive form of this sample gives the same, in most of a minute.
    assert found["objective"] == pytest.approx(15_499_442, rel=2e-6)
