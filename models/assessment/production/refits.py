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

# The quantities of a year that do not need its catch.
_AT_START_OF_YEAR = ("biomass", "b_over_bmsy", "depletion")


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
    """Forecasts of the year after each series' own cut, if it was seen both then and before."""
    problem = peeled.problem
    rows = []
    for row, (series, fitted) in enumerate(zip(problem.series, problem.fitted, strict=True)):
        ahead = int(series.last_fitted_year + 1 - problem.years[0])
        if fitted.any() and np.isfinite(series.values[ahead]):
            log_predicted = np.median(peeled.draws.log_expected[:, row, ahead])
            rows.append(
                {
                    "series": series.label,
                    "year": int(problem.years[ahead]),
                    "observed": series.values[ahead],
                    "predicted": float(np.exp(log_predicted)),
                    "naive": series.values[fitted][-1],
                }
            )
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

    def _peeled(self, peel: Peel) -> Problem:
        settings = self.problem.settings.model_copy(update={"sampler": peel.sampler})
        problem = replace(self.problem, settings=settings).peeled(peel)
        left = int(problem.fitted.any(0).sum())
        if left < MIN_YEARS:
            raise ModelError(
                f"{peel.years} peels leave {left} years with an index value; {MIN_YEARS} are needed"
            )
        return problem

    def require_peels(self, peels: int) -> None:
        """Raises ModelError if so many peels would leave too few years with an index."""
        self._peeled(Peel(peels, self.problem.settings.sampler, keeps_lags=False))

    def refit(self, change: Peel) -> Refit:
        """Returns the fit without the last years' data, with the full fit's priors."""
        problem = self._peeled(change)
        peeled = fit(problem)
        trajectories = replace(self, posterior=peeled.draws.stock).trajectories()
        is_known = pl.col("quantity").is_in(_AT_START_OF_YEAR) | (
            pl.col("year") <= problem.last_known_catch_year
        )
        return Refit(
            trajectories=trajectories.filter(is_known),
            last_fitted_year=problem.last_fitted_year,
            hindcasts=_hindcasts(peeled),
            summary=fit_summary(peeled.convergence),
            problems=[f"Peel {change.years}: {one}" for one in peeled.convergence.problems],
        )
