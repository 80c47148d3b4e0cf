"""The settings of an index or of strata that change nothing, each with the reason."""

from collections.abc import Iterable, Iterator, Sequence

import polars as pl

from models.indices import expressions
from models.indices.formula import YEAR, Formula
from models.indices.settings import (
    GlmmSettings,
    GlmSettings,
    MedoidSettings,
    ModelChoice,
    RegressionSettings,
    StrataSettings,
)


def _held_columns(formulas: Iterable[Formula], encounter: Formula | None) -> set[str]:
    """Returns the columns whose value under `at` can move an index with these formulas."""
    texts = [name for formula in formulas for name in formula.variables if name != YEAR]
    texts += encounter.offsets if encounter else ()
    return {column for text in texts for column in expressions.columns_in(text)}


def _component_inputs(settings: RegressionSettings) -> set[str]:
    """Returns the columns behind any principal components, which only a spatial model has."""
    return {column for inputs in getattr(settings, "components", {}).values() for column in inputs}


def _may_be_held(settings: RegressionSettings) -> set[str]:
    """Returns the columns whose value under `at` can move the index, whatever is selected."""
    held = _held_columns(settings.formulas.values(), settings.formulas.get("encounter"))
    for name in settings.alternative_variables:
        held.update(expressions.columns_in(name))
    return held | _component_inputs(settings)


def regression_keys(settings: RegressionSettings) -> dict[str, str]:
    """Returns the keys of a regression's settings that would change nothing, with the reasons."""
    unused = {}
    family = settings.response.family
    for name in settings.at.keys() - _may_be_held(settings):
        unused[f"at.{name}"] = f"no term is held at a value of {name}"
        if name in settings.offset_columns:
            unused[f"at.{name}"] = f"the index is for one unit of {name}, whatever its size"
    if settings.relative:
        unused["unit"] = "a relative index has no unit"
    if not any(formula.fields for formula in settings.formulas.values()):
        unused["selection.keep_fields"] = "the model has no fields"
    if isinstance(settings, GlmSettings | GlmmSettings):
        if "lognormal" not in family:
            unused["bias_correction"] = f"it is for the lognormal families, and not {family}"
        bootstraps = isinstance(settings, GlmSettings) and settings.bootstrap > 0
        if family in ("lognormal", "gamma") and not (bootstraps or settings.cross_validation):
            unused["seed"] = "nothing is drawn, with no bootstrap and no cross_validation"
    return dict(sorted(unused.items()))


def strata_keys(settings: StrataSettings) -> dict[str, str]:
    """Returns the keys of the strata's settings that would change nothing, with the reasons."""
    unused = {}
    if settings.model is None:
        unused = dict.fromkeys(("family", "factors"), "there is no formula")
    elif settings.factors and len(list(unused_factors(settings.model))) == len(settings.factors):
        unused["factors"] = "the formula has those columns only inside expressions"
    if isinstance(settings, MedoidSettings) and (settings.k or 0) > settings.max_strata:
        unused["max_strata"] = "k is larger"
    return unused


def unused_factors(settings: ModelChoice) -> Iterator[str]:
    """Yields a warning for each column under `factors` that is only used as a number."""
    names = [name for formula in settings.formulas.values() for name in formula.variables]
    if selection := getattr(settings, "selection", None):
        names += [name for others in selection.alternatives.values() for name in others]
    bare = {expressions.factor_argument(name) or name for name in names}
    for name in settings.factors:
        if name not in bare:
            yield (
                f"factors lists {name}, but the formula has it only inside an expression, where it "
                "is a number. Wrap that term in factor()."
            )


def at_warnings(
    settings: RegressionSettings, records: pl.DataFrame, chosen: Sequence[Formula]
) -> Iterator[str]:
    """Yields a warning for each value under `at` that changes nothing or is an extrapolation.

    `chosen` has each part's formula after selection.
    """
    in_model = _held_columns(chosen, settings.formulas.get("encounter"))
    in_model |= _component_inputs(settings)
    for name in sorted(settings.at.keys() & _may_be_held(settings)):
        if name not in in_model:
            yield f"at.{name} changes nothing: selection dropped its terms."
        elif records[name].dtype.is_numeric():
            low, high = records[name].to_numpy().min(), records[name].to_numpy().max()
            value = float(settings.at[name])
            margin = (high - low) / 10
            if not low - margin <= value <= high + margin or 0 < value < low / 2:
                yield (
                    f"at.{name} is {value:g}, but the records run from {low:.4g} to {high:.4g}, so "
                    "the index is an extrapolation. Is it in the records' unit?"
                )
