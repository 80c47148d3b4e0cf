"""From records and a formula to the regressions of a model: one, or a delta model's two."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import polars as pl
from scipy import special

from models.arrays import Float, Int
from models.base import ModelError
from models.indices.formula import YEAR, Formula
from models.indices.regression import Regression
from models.indices.settings import ModelChoice, Response
from models.indices.variables import (
    AT_MEANS,
    At,
    Factor,
    Variable,
    describe_records,
    numeric_values,
    value_at,
    variable,
)

# Columns that records may have.
EFFICIENCY = "_efficiency"  # of their gear, relative to the reference gear
EFFORT = "_effort"


@dataclass(frozen=True)
class Part:
    """One regression of a model: "all", or a delta model's "encounter" or "positive"."""

    name: str
    rows: Int[np.ndarray, "record"]  # the indices of its records in `all_rows`
    all_rows: Regression  # although only `rows` have a response
    # The offset at which it is predicted. A mean is proportional to its effort, so the index is for
    # one unit of that. The probability of an encounter is not, so it is for a standard operation.
    standard_offset: float = 0.0

    @cached_property
    def data(self) -> Regression:
        """The regression on this part's own records."""
        if self.rows.size == self.all_rows.y.size:
            return self.all_rows
        return self.all_rows.take(self.rows)


def _response_values(records: pl.DataFrame, response: Response) -> Float[np.ndarray, "record"]:
    """Returns the response on its own scale, and raises if its family cannot fit it."""
    name, family = response.expression, response.family
    y = numeric_values(name, records)[:-1]
    if (y < 0).any():
        raise ModelError(f"{name} is negative in {describe_records(records, y < 0)}")
    if not y.any():
        raise ModelError(f"{name} is zero in every record")
    if family in ("lognormal", "gamma") and not (y + response.added).all():
        raise ModelError(
            f"{name} is zero in {describe_records(records, y == 0)}, which a {family} model "
            f'cannot fit. Set family = "delta_{family}" or "tweedie", or filter them out in a '
            "[records] block."
        )
    if family == "negative_binomial" and (fractional := np.abs(y - y.round()) > 1e-8).any():
        raise ModelError(
            f"a negative binomial model needs counts, but {name} is not whole in "
            f"{describe_records(records, fractional)}. Model the catch, with offset(log(effort))."
        )
    return y.round() if family == "negative_binomial" else y


def total_offset(formula: Formula, records: pl.DataFrame) -> Float[np.ndarray, "record"]:
    """Returns the sum of the formula's offsets in each record, which is zero if it has none."""
    offsets = (numeric_values(text, records)[:-1] for text in formula.offsets)
    return sum(offsets, np.zeros(records.height))


class Observations:
    """The response and the variables of a model's records. Each variable is computed once."""

    def __init__(
        self,
        records: pl.DataFrame,
        model: ModelChoice,
        area: str | None,
        at: At = AT_MEANS,
    ) -> None:
        self.records = records
        self.response = model.response
        self.area = area or "_area"
        self.y = _response_values(records, self.response)
        self._factors = [*model.factors, self.area]
        self._at = at
        self._variables: dict[str, Variable] = {}
        if self.area not in records.columns:
            self.set_areas(Factor(np.zeros(records.height, np.int32), ["all"]))

    def set_areas(self, areas: Factor) -> None:
        """Replaces each record's area, in the parts that are made from now on."""
        self._variables |= {self.area: areas, f"factor({self.area})": areas}

    def variable(self, name: str) -> Variable:
        """Returns the factor or covariate that a formula has under this name."""
        if name not in self._variables:
            self._variables[name] = variable(name, self.records, self._factors, self._at)
        return self._variables[name]

    def offset(self, formula: Formula, calibrated: bool = True) -> Float[np.ndarray, "record"]:
        """Returns the formula's offset, plus the log of any gear's efficiency if `calibrated`."""
        total = total_offset(formula, self.records)
        if calibrated and EFFICIENCY in self.records.columns:
            return total + np.log(self.records[EFFICIENCY].to_numpy())
        return total

    def standard_offset(self, formula: Formula) -> float:
        """Returns log(mean(exp(offset))): that of the mean effort, unless `at` gives the effort."""
        held = {
            name: pl.lit(value_at(self.records[name], value)) for name, value in self._at.items()
        }
        try:
            total = total_offset(formula, self.records.with_columns(**held))
        except ModelError:
            raise ModelError("at: the offset is not a finite number there") from None
        return float(special.logsumexp(total) - np.log(total.size))

    def part(self, name: str, formula: Formula) -> Part:
        """Returns the part of this name, with the response and the family that it needs."""
        variables = {key: self.variable(key) for key in (YEAR, self.area, *formula.variables)}
        family = self.response.family.removeprefix("delta_")
        y = self.y + self.response.added
        rows = np.flatnonzero(y) if name == "positive" else np.arange(y.size)
        is_encounter = name == "encounter"
        if is_encounter:
            family = "bernoulli"
            y = (y > 0).astype(float)
        elif family == "lognormal":
            y = np.log(y, out=np.full(y.size, np.nan), where=y > 0)
        offset = self.offset(formula, calibrated=not is_encounter)
        standard = self.standard_offset(formula) if is_encounter and formula.offsets else 0.0
        regression = Regression(
            family=family, y=y, offset=offset, formula=formula, variables=variables
        )
        return Part(name=name, rows=rows, all_rows=regression, standard_offset=standard)
