"""Catch by season and fleet, and the fishing before the first year."""

from typing import Any, NamedTuple

import numpy as np
import polars as pl

from models.assessment.age_structured.frame import Frame, with_all
from models.assessment.age_structured.parameter_settings import Estimated
from models.assessment.age_structured.parameters import ZERO, ParameterList, Usual
from models.assessment.age_structured.settings import AgeStructuredSettings
from models.base import ModelError
from models.jax64 import jnp

_MOST_F_IN_A_SEASON = 4.0


class Catches(NamedTuple):
    """Arrays are [year, season, fishing fleet]. Year 0 is the initial equilibrium."""

    fleets: Any  # their places among all fleets
    amount: Any  # tonnes, or thousands of fish
    sd: Any
    weight: Any
    counted: Any  # [fishing fleet]: whether it is in fish
    initial_f: Any  # [season, fishing fleet]: places of parameters
    max_f: Any


def years_of(catch: pl.DataFrame, settings: AgeStructuredSettings) -> np.ndarray:
    known = catch["year"].drop_nulls().unique().sort().to_numpy()
    first, last = settings.first_year or known[0], settings.last_year or known[-1]
    if not known[0] <= first < last <= known[-1]:
        raise ModelError(f"first_year and last_year must rise, and lie in {known[0]}-{known[-1]}")
    if first > known[0] and catch["year"].has_nulls():
        raise ModelError("the catch has an equilibrium before its first year, so remove first_year")
    return np.arange(first, last + 1)


def _shares(frame: Frame, fleet: int) -> np.ndarray:
    name = frame.fleets[fleet]
    given = frame.settings.fleets[name].catch.season_shares or [1.0]
    if len(given) != frame.seasons or not abs(sum(given) - 1) < 1e-3:
        raise ModelError(
            f"the catch of {name} has no season, so fleets.{name}.catch.season_shares must have "
            f"{frame.seasons} shares that sum to 1"
        )
    return np.array(given) / sum(given)


def lay_out_catches(frame: Frame, rows: pl.DataFrame, parameters: ParameterList) -> Catches:
    settings, options = frame.settings, list(frame.settings.fleets.values())
    rows = with_all(
        rows, season=pl.String, catch_t=pl.Float64, catch_number=pl.Float64, se_log=pl.Float64
    )
    rows = frame.of_fleets(rows, "catch", needed=True).with_columns(
        place=(pl.col("year") - int(frame.years[0]) + 1).fill_null(0),
        amount=pl.coalesce("catch_t", pl.col("catch_number") / 1000),
        counted=pl.col("catch_t").is_null(),
    )
    rows = rows.filter(pl.col("year").is_null() | pl.col("place").is_between(1, frame.years.size))
    seasons = frame.season_of(rows["season"], "the catch") if frame.seasons > 1 else 0
    rows = rows.with_columns(season=seasons).sort("place", "label", "season", "amount")
    shape = frame.years.size + 1, frame.seasons, len(options)
    amount, spread = np.zeros(shape), np.zeros(shape)
    counted: dict[int, bool] = {}
    for place, season, fleet, value, se, in_fish in rows.select(
        "place", "season", "fleet", "amount", "se_log", "counted"
    ).rows():
        if counted.setdefault(fleet, in_fish) != in_fish:
            raise ModelError(f"the catch of {frame.fleets[fleet]} is both in weight and in numbers")
        own, shares = options[fleet].catch, np.arange(frame.seasons) == season
        shares = _shares(frame, fleet) if season is None else shares
        amount[place, :, fleet] += value * shares
        spread[place, :, fleet] += (
            value * shares * (se or (own.sd if place else own.equilibrium_sd))
        )
    for fleet, one in enumerate(options):
        if one.catch.equilibrium_t:
            if counted.get(fleet, True) or amount[0, :, fleet].any():
                raise ModelError(
                    f"fleets.{frame.fleets[fleet]}.catch.equilibrium_t is for a fleet whose catch "
                    "is in weight, and has no equilibrium in its source"
                )
            first = amount[1:, :, fleet][amount[1:, :, fleet].any(1).argmax()]
            shares = first / first.sum() if first.any() else _shares(frame, fleet)
            amount[0, :, fleet] = one.catch.equilibrium_t * shares
            spread[0, :, fleet] = amount[0, :, fleet] * one.catch.equilibrium_sd
    if not amount[1:].any():
        raise ModelError("nothing was caught in the model's years")
    fishing = np.array([f for f, one in enumerate(options) if f in counted or one.initial_f])
    weight = np.array(
        [[o.catch.equilibrium_weight for o in options]]
        + [[o.catch.weight for o in options]] * frame.years.size
    )
    max_f = (
        settings.max_f or _MOST_F_IN_A_SEASON / frame.calendar.durations[amount.any((0, 2))].min()
    )
    initial = np.full((frame.seasons, len(options)), ZERO)
    for fleet in fishing:
        key, given = f"fleets.{frame.fleets[fleet]}.initial_f", options[fleet].initial_f
        stated = dict(
            zip(
                frame.season_of(pl.Series(list(given), dtype=pl.String), key),
                given.values(),
                strict=True,
            )
        )
        for season in sorted({*stated, *np.flatnonzero(amount[0, :, fleet])}):
            usual = Usual(0.05 / frame.calendar.durations[season], 0, max_f)
            one = stated.get(season, Estimated())
            initial[season, fleet] = parameters.add(f"{key}.{season + 1}", one, usual, (0, np.inf))
    return Catches(
        fishing,
        amount[..., fishing],
        np.divide(spread, amount, np.ones(shape), where=amount > 0)[..., fishing],
        (weight[:, None] * (amount > 0))[..., fishing],
        np.array([counted.get(fleet, False) for fleet in fishing]),
        initial[:, fishing],
        np.float64(max_f),
    )


def catch_misfit(catches: Catches, fitted: Any) -> Any:
    """A tenth of the catch is added to both sides, as in Stock Synthesis."""
    amount = jnp.where(catches.amount > 0, catches.amount, 1)
    return 0.5 * catches.weight * (jnp.log((fitted / amount + 0.1) / 1.1) / catches.sd) ** 2
