"""The model's years, seasons, fleets and sexes, and where each row of data falls among them."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import polars as pl

from models.assessment.age_structured.calendar import Calendar
from models.assessment.age_structured.settings import AgeStructuredSettings
from models.base import ModelError
from models.results import listed

UNSEXED = -1


@dataclass(frozen=True)
class Inputs:
    """Rows as the warehouse has them. Every row has a fleet; equilibrium catch has no year."""

    catch: pl.DataFrame
    indices: Mapping[str, pl.DataFrame] = field(default_factory=dict)  # by the model's fleet
    samples: Mapping[str, pl.DataFrame] = field(default_factory=dict)  # by kind
    weights: pl.DataFrame | None = None


def with_all(rows: pl.DataFrame, **types: type[pl.DataType]) -> pl.DataFrame:
    """A column that the source lacks is blank."""
    return rows.with_columns(
        (pl.col(name) if name in rows.columns else pl.lit(None).alias(name)).cast(kind)
        for name, kind in types.items()
    )


@dataclass(frozen=True)
class Frame:
    settings: AgeStructuredSettings
    calendar: Calendar
    years: np.ndarray
    fitted_to: int  # later observations have no weight
    notes: list[str] = field(default_factory=list)

    @cached_property
    def fleets(self) -> list[str]:
        return list(self.settings.fleets)

    @property
    def seasons(self) -> int:
        return len(self.calendar.months)

    @cached_property
    def labels(self) -> dict[str, int]:
        found: dict[str, int] = {}
        for place, (name, fleet) in enumerate(self.settings.fleets.items()):
            for label in (name, *fleet.labels) if not fleet.labels else fleet.labels:
                if found.setdefault(label, place) != place:
                    raise ModelError(f'two fleets have the label "{label}"')
        return found

    def recent(self, years: int | list[int], key: str) -> np.ndarray:
        """Places among the years. A peel moves them back with it."""
        start, end = self.years[0], self.years[-1]
        first, last = (max(end + 1 - years, start), end) if isinstance(years, int) else years
        if first < start or last > end:
            raise ModelError(f"reference.{key} must lie in {start}-{end}")
        return np.unique((np.arange(first, last + 1) - (end - self.fitted_to) - start).clip(0))

    def of_fleets(self, rows: pl.DataFrame, what: str, needed: bool = False) -> pl.DataFrame:
        """With `fleet` as its place, and the source's own as `label`."""
        place = pl.col("label").replace_strict(self.labels, default=None, return_dtype=pl.Int64)
        rows = rows.rename({"fleet": "label"}).with_columns(fleet=place)
        if others := rows.filter(pl.col("fleet").is_null())["label"].unique().sort().to_list():
            cause = f"no fleet takes the {what} of {listed(others)}. Add it to one's labels."
            if needed or rows["fleet"].null_count() == rows.height:
                raise ModelError(cause)
            self.notes.append(cause)
        return rows.drop_nulls("fleet")

    def season_of(self, labels: pl.Series, what: str) -> pl.Series:
        """Places, from labels such as 3 or Q3."""
        places = labels.str.extract(r"^\D*([0-9]+)(?:\.0+)?$").cast(pl.Int64) - 1
        wrong = labels.filter(
            labels.is_not_null() & ~places.is_between(0, self.seasons - 1).fill_null(False)
        )
        if wrong.len():
            raise ModelError(
                f'{what} has the season "{wrong[0]}", but the model\'s are 1 to {self.seasons}'
            )
        return places

    def sex_of(self, labels: pl.Series, what: str) -> pl.Series:
        if self.settings.sexes == 1:
            return pl.repeat(UNSEXED, labels.len(), dtype=pl.Int64, eager=True)
        codes = self.settings.sex_codes
        groups = {UNSEXED: ["", *codes.unsexed], 0: codes.female, 1: codes.male}
        known = {code.lower(): sex for sex, some in groups.items() for code in some}
        labels = labels.fill_null("").str.to_lowercase()
        if others := sorted(set(labels) - set(known)):
            raise ModelError(f"{what} has the sex {listed(others)}. Say which under sex_codes.")
        return labels.replace_strict(known, return_dtype=pl.Int64)

    def in_years(self, rows: pl.DataFrame, what: str) -> pl.DataFrame:
        inside = rows["year"].is_between(int(self.years[0]), int(self.years[-1]))
        cut = [self.settings.first_year, self.settings.last_year]
        lost = rows.filter(~inside & rows["year"].is_between(cut[0] or 0, cut[1] or 9999))
        if lost.height:
            years = listed(lost["year"].unique().sort())
            self.notes.append(f"{what} of {years} is left out, as the catch has no such year.")
        return rows.filter(inside)

    def timed(self, rows: pl.DataFrame, fishing: np.ndarray, what: str) -> pl.DataFrame:
        """Adds `step` (the season, over all years), `key`, and `elapsed` (or -1 for all of it)."""
        calendar, fleets = self.calendar, list(self.settings.fleets.values())
        rows = with_all(rows, decimal_month=pl.Float64, season=pl.String, quarter=pl.Float64)
        own, middles = rows["fleet"].to_numpy(), 1 + 12 * calendar.key_times[calendar.middle_keys]
        seasons = pl.Series(middles).gather(
            self.season_of(rows["season"], what).clip(0)
            if self.seasons > 1
            else pl.Series([None] * rows.height, dtype=pl.Int64)
        )
        usual = pl.Series([one.month for one in fleets], dtype=pl.Float64).gather(own)
        whole = np.array(
            [
                one.timing == "season" or (fishes and not one.timing)
                for one, fishes in zip(fleets, fishing, strict=True)
            ]
        )[own]
        yearly = pl.when(pl.Series(whole & (self.seasons == 1))).then(7.0)
        month = pl.coalesce("decimal_month", seasons, 3 * pl.col("quarter") - 0.5, usual, yearly)
        rows = rows.with_columns(month=month)
        if rows["month"].has_nulls():
            name = self.fleets[own[rows["month"].is_null().arg_max() or 0]]
            raise ModelError(f"{what} of {name} has no month or season. Set fleets.{name}.month.")
        season, key, elapsed = calendar.locate(rows["month"].to_numpy())
        return rows.with_columns(
            step=(rows["year"].to_numpy().astype(int) - self.years[0]) * self.seasons + season,
            key=np.where(whole, calendar.middle_keys[season], key),
            elapsed=np.where(whole, -1, elapsed),
        )

    def weighted(self, rows: pl.DataFrame, kind: str) -> pl.DataFrame:
        """Adds `weight`, and whether it is `used`: a fleet of no weight still has its q."""
        options = [getattr(fleet, kind) for fleet in self.settings.fleets.values()]
        pairs = rows.select("fleet", "year").rows()
        kept = pl.Series([y not in options[f].exclude_years for f, y in pairs], dtype=pl.Boolean)
        weights = np.array([options[f].weight for f, _ in pairs], float)
        used = pl.col("year") <= self.fitted_to
        return rows.with_columns(used=used, weight=used * pl.Series(weights)).filter(kept)
