"""The distribution of steepness, from simulated populations of individual fish.

Early life and natural mortality vary among populations. Growth, weight, maturity and fecundity vary
among fish. The equations of one life are in life_history.py.
"""

from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import stats

from models.arrays import Array, Float
from models.base import Progress
from models.biology import life_history
from models.biology.life_history import DAYS_PER_YEAR, Constants, Parameters
from models.biology.steepness_settings import LifeHistory, Scenario, SteepnessSettings
from models.jax64 import jax, jnp

_GROWTH = ("l_inf_cm", "k_per_day", "t0_days")
_WEIGHT = ("weight_a", "weight_b")
_MATURITY = ("maturity_cm", "maturity_slope")
_FECUNDITY = ("eggs_per_g", "spawning_months", "days_between_batches")
_EARLY_MORTALITY = ("larval_scale", "larval_exponent", "juvenile_scale", "juvenile_exponent")
_AMONG_POPULATIONS = (*_EARLY_MORTALITY, "early_days", "egg_dry_g")
# What a favourable change lowers, and what it raises.
_LOWERED = (*_MATURITY, *_EARLY_MORTALITY, "natural_mortality")
_RAISED = (*_GROWTH, *_WEIGHT)
# What takes a scenario's own CV, if it has one.
_WITH_SCENARIO_CV = (*_LOWERED, "growth", "weight")
# Of a weight near 1e-4 g, an exponent that is 20% off changes the rate fivefold, and not by 20%.
_DEFAULT_CV_OF = {"larval_exponent": 0.0, "juvenile_exponent": 0.0}
_CURVE_POINTS = 24


class Variation(NamedTuple):
    """The distribution of the parameters under one scenario."""

    means: Parameters
    log_sds: dict[str, Float[Array, ""]]
    # From five standard normals to a fish's shifts in the parameters of growth and weight.
    curve_root: Float[Array, "5 5"]


def _shifted(
    means: Parameters, shifts: Float[Array, "5"] | list[Float[Array, "population fish"]]
) -> Parameters:
    """Returns the parameters with those of growth and weight shifted, on the log scale but for two.

    t0 moves in days. weight_b moves in proportion, as a and b must offset each other.
    """
    l_inf, k, t0, a, b = shifts
    return means | {
        "l_inf_cm": means["l_inf_cm"] * jnp.exp(l_inf),
        "k_per_day": means["k_per_day"] * jnp.exp(k),
        "t0_days": means["t0_days"] + t0,
        "weight_a": means["weight_a"] * jnp.exp(a),
        "weight_b": means["weight_b"] * (1 + b),
    }


def _curve_root(
    constants: Constants, means: Parameters, log_sds: dict[str, Float[Array, ""]]
) -> Float[np.ndarray, "5 5"]:
    """Returns the Cholesky factor of the covariance of a fish's shifts.

    Each fish's curves are refitted to the mean ones with lognormal error, in one linear step. With
    J the Jacobian of the log curve in the shifts, their covariance is sd^2 (J'J)^-1.
    """
    days = np.linspace(means["early_days"], constants.oldest_days, _CURVE_POINTS)

    def log_length(growth_shifts: Float[Array, "3"]) -> Float[Array, "point"]:
        shifted = _shifted(means, jnp.append(growth_shifts, np.zeros(2)))
        return jnp.log(life_history.length_at_age(constants, shifted, days))

    def root_of(name: str, jacobian: Float[Array, "point shift"]) -> Float[Array, "shift shift"]:
        return log_sds[name] * np.linalg.cholesky(np.linalg.inv(jacobian.T @ jacobian))

    lengths = life_history.length_at_age(constants, means, days)
    weight_jacobian = np.column_stack([np.ones(days.size), means["weight_b"] * np.log(lengths)])
    root = np.zeros((5, 5))
    root[:3, :3] = root_of("growth", jax.jacfwd(log_length)(np.zeros(3)))
    root[3:, 3:] = root_of("weight", weight_jacobian)
    return root


def _cv(name: str, settings: SteepnessSettings, scenario: Scenario) -> float:
    cv_of = _DEFAULT_CV_OF | settings.cv_of
    if name in cv_of:
        return cv_of[name]
    if scenario.cv is not None and name in _WITH_SCENARIO_CV:
        return scenario.cv
    return settings.cv


def variation_of(
    constants: Constants, settings: SteepnessSettings, scenario: Scenario
) -> Variation:
    """Returns the parameters' means under the scenario, and SDs of sqrt(log(1 + cv^2))."""
    log_sds = {
        name: np.sqrt(np.log1p(_cv(name, settings, scenario) ** 2))
        for name in (*LifeHistory.model_fields, "growth", "weight")
    }
    means = {}
    for name in LifeHistory.model_fields:
        if name in _RAISED:
            multiplier = 1 + scenario.change
        elif name in _LOWERED:
            multiplier = 1 - scenario.change
        else:
            multiplier = 1.0
        means[name] = np.asarray(getattr(settings, name), float) * multiplier
    return Variation(means, log_sds, _curve_root(constants, means, log_sds))


def _lognormal(
    variation: Variation, name: str, normal: Float[Array, "*draw"]
) -> Float[Array, "*draw"]:
    """Returns draws of one parameter, mean exp(sd z - sd^2 / 2), for standard normal z."""
    sd = variation.log_sds[name]
    return variation.means[name] * jnp.exp(sd * (normal - sd / 2))


