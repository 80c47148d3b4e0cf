"""The cells that a spatial model predicts on, and the areas of strata."""

from collections.abc import Sequence

import polars as pl

from ingest.files.received import SourceFile
from ingest.geography.sphere import cell_km2
from ingest.progress import Progress
from ingest.sources.surveys import AreaUnit
from ingest.tables import dates, records, units
from ingest.tables.positions import read_position
from ingest.tables.records import Rows
from ingest.tables.settings import PositionColumns, PositionSettings, ReaderSettings, RecordSettings
from ingest.tables.table import Table, is_total
from warehouse.errors import DataError
from warehouse.tables.layouts import PredictionCell, Stratum


class StratumColumns(ReaderSettings):
    year: str | None = None
    stratum: str | None = None
    area: str | None = None


class CellColumns(PositionColumns, StratumColumns):
    pass


class AreaUnits(ReaderSettings):
    area: AreaUnit | None = None


class StrataSettings(RecordSettings):
    columns: StratumColumns = StratumColumns()
    units: AreaUnits = AreaUnits()


class PredictionGridSettings(PositionSettings):
    columns: CellColumns = CellColumns()
    units: AreaUnits = AreaUnits()


def _areas(table: Table, settings: StrataSettings | PredictionGridSettings) -> dict[str, pl.Series]:
    read = records.labels(table, settings.columns, "stratum")
    if heading := table.choose(settings.columns.year, "year"):
        read["year"] = dates.read_year(table, heading)
    if heading := table.choose(settings.columns.area, "area_km2", "area"):
        read["area_km2"] = records.measure(
            table, heading, settings.units.area, units.KM2_PER, "area"
        )
    return read


def read_strata(files: Sequence[SourceFile], settings: StrataSettings, progress: Progress) -> Rows:
    """Returns a row for each stratum, with its area in km2."""

    def fields(table: Table) -> pl.DataFrame:
        read = _areas(table, settings)
        if "area_km2" not in read:
            raise DataError(f'{table.name} has no column "area_km2". Name one as columns.area.')
        total = read["stratum"].to_frame("x").select(is_total(pl.col("x"))).to_series()
        return pl.DataFrame(read | {"stratum": read["stratum"].set(total, None)})

    expected = records.named_headings(settings.columns, "stratum")
    return records.read_records(files, settings, expected, fields, Stratum.model_fields, progress)


def read_prediction_grid(
    files: Sequence[SourceFile], settings: PredictionGridSettings, progress: Progress
) -> Rows:
    """Returns a row for each cell of a prediction grid, with its position and its area in km2."""

    def fields(table: Table) -> pl.DataFrame:
        position = read_position(table, settings.columns, settings)
        read = _areas(table, settings)
        if position.is_empty():
            raise DataError(f'{table.name} has no "lat" and "lon". Name them under columns.')
        if "area_km2" not in read and not settings.cell:
            raise DataError(f"{table.name}: name the cells' areas as columns.area, or give cell.")
        if "area_km2" not in read and settings.cell:
            read["area_km2"] = cell_km2(position["lat"], settings.cell.size)
        return position.with_columns(**read)

    expected = records.named_headings(settings.columns)
    own = PredictionCell.model_fields
    return records.read_records(files, settings, expected, fields, own, progress)
