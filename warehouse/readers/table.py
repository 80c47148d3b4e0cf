"""The one reader of tables: gives the columns of a file in any format as text or numbers."""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import polars as pl

from warehouse.errors import DataError
from warehouse.progress import Progress, quiet
from warehouse.readers import delimited, headings, numbers
from warehouse.readers.encodings import UNDECODED
from warehouse.readers.headings import key
from warehouse.readers.settings import TableSettings
from warehouse.readers.sheet import Cells, Sheet, distinct
from warehouse.readers.unpacking import Spool, unpacked
from warehouse.received import SourceFile

MISSING = ["na", "n/a", "nan", "null", "#n/a", "-", "."]
_TOTAL_WORDS = r"(grand |sub-? ?)?(totals?|sum)|all( fleets| seasons)?|[合総總总小]?[計计]|totaux"
_TOTAL_ROW = rf"^({_TOTAL_WORDS})\b|\btotals?:?$"
_UNTIDY = r"[^!-~ ]|^ | $|  |^$"
_SAMPLE_ROWS = 20_000


def is_total(label: pl.Expr, whole_label: bool = False) -> pl.Expr:
    """Such as "Total" or "Japan total". A vessel's name may hold the word and be no total."""
    within = "" if whole_label else r"|(^|\PL)(sub)?tot(als?|aux)(\PL|$)|[合総總总小][計计]"
    return label.str.contains(rf"(?i)^({_TOTAL_WORDS}):?${within}").fill_null(False)


class Numbers(NamedTuple):
    values: pl.Series
    unreadable: pl.Series  # whether the cell holds something else
    two_ways: pl.Series  # whether its value hangs on a decimal mark that nothing settles


def _tidied(text: pl.Series) -> pl.Series:
    if not text.str.contains(_UNTIDY).any():
        return text
    values, places = distinct(text)
    values = values.str.replace_all("[\u200b\ufeff]", "").str.normalize("NFC")
    return values.str.replace_all(r"\s+", " ").str.strip_chars().replace("", None).gather(places)


def open_table(
    file: SourceFile, settings: TableSettings, expected: Sequence[str], progress: Progress = quiet
) -> "Table":
    """A file's rows below the first row that holds all the expected headings."""
    spool = Spool(file.scratch)
    path, kind = unpacked(file, spool)
    if kind == "netcdf":
        raise DataError(f'{file.name} is NetCDF, which only kind = "environment" reads')
    if kind == "workbook":
        from warehouse.readers import workbooks

        sheet = workbooks.read(file.name, path, settings.sheet, expected)
    elif kind == "parquet":
        from warehouse.readers import parquet

        sheet = parquet.read(file.name, path)
    else:
        sheet = delimited.read(file.name, path, settings.encoding, expected, spool, progress)
    return Table(file.name, sheet, settings, expected, spool)


