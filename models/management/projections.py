"""Projects any stock under constant catch, constant F or a harvest control rule."""

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple, Protocol, Self

import numpy as np

from models import summaries
from models.arrays import Bool, Float, Int
from models.base import ModelError
from models.management import rules
from models.management.settings import ProjectionSettings, Rule, Scenario
from models.management.status import StockStatus
from models.results import Results

FULL_CATCH = 0.999  # the share of the intended catch below which the stock fell short


class Target(NamedTuple):
    """What a year's fishing is to be: a catch, an F on the assessment's basis, or F / FMSY.

    A rule gives its catch, and also the F / FMSY that yields it, which spares a model the search
    for that F. It is NaN where a cap decided the catch.
    """

    catch: Float[np.ndarray, "path"] | float | None = None
    f: float | None = None
    f_over_fmsy: Float[np.ndarray, "path"] | float | None = None


class ProjectedYear(NamedTuple):
    quantities: dict[str, Float[np.ndarray, "path"]]  # named as in the table of trajectories
    # Above 1 is overfishing. The reported ratio may differ, as its F may be on another basis.
    fishing_pressure: Float[np.ndarray, "path"]
    fell_short: Bool[np.ndarray, "path"]  # whether the stock could not give the catch


class ProjectedStock(Protocol):
    """A batch of stocks at the start of a year. `process_error` is the year's, as a log."""

    def status(self, process_error: Float[np.ndarray, "path"]) -> StockStatus:
        """Returns what a rule sees when it sets this year's limit."""

    def fish(
        self, target: Target, process_error: Float[np.ndarray, "path"]
    ) -> tuple[Self, ProjectedYear]:
        """Returns the stocks a year later, and what happened in the year."""


class Projection(NamedTuple):
    scenario: str
    quantities: dict[str, Float[np.ndarray, "path year"]]
    fishing_pressure: Float[np.ndarray, "path year"]
    collapsed: Bool[np.ndarray, "path year"]  # whether it has fallen short of a catch by then


def require_years_after(interim: Sequence[float], settings: ProjectionSettings) -> None:
    """Refuses a projection in which the scenarios would never take over."""
    if len(interim) >= settings.years:
        raise ModelError(f"years = {settings.years} leaves no year after the interim catch")


def _target_of_rule(
    rule: Rule, status: StockStatus, previous: Float[np.ndarray, "path"] | float
) -> Target:
    f_over_fmsy = rules.target_f_over_fmsy(rule, status)
    uncapped = status.catch_at(f_over_fmsy)
    limit = rules.capped(rule, uncapped, previous)
    return Target(catch=limit, f_over_fmsy=np.where(limit == uncapped, f_over_fmsy, np.nan))


def _years_under(
    stock: ProjectedStock,
    scenario: Scenario,
    rule: Rule | None,
    interim: Sequence[float],
    last_catch: float,
    process_errors: Float[np.ndarray, "year path"],
) -> Iterator[ProjectedYear]:
    limit: Float[np.ndarray, "path"] | float | None
    limit = rules.previous_limit(rule, last_catch) if rule else None
    for year, process_error in enumerate(process_errors):
        if year < len(interim):
            target = Target(catch=interim[year])
        elif rule:
            assert limit is not None
            target = _target_of_rule(rule, stock.status(process_error), limit)
            limit = target.catch
        else:
            target = Target(catch=scenario.catch_t, f=scenario.f, f_over_fmsy=scenario.f_over_fmsy)
        stock, outcome = stock.fish(target, process_error)
        yield outcome


def project(
    stock: ProjectedStock,
    scenarios: Mapping[str, Scenario],
    named_rules: Mapping[str, Rule],
    interim: Sequence[float],
    last_catch: float,
    process_errors: Float[np.ndarray, "year path"],
) -> Iterator[Projection]:
    """Yields each scenario's paths. All meet the same process errors.

    The first years have the `interim` catches, and the scenario takes over after them.
    """
    for name, scenario in scenarios.items():
        rule = named_rules[scenario.rule] if scenario.rule else None
        years = list(_years_under(stock, scenario, rule, interim, last_catch, process_errors))
        quantities = {
            quantity: np.stack([year.quantities[quantity] for year in years], axis=1)
            for quantity in years[0].quantities
        }
        fell_short = np.stack([year.fell_short for year in years], axis=1)
        yield Projection(
            scenario=name,
            quantities=quantities,
            fishing_pressure=np.stack([year.fishing_pressure for year in years], axis=1),
            collapsed=np.logical_or.accumulate(fell_short, axis=1),
        )


def add_summary(
    results: Results, projection: Projection, years: Int[np.ndarray, "year"], level: float
) -> None:
    """Adds the medians, intervals and risks of paths that are equally likely."""
    paths = summaries.by_year(projection.quantities, years, level)
    results.add("projections", paths, scenario=projection.scenario)
    risks = summaries.risks(
        projection.quantities["b_over_bmsy"],
        projection.fishing_pressure,
        projection.collapsed,
        years,
    )
    results.add("projection_risks", risks, scenario=projection.scenario)
