"""Settings of the age-structured model, and of its jitters and profiles."""

from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import (
    Discriminator,
    Field,
    NonNegativeFloat,
    NonNegativeInt,
    PositiveFloat,
    Tag,
    model_validator,
)

from models.arrays import Float
from models.assessment.age_structured.fleet_settings import Fleet, Month
from models.assessment.age_structured.forms.base import parameter_specs
from models.assessment.age_structured.forms.fecundity import FECUNDITY_FORMS
from models.assessment.age_structured.forms.growth import GROWTH_FORMS
from models.assessment.age_structured.forms.keys import form_name, with_forms, with_parameter_keys
from models.assessment.age_structured.forms.mortality import MORTALITY_FORMS
from models.assessment.age_structured.forms.recruitment import STOCK_RECRUIT_FORMS
from models.assessment.age_structured.forms.selectivity import FLAT
from models.assessment.age_structured.parameter_settings import (
    ByAge,
    Estimated,
    FromLifeHistory,
    Pair,
    Parameter,
    Ramp,
    Steepness,
)
from models.assessment.covariates import EffectSettings
from models.base import Age, ModelSettings, Year, YearCount, YearRange
from models.management.settings import ProjectionSettings

Share = Annotated[float, Field(gt=0, lt=1)]
_MOST_KEY_CELLS = 100_000_000
SAMPLE_KINDS = ("lengths", "ages", "mean_lengths")
MORTALITY_KEY = "mortality_form"


def _listed(setting: Any) -> str:
    return "list" if isinstance(setting, list) else "other"


class EvenBins(ModelSettings):
    first: NonNegativeFloat
    last: PositiveFloat
    width: PositiveFloat = 1.0


Bins = Annotated[
    Annotated[list[NonNegativeFloat], Tag("list")] | Annotated[EvenBins, Tag("other")],
    Discriminator(_listed),
]
Years = Annotated[
    Annotated[YearRange, Tag("list")] | Annotated[YearCount, Tag("other")], Discriminator(_listed)
]


def bin_edges(bins: list[float] | EvenBins) -> Float[np.ndarray, "bin"]:
    """Returns the lower edge of each bin."""
    if isinstance(bins, list):
        return np.array(bins, float)
    count = int(np.clip((bins.last - bins.first) / bins.width + 1e-9, -1, 1000)) + 1
    return (bins.first + bins.width * np.arange(count)).round(9)


@with_parameter_keys(parameter_specs(GROWTH_FORMS))
class SexGrowth(ModelSettings):
    young_length: Parameter | None = None
    old_length: Parameter | None = None
    k: Parameter | None = None
    young_spread: Parameter | None = None
    old_spread: Parameter | None = None
    weight_a: Parameter | None = None
    weight_b: Parameter | None = None


@with_forms(GROWTH_FORMS)
class Growth(SexGrowth):
    young_length: Parameter
    old_length: Parameter
    k: Parameter
    young_spread: Parameter
    old_spread: Parameter = "growth.young_spread"
    young_age: NonNegativeFloat = 0.0
    old_age: PositiveFloat | None = None
    spread: Literal["cv", "sd"] = "cv"
    spread_by: Literal["length", "age"] = "length"
    added_sd: NonNegativeFloat = 0.0
    plus_group: Literal["mixed", "decay", "youngest"] = "mixed"
    plus_decay: PositiveFloat = 0.2
    bins: Bins


class Male(ModelSettings):
    natural_mortality: ByAge | None = None
    growth: SexGrowth = SexGrowth()


class Maturity(ModelSettings):
    by: Literal["length", "age"]
    midpoint: Parameter | None = None
    slope: Parameter | None = None
    values: list[Annotated[float, Field(ge=0, le=1)]] = []
    first_age: Age = 1

    @model_validator(mode="after")
    def _curve_or_values(self) -> Self:
        of_curve = sum(setting is not None for setting in (self.midpoint, self.slope))
        if of_curve != (0 if self.values else 2):
            raise ValueError("give midpoint and slope, or values")
        return self


@with_forms(FECUNDITY_FORMS)
class Fecundity(ModelSettings):
    form: str = "per_kg"
    a: Parameter = 1.0
    b: Parameter = 0.0


