"""Settings that pick a yearly series from the warehouse."""

from typing import Annotated, Literal

from pydantic import AfterValidator, Field

from models.base import ModelSettings, in_rising_order

Month = Annotated[int, Field(ge=1, le=12)]
Latitude = Annotated[float, Field(ge=-90, le=90)]
Longitude = Annotated[float, Field(ge=-180, le=360)]
Pair = Field(min_length=2, max_length=2)


class SeriesSettings(ModelSettings):
    """`source` is a climate index, a grid, an index, or the assessment of another stock."""

    source: str
    # The first and last month. A season belongs to the year in which it starts.
    months: Annotated[list[Month], Pair] | None = None
    lat: Annotated[list[Latitude], Pair, AfterValidator(in_rising_order)] | None = None
    lon: Annotated[list[Longitude], Pair] | None = None  # from west to east
    quantity: Literal["biomass", "ssb", "b_over_bmsy", "recruitment"] | None = None
    lag: int = Field(0, ge=0, le=20)  # years from a value to its effect
    log: bool = False
