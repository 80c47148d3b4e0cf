"""Advice and projections from an age-structured assessment."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl
from scipy.special import ndtr

from models.assessment import summary
from models.assessment.ages import trajectories
from models.assessment.ages.calendar import Calendar
from models.assessment.ages.deviations import cohorts
from models.assessment.ages.fit import Fit
from models.assessment.ages.reference_points import Equilibria
from models.assessment.ages.refits import bootstrapped
from models.assessment.ages.settings import Reference
from models.assessment.ages.stock import Stock, Year, fish_a_year, pick, solve, stacked, stock_of
from models.assessment.ages.uncertainty import Neighbours, interval_rows
from models.base import ModelError, Progress, silent
from models.inference.threads import one_thread
from models.jax64 import jax
from models.management import rules
from models.management.settings import ProjectionSettings, Rule, Scenario
from models.results import Results, listed

PERCENTILES = (5, 10, 25, 50, 75, 90, 95)
_RECENT, _DRAWS, _MOST_FAILED, _NUDGE = 20, 2000, 0.5, 1e-3


@dataclass(frozen=True)
class Manager:
    """Fishes a batch of stocks, each by its own reference points."""

    calendar: Calendar
    reference: Reference
    fmsy: np.ndarray
    ssbmsy: np.ndarray

    def _reaching(self, stock: Stock, luck: Any, wanted: Any, measure: Any) -> np.ndarray:
        """The F at which a measure of the year is as wanted, or else the largest allowed."""

        def gap(given: Any, f: np.ndarray) -> np.ndarray:
            return measure(fish_a_year(self.calendar, given[0], f, given[1])[0]) - given[2]

        return solve(gap, (stock, luck, wanted + 0 * luck), 0.0, stock.max_f)

    def taking(self, stock: Stock, luck: Any, catch: Any) -> np.ndarray:
        return self._reaching(stock, luck, catch, lambda year: year.catch)

    def by_rule(self, rule: Rule, stock: Stock, luck: Any, previous: Any) -> tuple[Any, Any, Any]:
        """The F and the limit; and the SSB that the rule saw, which is the year's under FMSY."""
        seen = fish_a_year(self.calendar, stock, self.fmsy, luck)[0].ssb
        f = rules.share_of_fmsy(rule, seen / self.ssbmsy) * self.fmsy
        wanted = fish_a_year(self.calendar, stock, f, luck)[0].catch
        limit = rules.capped(rule, wanted, previous)
        return (
            np.where(limit == wanted, f, self.taking(stock, luck, limit)) if rule.max_change else f,
            limit,
            seen,
        )

    def run(
        self,
        stock: Stock,
        scenario: Scenario,
        rule: Rule | None,
        interim: list[float],
        last_catch: float,
        lucks: np.ndarray,
    ) -> tuple[Year, np.ndarray]:
        """As [batch, year], with whether the stock has by then fallen short of a catch."""
        years, short, limit = [], [], rules.previous_limit(rule, last_catch) if rule else 0.0
        for place, luck in enumerate(lucks):
            asked = interim[place] if place < len(interim) else scenario.catch_t
            if asked is not None:
                f = self.taking(stock, luck, asked)
            elif rule:
                f, asked, _ = self.by_rule(rule, stock, luck, limit)
                limit = asked
            elif scenario.f_over_fmsy is not None:
                f = scenario.f_over_fmsy * self.fmsy
            else:
                f = self._reaching(
                    stock, luck, scenario.f, lambda year: year.reported_f(self.reference)
                )
            year, stock = fish_a_year(self.calendar, stock, f, luck)
            years.append(year)
            short.append(year.catch < 0.999 * (0 if asked is None else asked))
        return jax.tree.map(lambda *each: np.stack(each, 1), *years), np.logical_or.accumulate(
            short
        ).T


def _manager(equilibria: Equilibria, which: Any = np.s_[:]) -> Manager:
    msy = equilibria.msy
    return Manager(equilibria.calendar, equilibria.reference, msy.f[which], msy.ssb[which])


def _last_catch(around: Neighbours) -> float:
    """The reported one, unless some of it was counted."""
    problem = around.fit.problem
    if not (catches := problem.data.catches).amount[-1][:, catches.counted].any():
        return float(catches.amount[-1].sum())
    return float(trajectories.past(problem, pick(around.reports, np.s_[:1])).catch[0, -1])


