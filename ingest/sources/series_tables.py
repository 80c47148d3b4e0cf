"""Opens the files of a series or composition, with plain years and only the rows selected."""

import re
import unicodedata
from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple

import polars as pl

from ingest.files.received import SourceFile
from ingest.files.unpacking import Spool
from ingest.progress import Progress, quiet
from ingest.sources import spare
from ingest.sources.series_settings import YearlySettings
from ingest.tables import dates, headings, numbers
from ingest.tables.downloads import open_download
from ingest.tables.eras import era_year
from ingest.tables.headings import LEVEL, key
from ingest.tables.records import ORIGIN
from ingest.tables.sheet import distinct
from ingest.tables.table import Table, open_table
from warehouse.errors import DataError

ROW = "row"  # heads the labels of a table with years across, if they have no heading of their own
_YEAR = re.compile(r"(?:fy ?|')?([0-9]{4})(?: ?(?:年度|г\.?|год|[a-fp]\)?|\([a-z]\)))?")  # noqa: RUF001
_SPLIT = re.compile(r"(?:fy ?)?([0-9]{4}) ?[-/\u2013_] ?([0-9]{2}|[0-9]{4})(?:年度?|漁期)?")
_NEW_YEARS_DAY = re.compile(r"([0-9]{4})-01-01(?:[t ]00:00(?::00)?)?")


class YearlyTables(NamedTuple):
    tables: list[Table]
    set_aside: pl.DataFrame


def _lowest(heading: str) -> str:
    return heading.rpartition(LEVEL)[2]


def _years_across(table: Table, year: str, settings: YearlySettings) -> dict[int, str]:
    """Returns each column's year, if there is a column for each year and no column of years."""
    ignored = set(map(key, settings.ignore))
    years = {
        index: named
        for index, heading in enumerate(table.headings)
        if key(heading) not in ignored and (named := headings.year_named(_lowest(heading)))
    }
    own = [index for index in table.column_indices(year) if index not in years]
    if len(years) < 2 or any(table.peek(index).str.contains(r"^\D*\d{4}").any() for index in own):
        return {}
    return years


def _stack(
    table: Table, years: dict[int, str], year: str, value: str, settings: YearlySettings
) -> list[pl.DataFrame]:
    """Returns the rows that it sets aside."""
    blank = pl.DataFrame({str(p): table.peek(p).is_null() for p in years}).min_horizontal()
    keep, notes = table.drop_non_records(blank)
    aside = [notes, table.set_aside(blank.filter(keep), "no value is given")]
    if 0 not in years and key(table.headings[0]) in ("", key(year), key(value)):
        table.rename(0, ROW)
    # FishStatJ has a column of flags after each year, all with one heading.
    kept = [
        index
        for index, heading in enumerate(table.headings)
        if index not in years
        and table.column_indices(heading) == [index]
        and key(heading) != key(value)
    ]
    dated = [table.headings[index] for index in kept if index > min(years)]
    dated = [h for h in dated if re.search(r"\d", h) and h in spare.columns(table, settings)]
    spare.warn(table, dated, "If it is a year's, head it with the year alone.")
    table.stack(years, year, value, kept)
    if table.has(ROW) and (is_named := _is_among(table.peek(ROW), [value])).any():
        aside.append(table.set_aside(~is_named, "not selected"))
    return aside


def _narrow(cell: str) -> str:
    return unicodedata.normalize("NFKC", cell).lower()


def _is_split(span: re.Match[str]) -> bool:
    return str(int(span[1]) + 1).endswith(span[2])


def _plain_year(table: Table, heading: str, cell: str, settings: YearlySettings) -> str:
    if from_era := era_year(cell):
        return str(from_era)
    text = _narrow(cell)
    if found := _YEAR.fullmatch(text) or _NEW_YEARS_DAY.fullmatch(text):
        return found[1]
    split = _SPLIT.fullmatch(text)
    if not split or not _is_split(split):
        return cell
    if settings.split_years is None:
        raise DataError(
            f'{table.name}: {heading} "{cell}" runs over two calendar years. Set split_years = '
            f'"start" to call it {split[1]}, or "end" to call it {int(split[1]) + 1}.'
        )
    return str(int(split[1]) + (settings.split_years == "end"))


def _rewrite_years(table: Table, heading: str, settings: YearlySettings) -> bool:
    """Returns whether split_years was used."""
    cells, indices = distinct(table.peek(heading))
    if cells.str.contains(r"^-?[0-9]{1,4}$").all():
        return False
    bare = numbers.unmarked(cells, settings.marks).to_list()
    spans = [_SPLIT.fullmatch(_narrow(cell or "")) for cell in bare]
    # 2010-11 beside 2010-10 is a month, and is left to be refused.
    are_months = any(span and not _is_split(span) and int(span[2]) <= 12 for span in spans)
    plain = [
        cell if cell is None or are_months else _plain_year(table, heading, cell, settings)
        for cell in bare
    ]
    # A cell that is still no year keeps its mark, by which a footnote is known.
    written = [new if new and new.isdigit() else old for new, old in zip(plain, cells, strict=True)]
    table.rewrite(heading, pl.Series(written, dtype=pl.String).gather(indices))
    return any(spans)


def _is_among(labels: pl.Series, wanted: Sequence[str]) -> pl.Series:
    keys = set(map(key, wanted))
    found = [one for one in labels.drop_nulls().unique() if key(one.removesuffix(".0")) in keys]
    return labels.is_in(found).fill_null(False)


