"""A posterior of the production model, from one fit or a pool, as an `Assessment`."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from models.assessment.production import projections
from models.assessment.production.posterior import StockDraws
from models.assessment.production.status_tables import stock_tables
from models.assessment.protocol import MonteCarloBatch
from models.base import Progress, silent
from models.basis import HARVEST_RATE, Basis
from models.management.mse.operating_model import OperatingModel
from models.management.mse.settings import MseSettings
from models.management.settings import ProjectionSettings, Rule
from models.management.status import CurrentStatus, harvest_rate_status
from models.results import Results

BASIS = Basis(
    stock_size="biomass",
    f_basis=HARVEST_RATE,
    f_definition="catch over biomass",
    estimator="posterior",
)


@dataclass(frozen=True)
class ProductionPosterior:
    draws: StockDraws
    basis = BASIS

    def status(self) -> CurrentStatus:
        """Returns the medians and draws of the latest biomass, its ratio to BMSY, and FMSY."""
        draws = self.draws
        biomass = draws.biomass[:, -1]
        b_over_bmsy = biomass / draws.bmsy
        b_over_dynamic_bmsy = b_over_bmsy / (draws.dynamic_b0() / draws.k)
        fmsy = float(np.median(draws.fmsy))
        medians = harvest_rate_status(
            biomass=np.median(biomass),
            b_over_bmsy=np.median(b_over_bmsy),
            fmsy=fmsy,
            b_over_dynamic_bmsy=np.median(b_over_dynamic_bmsy),
        )
        return CurrentStatus(
            basis=self.basis,
            advice_year=draws.last_data_year + 1,
            biomass_year=int(draws.years[-1]),
            last_catch=float(draws.catch[-1]),
            fmsy=fmsy,
            estimate=medians,
            draws=harvest_rate_status(biomass, b_over_bmsy, draws.fmsy, b_over_dynamic_bmsy),
        )

    def project(
        self, settings: ProjectionSettings, rules: Mapping[str, Rule], progress: Progress = silent
    ) -> Results:
        """Returns each scenario's future, with a path for every draw."""
        return projections.project(self.draws, settings, rules)

    def operating_model(self, settings: MseSettings) -> OperatingModel:
        """Returns the replicates of an evaluation, each of which is a draw."""
        # Advice and projections need no JAX, which is slow to import.
        from models.assessment.production.operating_model import operating_model

        return operating_model(self.draws, settings)

    def monte_carlo_batches(self, count: int, shares: Sequence[float]) -> list[MonteCarloBatch]:
        """Returns so many batches. `shares` are the weights of a pool's members."""
        batches = []
        for draws in self.draws.batches(count, shares):
            tables = stock_tables(draws, level=0.5)
            status = ProductionPosterior(draws).status()
            batches.append(
                MonteCarloBatch(tables["trajectories"], tables["reference_points"], status)
            )
        return batches
