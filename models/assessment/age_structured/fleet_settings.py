"""Settings of a fleet or survey: what it selects, and what is observed of it."""

from typing import Annotated, Any, Literal, Self

from pydantic import Field, NonNegativeFloat, PositiveFloat, model_validator

from models.assessment.age_structured.forms.base import parameter_specs
from models.assessment.age_structured.forms.keys import (
    with_choice_key,
    with_forms,
    with_parameter_keys,
)
from models.assessment.age_structured.forms.likelihoods import (
    COMPOSITION_LIKELIHOODS,
    INDEX_LIKELIHOODS,
)
from models.assessment.age_structured.forms.selectivity import FLAT, SELECTIVITY_FORMS
from models.assessment.age_structured.parameter_settings import (
    Estimated,
    Pair,
    Parameter,
    VaryingParameter,
)
from models.base import ModelSettings, Year

Month = Annotated[float, Field(ge=1, lt=13)]
BinCount = Annotated[int, Field(ge=0, le=100_000)]
SELECTIVITY_KEYS = ("length_selectivity", "age_selectivity")
SHAPE_PARAMETERS = parameter_specs(SELECTIVITY_FORMS)


@with_parameter_keys([spec for spec in SHAPE_PARAMETERS if spec.sex_offset])
class _OffsetKeys(ModelSettings):
    """A key for each parameter, of any shape, that may differ by sex."""


class SexOffsets(_OffsetKeys):
    scale: Parameter = 1.0


@with_parameter_keys(SHAPE_PARAMETERS, VaryingParameter)
@with_choice_key(SELECTIVITY_FORMS, "shape")
class _ShapeKeys(ModelSettings):
    """The choice of a shape, and a key for each parameter of any shape."""

    shape: str = FLAT
    mirror: str | None = None
    range: Pair | None = None


class Selectivity(_ShapeKeys):
    values: list[VaryingParameter] = []
    male: SexOffsets | None = None
    female: SexOffsets | None = None

    @model_validator(mode="after")
    def _has_the_keys_of_its_shape(self) -> Self:
        form = SELECTIVITY_FORMS[self.shape]
        allowed = {"shape", "range", *form.keys}
        if form.parameters:
            allowed |= {"male", "female"}
        if form.value_at_age:
            allowed.add("values")
        if self.mirror:
            allowed = {"mirror", "range"}
        unwanted = self.model_fields_set - allowed
        offset_keys = {spec.name for spec in form.parameters if spec.sex_offset}
        for offsets in (self.male, self.female):
            if offsets:
                unwanted |= offsets.model_fields_set - {*offset_keys, "scale"}
        if unwanted:
            what = "a mirror" if self.mirror else f'the shape "{self.shape}"'
            raise ValueError(f"{what} has no {min(unwanted)}")
        if form.value_at_age and not self.values:
            raise ValueError(f'the shape "{self.shape}" needs values')
        if self.male and self.female:
            raise ValueError("give offsets for one sex only")
        return self


class Observed(ModelSettings):
    weight: NonNegativeFloat = 1.0
    exclude_years: list[Year] = []


@with_forms(INDEX_LIKELIHOODS, "likelihood")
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
    def _series_alone(cls, setting: Any) -> Any:
        return {"series": setting} if isinstance(setting, str) else setting


class SampleOptions(Observed):
    multiplier: PositiveFloat = 1.0


@with_forms(COMPOSITION_LIKELIHOODS, "likelihood")
class CompositionOptions(SampleOptions):
    likelihood: str = "multinomial"
    log_theta: Parameter = Estimated()
    sample_size: PositiveFloat | None = None
    min_sample_size: NonNegativeFloat = 0.0
    added_constant: NonNegativeFloat = 1e-4
    compress_tails: float | None = Field(None, ge=0, lt=0.5)
    compress_last_bins: BinCount = 0
    unsexed_bins: BinCount = 0

    @property
    def is_self_weighting(self) -> bool:
        """Returns whether the likelihood estimates its own effective sample size."""
        return COMPOSITION_LIKELIHOODS[self.likelihood].is_self_weighting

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
        shape = self.length_selectivity.shape
        if SELECTIVITY_FORMS[shape].value_at_age:
            raise ValueError(f'the shape "{shape}" is for age_selectivity')
        return self
