"""Retrospective peels of the age-structured model, and the hindcasts that they make."""

from dataclasses import replace

import polars as pl

from models.assessment import diagnostics
from models.assessment.age_structured import trajectories
from models.assessment.age_structured.fit import Fit, objective_of, refit, started_at
from models.assessment.age_structured.fit_tables import index_fits
from models.assessment.age_structured.problem import specify
from models.assessment.age_structured.tables import by_year
from models.assessment.age_structured.uncertainty import Uncertainty


def peeled_quantities(fit: Fit) -> pl.DataFrame:
    """Returns the yearly estimates of the quantities that a retrospective follows."""
    uncertainty, frame = Uncertainty(fit), fit.problem.frame
    each = trajectories.quantities(
        trajectories.past(fit.problem, uncertainty.reports), uncertainty.equilibria
    )
    return by_year(
        uncertainty, {name: each[name] for name in diagnostics.PEELED_QUANTITIES}, frame.years
    )


def hindcasts(fit: Fit) -> pl.DataFrame:
    """Returns forecasts of the year after the peel, for each series seen both then and before."""
    if fit.problem.index_rows is None:
        return pl.DataFrame()
    end, rows = fit.problem.frame.fitted_to, index_fits(fit)
    before = rows.filter(pl.col("year") <= end).group_by("series").agg(naive=pl.last("observed"))
    ahead = rows.filter(year=end + 1).select("series", "year", "observed", predicted="fitted")
    return ahead.join(before, on="series", maintain_order="left")


def peeled(full: Fit, peel: int) -> Fit:
    """Returns the fit without the indices and samples of the last years. Their catch is kept."""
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
