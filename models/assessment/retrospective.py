"""Retrospective peels of any assessment, and the hindcasts that they make."""

from collections.abc import Mapping

import polars as pl

from models import tasks
from models.assessment import diagnostics
from models.assessment.protocol import FitSummary, FittedAssessment, Peel, Refit
from models.assessment.settings import RetrospectiveSettings
from models.base import Progress, silent
from models.results import Results


def _refit(assessment: FittedAssessment, peel: Peel) -> Refit:
    return assessment.refit(peel)


def _add_peel(results: Results, peel: int, trajectories: pl.DataFrame, last_year: int) -> None:
    """F ends with the catch, which may be a year before the last index."""
    rows = trajectories.filter(
        pl.col("quantity").is_in(diagnostics.PEELED_QUANTITIES), pl.col("year") <= last_year
    )
    rows = rows.with_columns(last_year=pl.max("year").over("quantity"))
    results.add("retrospectives", rows, peel=peel)


def retrospective(
    assessment: FittedAssessment,
    settings: RetrospectiveSettings,
    progress: Progress = silent,
    stated_ends: Mapping[str, int] | None = None,
) -> tuple[Results, list[FitSummary]]:
    """Returns the peels' trajectories, hindcasts, Mohn's rho and MASE; and how each converged.

    Peel k is a refit without the observations of the last k years. Peel 0 is the full fit.
    `stated_ends` are the years in which the calendar says that series end.
    """
    assessment.require_peels(settings.peels)
    peels = [
        Peel(years, settings.sampler, settings.cut == "own_lag", stated_ends or {})
        for years in range(1, settings.peels + 1)
    ]
    refits = tasks.each(_refit, assessment, peels, progress, "peel")

    results = Results()
    _add_peel(results, 0, assessment.trajectories(), assessment.last_fitted_year)
    hindcasts = []
    for peel, refit in zip(peels, refits, strict=True):
        _add_peel(results, peel.years, refit.trajectories, refit.last_fitted_year)
        results.warnings["converged"] += refit.problems
        if refit.hindcasts.height:
            hindcasts.append(refit.hindcasts.with_columns(peel=peel.years))
    results.add("mohns_rho", diagnostics.mohns_rho(results.tables()["retrospectives"]))
    if hindcasts:
        results.add("hindcasts", pl.concat(hindcasts).sort("series", "year", maintain_order=True))
        results.add("mase", diagnostics.mase(results.tables()["hindcasts"]))
    return results, [refit.summary for refit in refits]
