"""Selects and fits a GLM or GLMM, and gives its index."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import polars as pl

from models.base import ModelError, Progress, silent
from models.indices import expressions
from models.indices.formula import YEAR, Formula
from models.indices.grid import Grid
from models.indices.index import Cells, Series
from models.indices.parts import Observations, Part
from models.indices.regression import Fit
from models.indices.selection import Search, binnings
from models.indices.settings import RegressionSettings
from models.indices.variables import Factor, as_factor, level_at
from models.inference.threads import one_thread


@dataclass(frozen=True, eq=False)
class FittedPart:
    part: Part
    fit: Fit
    trace: list[dict[str, Any]]

    @property
    def prefix(self) -> str:
        return f"{self.part.name}: " * (self.part.name != "all")


@dataclass(frozen=True)
class Standardised:
    observations: Observations
    settings: RegressionSettings
    parts: list[FittedPart]
    sizes: Mapping[str, float] | None  # of the areas; without them, all weigh the same

    @cached_property
    def grids(self) -> list[Grid]:
        records, area, at = self.observations.records, self.observations.area, self.settings.at

        def grid(part: Part) -> Grid:
            formula, variables = part.whole.formula, part.whole.variables
            held = [name for name in formula.variables if at.keys() & expressions.columns_in(name)]
            fixed = {name for term in formula.terms for name in term}
            levels = {
                name: level_at(name, as_factor(variables[name]), records, at)
                for name in held
                if name != YEAR and (isinstance(variables[name], Factor) or name not in fixed)
            }
            return Grid(part, area, held, levels)

        return [grid(one.part) for one in self.parts]

    @property
    def years(self) -> np.ndarray:
        return np.array(self.grids[0].years.levels, int)

    @property
    def areas(self) -> list[str]:
        return self.grids[0].areas.levels

    @property
    def weights(self) -> np.ndarray:
        sizes = np.array([self.sizes[area] if self.sizes else 1.0 for area in self.areas])
        return sizes / sizes.sum()

    def cells_of(self, fits: list[Fit]) -> Cells:
        predictions = [grid.predict(fit) for grid, fit in zip(self.grids, fits, strict=True)]
        added = self.observations.response.added
        return Cells(predictions, len(self.areas), self.settings.bias_correction, added)

    @cached_property
    def cells(self) -> Cells:
        return self.cells_of([one.fit for one in self.parts])

    @cached_property
    def index(self) -> Series:
        return self.cells.index(self.weights)

    @cached_property
    @one_thread
    def replicates(self) -> np.ndarray | None:
        if not (count := getattr(self.settings, "bootstrap", 0)):
            return None
        return self.cells.bootstrap(self.weights, count, np.random.default_rng(self.settings.seed))

    @one_thread
    def refitted(self, records: pl.DataFrame) -> Series:
        """The index from the chosen terms, on the same records with other values."""
        others = Observations(records, self.settings, self.observations.area, self.settings.at)
        fits = [
            others.part(one.part.name, one.part.whole.formula).data.fit(
                one.fit.formula, one.fit.reml, one.fit
            )
            for one in self.parts
        ]
        return self.cells_of(fits).index(self.weights)


MakePart = Callable[[str, Formula], Part]


def _fit_part(
    make: MakePart, name: str, formula: Formula, settings: RegressionSettings, progress: Progress
) -> FittedPart:
    trace: list[dict[str, Any]] = []
    if selection := settings.selection:
        found: list[tuple[Part, Search]] = []
        for names in binnings(formula, selection):
            one = make(name, formula.renamed(names))
            search = Search(one.data, selection, names, progress)
            trace += search.trace
            found = [min([*found, (one, search)], key=lambda pair: pair[1].best["score"])]
        ((part, search),) = found
        formula, search.best["best"] = part.whole.formula.with_terms(search.terms), True
    else:
        part = make(name, formula)
    progress(f"fitting {formula}")
    reml, prefix = getattr(settings, "reml", False), f"{name} part, " * (name != "all")
    fit = part.data.fit(formula, reml, thorough=True, progress=lambda text: progress(prefix + text))
    return FittedPart(part, fit, trace)


def fit_parts(make: MakePart, settings: RegressionSettings, progress: Progress) -> list[FittedPart]:
    parts = []
    for name, formula in settings.formulas.items():
        try:
            parts.append(_fit_part(make, name, formula, settings, progress))
        except ModelError as error:
            raise ModelError(f"in the {name} part, " * (name != "all") + str(error)) from None
    return parts


@one_thread
def standardise(
    records: pl.DataFrame,
    settings: RegressionSettings,
    area: str | None = None,
    sizes: Mapping[str, float] | None = None,
    progress: Progress = silent,
) -> Standardised:
    """The records have a value in every column that the formula uses."""
    if area in settings.at:
        raise ModelError(
            f"at.{area}: the index weighs every {area}. Read one's rates in results.index_areas, "
            "or keep its records alone in a [records] block."
        )
    observations = Observations(records, settings, area, settings.at)
    return Standardised(
        observations, settings, fit_parts(observations.part, settings, progress), sizes
    )
