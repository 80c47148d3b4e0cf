"""The closed loop against analytic equilibria and plain loops."""

import numpy as np
import polars as pl
import pytest
from pytest import approx

from models.assessment.age_structured.assessment import AgeStructuredAssessment
from models.assessment.age_structured.fit import fit
from models.assessment.pool import Pool
from models.base import ModelError
from models.management.mse.evaluation import evaluate
from models.management.mse.loop import Outcomes
from models.management.mse.metrics import Yardsticks, metrics
from models.management.mse.settings import MseSettings, Price
from models.management.settings import ProjectionSettings, Rule
from models.management.variability import Effect
from tests.support import age_stock as truth
from tests.support.age_problem import problem_of
from tests.support.known_stock import EXACT, FMSY, K, ending_at, exact_index, posterior
from tests.support.management import advice_of, outcomes_of, projection_of, study_of

RULES = {
    "fmsy": Rule(shape="constant_f"),
    "hockey": Rule(shape="hockey_stick", breakpoint=1.5, biomass_limit=0.3),
    "capped": Rule(shape="hockey_stick", biomass_limit=0.3, max_change=0.1),
    "dynamic": Rule(shape="hockey_stick", dynamic_b0=True),
    "trend": Rule(shape="index_trend", index="survey", max_change=0.3),
}
BY_RULE = {name: {"rule": name} for name in RULES}


def paths(procedures, given=None, **more):
    stock, indices = given or (posterior(), {"survey": exact_index()})
    more = {"replicates": 4} | more
    return outcomes_of(study_of(stock, RULES, indices, procedures=procedures, **more))


def test_without_error_a_production_model_settles_at_the_analytic_equilibria():
    procedures = {"catch": {"catch_t": 64}, "f": {"f": 0.1}, "high": {"f_over_fmsy": 1.5}}
    found = paths(procedures | BY_RULE, years=300, **EXACT)
    hockey = 2.25 / (1 + 1 / 1.2)  # where 2 - b = (b - 0.3) / 1.2
    expected = {"catch": 1.6, "f": 1.5, "high": 0.5, "fmsy": 1, "hockey": hockey, "dynamic": 1}
    for name, ratio in expected.items():
        assert found[name].b_over_bmsy[:, -1] == approx(ratio, rel=1e-6), name
        assert found[name].catch[:, -1] == approx(FMSY * K / 2 * ratio * (2 - ratio), rel=1e-6)


def test_poor_years_and_the_environment_shift_the_equilibrium_and_dynamic_b0_follows():
    """B = m (B + r B (1 - B / K) - F B), so B / K = 1 - (1 / m - 1 + F) / r."""
    procedures = {"f": {"f": 0.1}, "dynamic": {"rule": "dynamic"}}
    poor = paths(procedures, years=300, recruitment=0.9, **EXACT)
    assert poor["f"].b_over_bmsy[0, -1] == approx(2 - 2 * (1 / 0.9 - 0.9) / 0.4)
    unfished, ratio = 1 - (1 / 0.9 - 1) / 0.4, poor["dynamic"].b_over_bmsy[0, -1]
    assert poor["dynamic"].f_over_fmsy[0, -1] == approx(ratio / unfished)
    warm = {"effect": float(np.log(0.9)) / 2, "values": [0.0, 2.0]}
    assert paths(procedures, years=300, environment=warm, **EXACT)["f"].catch[0, -1] == approx(
        poor["f"].catch[0, -1]
    )
    passing = paths(procedures, years=300, recruitment=0.9, recruitment_for=5, **EXACT)["f"]
    assert passing.b_over_bmsy[0, :6] == approx(poor["f"].b_over_bmsy[0, :6])
    assert passing.b_over_bmsy[0, -1] == approx(1.5)
    weak = paths({"f": {"f_over_fmsy": 1}}, years=300, productivity=0.8, **EXACT)["f"]
    assert (weak.b_over_bmsy[0, -1], weak.f_over_fmsy[0, -1]) == approx((0.75, 1.25))


def test_a_lag_and_a_cap_follow_a_plain_loop():
    stock = posterior()
    found = paths({"capped": {"rule": "capped"}}, data_lag=3, implementation_bias=1.1, **EXACT)
    biomass, limits = [stock.posterior.biomass[0, -1]], [stock.posterior.catch[-1]] * 2
    for year in range(32):
        b = biomass[-1]
        wanted = FMSY * b * np.clip((b / 500 - 0.3) / 0.7, 0, 1)
        limits.append(np.clip(wanted, 0.9 * limits[-1], 1.1 * limits[-1]))
        biomass.append(b + 0.4 * b * (1 - b / K) - limits[year] * (1.1 if year >= 2 else 1))
    assert found["capped"].b_over_bmsy[0] == approx(np.array(biomass[:-1]) / 500)


