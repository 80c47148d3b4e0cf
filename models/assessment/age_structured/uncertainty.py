"""The uncertainty of all that an age-structured fit reports, by the delta method."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import polars as pl

from models.arrays import Float
from models.assessment.age_structured.fit import Fit
from models.assessment.age_structured.objective import Report
from models.assessment.age_structured.reference_points import Equilibria
from models.assessment.age_structured.stock import Stock, stock_of
from models.batches import Tree, stack
from models.inference.delta import DeltaMethod
from models.jax64 import jax
from models.results import interval_rows


@dataclass(frozen=True)
class Uncertainty:
    """The model at each of the delta method's positions, as a batch that starts with the estimate.

    Whatever is worked out for the whole batch has a standard error.
    """

    fit: Fit

    @cached_property
    def _unconstrained(self) -> DeltaMethod:
        return DeltaMethod(self.fit.position, self.fit.whitening)

    @cached_property
    def _delta_method(self) -> DeltaMethod:
        """Recruitment deviations may have been held to a sum of zero."""
        return replace(self._unconstrained, constraint=self.reports.deviation_sum)

    @cached_property
    def vectors(self) -> Float[np.ndarray, "position parameter"]:
        """Returns every parameter at each position, the fixed ones too."""
        parameters = self.fit.problem.parameters
        positions = self._unconstrained.positions
        return np.array([parameters.to_vector(position, self.fit.vector) for position in positions])

    @cached_property
    def reports(self) -> Report:
        """Returns the report at each position, without its large fits to compositions."""
        reports = (self.fit.problem.report_at(vector) for vector in self.vectors)
        return stack([report._replace(compositions={}) for report in reports])

    @cached_property
    def stock(self) -> Stock:
        """Returns the stock after the last year, at each position."""
        return stock_of(self.fit.problem, self.reports)

    @cached_property
    def equilibria(self) -> Equilibria:
        """Returns the equilibria, and so the reference points, at each position."""
        problem = self.fit.problem
        return Equilibria(problem.dimensions.calendar, self.stock, problem.settings.reference)

    def se(self, values: Float[np.ndarray, "position *shape"]) -> Float[np.ndarray, "*shape"]:
        """Returns the standard error of each value."""
        return self._delta_method.se(values)

    def rows(
        self, values: Float[np.ndarray, "position row"], logged: bool = True, **more: Any
    ) -> pl.DataFrame:
        """Returns rows of estimates, SEs and intervals, after the `more` columns."""
        level = self.fit.problem.settings.interval
        return interval_rows(values[0], self.se(values), level, logged, **more)

    def log_draws(self, batch: Tree, count: int, rng: np.random.Generator) -> Tree:
        """Returns draws of arrays that are not negative, as if their logs were jointly normal."""
        normal = rng.normal(size=(count, self.fit.position.size))
        return jax.tree.map(
            lambda values: self._delta_method.lognormal_draws(values, normal), batch
        )
