"""Settings of a fleet or survey: what it selects, and what is observed of it."""

from typing import Annotated, Any, Literal, Self

from pydantic import Field, NonNegativeFloat, PositiveFloat, model_validator

from models.assessment.age_structured.parameter_settings import (
    Estimated,
    Pair,
    Parameter,
    VaryingParameter,
)
from models.base import ModelSettings, Year

Month = Annotated[float, Field(ge=1, lt=13)]
BinCount = Annotated[int, Field(ge=0, le=100_000)]
BY_AGE = ("at_age", "logit_at_age", "random_walk")
SHAPE_KEYS = {
    "logistic": ("midpoint", "width"),
    "double_normal": ("peak", "plateau", "ascending", "descending", "first", "last"),
}


class SexOffsets(ModelSettings):
    midpoint: Parameter | None = None
    width: Parameter | None = None
    peak: Parameter | None = None
    ascending: Parameter | None = None
    descending: Parameter | None = None
    last: Parameter | None = None
    scale: Parameter = 1.0


class Selectivity(ModelSettings):
    shape: Literal["flat", "logistic", "double_normal", "at_age", "logit_at_age", "random_walk"] = (
        "flat"
    )
    mirror: str | None = None
    range: Pair | None = None
    midpoint: VaryingParameter | None = None
    width: VaryingParameter | None = None
    peak: VaryingParameter | None = None
    plateau: VaryingParameter | None = None
    ascending: VaryingParameter | None = None
    descending: VaryingParameter | None = None
    first: VaryingParameter | None = None
    last: VaryingParameter | None = None
    values: list[VaryingParameter] = []
    male: SexOffsets | None = None
    female: SexOffsets | None = None

    @model_validator(mode="after")
    def _has_the_keys_of_its_shape(self) -> Self:
        own = SHAPE_KEYS.get(self.shape, ())
        allowed = {"shape", "range", *own, *(("male", "female") if own else ())}
        allowed |= {"values"} if self.shape in BY_AGE else set()
        used = self.model_fields_set - ({"mirror", "range"} if self.mirror else allowed)
        for offsets in filter(None, (self.male, self.female)):
            used |= offsets.model_fields_set - {*own, "scale"}
        if used:
            what = "a mirror" if self.mirror else f'the shape "{self.shape}"'
            raise ValueError(f"{what} has no {min(used)}")
        if self.shape in BY_AGE and not self.values:
            raise ValueError(f'the shape "{self.shape}" needs values')
        if self.male and self.female:
            raise ValueError("give offsets for one sex only")
        return self


class Observed(ModelSettings):
    weight: NonNegativeFloat = 1.0
    exclude_years: list[Year] = []


class IndexOptions(Observed):
    series: str
    measures: Literal["biomass", "numbers", "ssb", "recruits"] | None = None
    log_q: VaryingParameter | None = None
    power: Parameter = 0.0
    sd: PositiveFloat | None = None
    added_sd: float = 0.0
    extra_sd: Parameter = 0.0

    @model_validator(mode="before")
    @classmethod
    def _series_alone(cls, given: Any) -> Any:
        return {"series": given} if isinstance(given, str) else given


class SampleOptions(Observed):
    multiplier: PositiveFloat = 1.0


class CompositionOptions(SampleOptions):
    likelihood: Literal["multinomial", "dirichlet_multinomial", "dirichlet_saturating"] = (
        "multinomial"
    )
    log_theta: Parameter = Estimated()
    sample_size: PositiveFloat | None = None
    min_sample_size: NonNegativeFloat = 0.0
    added_constant: NonNegativeFloat = 1e-4
    compress_tails: float | None = Field(None, ge=0, lt=0.5)
    compress_last_bins: BinCount = 0
    unsexed_bins: BinCount = 0

    @model_validator(mode="after")
    def _theta_is_used(self) -> Self:
        if "log_theta" in self.model_fields_set and self.likelihood == "multinomial":
            raise ValueError('log_theta needs likelihood = "dirichlet_multinomial"')
        return self


class CatchOptions(ModelSettings):
    season_shares: list[NonNegativeFloat] | None = None
    sd: PositiveFloat = 0.01
    weight: NonNegativeFloat = 1.0
    equilibrium_t: PositiveFloat | None = None
    equilibrium_sd: PositiveFloat = 0.1
    equilibrium_weight: NonNegativeFloat = 1.0


class Fleet(ModelSettings):
    labels: list[str] = []
    month: Month | None = None
    timing: Literal["season", "date"] | None = None
    catch: CatchOptions = CatchOptions()
    initial_f: dict[str, Parameter] = {}
    length_selectivity: Selectivity = Selectivity()
    age_selectivity: Selectivity = Selectivity()
    index: IndexOptions | None = None
    lengths: CompositionOptions = CompositionOptions()
    ages: CompositionOptions = CompositionOptions()
    mean_lengths: SampleOptions = SampleOptions()
    ageing_error: str | None = None

    @model_validator(mode="after")
    def _length_has_a_curve(self) -> Self:
        if (shape := self.length_selectivity.shape) in BY_AGE:
            raise ValueError(f'the shape "{shape}" is for age_selectivity')
        return self
