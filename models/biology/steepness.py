"""Steepness from life history, as tables: its distribution by scenario, and its elasticities."""

from functools import partial

import numpy as np
import polars as pl
from scipy import stats

from models.arrays import Array, Float
from models.base import Progress, silent
from models.biology.life_history import Constants, Parameters, steepness_at_means
from models.biology.steepness_settings import Scenario, SteepnessSettings
from models.biology.steepness_simulation import simulate, variation_of
from models.jax64 import jax
from models.results import Results

LOWEST = 0.2  # At or below this steepness, a population cannot replace itself.
_WARN_BELOW_PERSISTING = 0.9


def constants_of(settings: SteepnessSettings) -> Constants:
    """Returns the settings that do not vary."""
    return Constants(**{name: getattr(settings, name) for name in Constants._fields})


def _distribution(
    draws: Float[np.ndarray, "population"], level: float
) -> tuple[dict[str, float], pl.DataFrame]:
    """Returns a summary of the draws, and their density beside that of a beta.

    The beta has their moments: a = m n and b = (1 - m) n, where n = m (1 - m) / variance - 1.
    """
    mean = draws.mean()
    concentration = mean * (1 - mean) / draws.var() - 1
    beta_a, beta_b = mean * concentration, (1 - mean) * concentration
    lower, median, upper = np.quantile(draws, [(1 - level) / 2, 0.5, (1 + level) / 2])
    summary = {
        "mean": mean,
        "median": median,
        "cv": draws.std() / mean,
        "lower": lower,
        "upper": upper,
        "beta_a": beta_a,
        "beta_b": beta_b,
    }
    density, edges = np.histogram(draws, np.linspace(LOWEST, 1, 81), density=True)
    midpoints = (edges[1:] - 0.005).round(3)
    beta = np.diff(stats.beta.cdf(edges, beta_a, beta_b)) / np.diff(edges)
    return summary, pl.DataFrame({"steepness": midpoints, "density": density, "beta": beta})


def _add_elasticities(
    results: Results, means: Parameters, value: Float[Array, ""], gradient: Parameters
) -> None:
    """The elasticity of h to a parameter x is (dh / dx) x / h."""
    for name, mean in means.items():
        labels = [name]
        if name == "natural_mortality":
            labels = [f"{name}.{year}" for year in range(mean.size)]
        rows = {
            "parameter": labels,
            "value": np.atleast_1d(mean),
            "elasticity": np.atleast_1d(gradient[name] * mean / max(value, 1e-300)),
        }
        results.add("elasticities", pl.DataFrame(rows))


def steepness(settings: SteepnessSettings, progress: Progress = silent) -> Results:
    """Returns the tables `steepness`, `steepness_densities` and `elasticities`.

    A distribution is that of the populations which can replace themselves.
    """
    constants = constants_of(settings)
    variations = [
        variation_of(constants, settings, scenario) for scenario in settings.scenarios.values()
    ]
    value_and_gradient = jax.jit(jax.value_and_grad(partial(steepness_at_means, constants)))
    simulated = simulate(constants, settings, variations, progress)

    results = Results()
    losses = []
    for scenario, variation, draws in zip(settings.scenarios, variations, simulated, strict=True):
        persisting = draws[draws > LOWEST]
        row = {
            "at_means": float(value_and_gradient(variation.means)[0]),
            "persisting": persisting.size / draws.size,
            "level": settings.interval,
        }
        if persisting.size > 1 and persisting.std() > 0:
            summary, densities = _distribution(persisting, settings.interval)
            row |= summary
            results.add("steepness_densities", densities, scenario=scenario)
        results.add("steepness", [row], scenario=scenario)
        if persisting.size < _WARN_BELOW_PERSISTING * draws.size:
            losses.append(f"{1 - persisting.size / draws.size:.0%} in {scenario}")
    warnings = results.warnings["populations_persist"]  # An empty list is a check that passed.
    if losses:
        warnings.append(
            f"populations that cannot replace themselves are left out: {', '.join(losses)}."
        )

    means = variation_of(constants, settings, Scenario()).means
    _add_elasticities(results, means, *value_and_gradient(means))
    return results
