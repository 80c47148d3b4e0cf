"""Settings of control rules, advice and projections."""

from typing import Annotated, Literal, Self

from pydantic import Field, NonNegativeFloat, NonNegativeInt, PositiveFloat, model_validator

from models.base import ModelSettings, YearCount, YearRange

Share = Annotated[float, Field(gt=0, le=1)]
Correlation = Annotated[float, Field(gt=-1, lt=1)]
_INDEX_KEYS = {"index", "recent_years", "earlier_years", "gain"}
# Each threshold may be a share of BMSY, a share of the unfished stock, or tonnes.
THRESHOLD_UNITS = ("", "_b0", "_t")
_STICK_KEYS = ("breakpoint_b0", "breakpoint_t", "biomass_limit_b0", "biomass_limit_t")


class Rule(ModelSettings):
    """`breakpoint` and `biomass_limit` are fractions of BMSY; `f_fraction` is one of FMSY."""

    shape: Literal["constant_f", "hockey_stick", "index_trend"]
    f_fraction: PositiveFloat = 1.0
    breakpoint: PositiveFloat = 1.0
    breakpoint_b0: Share | None = None
    breakpoint_t: PositiveFloat | None = None
    biomass_limit: NonNegativeFloat = 0.0
    biomass_limit_b0: float | None = Field(None, ge=0, lt=1)
    biomass_limit_t: NonNegativeFloat | None = None
    dynamic_b0: bool = False
    percentile: float | None = Field(None, ge=1, le=99)
    max_change: Share | None = None
    max_increase: NonNegativeFloat | None = None
    max_decrease: float | None = Field(None, ge=0, le=1)
    cap_below_breakpoint: bool = True
    floor_t: PositiveFloat | None = None
    ceiling_t: PositiveFloat | None = None
    previous_limit_t: NonNegativeFloat | None = None
    shares: dict[str, Share] = {}
    index: str | None = None
    recent_years: YearCount = 2
    earlier_years: YearCount = 3
    gain: PositiveFloat = 1.0

    @property
    def has_cap(self) -> bool:
        """Returns whether the change from the last limit is capped, in either direction."""
        caps = (self.max_change, self.max_increase, self.max_decrease)
        return any(cap is not None for cap in caps)

    @property
    def needs_previous_limit(self) -> bool:
        """Returns whether the limit depends on the one before it."""
        return self.has_cap or self.shape == "index_trend"

    @model_validator(mode="after")
    def _keys_suit_the_shape(self) -> Self:
        by_index = self.shape == "index_trend"
        if self.shape != "hockey_stick":
            if self.breakpoint != 1 or self.biomass_limit != 0:
                raise ValueError('breakpoint and biomass_limit need shape = "hockey_stick"')
            for key in (*_STICK_KEYS, "dynamic_b0", "cap_below_breakpoint"):
                if getattr(self, key) != Rule.model_fields[key].default:
                    raise ValueError(f'{key} needs shape = "hockey_stick"')
        if by_index and (self.index is None or self.f_fraction != 1):
            raise ValueError('shape = "index_trend" needs an index, and has no f_fraction')
        if by_index and self.percentile is not None:
            raise ValueError('shape = "index_trend" has no distribution, and so no percentile')
        if not by_index and (keys := _INDEX_KEYS & self.model_fields_set):
            raise ValueError(f'{min(keys)} needs shape = "index_trend"')
        return self

    def threshold(self, name: Literal["breakpoint", "biomass_limit"]) -> tuple[float, str]:
        """Returns a threshold's value, and the one of THRESHOLD_UNITS that it is given in."""
        for unit in ("_b0", "_t"):
            if (value := getattr(self, name + unit)) is not None:
                return value, unit
        return getattr(self, name), ""

    @model_validator(mode="after")
    def _thresholds_in_order(self) -> Self:
        for name in ("breakpoint", "biomass_limit"):
            keys = [name + unit for unit in THRESHOLD_UNITS]
            written = [key for key in keys if key in self.model_fields_set]
            if len([key for key in written if getattr(self, key) is not None]) > 1:
                raise ValueError(f"give only one of {', '.join(keys)}")
        upper, upper_unit = self.threshold("breakpoint")
        lower, lower_unit = self.threshold("biomass_limit")
        if upper_unit == lower_unit and lower >= upper:
            raise ValueError(f"biomass_limit{lower_unit} must be below breakpoint{upper_unit}")
        if self.dynamic_b0 and "_t" in (upper_unit, lower_unit):
            raise ValueError("a threshold in tonnes cannot move with dynamic_b0")
        return self

    @model_validator(mode="after")
    def _bounds_agree(self) -> Self:
        if self.max_change is not None and None not in (self.max_increase, self.max_decrease):
            raise ValueError("max_change has no effect beside max_increase and max_decrease")
        if self.previous_limit_t is not None and not self.needs_previous_limit:
            raise ValueError("previous_limit_t has no effect without max_change")
        if not self.cap_below_breakpoint and not self.has_cap:
            raise ValueError("cap_below_breakpoint has no effect without max_change")
        if self.max_increase is not None and self.max_increase > 4:
            raise ValueError("max_increase is a fraction: write 0.2 for 20%")
        if self.floor_t and self.ceiling_t and self.floor_t > self.ceiling_t:
            raise ValueError("floor_t must not be above ceiling_t")
        if (total := sum(self.shares.values())) > 1 + 1e-9:
            raise ValueError(f"the shares add up to {total:g}, which is over 1")
        return self


