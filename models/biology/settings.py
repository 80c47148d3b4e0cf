"""Settings of a survey's split by age."""

from typing import Literal

from pydantic import Field, PositiveFloat

from models.base import ModelSettings


class AgeSettings(ModelSettings):
    source: str
    category: str | None = None
    lengths: str
    ages: str | None = None
    bin_cm: PositiveFloat = 1.0
    max_age: int | None = Field(None, ge=1)
    key: Literal["proportions", "threshold"] = "proportions"
    min_fish: int = Field(30, ge=3)
