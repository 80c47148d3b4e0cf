"""Empirical weights at age, for every year and season."""

from typing import Any, NamedTuple

import numpy as np
import polars as pl

from models.assessment.age_structured.frame import UNSEXED, Frame, with_all
from models.base import ModelError
from models.results import listed

POPULATION, SPAWNING = "population", "spawning"


class Weights(NamedTuple):
    """In kg. After the last year comes the mean of the reference years."""

    population: Any  # [year, sex, age], on 1 January
    fleets: Any  # [year, season, fleet, sex, age]
    spawning: Any  # [year, sex, age]: what the mature share multiplies


def _table(frame: Frame, rows: pl.DataFrame, name: str) -> np.ndarray:
    """[year, season, sex, age]. A blank year, season or sex stands for those that have no row."""
    shape = frame.years.size, frame.seasons, frame.settings.sexes, frame.calendar.ages.size
    table, oldest = np.full(shape, np.nan), min(rows["age"].to_numpy().max(), shape[3] - 1)
    general = rows.select(pl.sum_horizontal(pl.col("year", "season").is_null(), pl.col("sex") < 0))
    rows = rows.sort(general.to_series(), descending=True)
    for year, season, sex, age, value in rows.select(
        "year", "season", "sex", "age", "value"
    ).rows():
        if age <= oldest and (year is None or frame.years[0] <= year <= frame.years[-1]):
            place = (
                None if year is None else year - frame.years[0],
                season,
                None if sex == UNSEXED else sex,
            )
            ages = slice(int(age), None if age == oldest else int(age) + 1)
            table[(*(slice(None) if at is None else at for at in place), ages)] = value
    if (absent := np.isnan(table).all((1, 2, 3)))[0]:
        raise ModelError(f"the weights of {name} lack the first year, {frame.years[0]}")
    if absent.any():
        frame.notes.append(
            f"the weights of {name} in {listed(frame.years[absent])} are those of the year before."
        )
    table = table[np.maximum.accumulate(np.where(absent, 0, np.arange(shape[0])))]
    table[..., ~frame.calendar.present.any(0)] = 0
    return table


def lay_out_weights(frame: Frame, rows: pl.DataFrame) -> Weights:
    rows = with_all(rows, year=pl.Int64, season=pl.String, sex=pl.String)
    rows = rows.with_columns(season=frame.season_of(rows["season"], "the weights"))
    if frame.settings.sexes == 1 and rows["sex"].n_unique() > 1:
        raise ModelError("the weights are by sex, but the model has one")
    rows = rows.with_columns(sex=frame.sex_of(rows["sex"], "the weights"))
    tables = {
        label: _table(frame, own, label)
        for (label,), own in rows.group_by("fleet", maintain_order=True)
    }
    if others := sorted(set(tables) - {*frame.labels, POPULATION, SPAWNING}):
        raise ModelError(f"no fleet takes the weights of {listed(others)}. Add it to one's labels.")
    if POPULATION not in tables:
        raise ModelError(f'the weights need rows with no fleet, or with the fleet "{POPULATION}"')
    if (SPAWNING in tables) == bool(frame.settings.maturity):
        raise ModelError(f'give either maturity, or weights with the fleet "{SPAWNING}"')
    own = {frame.labels[label]: label for label in tables if label in frame.labels}
    usual = frame.recent(frame.settings.reference.biology_years, "biology_years")

    def complete(label: str, part: Any) -> np.ndarray:
        if np.isnan(table := tables[label][part]).any():
            year, *_, age = np.argwhere(np.isnan(table))[0]
            raise ModelError(
                f"the weights of {label} lack age {age} in {frame.years[year]}, in some "
                "season or sex"
            )
        return np.concatenate([table, table[usual].mean(0, keepdims=True)])

    females = np.s_[:, frame.calendar.spawning[0], :1]
    return Weights(
        complete(POPULATION, np.s_[:, 0]),
        np.stack([complete(own.get(f, POPULATION), np.s_[:]) for f in range(len(frame.fleets))], 2),
        complete(SPAWNING if SPAWNING in tables else POPULATION, females),
    )
