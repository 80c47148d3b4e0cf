"""How a management procedure performed, over the years that it governed."""

from typing import NamedTuple

import numpy as np

from models.arrays import Bool, Float
from models.base import ModelError
from models.management.ensemble import FULL_CATCH
from models.management.mse.loop import Outcomes
from models.management.mse.settings import MseSettings, Price
from models.management.options import below_limit

_ROUNDING = 1e-6  # so that a stock that has settled at BMSY counts as there


class Metric(NamedTuple):
    estimate: float
    se: float  # of Monte Carlo


class Yardsticks(NamedTuple):
    """What a scenario's outcomes are measured against."""

    settings: MseSettings
    interim_years: int
    last_catch: float
    unfished_biomass: Float[np.ndarray, "replicate year"]  # of the same future, with no catch
    price: Price | None = None
    price_errors: Float[np.ndarray, "replicate year"] | float = 1.0


def revenue(
    catch: Float[np.ndarray, "*batch"], price: Price, last_catch: float
) -> Float[np.ndarray, "*batch"]:
    """Returns the catch times its expected price, per_t (catch / at_catch_t)^-flexibility."""
    usual_catch = price.at_catch_t or last_catch
    if price.flexibility and not usual_catch:
        raise ModelError("the last catch was zero, so price.flexibility needs price.at_catch_t")
    return price.per_t * usual_catch**price.flexibility * catch ** (1 - price.flexibility)


def events(
    outcomes: Outcomes, settings: MseSettings
) -> dict[str, Bool[np.ndarray, "replicate year"]]:
    """Returns where each event happened, by the name of its probability."""
    above_bmsy = outcomes.b_over_bmsy >= 1 - _ROUNDING
    overfishing = outcomes.f_over_fmsy > 1 + _ROUNDING
    return {
        "p_above_bmsy": above_bmsy,
        "p_below_limit": below_limit(settings, outcomes.b_over_bmsy, outcomes.depletion),
        "p_closed": outcomes.intended_catch <= 0,
        "p_overfishing": overfishing,
        "p_green": above_bmsy & ~overfishing,
    }


def _years_to_rebuild(above_bmsy: Bool[np.ndarray, "replicate year"]) -> Metric:
    """The median and its Monte Carlo error. It is unknown unless over half rebuild.

    A median's 95% interval lies between the order statistics n / 2 -+ 1.96 sqrt(n) / 2.
    """
    waits = np.sort(np.where(above_bmsy.any(1), above_bmsy.argmax(1), np.inf))
    middle = waits.size // 2
    half_width = int(np.ceil(0.98 * np.sqrt(waits.size)))
    lower = waits[max(middle - half_width, 0)]
    upper = waits[min(middle + half_width, waits.size - 1)]
    se = (upper - lower) / 3.92 if np.isfinite(upper) else np.nan
    return Metric(float(waits[middle]), float(se))


def _variation(
    values: Float[np.ndarray, "replicate year"], last_known: float, interim_years: int
) -> Float[np.ndarray, "replicate"]:
    """Average annual variation, from the year before the first that is governed:

    sum |x[t] - x[t - 1]| / sum ((x[t] + x[t - 1]) / 2)
    """
    series = np.insert(values, 0, last_known, axis=1)[:, interim_years:]
    mean_of_pairs = (series[:, 1:] + series[:, :-1]).sum(1) / 2
    return np.abs(np.diff(series)).sum(1) / mean_of_pairs.clip(1e-300)


def metrics(outcomes: Outcomes, against: Yardsticks) -> dict[str, Metric]:
    """Returns each metric's mean over replicates, and that mean's Monte Carlo error."""
    settings, interim, last_catch = against.settings, against.interim_years, against.last_catch
    governed = Outcomes(*(values[:, interim:] for values in outcomes))
    happened = events(governed, settings)
    above_bmsy, at_risk = happened["p_above_bmsy"], happened["p_below_limit"]
    by_replicate = {name: event.mean(1) for name, event in happened.items()} | {
        "p_above_bmsy_at_end": above_bmsy[:, -1],
        "p_below_limit_at_end": at_risk[:, -1],
        "p_green_at_end": happened["p_green"][:, -1],
        "p_ever_below_limit": at_risk.any(1),
        "p_rebuilt": above_bmsy.any(1),
        "mean_catch": governed.catch.mean(1),
        "catch_variation": _variation(outcomes.catch, last_catch, interim),
        "p_collapsed": (governed.catch < FULL_CATCH * governed.intended_catch).any(1),
        "p_biomass_collapsed": (governed.b_over_bmsy < settings.collapse).any(1),
        "p_above_forage": (governed.depletion >= settings.forage_b0).mean(1),
        "forage_left": governed.biomass.sum(1)
        / against.unfished_biomass[:, interim:].sum(1).clip(1e-300),
    }
    if against.price:
        earned = revenue(outcomes.catch, against.price, last_catch) * against.price_errors
        last_earned = float(revenue(np.array([last_catch]), against.price, last_catch)[0])
        by_replicate["mean_revenue"] = earned[:, interim:].mean(1)
        by_replicate["revenue_variation"] = _variation(earned, last_earned, interim)
    means = {
        name: Metric(float(values.mean()), float(values.std(ddof=1) / np.sqrt(values.size)))
        for name, values in by_replicate.items()
    }
    return means | {"years_to_rebuild": _years_to_rebuild(above_bmsy)}
