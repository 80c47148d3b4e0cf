"""The spatio-temporal cases that sdmTMB was timed on, as domains."""

from pathlib import Path

import numpy as np
import polars as pl

from models.indices.spatial.domain import Domain
from models.indices.spatial.mesh import Mesh
from models.indices.spatial.settings import SpatialSettings

SHARED = Path(__file__).resolve().parents[2] / "shared"
FORMULAS = {
    "pcod_survey": "density_kg_km2 ~ 0 + year + depth_scaled + I(depth_scaled^2)",
    "ebs_pollock_survey": "catch_kg ~ 0 + year + offset(log(area_swept_km2))",
}


def read(case: str, file: str) -> pl.DataFrame:
    rows = pl.read_csv(SHARED / "reference" / case / f"{file}.csv", infer_schema_length=None)
    return rows.with_columns(lon360=pl.col("lon") % 360) if "lon" in rows.columns else rows


def domain(
    records: pl.DataFrame, cells: pl.DataFrame, supplied: Mesh | None = None, **given: object
) -> Domain:
    if "category" not in records.columns:
        records = records.with_columns(category=pl.lit("all"))
    years = records.select("year").unique().sort("year")
    grid = years.join(cells.rename({"area_km2": "km2"}), how="cross", maintain_order="left_right")
    settings = SpatialSettings(source="", time_steps="surveyed", **given)
    return Domain(records, grid, settings, records["category"].unique().sort().to_list(), supplied)


def survey(case: str, own_mesh: bool = False) -> Domain:
    given = {"formula": FORMULAS[case], "family": "delta_gamma"}
    if own_mesh:
        return domain(read(case, "tows"), read(case, "grid"), **given)
    vertices = read(case, "mesh_vertices")["x_km", "y_km"].to_numpy()
    mesh = Mesh(vertices, read(case, "mesh_triangles").to_numpy())
    return domain(
        read(case, "tows"), read(case, "grid"), mesh, coordinates=["x_km", "y_km"], **given
    )


def logbook(rows: int = 100_000, years: int = 23, knots: int = 100) -> Domain:
    """Simulated as in the peer's script, though not from its random numbers."""
    rng = np.random.default_rng(1)

    def field(points: np.ndarray, sd: float) -> np.ndarray:
        waves = zip(rng.normal(size=(100, 2)) / 400, rng.uniform(0, 2 * np.pi, 100), strict=True)
        return sd * np.sqrt(2 / 100) * sum(np.cos(points @ wave + phase) for wave, phase in waves)

    year, vessel = rng.integers(years, size=rows), rng.integers(150, size=rows)
    points = rng.beta(1.5, 1.5, (rows, 2)) * [3000, 2000]
    sst = 1.5 - 3 * points[:, 1] / 2000 + rng.normal(0, 0.5, rows)
    eta = 0.3 * sst - 0.2 * sst**2 + rng.normal(0, 0.3, 150)[vessel] + field(points, 0.5)
    for one, level in enumerate(1 + rng.normal(-0.02, 0.1, years).cumsum()):
        eta[year == one] += level + field(points[year == one], 0.3)
    records = pl.DataFrame(points, ["x_km", "y_km"], orient="row").with_columns(
        year=2000 + year, vessel=vessel, sst=sst, cpue=rng.lognormal(eta - 0.7**2 / 2, 0.7)
    )
    cells = pl.DataFrame({"x_km": np.arange(50.0, 3000, 100)}).join(
        pl.DataFrame({"y_km": np.arange(50.0, 2000, 100)}), how="cross"
    )
    return domain(
        records,
        cells.with_columns(area_km2=1e4, sst=1.5 - 3 * pl.col("y_km") / 2000, lat=0.0, lon360=0.0),
        formula="cpue ~ 0 + year + sst + I(sst^2) + (1 | vessel)",
        family="lognormal",
        coordinates=["x_km", "y_km"],
        mesh={"knots": knots},
    )
