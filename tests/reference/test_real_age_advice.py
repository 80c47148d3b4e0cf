"""Age-structured advice on real series, with and without the indices that follow the catch."""

import numpy as np
import polars as pl
import pytest
from pytest import approx

from assets.loading.settings import load
from models.management.settings import Rule
from models.management.variability import fitted_autocorrelation
from tests.support.age_problem import stored_context
from tests.support.helpers import ingest_reference, ingested
from tests.support.management import advice_of, outlook_of

FMSY = {"fmsy": Rule(shape="constant_f")}
WITH_SURVEY = """
[sources.later]
kind = "index"
path = "later.csv"
columns = { series = "fleet", month = "month" }

[assessments.with_survey]
based_on = "base"
fleets.S7_JPN_bio.index = "later.14"
"""


def restored(project, name):
    with stored_context(project) as context:
        return load(project.root).steps[name].restore(context)


@pytest.fixture(scope="module")
def saury(reference, tmp_path_factory):
    root = tmp_path_factory.mktemp("saury")
    survey = pl.read_csv(reference / "saury_npfc_2023" / "inputs.csv").filter(year=2023)
    row = f"2023,7,14,{survey['survey_kt'].item()},{survey['survey_cv_percent'].item() / 100}\n"
    (root / "later.csv").write_text((reference / "ss3_saury/inputs/index.csv").read_text() + row)
    return ingest_reference(reference, "ss3_saury", root, WITH_SURVEY, only=("base", "with_survey"))


@pytest.fixture(scope="module")
def base(saury):
    return restored(saury, "base")


def test_the_saury_limit_rests_on_assumed_recruits(base):
    advice = advice_of(base, FMSY, level=0.95).row(0, named=True)
    assert (advice["year"], advice["catch_t"]) == approx((2023, 631_974), rel=1e-4)
    assert advice["assumed_share"] == approx(0.92, abs=0.005)
    # Each end, here and as expected, has a Monte Carlo error of about 3%.
    assert (advice["lower"], advice["upper"]) == approx((188_000, 1_684_000), rel=0.06)
    assert advice_of(base, FMSY, recruitment_years=8)["catch_t"].item() == approx(404_276, rel=1e-4)


def test_saurys_recent_recruitment_comes_in_runs(base):
    (variability,) = base.estimate().variabilities
    assert variability.past[0, -4:] == approx([-1.33, -0.72, -0.96, -1.44], abs=0.006)
    assert fitted_autocorrelation(variability, None) == approx(0.69, abs=0.01)


def test_saurys_survey_of_2023_is_fitted_but_does_not_see_that_years_recruits(saury):
    assert saury.failed_checks("with_survey").keys() <= saury.failed_checks("base").keys()
    assert saury.frame("residuals", "with_survey", year=2023)["month"].to_list() == [7]
    assessment = restored(saury, "with_survey")
    assert assessment.estimate().variabilities[0].years[-1] == 2022
    advice = advice_of(assessment, FMSY).row(0, named=True)
    assert advice["year"] == 2024
    assert advice["assumed_share"] > 0.95


CHUB = """
[sources]
catch = { kind = "catch", path = "catch.csv" }
indices = { kind = "index", path = "indices.csv" }
ages = { kind = "composition", of = "age", path = "ages.csv" }
weights = { kind = "size_at_age", of = "weight", path = "weights.csv" }

[assessments.base]
model = "age_structured"
ages = "ages"
weights = "weights"
plus_age = 6
natural_mortality = 0.4
reference.biology_years = 10
recruitment = { steepness = 0.5, sigma = 0.74, deviations.early_from = 1964 }

[assessments.base.fleets]
fishery.age_selectivity.shape = "logistic"
fishery.ages.sample_size = 50
fishery.catch.equilibrium_t = 500_000
age_0_a.month = 1
age_0_a.index = { series = "indices.age_0_a", measures = "recruits", sd = 1.21, power = 1.05 }
autumn.month = 1
autumn.index = { series = "indices.age_0_autumn", measures = "recruits", sd = 1.21, power = 1.05 }
ssb_a = { month = 1, index = { series = "indices.ssb_a", measures = "ssb", sd = 0.61 } }
ssb_b = { month = 1, index = { series = "indices.ssb_b", measures = "ssb", sd = 0.48 } }

[assessments.base.fleets.age_1_autumn]
month = 1
index = { series = "indices.age_1_autumn", measures = "numbers", sd = 1.21, power = 1.05 }
age_selectivity.range = [0.5, 1.5]
"""


def test_all_five_indices_of_chub_mackerel_in_2023_are_fitted(reference, tmp_path):
    at_age = pl.read_csv(reference / "chub_mackerel" / "at_age.csv")
    indices = pl.read_csv(reference / "chub_mackerel" / "indices.csv")
    kg = pl.col("weight_g") / 1000
    frames = {
        "catch": at_age.group_by("year", maintain_order=True).agg(
            catch=(pl.col("catch_millions") * pl.col("weight_g")).sum(), fleet=pl.lit("fishery")
        ),
        "indices": indices.unpivot(index="year", variable_name="series").drop_nulls(),
        "ages": at_age.select("year", bin="age", value="catch_millions", fleet=pl.lit("fishery")),
        "weights": pl.concat(
            at_age.select("year", "age", weight_kg=weight, fleet=pl.lit(label))
            for label, weight in (("population", kg), ("spawning", kg * pl.col("maturity")))
        ),
    }
    files = {f"{name}.csv": rows.write_csv() for name, rows in frames.items()}
    project = ingested(tmp_path, CHUB, **files)
    assert "data_used" not in project.failed_checks("base")
    assert project.frame("residuals", "base", year=2023).height == 5
    assessment = restored(project, "base")
    (variability,) = assessment.estimate().variabilities
    assert variability.years[-1] == 2023
    assert advice_of(assessment, FMSY)["year"].item() == 2024
    # The forecast has other weights than the fit, and so another SSB, but the same recruits.
    report, (interim,) = assessment.fit.report, outlook_of(assessment).expected.interim
    assert interim.quantities["ssb"][0] != approx(report.past_catch.ssb, rel=0.05)
    assert interim.quantities["recruitment"][0] == approx(report.past_catch.recruits)

    # The agency's state-space model saw the same indices.
    theirs = pl.read_csv(reference / "chub_mackerel" / "expected" / "sam_example.csv")
    ours = np.log(np.append(report.recruits, report.past_catch.recruits))
    assert np.corrcoef(ours, np.log(theirs["recruits_millions"]))[0, 1] > 0.9
