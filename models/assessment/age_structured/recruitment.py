"""Recruitment's parameters, and its deviations: their years, bias adjustment and penalty.

With d a cohort's deviation, b its share of the bias adjustment, and f the stock-recruit curve:

    R = f(SSB) exp(effect + d - b sigma^2 / 2)

The effect is that of any series; see `effects.py`.

In the model's years the optimiser estimates log R, not d. The maximum is the same, but the problem
is better conditioned: with the catch taken as known, an error in one d would otherwise pass through
SSB into every later cohort.
"""

from typing import NamedTuple

import numpy as np

from models.arrays import Array, Bool, Float, Int
from models.assessment.age_structured.dimensions import Dimensions
from models.assessment.age_structured.forms.base import POSITIVE, Defaults
from models.assessment.age_structured.forms.keys import form_name
from models.assessment.age_structured.forms.recruitment import STOCK_RECRUIT_FORMS
from models.assessment.age_structured.parameter_settings import FromLifeHistory
from models.assessment.age_structured.parameters import ZERO, Entry, ParameterList
from models.assessment.age_structured.settings import Recruitment
from models.assessment.age_structured.stock_recruit import StockRecruit
from models.base import ModelError
from models.jax64 import jnp


class RecruitmentIndices(NamedTuple):
    log_r0: int
    curve: dict[str, int]  # the parameters of its form
    sigma: int


class Deviations(NamedTuple):
    """The cohorts are those alive at the start, oldest first, and then the model's years."""

    indices: Int[Array, "cohort"]
    is_log_recruitment: Bool[Array, "cohort"]  # whether its parameter is log R, and not d
    bias_share: Float[Array, "cohort"]
    weight: Float[Array, "cohort"]  # of the squared deviation
    is_late: Bool[Array, "cohort"]
    sums_to_zero: Bool[Array, "cohort"]  # whether it is one of those that do
    log_sigma_weight: Float[Array, ""]
    constraint: Float[Array, "2"]  # that sum's Lagrange multiplier, and its penalty

    @property
    def log_recruitment_indices(self) -> Int[Array, "estimated_year"]:
        """Returns the indices of the parameters that are log R."""
        return self.indices[self.is_log_recruitment]


def lay_out_recruitment(
    settings: Recruitment, parameters: ParameterList
) -> tuple[str, RecruitmentIndices]:
    """Returns the name of the curve's form, and the indices of the parameters, which it adds."""
    assert not isinstance(settings.steepness, FromLifeHistory)
    form = form_name(settings, STOCK_RECRUIT_FORMS)
    return form, RecruitmentIndices(
        log_r0=parameters.add("recruitment.log_r0", settings.log_r0, Defaults(5, -5, 35)),
        curve=parameters.add_form("recruitment.", STOCK_RECRUIT_FORMS[form], settings),
        sigma=parameters.add("recruitment.sigma", settings.sigma, Defaults(0.6, 0.05, 3), POSITIVE),
    )


def cohorts(dimensions: Dimensions) -> Int[np.ndarray, "cohort"]:
    """Returns the year of birth of each cohort."""
    years = dimensions.years
    return np.arange(years[0] - dimensions.calendar.plus_age, years[-1] + 1)


def bias_ramp(
    years: Int[np.ndarray, "cohort"], ramp: list[float] | None
) -> Float[np.ndarray, "cohort"]:
    """Returns a share that rises to 1 between the first two years, and falls between the last."""
    if not ramp:
        return np.ones(years.size)
    rising = (years - ramp[0]) / max(ramp[1] - ramp[0], 1e-9)
    falling = 1 - (years - ramp[2]) / max(ramp[3] - ramp[2], 1e-9)
    return np.minimum(rising, falling).clip(0, 1)


