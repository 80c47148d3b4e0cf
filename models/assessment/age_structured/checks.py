"""Warnings about an age-structured fit, by the check that reports them."""

from collections.abc import Iterator

import numpy as np

from models.arrays import Bool, Float, Shaped
from models.assessment.age_structured import trajectories
from models.assessment.age_structured.effects import RECRUITMENT
from models.assessment.age_structured.fit import Fit, on_other_branch
from models.assessment.age_structured.objective import Report
from models.assessment.age_structured.uncertainty import Uncertainty
from models.results import listed

_AT_BOUND = 1e-3  # of a parameter's range, or of ten times its size if that is less
_UNDETERMINED_SE = 3.0  # on the optimiser's scale
_UNDETERMINED_SSB_CV = 5.0
_CATCH_MISSED = 0.01  # as a share of the catch
_SIGMA_EXCEEDED = 1.35  # the deviations' SD over sigma; chance alone seldom gives more in 20 years
_BETTER_NLL = 0.05
_NEGLIGIBLE = 1e-3  # as a share of SSB0


def near_bounds(fit: Fit) -> Bool[np.ndarray, "free"]:
    """Returns whether each free parameter is at one of its bounds."""
    parameters = fit.problem.parameters
    lower, upper = (parameters.column(key)[parameters.free] for key in ("lower", "upper"))
    value = fit.vector[parameters.free]
    scale = np.minimum(upper - lower, 10 * np.abs(value).clip(0.1))
    return np.minimum(value - lower, upper - value) < _AT_BOUND * scale


def missed_catches(fit: Fit) -> list[int]:
    """Returns the years in which the stock did not yield some fleet's catch."""
    observed = fit.problem.data.catches.amount[1:]
    is_missed = np.abs(fit.report.catch - observed) > _CATCH_MISSED * observed + 1e-6
    return fit.problem.dimensions.years[is_missed.any((1, 2))].tolist()


def _free_names(fit: Fit) -> Shaped[np.ndarray, "free"]:
    parameters = fit.problem.parameters
    return parameters.column("name")[parameters.free]


def _position_errors(fit: Fit) -> Float[np.ndarray, "free"]:
    """The standard errors on the optimiser's scale."""
    return np.linalg.norm(fit.whitening, axis=1)


def _initial_depletion(report: Report) -> float:
    return report.initial.ssb / report.initial.stock_recruit.ssb0


def _convergence(uncertainty: Uncertainty) -> Iterator[str]:
    fit = uncertainty.fit
    names, errors, report = _free_names(fit), _position_errors(fit), fit.report
    if not fit.converged:
        _, gradient = fit.objective(fit.position)
        scaled_gradient = np.nan_to_num(np.abs(gradient) * errors, nan=np.inf)
        yield (
            "the optimiser found no maximum. The steepest parameter is "
            f"{names[scaled_gradient.argmax()]}, "
            f"and the least determined {names[errors.argmax()]}. Fix one, or give it a prior."
        )
    elif not (cv := uncertainty.se(np.log(uncertainty.reports.ssb[:, -1]))) < _UNDETERMINED_SSB_CV:
        yield (
            f"the data do not tell the stock's size: the last SSB has a CV of {cv:.2g}. The least "
            f"determined parameter is {names[errors.argmax()]}."
        )
    if report.initial.ssb < _NEGLIGIBLE * report.initial.stock_recruit.ssb0:
        yield "the stock cannot bear its initial F, so it starts from nothing."
    lowest, highest = fit.problem.settings.recruitment.deviations.limits
    years, deviations = trajectories.deviations(fit.problem, uncertainty.reports)
    is_beyond = (deviations[0] < lowest) | (deviations[0] > highest)
    if is_beyond.any():
        yield f"the recruitment deviation of {listed(years[is_beyond])} is beyond its limits."


def _bounds(fit: Fit) -> Iterator[str]:
    if (at_bound := near_bounds(fit)).any():
        yield f"at a bound: {listed(_free_names(fit)[at_bound])}. The SEs take it as fixed there."


def _determination(fit: Fit) -> Iterator[str]:
    is_undetermined = (_position_errors(fit) > _UNDETERMINED_SE) & ~near_bounds(fit)
    if fit.converged and is_undetermined.any():
        yield f"the data hardly determine {listed(_free_names(fit)[is_undetermined])}."
    initial = fit.report.initial
    ssb_of_age_0 = initial.unfished_numbers[:, 0] @ fit.report.spawning_output[0, :, 0]
    if ssb_of_age_0 > _NEGLIGIBLE * initial.stock_recruit.ssb0:
        yield "fish of age 0 count in SSB0, but cannot spawn themselves. Raise maturity.first_age."


def _sigma_of_effects(uncertainty: Uncertainty) -> Iterator[str]:
    """The SE of an effect on recruitment is nearly sigma / sqrt(years), so sigma must be right."""
    problem = uncertainty.fit.problem
    effects = problem.data.effects.get(RECRUITMENT)
    if not (effects and np.isin(effects.coefficients, problem.parameters.free).any()):
        return
    _, deviations = trajectories.deviations(problem, uncertainty.reports)
    if not deviations.size:
        yield (
            "recruitment has no deviations, so all its variation is put down to the effects, whose "
            "intervals are then too narrow."
        )
        return
    sd = np.sqrt(np.mean(deviations[0] ** 2 + uncertainty.se(deviations) ** 2))
    sigma = uncertainty.fit.report.values[problem.data.recruitment.sigma]
    if sd > _SIGMA_EXCEEDED * sigma:
        yield (
            f"the recruitment deviations have an SD of {sd:.2f}, and recruitment.sigma is "
            f"{sigma:.2f}, so the intervals of the effects on recruitment are too narrow. Raise it."
        )


def _catch(fit: Fit) -> Iterator[str]:
    if missed := missed_catches(fit):
        yield (
            f"the fitted catch is over 1% from the reported one in {listed(missed)}. The stock is "
            "all but fished out there, or max_f or f_iterations is too low."
        )


def _better_optimum(fit: Fit) -> Iterator[str]:
    other = on_other_branch(fit)
    if not other or not other.converged:
        return
    gain = fit.report.neg_log_lik - other.report.neg_log_lik
    if gain < _BETTER_NLL:
        return
    data, parameters = fit.problem.data, fit.problem.parameters
    starts = ", ".join(
        f"{parameters.entries[index].name} at {other.vector[index]:.4g}"
        for index in (data.recruitment.log_r0, *np.unique(data.catches.initial_f))
        if index in parameters.free
    )
    yield (
        f"another optimum has a negative log likelihood lower by {gain:.3g}. There the stock "
        f"starts at {_initial_depletion(other.report):.1%} of SSB0, and not "
        f"{_initial_depletion(fit.report):.1%}, and the last SSB is {other.report.ssb[-1]:,.0f} t, "
        f"and not {fit.report.ssb[-1]:,.0f}. To adopt it, start {starts}."
    )


def warnings(uncertainty: Uncertainty) -> dict[str, list[str]]:
    """Returns the warnings of each check. One that passes has none."""
    fit, fault = uncertainty.fit, uncertainty.equilibria.faults[0]
    return {
        "converged": list(_convergence(uncertainty)),
        "within_bounds": list(_bounds(fit)),
        "well_determined": [*_determination(fit), *_sigma_of_effects(uncertainty)],
        "catch_fitted": list(_catch(fit)),
        "best_optimum": list(_better_optimum(fit)),
        "has_fmsy": [fault] if fault else [],
        "data_used": list(dict.fromkeys(fit.problem.dimensions.notes)),
    }
