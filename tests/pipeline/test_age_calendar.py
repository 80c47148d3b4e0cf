"""The management calendar on the age-structured model, against plain loops over the true stock."""

import numpy as np
import pytest
from pytest import approx
from scipy import stats

from models.assessment.age_structured.assessment import AgeStructuredAssessment
from models.assessment.age_structured.fit import fit
from models.management.advice import hindsight_limits
from models.management.options import catch_options
from models.management.settings import AdviceSettings, ProjectionSettings, Rule
from tests.support import age_stock as truth
from tests.support.age_problem import problem_of
from tests.support.management import advice_of, outlook_of, projection_of

NUMBERS = truth.numbers_by_year()
NOW = NUMBERS[-1]  # on 1 January 2021
LAST_CATCH = truth.catch_at(NUMBERS[-2], truth.F[-1], truth.LUCK[-1])
RAMP = Rule(shape="hockey_stick", breakpoint=4, biomass_limit=0.5)
CLOSE = 3e-3


@pytest.fixture(scope="module")
def stock():
    return AgeStructuredAssessment(fit(problem_of(truth.frames())))


def after(numbers, f=None, catch=None, luck=1.0):
    return truth.one_year(numbers, truth.f_for(numbers, catch, luck) if f is None else f, luck)[-1]


def ramp_limit(numbers, luck=1.0, lower=None, upper=None, ssb=None):
    """The thresholds are in tonnes, and by default those of RAMP."""
    fmsy, ssbmsy, _ = truth.at_msy()
    lower, upper = lower or 0.5 * ssbmsy, upper or 4 * ssbmsy
    share = ((ssb or numbers @ truth.OUTPUT) - lower) / (upper - lower)
    assert 0 < share < 1
    return truth.catch_at(numbers, share * fmsy, luck)


def projected(stock, quantity, scenario, rules=None, indices=None, calendar=None, **options):
    defaults = {"years": 5, "process_error": False, "refits": 0}
    settings = ProjectionSettings(assessment="", scenarios={"a": scenario}, **defaults | options)
    tables = projection_of(stock, settings, rules, indices, **calendar or {})
    return tables["projections"].filter(quantity=quantity).sort("year")


@pytest.mark.parametrize(
    ("calendar", "interim"),
    [
        ({}, {"catch": LAST_CATCH}),
        ({"interim_catch_t": {"2021": 9000}}, {"catch": 9000}),
        ({"interim_f": {"2021": 0.8}}, {"f": 0.8}),
        ({"interim": "last_f"}, {"f": truth.F[-1]}),
    ],
)
def test_advice_follows_the_interim_year(stock, calendar, interim):
    advice = advice_of(stock, {"a": RAMP}, years_ahead=2, **calendar).row(0, named=True)
    assert (advice["year"], advice["biomass_year"]) == (2022, 2022)
    assert advice["catch_t"] == approx(ramp_limit(after(NOW, **interim)), CLOSE)


@pytest.mark.parametrize(
    ("years_ahead", "year", "numbers", "luck"),
    [(2, 2021, NOW, 1.0), (1, 2020, NUMBERS[-2], truth.LUCK[-1])],
)
def test_a_lagged_rule_sees_the_year_before(stock, years_ahead, year, numbers, luck):
    advice = advice_of(stock, {"a": RAMP}, years_ahead=years_ahead, biomass_lag=1)
    assert advice["biomass_year"].item() == year
    assert advice["catch_t"].item() == approx(ramp_limit(numbers, luck), CLOSE)


def test_recent_recruitment_and_the_share_that_is_assumed(stock):
    luck, fmsy = truth.LUCK[-3:].mean(), truth.at_msy()[0]
    advice = advice_of(stock, {"a": Rule(shape="constant_f")}, years_ahead=2, recruitment_years=3)
    f = truth.f_for(NOW, LAST_CATCH, luck)
    limit = truth.catch_at(after(NOW, f, luck=luck), fmsy, luck)
    assert advice["catch_t"].item() == approx(limit, CLOSE)
    of_known = truth.catch_at(after(NOW, f, luck=0), fmsy, 0)
    assert advice["assumed_share"].item() == approx(1 - of_known / limit, CLOSE)


def test_thresholds_in_ssb0_and_in_tonnes(stock):
    lower, upper = 0.1 * truth.SSB0, 0.9 * truth.SSB0
    rules = {
        "shares": Rule(shape="hockey_stick", biomass_limit_b0=0.1, breakpoint_b0=0.9),
        "tonnes": Rule(shape="hockey_stick", biomass_limit_t=lower, breakpoint_t=upper),
    }
    limit = ramp_limit(NOW, lower=lower, upper=upper)
    assert advice_of(stock, rules)["catch_t"].to_list() == approx([limit, limit], CLOSE)


def test_catch_options(stock):
    settings = AdviceSettings(assessment="", rules=["a"], options={"own": {"f": 0.4}})
    outlook = outlook_of(stock, years_ahead=2)
    options = {row["option"]: row for row in catch_options(outlook, settings, {})}
    numbers, (fmsy, ssbmsy, _) = after(NOW, catch=LAST_CATCH), truth.at_msy()
    wanted = {
        "no catch": 0,
        "the catch of 2020": truth.f_for(numbers, LAST_CATCH),
        "F = FMSY": fmsy,
        "own": 0.4,
    }
    assert options.keys() == wanted.keys()
    for name, f in wanted.items():
        ssb = after(numbers, f) @ truth.OUTPUT
        keys = ("catch_t", "f", "f_over_fmsy", "next_biomass_t", "next_b_over_bmsy")
        assert [options[name][key] for key in keys] == approx(
            [truth.catch_at(numbers, f), f, f / fmsy, ssb, ssb / ssbmsy], CLOSE, abs=1e-9
        )


