"""The data file's observations, and wtatage.ss, as rows of Otolith's sources."""

from collections import defaultdict
from typing import Any

import polars as pl

from ingest.importers.ss3.data import Data, Row, Samples
from ingest.importers.ss3.tokens import Findings, Tokens
from warehouse.errors import DataError

EQUILIBRIUM = -999
_SEXES, _AT_A_DATE = ("female", "male"), 1000
_MOST_FLEETS = 1000
Records = list[dict[str, Any]]


def catch_rows(data: Data) -> Records:
    """Rows of one season are added, and a season of 0 is shared among all, as in SS3."""
    amounts: dict[tuple[int, int, int], float] = defaultdict(float)
    errors, seasons = {}, range(1, len(data.months) + 1)
    for year, season, fleet, amount, se in data.catch:
        if not 1 <= fleet <= len(data.fleets):
            raise DataError(f"The catch of {year:g} is of fleet {fleet:g}, which is not there.")
        if data.fleets[int(fleet) - 1].fishes and (
            data.first_year <= year <= data.last_year or (year == EQUILIBRIUM and amount)
        ):
            for one in [min(int(season), seasons[-1])] if season > 0 else seasons:
                amounts[key := (int(year), one, int(fleet))] += amount / (
                    1 if season > 0 else len(seasons)
                )
                errors[key] = se if season > 0 else 0.01
    if not amounts:
        raise DataError("The data file has no catch.")
    _, first_season, first_fleet = min(amounts)
    for year in set(range(data.first_year, data.last_year + 1)) - {year for year, *_ in amounts}:
        amounts[year, first_season, first_fleet] = 0.0
    return [
        {
            "year": y,
            "season": s,
            "fleet": data.fleets[f - 1].name,
            "catch": amount,
            "se_log": errors.get((y, s, f)),
        }
        for (y, s, f), amount in sorted(amounts.items())
    ]


