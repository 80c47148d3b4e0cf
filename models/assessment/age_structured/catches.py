"""Catch by season and fleet, and the fishing before the first year."""

from typing import NamedTuple

import numpy as np
import polars as pl

from models.arrays import Array, Bool, Float, Int
from models.assessment.age_structured.dimensions import Dimensions, with_optional_columns
from models.assessment.age_structured.forms.base import NOT_NEGATIVE, Defaults
from models.assessment.age_structured.parameter_settings import Estimated
from models.assessment.age_structured.parameters import ZERO, ParameterList
from models.assessment.age_structured.settings import AgeStructuredSettings
from models.base import ModelError
from models.jax64 import jnp

_MOST_F_IN_A_SEASON = 4.0


class Catches(NamedTuple):
    """The first row is the initial equilibrium, and the model's years follow it."""

    fleets: Int[Array, "fishing_fleet"]  # their indices among all fleets
    amount: Float[Array, "equilibrium_and_year season fishing_fleet"]  # t, or thousands of fish
    sd: Float[Array, "equilibrium_and_year season fishing_fleet"]
    weight: Float[Array, "equilibrium_and_year season fishing_fleet"]
    in_numbers: Bool[Array, "fishing_fleet"]
    initial_f: Int[Array, "season fishing_fleet"]  # the indices of these parameters
    max_f: Float[Array, ""]


class _Totals(NamedTuple):
    """The sums of the rows. A sum's SD is the mean of theirs, weighted by amount."""

    amount: Float[np.ndarray, "equilibrium_and_year season fleet"]
    amount_times_sd: Float[np.ndarray, "equilibrium_and_year season fleet"]
    in_numbers: dict[int, bool]  # for each fleet that has rows


def model_years(catch: pl.DataFrame, settings: AgeStructuredSettings) -> Int[np.ndarray, "year"]:
    """Returns the model's years: those of the catch, unless the settings ask for fewer."""
    known = catch["year"].drop_nulls().unique().sort().to_numpy()
    first, last = settings.first_year or known[0], settings.last_year or known[-1]
    if not known[0] <= first < last <= known[-1]:
        raise ModelError(f"first_year and last_year must rise, and lie in {known[0]}-{known[-1]}")
    if first > known[0] and catch["year"].has_nulls():
        raise ModelError("the catch has an equilibrium before its first year, so remove first_year")
    return np.arange(first, last + 1)


def _season_shares(dimensions: Dimensions, fleet: int) -> Float[np.ndarray, "season"]:
    """How a catch that has no season is shared among them."""
    name = dimensions.fleets[fleet]
    shares = dimensions.settings.fleets[name].catch.season_shares or [1.0]
    if len(shares) != dimensions.seasons or not abs(sum(shares) - 1) < 1e-3:
        raise ModelError(
            f"the catch of {name} has no season, so fleets.{name}.catch.season_shares must have "
            f"{dimensions.seasons} shares that sum to 1"
        )
    return np.array(shares) / sum(shares)


def _summed_rows(dimensions: Dimensions, rows: pl.DataFrame) -> _Totals:
    years, options = dimensions.years, dimensions.fleet_options("catch")
    rows = with_optional_columns(
        rows, season=pl.String, catch_t=pl.Float64, catch_number=pl.Float64, se_log=pl.Float64
    )
    rows = dimensions.with_fleet_index(rows, "catch", needed=True).with_columns(
        year_index=(pl.col("year") - int(years[0]) + 1).fill_null(0),
        amount=pl.coalesce("catch_t", pl.col("catch_number") / 1000),
        in_numbers=pl.col("catch_t").is_null(),
    )
    rows = rows.filter(pl.col("year").is_null() | pl.col("year_index").is_between(1, years.size))
    if dimensions.seasons > 1:
        rows = rows.with_columns(season=dimensions.season_indices(rows["season"], "the catch"))
    else:
        rows = rows.with_columns(season=0)
    rows = rows.sort("year_index", "label", "season", "amount")
    rows = rows.select("year_index", "season", "fleet", "amount", "se_log", "in_numbers")

    shape = years.size + 1, dimensions.seasons, len(options)
    totals = _Totals(amount=np.zeros(shape), amount_times_sd=np.zeros(shape), in_numbers={})
    for year_index, season, fleet, amount, se_log, in_numbers in rows.rows():
        if totals.in_numbers.setdefault(fleet, in_numbers) != in_numbers:
            name = dimensions.fleets[fleet]
            raise ModelError(f"the catch of {name} is both in weight and in numbers")
        if season is None:
            shares = _season_shares(dimensions, fleet)
        else:
            shares = np.eye(dimensions.seasons)[season]
        default_sd = options[fleet].sd if year_index else options[fleet].equilibrium_sd
        totals.amount[year_index, :, fleet] += amount * shares
        totals.amount_times_sd[year_index, :, fleet] += amount * shares * (se_log or default_sd)
    return totals


