"""The settings of an age-structured model that change nothing, given its data."""

from collections.abc import Iterator

import numpy as np
import polars as pl
from pydantic import BaseModel

from models.assessment.age_structured.frame import with_all
from models.assessment.age_structured.parameter_settings import Varying
from models.assessment.age_structured.parameters import ZERO
from models.assessment.age_structured.problem import Problem
from models.assessment.age_structured.unused import Unused, parameter_tables


def _changed(settings: BaseModel) -> list[str]:
    """The keys that are not at their defaults."""
    fields = type(settings).model_fields
    return [key for key, field in fields.items() if getattr(settings, key) != field.default]


def _of_fleet(problem: Problem, name: str, rows: pl.DataFrame) -> pl.DataFrame:
    place, places = problem.frame.fleets.index(name), problem.frame.labels
    return rows.filter(pl.col("fleet").is_in([label for label in places if places[label] == place]))


def _of_catch(problem: Problem, name: str) -> Unused:
    options, catches = problem.settings.fleets[name].catch, problem.data.catches
    rows = _of_fleet(problem, name, problem.inputs.catch)
    rows = with_all(rows, season=pl.String, se_log=pl.Float64)
    yearly, before = rows.drop_nulls("year"), rows.filter(pl.col("year").is_null())
    own = catches.fleets == problem.frame.fleets.index(name)
    reasons = {}
    if problem.frame.seasons == 1 or not rows["season"].has_nulls():
        reasons["season_shares"] = "every catch is of one season already"
    if (yearly["se_log"].fill_null(0) > 0).all():
        reasons["sd"] = "every catch has its own se_log"
    if before.height and (before["se_log"].fill_null(0) > 0).all():
        reasons["equilibrium_sd"] = "the equilibrium catch has its own se_log"
    if not catches.amount[0][:, own].any():
        for key in ("equilibrium_sd", "equilibrium_weight"):
            reasons[key] = "the fleet has no equilibrium catch"
    for key in _changed(options):
        if rows.is_empty() or key in reasons:
            yield f"catch.{key}", reasons[key] if rows.height else "the fleet has no catch"


def _observations(problem: Problem, name: str) -> dict[str, pl.DataFrame]:
    """The fleet's rows of each kind that the model has a source of."""
    found = {kind: _of_fleet(problem, name, rows) for kind, rows in problem.inputs.samples.items()}
    if name in problem.inputs.indices:
        index = problem.inputs.indices[name].drop_nulls("estimate")
        found["index"] = with_all(index, month=pl.Float64).select("year", decimal_month="month")
    return found


def _of_observations(problem: Problem, name: str) -> Unused:
    fleet, found = problem.settings.fleets[name], _observations(problem, name)
    for kind, rows in found.items():
        options = getattr(fleet, kind)
        if rows.is_empty():
            for key in _changed(options):
                yield f"{kind}.{key}", f"the fleet has no {kind}"
        else:
            for year in sorted(set(options.exclude_years) - set(rows["year"])):
                yield f"{kind}.exclude_years of {year}", "the fleet has no such observation"
    found = {kind: rows for kind, rows in found.items() if rows.height}
    times = ["decimal_month", "quarter", *["season"] * (problem.frame.seasons > 1)]
    undated = (
        with_all(rows, **dict.fromkeys(times, pl.String)).select(pl.coalesce(times)).to_series()
        for rows in found.values()
    )
    if fleet.month and not any(column.has_nulls() for column in undated):
        yield "month", "the fleet has no observation without a month or season of its own"
    if fleet.timing and not found:
        yield "timing", "the fleet has no observations"
    aged = (found[kind] for kind in ("ages", "mean_lengths") if kind in found)
    unnamed = (with_all(rows, ageing_error=pl.String)["ageing_error"].has_nulls() for rows in aged)
    has_ages = {"ages", "mean_lengths"} & problem.inputs.samples.keys()
    if fleet.ageing_error and has_ages and not any(unnamed):
        yield "ageing_error", "the fleet has no ages without an ageing error of their own"
    fishes = problem.frame.fleets.index(name) in problem.data.catches.fleets
    if fleet.index and fleet.index.measures in ("ssb", "recruits"):
        found.pop("index", None)
    for axis in ("length_selectivity", "age_selectivity"):
        mirrors = (getattr(other, axis).mirror for other in problem.settings.fleets.values())
        if _changed(getattr(fleet, axis)) and not (fishes or found or name in mirrors):
            yield axis, "the fleet has no catch, and no observation that it selects"


def _of_model(problem: Problem) -> Unused:
    settings, inputs, entries = problem.settings, problem.inputs, problem.parameters.entries
    names = {entry.name for entry in entries}
    for key, one in parameter_tables(settings):
        for block in one.blocks if isinstance(one, Varying) else ():
            # A random walk's values are named by their ages, which start at 1.
            stem = key.rpartition(".values.")[0] or key
            if not any(
                n.startswith(f"{stem}.") and n.endswith(f".{block.years[0]}") for n in names
            ):
                yield f"{key}.blocks of {block.years}", "nothing is fitted in those years"
    every = (inputs.catch, *inputs.samples.values(), inputs.weights)
    labels = {label for rows in every if rows is not None for label in rows["fleet"].unique()}
    for name, fleet in settings.fleets.items():
        for label in fleet.labels:
            if label not in labels and label != name:
                yield f'fleets.{name}.labels "{label}"', "no catch, sample or weight has it"
    aged = [problem.samples["ages"].rows] if "ages" in problem.samples else []
    aged += [] if problem.mean_rows is None else [problem.mean_rows]
    for name in sorted(settings.ageing_errors):
        if aged and not any(name in rows["ageing_error"] for rows in aged):
            yield f"ageing_errors.{name}", "no fleet and no row names it"
    if not settings.recruitment.initial_steepness and np.all(
        problem.data.catches.initial_f == ZERO
    ):
        yield "recruitment.initial_steepness", "the stock starts unfished"
    if settings.soft_bounds and not any(entry.soft and entry.estimated for entry in entries):
        yield "soft_bounds", "no selectivity or log_theta is estimated"


def idle_settings(problem: Problem) -> Iterator[str]:
    """A warning for each."""
    found = list(_of_model(problem))
    for name in problem.frame.fleets:
        own = (*_of_catch(problem, name), *_of_observations(problem, name))
        found += [(f"fleets.{name}.{key}", reason) for key, reason in own]
    return (f"{key} changes nothing: {reason}." for key, reason in found)
