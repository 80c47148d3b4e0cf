"""An age-structured fit as stocks that advice and projections can fish."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np

from models.arrays import Float, Int
from models.assessment.age_structured import trajectories
from models.assessment.age_structured.calendar import Calendar
from models.assessment.age_structured.effects import NATURAL_MORTALITY, RECRUITMENT, parameter_name
from models.assessment.age_structured.objective import Report
from models.assessment.age_structured.problem import Problem
from models.assessment.age_structured.recruitment import cohorts
from models.assessment.age_structured.reference_points import Equilibria
from models.assessment.age_structured.settings import Reference
from models.assessment.age_structured.status import stock_status
from models.assessment.age_structured.stock import (
    Stock,
    Year,
    fish_a_year,
    solve,
    with_mortality_times,
)
from models.assessment.age_structured.stock_recruit import constant_recruitment
from models.assessment.age_structured.uncertainty import Uncertainty
from models.batches import select
from models.management.ensemble import FULL_CATCH, FittedIndex, ProjectedYear, Target
from models.management.status import StockStatus
from models.management.variability import Deviations, Effect, Process, Variability

_PROCESSES: dict[str, Process] = {RECRUITMENT: "process", NATURAL_MORTALITY: "natural_mortality"}


class _AtMsy(NamedTuple):
    apical_f: Float[np.ndarray, "path"]
    reported_f: Float[np.ndarray, "path"]
    ssb: Float[np.ndarray, "path"]


@dataclass(frozen=True)
class ProjectedStocks:
    """A `ProjectedStock`, whose process error acts on recruitment. A bare F is apical."""

    stock: Stock
    unfished_numbers: Float[np.ndarray, "path sex age"]  # had it never been fished
    msy: _AtMsy
    calendar: Calendar
    reference: Reference

    def _under(self, deviations: Deviations) -> Stock:
        return with_mortality_times(self.calendar, self.stock, np.exp(deviations.natural_mortality))

    def status(self, deviations: Deviations) -> StockStatus:
        """Returns what a rule sees of this year's stock."""
        return stock_status(
            self.calendar,
            self._under(deviations),
            apical_fmsy=self.msy.apical_f,
            ssbmsy=self.msy.ssb,
            recruitment_multiplier=np.exp(deviations.process),
            unfished_numbers=self.unfished_numbers,
        )

    def _f_that_gives(
        self,
        wanted: Float[np.ndarray, "path"] | float,
        measure: Callable[[Year], Float[np.ndarray, "path"]],
        deviations: Deviations,
    ) -> Float[np.ndarray, "path"]:
        """The F at which a measure of the year is as wanted, or else the largest allowed."""

        def excess(batch: tuple, f: Float[np.ndarray, "unsolved"]) -> Float[np.ndarray, "unsolved"]:
            stock, multiplier, wanted = batch
            year, _ = fish_a_year(self.calendar, stock, f, multiplier)
            return measure(year) - wanted

        multiplier = np.exp(deviations.process)
        batch = (self._under(deviations), multiplier, np.broadcast_to(wanted, multiplier.shape))
        return solve(excess, batch, 0.0, self.stock.max_f)

    def _f_for(self, target: Target, deviations: Deviations) -> Float[np.ndarray, "path"]:
        if target.f is not None:
            return self._f_that_gives(
                target.f, lambda year: year.reported_f(self.reference), deviations
            )
        f = np.full(self.msy.ssb.size, np.nan)
        if target.f_over_fmsy is not None:
            f = target.f_over_fmsy * self.msy.apical_f
        if target.catch is not None and np.isnan(f).any():
            solved = self._f_that_gives(target.catch, lambda year: year.catch, deviations)
            f = np.where(np.isnan(f), solved, f)
        return f

    def fish(self, target: Target, deviations: Deviations) -> tuple[Self, ProjectedYear]:
        """Returns the stocks a year later, and what happened in the year."""
        this_year, multiplier = self._under(deviations), np.exp(deviations.process)
        f = self._f_for(target, deviations)
        year, fished = fish_a_year(self.calendar, this_year, f, multiplier)
        unfished = this_year._replace(numbers=self.unfished_numbers)
        _, unfished = fish_a_year(self.calendar, unfished, np.zeros_like(f), multiplier)
        quantities = trajectories.relative_to(
            year, self.reference, self.msy.reported_f, self.msy.ssb, self.stock.stock_recruit.ssb0
        )
        intended = 0.0 if target.catch is None else target.catch
        following = replace(
            self,
            stock=self.stock._replace(numbers=fished.numbers),
            unfished_numbers=unfished.numbers,
        )
        return following, ProjectedYear(
            quantities=quantities,
            fishing_pressure=f / self.msy.apical_f,
            fell_short=year.catch < FULL_CATCH * intended,
        )


