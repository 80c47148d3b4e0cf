"""An evaluation starts from the advice, keeps its calendar, and errs as the assessment does."""

from dataclasses import replace

import numpy as np
import pytest
from pytest import approx

from models.assessment.pool import Pool
from models.base import ModelError
from models.management.ensemble import FittedIndex
from models.management.mse.evaluation import evaluate
from models.management.mse.trial import Trial
from models.management.observations import ObservedIndex
from models.management.projections import plan_of, project
from models.management.settings import ProjectionSettings, Rule
from models.results import Results
from tests.support.known_stock import (
    EXACT,
    FMSY,
    K,
    ending_at,
    exact_index,
    grown,
    history,
    posterior,
)
from tests.support.management import advice_of, outcomes_of, study_of

STICK = {"shape": "hockey_stick", "breakpoint": 1.5}
RULES = {
    "fmsy": Rule(shape="constant_f"),
    "stick": Rule(**STICK, biomass_limit=0.3),
    "capped": Rule(**STICK, max_increase=0.05, max_decrease=0.2, floor_t=20, ceiling_t=70),
    "cautious": Rule(**STICK, percentile=25),
    "forage": Rule(shape="hockey_stick", biomass_limit_b0=0.1, breakpoint_t=700, f_fraction=0.5),
    "survey": Rule(shape="index_trend", index="survey", max_change=0.3),
    "cpue": Rule(shape="index_trend", index="cpue"),
    "acoustic": Rule(shape="index_trend", index="acoustic", gain=0.5),
}
BY_RULE = {name: {"rule": name} for name in RULES}
# The catch ends in 2020. The survey runs a year past it, and the acoustic one skips years.
INDICES = {
    "survey": exact_index(2021),
    "cpue": exact_index(2020, q=0.5),
    "acoustic": exact_index(2020, every=2),
}
SIZE = {"replicates": 8, "years": 12}
STOCK = posterior(lead=1, draws=8, spread=0.2)


@pytest.mark.slow
def test_the_first_limit_is_the_advice():
    """With every error, draws that differ, and a pool whose members have unequal shares."""
    pool = Pool({"one": STOCK, "other": posterior(lead=1, draws=8, spread=0.4)}, [8, 1])
    limits = {2021: 50.0}
    advice = dict(advice_of(pool, RULES, 0.8, INDICES, limits)["rule", "catch_t"].rows())
    cpue = list(INDICES["cpue"].values())
    assert advice["cpue"] == approx(50 * cpue[-1] / np.mean(cpue[-4:-1]))
    procedures = BY_RULE | {"refit": {"rule": "stick", "refit": {"index": "cpue"}}}
    study = study_of(pool, RULES, INDICES, limits, procedures=procedures, replicates=9, years=12)
    for name, found in outcomes_of(study).items():
        assert found.limit[:, 1] == approx(advice[procedures[name]["rule"]], rel=1e-12), name
        assert found.limit.shape == (9, 13)
        assert found.limit[:, 2:].std(0).max() > 0


@pytest.mark.slow
@pytest.mark.parametrize(
    "calendar",
    [
        {"series": {"cpue": {"lag": 2}, "survey": {"every": 2}}},
        {"biomass_lag": 0, "interim": "last_f"},
        {"biomass_lag": 4, "limit_years": 2, "interim_f": {"2021": 0.1}},
    ],
)
def test_without_error_each_replicate_follows_its_projection(calendar):
    limits = {2021: 50.0}
    study = study_of(STOCK, RULES, INDICES, limits, calendar, procedures=BY_RULE, **SIZE, **EXACT)
    settings = ProjectionSettings(assessment="", scenarios=BY_RULE, years=13, process_error=False)
    plan = plan_of(STOCK, settings, study.timing, RULES, study.indices, Results())
    found = outcomes_of(study)
    for projection in project(study.own.models[0].past, plan):
        expected = projection.quantities["catch"]
        assert found[projection.name].catch == approx(expected, rel=1e-9), projection.name


def test_an_index_rule_waits_for_a_late_series_and_for_one_that_skips_years():
    procedures = {"cpue": {"rule": "cpue"}, "acoustic": {"rule": "acoustic"}}
    study = study_of(posterior(lead=1), RULES, INDICES, procedures=procedures, **SIZE, **EXACT)
    for name, known in (("cpue", range(1991, 2034)), ("acoustic", range(1992, 2034, 2))):
        biomass, limit = dict(zip(range(1991, 2022), history()[0], strict=True)), history()[1][-1]
        limits = []
        for year in range(2022, 2034):
            biomass[year] = grown(biomass[year - 1]) - limit
            lag = 2 if name == "cpue" else 1
            seen = {one: biomass[one] for one in known if year - 5 <= one <= year - lag}
            recent = np.mean([value for one, value in seen.items() if one >= year - 2])
            earlier = np.mean([value for one, value in seen.items() if one < year - 2])
            limits.append(limit := limit * (recent / earlier) ** RULES[name].gain)
        assert outcomes_of(study)[name].limit[0, 1:] == approx(limits)


