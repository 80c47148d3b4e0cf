"""Selects and fits a GLM or GLMM, and gives its index."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import polars as pl

from models.arrays import Float, Int
from models.base import ModelError, Progress, silent
from models.indices import expressions
from models.indices.formula import YEAR, Formula
from models.indices.grid import ReferenceGrid
from models.indices.index import CellRates, IndexSeries
from models.indices.parts import Observations, Part
from models.indices.regression import Fit
from models.indices.selection import TermSearch, binnings
from models.indices.settings import RegressionSettings, Selection
from models.indices.variables import Factor, as_factor, level_at
from models.inference.threads import one_thread


@dataclass(frozen=True, eq=False)
class FittedPart:
    """A part, the fit of its chosen terms, and a row for each model that selection tried."""

    part: Part
    fit: Fit
    trace: list[dict[str, Any]]

    @property
    def prefix(self) -> str:
        """What goes before its messages and its parameters' names, if the model has two parts."""
        return "" if self.part.name == "all" else f"{self.part.name}: "


@dataclass(frozen=True)
class StandardisedIndex:
    """A fitted GLM or GLMM, and the index that it gives."""

    observations: Observations
    settings: RegressionSettings
    parts: list[FittedPart]
    sizes: Mapping[str, float] | None  # of the areas; without them, all weigh the same

    @cached_property
    def grids(self) -> list[ReferenceGrid]:
        """Each part's reference grid."""
        records, area = self.observations.records, self.observations.area
        at = self.settings.at

        def grid(part: Part) -> ReferenceGrid:
            formula, variables = part.all_rows.formula, part.all_rows.variables
            held = [name for name in formula.variables if at.keys() & expressions.columns_in(name)]
            fixed = {name for term in formula.terms for name in term}
            levels = {
                name: level_at(name, as_factor(variables[name]), records, at)
                for name in held
                if name != YEAR and (isinstance(variables[name], Factor) or name not in fixed)
            }
            return ReferenceGrid(part, area, held, levels)

        return [grid(fitted.part) for fitted in self.parts]

    @property
    def years(self) -> Int[np.ndarray, "year"]:
        """The years that have records."""
        return np.array(self.grids[0].years.levels, int)

    @property
    def areas(self) -> list[str]:
        """The names of the areas that have records."""
        return self.grids[0].areas.levels

    @property
    def weights(self) -> Float[np.ndarray, "area"]:
        """Each area's share of the total size."""
        sizes = np.array([self.sizes[area] if self.sizes else 1.0 for area in self.areas])
        return sizes / sizes.sum()

    def cell_rates_of(self, fits: list[Fit]) -> CellRates:
        """Returns the rates by year and area from these fits, one for each part."""
        return CellRates(
            predictions=[grid.predict(fit) for grid, fit in zip(self.grids, fits, strict=True)],
            area_count=len(self.areas),
            bias_correction=self.settings.bias_correction,
            added=self.observations.response.added,
        )

    @cached_property
    def cell_rates(self) -> CellRates:
        """The rates by year and area from the chosen model."""
        return self.cell_rates_of([fitted.fit for fitted in self.parts])

    @cached_property
    def index(self) -> IndexSeries:
        """The area-weighted index."""
        return self.cell_rates.index(self.weights)

    @cached_property
    @one_thread
    def replicates(self) -> Float[np.ndarray, "year replicate"] | None:
        """The bootstrap's replicates of the index, if the settings ask for any."""
        count = getattr(self.settings, "bootstrap", 0)
        if not count:
            return None
        rng = np.random.default_rng(self.settings.seed)
        return self.cell_rates.bootstrap(self.weights, count, rng)

    @one_thread
    def refitted(self, records: pl.DataFrame) -> IndexSeries:
        """Returns the index from the chosen terms, on the same records with other values."""
        changed = Observations(records, self.settings, self.observations.area, self.settings.at)
        fits = []
        for fitted in self.parts:
            part = changed.part(fitted.part.name, fitted.part.all_rows.formula)
            fits.append(part.data.fit(fitted.fit.formula, fitted.fit.reml, warm_start=fitted.fit))
        return self.cell_rates_of(fits).index(self.weights)


MakePart = Callable[[str, Formula], Part]


def _select(
    make_part: MakePart, name: str, formula: Formula, selection: Selection, progress: Progress
) -> tuple[Part, Formula, list[dict[str, Any]]]:
    """Returns the part with the best alternatives, its best formula, and every model's row."""
    trace: list[dict[str, Any]] = []
    best: tuple[Part, TermSearch] | None = None
    for names in binnings(formula, selection):
        part = make_part(name, formula.renamed(names))
        search = TermSearch(part.data, selection, names, progress)
        trace += search.trace
        if best is None or search.best["score"] < best[1].best["score"]:
            best = part, search
    assert best is not None
    part, search = best
    search.best["best"] = True
    return part, part.all_rows.formula.with_terms(search.terms), trace


def _fit_part(
    make_part: MakePart,
    name: str,
    formula: Formula,
    settings: RegressionSettings,
    progress: Progress,
) -> FittedPart:
    if settings.selection:
        part, formula, trace = _select(make_part, name, formula, settings.selection, progress)
    else:
        part = make_part(name, formula)
        trace = []
    progress(f"fitting {formula}")
    reml = getattr(settings, "reml", False)
    prefix = "" if name == "all" else f"{name} part, "
    fit = part.data.fit(formula, reml, thorough=True, progress=lambda text: progress(prefix + text))
    return FittedPart(part, fit, trace)


def fit_parts(
    make_part: MakePart, settings: RegressionSettings, progress: Progress
) -> list[FittedPart]:
    """Returns each part of the model, fitted after any selection of its terms."""
    parts = []
    for name, formula in settings.formulas.items():
        try:
            parts.append(_fit_part(make_part, name, formula, settings, progress))
        except ModelError as error:
            prefix = "" if name == "all" else f"in the {name} part, "
            raise ModelError(f"{prefix}{error}") from None
    return parts


@one_thread
def standardise(
    records: pl.DataFrame,
    settings: RegressionSettings,
    area: str | None = None,
    sizes: Mapping[str, float] | None = None,
    progress: Progress = silent,
) -> StandardisedIndex:
    """Returns the fitted model. The records must have a value in every column that it uses."""
    if area in settings.at:
        raise ModelError(
            f"at.{area}: the index weighs every {area}. Read one's rates in results.index_areas, "
            "or keep its records alone in a [records] block."
        )
    observations = Observations(records, settings, area, settings.at)
    parts = fit_parts(observations.part, settings, progress)
    return StandardisedIndex(observations=observations, settings=settings, parts=parts, sizes=sizes)
