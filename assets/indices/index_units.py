"""What a model's index measures, found from the records and never from the text of a label."""

import re
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import polars as pl

from ingest.tables import units
from models.indices import expressions
from models.indices.settings import RegressionSettings
from models.indices.variables import numbers

_ROUNDING = 0.02  # A file's own rates and logs have few digits.
_MASSES = ("t", "kg", "g", "lb")
_MINUTES_PER = units.MINUTES_PER | {"minute": 1.0, "hour": 60.0, "hr": 60.0}
_MAY_BE_AN_AREA = re.compile(r"[mi][2²]|\bsq|\bha\b|hect|acre|area|swept|^effort$", re.IGNORECASE)


class Effort(NamedTuple):
    column: str
    unit: str

    @property
    def km2(self) -> float | None:
        """In one unit of it, if it is an area."""
        return units.KM2_PER.get(units.named_by(f"in {self.unit}", units.KM2_PER) or "")


@dataclass(frozen=True)
class Rate:
    """response / exp(offset) = scale * catch / effort, in every record."""

    amount: str  # t or number; or "", if the response is of something other than the catch
    effort: Effort
    scale: float


class IndexUnit(NamedTuple):
    label: str
    summed: bool  # over the cells, and not averaged
    factor: float  # from the response's unit to the index's
    warnings: list[str]


def _is_close(one: float, other: float) -> bool:
    return abs(one / other - 1) < _ROUNDING


def _constant_ratio(values: np.ndarray, others: np.ndarray) -> float | None:
    """Judged by the larger half of the values, which rounding has harmed least."""
    usable = (values > 0) & (others > 0)
    if not usable.any():
        return None
    usable &= values >= np.median(values[usable])
    ratio = float(np.median(ratios := values[usable] / others[usable]))
    return ratio if np.mean(np.abs(ratios / ratio - 1) < _ROUNDING) > 0.95 else None


def _efforts(rows: pl.DataFrame) -> list[Effort]:
    stated = rows["effort_unit"][0] if "effort_unit" in rows.columns else "effort"
    every = {"effort": stated, "swept_area_km2": "km2", "duration_min": "min"}
    return [Effort(name, unit) for name, unit in every.items() if name in rows.columns]


def _log_effort(settings: RegressionSettings, rows: pl.DataFrame) -> np.ndarray:
    offsets = list(settings.formulas.values())[-1].offsets
    return sum((numbers(text, rows)[:-1] for text in offsets), np.zeros(rows.height))


def _rate(settings: RegressionSettings, rows: pl.DataFrame) -> Rate | None:
    if not {"catch", "catch_unit"} <= set(rows.columns):
        return None
    response, offsets = settings.response.expression, list(settings.formulas.values())[-1].offsets
    values, found = numbers(response, rows)[:-1], []
    with np.errstate(all="ignore"):
        exposure = np.exp(_log_effort(settings, rows))
        for effort in _efforts(rows):
            amounts = rows[effort.column].to_numpy()
            if scale := _constant_ratio(values / exposure, rows["catch"].to_numpy() / amounts):
                found.append(Rate(rows["catch_unit"][0], effort, scale))
            elif response.endswith(f"/ {effort.column}") and not offsets:
                found.append(Rate("", effort, 1.0))
            elif effort.column in settings.offset_columns or np.ptp(exposure) > 0:
                scale = _constant_ratio(amounts, exposure)
                if scale and not _is_a_rate(values, rows):
                    found.append(Rate("", effort, scale))
    return min(found, key=lambda one: (not one.amount, not _is_close(one.scale, 1)), default=None)


def _is_a_rate(values: np.ndarray, rows: pl.DataFrame) -> bool:
    """Whether they are proportional to the catch over an effort, and not to the catch itself."""
    catch = rows["catch"].to_numpy()
    rates = (catch / rows[effort.column].to_numpy() for effort in _efforts(rows))
    return not _constant_ratio(values, catch) and any(_constant_ratio(values, r) for r in rates)


def _offset_warnings(settings: RegressionSettings, rows: pl.DataFrame) -> list[str]:
    """Offsets under which the index would hang on the unit of effort."""
    warnings, parts = [], settings.formulas.values()
    for text in dict.fromkeys(text for formula in parts for text in formula.offsets):
        for column in {one.column for one in _efforts(rows)} & {*expressions.columns_in(text)}:
            doubled = rows.with_columns(pl.col(column) * 2)
            if not np.allclose(numbers(text, doubled) - numbers(text, rows), np.log(2)):
                warnings.append(
                    f"under offset({text}) the catch is not proportional to {column}, so the "
                    f"index hangs on its unit. The usual offset is offset(log({column}))."
                )
    response = settings.response.expression
    varies = np.ptp(_log_effort(settings, rows)) > 0 and "catch" in rows.columns
    if varies and _is_a_rate(numbers(response, rows)[:-1], rows):
        exposure = np.exp(_log_effort(settings, rows))
        if any(_constant_ratio(exposure, rows[one.column].to_numpy()) for one in _efforts(rows)):
            warnings.append(
                f"{response} is a rate already, so the offset divides by the effort twice. Model "
                "the catch with the offset, or the rate without it."
            )
    return warnings


def _as_total(rate: Rate) -> tuple[str, float] | None:
    """The unit of a density's sum over km2, and the factor to it; if its scale is of units."""
    if not rate.effort.km2:
        return None
    per_km2 = rate.scale * rate.effort.km2
    amounts = _MASSES if rate.amount == "t" else (rate.amount,)
    for area in sorted(units.KM2_PER.values(), key=lambda km2: km2 != 1):
        for amount in amounts:
            if _is_close(per_km2, exact := area / units.CATCH.get(amount, 1)):
                return (amount, 1.0) if area == 1 else (rate.amount, 1 / exact)
    return None


