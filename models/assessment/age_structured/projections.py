"""Projects an age-structured assessment."""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import polars as pl
from scipy.special import ndtr

from models.arrays import Bool, Float, Int
from models.assessment.age_structured import trajectories
from models.assessment.age_structured.bootstrap import bootstrap_reports
from models.assessment.age_structured.problem import Problem
from models.assessment.age_structured.recruitment import cohorts
from models.assessment.age_structured.reference_points import Equilibria
from models.assessment.age_structured.status import last_catch, stock_status
from models.assessment.age_structured.stock import Stock, Year, fish_a_year, solve, stock_of
from models.assessment.age_structured.uncertainty import Uncertainty
from models.base import ModelError, Progress
from models.batches import select
from models.jax64 import jax
from models.management import projections
from models.management.projections import FULL_CATCH, ProjectedYear, Projection, Target
from models.management.settings import ProjectionSettings, Rule
from models.management.status import StockStatus
from models.results import Results, interval_rows

PERCENTILES = (5, 10, 25, 50, 75, 90, 95)
_RECENT_COHORTS = 20  # whose deviations are resampled, unless the settings name others
_DEVIATION_STEP = 1e-3


@dataclass(frozen=True)
class _ProjectedStocks:
    """Process error acts on recruitment. F is apical, unless it is said to be reported."""

    stock: Stock
    equilibria: Equilibria
    members: Int[np.ndarray, "path"]  # each path's index in the equilibria's batch

    def status(self, process_error: Float[np.ndarray, "path"]) -> StockStatus:
        msy = self.equilibria.msy
        return stock_status(
            self.equilibria.calendar,
            self.stock,
            apical_fmsy=msy.f[self.members],
            ssbmsy=msy.ssb[self.members],
            recruitment_multiplier=np.exp(process_error),
        )

    def _f_that_gives(
        self,
        wanted: Float[np.ndarray, "path"] | float,
        measure: Callable[[Year], Float[np.ndarray, "path"]],
        multiplier: Float[np.ndarray, "path"],
    ) -> Float[np.ndarray, "path"]:
        """The F at which a measure of the year is as wanted, or else the largest allowed."""

        def excess(batch: tuple, f: Float[np.ndarray, "unsolved"]) -> Float[np.ndarray, "unsolved"]:
            stock, multiplier, wanted = batch
            year, _ = fish_a_year(self.equilibria.calendar, stock, f, multiplier)
            return measure(year) - wanted

        batch = (self.stock, multiplier, np.broadcast_to(wanted, multiplier.shape))
        return solve(excess, batch, 0.0, self.stock.max_f)

    def _f_for(
        self, target: Target, multiplier: Float[np.ndarray, "path"]
    ) -> Float[np.ndarray, "path"]:
        if target.f is not None:
            reference = self.equilibria.reference
            return self._f_that_gives(target.f, lambda year: year.reported_f(reference), multiplier)
        f = np.full(multiplier.size, np.nan)
        if target.f_over_fmsy is not None:
            f = target.f_over_fmsy * self.equilibria.msy.f[self.members]
        if target.catch is not None and np.isnan(f).any():
            solved = self._f_that_gives(target.catch, lambda year: year.catch, multiplier)
            f = np.where(np.isnan(f), solved, f)
        return f

    def fish(
        self, target: Target, process_error: Float[np.ndarray, "path"]
    ) -> tuple[Self, ProjectedYear]:
        multiplier = np.exp(process_error)
        f = self._f_for(target, multiplier)
        year, stock = fish_a_year(self.equilibria.calendar, self.stock, f, multiplier)
        with_year_axis = jax.tree.map(lambda array: array[:, None], year)
        by_year = trajectories.quantities(with_year_axis, self.equilibria, self.members)
        intended = 0.0 if target.catch is None else target.catch
        return replace(self, stock=stock), ProjectedYear(
            quantities={name: values[:, 0] for name, values in by_year.items()},
            fishing_pressure=f / self.equilibria.msy.f[self.members],
            fell_short=year.catch < FULL_CATCH * intended,
        )


@dataclass(frozen=True)
class _Request:
    uncertainty: Uncertainty
    settings: ProjectionSettings
    rules: Mapping[str, Rule]
    years: Int[np.ndarray, "year"]

    def projected(
        self,
        equilibria: Equilibria,
        members: Int[np.ndarray, "path"],
        log_multipliers: Float[np.ndarray, "year path"],
    ) -> Iterator[Projection]:
        stocks = _ProjectedStocks(select(equilibria.fitted, members), equilibria, members)
        return projections.project(
            stocks,
            self.settings.scenarios,
            self.rules,
            interim=self.settings.interim_catch_t or [],
            last_catch=last_catch(self.uncertainty),
            process_errors=log_multipliers,
        )


