"""The shipped demo, and the reference cases from their settings alone."""

import shutil
from pathlib import Path

import polars as pl
import pytest

from models.simulation import sampling, stock
from otolith.cli.simulated import _FAULTS
from tests.support.helpers import Project, otolith


def run_reference(reference, name, root):
    shutil.copytree(reference / name, root / "data", copy_function=shutil.copyfile)
    shutil.copyfile(Path(__file__).parents[1] / "reference" / f"{name}.toml", root / "otolith.toml")
    project = Project(root)
    project.run()
    return project


def estimates(project, name):
    """Medians by quantity, or by quantity and year."""
    rows = project.sql(
        f"""SELECT quantity, estimate FROM results.reference_points WHERE name = '{name}'
            UNION ALL SELECT parameter, estimate FROM results.parameters WHERE name = '{name}'
            UNION ALL SELECT quantity || year, estimate FROM results.trajectories
            WHERE name = '{name}'"""
    )
    return dict(rows)


def expected(reference, case, file, key, value):
    return dict(pl.read_csv(reference / case / "expected" / file).select(key, value).rows())


@pytest.fixture(scope="module")
def example(tmp_path_factory):
    root = tmp_path_factory.mktemp("example")
    assert otolith("init", root, "--example", "demo")[0] == 0
    project = Project(root)
    project.output = project.run()
    return project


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


def test_the_example_converges_and_prints_status_advice_and_the_report(example):
    passing = (
        "SELECT name FROM results.fits WHERE max_rhat < 1.01 AND min_ess >= 1000 AND "
        "divergences < 0.001 * draws"
    )
    assert {name for (name,) in example.sql(passing)} >= {"b1", "b2", "s1", "s2", "pooled"}
    for words in (
        "B/BMSY in 2023",
        "F/FMSY in 2022",
        "Catch limit for 2024, rule hockey_stick",
        "report.html",
    ):
        assert words in example.output
    warnings = [line for line in example.output.splitlines() if line.startswith("Warning")]
    assert [line[:58] for line in warnings] == [
        "Warning: simulated_survey_fields: encounter: correlation_y",
        "Warning: life_history: populations that cannot replace the",
        "Warning: simulated_logbooks: checks set aside 8 rows (read",
    ]


def test_the_simulated_stock_is_labelled_so_and_its_bad_rows_are_found(example):
    blocks = example.sql(
        "SELECT stock, name, description FROM catalog.blocks WHERE stock <> 'pacific_saury'"
    )
    assert len(blocks) == 27
    assert all("simulat" in words.lower() for block in blocks for words in block)
    assert sorted(example.rejected("simulated_logbooks").values()) == sorted(_FAULTS)
    assert example.value("SELECT count(*) FROM clean.simulated_logbooks") == pytest.approx(
        100_000, abs=20
    )
    assert example.value("SELECT count(*) - count(sst) FROM clean.simulated_fishing") == 0
    shares = (
        "SELECT sum(total_catch_percent) FROM quality.coverage WHERE name = "
        "'simulated_logbooks' GROUP BY year"
    )
    assert all(20 < share < 80 for (share,) in example.sql(shares))


def test_the_simulated_survey_recovers_the_truth_and_the_fleets_seek_the_fish(example):
    """Each tow stands for four cells. The fleets' rate is far above that of fishing at random."""
    ratios = example.sql(
        """SELECT sum(swept) / sum(value) FROM (
               SELECT year, category AS series,
                      sum(density * 4 * 12364 * cos(radians(lat))) AS swept
               FROM clean.simulated_survey GROUP BY ALL
           ) JOIN clean.simulated_truth USING (year, series) GROUP BY series"""
    )
    assert ratios == [(pytest.approx(sampling.SURVEY_CATCHABILITY, rel=0.1),)] * 2
    rate = example.value("SELECT sum(catch) / sum(effort) FROM clean.simulated_logbooks")
    biomass = example.value(
        "SELECT avg(value) FROM clean.simulated_truth WHERE series = 'fishable'"
    )
    assert rate > 2 * sampling.KM2_PER_HAUL * biomass / (stock.CELL_KM2.sum() * stock.LON.size)


def test_the_simulated_indices_follow_the_truth_and_feed_an_assessment(example):
    errors = example.sql(
        """SELECT stddev(ln(estimate / value)), stddev(ln(nominal / value)), count(estimate)
           FROM results.indices JOIN clean.simulated_truth USING (year)
           WHERE series = 'fishable' AND indices.unit = 't/haul' AND nominal IS NOT NULL
           GROUP BY indices.name"""
    )
    assert [(ours < min(0.1, nominal), years) for ours, nominal, years in errors] == [
        (True, 24)
    ] * 3
    assert example.frame("fits", "simulated_production")["converged"].item()
    fitted_to = example.frame("residuals", "simulated_production")["series"].unique().sort()
    assert fitted_to.to_list() == [
        "simulated_glm",
        "simulated_glmm",
        "simulated_logbook_fields",
        "total",
    ]
    ratios = example.sql(
        """SELECT avg(estimate / value) FROM results.indices JOIN clean.simulated_truth USING (year)
           WHERE series = category AND indices.name <> 'simulated_truth'
           GROUP BY indices.name, series"""
    )
    assert ratios == [(pytest.approx(sampling.SURVEY_CATCHABILITY, rel=0.06),)] * 4


def test_the_age_structured_model_recovers_the_simulated_stock(example):
    ((covered, error),) = example.sql(
        """SELECT avg((value BETWEEN lower AND upper)::INT), max(abs(ln(estimate / value)))
           FROM results.trajectories JOIN clean.simulated_truth USING (year)
           WHERE trajectories.name = 'simulated_by_age' AND quantity = 'ssb'
             AND series = 'spawning'"""
    )
    assert (covered > 0.9, error < 0.2) == (True, True)
    ours = estimates(example, "simulated_by_age")
    assert 1000 * ours["r0"] == pytest.approx(stock.UNFISHED_RECRUITS, rel=0.15)
    assert ours["fleets.fishery.age_selectivity.values.0"] == pytest.approx(0.25, rel=0.1)
    assert example.frame("bootstraps", "simulated_outlook")["failure"].null_count() == 100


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


def test_pooled_medians_lie_in_the_published_intervals(long_example):
    status = long_example.sql(
        "SELECT quantity, first_year, last_year, estimate FROM results.status WHERE name = 'pooled'"
    )
    ours = {row[:3]: row[3] for row in status} | estimates(long_example, "pooled")
    for quantity, (lower, upper) in PUBLISHED.items():
        assert lower < ours[quantity] < upper, quantity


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
