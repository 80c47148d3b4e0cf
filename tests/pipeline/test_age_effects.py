"""The effects of series on recruitment and on natural mortality, on simulated stocks."""

from dataclasses import replace

import numpy as np
import polars as pl
import pytest
from pytest import approx

from models.assessment.age_structured import refits
from models.assessment.age_structured.assessment import AgeStructuredAssessment
from models.assessment.age_structured.checks import warnings
from models.assessment.age_structured.fit import fit
from models.assessment.age_structured.settings import JitterSettings, ProfileSettings
from models.assessment.age_structured.stock import fish_a_year, with_mortality_times
from models.assessment.age_structured.tables import tables
from models.assessment.age_structured.uncertainty import Uncertainty
from models.assessment.protocol import Peel
from models.assessment.settings import PeelSampler
from models.base import ModelError
from models.management.settings import ProjectionSettings
from tests.support import age_stock as truth
from tests.support.age_problem import estimate_and_se, problem_of, recruitment_effect_fit
from tests.support.helpers import project_of
from tests.support.management import projection_of

ON_RECRUITS, ON_M = -0.4, 0.2
YEARS = np.append(truth.YEARS, 2021).tolist()


def standardised(values):
    return (values - values[:-1].mean()) / values[:-1].std()


SST = 15 + np.random.default_rng(1).normal(0, 2, len(YEARS))
PREDATOR = 500 + 200 * np.sin(np.arange(len(YEARS)) / 2)
SERIES = {
    "sst": dict(zip(YEARS, SST, strict=True)),
    "predator": dict(zip(YEARS, PREDATOR, strict=True)),
}
EFFECTS = {"sst": {"source": "sst"}, "predator": {"source": "tuna", "on": "natural_mortality"}}
X = standardised(SST)
# The deviations do not resemble the series at all, so exact data give the exact coefficient.
ERRORS = np.append(np.log(truth.LUCK), -0.5)
ERRORS -= X * ((ERRORS + truth.SIGMA**2 / 2) @ X) / (X @ X)
LUCKS = np.exp(ERRORS + ON_RECRUITS * X)
MORTALITY = truth.M * np.exp(ON_M * standardised(PREDATOR))
PAST = {"lucks": LUCKS[:-1], "mortality": MORTALITY[:-1]}
FRAMES = truth.frames_past_catch(LUCKS[-1], MORTALITY[-1], **PAST)
NUMBERS = truth.numbers_by_year(**PAST)
CLOSE = 4e-3


@pytest.fixture(scope="module")
def stock():
    return AgeStructuredAssessment(fit(problem_of(FRAMES, SERIES, effects=EFFECTS)))


@pytest.fixture(scope="module")
def stored(stock):
    results = tables(stock.fit)
    assert not any(results.warnings.values())
    return results.tables()


def path(rows, quantity):
    return rows.filter(quantity=quantity).sort("year")["estimate"].to_numpy()


def test_exact_data_give_both_effects(stored):
    effects = stored["effects"]
    assert effects["estimate"].to_list() == approx(
        [ON_RECRUITS, ON_M], abs=0.008
    )  # The prior pulls.
    assert effects["acts_on"].to_list() == ["recruitment", "natural_mortality"]
    assert effects["p_positive"].to_list() == approx([0, 1], abs=1e-6)
    assert effects["se"][0] == approx(truth.SIGMA / np.sqrt(X @ X), rel=0.02)
    series = stored["effect_series"].filter(effect="predator")
    assert series["value"].to_numpy() == approx(PREDATOR)
    assert series["estimate"].to_numpy() == approx(MORTALITY / truth.M, CLOSE)


