"""What every assessment model provides, so that nothing else need know which model it has."""

from collections.abc import Mapping
from typing import NamedTuple, Protocol

import polars as pl

from models.base import Progress
from models.inference.settings import SamplerSettings
from models.management.ensemble import AssessedStock
from models.management.mse.operating_model import OperatingModel
from models.management.mse.settings import MseSettings
from models.management.projections import Plan
from models.results import Results


class FitSummary(NamedTuple):
    """A row of the table of fits. An optimiser and a sampler each fill their own fields."""

    converged: bool
    neg_log_lik: float | None = None
    max_gradient: float | None = None
    min_ess: float | None = None
    max_rhat: float | None = None
    divergences: int | None = None
    draws: int | None = None


class Peel(NamedTuple):
    """A refit without the observations of the last years. Their catch is kept."""

    years: int
    sampler: SamplerSettings  # for a model that has one
    # Whether each series keeps its lag behind the others. If not, all are cut at one year.
    keeps_lags: bool = True
    # Where the calendar says that a series ends today, by block or by block.series.
    stated_ends: Mapping[str, int] = {}

    def last_year_of(
        self, address: str, series_end: int, last_catch_year: int, last_observed_year: int
    ) -> int:
        """Returns the last year that the peel keeps of a series, which now ends in `series_end`.

        `last_observed_year` is the last of any series. One that ends before the catch is taken to
        have stopped, or to have missed years, rather than to be late, unless the calendar says so.
        """
        if not self.keeps_lags:
            return last_observed_year - self.years
        end = max(series_end, min(last_catch_year, last_observed_year))
        for key in (address.partition(".")[0], address):
            end = self.stated_ends.get(key, end)
        return end - self.years


class Refit(NamedTuple):
    trajectories: pl.DataFrame  # as in the table of that name
    last_fitted_year: int
    # Forecasts of the year after it: series, year, observed, predicted and naive.
    hindcasts: pl.DataFrame
    summary: FitSummary
    problems: list[str]  # sentences that say why it did not converge, if it did not


class Assessment(AssessedStock, Protocol):
    """An estimate of a stock, from one fit or a pool of fits."""

    def project(self, plan: Plan, results: Results, progress: Progress) -> None:
        """Adds the tables of `models/management/projection_tables.py`, and any of its own.

        A maximum-likelihood model adds `projection_percentiles` if its paths are stochastic.
        """

    def operating_models(self, settings: MseSettings) -> list[OperatingModel]:
        """Returns the replicates of an evaluation: one model, or one for each member of a pool."""


class MonteCarloBatch(NamedTuple):
    """What one batch of a posterior's draws gives. The spread of batches is Monte Carlo error."""

    trajectories: pl.DataFrame
    reference_points: pl.DataFrame
    assessment: AssessedStock


class FittedAssessment(Assessment, Protocol):
    """One fit, with its data. It must pickle, as its refits may run on Dask."""

    @property
    def last_fitted_year(self) -> int:
        """Returns the last year whose observations it could fit."""

    def trajectories(self) -> pl.DataFrame:
        """Returns the stock's history, as in the table of that name."""

    def require_peels(self, peels: int) -> None:
        """Raises ModelError if so many peels would leave too few data."""

    def refit(self, change: Peel) -> Refit:
        """Returns the fit to the changed data, with the same settings and priors."""
