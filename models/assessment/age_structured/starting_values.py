"""Starting values from which the optimiser can find its way: a stock that yields its catch."""

from collections.abc import Mapping

import numpy as np

from models.arrays import Float
from models.assessment.age_structured.objective import Report
from models.assessment.age_structured.problem import Problem

# The largest share of any age that one season's fishing may take, at a start that is far from an
# optimum, and at one that is near.
COLD_START_EXPLOITATION = 0.6
WARM_START_EXPLOITATION = 0.95
_MOST_RAISES = 80
_LOG_RAISE = 0.4  # of recruitment, at each step


def _with_deviations_as_parameters(problem: Problem) -> Problem:
    """The same problem, for a vector that has deviations in place of log recruitments."""
    deviations = problem.data.deviations
    none = np.zeros_like(deviations.is_log_recruitment)
    return problem.with_deviations(deviations._replace(is_log_recruitment=none))


def with_log_recruitments(
    problem: Problem, vector: Float[np.ndarray, "parameter"]
) -> Float[np.ndarray, "parameter"]:
    """Returns the vector with each year's deviation turned into its log recruitment."""
    deviations = problem.data.deviations
    recruits = _with_deviations_as_parameters(problem).report_at(vector).recruits
    is_estimated = deviations.is_log_recruitment[-recruits.size :]
    vector = vector.copy()
    vector[deviations.log_recruitment_indices] = np.log(recruits[is_estimated])
    return vector


def vector_from(problem: Problem, estimates: Mapping[str, float]) -> Float[np.ndarray, "parameter"]:
    """Returns a vector whose free parameters have these values by name, or else their starts."""
    vector = [
        estimates.get(entry.name, entry.start) if entry.estimated else entry.start
        for entry in problem.parameters.entries
    ]
    return with_log_recruitments(problem, np.array(vector))


def _highest_exploitation(problem: Problem, report: Report) -> float:
    """The largest 1 - exp(-F t), over every season, sex and age."""
    patterns = problem.data.patterns[:-1, problem.data.catches.fleets]
    f_at_age = np.einsum("ysf,yfsxa->ysxa", report.f, report.selectivity.at_age[patterns])
    durations = problem.dimensions.calendar.durations[:, None, None]
    return float(-np.expm1(-f_at_age * durations).min())


def _bears_initial_f(report: Report) -> bool:
    return bool(report.initial.recruits > 0.1 * report.initial.stock_recruit.r0)


def _is_feasible(problem: Problem, report: Report, max_exploitation: float) -> bool:
    """Whether the stock is there, and yields its catch without being fished harder than that."""
    return bool(
        np.isfinite(report.neg_log_lik)
        and (report.catch >= 0.99 * problem.data.catches.amount[1:]).all()
        and _highest_exploitation(problem, report) < max_exploitation
        and _bears_initial_f(report)
    )


def feasible_start(
    problem: Problem,
    vector: Float[np.ndarray, "parameter"],
    max_exploitation: float = COLD_START_EXPLOITATION,
    has_log_recruitments: bool = True,
) -> Float[np.ndarray, "parameter"]:
    """Returns the vector, with the stock made larger until it yields its catch.

    A stock that has crashed gives the optimiser no gradient to return by. Each step lowers the
    initial F if that is the cause, or else raises R0, or else every deviation. The result has log
    recruitments, whether or not `vector` has.
    """
    data, vector = problem.data, vector.copy()
    is_free, lower, upper = map(problem.parameters.column, ("estimated", "lower", "upper"))
    log_r0 = data.recruitment.log_r0
    initial_f = np.intersect1d(data.catches.initial_f, problem.parameters.free)
    of_cohorts = np.unique(data.deviations.indices)[1:]  # The first is the constant ZERO.
    if has_log_recruitments:
        evaluated, of_scale = problem, [log_r0, *data.deviations.log_recruitment_indices]
    else:
        evaluated, of_scale = _with_deviations_as_parameters(problem), [log_r0]
    for _ in range(_MOST_RAISES):
        report = evaluated.report_at(vector)
        if _is_feasible(problem, report, max_exploitation):
            break
        if initial_f.size and not _bears_initial_f(report):
            vector[initial_f] = (vector[initial_f] + lower[initial_f]) / 2
        elif is_free[log_r0] and vector[log_r0] + _LOG_RAISE < upper[log_r0]:
            vector[of_scale] += _LOG_RAISE
        else:
            vector[of_cohorts] += _LOG_RAISE / 2
    return vector if has_log_recruitments else with_log_recruitments(problem, vector)


def first_start(problem: Problem) -> Float[np.ndarray, "parameter"]:
    """Returns the settings' starts made feasible, with each estimated q where it fits best."""
    parameters, indices = problem.parameters, problem.data.indices
    vector = feasible_start(problem, parameters.column("start"), has_log_recruitments=False)
    if not indices:
        return vector
    fitted = problem.report_at(vector).indices
    assert fitted
    residuals, log_q = indices.log_value - fitted.log_fitted, indices.log_q[:, 0]
    for index in np.intersect1d(log_q, parameters.free):
        vector[index] += residuals[log_q == index].mean()
    return vector
