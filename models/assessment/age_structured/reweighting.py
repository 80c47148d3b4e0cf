"""Mean length or age of each sample, and Francis's (2011) weights from them: his method TA1.8."""

import numpy as np
import polars as pl

from models.assessment.age_structured.fit import Fit, refit
from models.base import Progress

_FEWEST, _SETTLED = 3, 0.01


def effective_sizes(fit: Fit, kind: str) -> np.ndarray:
    size, beta = (
        fit.problem.data.compositions[kind].observed.size,
        fit.report.compositions[kind].concentration,
    )
    return np.where(
        np.isfinite(beta),
        size * (1 + (safe := np.nan_to_num(beta, posinf=1))) / (size + safe),
        size,
    )


def sample_means(fit: Fit, kind: str) -> pl.DataFrame:
    """A row for each fleet and season. Its samples are pooled, so ages by length count as one."""
    samples, shares = fit.problem.samples[kind], fit.report.compositions[kind].shares
    widths = np.diff(samples.bins)
    middles = samples.bins + (np.append(widths, widths[-1]) / 2 if kind == "lengths" else 0)
    values, size = np.tile(middles, samples.counts.shape[1]), pl.col("size")
    each = samples.rows.with_columns(
        size=effective_sizes(fit, kind),
        observed=fit.problem.data.compositions[kind].observed.shares @ values,
        fitted=shares @ values,
        variance=(shares @ values**2 - (shares @ values) ** 2).clip(1e-12),
    )
    return (
        each.filter("used")
        .group_by("fleet", "step", maintain_order=True)
        .agg(
            pl.first("year", "month"),
            (pl.col("observed", "fitted") * size).sum() / size.sum(),
            se=(pl.col("variance") * size).sum().sqrt() / size.sum(),
        )
    )


def francis_factors(fit: Fit, kind: str) -> np.ndarray:
    """What each fleet's sample sizes should be multiplied by; NaN where it has too few samples."""
    residual = (pl.col("observed") - pl.col("fitted")) / pl.col("se")
    found = sample_means(fit, kind).group_by("fleet").agg(factor=1 / residual.var(), n=pl.len())
    found, factors = (
        found.filter(pl.col("n") >= _FEWEST),
        np.full(len(fit.problem.frame.fleets), np.nan),
    )
    factors[found["fleet"].to_numpy()] = found["factor"].to_numpy()
    return factors


def reweighted(fit: Fit, progress: Progress) -> Fit:
    """A Dirichlet-multinomial weighs itself, and is left alone."""
    settings = fit.problem.settings
    for number in range(settings.francis_rounds):
        factors = {}
        for kind in fit.problem.samples:
            plain = [
                getattr(one, kind).likelihood == "multinomial" for one in settings.fleets.values()
            ]
            factors[kind] = np.nan_to_num(francis_factors(fit, kind), nan=1, posinf=1) ** np.array(
                plain
            )
        if not fit.converged or all(
            np.abs(np.log(one)).max() < _SETTLED for one in factors.values()
        ):
            break
        progress(f"reweighting the compositions: round {number + 1} of {settings.francis_rounds}")
        multipliers = {kind: fit.problem.multipliers[kind] * one for kind, one in factors.items()}
        fit = refit(fit.problem.observing({}, multipliers), fit.raw, fit.whitening)
    return fit
