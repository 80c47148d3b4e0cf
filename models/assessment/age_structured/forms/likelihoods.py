"""The likelihoods of compositions and of indices. Each gives a negative log likelihood, or nll."""

from types import ModuleType

import numpy as np

from models.arrays import Array, Float
from models.assessment.age_structured.forms.base import (
    Defaults,
    Form,
    ParameterSpec,
    Values,
    log_gamma,
)


class CompositionLikelihood(Form):
    """Of observed shares o, given expected shares p and the sample size n.

    Each parameter is an array over the samples.
    """

    # Whether it estimates its own effective sample size, so that Francis's method leaves it alone.
    is_self_weighting = False

    def constant(
        self, observed: Float[np.ndarray, "sample cell"], size: Float[np.ndarray, "sample"]
    ) -> Float[np.ndarray, "sample"]:
        """Returns the part of the nll that no parameter changes."""
        raise NotImplementedError

    def nll(
        self,
        observed: Float[Array, "sample cell"],
        expected: Float[Array, "sample cell"],
        size: Float[Array, "sample"],
        parameters: Values,
        xp: ModuleType,
    ) -> Float[Array, "sample"]:
        """Returns the rest of the nll. A cell that is not in use has o = 0 and p = 1."""
        raise NotImplementedError

    def concentration(
        self, size: Float[Array, "sample"], parameters: Values, xp: ModuleType
    ) -> Float[Array, "sample"]:
        """Returns the concentration of a Dirichlet about p, or infinity if there is none.

        Effective sample sizes and simulated samples rest on it.
        """
        return xp.full(size.shape, np.inf)


class Multinomial(CompositionLikelihood):
    """nll = n sum(o log o) - n sum(o log p), which is zero for a perfect fit."""

    def constant(
        self, observed: Float[np.ndarray, "sample cell"], size: Float[np.ndarray, "sample"]
    ) -> Float[np.ndarray, "sample"]:
        from scipy.special import xlogy  # Loading the settings does not wait for SciPy.

        return size * xlogy(observed, observed).sum(1)

    def nll(
        self,
        observed: Float[Array, "sample cell"],
        expected: Float[Array, "sample cell"],
        size: Float[Array, "sample"],
        parameters: Values,
        xp: ModuleType,
    ) -> Float[Array, "sample"]:
        return -size * (observed * xp.log(expected)).sum(1)


class DirichletMultinomial(CompositionLikelihood):
    """With G the log of the gamma function, and the concentration beta = n exp(log_theta):

    nll = sum(G(n o + 1)) - G(n + 1) + G(n + beta) - G(beta) - sum(G(n o + beta p) - G(beta p))
    """

    parameters = (ParameterSpec("log_theta", Defaults(0.0, -7, 12)),)
    is_self_weighting = True

    def constant(
        self, observed: Float[np.ndarray, "sample cell"], size: Float[np.ndarray, "sample"]
    ) -> Float[np.ndarray, "sample"]:
        from scipy.special import gammaln

        return gammaln(size[:, None] * observed + 1).sum(1) - gammaln(size + 1)

    def nll(
        self,
        observed: Float[Array, "sample cell"],
        expected: Float[Array, "sample cell"],
        size: Float[Array, "sample"],
        parameters: Values,
        xp: ModuleType,
    ) -> Float[Array, "sample"]:
        beta = self.concentration(size, parameters, xp)
        alpha = beta[:, None] * expected
        by_cell = log_gamma(size[:, None] * observed + alpha) - log_gamma(alpha)
        return log_gamma(size + beta) - log_gamma(beta) - by_cell.sum(1)

    def concentration(
        self, size: Float[Array, "sample"], parameters: Values, xp: ModuleType
    ) -> Float[Array, "sample"]:
        return xp.exp(parameters["log_theta"]) * size


class SaturatingDirichletMultinomial(DirichletMultinomial):
    """The Dirichlet-multinomial with beta = exp(log_theta), whatever the sample size."""

    parameters = (ParameterSpec("log_theta", Defaults(2.0, -7, 12)),)

    def concentration(
        self, size: Float[Array, "sample"], parameters: Values, xp: ModuleType
    ) -> Float[Array, "sample"]:
        return xp.exp(parameters["log_theta"])


COMPOSITION_LIKELIHOODS: dict[str, CompositionLikelihood] = {
    "multinomial": Multinomial(),
    "dirichlet_multinomial": DirichletMultinomial(),
    "dirichlet_saturating": SaturatingDirichletMultinomial(),
}


class IndexLikelihood(Form):
    """Of the residuals r = log(observed / fitted). Each parameter is an array over them."""

    def nll(
        self,
        residual: Float[Array, "observation"],
        sd: Float[Array, "observation"],
        parameters: Values,
        xp: ModuleType,
    ) -> Float[Array, "observation"]:
        """Returns the nll without its term log(sd), which the settings may leave out."""
        raise NotImplementedError

    def draw_residuals(
        self, sd: Float[np.ndarray, "observation"], parameters: Values, rng: np.random.Generator
    ) -> Float[np.ndarray, "observation"]:
        """Returns simulated residuals, for a bootstrap."""
        raise NotImplementedError


class Lognormal(IndexLikelihood):
    """nll = (r / sd)^2 / 2"""

    def nll(
        self,
        residual: Float[Array, "observation"],
        sd: Float[Array, "observation"],
        parameters: Values,
        xp: ModuleType,
    ) -> Float[Array, "observation"]:
        return 0.5 * (residual / sd) ** 2

    def draw_residuals(
        self, sd: Float[np.ndarray, "observation"], parameters: Values, rng: np.random.Generator
    ) -> Float[np.ndarray, "observation"]:
        return rng.normal(0, sd)


INDEX_LIKELIHOODS: dict[str, IndexLikelihood] = {
    "lognormal": Lognormal(),
}
