"""A normalising flow, learnt during warm-up, that straightens funnels and curved ridges.

A model's first few coordinates are its drivers. With e the sampler's point, the model's position is

    position = centre + factor @ (m(e) + exp(s(e)) e)

For each coordinate, the location m is quadratic, and the log scale s is linear, in the drivers
before it. The map is triangular, so its log Jacobian is sum(s) and a constant: a poor fit costs
speed, never correctness.
"""

from types import ModuleType
from typing import NamedTuple

import numpy as np

from models.arrays import Array, Float
from models.jax64 import jnp

# Features level off this many standard deviations out, where warm-up has seen nothing.
_FEATURE_LIMIT = 4.0
_RIDGE = 20.0
_OUTLIER_SDS = 10.0


class Flow(NamedTuple):
    centre: Float[Array, "coordinate"]
    factor: Float[Array, "coordinate coordinate"]  # a square root of the covariance
    location: Float[Array, "coordinate feature"]  # the coefficients of m
    log_scale: Float[Array, "coordinate linear_feature"]  # the coefficients of s


def _features(
    drivers: Float[Array, "driver *point"], xp: ModuleType
) -> Float[Array, "feature *point"]:
    """Returns the products of pairs among 1 and the drivers, led by 1 and each driver alone."""
    bounded = drivers / xp.sqrt(1 + (drivers / _FEATURE_LIMIT) ** 2)
    terms = xp.concatenate([xp.ones_like(bounded[:1]), bounded])
    return (terms[:, None] * terms[None, :]).reshape(-1, *terms.shape[1:])


def identity(n_coordinates: int, n_drivers: int) -> Flow:
    """Returns the flow that changes nothing."""
    return Flow(
        centre=np.zeros(n_coordinates),
        factor=np.eye(n_coordinates),
        location=np.zeros((n_coordinates, (n_drivers + 1) ** 2)),
        log_scale=np.zeros((n_coordinates, n_drivers + 1)),
    )


def forward(
    flow: Flow, noise: Float[Array, "coordinate *point"], xp: ModuleType = jnp
) -> tuple[Float[Array, "*point coordinate"], Float[Array, "*point"]]:
    """Returns the model's position for the sampler's point, and the log Jacobian less a constant.

    `noise` is one point, or has a column for each; positions then have a row for each.
    """
    n_linear = flow.log_scale.shape[1]
    features = _features(noise[: n_linear - 1], xp)
    log_scale = flow.log_scale @ features[:n_linear]
    whitened = flow.location @ features + xp.exp(log_scale) * noise
    return flow.centre + (flow.factor @ whitened).T, log_scale.sum(0)


def _log_sd_coefficients(
    features: Float[np.ndarray, "draw feature"], values: Float[np.ndarray, "draw"]
) -> Float[np.ndarray, "feature"]:
    """Returns c in values ~ N(0, exp(features @ c)^2), by five damped steps of Fisher scoring."""
    inverse_gram = np.linalg.inv(features.T @ features + _RIDGE * np.eye(features.shape[1]))
    coefficients = np.zeros(features.shape[1])
    coefficients[0] = np.log(values.std() + 1e-12)
    for _ in range(5):
        squared = np.minimum((values / np.exp(features @ coefficients)) ** 2, _OUTLIER_SDS**2)
        coefficients += np.clip(inverse_gram @ features.T @ (squared - 1) / 2, -0.5, 0.5)
    return coefficients


def learn(
    draws: Float[np.ndarray, "draw coordinate"],
    gradients: Float[np.ndarray, "draw coordinate"],
    covariance: Float[np.ndarray, "coordinate coordinate"],
    n_drivers: int,
    funnel: Float[np.ndarray, "coordinate coordinate"],
) -> tuple[Flow, Float[np.ndarray, "draw coordinate"]]:
    """Returns a flow under which the draws look like standard normal noise, and that noise.

    Locations come from ridge regression. A scale is the geometric mean of the draws' SD and the
    inverse of the gradients' SD, so that it shrinks where the density has steep walls. `funnel` is
    how the Hessian changes along the first driver.
    """
    flow = identity(len(covariance), n_drivers)._replace(
        centre=draws.mean(0), factor=np.linalg.cholesky(covariance)
    )
    # Turned to the axes of the funnel, each later coordinate narrows at a rate of its own.
    driven = flow.factor[:, n_drivers:]
    flow.factor[:, n_drivers:] = driven @ np.linalg.eigh(driven.T @ funnel @ driven)[1]
    whitened_draws = np.linalg.solve(flow.factor, (draws - flow.centre).T)
    whitened_gradients = (gradients @ flow.factor).T
    noise = np.zeros_like(draws)
    for coordinate, values in enumerate(whitened_draws):
        if coordinate <= n_drivers:  # The noise of later drivers is still zero, so has no effect.
            features = _features(noise[:, :n_drivers].T, np).T
            linear = features[:, : n_drivers + 1]
            inverse_gram = np.linalg.inv(features.T @ features + _RIDGE * np.eye(features.shape[1]))
        flow.location[coordinate] = inverse_gram @ (features.T @ values)
        residual = values - features @ flow.location[coordinate]
        of_draws = _log_sd_coefficients(linear, residual)
        of_gradients = _log_sd_coefficients(linear, whitened_gradients[coordinate])
        flow.log_scale[coordinate] = (of_draws - of_gradients) / 2
        noise[:, coordinate] = residual / np.exp(linear @ flow.log_scale[coordinate])
    return flow, noise
