"""Retrospective peels of the age-structured model, and the hindcasts that they make."""

from dataclasses import replace

import polars as pl

from models.assessment import diagnostics
from models.assessment.age_structured import trajectories
from models.assessment.age_structured.fit import Fit, objective_of, refit
from models.assessment.age_structured.fit_tables import index_fits
from models.assessment.age_structured.problem import specify
from models.assessment.age_structured.starting_values import vector_from
from models.assessment.age_structured.tables import yearly_rows
from models.assessment.age_structured.uncertainty import Uncertainty


def peeled_quantities(fit: Fit) -> pl.DataFrame:
    """Returns the yearly estimates of the quantities that a retrospective follows."""
    uncertainty = Uncertainty(fit)
    past = trajectories.past(fit.problem, uncertainty.reports)
    by_name = trajectories.quantities(past, uncertainty.equilibria)
    followed = {name: by_name[name] for name in diagnostics.PEELED_QUANTITIES}
    return yearly_rows(uncertainty, followed, fit.problem.dimensions.years)


def hindcasts(fit: Fit) -> pl.DataFrame:
    """Returns forecasts of the year after the peel, for each series seen both then and before."""
    if fit.problem.index_rows is None:
        return pl.DataFrame()
    end = fit.problem.dimensions.last_fitted_year
    rows = index_fits(fit)
    before = rows.filter(pl.col("year") <= end).group_by("series").agg(naive=pl.last("observed"))
    ahead = rows.filter(year=end + 1).select("series", "year", "observed", predicted="fitted")
    return ahead.join(before, on="series", maintain_order="left")


def peeled(full: Fit, peel: int) -> Fit:
    """Returns the fit without the indices and samples of the last years. Their catch is kept."""
    problem = specify(full.problem.inputs, full.problem.settings, peel, full.problem.multipliers)
    parameters, names = problem.parameters, full.problem.parameters.column("name")
    start = vector_from(problem, dict(zip(names, full.estimates, strict=True)))
    # What bears only on the peeled years, such as a new survey's q, cannot be estimated.
    _, gradient = objective_of(problem, start)(parameters.to_position(start, margin=1e-3))
    parameters = parameters.with_fixed(parameters.free[gradient == 0])
    return refit(replace(problem, parameters=parameters), start)
