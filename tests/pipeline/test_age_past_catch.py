"""Indices a year past the catch, and peels that keep their lag, on a simulated stock."""

import numpy as np
import polars as pl
import pytest
from pytest import approx

from assets.loading.settings import load
from models.assessment.age_structured.assessment import AgeStructuredAssessment
from models.assessment.age_structured.fit import fit, restored
from models.assessment.age_structured.retrospective import cut_of
from models.assessment.age_structured.tables import tables
from models.assessment.protocol import Peel
from models.assessment.retrospective import retrospective
from models.assessment.settings import PeelSampler, RetrospectiveSettings
from models.management.settings import ProjectionSettings, Rule
from tests.support import age_stock as truth
from tests.support.age_problem import problem_of, stored_context
from tests.support.helpers import project_of
from tests.support.management import advice_of, projection_of

WEAK = 0.4  # the recruits of 2021 over the curve's
FRAMES = truth.frames_past_catch(WEAK)
FMSY = {"fmsy": Rule(shape="constant_f")}


def assessed(frames, **changes):
    return AgeStructuredAssessment(fit(problem_of(frames, **changes)))


@pytest.fixture(scope="module")
def seen():
    return assessed(FRAMES)


def limit_of_2022(luck):
    """After the catch of 2020 is taken again in 2021."""
    *_, before, numbers = truth.numbers_by_year()
    catch = truth.catch_at(before, truth.F[-1], truth.LUCK[-1])
    numbers = truth.one_year(numbers, truth.f_for(numbers, catch, luck), luck)[-1]
    return truth.catch_at(numbers, truth.at_msy()[0])


def test_the_indices_are_fitted_at_their_time_of_a_year_that_is_fished_as_the_last(seen):
    found = tables(seen.fit)
    assert not any(found.warnings.values())
    residuals = found.tables()["residuals"].filter(year=2021)
    assert residuals["residual"].to_list() == approx([0, 0], abs=2e-3)
    paths = found.tables()["trajectories"].filter(year=2021)
    assert paths["quantity"].to_list() == ["recruitment_deviation"]
    assert paths["estimate"].item() == approx(np.log(WEAK) + truth.SIGMA**2 / 2, abs=3e-3)


def test_advice_is_for_the_year_after_them_and_rests_on_the_recruits_that_they_saw(seen):
    assert seen.history.last_data_year == 2021
    assert seen.history.catch == approx(FRAMES["catch"]["catch"].to_numpy().reshape(-1, 2).sum(1))
    advice = advice_of(seen, FMSY).row(0, named=True)
    assert advice["year"] == 2022
    assert advice["catch_t"] == approx(limit_of_2022(WEAK), rel=2e-3)
    assert limit_of_2022(1) > 1.03 * advice["catch_t"]


def test_every_projected_path_has_those_recruits(seen):
    settings = ProjectionSettings(
        assessment="", scenarios={"a": {"f": 0.2}}, years=2, refits=0, raw_deviations=True
    )
    rows = projection_of(seen, settings)["projections"].filter(quantity="recruitment", year=2021)
    recruits = WEAK * truth.on_curve(truth.numbers_by_year()[-1])
    assert rows["lower", "upper"].row(0) == approx((recruits, recruits), rel=3e-3)


def test_a_stored_fit_still_knows_that_it_saw_them(seen):
    problem = problem_of(FRAMES)
    estimates = dict(zip(problem.parameters.column("name"), seen.fit.estimates, strict=True))
    assert restored(problem, estimates).problem.observes_last_recruits


def test_recruits_that_the_data_hardly_see_do_not_pass_as_observed(seen):
    unseen = assessed(truth.frames_past_catch(WEAK, recruits_cv=3.0))
    assert unseen.estimate().variabilities[0].years[-1] == 2020
    assert tables(unseen.fit).tables()["trajectories"]["year"].max() == 2020
    advice = advice_of(unseen, FMSY).row(0, named=True)
    assert advice["year"] == 2022
    assert advice["catch_t"] == approx(limit_of_2022(1), rel=2e-3)
    assert advice["assumed_share"] > advice_of(seen, FMSY)["assumed_share"].item() + 0.05


def later(rows, years=1):
    last = rows.filter(pl.col("year") == pl.max("year"))
    return pl.concat([rows, last.with_columns(pl.col("year") + years)])


def test_later_indices_and_any_samples_past_the_catch_are_left_out_with_a_warning():
    problem = problem_of(FRAMES | {name: later(FRAMES[name]) for name in ("survey", "ages")})
    assert problem.index_rows["year"].max() == 2021
    assert problem.dimensions.notes == [
        "the ages of 2021 is left out, as the catch has no such year.",
        "the index of survey of 2022 is left out, as the catch has no such year.",
    ]


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"indices_past_catch": False}, "Set indices_past_catch = true"),
        ({"last_year": 2020}, ""),
        ({"fleets__survey__index": {"series": "survey", "exclude_years": [2021]}}, ""),
        ({"fleets__survey__index": {"series": "survey", "weight": 0}}, "2021 is left out"),
    ],
)
def test_a_value_that_is_not_fitted_does_not_move_the_year(changes, words):
    frames = {name: rows for name, rows in FRAMES.items() if name != "recruits"}
    dimensions = problem_of(frames, **changes).dimensions
    assert dimensions.year_past_catch is None
    assert words in "".join(dimensions.notes)
    assert bool(words) == bool(dimensions.notes)


