"""The production model as the truth of a management strategy evaluation."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from models.arrays import Array, Float
from models.assessment.production.ensemble import DrawsEnsemble
from models.assessment.production.posterior import StockDraws
from models.biology.surplus_production import fish_one_year
from models.jax64 import jax, jnp
from models.management.mse.operating_model import FishedYear, OperatingModel, SimulatedStock
from models.management.mse.settings import Conditions, MseSettings
from models.management.status import StockStatus, harvest_rate_status
from models.management.variability import Deviations


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class ProductionStock:
    """A `SimulatedStock`, whose process error acts on biomass at the end of the year."""

    size: Float[Array, "replicate"]
    dynamic_b0: Float[Array, "replicate"]
    k: Float[Array, "replicate"]
    z: Float[Array, "replicate"]
    bmsy: Float[Array, "replicate"]
    fmsy: Float[Array, "replicate"]
    assessed_fmsy: Float[Array, "replicate"]

    def biomass(self, deviations: Deviations) -> Float[Array, "replicate"]:
        """Returns the biomass at the start of the year."""
        return self.size

    def assessed(self, deviations: Deviations) -> StockStatus:
        """Returns the status at the start of the year, which its deviations do not change."""
        b_over_bmsy = self.size / self.bmsy
        b_over_dynamic_bmsy = b_over_bmsy / (self.dynamic_b0 / self.k)
        return harvest_rate_status(
            self.size, b_over_bmsy, self.size / self.k, self.assessed_fmsy, b_over_dynamic_bmsy
        )

    def catch_at(
        self, f: Float[Array, "replicate"], relative: bool, deviations: Deviations
    ) -> Float[Array, "replicate"]:
        """Returns F B."""
        harvest_rate = f * self.assessed_fmsy if relative else f
        return harvest_rate * self.size

    def fish(
        self, catch: Float[Array, "replicate"], deviations: Deviations
    ) -> tuple[Self, FishedYear]:
        """Returns the stocks a year later, and what happened in the year."""
        dynamics = (self.k, self.fmsy * jnp.exp(deviations.productivity), self.z)
        size, taken = fish_one_year(self.size, catch, *dynamics, deviations.process, jnp)
        dynamic_b0, _ = fish_one_year(self.dynamic_b0, 0.0, *dynamics, deviations.process, jnp)
        year = FishedYear(
            biomass=self.size,
            b_over_bmsy=self.size / self.bmsy,
            depletion=self.size / self.k,
            f_over_fmsy=taken / self.size / self.fmsy,
            catch=taken,
        )
        return replace(self, size=size, dynamic_b0=dynamic_b0), year


def _medians(draws: StockDraws, count: int) -> StockDraws:
    """So many copies of a stock that has the median of each parameter and year."""

    def median(values: Float[np.ndarray, "draw *year"]) -> Float[np.ndarray, "replicate *year"]:
        return np.median(values, axis=0, keepdims=True).repeat(count, axis=0)

    return draws.mapped(median)


def operating_model(draws: StockDraws, settings: MseSettings) -> OperatingModel:
    """Returns a replicate for each of so many draws. Without parameter error, all are medians."""
    if settings.parameter_error:
        shuffled = np.random.default_rng(settings.seed).permutation(draws.k.size)
        chosen = draws.selected(np.resize(shuffled, settings.replicates))
    else:
        chosen = _medians(draws, settings.replicates)
    dynamic_b0 = chosen.dynamic_b0()[:, -1]

    def stocks_under(conditions: Conditions) -> SimulatedStock:
        return ProductionStock(
            size=chosen.biomass[:, -1],
            dynamic_b0=dynamic_b0,
            k=chosen.k,
            z=chosen.z,
            bmsy=chosen.bmsy,
            fmsy=conditions.productivity * chosen.fmsy,
            assessed_fmsy=chosen.fmsy,
        )

    return OperatingModel(
        stocks_under=stocks_under,
        past=DrawsEnsemble(chosen),
        years=draws.years[:-1],
        processes=("recruitment", "productivity"),
        k=float(np.median(draws.k)),
        fmsy=float(np.median(draws.fmsy)),
    )