@pytest.mark.parametrize("lag", [0, 1])
def test_hindsight_limits(stock, lag):
    rule = Rule(shape="hockey_stick", breakpoint=6, biomass_limit=0.5)
    rows = list(hindsight_limits(outlook_of(stock, biomass_lag=lag), {"a": rule}))
    assert [row["year"] for row in rows] == list(range(1996 + lag, 2022))
    limits = [
        ramp_limit(numbers, luck, upper=6 * truth.at_msy()[1])
        for numbers, luck in zip(NUMBERS, [*truth.LUCK, 1], strict=True)
    ]
    assert [row["uncapped_t"] for row in rows] == approx(limits[: len(rows)], CLOSE)


@pytest.mark.parametrize("lag", [0, 1])
def test_a_rule_is_projected_with_its_lag(stock, lag):
    numbers, catches = [NOW, after(NOW, catch=LAST_CATCH)], [LAST_CATCH]
    for _ in range(4):
        catches.append(ramp_limit(numbers[-1 - lag]))
        numbers.append(after(numbers[-1], catch=catches[-1]))
    calendar = {"years_ahead": 2, "biomass_lag": lag}
    found = projected(stock, "catch", {"rule": "a"}, {"a": RAMP}, calendar=calendar)
    assert found["estimate"].to_list() == approx(catches, CLOSE)


def test_a_rule_on_dynamic_b0_is_projected(stock):
    numbers, unfished, catches = NOW, truth.numbers_by_year(fishing=0 * truth.F)[-1], []
    for _ in range(5):
        ssb = truth.SSB0 * (numbers @ truth.OUTPUT) / (unfished @ truth.OUTPUT)
        catches.append(ramp_limit(numbers, ssb=ssb))
        numbers, unfished = after(numbers, catch=catches[-1]), after(unfished, 0)
    rule = RAMP.model_copy(update={"dynamic_b0": True})
    found = projected(stock, "catch", {"rule": "a"}, {"a": rule})
    assert found["estimate"].to_list() == approx(catches, CLOSE)


def test_a_rule_on_an_index_is_projected(stock):
    """Future values are q times the biomass of age 1 and older on 1 January."""
    weights = (truth.key(0) @ truth.WEIGHT)[1:]
    survey = truth.frames()["survey"]["value"].to_list()
    q = stats.gmean([value / (n[1:] @ weights) for value, n in zip(survey, NUMBERS, strict=False)])
    numbers, index, catches = NOW, list(survey), [LAST_CATCH]
    for _ in range(5):
        catches.append(catches[-1] * np.mean(index[-2:]) / np.mean(index[-5:-2]))
        index.append(q * numbers[1:] @ weights)
        numbers = after(numbers, catch=catches[-1])
    rules = {"a": Rule(shape="index_trend", index="survey")}
    indices = {"survey": dict(zip(truth.YEARS.tolist(), survey, strict=True))}
    found = projected(stock, "catch", {"rule": "a"}, rules, indices)
    assert found["estimate"].to_list() == approx(catches[1:], CLOSE)


@pytest.mark.parametrize("rho", [0.0, 0.7])
def test_the_risks_of_a_deterministic_projection_are_those_of_the_linearised_loop(stock, rho):
    """Under a fixed catch both ratios vary. The data are exact, so only recruits are unknown."""
    fmsy, ssbmsy, msy = truth.at_msy()
    years, catch = 9, 1.12 * msy

    def last_logs(innovations):
        numbers, error = NOW, np.log(truth.LUCK[-1])
        for innovation in innovations:
            error = rho * error + np.sqrt(1 - rho**2) * innovation
            ssb, f = numbers @ truth.OUTPUT, truth.f_for(numbers, catch, np.exp(error))
            numbers = after(numbers, f, luck=np.exp(error))
        return np.log([ssb / ssbmsy, f / fmsy])

    centre = last_logs(np.zeros(years))
    gradients = np.array([last_logs(step) - centre for step in 1e-4 * np.eye(years)]) / 1e-4
    draws = centre + np.random.default_rng(0).normal(0, truth.SIGMA, (100_000, years)) @ gradients
    above, overfished = (draws > 0).T
    settings = ProjectionSettings(
        assessment="",
        scenarios={"a": {"catch_t": catch}},
        years=years,
        process_error=False,
        refits=0,
        autocorrelation=rho,
    )
    risks = projection_of(stock, settings)["projection_risks"].sort("year")
    wanted = [above.mean(), overfished.mean(), (above & ~overfished).mean()]
    assert 0.1 < wanted[2] < 0.9
    assert risks["p_above_bmsy", "p_overfishing", "p_green"].row(-1) == approx(wanted, abs=0.02)


RECRUITS = truth.LUCK * [truth.on_curve(numbers) for numbers in NUMBERS[:-1]]


@pytest.mark.parametrize(("years", "chosen"), [(None, RECRUITS), ([2016, 2020], RECRUITS[-5:])])
def test_a_projection_at_the_mean_past_recruitment(stock, years, chosen):
    numbers, ssb = NOW, []
    for _ in range(5):
        ssb.append(numbers @ truth.OUTPUT)
        numbers = after(numbers, 2.0, luck=chosen.mean() / truth.on_curve(numbers))
    options = {"mean_recruitment": True, "recruitment_years": years}
    assert projected(stock, "ssb", {"f": 2}, **options)["estimate"].to_list() == approx(ssb, CLOSE)


def test_with_process_error_it_repeats_the_past_recruitments(stock):
    options = {"mean_recruitment": True, "process_error": True, "interval": 0.99}
    last = projected(stock, "recruitment", {"f": 2}, **options)["lower", "upper"].row(-1)
    assert last == approx((RECRUITS.min(), RECRUITS.max()), CLOSE)
