"""Survey tows and their catches: in one file or two, a column or a row for each category."""

from collections.abc import Sequence
from functools import partial
from typing import Annotated, Self

import polars as pl
from pydantic import AfterValidator, model_validator

from ingest.files.received import SourceFile
from ingest.progress import Progress
from ingest.tables import records, units
from ingest.tables.offsets import TimedSettings
from ingest.tables.positions import read_position
from ingest.tables.records import Rows, constant
from ingest.tables.settings import Groups, Headings, PositionColumns, ReaderSettings, TimeColumns
from ingest.tables.table import Table
from warehouse.errors import DataError
from warehouse.tables.layouts import SurveyCatch, Tow

WIDE = "_catch:"  # starts the name of each category's column in a wide file's rows
_Distance = Annotated[str, AfterValidator(partial(units.one_of, choices=units.KM_PER))]
AreaUnit = Annotated[str, AfterValidator(partial(units.one_of, choices=units.KM2_PER))]


class EffortColumns(ReaderSettings):
    swept_area: str | None = None
    distance: str | None = None
    width: str | None = None
    duration: str | None = None

    @model_validator(mode="after")
    def _one_swept_area(self) -> Self:
        if bool(self.distance) != bool(self.width) or (self.distance and self.swept_area):
            raise ValueError("give swept_area, or both distance and width")
        return self


class TowColumns(EffortColumns, PositionColumns, TimeColumns):
    tow: Headings | None = None
    vessel: str | None = None
    gear: str | None = None
    stratum: str | None = None


class TowUnits(ReaderSettings):
    swept_area: AreaUnit | None = None
    distance: _Distance | None = None
    width: _Distance | None = None
    duration: (
        Annotated[str, AfterValidator(partial(units.one_of, choices=units.MINUTES_PER))] | None
    ) = None


class TowSettings(TimedSettings):
    columns: TowColumns = TowColumns()
    units: TowUnits = TowUnits()


class SurveyColumns(TowColumns):
    catch: str | None = None
    category: str | None = None


class SurveyUnits(TowUnits):
    catch: Annotated[str, AfterValidator(units.check_catch_or_rate)] | None = None


class SurveySettings(TowSettings):
    columns: SurveyColumns = SurveyColumns()
    units: SurveyUnits = SurveyUnits()
    catches: dict[str, str] = {}
    categories: Groups = {}
    tows: str | None = None
    add_up: bool = False
    blank_is_zero: bool = False

    @model_validator(mode="after")
    def _one_layout(self) -> Self:
        if self.catches and (self.columns.catch or self.columns.category or self.categories):
            raise ValueError(
                "with catches, leave out columns.catch, columns.category and categories"
            )
        if self.tows and (extra := self.columns.model_fields_set - {"tow", "catch", "category"}):
            raise ValueError(f"with tows, columns.{min(extra)} belongs in the block of the tows")
        return self


def tow_label(table: Table, given: Sequence[str] | None) -> dict[str, pl.Series]:
    """Returns {"tow": each row's tow}, or an empty dict if no column names the tows."""
    headings = given or (["tow"] if table.has("tow") else None)
    return {"tow": records.joined_label(table, headings)} if headings else {}


def read_effort(table: Table, columns: EffortColumns, stated: TowUnits) -> dict[str, pl.Series]:
    """Returns whichever of `swept_area_km2` and `duration_min` the table gives."""
    effort = {}
    if columns.distance and columns.width:
        effort["swept_area_km2"] = records.measure(
            table, columns.distance, stated.distance, units.KM_PER, "distance"
        ) * records.measure(table, columns.width, stated.width, units.KM_PER, "width")
    elif heading := table.choose(
        columns.swept_area, "swept_area", "swept_area_km2", "area_swept_km2"
    ):
        area = records.measure(table, heading, stated.swept_area, units.KM2_PER, "swept_area")
        effort["swept_area_km2"] = area
    if heading := table.choose(columns.duration, "duration", "duration_min"):
        minutes = records.measure(table, heading, stated.duration, units.MINUTES_PER, "duration")
        effort["duration_min"] = minutes
    return effort


