"""Minimisation of a smooth function whose gradient is known."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import minimize

ValueAndGradient = Callable[[np.ndarray], tuple[Any, Any]]
_ROUNDS, _POLISHES, _FEW = 5, 3, 8
_VAGUE = 3.0
_NEAR = 0.05  # standard errors from the optimum


class Minimum(NamedTuple):
    position: np.ndarray
    value: float


def minimise(
    objective: ValueAndGradient, start: np.ndarray, iterations: int = 500, flat: float | None = None
) -> Minimum:
    """L-BFGS that backs away from points where the objective is not finite.

    With `flat`, it stops on a gradient that small, and not on a small change in the value.
    """
    worst = float(objective(start)[0])

    def guarded(position: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient = (np.asarray(part) for part in objective(position))
        if np.isfinite(value) and np.isfinite(gradient).all():
            return float(value), gradient
        return worst + abs(worst) + 1, np.zeros_like(position)

    if not np.isfinite(worst):
        return Minimum(start, np.inf)
    options = {"maxiter": iterations} | ({"gtol": flat, "ftol": 1e-15} if flat else {})
    found = minimize(guarded, start, jac=True, method="L-BFGS-B", options=options)
    return Minimum(found.x, float(found.fun))


def hessian(objective: ValueAndGradient, position: np.ndarray, step: float = 1e-5) -> np.ndarray:
    """By central differences of the gradient, which needs nothing more compiled."""
    rows = [
        (np.asarray(objective(position + shift)[1]) - np.asarray(objective(position - shift)[1]))
        for shift in step * np.eye(position.size)
    ]
    matrix = np.array(rows) / (2 * step)
    return (matrix + matrix.T) / 2


class Optimum(NamedTuple):
    position: np.ndarray
    whitening: np.ndarray  # W, such that W W' is the inverse Hessian, or near it
    converged: bool


def _whitening(curvature: np.ndarray, floor: float) -> np.ndarray:
    values, vectors = np.linalg.eigh(curvature)
    return vectors / np.sqrt(np.maximum(np.abs(values), floor))


def _whitened(objective: ValueAndGradient, origin: np.ndarray, by: np.ndarray) -> ValueAndGradient:
    def moved(shift: np.ndarray) -> tuple[Any, Any]:
        value, gradient = objective(origin + by @ shift)
        return value, by.T @ gradient

    return moved


def _curvature(
    objective: ValueAndGradient, position: np.ndarray, gradient: np.ndarray
) -> np.ndarray:
    """By forward differences, at half the cost of central ones."""
    shifted = [objective(position + shift)[1] for shift in 1e-3 * np.eye(position.size)]
    matrix = (np.array(shifted) - gradient) / 1e-3
    return (matrix + matrix.T) / 2


def rough_whitening(objective: ValueAndGradient, position: np.ndarray) -> np.ndarray:
    if not position.size:
        return np.zeros((0, 0))
    return _whitening(np.nan_to_num(_curvature(objective, position, objective(position)[1])), 1.0)


def _polished(
    objective: ValueAndGradient, position: np.ndarray, whitening: np.ndarray
) -> np.ndarray:
    """Newton's steps, for as long as they help. There is no end to a direction that is flat."""
    directions, errors, _ = np.linalg.svd(whitening)
    whitening = (directions * errors)[:, errors < _VAGUE]
    value, gradient = objective(position)
    for _ in range(_POLISHES):
        if (left := np.abs(slope := whitening.T @ gradient).max(initial=0)) < 1e-6:
            break
        lower, gradient = objective(tried := position - whitening @ slope)
        if not (lower <= value + 1e-7 and np.abs(whitening.T @ gradient).max() < left):
            break
        position, value = tried, lower
    return position


def maximum_likelihood(
    objective: ValueAndGradient,
    start: np.ndarray,
    whitening: np.ndarray | None = None,
    with_hessian: bool = True,
    flat: float = 1e-4,
    hessian_at: Callable[[np.ndarray], np.ndarray] | None = None,
) -> Optimum:
    """Minimises a negative log likelihood, in units of the parameters' standard errors.

    A like fit's `whitening` saves most of the work. Only the Hessian brings it up to date.
    """
    if not start.size:
        return Optimum(start, np.zeros((0, 0)), True)
    whitening = rough_whitening(objective, start) if whitening is None else whitening
    origin = np.zeros(start.size)
    for _ in range(_ROUNDS):
        whitening = _whitening(np.linalg.inv(whitening @ whitening.T), 1.0)
        found = minimise(_whitened(objective, start, whitening), origin, 100, flat)
        start = start + whitening @ found.position
        local = _whitened(objective, start, whitening)
        value, gradient = local(origin)
        if not np.isfinite(value):
            break
        if not with_hessian and np.abs(gradient).max() < 10 * flat:
            return Optimum(start, whitening, True)
        if hessian_at:
            curvature = whitening.T @ hessian_at(start) @ whitening
        elif start.size <= _FEW:
            curvature = hessian(local, origin, 1e-2)
        else:
            curvature = _curvature(local, origin, gradient)
        if not np.isfinite(curvature).all():
            break
        values, vectors = np.linalg.eigh(curvature)
        if values[0] < -1e-3:  # a saddle, such as a standard deviation that is wrongly zero
            start = start + whitening @ vectors[:, 0]
            continue
        inner = _whitening(curvature, 1e-8)
        whitening = whitening @ inner
        if np.abs(inner.T @ gradient).max() < _NEAR:
            return Optimum(_polished(objective, start, whitening), whitening, True)
    return Optimum(start, whitening, False)
