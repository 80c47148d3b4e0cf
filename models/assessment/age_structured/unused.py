"""The settings of an age-structured model that change nothing, whatever the data."""

from collections.abc import Iterator
from typing import Any

from pydantic import BaseModel

from models.assessment.age_structured.parameter_settings import Estimated, FromLifeHistory, Varying
from models.assessment.age_structured.settings import SAMPLE_KINDS, AgeStructuredSettings

Unused = Iterator[tuple[str, str]]  # keys, each with why


def parameter_tables(given: Any, key: str = "") -> Iterator[tuple[str, Estimated]]:
    """Every parameter that is written as a table, by its dotted key."""
    if isinstance(given, Estimated):
        yield key, given
    inner: Any = ()
    if isinstance(given, BaseModel | dict):
        inner = dict(given).items()
    elif isinstance(given, list):
        inner = enumerate(given)
    for name, one in inner:
        yield from parameter_tables(one, f"{key}.{name}".lstrip("."))


def _of_parameters(settings: AgeStructuredSettings) -> Unused:
    tables, steepness = dict(parameter_tables(settings)), settings.recruitment.steepness
    for key, one in tables.items():
        if one.prior and not settings.prior_weight:
            yield f"{key}.prior", "prior_weight is 0"
    by_life_history = isinstance(steepness, FromLifeHistory) and steepness.use == "prior"
    if not by_life_history and not any(one.prior for one in tables.values()):
        yield "prior_weight", "no parameter has a prior"
    for key, one in tables.items():
        if one.fixed and not one.prior:
            for bound in ("lower", "upper"):
                yield f"{key}.{bound}", "the parameter is fixed"
    varying = (key for key, one in tables.items() if isinstance(one, Varying) and one.blocks)
    if not any("_selectivity." in key for key in varying):
        yield "reference.selectivity_years", "no selectivity has blocks of years"


def _of_biology(settings: AgeStructuredSettings) -> Unused:
    if growth := settings.growth:
        if growth.plus_group != "decay":
            yield "growth.plus_decay", 'it is for plus_group = "decay"'
        male = settings.male.growth
        if growth.old_spread == "growth.young_spread" and not (
            male.young_spread or male.old_spread
        ):
            yield "growth.spread_by", "the spread is the same at every age, with no old_spread"
    else:
        yield "male.growth", "the model has no growth"
        yield "subseasons", "the model has no growth"
    if settings.weights:
        for table in ("growth", "male.growth")[: 2 * bool(growth)]:
            for key in ("weight_a", "weight_b"):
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
    each = (getattr(fleet, kind) for fleet in settings.fleets.values() for kind in compositions)
    if not any(options.likelihood == "multinomial" for options in each):
        yield "francis_rounds", "the model has no multinomial compositions"
    for name in settings.fleets:
        for kind in absent:
            yield f"fleets.{name}.{kind}", f"the model has no source of {kind}"
        if settings.sexes == 1:
            for kind in compositions:
                yield f"fleets.{name}.{kind}.unsexed_bins", "the model has one sex"


def _of_selectivity(settings: AgeStructuredSettings) -> Unused:
    for name, fleet in settings.fleets.items():
        for axis in ("length_selectivity", "age_selectivity"):
            if getattr(fleet, axis).last is None:
                for sex in ("female", "male"):
                    yield f"fleets.{name}.{axis}.{sex}.last", "the curve has no last value"


def age_structured_keys(settings: AgeStructuredSettings) -> dict[str, str]:
    parts = (_of_parameters, _of_biology, _of_samples, _of_selectivity)
    return {key: reason for part in parts for key, reason in part(settings)}