@dataclass(frozen=True)
class AgeEnsemble:
    """An `Ensemble` whose paths are picked or drawn from a batch of reports."""

    problem: Problem
    reports: Report
    equilibria: Equilibria  # of those reports
    # It takes a tree of arrays over the reports, none of them negative, to one over the paths.
    to_paths: Callable[[Any], Any]
    raw_deviations: bool = False  # whether past errors keep their bias adjustment
    mean_recruitment: bool = False  # whether the mean past recruitment takes the curve's place

    def _stocks(
        self,
        numbers: Float[np.ndarray, "report sex age"],
        unfished_numbers: Float[np.ndarray, "report sex age"],
    ) -> ProjectedStocks:
        msy, reference = self.equilibria.msy, self.equilibria.reference
        stock, unfished_numbers, at_msy = self.to_paths(
            (
                self.equilibria.fitted._replace(numbers=numbers),
                unfished_numbers,
                _AtMsy(msy.f, msy.reported_f(reference), msy.ssb),
            )
        )
        stock = stock._replace(stock_recruit=stock.stock_recruit.within_allowed_ranges())
        return ProjectedStocks(stock, unfished_numbers, at_msy, self.equilibria.calendar, reference)

    @cached_property
    def _unfished(
        self,
    ) -> tuple[Float[np.ndarray, "report year"], Float[np.ndarray, "report sex age"]]:
        return trajectories.unfished(self.problem, self.reports, self.equilibria.fitted)

    @cached_property
    def stock(self) -> ProjectedStocks:
        """Returns the stocks after the last year."""
        stocks = self._stocks(self.equilibria.fitted.numbers, self._unfished[1])
        if not self.mean_recruitment:
            return stocks
        mean = self.to_paths(self._mean_recruits)
        curve = constant_recruitment(mean, stocks.stock.stock_recruit.ssb0)
        return replace(stocks, stock=stocks.stock._replace(stock_recruit=curve))

    def _signed_to_paths(
        self, values: Float[np.ndarray, "report *shape"]
    ) -> Float[np.ndarray, "path *shape"]:
        return np.log(self.to_paths(np.exp(values)))

    @cached_property
    def _recruits(self) -> Float[np.ndarray, "report _"]:
        """Those of each year that the data observe, without the effects of series."""
        recruits, past_catch = self.reports.recruits, self.reports.past_catch
        if past_catch and self.problem.observes_last_recruits:
            recruits = np.column_stack([recruits, past_catch.recruits])
        of_series = trajectories.effect_on(RECRUITMENT, self.problem, self.reports)
        return recruits / np.exp(of_series[:, : recruits.shape[1]])

    @property
    def _mean_recruits(self) -> Float[np.ndarray, "report"]:
        return self._recruits[:, : self.problem.dimensions.years.size].mean(1)

    def _errors(self) -> tuple[Int[np.ndarray, "year"], Float[np.ndarray, "report year"]]:
        """The years that have an error, and the log of recruitment over what was expected."""
        problem, dimensions = self.problem, self.problem.dimensions
        if self.mean_recruitment:
            logs = np.log(self._recruits / self._mean_recruits[:, None])
            return dimensions.fitted_years[: logs.shape[1]], logs
        born = cohorts(dimensions)
        has_deviation = (problem.data.deviations.weight > 0) & (born >= dimensions.years[0])
        logs = self.reports.deviations
        if not self.raw_deviations:
            logs = trajectories.log_recruitment_multipliers(problem, self.reports)
        years, logs = born[has_deviation], logs[:, has_deviation]
        if not problem.observes_last_recruits:
            return years, logs
        last = trajectories.last_log_multiplier(problem, self.reports)
        return np.append(years, dimensions.fitted_years[-1]), np.column_stack([logs, last])

    def _effect(self, name: str) -> Effect:
        problem, on = self.problem, self.problem.settings.effects[name].on
        index = problem.parameters.index_of(parameter_name(name), "effects")
        beta = self._signed_to_paths(self.reports.values[:, index])
        effect = problem.covariates[name].effect(_PROCESSES[on], beta)
        if on == RECRUITMENT and problem.observes_last_recruits:
            # Those recruits are known. If the series lacks their year, no scenario may fill it.
            last_year = int(problem.dimensions.fitted_years[-1])
            return effect._replace(values={last_year: 0.0, **effect.values})
        return effect

    @cached_property
    def variabilities(self) -> list[Variability]:
        """Returns the errors of recruitment, less the effects of series, and those effects."""
        years, logs = self._errors()
        past, sd = self._signed_to_paths(logs), self.stock.stock.sigma
        if self.mean_recruitment:
            sd = past.std(1)
        elif self.problem.settings.recruitment.deterministic:
            sd = np.zeros_like(sd)
        effects = tuple(map(self._effect, self.problem.covariates))
        return [Variability(True, sd, years, past, effects)]

    @cached_property
    def _trajectories(self) -> dict[str, Float[np.ndarray, "path year"]]:
        past = trajectories.past(self.problem, self.reports)
        by_name = trajectories.quantities(past, self.equilibria)
        by_name["dynamic_b0"] = self._unfished[0]
        by_name["dynamic_depletion"] = by_name["ssb"] / by_name["dynamic_b0"]
        on_paths = self.to_paths(by_name)
        return {name: on_paths[name] for name in by_name}  # in their own order

    def trajectories(self) -> dict[str, Float[np.ndarray, "path year"]]:
        """Returns the yearly quantities of the past."""
        return self._trajectories

    def status_in(self, year: int) -> StockStatus:
        """Returns a past year's status. Its catch at an F has today's selectivity and weights."""
        index = int(year - self.problem.dimensions.years[0])
        past = {name: values[:, index] for name, values in self._trajectories.items()}
        numbers = self.reports.numbers[:, index, 0]
        stocks = self._stocks(numbers, numbers)
        calendar = stocks.calendar
        of_series = trajectories.effect_on(NATURAL_MORTALITY, self.problem, self.reports)[:, index]
        stock = with_mortality_times(calendar, stocks.stock, self.to_paths(np.exp(of_series)))
        on_curve = fish_a_year(calendar, stock, stocks.msy.apical_f, np.ones_like(stock.sigma))[0]
        multiplier = past["recruitment"] / on_curve.recruits

        def catch_at(f_over_fmsy: Float[np.ndarray, "*#path"] | float) -> Float[np.ndarray, "path"]:
            f = f_over_fmsy * stocks.msy.apical_f
            return fish_a_year(calendar, stock, f, multiplier)[0].catch

        return StockStatus(
            biomass=past["ssb"],
            b_over_bmsy=past["b_over_bmsy"],
            depletion=past["depletion"],
            b_over_dynamic_bmsy=past["b_over_bmsy"] * past["dynamic_depletion"] / past["depletion"],
            catch_at=catch_at,
        )

    def reference_points(self) -> dict[str, Float[np.ndarray, "path"]]:
        """Returns each reference point by its name."""
        points = self.equilibria.points()
        on_paths = self.to_paths(points)
        return {name: on_paths[name] for name in points}

    def fitted_index(self, address: str) -> FittedIndex | None:
        """Returns a series' exponent, and the SD of a typical value as the fit weighs it:

            sd = median(sd of each value, with any extra_sd) / sqrt(weight)

        Its q is for the fish that a fleet selects, and not for the biomass, so it is NaN. So is all
        else of an index of recruits, or of one that has no weight.
        """
        problem, fitted = self.problem, self.reports.indices
        addresses = (address, address.partition(".")[0])
        names = [
            name for name in problem.inputs.indices if problem.index_address(name) in addresses
        ]
        if not (names and fitted and problem.data.indices):
            return None
        options = problem.settings.fleets[names[0]].index
        assert options
        rows = np.flatnonzero(
            problem.data.indices.fleet == problem.dimensions.fleets.index(names[0])
        )
        b = sd = unknown = np.full(self.stock.msy.ssb.size, np.nan)
        if options.weight and options.measures != "recruits":
            b = self.to_paths(1 + self.reports.values[:, problem.data.indices.power[rows[0]]])
            sd = self.to_paths(np.median(fitted.sd[:, rows], 1)) / np.sqrt(options.weight)
        return FittedIndex(unknown, b, sd, excluded_years=tuple(options.exclude_years))


def picked(
    problem: Problem, reports: Report, equilibria: Equilibria, members: Int[np.ndarray, "path"]
) -> AgeEnsemble:
    """Returns paths that each start from one of the reports."""
    return AgeEnsemble(problem, reports, equilibria, lambda batch: select(batch, members))


def drawn(uncertainty: Uncertainty, count: int) -> AgeEnsemble:
    """Returns paths drawn from the estimates' errors, as if their logs were jointly normal."""
    problem = uncertainty.fit.problem

    def to_paths(batch: Any) -> Any:
        # The same seed each time, so that all quantities keep their correlation.
        return uncertainty.log_draws(batch, count, np.random.default_rng(problem.settings.seed))

    return AgeEnsemble(problem, uncertainty.reports, uncertainty.equilibria, to_paths)
