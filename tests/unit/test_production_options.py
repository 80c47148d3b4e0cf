"""The production model's catch, timing, effects and shapes, against truth found without it."""

from dataclasses import replace

import numpy as np
import pytest
from pydantic import ValidationError
from scipy import optimize

from models.assessment.data import CatchErrors
from models.assessment.production import density, transport
from models.assessment.production.arrays import to_arrays
from models.assessment.production.assessment import ProductionPosterior
from models.assessment.production.fit import fit
from models.assessment.production.relations import restored
from models.assessment.production.remedies import with_remedies
from models.assessment.production.tables import tables
from models.assessment.protocol import Peel
from models.base import ModelError
from models.biology.surplus_production import bmsy_over_k, grown_depletion
from models.inference.convergence import check
from models.inference.settings import SamplerSettings
from models.jax64 import jax
from tests.support.production import lognormal, problem_of, series

SHARES = [0.1, 0.5, 0.9]
PRIORS = {"k": lognormal(120, 0.4), "r": lognormal(0.5, 0.4), "tau": lognormal(0.15, 0.3)}
ANY_SAMPLER = SamplerSettings()


def assert_same_distributions(ours, truths, weights, tolerance=0.03):
    """With an ESS of 3,000, the tolerance is over three SDs of a median's share."""
    assert weights.sum() ** 2 / (weights**2).sum() > 10_000
    for name, truth in truths.items():
        cuts = np.quantile(ours[name], SHARES)
        shares = [np.average(truth < cut, weights=weights) for cut in cuts]
        assert shares == pytest.approx(SHARES, abs=tolerance), name


def log_weight(values, expected, sd):
    return -0.5 * sum((np.log(v / e) / sd) ** 2 for v, e in zip(values, expected, strict=True))


def stopped_index(catch, **settings):
    """An index of three years, and then four more years of catch."""
    options = {"survey": {"q": 0.5, "sigma": "none"}}
    survey = series("survey", [2001, 2002, 2003], [52, 45, 40], 0.4)
    settings |= {"priors": PRIORS, "shape": "schaefer", "index": options}
    return problem_of(catch, [survey], **settings)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("later_catch", "possible_share"),
    [(26, (0.4, 0.7)), pytest.param(52, (0.02, 0.15), marks=pytest.mark.long)],
)
def test_only_stocks_that_could_give_the_catch_have_weight(
    later_catch, possible_share, sampler_path
):
    """Most stocks cannot give the larger catch, so the sampler has to be led to those that can."""
    catch = [8, 14, 20, *[later_catch] * 4]
    fitted = fit(stopped_index(catch, sampler={"draws": 4000}))
    assert not fitted.convergence.problems
    assert fitted.problem.guided_by_catch == (later_catch == 52)
    assert fitted.convergence.draws == fitted.draws.stock.k.size >= 16_000

    rng, n = np.random.default_rng(0), 1_500_000
    k, r, tau = (rng.lognormal(np.log(p["median"]), p["sd_log"], n) for p in PRIORS.values())
    biomass, possible = [k * rng.lognormal(np.log(0.9), 0.25, n) * rng.lognormal(0, tau)], True
    for tonnes in catch:
        left = biomass[-1] + r * biomass[-1] * (1 - biomass[-1] / k) - tonnes
        possible &= left >= 0.001 * k
        biomass.append(np.maximum(left, 0.001 * k) * rng.lognormal(0, tau))
    weights = np.exp(log_weight([52, 45, 40], [0.5 * b for b in biomass[:3]], 0.4))
    assert possible_share[0] < np.average(possible, weights=weights) < possible_share[1]
    truths = {"k": k, "r": r, "tau": tau, "biomass[2004]": biomass[3], "biomass[2008]": biomass[7]}
    assert_same_distributions(fitted.draws.monitored(), truths, weights * possible)


@pytest.mark.slow
@pytest.mark.parametrize("keeps_lags", [True, False])
def test_a_peel_learns_nothing_from_later_catches(keeps_lags):
    def k_of(last_catch):
        sampler = {"warmup": 100, "draws": 100, "retries": 0}
        problem = stopped_index([8, 14, 20, 20, 20, 20, last_catch], sampler=sampler)
        return fit(problem.peeled(Peel(1, ANY_SAMPLER, keeps_lags))).draws.stock.k

    assert np.array_equal(k_of(1), k_of(90))


