"""Goodness of fit (deviance, R squared, conditional AIC), and the tables of a fit's estimates."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import polars as pl

from models.arrays import Float
from models.indices.design import Design
from models.indices.formula import group_label, label
from models.indices.regression import Fit
from models.inference import delta
from models.inference.intercepts import RandomIntercepts
from models.results import estimate_rows, wald


def deviances(fit: Fit) -> tuple[float, float]:
    """Returns the fit's deviance, given its random effects, and the null deviance.

        D = 2 (nll - nll of the saturated model)

    Both are at the fit's shape. Those of a Gaussian model are sums of squares.
    """
    data = fit.data
    if data.is_gaussian:
        sums, beta = data.cross_products, fit.coefficients
        # |y - Z beta|^2 = y'y - beta' (2 Z'y - Z'Z beta)
        residual = sums.squares - beta @ (2 * sums.moments - sums.gram @ beta)
        return float(residual), float(np.var(data.y - data.offset) * sums.rows)
    from models.inference.laplace_fit import predictor_at_shape

    likelihood, shape = data.likelihood, fit.mixed.shape

    def nll(predictor: Float[np.ndarray, "record"]) -> float:
        return likelihood.derivatives(predictor, shape)[0].sum()

    intercept = Design([()], data.variables, by=data.by).indicators(data.variables, data.y.size)
    null = predictor_at_shape(likelihood, RandomIntercepts(intercept, ()), data.offset, shape)
    saturated = 0 if likelihood.family.is_quadratic else nll(likelihood.family.saturated(data.y))
    return float(2 * (nll(fit.predictor) - saturated)), float(2 * (nll(null) - saturated))


def statistics(fit: Fit) -> dict[str, Any]:
    """Returns the figures by which term selection compares fits."""
    deviance, null = deviances(fit)
    return {
        "formula": str(fit.formula),
        "rank": fit.rank,
        "parameters": fit.parameter_count,
        "log_lik": fit.log_lik,
        "deviance": deviance,
        "pct_deviance": 100 * (1 - deviance / null) if null > 1e-4 else None,
    }


def _residual_variance(fit: Fit) -> float:
    """Returns the residual variance on the predictor's scale (Nakagawa, Johnson, Schielzeth 2017).

    It is sigma^2 for a Gaussian, pi^2 / 3 for a logit link, and log(1 + CV^2) for a log link.
    """
    if fit.data.is_gaussian:
        return float(np.exp(2 * fit.mixed.shape[0]))
    if fit.data.family == "bernoulli":
        return np.pi**2 / 3
    mean = np.full(fit.data.y.size, fit.data.y.mean())
    return float(np.log1p(fit.data.likelihood.variance(mean, fit.mixed.shape) / mean**2).mean())


def _mixed_statistics(fit: Fit) -> dict[str, Any]:
    """Returns Nakagawa's R squared and the conditional AIC.

        marginal R^2 = V_fixed / V,    conditional R^2 = (V_fixed + V_random) / V
        cAIC = 2 nll(y | effects) + 2 (effective parameters + shape parameters)

    V = V_fixed + V_random + V_residual is the variance on the scale of the predictor.
    """
    data, mixed = fit.data, fit.mixed
    size = data.design.size
    fixed_predictor = (data.indicators[:, :size] @ fit.coefficients[:size])[~fit.unbounded]
    fixed = np.var(fixed_predictor, ddof=1) if fixed_predictor.size > 1 else 0.0
    random = (mixed.sds**2).sum()
    for field in fit.formula.fields:
        span = data.spans[field]
        random += np.var(data.indicators[:, span] @ fit.coefficients[span])
    residual = _residual_variance(fit)
    total = fixed + random + residual
    if data.is_gaussian:
        twice_nll = data.y.size * np.log(2 * np.pi * residual) + deviances(fit)[0] / residual
    else:
        twice_nll = 2 * data.likelihood.total(fit.predictor, mixed.shape)
    return {
        "r2_marginal": fixed / total,
        "r2_conditional": (fixed + random) / total,
        "effective_parameters": mixed.effective_parameters,
        "conditional_aic": twice_nll + 2 * (mixed.effective_parameters + mixed.shape.size),
    }


def summary(fit: Fit) -> dict[str, Any]:
    """Returns the fit's row of `index_models`."""
    data = fit.data
    return {
        **statistics(fit),
        **{name: fit.criterion(name) for name in ("aic", "aicc", "bic")},
        **(_mixed_statistics(fit) if fit.random_terms else {}),
        "family": data.family,
        "reml": fit.reml,
        "records": data.y.size,
        "log_jacobian": -float(data.y.sum()) if data.is_gaussian else 0.0,
    }


