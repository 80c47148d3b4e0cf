"""Steepness as a function of life history (Mangel et al. 2010; Hsu 2025, chapter 1).

    h = alpha phi / (4 + alpha phi)
    alpha = female_share E exp(-Z)

alpha is the recruits that a gram of spawners gives at low density: E is the eggs per gram in a
season, and Z the total mortality from egg to recruit. phi is a recruit's spawning biomass over its
life. Lengths are in cm, weights in g and ages in days.
"""

from typing import NamedTuple

import numpy as np

from models.arrays import Array, Float
from models.jax64 import jax, jnp

# The keys of `LifeHistory`. A value is a number, or has axes for populations and fish that
# broadcast with the others'. `natural_mortality` has a last axis for the years since recruitment.
Parameters = dict[str, Float[Array, "..."]]

DAYS_PER_YEAR = 365.0
DAYS_PER_MONTH = 30.0
_QUADRATURE_POINTS = 4000


class Constants(NamedTuple):
    """The settings that do not vary among scenarios, populations or fish."""

    curve: str
    oldest_days: float
    female_share: float
    dry_share: float
    critical_dry_g: float
    first_day: int


def length_at_age(
    constants: Constants, parameters: Parameters, days: Float[Array, "*fish"]
) -> Float[Array, "*fish"]:
    """Returns the length at an age t.

    Gompertz:          L = l_inf exp(-exp(-k (t - t0)))
    von Bertalanffy:   L = l_inf (1 - exp(-k (t - t0)))
    """
    decay = jnp.exp(-parameters["k_per_day"] * (days - parameters["t0_days"]))
    if constants.curve == "gompertz":
        return parameters["l_inf_cm"] * jnp.exp(-decay)
    return parameters["l_inf_cm"] * (1 - decay).clip(1e-9)


def _weight(parameters: Parameters, length: Float[Array, "*fish"]) -> Float[Array, "*fish"]:
    """Returns W = a L^b."""
    return parameters["weight_a"] * jnp.exp(parameters["weight_b"] * jnp.log(length))


def weight_and_maturity(
    constants: Constants, parameters: Parameters, days: Float[Array, "*fish"]
) -> tuple[Float[Array, "*fish"], Float[Array, "*fish"]]:
    """Returns the weight at an age, and the share mature, 1 / (1 + exp(slope (L - L50)))."""
    length = length_at_age(constants, parameters, days)
    weight = _weight(parameters, length)
    maturity = jax.nn.sigmoid(parameters["maturity_slope"] * (parameters["maturity_cm"] - length))
    return weight, maturity


def seasonal_eggs_per_g(parameters: Parameters) -> Float[Array, ""]:
    """Returns E: the batch fecundity, times the number of batches in a season."""
    return (
        parameters["eggs_per_g"]
        * parameters["spawning_months"]
        * DAYS_PER_MONTH
        / parameters["days_between_batches"]
    )


def early_mortality(constants: Constants, parameters: Parameters) -> Float[Array, "*population"]:
    """Returns Z, the sum of McGurk's (1986) daily mortality rates from egg to recruit.

        Z = sum_d scale w(d)^exponent        w(d) = egg_dry_g exp(g d)

    The dry weight w grows at the rate g that reaches a recruit's. Larvae are below the critical
    weight and juveniles above it, each with a scale and an exponent: so Z is two geometric series.
    """
    days, egg = parameters["early_days"], parameters["egg_dry_g"]
    recruit_weight = _weight(parameters, length_at_age(constants, parameters, days))
    growth_rate = jnp.log(constants.dry_share * recruit_weight / egg) / days
    growth_rate = jnp.maximum(growth_rate, 1e-9)
    first_day = constants.first_day
    end_day = first_day + days
    critical_day = jnp.log(constants.critical_dry_g / egg) / growth_rate
    critical_day = jnp.clip(critical_day, first_day, end_day)

    def of_stage(
        stage: str, start: Float[Array, "..."], stop: Float[Array, "*population"]
    ) -> Float[Array, "*population"]:
        scale, exponent = parameters[f"{stage}_scale"], parameters[f"{stage}_exponent"]
        log_ratio = exponent * growth_rate
        first_term = scale * egg**exponent * jnp.exp(log_ratio * start)
        return first_term * jnp.expm1(log_ratio * (stop - start)) / jnp.expm1(log_ratio)

    return of_stage("larval", first_day, critical_day) + of_stage("juvenile", critical_day, end_day)


def _longest_spans(n_rates: int) -> Float[np.ndarray, "year"]:
    """Returns the years for which each rate of mortality can hold: one, but the last has no end."""
    return np.append(np.ones(n_rates - 1), np.inf)


def survivorship(
    constants: Constants, parameters: Parameters
) -> tuple[Float[Array, "*population year"], Float[Array, "*population year"]]:
    """Returns survival l to the start of each year since recruitment, and the time lived in it.

    For a year of the span s, with the mortality M, that time is l (1 - exp(-M s)) / M.
    """
    rates = parameters["natural_mortality"]
    n_rates = rates.shape[-1]
    adult_years = (constants.oldest_days - parameters["early_days"]) / DAYS_PER_YEAR
    spans = (adult_years[..., None] - np.arange(n_rates)).clip(0, _longest_spans(n_rates))
    survival = jnp.exp(rates * spans - (rates * spans).cumsum(-1))
    return survival, survival * -jnp.expm1(-rates * spans) / rates


def steepness_of(
    constants: Constants,
    mortality: Float[Array, "*population"],
    eggs_per_g: Float[Array, "*population"],
    spawning_per_recruit: Float[Array, "*population"],
) -> Float[Array, "*population"]:
    """Returns h from Z, E and phi, by way of logit h = log(alpha phi / 4)."""
    eggs_per_recruit = constants.female_share * eggs_per_g * spawning_per_recruit
    return jax.nn.sigmoid(jnp.log(eggs_per_recruit / 4) - mortality)


def steepness_at_means(constants: Constants, parameters: Parameters) -> Float[Array, ""]:
    """Returns h with no variation among populations or fish.

    phi is the integral of survival x weight x maturity over the years, by the midpoint rule.
    """
    adult_years = (constants.oldest_days - parameters["early_days"]) / DAYS_PER_YEAR
    years = adult_years * (np.arange(_QUADRATURE_POINTS) + 0.5) / _QUADRATURE_POINTS
    rates = parameters["natural_mortality"]
    exposure = (years[:, None] - np.arange(rates.size)).clip(0, _longest_spans(rates.size))
    days = parameters["early_days"] + DAYS_PER_YEAR * years
    weight, maturity = weight_and_maturity(constants, parameters, days)
    spawning_per_recruit = adult_years * (jnp.exp(-exposure @ rates) * weight * maturity).mean()
    return steepness_of(
        constants,
        early_mortality(constants, parameters),
        seasonal_eggs_per_g(parameters),
        spawning_per_recruit,
    )
