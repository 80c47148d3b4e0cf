"""The model's years, seasons, fleets and sexes, and where each row of data falls among them."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple, TypeVar

import numpy as np
import polars as pl

from models.arrays import Bool, Int
from models.assessment.age_structured.calendar import Calendar
from models.assessment.age_structured.settings import AgeStructuredSettings
from models.base import ModelError
from models.results import listed

UNSEXED = -1
WHOLE_SEASON = -1  # in place of the time elapsed, for an observation made all through its season
Item = TypeVar("Item")


@dataclass(frozen=True)
class Inputs:
    """Rows as the warehouse has them. Every row has a fleet; equilibrium catch has no year."""

    catch: pl.DataFrame
    indices: Mapping[str, pl.DataFrame] = field(default_factory=dict)  # by the model's fleet
    samples: Mapping[str, pl.DataFrame] = field(default_factory=dict)  # by kind
    weights: pl.DataFrame | None = None
    # By effect: the series, or its log, by the year in which it acts.
    series: Mapping[str, Mapping[int, float]] = field(default_factory=dict)


class Cut(NamedTuple):
    """Where a peel ends."""

    last_year: int  # that has a status
    last_observed: Mapping[tuple[str, int], int]  # by kind of observation and the fleet's index


def with_optional_columns(rows: pl.DataFrame, **types: type[pl.DataType]) -> pl.DataFrame:
    """Returns the rows with these columns as these types. One that the source lacks is blank."""
    return rows.with_columns(
        (pl.col(name) if name in rows.columns else pl.lit(None).alias(name)).cast(dtype)
        for name, dtype in types.items()
    )


def pad_with_last(values: list[Item], count: int, name: str) -> list[Item]:
    """Returns `count` values, with the last repeated as needed. `name` is their key."""
    if len(values) > count:
        raise ModelError(f"{name} has {len(values)} values, but the model has room for {count}")
    return values + values[-1:] * (count - len(values))


@dataclass(frozen=True)
class Dimensions:
    """In its methods, `what` names the rows for a message."""

    settings: AgeStructuredSettings
    calendar: Calendar
    years: Int[np.ndarray, "year"]  # of the catch
    year_past_catch: int | None = None  # the year after them, if an index is fitted in it
    cut: Cut | None = None
    notes: list[str] = field(default_factory=list)  # on data that were left out or filled in

    @property
    def last_fitted_year(self) -> int:
        """Returns the last year of the catch, or the year that stands for it in a peel."""
        return self.cut.last_year if self.cut else int(self.years[-1])

    @property
    def fitted_years(self) -> Int[np.ndarray, "fitted_year"]:
        """Returns the years of the catch, and the next if an index is fitted in it."""
        return np.arange(self.years[0], (self.year_past_catch or self.years[-1]) + 1)

    @cached_property
    def fleets(self) -> list[str]:
        """Returns the names of the fleets, surveys included."""
        return list(self.settings.fleets)

    @property
    def seasons(self) -> int:
        """Returns the number of seasons."""
        return len(self.calendar.months)

    @cached_property
    def fleet_of_label(self) -> dict[str, int]:
        """Returns the index of the fleet that takes each label in the data."""
        indices: dict[str, int] = {}
        for index, (name, fleet) in enumerate(self.settings.fleets.items()):
            for label in fleet.labels or [name]:
                if indices.setdefault(label, index) != index:
                    raise ModelError(f'two fleets have the label "{label}"')
        return indices

    def fleet_options(self, key: str) -> list[Any]:
        """Returns one key of the settings of every fleet."""
        return [getattr(fleet, key) for fleet in self.settings.fleets.values()]

    def reference_years(self, key: str) -> Int[np.ndarray, "reference_year"]:
        """Returns the indices of the years under `reference.<key>`. A peel moves them back."""
        years = getattr(self.settings.reference, key)
        start, end = self.years[0], self.years[-1]
        if isinstance(years, int):
            first, last = max(end + 1 - years, start), end
        else:
            first, last = years
        if first < start or last > end:
            raise ModelError(f"reference.{key} must lie in {start}-{end}")
        peel = end - self.last_fitted_year
        return np.unique((np.arange(first, last + 1) - peel - start).clip(0))

    def with_fleet_index(self, rows: pl.DataFrame, what: str, needed: bool = False) -> pl.DataFrame:
        """Returns the rows that a fleet takes, with its index as `fleet` and the source's `label`.

        If they are `needed`, a row that no fleet takes is an error.
        """
        index = pl.col("label").replace_strict(
            self.fleet_of_label, default=None, return_dtype=pl.Int64
        )
        rows = rows.rename({"fleet": "label"}).with_columns(fleet=index)
        if unknown := rows.filter(pl.col("fleet").is_null())["label"].unique().sort().to_list():
            cause = f"no fleet takes the {what} of {listed(unknown)}. Add it to one's labels."
            if needed or rows["fleet"].null_count() == rows.height:
                raise ModelError(cause)
            self.notes.append(cause)
        return rows.drop_nulls("fleet")

    def season_indices(self, labels: pl.Series, what: str) -> pl.Series:
        """Returns the indices of seasons, from labels such as 3 or Q3."""
        indices = labels.str.extract(r"^\D*([0-9]+)(?:\.0+)?$").cast(pl.Int64) - 1
        is_valid = indices.is_between(0, self.seasons - 1).fill_null(False)
        wrong = labels.filter(labels.is_not_null() & ~is_valid)
        if wrong.len():
            raise ModelError(
                f'{what} has the season "{wrong[0]}", but the model\'s are 1 to {self.seasons}'
            )
        return indices

    def sex_indices(self, labels: pl.Series, what: str) -> pl.Series:
        """Returns 0 for a female, 1 for a male, or UNSEXED."""
        if self.settings.sexes == 1:
            return pl.repeat(UNSEXED, labels.len(), dtype=pl.Int64, eager=True)
        codes = self.settings.sex_codes
        codes_by_sex = {UNSEXED: ["", *codes.unsexed], 0: codes.female, 1: codes.male}
        known = {code.lower(): sex for sex, of_sex in codes_by_sex.items() for code in of_sex}
        labels = labels.fill_null("").str.to_lowercase()
        if unknown := sorted(set(labels) - set(known)):
            raise ModelError(f"{what} has the sex {listed(unknown)}. Say which under sex_codes.")
        return labels.replace_strict(known, return_dtype=pl.Int64)

    def within_years(self, rows: pl.DataFrame, what: str, is_index: bool = False) -> pl.DataFrame:
        """Returns the rows of the model's years, and notes any that are lost unasked."""
        years = self.fitted_years if is_index else self.years
        is_inside = rows["year"].is_between(int(years[0]), int(years[-1]))
        is_wanted = rows["year"].is_between(
            self.settings.first_year or 0, self.settings.last_year or 9999
        )
        lost = rows.filter(~is_inside & is_wanted)
        if lost.height:
            named = listed(lost["year"].unique().sort())
            note = f"{what} of {named} is left out, as the catch has no such year."
            is_next = self.years[-1] + 1 in lost["year"]
            if is_index and is_next and not self.settings.indices_past_catch:
                note += f" Set indices_past_catch = true to fit that of {self.years[-1] + 1}."
            self.notes.append(note)
        return rows.filter(is_inside)

    def _with_month(
        self, rows: pl.DataFrame, over_season: Bool[np.ndarray, "row"], what: str
    ) -> pl.DataFrame:
        """A row's month is its own, its season's or quarter's middle, or else its fleet's."""
        calendar, fleet = self.calendar, rows["fleet"].to_numpy()
        of_season = pl.Series([None] * rows.height, dtype=pl.Float64)
        if self.seasons > 1:
            middles = 1 + 12 * calendar.subseason_starts[calendar.middle_subseasons]
            of_season = pl.Series(middles).gather(self.season_indices(rows["season"], what).clip(0))
        of_quarter = 3 * pl.col("quarter") - 0.5
        of_fleet = pl.Series(self.fleet_options("month"), dtype=pl.Float64).gather(fleet)
        mid_year = pl.when(pl.Series(over_season & (self.seasons == 1))).then(7.0)
        rows = rows.with_columns(
            month=pl.coalesce("decimal_month", of_season, of_quarter, of_fleet, mid_year)
        )
        if rows["month"].has_nulls():
            name = self.fleets[fleet[rows["month"].is_null().arg_max() or 0]]
            raise ModelError(f"{what} of {name} has no month or season. Set fleets.{name}.month.")
        return rows

    def with_timing(
        self, rows: pl.DataFrame, is_fishing: Bool[np.ndarray, "fleet"], what: str
    ) -> pl.DataFrame:
        """Returns the rows with `month`, `step`, `subseason` and `elapsed`.

        A step is a season, counted over all years. `elapsed` is the time since it began, or
        WHOLE_SEASON, which is the default for a fleet that fishes.
        """
        rows = with_optional_columns(
            rows, decimal_month=pl.Float64, season=pl.String, quarter=pl.Float64
        )
        by_fleet = [
            timing == "season" if timing else fishes
            for timing, fishes in zip(self.fleet_options("timing"), is_fishing, strict=True)
        ]
        over_season = np.array(by_fleet)[rows["fleet"].to_numpy()]
        rows = self._with_month(rows, over_season, what)
        season, subseason, elapsed = self.calendar.locate(rows["month"].to_numpy())
        return rows.with_columns(
            step=(rows["year"].to_numpy().astype(int) - self.years[0]) * self.seasons + season,
            subseason=np.where(over_season, self.calendar.middle_subseasons[season], subseason),
            elapsed=np.where(over_season, WHOLE_SEASON, elapsed),
        )

    def with_likelihood_weights(self, rows: pl.DataFrame, kind: str) -> pl.DataFrame:
        """Returns the rows that are not excluded, with their `weight` and whether they are `used`.

        A peeled row is not used. A row of a fleet with no weight is, as it still sets that one's q.
        """
        options = self.fleet_options(kind)
        pairs = rows.select("fleet", "year").rows()
        is_kept = [year not in options[fleet].exclude_years for fleet, year in pairs]
        weights = np.array([options[fleet].weight for fleet, _ in pairs], float)
        ends = self.cut.last_observed if self.cut else {}
        is_used = [year <= ends.get((kind, fleet), year) for fleet, year in pairs]
        used = pl.Series(is_used, dtype=pl.Boolean)
        rows = rows.with_columns(used=used, weight=used * pl.Series(weights))
        return rows.filter(pl.Series(is_kept, dtype=pl.Boolean))