def test_the_history_has_the_effects_and_the_reference_points_do_not(stored):
    ssb, caught, _ = truth.history(**PAST)
    assert path(stored["trajectories"], "ssb") == approx(ssb, CLOSE)
    assert path(stored["trajectories"], "catch") == approx(
        (caught @ truth.WEIGHT).sum((1, 2)), 1e-4
    )
    unfished = np.array(truth.numbers_by_year(**PAST, fishing=0 * truth.F))
    assert path(stored["trajectories"], "dynamic_b0") == approx(unfished[:-1] @ truth.OUTPUT, CLOSE)
    points = dict(stored["reference_points"]["quantity", "estimate"].rows())
    assert (points["fmsy"], points["ssbmsy"], points["msy"]) == approx(truth.at_msy(), CLOSE)


def test_management_gets_signed_coefficients_and_errors_that_are_net_of_them(stock, stored):
    (variability,) = stock.draws(4000).variabilities
    assert [effect.on for effect in variability.effects] == ["process", "natural_mortality"]
    beta = variability.effects[0].coefficient
    assert (beta.mean(), beta.std()) == approx(stored["effects"]["estimate", "se"].row(0), rel=0.05)
    assert variability.past.mean(0) == approx(ERRORS, abs=0.025)


def test_a_past_years_catch_at_an_f_has_that_years_mortality(stock):
    wanted = truth.catch_at(NUMBERS[3], truth.at_msy()[0], LUCKS[3], MORTALITY[3])
    assert stock.estimate().status_in(1999).catch_at(1.0) == approx([wanted], CLOSE)


def projected_ssb(stock, climate):
    settings = ProjectionSettings(
        assessment="",
        scenarios={"a": {"f": 0.5, "climate": climate}},
        years=6,
        process_error=False,
        refits=0,
    )
    tables = projection_of(stock, settings, interim_f={"2021": 0.3})
    return path(tables["projections"], "ssb")


def test_a_projection_under_a_climate_scenario(stock, stored):
    climate = {"sst": {"shift": 1, "trend": 0.1}, "predator": {"values": [600, 900]}}
    on_recruits, on_m = stored["effects"]["estimate"]
    numbers = truth.one_year(NUMBERS[-1], 0.3, LUCKS[-1], MORTALITY[-1])[-1]
    ssb = [NUMBERS[-1] @ truth.OUTPUT]
    for k, predator in enumerate([600, 900, 900, 900, 900], 1):
        m = truth.M * np.exp(on_m * (predator - PREDATOR[:-1].mean()) / PREDATOR[:-1].std())
        size, *_, numbers = truth.one_year(numbers, 0.5, np.exp(on_recruits * (1 + 0.1 * k)), m)
        ssb.append(size)
    assert projected_ssb(stock, climate) == approx(ssb, CLOSE)


def test_recruits_that_were_seen_stay_as_seen_when_the_series_lacks_their_year():
    series = SERIES | {"sst": dict(zip(YEARS[:-1], SST, strict=False))}
    problem = problem_of(FRAMES, series, effects=EFFECTS)
    assert "has no value for 2021" in problem.dimensions.notes[0]
    warm, usual = (
        projected_ssb(AgeStructuredAssessment(fit(problem)), climate)
        for climate in ({"sst": {"shift": 3}}, {})
    )
    assert warm[:3] == approx(usual[:3])  # Fish first spawn at age 2.
    assert warm[3] < 0.95 * usual[3]


def test_recruits_do_not_meet_the_years_mortality_before_they_settle(stock):
    stocks = stock.estimate().stock
    calendar = replace(stocks.calendar, settlement_month=4.0)
    average = stocks.stock._replace(recruit_entry=np.exp([[0.25 * truth.M]]))
    doubled = with_mortality_times(calendar, average, np.full(1, 2.0))
    year, following = fish_a_year(calendar, doubled, np.zeros(1), np.ones(1))
    assert following.numbers[:, 0, 1] == approx(year.recruits * np.exp(-0.75 * 2 * truth.M))