def _selected(table: Table, settings: YearlySettings) -> pl.Series:
    chosen = pl.repeat(True, table.height, eager=True)
    for heading, wanted in settings.select.items():
        chosen &= _is_among(table.peek(heading), wanted)
    return chosen


def _check_selection(tables: Sequence[Table], settings: YearlySettings) -> None:
    for heading, wanted in settings.select.items():
        labels = pl.concat(table.peek(heading) for table in tables).drop_nulls().unique().sort()
        for label in wanted:
            if not _is_among(labels, [label]).any():
                raise DataError(
                    f'select: no row of {settings.path} has "{label}" under "{heading}". '
                    f"It has {', '.join(labels.head(20))}."
                )
        # JAPAN and Japan are both taken, but not "Japan." or "Ja pan".
        bare = {re.sub(r"\W", "", key(label)) for label in wanted}
        for label in labels.filter(~_is_among(labels, wanted)):
            if re.sub(r"\W", "", key(label)) in bare and not re.search(r"\d", label):
                tables[0].notes.append(f'select leaves out the rows of "{label}". Is that meant?')


def _opened(
    file: SourceFile,
    settings: YearlySettings,
    expected: Sequence[str],
    year: str,
    value: str | None,
    progress: Progress,
) -> Table:
    """A table with years across lacks the expected headings until it is stacked."""
    progress(f"reading {file.name}")
    spool = Spool(file.scratch)
    try:
        table = open_download(file, settings, expected, spool, progress)
    except DataError:
        with suppress(DataError):
            table = open_table(file, settings, expected, progress, must_have_them=False)
            if value and _years_across(table, year, settings):
                return table
        raise
    table.spools.append(spool)
    return table


def open_yearly(
    files: Sequence[SourceFile],
    settings: YearlySettings,
    expected: Sequence[str],
    year: str,
    value: str | None,
    progress: Progress = quiet,
) -> YearlyTables:
    """Returns the files' tables with only the rows selected, and the rows that were set aside.

    With the heading of a single `value`, a file may have a column for each year.
    """
    aside, has_split = [], False
    expected = [*expected, *settings.select]
    tables = [_opened(file, settings, expected, year, value, progress) for file in files]
    ignored = [
        f'ignore: {settings.path} has no column "{heading}".'
        for heading in settings.ignore
        if not any(table.has(heading) for table in tables)
    ]
    for table in tables:
        if value and (years := _years_across(table, year, settings)):
            aside += _stack(table, years, year, value, settings)
        table.require(expected)
        if year and table.has(year):
            has_split |= _rewrite_years(table, year, settings)
    _check_selection(tables, settings)
    kept = []
    for table in tables:
        if settings.select and year and table.has(year):
            aside.append(table.drop_non_records(dates.read_year(table, year).is_null())[1])
        if (chosen := _selected(table, settings)).any():
            aside.append(table.set_aside(~chosen, "not selected"))
            kept.append(table)
        else:
            aside.append(table.origins(~chosen, "not selected"))
    if not kept:
        raise DataError(f"select: no row of {settings.path} has all of those values")
    kept[0].notes += ignored
    if settings.split_years and not has_split:
        kept[0].notes.append(
            f"split_years changes nothing, as {settings.path} has no year such as 2018/19."
        )
    return YearlyTables(kept, pl.concat(aside))


def _summaries(table: Table, heading: str, years: pl.Series, value: str) -> pl.Series:
    """Rows with no year that hold the sum or the mean of the others, whatever their label."""
    nothing = pl.repeat(False, table.height, eager=True)
    if years.count() < 2 or not years.has_nulls() or len(table.column_indices(value)) > 1:
        return nothing
    if (values := spare.quietly_numbers(table, value)) is None:
        return nothing
    label, others = table.peek(heading).fill_null(""), values.filter(years.is_not_null())
    if not others.count():
        return nothing
    is_sum = ((values - others.sum()).abs() <= 0.002 * values.abs()) & (values > others.max())
    is_mean = (values - others.mean()).abs() <= (0.01 * values.abs()).clip(upper_bound=0.5)
    is_worded = label.str.contains(r"^\D+$|[0-9]{4}\D+[0-9]{4}") & ~label.str.starts_with("#")
    is_summary = (is_sum & (is_worded | (label == ""))) | (is_mean & is_worded)
    return (years.is_null() & is_summary).fill_null(False)


def read_years(table: Table, heading: str, value: str) -> tuple[pl.DataFrame, pl.DataFrame]:
    """Returns each record's year and origin; and the rows that are no records."""
    years = dates.read_year(table, heading)
    keep, aside = table.drop_non_records(years.is_null())
    years = years.filter(keep).cast(pl.Int64)
    summaries = _summaries(table, heading, years, value)
    aside = pl.concat([aside, table.set_aside(summaries, "a totals row")])
    years = years.filter(~summaries)
    table.require_no_faults()
    advice = f'If it is that of the row above, set fill_down = ["{heading}"].'
    table.refuse(years.is_null(), f'{heading} is "", not a year. {advice}')
    rows = pl.DataFrame({"year": years, "source_file": table.name, "source_row": table.lines})
    return rows, aside


def lines_not_in(rows: pl.DataFrame, kept: pl.DataFrame, reason: str) -> pl.DataFrame:
    """Returns the lines to set aside. In a wide file, those are the ones with no cell kept."""
    lines = rows.select(*ORIGIN).unique(maintain_order=True)
    lines = lines.join(kept, on=list(ORIGIN), how="anti", maintain_order="left")
    return lines.with_columns(reason=pl.lit(reason))
