"""What every assessment model provides, so that nothing else need know which model it has."""

from collections.abc import Mapping
from typing import NamedTuple, Protocol

import polars as pl

from models.base import Progress
from models.basis import Basis
from models.inference.settings import SamplerSettings
from models.management.mse.operating_model import OperatingModel
from models.management.mse.settings import MseSettings
from models.management.settings import ProjectionSettings, Rule
from models.management.status import CurrentStatus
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


class Refit(NamedTuple):
    trajectories: pl.DataFrame  # as in the table of that name
    last_fitted_year: int
    # Forecasts of the year after it: series, year, observed, predicted and naive.
    hindcasts: pl.DataFrame
    summary: FitSummary
    problems: list[str]  # sentences that say why it did not converge, if it did not


class MonteCarloBatch(NamedTuple):
    """What one batch of a posterior's draws gives. The spread of batches is Monte Carlo error."""

    trajectories: pl.DataFrame
    reference_points: pl.DataFrame
    status: CurrentStatus


class Assessment(Protocol):
    """An estimate of a stock, from one fit or a pool of fits."""

    @property
    def basis(self) -> Basis:
        """Returns its measure of stock size, its definition of F and its estimator."""

    def status(self) -> CurrentStatus:
        """Returns what a harvest control rule sees when it sets the next limit."""

    def project(
        self, settings: ProjectionSettings, rules: Mapping[str, Rule], progress: Progress
    ) -> Results:
        """Returns the tables `projections` and `projection_risks`, and any more of its own.

        A maximum-likelihood model adds `projection_percentiles` if its paths are stochastic.
        """

    def operating_model(self, settings: MseSettings) -> OperatingModel:
        """Returns the replicates of an evaluation, conditioned on this assessment."""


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
