"""The production model on real stocks, from their settings alone, against JAGS and JABBA."""

import shutil
from pathlib import Path

import numpy as np
import polars as pl
import pytest

from models.assessment.production.fit import fit
from tests.support.helpers import Project, estimates, otolith
from tests.support.production import problem_of, series


def run_reference(reference, name, root):
    shutil.copytree(reference / name, root / "data", copy_function=shutil.copyfile)
    shutil.copyfile(Path(__file__).parents[1] / "reference" / f"{name}.toml", root / "otolith.toml")
    project = Project(root)
    project.run()
    return project


def expected(reference, case, file, key, value):
    return dict(pl.read_csv(reference / case / "expected" / file).select(key, value).rows())


@pytest.fixture(scope="module")
def saury(reference, tmp_path_factory, sampler_path):
    return run_reference(reference, "saury_npfc_2023", tmp_path_factory.mktemp("saury"))


@pytest.fixture(scope="module")
def long_example(tmp_path_factory, sampler_path):
    """With the usual 2,500 draws, chance alone would take B2's K past 5% in one run of 300."""
    project = Project(tmp_path_factory.mktemp("long_example"))
    assert otolith("init", project.root, "--example", "saury")[0] == 0
    project.replace("otolith.toml", "[assessments.b1]", "[assessments.b1]\nsampler.draws = 10_000")
    assert project.ingest("pooled") == {}
    return project


@pytest.fixture(scope="module")
def swordfish(reference, tmp_path_factory, sampler_path):
    return run_reference(reference, "iccat_swordfish", tmp_path_factory.mktemp("swordfish"))


# The 80% intervals of Table 1 in NPFC (2023), Stock assessment report for Pacific saury.
PUBLISHED = {
    ("f", 2020, 2022): (0.141, 0.621),
    ("f", 2022, 2022): (0.113, 0.426),
    ("f_over_fmsy", 2022, 2022): (0.519, 1.436),
    ("f_over_fmsy", 2020, 2022): (0.770, 1.748),
    ("biomass", 2022, 2022): (235_030, 883_820),
    ("biomass", 2023, 2023): (332_270, 1_083_000),
    ("biomass", 2021, 2023): (252_700, 900_150),
    ("depletion", 2022, 2022): (0.089, 0.233),
    ("depletion", 2023, 2023): (0.105, 0.341),
    ("depletion", 2021, 2023): (0.092, 0.244),
    ("b_over_bmsy", 2022, 2022): (0.195, 0.474),
    ("b_over_bmsy", 2023, 2023): (0.227, 0.698),
    ("b_over_bmsy", 2021, 2023): (0.201, 0.496),
    ("catch", 2022, 2022): (100_084, 100_095),
    ("catch", 2020, 2022): (110_655, 110_665),
    "fmsy": (0.108, 0.576),
    "msy": (304_730, 488_740),
    "k": (1_475_200, 7_021_810),
    "bmsy": (742_890, 3_174_070),
    "bmsy_over_k": (0.389, 0.604),
}


# K's prior is centred on eight times the largest catch, which is about twice the published K.
FAR_PRIOR = """
[assessments.far_b1]
based_on = "b1"
sampler.draws = 2500
priors.k = { dist = "lognormal", median = 5_000_000, sd_log = 0.83 }

[assessments.far_b2]
based_on = "b2"
sampler.draws = 2500
priors.k = { dist = "lognormal", median = 5_000_000, sd_log = 0.83 }

[assessments.far]
model = "pool"
members = ["far_b1", "far_b2"]

[advice.far_limit]
based_on = "catch_limit"
assessment = "far"
"""


