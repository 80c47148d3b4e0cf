"""Equilibria: the yield curve, MSY, and the points that rest on SPR and on depletion."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from models.assessment.age_structured.calendar import Calendar
from models.assessment.age_structured.settings import Reference
from models.assessment.age_structured.stock import Stock, Year, one_recruit, solve

_HIGHEST, _NUDGE = 60.0, 1e-4  # F on the most selected age; a relative step in F
_GRID = np.geomspace(1e-4, 1, 40)
F_BASES = {
    "apical": "the sum over fleets and seasons of the fully selected F times its duration",
    "harvest_rate": "catch over the biomass of age {summary_age} and older on 1 January",
    "harvest_numbers": "fish caught over those of age {summary_age} and older on 1 January",
    "mean": "Z - M over ages {f_ages[0]}-{f_ages[1]}, weighted by numbers",
    "unweighted_mean": "the mean of Z - M over ages {f_ages[0]}-{f_ages[1]}",
}


def f_basis(reference: Reference) -> str:
    return F_BASES[reference.f_basis].format(**reference.model_dump())


def _settled(calendar: Calendar, stock: Stock, f: np.ndarray) -> Year:
    """Past the F that the stock can bear, SSB and catch are negative, which keeps their slopes."""
    one = one_recruit(calendar, stock, f)
    recruits = stock.curve.settled_ssb(one.ssb) / np.maximum(one.ssb, 1e-200)
    scaled = {key: recruits * getattr(one, key) for key in ("ssb", "recruits", "catch", "caught")}
    return one._replace(**scaled, numbers=recruits[:, None, None] * one.numbers)


@dataclass(frozen=True)
class Equilibria:
    calendar: Calendar
    fitted: Stock
    reference: Reference

    @cached_property
    def _unfished_per_recruit(self) -> np.ndarray:
        return one_recruit(self.calendar, self.fitted, 0 * self.fitted.sigma).ssb

    @cached_property
    def stock(self) -> Stock:
        curve = self.fitted.curve
        if self.reference.anchor == "biology_years":
            curve = curve._replace(ssb0=curve.r0 * self._unfished_per_recruit)
        return self.fitted._replace(curve=curve)

    @cached_property
    def highest(self) -> np.ndarray:
        yearly = (self.stock.fishing * self.calendar.durations[:, None, None]).sum(1)
        return _HIGHEST / yearly.max((1, 2))

    def at(self, f: np.ndarray) -> Year:
        return _settled(self.calendar, self.stock, f)

    def spr(self, f: np.ndarray) -> np.ndarray:
        return one_recruit(self.calendar, self.stock, f).ssb / self._unfished_per_recruit

    def _leaving(self, per_recruit: np.ndarray) -> np.ndarray:
        """The F that leaves so much SSB for each recruit."""
        return solve(
            lambda given, f: given[1] - one_recruit(self.calendar, given[0], f).ssb,
            (self.stock, per_recruit),
            0.0,
            self.highest,
        )

    def f_at_spr(self, spr: float) -> np.ndarray:
        return self._leaving(spr * self._unfished_per_recruit)

    def f_at_depletion(self, share: float) -> np.ndarray:
        curve = self.stock.curve
        ssb, h = share * curve.settled_ssb(self._unfished_per_recruit), curve.steepness
        return self._leaving(((5 * h - 1) * ssb + (1 - h) * curve.ssb0) / (4 * h * curve.r0))

    @cached_property
    def f_at_most_yield(self) -> np.ndarray:
        best = np.argmax([self.at(share * self.highest).catch for share in _GRID], 0)

        def falling(stock: Stock, f: np.ndarray) -> np.ndarray:
            below, above = (
                _settled(self.calendar, stock, f * (1 + s)).catch for s in (-_NUDGE, _NUDGE)
            )
            return below - above

        ends = (self.highest * _GRID[(best + side).clip(0, _GRID.size - 1)] for side in (-1, 1))
        return solve(falling, self.stock, *ends)

    @cached_property
    def msy(self) -> Year:
        """Or the proxy for it."""
        proxies = {
            "spr": lambda: self.f_at_spr(self.reference.spr),
            "depletion": lambda: self.f_at_depletion(self.reference.depletion),
        }
        return self.at(
            proxies[self.reference.proxy]() if self.reference.proxy else self.f_at_most_yield
        )

    @property
    def faults(self) -> list[str | None]:
        """Why each of the batch has no FMSY, if it has none."""
        endless = (
            'yield rises with F without end, so there is no FMSY. Set reference.proxy = "spr".'
        )
        if self.reference.proxy:
            endless = f"no F brings the stock down to reference.{self.reference.proxy}"
        dying = "the stock dies out at the F that stands for FMSY"
        pairs = zip(self.msy.f / self.highest, self.msy.ssb, strict=True)
        return [endless if share > 0.7 else None if ssb > 0 else dying for share, ssb in pairs]

    def points(self) -> dict[str, np.ndarray]:
        reference, curve, msy = self.reference, self.fitted.curve, self.msy
        points = {
            "msy": msy.catch,
            "fmsy": msy.reported_f(reference),
            "ssbmsy": msy.ssb,
            "ssb0": curve.ssb0,
            "r0": curve.r0,
            "ssbmsy_over_ssb0": msy.ssb / curve.ssb0,
            "spr_msy": self.spr(msy.f),
        }
        for name, f in (
            ("spr", self.f_at_spr(reference.spr)),
            ("depletion", self.f_at_depletion(reference.depletion)),
        ):
            year, lost = self.at(f), np.where(f < self.highest, 0, np.nan)
            values = {
                "f": year.reported_f(reference),
                "ssb": year.ssb.clip(0),
                "yield": year.catch.clip(0),
            }
            points |= {f"{key}_at_{name}": value + lost for key, value in values.items()}
        return points