@one_thread
def advise(fit: Fit, given: Mapping[str, Rule], level: float) -> pl.DataFrame:
    """Each rule applied to the estimates, with next year's recruits from the curve.

    The interval is that of the rule applied to draws of the stock and of those recruits.
    """
    around, rng = Neighbours(fit), np.random.default_rng(fit.problem.settings.seed)
    equilibria, year = around.equilibria, int(fit.problem.frame.years[-1]) + 1
    best, stock = _manager(equilibria, np.s_[:1]), pick(around.stock, np.s_[:1])
    drawn, *points = around.log_draws(
        (around.stock, equilibria.msy.f, equilibria.msy.ssb), _DRAWS, rng
    )
    drawn = drawn._replace(curve=drawn.curve._replace(steepness=drawn.curve.steepness.clip(0.2, 1)))
    luck = np.exp(rng.normal(0, drawn.sigma) * (not fit.problem.settings.recruitment.deterministic))
    rows, doubtful = [], Manager(best.calendar, best.reference, *points)
    for name, rule in given.items():
        previous = rules.previous_limit(rule, _last_catch(around))
        _, (limit,), (ssb,) = best.by_rule(rule, stock, np.ones(1), previous)
        spread = summary.describe(doubtful.by_rule(rule, drawn, luck, previous)[1], level)
        rows.append(
            {
                "rule": name,
                "year": year,
                "catch_t": limit,
                **{key: float(spread[key]) for key in ("lower", "upper", "level")},
                "biomass_year": year,
                "biomass_t": ssb,
                "b_over_bmsy": ssb / best.ssbmsy[0],
                "fmsy": equilibria.msy.reported_f(best.reference)[0],
                "previous_t": previous if rule.max_change else None,
                "definition": rules.in_words(rule, "the catch at {}FMSY", "SSBMSY"),
            }
        )
    return pl.DataFrame(rows)


@dataclass(frozen=True)
class _Plan:
    around: Neighbours
    settings: ProjectionSettings
    rules: Mapping[str, Rule]
    years: np.ndarray

    def paths(self, equilibria: Equilibria, which: np.ndarray, lucks: np.ndarray) -> Any:
        """For each scenario: its name, quantities, apical F over FMSY, and shortfalls."""
        manager, stock, last = (
            _manager(equilibria, which),
            pick(equilibria.fitted, which),
            _last_catch(self.around),
        )
        for name, scenario in self.settings.scenarios.items():
            rule = self.rules[scenario.rule] if scenario.rule else None
            years, short = manager.run(
                stock, scenario, rule, self.settings.interim_catch_t or [], last, lucks
            )
            yield (
                name,
                trajectories.quantities(years, equilibria, which),
                years.f / manager.fmsy[:, None],
                short,
            )


def _deterministic(plan: _Plan, results: Results) -> None:
    """As in Stock Synthesis, the errors allow for the deviations that the future may bring."""
    around, count = plan.around, plan.years.size
    which = np.append(np.arange(fitted := len(around.raw)), np.zeros(2 * count, int))
    steps = _NUDGE * np.hstack([np.zeros((count, fitted)), np.eye(count), -np.eye(count)])
    sigma = around.stock.sigma[0] * (not around.fit.problem.settings.recruitment.deterministic)

    def se(values: np.ndarray) -> np.ndarray:
        future = sigma * (values[fitted : fitted + count] - values[-count:]) / (2 * _NUDGE)
        return np.hypot(around.se(values[:fitted]), np.linalg.norm(future, axis=0))

    def chance_above_one(ratio: np.ndarray) -> np.ndarray:
        logs = np.log(ratio.clip(1e-300))
        return ndtr((logs[0] - 1e-6) / se(logs).clip(1e-8))

    for name, quantities, pressure, short in plan.paths(around.equilibria, which, np.exp(steps)):
        for quantity, values in quantities.items():
            rows = interval_rows(values[0], se(values), plan.settings.interval, year=plan.years)
            results.add("projections", rows, scenario=name, quantity=quantity)
        risks = {
            "p_above_bmsy": chance_above_one(quantities["b_over_bmsy"]),
            "p_overfishing": chance_above_one(pressure),
            "p_collapsed": 1.0 * short[0],
        }
        results.add("projection_risks", pl.DataFrame({"year": plan.years, **risks}), scenario=name)