def lay_out_deviations(dimensions: Dimensions, parameters: ParameterList) -> Deviations:
    """Returns the early, main and late deviations, whose parameters it adds."""
    settings, years = dimensions.settings, cohorts(dimensions)
    options = settings.recruitment.deviations
    first_main = options.first_year or dimensions.years[0]
    last_main = min(options.last_year or 9999, dimensions.last_fitted_year)
    earliest = options.early_from or first_main
    if not earliest <= first_main <= min(options.last_year or first_main, years[-1]):
        raise ModelError(
            "recruitment.deviations: early_from, first_year and last_year must rise, and start "
            "before the catch ends"
        )
    is_late = (years > last_main) & options.late
    has_deviation = ((earliest <= years) & (years <= last_main)) | is_late
    if settings.recruitment.deterministic:
        has_deviation[:] = False
    may_have_start = [*years[has_deviation | (years > last_main)], dimensions.year_past_catch]
    if unused := sorted(year for year in map(int, options.starts) if year not in may_have_start):
        raise ModelError(f"recruitment.deviations.starts has {unused[0]}, which has no deviation")

    indices = np.full(years.size, ZERO)
    for cohort in np.flatnonzero(has_deviation):
        year = years[cohort]
        start = options.starts.get(str(year), 0.0)
        entry = Entry(f"recruitment.deviations.{year}", start, estimated=True)
        indices[cohort] = parameters.append(entry)
    bias_share = options.max_bias * bias_ramp(years, options.bias_ramp) * has_deviation
    is_main = has_deviation & ~is_late & (years >= first_main)
    log_sigma_weight = bias_share.sum() * options.weight if settings.log_sd_terms else 0.0
    return Deviations(
        indices=indices,
        is_log_recruitment=has_deviation & (years >= dimensions.years[0]),
        bias_share=bias_share,
        weight=has_deviation * np.where(is_late, options.late_weight, options.weight),
        is_late=is_late,
        sums_to_zero=is_main & options.sum_to_zero,
        log_sigma_weight=np.float64(log_sigma_weight),
        constraint=np.zeros(2),
    )


def bias_adjustment(data: Deviations, sigma: Float[Array, "..."]) -> Float[Array, "*batch cohort"]:
    """Returns b sigma^2 / 2. A batch of sigma must end in an axis of length one."""
    return data.bias_share * sigma**2 / 2


def log_recruitment_terms(
    data: Deviations,
    sigma: Float[Array, ""],
    values: Float[Array, "parameter"],
    effect: Float[Array, "cohort"] | float,
) -> Float[Array, "cohort"]:
    """Returns log R where that is the parameter, and elsewhere log(R / f(SSB))."""
    bias = bias_adjustment(data, sigma)
    return values[data.indices] - jnp.where(data.is_log_recruitment, 0, bias - effect)


def recruitment_deviations(
    data: Deviations,
    stock_recruit: StockRecruit,
    ssb: Float[Array, "year"],
    sigma: Float[Array, ""],
    values: Float[Array, "parameter"],
    effect: Float[Array, "cohort"] | float,
) -> Float[Array, "cohort"]:
    """Returns d: the parameter itself, or else log R - log f(SSB) - effect + b sigma^2 / 2."""
    before_first_year = jnp.zeros(data.indices.size - ssb.size)
    log_on_curve = jnp.append(before_first_year, jnp.log(stock_recruit.recruits(ssb, jnp)))
    bias = bias_adjustment(data, sigma)
    log_expected = log_on_curve + effect
    return values[data.indices] + jnp.where(data.is_log_recruitment, bias - log_expected, 0)


def deviation_penalties(
    data: Deviations, deviations: Float[Array, "cohort"], sigma: Float[Array, ""]
) -> Float[Array, "2"]:
    """Returns the penalty on the main and early deviations, and that on the late ones.

    Each is the sum of weight (d / sigma)^2 / 2. The first also has weight sum(b) log(sigma).
    """
    by_cohort = 0.5 * data.weight * (deviations / sigma) ** 2
    main = by_cohort @ ~data.is_late + data.log_sigma_weight * jnp.log(sigma)
    return jnp.stack([main, by_cohort @ data.is_late])
