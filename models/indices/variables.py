"""A formula's variables, from columns of records: factors and covariates."""

import difflib
import re
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from models.base import ModelError
from models.indices import expressions
from models.results import listed

_NUMBER_OR_BIN = re.compile(r"[\[(]?(-?inf|-?[0-9]*\.?[0-9]+(e[+-]?[0-9]+)?)(, .*[\])])?")
At = Mapping[str, float | str | bool]  # the values at which an index is predicted, by column
AT_MEANS: At = {}


@dataclass(frozen=True)
class Factor:
    codes: np.ndarray
    levels: list[str]

    def take(self, rows: np.ndarray) -> "Factor":
        return Factor(self.codes[rows], self.levels)

    def counts(self) -> np.ndarray:
        return np.bincount(self.codes, minlength=len(self.levels))


@dataclass(frozen=True)
class Covariate:
    values: np.ndarray  # [row, column]; a spline has several
    reference: np.ndarray  # where the index is predicted
    plain: np.ndarray  # one value a row, to show its effect against

    def take(self, rows: np.ndarray) -> "Covariate":
        return replace(self, values=self.values[rows], plain=self.plain[rows])


Variable = Factor | Covariate
Variables = Mapping[str, Variable]


def require_columns(names: Iterable[str], known: Collection[str], where: str) -> None:
    for name in names:
        if name not in known:
            near = difflib.get_close_matches(name.lower(), known, 1)
            hint = f'Did you mean "{near[0]}"?' if near else f"There are: {', '.join(known)}."
            raise ModelError(f'{where}: the records have no values of "{name}". {hint}')


def _place_in_order(label: str) -> tuple[bool, float, str, str]:
    number = _NUMBER_OR_BIN.fullmatch(label)
    return not number, float(number[1]) if number else 0.0, label.casefold(), label


def factor(values: pl.Series) -> Factor:
    """Numbers and bins are in their own order, and other levels in the alphabet's."""
    distinct = values.unique()
    labels = distinct.cast(pl.String)
    labels = labels.str.strip_suffix(".0") if values.dtype.is_float() else labels
    levels = sorted(labels, key=_place_in_order)
    places = labels.cast(pl.Enum(levels)).to_physical()
    return Factor(values.replace_strict(distinct, places).to_numpy().astype(np.int32), levels)


def as_factor(variable: Variable) -> Factor:
    return variable if isinstance(variable, Factor) else factor(pl.Series(variable.plain))


def crossed(factors: Iterable[Factor]) -> Factor:
    """The combinations that occur."""
    result, *others = factors
    for other in others:
        size = len(other.levels)
        both = pl.Series(result.codes.astype(np.int64) * size + other.codes)
        found = both.unique().sort()
        levels = [f"{result.levels[code // size]}:{other.levels[code % size]}" for code in found]
        result = Factor(found.search_sorted(both).to_numpy().astype(np.int32), levels)
    return result


def binned(values: np.ndarray, count: int = 10) -> Factor:
    """Classes of about equal size, each named by its mean."""
    edges = np.unique(values)[1:]
    if edges.size >= count:
        edges = np.quantile(values, np.linspace(0, 1, count + 1)[1:-1])
    codes = np.unique(np.searchsorted(edges, values, "right"), return_inverse=True)[1]
    means = np.bincount(codes, values) / np.bincount(codes)
    digits = next(
        (d for d in range(3, 17) if len({f"{mean:.{d}g}" for mean in means}) == means.size), 17
    )
    return Factor(codes, [f"{float(f'{mean:.{digits}g}'):.15g}" for mean in means])


def classes(variable: Variable) -> Factor:
    return variable if isinstance(variable, Factor) else binned(variable.plain)


def where(records: pl.DataFrame, faulty: np.ndarray) -> str:
    count = int(faulty.sum())
    counted = f"{count:,} record{'s' * (count > 1)}"
    if "source_row" not in records.columns:
        return counted
    file, row = min(records["source_file", "source_row"][np.flatnonzero(faulty)].rows())
    return f"{counted} ({'the first is ' * (count > 1)}{file}, row {row})"


def _as_number(given: float | str | bool) -> float | None:
    try:
        return float(given)
    except ValueError:
        return None


def value_at(column: pl.Series, given: float | str | bool) -> float | str | bool:
    """A value under `at`, as its column has it. So 101 and "101" are the same vessel."""
    if column.dtype.is_numeric():
        if (number := _as_number(given)) is None or not np.isfinite(number):
            raise ModelError(f'at.{column.name} must be a number, and not "{given}"')
        return number
    levels = column.unique().sort().to_list()
    same = [one for one in levels if one == given] or [
        one
        for one in levels
        if str(one).casefold() == str(given).casefold()
        or (isinstance(given, float) and isinstance(one, str) and _as_number(one) == given)
    ]
    if len(same) != 1:
        shown = f"{given:g}" if isinstance(given, float) else given
        raise ModelError(f"at.{column.name} is {shown}, but must be one of {listed(levels, 12)}")
    return same[0]


def numbers(
    text: str, records: pl.DataFrame, at: At = AT_MEANS, learnt: int | None = None
) -> np.ndarray:
    """An expression's value for each row, and then with each column at `at`, or at its mean.

    If only the first `learnt` rows are records, the others bear on no mean, knot or polynomial.
    """
    columns = {}
    for name in expressions.columns_in(text):
        if not (records[name].dtype.is_numeric() or records[name].dtype == pl.Boolean):
            raise ModelError(f"{text}: {name} is not a number")
        values = records[name].cast(pl.Float64).to_numpy()
        usual = value_at(records[name], at[name]) if name in at else values[:learnt].mean()
        columns[name] = np.append(values, usual)
    result = expressions.evaluate(text, columns, learnt or records.height)
    result = np.full(records.height + 1, result) if result.ndim == 0 else result
    faulty = ~np.isfinite(result).reshape(len(result), -1).all(1)
    if faulty[:-1].any():
        some = (
            where(records, faulty[:learnt][: records.height])
            if faulty[:learnt].any()
            else "the grid"
        )
        raise ModelError(f"{text} is not a finite number in {some}")
    return result


def variable(
    name: str,
    records: pl.DataFrame,
    factors: Collection[str],
    at: At,
    learnt: int | None = None,
) -> Variable:
    text = expressions.factor_argument(name) or name
    is_factor = text != name or name in (*factors, *expressions.CALENDAR)
    if text in records.columns and (is_factor or not records[text].dtype.is_numeric()):
        return factor(records[text])
    values = numbers(text, records, at, learnt).reshape(records.height + 1, -1)
    if is_factor:
        return factor(pl.Series(values[:-1, 0]))
    if values.shape[1] > expressions.MOST_BASIS_COLUMNS or not np.isfinite(values[-1]).all():
        raise ModelError(f"{name} must have a finite value at its mean, and few columns")
    column, *others = expressions.columns_in(text)
    plain = values[:-1, 0] if others else records[column].cast(pl.Float64).to_numpy()
    return Covariate(values[:-1], values[-1], plain)


def level_at(name: str, of: Factor, records: pl.DataFrame, at: At) -> int:
    """The code of the level at which `at` holds a factor."""
    text = expressions.factor_argument(name) or name
    value = value_at(records[text], at[text]) if text in at else numbers(text, records, at)[-1]
    (level,) = factor(pl.Series([value])).levels
    if level not in of.levels:
        raise ModelError(f"at holds {name} at {level}, but its levels are {listed(of.levels, 12)}")
    return of.levels.index(level)
