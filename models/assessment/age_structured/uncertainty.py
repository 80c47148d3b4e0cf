"""The delta method, from the model's reports a small step to either side of the estimate."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import polars as pl

from models.assessment.age_structured.fit import Fit, report_at
from models.assessment.age_structured.objective import Report
from models.assessment.age_structured.reference_points import Equilibria
from models.assessment.age_structured.stock import Stock, stacked, stock_of
from models.jax64 import jax
from models.results import estimate_rows, wald

_STEP = 0.005  # in standard errors, or in working units where those are larger


@dataclass(frozen=True)
class Neighbours:
    """A batch: the estimate, a step up each of the Hessian's axes, and a step down each.

    Whatever is worked out for the whole batch has its standard error.
    """

    fit: Fit

    @cached_property
    def _axes(self) -> tuple[np.ndarray, np.ndarray]:
        directions, errors, _ = np.linalg.svd(self.fit.whitening)
        return _STEP * directions.T * errors.clip(max=1)[:, None], errors.clip(1) / (2 * _STEP)

    @cached_property
    def raw(self) -> np.ndarray:
        fit, steps = self.fit, self._axes[0]
        positions = fit.position + np.vstack([np.zeros(steps.shape[1]), steps, -steps])
        return np.array([fit.problem.parameters.natural(one, fit.raw)[0] for one in positions])

    @cached_property
    def reports(self) -> Report:
        return stacked(
            [report_at(self.fit.problem, raw)._replace(compositions={}) for raw in self.raw]
        )

    @cached_property
    def stock(self) -> Stock:
        return stock_of(self.fit.problem, self.reports)

    @cached_property
    def equilibria(self) -> Equilibria:
        problem = self.fit.problem
        return Equilibria(problem.frame.calendar, self.stock, problem.settings.reference)

    def _unconstrained(self, values: np.ndarray) -> np.ndarray:
        gains = self._axes[1]
        return ((values[1 : 1 + gains.size] - values[1 + gains.size :]).T * gains).T

    def slopes(self, values: np.ndarray) -> np.ndarray:
        """[axis, ...]: the change for one standard error along each."""
        slopes, held = self._unconstrained(values), self._unconstrained(self.reports.deviation_sum)
        if not held.any():
            return slopes
        return slopes - np.multiply.outer(held, np.tensordot(held, slopes, 1)) / (held @ held)

    def se(self, values: np.ndarray) -> np.ndarray:
        return np.linalg.norm(self.slopes(values), axis=0)

    def rows(self, values: np.ndarray, logged: bool = True, **more: Any) -> pl.DataFrame:
        """Of values as [batch, row]."""
        return interval_rows(
            values[0], self.se(values), self.fit.problem.settings.interval, logged, **more
        )

    def log_draws(self, batch: Any, count: int, rng: np.random.Generator) -> Any:
        """Of arrays that are not negative, as if their logs were jointly normal."""
        shifts = rng.normal(size=(count, self._axes[1].size))

        def drawn(values: np.ndarray) -> np.ndarray:
            slopes = self.slopes(np.log(np.maximum(values, 1e-300)))
            return values[0] * np.exp(np.tensordot(shifts, slopes, 1).clip(-20, 20))

        return jax.tree.map(drawn, batch)


def interval_rows(
    estimate: np.ndarray, se: np.ndarray, level: float, logged: bool = True, **more: Any
) -> pl.DataFrame:
    """If `logged`, the interval is symmetric about the log."""
    if not logged:
        return estimate_rows(wald(estimate, se, level), se, level, **more)
    with np.errstate(all="ignore"):
        values = estimate * np.exp(
            wald(0 * estimate, np.where(estimate > 0, se / estimate, 0), level)
        )
    return estimate_rows(values, se, level, **more)
