"""Repeated k-fold cross-validation, stratified by year."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from scipy import special

from models.arrays import Bool, Float, Int
from models.base import ModelError, Progress
from models.indices.formula import YEAR
from models.indices.parts import Part
from models.indices.regression import Fit, Regression
from models.indices.settings import CrossValidation


def folds_within(
    years: Int[np.ndarray, "record"], count: int, rng: np.random.Generator
) -> Int[np.ndarray, "record"]:
    """Returns each record's fold.

    Records are shuffled within years and assigned in turn, so that the folds' sizes differ by one
    record at most, in each year and overall.
    """
    folds = np.empty(years.size, int)
    folds[np.lexsort((rng.random(years.size), years))] = np.arange(years.size) % count
    return folds


def _predictions(
    held_out: Regression, trained: Fit
) -> tuple[Float[np.ndarray, "record"], Float[np.ndarray, "record"], float]:
    """Returns the observed and predicted values, and the mean log predictive density."""
    shape = trained.mixed.shape
    count = held_out.y.size
    linear = held_out.indicators @ trained.coefficients
    if held_out.is_gaussian:
        observed = held_out.y - held_out.offset
        standardised = (observed - linear) / np.exp(shape[0])
        return observed, linear, -np.mean(standardised**2 + np.log(2 * np.pi)) / 2 - shape[0]

    log_density = -held_out.likelihood.total(linear + held_out.offset, shape) / count
    if held_out.family == "bernoulli":
        return held_out.y, special.expit(linear + held_out.offset), log_density
    rates = held_out.y * np.exp(-held_out.offset)
    if held_out.family == "mean_lognormal":
        # It is scored on the logs, to compare with a GLMM: E[log y] = log E[y] - sigma^2 / 2.
        variance = np.log1p(held_out.likelihood.variance(np.ones(count), shape))
        return np.log(rates), linear - variance / 2, log_density + np.log(held_out.y).mean()
    return rates, np.exp(linear), log_density


def _scores(fit: Fit, is_held_out: Bool[np.ndarray, "record"]) -> dict[str, Any]:
    """Returns how well a refit to the other records predicts those that are held out."""
    training = fit.data.take(np.flatnonzero(~is_held_out))
    trained = training.fit(fit.formula, fit.reml, warm_start=fit)
    if not trained.mixed.converged:
        raise ModelError("it did not converge")
    rows = np.flatnonzero(is_held_out)
    rows = rows[trained.estimable(fit.data.indicators[rows][:, : fit.data.design.size])]
    if rows.size < 3:
        raise ModelError("too few of the records held out can be predicted")
    observed, predicted, log_density = _predictions(fit.data.take(rows), trained)
    mean_squared_error = np.mean((observed - predicted) ** 2)
    both_vary = observed.std() > 0 and np.ptp(predicted) > 0
    return {
        "records": rows.size,
        "unpredictable": int(is_held_out.sum()) - rows.size,
        "r2": 1 - mean_squared_error / observed.var() if both_vary else None,
        "correlation": np.corrcoef(observed, predicted)[0, 1] if both_vary else None,
        "rmse": np.sqrt(mean_squared_error),
        "log_density": log_density,
    }


def cross_validate(
    fitted: Sequence[tuple[Part, Fit]], settings: CrossValidation, seed: int, progress: Progress
) -> Iterator[dict[str, Any]]:
    """Yields the scores of each part in each fold of each repeat.

    Models of the same records with the same seed get the same folds.
    """
    rng = np.random.default_rng([seed, 1])
    first_part, _ = fitted[0]
    years = first_part.data.factor(YEAR).codes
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
