"""Settings of catch and index series."""

from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, field_validator, model_validator

from ingest.tables import units
from ingest.tables.headings import key
from ingest.tables.settings import Headings, Labels, ReaderSettings, TableSettings

CatchUnit = Annotated[str, AfterValidator(units.check_catch)]
IndexUnit = Annotated[str, AfterValidator(units.check_index)]
UNCERTAINTIES = ("cv", "cv_percent", "se", "se_log")


class YearlySettings(TableSettings):
    """Of series, compositions and sizes at age."""

    select: dict[str, Labels] = {}
    ignore: list[str] = []
    split_years: Literal["start", "end"] | None = None


class CatchColumns(ReaderSettings):
    year: str = "year"
    catch: str = "catch"
    season: str | None = None
    fleet: str | Headings | None = None
    se_log: str | None = None
    unit: str | None = None


class CatchUnits(ReaderSettings):
    catch: CatchUnit | None = None
    by_fleet: dict[str, CatchUnit] = {}


class CatchSettings(YearlySettings):
    columns: CatchColumns = CatchColumns()
    units: CatchUnits = CatchUnits()
    equilibrium_year: int | None = None
    fleets: dict[str, str] = {}
    blank_is_zero: bool = False

    @field_validator("fleets", mode="before")
    @classmethod
    def _headings_alone(cls, given: Any) -> Any:
        is_list = isinstance(given, list) and all(isinstance(one, str) for one in given)
        return {heading: heading for heading in given} if is_list else given

    @model_validator(mode="after")
    def _long_or_wide(self) -> Self:
        if self.fleets and (clash := self.columns.model_fields_set & {"catch", "fleet", "se_log"}):
            raise ValueError(f"with fleets, leave out columns.{min(clash)}")
        headings = [key(heading) for heading in self.fleets.values()]
        if len(set(headings)) < len(headings):
            raise ValueError("two of the fleets have the same column, which would count it twice")
        return self


class ValueColumns(ReaderSettings):
    value: str = "value"
    cv: str | None = None
    cv_percent: str | None = None
    se: str | None = None
    se_log: str | None = None

    @model_validator(mode="after")
    def _one_uncertainty(self) -> Self:
        if sum(getattr(self, kind) is not None for kind in UNCERTAINTIES) > 1:
            raise ValueError(f"give only one of {', '.join(UNCERTAINTIES)}")
        return self


class IndexColumns(ValueColumns):
    year: str = "year"
    month: str | None = None
    series: str | None = None
    unit: str | None = None


class WideSeries(ValueColumns):
    unit: IndexUnit | None = None

    @model_validator(mode="before")
    @classmethod
    def _heading_alone(cls, given: Any) -> Any:
        return {"value": given} if isinstance(given, str) else given


class IndexUnits(ReaderSettings):
    value: IndexUnit | None = None


class IndexSourceSettings(YearlySettings):
    columns: IndexColumns = IndexColumns()
    series: dict[str, WideSeries] = {}
    units: IndexUnits = IndexUnits()

    @model_validator(mode="after")
    def _long_or_wide(self) -> Self:
        if self.series and self.columns.model_fields_set - {"year", "month"}:
            raise ValueError("with a series table, columns may name only the year and month")
        return self