def test_more_interim_catches_put_off_the_first_limit():
    procedures = {"survey": {"rule": "survey"}, "fmsy": {"rule": "fmsy"}}
    given = {"interim_catch_t": [10, 20, 30], "replicates": 8, "years": 10} | EXACT
    found = outcomes_of(study_of(posterior(lead=1), RULES, INDICES, procedures=procedures, **given))
    assert found["fmsy"].catch[0, :3] == approx([10, 20, 30])
    assert found["fmsy"].limit[0, 3:] == approx(FMSY * found["fmsy"].biomass[0, 2:-1])
    # No real value is recent by then, so the rule goes by simulated ones.
    biomass = np.append(history()[0][:-1], found["survey"].biomass[0, :3])
    trend = np.clip(biomass[-2:].mean() / biomass[-5:-2].mean(), 0.7, 1.3)
    assert found["survey"].limit[0, 3] == approx(history()[1][-1] * trend)


def errors_of(stock, scenario="base", **given):
    """Returns log(limit / (FMSY B)) for each limit, with FMSY and B as they truly are."""
    study = study_of(stock, RULES, procedures={"fmsy": {"rule": "fmsy"}}, years=12, **given)
    found = outcomes_of(study, scenario)["fmsy"]
    truth = study.truth_in(study.settings.conditions()[scenario])
    fmsy = truth.models[0].past.reference_points()["fmsy"]
    return np.log(found.limit[:, 1:] / (fmsy[:, None] * found.biomass[:, :-1]))


def test_the_first_error_fades_at_the_stated_rate():
    errors = errors_of(STOCK, replicates=8, assessment_sd=0, assessment_autocorrelation=0.8)
    assert errors[:, 0].std() > 0.1
    assert errors == approx(errors[:, :1] * 0.8 ** np.arange(12))
    known = errors_of(STOCK, replicates=8, assessment_sd=0, assessment_bias=1.2)
    assert (known[:, 0], known[:, 1:]) == (approx(errors[:, 0]), approx(np.log(1.2)))


def test_by_default_the_error_stays_as_large_as_the_posteriors():
    stock = posterior(lead=1, draws=2000, spread=0.3)
    errors = errors_of(stock, replicates=2000)
    assert errors.std(0) == approx(0.3 * np.sqrt(2), rel=0.07)
    assert np.corrcoef(errors[:, 0], errors[:, 5])[0, 1] == approx(0.9**5, abs=0.05)
    stated = errors_of(stock, replicates=2000, assessment_sd=0.2)[:, -1]
    assert (np.exp(stated).mean(), stated.std()) == approx((1, 0.2), abs=0.015)


def test_when_another_assessment_is_true_the_procedures_keep_their_beliefs():
    weak = posterior(lead=1, fmsy=np.full(4, 0.8 * FMSY))
    given = {"others": {"weak": weak}, "scenarios": {"weak": {"assessment": "weak"}}} | EXACT
    assert errors_of(posterior(lead=1), "weak", replicates=8, **given) == approx(np.log(1.25))
    study = study_of(posterior(lead=1), procedures={"f": {"f_over_fmsy": 1}}, **SIZE, **given)
    assert outcomes_of(study, "weak")["f"].f_over_fmsy[:, 1:] == approx(1.25)


def test_scenarios_of_different_lags_meet_the_same_years():
    scenarios = {"base": {}, "late": {"data_lag": 2}}
    study = study_of(STOCK, RULES, INDICES, procedures=BY_RULE, scenarios=scenarios, **SIZE)
    base, late = (Trial(study, name).members[0] for name in scenarios)
    assert late.trial.timing.advice_year == base.trial.timing.advice_year + 1
    assert late.trial.timing.biomass_year == base.trial.timing.biomass_year
    assert late.nature.deviations.process[:, :-1] == approx(base.nature.deviations.process)
    assert late.nature.implementation[:, :-1] == approx(base.nature.implementation)
    assert late.survey("cpue").scale[:, :-1] == approx(base.survey("cpue").scale, nan_ok=True)


def test_a_future_index_has_each_draws_q_exponent_and_error():
    log_q, b, sd = np.log([1.0, 2.0]), np.array([0.5, 0.8]), np.array([0.1, 0.4])
    stock = posterior(draws=2, indices={"cpue": FittedIndex(log_q, b, sd)})
    given = {"procedures": {"cpue": {"rule": "cpue"}}, "replicates": 200, "years": 50}
    survey = Trial(study_of(stock, RULES, INDICES, **given), "base").members[0].survey("cpue")
    for draw in range(2):
        logs = np.log(survey.scale[survey.hyperstability == b[draw], 30:])
        assert (logs.mean(), logs.std()) == approx((log_q[draw], sd[draw]), abs=0.02)
    stated = study_of(stock, RULES, INDICES, hyperstability=1, index_sd=0, **given)
    assert Trial(stated, "base").members[0].survey("cpue").scale[:, 30:] == approx(0.5)