def test_a_peel_a_jitter_and_a_profile_keep_the_effects(stock, stored):
    peel = stock.refit(Peel(1, PeelSampler()))
    assert path(peel.trajectories, "ssb")[:-1] == approx(truth.history(**PAST)[0][:-1], CLOSE)
    jitters = refits.jitter(stock.fit, JitterSettings(assessment="", runs=2)).tables()["jitters"]
    assert jitters["change"].to_numpy() == approx(0, abs=1e-3)
    beta, se = stored["effects"]["estimate", "se"].row(0)
    settings = ProfileSettings(assessment="", parameter="effects.sst", values=[beta, beta + 2 * se])
    totals = refits.profile(stock.fit, settings).tables()["profiles"].filter(component="total")
    assert np.ptp(totals["neg_log_lik"].to_numpy()) == approx(2, rel=0.02)


def test_a_year_that_the_series_lacks_is_refused():
    series = SERIES | {"sst": {year: SST[0] + year for year in YEARS[1:]}}
    with pytest.raises(ModelError, match="sst has no value for 1996"):
        problem_of(FRAMES, series, effects=EFFECTS)


def test_a_simulated_effect_on_recruitment_is_recovered_with_honest_intervals():
    estimates, errors = np.transpose(
        [estimate_and_se(recruitment_effect_fit(seed, 0.3)) for seed in range(30)]
    )
    scores = (estimates - 0.3) / errors
    assert abs(scores.mean()) < 0.5
    assert 0.7 < scores.std() < 1.3


def test_bootstrap_refits_spread_the_effect_as_its_standard_error_does():
    best, rng = recruitment_effect_fit(0, 0.3), np.random.default_rng(0)
    index = best.problem.parameters.index_of("effects.sst", "")
    found = [refits.bootstrapped(best, rng)[0].vector[index] for _ in range(40)]
    estimate, se = estimate_and_se(best)
    assert np.mean(found) == approx(estimate, abs=0.6 * se)
    assert np.std(found) == approx(se, rel=0.3)


def test_a_sigma_that_is_too_small_for_what_the_series_leaves_is_warned_of():
    (warning,) = warnings(Uncertainty(recruitment_effect_fit(0, 0.3, sd=0.7)))["well_determined"]
    assert "intervals of the effects on recruitment are too narrow" in warning


@pytest.mark.long
def test_a_project_estimates_the_effects_of_its_series(tmp_path):
    frames = FRAMES | {
        "sst": pl.DataFrame(
            {
                "year": np.repeat(YEARS, 12) - 1,
                "month": [*range(1, 13)] * 26,
                "value": SST.repeat(12),
            }
        ),
        "tuna": pl.DataFrame({"year": YEARS, "value": PREDATOR}),
    }
    model = truth.MODEL.replace("[growth]", "[assessments.base.growth]")
    settings = f"""{truth.SOURCES}
        [sources]
        recruits = {{ kind = "index", path = "recruits.csv" }}
        sst = {{ kind = "climate_index", path = "sst.csv" }}
        tuna = {{ kind = "index", path = "tuna.csv" }}
        [assessments.base]
        model = "age_structured"
        effects.sst = {{ source = "sst", lag = 1 }}
        effects.predator = {{ source = "tuna", on = "natural_mortality" }}
        fleets.recruits = {{ index = {{ series = "recruits", measures = "recruits" }}, month = 9 }}
        {model}
        [projections.warm]
        assessment = "base"
        years = 4
        refits = 2
        scenarios.usual.f = 0.3
        scenarios.warm = {{ f = 0.3, climate.sst.shift = 2 }}
        """
    files = {f"{name}.csv": rows.write_csv() for name, rows in frames.items()}
    project = project_of(tmp_path, settings, **files)
    project.run()
    effects = project.frame("effects", "base").sort("effect")
    assert effects["estimate"].to_list() == approx([ON_M, ON_RECRUITS], abs=0.008)
    recruits = project.frame("projections", "warm", quantity="recruitment", year=2022)
    usual, warm = recruits.sort("scenario")["estimate"]
    assert warm / usual == approx(np.exp(2 * ON_RECRUITS), rel=0.3)