def _mortality_rates(
    variation: Variation, uniform: Float[np.ndarray, "population year"]
) -> Float[np.ndarray, "population year"]:
    """Returns gamma draws of natural mortality, with its mean and CV, by the inverse CDF."""
    cv_squared = max(np.expm1(variation.log_sds["natural_mortality"] ** 2), 1e-12)
    multipliers = stats.gamma.ppf(uniform, 1 / cv_squared, scale=cv_squared)
    return variation.means["natural_mortality"] * multipliers


def _years_since_recruitment(
    rates: Float[Array, "population year"],
    survival: Float[Array, "population year"],
    time_lived: Float[Array, "population year"],
    quantiles: Float[Array, "population fish"],
) -> Float[Array, "population fish"]:
    """Returns each fish's age, from its quantile of its population's stable age distribution.

    It inverts, year by year, the time lived by the age t within a year: l (1 - exp(-M t)) / M.
    """
    lived_before = time_lived.cumsum(1) - time_lived
    target = quantiles * time_lived.sum(1, keepdims=True)
    years = 0.0
    for year in range(rates.shape[1]):
        within_year = (target - lived_before[:, [year]]).clip(0, time_lived[:, [year]])
        surviving = 1 - within_year * (rates / survival.clip(1e-30))[:, [year]]
        years -= jnp.log(surviving.clip(1e-7)) / rates[:, [year]]
    return years


def _average_over_fish(
    constants: Constants,
    variation: Variation,
    days: Float[Array, "population fish"],
    normals: Float[Array, "8 population fish"],
) -> tuple[Float[Array, "population"], Float[Array, "population"]]:
    """Returns each population's eggs per gram, and the mean mature weight of its fish.

    A fish has five normals for its growth and weight, two for maturity and one for fecundity.
    """
    shifts = []
    for row in range(5):  # curve_root @ normals, without the zeros of its two triangular blocks
        block_start = 0 if row < len(_GROWTH) else len(_GROWTH)
        columns = range(block_start, row + 1)
        shifts.append(
            sum(variation.curve_root[row, column] * normals[column] for column in columns)
        )
    ogive = {
        name: _lognormal(variation, name, normal)
        for name, normal in zip(_MATURITY, normals[5:7], strict=True)
    }
    parameters = _shifted(variation.means, shifts) | ogive
    weight, maturity = life_history.weight_and_maturity(constants, parameters, days)
    # Fecundity is eggs x months / interval. Those three lognormal factors are together one.
    eggs_var, months_var, interval_var = (variation.log_sds[name] ** 2 for name in _FECUNDITY)
    multiplier = jnp.exp(
        jnp.sqrt(eggs_var + months_var + interval_var) * normals[7]
        + (interval_var - eggs_var - months_var) / 2
    )
    mean_eggs = life_history.seasonal_eggs_per_g(variation.means)
    eggs_per_g = mean_eggs * (multiplier * weight).sum(1) / weight.sum(1)
    return eggs_per_g, (weight * maturity).mean(1)


@partial(jax.jit, static_argnums=0)
def _simulate_once(
    constants: Constants,
    variation: Variation,
    rates: Float[Array, "population year"],
    population_normals: Float[Array, "6 population"],
    age_quantiles: Float[Array, "population fish"],
    fish_normals: Float[Array, "8 population fish"],
) -> Float[Array, "population"]:
    """Returns each population's steepness. Its fish are only averaged, so float32 will do."""
    parameters = variation.means | {
        name: _lognormal(variation, name, normal)
        for name, normal in zip(_AMONG_POPULATIONS, population_normals, strict=True)
    }
    survival, time_lived = life_history.survivorship(
        constants, parameters | {"natural_mortality": rates}
    )
    variation32, recruitment_day32, rates32, survival32, time_lived32 = jax.tree.map(
        jnp.float32, (variation, parameters["early_days"][:, None], rates, survival, time_lived)
    )
    years = _years_since_recruitment(rates32, survival32, time_lived32, age_quantiles)
    days = recruitment_day32 + DAYS_PER_YEAR * years
    eggs_per_g, mature_weight = _average_over_fish(constants, variation32, days, fish_normals)
    mortality = life_history.early_mortality(constants, parameters)
    spawning_per_recruit = time_lived.sum(1) * mature_weight
    return life_history.steepness_of(constants, mortality, eggs_per_g, spawning_per_recruit)


def simulate(
    constants: Constants,
    settings: SteepnessSettings,
    variations: list[Variation],
    progress: Progress,
) -> Float[np.ndarray, "scenario population"]:
    """Returns the steepness of every simulation's populations, under common random numbers."""
    by_simulation: list[list[Float[Array, "population"]]] = []
    n_populations = settings.populations
    fish_shape = n_populations, settings.individuals
    for number in range(settings.simulations):
        progress(f"simulation {number + 1} of {settings.simulations}")
        rng = np.random.Generator(np.random.SFC64([settings.seed, number]))  # the fastest
        uniform = rng.uniform(size=(n_populations, len(settings.natural_mortality)))
        draws = jax.device_put(
            (
                rng.normal(size=(len(_AMONG_POPULATIONS), n_populations)),
                rng.random(fish_shape, np.float32),
                rng.standard_normal((8, *fish_shape), np.float32),
            )
        )
        # Wait for the last simulation, so that only two simulations' draws are held at once.
        jax.block_until_ready(by_simulation[-1:])
        by_simulation.append(
            [
                _simulate_once(constants, variation, _mortality_rates(variation, uniform), *draws)
                for variation in variations
            ]
        )
    return np.hstack([np.array(by_scenario) for by_scenario in by_simulation])
