"""Empirical weights at age, for every year and season."""

from typing import NamedTuple

import numpy as np
import polars as pl

from models.arrays import Array, Float
from models.assessment.age_structured.dimensions import UNSEXED, Dimensions, with_optional_columns
from models.base import ModelError
from models.results import listed

POPULATION, SPAWNING = "population", "spawning"
_ALL = slice(None)


class Weights(NamedTuple):
    """In kg. After the last year that is fitted comes the mean of the reference years."""

    population: Float[Array, "year_and_reference sex age"]  # on 1 January
    fleets: Float[Array, "year_and_reference season fleet sex age"]
    spawning: Float[Array, "year_and_reference 1 age"]  # what the mature share multiplies


def _table(
    dimensions: Dimensions, rows: pl.DataFrame, label: str
) -> Float[np.ndarray, "year season sex age"]:
    """A blank year, season or sex stands for those with no row, and the oldest age for older."""
    years, calendar = dimensions.fitted_years, dimensions.calendar
    shape = years.size, dimensions.seasons, dimensions.settings.sexes, calendar.ages.size
    table = np.full(shape, np.nan)
    oldest = min(rows["age"].to_numpy().max(), calendar.plus_age)
    # The rows with the most blanks go first, so that the more specific overwrite them.
    blanks = rows.select(pl.sum_horizontal(pl.col("year", "season").is_null(), pl.col("sex") < 0))
    rows = rows.sort(blanks.to_series(), descending=True)
    for year, season, sex, age, value in rows["year", "season", "sex", "age", "value"].rows():
        if age <= oldest and (year is None or years[0] <= year <= years[-1]):
            table[
                _ALL if year is None else year - years[0],
                _ALL if season is None else season,
                _ALL if sex == UNSEXED else sex,
                slice(int(age), None if age == oldest else int(age) + 1),
            ] = value
    is_absent = np.isnan(table).all((1, 2, 3))
    is_absent[dimensions.years.size :] = False
    if is_absent[0]:
        raise ModelError(f"the weights of {label} lack the first year, {years[0]}")
    if is_absent.any():
        dimensions.notes.append(
            f"the weights of {label} in {listed(years[is_absent])} are those of the year before."
        )
    latest_present = np.maximum.accumulate(np.where(is_absent, 0, np.arange(years.size)))
    table = table[latest_present]
    if dimensions.year_past_catch:  # It has the weights of the year before, where it lacks its own.
        table[-1] = np.where(np.isnan(table[-1]), table[-2], table[-1])
    table[..., ~calendar.present.any(0)] = 0
    return table


def lay_out_weights(dimensions: Dimensions, rows: pl.DataFrame) -> Weights:
    """Returns the weights as arrays. A fleet with none of its own has the population's."""
    rows = with_optional_columns(rows, year=pl.Int64, season=pl.String, sex=pl.String)
    rows = rows.with_columns(season=dimensions.season_indices(rows["season"], "the weights"))
    if dimensions.settings.sexes == 1 and rows["sex"].n_unique() > 1:
        raise ModelError("the weights are by sex, but the model has one")
    rows = rows.with_columns(sex=dimensions.sex_indices(rows["sex"], "the weights"))
    tables = {
        label: _table(dimensions, of_label, label)
        for (label,), of_label in rows.group_by("fleet", maintain_order=True)
    }
    fleet_of_label = dimensions.fleet_of_label
    if unknown := sorted(set(tables) - {*fleet_of_label, POPULATION, SPAWNING}):
        raise ModelError(
            f"no fleet takes the weights of {listed(unknown)}. Add it to one's labels."
        )
    if POPULATION not in tables:
        raise ModelError(f'the weights need rows with no fleet, or with the fleet "{POPULATION}"')
    if (SPAWNING in tables) == bool(dimensions.settings.maturity):
        raise ModelError(f'give either maturity, or weights with the fleet "{SPAWNING}"')
    labels = [POPULATION] * len(dimensions.fleets)
    for label in tables:
        if label in fleet_of_label:
            labels[fleet_of_label[label]] = label
    reference_years = dimensions.reference_years("biology_years")

    def with_reference(
        label: str, season: int | slice = _ALL, sexes: slice = _ALL
    ) -> Float[np.ndarray, "year_and_reference ... age"]:
        table = tables[label][:, season, sexes]
        if np.isnan(table).any():
            year, *_, age = np.argwhere(np.isnan(table))[0]
            raise ModelError(
                f"the weights of {label} lack age {age} in {dimensions.years[year]}, in some "
                "season or sex"
            )
        return np.concatenate([table, table[reference_years].mean(0, keepdims=True)])

    return Weights(
        population=with_reference(POPULATION, season=0),
        fleets=np.stack([with_reference(label) for label in labels], 2),
        spawning=with_reference(
            SPAWNING if SPAWNING in tables else POPULATION,
            season=dimensions.calendar.spawning.season,
            sexes=slice(1),
        ),
    )
