"""A fit of the age-structured model, as a `FittedAssessment`."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import polars as pl

from models.assessment.age_structured import operating_model, projections, retrospective, status
from models.assessment.age_structured.ensemble import AgeEnsemble, drawn, picked
from models.assessment.age_structured.fit import Fit
from models.assessment.age_structured.uncertainty import Uncertainty
from models.assessment.protocol import FitSummary, Peel, Refit
from models.base import ModelError, Progress, silent
from models.basis import Basis
from models.inference.threads import one_thread
from models.management.calendar import History
from models.management.mse.operating_model import OperatingModel
from models.management.mse.settings import MseSettings
from models.management.projections import Plan
from models.results import Results

_FEWEST_YEARS = 5
_DRAWS = 2000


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
        """Returns the last year of catch, which is the last that has a status."""
        return self.fit.problem.dimensions.last_fitted_year

    @cached_property
    def _uncertainty(self) -> Uncertainty:
        return Uncertainty(self.fit)

    def __getstate__(self) -> dict[str, Fit]:
        """A worker is sent the fit alone."""
        return {"fit": self.fit}

    @cached_property
    def history(self) -> History:
        """Returns the catch in tonnes. Rules see the forecast for the advice year."""
        dimensions = self.fit.problem.dimensions
        return History(
            years=dimensions.years,
            catch=status.reported_catch(self._uncertainty),
            last_data_year=int(dimensions.fitted_years[-1]),
            rules_see_forecast=True,
        )

    def estimate(self) -> AgeEnsemble:
        """Returns the best fit, as one path."""
        uncertainty = self._uncertainty
        only_the_first = np.zeros(1, int)
        return picked(self.fit.problem, uncertainty.reports, uncertainty.equilibria, only_the_first)

    def draws(self, count: int | None = None) -> AgeEnsemble:
        """Returns stocks drawn from the estimates' errors."""
        return drawn(self._uncertainty, count or _DRAWS)

    @one_thread
    def project(self, plan: Plan, results: Results, progress: Progress = silent) -> None:
        """Adds each scenario's future, over bootstrap refits or from the estimate alone."""
        projections.project(self._uncertainty, plan, results, progress)

    @one_thread
    def operating_models(self, settings: MseSettings) -> list[OperatingModel]:
        """Returns the replicates of an evaluation, drawn from the estimates' errors."""
        return [operating_model.operating_model(self._uncertainty, settings)]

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
        peeled = AgeStructuredAssessment(retrospective.peeled(self.fit, change))
        return Refit(
            trajectories=peeled.trajectories(),
            last_fitted_year=peeled.last_fitted_year,
            hindcasts=retrospective.hindcasts(peeled.fit),
            summary=fit_summary(peeled.fit),
            problems=[] if peeled.fit.converged else [f"Peel {change.years} did not converge."],
        )
