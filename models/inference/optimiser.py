"""Minimisation of a smooth function whose gradient is known.

A whitening is a matrix W such that W W' is the inverse Hessian, or near it. In the coordinates s,
where position = origin + W s, a negative log likelihood has a Hessian near I, and a unit is about
one standard error.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize

from models.arrays import Array, Float

ValueAndGradient = Callable[
    [Float[np.ndarray, "parameter"]], tuple[Float[Array, ""], Float[Array, "parameter"]]
]
HessianAt = Callable[[Float[np.ndarray, "parameter"]], Float[np.ndarray, "parameter parameter"]]

_MOST_ROUNDS = 5
_MOST_NEWTON_STEPS = 3
_MOST_FOR_CENTRAL_DIFFERENCES = 8  # parameters
_FLAT_DIRECTION_SE = 3.0
_CONVERGED_WITHIN = 0.05  # standard errors from the optimum


class Minimum(NamedTuple):
    position: Float[np.ndarray, "parameter"]
    value: float


def minimise(
    objective: ValueAndGradient,
    start: Float[np.ndarray, "parameter"],
    iterations: int = 500,
    tolerance: float | None = None,
) -> Minimum:
    """Returns where L-BFGS ends. It backs away from points where the objective is not finite.

    With a `tolerance`, it stops on a gradient that small, and not on a small change in the value.
    """
    start_value = float(objective(start)[0])
    if not np.isfinite(start_value):
        return Minimum(start, np.inf)

    def guarded(
        position: Float[np.ndarray, "parameter"],
    ) -> tuple[float, Float[np.ndarray, "parameter"]]:
        value, gradient = (np.asarray(part) for part in objective(position))
        if np.isfinite(value) and np.isfinite(gradient).all():
            return float(value), gradient
        worse_than_start = start_value + abs(start_value) + 1
        return worse_than_start, np.zeros_like(position)

    options: dict[str, float] = {"maxiter": iterations}
    if tolerance:
        options |= {"gtol": tolerance, "ftol": 1e-15}
    result = minimize(guarded, start, jac=True, method="L-BFGS-B", options=options)
    return Minimum(result.x, float(result.fun))


def hessian(
    objective: ValueAndGradient, position: Float[np.ndarray, "parameter"], step: float = 1e-5
) -> Float[np.ndarray, "parameter parameter"]:
    """Returns the Hessian by central differences of the gradient, so nothing more is compiled."""
    rows = [
        (np.asarray(objective(position + shift)[1]) - np.asarray(objective(position - shift)[1]))
        for shift in step * np.eye(position.size)
    ]
    matrix = np.array(rows) / (2 * step)
    return (matrix + matrix.T) / 2


def _forward_hessian(
    objective: ValueAndGradient,
    position: Float[np.ndarray, "parameter"],
    gradient: Float[Array, "parameter"],
) -> Float[np.ndarray, "parameter parameter"]:
    """Returns the Hessian by forward differences, at half the cost of central ones."""
    shifted = [objective(position + shift)[1] for shift in 1e-3 * np.eye(position.size)]
    matrix = (np.array(shifted) - gradient) / 1e-3
    return (matrix + matrix.T) / 2


class Optimum(NamedTuple):
    position: Float[np.ndarray, "parameter"]
    whitening: Float[np.ndarray, "parameter parameter"]
    converged: bool


def _whitening(
    curvature: Float[np.ndarray, "parameter parameter"], floor: float
) -> Float[np.ndarray, "parameter parameter"]:
    """Returns W = V max(|D|, floor)^(-1/2), where the Hessian is V D V'."""
    eigenvalues, eigenvectors = np.linalg.eigh(curvature)
    return eigenvectors / np.sqrt(np.maximum(np.abs(eigenvalues), floor))


def _whitened(
    objective: ValueAndGradient,
    origin: Float[np.ndarray, "parameter"],
    whitening: Float[np.ndarray, "parameter parameter"],
) -> ValueAndGradient:
    """Returns the objective as a function of s, where position = origin + W s."""

    def at_shift(
        shift: Float[np.ndarray, "parameter"],
    ) -> tuple[Float[Array, ""], Float[Array, "parameter"]]:
        value, gradient = objective(origin + whitening @ shift)
        return value, whitening.T @ gradient

    return at_shift


