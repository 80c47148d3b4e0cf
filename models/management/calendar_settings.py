"""Settings of a stock's management calendar."""

import re
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, NonNegativeFloat, model_validator

from models.base import ModelSettings, Year, YearCount, YearRange


def _named_by_year(values: dict[str, float]) -> dict[str, float]:
    if not all(re.fullmatch(r"[1-9][0-9]{0,4}", key) for key in values):
        raise ValueError("give each value its year, as in { 2023 = 100_000 }")
    return values


ByYear = Annotated[dict[str, NonNegativeFloat], AfterValidator(_named_by_year)]


class SeriesCalendar(ModelSettings):
    """`lag` counts the years from a series' latest value to the year that the advice is for."""

    lag: int | None = Field(None, ge=0, le=20)
    every: int | None = Field(None, ge=1, le=20)


class CalendarSettings(ModelSettings):
    stock: str | None = Field(None, min_length=1)
    years_ahead: int = Field(1, ge=0, le=10)  # from the last year of data to the advice year
    advice_year: Year | None = None
    biomass_lag: int | None = Field(None, ge=0, le=10)
    interim: Literal["last_catch", "last_f", "limit"] = "last_catch"
    interim_catch_t: ByYear = {}
    interim_f: ByYear = {}
    recruitment_years: YearRange | YearCount | None = None
    limits: str | None = None
    limit_years: int = Field(1, ge=1, le=20)
    series: dict[str, SeriesCalendar] = {}

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if {"years_ahead", "advice_year"} <= self.model_fields_set:
            raise ValueError("give years_ahead or advice_year, and not both")
        if both := self.interim_catch_t.keys() & self.interim_f.keys():
            raise ValueError(f"{min(both)} has both an interim catch and an interim F")
        return self

    def years_earlier(self, years: int) -> Self:
        """Returns the calendar of an assessment that was made so many years ago.

        That one knew nothing of today's interim years.
        """
        changes: dict[str, object] = {"interim_catch_t": {}, "interim_f": {}}
        if self.advice_year:
            changes["advice_year"] = self.advice_year - years
        if isinstance(self.recruitment_years, list):
            changes["recruitment_years"] = [year - years for year in self.recruitment_years]
        return self.model_copy(update=changes)
