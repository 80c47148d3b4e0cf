"""Minimisation of a smooth function whose gradient is known."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import minimize

ValueAndGradient = Callable[[np.ndarray], tuple[Any, Any]]


class Minimum(NamedTuple):
    position: np.ndarray
    value: float


def minimise(objective: ValueAndGradient, start: np.ndarray, iterations: int = 500) -> Minimum:
    """L-BFGS that backs away from points where the objective is not finite."""
    worst = float(objective(start)[0])

    def guarded(position: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient = (np.asarray(part) for part in objective(position))
        if np.isfinite(value) and np.isfinite(gradient).all():
            return float(value), gradient
        return worst + abs(worst) + 1, np.zeros_like(position)

    if not np.isfinite(worst):
        return Minimum(start, np.inf)
    found = minimize(guarded, start, jac=True, method="L-BFGS-B", options={"maxiter": iterations})
    return Minimum(found.x, float(found.fun))


def hessian(objective: ValueAndGradient, position: np.ndarray, step: float = 1e-5) -> np.ndarray:
    """By central differences of the gradient, which needs nothing more compiled."""
    rows = [
        (np.asarray(objective(position + shift)[1]) - np.asarray(objective(position - shift)[1]))
        for shift in step * np.eye(position.size)
    ]
    matrix = np.array(rows) / (2 * step)
    return (matrix + matrix.T) / 2
