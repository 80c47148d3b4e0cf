"""Mean length or age of each sample, and Francis's (2011) weights from them: his method TA1.8."""

import numpy as np
import polars as pl

from models.arrays import Float
from models.assessment.age_structured.fit import Fit, refit
from models.base import Progress

_FEWEST_MEANS = 3
_LOG_TOLERANCE = 0.01  # the rounds stop once no factor is further than this from one


def effective_sizes(fit: Fit, kind: str) -> Float[np.ndarray, "sample"]:
    """Returns each sample's size n, or n (1 + beta) / (n + beta) under a concentration beta."""
    size = fit.problem.data.compositions[kind].observed.size
    concentration = fit.report.compositions[kind].concentration
    beta = np.nan_to_num(concentration, posinf=1)
    return np.where(np.isfinite(concentration), size * (1 + beta) / (size + beta), size)


def sample_means(fit: Fit, kind: str) -> pl.DataFrame:
    """Returns the observed and fitted mean length or age, and its SE, for each fleet and season.

    The samples of a season are pooled by their effective sizes, so ages by length count as one.
    """
    samples, shares = fit.problem.samples[kind], fit.report.compositions[kind].shares
    midpoints = samples.bins
    if kind == "lengths":
        widths = np.diff(samples.bins)
        midpoints = samples.bins + np.append(widths, widths[-1]) / 2
    by_cell = np.tile(midpoints, samples.counts.shape[1])
    by_sample = samples.rows.with_columns(
        size=effective_sizes(fit, kind),
        observed=fit.problem.data.compositions[kind].observed.shares @ by_cell,
        fitted=shares @ by_cell,
        variance=(shares @ by_cell**2 - (shares @ by_cell) ** 2).clip(1e-12),
    )
    size = pl.col("size")
    return (
        by_sample.filter("used")
        .group_by("fleet", "step", maintain_order=True)
        .agg(
            pl.first("year", "month"),
            (pl.col("observed", "fitted") * size).sum() / size.sum(),
            se=(pl.col("variance") * size).sum().sqrt() / size.sum(),
        )
    )


def francis_factors(fit: Fit, kind: str) -> Float[np.ndarray, "fleet"]:
    """Returns what each fleet's sample sizes should be multiplied by, or NaN if it has too few.

    factor = 1 / Var((observed mean - fitted mean) / se)
    """
    residual = (pl.col("observed") - pl.col("fitted")) / pl.col("se")
    by_fleet = sample_means(fit, kind).group_by("fleet").agg(factor=1 / residual.var(), n=pl.len())
    by_fleet = by_fleet.filter(pl.col("n") >= _FEWEST_MEANS)
    factors = np.full(len(fit.problem.dimensions.fleets), np.nan)
    factors[by_fleet["fleet"].to_numpy()] = by_fleet["factor"].to_numpy()
    return factors


def _applied_factors(fit: Fit, kind: str) -> Float[np.ndarray, "fleet"]:
    """One for a fleet that has no factor, or whose likelihood estimates its own weight."""
    is_left = [options.is_self_weighting for options in fit.problem.dimensions.fleet_options(kind)]
    return np.where(is_left, 1.0, np.nan_to_num(francis_factors(fit, kind), nan=1, posinf=1))


def reweighted(fit: Fit, progress: Progress) -> Fit:
    """Returns the fit after up to `francis_rounds` rounds of reweighting."""
    rounds = fit.problem.settings.francis_rounds
    for number in range(1, rounds + 1):
        problem = fit.problem
        factors = {kind: _applied_factors(fit, kind) for kind in problem.samples}
        has_settled = all(np.abs(np.log(factors[kind])).max() < _LOG_TOLERANCE for kind in factors)
        if has_settled or not fit.converged:
            break
        progress(f"reweighting the compositions: round {number} of {rounds}")
        multipliers = {kind: problem.multipliers[kind] * factors[kind] for kind in factors}
        fit = refit(problem.with_compositions({}, multipliers), fit.vector, fit.whitening)
    return fit