def _coefficients(fit: Fit, level: float) -> pl.DataFrame:
    """Returns the fixed effects as R gives them: not centred, and with no value if aliased."""
    design = fit.data.design
    jacobian = np.zeros((len(fit.names), fit.mixed.effects.size))
    jacobian[fit.kept, fit.random_count + np.arange(fit.rank)] = 1
    for term, centre in design.centres.items():
        jacobian[fit.names.index(label(()))] -= centre @ fit.basis[design.spans[term]]
    is_kept = np.isin(np.arange(len(jacobian)), fit.kept)
    estimates = np.where(is_kept, jacobian @ fit.mixed.effects, np.nan)
    se = np.where(is_kept, delta.standard_errors(jacobian, fit.mixed.covariance), np.nan)
    return estimate_rows(wald(estimates, se, level), se, level, parameter=fit.names)


def _shape_names(fit: Fit) -> Sequence[str]:
    data = fit.data
    names = ("sigma",) if data.is_gaussian else data.likelihood.family.shape_names
    if not data.by:
        return names
    return [f"{name}:{level}" for level in data.factor(*data.by).levels for name in names]


def parameters(fit: Fit, level: float) -> pl.DataFrame:
    """Returns the fixed effects, the random effects' SDs and the family's shape, with intervals.

    The intervals of the last two are symmetric on their working scale.
    """
    mixed = fit.mixed
    sd_count = len(fit.groups)
    natural_shape = np.exp if fit.data.is_gaussian else fit.data.likelihood.natural

    def natural(working: Float[np.ndarray, "parameter"]) -> Float[np.ndarray, "parameter"]:
        return np.concatenate([np.exp(working[:sd_count]), natural_shape(working[sd_count:])])

    working = np.concatenate([np.log(mixed.sds), mixed.shape])
    with np.errstate(over="ignore"):
        values = np.array([natural(row) for row in wald(working, mixed.errors, level)])
    # Each is a function of one working parameter w, so se = se(w) d natural / dw.
    se = mixed.errors * (natural(working + 1e-6) - natural(working - 1e-6)) / 2e-6
    names = [f"sd{group_label(group)}" for group in fit.groups]
    names += _shape_names(fit)
    sds_and_shape = estimate_rows(values, se, level, parameter=pl.Series(names, dtype=pl.String))
    return pl.concat([_coefficients(fit, level), sds_and_shape])


def random_effects(fit: Fit) -> pl.DataFrame:
    """Returns the mode and standard error of each level of each random intercept."""
    factors = {group_label(group): fit.data.groups[group] for group in fit.groups}
    level_count = sum(len(factor.levels) for factor in factors.values())
    span = slice(fit.random_count - level_count, fit.random_count)
    return pl.DataFrame(
        {
            "term": [term for term, factor in factors.items() for _ in factor.levels],
            "label": [level for factor in factors.values() for level in factor.levels],
            "records": np.concatenate([factor.counts() for factor in factors.values()]),
            "estimate": fit.mixed.effects[span],
            "se": np.sqrt(fit.mixed.covariance.diagonal()[span]),
        }
    )
