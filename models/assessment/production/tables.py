"""A production fit as tables: estimates, fits to the indices, and prior against posterior."""

import numpy as np
import polars as pl

from models import summaries
from models.arrays import Float
from models.assessment.diagnostics import runs_test
from models.assessment.production.effect_tables import effect_tables, prior_and_posterior
from models.assessment.production.fit import Fit
from models.assessment.production.posterior import draws_frame
from models.assessment.production.status_tables import stock_tables
from models.inference.parameters import prior_quantiles
from models.inference.priors import Distribution

_DENSITY_BINS = 40


def _index_tables(fit: Fit, level: float) -> dict[str, pl.DataFrame]:
    """Returns each series' residuals, its runs test, and its posterior predictive checks.

    The p-value is the share of draws in which a replicate series has a greater discrepancy,
    sum(((log index - expected) / sd)^2), than the observed one.
    """
    rng = np.random.default_rng(fit.problem.settings.seed)
    residuals, runs, checks = [], [], []
    for row, series in enumerate(fit.problem.series):
        in_fit = fit.problem.fitted[row]
        observed = series.values[in_fit]
        log_observed = np.log(observed)
        log_expected = fit.draws.log_expected[:, row, in_fit]
        sd = fit.draws.log_sd[:, row, in_fit]
        log_fitted = np.median(log_expected, axis=0)
        residual = log_observed - log_fitted

        noise = rng.normal(size=log_expected.shape)
        predictive = summaries.describe(np.exp(log_expected + sd * noise), level)
        covered = (predictive["lower"] <= observed) & (observed <= predictive["upper"])
        discrepancy = (((log_observed - log_expected) / sd) ** 2).sum(1)
        replicate_discrepancy = (noise**2).sum(1)
        residuals.append(
            pl.DataFrame(
                {
                    "series": series.label,
                    "year": fit.problem.years[in_fit],
                    "observed": observed,
                    "fitted": np.exp(log_fitted),
                    **{key: predictive[key] for key in ("lower", "upper", "level")},
                    "residual": residual,
                    "standardised": residual / np.median(sd, axis=0),
                }
            )
        )
        runs.append({"series": series.label, **runs_test(residual)})
        checks.append(
            {
                "series": series.label,
                "n": residual.size,
                "rmse": float(np.sqrt(np.mean(residual**2))),
                "p_value": float((replicate_discrepancy > discrepancy).mean()),
                "coverage": float(covered.mean()),
                "level": level,
            }
        )
    return {
        "residuals": pl.concat(residuals),
        "runs_tests": pl.DataFrame(runs),
        "predictive_checks": pl.DataFrame(checks),
    }


def _densities(
    name: str, prior: Distribution, draws: Float[np.ndarray, "chain draw"]
) -> pl.DataFrame:
    """Returns the prior and posterior densities, in bins that reach a little past the draws."""
    low, high = np.quantile(draws, [0.001, 0.995])
    edges = np.linspace(
        max(prior.lower, 1.3 * low - 0.3 * high),
        min(prior.ceiling, 1.3 * high - 0.3 * low),
        _DENSITY_BINS + 1,
    )
    width = edges[1] - edges[0]
    probabilities = np.linspace(0.0005, 0.9995, 1999)
    prior_cdf = np.interp(edges, prior_quantiles(prior, probabilities), probabilities)
    return pl.DataFrame(
        {
            "parameter": name,
            "value": edges[1:] - width / 2,
            "prior": np.diff(prior_cdf) / width,
            "posterior": np.histogram(draws, edges)[0] / draws.size / width,
        }
    )


def _prior_tables(fit: Fit, level: float) -> dict[str, pl.DataFrame]:
    """Returns each estimated parameter's posterior beside its prior.

    `width_ratio` is the credible interval's width over the prior interval's, on the log scale.
    """
    q_priors = {f"q_{series.label}": series.settings.q for series in fit.problem.series}
    priors = fit.problem.priors | q_priors
    effects = {f"effect_{name}": one for name, one in fit.problem.settings.effects.items()}
    rows, densities = [], []
    for name, draws in fit.draws.parameters.items():
        if name in effects:
            rows.append(prior_and_posterior(name, effects[name].prior_sd, draws, level))
            continue
        prior = priors[name]
        assert isinstance(prior, Distribution)
        posterior = summaries.describe(draws.ravel(), level)
        row = {"parameter": name, "prior": prior.describe(), "level": level}
        row |= {key: float(posterior[key]) for key in ("estimate", "lower", "upper")}
        if prior.proper:
            lower, median, upper = prior_quantiles(prior, [(1 - level) / 2, 0.5, (1 + level) / 2])
            posterior_width = np.log(posterior["upper"] / posterior["lower"])
            row |= {
                "prior_median": median,
                "prior_lower": lower,
                "prior_upper": upper,
                "width_ratio": float(posterior_width / np.log(upper / lower)),
            }
            densities.append(_densities(name, prior, draws))
        rows.append(row)
    result = {"priors": pl.DataFrame(rows, infer_schema_length=None)}
    if densities:
        result["prior_densities"] = pl.concat(densities)
    return result


def neg_log_lik(fit: Fit) -> float:
    """Returns the posterior median of the log indices' negative log likelihood:

    sum(((log index - expected) / sd)^2 / 2 + log(sd sqrt(2 pi)))
    """
    in_fit = fit.problem.fitted
    sd = fit.draws.log_sd[:, in_fit]
    residuals = np.log(fit.problem.index_values[in_fit]) - fit.draws.log_expected[:, in_fit]
    nll = (0.5 * (residuals / sd) ** 2 + np.log(sd * np.sqrt(2 * np.pi))).sum(1)
    return float(np.median(nll))


def tables(fit: Fit) -> dict[str, pl.DataFrame]:
    """Returns every table of the fit, by its name in the warehouse."""
    level = fit.problem.settings.interval
    draws = fit.draws
    result = stock_tables(draws.stock, level) | _index_tables(fit, level)
    result["draws"] = draws_frame(draws.stock, draws.chains, draws.parameters | draws.last_q)
    result |= effect_tables(draws.stock, fit.problem.settings)
    result["convergence"] = fit.convergence.by_parameter
    if draws.parameters:
        result["parameters"] = summaries.by_name(draws.parameters, "parameter", level)
        result |= _prior_tables(fit, level)
    return result