def test_a_peel_keeps_the_lag_of_each_series():
    ends = {"survey": 2011, "cpue": 2010, "stopped": 2006}
    indices = [series(name, range(2001, end + 1), [1] * (end - 2000)) for name, end in ends.items()]
    problem = problem_of([1] * 10, indices)

    def cuts(**peel):
        peeled = problem.peeled(Peel(2, ANY_SAMPLER, **peel))
        last_values = [peeled.years[fitted][-1] for fitted in peeled.fitted]
        return [*last_values, peeled.last_known_catch_year, peeled.last_fitted_year]

    assert cuts() == [2009, 2008, 2006, 2008, 2009]
    assert cuts(keeps_lags=False) == [2009, 2009, 2006, 2009, 2009]
    assert cuts(stated_ends={"stopped": 2006}) == [2009, 2008, 2004, 2008, 2009]


CATCH = np.array([8, 14, 20, 26, 24, 22.0])
FOOD = np.array([1.0, -1, 1, 1, -1, -1])  # Each has a mean of 0 and an SD of 1.
COLD = np.array([-1.0, -1, 1, -1, 1, 1])
SURVEY = series("survey", [2002, 2005, 2007], [50, 26, 36], 0.25, months=[3, 7.5, 11])
CPUE = series("cpue", [2001, 2003, 2004, 2006], [4.4, 2.7, 3.4, 1.9])


@pytest.fixture(scope="module")
def with_every_option(sampler_path):
    years = range(2001, 2007)
    problem = problem_of(
        CATCH,
        [SURVEY, CPUE],
        acting={
            "food": dict(zip(years, 10 + 3 * FOOD, strict=True)),
            "cold": dict(zip(years, COLD, strict=True)),
        },
        effects={
            "food": {"source": "any"},
            "cold": {"source": "any", "on": "recruitment", "prior_sd": 0.2},
        },
        priors=PRIORS | {"bmsy_over_k": {"dist": "uniform", "lower": 0.2, "upper": 0.5}},
        r_basis="jabba",
        catch_cv=0.3,
        process_error_from=2002,
        index={
            "survey": {"q": 0.5, "sigma": "none", "exclude_years": [2003]},
            "cpue": {
                "q": lognormal(0.03, 0.3),
                "q_change": "trend",
                "hyperstability": 0.8,
                "sigma": "none",
                "fixed_sd": 0.2,
                "variance_multiplier": 2,
                "month": "mean",
                "scale_to_mean": True,
            },
        },
        sampler={"draws": 4000},
    )
    return fit(problem)


@pytest.mark.slow
def test_every_option_at_once_matches_importance_sampling(with_every_option):
    rng, n = np.random.default_rng(0), 1_500_000
    k, r, tau = (rng.lognormal(np.log(p["median"]), p["sd_log"], n) for p in PRIORS.values())
    peak, food, cold = rng.uniform(0.2, 0.5, n), rng.normal(0, 0.5, n), rng.normal(0, 0.2, n)
    shapes = np.linspace(-0.9, 1.1, 2000)
    z = np.interp(peak, (1 + shapes) ** (-1 / shapes), shapes)
    q, growth = rng.lognormal(np.log(0.03), 0.3, n), rng.lognormal(0, 0.05, n)
    catches = [tonnes * rng.lognormal(0, 0.3, n) for tonnes in CATCH]
    biomass, possible = [k * rng.lognormal(np.log(0.9), 0.25, n) * rng.lognormal(0, 0.01, n)], True
    for t, (x_food, x_cold) in enumerate(zip([*FOOD, 0], [*COLD, 0], strict=True)):
        b, error = biomass[t], rng.normal(0, tau)
        catch = catches[t] if t < CATCH.size else catches[-1] / biomass[t - 1] * b
        left = b + r / z * b * (1 - (b / k) ** z) * np.exp(food * x_food) - catch
        if t < CATCH.size:
            possible &= left >= 0.001 * k
        biomass.append(np.maximum(left, 0.001 * k) * np.exp(cold * x_cold + error))

    def within(year, share):
        return (1 - share) * biomass[year - 2001] + share * biomass[year - 2000]

    surveyed = [0.5 * within(*time) for time in ((2002, 2 / 12), (2005, 6.5 / 12), (2007, 10 / 12))]
    rates = [q * growth ** (year - 2001) * within(year, 0.5) ** 0.8 for year in CPUE.years]
    weights = possible * np.exp(
        log_weight(SURVEY.values, surveyed, 0.25)
        + log_weight(CPUE.values / CPUE.values.mean(), rates, 0.2 * np.sqrt(2))
    )

    draws, stock = with_every_option.draws, with_every_option.draws.stock
    assert not with_every_option.convergence.problems
    (variability,) = ProductionPosterior(stock).draws().variabilities
    assert variability.years.tolist() == list(range(2001, 2008))
    ours = draws.monitored() | {
        "z": stock.z,
        "catch": stock.trajectories()["catch"][:, 3],
        "last_error": variability.past[:, -1],
        "last_q": np.exp(stock.indices["cpue.cpue"].log_q),
        "survey_2007": np.exp(draws.log_expected[:, 0, 6]),
    }
    truths = {"k": k, "r": r, "tau": tau, "bmsy_over_k": peak, "z": z, "fmsy": r / (1 + z)}
    truths |= {"effect_food": food, "effect_cold": cold, "catch": catches[3], "last_error": error}
    truths |= {"last_q": q * growth**5 * CPUE.values.mean(), "survey_2007": surveyed[-1]}
    truths |= {
        "biomass[2007]": biomass[6],
        "f_over_fmsy[2006]": catches[5] / biomass[5] * (1 + z) / r,
    }
    assert_same_distributions(ours, truths, weights)