def test_a_block_of_q_that_ends_with_the_catch_is_warned_of():
    index = {"series": "survey", "log_q": {"blocks": [{"years": [2010, 2020]}]}}
    (note,) = problem_of(FRAMES, fleets__survey__index=index).dimensions.notes
    assert "the value of 2021 is fitted with the q of the years outside the blocks" in note


@pytest.mark.parametrize(
    ("peel", "last_year", "survey", "recruits", "samples"),
    [
        ({}, 2018, 2019, 2018, 2018),
        ({"stated_ends": {"recruits": 2019}}, 2018, 2019, 2017, 2018),
        ({"keeps_lags": False}, 2019, 2019, 2019, 2019),
    ],
)
def test_where_a_peel_cuts_each_series(peel, last_year, survey, recruits, samples):
    problem = problem_of(FRAMES | {"recruits": FRAMES["recruits"].filter(pl.col("year") < 2020)})
    cut = cut_of(problem, Peel(2, PeelSampler(), **peel))
    assert cut.last_year == last_year
    assert cut.last_observed == {
        ("index", 1): survey,
        ("index", 2): recruits,
        ("lengths", 0): samples,
        ("ages", 1): samples,
    }


def test_a_peel_fits_the_index_past_its_last_year_and_forecasts_the_next_value(seen):
    found = retrospective(seen, RetrospectiveSettings(assessment="", peels=2))[0].tables()
    last_years = found["retrospectives"].group_by("peel").agg(pl.max("year")).sort("peel")
    assert last_years["year"].to_list() == [2020, 2019, 2018]
    assert found["mohns_rho"]["rho"].to_numpy() == approx(0, abs=3e-3)
    hindcasts = found["hindcasts"].filter(series="recruits").sort("year")
    assert hindcasts["year", "peel"].rows() == [(2020, 2), (2021, 1)]
    assert hindcasts["naive"].to_list() == FRAMES["recruits"]["value"][-3:-1].to_list()
    # Unseen recruits are at the median about the curve, whose SSB rests on seen ones.
    median = [np.exp(-(truth.SIGMA**2) / 2) * truth.on_curve(n) for n in truth.numbers_by_year()]
    assert hindcasts["predicted"].to_list() == approx(median[-2:], rel=5e-3)


def test_the_fit_gives_management_an_indexs_exponent_and_weighted_sd():
    index = {"series": "survey", "power": -0.1, "extra_sd": 0.05, "weight": 4}
    ensemble = assessed(FRAMES, fleets__survey__index=index).draws(3)
    survey = ensemble.fitted_index("survey.all")
    assert np.isnan(survey.log_q).all()
    assert survey.b == approx([0.9] * 3)
    assert survey.sd == approx([(0.01 + 0.05) / 2] * 3)
    assert np.isnan(ensemble.fitted_index("recruits.all").sd).all()
    assert ensemble.fitted_index("another.all") is None


def test_a_catch_in_numbers_is_weighed_by_the_model():
    caught = truth.history()[1]
    rows = FRAMES["catch"].with_columns(catch=None, catch_number=1000 * caught.sum((2, 3)).ravel())
    history = assessed(FRAMES | {"catch": rows}).history
    assert history.catch == approx((caught @ truth.WEIGHT).sum((1, 2)), rel=1e-3)


@pytest.mark.long
def test_the_full_chain_peels_the_index_from_its_own_last_year(tmp_path):
    settings = f"""{truth.SOURCES}
        [sources.recruits]
        kind = "index"
        path = "recruits.csv"
        [retrospectives.chain]
        method = "full_chain"
        assessment = "base"
        [assessments.base]
        model = "age_structured"
        {truth.MODEL.replace("[growth]", "[assessments.base.growth]")}
        [assessments.base.fleets.recruits]
        index = {{ series = "recruits", measures = "recruits" }}
        month = 9
        """
    frames = FRAMES | {"recruits": later(FRAMES["recruits"])}
    files = {f"{name}.csv": rows.write_csv() for name, rows in frames.items()}
    project = project_of(tmp_path, settings, **files)
    assert project.ingest("base") == {}
    with stored_context(project) as context:
        cuts = load(tmp_path).steps["chain"]._chain(context).cuts
    ends = {name: cut.year for name, cut in cuts.items()}
    assert ends == {"catch": 2020, "lengths": 2020, "ages": 2020, "survey": 2021, "recruits": 2021}
