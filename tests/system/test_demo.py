"""The shipped demo, and the truth of its simulated stock."""

import re
from pathlib import Path

import numpy as np
import polars as pl
import pytest

from models.simulation import sampling, stock
from otolith.cli.simulated import _FAULTS
from tests.support.helpers import Project, estimates, otolith


@pytest.fixture(scope="module")
def example(tmp_path_factory):
    root = tmp_path_factory.mktemp("example")
    assert otolith("init", root, "--example", "demo")[0] == 0
    project = Project(root)
    project.output = project.run()
    return project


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
    for words in (
        "Warning: simulated_survey_fields: encounter: correlation_y",
        "Warning: life_history: populations that cannot replace the",
        "Warning: simulated_logbooks: checks set aside 8 rows (read",
    ):
        assert words in example.output


def test_the_verdict_doubts_the_real_stock_and_not_the_right_model_of_the_simulated_one(example):
    assert example.failed_checks("b1_peels")["mohns_rho"]
    assert re.search(
        r"Mohn's rho is 0.[23]\d \(b1_peels\)",
        example.failed_checks("catch_limit")["assessment_sound"],
    )
    failed = "SELECT DISTINCT assessment, check_name FROM quality.verdicts WHERE outcome = 'failed'"
    assert not [row for row in example.sql(failed) if row[0] == "simulated_by_age"]
    expected = {
        "residuals_random",
        "mohns_rho",
        "hindcast_skill",
        "members_sound",
        "assessment_sound",
    }
    assert {check for _, check in example.sql(failed)} <= expected


def test_the_simulated_stock_is_labelled_so_and_its_bad_rows_are_found(example):
    blocks = example.sql(
        "SELECT stock, name, description FROM catalog.blocks WHERE stock <> 'pacific_saury'"
    )
    assert len(blocks) == 29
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


def true_msy_and_fmsy():
    """From the equilibrium of the simulated stock's two ages, at each F of a fine grid."""
    f = np.linspace(0, 5, 5001)[:, None] * stock.SELECTIVITY
    m, h = stock.NATURAL_MORTALITY, stock.STEEPNESS
    start, end = np.array(stock.FISHING_DAYS) / 365
    survivors = np.exp(-m - f).cumprod(1)
    spawning = survivors @ (stock.MATURITY * stock.WEIGHT_T)
    recruits = stock.UNFISHED_RECRUITS * (4 * h - (1 - h) * spawning[0] / spawning) / (5 * h - 1)
    numbers = np.column_stack([np.ones(len(f)), survivors[:, 0]]) * np.exp(-m * start)
    z = f + m * (end - start)
    catch = recruits * ((numbers * f / z * (1 - np.exp(-z))) @ stock.WEIGHT_T)
    return catch.max(), f[catch.argmax(), 1]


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

    # At 95%, fewer than 20 of 24 independent years are covered once in 170 times.
    surveys = example.sql(
        f"""SELECT count_if({sampling.SURVEY_CATCHABILITY} * value BETWEEN lower AND upper)
            FROM results.indices JOIN clean.simulated_truth USING (year)
            WHERE series = category AND indices.name <> 'simulated_truth'
            GROUP BY indices.name, series"""
    )
    assert [covered >= 20 for (covered,) in surveys] == [True] * 4
    # The logbooks' intervals are far too narrow, and the manual must say by how much.
    logbooks = example.sql(
        """SELECT count_if(truth BETWEEN lower AND upper) FROM (
               SELECT variants.name, lower, upper,
                      value / avg(value) OVER (PARTITION BY variants.name) AS truth
               FROM results.index_variants AS variants JOIN clean.simulated_truth USING (year)
               WHERE variant = 'relative' AND series = 'fishable' AND variants.name IN
                   ('simulated_glm', 'simulated_glmm', 'simulated_logbook_fields')
           ) GROUP BY name ORDER BY name"""
    )
    manual = (Path(__file__).parents[2] / "docs/validation.md").read_text()
    stated = re.findall(r"^\| logbooks, .*? \| (\d+) of 24 ", manual, re.M)
    assert [covered for (covered,) in logbooks] == pytest.approx([*map(int, stated)], abs=1)

    msy, fmsy = true_msy_and_fmsy()
    ours = example.frame("reference_points", "simulated_production", quantity="msy")
    assert ours["lower"].item() < msy < ours["upper"].item()
    assert ours["estimate"].item() == pytest.approx(msy, rel=0.25)
    true_f = pl.read_csv(example.root / "data/simulated/truth.csv", skip_lines=1)["f"]
    ours = example.frame("trajectories", "simulated_production", quantity="f_over_fmsy").sort(
        "year"
    )
    assert (true_f / fmsy).is_between(ours["lower"], ours["upper"]).sum() >= 20
    assert (ours["estimate"] / (true_f / fmsy)).log().abs().max() < 0.25


def test_the_age_structured_model_recovers_the_simulated_stock(example):
    ((covered, error),) = example.sql(
        """SELECT avg((value BETWEEN lower AND upper)::INT), max(abs(ln(estimate / value)))
           FROM results.trajectories JOIN clean.simulated_truth USING (year)
           WHERE trajectories.name = 'simulated_by_age' AND quantity = 'ssb'
             AND series = 'spawning'"""
    )
    assert covered == 1
    assert error < 0.145
    ours = estimates(example, "simulated_by_age")
    assert 1000 * ours["r0"] == pytest.approx(stock.UNFISHED_RECRUITS, rel=0.15)
    assert ours["fleets.fishery.age_selectivity.values.0"] == pytest.approx(0.25, rel=0.1)
    assert example.frame("bootstraps", "simulated_outlook")["failure"].null_count() == 100
