"""Guesses from a table's headings and values what kind of source it is, and its settings."""

import itertools
import json
import re
from collections.abc import Iterator, Sequence
from functools import cached_property

import polars as pl

from ingest.tables import guesses, units
from ingest.tables.headings import key
from ingest.tables.months import MONTHS
from ingest.tables.non_records import is_total
from ingest.tables.numbers import MISSING
from ingest.tables.table import Table
from ingest.wording import shortened

_WHEN, _WHERE = ("year", "quarter", "month", "day", "date"), ("lat", "lon")
_OF_A_TOW = ("vessel", "gear", "stratum", "swept_area", "duration")
_FIELDS = {
    "logbook": (*_WHEN, *_WHERE, "vessel", "fleet", "area", "effort", "catch"),
    "survey": (*_WHEN, *_WHERE, "tow", *_OF_A_TOW, "category", "catch"),
    "tows": (*_WHEN, *_WHERE, "tow", *_OF_A_TOW),
    "paired_tows": ("pair", "gear", "swept_area", "duration", "catch"),
    "samples": (*_WHEN, "fleet", "category", "length", "age", "sex", "weight", "count"),
    "catch": ("year", "season", "fleet", "catch"),
    "index": ("year", "value", "cv", "cv_percent"),
    "prediction_grid": ("year", *_WHERE, "stratum", "area"),
    "strata": ("year", "stratum", "area"),
}
_REQUIRED = {
    "logbook": ("effort", "catch"),
    "survey": ("catch",),
    "paired_tows": ("catch",),
    "catch": ("year", "catch"),
    "index": ("year", "value"),
}
_UNITS = {
    "catch": units.CATCH,
    "swept_area": units.KM2_PER,
    "duration": units.MINUTES_PER,
    "length": units.CM_PER,
    "weight": units.KG_PER,
}
_PARTS_OF_A_TOW = r"(cruise|survey|trip|leg|pass|voyage)( ?id| no)?"
_COMMON_MISSING_CODES = ("-999", "-9999", "-99999", "-999.0", "-9999.0", "-999.9")
_OTHERS_SHOWN, _LOOKED_AT, _MOST_COLUMNS = 6, 50_000, 200


def quoted(value: str | list[str]) -> str:
    """Returns a string, or a list of them, as TOML writes it."""
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")


def choice(name: str, values: Sequence[str], remark: str = "") -> str:
    """Returns a key with the first of these values, and a comment with the others."""
    remarks = [remark] if remark else []
    if len(values) > 1:
        remarks.append(f"or {shortened(values[1:], _OTHERS_SHOWN)}")
    comment = f"  # {'; '.join(remarks)}" if remarks else ""
    return f"{name} = {quoted(values[0] if values else '?')}{comment}"


