"""The settings of an age-structured model that change nothing, given its data."""

from collections.abc import Iterator

import numpy as np
import polars as pl
from pydantic import BaseModel

from models.assessment.age_structured.dimensions import with_optional_columns
from models.assessment.age_structured.fleet_settings import SELECTIVITY_KEYS
from models.assessment.age_structured.parameter_settings import Varying
from models.assessment.age_structured.parameters import ZERO
from models.assessment.age_structured.problem import Problem
from models.assessment.age_structured.unused import Unused, parameter_tables

_AGED_KINDS = ("ages", "mean_lengths")


def _changed_keys(settings: BaseModel) -> list[str]:
    """The keys that are not at their defaults."""
    fields = type(settings).model_fields
    return [key for key, field in fields.items() if getattr(settings, key) != field.default]


def _rows_of_fleet(problem: Problem, name: str, rows: pl.DataFrame) -> pl.DataFrame:
    fleet = problem.dimensions.fleets.index(name)
    labels = [label for label, index in problem.dimensions.fleet_of_label.items() if index == fleet]
    return rows.filter(pl.col("fleet").is_in(labels))


def _of_catch(problem: Problem, name: str) -> Unused:
    options, catches = problem.settings.fleets[name].catch, problem.data.catches
    rows = _rows_of_fleet(problem, name, problem.inputs.catch)
    rows = with_optional_columns(rows, season=pl.String, se_log=pl.Float64)
    yearly, equilibrium = rows.drop_nulls("year"), rows.filter(pl.col("year").is_null())
    is_fleet = catches.fleets == problem.dimensions.fleets.index(name)
    reasons = {}
    if problem.dimensions.seasons == 1 or not rows["season"].has_nulls():
        reasons["season_shares"] = "every catch is of one season already"
    if (yearly["se_log"].fill_null(0) > 0).all():
        reasons["sd"] = "every catch has its own se_log"
    if equilibrium.height and (equilibrium["se_log"].fill_null(0) > 0).all():
        reasons["equilibrium_sd"] = "the equilibrium catch has its own se_log"
    if not catches.amount[0][:, is_fleet].any():
        for key in ("equilibrium_sd", "equilibrium_weight"):
            reasons[key] = "the fleet has no equilibrium catch"
    for key in _changed_keys(options):
        if rows.is_empty():
            yield f"catch.{key}", "the fleet has no catch"
        elif key in reasons:
            yield f"catch.{key}", reasons[key]


def _observations(problem: Problem, name: str) -> dict[str, pl.DataFrame]:
    """The fleet's rows of each kind that the model has a source of."""
    by_kind = {
        kind: _rows_of_fleet(problem, name, rows) for kind, rows in problem.inputs.samples.items()
    }
    if name in problem.inputs.indices:
        index = problem.inputs.indices[name].drop_nulls("estimate")
        index = with_optional_columns(index, month=pl.Float64)
        by_kind["index"] = index.select("year", decimal_month="month")
    return by_kind


def _some_row_lacks(rows: pl.DataFrame, columns: list[str]) -> bool:
    """Whether any row has none of these columns."""
    rows = with_optional_columns(rows, **dict.fromkeys(columns, pl.String))
    return rows.select(pl.coalesce(columns)).to_series().has_nulls()


def _of_observations(problem: Problem, name: str) -> Unused:
    fleet, dimensions = problem.settings.fleets[name], problem.dimensions
    observed = {}
    for kind, rows in _observations(problem, name).items():
        options = getattr(fleet, kind)
        if rows.is_empty():
            for key in _changed_keys(options):
                yield f"{kind}.{key}", f"the fleet has no {kind}"
            continue
        observed[kind] = rows
        for year in sorted(set(options.exclude_years) - set(rows["year"])):
            yield f"{kind}.exclude_years of {year}", "the fleet has no such observation"

    time_columns = ["decimal_month", "quarter"]
    if dimensions.seasons > 1:
        time_columns.append("season")
    if fleet.month and not any(_some_row_lacks(rows, time_columns) for rows in observed.values()):
        yield "month", "the fleet has no observation without a month or season of its own"
    if fleet.timing and not observed:
        yield "timing", "the fleet has no observations"
    if fleet.ageing_error and any(kind in problem.inputs.samples for kind in _AGED_KINDS):
        aged = [observed[kind] for kind in _AGED_KINDS if kind in observed]
        if not any(_some_row_lacks(rows, ["ageing_error"]) for rows in aged):
            yield "ageing_error", "the fleet has no ages without an ageing error of their own"

    fishes = dimensions.fleets.index(name) in problem.data.catches.fleets
    if fleet.index and fleet.index.measures in ("ssb", "recruits"):
        observed.pop("index", None)  # Selectivity has no part in such an index.
    for key in SELECTIVITY_KEYS:
        is_mirrored = any(curve.mirror == name for curve in dimensions.fleet_options(key))
        if _changed_keys(getattr(fleet, key)) and not (fishes or observed or is_mirrored):
            yield key, "the fleet has no catch, and no observation that it selects"


def _of_blocks(problem: Problem) -> Unused:
    names = [entry.name for entry in problem.parameters.entries]
    for key, setting in parameter_tables(problem.settings):
        if not isinstance(setting, Varying):
            continue
        # A random walk's values are named by their ages, which start at 1.
        stem = key.rpartition(".values.")[0] or key
        of_stem = [name for name in names if name.startswith(f"{stem}.")]
        for block in setting.blocks:
            if not any(name.endswith(f".{block.years[0]}") for name in of_stem):
                yield f"{key}.blocks of {block.years}", "nothing is fitted in those years"


def _of_model(problem: Problem) -> Unused:
    settings, inputs = problem.settings, problem.inputs
    sources = (inputs.catch, *inputs.samples.values(), inputs.weights)
    labels = {label for rows in sources if rows is not None for label in rows["fleet"].unique()}
    for name, fleet in settings.fleets.items():
        for label in fleet.labels:
            if label not in labels and label != name:
                yield f'fleets.{name}.labels "{label}"', "no catch, sample or weight has it"
    aged = []
    if "ages" in problem.samples:
        aged.append(problem.samples["ages"].rows)
    if problem.mean_length_rows is not None:
        aged.append(problem.mean_length_rows)
    for name in sorted(settings.ageing_errors):
        if aged and not any(name in rows["ageing_error"] for rows in aged):
            yield f"ageing_errors.{name}", "no fleet and no row names it"
    starts_unfished = np.all(problem.data.catches.initial_f == ZERO)
    if starts_unfished and not settings.recruitment.initial_steepness:
        yield "recruitment.initial_steepness", "the stock starts unfished"
    has_soft_bound = any(entry.soft and entry.estimated for entry in problem.parameters.entries)
    if settings.soft_bounds and not has_soft_bound:
        yield "soft_bounds", "no selectivity or log_theta is estimated"


def idle_settings(problem: Problem) -> Iterator[str]:
    """Returns a warning for each setting that changes nothing."""
    idle = [*_of_blocks(problem), *_of_model(problem)]
    for name in problem.dimensions.fleets:
        of_fleet = (*_of_catch(problem, name), *_of_observations(problem, name))
        idle += [(f"fleets.{name}.{key}", reason) for key, reason in of_fleet]
    return (f"{key} changes nothing: {reason}." for key, reason in idle)