def test_errors_have_their_stated_size_and_every_procedure_meets_the_same():
    procedures = {"none": {"catch_t": 0}, "little": {"catch_t": 1}, "f": {"f": 0.05}}
    found = paths(procedures, replicates=2000, autocorrelation=0.6, implementation_sd=0.3)
    deviations = []
    for path in found.values():
        b = 500 * path.b_over_bmsy
        deviations.append(np.log(b[:, 1:] / (b + 0.4 * b * (1 - b / K) - path.catch)[:, :-1]))
        assert deviations[-1] == approx(deviations[0], abs=1e-9)
    # They go on from the last fitted error, which is 0.
    assert deviations[0][:, 0].std() == approx(0.1 * np.sqrt(1 - 0.6**2), abs=0.004)
    one = deviations[0][:, 5:]
    assert (one.mean(), one.std()) == approx((0, 0.1), abs=0.004)
    assert np.corrcoef(one[:, 1:].ravel(), one[:, :-1].ravel())[0, 1] == approx(0.6, abs=0.02)
    taken = found["little"].catch
    assert (taken.mean(), np.log(taken).std()) == approx((1, 0.3), abs=0.005)
    assert found["f"].f_over_fmsy == approx(0.25 * taken)


def test_a_refit_from_wrong_priors_learns_the_stock_from_exact_data():
    refit = {"index": "survey", "k": 1800, "fmsy": 0.12, "process_sd": 0.003, "index_sd": 0.003}
    found = paths(
        {"refit": {"rule": "hockey", "refit": refit}, "told": {"rule": "hockey"}}, **EXACT
    )
    assert not found["refit"].refit_failed.any()
    assert found["refit"].catch == approx(found["told"].catch, rel=0.01)


def test_metrics_of_known_paths():
    ratio = np.array([[9, 0.4, 0.8, 1.2, 0.9], [9, 0.7, 1.0, 1.1, 1.3], [9, 0.6, 0.6, 0.6, 0.6]])
    catch = np.array([[10.0, 0, 10, 10, 20], [10, 10, 10, 10, 10], [10, 10, 10, 10, 5]])
    asked = np.where(catch == 5, 10, catch)
    pressure = np.where(ratio == 1.3, 1.1, 1.0)
    outcomes = Outcomes(100 * ratio, ratio, ratio / 2, pressure, catch, asked, asked, ratio < 0)
    settings = MseSettings(assessment="", procedures={"a": {"f": 0}}, collapse=0.65)
    price = Price(per_t=2, flexibility=0.5, at_catch_t=10)  # Revenue is 2 sqrt(10 catch).
    found = metrics(outcomes, Yardsticks(settings, 1, 99.0, np.full((3, 5), 200.0), price))
    high, low = 20 * np.sqrt(2), 20 / np.sqrt(2)
    assert {name: metric.estimate for name, metric in found.items()} == approx(
        {
            "p_green": 3 / 12,
            "p_green_at_end": 0,
            "p_biomass_collapsed": 2 / 3,
            "p_above_forage": 6 / 12,
            "forage_left": (3.3 + 4.1 + 2.4) / 24,
            "mean_revenue": (9 * 20 + high + low) / 12,
            "revenue_variation": ((20 + high) / (50 + high / 2) + (20 - low) / (70 + low / 2)) / 3,
            "p_above_bmsy": 4 / 12,
            "p_above_bmsy_at_end": 1 / 3,
            "p_below_limit": 1 / 12,
            "p_below_limit_at_end": 0,
            "p_ever_below_limit": 1 / 3,
            "p_rebuilt": 2 / 3,
            "p_overfishing": 1 / 12,
            "mean_catch": 115 / 12,
            "catch_variation": (30 / 35 + 5 / 37.5) / 3,
            "p_closed": 1 / 12,
            "p_collapsed": 1 / 3,
            "years_to_rebuild": 2,
        }
    )


def test_an_index_that_the_stock_lacks_is_refused():
    stock = posterior()
    with pytest.raises(ModelError, match="survey needs 3 values"):
        paths({"trend": {"rule": "trend"}}, (stock, {"survey": {2017: 1.0, 2020: 1.0}}))
    with pytest.raises(ModelError, match="no value above zero in 2019-2020"):
        advice_of(stock, RULES, 0.8, {"survey": {2017: 1.0}})


@pytest.fixture(scope="module")
def by_age():
    frames = truth.frames()
    return AgeStructuredAssessment(fit(problem_of(frames))), {
        "survey": dict(frames["survey"]["year", "value"].rows())
    }


