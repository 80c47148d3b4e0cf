"""Settings of a survey's split by age."""

from typing import Literal

from pydantic import Field

from models.base import MOST_RECORDS, ModelSettings, YearCount


class AgeSettings(ModelSettings):
    source: str
    category: str | None = None
    lengths: str
    ages: str | None = None
    bin_cm: float = Field(1.0, ge=1e-6)
    max_age: YearCount | None = None
    key: Literal["proportions", "threshold"] = "proportions"
    min_fish: int = Field(30, ge=3, le=MOST_RECORDS)
