"""Distributions of a catch y, given its linear predictor eta and some shape parameters.

A log density is a kernel, which has the predictor, plus a normaliser, which does not. mu is the
mean. `Family` says what each method returns, and each family's docstring has its equations.
"""

from typing import TypeAlias

import numpy as np
from jax.scipy.special import gammaln, logsumexp
from scipy import special, stats

from models.arrays import Array, Float, Num
from models.jax64 import jax, jnp

_SERIES_TERMS = 48
_TABULATED_TERMS = 1024

# The kernel and the normaliser are traced by JAX. The other methods take NumPy's arrays.
TracedResponse: TypeAlias = Num[Array, "row"]
TracedByRow: TypeAlias = Float[Array, "row"]
TracedShape: TypeAlias = Float[Array, "shape"]
Response: TypeAlias = Num[np.ndarray, "row"]
ByRow: TypeAlias = Float[np.ndarray, "row"]
Shape: TypeAlias = Float[np.ndarray, "shape"]


class Family:
    """The mean is exp(predictor), and each shape parameter is a log, unless said otherwise."""

    shape_names: tuple[str, ...] = ()
    is_quadratic = False  # in the predictor, which makes the Laplace approximation exact

    def kernel(self, y: TracedResponse, predictor: TracedByRow, shape: TracedShape) -> TracedByRow:
        """Returns the terms of each row's log density that have the predictor."""
        raise NotImplementedError

    def normaliser(self, y: TracedResponse, shape: TracedShape) -> TracedByRow:
        """Returns the other terms of each row's log density."""
        return jnp.zeros_like(y)

    def mean(self, predictor: Float[np.ndarray, "*row"]) -> Float[np.ndarray, "*row"]:
        """Returns mu, by the inverse link."""
        return np.exp(predictor)

    def mean_derivative(self, mean: Float[np.ndarray, "*row"]) -> Float[np.ndarray, "*row"]:
        """Returns d mu / d eta, at this mean."""
        return mean

    def variance(self, mean: ByRow, shape: Shape) -> ByRow:
        """Returns the variance of y."""
        raise NotImplementedError

    def cdf_limits(self, y: Response, mean: ByRow, shape: Shape) -> tuple[ByRow, ByRow]:
        """Returns P(Y < y) and P(Y <= y), which differ where the distribution has an atom."""
        raise NotImplementedError

    def natural(self, shape: Shape) -> Shape:
        """Returns the shape parameters on their natural scale."""
        return np.exp(shape)

    def saturated(self, y: Response) -> ByRow:
        """Returns the predictor that fits each value best."""
        return np.log(np.maximum(y, 1e-300))

    def initial_predictor(self, y: Response, offset: ByRow) -> ByRow:
        """Returns a first guess at the predictor less its offset, which is finite where y is 0."""
        rate = y * np.exp(-offset)
        return np.log((rate + rate.mean()) / 2)

    def initial_shape(self, y: Response) -> Shape:
        """Returns the shape parameters to start from."""
        return np.zeros(len(self.shape_names))


class Bernoulli(Family):
    """P(y = 1) = mu = 1 / (1 + exp(-eta)), so log p = -log(1 + exp((1 - 2 y) eta))."""

    def kernel(self, y: TracedResponse, predictor: TracedByRow, shape: TracedShape) -> TracedByRow:
        return -jax.nn.softplus((1 - 2 * y) * predictor)

    def mean(self, predictor: Float[np.ndarray, "*row"]) -> Float[np.ndarray, "*row"]:
        return special.expit(predictor)

    def mean_derivative(self, mean: Float[np.ndarray, "*row"]) -> Float[np.ndarray, "*row"]:
        return mean * (1 - mean)

    def variance(self, mean: ByRow, shape: Shape) -> ByRow:
        return mean * (1 - mean)

    def cdf_limits(self, y: Response, mean: ByRow, shape: Shape) -> tuple[ByRow, ByRow]:
        return y * (1 - mean), 1 - (1 - y) * mean

    def saturated(self, y: Response) -> ByRow:
        return 100 * (2 * y - 1)

    def initial_predictor(self, y: Response, offset: ByRow) -> ByRow:
        return 2 * y - 1 - offset