def _refitted(plan: _Plan, count: int, results: Results, progress: Progress) -> Any:
    """The reports of those that did not fail."""
    best, reports = plan.around.fit, []
    rows: list[dict[str, Any]] = []
    for replicate in range(1, count + 1):
        progress(f"bootstrap refit {replicate} of {count}")
        fit, failure = bootstrapped(best, np.random.default_rng([plan.settings.seed, replicate]))
        reports.append(fit.report._replace(compositions={}))
        rows.append({"replicate": replicate, "converged": fit.converged, "failure": failure})
    batch = stacked(reports)
    with np.errstate(all="ignore"):
        each = Equilibria(
            best.problem.frame.calendar,
            stock_of(best.problem, batch),
            best.problem.settings.reference,
        )
        found = {
            "ssb0": batch.start.curve.ssb0,
            "last_ssb": batch.ssb[:, -1],
            "ssbmsy": each.msy.ssb,
            "msy": each.msy.catch,
        }
    for row, fault in zip(rows, each.faults, strict=True):
        row["failure"] = row["failure"] or fault
    results.add(
        "bootstraps",
        pl.DataFrame(rows, schema_overrides={"failure": pl.String}).with_columns(**found),
    )
    failed = [row["replicate"] for row in rows if row["failure"]]
    words = f"{len(failed)} of {count} bootstrap refits failed ({listed(failed)})"
    if len(failed) > _MOST_FAILED * count:
        raise ModelError(
            f"{words}, so the rest would mislead. The first: {rows[failed[0] - 1]['failure']}."
        )
    if failed:
        results.doubts["refits_converged"].append(
            f"{words}, and are left out; see results.bootstraps."
        )
    return pick(batch, np.array([not row["failure"] for row in rows]))


def _stochastic(plan: _Plan, results: Results, progress: Progress) -> None:
    settings, problem = plan.settings, plan.around.fit.problem
    given, born = problem.data.deviations, cohorts(problem.frame)
    pool = (given.weight > 0) & (born >= problem.frame.years[0])
    first, last = settings.recruitment_years or (born[-1] + 1 - _RECENT, born[-1])
    within = (first <= born) & (born <= last)
    if settings.process_error and (
        (pool & within).sum() < 2
        or (settings.recruitment_years and (pool & within).sum() <= last - first)
    ):
        raise ModelError(
            f"recruitment_years must be two or more that have deviations, and {first}-{last} "
            "are not. "
            "For a deterministic projection, set process_error = false."
        )
    reports = (
        _refitted(plan, settings.refits, results, progress)
        if settings.refits
        else pick(plan.around.reports, np.s_[:1])
    )
    equilibria = Equilibria(
        problem.frame.calendar, stock_of(problem, reports), problem.settings.reference
    )
    which = np.arange(len(reports.ssb)).repeat(-(-settings.paths // len(reports.ssb)))
    lucks = np.ones((plan.years.size, which.size))
    if settings.process_error:
        past = (
            reports.deviations
            if settings.raw_deviations
            else trajectories.log_luck(problem, reports)
        )
        drawn = np.random.default_rng(settings.seed).choice(
            np.flatnonzero(pool & within), lucks.shape
        )
        lucks = np.exp(past[which, drawn])
    for name, quantities, pressure, short in plan.paths(equilibria, which, lucks):
        progress(f"projecting {name}")
        results.add(
            "projections", summary.by_year(quantities, plan.years, settings.interval), scenario=name
        )
        risks = summary.risks(quantities["b_over_bmsy"], pressure, short, plan.years)
        results.add("projection_risks", risks, scenario=name)
        for quantity in ("catch", "ssb"):
            for percentile, values in zip(
                PERCENTILES, np.percentile(quantities[quantity], PERCENTILES, axis=0), strict=True
            ):
                rows = pl.DataFrame({"year": plan.years, "value": values})
                results.add(
                    "projection_percentiles",
                    rows,
                    scenario=name,
                    quantity=quantity,
                    percentile=percentile,
                )


@one_thread
def project(
    fit: Fit, settings: ProjectionSettings, given: Mapping[str, Rule], progress: Progress = silent
) -> Results:
    """Every scenario meets the same refits and the same recruitments."""
    count = (settings := settings.for_ages()).years
    if len(settings.interim_catch_t or ()) >= count:
        raise ModelError(f"years = {count} leaves no year after the interim catch")
    results, plan = (
        Results(),
        _Plan(Neighbours(fit), settings, given, fit.problem.frame.years[-1] + 1 + np.arange(count)),
    )
    if settings.refits or settings.process_error:
        _stochastic(plan, results, progress)
    else:
        _deterministic(plan, results)
    return results