def _tows(table: Table, settings: TowSettings, tow: dict[str, pl.Series]) -> pl.DataFrame:
    columns = settings.columns
    return records.when(table, columns, settings, needed=True).with_columns(
        *read_position(table, columns, settings),
        **tow,
        **records.labels(table, columns, "vessel", "gear", "stratum"),
        **read_effort(table, columns, settings.units),
    )


def _require_tow(table: Table, tow: dict[str, pl.Series]) -> None:
    if not tow:
        raise DataError(
            f"{table.name}: name the column, or the list of columns, that tells its tows apart "
            "as columns.tow."
        )


def read_tows(files: Sequence[SourceFile], settings: TowSettings, progress: Progress) -> Rows:
    """Returns a row for each tow."""

    def fields(table: Table) -> pl.DataFrame:
        _require_tow(table, tow := tow_label(table, settings.columns.tow))
        return _tows(table, settings, tow)

    expected = records.named_headings(settings.columns) or ["tow"]
    return records.read_records(files, settings, expected, fields, Tow.model_fields, progress)


def _catches(table: Table, settings: SurveySettings) -> tuple[pl.DataFrame, units.CatchUnit]:
    headings = {WIDE + name: heading for name, heading in settings.catches.items()}
    headings = headings or {"catch": settings.columns.catch or "catch"}
    stated = {
        name: units.catch_unit(
            records.unit_of(table, heading, settings.units.catch, units.CATCH, "catch")
        )
        for name, heading in headings.items()
    }
    if len({unit.kept_as for unit in stated.values()}) > 1:
        raise DataError(f"{table.name}: the catches must be all masses or all numbers")
    catches = pl.DataFrame(
        {
            name: records.scaled(table.number(heading, settings.blank_is_zero), stated[name].factor)
            for name, heading in headings.items()
        }
    )
    return catches, next(iter(stated.values()))


def _from_rate(rows: pl.DataFrame, catches: list[str], per: str) -> pl.DataFrame:
    """Catches from rates: on the tow's own effort, or on one unit of it if the file gives none."""
    effort = "swept_area_km2" if per in units.KM2_PER else "duration_min"
    one = (units.KM2_PER | units.MINUTES_PER)[per]
    if effort in rows.columns:
        return rows.with_columns(pl.col(name) * pl.col(effort) / one for name in catches)
    if {"swept_area_km2", "duration_min"} & set(rows.columns):
        raise DataError(
            f"units.catch is a rate per {per}, but the tows' effort is of the other kind"
        )
    return rows.with_columns(pl.lit(one).alias(effort))


def read_survey(files: Sequence[SourceFile], settings: SurveySettings, progress: Progress) -> Rows:
    """Returns a row for each row of the files. In a wide file, `catch` sums its known catches."""
    columns = settings.columns

    def fields(table: Table) -> pl.DataFrame:
        tow = tow_label(table, columns.tow)
        category = {} if settings.catches else records.labels(table, columns, "category")
        if settings.categories and not category:
            raise DataError(f"{table.name}: with categories, name columns.category.")
        if category or settings.tows:
            _require_tow(table, tow)
        catches, unit = _catches(table, settings)
        if unit.per and settings.tows:
            raise DataError("units.catch cannot be a rate when the tows are in another block")
        rows = pl.DataFrame(tow) if settings.tows else _tows(table, settings, tow)
        rows = rows.with_columns(*catches, **category, catch_unit=constant(unit.kept_as))
        rows = _from_rate(rows, catches.columns, unit.per) if unit.per else rows
        if not settings.catches:
            return rows
        each = pl.selectors.by_name(catches.columns)
        least, total = pl.min_horizontal(each), pl.sum_horizontal(each)
        return rows.with_columns(catch=pl.when(least >= 0).then(total).otherwise(least))

    expected = [*settings.catches.values(), *records.named_headings(columns)]
    if not (settings.catches or columns.catch):
        expected.append("catch")
    return records.read_records(
        files, settings, expected, fields, SurveyCatch.model_fields, progress
    )
