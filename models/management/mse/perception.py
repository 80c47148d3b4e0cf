"""The error with which a rule on biomass sees its stock.

An error e has five parts, each the log of what is seen over what is true: stock size, B / BMSY,
B / B0, B / dynamic BMSY, and the catch at an F. Together they hold the errors in BMSY and FMSY.
In the advice year, e[0] is what makes a replicate look like the advice. After k more years,

    e[k] = rho^k e[0] + (1 - rho^k) offset + log(bias) + x[k]
    x[k] = rho x[k - 1] + sqrt(1 - rho^2) innovation[k],   x[0] = 0

The offset is 0, unless the truth is another assessment than that which gives the advice.
"""

from types import ModuleType

import numpy as np

from models.arrays import Array, Float
from models.management.mse.settings import Conditions
from models.management.status import StockStatus

PARTS = 5
_LARGEST_ERROR = 7.0  # about a thousandfold, for a replicate that has no fish left


def log_status(status: StockStatus, xp: ModuleType = np) -> Float[Array, "*batch 5"]:
    """Returns the logs of the five parts. The catch is that at FMSY."""
    dynamic = status.b_over_dynamic_bmsy
    parts = [
        status.biomass,
        status.b_over_bmsy,
        status.depletion,
        status.b_over_bmsy if dynamic is None else dynamic,
        status.catch_at(xp.ones_like(status.biomass)),
    ]
    return xp.log(xp.maximum(xp.stack(parts, axis=-1), 1e-300))


def error_of(
    seen: Float[Array, "5"], true: StockStatus, xp: ModuleType = np
) -> Float[Array, "*batch 5"]:
    """Returns the error that makes each true stock look like the one whose logs are `seen`."""
    return xp.clip(seen - log_status(true, xp), -_LARGEST_ERROR, _LARGEST_ERROR)


def perceived(
    true: StockStatus, error: Float[Array, "replicate 5"], xp: ModuleType = np
) -> StockStatus:
    """Returns the status as it is seen with this error."""
    size, of_bmsy, of_b0, of_dynamic_bmsy, catch = xp.exp(error).T
    dynamic = true.b_over_dynamic_bmsy
    return StockStatus(
        biomass=size * true.biomass,
        b_over_bmsy=of_bmsy * true.b_over_bmsy,
        depletion=of_b0 * true.depletion,
        b_over_dynamic_bmsy=None if dynamic is None else of_dynamic_bmsy * dynamic,
        catch_at=lambda f_over_fmsy: catch * true.catch_at(f_over_fmsy),
    )


def covariance_root(errors: Float[np.ndarray, "draw 5"]) -> Float[np.ndarray, "5 5"]:
    """Returns the symmetric square root of the errors' covariance, which may be singular."""
    variances, directions = np.linalg.eigh(np.cov(errors.T))
    return directions * np.sqrt(variances.clip(0)) @ directions.T


def first_error_left(
    conditions: Conditions, years: int, interim_years: int
) -> Float[np.ndarray, "year"]:
    """Returns rho^k for the limit of each year, from that after the last catch."""
    return conditions.assessment_persistence ** (np.arange(years) - interim_years).clip(0)


def later_errors(
    conditions: Conditions,
    normal: Float[np.ndarray, "replicate year 5"],
    own_root: Float[np.ndarray, "5 5"] | None,
    offset: Float[np.ndarray, "5"],
    interim_years: int,
) -> Float[np.ndarray, "replicate year 5"]:
    """Returns all of e[k] but its first term, for the limit of each year.

    The innovations have the covariance of the assessment's own errors, whose root is `own_root`.
    A stated SD instead gives one error, in the stock's size, whose multiplier has a mean of one.
    """
    rho, years = conditions.assessment_persistence, normal.shape[1]
    left = first_error_left(conditions, years, interim_years)[:, None]
    centre = (1 - left) * offset + np.log(conditions.assessment_bias)
    if conditions.assessment_sd is None:
        assert own_root is not None
        innovations = normal @ own_root
    else:
        innovations = conditions.assessment_sd * normal[..., :1]
        centre -= (1 - left**2) * conditions.assessment_sd**2 / 2
    errors, x = np.zeros_like(normal), 0.0
    for year in range(interim_years + 1, years):
        x = rho * x + np.sqrt(1 - rho**2) * innovations[:, year]
        errors[:, year] = centre[year] + x
    return errors
