"""Selects and fits a GLM or GLMM, and gives its index."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import polars as pl
from threadpoolctl import threadpool_limits

from models.base import ModelError, Progress, silent
from models.indices import expressions
from models.indices.formula import Formula
from models.indices.grid import Grid
from models.indices.index import Cells, Series
from models.indices.parts import Observations, Part
from models.indices.regression import Fit
from models.indices.selection import Search, binnings
from models.indices.settings import RegressionSettings

# The matrices are small, and threads that wait for each other cost more than they save.
one_thread = threadpool_limits.wrap(limits=1, user_api="blas")


@dataclass(frozen=True)
class FittedPart:
    part: Part
    grid: Grid
    fit: Fit
    trace: list[dict[str, Any]]


@dataclass(frozen=True)
class Standardised:
    observations: Observations
    settings: RegressionSettings
    parts: list[FittedPart]
    sizes: Mapping[str, float] | None  # of the areas; without them, all weigh the same

    @property
    def years(self) -> np.ndarray:
        return np.array(self.parts[0].grid.years.levels, int)

    @property
    def areas(self) -> list[str]:
        return self.parts[0].grid.areas.levels

    @property
    def weights(self) -> np.ndarray:
        sizes = np.array([self.sizes[area] if self.sizes else 1.0 for area in self.areas])
        return sizes / sizes.sum()

    def cells_of(self, fits: list[Fit]) -> Cells:
        predictions = [one.grid.predict(fit) for one, fit in zip(self.parts, fits, strict=True)]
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
        return replace(self, observations=others).cells_of(fits).index(self.weights)


def _fit_part(
    observations: Observations,
    name: str,
    formula: Formula,
    settings: RegressionSettings,
    progress: Progress,
) -> FittedPart:
    trace: list[dict[str, Any]] = []
    part = observations.part(name, formula)
    if selection := settings.selection:
        found: list[tuple[Part, Search]] = []
        for names in binnings(formula, selection):
            one = observations.part(name, formula.renamed(names))
            search = Search(one.data, selection, names, progress)
            trace += search.trace
            found = [min([*found, (one, search)], key=lambda pair: pair[1].best["score"])]
        ((part, search),) = found
        formula, search.best["best"] = part.whole.formula.with_terms(search.terms), True
    progress(f"fitting {formula}")
    fit = part.data.fit(formula, getattr(settings, "reml", False), thorough=True)
    variables = part.whole.formula.variables
    held = [one for one in variables if set(expressions.columns_in(one)) & set(settings.at)]
    return FittedPart(part, Grid(part, observations.area, held), fit, trace)


@one_thread
def standardise(
    records: pl.DataFrame,
    settings: RegressionSettings,
    area: str | None = None,
    sizes: Mapping[str, float] | None = None,
    progress: Progress = silent,
) -> Standardised:
    """The records have a value in every column that the formula uses."""
    observations, parts = Observations(records, settings, area, settings.at), []
    for name, formula in settings.formulas.items():
        try:
            parts.append(_fit_part(observations, name, formula, settings, progress))
        except ModelError as error:
            raise ModelError(f"in the {name} part, " * (name != "all") + str(error)) from None
    return Standardised(observations, settings, parts, sizes)
