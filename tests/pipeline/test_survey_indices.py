"""Swept-area indices, gear calibration, and catches split by age."""

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from models.biology.age_length_key import keys_by_year
from models.biology.settings import AgeSettings
from models.indices.settings import SweptAreaSettings
from models.indices.swept_area import swept_area
from models.results import Results
from models.simulation import stock as truth
from models.simulation.sampling import simulate_survey
from tests.support import reports
from tests.support.helpers import ingested, otolith, project_of

# Table A1 of Hashimoto et al., NPFC working paper on the Japanese saury survey of 2003-2022:
# the catch (kg) of NST-660 and of NST-99, and the area that each swept (km2).
PAIRS = [
    (5.39, 1.38, 0.411, 0.214),
    (1315.62, 712.58, 0.469, 0.229),
    (1537.80, 62.32, 0.529, 0.220),
    (54.59, 8.08, 0.417, 0.222),
    (1.58, 0, 0.446, 0.227),
    (0.18, 0, 0.385, 0.226),
    (276.83, 47.64, 0.417, 0.222),
    (53.81, 0, 0.414, 0.200),
    (211.04, 79.18, 0.419, 0.197),
    (2.60, 1.03, 0.406, 0.187),
    (2.50, 0, 0.390, 0.190),
]
PAIRED = "pair,gear,catch_kg,swept_area_km2\n" + "".join(
    f"{n},NST-660,{a},{c}\n{n},NST-99,{b},{d}\n" for n, (a, b, c, d) in enumerate(PAIRS)
)
TOWS = """tow,year,stratum,gear,swept_area_km2,young,old
1,2020,A,NST-99,0.5,1,2
2,2020,A,NST-99,0.5,3,1
3,2020,A,NST-660,1,10,0
4,2020,B,NST-99,2,2,4
5,2020,B,NST-99,2,6,4
6,2021,A,NST-99,1,2,0
7,2021,A,NST-99,1,6,0
8,2021,B,NST-660,1,5,0
9,2022,A,NST-99,1,1,1
10,2022,A,NST-99,1,3,2
"""
SETTINGS = """
[sources.survey]
kind = "survey"
path = "tows.csv"
catches = { young = "young", old = "old" }
units.catch = "t"
[sources.pairs]
kind = "paired_tows"
path = "pairs.csv"
columns = { catch = "catch_kg" }
[calibrations.nets]
source = "pairs"
reference = "NST-99"
[indices.plain]
method = "swept_area"
source = "survey"
areas = { A = 100, B = 300 }
total = true
[indices.raised]
based_on = "plain"
unsampled = "year_mean"
total = false
[indices.calibrated]
based_on = "plain"
calibration = "nets"
[indices.modelled]
method = "glm"
source = "survey"
category = "young"
formula = "density ~ year"
family = "gamma"
calibration = "nets"
"""
FILES = {"tows.csv": TOWS, "pairs.csv": PAIRED}


@pytest.fixture(scope="module")
def survey(tmp_path_factory):
    return ingested(tmp_path_factory.mktemp("survey"), SETTINGS, **FILES)


def test_the_published_efficiency_of_the_larger_net(survey):
    estimates = survey.frame("calibrations", "nets")["estimate", "lower", "upper"].row(0)
    assert np.round(estimates, 2).tolist() == [2.41, 1.18, 4.94]


def test_the_stratified_estimate_and_its_variance(survey):
    index = survey.frame("indices", "plain")
    young, old, total = (index.filter(category=name) for name in ("young", "old", "total"))
    parts = np.array([100**2 * 16 / 3, 300**2 * 2 / 2])
    assert young["estimate", "se", "unit"].row(0) == (1200, pytest.approx(parts.sum() ** 0.5), "t")
    quantile = stats.t.ppf(0.975, parts.sum() ** 2 / (parts**2 / [2, 1]).sum())
    assert young["upper"][0] == pytest.approx(1200 * np.exp(quantile * young["cv"][0]))
    # The total's variance is that of each tow's sum, so it holds the categories' covariance.
    assert total["estimate", "se"].row(0) == pytest.approx((2000, (100**2 * 4 / 3 + 300**2) ** 0.5))
    # In 2021 B has one tow, and borrows A's CV.
    assert young["se"][1] == pytest.approx((100**2 * 8 / 2 + 300**2 * 25 * 8 / 16) ** 0.5)
    assert old["estimate", "cv", "note"].row(1) == (0, None, "nothing was caught")
    assert young["estimate", "note"].row(2) == (None, "not estimable: no tow in B")
    raised = survey.frame("indices", "raised", category="young", year=2022)
    assert raised["estimate", "se"].row(0) == (800, 400)
    assert set(survey.failed_checks("plain")) == {"every_year", "well_determined"}


def test_calibration_divides_the_other_gears_tows_by_the_factor_and_by_its_limits(survey):
    factors = survey.frame("calibrations", "nets")["estimate", "lower", "upper"].row(0)
    variants = ("area_weighted", "calibration_lower", "calibration_upper")
    for variant, factor in zip(variants, factors, strict=True):
        swept, modelled = (
            survey.frame("index_variants", name, variant=variant, category="young", year=2020)
            for name in ("calibrated", "modelled")
        )
        assert swept["estimate"][0] == pytest.approx(100 * (8 + 10 / factor) / 3 + 600)
        assert modelled["estimate"][0] == pytest.approx((12 + 10 / factor) / 5)
    assert otolith("report", "-C", survey.root)[0] == 0
    assert "2.41 times as much as NST-99" in reports.written(survey)