class Fishing(ModelSettings):
    """A catch, an F on the assessment's basis, or a multiple of FMSY."""

    catch_t: NonNegativeFloat | None = None
    f: NonNegativeFloat | None = None
    f_over_fmsy: NonNegativeFloat | None = None


class CatchOption(Fishing):
    @model_validator(mode="after")
    def _exactly_one(self) -> Self:
        if len(self.model_dump(exclude_none=True)) != 1:
            raise ValueError("give exactly one of catch_t, f and f_over_fmsy")
        return self


class Managed(ModelSettings):
    """The keys that advice, projections and evaluations share."""

    assessment: str
    calendar: str | None = None
    # The limit reference point, below which the stock counts as at risk: of BMSY, or else of B0.
    limit: PositiveFloat = 0.5
    limit_b0: Share | None = None

    @model_validator(mode="after")
    def _one_limit(self) -> Self:
        if self.limit_b0 is not None and "limit" in self.model_fields_set:
            raise ValueError("give limit or limit_b0, and not both")
        return self


class AdviceSettings(Managed):
    rules: list[str] = Field(min_length=1)
    interval: float = Field(0.95, gt=0, lt=1)
    options: dict[str, CatchOption] = {}
    max_index_gap: int | None = Field(None, ge=0, le=1000)


class Scenario(Fishing):
    rule: str | None = None

    @model_validator(mode="after")
    def _exactly_one(self) -> Self:
        if len(self.model_dump(include=set(Scenario.model_fields), exclude_none=True)) != 1:
            raise ValueError("give exactly one of catch_t, f, f_over_fmsy and rule")
        return self


class Climate(ModelSettings):
    """The future of a series whose effect the assessment estimated.

    `shift` and `trend` are in the series' standard deviations, and `values` in its own unit.
    """

    values: list[float] | None = Field(None, min_length=1)
    years: YearRange | None = None  # that are replayed
    shift: float = Field(0.0, ge=-10, le=10)
    trend: float = Field(0.0, ge=-1, le=1)  # a year

    @model_validator(mode="after")
    def _values_stand_alone(self) -> Self:
        if self.values and len(self.model_fields_set) > 1:
            raise ValueError("values gives the whole future, so it takes no years, shift or trend")
        return self


class ProjectionScenario(Scenario):
    climate: dict[str, Climate] = {}


class ProjectionSettings(Managed):
    scenarios: dict[str, ProjectionScenario] = {}
    catch_levels_t: list[NonNegativeFloat] = Field([], max_length=100)
    years: int = Field(10, ge=1, le=200)
    interim_catch_t: list[NonNegativeFloat] | None = None
    process_error: bool = True
    autocorrelation: Correlation | Literal["fitted"] = 0.0
    climate: dict[str, Climate] = {}
    interval: float = Field(0.95, gt=0, lt=1)
    seed: NonNegativeInt = 1
    kept_paths: int = Field(10, ge=0, le=1000)
    refits: int = Field(100, ge=0, le=10_000)
    paths: int = Field(2000, ge=2, le=100_000)
    recruitment_years: YearRange | None = None
    raw_deviations: bool = False
    mean_recruitment: bool = False

    @model_validator(mode="after")
    def _something_to_project(self) -> Self:
        if not (self.scenarios or self.catch_levels_t):
            raise ValueError("give scenarios, or catch_levels_t, or both")
        return self
