"""What a fleet selects of the population at an observation's time, by age and by length."""

from typing import NamedTuple

import numpy as np
import polars as pl

from models.arrays import Array, Float, Int, Num
from models.assessment.age_structured.calendar import Calendar
from models.assessment.age_structured.dimensions import Dimensions
from models.assessment.age_structured.dynamics import exposure
from models.jax64 import jnp


class Occasions(NamedTuple):
    """When, and with which selectivity, each observation was made."""

    step: Int[Array, "observation"]  # its season, counted over all years
    elapsed: Float[Array, "observation"]  # since that began; negative for the whole season
    pattern: Int[Array, "observation"]
    subseasons: Int[Array, "used_subseason"]  # those that any observation is in
    in_subseason: Float[Array, "observation used_subseason"]  # a one at its own


def occasions(
    dimensions: Dimensions,
    rows: pl.DataFrame,
    patterns: Int[np.ndarray, "year_and_reference fleet"],
) -> Occasions:
    """Returns the occasions of timed rows. One past the catch has the last year's selectivity."""
    step = rows["step"].to_numpy()
    year_index = np.minimum(step // dimensions.seasons, dimensions.years.size - 1)
    subseasons, inverse = np.unique(rows["subseason"].to_numpy(), return_inverse=True)
    return Occasions(
        step=step,
        elapsed=rows["elapsed"].to_numpy(),
        pattern=patterns[year_index, rows["fleet"].to_numpy()],
        subseasons=subseasons,
        in_subseason=np.eye(subseasons.size)[inverse],
    )


class SampledPopulation(NamedTuple):
    """The population as the fleets meet it. Of age a and length l, a fleet selects

        N(a) A(a) S_age(a) P(l | a) S_length(l)

    N is the numbers at the season's start, S is selectivity, and P is the age-length key. A is
    exp(-Z t) at the time t into the season, or its integral over a whole season.
    """

    calendar: Calendar
    numbers: Float[Array, "step sex age"]
    z: Float[Array, "step sex age"]
    age_length_keys: Float[Array, "subseason sex age length"]
    length_selectivity: Float[Array, "pattern sex length"]
    age_selectivity: Float[Array, "pattern sex age"]

    def _selected_by_age(self, at: Occasions) -> Float[Array, "observation used_subseason sex age"]:
        """N A S_age, of the ages that have settled, in each observation's own subseason."""
        calendar = self.calendar
        z, elapsed = self.z[at.step], at.elapsed[:, None, None]
        duration = jnp.asarray(calendar.durations)[at.step % len(calendar.months), None, None]
        alive = jnp.where(elapsed < 0, exposure(z, duration, jnp), jnp.exp(-z * elapsed.clip(0)))
        has_settled = jnp.asarray(calendar.since_settlement >= 0)[at.subseasons]
        selected = self.numbers[at.step] * alive * self.age_selectivity[at.pattern]
        return selected[:, None] * (at.in_subseason[:, :, None] * has_settled)[:, :, None]

    def by_length(self, at: Occasions) -> Float[Array, "observation sex length"]:
        """Returns the numbers selected of each length."""
        keys = self.age_length_keys[at.subseasons]
        numbers = jnp.einsum("okxa,kxal->oxl", self._selected_by_age(at), keys)
        return numbers * self.length_selectivity[at.pattern]

    def by_age(
        self, at: Occasions, *weightings: Num[Array, "..."] | float
    ) -> list[Float[Array, "observation sex age"]]:
        """Returns the numbers selected of each age, once for each weighting of fish by length.

        A weighting must broadcast to [observation, sex, length].
        """
        numbers, keys = self._selected_by_age(at), self.age_length_keys[at.subseasons]
        selectivity = self.length_selectivity[at.pattern]
        return [
            (numbers * jnp.einsum("oxl,kxal->okxa", selectivity * weighting, keys)).sum(1)
            for weighting in weightings
        ]