@pytest.mark.parametrize(("pool", "advice"), [("pooled", "catch_limit"), ("far", "far_limit")])
def test_pooled_medians_lie_in_the_published_intervals(long_example, pool, advice):
    if pool == "far":
        long_example.append_settings(FAR_PRIOR)
    assert long_example.ingest(advice) == {}
    status = long_example.frame("status", pool)["quantity", "first_year", "last_year", "estimate"]
    ours = {row[:3]: row[3] for row in status.rows()} | estimates(long_example, pool)
    for quantity, (lower, upper) in PUBLISHED.items():
        assert lower < ours[quantity] < upper, quantity
    limits = dict(long_example.frame("advice", advice)["rule", "catch_t"].rows())
    assert limits["fmsy"] == pytest.approx(173_000, rel=0.15)
    assert limits["npfc"] == pytest.approx(225_000)
    # This one does not agree. Our B/BMSY is higher too, and the rule multiplies the two.
    assert limits["hockey_stick"] / 73_000 == pytest.approx(1.24, abs=0.12)


@pytest.mark.parametrize("name", ["b1", "b2"])
def test_saury_matches_jags(reference, saury, long_example, name):
    jags = expected(reference, "saury_npfc_2023", f"jags_{name.upper()}.csv", "quantity", "median")
    pairs = {
        "k": 1e4 * jags["K"],
        "msy": 1e4 * jags["MSY"],
        "fmsy": jags["FMSY"],
        "b_over_bmsy2023": jags["Bratio_2023"],
    }
    pairs |= {"f_over_fmsy2022": jags["Fratio_2022"], "b": jags["b"], "tau": jags["tau"]}
    for ours in (estimates(saury, name), estimates(long_example, name)):
        assert {key: ours[key] for key in pairs} == pytest.approx(pairs, rel=0.05)


def test_swordfish_matches_jabba(reference, swordfish):
    ours = estimates(swordfish, "swordfish")
    jabba = expected(reference, "iccat_swordfish", "parameters.csv", "quantity", "q50")
    last = dict(
        pl.read_csv(reference / "iccat_swordfish/expected/trajectories.csv")
        .filter(year=2015)
        .select("quantity", "q50")
        .rows()
    )
    pairs = {
        "k": jabba["K"],
        "msy": jabba["MSY"],
        "r": jabba["r"],
        "tau": jabba["sigma_proc"],
        "q_SA_LL": jabba["q_SA_LL"],
    }
    pairs |= {"b_over_bmsy2015": last["B_over_BMSY"], "f_over_fmsy2015": last["F_over_FMSY"]}
    assert {key: ours[key] for key in pairs} == pytest.approx(pairs, rel=0.1)


def test_swordfish_diagnostics_agree_with_jabba(reference, swordfish):
    runs = expected(reference, "iccat_swordfish", "runs_test.csv", "Index", "test")
    assert dict(swordfish.sql("SELECT series, passed FROM results.runs_tests")) == {
        k: v == "Passed" for k, v in runs.items()
    }
    mase = expected(reference, "iccat_swordfish", "mase.csv", "Index", "MASE")
    ours = dict(swordfish.sql("SELECT coalesce(series, 'joint'), mase FROM results.mase"))
    assert ours == pytest.approx({k: v for k, v in mase.items() if v}, rel=0.15)
    rho = pl.read_csv(reference / "iccat_swordfish/expected/mohns_rho.csv").row(-1)[1:5]
    ours = dict(swordfish.sql("SELECT quantity, rho FROM results.mohns_rho"))
    assert [ours["b_over_bmsy"], ours["f_over_fmsy"]] == pytest.approx(rho[2:], abs=0.05)
    # Scale is what JABBA's short chains fix worst: the reference allows its medians 10%.
    assert [1 + ours["biomass"], 1 + ours["f"]] == pytest.approx([1 + r for r in rho[:2]], rel=0.1)


def test_saury_peels_show_the_bias_of_the_full_chain(tmp_path, sampler_path):
    """Five peels of the full chain give 0.33 and 0.30. With one cut for all series, it is 0.12."""
    project = Project(tmp_path)
    assert otolith("init", project.root, "--example", "saury")[0] == 0
    assert project.ingest("b1_peels") == {}
    rho = dict(project.frame("mohns_rho", "b1_peels")["quantity", "rho"].rows())
    assert [rho["b_over_bmsy"], rho["biomass"]] == pytest.approx([0.33, 0.30], abs=0.06)
    forecast = project.frame("hindcasts", "b1_peels", peel=1)
    assert forecast.filter(series="survey")["year"].to_list() == [2023]
    assert set(forecast.filter(pl.col("series") != "survey")["year"]) == {2022}
    ends = project.frame("retrospectives", "b1_peels", peel=1)["quantity", "last_year"]
    assert dict(ends.rows()) == {
        "biomass": 2022,
        "b_over_bmsy": 2022,
        "f": 2021,
        "f_over_fmsy": 2021,
    }


