"""Projects the production model's posterior."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from models.arrays import Float
from models.assessment.production.posterior import StockDraws
from models.biology.surplus_production import fish_one_year
from models.management import projections
from models.management.projections import ProjectedYear, Target
from models.management.settings import ProjectionSettings, Rule
from models.management.status import StockStatus, harvest_rate_status
from models.results import Results


@dataclass(frozen=True)
class _ProjectedDraws:
    draws: StockDraws
    # From the year that a rule sees, which is as far back as in the advice, to this year.
    recent_biomass: tuple[Float[np.ndarray, "draw"], ...]

    def status(self, process_error: Float[np.ndarray, "draw"]) -> StockStatus:
        seen = self.recent_biomass[0]
        return harvest_rate_status(seen, seen / self.draws.bmsy, self.draws.fmsy)

    def fish(
        self, target: Target, process_error: Float[np.ndarray, "draw"]
    ) -> tuple[Self, ProjectedYear]:
        draws, biomass = self.draws, self.recent_biomass[-1]
        if target.catch is not None:
            intended = target.catch
        elif target.f_over_fmsy is not None:
            intended = target.f_over_fmsy * draws.fmsy * biomass
        else:
            assert target.f is not None
            intended = target.f * biomass
        next_biomass, catch = fish_one_year(
            biomass, intended, draws.k, draws.fmsy, draws.z, process_error
        )
        by_year = draws.quantities(biomass[:, None], catch[:, None])
        quantities = {name: values[:, 0] for name, values in by_year.items()}
        year = ProjectedYear(quantities, quantities["f_over_fmsy"], fell_short=catch < intended)
        return replace(self, recent_biomass=(*self.recent_biomass[1:], next_biomass)), year


def project(draws: StockDraws, settings: ProjectionSettings, rules: Mapping[str, Rule]) -> Results:
    """Returns each scenario's future, from the year after the last catch.

    Scenarios take over in the advice year. Until then the last catch is repeated, unless
    `interim_catch_t` gives the catches of the first years.
    """
    last_catch = float(draws.catch[-1])
    interim = settings.interim_catch_t
    if interim is None:
        interim = [last_catch] * draws.advice_lag
    projections.require_years_after(interim, settings)
    years = draws.years[-1] + np.arange(settings.years)
    process_errors = np.zeros((years.size, draws.k.size))
    if settings.process_error:
        normal = np.random.default_rng(settings.seed).normal(size=process_errors.shape)
        process_errors = normal * draws.tau
    stock = _ProjectedDraws(draws, tuple(draws.biomass.T[-1 - draws.advice_lag :]))
    results = Results()
    for projection in projections.project(
        stock, settings.scenarios, rules, interim, last_catch, process_errors
    ):
        projections.add_summary(results, projection, years, settings.interval)
    return results
