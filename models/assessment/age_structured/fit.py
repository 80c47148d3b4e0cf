"""Maximum likelihood, with restarts where the optimiser stalls."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from models.arrays import Float
from models.assessment.age_structured.objective import Report, evaluate
from models.assessment.age_structured.problem import Problem
from models.assessment.age_structured.starting_values import (
    COLD_START_EXPLOITATION,
    WARM_START_EXPLOITATION,
    feasible_start,
    first_start,
    vector_from,
)
from models.base import ModelError, Progress, silent
from models.inference.optimiser import ValueAndGradient, maximum_likelihood
from models.inference.threads import one_thread

_ATTEMPTS = 4
_CONSTRAINT_ROUNDS = 8
_CONSTRAINT_PENALTY = 100.0
_ZERO_SUM = 1e-7  # how near to zero the deviations must sum
_BRANCHES_APART = 6.0  # the factor between the initial F of one branch and the other's


def objective_of(problem: Problem, fixed: Float[np.ndarray, "parameter"]) -> ValueAndGradient:
    """Returns the objective as a function of the position. `fixed` gives the other parameters."""
    parameters = problem.parameters

    def value_and_gradient(
        position: Float[np.ndarray, "free"],
    ) -> tuple[float, Float[np.ndarray, "free"]]:
        vector = parameters.to_vector(position, fixed)
        jacobian = parameters.jacobian_diagonal(position)
        value, gradient, _ = evaluate(problem.structure, problem.on_device, vector)
        return float(value), np.asarray(gradient)[parameters.free] * jacobian

    return value_and_gradient


@dataclass(frozen=True)
class Fit:
    problem: Problem
    vector: Float[np.ndarray, "parameter"]  # with log recruitments
    position: Float[np.ndarray, "free"]  # the free parameters, on the optimiser's scale
    whitening: Float[np.ndarray, "free free"]  # W, such that W W' is the inverse Hessian
    converged: bool

    @cached_property
    def report(self) -> Report:
        """Returns the model at the estimates."""
        return self.problem.report_at(self.vector)

    @property
    def objective(self) -> ValueAndGradient:
        """Returns the objective as a function of the position."""
        return objective_of(self.problem, self.vector)

    @property
    def estimates(self) -> Float[np.ndarray, "parameter"]:
        """Returns the parameters as the settings have them: deviations, not log recruitments."""
        data, vector = self.problem.data.deviations, self.vector.copy()
        vector[data.log_recruitment_indices] = self.report.deviations[data.is_log_recruitment]
        return vector


def _with_last_recruits_judged(fitted: Fit) -> Fit:
    """The fit, with its problem told whether the data observe the recruits past the catch."""
    problem, deviation = fitted.problem, fitted.problem.data.last_deviation
    if not deviation or deviation.parameter not in problem.parameters.free:
        return fitted
    se = np.linalg.norm(fitted.whitening[problem.parameters.free == deviation.parameter])
    sigma = fitted.report.values[problem.data.recruitment.sigma]
    is_observed = deviation.is_observed(float(se), float(sigma))
    return replace(fitted, problem=replace(problem, observes_last_recruits=is_observed))


def _optimise(
    problem: Problem,
    start: Float[np.ndarray, "parameter"],
    whitening: Float[np.ndarray, "free free"] | None,
    with_hessian: bool,
) -> Fit:
    """Deviations that sum to zero are held to it by an augmented Lagrangian.

    After each round, its multiplier rises by the penalty times their sum.
    """
    parameters, deviations = problem.parameters, problem.data.deviations
    is_constrained = deviations.sums_to_zero.any()
    tolerance = _ZERO_SUM if with_hessian else 1e3 * _ZERO_SUM
    multiplier = deviations.constraint[0]
    position = parameters.to_position(start, margin=1e-3 if whitening is None else 1e-9)
    for _ in range(_CONSTRAINT_ROUNDS):
        if is_constrained:
            constraint = np.array([multiplier, _CONSTRAINT_PENALTY])
            problem = problem.with_deviations(deviations._replace(constraint=constraint))
        position, whitening, converged = maximum_likelihood(
            objective_of(problem, start), position, whitening, with_hessian
        )
        fitted = Fit(
            problem=problem,
            vector=parameters.to_vector(position, start),
            position=position,
            whitening=whitening,
            converged=converged,
        )
        if not (is_constrained and converged) or abs(fitted.report.deviation_sum) < tolerance:
            return _with_last_recruits_judged(fitted) if with_hessian else fitted
        multiplier += _CONSTRAINT_PENALTY * fitted.report.deviation_sum
    return replace(fitted, converged=False)


@one_thread
def refit(
    problem: Problem,
    start: Float[np.ndarray, "parameter"],
    whitening: Float[np.ndarray, "free free"] | None = None,
    with_hessian: bool = True,
    progress: Progress = silent,
) -> Fit:
    """Returns the fit from `start`, which has log recruitments.

    If it stalls, it is tried again from where it stopped, and then from ever larger stocks.
    """
    best = _optimise(problem, start, whitening, with_hessian)
    for attempt in range(1, _ATTEMPTS):
        if best.converged:
            break
        progress(f"the fit has stalled; attempt {attempt + 1} of {_ATTEMPTS}")
        if attempt == 1:
            restart = best.vector
        else:
            restart = feasible_start(problem, start, COLD_START_EXPLOITATION / (attempt - 1) ** 2)
        other = _optimise(problem, restart, None, with_hessian)
        if other.converged or not best.report.neg_log_lik < other.report.neg_log_lik:
            best = other
    return best


def fit(problem: Problem, progress: Progress = silent) -> Fit:
    """Returns the fit from the settings' starting values."""
    progress("compiling the model")
    start = first_start(problem)
    if not np.isfinite(problem.report_at(start).neg_log_lik):
        raise ModelError(
            "the model has no likelihood at its starting values. Check those of growth and "
            "selectivity."
        )
    progress(f"fitting {problem.parameters.free.size} parameters")
    return refit(problem, start, progress=progress)


@one_thread
def on_other_branch(best: Fit) -> Fit | None:
    """Returns a fit from the other side of the yield curve, if an initial F is estimated.

    An equilibrium catch may come from a large stock at a low F, or a small one at a high F.
    """
    problem, initial = best.problem, best.report.initial
    indices = np.intersect1d(problem.data.catches.initial_f, problem.parameters.free)
    if not (indices.size and best.converged):
        return None
    is_large = initial.ssb > 0.25 * initial.stock_recruit.ssb0
    start = best.vector.copy()
    start[indices] *= _BRANCHES_APART if is_large else 1 / _BRANCHES_APART
    start[indices] = start[indices].clip(max=0.99 * problem.parameters.column("upper")[indices])
    start = feasible_start(problem, start, WARM_START_EXPLOITATION)
    return _optimise(problem, start, best.whitening, with_hessian=False)


@one_thread
def restored(problem: Problem, estimates: Mapping[str, float]) -> Fit:
    """Returns a stored fit with its Hessian. It stays where it is, even if it had not converged."""
    vector = vector_from(problem, estimates)
    optimum = _optimise(problem, vector, None, with_hessian=True)
    return replace(optimum, vector=vector, position=problem.parameters.to_position(vector))
