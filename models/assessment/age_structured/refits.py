"""Fits from other starts, with one parameter held, and to simulated data. All share one program."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import polars as pl

from models import tasks
from models.assessment.age_structured.checks import missed_catches
from models.assessment.age_structured.fit import BEARABLE, Fit, lifted, refit
from models.assessment.age_structured.fit_tables import likelihoods
from models.assessment.age_structured.problem import Problem
from models.assessment.age_structured.settings import JitterSettings, ProfileSettings
from models.assessment.age_structured.uncertainty import Uncertainty
from models.base import ModelError, Progress, silent
from models.results import Results, listed

_SAME, _PROFILE_POINTS, _PROFILE_SES = 0.01, 11, 3.0


def _outcome(fit: Fit, best: Fit) -> dict[str, float | bool]:
    report = fit.report
    return {
        "converged": fit.converged,
        "neg_log_lik": float(report.neg_log_lik),
        "change": float(report.neg_log_lik - best.report.neg_log_lik),
        "ssb0": float(report.start.curve.ssb0),
        "last_ssb": float(report.ssb[-1]),
    }


def _note_lower(results: Results, outcomes: list[dict], what: str) -> None:
    if (gain := -min((one["change"] for one in outcomes if one["converged"]), default=0)) > _SAME:
        results.warnings["best_optimum"].append(
            f"{what} found a negative log likelihood lower by {gain:.3g}, so the assessment is at "
            "a local optimum. Start it from that fit's values in results.parameters."
        )


def _add_if_better(results: Results, fits: list[Fit], best: Fit) -> None:
    found = min(
        (one for one in fits if one.converged), key=lambda one: one.report.neg_log_lik, default=best
    )
    if found.report.neg_log_lik < best.report.neg_log_lik - _SAME:
        free = best.problem.parameters.free
        names = best.problem.parameters.column("name")[free]
        results.add(
            "parameters", pl.DataFrame({"parameter": names, "estimate": found.natural[free]})
        )


def jittered(best: Fit, fraction: float, rng: np.random.Generator) -> Fit:
    """Each parameter starts up to that fraction of its range away; a deviation's is its limits."""
    problem, raw = best.problem, best.raw.copy()
    free = problem.parameters.free
    lower, upper = (problem.parameters.column(key)[free] for key in ("lower", "upper"))
    span = np.where(
        np.isfinite(lower), upper - lower, np.ptp(problem.settings.recruitment.deviations.limits)
    )
    reach = fraction * np.minimum(span, 10 * np.abs(raw[free]).clip(1))
    low, high = np.maximum(raw[free] - reach, lower), np.minimum(raw[free] + reach, upper)
    raw[free] = rng.uniform(low, high)
    return refit(problem, lifted(problem, raw, True), best.whitening, with_hessian=False)


def _run(given: tuple[Fit, JitterSettings], run: int) -> Fit:
    best, settings = given
    return jittered(best, settings.fraction, np.random.default_rng([settings.seed, run]))


def jitter(best: Fit, settings: JitterSettings, progress: Progress = silent) -> Results:
    results, runs = Results(), range(1, settings.runs + 1)
    fits = tasks.each(_run, (best, settings), runs, progress, "run")
    outcomes = [_outcome(one, best) | {"run": run} for run, one in enumerate(fits, 1)]
    results.add("jitters", outcomes)
    _note_lower(results, outcomes, "a jitter")
    _add_if_better(results, fits, best)
    if failed := [one["run"] for one in outcomes if not one["converged"]]:
        results.warnings["refits_converged"].append(f"run {listed(failed)} did not converge.")
    return results


def _profile_values(best: Fit, place: int, settings: ProfileSettings) -> np.ndarray:
    entry, uncertainty = best.problem.parameters.entries[place], Uncertainty(best)
    if settings.values:
        if (
            entry.lower < entry.upper
            and not all(entry.lower <= v <= entry.upper for v in settings.values)
            and (entry.estimated or entry.prior)
        ):
            raise ModelError(
                f"values must lie in the parameter's bounds, {entry.lower:g} to {entry.upper:g}"
            )
        return np.unique(settings.values)
    if not entry.estimated:
        raise ModelError(f"{entry.name} is fixed, so give the values to try")
    reach = min(
        _PROFILE_SES * float(uncertainty.se(uncertainty.raw[:, place])),
        (entry.upper - entry.lower) / 2,
    )
    return np.unique(
        (best.raw[place] + reach * np.linspace(-1, 1, _PROFILE_POINTS)).clip(
            entry.lower, entry.upper
        )
    )


