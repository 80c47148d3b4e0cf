"""Tells a note under a table of strata from a stratum whose area was left blank."""

import polars as pl

from ingest.tables.table import Table

_OF_A_NOTE = r"^[*#(\[†※]|[:=：]|[.。]$"  # noqa: RUF001
_SHORT_WORDS = 3


def lone_strata(table: Table, rows: pl.DataFrame) -> pl.Series:
    """Returns whether each row is a stratum whose area is blank.

    Its text is then like the other strata's names, and is not set apart below them.
    """
    name, has_area = pl.col("stratum"), pl.col("area_km2").is_not_null()
    words, line = name.str.count_matches(" ") + 1, pl.col("_line")
    like_the_rest = (
        ~name.str.contains(_OF_A_NOTE) | name.filter(has_area).str.contains(_OF_A_NOTE).any()
    )
    longest = words.filter(has_area).max()
    within = line < line.filter(has_area).max()
    blank_lines = line - pl.int_range(pl.len())
    just_below = blank_lines == blank_lines.filter(has_area).max()
    # The reader blanks a total's name. What follows the total is no stratum.
    just_below &= name.filter(has_area).last().is_not_null()
    unsure = ~has_area & like_the_rest & table.faults().is_null()
    short = words <= (longest + 1).clip(_SHORT_WORDS)
    lone, borderline = (
        rows.with_columns(_line=table.lines)
        .select(
            lone=unsure & (within | (just_below & short)), borderline=unsure & (just_below | short)
        )
        .fill_null(False)
    )
    for index in (borderline & ~lone).arg_true():
        table.notes.append(
            f'{table.name}, row {table.lines[index]}: "{rows["stratum"][index]}" was taken for a '
            "note. If it is a stratum, give its area. If it is a note, start it with #."
        )
    return lone
