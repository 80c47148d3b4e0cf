"""The unit of a model's index, found from the records and never from the text of a label."""

import re
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import polars as pl

from ingest.tables import units
from models.indices import expressions
from models.indices.formula import Formula
from models.indices.parts import total_offset
from models.indices.settings import RegressionSettings
from models.indices.variables import numeric_values

_ROUNDING = 0.02  # A file's own rates and logs have few digits.
_MASSES = ("t", "kg", "g", "lb")
_MINUTES_PER = units.MINUTES_PER | {"minute": 1.0, "hour": 60.0, "hr": 60.0}
_MAY_BE_AN_AREA = re.compile(r"[mi][2²]|\bsq|\bha\b|hect|acre|area|swept|^effort$", re.IGNORECASE)


class Effort(NamedTuple):
    column: str
    unit: str

    @property
    def km2(self) -> float | None:
        """The km2 in one unit of it, if it is an area."""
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


def _is_close(value: float, target: float) -> bool:
    return abs(value / target - 1) < _ROUNDING


def _constant_ratio(values: np.ndarray, others: np.ndarray) -> float | None:
    """Returns values / others if that is constant, and otherwise None.

    It is judged by the larger half of the values, which rounding has changed least.
    """
    usable = (values > 0) & (others > 0)
    if not usable.any():
        return None
    usable &= values >= np.median(values[usable])
    ratios = values[usable] / others[usable]
    ratio = float(np.median(ratios))
    return ratio if np.mean(np.abs(ratios / ratio - 1) < _ROUNDING) > 0.95 else None


def _efforts(rows: pl.DataFrame) -> list[Effort]:
    stated = rows["effort_unit"][0] if "effort_unit" in rows.columns else "effort"
    unit_of_column = {"effort": stated, "swept_area_km2": "km2", "duration_min": "min"}
    return [Effort(name, unit) for name, unit in unit_of_column.items() if name in rows.columns]


def _rate_formula(settings: RegressionSettings) -> Formula:
    """Returns the model's only formula, or that of its positive part."""
    return list(settings.formulas.values())[-1]


def _log_effort(settings: RegressionSettings, rows: pl.DataFrame) -> np.ndarray:
    return total_offset(_rate_formula(settings), rows)


def _rate(settings: RegressionSettings, rows: pl.DataFrame) -> Rate | None:
    """Returns what the model's rate is per, if the records show it.

    Of several efforts it prefers one that makes it a rate of the catch, and then a scale of one.
    """
    if not {"catch", "catch_unit"} <= set(rows.columns):
        return None
    response = settings.response.expression
    offsets = _rate_formula(settings).offsets
    values = numeric_values(response, rows)[:-1]
    candidates = []
    with np.errstate(all="ignore"):
        exposure = np.exp(_log_effort(settings, rows))
        for effort in _efforts(rows):
            amounts = rows[effort.column].to_numpy()
            if scale := _constant_ratio(values / exposure, rows["catch"].to_numpy() / amounts):
                candidates.append(Rate(rows["catch_unit"][0], effort, scale))
            elif response.endswith(f"/ {effort.column}") and not offsets:
                candidates.append(Rate("", effort, 1.0))
            elif effort.column in settings.offset_columns or np.ptp(exposure) > 0:
                scale = _constant_ratio(amounts, exposure)
                if scale and not _is_a_rate(values, rows):
                    candidates.append(Rate("", effort, scale))
    return min(
        candidates, key=lambda rate: (not rate.amount, not _is_close(rate.scale, 1)), default=None
    )


def _is_a_rate(values: np.ndarray, rows: pl.DataFrame) -> bool:
    """Returns whether they are proportional to the catch over an effort, and not to the catch."""
    catch = rows["catch"].to_numpy()
    rates = (catch / rows[effort.column].to_numpy() for effort in _efforts(rows))
    return not _constant_ratio(values, catch) and any(_constant_ratio(values, r) for r in rates)


def _offset_warnings(settings: RegressionSettings, rows: pl.DataFrame) -> list[str]:
    """Returns a warning for each offset that makes the index depend on the unit of effort."""
    warnings = []
    parts = settings.formulas.values()
    for text in dict.fromkeys(text for formula in parts for text in formula.offsets):
        for column in {effort.column for effort in _efforts(rows)} & {
            *expressions.columns_in(text)
        }:
            doubled = rows.with_columns(pl.col(column) * 2)
            if not np.allclose(
                numeric_values(text, doubled) - numeric_values(text, rows), np.log(2)
            ):
                warnings.append(
                    f"under offset({text}) the catch is not proportional to {column}, so the "
                    f"index hangs on its unit. The usual offset is offset(log({column}))."
                )
    response = settings.response.expression
    varies = np.ptp(_log_effort(settings, rows)) > 0 and "catch" in rows.columns
    if varies and _is_a_rate(numeric_values(response, rows)[:-1], rows):
        exposure = np.exp(_log_effort(settings, rows))
        if any(
            _constant_ratio(exposure, rows[effort.column].to_numpy()) for effort in _efforts(rows)
        ):
            warnings.append(
                f"{response} is a rate already, so the offset divides by the effort twice. Model "
                "the catch with the offset, or the rate without it."
            )
    return warnings


