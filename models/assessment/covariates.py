"""Series whose effect on a stock is estimated: the environment, a competitor or a predator.

A series is standardised over the model's years, so that its effect is that of one standard
deviation, and the reference points are those of average conditions:

    x[t] = (value[t - lag] - mean) / sd,    multiplier[t] = exp(beta x[t])
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal

import numpy as np
from pydantic import Field, PositiveFloat

from models.arrays import Float, Int
from models.base import ModelError
from models.management.series_settings import SeriesSettings
from models.management.variability import Effect, Process
from models.results import listed

_FEWEST_YEARS = 5


class EffectSettings(SeriesSettings):
    """Each model adds `on`, with the processes that it has."""

    missing: Literal["refuse", "mean"] = "refuse"
    # beta has a normal prior about zero. With `coefficient`, it is fixed instead.
    prior_sd: PositiveFloat = 0.5
    coefficient: float | None = Field(None, ge=-5, le=5)


@dataclass(frozen=True)
class Covariate:
    name: str
    values: Mapping[int, float]  # standardised, by the year in which they act
    fitted_years: tuple[int, int]
    mean: float
    sd: float
    logged: bool

    def on_years(self, years: Int[np.ndarray, "year"]) -> Float[np.ndarray, "year"]:
        """Returns the standardised values. A year that has none is at the mean, which is 0."""
        return np.array([self.values.get(year, 0.0) for year in years.tolist()])

    def effect(self, on: Process, coefficient: Float[np.ndarray, "path"]) -> Effect:
        """Returns the series with its estimated effect, for projections and evaluations."""
        return Effect(
            name=self.name,
            on=on,
            coefficient=coefficient,
            values=self.values,
            fitted_years=self.fitted_years,
            mean=self.mean,
            sd=self.sd,
            logged=self.logged,
        )


def covariate_of(
    name: str, values: Mapping[int, float], settings: EffectSettings, years: Int[np.ndarray, "year"]
) -> Covariate:
    """Returns the series, standardised over `years`, which are those of the catch.

    `values` are by the year in which they act, and are already logs if the settings ask for that.
    """
    lacking = [year - settings.lag for year in years.tolist() if year not in values]
    if lacking and settings.missing == "refuse":
        raise ModelError(
            f"effects.{name}: {settings.source} has no value for {listed(lacking)}. Add them, or "
            'set missing = "mean" to take those years as average.'
        )
    fitted = np.array([values[year] for year in years.tolist() if year in values])
    if fitted.size < _FEWEST_YEARS or np.ptp(fitted) <= 1e-12 * np.abs(fitted).max():
        raise ModelError(
            f"effects.{name}: {settings.source} must vary over at least {_FEWEST_YEARS} of the "
            "years of the catch"
        )
    mean, sd = float(fitted.mean()), float(fitted.std())
    return Covariate(
        name=name,
        values={year: (value - mean) / sd for year, value in values.items() if year >= years[0]},
        fitted_years=(int(years[0]), int(years[-1])),
        mean=mean,
        sd=sd,
        logged=settings.log,
    )
