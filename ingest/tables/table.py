"""The one reader of tables: gives the columns of a file in any format as text or numbers."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from pathlib import PurePosixPath
from typing import NamedTuple

import polars as pl

from ingest.files.received import SourceFile
from ingest.files.unpacking import Spool, unpacked
from ingest.progress import Progress, quiet
from ingest.tables import delimited, headings, non_records, numbers, units
from ingest.tables.encodings import UNDECODED
from ingest.tables.headings import ALL_UNDER, LEVEL, key
from ingest.tables.non_records import TOTAL_ROW, is_total
from ingest.tables.numbers import MISSING
from ingest.tables.settings import RecordSettings, TableSettings
from ingest.tables.sheet import ERROR_CELLS, UNCALCULATED, Cells, Sheet, distinct, tidied
from warehouse.errors import DataError

_MARKED = r"^\(?[0-9][0-9.,' ]*[^0-9.,' ][^0-9]*$"
_SAMPLE_ROWS = 20_000
_NOT_CALCULATED = (
    "a formula saved without its value. Open the workbook in a spreadsheet and save it."
)


class Numbers(NamedTuple):
    values: pl.Series
    unreadable: pl.Series  # whether the cell holds something else
    two_ways: pl.Series  # whether its value hangs on a decimal mark that nothing settles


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
) -> "Table":
    """A file's rows below the first row that holds all the expected headings."""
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
        self.name, self.titles = name, list(sheet.titles)
        self.notes = [f"{name}: {sheet.note}"] if sheet.note else []
        self.footnotes: list[tuple[int, str]] = []
        self.used: set[str] = set()
        self.queried: set[str] = set()  # headings that a warning has named as unused
        self.is_stacked = False
        self._settings, self._faults = settings, [sheet.faults]
        self.spools = [spool]  # Their files last as long as the table.
        self._named: set[str] = set()
        self._take(sheet)
        self.require(expected)
        self._require_rows()

    def _take(self, sheet: Sheet) -> None:
        self._sheet, self.headings, self.lines = sheet, sheet.headings, sheet.lines
        self.height = sheet.lines.len()
        self.paths = sheet.paths or [(heading,) for heading in sheet.headings]
        self._keys = [key(heading) for heading in sheet.headings]

    def _require_rows(self) -> None:
        if not self.height:
            raise DataError(f"{self.name} has a header but no rows")

    def require(self, expected: Sequence[str]) -> None:
        self._named |= set(map(key, expected))
        for heading in expected:
            if not (heading.endswith(ALL_UNDER) and self.has(heading)):
                self._place(heading)

    def places(self, heading: str) -> list[int]:
        """Under a header of several rows, any of a column's labels name it."""
        wanted = key(heading)
        exact = [place for place, own in enumerate(self._keys) if own == wanted]
        if exact or not self._sheet.paths:
            return exact
        labels = headings.levels(heading)
        found = [p for p, path in enumerate(self.paths) if headings.is_within(labels, path)]
        if wanted in self._named or LEVEL in wanted:
            return found
        # A column is not taken for the day because "day" is its unit.
        return [place for place in found if self._keys[place].endswith(LEVEL + wanted)]

    def has(self, heading: str) -> bool:
        return bool(self.places(heading))

    def choose(self, given: str | None, *defaults: str) -> str | None:
        """The heading that the settings give (none for ""), or else the first usual one there."""
        return next(filter(self.has, defaults), None) if given is None else given or None

    def _place(self, heading: str) -> int:
        if len(places := self.places(heading)) == 1:
            return places[0]
        if len(names := dict.fromkeys(f'"{self.headings[place]}"' for place in places)) > 1 and (
            self._sheet.paths
        ):
            raise DataError(
                f'{self.name} has {len(places)} columns under "{heading}": {", ".join(names)}. '
                f'Name one of them under columns, or "{heading}{ALL_UNDER}" for their sum.'
            )
        if places:
            raise DataError(f'{self.name} has {len(places)} columns called "{heading}"')
        if self._sheet.encoding_doubt and UNDECODED in "".join(self.headings):
            doubt = self._sheet.encoding_doubt
            raise DataError(f'{self.name} has no column "{heading}", and {doubt}')
        advice = self._sheet.advice
        if self._sheet.note and not "".join([heading, *self.headings]).isascii():
            advice = f"Note that {self._sheet.note}"
        raise headings.no_column(self.name, heading, self.headings, advice)

    def peek(self, column: str | int) -> pl.Series:
        """A column's text, by heading or place, without counting it as used."""
        place = self._place(column) if isinstance(column, str) else column
        return tidied(self._sheet.column(place).text)

    def rewrite(self, heading: str, text: pl.Series) -> None:
        self._take(self._sheet.with_text(self._place(heading), text))

    def rename(self, place: int, heading: str) -> None:
        names = [heading if own == place else old for own, old in enumerate(self.headings)]
        self._take(replace(self._sheet, headings=names))

    def stack(self, labels: Mapping[int, str], by: str, value: str, kept: list[int]) -> None:
        """See Sheet.stacked."""
        self._take(self._sheet.stacked(labels, by, value, kept))
        self.is_stacked = True

    def _cells(self, heading: str) -> Cells:
        cells = self._sheet.column(place := self._place(heading))
        self.used |= {key(heading), self._keys[place]}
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
            cells = tidied(self._cells(heading).text.gather(places)).fill_null("")
            fault = f'{heading} is "' + cells.str.head(60) + f'", {cause}'
            fault = fault.set(cells == UNCALCULATED, f"{heading} is {_NOT_CALCULATED}")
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
        text = tidied(self._cells(heading).text)
        if codes := self._settings.missing_codes(heading):
            values = text.cast(pl.Float64, strict=False)
            coded = text.is_in(list(map(str, codes))) | values.is_in(self._coded_values(heading))
            text = text.set(coded.fill_null(False), None)
        return text

    def label(self, heading: str) -> pl.Series:
        """Text, except that the 1.0 which some programs write for season 1 is 1."""
        text = self.text(heading)
        if text.str.starts_with("#").any():
            errors = text.str.contains(ERROR_CELLS).fill_null(False)
            self.flag(errors, heading, "a spreadsheet's error")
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
            self.notes += [] if note in self.notes else [note]
        return mark

    def try_numbers(self, heading: str, marked: bool = False) -> Numbers:
        """With `marked`, a number may carry the mark of a footnote."""
        text, typed = self._cells(heading)
        if typed is not None:
            typed = numbers.finite(typed)
            text = text.set(typed.is_not_null(), None)
        unreadable = two_ways = pl.repeat(False, self.height, eager=True)
        if (values := numbers.plainly(text, self._settings.decimal)) is None:
            cells, places = distinct(text)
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

    def _check_row_of_units(self, heading: str) -> None:
        """Records take their units from the settings or the heading, and not from such a row."""
        path, stated = self.paths[self._place(heading)], getattr(self._settings, "units", None)
        if len(path) > 1 and isinstance(self._settings, RecordSettings):
            for label in units.not_stated(path, heading, vars(stated).values() if stated else ()):
                self.notes.append(
                    f'{self.name}: the header gives "{label}" for "{heading}", which was not read '
                    "in that unit. If the header is right, state it under units."
                )

    def _sum_under(self, heading: str, blank_is_zero: bool) -> pl.Series:
        names = [self.headings[place] for place in self.places(heading)]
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
        """NA and declared codes are unknown values, not blanks."""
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
        merged = self._sheet.merged.get(self._place(heading))
        if merged and (adds_up or key(heading) in map(key, self._settings.amounts())):
            cause = "merged over several rows, so it may be their sum. Give each row its own."
            self.flag(self.lines.is_in(merged) & (values != 0).fill_null(False), heading, cause)
        if blank_is_zero:
            return values.set(values.is_null() & tidied(self._cells(heading).text).is_null(), 0)
        return values

    def _keep_only(self, rows: pl.Series) -> None:
        faults = self.faults().filter(rows).to_frame("fault").with_row_index("place")
        self._faults = [faults.drop_nulls().cast({"fault": pl.String})]
        self._take(self._sheet.only(rows))
        self._require_rows()

    def origins(self, rows: pl.Series, reason: str) -> pl.DataFrame:
        lines = self.lines.filter(rows).unique(maintain_order=True).to_frame("source_row")
        return lines.with_columns(source_file=pl.lit(self.name), reason=pl.lit(reason)).select(
            "source_file", "source_row", "reason"
        )

    def set_aside(self, rows: pl.Series, reason: str) -> pl.DataFrame:
        """Drops these rows, and returns their file, row and reason."""
        dropped = self.origins(rows, reason)
        if dropped.height:
            self._keep_only(~rows)
        return dropped

    def drop_first_row(self) -> None:
        """For a header that runs to a second row."""
        self._keep_only(pl.int_range(self.height, eager=True) > 0)

    def _non_records(self, places: pl.Series) -> pl.Series:
        cells = pl.DataFrame(
            tidied(self._sheet.column(place).text.gather(places)).alias(str(place))
            for place in range(len(self.headings))
        )
        reasons = non_records.reasons(cells, self.headings)
        is_note = reasons.eq_missing(non_records.NOTE)
        joined = pl.concat_str(pl.all(), separator=", ", ignore_nulls=True)
        notes = cells.filter(is_note).head(_SAMPLE_ROWS).select(joined).to_series()
        self.footnotes += zip(self.lines.gather(places).filter(is_note), notes, strict=False)
        return reasons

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
        mistyped = fault.str.contains(r"^[^\pL]*[0-9]") & ~fault.str.contains(f"(?i){TOTAL_ROW}")
        mistyped &= ~fault.str.contains(non_records.MARKED_NOTE)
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
