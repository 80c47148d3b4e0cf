"""Rows and files that were delivered more than once."""

import polars as pl

from expectations.common import Action
from expectations.suite import Check, never, not_null, null
from ingest.tables.records import FAULT, ORIGIN

_BOOKKEEPING = (*ORIGIN, FAULT, "_row_index", "_kept", "lon360")


def _with_content(rows: pl.LazyFrame) -> pl.LazyFrame:
    """Adds `_content`, the index of the first row that is equal in every column.

    Hashes only narrow the search, so no row is lost to a chance collision.
    """
    names = [name for name in rows.collect_schema() if name not in _BOOKKEEPING]
    hashes = rows.select("_row_index", _hash=pl.struct(names).hash()).collect()
    ordered = hashes["_hash"].sort()
    repeated = ordered.filter(ordered == ordered.shift())
    if repeated.is_empty():
        return rows.with_columns(_content="_row_index")
    alike = hashes["_row_index"].filter(hashes["_hash"].is_in(repeated.implode()))
    firsts = (
        rows.filter(pl.col("_row_index").is_in(alike.implode()))
        .select("_row_index", _first=pl.col("_row_index").min().over(names))
        .collect()
    )
    content = pl.col("_row_index").replace(firsts["_row_index"], firsts["_first"])
    return rows.with_columns(_content=content)


def _overlaps(rows: pl.LazyFrame) -> pl.LazyFrame:
    """Adds `_earlier`, the file that first gave the row, and `_rival`, one that it contradicts.

    A few rows may be alike by chance. Two files are the same delivery, for a month, when half the
    rows of one are in the other; they are rivals if each then has rows that the other lacks.
    """
    blank = pl.lit(None, pl.String)
    if rows.select(pl.col("source_file").n_unique()).collect().item() < 2:
        return rows.with_columns(_earlier=blank, _rival=blank)
    present = rows.collect_schema()
    year, month = (pl.col(n).fill_null(0) if n in present else pl.lit(0) for n in ("year", "month"))
    file, part = pl.col("source_file"), ["source_file", "_period"]
    brief = (
        _with_content(rows).select("source_file", "_content", _period=100 * year + month).collect()
    )
    sizes = brief.group_by(part).len()
    shared = brief.with_row_index("_at").filter(pl.col("_content").is_duplicated())
    shared = shared.with_columns(_copy=pl.int_range(pl.len()).over("source_file", "_content"))
    shared = shared.with_columns(_earlier=file.first().over("_content", "_copy"))
    shared = shared.filter(pl.col("_earlier") != file)
    smaller = pl.min_horizontal("len", "len_right")
    pairs = (
        shared.group_by(*part, "_earlier")
        .agg(_common=pl.len())
        .with_columns(_repeated=pl.sum("_common").over(part))
        .join(sizes, on=part)
        .join(sizes, left_on=["_earlier", "_period"], right_on=part)
        .filter((2 * pl.col("_common") >= smaller) | (2 * pl.col("_repeated") >= pl.col("len")))
    )
    rivals = pairs.filter(pl.col("_common") < smaller, pl.col("_repeated") < pl.col("len"))
    # Rows of an earlier file that are themselves repeats are credited to a still earlier one.
    again = shared.group_by(part).len("_again")
    rivals = rivals.join(again, left_on=["_earlier", "_period"], right_on=part, how="left").filter(
        pl.col("_common") + pl.col("_again").fill_null(0) < pl.col("len_right")
    )
    repeats = shared.join(pairs, on=[*part, "_earlier"], how="semi").select("_at", "_earlier")
    found = (
        brief.with_row_index("_at")
        .join(repeats, on="_at", how="left", maintain_order="left")
        .join(
            rivals.unique(part).select(*part, _rival="_earlier"),
            on=part,
            how="left",
            maintain_order="left",
        )
    )
    return rows.with_columns(found["_earlier"], found["_rival"])


def delivered_once() -> list[Check]:
    """Returns the checks that no file revises or repeats another."""
    return [
        Check(
            "no_rival_files",
            "No file is a revision of another that the path also names.",
            cause="this file repeats most of {_rival} for the period, but not all. If one is a "
            "revision, remove the other.",
            derive=_overlaps,
            **null("_rival"),
        ),
        Check(
            "delivered_once",
            "No file repeats another's rows.",
            cause="it was already delivered in {_earlier}",
            action="set_aside",
            finds="expected",
            real=False,
            derive=_overlaps,
            **null("_earlier"),
        ),
    ]


def no_duplicates(action: Action) -> Check:
    """Returns the check that no row equals an earlier one in every column."""

    def derive(rows: pl.LazyFrame) -> pl.LazyFrame:
        return _with_content(rows).with_columns(_found=pl.col("_content") != pl.col("_row_index"))

    return Check(
        "no_duplicates",
        "No row is the same as an earlier one in every column.",
        cause="it is the same as an earlier row in every column",
        action=action,
        real=False,
        derive=derive,
        **never("_found"),
    )


def once_each(
    name: str, what: str, columns: list[str], hint: str = "", action: Action = "stop"
) -> Check:
    """Returns the check that a key is unique. The key is those of `columns` that the rows have."""

    def derive(rows: pl.LazyFrame) -> pl.LazyFrame:
        key = [column for column in columns if column in rows.collect_schema()]
        return rows.with_columns(_first=pl.when(pl.struct(key).is_first_distinct()).then(True))

    return Check(
        name,
        f"Each {what} appears once.",
        cause=f"an earlier row has the same {what}. {hint}".strip(),
        action=action,
        derive=derive,
        needs=tuple(columns[:1]),
        **not_null("_first"),
    )
