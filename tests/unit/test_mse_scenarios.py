"""An evaluation's futures, its forage and revenue, and tuning, against closed forms."""

import numpy as np
import pytest
from pytest import approx
from scipy import stats

from models.base import ModelError
from models.management.mse.evaluation import evaluate
from models.management.mse.loop import closed_loop
from models.management.mse.metrics import Metric
from models.management.mse.settings import Tuning
from models.management.mse.trial import Trial
from models.management.mse.tuning import tune
from models.management.settings import Rule
from models.management.variability import Effect
from tests.support.known_stock import EXACT, FMSY, YEARS, K, ending_at, grown, history, posterior
from tests.support.management import outcomes_of, study_of

SETTLED = {"replicates": 4, "years": 300} | EXACT
AT_F = {"f": {"f": 0.1}}


def effect(on, coefficient, name="sst"):
    values = {year: (-1.0) ** year for year in range(1991, 2021)}
    return Effect(name, on, np.array(coefficient), values, (1991, 2020), mean=15.0, sd=2.0)


def with_errors(errors, **fields):
    """Returns a posterior whose last years had these process errors."""
    biomass, catch = history()
    for year, error in zip(range(-len(errors), 0), errors, strict=True):
        biomass[year] = (grown(biomass[year - 1]) - catch[year]) * np.exp(error)
    return posterior(biomass=np.tile(biomass, (4, 1)), **fields)


def process_errors(stock, **given):
    study = study_of(stock, procedures=AT_F, **SETTLED | given)
    return Trial(study, "base").members[0].nature.deviations.process[0, :4]


def test_bad_years_go_on_from_the_last_fitted_error_or_resemble_stated_years():
    errors = -0.2 * 0.7 ** np.arange(6)
    stock = with_errors(errors)
    assert process_errors(stock) == approx(0)
    assert process_errors(stock, autocorrelation=0.5) == approx(errors[-1] * 0.5 ** np.arange(1, 5))
    assert process_errors(stock, recruitment_years=[2015, 2020]) == approx(errors.mean())
    assert process_errors(stock, calendar={"recruitment_years": 6}) == approx(errors.mean())
    past = np.append(np.zeros(24), errors)
    rho = np.corrcoef(past[1:], past[:-1])[0, 1]
    fitted = process_errors(stock, autocorrelation="fitted")
    assert fitted == approx(errors[-1] * rho ** np.arange(1, 5))


def test_an_error_that_the_data_have_told_is_kept_in_every_scenario():
    stock = posterior(next_error=np.full(4, -0.3))
    poor = {"recruitment": 0.5, "recruitment_for": 1, "environment": {"effect": 1, "values": [0.1]}}
    assert process_errors(stock, **poor) == approx([-0.3, np.log(0.5) + 0.1, 0.1, 0.1])
    assert process_errors(stock, process_sd=0.5)[0] == approx(-0.3)


def test_a_climate_scenario_uses_each_draws_estimated_effect():
    """At a constant F, B / K = 1 - F / r, where r = 2 FMSY exp(beta x)."""
    beta = np.array([-0.3, -0.1, 0.0, 0.2])
    stock = posterior(effects=(effect("productivity", beta),))
    warm = {"climate": {"sst": {"values": [19.0]}}}
    found = outcomes_of(study_of(stock, procedures=AT_F, **warm, **SETTLED))["f"]
    assert np.sort(found.depletion[:, -1]) == approx(1 - 0.1 / (2 * FMSY * np.exp(2 * beta)))
    with pytest.raises(ModelError, match=r"climate\.pdo: the assessment has no effect.*It has sst"):
        Trial(study_of(stock, procedures=AT_F, climate={"pdo": {"shift": 1}}), "base")


def test_a_stated_competitor_acts_as_an_estimated_effect_would():
    more = {"climate": {"sardine": {"years": [2020, 2020], "shift": 1}}} | SETTLED
    sardine = effect("productivity", [-0.2], "sardine")
    found = outcomes_of(study_of(posterior(), procedures=AT_F, effects=[sardine], **more))["f"]
    assert found.depletion[:, -1] == approx(1 - 0.1 / (2 * FMSY * np.exp(-0.4)))
    estimated = posterior(effects=(effect("process", np.zeros(4), "sardine"),))
    with pytest.raises(ModelError, match="has estimated an effect of that name"):
        Trial(study_of(estimated, procedures=AT_F, effects=[sardine]), "base")


def test_an_effect_on_a_process_that_the_model_lacks_is_refused():
    seals = {"seals": {"source": "seals", "on": "natural_mortality", "coefficient": 0.1}}
    study = study_of(posterior(), procedures=AT_F, scenarios={"base": {"effects": seals}})
    with pytest.raises(ModelError, match=r'no "natural_mortality".*recruitment and productivity'):
        Trial(study, "base")


