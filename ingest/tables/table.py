"""The one reader of tables: opens a file of any format, and parses its columns of numbers."""

from collections.abc import Sequence
from functools import cached_property
from pathlib import PurePosixPath
from typing import NamedTuple

import polars as pl

from ingest.files.received import SourceFile
from ingest.files.unpacking import Spool, unpacked
from ingest.progress import Progress, quiet
from ingest.tables import delimited, numbers, units
from ingest.tables.headings import ALL_UNDER, LEVEL, key
from ingest.tables.non_records import is_total
from ingest.tables.numbers import MISSING
from ingest.tables.settings import RecordSettings, TableSettings
from ingest.tables.sheet import distinct, tidied
from ingest.tables.text_table import TextTable
from warehouse.errors import DataError

_MARKED = r"^\(?[0-9][0-9.,' ]*[^0-9.,' ][^0-9]*$"
_SAMPLE_ROWS = 20_000


class Numbers(NamedTuple):
    values: pl.Series
    unreadable: pl.Series  # whether the cell holds something else
    two_ways: pl.Series  # whether its value hangs on a decimal mark that nothing settles


class Table(TextTable):
    """A table whose columns can also be read as numbers, under either decimal mark."""

    @cached_property
    def _marks_in_file(self) -> set[str]:
        columns = (self._sheet.column(index) for index in range(len(self.headings)))
        samples = [
            (cells.text if cells.number is None else cells.text.filter(cells.number.is_null()))
            .head(_SAMPLE_ROWS)
            .unique()
            for cells in columns
        ]
        return numbers.decimal_marks_shown(tidied(pl.concat(samples)))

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

    def _mark_by_size(self, heading: str, cells: pl.Series) -> str | None:
        if not cells.str.contains(numbers.TWO_WAYS).any() or self._marks_in_file:
            return None
        if mark := numbers.only_thousands_fit(cells):
            example = cells.filter(cells.str.contains(numbers.TWO_WAYS)).sort()[0]
            note = (
                f'{self.name}: {heading} "{example}" was read as thousands, to suit the rest of '
                f'its column. If that is right, set decimal = "{mark}".'
            )
            if note not in self.notes:
                self.notes.append(note)
        return mark

    def try_numbers(self, heading: str, marked: bool = False) -> Numbers:
        """Returns a column's numbers, and which cells are unreadable or ambiguous. It flags no row.

        With `marked`, a number may carry the mark of a footnote.
        """
        text, typed = self._cells(heading)
        if typed is not None:
            typed = numbers.finite(typed)
            text = text.set(typed.is_not_null(), None)
        unreadable = two_ways = pl.repeat(False, self.height, eager=True)
        if (values := numbers.plainly(text, self._settings.decimal)) is None:
            cells, indices = distinct(text)
            cells = numbers.narrow(tidied(cells))
            codes = [*MISSING, *(str(c).lower() for c in self._settings.missing_codes(heading))]
            cells = cells.set(cells.str.to_lowercase().is_in(codes).fill_null(False), None)
            cells = numbers.unmarked(cells, self._settings.marks) if marked else cells
            mark = self._decimal_mark(cells)
            if marked and mark is None:
                mark = self._mark_by_size(heading, cells)
            values = numbers.parse(cells, mark or ".")
            if mark is None:
                values = values.fill_null(numbers.parse(cells, ","))
                two_ways = cells.str.contains(numbers.TWO_WAYS).fill_null(False).gather(indices)
            unreadable = (values.is_null() & cells.is_not_null()).gather(indices)
            values = values.gather(indices)
        values = values if typed is None else typed.fill_null(values)
        if coded := self._coded_values(heading):
            values = values.set(values.is_in(coded).fill_null(False), None)
        return Numbers(values, unreadable, two_ways)

    def settled(self, heading: str, read: Numbers) -> pl.Series:
        """Returns the values read. One that needs an unknown decimal mark raises a DataError."""
        if read.two_ways.any():
            cause = 'is "{}", which reads two ways. Set decimal = "." or decimal = ",".'
            self.refuse(read.two_ways, f"{heading} {cause}", self.text(heading))
        return read.values

    def _check_row_of_units(self, heading: str) -> None:
        """Records take their units from the settings or the heading, and not from such a row."""
        path, stated = (
            self.paths[self._column_index(heading)],
            getattr(self._settings, "units", None),
        )
        if len(path) > 1 and isinstance(self._settings, RecordSettings):
            for label in units.not_stated(path, heading, vars(stated).values() if stated else ()):
                self.notes.append(
                    f'{self.name}: the header gives "{label}" for "{heading}", which was not read '
                    "in that unit. If the header is right, state it under units."
                )

    def _sum_under(self, heading: str, blank_is_zero: bool) -> pl.Series:
        names = [self.headings[index] for index in self.column_indices(heading)]
        parts = pl.DataFrame({name: self.number(name, True, adds_up=True) for name in names})
        total = parts.select(pl.sum_horizontal(pl.all(), ignore_nulls=False)).to_series()
        for name in names:
            labelled = pl.select(is_total(pl.lit(name.rpartition(LEVEL)[2]))).item()
            is_half = ((2 * parts[name] - total).abs() <= 0.01 * total).all() and total.sum() > 0
            if len(names) > 1 and (labelled or (is_half and len(names) > 2)):
                raise DataError(
                    f'{self.name}: "{heading}" would add "{name}" to its own parts. Name it alone.'
                )
        blank = pl.DataFrame({name: self.peek(name).is_null() for name in names})
        return total if blank_is_zero else total.set(blank.min_horizontal(), None)

    def number(self, heading: str, blank_is_zero: bool = False, adds_up: bool = False) -> pl.Series:
        """Returns a column's numbers. A cell that is no number gives null, and its row a fault.

        NA and declared codes are unknown values, not blanks.
        """
        if heading.endswith(ALL_UNDER):
            return self._sum_under(heading, blank_is_zero)
        read = self.try_numbers(heading, marked=True)
        if read.unreadable.any():
            marked = self.peek(heading).str.contains(_MARKED).fill_null(False)
            cause = "not a number. If the rest only marks a footnote, list it under marks."
            self.flag(marked & read.unreadable, heading, cause)
        cause = "not a number. If that means no value, list it under missing."
        self.flag(read.unreadable, heading, cause)
        values = self.settled(heading, read)
        self._check_row_of_units(heading)
        merged = self._sheet.merged.get(self._column_index(heading))
        if merged and (adds_up or key(heading) in map(key, self._settings.amounts())):
            cause = "merged over several rows, so it may be their sum. Give each row its own."
            self.flag(self.lines.is_in(merged) & (values != 0).fill_null(False), heading, cause)
        if blank_is_zero:
            return values.set(values.is_null() & tidied(self._cells(heading).text).is_null(), 0)
        return values


