"""Carries an assessment's stocks from the last catch to the advice year."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from models.arrays import Float, Int
from models.management.calendar import Timing
from models.management.ensemble import (
    AssessedStock,
    Ensemble,
    ProjectedStock,
    ProjectedYear,
    Target,
)
from models.management.status import StockStatus, median_status
from models.management.variability import Deviations, Future, future_deviations

_SEED = 1
_NO_RECRUITS = -100.0  # as the log of a multiplier


def interim_targets(ensemble: Ensemble, timing: Timing) -> list[Target]:
    """Returns the fishing in each year between the last catch and the advice year."""
    targets = []
    for interim in timing.interim:
        if interim.catch is None and interim.f is None:
            last_f = ensemble.trajectories()["f"][:, timing.history.years.size - 1]
            targets.append(Target(f=last_f))
        else:
            targets.append(Target(catch=interim.catch, f=interim.f))
    return targets


class Forecast(NamedTuple):
    seen: StockStatus  # by a rule, in the biomass year
    interim: list[ProjectedYear]
    stock: ProjectedStock  # at the start of the advice year
    deviations: Deviations  # as [year, path], from the advice year on


def _forecast(
    ensemble: Ensemble, timing: Timing, targets: list[Target], deviations: Deviations
) -> Forecast:
    stocks, interim = [ensemble.stock], []
    for index, target in enumerate(targets):
        stock, year = stocks[-1].fish(target, deviations.in_year(index))
        stocks.append(stock)
        interim.append(year)
    ahead = timing.biomass_year - timing.first_year
    if ahead < 0:
        seen = ensemble.status_in(timing.biomass_year)
    else:
        seen = stocks[ahead].status(deviations.in_year(ahead))
    later = Deviations(*(values[len(targets) :] for values in deviations))
    return Forecast(seen, interim, stocks[-1], later)


@dataclass(frozen=True)
class Outlook:
    """An assessment under a calendar. Each forecast is made when it is first needed."""

    assessment: AssessedStock
    timing: Timing

    @cached_property
    def estimate(self) -> Ensemble:
        """Returns the stocks whose medians are the estimates."""
        return self.assessment.estimate()

    @property
    def _years(self) -> Int[np.ndarray, "year"]:
        """To the year after the advice year, whose stock the catch options give."""
        return np.arange(self.timing.first_year, self.timing.advice_year + 2)

    def _deviations(self, ensemble: Ensemble, seed: int | None) -> Deviations:
        future = Future(period=self.timing.recruitment_years)
        return future_deviations(ensemble.variabilities, self._years, future, seed)

    def expected_of(self, ensemble: Ensemble) -> Forecast:
        """Returns the forecast from these stocks, with each year's deviations as expected."""
        targets = interim_targets(ensemble, self.timing)
        return _forecast(ensemble, self.timing, targets, self._deviations(ensemble, None))

    @cached_property
    def expected(self) -> Forecast:
        """Returns that forecast from the estimates."""
        return self.expected_of(self.estimate)

    @cached_property
    def drawn(self) -> Forecast:
        """Returns the forecast from draws of the stock and of each year's deviations."""
        draws = self.assessment.draws()
        targets = interim_targets(draws, self.timing)
        return _forecast(draws, self.timing, targets, self._deviations(draws, _SEED))

    @cached_property
    def status(self) -> StockStatus:
        """Returns the one status from which the rules set their limits."""
        return median_status(self.expected.seen, self.assessment.basis)

    @property
    def interim_catches(self) -> list[float]:
        """Returns the catch of each interim year: as stated, or as expected at the stated F."""
        return [
            float(np.median(year.quantities["catch"])) if stated.catch is None else stated.catch
            for stated, year in zip(self.timing.interim, self.expected.interim, strict=True)
        ]

    @cached_property
    def _without_assumed_recruits(self) -> StockStatus | None:
        """The same F in the interim years, and none of the recruits that no data have seen."""
        variabilities = self.estimate.variabilities
        if not all(variability.on_recruitment for variability in variabilities):
            return None
        is_estimated = np.hstack(
            [
                np.isin(self._years, variability.years)[:, None].repeat(variability.sd.size, 1)
                for variability in variabilities
            ]
        )
        expected = self._deviations(self.estimate, None)
        deviations = expected._replace(
            process=np.where(is_estimated, expected.process, _NO_RECRUITS)
        )
        targets = [Target(f_over_fmsy=year.fishing_pressure) for year in self.expected.interim]
        return _forecast(self.estimate, self.timing, targets, deviations).seen

    def share_of_assumed_recruits(self, f_over_fmsy: Float[np.ndarray, ""] | float) -> float | None:
        """Returns the share of the catch at this F that comes from recruits after the data end.

        It is None for a model without recruits, and when there is no catch.
        """
        without = self._without_assumed_recruits
        if without is None or f_over_fmsy <= 0:
            return None
        shares = 1 - without.catch_at(f_over_fmsy) / self.expected.seen.catch_at(f_over_fmsy)
        return float(np.median(shares).clip(0, 1))
