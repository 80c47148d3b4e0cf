"""What casts doubt on an age-structured fit, by the check that reports it."""

import numpy as np

from models.assessment.age_structured.deviations import cohorts
from models.assessment.age_structured.fit import Fit, on_other_branch
from models.assessment.age_structured.uncertainty import Uncertainty
from models.results import listed

_AT_BOUND, _UNDETERMINED, _VAGUE_CV, _CATCH_MISSED = 1e-3, 3.0, 5.0, 0.01
_BETTER, _EXTINCT = 0.05, 1e-3


def near_bounds(fit: Fit) -> np.ndarray:
    """Of each free parameter."""
    parameters = fit.problem.parameters
    lower, upper = (parameters.column(key)[parameters.free] for key in ("lower", "upper"))
    value = fit.raw[parameters.free]
    room = np.minimum(upper - lower, 10 * np.abs(value).clip(0.1))
    return np.minimum(value - lower, upper - value) < _AT_BOUND * room


def missed_catches(fit: Fit) -> list[int]:
    """The years in which the stock did not yield some fleet's catch."""
    catches = fit.problem.data.catches
    missed = (
        np.abs(fit.report.catch - catches.amount[1:]) > _CATCH_MISSED * catches.amount[1:] + 1e-6
    )
    return fit.problem.frame.years[missed.any((1, 2))].tolist()


def _better_start(fit: Fit) -> list[str]:
    if not (other := on_other_branch(fit)) or not other.converged:
        return []
    if (gain := fit.report.neg_log_lik - other.report.neg_log_lik) < _BETTER:
        return []
    problem, (own, found) = fit.problem, (one.report for one in (fit, other))
    places = [problem.data.recruitment[0], *np.unique(problem.data.catches.initial_f)]
    starts = ", ".join(
        f"{problem.parameters.entries[place].name} at {other.raw[place]:.4g}"
        for place in places
        if place in problem.parameters.free
    )
    return [
        f"another optimum has a negative log likelihood lower by {gain:.3g}. There the stock "
        f"starts at {found.start.ssb / found.start.curve.ssb0:.1%} of SSB0, and not "
        f"{own.start.ssb / own.start.curve.ssb0:.1%}, and the last SSB is {found.ssb[-1]:,.0f} t, "
        f"and not {own.ssb[-1]:,.0f}. To adopt it, start {starts}."
    ]


def warnings(uncertainty: Uncertainty) -> dict[str, list[str]]:
    fit, problem = uncertainty.fit, uncertainty.fit.problem
    names = problem.parameters.column("name")[problem.parameters.free]
    found: dict[str, list[str]] = {
        key: [] for key in ("converged", "within_bounds", "well_determined", "catch_fitted")
    }
    errors = np.linalg.norm(fit.whitening, axis=1)
    if not fit.converged:
        gradient = np.nan_to_num(np.abs(fit.objective(fit.position)[1]) * errors, nan=np.inf)
        found["converged"].append(
            "the optimiser found no maximum. The steepest parameter is "
            f"{names[gradient.argmax()]}, "
            f"and the least determined {names[errors.argmax()]}. Fix one, or give it a prior."
        )
    elif not (cv := uncertainty.se(np.log(uncertainty.reports.ssb[:, -1]))) < _VAGUE_CV:
        found["converged"].append(
            f"the data do not tell the stock's size: the last SSB has a CV of {cv:.2g}. The least "
            f"determined parameter is {names[errors.argmax()]}."
        )
    if fit.report.start.ssb < _EXTINCT * fit.report.start.curve.ssb0:
        found["converged"].append("the stock cannot bear its initial F, so it starts from nothing.")
    lowest, highest = problem.settings.recruitment.deviations.limits
    if (beyond := (fit.report.deviations < lowest) | (fit.report.deviations > highest)).any():
        years = listed(cohorts(problem.frame)[beyond])
        found["converged"].append(f"the recruitment deviation of {years} is beyond its limits.")
    if (bound := near_bounds(fit)).any():
        found["within_bounds"].append(
            f"at a bound: {listed(names[bound])}. The SEs take it as fixed there."
        )
    if fit.converged and (vague := (errors > _UNDETERMINED) & ~bound).any():
        found["well_determined"].append(f"the data hardly determine {listed(names[vague])}.")
    if missed := missed_catches(fit):
        found["catch_fitted"].append(
            f"the fitted catch is over 1% from the reported one in {listed(missed)}. The stock is "
            "all but fished out there, or max_f or f_iterations is too low."
        )
    newborn = fit.report.start.unfished[:, 0] @ fit.report.output[0, :, 0]
    if newborn > 1e-3 * fit.report.start.curve.ssb0:
        found["well_determined"].append(
            "fish of age 0 count in SSB0, but cannot spawn themselves. Raise maturity.first_age."
        )
    found["best_optimum"] = _better_start(fit)
    found["has_fmsy"] = list(filter(None, uncertainty.equilibria.faults[:1]))
    found["data_used"] = list(dict.fromkeys(problem.frame.notes))
    return found
