"""How well a fit does: deviance, R squared, conditional AIC, and the table of its parameters."""

from typing import Any

import numpy as np
import polars as pl

from models.indices.design import Design
from models.indices.formula import group_label, label
from models.indices.regression import Fit
from models.inference import delta
from models.inference.intercepts import RandomIntercepts
from models.results import estimate_rows, wald


def deviances(fit: Fit) -> tuple[float, float]:
    """The fit's, given its random effects, and the intercept's. Both are at the fit's shape."""
    data = fit.data
    if data.is_gaussian:
        sums, effects = data.cross_products, fit.coefficients
        residual = sums.squares - effects @ (2 * sums.moments - sums.gram @ effects)
        return float(residual), float(np.var(data.y - data.offset) * sums.rows)
    from models.inference.laplace_fit import predictor_at_shape

    rows, shape = data.likelihood, fit.mixed.shape
    flat = RandomIntercepts(
        Design([()], data.variables, by=data.by).indicators(data.variables, data.y.size), ()
    )
    null = predictor_at_shape(rows, flat, data.offset, shape)
    best, own, worst = (
        rows.derivatives(predictor, shape)[0].sum()
        for predictor in (rows.family.saturated(data.y), fit.predictor, null)
    )
    best = 0 if rows.family.is_quadratic else best
    return float(2 * (own - best)), float(2 * (worst - best))


def statistics(fit: Fit) -> dict[str, Any]:
    deviance, null = deviances(fit)
    return {
        "formula": str(fit.formula),
        "rank": fit.rank,
        "parameters": fit.parameters,
        "log_lik": fit.log_lik,
        "deviance": deviance,
        "pct_deviance": 100 * (1 - deviance / null) if null > 1e-4 else None,
    }


def _residual_variance(fit: Fit) -> float:
    """On the scale of the predictor (Nakagawa, Johnson and Schielzeth 2017)."""
    if fit.data.is_gaussian:
        return float(np.exp(2 * fit.mixed.shape[0]))
    if fit.data.family == "bernoulli":
        return np.pi**2 / 3
    mean = np.full(fit.data.y.size, fit.data.y.mean())
    return float(np.log1p(fit.data.likelihood.variance(mean, fit.mixed.shape) / mean**2).mean())


def _of_mixed(fit: Fit) -> dict[str, Any]:
    data, mixed, size = fit.data, fit.mixed, fit.data.design.size
    fixed = (data.indicators[:, :size] @ fit.coefficients[:size])[~fit.unbounded]
    explained, random = np.var(fixed, ddof=1) if fixed.size > 1 else 0.0, (mixed.sds**2).sum()
    for span in map(data.spans.__getitem__, fit.formula.fields):
        random += np.var(data.indicators[:, span] @ fit.coefficients[span])
    total = explained + random + (residual := _residual_variance(fit))
    if data.is_gaussian:
        given = data.y.size * np.log(2 * np.pi * residual) + deviances(fit)[0] / residual
    else:
        given = 2 * data.likelihood.total(fit.predictor, mixed.shape)
    return {
        "r2_marginal": explained / total,
        "r2_conditional": (explained + random) / total,
        "effective_parameters": mixed.effective_parameters,
        "conditional_aic": given + 2 * (mixed.effective_parameters + mixed.shape.size),
    }


def summary(fit: Fit) -> dict[str, Any]:
    data = fit.data
    return {
        **statistics(fit),
        **{name: fit.criterion(name) for name in ("aic", "aicc", "bic")},
        **(_of_mixed(fit) if fit.random_terms else {}),
        "family": data.family,
        "reml": fit.reml,
        "records": data.y.size,
        "log_jacobian": -float(data.y.sum()) if data.is_gaussian else 0.0,
    }


def _coefficients(fit: Fit, level: float) -> pl.DataFrame:
    """As R gives them: covariates are not centred, and an aliased one has no value."""
    design, first = fit.data.design, fit.mixed.effects.size - fit.rank
    rows = np.zeros((len(fit.names), first + fit.rank))
    rows[fit.kept, first + np.arange(fit.rank)] = 1
    for term, centre in design.centres.items():
        rows[fit.names.index(label(()))] -= centre @ fit.basis[design.spans[term]]
    aliased = np.where(np.isin(np.arange(len(rows)), fit.kept), 0, np.nan)
    se = delta.standard_errors(rows, fit.mixed.covariance) + aliased
    values = wald(rows @ fit.mixed.effects + aliased, se, level)
    return estimate_rows(values, se, level, parameter=fit.names)


def parameters(fit: Fit, level: float) -> pl.DataFrame:
    mixed, count = fit.mixed, len(fit.groups)
    rows = None if fit.data.is_gaussian else fit.data.likelihood
    natural = rows.natural if rows else np.exp

    def transformed(working: np.ndarray) -> np.ndarray:
        return np.concatenate([np.exp(working[:count]), natural(working[count:])])

    working = np.concatenate([np.log(mixed.sds), mixed.shape])
    with np.errstate(over="ignore"):
        values = np.array([transformed(row) for row in wald(working, mixed.errors, level)])
    se = mixed.errors * (transformed(working + 1e-6) - transformed(working - 1e-6)) / 2e-6
    names = [f"sd{group_label(group)}" for group in fit.groups]
    suffixes = [f":{level}" for by in fit.data.by for level in fit.data.factor(by).levels] or [""]
    names += [
        name + s for s in suffixes for name in (rows.family.shape_names if rows else ["sigma"])
    ]
    others = estimate_rows(values, se, level, parameter=pl.Series(names, dtype=pl.String))
    return pl.concat([_coefficients(fit, level), others])


def random_effects(fit: Fit) -> pl.DataFrame:
    factors = [fit.data.groups[group] for group in fit.groups]
    own = slice(-fit.rank - sum(len(factor.levels) for factor in factors), -fit.rank)
    return pl.DataFrame(
        {
            "term": [group_label(g) for g in fit.groups for _ in fit.data.groups[g].levels],
            "label": [level for factor in factors for level in factor.levels],
            "records": np.concatenate([factor.counts() for factor in factors]),
            "estimate": fit.mixed.effects[own],
            "se": np.sqrt(fit.mixed.covariance.diagonal()[own]),
        }
    )
