"""Hsu's (2025) test of five spatial treatments, on samples from a known truth."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np
import polars as pl
from scipy.spatial import KDTree

from models import tasks
from models.arrays import Float, Int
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
    """The densities that the samples are drawn from."""

    years: Int[np.ndarray, "year"]
    density: Float[np.ndarray, "year cell"]
    cells: pl.DataFrame  # lat, lon360, km2, area, and the centre of its block: block_lat, block_lon


def sample(
    truth: Truth, preference: float, settings: SimulationSettings, rng: np.random.Generator
) -> pl.DataFrame:
    """Returns simulated records, with lognormal noise. Each year's are drawn with replacement.

    P(cell) is proportional to area x density^preference
    """
    relative_density = truth.density / truth.density.max(1, keepdims=True)
    weights = truth.cells["km2"].to_numpy() * relative_density**preference
    cells = np.array([rng.choice(row.size, settings.samples, p=row / row.sum()) for row in weights])
    noise = rng.lognormal(0, settings.noise_sd, cells.shape)
    rates = np.take_along_axis(truth.density, cells, 1) * noise
    years = truth.years.repeat(settings.samples)
    return truth.cells[cells.ravel()].with_columns(
        year=years, cpue=rates.ravel(), category=pl.lit("all")
    )


def _stratified(truth: Truth, records: pl.DataFrame, areas: pl.Series) -> Float[np.ndarray, "year"]:
    """Returns a GLMM's area-weighted index. `areas` has the stratum of each cell of the truth."""
    sizes = truth.cells.group_by(area=areas).agg(pl.sum("km2"))
    model = standardise(
        records, GlmmSettings(source="", formula=_FORMULA), "area", dict(sizes.rows())
    )
    return model.index.estimate


def _spatio_temporal(
    truth: Truth, records: pl.DataFrame, settings: SimulationSettings
) -> Float[np.ndarray, "year"]:
    """Returns a spatio-temporal model's bias-corrected index."""
    model_settings = SpatialSettings(
        source="",
        formula="log(cpue) ~ year",
        time_steps="surveyed",
        mesh=MeshSettings(knots=settings.knots),
    )
    grid = pl.DataFrame({"year": truth.years}).join(
        truth.cells, how="cross", maintain_order="left_right"
    )
    domain = Domain(records=records, grid=grid, settings=model_settings, categories=["all"])
    part = domain.part("all", model_settings.formulas["all"])
    fit = part.data.fit()
    if not fit.mixed.converged:
        raise ModelError("it did not converge")
    model = SpatialModel(domain, [FittedPart(part, fit, trace=[])])
    km2 = truth.cells["km2"].to_numpy()
    return np.array([km2 @ model.densities(0, year).corrected for year in range(truth.years.size)])


def _treatments(
    truth: Truth, records: pl.DataFrame, settings: SimulationSettings
) -> Iterator[tuple[str, Callable[[], Float[np.ndarray, "year"]]]]:
    """Yields each treatment's name, and a function that returns its index."""
    centres, cell = np.unique(
        records["block_lat", "block_lon"].to_numpy(), axis=0, return_inverse=True
    )
    data = GriddedRecords(
        records=records, cell=cell, lat=centres[:, 0], lon=centres[:, 1], size=settings.cell_size
    )
    # A cell that was never sampled joins the stratum of the nearest that was.
    nearest = KDTree(centres).query(truth.cells["block_lat", "block_lon"].to_numpy())[1]
    common: dict[str, Any] = {"source": "", "formula": _FORMULA, "max_strata": settings.max_strata}

    def by_strata(labels: Int[np.ndarray, "cell"]) -> Float[np.ndarray, "year"]:
        names = pl.Series(labels).cast(pl.String)
        return _stratified(truth, records.with_columns(area=names[cell]), names[nearest])

    def clustered(weight: float) -> Float[np.ndarray, "year"]:
        rates = records["cpue"].to_numpy()
        return by_strata(
            by_medoids(data, rates, MedoidSettings(**common, weight=weight), silent).labels
        )

    yield "ad hoc", lambda: _stratified(truth, records, truth.cells["area"])
    yield (
        "binary",
        lambda: by_strata(by_partition(data, PartitionSettings(**common), silent).labels),
    )
    yield "k-medoids 1", lambda: clustered(1.0)
    yield "k-medoids 0.1", lambda: clustered(0.1)
    yield "spatio-temporal", lambda: _spatio_temporal(truth, records, settings)


def _score_sample(shared: tuple[Truth, SimulationSettings], task: tuple[int, str]) -> Results:
    """Returns each treatment's errors on one sample. Every index is taken over its mean."""
    truth, settings = shared
    replicate, sampling = task
    true_index = truth.density @ truth.cells["km2"].to_numpy()
    true_index /= true_index.mean()
    rng = np.random.default_rng([settings.seed, replicate, _SAMPLINGS.index(sampling)])
    preference = settings.preference if sampling == "preferential" else 0.0
    records = sample(truth, preference, settings, rng)
    results = Results()
    for treatment, estimate in _treatments(truth, records, settings):
        keys = {"sampling": sampling, "treatment": treatment, "replicate": replicate}
        try:
            index = estimate()
            if not np.isfinite(index).all():
                raise ModelError("a year could not be estimated")
        except ModelError as error:
            results.add("simulation_scores", [{"failure": str(error)}], **keys)
            continue
        index = index / index.mean()
        scores = {
            "rmse": np.sqrt(np.mean((index - true_index) ** 2)),
            "slope": np.polyfit(true_index, index, 1)[0],
        }
        results.add("simulation_scores", [scores], **keys)
        errors = {"truth": true_index, "estimate": index, "relative_error": index / true_index - 1}
        results.add("simulation_errors", pl.DataFrame({"year": truth.years} | errors), **keys)
    return results


@one_thread
def simulation_test(truth: Truth, settings: SimulationSettings, progress: Progress) -> Results:
    """Returns every treatment's scores and errors, in each replicate of each kind of sampling."""
    results = Results()
    samples = product(range(1, settings.replicates + 1), _SAMPLINGS)
    for scored in tasks.each(_score_sample, (truth, settings), samples, progress, "sample"):
        results.add_all({table: [rows] for table, rows in scored.tables().items()})
    return results