@pytest.mark.slow
def test_a_refit_takes_the_assessments_exponent_and_gives_a_doubtful_value_little_weight():
    values = {year: value**0.7 for year, value in INDICES["cpue"].items()}
    cv, wrong = dict.fromkeys(values, 0.003), {2019: 0.1 * values[2019]}

    def limits(values, cv, excluded_years=()):
        known = FittedIndex(np.full(4, 0.7 * np.log(0.5)), np.full(4, 0.7), np.zeros(4))
        indices = {"cpue": known._replace(excluded_years=excluded_years)}
        refit = {"index": "cpue", "k": 1500, "process_sd": 0.003, "index_sd": 0.003}
        procedures = {"refit": {"rule": "stick", "refit": refit}, "told": {"rule": "stick"}}
        observed = {"cpue": ObservedIndex("cpue", values, cv)}
        stock = posterior(lead=1, indices=indices)
        found = outcomes_of(
            study_of(stock, RULES, observed, procedures=procedures, **SIZE, **EXACT)
        )
        return found["refit"].limit[0] / found["told"].limit[0]

    assert limits(values, cv) == approx(1, abs=0.01)
    assert limits(values | wrong, cv) != approx(1, abs=0.1)
    assert limits(values | wrong, cv | {2019: 1.2}) == approx(1, abs=0.01)
    assert limits(values | wrong, cv, excluded_years=(2019,)) == approx(1, abs=0.01)


def test_a_floor_or_a_cap_above_the_breakpoint_ends_the_trap_after_a_closure():
    capped = {"shape": "hockey_stick", "biomass_limit": 0.55, "max_change": 0.1}
    rules = {
        "capped": Rule(**capped),
        "floor": Rule(**capped, floor_t=50),
        "above": Rule(**capped, cap_below_breakpoint=False),
    }
    procedures = {name: {"rule": name} for name in rules}
    found = outcomes_of(
        study_of(ending_at(250, lead=1), rules, procedures=procedures, **SIZE, **EXACT)
    )
    msy = FMSY * K / 2
    assert [one.limit[0, 1] for one in found.values()] == [0, 0, 0]
    reopened = np.trim_zeros(found["capped"].limit[0, 1:])
    assert reopened == approx(reopened[0] * 1.1 ** np.arange(9))
    assert found["capped"].b_over_bmsy[0, -1] > 1.5 and reopened[-1] < msy
    assert found["floor"].limit[0, -1] > msy and found["above"].limit[0, -1] > msy


def test_the_tables_hold_the_limits_a_future_with_no_catch_and_the_rules_warnings():
    procedures = {"capped": {"rule": "capped"}, "f": {"f": 0.1}, "none": {"catch_t": 0}}
    results = evaluate(study_of(STOCK, RULES, procedures=procedures, limit_b0=0.3, **SIZE))
    assert "Rule capped has no limit of 2021" in results.warnings["previous_limit"][0]
    tables = results.tables()
    limits = tables["mse_paths"].filter(quantity="catch_limit", year=2022)
    advice = advice_of(STOCK, {"capped": RULES["capped"]})["catch_t"].item()
    assert limits["procedure", "lower", "upper"].rows() == [
        ("capped", advice, advice),
        ("none", 0, 0),
    ]
    metrics = tables["mse_metrics"]
    knowledge = dict(metrics["procedure", "knowledge"].rows())
    assert knowledge == {"capped": "assessment", "f": "perfect", "none": "none"}
    columns = ["metric", "estimate", "se"]
    assert tables["mse_no_catch"][columns].equals(metrics.filter(procedure="none")[columns])
    depletion = outcomes_of(study_of(STOCK, procedures={"f": {"f": 0.1}}, **SIZE))["f"].depletion
    risks = tables["mse_risks"].filter(procedure="f")["p_below_limit"].to_numpy()
    assert risks == approx((depletion < 0.3).mean(0))
    assert tables["mse_single_paths"].filter(procedure="f", quantity="catch").height == 8 * 13


def test_a_true_assessment_whose_catch_ends_in_another_year_is_refused():
    draws = STOCK.posterior
    later = replace(STOCK, posterior=replace(draws, years=draws.years + 1, last_data_year=2022))
    given = {"others": {"new": later}, "scenarios": {"base": {"assessment": "new"}}}
    with pytest.raises(ModelError, match="the catch of new ends in 2021, and that of own in 2020"):
        evaluate(study_of(STOCK, procedures={"f": {"f": 0.1}}, **given, **SIZE))
