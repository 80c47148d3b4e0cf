"""Distributions of a catch, given its linear predictor and some shape parameters.

A log density is a kernel, which has the predictor, plus a normaliser, which does not.
"""

from typing import Any

import numpy as np
from jax.scipy.special import gammaln, logsumexp
from scipy import special, stats

from models.jax64 import jax, jnp

_SERIES_TERMS, _TABULATED = 48, 1024


class Family:
    """The mean is exp(predictor), and each shape parameter is a log, unless said otherwise."""

    shape_names: tuple[str, ...] = ()
    is_quadratic = False  # in the predictor, which makes the Laplace approximation exact

    def kernel(self, y: Any, predictor: Any, shape: Any) -> Any:
        raise NotImplementedError

    def normaliser(self, y: Any, shape: Any) -> Any:
        return jnp.zeros_like(y)

    def mean(self, predictor: np.ndarray) -> np.ndarray:
        return np.exp(predictor)

    def mean_derivative(self, mean: np.ndarray) -> np.ndarray:
        """Of the mean against the predictor."""
        return mean

    def variance(self, mean: np.ndarray, shape: np.ndarray) -> np.ndarray:
        raise NotImplementedError

    def cdf_limits(self, y: np.ndarray, mean: np.ndarray, shape: np.ndarray) -> tuple[Any, Any]:
        """P(Y < y) and P(Y <= y)."""
        raise NotImplementedError

    def natural(self, shape: np.ndarray) -> np.ndarray:
        return np.exp(shape)

    def saturated(self, y: np.ndarray) -> np.ndarray:
        """The predictor that fits each value best."""
        return np.log(np.maximum(y, 1e-300))

    def initial_predictor(self, y: np.ndarray, offset: np.ndarray) -> np.ndarray:
        rate = y * np.exp(-offset)
        return np.log((rate + rate.mean()) / 2)

    def initial_shape(self, y: np.ndarray) -> np.ndarray:
        return np.zeros(len(self.shape_names))


class Bernoulli(Family):
    def kernel(self, y: Any, predictor: Any, shape: Any) -> Any:
        return -jax.nn.softplus((1 - 2 * y) * predictor)

    def mean(self, predictor: np.ndarray) -> np.ndarray:
        return special.expit(predictor)

    def mean_derivative(self, mean: np.ndarray) -> np.ndarray:
        return mean * (1 - mean)

    def variance(self, mean: np.ndarray, shape: np.ndarray) -> np.ndarray:
        return mean * (1 - mean)

    def cdf_limits(self, y: np.ndarray, mean: np.ndarray, shape: np.ndarray) -> tuple[Any, Any]:
        return y * (1 - mean), 1 - (1 - y) * mean

    def saturated(self, y: np.ndarray) -> np.ndarray:
        return 100 * (2 * y - 1)

    def initial_predictor(self, y: np.ndarray, offset: np.ndarray) -> np.ndarray:
        return 2 * y - 1 - offset


class Gamma(Family):
    shape_names = ("shape",)

    def kernel(self, y: Any, predictor: Any, shape: Any) -> Any:
        return -jnp.exp(shape[0]) * (predictor + y * jnp.exp(-predictor))

    def normaliser(self, y: Any, shape: Any) -> Any:
        size = jnp.exp(shape[0])
        return size * shape[0] + (size - 1) * jnp.log(y) - gammaln(size)

    def variance(self, mean: np.ndarray, shape: np.ndarray) -> np.ndarray:
        return mean**2 / np.exp(shape[0])

    def cdf_limits(self, y: np.ndarray, mean: np.ndarray, shape: np.ndarray) -> tuple[Any, Any]:
        size = np.exp(shape[0])
        return (special.gammainc(size, size * y / mean),) * 2


class Lognormal(Family):
    """Of y itself, and with the mean exp(predictor): a GLM's is of log y, with that median."""

    shape_names, is_quadratic = ("sigma",), True

    def kernel(self, y: Any, predictor: Any, shape: Any) -> Any:
        variance = jnp.exp(2 * shape[0])
        return -((jnp.log(y) - predictor + variance / 2) ** 2) / (2 * variance)

    def normaliser(self, y: Any, shape: Any) -> Any:
        return -jnp.log(y) - shape[0] - np.log(2 * np.pi) / 2

    def variance(self, mean: np.ndarray, shape: np.ndarray) -> np.ndarray:
        return mean**2 * np.expm1(np.exp(2 * shape[0]))

    def cdf_limits(self, y: np.ndarray, mean: np.ndarray, shape: np.ndarray) -> tuple[Any, Any]:
        sigma = np.exp(shape[0])
        return (special.ndtr(np.log(y / mean) / sigma + sigma / 2),) * 2


