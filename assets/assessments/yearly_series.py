"""Reads a yearly series that acts on a stock: a climate index, a grid's mean, or another stock."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import polars as pl

from assets.assessments.base import ASSESSMENT
from assets.sources.series import one_series, yearly_means
from assets.step import Context, Input, LinkError, Step
from ingest.derived.averaging import StoredGrid
from ingest.derived.seasons import regional_means
from models.base import ModelError
from models.management.series_settings import SeriesSettings

_CLIMATE, _GRID, _INDEX = "climate index", "grid", "index"
# The keys that each kind of source takes, besides `lag` and `log`.
_KEYS = {
    _CLIMATE: ("months",),
    _GRID: ("months", "lat", "lon"),
    _INDEX: (),
    ASSESSMENT: ("quantity",),
}


@dataclass(frozen=True)
class LinkedSeries:
    """A series' settings, with what they leave to the rest of the project."""

    key: str  # of the settings, as in effects.pdo
    settings: SeriesSettings
    role: str
    years_peeled: int = 0

    def peeled(self, years: int) -> Self:
        """Returns the series as a peel of the full chain sees it, which cuts no climate or grid."""
        return replace(self, years_peeled=years) if self.role in (_CLIMATE, _GRID) else self

    @property
    def input(self) -> Input:
        """Returns the block that it needs. A climate index's part is chosen when it is read."""
        source = self.settings.source
        address = source if self.role == _INDEX else source.partition(".")[0]
        return Input(f"{self.key}.source", self.role, address, any_stock=True)

    def _of_climate(self, context: Context) -> dict[int, float]:
        """The mean of each season that has all its months."""
        block, _, part = self.settings.source.partition(".")
        rows = context.reader(block).clean_rows("series", "year", "month", "value")
        names = rows["series"].unique().sort().to_list()
        if part not in names and (part or len(names) > 1):
            raise ModelError(
                f"{self.key}.source: name one of the series of {block}: "
                + ", ".join(f'"{block}.{name}"' for name in names)
            )
        first, last = self.settings.months or (1, 12)
        months = (last - first) % 12 + 1
        seasons = (
            rows.filter(series=part or names[0])
            .drop_nulls("value")
            .filter((pl.col("month") - first) % 12 < months)
            .group_by(year=pl.col("year") - (pl.col("month") < first).cast(pl.Int64))
            .agg(pl.col("value").sort().mean(), months=pl.len())
        )
        return dict(seasons.filter(months=months)["year", "value"].rows())

    def _of_assessment(self, context: Context) -> dict[int, float]:
        quantity = self.settings.quantity or "biomass"
        rows = context.read(self.settings.source, "trajectories").filter(quantity=quantity)
        if rows.is_empty():
            raise ModelError(f"{self.key}.quantity: {self.settings.source} has no {quantity}")
        return dict(rows["year", "estimate"].drop_nulls().rows())

    def _values(self, context: Context) -> dict[int, float]:
        settings = self.settings
        if self.role == _CLIMATE:
            return self._of_climate(context)
        if self.role == _GRID:
            grid = StoredGrid.of(context.reader(settings.source))
            return regional_means(
                grid, settings.source, settings.months, settings.lat, settings.lon
            )
        if self.role == _INDEX:
            return yearly_means(one_series(context, self.input))
        return self._of_assessment(context)

    def read(self, context: Context, last_catch_year: int = 0) -> dict[int, float]:
        """Returns the values, or their logs, by the year in which they act.

        A peeled series ends so many years sooner, but keeps the years of the catch.
        """
        values = dict(sorted(self._values(context).items()))
        if self.settings.log:
            if not_positive := [year for year, value in values.items() if value <= 0]:
                raise ModelError(
                    f"{self.key}.log: {self.settings.source} is not above zero in {not_positive[0]}"
                )
            values = {year: math.log(value) for year, value in values.items()}
        acting = {year + self.settings.lag: value for year, value in values.items()}
        last = max(max(acting, default=0) - self.years_peeled, last_catch_year)
        return {year: value for year, value in acting.items() if year <= last}


def linked_series(
    key: str, settings: SeriesSettings, steps: Mapping[str, Step[Any]]
) -> LinkedSeries:
    """Returns the series, or raises LinkError if its source or its keys cannot serve."""
    usable = {name: step for name, step in steps.items() if _KEYS.keys() & set(step.provides)}
    block, _, part = settings.source.partition(".")
    if block not in usable:
        cause = f'there is no climate index, grid, index or assessment "{block}"'
        raise LinkError(f"{key}.source", cause, block, tuple(usable))
    role = next(role for role in _KEYS if role in usable[block].provides)
    if part and role in (_GRID, ASSESSMENT):
        raise LinkError(f"{key}.source", f'{block} has no series to choose from: write "{block}"')
    kind = f"an {role}" if role in (_INDEX, ASSESSMENT) else f"a {role}"
    for name in ("months", "lat", "lon", "quantity"):
        if getattr(settings, name) is not None and name not in _KEYS[role]:
            raise LinkError(f"{key}.{name}", f"this does not apply to {block}, which is {kind}")
    if settings.months and usable[block].section == "grids":
        raise LinkError(f"{key}.months", f"{block} is already a mean over a season")
    return LinkedSeries(key, settings, role)
