"""Fits from other starts, with one parameter held, and to simulated data. All share one program."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np
import polars as pl

from models import tasks
from models.arrays import Float, Int
from models.assessment.age_structured.checks import missed_catches
from models.assessment.age_structured.compositions import CompositionFit
from models.assessment.age_structured.effects import RECRUITMENT, Effects, penalty_shifts
from models.assessment.age_structured.fit import Fit, refit
from models.assessment.age_structured.fit_tables import likelihoods
from models.assessment.age_structured.forms.likelihoods import INDEX_LIKELIHOODS
from models.assessment.age_structured.problem import Problem
from models.assessment.age_structured.settings import JitterSettings, ProfileSettings
from models.assessment.age_structured.starting_values import WARM_START_EXPLOITATION, feasible_start
from models.assessment.age_structured.uncertainty import Uncertainty
from models.base import ModelError, Progress, silent
from models.results import Results, listed

_SAME_NLL = 0.01  # two fits that are nearer than this are at the same optimum
_PROFILE_POINTS = 11
_PROFILE_SES = 3.0  # how far a profile goes on each side of the estimate


def _add_if_better(results: Results, fits: Iterable[Fit], best: Fit, what: str) -> None:
    """Warns of a refit that is better than the assessment, and adds its parameters."""
    converged = [fit for fit in fits if fit.converged]
    lowest = min(converged, key=lambda fit: fit.report.neg_log_lik, default=best)
    gain = float(best.report.neg_log_lik - lowest.report.neg_log_lik)
    if not gain > _SAME_NLL:
        return
    results.warnings["best_optimum"].append(
        f"{what} found a negative log likelihood lower by {gain:.3g}, so the assessment is at "
        "a local optimum. Start it from that fit's values in results.parameters."
    )
    free = best.problem.parameters.free
    names = best.problem.parameters.column("name")[free]
    rows = pl.DataFrame({"parameter": names, "estimate": lowest.estimates[free]})
    results.add("parameters", rows)


def jittered(best: Fit, fraction: float, rng: np.random.Generator) -> Fit:
    """Returns a fit in which each parameter starts up to that fraction of its range away.

    A deviation's range is its limits, and no range counts as over ten times the parameter's size.
    """
    problem, start = best.problem, best.vector.copy()
    free = problem.parameters.free
    lower, upper = (problem.parameters.column(key)[free] for key in ("lower", "upper"))
    of_deviations = np.ptp(problem.settings.recruitment.deviations.limits)
    span = np.where(np.isfinite(lower), upper - lower, of_deviations)
    reach = fraction * np.minimum(span, 10 * np.abs(start[free]).clip(1))
    low, high = np.maximum(start[free] - reach, lower), np.minimum(start[free] + reach, upper)
    start[free] = rng.uniform(low, high)
    return refit(problem, feasible_start(problem, start), best.whitening, with_hessian=False)


def _run(shared: tuple[Fit, JitterSettings], run: int) -> Fit:
    best, settings = shared
    return jittered(best, settings.fraction, np.random.default_rng([settings.seed, run]))


def jitter(best: Fit, settings: JitterSettings, progress: Progress = silent) -> Results:
    """Returns the outcome of each fit from a scattered start."""
    results, runs = Results(), range(1, settings.runs + 1)
    fits = tasks.each(_run, (best, settings), runs, progress, "run")
    outcomes = [
        {
            "converged": fit.converged,
            "neg_log_lik": float(fit.report.neg_log_lik),
            "change": float(fit.report.neg_log_lik - best.report.neg_log_lik),
            "ssb0": float(fit.report.initial.stock_recruit.ssb0),
            "last_ssb": float(fit.report.ssb[-1]),
            "run": run,
        }
        for run, fit in enumerate(fits, 1)
    ]
    results.add("jitters", outcomes)
    _add_if_better(results, fits, best, "a jitter")
    if failed := [run for run, fit in enumerate(fits, 1) if not fit.converged]:
        results.warnings["refits_converged"].append(f"run {listed(failed)} did not converge.")
    return results


def _profile_values(best: Fit, index: int, settings: ProfileSettings) -> Float[np.ndarray, "value"]:
    entry = best.problem.parameters.entries[index]
    if settings.values:
        has_bounds = entry.lower < entry.upper and (entry.estimated or entry.prior)
        if has_bounds and not all(entry.lower <= value <= entry.upper for value in settings.values):
            raise ModelError(
                f"values must lie in the parameter's bounds, {entry.lower:g} to {entry.upper:g}"
            )
        return np.unique(settings.values)
    if not entry.estimated:
        raise ModelError(f"{entry.name} is fixed, so give the values to try")
    uncertainty = Uncertainty(best)
    se = float(uncertainty.se(uncertainty.vectors[:, index]))
    reach = min(_PROFILE_SES * se, (entry.upper - entry.lower) / 2)
    values = best.vector[index] + reach * np.linspace(-1, 1, _PROFILE_POINTS)
    return np.unique(values.clip(entry.lower, entry.upper))


def _profile_fits(
    best: Fit, index: int, values: Float[np.ndarray, "value"]
) -> Iterator[tuple[float, Fit]]:
    """They go outwards from the estimate, and each starts from the last that converged."""
    problem = replace(best.problem, parameters=best.problem.parameters.with_fixed(index))
    # With one parameter fixed, the others' Hessian is the whole without its row and column.
    is_other = best.problem.parameters.free != index
    hessian = np.linalg.inv(best.whitening @ best.whitening.T)[np.ix_(is_other, is_other)]
    eigenvalues, eigenvectors = np.linalg.eigh(hessian)
    whitening = eigenvectors / np.sqrt(eigenvalues.clip(1e-8))
    estimate = best.vector[index]
    for side in (values[values >= estimate], values[values < estimate][::-1]):
        previous = best
        for value in side:
            start = previous.vector.copy()
            start[index] = value
            start = feasible_start(problem, start, WARM_START_EXPLOITATION)
            fit = refit(problem, start, whitening, with_hessian=False)
            if fit.converged:
                previous = fit
            yield float(value), fit


def profile(best: Fit, settings: ProfileSettings, progress: Progress = silent) -> Results:
    """Returns each part of the likelihood, with one parameter fixed at several values."""
    index = best.problem.parameters.index_of(settings.parameter, "parameter")
    if index in best.problem.data.deviations.indices:
        raise ModelError("a recruitment deviation cannot be profiled")
    values, fits = _profile_values(best, index, settings), {}
    for value, fit in _profile_fits(best, index, values):
        fits[value] = fit
        progress(f"value {len(fits)} of {values.size}")
    results = Results()
    for value, fit in sorted(fits.items()):
        total = pl.DataFrame({"component": "total", "neg_log_lik": float(fit.report.neg_log_lik)})
        results.add(
            "profiles",
            pl.concat([total, likelihoods(fit)], how="diagonal"),
            parameter=settings.parameter,
            value=value,
            converged=fit.converged,
            ssb0=float(fit.report.initial.stock_recruit.ssb0),
            last_ssb=float(fit.report.ssb[-1]),
        )
    if best.problem.parameters.entries[index].estimated:
        _add_if_better(results, fits.values(), best, "the profile")
    if failed := sorted(f"{value:.4g}" for value, fit in fits.items() if not fit.converged):
        results.warnings["refits_converged"].append(
            f"the fit at {listed(failed)} did not converge."
        )
    return results


def _simulated_counts(
    fitted: CompositionFit, size: Float[np.ndarray, "sample"], rng: np.random.Generator
) -> Int[np.ndarray, "sample sex bin"]:
    """Multinomial, about shares that are first drawn from the sample's Dirichlet if it has one."""
    shares = fitted.uncompressed.reshape(size.size, -1).copy()
    for sample in np.flatnonzero(np.isfinite(fitted.concentration)):
        shares[sample] = rng.dirichlet(fitted.concentration[sample] * shares[sample] + 1e-100)
    fish = size.round().clip(1).astype(int)
    counts = rng.multinomial(fish, shares / shares.sum(1, keepdims=True))
    return counts.reshape(fitted.uncompressed.shape)