@pytest.mark.slow
def test_process_errors_and_dynamic_b0_use_each_draws_catch_and_effects(with_every_option):
    stock = with_every_option.draws.stock.selected(np.array([7]))
    cold, food = (effect.coefficient[0] for effect in stock.effects)
    k, z, biomass = stock.k[0], stock.z[0], stock.biomass[0]

    def grown(b, t):
        return b + stock.fmsy[0] * (1 + z) / z * b * (1 - (b / k) ** z) * np.exp(food * FOOD[t])

    errors, unfished = [], [k]
    for t, catch in enumerate(stock.true_catch[0]):
        multiplier = biomass[t + 1] / (grown(biomass[t], t) - catch)
        errors.append(np.log(multiplier) - cold * COLD[t])
        unfished.append(max(grown(unfished[t], t), 0.001 * k) * multiplier)
    assert stock.trajectories()["process_error"][0] == pytest.approx(errors)
    assert stock.dynamic_b0()[0] == pytest.approx(unfished)
    assert [effect.on for effect in stock.effects] == ["process", "productivity"]


@pytest.mark.slow
def test_a_stored_fit_gives_management_all_that_the_fit_had(with_every_option):
    stored, stock = tables(with_every_option), with_every_option.draws.stock
    shuffled = stored["draws"].sample(fraction=1, shuffle=True, seed=1)
    posterior = ProductionPosterior(
        restored(with_every_option.problem, shuffled, stored["trajectories"])
    )
    assert posterior.history.catch.tolist() == CATCH.tolist()
    ends = posterior.draws(2)
    for name, values in stock.trajectories().items():
        assert ends.trajectories()[name] == pytest.approx(values[[0, -1]]), name
    assert ends.variabilities[0].past[:, -1].tolist() == stock.next_error[[0, -1]].tolist()

    survey, cpue = ends.fitted_index("survey.survey"), ends.fitted_index("cpue.cpue")
    assert pytest.approx(np.tile([np.log(0.5), 1, 0.25], (2, 1))) == np.array(survey[:3]).T
    assert survey.excluded_years == (2003,)
    assert cpue.log_q.tolist() == stock.indices["cpue.cpue"].log_q[[0, -1]].tolist()
    assert [cpue.b[0], cpue.sd[0]] == pytest.approx([0.8, 0.2 * np.sqrt(2)])
    assert ends.fitted_index("other.other") is None

    food = stored["effects"].filter(effect="food").row(0, named=True)
    assert (food["series_mean"], food["series_sd"]) == pytest.approx((10, 3))
    by_year = stored["effect_series"].filter(effect="food")
    assert by_year["value"].to_numpy() == pytest.approx(10 + 3 * FOOD)
    multipliers = np.exp(food["estimate"] * FOOD)
    assert by_year["estimate"].to_numpy() == pytest.approx(multipliers, rel=1e-4)
    assert "process_error" not in stored["status"]["quantity"]


def test_a_peel_assumes_the_fishing_of_the_year_past_its_catch():
    survey = series("survey", range(2001, 2008), [1] * 7, months=11)
    arrays = to_arrays(problem_of(CATCH, [survey]).peeled(Peel(2, ANY_SAMPLER)))
    assert arrays.catch.tolist() == [*CATCH[:4], 0, 0, 0, 0]
    assert np.flatnonzero(arrays.repeats_harvest_rate).tolist() == [4]
    assert arrays.in_model.sum() == 6


def test_a_fit_without_options_has_none_of_their_arrays():
    arrays = to_arrays(problem_of(CATCH, [SURVEY], index={"survey": {"month": 1}}))
    optional = [getattr(arrays, name) for name in arrays._field_defaults]
    assert all(one is None for one in [*optional, arrays.indices.time_of_year])


