"""Projects an age-structured assessment."""

import math
from dataclasses import replace

import numpy as np
import polars as pl
from scipy.special import ndtr

from models.arrays import Float, Int
from models.assessment.age_structured.bootstrap import bootstrap_reports
from models.assessment.age_structured.ensemble import picked
from models.assessment.age_structured.reference_points import Equilibria
from models.assessment.age_structured.stock import stock_of
from models.assessment.age_structured.uncertainty import Uncertainty
from models.base import Progress
from models.batches import select
from models.management import projection_tables, projections
from models.management.projections import Plan, Projection
from models.management.variability import Variability, fitted_autocorrelation
from models.results import Results, interval_rows

PERCENTILES = (5, 10, 25, 50, 75, 90, 95)
_DEVIATION_STEP = 1e-3
_RISK_DRAWS = 20_000


def _error_responses(variability: Variability, plan: Plan) -> Float[np.ndarray, "year year"]:
    """How each year's error (a row) moves with each year's innovation (a column), in an AR(1):

        d e[t] / d innovation[s] = sqrt(1 - rho^2) rho^(t - s),  from t = s on

    A year that the data observe has no innovation. It can only be the first.
    """
    rho = plan.settings.autocorrelation
    if rho == "fitted":
        rho = fitted_autocorrelation(variability, plan.period)
    lags = np.abs(np.subtract.outer(plan.years, plan.years))
    return np.tril(np.sqrt(1 - rho**2) * rho**lags) * ~np.isin(plan.years, variability.years)


def _add_deterministic(results: Results, uncertainty: Uncertainty, plan: Plan) -> None:
    """As in Stock Synthesis, the errors allow for the deviations that the future may bring:

        Var[g] = Var[g | recruitment on the curve] + sigma^2 sum over years of (dg / d innovation)^2

    So the paths are the delta method's positions, and then the estimate with each year's
    innovation a step up, and a step down.
    """
    problem, settings, years = uncertainty.fit.problem, plan.settings, plan.years
    positions = len(uncertainty.vectors)
    members = np.append(np.arange(positions), np.zeros(2 * years.size, int))
    ensemble = replace(
        picked(problem, uncertainty.reports, uncertainty.equilibria, members),
        mean_recruitment=settings.mean_recruitment,
    )
    (variability,) = ensemble.variabilities
    steps = _DEVIATION_STEP * _error_responses(variability, plan)
    added_errors = np.hstack([np.zeros((years.size, positions)), steps, -steps])

    def se(values: Float[np.ndarray, "path _"]) -> Float[np.ndarray, "_"]:
        up, down = np.split(values[positions:], 2)
        future = variability.sd[0] * (up - down) / (2 * _DEVIATION_STEP)
        return np.hypot(uncertainty.se(values[:positions]), np.linalg.norm(future, axis=0))

    def summary(values: Float[np.ndarray, "path _"]) -> pl.DataFrame:
        return interval_rows(values[0], se(values), settings.interval)

    def logs(ratio: Float[np.ndarray, "path year"]) -> Float[np.ndarray, "path year"]:
        return np.log(ratio.clip(1e-300))

    def z_above_one(ratio: Float[np.ndarray, "path year"]) -> Float[np.ndarray, "year"]:
        """Each ratio's log is taken as normal."""
        return (logs(ratio)[0] - 1e-6) / se(logs(ratio)).clip(1e-8)

    def p_green(projection: Projection) -> Float[np.ndarray, "year"]:
        """The two logs are jointly normal, and 2 Cov[x, y] = Var[x + y] - Var[x] - Var[y]."""
        size, pressure = projection.quantities["b_over_bmsy"], projection.fishing_pressure
        x, y = logs(size), logs(pressure)
        covariance = (se(x + y) ** 2 - se(x) ** 2 - se(y) ** 2) / 2
        rho = (covariance / (se(x) * se(y)).clip(1e-16)).clip(-1, 1)
        first, second = np.random.default_rng(1).normal(size=(2, _RISK_DRAWS, 1))
        second = rho * first + np.sqrt(1 - rho**2) * second
        return ((first + z_above_one(size) > 0) & (second + z_above_one(pressure) <= 0)).mean(0)

    for projection in projections.project(ensemble, plan, added_errors):
        quantities = projection.quantities
        over_limit = quantities["b_over_bmsy"] / settings.limit
        if settings.limit_b0 is not None:
            over_limit = quantities["depletion"] / settings.limit_b0
        risks = {
            "p_above_bmsy": ndtr(z_above_one(quantities["b_over_bmsy"])),
            "p_overfishing": ndtr(z_above_one(projection.fishing_pressure)),
            "p_below_limit": ndtr(-z_above_one(over_limit)),
            "p_collapsed": np.logical_or.accumulate(projection.fell_short[0]).astype(float),
        }
        # Its Monte Carlo error must not lift it above either of its parts.
        most = np.minimum(risks["p_above_bmsy"], 1 - risks["p_overfishing"])
        risks["p_green"] = np.minimum(p_green(projection), most)
        projection_tables.add_risks(results, plan, projection, risks)
        if projection.name:
            for quantity, values in quantities.items():
                rows = summary(values).with_columns(year=years)
                results.add("projections", rows, scenario=projection.name, quantity=quantity)
            projection_tables.add_total_catch(results, plan, projection, summary)


def _add_percentiles(
    results: Results, projection: Projection, years: Int[np.ndarray, "year"]
) -> None:
    for quantity in ("catch", "ssb"):
        by_percentile = np.percentile(projection.quantities[quantity], PERCENTILES, axis=0)
        for percentile, values in zip(PERCENTILES, by_percentile, strict=True):
            results.add(
                "projection_percentiles",
                pl.DataFrame({"year": years, "value": values}),
                scenario=projection.name,
                quantity=quantity,
                percentile=percentile,
            )


def _add_stochastic(
    results: Results, uncertainty: Uncertainty, plan: Plan, progress: Progress
) -> None:
    """Paths are shared among bootstrap refits, and each resamples its own refit's deviations."""
    settings, fit = plan.settings, uncertainty.fit
    problem, reports = fit.problem, select(uncertainty.reports, np.s_[:1])
    # Settings that the deviations cannot serve are refused before any refit is made.
    estimate = replace(
        picked(problem, uncertainty.reports, uncertainty.equilibria, np.zeros(1, int)),
        mean_recruitment=settings.mean_recruitment,
    )
    for _, scenario in plan.scenarios:
        plan.deviations(estimate, scenario)
    if settings.refits:
        reports = bootstrap_reports(fit, settings.refits, settings.seed, results, progress)
    equilibria = Equilibria(
        problem.dimensions.calendar, stock_of(problem, reports), problem.settings.reference
    )
    refits = len(reports.ssb)
    members = np.arange(refits).repeat(math.ceil(settings.paths / refits))
    ensemble = replace(
        picked(problem, reports, equilibria, members),
        raw_deviations=settings.raw_deviations and settings.process_error,
        mean_recruitment=settings.mean_recruitment,
    )
    for projection in projections.project(ensemble, plan):
        projection_tables.add_summary(results, plan, projection)
        if projection.name:
            progress(f"projected {projection.name}")
            _add_percentiles(results, projection, plan.years)


def project(uncertainty: Uncertainty, plan: Plan, results: Results, progress: Progress) -> None:
    """Adds each scenario's future. All meet the same refits and the same recruitments."""
    if plan.settings.refits or plan.settings.process_error:
        _add_stochastic(results, uncertainty, plan, progress)
    else:
        _add_deterministic(results, uncertainty, plan)