class Table:
    """Columns by heading. A cell that cannot be read is null, and its row gets a fault."""

    def __init__(
        self,
        name: str,
        sheet: Sheet,
        settings: TableSettings,
        expected: Sequence[str],
        spool: Spool,
    ) -> None:
        self.name, self.headings, self.lines = name, sheet.headings, sheet.lines
        self.height = sheet.lines.len()
        self.notes = [f"{name}: {sheet.note}"] if sheet.note else []
        self.used: set[str] = set()
        self._sheet, self._settings, self._faults = sheet, settings, [sheet.faults]
        self._spool = spool  # Its files last as long as the table.
        self._keys = [key(heading) for heading in sheet.headings]
        for heading in expected:
            self._place(heading)
        if not self.height:
            raise DataError(f"{name} has a header but no rows")

    def has(self, heading: str) -> bool:
        return key(heading) in self._keys

    def choose(self, given: str | None, *defaults: str) -> str | None:
        """The heading that the settings give (none for ""), or else the first usual one there."""
        return next(filter(self.has, defaults), None) if given is None else given or None

    def _place(self, heading: str) -> int:
        if (count := self._keys.count(key(heading))) > 1:
            raise DataError(f'{self.name} has {count} columns called "{heading}"')
        if count:
            return self._keys.index(key(heading))
        if self._sheet.encoding_doubt and UNDECODED in "".join(self.headings):
            doubt = self._sheet.encoding_doubt
            raise DataError(f'{self.name} has no column "{heading}", and {doubt}')
        raise headings.no_column(self.name, heading, self.headings)

    def _cells(self, heading: str) -> Cells:
        cells = self._sheet.column(self._place(heading))
        self.used.add(key(heading))
        if doubt := self._sheet.encoding_doubt:
            if UNDECODED in heading:
                raise DataError(f"{self.name} {doubt}")
            self.refuse(cells.text.str.contains(UNDECODED), f"{heading} {doubt}")
        return cells

    def refuse(self, rows: pl.Series, cause: str, cells: pl.Series | None = None) -> None:
        """Stops at the first of these rows, if any. Its cell takes the place of {}."""
        if rows.any():
            first = rows.arg_true()[0]
            cause = cause if cells is None else cause.replace("{}", str(cells[first]))
            raise DataError(f"{self.name}, row {self.lines[first]}: {cause}")

    def flag(self, rows: pl.Series, heading: str, cause: str) -> None:
        """Gives these rows a fault that quotes their cell."""
        if rows.any():
            places = rows.arg_true()
            cells = _tidied(self._cells(heading).text.gather(places)).fill_null("")
            fault = f'{heading} is "' + cells.str.head(60) + f'", {cause}'
            self._faults.append(pl.DataFrame({"place": places, "fault": fault}))

    def faults(self) -> pl.Series:
        """Each row's first fault, or null."""
        first = pl.concat(self._faults).unique("place", keep="first", maintain_order=True)
        which = pl.repeat(None, self.height, dtype=pl.UInt32, eager=True)
        which.scatter(first["place"], pl.int_range(first.height, dtype=pl.UInt32, eager=True))
        return first["fault"].cast(pl.Categorical).gather(which)

    def require_no_faults(self, may_end_early: bool = False) -> None:
        faults = self.faults()
        if may_end_early and faults[-1] == delimited.CUT_OFF:
            self.notes.append(f"{self.name}, row {self.lines[-1]}: {delimited.CUT_OFF}")
            faults = faults.scatter(self.height - 1, None)
        self.refuse(faults.is_not_null(), "{}", faults)

    def text(self, heading: str) -> pl.Series:
        """Null only where blank or a declared code: NA may be a country."""
        text = _tidied(self._cells(heading).text)
        if codes := self._settings.missing_codes(heading):
            values = text.cast(pl.Float64, strict=False)
            coded = text.is_in(list(map(str, codes))) | values.is_in(self._coded_values(heading))
            text = text.set(coded.fill_null(False), None)
        return text

    def label(self, heading: str) -> pl.Series:
        """Text, except that the 1.0 which some programs write for season 1 is 1."""
        text = self.text(heading)
        pointed = text.str.ends_with(".0").any()
        return text.str.replace(r"^([0-9]+)\.0$", "$1") if pointed else text

    def _coded_values(self, heading: str) -> list[float]:
        codes = pl.Series(list(map(str, self._settings.missing_codes(heading))), dtype=pl.String)
        return codes.cast(pl.Float64, strict=False).drop_nulls().to_list()

    @cached_property
    def _marks_in_file(self) -> set[str]:
        columns = (self._sheet.column(place) for place in range(len(self.headings)))
        samples = [
            (cells.text if cells.number is None else cells.text.filter(cells.number.is_null()))
            .head(_SAMPLE_ROWS)
            .unique()
            for cells in columns
        ]
        return numbers.decimal_marks_shown(_tidied(pl.concat(samples)))

    def _decimal_mark(self, text: pl.Series) -> str | None:
        """From the settings, the column or the file. Between commas, a lone point is decimal."""
        if self._settings.decimal:
            return self._settings.decimal
        if not text.str.contains(numbers.TWO_WAYS).any():
            return None
        shown = numbers.decimal_marks_shown(text)
        if self._sheet.delimiter == "," and not text.str.contains(",").any():
            return "." if shown or self._marks_in_file != {","} else None
        shown = shown or self._marks_in_file
        return next(iter(shown)) if len(shown) == 1 else None

    def _plainly(self, text: pl.Series) -> pl.Series | None:
        """The values, if every cell is a plain number or blank and the point is surely decimal."""
        values = text.cast(pl.Float64, strict=False)
        if self._settings.decimal == "," or values.null_count() > text.null_count():
            return None
        sure = self._settings.decimal or numbers.decimal_marks_shown(text.head(1000))
        if not sure and text.str.contains(numbers.TWO_WAYS).any():
            return None
        return values if values.is_finite().all() else None

    def try_numbers(self, heading: str) -> Numbers:
        text, typed = self._cells(heading)
        if typed is not None:
            typed = numbers.finite(typed)
            text = text.set(typed.is_not_null(), None)
        unreadable = two_ways = pl.repeat(False, self.height, eager=True)
        if (values := self._plainly(text)) is None:
            cells, places = distinct(text)
            cells = numbers.narrow(_tidied(cells))
            codes = [*MISSING, *(str(c).lower() for c in self._settings.missing_codes(heading))]
            cells = cells.set(cells.str.to_lowercase().is_in(codes).fill_null(False), None)
            mark = self._decimal_mark(cells)
            values = numbers.parse(cells, mark or ".")
            if mark is None:
                values = values.fill_null(numbers.parse(cells, ","))
                two_ways = cells.str.contains(numbers.TWO_WAYS).fill_null(False).gather(places)
            unreadable = (values.is_null() & cells.is_not_null()).gather(places)
            values = values.gather(places)
        values = values if typed is None else typed.fill_null(values)
        if coded := self._coded_values(heading):
            values = values.set(values.is_in(coded).fill_null(False), None)
        return Numbers(values, unreadable, two_ways)

    def settled(self, heading: str, read: Numbers) -> pl.Series:
        if read.two_ways.any():
            cause = 'is "{}", which reads two ways. Set decimal = "." or decimal = ",".'
            self.refuse(read.two_ways, f"{heading} {cause}", self.text(heading))
        return read.values

    def number(self, heading: str, blank_is_zero: bool = False) -> pl.Series:
        """NA and declared codes are unknown values, not blanks."""
        read = self.try_numbers(heading)
        cause = "not a number. If that means no value, list it under missing."
        self.flag(read.unreadable, heading, cause)
        values = self.settled(heading, read)
        if blank_is_zero:
            return values.set(values.is_null() & _tidied(self._cells(heading).text).is_null(), 0)
        return values

    def _keep_only(self, rows: pl.Series) -> None:
        faults = self.faults().filter(rows).to_frame("fault").with_row_index("place")
        self._faults = [faults.drop_nulls().cast({"fault": pl.String})]
        self._sheet = self._sheet.only(rows)
        self.lines, self.height = self._sheet.lines, self._sheet.lines.len()
        if not self.height:
            raise DataError(f"{self.name} has a header but no rows")

    def drop_first_row(self) -> None:
        """For a header that runs to a second row."""
        self._keep_only(pl.int_range(self.height, eager=True) > 0)

    def _non_records(self, places: pl.Series) -> pl.Series:
        cells = pl.DataFrame(
            _tidied(self._sheet.column(place).text.gather(places)).alias(str(place))
            for place in range(len(self.headings))
        )
        named = [(str(place), heading) for place, heading in enumerate(self.headings) if heading]
        repeated = (pl.col(name).str.to_lowercase() == heading.lower() for name, heading in named)
        alone = pl.sum_horizontal(pl.all().is_not_null()) == 1
        return cells.select(
            pl.when(pl.all_horizontal(repeated))
            .then(pl.lit("a repeated header"))
            .when(pl.any_horizontal(pl.all().str.contains(f"(?i){_TOTAL_ROW}")))
            .then(pl.lit("a totals row"))
            .when(alone & pl.coalesce(pl.all()).str.contains(r"^[\pL*#(][^;\t]*\pL{2}[^;\t]*$"))
            .then(pl.lit("a note"))
        ).to_series()

    def drop_non_records(self, suspects: pl.Series) -> tuple[pl.Series, pl.DataFrame]:
        """Drops totals, notes and repeated headers, from among rows that lack a key value.

        Returns which rows stay, and the file, row and reason of the others.
        """
        places = suspects.arg_true()
        # A mistyped date is a fault, even in a row that has a word such as "all" in it.
        fault = (
            self.faults()
            .gather(places)
            .cast(pl.String)
            .str.extract(r'is "(.*)", not a (date|year)')
        )
        mistyped = fault.str.contains(r"^[^\pL]*[0-9]") & ~fault.str.contains(f"(?i){_TOTAL_ROW}")
        places = places.filter(~mistyped.fill_null(False))
        reasons = self._non_records(places) if places.len() else pl.Series(dtype=pl.String)
        places, reasons = places.filter(reasons.is_not_null()), reasons.drop_nulls()
        keep = pl.repeat(True, self.height, eager=True)
        dropped = pl.DataFrame({"source_row": self.lines.gather(places), "reason": reasons})
        if places.len():
            self._keep_only(keep.scatter(places, False))
        return keep, dropped.insert_column(
            0, pl.repeat(self.name, places.len(), dtype=pl.String, eager=True).alias("source_file")
        )
