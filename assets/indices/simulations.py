"""The simulation test of spatial treatments, with a fitted index as its truth."""

from typing import TYPE_CHECKING

import polars as pl

from assets.indices.catches import of_category
from assets.indices.spatial import SPATIAL_INDEX
from assets.step import Context, Input, Outcome, Read, Step
from ingest.geography import maps
from ingest.progress import now_and_then
from models.base import ModelError
from models.indices.spatial.settings import SimulationSettings

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class SimulationStep(Step[SimulationSettings]):
    section = "simulations"
    method = "spatial_treatments"
    settings_class = SimulationSettings
    about = "Five spatial treatments, on simulated random and preferential samples."
    main_table = "simulation_scores"

    def inputs(self) -> list[Input]:
        return [Input("truth", SPATIAL_INDEX, self.settings.truth, whole=True)]

    def compute(self, context: Context) -> Outcome:
        from models.indices.spatial.simulation import Truth, simulation_test

        settings = self.settings
        rows = of_category(
            context.read(settings.truth, "densities"), settings.category, settings.truth
        )
        rows = rows.sort("year", "cell")
        years = rows["year"].unique().sort().to_numpy()
        if years.size < 3:
            raise ModelError(f"{settings.truth} must have densities for three years or more")
        cells = maps.in_cells(rows.filter(year=years[0]), settings.cell_size)
        east, north = (pl.col(name) > pl.median(name) for name in ("block_lon", "block_lat"))
        quadrant = pl.format("{} {}", north, east)
        cells = cells.with_columns(
            block_lat="cell_lat", block_lon=maps.unbroken(cells["cell_lon360"].to_numpy())
        )
        cells = cells.with_columns(
            area=pl.col("area").fill_null("rest") if cells["area"].count() else quadrant
        )
        kept = cells.select("lat", "lon360", "km2", "area", "block_lat", "block_lon")
        density = rows["density"].to_numpy().reshape(years.size, -1)
        truth = Truth(years=years, density=density, cells=kept)
        return Outcome(simulation_test(truth, settings, now_and_then(context.progress)).tables())

    def headline(self, read: Read) -> dict[str, float | int | str]:
        scores = read("simulation_scores").filter(sampling="preferential").drop_nulls("rmse")
        means = scores.group_by("treatment").agg(pl.mean("rmse")).sort("rmse")
        return {f"preferential RMSE, {name}": round(rmse, 3) for name, rmse in means.rows()}

    def figure(self, read: Read) -> "Figure":
        from reports.figures import fields

        return fields.simulation(read("simulation_errors"), read("simulation_scores"))
