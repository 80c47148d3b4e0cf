"""A production fit as tables: estimates, fits to the indices, and prior against posterior."""

import numpy as np
import polars as pl

from models import summaries
from models.assessment.diagnostics import runs_test
from models.assessment.production.fit import Fit
from models.assessment.production.posterior import draws_frame
from models.assessment.production.status_tables import stock_tables
from models.inference.parameters import prior_quantiles
from models.inference.priors import Distribution

_DENSITY_BINS = 40


def _index_tables(fit: Fit, level: float) -> dict[str, pl.DataFrame]:
    rng = np.random.default_rng(fit.problem.settings.seed)
    residuals, runs, checks = [], [], []
    for row, series in enumerate(fit.problem.series):
        seen = fit.problem.fitted[row]
        observed = np.log(series.values[seen])
        expected, sd = fit.draws.log_expected[:, row, seen], fit.draws.log_sd[:, row, seen]
        noise = rng.normal(size=expected.shape)
        fitted = np.median(expected, axis=0)
        residual = observed - fitted
        predictive = summaries.describe(np.exp(expected + sd * noise), level)
        inside = (predictive["lower"] <= series.values[seen]) & (
            series.values[seen] <= predictive["upper"]
        )
        misfit = (((observed - expected) / sd) ** 2).sum(1)
        residuals.append(
            pl.DataFrame(
                {
                    "series": series.label,
                    "year": fit.problem.years[seen],
                    "observed": series.values[seen],
                    "fitted": np.exp(fitted),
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
                "p_value": float(((noise**2).sum(1) > misfit).mean()),
                "coverage": float(inside.mean()),
                "level": level,
            }
        )
    return {
        "residuals": pl.concat(residuals),
        "runs_tests": pl.DataFrame(runs),
        "predictive_checks": pl.DataFrame(checks),
    }


def _prior_tables(fit: Fit, level: float) -> dict[str, pl.DataFrame]:
    priors = fit.problem.priors | {f"q_{s.label}": s.settings.q for s in fit.problem.series}
    shares = np.linspace(0.0005, 0.9995, 1999)
    rows, densities = [], []
    for name, draws in fit.draws.parameters.items():
        prior = priors[name]
        assert isinstance(prior, Distribution)
        posterior = summaries.describe(draws.ravel(), level)
        row = {"parameter": name, "prior": prior.describe(), "level": level}
        row |= {key: float(posterior[key]) for key in ("estimate", "lower", "upper")}
        if prior.proper:
            lower, median, upper = prior_quantiles(prior, [(1 - level) / 2, 0.5, (1 + level) / 2])
            row |= {
                "prior_median": median,
                "prior_lower": lower,
                "prior_upper": upper,
                "width_ratio": float(
                    np.log(posterior["upper"] / posterior["lower"]) / np.log(upper / lower)
                ),
            }
            low, high = np.quantile(draws, [0.001, 0.995])
            edges = np.linspace(
                max(prior.lower, 1.3 * low - 0.3 * high),
                min(prior.ceiling, 1.3 * high - 0.3 * low),
                _DENSITY_BINS + 1,
            )
            width = edges[1] - edges[0]
            densities.append(
                pl.DataFrame(
                    {
                        "parameter": name,
                        "value": edges[1:] - width / 2,
                        "prior": np.diff(np.interp(edges, prior_quantiles(prior, shares), shares))
                        / width,
                        "posterior": np.histogram(draws, edges)[0] / draws.size / width,
                    }
                )
            )
        rows.append(row)
    tables = {"priors": pl.DataFrame(rows, infer_schema_length=None)}
    return tables | ({"prior_densities": pl.concat(densities)} if densities else {})


def neg_log_lik(fit: Fit) -> float:
    """Posterior median of the log indices' negative log likelihood."""
    seen = fit.problem.fitted
    sd = fit.draws.log_sd[:, seen]
    scaled = (np.log(fit.problem.index_values[seen]) - fit.draws.log_expected[:, seen]) / sd
    return float(np.median((0.5 * scaled**2 + np.log(sd * np.sqrt(2 * np.pi))).sum(1)))


def tables(fit: Fit) -> dict[str, pl.DataFrame]:
    level, draws = fit.problem.settings.interval, fit.draws
    result = stock_tables(draws.stock, level) | _index_tables(fit, level)
    result["draws"] = draws_frame(draws.stock, draws.chains, draws.parameters)
    result["convergence"] = fit.convergence.by_parameter
    if draws.parameters:
        result["parameters"] = summaries.by_name(draws.parameters, "parameter", level)
        result |= _prior_tables(fit, level)
    return result
