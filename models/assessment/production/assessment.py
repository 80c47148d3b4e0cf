"""A posterior of the production model as an `Assessment`."""

from dataclasses import dataclass
from functools import cached_property

from models.assessment.production.ensemble import DrawsEnsemble
from models.assessment.production.posterior import StockDraws
from models.assessment.production.status_tables import stock_tables
from models.assessment.protocol import MonteCarloBatch
from models.base import Progress, silent
from models.basis import HARVEST_RATE, Basis
from models.management.calendar import History
from models.management.mse.operating_model import OperatingModel
from models.management.mse.settings import MseSettings
from models.management.projection_tables import add_projections
from models.management.projections import Plan
from models.results import Results
from models.summaries import evenly_spaced

BASIS = Basis(
    stock_size="biomass",
    f_basis=HARVEST_RATE,
    f_definition="catch over biomass",
    estimator="posterior",
)


@dataclass(frozen=True)
class ProductionPosterior:
    posterior: StockDraws
    basis = BASIS

    @property
    def history(self) -> History:
        """Returns the catch. A forecast has no index to inform it, so rules do not see one."""
        posterior = self.posterior
        return History(
            years=posterior.years[:-1],
            catch=posterior.catch,
            last_data_year=posterior.last_data_year,
            rules_see_forecast=False,
        )

    @cached_property
    def _all_draws(self) -> DrawsEnsemble:
        return DrawsEnsemble(self.posterior)

    def estimate(self) -> DrawsEnsemble:
        """Returns all draws, as the estimates are their medians."""
        return self._all_draws

    def draws(self, count: int | None = None) -> DrawsEnsemble:
        """Returns all draws, or so many that are evenly spaced."""
        if count is None:
            return self._all_draws
        chosen = evenly_spaced(self.posterior.k.size, count)
        return DrawsEnsemble(self.posterior.selected(chosen))

    def project(self, plan: Plan, results: Results, progress: Progress = silent) -> None:
        """Adds each scenario's future, with a path for every draw."""
        add_projections(results, self._all_draws, plan, progress)

    def operating_models(self, settings: MseSettings) -> list[OperatingModel]:
        """Returns the replicates of an evaluation, each of which is a draw."""
        # Advice and projections need no JAX, which is slow to import.
        from models.assessment.production.operating_model import operating_model

        return [operating_model(self.posterior, settings)]

    def monte_carlo_batches(self, count: int) -> list[MonteCarloBatch]:
        """Returns so many batches."""
        batches = []
        for draws in self.posterior.batches(count):
            tables = stock_tables(draws, level=0.5)
            batches.append(
                MonteCarloBatch(
                    tables["trajectories"], tables["reference_points"], ProductionPosterior(draws)
                )
            )
        return batches
