"""From records and a formula to the regressions of a model: one, or a delta model's two."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import polars as pl
from scipy import special

from models.base import ModelError
from models.indices.formula import YEAR, Formula
from models.indices.regression import Regression
from models.indices.settings import ModelChoice, Response
from models.indices.variables import (
    AT_MEANS,
    At,
    Factor,
    Variable,
    numbers,
    value_at,
    variable,
    where,
)

# Columns that records may have. The efficiency is their gear's, beside the reference gear's.
EFFICIENCY, EFFORT = "_efficiency", "_effort"


@dataclass(frozen=True)
class Part:
    name: str
    rows: np.ndarray  # its records, among all
    whole: Regression  # on all records, although only `rows` have a response
    # Where it is predicted. A mean is proportional to its effort, so the index is for one unit of
    # that; but the chance of an encounter is not, so it is for a standard operation.
    standard_offset: float = 0.0

    @cached_property
    def data(self) -> Regression:
        return self.whole if self.rows.size == self.whole.y.size else self.whole.take(self.rows)


def _checked(records: pl.DataFrame, response: Response) -> np.ndarray:
    y, name, family = numbers(response.expression, records)[:-1], *response[:2]
    if (y < 0).any():
        raise ModelError(f"{name} is negative in {where(records, y < 0)}")
    if not y.any():
        raise ModelError(f"{name} is zero in every record")
    if family in ("lognormal", "gamma") and not (y + response.added).all():
        raise ModelError(
            f"{name} is zero in {where(records, y == 0)}, which a {family} model cannot fit. Set "
            f'family = "delta_{family}" or "tweedie", or filter them out in a [records] block.'
        )
    if family == "negative_binomial" and (broken := np.abs(y - y.round()) > 1e-8).any():
        raise ModelError(
            f"a negative binomial model needs counts, but {name} is not whole in "
            f"{where(records, broken)}. Model the catch, with offset(log(effort))."
        )
    return y.round() if family == "negative_binomial" else y


class Observations:
    """The records as a model sees them. Each variable is worked out once."""

    def __init__(
        self,
        records: pl.DataFrame,
        model: ModelChoice,
        area: str | None,
        at: At = AT_MEANS,
    ) -> None:
        self.records, self.response, self.area = records, model.response, area or "_area"
        self.y = _checked(records, self.response)
        self._factors, self._at = [*model.factors, self.area], at
        self._variables: dict[str, Variable] = {}
        if self.area not in records.columns:
            self.set_areas(Factor(np.zeros(records.height, np.int32), ["all"]))

    def set_areas(self, areas: Factor) -> None:
        self._variables |= {self.area: areas, f"factor({self.area})": areas}

    def variable(self, name: str) -> Variable:
        if name not in self._variables:
            self._variables[name] = variable(name, self.records, self._factors, self._at)
        return self._variables[name]

    def offset(self, formula: Formula, calibrated: bool = True) -> np.ndarray:
        total = sum((numbers(text, self.records)[:-1] for text in formula.offsets), 0 * self.y)
        if calibrated and EFFICIENCY in self.records.columns:
            return total + np.log(self.records[EFFICIENCY].to_numpy())
        return total

    def standard_offset(self, formula: Formula) -> float:
        """log(mean(exp(offset))): that of the mean effort, unless `at` gives the effort."""
        held = {name: value_at(self.records[name], value) for name, value in self._at.items()}
        records = self.records.with_columns(**{name: pl.lit(one) for name, one in held.items()})
        try:
            total = sum((numbers(text, records)[:-1] for text in formula.offsets), 0 * self.y)
        except ModelError:
            raise ModelError("at: the offset is not a finite number there") from None
        return float(special.logsumexp(total) - np.log(total.size))

    def part(self, name: str, formula: Formula) -> Part:
        variables = {one: self.variable(one) for one in (YEAR, self.area, *formula.variables)}
        family, y = self.response.family.removeprefix("delta_"), self.y + self.response.added
        rows = np.flatnonzero(y) if name == "positive" else np.arange(y.size)
        if name == "encounter":
            family, y = "bernoulli", (y > 0).astype(float)
        elif family == "lognormal":
            y = np.log(y, out=np.full(y.size, np.nan), where=y > 0)
        offset = self.offset(formula, calibrated=name != "encounter")
        standard = self.standard_offset(formula) if name == "encounter" and formula.offsets else 0.0
        return Part(name, rows, Regression(family, y, offset, formula, variables), standard)