def _add_deterministic(results: Results, request: _Request) -> None:
    """As in Stock Synthesis, the errors allow for the deviations that the future may bring:

        Var[g] = Var[g | recruitment on the curve] + sigma^2 sum over years of (dg / d deviation)^2

    So the paths are the delta method's positions, and then the estimate with each year's deviation
    a step up, and a step down.
    """
    uncertainty, years = request.uncertainty, request.years
    positions = len(uncertainty.vectors)
    members = np.append(np.arange(positions), np.zeros(2 * years.size, int))
    steps = _DEVIATION_STEP * np.eye(years.size)
    log_multipliers = np.hstack([np.zeros((years.size, positions)), steps, -steps])
    deterministic = uncertainty.fit.problem.settings.recruitment.deterministic
    sigma = 0.0 if deterministic else uncertainty.stock.sigma[0]

    def se(values: Float[np.ndarray, "path year"]) -> Float[np.ndarray, "year"]:
        up, down = np.split(values[positions:], 2)
        future = sigma * (up - down) / (2 * _DEVIATION_STEP)
        return np.hypot(uncertainty.se(values[:positions]), np.linalg.norm(future, axis=0))

    def p_above_one(ratio: Float[np.ndarray, "path year"]) -> Float[np.ndarray, "year"]:
        """With the ratio's log taken as normal."""
        logs = np.log(ratio.clip(1e-300))
        return ndtr((logs[0] - 1e-6) / se(logs).clip(1e-8))

    for projection in request.projected(uncertainty.equilibria, members, log_multipliers):
        for quantity, values in projection.quantities.items():
            rows = interval_rows(values[0], se(values), request.settings.interval, year=years)
            results.add("projections", rows, scenario=projection.scenario, quantity=quantity)
        risks = {
            "year": years,
            "p_above_bmsy": p_above_one(projection.quantities["b_over_bmsy"]),
            "p_overfishing": p_above_one(projection.fishing_pressure),
            "p_collapsed": projection.collapsed[0].astype(float),
        }
        results.add("projection_risks", pl.DataFrame(risks), scenario=projection.scenario)


def _resampled_cohorts(
    problem: Problem, settings: ProjectionSettings
) -> Bool[np.ndarray, "cohort"]:
    """Those whose recruitment deviations the future repeats."""
    born = cohorts(problem.dimensions)
    first, last = settings.recruitment_years or (born[-1] + 1 - _RECENT_COHORTS, born[-1])
    has_deviation = (problem.data.deviations.weight > 0) & (born >= problem.dimensions.years[0])
    resampled = has_deviation & (first <= born) & (born <= last)
    some_missing = settings.recruitment_years and resampled.sum() <= last - first
    if resampled.sum() < 2 or some_missing:
        raise ModelError(
            f"recruitment_years must be two or more that have deviations, and {first}-{last} "
            "are not. For a deterministic projection, set process_error = false."
        )
    return resampled


def _add_percentiles(
    results: Results, projection: Projection, years: Int[np.ndarray, "year"]
) -> None:
    for quantity in ("catch", "ssb"):
        by_percentile = np.percentile(projection.quantities[quantity], PERCENTILES, axis=0)
        for percentile, values in zip(PERCENTILES, by_percentile, strict=True):
            results.add(
                "projection_percentiles",
                pl.DataFrame({"year": years, "value": values}),
                scenario=projection.scenario,
                quantity=quantity,
                percentile=percentile,
            )


def _add_stochastic(results: Results, request: _Request, progress: Progress) -> None:
    """Paths are shared among bootstrap refits, and each resamples its own refit's deviations."""
    settings, fit = request.settings, request.uncertainty.fit
    problem = fit.problem
    resampled = _resampled_cohorts(problem, settings) if settings.process_error else None
    if settings.refits:
        reports = bootstrap_reports(fit, settings.refits, settings.seed, results, progress)
    else:
        reports = select(request.uncertainty.reports, np.s_[:1])
    equilibria = Equilibria(
        problem.dimensions.calendar, stock_of(problem, reports), problem.settings.reference
    )
    refits = len(reports.ssb)
    members = np.arange(refits).repeat(math.ceil(settings.paths / refits))
    log_multipliers = np.zeros((request.years.size, members.size))
    if resampled is not None:
        past = reports.deviations
        if not settings.raw_deviations:
            past = trajectories.log_recruitment_multipliers(problem, reports)
        rng = np.random.default_rng(settings.seed)
        drawn = rng.choice(np.flatnonzero(resampled), log_multipliers.shape)
        log_multipliers = past[members, drawn]
    for projection in request.projected(equilibria, members, log_multipliers):
        progress(f"projecting {projection.scenario}")
        projections.add_summary(results, projection, request.years, settings.interval)
        _add_percentiles(results, projection, request.years)


def project(
    uncertainty: Uncertainty,
    settings: ProjectionSettings,
    rules: Mapping[str, Rule],
    progress: Progress,
) -> Results:
    """Returns each scenario's future. All meet the same refits and the same recruitments."""
    projections.require_years_after(settings.interim_catch_t or (), settings)
    years = uncertainty.fit.problem.dimensions.years[-1] + 1 + np.arange(settings.years)
    request = _Request(uncertainty, settings, rules, years)
    results = Results()
    if settings.refits or settings.process_error:
        _add_stochastic(results, request, progress)
    else:
        _add_deterministic(results, request)
    return results
