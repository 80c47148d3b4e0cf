"""Priors for positive parameters, as users write them in the settings."""

import math
from typing import Annotated, Any, Literal, NamedTuple, Self

from pydantic import Discriminator, NonNegativeFloat, PositiveFloat, Tag, model_validator

from models.base import ModelSettings


class Kernel(NamedTuple):
    """Coefficients of an unnormalised log density of v, taken with respect to log v.

        log p = log * log(v) + log_squared * log(v)^2 + linear * v + squared * v^2
                + inverse_squared / v^2 + log_gap_to_upper * log(upper - v)

    Every family is a combination of these six terms. That makes a prior data, so that one compiled
    model serves any choice of priors.
    """

    log: float = 0.0
    log_squared: float = 0.0
    linear: float = 0.0
    squared: float = 0.0
    inverse_squared: float = 0.0
    log_gap_to_upper: float = 0.0


class Distribution(ModelSettings):
    lower: NonNegativeFloat = 0.0
    upper: PositiveFloat | None = None

    @model_validator(mode="after")
    def _bounds_in_order(self) -> Self:
        if self.lower >= self.ceiling:
            raise ValueError(f"lower ({self.lower:g}) must be below upper ({self.ceiling:g})")
        return self

    @property
    def ceiling(self) -> float:
        """Returns the upper bound, which is infinite if none is set."""
        return math.inf if self.upper is None else self.upper

    @property
    def proper(self) -> bool:
        """Returns whether the density has a finite integral."""
        return True

    def kernel(self) -> Kernel:
        """Returns the coefficients of the log density of log v, which is log(v p(v))."""
        raise NotImplementedError

    def describe(self) -> str:
        """Returns the prior as text, such as "lognormal(median=2, cv=0.5)"."""
        fields = self.model_dump(exclude_defaults=True)
        family = fields.pop("dist")
        arguments = ", ".join(f"{key}={value:.6g}" for key, value in fields.items())
        return f"{family}({arguments})"


class LogNormal(Distribution):
    dist: Literal["lognormal"]
    median: PositiveFloat
    sd_log: PositiveFloat | None = None
    cv: PositiveFloat | None = None

    @model_validator(mode="after")
    def _one_spread(self) -> Self:
        if (self.sd_log is None) == (self.cv is None):
            raise ValueError("give either sd_log or cv")
        return self

    @property
    def log_variance(self) -> float:
        """Returns the variance of log v: sd_log^2, or log(1 + cv^2)."""
        if self.sd_log:
            return self.sd_log**2
        return math.log1p((self.cv or 0.0) ** 2)

    def kernel(self) -> Kernel:
        # v p(v) is proportional to exp(-(log v - log median)^2 / (2 variance)).
        variance = self.log_variance
        return Kernel(log=math.log(self.median) / variance, log_squared=-0.5 / variance)


class Normal(Distribution):
    dist: Literal["normal"]
    mean: float
    sd: PositiveFloat

    def kernel(self) -> Kernel:
        # v p(v) is proportional to v exp(-(v - mean)^2 / (2 sd^2)).
        return Kernel(log=1.0, linear=self.mean / self.sd**2, squared=-0.5 / self.sd**2)


class HalfNormal(Distribution):
    dist: Literal["half_normal"]
    sd: PositiveFloat

    def kernel(self) -> Kernel:
        # v p(v) is proportional to v exp(-v^2 / (2 sd^2)).
        return Kernel(log=1.0, squared=-0.5 / self.sd**2)


class Uniform(Distribution):
    dist: Literal["uniform"]

    @property
    def proper(self) -> bool:
        return self.upper is not None

    def kernel(self) -> Kernel:
        return Kernel(log=1.0)


class LogUniform(Distribution):
    dist: Literal["log_uniform"]

    @property
    def proper(self) -> bool:
        return self.upper is not None and self.lower > 0

    def kernel(self) -> Kernel:
        return Kernel()


class Beta(Distribution):
    dist: Literal["beta"]
    a: PositiveFloat
    b: PositiveFloat

    @model_validator(mode="after")
    def _no_upper(self) -> Self:
        if self.upper is not None:
            raise ValueError("a beta prior ends at 1; remove upper")
        return self

    @property
    def ceiling(self) -> float:
        return 1.0

    def kernel(self) -> Kernel:
        # v p(v) is proportional to v^a (1 - v)^(b - 1).
        return Kernel(log=self.a, log_gap_to_upper=self.b - 1)


class Gamma(Distribution):
    dist: Literal["gamma"]
    shape: PositiveFloat
    rate: PositiveFloat

    def kernel(self) -> Kernel:
        # v p(v) is proportional to v^shape exp(-rate v).
        return Kernel(log=self.shape, linear=-self.rate)


class GammaPrecision(Distribution):
    """For a standard deviation v with 1 / v^2 ~ Gamma(shape, rate), as in JAGS and JABBA."""

    dist: Literal["gamma_precision"]
    shape: PositiveFloat
    rate: PositiveFloat

    def kernel(self) -> Kernel:
        # v p(v) is proportional to v^(-2 shape) exp(-rate / v^2).
        return Kernel(log=-2 * self.shape, inverse_squared=-self.rate)


def _family(value: Any) -> str | None:
    """Returns the tag that says which class validates a setting."""
    if isinstance(value, dict):
        return value.get("dist")
    return getattr(value, "dist", "number")


_Fixed = Annotated[PositiveFloat, Tag("number")]
_LogNormal = Annotated[LogNormal, Tag("lognormal")]
_Uniform = Annotated[Uniform, Tag("uniform")]
_LogUniform = Annotated[LogUniform, Tag("log_uniform")]

Prior = Annotated[
    _Fixed
    | _LogNormal
    | _Uniform
    | _LogUniform
    | Annotated[Normal, Tag("normal")]
    | Annotated[HalfNormal, Tag("half_normal")]
    | Annotated[Beta, Tag("beta")]
    | Annotated[Gamma, Tag("gamma")]
    | Annotated[GammaPrecision, Tag("gamma_precision")],
    Discriminator(_family),
]
# The families under which a catchability can be integrated out in closed form.
CatchabilityPrior = Annotated[_Fixed | _LogNormal | _Uniform | _LogUniform, Discriminator(_family)]


def lognormal(median: float, sd_log: float) -> LogNormal:
    """Returns a lognormal prior with no bounds."""
    return LogNormal(dist="lognormal", median=median, sd_log=sd_log)
