"""The settings of an age-structured model that change nothing, whatever the data."""

from collections.abc import Iterator
from itertools import product
from typing import Any

from pydantic import BaseModel

from models.assessment.age_structured.fleet_settings import SELECTIVITY_KEYS, SHAPE_PARAMETERS
from models.assessment.age_structured.parameter_settings import Estimated, FromLifeHistory, Varying
from models.assessment.age_structured.settings import SAMPLE_KINDS, AgeStructuredSettings

Unused = Iterator[tuple[str, str]]  # keys, each with why


def parameter_tables(setting: Any, key: str = "") -> Iterator[tuple[str, Estimated]]:
    """Returns every parameter that is written as a table, with its dotted key."""
    if isinstance(setting, Estimated):
        yield key, setting
    children: dict[Any, Any] = {}
    if isinstance(setting, BaseModel | dict):
        children = dict(setting)
    elif isinstance(setting, list):
        children = dict(enumerate(setting))
    for name, child in children.items():
        yield from parameter_tables(child, f"{key}.{name}".lstrip("."))


def _of_parameters(settings: AgeStructuredSettings) -> Unused:
    tables = dict(parameter_tables(settings))
    steepness = settings.recruitment.steepness
    for key, table in tables.items():
        if table.prior and not settings.prior_weight:
            yield f"{key}.prior", "prior_weight is 0"
    by_life_history = isinstance(steepness, FromLifeHistory) and steepness.use == "prior"
    of_effect = any(effect.coefficient is None for effect in settings.effects.values())
    if not (by_life_history or of_effect or any(table.prior for table in tables.values())):
        yield "prior_weight", "no parameter has a prior"
    for name, effect in settings.effects.items():
        if effect.coefficient is not None:
            yield f"effects.{name}.prior_sd", "the coefficient is fixed"
        elif not settings.prior_weight:
            yield f"effects.{name}.prior_sd", "prior_weight is 0"
    for key, table in tables.items():
        if table.fixed and not table.prior:
            for bound in ("lower", "upper"):
                yield f"{key}.{bound}", "the parameter is fixed"
    varying = (key for key, table in tables.items() if isinstance(table, Varying) and table.blocks)
    if not any("_selectivity." in key for key in varying):
        yield "reference.selectivity_years", "no selectivity has blocks of years"


def _of_biology(settings: AgeStructuredSettings) -> Unused:
    if growth := settings.growth:
        if growth.plus_group != "decay":
            yield "growth.plus_decay", 'it is for plus_group = "decay"'
        male = settings.male.growth
        males_differ = male.young_spread or male.old_spread
        if growth.old_spread == "growth.young_spread" and not males_differ:
            yield "growth.spread_by", "the spread is the same at every age, with no old_spread"
    else:
        yield "male.growth", "the model has no growth"
        yield "subseasons", "the model has no growth"
    if settings.weights:
        if growth:
            for table, key in product(("growth", "male.growth"), ("weight_a", "weight_b")):
                yield f"{table}.{key}", f"the weights are those of {settings.weights}"
    else:
        for key in ("biology_years", "anchor"):
            yield f"reference.{key}", "with no source of weights, every year has the same biology"
    deviations = settings.recruitment.deviations
    if not deviations.late:
        yield "recruitment.deviations.late_weight", "late is false"
    if not deviations.max_bias:
        yield "recruitment.deviations.bias_ramp", "max_bias is 0"


def _of_samples(settings: AgeStructuredSettings) -> Unused:
    absent = [kind for kind in SAMPLE_KINDS if not getattr(settings, kind)]
    if settings.last_year:
        yield "indices_past_catch", "last_year ends all the data"
    elif not any(fleet.index for fleet in settings.fleets.values()):
        yield "indices_past_catch", "the model has no index"
    if "lengths" in absent:
        yield "length_bins", "the model has no source of lengths"
    if "ages" in absent and "mean_lengths" in absent:
        of_fleets = (f"fleets.{name}.ageing_error" for name in settings.fleets)
        for key in ("age_bins", "ageing_errors", *of_fleets):
            yield key, "the model has no source of ages or mean_lengths"
    if settings.sexes == 1:
        yield "sex_codes", "the model has one sex"
    elif len(absent) == len(SAMPLE_KINDS) and not settings.weights:
        yield "sex_codes", "the model has no samples or weights"
    compositions = [kind for kind in ("lengths", "ages") if kind not in absent]
    in_use = (getattr(fleet, kind) for fleet in settings.fleets.values() for kind in compositions)
    if all(options.is_self_weighting for options in in_use):
        yield "francis_rounds", "the model has no multinomial compositions"
    for name in settings.fleets:
        for kind in absent:
            yield f"fleets.{name}.{kind}", f"the model has no source of {kind}"
        if settings.sexes == 1:
            for kind in compositions:
                yield f"fleets.{name}.{kind}.unsexed_bins", "the model has one sex"


def _of_selectivity(settings: AgeStructuredSettings) -> Unused:
    optional = [spec.name for spec in SHAPE_PARAMETERS if spec.sex_offset and spec.if_unset is None]
    for name, fleet in settings.fleets.items():
        for axis, key in product(SELECTIVITY_KEYS, optional):
            if getattr(getattr(fleet, axis), key) is None:
                for sex in ("female", "male"):
                    yield f"fleets.{name}.{axis}.{sex}.{key}", f"the curve has no {key} value"


def age_structured_keys(settings: AgeStructuredSettings) -> dict[str, str]:
    """Returns the keys that would change nothing if they were set, each with the reason."""
    parts = (_of_parameters, _of_biology, _of_samples, _of_selectivity)
    return {key: reason for part in parts for key, reason in part(settings)}