def held_at(best: Fit, place: int, values: np.ndarray) -> Iterator[tuple[float, Fit]]:
    """Outwards from the estimate, each from the last."""
    problem = replace(best.problem, parameters=best.problem.parameters.holding(place))
    others = best.problem.parameters.free != place
    precision = np.linalg.inv(best.whitening @ best.whitening.T)[np.ix_(others, others)]
    values_, vectors = np.linalg.eigh(precision)
    whitening = vectors / np.sqrt(values_.clip(1e-8))
    for side in (values[values >= best.raw[place]], values[values < best.raw[place]][::-1]):
        last = best
        for value in side:
            raw = last.raw.copy()
            raw[place] = value
            fit = refit(
                problem, lifted(problem, raw, True, BEARABLE), whitening, with_hessian=False
            )
            last = fit if fit.converged else last
            yield float(value), fit


def profile(best: Fit, settings: ProfileSettings, progress: Progress = silent) -> Results:
    place = best.problem.parameters.place(settings.parameter, "parameter")
    if place in best.problem.data.deviations.places:
        raise ModelError("a recruitment deviation cannot be profiled")
    results, values, fits = Results(), _profile_values(best, place, settings), {}
    for value, fit in held_at(best, place, values):
        fits[value] = fit
        progress(f"value {len(fits)} of {values.size}")
    for value, fit in sorted(fits.items()):
        whole = pl.DataFrame({"component": "total", "neg_log_lik": float(fit.report.neg_log_lik)})
        rows = pl.concat([whole, likelihoods(fit)], how="diagonal")
        about = {
            key: one
            for key, one in _outcome(fit, best).items()
            if key in ("converged", "ssb0", "last_ssb")
        }
        results.add("profiles", rows, parameter=settings.parameter, value=value, **about)
    if best.problem.parameters.entries[place].estimated:
        _note_lower(results, [_outcome(fit, best) for fit in fits.values()], "the profile")
        _add_if_better(results, list(fits.values()), best)
    if failed := sorted(f"{value:.4g}" for value, fit in fits.items() if not fit.converged):
        results.warnings["refits_converged"].append(
            f"the fit at {listed(failed)} did not converge."
        )
    return results


def simulated(best: Fit, rng: np.random.Generator) -> Problem:
    """New data about the fitted values, with the errors that the likelihood assumes."""
    problem, report = best.problem, best.report
    data, catches = problem.data, problem.data.catches
    fitted = np.concatenate([report.start.catch[None], report.catch])
    amount = fitted * rng.lognormal(-(catches.sd**2) / 2, catches.sd) * (catches.amount > 0)
    data = data._replace(catches=catches._replace(amount=amount))
    if data.indices and report.indices:
        data = data._replace(
            indices=data.indices._replace(
                log_value=rng.normal(report.indices.log_fitted, report.indices.sd)
            )
        )
    if data.mean_lengths and (means := report.mean_lengths):
        data = data._replace(
            mean_lengths=data.mean_lengths._replace(value=rng.normal(means.fitted, means.se))
        )
    counts = {}
    for kind, found in report.compositions.items():
        shares, beta = found.raw.reshape(len(found.raw), -1).copy(), found.concentration
        for sample in np.flatnonzero(np.isfinite(beta)):
            shares[sample] = rng.dirichlet(beta[sample] * shares[sample] + 1e-100)
        size = data.compositions[kind].observed.size.round().clip(1).astype(int)
        counts[kind] = rng.multinomial(size, shares / shares.sum(1, keepdims=True)).reshape(
            found.raw.shape
        )
    return replace(problem, data=data).observing(counts, problem.multipliers)


def bootstrapped(best: Fit, rng: np.random.Generator) -> tuple[Fit, str | None]:
    """With why it failed, if it did."""
    problem = simulated(best, rng)
    fit = refit(
        problem, lifted(problem, best.raw, True, BEARABLE), best.whitening, with_hessian=False
    )
    if not fit.converged:
        return fit, "it did not converge"
    missed = sorted(set(missed_catches(fit)) - set(missed_catches(best)))
    return fit, f"the stock could not yield the catch of {listed(missed)}" if missed else None
