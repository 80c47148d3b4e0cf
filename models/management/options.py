"""Catch options: what each of several catches in the advice year would do to the stock."""

from collections.abc import Iterator, Mapping

import numpy as np

from models import summaries
from models.arrays import Bool, Float
from models.management.advice import Limit, last_limit
from models.management.ensemble import ProjectedYear, Target
from models.management.forecast import Forecast, Outlook
from models.management.settings import AdviceSettings, Managed
from models.management.status import StockStatus


def below_limit(
    settings: Managed,
    b_over_bmsy: Float[np.ndarray, "*batch"],
    depletion: Float[np.ndarray, "*batch"],
) -> Bool[np.ndarray, "*batch"]:
    """Returns whether each stock is below the block's limit reference point."""
    if settings.limit_b0 is not None:
        return depletion < settings.limit_b0
    return b_over_bmsy < settings.limit


def _fished(forecast: Forecast, target: Target) -> tuple[ProjectedYear, StockStatus]:
    """Returns the advice year, and the stock in the year after it."""
    stock, year = forecast.stock.fish(target, forecast.deviations.in_year(0))
    return year, stock.status(forecast.deviations.in_year(1))


def _central(outlook: Outlook) -> Forecast:
    """That whose medians are reported: a posterior's draws, or else the expected future."""
    return outlook.drawn if outlook.assessment.basis.estimator == "posterior" else outlook.expected


def _catches(
    outlook: Outlook, settings: AdviceSettings, limits: Mapping[str, Limit]
) -> Iterator[tuple[str, str, float]]:
    """Yields each option's name, kind and catch. That of an F is the catch at the estimates."""

    def catch_at(target: Target) -> float:
        return float(np.median(_fished(_central(outlook), target)[0].quantities["catch"]))

    for name, limit in limits.items():
        yield name, "rule", limit.catch
    yield "no catch", "standard", 0.0
    yield f"the catch of {outlook.timing.first_year - 1}", "standard", outlook.timing.last_catch
    last = last_limit(outlook.timing)
    if last.basis.startswith("the limit"):
        yield last.basis, "standard", last.catch
    yield "F = FMSY", "standard", catch_at(Target(f_over_fmsy=1.0))
    for name, option in settings.options.items():
        if option.f is not None:
            outlook.assessment.basis.require_one_f(f"options.{name}.f")
        target = Target(f=option.f, f_over_fmsy=option.f_over_fmsy)
        yield name, "own", catch_at(target) if option.catch_t is None else option.catch_t


def catch_options(
    outlook: Outlook, settings: AdviceSettings, limits: Mapping[str, Limit]
) -> Iterator[dict[str, object]]:
    """Yields a row for each rule's limit, for the standard options and for the user's own.

    Each is a fixed catch. The risks are shares of the draws, each with deviations of its own.
    """
    basis, central = outlook.assessment.basis, _central(outlook)
    this_year = central.stock.status(central.deviations.in_year(0))
    for name, kind, catch in _catches(outlook, settings, limits):
        previous = limits[name].previous if kind == "rule" else last_limit(outlook.timing)
        year, following = _fished(central, Target(catch=catch))
        drawn_year, drawn = _fished(outlook.drawn, Target(catch=catch))
        at_risk = below_limit(settings, drawn.b_over_bmsy, drawn.depletion)
        yield {
            "option": name,
            "kind": kind,
            "year": outlook.timing.advice_year,
            "catch_t": catch,
            "catch_change": catch / previous.catch - 1 if previous.catch else None,
            "change_from": previous.basis,
            "f": float(np.median(year.quantities["f"])) if basis.has_one_f else None,
            "f_over_fmsy": float(np.median(year.quantities["f_over_fmsy"])),
            "next_biomass_t": float(np.median(following.biomass)) if basis.has_one_size else None,
            "next_b_over_bmsy": float(np.median(following.b_over_bmsy)),
            "biomass_change": float(np.median(following.biomass / this_year.biomass) - 1),
            "p_overfishing": float(summaries.overfishing(drawn_year.fishing_pressure).mean()),
            "p_below_bmsy": float((drawn.b_over_bmsy < 1).mean()),
            "p_below_limit": float(at_risk.mean()),
            "p_shortfall": float(drawn_year.fell_short.mean()),
        }


def interim_years(outlook: Outlook) -> Iterator[dict[str, object]]:
    """Yields what is assumed of each year between the last catch and the advice year."""
    timing, basis = outlook.timing, outlook.assessment.basis
    assumed = zip(timing.interim, outlook.interim_catches, outlook.expected.interim, strict=True)
    for index, (stated, catch, year) in enumerate(assumed):
        yield {
            "year": timing.first_year + index,
            "assumed": "f" if stated.catch is None else "catch",
            "catch_t": catch,
            "f": float(np.median(year.quantities["f"])) if basis.has_one_f else None,
            "f_over_fmsy": float(np.median(year.quantities["f_over_fmsy"])),
            "b_over_bmsy": float(np.median(year.quantities["b_over_bmsy"])),
            "p_shortfall": float(outlook.drawn.interim[index].fell_short.mean()),
        }
