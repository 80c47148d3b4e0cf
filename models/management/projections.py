"""Projects any stock under constant catch, constant F or a harvest control rule."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from models.arrays import Bool, Float, Int
from models.base import ModelError
from models.management import rules
from models.management.advice import Limit, first_limits, has_advice, previous_limit
from models.management.calendar import Timing
from models.management.ensemble import AssessedStock, Ensemble, ProjectedYear, Target
from models.management.forecast import Outlook, interim_targets
from models.management.observations import Indices, index_model
from models.management.settings import ProjectionScenario, ProjectionSettings, Rule
from models.management.status import StockStatus
from models.management.variability import Deviations, Future, future_deviations
from models.results import Results


class Projection(NamedTuple):
    name: str | None  # of the scenario; None for one of the catch levels
    scenario: ProjectionScenario
    quantities: dict[str, Float[np.ndarray, "path year"]]
    fishing_pressure: Float[np.ndarray, "path year"]
    fell_short: Bool[np.ndarray, "path year"]  # whether the stock could not give the catch

    @property
    def label(self) -> str:
        """Returns its name, or its level of catch."""
        return self.name or f"{self.scenario.catch_t:,.0f} t"


@dataclass(frozen=True)
class Plan:
    """What is to be projected."""

    settings: ProjectionSettings
    timing: Timing
    rules: Mapping[str, Rule]
    first_limits: Mapping[str, Limit]  # the advice, by each rule that has one
    indices: Indices

    @property
    def years(self) -> Int[np.ndarray, "year"]:
        """Returns the years, from that after the last catch."""
        return self.timing.first_year + np.arange(self.settings.years)

    @property
    def scenarios(self) -> list[tuple[str | None, ProjectionScenario]]:
        """Returns the named scenarios, and then one with no name for each catch level."""
        levels = sorted(set(self.settings.catch_levels_t))
        return [
            *self.settings.scenarios.items(),
            *((None, ProjectionScenario(catch_t=catch)) for catch in levels),
        ]

    @property
    def period(self) -> tuple[int, int] | None:
        """Returns the past years that the future resembles, if any are named.

        The mean recruitment is that of all the years of the catch, unless they are.
        """
        stated, years = self.settings.recruitment_years, self.timing.history.years
        if stated:
            return stated[0], stated[1]
        if self.settings.mean_recruitment and not self.timing.recruitment_years:
            return int(years[0]), int(years[-1])
        return self.timing.recruitment_years

    def deviations(self, ensemble: Ensemble, scenario: ProjectionScenario) -> Deviations:
        """Returns the deviations that a scenario meets. All scenarios share the random numbers."""
        settings = self.settings
        future = Future(
            period=self.period,
            autocorrelation=settings.autocorrelation,
            climate=settings.climate | scenario.climate,
            resample=True,
        )
        seed = settings.seed if settings.process_error else None
        return future_deviations(ensemble.variabilities, self.years, future, seed)


def plan_of(
    assessment: AssessedStock,
    settings: ProjectionSettings,
    timing: Timing,
    named_rules: Mapping[str, Rule],
    indices: Indices,
    results: Results,
) -> Plan:
    """Returns the plan, and adds its warnings to the results.

    The block's own `interim_catch_t` replaces the calendar's interim years.
    """
    if settings.interim_catch_t is not None:
        timing = timing.with_catches(settings.interim_catch_t)
    if len(timing.interim) >= settings.years:
        raise ModelError(f"years = {settings.years} leaves no year after the interim catch")
    for name, scenario in settings.scenarios.items():
        if scenario.f is not None:
            assessment.basis.require_one_f(f"scenarios.{name}.f")
    advised = {
        name: rule for name, rule in named_rules.items() if has_advice(rule, timing, indices)
    }
    limits = first_limits(Outlook(assessment, timing), advised, indices, results)
    return Plan(settings, timing, named_rules, limits, indices)


class _Manager:
    """Sets one rule's limits, year after year. It knows each path's stock without error."""

    def __init__(self, ensemble: Ensemble, plan: Plan, rule_name: str) -> None:
        self._ensemble, self._timing = ensemble, plan.timing
        self._rule, advice = plan.rules[rule_name], plan.first_limits.get(rule_name)
        self._starts_from_advice = advice is not None
        self._buffer = advice.buffer if advice else 1.0
        first = advice or previous_limit(self._rule, plan.timing)
        self._limit: Float[np.ndarray, "path"] | float = first.catch
        self._statuses: dict[int, StockStatus] = {}
        self._biomass: dict[int, Float[np.ndarray, "path"]] = {}
        if self._rule.index:
            self._index = plan.indices[self._rule.index]
            self._schedule = self._timing.schedule(self._index.address, list(self._index.values))
            self._model = index_model(ensemble, self._timing.history, self._index)
            past = ensemble.trajectories()["biomass"].T
            self._biomass = dict(zip(self._timing.history.years.tolist(), past, strict=False))

    def sees(self, year: int, status: StockStatus) -> None:
        """Notes the stock at the start of a year."""
        self._statuses[year] = status

    def records(self, year: int, outcome: ProjectedYear) -> None:
        """Notes a year that has been fished."""
        self._biomass[year] = outcome.quantities["biomass"]

    def _index_in(self, year: int, known_until: int) -> Float[np.ndarray, "path"]:
        """The real value, or q B^b in a later year that the series has; NaN in any other."""
        schedule, model = self._schedule, self._model
        if year <= schedule.last_year:
            return np.full(model.b.size, self._index.values.get(year, np.nan))
        is_due = (year - schedule.last_year) % schedule.every == 0
        if year > known_until or not is_due or year not in self._biomass:
            return np.full(model.b.size, np.nan)
        return np.exp(model.log_q) * self._biomass[year] ** model.b

    def _by_index(self, year: int) -> Target:
        end = year - self._schedule.window_lag
        years = range(end + 1 - self._rule.recent_years - self._rule.earlier_years, end + 1)
        window = np.column_stack([self._index_in(one, year - self._schedule.lag) for one in years])
        return Target(catch=rules.limit_by_index_trend(self._rule, window, self._limit))

    def _by_biomass(self, year: int) -> Target:
        seen = year - self._timing.biomass_lag
        status = self._statuses.get(seen) or self._ensemble.status_in(seen)
        f_over_fmsy = rules.target_f_over_fmsy(self._rule, status)
        at_target = status.catch_at(f_over_fmsy)
        limit = rules.constrained(self._rule, self._buffer * at_target, self._limit, status)
        if seen != year:
            return Target(catch=limit)
        return Target(catch=limit, f_over_fmsy=np.where(limit == at_target, f_over_fmsy, np.nan))

    def target(self, year: int) -> Target:
        """Returns the fishing of a year from the advice year on. The first limit is the advice."""
        since = year - self._timing.advice_year
        if (since == 0 and self._starts_from_advice) or since % self._timing.limit_years:
            return Target(catch=self._limit)
        target = self._by_index(year) if self._rule.index else self._by_biomass(year)
        assert target.catch is not None
        self._limit = target.catch
        return target


def _years_under(
    ensemble: Ensemble, plan: Plan, scenario: ProjectionScenario, deviations: Deviations
) -> Iterator[ProjectedYear]:
    stock, interim = ensemble.stock, interim_targets(ensemble, plan.timing)
    manager = _Manager(ensemble, plan, scenario.rule) if scenario.rule else None
    for index, year in enumerate(plan.years.tolist()):
        of_year = deviations.in_year(index)
        if manager:
            manager.sees(year, stock.status(of_year))
        if index < len(interim):
            target = interim[index]
        elif manager:
            target = manager.target(year)
        else:
            target = Target(catch=scenario.catch_t, f=scenario.f, f_over_fmsy=scenario.f_over_fmsy)
        stock, outcome = stock.fish(target, of_year)
        if manager:
            manager.records(year, outcome)
        yield outcome


def project(
    ensemble: Ensemble, plan: Plan, added_errors: Float[np.ndarray, "year path"] | float = 0.0
) -> Iterator[Projection]:
    """Yields each scenario's paths. It takes over in the advice year.

    `added_errors` join the process errors, for a model that needs their derivatives.
    """
    for name, scenario in plan.scenarios:
        deviations = plan.deviations(ensemble, scenario)
        deviations = deviations._replace(process=deviations.process + added_errors)
        years = list(_years_under(ensemble, plan, scenario, deviations))
        quantities = {
            quantity: np.stack([year.quantities[quantity] for year in years], axis=1)
            for quantity in years[0].quantities
        }
        yield Projection(
            name=name,
            scenario=scenario,
            quantities=quantities,
            fishing_pressure=np.stack([year.fishing_pressure for year in years], axis=1),
            fell_short=np.stack([year.fell_short for year in years], axis=1),
        )
