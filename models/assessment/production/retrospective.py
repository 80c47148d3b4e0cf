"""Retrospective peels of the production model, and the hindcasts that they make."""

from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from models import tasks
from models.assessment import diagnostics, summary
from models.assessment.production.fit import Fit, fit
from models.assessment.production.problem import MIN_YEARS, Problem
from models.assessment.production.settings import RetrospectiveSettings
from models.base import ModelError, Progress, silent
from models.inference.convergence import Convergence


@dataclass(frozen=True)
class Retrospective:
    tables: dict[str, pl.DataFrame]
    convergence: dict[int, Convergence]


def _hindcasts(peel: int, peeled: Fit) -> list[dict[str, object]]:
    """Forecasts of the year after the peel, for each series seen both then and before."""
    problem = peeled.problem
    ahead = int(problem.last_fitted_year + 1 - problem.years[0])
    return [
        {
            "peel": peel,
            "series": series.label,
            "year": int(problem.years[ahead]),
            "observed": series.values[ahead],
            "predicted": float(np.exp(np.median(peeled.draws.log_expected[:, row, ahead]))),
            "naive": series.values[seen][-1],
        }
        for row, (series, seen) in enumerate(zip(problem.series, problem.fitted, strict=True))
        if seen.any() and np.isfinite(series.values[ahead])
    ]


def _peel(problem: Problem, peel: int) -> tuple[pl.DataFrame, list[dict], Convergence]:
    peeled = fit(problem.peeled(peel))
    stock, last_year = peeled.draws.stock, peeled.problem.last_fitted_year
    path = summary.by_year(stock.trajectories(), problem.years, problem.settings.interval)
    path = path.filter(pl.col("year") <= last_year).with_columns(peel=peel, last_year=last_year)
    return path, _hindcasts(peel, peeled), peeled.convergence


def retrospective(
    problem: Problem,
    full_trajectories: pl.DataFrame,
    settings: RetrospectiveSettings,
    progress: Progress = silent,
) -> Retrospective:
    """Peel k refits without the last k years of index values, keeping the full fit's priors."""
    problem = replace(
        problem, settings=problem.settings.model_copy(update={"sampler": settings.sampler})
    )
    left = int(problem.peeled(settings.peels).fitted.any(0).sum())
    if left < MIN_YEARS:
        raise ModelError(
            f"{settings.peels} peels leave {left} years with an index value; {MIN_YEARS} are needed"
        )
    paths = [full_trajectories.with_columns(peel=0, last_year=problem.last_data_year)]
    done = tasks.each(_peel, problem, range(1, settings.peels + 1), progress, "peel")
    paths += [path for path, _, _ in done]
    hindcasts = [row for _, rows, _ in done for row in rows]
    convergence = {peel: run for peel, (_, _, run) in enumerate(done, 1)}
    peels = pl.concat(paths, how="diagonal_relaxed").filter(
        pl.col("quantity").is_in(diagnostics.PEELED_QUANTITIES)
    )
    tables = {"retrospectives": peels} | (
        {"hindcasts": pl.DataFrame(hindcasts)} if hindcasts else {}
    )
    return Retrospective(diagnostics.with_scores(tables), convergence)
