"""The production model against truth worked out independently of it."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import integrate, optimize, stats

from models.assessment.production import density, likelihood, transport
from models.assessment.production.arrays import to_arrays
from models.assessment.production.assessment import ProductionPosterior
from models.assessment.production.fit import fit
from models.assessment.production.refits import FittedProduction
from models.assessment.production.tables import tables
from models.assessment.retrospective import retrospective
from models.assessment.settings import RetrospectiveSettings
from models.base import ModelError
from models.biology.surplus_production import FOX_Z, bmsy_over_k, grown_depletion
from models.jax64 import jax
from models.management.settings import Rule
from tests.support.helpers import TAU, YEARS, K, R, simulate
from tests.support.management import advice_of
from tests.support.production import QUICK, lognormal, problem_of, series

pytestmark = pytest.mark.slow


def simulated_problem(scale=1.0, index_scale=1.0, **settings):
    catch, _, indices = simulate()
    indices = [series(name, YEARS, index_scale * values) for name, values in indices.items()]
    return problem_of(
        scale * catch, indices, YEARS[0], **({"shape": "schaefer", "sampler": QUICK} | settings)
    )


@pytest.mark.parametrize("z", [FOX_Z, 0.188, 1, 3])
def test_reference_points_are_at_the_peak_of_the_production_curve(z):
    peak = optimize.minimize_scalar(
        lambda p: p - grown_depletion(np.log(p), 0.3, z), bounds=(0.01, 1), options={"xatol": 1e-9}
    )
    assert peak.x == pytest.approx(bmsy_over_k(z), rel=1e-5)
    assert -peak.fun / peak.x == pytest.approx(0.3, rel=1e-5)


def test_schaefer_and_fox_are_cases():
    p = np.array([0.05, 0.5, 1.3])
    assert grown_depletion(np.log(p), 0.2, 1) == pytest.approx(p + 0.4 * p * (1 - p))
    assert grown_depletion(np.log(p), 0.2, FOX_Z) == pytest.approx(p - 0.2 * p * np.log(p))


@pytest.mark.parametrize(
    ("settings", "fmsy"),
    [
        ({"shape": "schaefer"}, 0.3),
        ({"shape": "schaefer", "r_basis": "jabba"}, 0.3),
        ({"shape": "fox"}, 0.6),
        ({"z": 2}, 0.4),
        ({"z": 2, "r_basis": "jabba"}, 0.2),
    ],
)
def test_fmsy_follows_from_r_by_the_stated_basis(settings, fmsy):
    priors = {"r": 0.6} | ({"z": settings.pop("z")} if "z" in settings else {})
    arrays = to_arrays(
        problem_of([1] * 6, [series("a", [2001, 2004], [1, 2])], priors=priors, **settings)
    )
    model = density.process_model(arrays, arrays.parameters.fixed_value)
    assert model.fmsy == pytest.approx(fmsy)


@pytest.mark.parametrize(
    ("q", "prior_density"),
    [
        ({"dist": "log_uniform"}, lambda q: 1 / q),
        ({"dist": "uniform"}, lambda q: 1.0),
        ({"dist": "uniform", "lower": 0.3, "upper": 0.6}, lambda q: 0.3 < q < 0.6),
        (lognormal(0.8, 0.2), stats.lognorm(0.2, scale=0.8).pdf),
        (0.5, None),
    ],
)
def test_catchability_is_integrated_out_as_quadrature_does_it(q, prior_density):
    seen, values = np.array([0, 2, 3]), np.array([9.0, 7, 8])
    options = {"q": q, "hyperstability": "shared", "fixed_sd": 0.1, "variance_multiplier": 2}
    problem = problem_of([5] * 6, [series("a", 2001 + seen, values, 0.2)], index={"a": options})
    arrays, path = to_arrays(problem), np.linspace(-0.1, -0.9, 8)

    summed = jax.jit(likelihood.log_likelihood)

    def both(k, b, sigma):
        given = {"k": k, "b": b, "sigma_a": sigma}
        vector = np.array([given.get(name, 1.0) for name in [*problem.priors, "padding"]])
        state = likelihood.State(vector, np.zeros(0), np.log(k) + path)
        ours = summed(arrays.indices, arrays.index_count, state)
        sd = np.sqrt(2 * (0.2**2 + 0.1**2 + sigma**2))

        def given_q(q):
            return stats.norm.pdf(
                np.log(values), np.log(q * (k * np.exp(path[seen])) ** b), sd
            ).prod()

        if prior_density is None:
            return ours - np.log(given_q(q))
        area = integrate.quad(
            lambda q: given_q(q) * prior_density(q), 0, 30, points=[0.3, 0.6, 2], epsabs=0
        )
        return ours - np.log(area[0])

    gaps = [both(30, 0.9, 0.1), both(100, 0.6, 0.3), both(60, 1.0, 0.05)]
    assert np.ptp(gaps) < 1e-6


def test_the_change_of_variables_counts_its_jacobian():
    problem = problem_of([5] * 7, [series("a", [2001, 2008], [2, 1])], process_error_from=2003)
    arrays = to_arrays(problem)
    model = density.process_model(arrays, np.array([0.2, 2, 60, 0.9, 0.7, 0.2, 1, 1]))
    point = np.random.default_rng(0).normal(size=8)
    jacobian = jax.jit(jax.jacobian(lambda at: transport._states(arrays, model, at)[0]))(point)
    assert transport._states(arrays, model, point)[1] == pytest.approx(
        np.linalg.slogdet(jacobian)[1]
    )


@pytest.mark.parametrize("z", [FOX_Z, 0.2, 1, 4])
@pytest.mark.parametrize("r", [0.1, 1, 3])
def test_the_crash_threshold_never_cuts_off_a_surviving_stock(r, z):
    catch = [0, 1, 10, 30, 50, 80, 150]
    arrays = to_arrays(problem_of(catch, [series("a", [2001, 2008], [2, 1])], r_basis="jabba"))
    model = density.process_model(arrays, np.array([0.2, z, 100, 0.9, r, 0.2, 1, 1]))
    threshold = np.array(transport._crash_threshold(arrays, model))[:7]
    left = grown_depletion(threshold, float(model.fmsy), z) - np.array(catch) / 100
    assert (left <= 1e-9 * np.exp(threshold)).all()
    assert threshold[0] == transport.NO_THRESHOLD or left[0] == pytest.approx(
        0, abs=1e-9 * np.exp(threshold[0])
    )


def test_the_gradient_matches_finite_differences():
    indices = [series("a", [2001, 2004, 2007], [2, 1, 3], 0.2), series("b", [2002, 2006], [5, 4])]
    options = {
        "a": {"q": {"dist": "uniform", "upper": 0.05}, "q_change": "random_walk"},
        "b": {"hyperstability": "separate", "q_change": "trend"},
    }
    arrays = to_arrays(problem_of([5] * 7, indices, index=options))
    size = arrays.parameters.free.size + 8 + arrays.indices.walk.shape[-1]
    point = np.random.default_rng(1).normal(0, 0.3, size) + 4 * (np.arange(size) == 2)
    both = jax.jit(jax.value_and_grad(transport.log_density))
    slopes = [
        (both(point + shift, arrays)[0] - both(point - shift, arrays)[0]) / 2e-6
        for shift in 1e-6 * np.eye(size)
    ]
    assert np.array(both(point, arrays)[1]) == pytest.approx(np.array(slopes), rel=1e-5, abs=1e-5)


def test_the_posterior_matches_importance_sampling_from_the_prior(sampler_path):
    """Every feature at once, on data so short that weighting prior simulations is exact enough."""
    catch = np.array([8, 14, 20, 22, 15, 10, 9.0])
    survey = series("survey", [2002, 2005, 2007], [55, 30, 34], 0.25)
    drifting = series("drifting", [2001, 2002, 2004, 2006], [2.0, 2.4, 1.7, 2.1])
    creeping = series("creeping", [2003, 2005, 2006], [5.0, 4.1, 4.6])
    problem = problem_of(
        catch,
        [survey, drifting, creeping],
        priors={
            "k": lognormal(120, 0.4),
            "r": lognormal(0.5, 0.4),
            "z": lognormal(1, 0.5),
            "tau": lognormal(0.15, 0.3),
            "sigma": {"dist": "half_normal", "sd": 0.2},
        },
        index={
            "survey": {"q": {"dist": "uniform", "upper": 1}, "sigma": "shared"},
            "drifting": {
                "q": lognormal(0.2, 0.6),
                "q_change": "random_walk",
                "sigma": "shared",
                "hyperstability": "separate",
                "cv": {"mean_of": "survey"},
                "variance_multiplier": 2,
            },
            "creeping": {
                "q": lognormal(0.06, 0.4),
                "q_change": "trend",
                "sigma": "none",
                "fixed_sd": 0.3,
            },
        },
        sampler={"draws": 4000},
    )
    fitted = fit(problem)

    rng, n = np.random.default_rng(0), 2_500_000

    def draw(median, sd_log):
        return rng.lognormal(np.log(median), sd_log, n)

    k, r, z, tau, p0 = (
        draw(120, 0.4),
        draw(0.5, 0.4),
        draw(1, 0.5),
        draw(0.15, 0.3),
        draw(0.9, 0.25),
    )
    sigma, b, q = np.abs(rng.normal(0, 0.2, n)), rng.uniform(size=n), rng.uniform(size=n)
    walk_sd, growth, q_drifting, q_creeping = (
        draw(0.1, 0.5),
        draw(1, 0.05),
        draw(0.2, 0.6),
        draw(0.06, 0.4),
    )
    biomass = [k * p0 * draw(1, tau)]
    for tonnes in catch:
        last = biomass[-1]
        biomass.append(
            np.maximum(last + r * last * (1 - (last / k) ** z) - tonnes, 0.001 * k) * draw(1, tau)
        )
    walk = np.cumprod([np.ones(n), *(draw(1, walk_sd) for _ in range(5))], axis=0)
    log_weight = np.zeros(n)
    for index, expected, variance in (
        (survey, lambda t: q * biomass[t], 0.25**2 + sigma**2),
        (drifting, lambda t: q_drifting * walk[t] * biomass[t] ** b, 2 * (0.25**2 + sigma**2)),
        (creeping, lambda t: q_creeping * growth ** (t - 2) * biomass[t], 0.3**2),
    ):
        for year, value in zip(index.years, index.values, strict=True):
            log_weight -= 0.5 * (
                np.log(value / expected(year - 2001)) ** 2 / variance + np.log(variance)
            )
    weights = np.exp(log_weight - log_weight.max())
    assert weights.sum() ** 2 / (weights**2).sum() > 10_000

    truths = {
        "k": k,
        "r": r,
        "z": z,
        "tau": tau,
        "p0": p0,
        "sigma": sigma,
        "b_drifting": b,
        "q_survey": q,
    }
    truths |= {"q_drifting": q_drifting, "q_creeping": q_creeping, "q_walk_sd_drifting": walk_sd}
    truths |= {
        "q_growth_creeping": growth,
        "biomass[2004]": biomass[3],
        "biomass[2008]": biomass[7],
    }
    ours = fitted.draws.monitored()
    assert not fitted.convergence.problems
    for name, truth in truths.items():
        shares = [
            np.average(truth < cut, weights=weights)
            for cut in np.quantile(ours[name], [0.1, 0.5, 0.9])
        ]
        assert shares == pytest.approx([0.1, 0.5, 0.9], abs=0.025), name


@pytest.fixture(scope="module")
def simulated_fit(sampler_path):
    return fit(simulated_problem(sampler={}))


def test_default_settings_recover_a_simulated_stock(simulated_fit):
    _, biomass, _ = simulate()
    assert not simulated_fit.convergence.problems
    draws = simulated_fit.draws
    for name, truth in {"k": K, "r": R, "tau": TAU, "sigma_north": 0.15, "q_south": 3e-5}.items():
        assert 0.01 < (draws.parameters[name] < truth).mean() < 0.99, name
    assert np.median(draws.stock.reference_points()["msy"]) == pytest.approx(R * K / 4, rel=0.15)
    assert np.corrcoef(np.median(draws.stock.biomass[:, :-1], axis=0), biomass)[0, 1] > 0.95


def test_the_tables_of_a_well_specified_fit_raise_no_alarm(simulated_fit):
    result = tables(simulated_fit)
    assert result["predictive_checks"]["p_value"].is_between(0.1, 0.9).all()
    assert (result["predictive_checks"]["coverage"] > 0.85).all()
    assert result["residuals"]["standardised"].std() == pytest.approx(0.9, abs=0.2)
    prior = result["priors"].filter(parameter="k").row(0, named=True)
    assert prior["prior_median"] == pytest.approx(8 * simulate()[0].max(), rel=1e-3)
    assert prior["width_ratio"] < 0.6
    assert result["priors"].filter(parameter="q_north")["prior_median"][0] is None
    assert result["trajectories"]["year"].max() == YEARS[-1]


def test_changing_units_changes_no_ratio(simulated_fit):
    tonnes, other = (
        simulated_fit.draws.stock,
        fit(simulated_problem(1e3, 1e-4, sampler={})).draws.stock,
    )
    for quantity in ("b_over_bmsy", "f_over_fmsy"):
        ours, theirs = (np.median(s.trajectories()[quantity], axis=0) for s in (tonnes, other))
        assert ours == pytest.approx(theirs, rel=0.03)
    assert np.median(other.k) == pytest.approx(1e3 * np.median(tonnes.k), rel=0.04)


def test_a_seed_fixes_the_draws():
    first, again, other = (fit(simulated_problem(seed=seed)).draws.stock.k for seed in (1, 1, 2))
    assert np.array_equal(first, again)
    assert not np.array_equal(first, other)


@pytest.mark.long
def test_monte_carlo_error_is_the_spread_between_seeds(sampler_path):
    """One stated error is itself uncertain by a sixth, so their root mean square is tested.

    The SD of 80 seeds is within 8% of the truth, and the limits are over four times that away.
    """
    rules = {"fmsy": Rule(shape="constant_f")}
    sampler = {"warmup": 150, "draws": 150, "retries": 0}

    def limit(stock):
        return advice_of(ProductionPosterior(stock), rules, 0.8)["catch_t"].item()

    stocks = [fit(simulated_problem(sampler=sampler, seed=seed)).draws.stock for seed in range(80)]
    errors = [
        np.std([limit(batch) for batch in stock.batches(20)], ddof=1) / np.sqrt(20)
        for stock in stocks
    ]
    stated = np.sqrt(np.mean(np.square(errors)))
    assert 2 / 3 < stated / np.std([limit(stock) for stock in stocks], ddof=1) < 3 / 2


def test_a_peel_cannot_see_the_years_that_it_forecasts(simulated_fit):
    full = simulated_fit.draws.stock
    settings = RetrospectiveSettings(assessment="any", peels=2)
    honest = retrospective(FittedProduction(full, simulated_problem()), settings)[0].tables()
    changed = simulated_problem()
    changed.series[0].values[-2] *= 10
    hindcasts = retrospective(FittedProduction(full, changed), settings)[0].tables()["hindcasts"]
    assert hindcasts["predicted"].equals(honest["hindcasts"]["predicted"])
    north = simulate()[2]["north"]
    assert honest["hindcasts"].filter(series="north").select(
        "peel", "year", "observed", "naive"
    ).rows() == [
        (2, 2019, north[-2], north[-3]),
        (1, 2020, north[-1], north[-2]),
    ]
    assert honest["mohns_rho"]["peels"].to_list() == [2] * 4
    assert honest["mohns_rho"]["rho"].abs().max() < 0.3


def test_the_variance_rules_of_the_npfc_report():
    survey = series("survey", [2001, 2002, 2003], [3, 2, 1], np.array([0.2, 1.1, 0.4]))
    options = {
        "cv": {"mean_of": "survey", "exclude_years": [2002]},
        "variance_multiplier": 5,
        "sigma": "shared",
    }
    problem = problem_of(
        [1] * 6,
        [survey, series("cpue", [2002], [1])],
        index={"cpue": options, "survey": {"sigma": "shared"}},
        priors={"sigma": 0.1},
    )
    arrays = to_arrays(problem)
    state = likelihood.State(arrays.parameters.fixed_value, np.zeros(0), np.zeros(8))
    variance = jax.vmap(likelihood.fit_index, (0, None))(arrays.indices, state).variance
    assert np.array(variance[0, :3]) == pytest.approx([0.05, 1.22, 0.17])
    assert variance[1, 1] == pytest.approx(5 * ((0.04 + 0.16) / 2 + 0.01))


@pytest.mark.parametrize(
    ("index", "settings", "message"),
    [
        (
            series("a", [1999, 2002], [1, 1]),
            {},
            "starts in 1999, before the catch.*first_year = 2001",
        ),
        (series("a", [2002, 2008], [1, 1]), {}, "runs to 2008, but the catch ends in 2006"),
        (
            series("a", [2002, 2003], [1, 1], np.array([0.1, np.nan])),
            {},
            "CV in some years but not in 2003",
        ),
        (series("a", [2002], [1]), {"index": {"a": {"sigma": "none"}}}, "no variance"),
        (series("a", [2002], [1]), {"index": {"a.b": {}}}, "matches none"),
        (series("a", [2002], [1]), {"index": {"a": {"cv": {"mean_of": "a"}}}}, "needs a CV"),
        (series("a", [2002], [1]), {"index": {"a": {"exclude_years": [2002]}}}, "no value"),
        (series("a", [2002], [1]), {"last_year": 2003}, "at least 5 years"),
    ],
)
def test_data_that_cannot_be_fitted_are_refused_with_the_cause(index, settings, message):
    with pytest.raises(ModelError, match=message):
        problem_of([1] * 6, [index], **settings)


def test_an_unused_prior_and_a_default_prior_are_pointed_out():
    unused, default = simulated_problem(priors={"b": 0.5, "r": 0.3}).prior_warnings()
    assert "priors.b is set" in unused
    assert "prior of k is Otolith's default" in default


def test_priors_that_look_to_be_in_another_unit_are_pointed_out():
    unitless = replace(series("a", [2002], [1]), in_tonnes=False)
    settings = {"priors": {"k": lognormal(250, 0.5), "r": 0.3}, "index": {"a": {"q": 0.5}}}
    k, q = problem_of([3000] * 6, [unitless], **settings).prior_warnings()
    assert "centres on 250 t, below the largest catch" in k
    assert "q for a ties it to biomass in tonnes" in q