def test_what_would_give_a_wrong_survey_index_is_refused(tmp_path):
    files = FILES | {"tows.csv": TOWS.replace("8,2021,B,NST-660", "8,2021,B,NST-1")}
    more = '[calibrations.other]\nsource = "pairs"\nreference = "NST-98"\n'
    project = project_of(tmp_path, SETTINGS.replace('category = "young"', "") + more, **files)
    failures = project.ingest()
    assert "but not NST-1" in failures["calibrated"]
    assert "category must name one of those of survey, which has old, young" in failures["modelled"]
    assert 'tows of "NST-98"' in failures["other"]
    project.append_settings(
        '[sources.catch]\nkind = "catch"\npath = "c.csv"\n'
        '[assessments.a]\nmodel = "production"\nindices = ["plain"]\n'
    )
    assert 'fit "plain.total" or its parts, but not both' in project.fail()


def test_swept_area_intervals_cover_the_truth():
    """Each of many years is a new survey of the same stock."""
    rng, density, km2 = (
        np.random.default_rng(0),
        np.array([1, 4, 10.0]),
        np.array([600, 300, 100.0]),
    )
    year, stratum, _ = (axis.ravel() for axis in np.indices((1000, 3, 15)))
    tows = pl.DataFrame({"year": year, "area": stratum.astype(str)}).with_columns(
        rate=rng.gamma(0.7, density[stratum] / 0.7),
        category=pl.lit("a"),
        source_file=0,
        source_row=0,
    )
    areas = (
        tows.select("year", "area")
        .unique()
        .with_columns(km2=pl.col("area").replace_strict(list("012"), km2))
    )
    swept_area(results := Results(), tows, areas, SweptAreaSettings(source="", areas="drawn"), [])
    index, true = results.tables()["indices"], float(density @ km2)
    assert ((index["lower"] < true) & (true < index["upper"])).mean() == pytest.approx(
        0.95, abs=0.025
    )


def test_a_key_fills_lengths_that_a_year_did_not_age():
    fish = [
        (2020, 20.2, 0, 3),
        (2020, 20.9, 1, 1),
        (2020, 23.0, 3, 2),
        (2021, 21.5, 0, 1),
        (2021, 21.0, 1, 3),
    ]
    aged = pl.DataFrame(fish, ["year", "length_cm", "age", "count"], orient="row")
    lengths = pl.DataFrame({"length_cm": [30.0]})
    given = {"source": "", "lengths": "", "min_fish": 3, "max_age": 1}
    keys = keys_by_year(aged, lengths, [2020], AgeSettings(**given)).filter(age=1)
    assert keys["bin", "proportion", "basis"].rows() == [
        (20, 0.25, "the year"),
        (21, 0.75, "all years"),
        (23, 1, "the year"),
        (30, 1, "nearest length"),
    ]
    keys = keys_by_year(aged, lengths, [2020], AgeSettings(**given, key="threshold"))
    assert keys.filter(age=1)["proportion"].to_list() == [0, 1, 1, 1]


def test_a_simulated_survey_is_split_into_its_true_ages(tmp_path):
    rng = np.random.default_rng(1)
    tows, fish = simulate_survey(truth.simulate_stock(rng), rng)
    tows = tows.filter(pl.col("date").dt.year() <= 2004).with_columns(stratum=pl.lit("all of it"))
    fish = fish.filter(pl.col("tow") < "2004")
    settings = """
        [sources.survey]
        kind = "survey"
        path = "tows.csv"
        columns = { catch = "catch_kg", lon = "lon360" }
        [sources.fish]
        kind = "samples"
        path = "fish.csv"
        tows = "survey"
        [ages.by_age]
        source = "survey"
        lengths = "fish"
        [indices.biomass]
        method = "swept_area"
        source = "by_age"
        areas = { "all of it" = 1000 }
    """
    summed = tows.with_columns(catch_kg=pl.col("age_0_kg") + pl.col("age_1_kg"))
    files = {
        "tows.csv": summed.drop("age_0_kg", "age_1_kg").write_csv(),
        "fish.csv": fish.write_csv(),
    }
    project = ingested(tmp_path, settings, **files)
    assert (
        "no fish of the catch was measured in 2004"
        in project.failed_checks("by_age")["catch_measured"]
    )
    split = (
        project.frame("by_age", "by_age", "clean").group_by("tow").agg(pl.sum("catch")).sort("tow")
    )
    assert_allclose(
        1000 * split["catch"], summed.filter(pl.col("tow") < "2004").sort("tow")["catch_kg"]
    )
    for age in ("age_0", "age_1"):
        density = pl.col(f"{age}_kg") / pl.col("swept_area_km2")
        true = tows.group_by(pl.col("date").dt.year()).agg(density.mean()).sort("date")
        assert_allclose(
            project.frame("indices", "biomass", category=age)["estimate"], true[:3, 1], 0.1
        )
    weights = project.frame("length_weight", "by_age")
    assert weights["pooled"].to_list() == [False, False, False, True]
    assert ((weights["b"] - 3).abs() < 3 * weights["se_b"]).all()
    assert_allclose(weights["a"] * 27 ** weights["b"], truth.KG_PER_CM3 * 27**3, 0.015)
    assert otolith("report", "-C", tmp_path)[0] == 0