def _idle_keys(name: str, kind: str, settings: TableSettings) -> list[str]:
    """A pattern that leaves the ending open may find other files, which do use them."""
    if PurePosixPath(settings.path).suffix.lower() != PurePosixPath(name).suffix.lower():
        return []
    idle = []
    if settings.sheet is not None and kind != "workbook":
        idle.append(f"{name}: sheet changes nothing, as this is not a workbook.")
    if settings.encoding and kind != "text":
        idle.append(f"{name}: encoding changes nothing, as this is not a text file.")
    return idle


def open_table(
    file: SourceFile,
    settings: TableSettings,
    expected: Sequence[str],
    progress: Progress = quiet,
    must_have_them: bool = True,
) -> Table:
    """Returns a file's rows below the first row that holds all the expected headings."""
    spool = Spool(file.scratch)
    path, kind = unpacked(file, spool)
    if kind == "netcdf":
        raise DataError(f'{file.name} is NetCDF, which only kind = "environment" reads')
    if kind == "workbook":
        from ingest.tables import workbooks

        sheet = workbooks.read(file.name, path, settings.sheet, expected)
    elif kind == "parquet":
        from ingest.tables import parquet

        sheet = parquet.read(file.name, path)
    else:
        sheet = delimited.read(file.name, path, settings.encoding, expected, spool, progress)
    table = Table(file.name, sheet, settings, expected if must_have_them else [], spool)
    table.notes += _idle_keys(file.name, kind, settings)
    for heading in settings.fill_down:
        table.rewrite(heading, table.peek(heading).fill_null(strategy="forward"))
    return table
