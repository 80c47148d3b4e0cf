"""A formula's variables, from columns of records: factors and covariates."""

import difflib
import re
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from models.arrays import Bool, Float, Int
from models.base import ModelError
from models.indices import expressions
from models.results import listed

_NUMBER_OR_BIN = re.compile(r"[\[(]?(-?inf|-?[0-9]*\.?[0-9]+(e[+-]?[0-9]+)?)(, .*[\])])?")
At = Mapping[str, float | str | bool]  # the values at which an index is predicted, by column
AT_MEANS: At = {}


@dataclass(frozen=True)
class Factor:
    """A categorical variable."""

    codes: Int[np.ndarray, "row"]  # indices into the levels
    levels: list[str]

    def take(self, rows: Int[np.ndarray, "taken"]) -> "Factor":
        """Returns these rows, with all the levels."""
        return Factor(self.codes[rows], self.levels)

    def counts(self) -> Int[np.ndarray, "level"]:
        """Returns the number of rows of each level."""
        return np.bincount(self.codes, minlength=len(self.levels))


@dataclass(frozen=True)
class Covariate:
    """A numeric variable. A polynomial or a spline has several columns."""

    values: Float[np.ndarray, "row column"]
    reference: Float[np.ndarray, "column"]  # the value at which the index is predicted
    raw: Float[np.ndarray, "record"]  # one untransformed value each, to show its effect against

    def take(self, rows: Int[np.ndarray, "taken"]) -> "Covariate":
        """Returns these rows, with the same reference value."""
        return replace(self, values=self.values[rows], raw=self.raw[rows])


Variable = Factor | Covariate
Variables = Mapping[str, Variable]


def require_columns(names: Iterable[str], known: Collection[str], where: str) -> None:
    """Raises a ModelError, which starts with `where`, if a name is not among those `known`."""
    for name in names:
        if name not in known:
            nearest = difflib.get_close_matches(name.lower(), known, 1)
            hint = f'Did you mean "{nearest[0]}"?' if nearest else f"There are: {', '.join(known)}."
            raise ModelError(f'{where}: the records have no values of "{name}". {hint}')


def _sort_key(label: str) -> tuple[bool, float, str, str]:
    number = _NUMBER_OR_BIN.fullmatch(label)
    is_text = number is None
    return is_text, float(number[1]) if number else 0.0, label.casefold(), label


def factor(values: pl.Series) -> Factor:
    """Returns a factor with numbers and bins in order of size, then other levels by alphabet."""
    distinct = values.unique()
    labels = distinct.cast(pl.String)
    if values.dtype.is_float():
        labels = labels.str.strip_suffix(".0")
    levels = sorted(labels, key=_sort_key)
    codes = labels.cast(pl.Enum(levels)).to_physical()
    return Factor(values.replace_strict(distinct, codes).to_numpy().astype(np.int32), levels)


def as_factor(variable: Variable) -> Factor:
    """Returns a factor as it is, and a covariate with a level for each of its values."""
    return variable if isinstance(variable, Factor) else factor(pl.Series(variable.raw))


def crossed(factors: Iterable[Factor]) -> Factor:
    """Returns the factors' interaction, with a level for each combination that occurs."""
    result, *others = factors
    for other in others:
        size = len(other.levels)
        pair_codes = pl.Series(result.codes.astype(np.int64) * size + other.codes)
        occurring = pair_codes.unique().sort()
        levels = [
            f"{result.levels[code // size]}:{other.levels[code % size]}" for code in occurring
        ]
        result = Factor(occurring.search_sorted(pair_codes).to_numpy().astype(np.int32), levels)
    return result


def binned(values: Float[np.ndarray, "row"], count: int = 10) -> Factor:
    """Returns a factor of up to `count` classes of about equal size, each named by its mean."""
    edges = np.unique(values)[1:]
    if edges.size >= count:
        edges = np.quantile(values, np.linspace(0, 1, count + 1)[1:-1])
    codes = np.unique(np.searchsorted(edges, values, "right"), return_inverse=True)[1]
    means = np.bincount(codes, values) / np.bincount(codes)
    for digits in range(3, 18):  # the fewest that tell the classes apart
        rounded = [f"{mean:.{digits}g}" for mean in means]
        if len(set(rounded)) == means.size:
            break
    # Formatted again, so that 1230 is not shown as 1.23e+03.
    return Factor(codes, [f"{float(text):.15g}" for text in rounded])


def classes(variable: Variable) -> Factor:
    """Returns a factor as it is, and a covariate in bins."""
    return variable if isinstance(variable, Factor) else binned(variable.raw)