def _simulated_effects(best: Fit, rng: np.random.Generator) -> dict[str, Effects]:
    """The effects, with the error that chance in the deviations gives those on recruitment."""
    data = best.problem.data
    if not (effects := data.effects.get(RECRUITMENT)):
        return data.effects
    is_estimated = np.isin(effects.coefficients, best.problem.parameters.free)
    shift = np.zeros(is_estimated.size)
    shift[is_estimated] = penalty_shifts(
        effects.series[is_estimated, : data.years],
        data.deviations.weight[-data.years :],
        float(best.report.values[data.recruitment.sigma]),
        rng,
    )
    return data.effects | {RECRUITMENT: effects._replace(penalty_shift=shift)}


def simulated(best: Fit, rng: np.random.Generator) -> Problem:
    """Returns new data about the fitted values, with the errors that the likelihood assumes."""
    problem, report = best.problem, best.report
    data, catches = problem.data, problem.data.catches
    fitted = np.concatenate([report.initial.catch[None], report.catch])
    amount = fitted * rng.lognormal(-(catches.sd**2) / 2, catches.sd) * (catches.amount > 0)
    data = data._replace(catches=catches._replace(amount=amount))
    if data.indices and report.indices:
        log_value = report.indices.log_fitted.copy()
        for form, group in data.indices.likelihoods.items():
            log_value[group.rows] += INDEX_LIKELIHOODS[form].draw_residuals(
                report.indices.sd[group.rows], group.parameter_values(report.values), rng
            )
        data = data._replace(indices=data.indices._replace(log_value=log_value))
    if data.mean_lengths and report.mean_lengths:
        means = rng.normal(report.mean_lengths.fitted, report.mean_lengths.se)
        data = data._replace(mean_lengths=data.mean_lengths._replace(value=means))
    counts = {
        kind: _simulated_counts(of_kind, data.compositions[kind].observed.size, rng)
        for kind, of_kind in report.compositions.items()
    }
    data = data._replace(effects=_simulated_effects(best, rng))
    return replace(problem, data=data).with_compositions(counts, problem.multipliers)


def bootstrapped(best: Fit, rng: np.random.Generator) -> tuple[Fit, str | None]:
    """Returns a fit to simulated data, and why it failed if it did."""
    problem = simulated(best, rng)
    start = feasible_start(problem, best.vector, WARM_START_EXPLOITATION)
    fit = refit(problem, start, best.whitening, with_hessian=False)
    if not fit.converged:
        return fit, "it did not converge"
    if missed := sorted(set(missed_catches(fit)) - set(missed_catches(best))):
        return fit, f"the stock could not yield the catch of {listed(missed)}"
    return fit, None
