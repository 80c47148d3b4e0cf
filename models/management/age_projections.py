"""Projections from an age-structured assessment."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl
from scipy.special import ndtr

from models import tasks
from models.assessment import summary
from models.assessment.age_structured import trajectories
from models.assessment.age_structured.deviations import cohorts
from models.assessment.age_structured.fit import Fit
from models.assessment.age_structured.reference_points import Equilibria
from models.assessment.age_structured.refits import bootstrapped
from models.assessment.age_structured.stock import pick, stacked, stock_of
from models.assessment.age_structured.uncertainty import Neighbours, interval_rows
from models.base import ModelError, Progress, silent
from models.inference.threads import one_thread
from models.management.age_rules import last_catch, manager_of
from models.management.settings import ProjectionSettings, Rule
from models.results import Results, listed

PERCENTILES = (5, 10, 25, 50, 75, 90, 95)
_RECENT, _MOST_FAILED, _NUDGE = 20, 0.5, 1e-3


@dataclass(frozen=True)
class _Plan:
    around: Neighbours
    settings: ProjectionSettings
    rules: Mapping[str, Rule]
    years: np.ndarray

    def paths(self, equilibria: Equilibria, which: np.ndarray, lucks: np.ndarray) -> Any:
        """For each scenario: its name, quantities, apical F over FMSY, and shortfalls."""
        manager, stock, last = (
            manager_of(equilibria, which),
            pick(equilibria.fitted, which),
            last_catch(self.around),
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


def _bootstrap(given: tuple[Fit, int], replicate: int) -> tuple[Any, dict[str, Any]]:
    fit, failure = bootstrapped(given[0], np.random.default_rng([given[1], replicate]))
    row = {"replicate": replicate, "converged": fit.converged, "failure": failure}
    return fit.report._replace(compositions={}), row


def _refitted(plan: _Plan, count: int, results: Results, progress: Progress) -> Any:
    """The reports of those that did not fail."""
    best, replicates = plan.around.fit, range(1, count + 1)
    done = tasks.each(
        _bootstrap, (best, plan.settings.seed), replicates, progress, "bootstrap refit"
    )
    batch, rows = stacked([report for report, _ in done]), [row for _, row in done]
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
        results.warnings["refits_converged"].append(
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