class Gamma(Family):
    """With the shape k, the variance is mu^2 / k.

    log p = -k (eta + y / mu) + k log k + (k - 1) log y - log Gamma(k)
    """

    shape_names = ("shape",)

    def kernel(self, y: TracedResponse, predictor: TracedByRow, shape: TracedShape) -> TracedByRow:
        return -jnp.exp(shape[0]) * (predictor + y * jnp.exp(-predictor))

    def normaliser(self, y: TracedResponse, shape: TracedShape) -> TracedByRow:
        k = jnp.exp(shape[0])
        return k * shape[0] + (k - 1) * jnp.log(y) - gammaln(k)

    def variance(self, mean: ByRow, shape: Shape) -> ByRow:
        return mean**2 / np.exp(shape[0])

    def cdf_limits(self, y: Response, mean: ByRow, shape: Shape) -> tuple[ByRow, ByRow]:
        k = np.exp(shape[0])
        cdf = special.gammainc(k, k * y / mean)
        return cdf, cdf


class Lognormal(Family):
    """log y ~ N(eta - sigma^2 / 2, sigma^2).

    This is the density of y itself, whose mean is exp(eta). A lognormal GLM has the density of
    log y, and exp(eta) is then the median.
    """

    shape_names = ("sigma",)
    is_quadratic = True

    def kernel(self, y: TracedResponse, predictor: TracedByRow, shape: TracedShape) -> TracedByRow:
        variance = jnp.exp(2 * shape[0])
        return -((jnp.log(y) - predictor + variance / 2) ** 2) / (2 * variance)

    def normaliser(self, y: TracedResponse, shape: TracedShape) -> TracedByRow:
        return -jnp.log(y) - shape[0] - np.log(2 * np.pi) / 2

    def variance(self, mean: ByRow, shape: Shape) -> ByRow:
        return mean**2 * np.expm1(np.exp(2 * shape[0]))

    def cdf_limits(self, y: Response, mean: ByRow, shape: Shape) -> tuple[ByRow, ByRow]:
        sigma = np.exp(shape[0])
        cdf = special.ndtr(np.log(y / mean) / sigma + sigma / 2)
        return cdf, cdf


class NegativeBinomial(Family):
    """The variance is mu + mu^2 / theta.

    log p = y log(mu / (mu + theta)) + theta log(theta / (mu + theta))
            + log Gamma(y + theta) - log Gamma(theta) - log y!
    """

    shape_names = ("theta",)

    def kernel(self, y: TracedResponse, predictor: TracedByRow, shape: TracedShape) -> TracedByRow:
        log_odds = predictor - shape[0]
        return -y * jax.nn.softplus(-log_odds) - jnp.exp(shape[0]) * jax.nn.softplus(log_odds)

    def normaliser(self, y: TracedResponse, shape: TracedShape) -> TracedByRow:
        theta = jnp.exp(shape[0])
        return gammaln(y + theta) - gammaln(theta) - gammaln(y + 1)

    def variance(self, mean: ByRow, shape: Shape) -> ByRow:
        return mean + mean**2 / np.exp(shape[0])

    def cdf_limits(self, y: Response, mean: ByRow, shape: Shape) -> tuple[ByRow, ByRow]:
        theta = np.exp(shape[0])
        counts = stats.nbinom(theta, theta / (theta + mean))
        return counts.cdf(y - 1), counts.cdf(y)


