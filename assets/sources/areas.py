"""Prediction grids, and the areas of strata."""

from assets.sources.checked import RecordSourceStep
from assets.step import AREAS, Context, Read
from expectations import areas
from expectations.suite import Suite
from ingest.sources import cells
from ingest.sources.cells import PredictionGridSettings, StrataSettings
from ingest.tables.records import Rows
from warehouse.reader import CLEAN
from warehouse.tables import layouts

PREDICTION_GRID = "prediction grid"


class _Areas:
    def headline(self, read: Read) -> dict[str, float | int | str]:
        last = f"SELECT count(*), sum(area_km2) FROM {CLEAN} GROUP BY year ORDER BY year DESC"
        count, total = read.query(last).row(0)
        return {"rows": count, "area (km2)": round(total)}


class PredictionGridStep(_Areas, RecordSourceStep[PredictionGridSettings]):
    method, settings_class = "prediction_grid", PredictionGridSettings
    about, layout = "Cells on which a spatial model predicts.", layouts.PredictionCell
    provides = ("source of records", PREDICTION_GRID)

    def suite(self) -> Suite:
        return areas.prediction_grid(self.settings)

    def read(self, context: Context) -> Rows:
        return cells.read_prediction_grid(context.files, self.settings, context.progress)


class StrataStep(_Areas, RecordSourceStep[StrataSettings]):
    method, settings_class = "strata", StrataSettings
    about, layout = "Areas of survey strata.", layouts.Stratum
    provides = ("source of records", AREAS)

    def suite(self) -> Suite:
        return areas.STRATA

    def read(self, context: Context) -> Rows:
        return cells.read_strata(context.files, self.settings, context.progress)
