"""The production model's posterior draws, as stocks that advice and projections can fish."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from models.arrays import Float
from models.assessment.production.posterior import StockDraws
from models.biology.surplus_production import fish_one_year
from models.management.ensemble import FittedIndex, ProjectedYear, Target
from models.management.status import StockStatus, harvest_rate_status
from models.management.variability import Deviations, Variability


@dataclass(frozen=True)
class ProjectedDraws:
    """A `ProjectedStock`, whose process error acts on biomass at the end of the year."""

    draws: StockDraws
    biomass: Float[np.ndarray, "draw"]
    dynamic_b0: Float[np.ndarray, "draw"]

    def status(self, deviations: Deviations | None = None) -> StockStatus:
        """Returns the status at the start of the year, which its deviations do not change."""
        draws, b_over_bmsy = self.draws, self.biomass / self.draws.bmsy
        return harvest_rate_status(
            biomass=self.biomass,
            b_over_bmsy=b_over_bmsy,
            depletion=self.biomass / draws.k,
            fmsy=draws.fmsy,
            b_over_dynamic_bmsy=b_over_bmsy / (self.dynamic_b0 / draws.k),
        )

    def fish(self, target: Target, deviations: Deviations) -> tuple[Self, ProjectedYear]:
        """Returns the stocks a year later, and what happened in the year."""
        draws, biomass = self.draws, self.biomass
        if target.catch is not None:
            intended = target.catch
        elif target.f_over_fmsy is not None:
            intended = target.f_over_fmsy * draws.fmsy * biomass
        else:
            assert target.f is not None
            intended = target.f * biomass
        dynamics = (draws.k, draws.fmsy * np.exp(deviations.productivity), draws.z)
        next_biomass, catch = fish_one_year(biomass, intended, *dynamics, deviations.process)
        dynamic_b0, _ = fish_one_year(self.dynamic_b0, 0.0, *dynamics, deviations.process)
        by_year = draws.quantities(biomass[:, None], catch[:, None])
        quantities = {name: values[:, 0] for name, values in by_year.items()}
        year = ProjectedYear(quantities, quantities["f_over_fmsy"], fell_short=catch < intended)
        return replace(self, biomass=next_biomass, dynamic_b0=dynamic_b0), year


@dataclass(frozen=True)
class DrawsEnsemble:
    """An `Ensemble` with a path for each draw."""

    draws: StockDraws

    @cached_property
    def _dynamic_b0(self) -> Float[np.ndarray, "draw year"]:
        return self.draws.dynamic_b0()

    @cached_property
    def _trajectories(self) -> dict[str, Float[np.ndarray, "draw _"]]:
        return self.draws.trajectories()

    def _at(self, index: int) -> ProjectedDraws:
        return ProjectedDraws(self.draws, self.draws.biomass[:, index], self._dynamic_b0[:, index])

    @property
    def stock(self) -> ProjectedDraws:
        """Returns the stocks that the last catch left."""
        return self._at(-1)

    @cached_property
    def variabilities(self) -> list[Variability]:
        """Returns the process errors. That of a year acts between its start and its end."""
        draws = self.draws
        errors = self.trajectories()["process_error"]
        if draws.next_error is not None:
            errors = np.column_stack([errors, draws.next_error])
        years = draws.years[: errors.shape[1]]
        return [Variability(False, draws.tau, years, errors, draws.effects)]

    def status_in(self, year: int) -> StockStatus:
        """Returns the status at the start of a past year."""
        return self._at(int(year - self.draws.years[0])).status()

    def trajectories(self) -> dict[str, Float[np.ndarray, "draw _"]]:
        """Returns the yearly quantities up to the last year of data."""
        return self._trajectories

    def reference_points(self) -> dict[str, Float[np.ndarray, "draw"]]:
        """Returns the draws of each reference point."""
        return self.draws.reference_points()

    def fitted_index(self, address: str) -> FittedIndex | None:
        """Returns how the series follows biomass, if it was fitted."""
        return self.draws.indices.get(address)