def test_the_forage_rule_closes_below_its_limit_and_leaves_three_quarters_of_the_stock():
    """At half FMSY, B settles at 0.75 K."""
    rules = {"forage": Rule(shape="hockey_stick", biomass_limit_b0=0.4, f_fraction=0.5)}
    price = {"per_t": 300, "flexibility": 0.4, "at_catch_t": 150}
    study = study_of(
        ending_at(250), rules, procedures={"forage": {"rule": "forage"}}, price=price, **SETTLED
    )
    found = outcomes_of(study)["forage"]
    assert found.limit[0, 0] == 0
    assert ((found.limit == 0) == (found.depletion < 0.4)).all()
    assert (found.depletion[0, -1], found.catch[0, -1]) == approx((0.75, 0.075 * K))
    tables = evaluate(study).tables()
    metrics = dict(tables["mse_metrics"]["metric", "estimate"].rows())
    unfished = [250]
    for _ in range(299):
        unfished.append(grown(unfished[-1]))
    assert metrics["forage_left"] == approx(found.biomass[0].sum() / sum(unfished))
    assert metrics["p_above_forage"] == approx(1 - metrics["p_closed"])
    earned = tables["mse_paths"].filter(quantity="revenue", year=int(YEARS[-1]) + 299)
    assert earned["estimate"].item() == approx(75 * 300 * (75 / 150) ** -0.4)


def test_a_price_varies_about_its_mean():
    """For a small SD, the mean change between two years is 2 sd / sqrt(pi) of the mean."""
    given = {"replicates": 250, "years": 40, "price": {"per_t": 10, "sd": 0.1}} | EXACT
    steady = {"procedures": {"steady": {"catch_t": 50}}, "interim_catch_t": [50]}
    rows = evaluate(study_of(posterior(), **steady, **given)).tables()["mse_metrics"]
    metrics = dict(rows["metric", "estimate"].rows())
    assert metrics["mean_revenue"] == approx(10 * metrics["mean_catch"], rel=0.004)
    assert metrics["revenue_variation"] == approx(0.2 / np.sqrt(np.pi), rel=0.04)


def test_tuning_finds_the_analytic_value_and_uses_it_in_every_scenario():
    """F is m FMSY exp(sd z - sd^2 / 2), so P(F > FMSY) = p at m = exp(sd^2 / 2 + sd z_p)."""
    tuning = {"parameter": "f_over_fmsy", "range": [0.2, 1.5], "metric": "p_overfishing"}
    scenarios = {"exact": {"implementation_sd": 0}, "loose": {"implementation_sd": 0.3}}
    procedures = {"tuned": {"tune": tuning | {"target": 0.1, "scenario": "loose"}}}
    study = study_of(
        posterior(), procedures=procedures, scenarios=scenarios, replicates=250, years=40
    )
    results = evaluate(study)
    tables = results.tables()
    tuned = tables["mse_tuning"].row(0, named=True)
    quantile = stats.norm.ppf(0.1)
    expected = np.exp(0.3**2 / 2 + 0.3 * quantile)
    se = np.sqrt(0.1 * 0.9 / 10_000) * 0.3 * expected / stats.norm.pdf(quantile)
    assert tuned["value"] == approx(expected, abs=4 * se)
    assert tuned["value_se"] == approx(se, rel=0.35)
    achieved = tables["mse_metrics"].filter(scenario="loose", metric="p_overfishing")
    assert 0.099 < achieved["estimate"].item() == tuned["achieved"] <= 0.1
    pressure = tables["mse_paths"].filter(scenario="exact", quantity="f_over_fmsy")
    assert pressure["estimate"].to_numpy() == approx(tuned["value"])
    assert not results.warnings["tuning_met"]


def test_a_rule_is_tuned_without_compiling_again():
    """A rule that sees 1.25 times the stock fishes at FMSY when its f_fraction is 0.8."""
    rules = {"flat": Rule(shape="constant_f")}
    tuning = {"parameter": "f_fraction", "range": [0.3, 1.7], "metric": "p_green_at_end"}
    plain = {"flat": {"rule": "flat"}}
    evaluate(study_of(posterior(), rules, procedures=plain, **SETTLED))
    compiled = closed_loop._cache_size()
    procedures = {"flat": {"rule": "flat", "tune": tuning | {"target": 0.6}}}
    given = {"procedures": procedures, "assessment_bias": 1.25} | SETTLED
    results = evaluate(study_of(posterior(), rules, **given))
    assert results.tables()["mse_tuning"]["value"].item() == approx(0.8, rel=2e-4)
    assert closed_loop._cache_size() == compiled
    assert "jumps from 0 to 1" in results.warnings["tuning_met"][0]


def test_a_target_that_is_met_twice_is_warned_of_and_one_out_of_reach_is_refused():
    def humped(value):
        return {"p_green": Metric(value * (2 - value), 0.01), "mean_catch": Metric(value, 0.0)}

    tuning = Tuning(parameter="f", range=[0, 2], metric="p_green", target=0.75)
    tuned = tune("one", tuning, humped)
    assert tuned.value == approx(1.5, rel=2e-4)
    assert "at 2 values of f" in tuned.warnings[0]
    with pytest.raises(ModelError, match=r"between 0 and 0\.36, so no value meets the target"):
        tune("one", tuning.model_copy(update={"range": [0, 0.2]}), humped)
    with pytest.raises(ModelError, match="every value does better than the target"):
        tune("one", tuning.model_copy(update={"range": [0.9, 1.1]}), humped)
