"""Finds a table's columns by heading, gives them as text, and keeps account of its rows."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import polars as pl

from ingest.files.unpacking import Spool
from ingest.tables import delimited, headings, non_records
from ingest.tables.encodings import UNDECODED
from ingest.tables.headings import ALL_UNDER, LEVEL, key
from ingest.tables.non_records import TOTAL_ROW
from ingest.tables.settings import TableSettings
from ingest.tables.sheet import ERROR_CELLS, UNCALCULATED, Cells, Sheet, tidied
from warehouse.errors import DataError

_NOT_CALCULATED = (
    "a formula saved without its value. Open the workbook in a spreadsheet and save it."
)
_MOST_FOOTNOTES = 20_000


class TextTable:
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
        """Raises a DataError unless each of these headings names exactly one column."""
        self._named |= set(map(key, expected))
        for heading in expected:
            if not (heading.endswith(ALL_UNDER) and self.has(heading)):
                self._column_index(heading)

    def column_indices(self, heading: str) -> list[int]:
        """Returns the columns that a heading names. In a header of several rows, any label may."""
        wanted = key(heading)
        exact = [index for index, own in enumerate(self._keys) if own == wanted]
        if exact or not self._sheet.paths:
            return exact
        labels = headings.levels(heading)
        found = [p for p, path in enumerate(self.paths) if headings.is_within(labels, path)]
        if wanted in self._named or LEVEL in wanted:
            return found
        # A column is not taken for the day because "day" is its unit.
        return [index for index in found if self._keys[index].endswith(LEVEL + wanted)]

    def has(self, heading: str) -> bool:
        """Returns whether the heading names any column."""
        return bool(self.column_indices(heading))

    def choose(self, given: str | None, *defaults: str) -> str | None:
        """Returns the heading that the settings give (None for ""), or the first default there."""
        if given is None:
            return next(filter(self.has, defaults), None)
        return given or None

    def _column_index(self, heading: str) -> int:
        if len(indices := self.column_indices(heading)) == 1:
            return indices[0]
        names = dict.fromkeys(f'"{self.headings[index]}"' for index in indices)
        if len(names) > 1 and self._sheet.paths:
            raise DataError(
                f'{self.name} has {len(indices)} columns under "{heading}": {", ".join(names)}. '
                f'Name one of them under columns, or "{heading}{ALL_UNDER}" for their sum.'
            )
        if indices:
            raise DataError(f'{self.name} has {len(indices)} columns called "{heading}"')
        warning = self._sheet.encoding_warning
        if warning and UNDECODED in "".join(self.headings):
            raise DataError(f'{self.name} has no column "{heading}", and {warning}')
        advice = self._sheet.advice
        if self._sheet.note and not "".join([heading, *self.headings]).isascii():
            advice = f"Note that {self._sheet.note}"
        raise headings.no_column(self.name, heading, self.headings, advice)

    def peek(self, column: str | int) -> pl.Series:
        """Returns a column's text, by heading or index, without counting it as used."""
        index = self._column_index(column) if isinstance(column, str) else column
        return tidied(self._sheet.column(index).text)

    def rewrite(self, heading: str, text: pl.Series) -> None:
        """Replaces a column's cells by this text."""
        self._take(self._sheet.with_text(self._column_index(heading), text))

    def rename(self, index: int, heading: str) -> None:
        """Replaces the heading of the column at this index."""
        names = [heading if own == index else old for own, old in enumerate(self.headings)]
        self._take(replace(self._sheet, headings=names))

    def stack(self, labels: Mapping[int, str], by: str, value: str, kept: list[int]) -> None:
        """Reshapes the table from wide to long, as `Sheet.stacked` does."""
        self._take(self._sheet.stacked(labels, by, value, kept))
        self.is_stacked = True

    def _cells(self, heading: str) -> Cells:
        cells = self._sheet.column(index := self._column_index(heading))
        self.used |= {key(heading), self._keys[index]}
        if warning := self._sheet.encoding_warning:
            if UNDECODED in heading:
                raise DataError(f"{self.name} {warning}")
            self.refuse(cells.text.str.contains(UNDECODED), f"{heading} {warning}")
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
            indices = rows.arg_true()
            cells = tidied(self._cells(heading).text.gather(indices)).fill_null("")
            fault = f'{heading} is "' + cells.str.head(60) + f'", {cause}'
            fault = fault.set(cells == UNCALCULATED, f"{heading} is {_NOT_CALCULATED}")
            self._faults.append(pl.DataFrame({"row": indices, "fault": fault}))

    def faults(self) -> pl.Series:
        """Returns each row's first fault, or null."""
        first = pl.concat(self._faults).unique("row", keep="first", maintain_order=True)
        which = pl.repeat(None, self.height, dtype=pl.UInt32, eager=True)
        which.scatter(first["row"], pl.int_range(first.height, dtype=pl.UInt32, eager=True))
        return first["fault"].cast(pl.Categorical).gather(which)

    def require_no_faults(self, may_end_early: bool = False) -> None:
        """Raises a DataError at the first fault.

        With `may_end_early`, a last line cut short only warns.
        """
        faults = self.faults()
        if may_end_early and faults[-1] == delimited.CUT_OFF:
            self.notes.append(f"{self.name}, row {self.lines[-1]}: {delimited.CUT_OFF}")
            faults = faults.scatter(self.height - 1, None)
        self.refuse(faults.is_not_null(), "{}", faults)

    def text(self, heading: str) -> pl.Series:
        """Returns a column's text.

        Only a blank or a declared code is null, as NA may be a country.
        """
        text = tidied(self._cells(heading).text)
        if codes := self._settings.missing_codes(heading):
            values = text.cast(pl.Float64, strict=False)
            coded = text.is_in(list(map(str, codes))) | values.is_in(self._coded_values(heading))
            text = text.set(coded.fill_null(False), None)
        return text

    def label(self, heading: str) -> pl.Series:
        """Returns a column's text, with "1" for the 1.0 that some programs write for season 1."""
        text = self.text(heading)
        if text.str.starts_with("#").any():
            errors = text.str.contains(ERROR_CELLS).fill_null(False)
            self.flag(errors, heading, "a spreadsheet's error")
        pointed = text.str.ends_with(".0").any()
        return text.str.replace(r"^([0-9]+)\.0$", "$1") if pointed else text

    def _coded_values(self, heading: str) -> list[float]:
        codes = pl.Series(list(map(str, self._settings.missing_codes(heading))), dtype=pl.String)
        return codes.cast(pl.Float64, strict=False).drop_nulls().to_list()

    def _keep_only(self, rows: pl.Series) -> None:
        faults = self.faults().filter(rows).to_frame("fault").with_row_index("row")
        self._faults = [faults.drop_nulls().cast({"fault": pl.String})]
        self._take(self._sheet.only(rows))
        self._require_rows()

    def origins(self, rows: pl.Series, reason: str) -> pl.DataFrame:
        """Returns the file and row of each of these rows, with the reason."""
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
        """Drops the first row, where that is the second row of the header."""
        self._keep_only(pl.int_range(self.height, eager=True) > 0)

    def _non_records(self, indices: pl.Series) -> pl.Series:
        cells = pl.DataFrame(
            tidied(self._sheet.column(index).text.gather(indices)).alias(str(index))
            for index in range(len(self.headings))
        )
        reasons = non_records.reasons(cells, self.headings)
        is_note = reasons.eq_missing(non_records.NOTE)
        joined = pl.concat_str(pl.all(), separator=", ", ignore_nulls=True)
        notes = cells.filter(is_note).head(_MOST_FOOTNOTES).select(joined).to_series()
        self.footnotes += zip(self.lines.gather(indices).filter(is_note), notes, strict=False)
        return reasons

    def drop_non_records(self, suspects: pl.Series) -> tuple[pl.Series, pl.DataFrame]:
        """Drops totals, notes and repeated headers, from among rows that lack a key value.

        Returns which rows stay, and the file, row and reason of the others.
        """
        indices = suspects.arg_true()
        # A mistyped date is a fault, even in a row that has a word such as "all" in it.
        fault = (
            self.faults()
            .gather(indices)
            .cast(pl.String)
            .str.extract(r'is "(.*)", not a (date|year)')
        )
        mistyped = fault.str.contains(r"^[^\pL]*[0-9]") & ~fault.str.contains(f"(?i){TOTAL_ROW}")
        mistyped &= ~fault.str.contains(non_records.MARKED_NOTE)
        indices = indices.filter(~mistyped.fill_null(False))
        reasons = self._non_records(indices) if indices.len() else pl.Series(dtype=pl.String)
        indices, reasons = indices.filter(reasons.is_not_null()), reasons.drop_nulls()
        keep = pl.repeat(True, self.height, eager=True)
        dropped = pl.DataFrame({"source_row": self.lines.gather(indices), "reason": reasons})
        if indices.len():
            self._keep_only(keep.scatter(indices, False))
        return keep, dropped.insert_column(
            0, pl.repeat(self.name, indices.len(), dtype=pl.String, eager=True).alias("source_file")
        )