def test_without_error_an_age_structured_model_settles_at_its_equilibria(by_age):
    f, ssb, msy = truth.at_msy()
    procedures = {"f": {"f": 0.3}, "catch": {"catch_t": truth.settled(0.2)[1]}} | BY_RULE
    found = paths(procedures, by_age, years=150, parameter_error=False, **EXACT)
    for name, (size, catch) in {
        "fmsy": (ssb, msy),
        "dynamic": (ssb, msy),
        "f": truth.settled(0.3),
        "catch": truth.settled(0.2),
    }.items():
        ours = found[name].b_over_bmsy[0, -1], found[name].catch[0, -1]
        assert ours == approx((size / ssb, catch), rel=0.003), name
    # The curve adds 0.1 t to SSB, as Stock Synthesis's does, and the equilibrium does not.
    assert found["fmsy"].b_over_bmsy[0, -1] == approx(1, abs=0.1 / ssb)
    assert found["f"].f_over_fmsy[0, -1] == approx(0.3 / f, rel=0.003)
    limits = advice_of(by_age[0], RULES, 0.8, by_age[1])["rule", "catch_t"].rows()
    assert {name: found[name].intended_catch[0, 0] for name in RULES} == approx(dict(limits))


def test_a_lower_steepness_makes_the_assessed_fmsy_too_high(by_age, monkeypatch):
    scenarios = {"base": {}, "flat": {"steepness": 0.55}}
    given = {"procedures": {"f": {"f_over_fmsy": 1}}, "replicates": 50, "years": 100}
    tables = evaluate(study_of(by_age[0], scenarios=scenarios, **given, **EXACT)).tables()
    last = tables["mse_paths"].filter(year=pl.max("year"), quantity="catch")
    f, _, msy = truth.at_msy()
    monkeypatch.setattr(truth, "STEEPNESS", 0.55)
    assert last["estimate"].to_list() == approx([msy, truth.settled(f)[1]], rel=0.03)
    assert (last["upper"] > last["lower"]).all()


@pytest.mark.slow
def test_an_age_structured_stock_starts_from_the_advice_of_a_later_year(by_age):
    calendar = {"years_ahead": 2, "interim": "last_f", "recruitment_years": 5}
    rules = {"hockey": RULES["hockey"]}
    found = paths({"hockey": {"rule": "hockey"}}, by_age, years=3, calendar=calendar)["hockey"]
    assert found.limit[:, 1] == approx(advice_of(by_age[0], rules, **calendar)["catch_t"].item())
    last = by_age[0].estimate().trajectories()["f_over_fmsy"][0, -1]
    assert found.f_over_fmsy[:, 0] == approx(last, rel=0.05)
    assert found.limit[:, 2].std() > 0


@pytest.mark.slow
def test_a_predator_on_natural_mortality_gives_the_equilibrium_of_that_mortality(by_age):
    predator = Effect("seals", "natural_mortality", np.array([np.log(1.1)]), {}, (2001, 2010), 0, 1)
    given = {"replicates": 4, "years": 150, "parameter_error": False, **EXACT}
    more = {"effects": [predator], "climate": {"seals": {"shift": 1}}}
    found = paths({"f": {"f": 0.3}}, by_age, **given, **more)["f"]
    numbers, m = truth.UNFISHED, 1.1 * truth.M
    for _ in range(200):
        numbers = truth.one_year(numbers, 0.3, m=m)[-1]
    assert found.catch[0, -1] == approx(truth.catch_at(numbers, 0.3, m=m), rel=0.003)


@pytest.mark.slow
def test_each_member_of_a_mixed_pool_follows_its_own_model_from_the_pools_advice(by_age):
    members = {"by_age": by_age[0], "production": ending_at(50 * K, k=np.full(4, 100 * K))}
    pool, given = Pool(members, [1, 1], same_catch=False), {"years": 150, "parameter_error": False}
    procedures = {"fmsy": {"rule": "fmsy"}}
    found = paths(procedures, (pool, {}), replicates=8, **given, **EXACT)["fmsy"]
    assert found.limit[:, 0] == approx(advice_of(pool, {"fmsy": RULES["fmsy"]})["catch_t"].item())
    msy = np.repeat([truth.at_msy()[2], FMSY * 100 * K / 2], 4)
    assert found.catch[:, -1] == approx(msy, rel=0.003)
    with pytest.raises(ModelError, match="its members define F in different ways"):
        paths({"f": {"f": 0.1}}, (pool, {}), **given)


@pytest.mark.slow
def test_a_weak_year_class_that_a_survey_has_seen_is_kept_as_in_a_projection():
    stock = AgeStructuredAssessment(fit(problem_of(truth.frames_past_catch(0.3))))
    procedures = {"hockey": {"rule": "hockey"}}
    found = paths(procedures, (stock, {}), years=3, parameter_error=False, **EXACT)["hockey"]
    settings = ProjectionSettings(
        assessment="", scenarios=procedures, years=4, process_error=False, refits=0
    )
    rows = projection_of(stock, settings, {"hockey": RULES["hockey"]})["projections"].sort("year")
    for quantity in ("biomass", "b_over_bmsy", "catch"):
        expected = rows.filter(quantity=quantity)["estimate"].to_numpy()
        assert getattr(found, quantity)[0] == approx(expected, rel=1e-6), quantity