def _size_of(per: str) -> tuple[str, float]:
    """The kind and size of a unit of effort, such as "1000 hooks"."""
    count, word = re.findall(r"^([1-9][0-9,]*)?\s*(.*)$", " ".join(per.lower().split()))[0]
    size = float(count.replace(",", "") or 1)
    for kind, sizes in (("area", units.KM2_PER), ("time", _MINUTES_PER)):
        if one := sizes.get(word) or sizes.get(word.removesuffix("s")):
            return kind, size * one
    return word.removesuffix("s"), size


def _contradicts(label: str, amount: str, per: str, scale: float) -> bool:
    """Whether it names other units than `amount` per `per`, over `scale`. Free text does not."""
    named, _, named_per = (part.strip() for part in label.lower().partition("/"))
    if named not in units.CATCH:
        if amount == "t" and _is_close(scale, 1):
            return units.hints_at_other_mass(named)
        return amount == "number" and not per  # An assessment tells counts by this very word.
    if units.catch_unit(named).kept_as != units.catch_unit(amount).kept_as:
        return True
    if bool(per) != bool(named_per):
        return label != "number"
    (kind, size), (named_kind, named_size) = _size_of(per), _size_of(named_per)
    ratio = scale * units.CATCH[named] / units.CATCH[amount]
    if kind == named_kind:
        return not _is_close(ratio * size / named_size, 1)
    return _is_close(scale, 1) and not _is_close(ratio, 1)


def _relabelled(label: str, unit: str) -> str:
    return (
        f'unit is "{label}", but the records show that the index is in {unit}, and it is labelled '
        "so. unit converts nothing: remove it, or correct the source's units."
    )


def _of_mean(
    settings: RegressionSettings, rate: Rate | None, trusts_label: bool, warnings: list[str]
) -> IndexUnit:
    label, unit = settings.unit, f"units of {settings.response.expression}"
    if rate and rate.amount and not _is_catch_alone(settings):
        per = f"{rate.amount}/{rate.effort.unit}"
        unit = per if _is_close(rate.scale, 1) else unit
        is_tested = not (trusts_label or settings.relative)
        if label and is_tested and _contradicts(label, rate.amount, rate.effort.unit, rate.scale):
            unit = per if unit == per else f"{1 / rate.scale:.3g} {per}"
            return IndexUnit(unit, False, 1.0, [*warnings, _relabelled(label, unit)])
    return IndexUnit(label or unit, False, 1.0, warnings)


def _of_total(
    settings: RegressionSettings, rate: Rate | None, trusts_label: bool, warnings: list[str]
) -> IndexUnit:
    label = settings.unit and settings.unit.removesuffix("/km2")
    if not rate or not (total := _as_total(rate)):
        unit = label or _of_mean(settings, rate, True, []).label
        return IndexUnit(unit if label and "/" not in label else f"{unit} x km2", True, 1, warnings)
    amount, factor = total
    is_scaled = not (
        _is_close(rate.scale, 1) or settings.offset_columns or _is_catch_alone(settings)
    )
    if factor != 1 and is_scaled and not settings.relative:
        # It might have been scaled on purpose, as by a catchability.
        warnings.append(
            f"{settings.response.expression} is {rate.scale:.3g} times the catch over the area. "
            f"That is taken for a change of unit, and undone, so that the index is in {amount}. "
            "Model density to be sure."
        )
    trusts_label = trusts_label or settings.relative
    if label and amount and not trusts_label and _contradicts(label, amount, "", 1):
        return IndexUnit(
            amount, True, factor, [*warnings, _relabelled(settings.unit or "", amount)]
        )
    unit = label or amount or f"units of {settings.response.expression.split(' / ')[0]}"
    return IndexUnit(unit, True, factor, warnings)


def _is_catch_alone(settings: RegressionSettings) -> bool:
    """Where every tow sweeps the same area, the catch would pass for a density."""
    formula = list(settings.formulas.values())[-1]
    return settings.response.expression == "catch" and not formula.offsets


def rate_unit(settings: RegressionSettings, rows: pl.DataFrame, trusts_label: bool) -> IndexUnit:
    """Of a GLM or GLMM. `trusts_label` is for a catch whose unit nobody has stated."""
    return _of_mean(settings, _rate(settings, rows), trusts_label, _offset_warnings(settings, rows))


def spatial_unit(
    settings: RegressionSettings, aggregate: str | None, rows: pl.DataFrame, trusts_label: bool
) -> IndexUnit:
    """A density is summed over the cells, and any other rate is averaged."""
    rate, warnings = _rate(settings, rows), _offset_warnings(settings, rows)
    if aggregate is None:
        aggregate = "mean"
        known = rate if not _is_catch_alone(settings) else None
        said_per_km2 = (settings.unit or "").endswith("/km2")
        if known and _as_total(known):
            aggregate = "sum"
        elif settings.relative:
            aggregate = "sum" if said_per_km2 and not known else "mean"
        elif not known or (
            _MAY_BE_AN_AREA.search(known.effort.unit)
            and (said_per_km2 or known.effort.unit != "effort")
        ):
            # With no evidence either way, a label of "/km2" is all that there is to go by.
            aggregate, done = ("sum", "summed") if said_per_km2 else ("mean", "averaged")
            warnings.append(
                f"the records do not show whether {settings.response.expression} is modelled as a "
                f'density per km2. The cells are {done}: set aggregate = "sum" for a total, or '
                '"mean" for a mean rate.'
            )
    return (_of_total if aggregate == "sum" else _of_mean)(settings, rate, trusts_label, warnings)