class TableGuess:
    def __init__(self, table: Table) -> None:
        keys = [key(heading) for heading in table.headings]
        self.table = table
        self.headings = [h for h in table.headings if h and keys.count(key(h)) == 1]
        self.found = guesses.candidates(self.headings)
        self._likeliest = guesses.candidates(self.headings, likeliest_only=True)

    @cached_property
    def _cells(self) -> pl.DataFrame:
        first = self.headings[:_MOST_COLUMNS] + [h for some in self.found.values() for h in some]
        return pl.DataFrame({h: self.table.peek(h).head(_LOOKED_AT) for h in first})

    @cached_property
    def _amounts(self) -> list[str]:
        """The columns of numbers that no field has claimed."""
        taken = {headings[0] for headings in self.found.values()}
        return [h for h in self._cells.columns if h not in taken and self._holds_numbers(h)]

    def _holds_numbers(self, heading: str) -> bool:
        cells = self._cells[heading].drop_nulls()
        cells = cells.filter(~cells.str.to_lowercase().is_in(MISSING))
        return 2 * cells.str.contains(r"^-?[0-9.][0-9.,' eE+-]*\*?$").sum() > cells.len()

    def _varies(self, heading: str) -> bool:
        return self._cells[heading].drop_nulls().n_unique() > 1

    def _distinct(self, headings: Sequence[str]) -> int:
        return pl.DataFrame([self._cells[h] for h in dict.fromkeys(headings)]).n_unique()

    def _firsts(self, *fields: str) -> list[str]:
        return [self.found[field][0] for field in fields if field in self.found]

    def _years_across(self) -> bool:
        years = [h for h in self.headings if re.fullmatch(r"[XYxy\[]?(19|20)[0-9]{2}[\]*]?", h)]
        return "year" not in self.found and len(years) > 1 and len(self.headings) - len(years) < 9

    def _bin_prefix(self) -> str | None:
        """What starts the headings of three or more columns that are numbered."""
        numbered = (re.fullmatch(r"(\D*?)[ _]?[0-9.]+(\+|plus)?", h) for h in self._amounts)
        prefixes = [match[1] for match in numbered if match]
        plausible = [p for p in prefixes if re.fullmatch(r"(?i)|age|a|x|l|len|length|bin", p)]
        return next((prefix for prefix in plausible if plausible.count(prefix) > 2), None)

    def may_be_monthly_index(self) -> bool:
        """Returns whether the table may be a monthly climate index.

        Catches and catch rates by month are laid out alike, but are never negative.
        """
        if {"catch", "effort", "lat"} & set(self.found):
            return False
        named = sum(
            key(heading)[:3] in [month[:3] for month in MONTHS] for heading in self.headings
        )
        if "year" not in self.found or not (named or "month" in self.found):
            return self._kind() is None or "year" not in self.found
        negative = (column.str.contains(r"^-[0-9.]").any() for column in self._cells)
        return any(negative) or named >= len(MONTHS) or self._kind() is None

    def _kind(self) -> str | None:

        def has(field: str) -> bool:
            return field in self.found

        caught, located = has("catch") or has("rate"), has("lat") and has("lon")
        timed = has("month") or has("quarter") or has("date")
        fished = timed or has("fleet")
        towed = has("swept_area") or ((has("tow") or has("rate")) and not has("effort"))
        yearly = has("year") and not (timed or located)
        tests = {
            "paired_tows": has("pair") and has("gear"),
            "samples": (has("length") or has("age")) and not caught,
            "tows": towed and not caught and has("tow") and len(self._amounts) < 2,
            "survey": towed,
            "logbook": has("effort") or (located and fished),
            "catch": has("catch") or self._years_across(),
            "index": has("value"),
            "strata": has("stratum") and has("area") and not located,
            "prediction_grid": located and (has("area") or not has("year")),
            "composition": has("year") and not located and self._bin_prefix() is not None,
            "wide": yearly and len(self._amounts) > 0,
        }
        otherwise = "survey" if located and self._amounts else None
        return next((kind for kind, fits in tests.items() if fits), otherwise)

    def _tow(self, category: Sequence[str]) -> list[str] | None:
        """The fewest columns whose rows agree on when and where, as a tow's must."""
        more = [h for h in self.headings if re.fullmatch(_PARTS_OF_A_TOW, guesses.words(h))]
        more = [*self._firsts("vessel"), *more, *self._firsts("year")][:6]
        same = self._firsts("year", "date", "lat", "lon")
        for first, count in itertools.product(self.found["tow"][:3], range(4)):
            for others in itertools.combinations(more, count):
                tows = self._distinct(headings := [*others, first])
                rows = self._distinct([*headings, *category])
                if tows == self._distinct([*headings, *same]) and rows > 0.9 * self._cells.height:
                    # Hauls are numbered by vessel, even where no two have yet met.
                    return (
                        list(dict.fromkeys([*self._firsts("vessel"), *headings]))
                        if count
                        else headings
                    )
        return None

    def _column(self, kind: str, field: str) -> Iterator[str]:
        headings = self.found[field]
        if field == "category":
            # A code may tell apart species that share a name.
            headings = sorted(filter(self._varies, headings), key=lambda h: -self._distinct([h]))
            if not headings:
                return
        if field in ("catch", "effort", "value"):
            headings = sorted(headings, key=lambda h: not self._holds_numbers(h))
        if field == "tow":
            category = sorted(self.found.get("category", []), key=lambda h: -self._distinct([h]))
            if tow := self._tow(category[:1]):
                yield f"columns.tow = {quoted(tow if len(tow) > 1 else tow[0])}"
            else:
                yield f'columns.tow = "?"  # a list of columns; {headings[0]} alone is not unique'
            return
        loose = headings[0] not in self._likeliest.get(field, ())
        yield choice(f"columns.{field}", headings, "check this" if loose else "")
        choices = units.KM2_PER if field == "area" and kind != "logbook" else _UNITS.get(field)
        if choices and (unit := units.named_by(headings[0], choices)):
            yield f'units.{field} = "{unit}"'
        elif choices:
            yield f'units.{field} = "?"  # one of {", ".join(choices)}'

    def _not_found(self, kind: str, field: str) -> Iterator[str]:
        if field == "catch" and kind == "survey" and "rate" in self.found:
            yield choice("columns.catch", self.found["rate"])
            yield 'units.catch = "?"  # a rate, such as "kg/ha", "kg/km2" or "number/ha"'
            return
        amounts = f"  # perhaps {shortened(self._amounts, 12)}" if self._amounts else ""
        yield f'columns.{field} = "?"{amounts if field != "year" else ""}'
        if field == "catch":
            yield f'units.catch = "?"  # one of {", ".join(units.CATCH)}'

    def _across(self, kind: str) -> Iterator[str]:
        """Of a table with a column for each fleet, series, bin or year."""
        if kind == "composition":
            prefix = self._bin_prefix() or ""
            if prefix.lower().startswith("a"):
                of = "age"
            elif "l" in prefix.lower():
                of = "length"
            else:
                of = "?"
            yield from ('kind = "composition"', f"bin_prefix = {quoted(prefix)}")
            yield f'of = "{of}"  # "age" or "length"; lengths need units.bin too'
        elif self._years_across():
            yield 'kind = "catch"  # with a column for each year; or "index"'
            labels = [h for h in self.headings if not re.search("[0-9]{4}", h)]
            if labels := [*self.found.get("fleet", ()), *filter(self._varies, labels)]:
                yield choice("columns.fleet", list(dict.fromkeys(labels)))
        else:
            totals = pl.select(is_total(pl.lit(pl.Series(self._amounts, dtype=pl.String))))
            fleets = [
                h for h, total in zip(self._amounts, totals.to_series(), strict=True) if not total
            ]
            remark = '  # if these are catches; for indices, "index" and a table of series'
            yield f'kind = "catch"{remark}'
            yield f"fleets = {quoted(fleets or self._amounts)}  # check that none is a total"
        if "year" in self.found:
            yield choice("columns.year", self.found["year"])
        if kind != "composition":
            yield f'units.catch = "?"  # one of {", ".join(units.CATCH)}'

    def _extras(self, kind: str) -> Iterator[str]:
        unread = [h for h in self._amounts if h not in self.found.get("value", ())]
        if kind == "catch" and unread:
            shown = shortened(unread, _OTHERS_SHOWN)
            yield f"# Not read: {shown}. Other fleets' catches go under fleets."
        if kind == "index":
            labels = (h for h in self._cells.columns if not self._holds_numbers(h))
            if series := [h for h in labels if self._varies(h) and h not in self._firsts("year")]:
                yield choice("columns.series", series, "check this")
        if kind == "logbook":
            yield 'units.effort = "?"  # in words, such as "haul" or "100 hooks"'
        if kind == "catch" and (
            species := list(filter(self._varies, self.found.get("category", ())))
        ):
            names = self._cells[species[0]].drop_nulls().unique(maintain_order=True).to_list()
            shown = shortened(names, _OTHERS_SHOWN)
            yield f'select = {{ {quoted(species[0])} = "?" }}  # one of {shown}'
        present = {
            code
            for column in self._cells
            for code in column.filter(column.is_in(_COMMON_MISSING_CODES))
        }
        if codes := sorted({float(code) for code in present}):
            yield f"missing = [{', '.join(f'{code:g}' for code in codes)}]"
        if "lat" in self.found and "lat" in _FIELDS[kind]:
            latitudes = self._cells[self.found["lat"][0]].drop_nulls()
            if latitudes.str.contains(r"^\D*[0-9]+([.,][05]0*)?\D*$").all():
                yield '# cell = { size = 1, position = "centre" }  # if rows are cells; or "sw"'

    def keys(self, kind: str | None) -> Iterator[str]:
        """Yields the lines of a block, for this kind of source or for the likeliest."""
        kind = kind or self._kind()
        no_catch = kind == "catch" and "catch" not in self.found
        across = self._years_across() or ("year" in self.found and len(self._amounts) > 1)
        if kind in ("wide", "composition") or (no_catch and across):
            yield from self._across(kind or "")
            return
        if kind not in _FIELDS:
            yield f'kind = "{kind or "?"}"  # Its columns are {shortened(self.headings, 40)}.'
            return
        yield f'kind = "{kind}"'
        dated = {"year", "date"} <= set(self.found) and "date" in _FIELDS[kind]
        for field in _FIELDS[kind]:
            if field in self.found and not (dated and field in ("month", "day")):
                yield from self._column(kind, field)
            elif field in _REQUIRED.get(kind, ()):
                yield from self._not_found(kind, field)
        yield from self._extras(kind)
