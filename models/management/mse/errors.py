"""The random errors of a scenario: of the process, assessment, index and implementation."""

from collections.abc import Mapping

import numpy as np

from models.arrays import Float
from models.base import ModelError
from models.management.mse.loop import Errors
from models.management.mse.operating_model import OperatingModel
from models.management.mse.settings import Conditions, Environment

_FEWEST_YEARS = 3
# Each has a random stream of its own, so that every scenario scales the same normal numbers.
_PROCESS, _ASSESSMENT, _INDEX, _IMPLEMENTATION, _ENVIRONMENT = range(1, 6)


def _autocorrelated(
    normal: Float[np.ndarray, "replicate year"], rho: float
) -> Float[np.ndarray, "replicate year"]:
    """AR(1) with the same variance in every year: x[t] = rho x[t - 1] + sqrt(1 - rho^2) e[t]"""
    series = normal.copy()
    for year in range(1, normal.shape[-1]):
        series[:, year] = rho * series[:, year - 1] + np.sqrt(1 - rho**2) * normal[:, year]
    return series


def _lognormal_with_mean(
    mean: float, sd: float, normal: Float[np.ndarray, "replicate year"]
) -> Float[np.ndarray, "replicate year"]:
    return mean * np.exp(sd * normal - sd**2 / 2)


def _environmental_effect(
    environment: Environment,
    sources: Mapping[str, Mapping[int, float]],
    starts: Float[np.ndarray, "replicate"],
    years: int,
) -> Float[np.ndarray, "#replicate year"]:
    """On the log process error. A source's history is standardised, and replayed in a circle.

    `starts` says how far through that history each replicate starts, from 0 to 1.
    """
    if environment.values:
        values = np.array(environment.values)
        return environment.effect * values[None, np.arange(years).clip(max=values.size - 1)]
    history = sources[environment.source or ""]
    values = np.array([history[year] for year in sorted(history)])
    if values.size < _FEWEST_YEARS or not values.std():
        raise ModelError(f"{environment.source} has too few whole years, or does not vary")
    standardised = (values - values.mean()) / values.std()
    replayed = (starts[:, None] * values.size).astype(int) + np.arange(years)
    return environment.effect * standardised[replayed % values.size]


def draw_errors(
    model: OperatingModel,
    conditions: Conditions,
    environments: Mapping[str, Mapping[int, float]],
    seed: int,
    years: int,
) -> Errors:
    """Returns each replicate's errors in each year. The process multiplier is

        log m[t] = sd x[t] - sd^2 / 2 + log(recruitment) + effect environment[t]

    where x is AR(1), and the term in sd^2 is there only if the model is mean-unbiased.
    """
    replicates = model.process_sd.size

    def normal(stream: int) -> Float[np.ndarray, "replicate year"]:
        return np.random.default_rng([seed, stream]).normal(size=(replicates, years))

    sd = model.process_sd[:, None] if conditions.process_sd is None else conditions.process_sd
    log_process = sd * _autocorrelated(normal(_PROCESS), conditions.autocorrelation)
    if model.mean_unbiased:
        log_process -= sd**2 / 2
    log_process[:, : conditions.recruitment_for] += np.log(conditions.recruitment)
    if conditions.environment:
        starts = np.random.default_rng([seed, _ENVIRONMENT]).random(replicates)
        log_process += _environmental_effect(conditions.environment, environments, starts, years)

    misjudged = _autocorrelated(normal(_ASSESSMENT), conditions.assessment_autocorrelation)
    return Errors(
        process=np.exp(log_process),
        assessment=_lognormal_with_mean(
            conditions.assessment_bias, conditions.assessment_sd, misjudged
        ),
        index=np.exp(conditions.index_sd * normal(_INDEX)),
        implementation=_lognormal_with_mean(
            conditions.implementation_bias, conditions.implementation_sd, normal(_IMPLEMENTATION)
        ),
    )