def _add_stated_equilibria(dimensions: Dimensions, totals: _Totals) -> None:
    """An `equilibrium_t` is shared among the seasons as the fleet's first catch is."""
    for fleet, options in enumerate(dimensions.fleet_options("catch")):
        if not options.equilibrium_t:
            continue
        if totals.in_numbers.get(fleet, True) or totals.amount[0, :, fleet].any():
            raise ModelError(
                f"fleets.{dimensions.fleets[fleet]}.catch.equilibrium_t is for a fleet whose catch "
                "is in weight, and has no equilibrium in its source"
            )
        by_year = totals.amount[1:, :, fleet]
        first = by_year[by_year.any(1).argmax()]
        shares = first / first.sum() if first.any() else _season_shares(dimensions, fleet)
        totals.amount[0, :, fleet] = options.equilibrium_t * shares
        totals.amount_times_sd[0, :, fleet] = totals.amount[0, :, fleet] * options.equilibrium_sd


def _add_initial_f(
    dimensions: Dimensions,
    fleet: int,
    equilibrium_catch: Float[np.ndarray, "season"],
    max_f: float,
    parameters: ParameterList,
) -> Int[np.ndarray, "season"]:
    """A season has an initial F if the settings state one, or if it has an equilibrium catch."""
    name = dimensions.fleets[fleet]
    key, by_label = f"fleets.{name}.initial_f", dimensions.settings.fleets[name].initial_f
    seasons = dimensions.season_indices(pl.Series(list(by_label), dtype=pl.String), key)
    stated = dict(zip(seasons, by_label.values(), strict=True))
    indices = np.full(dimensions.seasons, ZERO)
    for season in sorted({*stated, *np.flatnonzero(equilibrium_catch)}):
        defaults = Defaults(0.05 / dimensions.calendar.durations[season], 0, max_f)
        setting = stated.get(season, Estimated())
        indices[season] = parameters.add(f"{key}.{season + 1}", setting, defaults, NOT_NEGATIVE)
    return indices


def lay_out_catches(
    dimensions: Dimensions, rows: pl.DataFrame, parameters: ParameterList
) -> Catches:
    """Returns the catch of the fleets that fish, and adds the parameters of their initial F."""
    totals = _summed_rows(dimensions, rows)
    _add_stated_equilibria(dimensions, totals)
    amount = totals.amount
    if not amount[1:].any():
        raise ModelError("nothing was caught in the model's years")
    fleets = [
        fleet
        for fleet, initial_f in enumerate(dimensions.fleet_options("initial_f"))
        if fleet in totals.in_numbers or initial_f
    ]
    options = dimensions.fleet_options("catch")
    weight = np.tile([of_fleet.weight for of_fleet in options], (len(amount), 1))
    weight[0] = [of_fleet.equilibrium_weight for of_fleet in options]
    sd = np.divide(totals.amount_times_sd, amount, out=np.ones(amount.shape), where=amount > 0)
    shortest_fished_season = dimensions.calendar.durations[amount.any((0, 2))].min()
    max_f = dimensions.settings.max_f or _MOST_F_IN_A_SEASON / shortest_fished_season
    initial_f = [
        _add_initial_f(dimensions, fleet, amount[0, :, fleet], max_f, parameters)
        for fleet in fleets
    ]
    return Catches(
        fleets=np.array(fleets),
        amount=amount[..., fleets],
        sd=sd[..., fleets],
        weight=(weight[:, None] * (amount > 0))[..., fleets],
        in_numbers=np.array([totals.in_numbers.get(fleet, False) for fleet in fleets]),
        initial_f=np.stack(initial_f, 1),
        max_f=np.float64(max_f),
    )


def catch_nll(
    catches: Catches, fitted: Float[Array, "equilibrium_and_year season fishing_fleet"]
) -> Float[Array, "equilibrium_and_year season fishing_fleet"]:
    """Returns the negative log likelihood of each catch C, which is lognormal:

        weight (log((fitted + 0.1 C) / (1.1 C)) / sd)^2 / 2

    The tenth of the catch that is added to both sides is Stock Synthesis's.
    """
    amount = jnp.where(catches.amount > 0, catches.amount, 1)
    return 0.5 * catches.weight * (jnp.log((fitted / amount + 0.1) / 1.1) / catches.sd) ** 2