def test_a_preliminary_catch_leaves_the_biomass_and_the_limit(long_example, tmp_path):
    """The Monte Carlo error of each limit is about 1.5%, and that of the biomass less."""
    later = Project(Path(shutil.copytree(long_example.root, tmp_path / "later")))

    def figures():
        assert later.ingest("catch_limit") == {}
        advice = later.frame("advice", "catch_limit", rule="hockey_stick").row(0, named=True)
        assert (advice["year"], advice["biomass_year"]) == (2024, 2023)
        return [estimates(later, "pooled")["biomass2023"], advice["catch_t"]]

    before = figures()
    later.replace("data/catch.csv", "2022,100085\n", "2022,100085\n2023,102003\n")
    assert figures() == pytest.approx(before, rel=0.06)


EVALUATION = """
[rules]
joint_trend = { shape = "index_trend", index = "cpue.joint" }
cautious = { shape = "hockey_stick", percentile = 30 }

[advice.first_advice]
assessment = "pooled"
rules = ["fmsy", "hockey_stick", "npfc", "cautious", "dynamic", "survey_trend", "joint_trend"]

[mse.first_limits]
assessment = "pooled"
replicates = 40
years = 3
kept_paths = 0
procedures.fmsy.rule = "fmsy"
procedures.hockey_stick.rule = "hockey_stick"
procedures.npfc.rule = "npfc"
procedures.cautious.rule = "cautious"
procedures.dynamic.rule = "dynamic"
procedures.survey_trend.rule = "survey_trend"
procedures.joint_trend.rule = "joint_trend"
procedures.refitted = { rule = "hockey_stick", refit.index = "survey" }
"""


def test_every_first_limit_of_an_evaluation_is_the_saury_advice(long_example, tmp_path):
    project = Project(Path(shutil.copytree(long_example.root, tmp_path / "evaluated")))
    project.append_settings(EVALUATION)
    assert project.ingest("first_") == {}
    advice = dict(project.frame("advice", "first_advice")["rule", "catch_t"].rows())
    advice["refitted"] = advice["hockey_stick"]
    limits = project.frame("mse_paths", "first_limits", quantity="catch_limit")
    first = limits.filter(year=2024)
    assert dict(first["procedure", "estimate"].rows()) == pytest.approx(advice, rel=1e-12)
    assert (first["se"] == 0).all()
    assert advice["npfc"] == pytest.approx(225_000)
    assert limits.filter(year=2025, procedure="refitted")["se"].item() > 0


@pytest.mark.parametrize(
    ("last_year", "truth"), [(1977, [1.00, 1.16, 10.5]), (1987, [0.58, 2.48, 6.6])]
)
def test_albacore_gives_its_catches_after_the_index_ends(reference, last_year, truth, sampler_path):
    """The truth is from the former method's draws, less those that could not give the catch."""
    folder = reference / "spict_stocks" / "south_atlantic_albacore"
    catch, index = (pl.read_csv(folder / f"{name}.csv") for name in ("catch", "index"))
    kept = index.filter(pl.col("time") <= last_year)
    cpue = series("cpue", kept["time"].cast(pl.Int64), kept["value"])
    fitted = fit(problem_of(1000 * catch["catch"], [cpue], first=1967))
    assert not fitted.convergence.problems
    paths = fitted.draws.stock.trajectories()
    status, fishing = paths["b_over_bmsy"][:, -1], paths["f_over_fmsy"][:, -1]
    assert [np.median(status), np.median(fishing)] == pytest.approx(truth[:2], rel=0.1)
    assert np.quantile(fishing, 0.975) == pytest.approx(truth[2], rel=0.2)
