"""Retrospective peels of the age-structured model, and the hindcasts that they make."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import polars as pl

from models.assessment import diagnostics
from models.assessment.age_structured import trajectories
from models.assessment.age_structured.dimensions import Cut
from models.assessment.age_structured.fit import Fit, objective_of, refit
from models.assessment.age_structured.fit_tables import index_fits
from models.assessment.age_structured.problem import Problem, specify
from models.assessment.age_structured.starting_values import vector_from
from models.assessment.age_structured.tables import yearly_rows
from models.assessment.age_structured.uncertainty import Uncertainty
from models.assessment.protocol import Peel


def peeled_quantities(fit: Fit) -> pl.DataFrame:
    """Returns the yearly estimates of the quantities that a retrospective follows."""
    uncertainty = Uncertainty(fit)
    past = trajectories.past(fit.problem, uncertainty.reports)
    by_name = trajectories.quantities(past, uncertainty.equilibria)
    followed = {name: by_name[name] for name in diagnostics.PEELED_QUANTITIES}
    return yearly_rows(uncertainty, followed, fit.problem.dimensions.years)


def hindcasts(fit: Fit) -> pl.DataFrame:
    """Returns a peel's forecast of each series in the year after its own cut, if it has a past."""
    observations, cut = fit.problem.index_rows, fit.problem.dimensions.cut
    if observations is None or cut is None:
        return pl.DataFrame()
    ends = [cut.last_observed["index", fleet] for fleet in observations["fleet"]]
    rows = index_fits(fit).with_columns(years_ahead=pl.col("year") - pl.Series(ends))
    before = rows.filter(pl.col("years_ahead") <= 0)
    naive = before.group_by("series").agg(naive=pl.last("observed"))
    ahead = rows.filter(years_ahead=1).select("series", "year", "observed", predicted="fitted")
    return ahead.join(naive, on="series", maintain_order="left")


def _series_ends(problem: Problem) -> Iterator[tuple[str, int, str, int]]:
    """Yields the kind, fleet, address and last year of each series of observations."""
    by_kind = {kind: samples.rows for kind, samples in problem.samples.items()}
    optional = {"index": problem.index_rows, "mean_lengths": problem.mean_length_rows}
    by_kind |= {kind: rows for kind, rows in optional.items() if rows is not None}
    for kind, rows in by_kind.items():
        for fleet, end in rows.group_by("fleet").agg(pl.max("year")).rows():
            if kind == "index":
                address = problem.index_address(problem.dimensions.fleets[fleet])
            else:
                address = getattr(problem.settings, kind)
            yield kind, fleet, address, end


def cut_of(problem: Problem, peel: Peel) -> Cut:
    """Returns the last year that a peel keeps of each series, and its last year with a status.

    Where lags are kept, that is the year in which its catch would have ended. Otherwise it is the
    one year at which all the data are cut.
    """
    last_catch_year = int(problem.dimensions.years[-1])
    series = list(_series_ends(problem))
    if peel.keeps_lags:
        last_observed_year = max((end for *_, end in series), default=last_catch_year)
        last_year = last_catch_year - peel.years
    else:
        last_observed_year = int(problem.dimensions.fitted_years[-1])
        last_year = last_observed_year - peel.years
    last_observed = {
        (kind, fleet): peel.last_year_of(address, end, last_catch_year, last_observed_year)
        for kind, fleet, address, end in series
    }
    return Cut(last_year, last_observed)


def peeled(full: Fit, peel: Peel) -> Fit:
    """Returns the fit without the indices and samples of the last years. Their catch is kept."""
    whole = full.problem
    problem = specify(whole.inputs, whole.settings, cut_of(whole, peel), whole.multipliers)
    parameters, names = problem.parameters, whole.parameters.column("name")
    start = vector_from(problem, dict(zip(names, full.estimates, strict=True)))
    # What bears only on the peeled years, such as a new survey's q, cannot be estimated.
    _, gradient = objective_of(problem, start)(parameters.to_position(start, margin=1e-3))
    idle = np.setdiff1d(parameters.free[gradient == 0], problem.data.deviations.indices)
    return refit(replace(problem, parameters=parameters.with_fixed(idle)), start)
