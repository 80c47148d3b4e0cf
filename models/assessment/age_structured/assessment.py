"""A fit of the age-structured model, as a `FittedAssessment`."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import polars as pl

from models.assessment.age_structured import operating_model, projections, retrospective, status
from models.assessment.age_structured.fit import Fit
from models.assessment.age_structured.uncertainty import Uncertainty
from models.assessment.protocol import FitSummary, Peel, Refit
from models.base import ModelError, Progress, silent
from models.basis import Basis
from models.inference.threads import one_thread
from models.management.mse.operating_model import OperatingModel
from models.management.mse.settings import MseSettings
from models.management.settings import ProjectionSettings, Rule
from models.management.status import CurrentStatus
from models.results import Results

_FEWEST_YEARS = 5


def fit_summary(fit: Fit) -> FitSummary:
    """Returns a fit as a row of the table of fits."""
    _, gradient = fit.objective(fit.position)
    return FitSummary(
        converged=fit.converged,
        neg_log_lik=float(fit.report.neg_log_lik),
        max_gradient=float(np.abs(gradient).max(initial=0)),
    )


@dataclass(frozen=True)
class AgeStructuredAssessment:
    fit: Fit

    @property
    def basis(self) -> Basis:
        """Returns SSB as the stock's size, and F as the reference settings define it."""
        return status.basis_of(self.fit.problem.settings.reference)

    @property
    def last_fitted_year(self) -> int:
        """Returns the last year of catch."""
        return self.fit.problem.dimensions.last_fitted_year

    @one_thread
    def status(self) -> CurrentStatus:
        """Returns the status in the year after the last, with its recruits from the curve."""
        return status.current_status(Uncertainty(self.fit))

    @one_thread
    def project(
        self, settings: ProjectionSettings, rules: Mapping[str, Rule], progress: Progress = silent
    ) -> Results:
        """Returns each scenario's future, over bootstrap refits or from the estimate alone."""
        return projections.project(Uncertainty(self.fit), settings, rules, progress)

    @one_thread
    def operating_model(self, settings: MseSettings) -> OperatingModel:
        """Returns the replicates of an evaluation, drawn from the estimates' errors."""
        return operating_model.operating_model(Uncertainty(self.fit), settings)

    @one_thread
    def trajectories(self) -> pl.DataFrame:
        """Returns the yearly estimates of the quantities that a retrospective follows."""
        with np.errstate(all="ignore"):  # A failed fit has values that are not finite.
            return retrospective.peeled_quantities(self.fit)

    def require_peels(self, peels: int) -> None:
        """Raises ModelError if so many peels would leave too few years."""
        left = self.fit.problem.dimensions.years.size - peels
        if left < _FEWEST_YEARS:
            raise ModelError(f"{peels} peels leave {left} years; {_FEWEST_YEARS} are needed")

    def refit(self, change: Peel) -> Refit:
        """Returns the fit without the indices and samples of the last years."""
        peeled = AgeStructuredAssessment(retrospective.peeled(self.fit, change.years))
        return Refit(
            trajectories=peeled.trajectories(),
            last_fitted_year=peeled.last_fitted_year,
            hindcasts=retrospective.hindcasts(peeled.fit),
            summary=fit_summary(peeled.fit),
            problems=[] if peeled.fit.converged else [f"Peel {change.years} did not converge."],
        )
