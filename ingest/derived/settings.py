"""Settings of derived records and grids."""

import calendar
import re
from itertools import pairwise
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, Discriminator, Field, PositiveFloat, Tag, model_validator

from ingest.geography.box import Box
from ingest.tables.settings import CheckedSettings, ColumnName, Formula, Groups, ReaderSettings


def month_and_day(text: str) -> tuple[int, int]:
    """Returns the month and day of text such as "06-11", or raises a ValueError."""
    match = re.fullmatch(r"(0[1-9]|1[0-2])-([0-3][0-9])", text)
    if not match or not 1 <= int(match[2]) <= calendar.monthrange(2000, int(match[1]))[1]:
        raise ValueError('write a day of the year as month-day, such as "06-11" for 11 June')
    return int(match[1]), int(match[2])


def _day_of_year(text: str) -> str:
    month_and_day(text)
    return text


DayOfYear = Annotated[str, AfterValidator(_day_of_year)]
Share = Annotated[float, Field(ge=0, le=1)]


class GridColumn(ReaderSettings):
    grid: str
    min_coverage: Share = 0.5


class ClimateColumn(ReaderSettings):
    climate: str
    series: str | None = None
    lag_months: int = Field(0, ge=-120, le=120)


class BoxColumn(ReaderSettings):
    boxes: dict[str, Box | list[Box]] = Field(min_length=1)
    otherwise: str | None = None


class PolygonColumn(ReaderSettings):
    polygons: str
    property: str = "name"
    otherwise: str | None = None


class BinColumn(ReaderSettings):
    bin: str
    breaks: list[float] = Field(min_length=1)
    labels: list[str] | None = None
    closed: Literal["left", "right"] = "left"

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        if any(low >= high for low, high in pairwise(self.breaks)):
            raise ValueError("breaks must rise")
        if self.labels is not None and len(self.labels) != len(self.breaks) + 1:
            raise ValueError(
                f"{len(self.breaks)} breaks need {len(self.breaks) + 1} labels, as the first and "
                "last bins are open-ended"
            )
        return self


class RegroupColumn(ReaderSettings):
    regroup: str
    groups: Groups = Field(min_length=1)
    otherwise: str | None = None


class FishingYearColumn(ReaderSettings):
    year_starts: DayOfYear
    named_by: Literal["start", "end"] = "start"


class CellAreaColumn(ReaderSettings):
    cell_area: PositiveFloat


_KINDS = ("grid", "climate", "boxes", "polygons", "bin", "regroup", "year_starts", "cell_area")


def _kind(given: Any) -> str | None:
    if isinstance(given, str):
        return "formula"
    keys = given if isinstance(given, dict) else getattr(type(given), "model_fields", ())
    return next((f"by {kind}" for kind in _KINDS if kind in keys), None)


DerivedColumn = Annotated[
    Annotated[Formula, Tag("formula")]
    | Annotated[GridColumn, Tag("by grid")]
    | Annotated[ClimateColumn, Tag("by climate")]
    | Annotated[BoxColumn, Tag("by boxes")]
    | Annotated[PolygonColumn, Tag("by polygons")]
    | Annotated[BinColumn, Tag("by bin")]
    | Annotated[RegroupColumn, Tag("by regroup")]
    | Annotated[FishingYearColumn, Tag("by year_starts")]
    | Annotated[CellAreaColumn, Tag("by cell_area")],
    Discriminator(
        _kind,
        custom_error_type="column_kind",
        custom_error_message="Input should be a formula, or a table with one of "
        f"{', '.join(_KINDS)}",
    ),
]


class RecordsSettings(CheckedSettings):
    source: str
    columns: dict[ColumnName, DerivedColumn] = {}
    filters: dict[ColumnName, Formula] = {}


class SeasonMeanSettings(ReaderSettings):
    source: str
    start: DayOfYear = "01-01"
    end: DayOfYear = "12-31"
    cell_size: float | None = Field(None, gt=0, le=90)
    min_coverage: Share = 0.5

    @model_validator(mode="after")
    def _cells_fit_the_globe(self) -> Self:
        if self.cell_size and abs(360 / self.cell_size - round(360 / self.cell_size)) > 1e-6:
            raise ValueError("cell_size must divide 360")
        return self
