"""Settings of control rules, advice and projections."""

from typing import Literal, Self

from pydantic import Field, NonNegativeFloat, NonNegativeInt, PositiveFloat, model_validator

from models.base import ModelSettings, YearCount, YearRange

_INDEX_KEYS = {"index", "recent_years", "earlier_years", "gain"}


class Rule(ModelSettings):
    """`breakpoint` and `biomass_limit` are fractions of BMSY; `f_fraction` is one of FMSY."""

    shape: Literal["constant_f", "hockey_stick", "index_trend"]
    f_fraction: PositiveFloat = 1.0
    breakpoint: PositiveFloat = 1.0
    biomass_limit: NonNegativeFloat = 0.0
    max_change: float | None = Field(None, gt=0, le=1)
    previous_limit_t: NonNegativeFloat | None = None
    dynamic_b0: bool = False
    index: str | None = None
    recent_years: YearCount = 2
    earlier_years: YearCount = 3
    gain: PositiveFloat = 1.0

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        by_index = self.shape == "index_trend"
        if self.shape != "hockey_stick" and (self.breakpoint != 1 or self.biomass_limit != 0):
            raise ValueError('breakpoint and biomass_limit need shape = "hockey_stick"')
        if self.shape != "hockey_stick" and self.dynamic_b0:
            raise ValueError('dynamic_b0 needs shape = "hockey_stick"')
        if by_index and (self.index is None or self.f_fraction != 1):
            raise ValueError('shape = "index_trend" needs an index, and has no f_fraction')
        if not by_index and (keys := _INDEX_KEYS & self.model_fields_set):
            raise ValueError(f'{min(keys)} needs shape = "index_trend"')
        if self.biomass_limit >= self.breakpoint:
            raise ValueError("biomass_limit must be below breakpoint")
        if self.previous_limit_t is not None and self.max_change is None and not by_index:
            raise ValueError("previous_limit_t has no effect without max_change")
        return self


class AdviceSettings(ModelSettings):
    assessment: str
    rules: list[str] = Field(min_length=1)
    interval: float = Field(0.95, gt=0, lt=1)


class Scenario(ModelSettings):
    catch_t: NonNegativeFloat | None = None
    f: NonNegativeFloat | None = None
    f_over_fmsy: NonNegativeFloat | None = None
    rule: str | None = None

    @model_validator(mode="after")
    def _exactly_one(self) -> Self:
        if len(self.model_dump(include=set(Scenario.model_fields), exclude_none=True)) != 1:
            raise ValueError("give exactly one of catch_t, f, f_over_fmsy and rule")
        return self


class ProjectionSettings(ModelSettings):
    assessment: str
    scenarios: dict[str, Scenario] = Field(min_length=1)
    years: int = Field(10, ge=1, le=200)
    interim_catch_t: list[NonNegativeFloat] | None = None
    process_error: bool = True
    interval: float = Field(0.95, gt=0, lt=1)
    seed: NonNegativeInt = 1
    refits: int = Field(100, ge=0, le=10_000)
    paths: int = Field(2000, ge=2, le=100_000)
    recruitment_years: YearRange | None = None
    raw_deviations: bool = False
