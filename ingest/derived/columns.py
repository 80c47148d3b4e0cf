"""Adds derived columns to records, one after another, and notes each value that is missing."""

from collections.abc import Callable, Mapping

import polars as pl

from ingest import formulas
from ingest.derived import areas, factors, matching
from ingest.derived import settings as specs
from ingest.derived.averaging import StoredGrid
from ingest.files.received import SourceFile
from ingest.geography.sphere import cell_km2
from warehouse.errors import DataError
from warehouse.reader import VersionReader


def reason_column(name: str) -> str:
    """Returns the name of the column that says why a derived column has no value."""
    return f"_no_{name}"


class Deriver:
    """Time and place are the source's, even once a column such as `year` has been replaced."""

    def __init__(
        self,
        rows: pl.DataFrame,
        cell_size: float | None,
        reader: Callable[[str], VersionReader],
        files: Mapping[str, list[SourceFile]],
    ) -> None:
        self.rows, self.comments = rows, dict[str, str]()
        self._given, self._cell_size, self._reader, self._files = rows, cell_size, reader, files
        self._shapes: dict[str, dict[str, areas.Shape]] = {}

    def add(self, name: str, spec: specs.DerivedColumn) -> None:
        """Derives one column, and adds it to `rows`."""
        found, self.comments[name] = self._derive(name, f"columns.{name}", spec)
        reason = found["reason"].cast(pl.Categorical).alias(reason_column(name))
        self.rows = self.rows.with_columns(found["value"].alias(name), reason)

    def _located_rows(self, where: str) -> pl.DataFrame:
        formulas.require_columns(where, ["lat", "lon"], self._given)
        return self._given

    def _column(self, where: str, name: str) -> pl.Series:
        formulas.require_columns(where, [name], self.rows)
        return self.rows[name]

    def _days(self) -> pl.DataFrame:
        return matching.periods(self._given)

    def _derive(self, name: str, where: str, spec: specs.DerivedColumn) -> tuple[pl.DataFrame, str]:
        """`value` and `reason`, and the column's comment."""
        match spec:
            case str():
                values = formulas.evaluate(where, spec, self.rows)
                return factors.explained(values, "its formula gives no value"), spec
            case specs.GridColumn():
                read = self._reader(spec.grid)
                found = matching.from_grid(
                    self._located_rows(where),
                    self._days(),
                    StoredGrid.of(read),
                    self._cell_size,
                    spec.min_coverage,
                )
                unit = read("grid_fields")["unit"][0]
                return found, f"{spec.grid} ({unit}) at the record's place and time"
            case specs.ClimateColumn():
                index = self._reader(spec.climate).clean_rows()
                found = matching.from_climate(where, self._days(), index, spec)
                return found, f"{spec.climate}, {spec.lag_months} months before the record"
            case specs.BoxColumn() | specs.PolygonColumn():
                shapes = self._shapes[name] = self._drawn(where, spec)
                found = areas.located(where, self._located_rows(where), shapes, spec.otherwise)
                return found, "The area that the record is in; see results.areas"
            case specs.BinColumn():
                return factors.binned(
                    where, self._column(where, spec.bin), spec
                ), f"Bin of {spec.bin}"
            case specs.RegroupColumn():
                values = self._column(where, spec.regroup)
                return factors.regrouped(values, spec), f"Group of {spec.regroup}"
            case specs.FishingYearColumn():
                about = f"The year from {spec.year_starts}, named by its {spec.named_by}"
                return factors.fishing_year(where, self._days(), spec), about
            case specs.CellAreaColumn():
                km2 = cell_km2(self._located_rows(where)["lat"], spec.cell_area)
                about = (
                    f"Square kilometres of a {spec.cell_area:g}-degree cell centred on the record"
                )
                return factors.explained(km2, matching.NO_POSITION), about

    def _drawn(
        self, where: str, spec: specs.BoxColumn | specs.PolygonColumn
    ) -> dict[str, areas.Shape]:
        if isinstance(spec, specs.BoxColumn):
            return areas.from_boxes(where, spec)
        file, *more = self._files[spec.polygons]
        if more:
            raise DataError(f"{where}: polygons must name one file, not {len(more) + 1}")
        return areas.from_polygons(file, spec)

    def unmatched(self) -> pl.DataFrame:
        """Returns the number of records that lack each derived column, by year and reason."""
        year = self._given["year"] if "year" in self._given.columns else pl.lit(None, pl.Int64)
        counts = [
            self.rows.select(reason=pl.col(reason_column(name)).cast(pl.String), year=year)
            .drop_nulls("reason")
            .group_by("year", "reason")
            .agg(records=pl.len(), column_name=pl.lit(name))
            .sort("year", "reason")
            for name in self.comments
        ]
        return pl.concat(counts) if counts else pl.DataFrame(schema={"column_name": pl.String})

    def areas(self, kept: pl.DataFrame) -> dict[str, pl.DataFrame]:
        """Returns the table `areas` for the records kept, if any column puts them in areas."""
        sizes = [
            areas.sizes(n, shapes, kept, self._cell_size) for n, shapes in self._shapes.items()
        ]
        return {"areas": pl.concat(sizes)} if sizes else {}
