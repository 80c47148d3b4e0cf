"""Densities and the Laplace approximation, against SciPy, sums and quadrature."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, optimize, sparse, special, stats

from models.inference.families import FAMILIES
from models.inference.matrices import Bordered, Cholesky, independent_columns
from models.inference.row_likelihood import RowLikelihood
from tests.support.fishery import draw_catch, fitted, simulate


def tweedie_log_density(y, mean, phi, p, terms=20_000):
    count, j = mean ** (2 - p) / (phi * (2 - p)), np.arange(1, terms)[:, None]
    amounts = stats.gamma(j * (2 - p) / (p - 1), scale=phi * (p - 1) * mean ** (p - 1))
    positive = special.logsumexp(stats.poisson.logpmf(j, count) + amounts.logpdf(y + (y == 0)), 0)
    return np.where(y > 0, positive, -count)


def log_density(family, y, predictor, shape):
    mean = np.exp(predictor)
    if family == "bernoulli":
        return stats.bernoulli.logpmf(y, special.expit(predictor))
    if family == "gamma":
        return stats.gamma.logpdf(y, size := np.exp(shape[0]), scale=mean / size)
    if family == "negative_binomial":
        return stats.nbinom.logpmf(y, theta := np.exp(shape[0]), theta / (theta + mean))
    return tweedie_log_density(y, mean, *FAMILIES["tweedie"].natural(shape), terms=60)


def standard_errors(log_lik, at, step):
    steps, curvature = step * np.eye(at.size), np.zeros((at.size, at.size))
    for a, b in zip(*np.triu_indices(at.size), strict=True):
        corners = (
            i * j * log_lik(at + i * steps[a] + j * steps[b]) for i in (1, -1) for j in (1, -1)
        )
        curvature[a, b] = curvature[b, a] = -sum(corners) / (2 * step) ** 2
    return np.sqrt(np.linalg.inv(curvature).diagonal())


@pytest.mark.parametrize("p", [1.05, 1.3, 1.6, 1.95])
@pytest.mark.parametrize("phi", [0.05, 1.0, 30.0])
def test_the_tweedie_density_and_distribution(p, phi):
    y, shape = np.array([0, 1e-4, 0.3, 2, 9, 150.0]), np.array([np.log(phi), special.logit(p - 1)])
    mean, family = 0.8 * y + 0.2, FAMILIES["tweedie"]
    ours = [-RowLikelihood(family, y[[i]]).total(np.log(mean[[i]]), shape) for i in range(y.size)]
    assert_allclose(ours, tweedie_log_density(y, mean, phi, p), atol=1e-7)
    count, j = mean ** (2 - p) / (phi * (2 - p)), np.arange(1, 20_000)[:, None]
    amounts = stats.gamma.cdf(y, j * (2 - p) / (p - 1), scale=phi * (p - 1) * mean ** (p - 1))
    expected = np.exp(-count) + (stats.poisson.pmf(j, count) * amounts).sum(0)
    assert_allclose(family.cdf_limits(y, mean, shape)[1], expected, atol=1e-5)


def test_a_bordered_factor_is_the_dense_one():
    rng = np.random.default_rng(0)
    rows = np.hstack([np.eye(6)[rng.integers(6, size=40)], rng.normal(size=(40, 4))])
    rows[rng.random(rows.shape) < 0.3] = 0
    scale, ridge = rng.normal(size=10), np.ones(10)
    dense = scale * (rows.T @ rows) * scale[:, None] + np.eye(10)
    factor = Cholesky(Bordered.of(sparse.csr_array(rows.T @ rows), 6).scaled(scale, ridge))
    inverse = np.linalg.inv(dense)
    assert factor.log_det == pytest.approx(np.linalg.slogdet(dense)[1])
    assert_allclose(factor.solve(np.eye(10)), inverse, atol=1e-12)
    assert_allclose(
        factor.inverse.leverages(sparse.csr_array(rows)), np.diag(rows @ inverse @ rows.T)
    )


def test_the_later_of_aliased_columns_is_dropped_whatever_their_scale():
    a, b, c = np.random.default_rng(0).normal(size=(3, 20))
    columns = np.column_stack([1e-6 * a, 0 * a, b, 1e6 * (a + b), c])
    assert independent_columns(columns.T @ columns, in_order=True).tolist() == [0, 2, 4]


@pytest.mark.parametrize("family", ["delta_gamma", "tweedie", "negative_binomial"])
def test_a_glm_is_the_maximum_of_scipys_likelihood_with_its_curvature(family):
    records, _ = simulate(1, family, rows=200, years=2)
    for one in fitted(records, "catch ~ year + x + offset(log(effort))", family=family).parts:
        fit, data = one.fit, one.fit.data
        design = (data.indicators @ fit.basis).toarray()

        def log_lik(at, data=data, design=design):
            return log_density(data.family, data.y, data.offset + design @ at[:3], at[3:]).sum()

        best = np.concatenate([fit.mixed.effects, fit.mixed.shape])
        assert fit.log_lik == pytest.approx(log_lik(best), abs=1e-6)
        steps = 1e-3 * np.eye(best.size)
        assert max(abs(log_lik(best + s) - log_lik(best - s)) for s in steps) < 1e-6
        se = standard_errors(log_lik, best, 1e-3)
        assert_allclose([*np.sqrt(fit.mixed.covariance.diagonal()), *fit.mixed.errors], se, 1e-3)


@pytest.mark.parametrize("family", ["gamma", "negative_binomial"])
def test_a_glmm_maximises_the_laplace_approximation_which_is_near_the_integral(family):
    records, _ = simulate(2, family, rows=250, years=2, vessel_sd=0.6)
    fit = fitted(records, "catch ~ year + (1 | vessel)", family=family).parts[0].fit
    y, late, vessel = fit.data.y, records["year"].to_numpy() - 2001, fit.data.factor("vessel").codes

    def joint(u, rows, at):
        given = log_density(family, y[rows], at[0] + at[1] * late[rows] + u, at[3:])
        return given.sum() - (u / at[2]) ** 2 / 2 - np.log(at[2] * np.sqrt(2 * np.pi))

    def laplace(at):
        total = 0
        for rows in (vessel == one for one in range(25)):
            u = optimize.brent(lambda u, rows=rows: -joint(u, rows, at), tol=1e-7)
            low, top, high = (joint(u + step, rows, at) for step in (-1e-3, 0, 1e-3))
            total += top + np.log(2 * np.pi * 1e-6 / (2 * top - low - high)) / 2
        return total

    best = np.concatenate([fit.mixed.effects[-2:], fit.mixed.sds, fit.mixed.shape])
    assert fit.log_lik == pytest.approx(laplace(best), abs=1e-4)
    assert max(abs(laplace(best + s) - laplace(best - s)) for s in 0.005 * np.eye(4)) < 1e-4
    se = np.sqrt(fit.mixed.covariance.diagonal()[-2:])
    assert_allclose(se, standard_errors(laplace, best, 0.02)[:2], 5e-3)
    grid = np.linspace(-3, 3, 61)
    exact = sum(
        np.log(integrate.trapezoid(np.exp([joint(u, vessel == one, best) for u in grid]), grid))
        for one in range(25)
    )
    assert fit.log_lik == pytest.approx(exact, abs=0.2)


def test_a_count_with_no_overdispersion_converges_to_the_poisson():
    records, _ = simulate(3, "negative_binomial", rows=300, years=2)
    counts = np.random.default_rng(0).binomial(8, 0.5, 300).astype(float)
    model = fitted(records.with_columns(catch=counts), "catch ~ year", family="negative_binomial")
    means = np.tile([counts[::2].mean(), counts[1::2].mean()], 150)
    assert model.parts[0].fit.mixed.converged
    assert model.parts[0].fit.log_lik == pytest.approx(
        stats.poisson.logpmf(counts, means).sum(), abs=1e-3
    )


@pytest.mark.parametrize("unit", [1e-6, 1e6])
def test_the_unit_of_a_tweedie_catch_changes_nothing(unit):
    records, _ = simulate(4, "tweedie", rows=300, years=2)
    catch = draw_catch(np.random.default_rng(0), "tweedie", np.exp(records["x"].to_numpy()))
    one, other = (
        fitted(records.with_columns(catch=catch * by), "catch ~ year + x", family="tweedie").index
        for by in (1, unit)
    )
    assert_allclose([other.estimate, other.se], [unit * one.estimate, unit * one.se], 1e-4)
