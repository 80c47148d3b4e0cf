"""Environmental grids, their season means, and climate indices."""

from dataclasses import replace
from typing import TYPE_CHECKING

import polars as pl

from assets.sources.checked import RecordSourceStep, SourceStep, year_span
from assets.step import CheckSpec, Context, Input, Outcome, Read, Step, check_rows
from expectations import environment
from expectations.own import configured
from expectations.suite import Suite, suite_of
from expectations.validation import Verdict, validate
from ingest.derived.averaging import StoredGrid
from ingest.derived.seasons import season_means
from ingest.derived.settings import SeasonMeanSettings
from ingest.files.unpacking import Spool, unpacked
from ingest.grids import erddap
from ingest.grids.grid import Axis, EnvironmentSettings, Grid
from ingest.sources.climate import read_climate
from ingest.tables.records import Rows, constant
from ingest.tables.settings import TableSettings
from warehouse.reader import CLEAN
from warehouse.rows import CleanRows
from warehouse.tables import layouts
from warehouse.tables.sources import GridField

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def _description(fields: pl.DataFrame, lat: Axis, lon: Axis, unit: str) -> dict[str, pl.DataFrame]:
    stored = [name for name in GridField.model_fields if name in fields.columns]
    return {
        "grid_fields": fields.sort("time").select(*stored, unit=pl.lit(unit)),
        "grid_axes": pl.concat([lat.frame("lat"), lon.frame("lon")]),
    }


def _headline(read: Read) -> dict[str, float | int | str]:
    fields = read("grid_fields")
    return {
        "years": year_span(fields["time"].dt.year()),
        "fields": fields.height,
        "values": int(fields["valid"].sum()),
        "unit": fields["unit"][0],
    }


class EnvironmentStep(SourceStep[EnvironmentSettings]):
    method, settings_class = "environment", EnvironmentSettings
    about = "An environmental variable on a grid."
    provides = ("grid",)
    method_version = 2

    def suite(self) -> Suite:
        return suite_of("grid", *environment.ERDDAP_ROWS.checks, *environment.fields("").checks)

    def _from_csv(self, context: Context) -> tuple[Grid | None, Verdict]:
        """Its rows are counted one by one, so a check of whole fields cannot set any aside."""
        rows, blank = erddap.read_rows(context.files, self.settings, context.progress)
        actions = {name: spec for name, spec in self.settings.checks.items() if not spec.is_own}
        share = self.settings.max_rejected_share
        verdict = validate(configured(environment.ERDDAP_ROWS, actions), rows, share)
        if verdict.stopped:
            return None, verdict
        grid = erddap.as_grid(rows.kept.filter(verdict.kept), blank, self.settings)
        suite = configured(environment.fields(grid.unit), self.settings.checks)
        firm = [replace(c, action="stop") if c.action == "set_aside" else c for c in suite.checks]
        more = validate(replace(suite, checks=tuple(firm)), grid.fields)
        checks = pl.concat([verdict.checks, more.checks]).sort("passed", maintain_order=True)
        return grid, replace(
            verdict,
            checks=checks.unique("check_name", keep="first", maintain_order=True),
            faults=pl.concat([verdict.faults, more.faults]),
            kept=more.kept,
        )

    def _read(self, context: Context) -> tuple[Grid | None, Verdict]:
        if unpacked(first := context.files[0], Spool(first.scratch))[1] != "netcdf":
            return self._from_csv(context)
        from ingest.grids.netcdf import read_netcdf

        grid = read_netcdf(context.files, self.settings, context.progress)
        return grid, self.verdict(grid.fields, environment.fields(grid.unit))

    def compute(self, context: Context) -> Outcome:
        grid, verdict = self._read(context)
        if grid is None or verdict.stopped:
            return Outcome(verdict.tables())
        fields = grid.fields.kept.filter(verdict.kept)
        context.progress(f"storing {fields['valid'].sum():,} values")
        more = {"year": pl.col("time").dt.year(), "unit": constant(grid.unit)}
        return Outcome(
            verdict.tables() | _description(fields, grid.lat, grid.lon, grid.unit),
            clean=CleanRows(
                layouts.GridValue, (f.with_columns(**more) for f in grid.values(fields))
            ),
        )

    def headline(self, read: Read) -> dict[str, float | int | str]:
        return _headline(read)


class SeasonMeanStep(Step[SeasonMeanSettings]):
    section, method, settings_class = "grids", "season_mean", SeasonMeanSettings
    about = "A grid's mean over a window of each year."
    provides, main_table = ("grid",), CLEAN
    checks = (
        CheckSpec("whole_windows", "The grid has fields for every day of every window.", False),
    )

    def inputs(self) -> list[Input]:
        return [Input("source", "grid", self.settings.source)]

    def compute(self, context: Context) -> Outcome:
        source = context.reader(self.settings.source)
        unit = source("grid_fields")["unit"][0]
        means = season_means(StoredGrid.of(source), self.settings)
        short = [
            f"{self.settings.source} has fields for {share:.0%} of the window in {year}"
            + ("" if year in means.fields["field"] else ", so that year is left out")
            for year, share in means.days_covered.items()
            if share < 1 - 1e-9 or year not in means.fields["field"]
        ]
        return Outcome(
            {"checks": check_rows("warn", {"whole_windows": "\n".join(short) or None})}
            | _description(means.fields, means.lat, means.lon, unit),
            clean=CleanRows(layouts.SeasonValue, [means.rows.with_columns(unit=constant(unit))]),
        )

    def headline(self, read: Read) -> dict[str, float | int | str]:
        return _headline(read)

    def figure(self, read: Read) -> "Figure":
        from reports.figures.blocks import of_data

        return of_data(self.method, read, read).drawing()


class ClimateStep(RecordSourceStep[TableSettings]):
    method, settings_class, layout = "climate_index", TableSettings, layouts.ClimateValue
    about = "A monthly climate index."
    provides = ("climate index",)

    def suite(self) -> Suite:
        return environment.CLIMATE

    def read(self, context: Context) -> Rows:
        return read_climate(self.name, context.files, self.settings)
