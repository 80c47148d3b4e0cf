"""A box of latitude and longitude, which may cross the 180th meridian."""

from typing import Any, Self

from pydantic import BaseModel, ConfigDict, Field, model_validator

from ingest.geography.sphere import band_km2, east_of


class Box(BaseModel):
    """It runs eastwards from `west` to `east`, in either convention of longitude."""

    model_config = ConfigDict(extra="forbid", frozen=True, strict=True)

    west: float = Field(-180, ge=-180, le=360)
    east: float = Field(180, ge=-180, le=360)
    south: float = Field(-90, ge=-90, le=90)
    north: float = Field(90, ge=-90, le=90)

    @model_validator(mode="after")
    def _has_an_inside(self) -> Self:
        if self.south >= self.north or self.west == self.east:
            raise ValueError("south must be below north, and west must differ from east")
        if len({"west", "east"} & self.model_fields_set) == 1:
            raise ValueError("give both west and east, or neither")
        return self

    @property
    def width(self) -> float:
        """Returns the degrees of longitude that the box spans."""
        return round((self.east - self.west) % 360, 10) or 360

    @property
    def km2(self) -> float:
        """Returns the box's area."""
        return float(band_km2(self.south, self.north, self.width))

    def covers(self, lat: Any, lon: Any) -> Any:
        """Returns whether each position is in the box, or on any of its edges."""
        return (lat >= self.south) & (lat <= self.north) & (east_of(lon, self.west) <= self.width)

    def holds(self, lat: Any, lon: Any) -> Any:
        """Returns whether each position is in the box, less its north and east edges.

        Neighbouring boxes then share no point.
        """
        return (lat >= self.south) & (lat < self.north) & (east_of(lon, self.west) < self.width)
