"""Settings of the production model."""

from typing import Annotated, Any, Literal, Self

from pydantic import (
    Discriminator,
    Field,
    NonNegativeFloat,
    NonNegativeInt,
    PositiveFloat,
    Tag,
    field_validator,
    model_validator,
)

from models.base import ModelSettings, Year
from models.inference.priors import (
    CatchabilityPrior,
    Distribution,
    LogUniform,
    Prior,
    Uniform,
    lognormal,
)
from models.inference.settings import SamplerSettings


def _toml_type(value: Any) -> str:
    """Returns the tag that picks a union's member: "text", "number" or "table"."""
    if isinstance(value, str):
        return "text"
    return "number" if isinstance(value, int | float) else "table"


class MeanCv(ModelSettings):
    """An index's squared CV is taken to be the mean squared CV of the index `mean_of`."""

    mean_of: str
    exclude_years: list[Year] = []


GivenCv = Annotated[
    Annotated[Literal["own", "none"], Tag("text")] | Annotated[MeanCv, Tag("table")],
    Discriminator(_toml_type),
]
Hyperstability = Annotated[
    Annotated[Literal["shared", "separate"], Tag("text")] | Annotated[PositiveFloat, Tag("number")],
    Discriminator(_toml_type),
]


class IndexSettings(ModelSettings):
    """How an index observes biomass.

    The variance of the log index is variance_multiplier (cv^2 + fixed_sd^2 + sigma^2), where cv
    comes with the data and sigma is estimated.
    """

    q: CatchabilityPrior = LogUniform(dist="log_uniform")
    q_change: Literal["none", "random_walk", "trend"] = "none"
    hyperstability: Hyperstability = 1.0
    cv: GivenCv = "own"
    fixed_sd: NonNegativeFloat = 0.0
    sigma: Literal["separate", "shared", "none"] = "separate"
    variance_multiplier: PositiveFloat = 1.0
    scale_to_mean: bool = False
    exclude_years: list[Year] = []


class Priors(ModelSettings):
    k: Prior | None = None  # carrying capacity, whose default depends on the catch
    r: Prior = lognormal(0.4, 0.83)  # intrinsic growth rate
    z: Prior = lognormal(1.0, 0.83)  # shape of the production curve
    p0: Prior = lognormal(0.9, 0.25)  # B / K in the first year
    tau: Prior = lognormal(0.1, 0.5)  # SD of the log process error
    sigma: Prior = lognormal(0.15, 0.8)  # estimated SD of a log index
    b: Prior = Uniform(dist="uniform", upper=1.0)  # hyperstability exponent
    q_walk_sd: Prior = lognormal(0.1, 0.5)  # SD of a random walk in log catchability
    q_growth: Prior = lognormal(1.0, 0.05)  # yearly multiplier of catchability, in a trend

    @field_validator("*")
    @classmethod
    def _proper(cls, prior: Any) -> Any:
        if isinstance(prior, Distribution) and not prior.proper:
            raise ValueError("this prior needs an upper bound and, if log_uniform, lower above 0")
        return prior


class ProductionSettings(ModelSettings):
    catch: str | None = None
    indices: list[str] = Field(min_length=1)
    index: dict[str, IndexSettings] = {}
    shape: Literal["pella_tomlinson", "schaefer", "fox"] = "pella_tomlinson"
    r_basis: Literal["npfc", "jabba"] = "npfc"
    priors: Priors = Priors()
    first_year: Year | None = None
    last_year: Year | None = None
    process_error_from: Year | None = None
    early_process_sd: PositiveFloat = 0.01
    depletion_bounds: list[PositiveFloat] | None = Field(None, min_length=2, max_length=2)
    interval: float = Field(0.95, gt=0, lt=1)
    sampler: SamplerSettings = SamplerSettings()
    seed: NonNegativeInt = 1

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.shape != "pella_tomlinson" and "z" in self.priors.model_fields_set:
            raise ValueError(f'shape = "{self.shape}" fixes z; remove priors.z')
        if self.depletion_bounds and self.depletion_bounds[0] >= self.depletion_bounds[1]:
            raise ValueError("depletion_bounds must be [lower, upper]")
        if self.first_year and self.last_year and self.first_year >= self.last_year:
            raise ValueError("first_year must be before last_year")
        return self
