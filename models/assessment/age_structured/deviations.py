"""Recruitment deviations: which years have one, their bias adjustment and their penalty."""

from typing import Any, NamedTuple

import numpy as np

from models.assessment.age_structured.frame import Frame
from models.assessment.age_structured.parameters import ZERO, Entry, ParameterList
from models.base import ModelError
from models.jax64 import jnp


class Deviations(NamedTuple):
    """Arrays run over the cohorts alive at the start, oldest first, and then the model's years.

    Where a year is `direct`, its parameter is its log recruitment. The optimum is the same, but a
    catch-conditioned error then dies with its cohort, and is not bred into all that follow.
    """

    places: Any
    direct: Any
    bias: Any
    weight: Any  # of the squared deviation
    late: Any
    summed: Any  # whether it is of those that sum to zero
    log_sigma_weight: Any
    constraint: Any  # that sum's Lagrange multiplier and penalty


def cohorts(frame: Frame) -> np.ndarray:
    return np.arange(frame.years[0] - frame.calendar.plus_age, frame.years[-1] + 1)


def lay_out_deviations(frame: Frame, parameters: ParameterList) -> Deviations:
    settings, years = frame.settings, cohorts(frame)
    given = settings.recruitment.deviations
    first, last = given.first_year or frame.years[0], min(given.last_year or 9999, frame.fitted_to)
    if not (given.early_from or first) <= first <= min(given.last_year or first, years[-1]):
        raise ModelError(
            "recruitment.deviations: early_from, first_year and last_year must rise, and start "
            "before the catch ends"
        )
    late = (years > last) & given.late
    has = ((given.early_from or first) <= years) & (years <= last) | late
    has &= not settings.recruitment.deterministic
    if unused := sorted(set(map(int, given.starts)) - set(years[has | (years > last)])):
        raise ModelError(f"recruitment.deviations.starts has {unused[0]}, which has no deviation")
    bias = np.ones(years.size)
    if ramp := given.bias_ramp:
        rising = (years - ramp[0]) / max(ramp[1] - ramp[0], 1e-9)
        falling = 1 - (years - ramp[2]) / max(ramp[3] - ramp[2], 1e-9)
        bias = np.minimum(rising, falling).clip(0, 1)
    bias = given.max_bias * bias * has
    places = [
        parameters.append(
            Entry(
                f"recruitment.deviations.{year}", given.starts.get(str(year), 0.0), estimated=True
            )
        )
        if its
        else ZERO
        for year, its in zip(years, has, strict=True)
    ]
    return Deviations(
        np.array(places),
        has & (years >= frame.years[0]),
        bias,
        has * np.where(late, given.late_weight, given.weight),
        late,
        has & ~late & (years >= first) & given.sum_to_zero,
        np.float64(bias.sum() * given.weight * settings.log_sd_terms),
        np.zeros(2),
    )


def deviation_penalties(given: Deviations, deviations: Any, sigma: Any) -> Any:
    """Of the main and early ones; and of the late ones."""
    each = 0.5 * given.weight * (deviations / sigma) ** 2
    return jnp.stack(
        [each @ ~given.late + given.log_sigma_weight * jnp.log(sigma), each @ given.late]
    )
