"""Settings of the production model."""

import math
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

from models.assessment.covariates import EffectSettings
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

FOX_BMSY_OVER_K = math.exp(-1)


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
# 8 is 1 August, and 8.5 the middle of that month. "mean" is the mean over the year.
TimeOfYear = Annotated[
    Annotated[Literal["mean"], Tag("text")] | Annotated[float, Field(ge=1, lt=13), Tag("number")],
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
    month: TimeOfYear | None = None  # in place of the source's


class ProductionEffect(EffectSettings):
    """A series x multiplies by exp(beta x) a year's surplus production, or its process error."""

    on: Literal["productivity", "recruitment"] = "productivity"


class Priors(ModelSettings):
    k: Prior | None = None  # carrying capacity, whose default depends on the catch
    r: Prior = lognormal(0.4, 0.83)  # intrinsic growth rate
    z: Prior = lognormal(1.0, 0.83)  # shape of the production curve
    bmsy_over_k: Prior | None = None  # the shape, in place of z
    p0: Prior = lognormal(0.9, 0.25)  # B / K in the first year
    tau: Prior = lognormal(0.1, 0.5)  # SD of the log process error
    sigma: Prior = lognormal(0.15, 0.8)  # estimated SD of a log index
    b: Prior = Uniform(dist="uniform", upper=1.0)  # hyperstability exponent
    q_walk_sd: Prior = lognormal(0.1, 0.5)  # SD of a random walk in log catchability
    q_growth: Prior = lognormal(1.0, 0.05)  # yearly multiplier of catchability, in a trend

    @field_validator("z", mode="before")
    @classmethod
    def _positive_shape(cls, prior: Any) -> Any:
        if isinstance(prior, int | float) and prior <= 0:
            raise ValueError(
                'z must be above 0. For 0, set shape = "fox". For a z between -1 and 0, give '
                "priors.bmsy_over_k, which is (1 + z)^(-1/z)"
            )
        return prior

    @field_validator("bmsy_over_k")
    @classmethod
    def _below_one(cls, prior: Any) -> Any:
        """A prior with no upper bound ends at 1."""
        stated = [prior]
        if isinstance(prior, Distribution):
            stated = [getattr(prior, key, 0) for key in ("lower", "median", "mean")]
            stated.append(math.nextafter(prior.upper or 1, 0))
        if prior is not None and max(stated) >= 1:
            raise ValueError("BMSY / K lies between 0 and 1, and so must its prior")
        if isinstance(prior, Distribution) and prior.ceiling > 1:
            return prior.model_copy(update={"upper": 1.0})
        return prior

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
    catch_cv: float | None = Field(None, gt=0, le=1)
    use_catch_se: bool = False  # whether a row's own se_log takes the place of catch_cv
    effects: dict[str, ProductionEffect] = {}
    interval: float = Field(0.95, gt=0, lt=1)
    sampler: SamplerSettings = SamplerSettings()
    seed: NonNegativeInt = 1

    def options_of(self, address: str) -> IndexSettings:
        """Returns the options of block.series: its block's, overridden by its own."""
        keys = (address.partition(".")[0], address)
        tables = [self.index[key] for key in keys if key in self.index]
        return IndexSettings(
            **{key: getattr(table, key) for table in tables for key in table.model_fields_set}
        )

    def _check_peak(self, lowest: float) -> None:
        if self.shape != "pella_tomlinson":
            raise ValueError(f'shape = "{self.shape}" fixes BMSY / K; remove priors.bmsy_over_k')
        if "z" in self.priors.model_fields_set:
            raise ValueError("priors.z and priors.bmsy_over_k both give the shape; keep one")
        if self.r_basis == "npfc" and lowest <= FOX_BMSY_OVER_K:
            raise ValueError(
                "priors.bmsy_over_k allows 0.368 or less, where z is not above 0, and neither is "
                'FMSY = r z / (1 + z). Set r_basis = "jabba", where FMSY = r / (1 + z), and state '
                "the prior of r on that basis"
            )

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.shape != "pella_tomlinson" and "z" in self.priors.model_fields_set:
            raise ValueError(f'shape = "{self.shape}" fixes z; remove priors.z')
        if (peak := self.priors.bmsy_over_k) is not None:
            self._check_peak(peak.lower if isinstance(peak, Distribution) else peak)
        if self.depletion_bounds and self.depletion_bounds[0] >= self.depletion_bounds[1]:
            raise ValueError("depletion_bounds must be [lower, upper]")
        if self.first_year and self.last_year and self.first_year >= self.last_year:
            raise ValueError("first_year must be before last_year")
        return self
