"""The data file's observations, and wtatage.ss, as rows of Otolith's sources."""

from collections import defaultdict
from typing import Any

import polars as pl

from ingest.importers.ss3.data import Data, Row, Samples
from ingest.importers.ss3.tokens import Findings, Tokens
from warehouse.errors import DataError

EQUILIBRIUM = -999  # the year of the catch before the first
_SEXES = ("female", "male")
_AT_A_DATE = 1000  # added to a month, for an observation that is not of its whole season
_MOST_FLEETS = 1000
_SPAWNING_FLEET = -2  # in wtatage.ss
Record = dict[str, Any]
Records = list[Record]


def catch_rows(data: Data) -> Records:
    """Returns the catch. As in SS3, rows of one season are added, and season 0 is shared by all."""
    amounts: dict[tuple[int, int, int], float] = defaultdict(float)
    errors, season_count = {}, len(data.months)
    for year, season, fleet, amount, se in data.catch:
        if not 1 <= fleet <= len(data.fleets):
            raise DataError(f"The catch of {year:g} is of fleet {fleet:g}, which is not there.")
        is_fitted = data.first_year <= year <= data.last_year or (year == EQUILIBRIUM and amount)
        if not (is_fitted and data.fleets[int(fleet) - 1].fishes):
            continue
        if season > 0:
            seasons = [min(int(season), season_count)]
        else:
            seasons, se = list(range(1, season_count + 1)), 0.01
        for number in seasons:
            amounts[int(year), number, int(fleet)] += amount / len(seasons)
            errors[int(year), number, int(fleet)] = se
    if not amounts:
        raise DataError("The data file has no catch.")
    _, first_season, first_fleet = min(amounts)
    for year in set(range(data.first_year, data.last_year + 1)) - {year for year, *_ in amounts}:
        amounts[year, first_season, first_fleet] = 0.0
    return [
        {
            "year": year,
            "season": season,
            "fleet": data.fleets[fleet - 1].name,
            "catch": amount,
            "se_log": errors.get((year, season, fleet)),
        }
        for (year, season, fleet), amount in sorted(amounts.items())
    ]


