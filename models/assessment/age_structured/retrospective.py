"""Retrospective peels of the age-structured model, and the hindcasts that they make."""

from dataclasses import replace

import numpy as np
import polars as pl

from models import tasks
from models.assessment import diagnostics
from models.assessment.age_structured import trajectories
from models.assessment.age_structured.fit import Fit, objective_of, refit, started_at
from models.assessment.age_structured.fit_tables import index_fits
from models.assessment.age_structured.problem import specify
from models.assessment.age_structured.tables import by_year
from models.assessment.age_structured.uncertainty import Neighbours
from models.base import ModelError, Progress, silent
from models.results import Results

_FEWEST_YEARS = 5


def _path(fit: Fit) -> pl.DataFrame:
    around, frame = Neighbours(fit), fit.problem.frame
    each = trajectories.quantities(
        trajectories.past(fit.problem, around.reports), around.equilibria
    )
    rows = by_year(
        around, {name: each[name] for name in diagnostics.PEELED_QUANTITIES}, frame.years
    )
    return rows.filter(pl.col("year") <= frame.fitted_to).with_columns(last_year=frame.fitted_to)


def _hindcasts(fit: Fit) -> pl.DataFrame:
    """Of the year after the peel, for each series seen both then and before."""
    end, rows = fit.problem.frame.fitted_to, index_fits(fit)
    before = rows.filter(pl.col("year") <= end).group_by("series").agg(naive=pl.last("observed"))
    ahead = rows.filter(year=end + 1).select("series", "year", "observed", predicted="fitted")
    return ahead.join(before, on="series", maintain_order="left")


def _peeled(full: Fit, peel: int) -> Fit:
    problem = specify(full.problem.inputs, full.problem.settings, peel, full.problem.multipliers)
    raw = started_at(
        problem, dict(zip(full.problem.parameters.column("name"), full.natural, strict=True))
    )
    # What bears only on the peeled years, such as a new survey's q, cannot be estimated.
    slope = objective_of(problem, raw)(problem.parameters.working(raw, 1e-3))[1]
    return refit(
        replace(
            problem, parameters=problem.parameters.holding(problem.parameters.free[slope == 0])
        ),
        raw,
    )


def retrospective(
    full: Fit, peels: int, progress: Progress = silent
) -> tuple[dict[str, pl.DataFrame], list[Fit]]:
    """Peel k refits without the indices and samples of the last k years, keeping their catch."""
    if (left := full.problem.frame.years.size - peels) < _FEWEST_YEARS:
        raise ModelError(f"{peels} peels leave {left} years; {_FEWEST_YEARS} are needed")
    results, fits = Results(), tasks.each(_peeled, full, range(1, peels + 1), progress, "peel")
    results.add("retrospectives", _path(full), peel=0)
    for peel, fit in enumerate(fits, 1):
        with np.errstate(all="ignore"):
            results.add("retrospectives", _path(fit), peel=peel)
        if fit.problem.index_rows is not None:
            results.add("hindcasts", _hindcasts(fit), peel=peel)
    return diagnostics.with_scores(results.tables()), fits
