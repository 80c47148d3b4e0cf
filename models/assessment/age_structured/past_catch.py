"""The year after the last catch, in which indices may still be fitted.

Its catch is not known. So each fleet is taken to fish in each season at the F and with the
selectivity of the year before. Its recruitment has a late deviation d of its own:

    R = f(SSB) exp(d - b sigma^2 / 2),   penalty = weight (d / sigma)^2 / 2

The penalty has no term log(sigma), so a deviation that no index sees changes nothing else.
"""

from typing import NamedTuple

import numpy as np

from models.arrays import Array, Float, Int
from models.assessment.age_structured import dynamics
from models.assessment.age_structured.calendar import Calendar
from models.assessment.age_structured.dimensions import Dimensions
from models.assessment.age_structured.parameters import ZERO, Entry, ParameterList
from models.assessment.age_structured.recruitment import bias_ramp
from models.assessment.age_structured.stock_recruit import StockRecruit
from models.jax64 import jnp

# The share of the deviation's variance that the data must remove, for it to count as observed.
_LEAST_VARIANCE_REMOVED = 0.25


class LastDeviation(NamedTuple):
    """That of the year past the catch. All are zero if the settings allow it none."""

    parameter: Int[Array, ""]  # its index
    bias_share: Float[Array, ""]
    weight: Float[Array, ""]

    def log_multiplier(
        self, sigma: Float[Array, ""], values: Float[Array, "parameter"]
    ) -> Float[Array, ""]:
        """Returns d - b sigma^2 / 2."""
        return values[self.parameter] - self.bias_share * sigma**2 / 2

    def penalty(
        self, sigma: Float[Array, ""], values: Float[Array, "parameter"]
    ) -> Float[Array, ""]:
        """Returns its part of the penalty on late deviations."""
        return 0.5 * self.weight * (values[self.parameter] / sigma) ** 2

    def is_observed(self, se: float, sigma: float) -> bool:
        """Returns whether the data tell it. Without any, its SE is sigma / sqrt(weight)."""
        return bool(1 - self.weight * (se / sigma) ** 2 >= _LEAST_VARIANCE_REMOVED)


class YearPastCatch(NamedTuple):
    numbers: Float[Array, "season sex age"]  # at each season's start
    z: Float[Array, "season sex age"]
    ssb: Float[Array, ""]
    recruits: Float[Array, ""]


def lay_out_last_deviation(
    dimensions: Dimensions, parameters: ParameterList
) -> LastDeviation | None:
    """Returns the deviation, whose parameter it adds; or None if no index is past the catch."""
    year, recruitment = dimensions.year_past_catch, dimensions.settings.recruitment
    if year is None:
        return None
    options = recruitment.deviations
    is_main = year <= (options.last_year or 0)
    if recruitment.deterministic or not (options.late or is_main):
        return LastDeviation(np.array(ZERO), np.float64(0), np.float64(0))
    start = options.starts.get(str(year), 0.0)
    index = parameters.append(Entry(f"recruitment.deviations.{year}", start, estimated=True))
    return LastDeviation(
        parameter=np.array(index),
        bias_share=options.max_bias * bias_ramp(np.array([year]), options.bias_ramp)[0],
        weight=np.float64(options.weight if is_main else options.late_weight),
    )


def year_past_catch(
    calendar: Calendar,
    stock_recruit: StockRecruit,
    numbers: Float[Array, "sex age"],
    z: Float[Array, "season sex age"],
    spawning_output: Float[Array, "sex age"],
    recruit_entry: Float[Array, "sex"],
    recruitment_multiplier: Float[Array, ""],
) -> YearPastCatch:
    """Returns the year, from the numbers on 1 January. In each season, N' = N exp(-Z t)."""
    by_season = []
    for season, duration in enumerate(calendar.durations):
        if season == calendar.spawning.season:
            ssb = dynamics.spawning_biomass(calendar, numbers, z[season], spawning_output, jnp)
            recruits = recruitment_multiplier * stock_recruit.recruits(ssb, jnp)
            numbers = dynamics.with_recruits(numbers, recruits, recruit_entry, jnp)
        by_season.append(numbers)
        numbers = numbers * jnp.exp(-z[season] * duration * calendar.present[season])
    return YearPastCatch(numbers=jnp.stack(by_season), z=z, ssb=ssb, recruits=recruits)