class Deviations(ModelSettings):
    first_year: Year | None = None
    last_year: Year | None = None
    early_from: Year | None = None
    late: bool = True
    late_weight: PositiveFloat = 1.0
    weight: PositiveFloat = 1.0
    sum_to_zero: bool = False
    bias_ramp: Ramp | None = None
    max_bias: NonNegativeFloat = 1.0
    limits: Pair = [-5.0, 5.0]
    starts: dict[Annotated[str, Field(pattern=r"^[0-9]+$")], float] = {}


@with_forms(STOCK_RECRUIT_FORMS)
class Recruitment(ModelSettings):
    log_r0: Parameter = Estimated()
    steepness: Steepness
    sigma: Parameter
    initial_steepness: bool = True
    deterministic: bool = False
    deviations: Deviations = Deviations()

    @model_validator(mode="after")
    def _steepness_suits_the_curve(self) -> Self:
        is_ricker = form_name(self, STOCK_RECRUIT_FORMS) == "ricker"
        if is_ricker and isinstance(self.steepness, FromLifeHistory):
            raise ValueError('a steepness from life history is that of form = "beverton_holt"')
        return self


class AgeEffect(EffectSettings):
    on: Literal["recruitment", "natural_mortality"] = "recruitment"


class AgeingError(ModelSettings):
    sd: list[PositiveFloat] = Field(min_length=1)
    mean: list[NonNegativeFloat] = []


class SexCodes(ModelSettings):
    female: list[str] = ["f", "female"]
    male: list[str] = ["m", "male"]
    unsexed: list[str] = ["u", "unsexed", "unknown"]


class Reference(ModelSettings):
    fishing_years: Years = 3
    selectivity_years: Years = 1
    biology_years: Years = 1
    anchor: Literal["first_year", "biology_years"] = "first_year"
    spr: Share = 0.4
    depletion: Share = 0.4
    proxy: Literal["spr", "depletion"] | None = None
    f_basis: Literal["apical", "harvest_rate", "harvest_numbers", "mean", "unweighted_mean"] = (
        "apical"
    )
    f_ages: YearRange | None = None
    summary_age: Age = 1

    @model_validator(mode="after")
    def _a_mean_has_ages(self) -> Self:
        if ("mean" in self.f_basis) != bool(self.f_ages):
            raise ValueError('f_ages goes with an f_basis of "mean" or "unweighted_mean"')
        return self


