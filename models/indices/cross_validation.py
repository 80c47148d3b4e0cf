"""Repeated k-fold cross-validation, stratified by year."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from scipy import special

from models.base import ModelError, Progress
from models.indices.formula import YEAR
from models.indices.parts import Part
from models.indices.regression import Fit
from models.indices.settings import CrossValidation


def folds_within(years: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
    """Dealt in turn, so that folds differ by one record at most, in each year and in all."""
    folds = np.empty(years.size, int)
    folds[np.lexsort((rng.random(years.size), years))] = np.arange(years.size) % count
    return folds


def _scores(fit: Fit, test: np.ndarray) -> dict[str, Any]:
    trained = fit.data.take(np.flatnonzero(~test)).fit(fit.formula, fit.reml, fit)
    if not trained.mixed.converged:
        raise ModelError("it did not converge")
    rows = np.flatnonzero(test)
    rows = rows[trained.estimable(fit.data.indicators[rows][:, : fit.data.design.size])]
    if rows.size < 3:
        raise ModelError("too few of the records held out can be predicted")
    held, shape = fit.data.take(rows), trained.mixed.shape
    linear = held.indicators @ trained.coefficients
    if held.is_gaussian:
        observed, predicted = held.y - held.offset, linear
        standard = (observed - predicted) / np.exp(shape[0])
        density = -np.mean(standard**2 + np.log(2 * np.pi)) / 2 - shape[0]
    else:
        density = -held.likelihood.total(linear + held.offset, shape) / rows.size
        observed, predicted = held.y * np.exp(-held.offset), np.exp(linear)
        if held.family == "bernoulli":
            observed, predicted = held.y, special.expit(linear + held.offset)
        if held.family == "mean_lognormal":  # on the logs, to compare with a GLMM
            variance = np.log1p(held.likelihood.variance(np.ones(rows.size), shape))
            observed, predicted = np.log(observed), linear - variance / 2
            density += np.log(held.y).mean()
    error, varies = np.mean((observed - predicted) ** 2), observed.std() > 0 < np.ptp(predicted)
    return {
        "records": rows.size,
        "unpredictable": int(test.sum()) - rows.size,
        "r2": 1 - error / observed.var() if varies else None,
        "correlation": np.corrcoef(observed, predicted)[0, 1] if varies else None,
        "rmse": np.sqrt(error),
        "log_density": density,
    }


def cross_validate(
    fitted: Sequence[tuple[Part, Fit]], settings: CrossValidation, seed: int, progress: Progress
) -> Iterator[dict[str, Any]]:
    """Models of the same records with the same seed get the same folds."""
    rng, years = np.random.default_rng([seed, 1]), fitted[0][0].data.factor(YEAR).codes
    for repeat in range(1, settings.repeats + 1):
        folds = folds_within(years, settings.folds, rng)
        for fold in range(settings.folds):
            progress(f"cross-validating: repeat {repeat} of {settings.repeats}, fold {fold + 1}")
            for part, fit in fitted:
                row = {"part": part.name, "repeat": repeat, "fold": fold + 1}
                try:
                    yield row | _scores(fit, folds[part.rows] == fold)
                except ModelError as error:
                    yield row | {"failure": str(error)}