@pytest.mark.parametrize("peak", [0.001, 0.05, 0.25, np.exp(-1), 0.368, 0.5, 0.9, 0.999])
def test_the_shape_follows_from_the_peak_of_the_curve(peak):
    z, slope = jax.jit(jax.value_and_grad(density.z_of_peak))(np.array(peak))
    z = float(z)
    assert bmsy_over_k(z) == pytest.approx(peak, rel=1e-9)
    step = 1e-4 * (1 + z)
    by_differences = 2 * step / (bmsy_over_k(z + step) - bmsy_over_k(z - step))
    assert slope == pytest.approx(by_differences, rel=1e-4)
    found = optimize.minimize_scalar(
        lambda p: p - grown_depletion(np.log(p), 0.3, z), bounds=(1e-6, 1), options={"xatol": 1e-10}
    )
    assert [found.x, -found.fun / found.x] == pytest.approx([peak, 0.3], rel=1e-4)


@pytest.mark.parametrize("peak", [0.05, 0.2, 0.36])
@pytest.mark.parametrize("r", [0.1, 0.6, 3])
def test_no_surviving_stock_is_cut_off_when_the_peak_is_low(r, peak):
    catch = [0, 1, 10, 30, 50, 80, 150]
    settings = {"r_basis": "jabba", "priors": {"bmsy_over_k": peak}}
    arrays = to_arrays(problem_of(catch, [series("a", [2001, 2008], [2, 1])], **settings))
    model = density.process_model(arrays, np.array([0.2, peak, 100, 0.9, r, 0.2, 1, 1]))
    threshold = np.array(transport._crash_threshold(arrays, model))[:7]
    left = grown_depletion(threshold, float(model.fmsy), float(model.z)) - np.array(catch) / 100
    assert ((left <= 1e-9 * np.exp(threshold)) | (threshold > 25)).all()


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"priors": {"bmsy_over_k": 0.3}}, 'r_basis = "jabba"'),
        ({"priors": {"bmsy_over_k": lognormal(0.5, 0.1)}}, 'r_basis = "jabba"'),
        ({"priors": {"bmsy_over_k": 40}}, "between 0 and 1"),
        ({"priors": {"bmsy_over_k": lognormal(40, 0.1)}}, "between 0 and 1"),
        ({"priors": {"bmsy_over_k": {"dist": "uniform", "upper": 60}}}, "between 0 and 1"),
        ({"priors": {"bmsy_over_k": 0.4, "z": 1}}, "keep one"),
        ({"priors": {"bmsy_over_k": 0.4}, "shape": "fox"}, "fixes BMSY / K"),
        ({"priors": {"z": -0.5}}, "give priors.bmsy_over_k"),
        ({"catch_cv": 10}, "less than or equal to 1"),
        ({"index": {"cpue": {"month": 0.5}}}, "greater than or equal to 1"),
    ],
)
def test_settings_that_cannot_be_meant_are_refused(settings, message):
    with pytest.raises(ValidationError, match=message):
        problem_of(CATCH, [CPUE], **settings)


def test_a_prior_of_the_peak_ends_at_one():
    priors = {"bmsy_over_k": lognormal(0.4, 0.5)}
    assert (
        problem_of(CATCH, [CPUE], priors=priors, r_basis="jabba").priors["bmsy_over_k"].upper == 1
    )


def test_a_month_or_an_se_that_some_years_lack_is_asked_for():
    with pytest.raises(ModelError, match="month in some years but not in 2005"):
        problem_of(CATCH, [replace(SURVEY, months=np.array([3, np.nan, 11]))])
    errors = CatchErrors(np.array([0.1] * 5 + [0.05]), np.array([0] * 5 + [0.5]))
    with pytest.raises(ModelError, match="no se_log in 2006"):
        problem_of(CATCH, [CPUE], errors=errors, use_catch_se=True)
    with pytest.raises(ModelError, match="not in percent"):
        problem_of(CATCH, [CPUE], errors=CatchErrors(np.full(6, 10.0), np.zeros(6)))


def test_chains_that_lie_apart_are_given_the_setting_that_helps():
    problem, rng = problem_of(CATCH, [CPUE]), np.random.default_rng(0)

    def remedy(name, values):
        draws = {one: rng.normal(10, 1, (4, 500)) for one in ("z", "k", "sigma_cpue")}
        draws[name][0] = values
        convergence = check(draws, np.zeros((4, 500), bool), ANY_SAMPLER)
        return with_remedies(convergence, problem).problems[-1]

    assert 'shape = "schaefer"' in remedy("z", rng.normal(20, 1, 500))
    assert "priors.k" in remedy("k", rng.normal(20, 1, 500))
    assert "conflict" not in remedy("k", rng.normal(20, 1, 500))
    assert 'index."cpue.cpue".fixed_sd' in remedy("sigma_cpue", 0.01)
