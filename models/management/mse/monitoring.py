"""The data that a procedure is given: real values of an index, and then simulated ones."""

from typing import NamedTuple

import numpy as np

from models.arrays import Array, Float, Int
from models.management.calendar import History, Schedule
from models.management.mse.errors import RandomNumbers, Stream
from models.management.mse.operating_model import OperatingModel
from models.management.mse.settings import Conditions
from models.management.observations import ObservedIndex, index_model

_LEAST_RELATIVE_VARIANCE = 0.05  # so that a CV of zero does not take all the weight


class Survey(NamedTuple):
    """One index, over the past and the future. A simulated value is scale B^hyperstability."""

    observed: Float[Array, "replicate all_years"]  # NaN where it has no value, or none yet
    # q times the year's error. It is NaN in a year for which no value is to be simulated.
    scale: Float[Array, "replicate all_years"]
    hyperstability: Float[Array, "replicate"]


def survey_of(
    model: OperatingModel,
    history: History,
    index: ObservedIndex,
    schedule: Schedule,
    conditions: Conditions,
    random: RandomNumbers,
    years: Int[np.ndarray, "all_years"],
) -> Survey:
    """Returns the series with its real values, and what each replicate's later ones follow.

    A series that is late has yet to give values for years that are past. They are simulated here.
    """
    own_history = history._replace(years=model.years)
    fitted = index_model(model.past, own_history, index, conditions.hyperstability)
    sd = fitted.sd[:, None] if conditions.index_sd is None else conditions.index_sd
    since = years - schedule.last_year
    is_simulated = (since > 0) & (since % schedule.every == 0)
    log_scale = fitted.log_q[:, None] + sd * random.normal(Stream.INDEX, years.size)
    scale = np.where(is_simulated, np.exp(log_scale), np.nan)

    real = np.array([index.values.get(year, np.nan) for year in years.tolist()], float)
    values = np.tile(np.where(since > 0, np.nan, real), (model.replicates, 1))
    late = is_simulated & np.isin(years, model.years)
    biomass = model.past.trajectories()["biomass"][:, years[late] - model.years[0]]
    values[:, late] = scale[:, late] * biomass ** fitted.b[:, None]
    return Survey(values, scale, fitted.b)


def index_precision(
    index: ObservedIndex,
    typical_sd: float,
    excluded_years: tuple[int, ...],
    schedule: Schedule,
    years: Int[np.ndarray, "all_years"],
) -> Float[np.ndarray, "all_years"]:
    """Returns the weight that a refit gives each year's value: one over its variance.

        variance = sd^2 (cv^2 + s^2) / (median cv^2 + s^2),   s^2 = max(sd^2 - median cv^2, 0)

    A simulated value is a typical one. A year that the assessment leaves out has no weight.
    """
    typical_cv = index.typical_cv
    is_real = years <= schedule.last_year
    cv = np.where(is_real, index.cv_in(years.tolist()), typical_cv)
    extra = max(typical_sd**2 - typical_cv**2, 0.0)
    relative = ((cv**2 + extra) / (typical_cv**2 + extra)).clip(_LEAST_RELATIVE_VARIANCE)
    return ~(is_real & np.isin(years, excluded_years)) / (relative * typical_sd**2)