class Observations:
    """Takes each kind in SS3's order, as a fleet's first in a sub-season sets the time of all."""

    def __init__(self, data: Data, findings: Findings) -> None:
        self.data, self.findings = data, findings
        self.timings: dict[str, set[str]] = defaultdict(set)
        self._months: dict[tuple[float, ...], float] = {}

    def _fitted(
        self, rows: list[Row], what: str, partition: bool = True
    ) -> list[tuple[dict[str, Any], Row]]:
        """Each row's year, month and fleet; and the rest of it."""
        data, kept = self.data, []
        for year, month, number, *rest in rows:
            if not 1 <= abs(number) <= len(data.fleets):
                raise DataError(
                    f"One of the {what} of {year:g} is of fleet {number:g}, which is not there."
                )
            if not data.first_year <= year <= data.last_year:
                continue
            fleet, given = data.fleets[int(abs(number)) - 1], abs(month)
            self.findings.refuse(f"super-periods ({what} of {fleet.name})", month < 0)
            whole, slot = (
                fleet.whole_season and given < _AT_A_DATE,
                data.subseason(given % _AT_A_DATE),
            )
            slot = slot - slot % data.subseasons + data.subseasons // 2 if whole else slot
            month = self._months.setdefault((year, slot, abs(number)), max(given % _AT_A_DATE, 1))
            if number > 0:
                self.findings.refuse(
                    f"{what} of discards ({fleet.name})", partition and rest[1] == 1
                )
                self.timings[fleet.name].add("season" if whole else "date")
                kept.append(({"year": int(year), "month": month, "fleet": fleet.name}, rest))
        if left := len(rows) - len(kept):
            self.findings.notes.append(
                f"{left} rows of {what}, which SS3 does not fit, are left out."
            )
        return kept

    def _sexes(self, code: float, values: Row) -> list[tuple[str | None, Row]]:
        count = len(values) // self.data.sexes
        if self.data.sexes == 1 or not code:
            return [(None, values[:count])]
        return [
            (_SEXES[sex], values[sex * count :][:count]) for sex in (0, 1) if int(code) & (1 << sex)
        ]

    def indices(self) -> Records:
        rows = self._fitted(self.data.index, "indices", partition=False)
        return [
            {"series": when.pop("fleet"), **when, "value": value, "se_log": se}
            for when, (value, se) in rows
        ]

    def _composition(self, samples: Samples, code: float, values: Row, **same: Any) -> Records:
        return [
            same
            | {"sex": sex}
            | {f"bin {edge!r}": value for edge, value in zip(samples.bins, own, strict=True)}
            for sex, own in self._sexes(code, values)
        ]

    def lengths(self) -> Records:
        samples = self.data.lengths
        return [
            record
            for number, (when, (code, _, size, *values)) in enumerate(
                self._fitted(samples.rows, "lengths"), 1
            )
            for record in self._composition(
                samples, code, values, **when, sample=number, sample_size=size
            )
        ]

    def _length(self, given: float, end: int) -> float | None:
        """The lower edge of a population bin; or none at that end of them all."""
        data = self.data
        if given <= 0:
            return None
        if data.length_bin_method < 3:
            bins = data.population_bins if data.length_bin_method == 1 else data.lengths.bins
            if not bins:
                raise DataError("Ages refer to the data's length bins, of which there are none.")
            given = bins[min(int(given), len(bins)) - 1]
        return (
            given
            if (given > data.population_bins[0] if end == 0 else given < data.population_bins[-1])
            else None
        )

    def ages(self) -> Records:
        samples, records = self.data.ages, []
        for number, (when, (code, _, error, low, high, size, *values)) in enumerate(
            self._fitted(samples.rows, "ages"), 1
        ):
            if self.data.length_bin_method == 2:  # Then no limit means the data's end bin.
                low, high = max(low, 1), high if high > 0 else len(self.data.lengths.bins)
            window = {"min_length": self._length(low, 0), "max_length": self._length(high, -1)}
            about = {"sample": number, "sample_size": size, "ageing_error": int(error)}
            records += self._composition(samples, code, values, **when, **about, **window)
        return records

    def mean_lengths(self) -> Records:
        """SS3 holds each value against the sex of its column, whatever the row's sex code."""
        data, records = self.data, []
        for when, (_, _, error, _, *rest) in self._fitted(data.mean_lengths, "mean sizes"):
            self.findings.refuse("mean weights at age", error < 0)
            cells = [
                (sex if data.sexes == 2 else None, age)
                for sex in _SEXES[: data.sexes]
                for age in data.ages.bins
            ]
            records += [
                when
                | {
                    "sex": sex,
                    "age": age,
                    "length_cm": value,
                    "count": count,
                    "ageing_error": int(error),
                }
                for (sex, age), value, count in zip(cells, rest, rest[len(cells) :], strict=False)
                if value > 0 and count > 0
            ]
        return records


def weight_rows(file: Tokens, data: Data) -> Records:
    """A negative year fills all later ones, as does a fleet's last; a negative season, fleets."""
    oldest = file.whole("the oldest age", 0)
    rows, found = file.rows(7 + oldest, "a row of weights"), {}
    last = {
        fleet: max(abs(row[0]) for row in rows if row[5] == fleet)
        for fleet in {row[5] for row in rows}
    }
    names = {-2: "spawning", 0: "population"} | {
        n: fleet.name for n, fleet in enumerate(data.fleets, 1)
    }
    for year, season, sex, _, _, fleet, *values in rows:
        if sex < 1 or abs(fleet) > _MOST_FLEETS:
            raise DataError(f"{file.name} has a row of sex {sex:g} and fleet {fleet:g}.")
        start, fills = max(int(abs(year)), data.first_year), year < 0 or abs(year) == last[fleet]
        for number in range(int(fleet), len(data.fleets) + 1 if season < 0 else int(fleet) + 1):
            wanted = (
                number in names
                and abs(season) <= len(data.months)
                and sex <= (1 if number == -2 else data.sexes)
            )
            for one in (
                range(start, min(data.last_year, 9999 if fills else start) + 1) if wanted else ()
            ):
                found[one, int(abs(season)), names[number], int(sex)] = values[: data.plus_age + 1]
    return [
        {
            "year": year,
            "season": season,
            "fleet": fleet,
            "sex": _SEXES[sex - 1] if data.sexes == 2 else None,
            "age": age,
            "weight_kg": value,
        }
        for (year, season, fleet, sex), values in sorted(found.items())
        for age, value in enumerate(values)
    ]


def as_frame(records: Records) -> pl.DataFrame:
    """Without columns that are all blank."""
    rows = pl.DataFrame(records, infer_schema_length=None)
    return rows.select(column for column in rows if column.count())
