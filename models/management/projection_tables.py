"""A projection's paths as tables: intervals, risks, total catch and the strategy matrix."""

from collections.abc import Callable

import numpy as np
import polars as pl

from models import summaries
from models.arrays import Float
from models.base import Progress
from models.management.ensemble import Ensemble
from models.management.options import below_limit
from models.management.projections import Plan, Projection, project
from models.results import Results

_OF_SINGLE_PATHS = ("ssb", "biomass", "b_over_bmsy", "catch")


def add_risks(
    results: Results,
    plan: Plan,
    projection: Projection,
    risks: dict[str, Float[np.ndarray, "year"]],
) -> None:
    """Adds a named scenario's risks, and a constant catch's row of the Kobe strategy matrix."""
    rows = pl.DataFrame({"year": plan.years, **risks})
    if projection.name:
        results.add("projection_risks", rows, scenario=projection.name)
    levels = plan.settings.catch_levels_t
    scenario = projection.scenario
    is_in_matrix = projection.name is None or not (scenario.climate or scenario.catch_t in levels)
    if scenario.catch_t is not None and is_in_matrix:
        matrix = rows.filter(pl.col("year") >= plan.timing.advice_year).select(
            "year", "p_above_bmsy", "p_green", p_no_overfishing=1 - pl.col("p_overfishing")
        )
        results.add("strategy_matrix", matrix, catch_t=float(scenario.catch_t))


def add_total_catch(
    results: Results,
    plan: Plan,
    projection: Projection,
    summary: Callable[[Float[np.ndarray, "path year"]], pl.DataFrame],
) -> None:
    """Adds the catch from the advice year up to each year, summed path by path."""
    governed = plan.years >= plan.timing.advice_year
    totals = projection.quantities["catch"][:, governed].cumsum(1)
    rows = summary(totals).with_columns(last_year=plan.years[governed])
    results.add(
        "projection_totals", rows, scenario=projection.name, first_year=plan.timing.advice_year
    )


def _add_single_paths(results: Results, plan: Plan, projection: Projection) -> None:
    for quantity in _OF_SINGLE_PATHS:
        if quantity in projection.quantities:
            values = projection.quantities[quantity]
            rows = summaries.single_paths(values, plan.years, plan.settings.kept_paths)
            results.add("projection_paths", rows, scenario=projection.name, quantity=quantity)


def add_summary(results: Results, plan: Plan, projection: Projection) -> None:
    """Adds the medians, intervals and risks of paths that are equally likely."""
    quantities, level = projection.quantities, plan.settings.interval
    above_bmsy = quantities["b_over_bmsy"] >= 1
    overfishing = summaries.overfishing(projection.fishing_pressure)
    events = {
        "p_above_bmsy": above_bmsy,
        "p_overfishing": overfishing,
        "p_green": above_bmsy & ~overfishing,
        "p_below_limit": below_limit(
            plan.settings, quantities["b_over_bmsy"], quantities["depletion"]
        ),
        "p_collapsed": np.logical_or.accumulate(projection.fell_short, axis=1),
    }
    add_risks(results, plan, projection, {name: event.mean(0) for name, event in events.items()})
    if projection.name:
        paths = summaries.by_year(quantities, plan.years, level)
        results.add("projections", paths, scenario=projection.name)
        add_total_catch(
            results,
            plan,
            projection,
            lambda totals: pl.DataFrame(summaries.describe(totals, level)),
        )
        _add_single_paths(results, plan, projection)


def add_projections(results: Results, ensemble: Ensemble, plan: Plan, progress: Progress) -> None:
    """Projects the paths under each scenario, and adds their tables."""
    for projection in project(ensemble, plan):
        progress(f"projected {projection.label}")
        add_summary(results, plan, projection)
