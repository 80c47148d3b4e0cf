"""The effects of series on recruitment and on natural mortality.

With x a series, standardised over the years of the catch, and beta its coefficient:

    R[t] = f(SSB[t]) exp(sum of beta x[t]) exp(d[t] - b sigma^2 / 2)
    M[t, a] = M[a] exp(sum of beta x[t])

So the deviations d are what the series leave, and sigma is their SD. The initial state and the
reference points are those of x = 0. The axis `fitted_year` has the years of the catch, and then
the year after them if an index is fitted in it.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from models.arrays import Array, Float, Int
from models.assessment.age_structured.dimensions import Dimensions
from models.assessment.age_structured.forms.base import Defaults
from models.assessment.age_structured.parameter_settings import ByMoments, Estimated
from models.assessment.age_structured.parameters import ParameterList
from models.assessment.covariates import Covariate, covariate_of

RECRUITMENT, NATURAL_MORTALITY = "recruitment", "natural_mortality"
_DEFAULTS = Defaults(0.0, -5.0, 5.0)


class Effects(NamedTuple):
    """Those on one process."""

    coefficients: Int[Array, "effect"]  # the indices of these parameters
    series: Float[Array, "effect fitted_year"]
    # Zero, except in a bootstrap. See `penalty_shifts`.
    penalty_shift: Float[Array, "effect"]


def parameter_name(effect: str) -> str:
    """Returns the name of an effect's coefficient among the parameters."""
    return f"effects.{effect}"


def covariates_of(
    dimensions: Dimensions, series: Mapping[str, Mapping[int, float]]
) -> dict[str, Covariate]:
    """Returns each effect's standardised series. A year past the catch may lack its value."""
    covariates, year = {}, dimensions.year_past_catch
    for name, settings in dimensions.settings.effects.items():
        covariates[name] = covariate_of(name, series[name], settings, dimensions.years)
        if year and year not in covariates[name].values and settings.missing == "refuse":
            dimensions.notes.append(
                f"effects.{name}: {settings.source} has no value for {year - settings.lag}, so the "
                f"indices of {year} are fitted as if it were average."
            )
    return covariates


def lay_out_effects(
    dimensions: Dimensions, covariates: Mapping[str, Covariate], parameters: ParameterList
) -> dict[str, Effects]:
    """Returns the effects on each process that has any, and adds their coefficients."""
    indices: dict[str, dict[str, int]] = {}
    for name, settings in dimensions.settings.effects.items():
        setting: float | Estimated | None = settings.coefficient
        if setting is None:
            setting = Estimated(prior=ByMoments(dist="normal", mean=0, sd=settings.prior_sd))
        index = parameters.add(parameter_name(name), setting, _DEFAULTS)
        indices.setdefault(settings.on, {})[name] = index
    return {
        process: Effects(
            coefficients=np.array(list(by_name.values())),
            series=np.array(
                [covariates[name].on_years(dimensions.fitted_years) for name in by_name]
            ),
            penalty_shift=np.zeros(len(by_name)),
        )
        for process, by_name in indices.items()
    }


def log_multipliers(
    effects: Mapping[str, Effects], values: Float[Array, "parameter"]
) -> dict[str, Float[Array, "fitted_year"]]:
    """Returns the sum of beta x in each year, for each process that has an effect."""
    return {process: values[one.coefficients] @ one.series for process, one in effects.items()}


def penalty_shifts(
    series: Float[np.ndarray, "estimated year"],
    weights: Float[np.ndarray, "year"],
    sigma: float,
    rng: np.random.Generator,
) -> Float[np.ndarray, "estimated"]:
    """Returns a draw of the error that chance in the deviations gives the coefficients.

    A bootstrap keeps the fitted recruitments, so its refits would all find nearly the same beta.
    But deviations e of SD sigma resemble the series X by chance, which moves beta by

        delta = (X W X')^-1 X W e

    where W has the deviations' weights. A refit penalises d + delta x, and so finds beta + delta.
    """
    errors = rng.normal(0, sigma, weights.size)
    return np.linalg.lstsq((series * np.sqrt(weights)).T, errors)[0]