class Observations:
    """Takes each kind in SS3's order, as a fleet's first in a sub-season sets the time of all."""

    def __init__(self, data: Data, findings: Findings) -> None:
        self.data, self.findings = data, findings
        self.timings: dict[str, set[str]] = defaultdict(set)  # by fleet: season, date or both
        self._months: dict[tuple[float, ...], float] = {}  # by year, sub-season and fleet

    def _fitted(
        self, rows: list[Row], what: str, has_partition: bool = True
    ) -> list[tuple[Record, Row]]:
        """The year, month and fleet of each row that SS3 fits, with the rest of the row."""
        data, kept = self.data, []
        for year, coded_month, number, *rest in rows:
            if not 1 <= abs(number) <= len(data.fleets):
                raise DataError(
                    f"One of the {what} of {year:g} is of fleet {number:g}, which is not there."
                )
            if not data.first_year <= year <= data.last_year:
                continue
            fleet = data.fleets[int(abs(number)) - 1]
            self.findings.refuse(f"super-periods ({what} of {fleet.name})", coded_month < 0)
            over_season = fleet.whole_season and abs(coded_month) < _AT_A_DATE
            month = abs(coded_month) % _AT_A_DATE
            subseason = data.subseason(month)
            if over_season:  # It then falls at the season's middle.
                subseason += data.subseasons // 2 - subseason % data.subseasons
            month = self._months.setdefault((year, subseason, abs(number)), max(month, 1))
            if number > 0:  # A row of a negative fleet is not fitted.
                is_of_discards = has_partition and rest[1] == 1
                self.findings.refuse(f"{what} of discards ({fleet.name})", is_of_discards)
                self.timings[fleet.name].add("season" if over_season else "date")
                kept.append(({"year": int(year), "month": month, "fleet": fleet.name}, rest))
        if left_out := len(rows) - len(kept):
            self.findings.notes.append(
                f"{left_out} rows of {what}, which SS3 does not fit, are left out."
            )
        return kept

    def _by_sex(self, sex_code: float, values: Row) -> list[tuple[str | None, Row]]:
        """The code is 0 for unsexed fish, 1 for females, 2 for males and 3 for both."""
        count = len(values) // self.data.sexes
        if self.data.sexes == 1 or not sex_code:
            return [(None, values[:count])]
        by_sex: list[tuple[str | None, Row]] = []
        if int(sex_code) & 1:
            by_sex.append(("female", values[:count]))
        if int(sex_code) & 2:
            by_sex.append(("male", values[count:]))
        return by_sex

    def indices(self) -> Records:
        """Returns the rows of the indices."""
        rows = self._fitted(self.data.index, "indices", has_partition=False)
        return [
            {"series": when.pop("fleet"), **when, "value": value, "se_log": se}
            for when, (value, se) in rows
        ]

    def _composition(
        self, samples: Samples, sex_code: float, values: Row, about: Record
    ) -> Records:
        columns = [f"bin {edge!r}" for edge in samples.bins]
        return [
            about | {"sex": sex} | dict(zip(columns, of_sex, strict=True))
            for sex, of_sex in self._by_sex(sex_code, values)
        ]

    def lengths(self) -> Records:
        """Returns the length compositions, with a row for each sample and sex."""
        samples, records = self.data.lengths, []
        for number, (when, row) in enumerate(self._fitted(samples.rows, "lengths"), 1):
            sex_code, _, size, *values = row
            about = when | {"sample": number, "sample_size": size}
            records += self._composition(samples, sex_code, values, about)
        return records

    def _length_limit(self, coded: float, is_lower: bool) -> float | None:
        """The lower edge of a population bin, or None if it is at that end of them all."""
        data = self.data
        if coded <= 0:
            return None
        length = coded
        if data.length_bin_method < 3:
            bins = data.population_bins if data.length_bin_method == 1 else data.lengths.bins
            if not bins:
                raise DataError("Ages refer to the data's length bins, of which there are none.")
            length = bins[min(int(coded), len(bins)) - 1]
        if is_lower:
            return length if length > data.population_bins[0] else None
        return length if length < data.population_bins[-1] else None

    def ages(self) -> Records:
        """Returns the age compositions, with a row for each sample and sex."""
        samples, records = self.data.ages, []
        for number, (when, row) in enumerate(self._fitted(samples.rows, "ages"), 1):
            sex_code, _, ageing_error, low, high, size, *values = row
            if self.data.length_bin_method == 2:  # Then no limit means the data's end bin.
                low = max(low, 1)
                high = high if high > 0 else len(self.data.lengths.bins)
            about = when | {
                "sample": number,
                "sample_size": size,
                "ageing_error": int(ageing_error),
                "min_length": self._length_limit(low, is_lower=True),
                "max_length": self._length_limit(high, is_lower=False),
            }
            records += self._composition(samples, sex_code, values, about)
        return records

    def mean_lengths(self) -> Records:
        """Returns the mean lengths. SS3 fits each to its column's sex, whatever the row's code."""
        data, records = self.data, []
        sexes = _SEXES if data.sexes == 2 else (None,)
        cells = [(sex, age) for sex in sexes for age in data.ages.bins]
        for when, (_, _, ageing_error, _, *rest) in self._fitted(data.mean_lengths, "mean sizes"):
            self.findings.refuse("mean weights at age", ageing_error < 0)
            means, counts = rest[: len(cells)], rest[len(cells) :]
            for (sex, age), mean, count in zip(cells, means, counts, strict=True):
                if mean > 0 and count > 0:
                    cell = {"sex": sex, "age": age, "length_cm": mean, "count": count}
                    records.append(when | cell | {"ageing_error": int(ageing_error)})
        return records


def weight_rows(file: Tokens, data: Data) -> Records:
    """Returns the weights at age.

    A negative year fills all later years, as does a fleet's last. A negative season fills all
    later fleets.
    """
    oldest = file.integer("the oldest age", 0)
    rows = file.rows(7 + oldest, "a row of weights")
    last_years: dict[float, float] = defaultdict(float)
    for year, _, _, _, _, fleet, *_ in rows:
        last_years[fleet] = max(last_years[fleet], abs(year))
    names = {_SPAWNING_FLEET: "spawning", 0: "population"}
    names |= {number: fleet.name for number, fleet in enumerate(data.fleets, 1)}
    weights = {}
    for year, season, sex, _, _, fleet, *values in rows:
        if sex < 1 or abs(fleet) > _MOST_FLEETS:
            raise DataError(f"{file.name} has a row of sex {sex:g} and fleet {fleet:g}.")
        first_year = max(int(abs(year)), data.first_year)
        fills_years = year < 0 or abs(year) == last_years[fleet]
        last_year = data.last_year if fills_years else min(first_year, data.last_year)
        last_fleet = len(data.fleets) if season < 0 else int(fleet)
        for number in range(int(fleet), last_fleet + 1):
            sexes = 1 if number == _SPAWNING_FLEET else data.sexes
            if number in names and abs(season) <= len(data.months) and sex <= sexes:
                for filled_year in range(first_year, last_year + 1):
                    key = filled_year, int(abs(season)), names[number], int(sex)
                    weights[key] = values[: data.plus_age + 1]
    return [
        {
            "year": year,
            "season": season,
            "fleet": fleet,
            "sex": _SEXES[sex - 1] if data.sexes == 2 else None,
            "age": age,
            "weight_kg": value,
        }
        for (year, season, fleet, sex), values in sorted(weights.items())
        for age, value in enumerate(values)
    ]


def as_frame(records: Records) -> pl.DataFrame:
    """Returns the records as a frame, without any column that is all blank."""
    rows = pl.DataFrame(records, infer_schema_length=None)
    return rows.select(column for column in rows if column.count())
