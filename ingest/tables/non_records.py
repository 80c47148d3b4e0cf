"""Rows of a table that are no records: totals, notes and repeated headers."""

from collections.abc import Sequence

import polars as pl

_TOTAL_WORDS = (
    r"(grand |sub-? ?)?(totals?|sum)|all( fleets| seasons)?|[合総總总小]?[計计]|totaux"
    r"|totale[sn]?|totalt|summe|gesamt|insgesamt|[합총소]?계|총합|итого|всего"
)
TOTAL_ROW = rf"^({_TOTAL_WORDS})\b|\btotals?:?$"
NOTE = "a note"
MARKED_NOTE = r"^([*#†‡§※¹²³⁴-⁹]|[0-9][).] ?\pL).*\pL{2}"
_HEADED_NOTE = r"(?i)^(notes?|sources?|units?|注|出典|資料|単位) ?[:\uff1a]"


def is_total(label: pl.Expr, whole_label: bool = False) -> pl.Expr:
    """Returns whether a label is such as "Total" or "Japan total".

    With `whole_label`, the word must stand alone: a vessel's name may hold it and be no total.
    """
    within = (
        ""
        if whole_label
        else r"|(^|\PL)(sub)?tot(als?|aux)(\PL|$)|[計计]$|[合総總总小][計计]|[합총소]계"
    )
    return label.str.contains(rf"(?i)^({_TOTAL_WORDS}):?${within}").fill_null(False)


def reasons(cells: pl.DataFrame, headings: Sequence[str]) -> pl.Series:
    """Returns why each row is no record, or null. The columns are named by their indices."""
    named = [(str(index), heading) for index, heading in enumerate(headings) if heading]
    repeated = (pl.col(name).str.to_lowercase() == heading.lower() for name, heading in named)
    alone = pl.sum_horizontal(pl.all().is_not_null()) == 1
    # A footnote starts with a word or with its mark, such as *, ¹ or 1).
    worded = r"^([\pL*#(\[†‡§※¹²³⁴-⁹]|[0-9][).] ?\pL)[^;\t]*\pL{2}[^;\t]*$"
    # Commas may part a note into cells.
    start = pl.coalesce(pl.all())
    has_number = pl.any_horizontal(pl.all().str.contains("^[-+]?[0-9][0-9., ]*$")).fill_null(False)
    parted = start.str.contains(_HEADED_NOTE) | (start.str.contains(MARKED_NOTE) & ~has_number)
    empty = pl.all().is_null() | pl.all().str.contains("^([-\u2013\u2014=_`.]+|NA)$")
    return cells.select(
        pl.when(pl.all_horizontal(repeated))
        .then(pl.lit("a repeated header"))
        .when(pl.any_horizontal(pl.all().str.contains(f"(?i){TOTAL_ROW}")))
        .then(pl.lit("a totals row"))
        .when((alone & start.str.contains(worded)) | parted)
        .then(pl.lit(NOTE))
        .when(pl.all_horizontal(empty))
        .then(pl.lit("no value is given"))
    ).to_series()