def rough_whitening(
    objective: ValueAndGradient, position: Float[np.ndarray, "parameter"]
) -> Float[np.ndarray, "parameter parameter"]:
    """Returns a whitening to start from, in which no standard error is above one."""
    if not position.size:
        return np.zeros((0, 0))
    curvature = _forward_hessian(objective, position, objective(position)[1])
    return _whitening(np.nan_to_num(curvature), floor=1.0)


def _newton_steps(
    objective: ValueAndGradient,
    position: Float[np.ndarray, "parameter"],
    whitening: Float[np.ndarray, "parameter parameter"],
) -> Float[np.ndarray, "parameter"]:
    """Returns the position after Newton's steps, -W W' gradient, for as long as they help.

    Directions that are nearly flat are left out, as the steps along them would have no end.
    """
    directions, errors, _ = np.linalg.svd(whitening)
    whitening = (directions * errors)[:, errors < _FLAT_DIRECTION_SE]
    value, gradient = objective(position)
    for _ in range(_MOST_NEWTON_STEPS):
        whitened_gradient = whitening.T @ gradient
        distance = np.abs(whitened_gradient).max(initial=0)
        if distance < 1e-6:
            break
        trial = position - whitening @ whitened_gradient
        trial_value, gradient = objective(trial)
        if not (trial_value <= value + 1e-7 and np.abs(whitening.T @ gradient).max() < distance):
            break
        position, value = trial, trial_value
    return position


def maximum_likelihood(
    objective: ValueAndGradient,
    start: Float[np.ndarray, "parameter"],
    whitening: Float[np.ndarray, "parameter parameter"] | None = None,
    with_hessian: bool = True,
    tolerance: float = 1e-4,
    hessian_at: HessianAt | None = None,
) -> Optimum:
    """Returns the minimum of a negative log likelihood, and whether the search converged.

    Each round runs L-BFGS in whitened coordinates, until the gradient there is below `tolerance`,
    and then whitens again by the Hessian. A similar fit's `whitening` saves most of the work, but
    without the Hessian it is not brought up to date. `hessian_at` replaces finite differences.
    """
    if not start.size:
        return Optimum(start, np.zeros((0, 0)), converged=True)
    if whitening is None:
        whitening = rough_whitening(objective, start)
    position = start
    origin = np.zeros(start.size)
    for _ in range(_MOST_ROUNDS):
        whitening = _whitening(np.linalg.inv(whitening @ whitening.T), floor=1.0)
        minimum = minimise(_whitened(objective, position, whitening), origin, 100, tolerance)
        position = position + whitening @ minimum.position
        local_objective = _whitened(objective, position, whitening)
        value, gradient = local_objective(origin)
        if not np.isfinite(value):
            break
        if not with_hessian and np.abs(gradient).max() < 10 * tolerance:
            return Optimum(position, whitening, converged=True)
        if hessian_at:
            curvature = whitening.T @ hessian_at(position) @ whitening
        elif position.size <= _MOST_FOR_CENTRAL_DIFFERENCES:
            curvature = hessian(local_objective, origin, step=1e-2)
        else:
            curvature = _forward_hessian(local_objective, origin, gradient)
        if not np.isfinite(curvature).all():
            break
        eigenvalues, eigenvectors = np.linalg.eigh(curvature)
        if eigenvalues[0] < -1e-3:  # a saddle, such as a standard deviation that is wrongly zero
            position = position + whitening @ eigenvectors[:, 0]
            continue
        refinement = _whitening(curvature, floor=1e-8)
        whitening = whitening @ refinement
        if np.abs(refinement.T @ gradient).max() < _CONVERGED_WITHIN:
            return Optimum(_newton_steps(objective, position, whitening), whitening, converged=True)
    return Optimum(position, whitening, converged=False)
