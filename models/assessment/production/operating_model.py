"""The production model as the truth of a management strategy evaluation."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from models.arrays import Array, Float
from models.assessment.production.posterior import StockDraws
from models.biology.surplus_production import bmsy_over_k, fish_one_year
from models.jax64 import jax, jnp
from models.management.mse.operating_model import FishedYear, OperatingModel, SimulatedStock
from models.management.mse.settings import Conditions, MseSettings
from models.management.status import StockStatus, harvest_rate_status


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

    def biomass(self, process_multiplier: Float[Array, "replicate"]) -> Float[Array, "replicate"]:
        """Returns the biomass at the start of the year."""
        return self.size

    def assessed(self, assessment_error: Float[Array, "replicate"]) -> StockStatus:
        """Returns what a rule sees, when biomass is misjudged by this factor."""
        biomass = assessment_error * self.size
        b_over_bmsy = biomass / self.bmsy
        b_over_dynamic_bmsy = b_over_bmsy / (self.dynamic_b0 / self.k)
        return harvest_rate_status(
            biomass, b_over_bmsy, biomass / self.k, self.assessed_fmsy, b_over_dynamic_bmsy
        )

    def catch_at(
        self,
        f: Float[Array, "replicate"],
        relative: bool,
        process_multiplier: Float[Array, "replicate"],
    ) -> Float[Array, "replicate"]:
        """Returns F B."""
        harvest_rate = f * self.assessed_fmsy if relative else f
        return harvest_rate * self.size

    def fish(
        self, catch: Float[Array, "replicate"], process_multiplier: Float[Array, "replicate"]
    ) -> tuple[Self, FishedYear]:
        """Returns the stocks a year later, and what happened in the year."""
        error = jnp.log(process_multiplier)
        size, taken = fish_one_year(self.size, catch, self.k, self.fmsy, self.z, error, jnp)
        dynamic_b0, _ = fish_one_year(self.dynamic_b0, 0.0, self.k, self.fmsy, self.z, error, jnp)
        year = FishedYear(
            b_over_bmsy=self.size / self.bmsy,
            f_over_fmsy=taken / self.size / self.fmsy,
            catch=taken,
        )
        return replace(self, size=size, dynamic_b0=dynamic_b0), year


def operating_model(draws: StockDraws, settings: MseSettings) -> OperatingModel:
    """Returns a replicate for each of so many draws. Without parameter error, all are medians."""
    shuffled = np.random.default_rng(settings.seed).permutation(draws.k.size)
    chosen = np.resize(shuffled, settings.replicates)

    def by_replicate(
        values: Float[np.ndarray, "draw *year"],
    ) -> Float[np.ndarray, "replicate *year"]:
        if settings.parameter_error:
            return values[chosen]
        return np.median(values, axis=0, keepdims=True).repeat(settings.replicates, axis=0)

    biomass = by_replicate(draws.biomass)
    dynamic_b0 = by_replicate(draws.dynamic_b0()[:, -1])
    k, z, fmsy = by_replicate(draws.k), by_replicate(draws.z), by_replicate(draws.fmsy)

    def stocks_under(conditions: Conditions) -> SimulatedStock:
        return ProductionStock(
            size=biomass[:, -1],
            dynamic_b0=dynamic_b0,
            k=k,
            z=z,
            bmsy=k * bmsy_over_k(z),
            fmsy=conditions.productivity * fmsy,
            assessed_fmsy=fmsy,
        )

    return OperatingModel(
        stocks_under=stocks_under,
        years=draws.years[:-1],
        catch=draws.catch,
        biomass=biomass[:, :-1],
        process_sd=by_replicate(draws.tau),
        mean_unbiased=False,
        index_lead=draws.last_data_year + 1 - int(draws.years[-1]),
        k=float(np.median(draws.k)),
        fmsy=float(np.median(draws.fmsy)),
    )
