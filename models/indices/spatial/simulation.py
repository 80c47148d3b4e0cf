"""Hsu's (2025) test of five spatial treatments, on samples from a known truth."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np
import polars as pl
from scipy.spatial import KDTree

from models import tasks
from models.base import ModelError, Progress, silent
from models.indices.settings import GlmmSettings, MedoidSettings, PartitionSettings
from models.indices.spatial.domain import Domain
from models.indices.spatial.model import SpatialModel
from models.indices.spatial.settings import MeshSettings, SimulationSettings, SpatialSettings
from models.indices.standardise import FittedPart, standardise
from models.indices.strata import GriddedRecords, by_medoids, by_partition
from models.inference.threads import one_thread
from models.results import Results

_FORMULA = "log(cpue) ~ year + area + (1 | year:area)"
_SAMPLINGS = ("random", "preferential")


@dataclass(frozen=True)
class Truth:
    years: np.ndarray
    density: np.ndarray  # [year, cell]
    cells: pl.DataFrame  # lat, lon360, km2, area, and the centre of its block: block_lat, block_lon


def sample(
    truth: Truth, preference: float, settings: SimulationSettings, rng: np.random.Generator
) -> pl.DataFrame:
    """Each year's cells are drawn with replacement, by their area and a power of their density."""
    appeal = (
        truth.cells["km2"].to_numpy()
        * (truth.density / truth.density.max(1, keepdims=True)) ** preference
    )
    cells = np.array([rng.choice(row.size, settings.samples, p=row / row.sum()) for row in appeal])
    rates = np.take_along_axis(truth.density, cells, 1) * rng.lognormal(
        0, settings.noise_sd, cells.shape
    )
    years = truth.years.repeat(settings.samples)
    return truth.cells[cells.ravel()].with_columns(
        year=years, cpue=rates.ravel(), category=pl.lit("all")
    )


def _stratified(truth: Truth, records: pl.DataFrame, areas: pl.Series) -> np.ndarray:
    """`areas` is each cell's of the truth."""
    sizes = truth.cells.group_by(area=areas).agg(pl.sum("km2"))
    model = standardise(
        records, GlmmSettings(source="", formula=_FORMULA), "area", dict(sizes.rows())
    )
    return model.index.estimate


def _spatio_temporal(
    truth: Truth, records: pl.DataFrame, settings: SimulationSettings
) -> np.ndarray:
    own = SpatialSettings(
        source="",
        formula="log(cpue) ~ year",
        time_steps="surveyed",
        mesh=MeshSettings(knots=settings.knots),
    )
    grid = pl.DataFrame({"year": truth.years}).join(
        truth.cells, how="cross", maintain_order="left_right"
    )
    domain = Domain(records, grid, own, ["all"])
    part = domain.part("all", own.formulas["all"])
    if not (fit := part.data.fit()).mixed.converged:
        raise ModelError("it did not converge")
    model, km2 = SpatialModel(domain, [FittedPart(part, fit, [])]), truth.cells["km2"].to_numpy()
    return np.array([km2 @ model.densities(0, year).corrected for year in range(truth.years.size)])


def _treatments(
    truth: Truth, records: pl.DataFrame, settings: SimulationSettings
) -> Iterator[tuple[str, Callable[[], np.ndarray]]]:
    centres, cell = np.unique(
        records["block_lat", "block_lon"].to_numpy(), axis=0, return_inverse=True
    )
    data = GriddedRecords(records, cell, centres[:, 0], centres[:, 1], settings.cell_size)
    # A cell that was never sampled joins the stratum of the nearest that was.
    nearest = KDTree(centres).query(truth.cells["block_lat", "block_lon"].to_numpy())[1]
    given: dict[str, Any] = {"source": "", "formula": _FORMULA, "max_strata": settings.max_strata}

    def by(labels: np.ndarray) -> np.ndarray:
        names = pl.Series(labels).cast(pl.String)
        return _stratified(truth, records.with_columns(area=names[cell]), names[nearest])

    def clustered(weight: float) -> np.ndarray:
        rates = records["cpue"].to_numpy()
        return by(by_medoids(data, rates, MedoidSettings(**given, weight=weight), silent).labels)

    yield "ad hoc", lambda: _stratified(truth, records, truth.cells["area"])
    yield "binary", lambda: by(by_partition(data, PartitionSettings(**given), silent).labels)
    yield "k-medoids 1", lambda: clustered(1.0)
    yield "k-medoids 0.1", lambda: clustered(0.1)
    yield "spatio-temporal", lambda: _spatio_temporal(truth, records, settings)


def _sampled(given: tuple[Truth, SimulationSettings], task: tuple[int, str]) -> Results:
    (truth, settings), (replicate, sampling) = given, task
    results, true = Results(), truth.density @ truth.cells["km2"].to_numpy()
    true /= true.mean()
    number = _SAMPLINGS.index(sampling)
    rng = np.random.default_rng([settings.seed, replicate, number])
    records = sample(truth, number * settings.preference, settings, rng)
    for treatment, estimate in _treatments(truth, records, settings):
        same = {"sampling": sampling, "treatment": treatment, "replicate": replicate}
        try:
            if not np.isfinite(index := estimate()).all():
                raise ModelError("a year could not be estimated")
        except ModelError as error:
            results.add("simulation_scores", [{"failure": str(error)}], **same)
            continue
        index = index / index.mean()
        scores = {
            "rmse": np.sqrt(np.mean((index - true) ** 2)),
            "slope": np.polyfit(true, index, 1)[0],
        }
        results.add("simulation_scores", [scores], **same)
        errors = {"truth": true, "estimate": index, "relative_error": index / true - 1}
        results.add("simulation_errors", pl.DataFrame({"year": truth.years} | errors), **same)
    return results


@one_thread
def simulation_test(truth: Truth, settings: SimulationSettings, progress: Progress) -> Results:
    results, samples = Results(), product(range(1, settings.replicates + 1), _SAMPLINGS)
    for one in tasks.each(_sampled, (truth, settings), samples, progress, "sample"):
        results.add_all({table: [rows] for table, rows in one.tables().items()})
    return results