def describe_records(records: pl.DataFrame, faulty: Bool[np.ndarray, "record"]) -> str:
    """Returns how many records are faulty, and the file and row of the first, for a message."""
    count = int(faulty.sum())
    counted = f"{count:,} records" if count > 1 else f"{count} record"
    if "source_row" not in records.columns:
        return counted
    file, row = min(records["source_file", "source_row"][np.flatnonzero(faulty)].rows())
    if count > 1:
        return f"{counted} (the first is {file}, row {row})"
    return f"{counted} ({file}, row {row})"


def _as_number(setting: float | str | bool) -> float | None:
    try:
        return float(setting)
    except ValueError:
        return None


def _is_spelling_of(level: object, setting: float | str | bool) -> bool:
    """Returns whether the two differ only in case, or are one number written in two ways."""
    if str(level).casefold() == str(setting).casefold():
        return True
    return isinstance(setting, float) and isinstance(level, str) and _as_number(level) == setting


def value_at(column: pl.Series, setting: float | str | bool) -> float | str | bool:
    """Returns a value under `at` as its column has it, so that 101 and "101" are one vessel."""
    if column.dtype.is_numeric():
        number = _as_number(setting)
        if number is None or not np.isfinite(number):
            raise ModelError(f'at.{column.name} must be a number, and not "{setting}"')
        return number
    levels = column.unique().sort().to_list()
    matches = [level for level in levels if level == setting]
    if not matches:
        matches = [level for level in levels if _is_spelling_of(level, setting)]
    if len(matches) != 1:
        shown = f"{setting:g}" if isinstance(setting, float) else setting
        raise ModelError(f"at.{column.name} is {shown}, but must be one of {listed(levels, 12)}")
    return matches[0]


def numeric_values(
    text: str, records: pl.DataFrame, at: At = AT_MEANS, record_count: int | None = None
) -> Float[np.ndarray, "row_and_reference *column"]:
    """Returns an expression's value in each row, and last with each column at `at` or at its mean.

    With `record_count`, only that many rows at the start affect a mean, a knot or a polynomial.
    """
    columns = {}
    for name in expressions.columns_in(text):
        if not (records[name].dtype.is_numeric() or records[name].dtype == pl.Boolean):
            raise ModelError(f"{text}: {name} is not a number")
        values = records[name].cast(pl.Float64).to_numpy()
        reference = (
            value_at(records[name], at[name]) if name in at else values[:record_count].mean()
        )
        columns[name] = np.append(values, reference)
    result = expressions.evaluate(text, columns, record_count or records.height)
    if result.ndim == 0:
        result = np.full(records.height + 1, result)
    faulty = ~np.isfinite(result).reshape(len(result), -1).all(1)
    if faulty[:-1].any():
        where = "the grid"
        if faulty[:record_count].any():
            where = describe_records(records, faulty[:record_count][: records.height])
        raise ModelError(f"{text} is not a finite number in {where}")
    return result


def variable(
    name: str,
    records: pl.DataFrame,
    factors: Collection[str],
    at: At,
    record_count: int | None = None,
) -> Variable:
    """Returns the factor or covariate that a formula's name stands for."""
    text = expressions.factor_argument(name) or name
    is_factor = text != name or name in (*factors, *expressions.CALENDAR)
    if text in records.columns and (is_factor or not records[text].dtype.is_numeric()):
        return factor(records[text])
    values = numeric_values(text, records, at, record_count).reshape(records.height + 1, -1)
    if is_factor:
        return factor(pl.Series(values[:-1, 0]))
    if values.shape[1] > expressions.MOST_BASIS_COLUMNS or not np.isfinite(values[-1]).all():
        raise ModelError(f"{name} must have a finite value at its mean, and few columns")
    column, *others = expressions.columns_in(text)
    raw = values[:-1, 0] if others else records[column].cast(pl.Float64).to_numpy()
    return Covariate(values=values[:-1], reference=values[-1], raw=raw)


def level_at(name: str, held_factor: Factor, records: pl.DataFrame, at: At) -> int:
    """Returns the code of the level at which `at` holds a factor."""
    text = expressions.factor_argument(name) or name
    value = (
        value_at(records[text], at[text]) if text in at else numeric_values(text, records, at)[-1]
    )
    (level,) = factor(pl.Series([value])).levels
    if level not in held_factor.levels:
        raise ModelError(
            f"at holds {name} at {level}, but its levels are {listed(held_factor.levels, 12)}"
        )
    return held_factor.levels.index(level)
