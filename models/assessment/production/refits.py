"""One fit of the production model with its data, as a `FittedAssessment`."""

from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from models import summaries
from models.assessment.production.assessment import ProductionPosterior
from models.assessment.production.fit import Fit, fit
from models.assessment.production.problem import MIN_YEARS, Problem
from models.assessment.protocol import FitSummary, Peel, Refit
from models.base import ModelError
from models.inference.convergence import Convergence


def fit_summary(convergence: Convergence, neg_log_lik: float | None = None) -> FitSummary:
    """Returns a run of the sampler as a row of the table of fits."""
    return FitSummary(
        converged=not convergence.problems,
        neg_log_lik=neg_log_lik,
        min_ess=convergence.min_ess,
        max_rhat=convergence.max_rhat,
        divergences=convergence.divergences,
        draws=convergence.draws,
    )


def _hindcasts(peeled: Fit) -> pl.DataFrame:
    """Forecasts of the year after the peel, for each series seen both then and before."""
    problem = peeled.problem
    ahead = int(problem.last_fitted_year + 1 - problem.years[0])
    rows = [
        {
            "series": series.label,
            "year": int(problem.years[ahead]),
            "observed": series.values[ahead],
            "predicted": float(np.exp(np.median(peeled.draws.log_expected[:, row, ahead]))),
            "naive": series.values[fitted][-1],
        }
        for row, (series, fitted) in enumerate(zip(problem.series, problem.fitted, strict=True))
        if fitted.any() and np.isfinite(series.values[ahead])
    ]
    return pl.DataFrame(rows)


@dataclass(frozen=True)
class FittedProduction(ProductionPosterior):
    problem: Problem

    @property
    def last_fitted_year(self) -> int:
        """Returns the last year of catch or of an index."""
        return self.problem.last_data_year

    def trajectories(self) -> pl.DataFrame:
        """Returns the medians and intervals by year."""
        level = self.problem.settings.interval
        return summaries.by_year(self.posterior.trajectories(), self.posterior.years, level)

    def require_peels(self, peels: int) -> None:
        """Raises ModelError if so many peels would leave too few years with an index."""
        left = int(self.problem.peeled(peels).fitted.any(0).sum())
        if left < MIN_YEARS:
            raise ModelError(
                f"{peels} peels leave {left} years with an index value; {MIN_YEARS} are needed"
            )

    def refit(self, change: Peel) -> Refit:
        """Returns the fit without the last years' index values, with the full fit's priors."""
        settings = self.problem.settings.model_copy(update={"sampler": change.sampler})
        peeled = fit(replace(self.problem, settings=settings).peeled(change.years))
        return Refit(
            trajectories=replace(self, posterior=peeled.draws.stock).trajectories(),
            last_fitted_year=peeled.problem.last_fitted_year,
            hindcasts=_hindcasts(peeled),
            summary=fit_summary(peeled.convergence),
            problems=[f"Peel {change.years}: {one}" for one in peeled.convergence.problems],
        )