def _as_total(rate: Rate) -> tuple[str, float] | None:
    """Returns the unit of a density's sum over km2, and the factor that converts it to that unit.

    It returns None if the effort is no area, or if no choice of units explains the rate's scale.
    """
    if not rate.effort.km2:
        return None
    per_km2 = rate.scale * rate.effort.km2
    amounts = _MASSES if rate.amount == "t" else (rate.amount,)
    for area in sorted(units.KM2_PER.values(), key=lambda km2: km2 != 1):
        for amount in amounts:
            exact = area / units.CATCH.get(amount, 1)
            if _is_close(per_km2, exact):
                return (amount, 1.0) if area == 1 else (rate.amount, 1 / exact)
    return None


def _size_of(per: str) -> tuple[str, float]:
    """Returns the kind and the size of a unit of effort, such as "1000 hooks"."""
    count, word = re.findall(r"^([1-9][0-9,]*)?\s*(.*)$", " ".join(per.lower().split()))[0]
    size = float(count.replace(",", "") or 1)
    for kind, sizes in (("area", units.KM2_PER), ("time", _MINUTES_PER)):
        if unit_size := sizes.get(word) or sizes.get(word.removesuffix("s")):
            return kind, size * unit_size
    return word.removesuffix("s"), size


def _contradicts(label: str, amount: str, per: str, scale: float) -> bool:
    """Returns whether a label names other units than `amount` per `per`, over `scale`.

    Free text contradicts nothing.
    """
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


def _relabelling_warning(label: str, unit: str) -> str:
    return (
        f'unit is "{label}", but the records show that the index is in {unit}, and it is labelled '
        "so. unit converts nothing: remove it, or correct the source's units."
    )


def _unit_of_mean(
    settings: RegressionSettings, rate: Rate | None, trusts_label: bool, warnings: list[str]
) -> IndexUnit:
    """Returns the unit of an index that is a mean rate."""
    label = settings.unit
    unit = f"units of {settings.response.expression}"
    if rate and rate.amount and not _is_catch_alone(settings):
        rate_label = f"{rate.amount}/{rate.effort.unit}"
        is_unscaled = _is_close(rate.scale, 1)
        if is_unscaled:
            unit = rate_label
        is_tested = not (trusts_label or settings.relative)
        if label and is_tested and _contradicts(label, rate.amount, rate.effort.unit, rate.scale):
            corrected = rate_label if is_unscaled else f"{1 / rate.scale:.3g} {rate_label}"
            warnings = [*warnings, _relabelling_warning(label, corrected)]
            label = corrected
    return IndexUnit(label=label or unit, summed=False, factor=1.0, warnings=warnings)


def _unit_of_total(
    settings: RegressionSettings, rate: Rate | None, trusts_label: bool, warnings: list[str]
) -> IndexUnit:
    """Returns the unit of an index that is a sum over the cells' areas."""
    label = (settings.unit or "").removesuffix("/km2")
    total = _as_total(rate) if rate else None
    if not rate or not total:
        unit = label or _unit_of_mean(settings, rate, trusts_label=True, warnings=[]).label
        if not label or "/" in label:
            unit = f"{unit} x km2"
        return IndexUnit(label=unit, summed=True, factor=1, warnings=warnings)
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
        warnings = [*warnings, _relabelling_warning(settings.unit or "", amount)]
        label = amount
    unit = label or amount or f"units of {settings.response.expression.split(' / ')[0]}"
    return IndexUnit(label=unit, summed=True, factor=factor, warnings=warnings)


def _is_catch_alone(settings: RegressionSettings) -> bool:
    """Returns whether the model is of the catch, with no offset.

    Where every tow sweeps the same area, that could be mistaken for a density.
    """
    return settings.response.expression == "catch" and not _rate_formula(settings).offsets


def rate_unit(settings: RegressionSettings, rows: pl.DataFrame, trusts_label: bool) -> IndexUnit:
    """Returns a GLM's or GLMM's unit. `trusts_label` is for a catch with no stated unit."""
    return _unit_of_mean(
        settings, _rate(settings, rows), trusts_label, _offset_warnings(settings, rows)
    )


def spatial_unit(
    settings: RegressionSettings, aggregate: str | None, rows: pl.DataFrame, trusts_label: bool
) -> IndexUnit:
    """Returns a spatial index's unit. By default a density is summed, and another rate averaged."""
    rate = _rate(settings, rows)
    warnings = _offset_warnings(settings, rows)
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
    if aggregate == "sum":
        return _unit_of_total(settings, rate, trusts_label, warnings)
    return _unit_of_mean(settings, rate, trusts_label, warnings)
