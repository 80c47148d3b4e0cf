"""Indices of abundance: their rows as arrays, and their likelihood."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from models.assessment.age_structured.frame import Frame, with_all
from models.assessment.age_structured.parameters import ZERO, ParameterList, Usual, by_year
from models.assessment.age_structured.sampling import Occasions, Sea, occasions
from models.base import ModelError
from models.jax64 import jnp

MEASURES = ("biomass", "numbers", "ssb", "recruits")


class Indices(NamedTuple):
    """Arrays run over observations."""

    at: Occasions
    log_value: Any
    sd: Any
    weight: Any
    measure: Any
    fleet: Any
    spawning: Any  # the last one: 0 is the initial equilibrium's, and 1 the first year's
    log_q: Any  # places, for by_year
    power: Any
    extra_sd: Any
    series: Any  # [series, observation]: a one for each whose q is worked out
    used: Any


def index_rows(
    frame: Frame, given: Mapping[str, pl.DataFrame], fishing: np.ndarray
) -> pl.DataFrame:
    parts = []
    for name, rows in given.items():
        options, where = frame.settings.fleets[name].index, f"fleets.{name}.index"
        assert options
        rows = with_all(rows, month=pl.Float64, cv=pl.Float64).drop_nulls("estimate")
        counts = rows.height and rows["unit"][0] == "number"
        if rows.height and rows["unit"][0].startswith("number/") and not options.measures:
            frame.notes.append(
                f"the index of {name} is in {rows['unit'][0]}, but is fitted as biomass. Set "
                f'{where}.measures = "numbers", or "biomass" if that is meant.'
            )
        rows = frame.in_years(rows, f"the index of {name}").select(
            pl.col("year").cast(pl.Int64),
            decimal_month="month",
            fleet=pl.lit(frame.fleets.index(name), pl.Int64),
            observed="estimate",
            value=pl.col("estimate") / (1000 if counts else 1),
            sd=(pl.lit(options.sd) if options.sd else pl.col("cv")) + options.added_sd,
            measure=MEASURES.index(options.measures or ("numbers" if counts else "biomass")),
        )
        rows = frame.weighted(rows, "index")
        if rows.is_empty():
            raise ModelError(f"{where} has no value in the model's years")
        if zeros := rows.filter(pl.col("value") <= 0)["year"].to_list():
            raise ModelError(f"{where} is zero in {zeros[0]}. List that year under exclude_years.")
        if vague := rows.filter(pl.col("sd").fill_null(0) <= 0)["year"].to_list():
            raise ModelError(f"{where} has no CV above zero in {vague[0]}. Set its sd or added_sd.")
        parts.append(rows)
    return frame.timed(pl.concat(parts), fishing, "the index").sort("fleet", "year", "month")


def lay_out_indices(
    frame: Frame, rows: pl.DataFrame, gears: np.ndarray, into: ParameterList
) -> Indices:
    year, fleet = rows["step"].to_numpy() // frame.seasons, rows["fleet"].to_numpy()
    log_q, power, extra = np.full((rows.height, 3), ZERO), 0 * fleet, 0 * fleet
    worked_out = []
    for place in np.unique(fleet):
        options, own = frame.settings.fleets[frame.fleets[place]].index, fleet == place
        assert options
        key, fitted = f"fleets.{frame.fleets[place]}.index", own & rows["used"].to_numpy()
        if options.log_q is not None:
            years = np.minimum(frame.years[year[own]], frame.years[year[fitted]].max(initial=0))
            log_q[own] = into.add_by_year(f"{key}.log_q", options.log_q, years, Usual(0, -40, 20))
        power[own] = into.add(f"{key}.power", options.power, Usual(0, -0.99, 3))
        extra[own] = into.add(f"{key}.extra_sd", options.extra_sd, Usual(0.1, 0, 3))
        worked_out.append(own * (options.log_q is None))
    return Indices(
        occasions(frame, rows, gears),
        np.log(rows["value"].to_numpy()),
        rows["sd"].to_numpy(),
        rows["weight"].to_numpy(),
        rows["measure"].to_numpy(),
        rows["fleet"].to_numpy(),
        year + (rows["step"].to_numpy() % frame.seasons >= frame.calendar.spawning[0]),
        log_q,
        power,
        extra,
        np.array(worked_out, float),
        rows["used"].to_numpy(),
    )


class IndexFit(NamedTuple):
    log_fitted: Any
    log_q: Any
    sd: Any
    misfit: Any


def fit_indices(
    given: Indices, sea: Sea, by_length: Any, by_age: Any, spawnings: Any, values: Any, log_sd: Any
) -> IndexFit:
    """A fish weighs `by_length` times `by_age`. `spawnings` has rows of SSB and of recruits."""
    weighed = (given.measure == 0)[:, None, None]
    (found,) = sea.ages(given.at, jnp.where(weighed, by_length, 1))
    found = (found * jnp.where(weighed, by_age, 1)).sum((1, 2))
    found = jnp.where(
        given.measure < 2, found, spawnings[(given.measure - 2).clip(0), given.spawning]
    )
    log_found, sd = (
        (1 + values[given.power]) * jnp.log(found + 1e-9),
        given.sd + values[given.extra_sd],
    )
    precision = given.series * given.used / sd**2
    log_q = precision @ (given.log_value - log_found) / (precision.sum(1) + 1e-100) @ given.series
    log_q += by_year(values, given.log_q)
    misfit = 0.5 * ((given.log_value - log_q - log_found) / sd) ** 2 + log_sd * jnp.log(sd)
    return IndexFit(log_q + log_found, log_q, sd, given.weight * misfit)