@with_forms(MORTALITY_FORMS, MORTALITY_KEY)
class AgeStructuredSettings(ModelSettings):
    catch: str | None = None
    lengths: str | None = None
    ages: str | None = None
    mean_lengths: str | None = None
    weights: str | None = None
    first_year: Year | None = None
    last_year: Year | None = None
    indices_past_catch: bool = True
    seasons: list[PositiveFloat] = Field([12.0], min_length=1, max_length=52)
    subseasons: int = Field(2, ge=2, le=24, multiple_of=2)
    plus_age: int = Field(ge=1, le=200)
    sexes: Literal[1, 2] = 1
    female_share: Parameter | None = None
    spawning_month: Month = 1.0
    settlement_month: Month | None = None
    settlement_age: Age | None = None
    natural_mortality: ByAge
    growth: Growth | None = None
    male: Male = Male()
    maturity: Maturity | None = None
    fecundity: Fecundity = Fecundity()
    recruitment: Recruitment
    effects: dict[str, AgeEffect] = {}
    fleets: dict[str, Fleet] = Field(min_length=1)
    length_bins: Bins | None = None
    age_bins: Bins | None = None
    ageing_errors: dict[str, AgeingError] = {}
    sex_codes: SexCodes = SexCodes()
    max_f: PositiveFloat | None = None
    f_iterations: int = Field(5, ge=2, le=30)
    soft_bounds: bool = False
    log_sd_terms: bool = True
    prior_weight: NonNegativeFloat = 1.0
    francis_rounds: int = Field(0, ge=0, le=20)
    reference: Reference = Reference()
    interval: Share = 0.95
    seed: NonNegativeInt = 1

    @model_validator(mode="after")
    def _has_its_biology(self) -> Self:
        growth, maturity = self.growth, self.maturity
        if abs(sum(self.seasons) - 12) > 0.01:
            raise ValueError("the months of seasons must sum to 12")
        if not self.weights and (not growth or None in (growth.weight_a, growth.weight_b)):
            raise ValueError("give growth with its weight_a and weight_b, or a source of weights")
        if not (maturity or self.weights):
            raise ValueError("give maturity")
        if (self.lengths or self.mean_lengths) and not growth:
            raise ValueError("lengths need growth")
        by_length = [fleet.length_selectivity for fleet in self.fleets.values()]
        by_age = [fleet.age_selectivity for fleet in self.fleets.values()]
        selects_by_length = any(
            curve.shape != FLAT or curve.model_fields_set - {"shape"} for curve in by_length
        )
        matures_by_length = maturity and maturity.by == "length"
        uses_length = selects_by_length or matures_by_length or self.fecundity.model_fields_set
        if self.weights and uses_length:
            raise ValueError(
                "with a source of weights, selectivity and maturity go by age, with no fecundity"
            )
        has_offsets = any(curve.male or curve.female for curve in (*by_length, *by_age))
        if self.sexes == 1 and (self.male.model_fields_set or has_offsets):
            raise ValueError("settings of one sex need sexes = 2")
        return self

    @model_validator(mode="after")
    def _has_sound_ages_and_bins(self) -> Self:
        growth = self.growth
        if growth and not growth.young_age < (growth.old_age or self.plus_age) <= self.plus_age:
            raise ValueError("growth.young_age must be below old_age, and neither above plus_age")
        for bins in (growth.bins if growth else None, self.length_bins, self.age_bins):
            if bins is not None:
                edges = bin_edges(bins)
                if not (1 < edges.size <= 1000 and (np.diff(edges) > 0).all()):
                    raise ValueError("bins must rise, and there must be 2 to 1,000 of them")
        key_rows = len(self.seasons) * self.subseasons * self.sexes * (self.plus_age + 1)
        if growth and key_rows * bin_edges(growth.bins).size > _MOST_KEY_CELLS:
            raise ValueError(
                f"seasons x subseasons x sexes x ages x growth.bins is over {_MOST_KEY_CELLS:,}"
            )
        ages = [self.reference.summary_age, *(self.reference.f_ages or ())]
        if not all(0 <= age <= self.plus_age for age in ages):
            raise ValueError("the ages under reference must be from 0 to plus_age")
        return self

    @model_validator(mode="after")
    def _deviations_are_used(self) -> Self:
        if self.recruitment.deterministic and self.recruitment.deviations.model_fields_set:
            raise ValueError("a deterministic recruitment has no deviations")
        return self

    def ending_sooner(self, by: int) -> Self:
        """Returns the settings with the years that go with the end of the data moved back."""
        reference_years = {}
        for key in ("fishing_years", "selectivity_years", "biology_years"):
            if isinstance(years := getattr(self.reference, key), list):
                reference_years[key] = [year - by for year in years]
        deviations = self.recruitment.deviations
        moved: dict[str, Any] = {"starts": dict(sorted(deviations.starts.items())[:-by])}
        moved["last_year"] = _earlier(deviations.last_year, by)
        moved["bias_ramp"] = ramp = deviations.bias_ramp
        if ramp:
            moved["bias_ramp"] = [*ramp[:2], *(max(year - by, ramp[1]) for year in ramp[2:])]
        recruitment = {"deviations": deviations.model_copy(update=moved)}
        return self.model_copy(
            update={
                "last_year": _earlier(self.last_year, by),
                "reference": self.reference.model_copy(update=reference_years),
                "recruitment": self.recruitment.model_copy(update=recruitment),
            }
        )


def _earlier(year: int | None, by: int) -> int | None:
    return year - by if year else year


class JitterSettings(ModelSettings):
    assessment: str
    runs: int = Field(20, ge=1, le=10_000)
    fraction: float = Field(0.1, gt=0, le=0.5)
    seed: NonNegativeInt = 1


class ProfileSettings(ModelSettings):
    assessment: str
    parameter: str = "recruitment.log_r0"
    values: list[float] = []


def with_projection_defaults(settings: ProjectionSettings) -> ProjectionSettings:
    """Returns the settings with this model's defaults: 20 years, and refits only with error."""
    defaults = {"years": 20, "refits": settings.refits if settings.process_error else 0}
    unset = {key: value for key, value in defaults.items() if key not in settings.model_fields_set}
    return settings.model_copy(update=unset)