class NegativeBinomial(Family):
    shape_names = ("theta",)

    def kernel(self, y: Any, predictor: Any, shape: Any) -> Any:
        odds = predictor - shape[0]
        return -y * jax.nn.softplus(-odds) - jnp.exp(shape[0]) * jax.nn.softplus(odds)

    def normaliser(self, y: Any, shape: Any) -> Any:
        theta = jnp.exp(shape[0])
        return gammaln(y + theta) - gammaln(theta) - gammaln(y + 1)

    def variance(self, mean: np.ndarray, shape: np.ndarray) -> np.ndarray:
        return mean + mean**2 / np.exp(shape[0])

    def cdf_limits(self, y: np.ndarray, mean: np.ndarray, shape: np.ndarray) -> tuple[Any, Any]:
        theta = np.exp(shape[0])
        counts = stats.nbinom(theta, theta / (theta + mean))
        return counts.cdf(y - 1), counts.cdf(y)


class Tweedie(Family):
    """A Poisson number of gamma amounts, with variance phi mean^p. Its shape is logit(p - 1)."""

    shape_names = ("phi", "p")

    def kernel(self, y: Any, predictor: Any, shape: Any) -> Any:
        over, under = jax.nn.sigmoid(shape[1]), jax.nn.sigmoid(-shape[1])  # p - 1 and 2 - p
        rate = y * jnp.exp(-over * predictor) / over + jnp.exp(under * predictor) / under
        return -rate * jnp.exp(-shape[0])

    def normaliser(self, y: Any, shape: Any) -> Any:
        """Dunn and Smyth's (2005) series. Where its peak is wide, every few terms stand for all."""
        over, under = jax.nn.sigmoid(shape[1]), jax.nn.sigmoid(-shape[1])
        alpha, log_y = under / over, jnp.log(jnp.where(y > 0, y, 1.0))
        peak = jnp.exp(under * log_y - shape[0]) / under
        stride = jnp.maximum(1.0, jnp.floor(jnp.sqrt(peak * over) / 1.5))
        first = jnp.maximum(1.0, jnp.round(peak) - stride * _SERIES_TERMS / 2)
        first, stride = jax.lax.stop_gradient((first, stride))
        j = first[:, None] + stride[:, None] * jnp.arange(_SERIES_TERMS)
        each = alpha * (log_y - jnp.log(over)) - (1 + alpha) * shape[0] - jnp.log(under)

        def divisor(count: Any) -> Any:
            return gammaln(count + 1) + gammaln(count * alpha)

        divisors = jax.lax.cond(
            j.max() <= _TABULATED,
            lambda: divisor(jnp.arange(1.0, _TABULATED + 1))[j.astype(int) - 1],
            lambda: divisor(j),
        )
        series = logsumexp(j * each[:, None] - divisors, axis=1)
        return jnp.where(y > 0, series + jnp.log(stride) - log_y, 0.0)

    def natural(self, shape: np.ndarray) -> np.ndarray:
        return np.array([np.exp(shape[0]), 1 + special.expit(shape[1])])

    def variance(self, mean: np.ndarray, shape: np.ndarray) -> np.ndarray:
        phi, p = self.natural(shape)
        return phi * mean**p

    def cdf_limits(self, y: np.ndarray, mean: np.ndarray, shape: np.ndarray) -> tuple[Any, Any]:
        phi, p = self.natural(shape)
        count, scale = mean ** (2 - p) / (phi * (2 - p)), phi * (p - 1) * mean ** (p - 1)
        spread, zero = np.sqrt(count), np.exp(-count)
        stride = np.maximum(1, np.floor(spread * np.sqrt(p - 1) / 1.5))
        first, total = np.maximum(1, np.floor(count - 8 * spread)), zero.copy()
        terms = np.ceil((count + 8 * spread + 8 - first) / stride) * (y > 0)
        for step in range(int(terms.max())):
            rows = np.flatnonzero(terms > step)
            j = first[rows] + step * stride[rows]
            amounts = special.gammainc(j * (2 - p) / (p - 1), y[rows] / scale[rows])
            total[rows] += stride[rows] * stats.poisson.pmf(j, count[rows]) * amounts
        return total * (y > 0), total

    def initial_shape(self, y: np.ndarray) -> np.ndarray:
        return np.array([0.5 * np.log(y[y > 0].mean()), 0.0])


FAMILIES: dict[str, Family] = {
    "bernoulli": Bernoulli(),
    "gamma": Gamma(),
    "mean_lognormal": Lognormal(),
    "negative_binomial": NegativeBinomial(),
    "tweedie": Tweedie(),
}