class Tweedie(Family):
    """The sum of a Poisson number of gamma amounts, with the variance phi mu^p, for 1 < p < 2.

        log p = -(y mu^(1 - p) / (p - 1) + mu^(2 - p) / (2 - p)) / phi + log a(y)

    The shape parameters are log phi and logit(p - 1).
    """

    shape_names = ("phi", "p")

    def kernel(self, y: TracedResponse, predictor: TracedByRow, shape: TracedShape) -> TracedByRow:
        p_minus_1, two_minus_p = jax.nn.sigmoid(shape[1]), jax.nn.sigmoid(-shape[1])
        rate = (
            y * jnp.exp(-p_minus_1 * predictor) / p_minus_1
            + jnp.exp(two_minus_p * predictor) / two_minus_p
        )
        return -rate * jnp.exp(-shape[0])

    def normaliser(self, y: TracedResponse, shape: TracedShape) -> TracedByRow:
        """Returns log a(y), by Dunn and Smyth's (2005) series. a(0) is 1.

            a(y) = sum_j z^j / (j! Gamma(j alpha)) / y          alpha = (2 - p) / (p - 1)
            z = (y / (p - 1))^alpha / (phi^(1 + alpha) (2 - p))

        The terms peak near j = y^(2 - p) / (phi (2 - p)). Where the peak is wide, one term in
        every `stride` stands for them all.
        """
        p_minus_1, two_minus_p = jax.nn.sigmoid(shape[1]), jax.nn.sigmoid(-shape[1])
        alpha = two_minus_p / p_minus_1
        log_y = jnp.log(jnp.where(y > 0, y, 1.0))
        peak = jnp.exp(two_minus_p * log_y - shape[0]) / two_minus_p
        stride = jnp.maximum(1.0, jnp.floor(jnp.sqrt(peak * p_minus_1) / 1.5))
        first = jnp.maximum(1.0, jnp.round(peak) - stride * _SERIES_TERMS / 2)
        first, stride = jax.lax.stop_gradient((first, stride))
        j = first[:, None] + stride[:, None] * jnp.arange(_SERIES_TERMS)
        log_z = alpha * (log_y - jnp.log(p_minus_1)) - (1 + alpha) * shape[0] - jnp.log(two_minus_p)

        def log_divisor(count: Float[Array, "*term"]) -> Float[Array, "*term"]:
            return gammaln(count + 1) + gammaln(count * alpha)

        log_divisors = jax.lax.cond(
            j.max() <= _TABULATED_TERMS,
            lambda: log_divisor(jnp.arange(1.0, _TABULATED_TERMS + 1))[j.astype(int) - 1],
            lambda: log_divisor(j),
        )
        log_series = logsumexp(j * log_z[:, None] - log_divisors, axis=1)
        return jnp.where(y > 0, log_series + jnp.log(stride) - log_y, 0.0)

    def natural(self, shape: Shape) -> Shape:
        return np.array([np.exp(shape[0]), 1 + special.expit(shape[1])])

    def variance(self, mean: ByRow, shape: Shape) -> ByRow:
        phi, p = self.natural(shape)
        return phi * mean**p

    def cdf_limits(self, y: Response, mean: ByRow, shape: Shape) -> tuple[ByRow, ByRow]:
        """Returns P(Y < y) and P(Y <= y), as a sum over the Poisson number j, to 8 SDs each side.

        P(Y <= y) = P(j = 0) + sum_j P(j) P(a gamma of shape j (2 - p) / (p - 1) <= y)
        """
        phi, p = self.natural(shape)
        poisson_mean = mean ** (2 - p) / (phi * (2 - p))
        poisson_sd = np.sqrt(poisson_mean)
        gamma_scale = phi * (p - 1) * mean ** (p - 1)
        stride = np.maximum(1, np.floor(poisson_sd * np.sqrt(p - 1) / 1.5))
        first = np.maximum(1, np.floor(poisson_mean - 8 * poisson_sd))
        last = poisson_mean + 8 * poisson_sd + 8
        n_terms = np.where(y > 0, np.ceil((last - first) / stride), 0)
        cdf = np.exp(-poisson_mean)
        for term in range(int(n_terms.max())):
            rows = np.flatnonzero(n_terms > term)
            j = first[rows] + term * stride[rows]
            gamma_cdf = special.gammainc(j * (2 - p) / (p - 1), y[rows] / gamma_scale[rows])
            cdf[rows] += stride[rows] * stats.poisson.pmf(j, poisson_mean[rows]) * gamma_cdf
        return np.where(y > 0, cdf, 0.0), cdf

    def initial_shape(self, y: Response) -> Shape:
        return np.array([0.5 * np.log(y[y > 0].mean()), 0.0])


FAMILIES: dict[str, Family] = {
    "bernoulli": Bernoulli(),
    "gamma": Gamma(),
    "mean_lognormal": Lognormal(),
    "negative_binomial": NegativeBinomial(),
    "tweedie": Tweedie(),
}
