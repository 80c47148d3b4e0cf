"""Equilibria: the yield curve, MSY, and the points that rest on SPR and on depletion.

With phi(F) the SSB per recruit at an apical F, the stock-recruit curve gives the equilibrium SSB S:

    recruits = S / phi(F),   yield = recruits x yield per recruit,   SPR = phi(F) / phi(0)
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from models.arrays import Float
from models.assessment.age_structured.calendar import Calendar
from models.assessment.age_structured.settings import Reference
from models.assessment.age_structured.stock import Stock, Year, per_recruit, solve

_HIGHEST_F = 60.0  # on the most selected age, in any search
_RELATIVE_STEP = 1e-4  # in F, for the derivative of yield
_GRID = np.geomspace(1e-4, 1, 40)  # shares of the highest F
_UNBOUNDED_SHARE = 0.7  # of the highest F: an FMSY above this is taken to have no end
F_BASES = {
    "apical": "the sum over fleets and seasons of the fully selected F times its duration",
    "harvest_rate": "catch over the biomass of age {summary_age} and older on 1 January",
    "harvest_numbers": "fish caught over those of age {summary_age} and older on 1 January",
    "mean": "Z - M over ages {f_ages[0]}-{f_ages[1]}, weighted by numbers",
    "unweighted_mean": "the mean of Z - M over ages {f_ages[0]}-{f_ages[1]}",
}


def f_basis(reference: Reference) -> str:
    """Returns the definition of the reported F, in words."""
    return F_BASES[reference.f_basis].format(**reference.model_dump())


def _equilibrium(calendar: Calendar, stock: Stock, f: Float[np.ndarray, "batch"]) -> Year:
    """Past the F that the stock can bear, SSB and catch are negative, and so keep a gradient."""
    year = per_recruit(calendar, stock, f)
    recruits = stock.stock_recruit.equilibrium_ssb(year.ssb) / np.maximum(year.ssb, 1e-200)
    return year._replace(
        ssb=recruits * year.ssb,
        recruits=recruits * year.recruits,
        catch=recruits * year.catch,
        catch_numbers=recruits * year.catch_numbers,
        numbers=recruits[:, None, None] * year.numbers,
    )


@dataclass(frozen=True)
class Equilibria:
    calendar: Calendar
    fitted: Stock
    reference: Reference

    @cached_property
    def _unfished_ssb_per_recruit(self) -> Float[np.ndarray, "batch"]:
        return per_recruit(self.calendar, self.fitted, np.zeros_like(self.fitted.sigma)).ssb

    @cached_property
    def stock(self) -> Stock:
        """Returns the fitted stock, with the SSB0 of its curve as `reference.anchor` has it."""
        curve = self.fitted.stock_recruit
        if self.reference.anchor == "biology_years":
            curve = curve._replace(ssb0=curve.r0 * self._unfished_ssb_per_recruit)
        return self.fitted._replace(stock_recruit=curve)

    @cached_property
    def highest_f(self) -> Float[np.ndarray, "batch"]:
        """Returns the apical F at which every search ends."""
        yearly = (self.stock.relative_f * self.calendar.durations[:, None, None]).sum(1)
        return _HIGHEST_F / yearly.max((1, 2))

    def at(self, f: Float[np.ndarray, "batch"]) -> Year:
        """Returns a year at equilibrium under this F."""
        return _equilibrium(self.calendar, self.stock, f)

    def spr(self, f: Float[np.ndarray, "batch"]) -> Float[np.ndarray, "batch"]:
        """Returns the spawning potential ratio under this F."""
        return per_recruit(self.calendar, self.stock, f).ssb / self._unfished_ssb_per_recruit

    def _f_at_ssb_per_recruit(
        self, target: Float[np.ndarray, "batch"]
    ) -> Float[np.ndarray, "batch"]:
        def shortfall(batch: tuple, f: Float[np.ndarray, "member"]) -> Float[np.ndarray, "member"]:
            stock, target = batch
            return target - per_recruit(self.calendar, stock, f).ssb

        return solve(shortfall, (self.stock, target), 0.0, self.highest_f)

    def f_at_spr(self, spr: float) -> Float[np.ndarray, "batch"]:
        """Returns the F that gives this spawning potential ratio."""
        return self._f_at_ssb_per_recruit(spr * self._unfished_ssb_per_recruit)

    def f_at_depletion(self, share: float) -> Float[np.ndarray, "batch"]:
        """Returns the F at which SSB settles at this share of its unfished value."""
        curve = self.stock.stock_recruit
        ssb = share * curve.equilibrium_ssb(self._unfished_ssb_per_recruit)
        return self._f_at_ssb_per_recruit(curve.equilibrium_ssb_per_recruit(ssb))

    @cached_property
    def f_at_maximum_yield(self) -> Float[np.ndarray, "batch"]:
        """Returns the F at which yield stops rising, near the best point of a grid."""
        best = np.argmax([self.at(share * self.highest_f).catch for share in _GRID], 0)
        low = self.highest_f * _GRID[np.maximum(best - 1, 0)]
        high = self.highest_f * _GRID[np.minimum(best + 1, _GRID.size - 1)]

        def decline(stock: Stock, f: Float[np.ndarray, "member"]) -> Float[np.ndarray, "member"]:
            below = _equilibrium(self.calendar, stock, f * (1 - _RELATIVE_STEP))
            above = _equilibrium(self.calendar, stock, f * (1 + _RELATIVE_STEP))
            return below.catch - above.catch

        return solve(decline, self.stock, low, high)

    @cached_property
    def msy(self) -> Year:
        """Returns a year at MSY, or at the proxy for it."""
        if self.reference.proxy == "spr":
            return self.at(self.f_at_spr(self.reference.spr))
        if self.reference.proxy == "depletion":
            return self.at(self.f_at_depletion(self.reference.depletion))
        return self.at(self.f_at_maximum_yield)

    def _fault(self, share_of_highest_f: float, ssb: float) -> str | None:
        if share_of_highest_f > _UNBOUNDED_SHARE:
            if self.reference.proxy:
                return f"no F brings the stock down to reference.{self.reference.proxy}"
            return (
                'yield rises with F without end, so there is no FMSY. Set reference.proxy = "spr".'
            )
        return None if ssb > 0 else "the stock dies out at the F that stands for FMSY"

    @property
    def faults(self) -> list[str | None]:
        """Returns why each of the batch has no FMSY, or None if it has one."""
        return list(map(self._fault, self.msy.f / self.highest_f, self.msy.ssb))

    def points(self) -> dict[str, Float[np.ndarray, "batch"]]:
        """Returns the reference points by name. Those of a target that no F reaches are NaN."""
        reference, curve, msy = self.reference, self.fitted.stock_recruit, self.msy
        points = {
            "msy": msy.catch,
            "fmsy": msy.reported_f(reference),
            "ssbmsy": msy.ssb,
            "ssb0": curve.ssb0,
            "r0": curve.r0,
            "ssbmsy_over_ssb0": msy.ssb / curve.ssb0,
            "spr_msy": self.spr(msy.f),
        }
        targets = {
            "spr": self.f_at_spr(reference.spr),
            "depletion": self.f_at_depletion(reference.depletion),
        }
        for target, f in targets.items():
            year = self.at(f)
            values = {
                "f": year.reported_f(reference),
                "ssb": year.ssb.clip(0),
                "yield": year.catch.clip(0),
            }
            for name, value in values.items():
                points[f"{name}_at_{target}"] = np.where(f < self.highest_f, value, np.nan)
        return points
