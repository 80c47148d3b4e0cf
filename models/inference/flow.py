"""A change of variables, learnt during warm-up, that straightens funnels and curved ridges.

A model's first few coordinates are its drivers. Every coordinate gets a location that is
quadratic, and a log scale that is linear, in the drivers before it. The map is triangular, so
its Jacobian is the product of the scales: a poor fit costs speed, never correctness.
"""

from typing import Any, NamedTuple

import numpy as np

from models.jax64 import jnp

# Features level off this many standard deviations out, where warm-up has seen nothing.
_REACH = 4.0
_RIDGE = 20.0
_OUTLIER = 10.0


class Flow(NamedTuple):
    centre: Any
    factor: Any  # of the covariance
    location: Any  # [coordinate, feature]
    log_scale: Any  # [coordinate, feature]


def _features(drivers: Any, xp: Any) -> Any:
    """Products of pairs among 1 and the drivers, led by 1 and each driver alone."""
    bounded = drivers / xp.sqrt(1 + (drivers / _REACH) ** 2)
    terms = xp.concatenate([xp.ones_like(bounded[:1]), bounded])
    return (terms[:, None] * terms[None, :]).reshape(-1, *terms.shape[1:])


def identity(size: int, drivers: int) -> Flow:
    return Flow(
        np.zeros(size),
        np.eye(size),
        np.zeros((size, (drivers + 1) ** 2)),
        np.zeros((size, drivers + 1)),
    )


def push(flow: Flow, noise: Any, xp: Any = jnp) -> tuple[Any, Any]:
    """The model's position for a point of the sampler's, and the log Jacobian less a constant.

    `noise` is one point, or has a column for each; positions then have a row for each.
    """
    linear = flow.log_scale.shape[1]
    features = _features(noise[: linear - 1], xp)
    log_scale = flow.log_scale @ features[:linear]
    bent = flow.location @ features + xp.exp(log_scale) * noise
    return flow.centre + (flow.factor @ bent).T, log_scale.sum(0)


def _spread_slopes(linear: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Coefficients of log sd on the features, for values of mean zero, by Fisher scoring."""
    solver = np.linalg.inv(linear.T @ linear + _RIDGE * np.eye(linear.shape[1]))
    slopes = np.zeros(linear.shape[1])
    slopes[0] = np.log(values.std() + 1e-12)
    for _ in range(5):
        squared = np.minimum((values / np.exp(linear @ slopes)) ** 2, _OUTLIER**2)
        slopes += np.clip(solver @ linear.T @ (squared - 1) / 2, -0.5, 0.5)
    return slopes


def learn(
    draws: np.ndarray,
    gradients: np.ndarray,
    covariance: np.ndarray,
    drivers: int,
    funnel: np.ndarray,
) -> tuple[Flow, np.ndarray]:
    """A flow under which the draws look like standard normal noise, and that noise.

    A scale is set between the draws' spread and the inverse of the gradients', so that it
    shrinks where the density has steep walls.
    """
    flow = identity(len(covariance), drivers)._replace(
        centre=draws.mean(0), factor=np.linalg.cholesky(covariance)
    )
    # Turned to the axes of the funnel, each later coordinate narrows at a rate of its own.
    rest = flow.factor[:, drivers:]
    flow.factor[:, drivers:] = rest @ np.linalg.eigh(rest.T @ funnel @ rest)[1]
    white = np.linalg.solve(flow.factor, (draws - flow.centre).T)
    pull = (gradients @ flow.factor).T
    noise = np.zeros_like(draws)
    for column, values in enumerate(white):
        if column <= drivers:  # Later drivers are still zero, and so have no say.
            features = _features(noise[:, :drivers].T, np).T
            linear = features[:, : drivers + 1]
            solver = np.linalg.inv(features.T @ features + _RIDGE * np.eye(features.shape[1]))
        flow.location[column] = solver @ (features.T @ values)
        residual = values - features @ flow.location[column]
        flow.log_scale[column] = (
            _spread_slopes(linear, residual) - _spread_slopes(linear, pull[column])
        ) / 2
        noise[:, column] = residual / np.exp(linear @ flow.log_scale[column])
    return flow, noise
