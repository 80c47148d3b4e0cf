"""Gives a survey a row for every tow and category, with a zero where nothing was recorded."""

from collections.abc import Mapping, Sequence

import polars as pl

from ingest.files import limits
from ingest.sources.surveys import WIDE
from ingest.tables.records import ORIGIN
from ingest.wording import shortened
from warehouse.errors import DataError

_OF_THE_CATCH = ("category", "catch", "catch_unit", "filled", "density")
UNNAMED = "all"


def group_of(category: pl.Expr, groups: Mapping[str, Sequence[str]]) -> pl.Expr:
    """Returns the listed group that a category is in, or null. With no list, each is its own."""
    members = {member: group for group, members in groups.items() for member in members}
    return category.replace_strict(members, default=None) if groups else category


def require_members(rows: pl.DataFrame, groups: Mapping[str, Sequence[str]]) -> None:
    """Raises a DataError if no row is of some listed group, which would be a survey of zeros."""
    if not groups:
        return
    present = rows["category"].drop_nulls().unique(maintain_order=True)
    for group, members in groups.items():
        if not present.is_in(list(members)).any():
            raise DataError(
                f"categories.{group}: no row has the category {' or '.join(members)}. "
                f"There are: {shortened(present.to_list(), 20)}."
            )


def one_row_a_category(rows: pl.DataFrame) -> pl.DataFrame:
    """Returns the catches in long form, with a `category` in every row."""
    wide = [name for name in rows.columns if name.startswith(WIDE)]
    if not wide:
        return rows if "category" in rows.columns else rows.with_columns(category=pl.lit(UNNAMED))
    others = rows.drop(wide)
    return pl.concat(
        others.with_columns(category=pl.lit(name.removeprefix(WIDE)), catch=rows[name])
        for name in wide
    ).sort(*ORIGIN, maintain_order=True)


def tows_among(rows: pl.DataFrame, further: Sequence[str], own: Sequence[str]) -> pl.DataFrame:
    """Returns a row for each tow of a long file, with the further columns constant within it."""
    varying = rows.group_by("tow").agg(pl.col(name).n_unique() for name in further)
    steady = [name for name in further if (varying[name] == 1).all()]
    if varying.height == rows.height:  # Then nothing shows which belong to the tow.
        steady = []
    columns = [name for name in own if name in rows.columns and name not in _OF_THE_CATCH]
    return rows.unique("tow", keep="first", maintain_order=True).select(*columns, *steady)


def filled(
    catches: pl.DataFrame, tows: pl.DataFrame, unknown_catches: pl.DataFrame
) -> pl.DataFrame:
    """Returns a row for every tow and category, with a zero where no catch was recorded.

    `unknown_catches` has the tow and category of rows set aside, which get no zero.
    """
    categories = catches.select("category", "catch_unit").unique(maintain_order=True)
    if tows.height * categories.height > limits.FILLED_ROWS:
        raise DataError(
            f"{tows.height:,} tows by {categories.height:,} categories is over the limit of "
            f"{limits.FILLED_ROWS:,} rows. List those wanted under categories."
        )
    pair = ["tow", "category"]
    own = [name for name in catches.columns if name not in (*tows.columns, *pair, "catch_unit")]
    summed = catches.group_by(pair).agg(
        pl.sum("catch"),
        *(pl.when(pl.len() == 1).then(pl.first(name)) for name in own if name != "catch"),
        *(pl.first(name).cast(kind).alias(f"_{name}") for name, kind in ORIGIN.items()),
    )
    return (
        tows.cast(pl.Schema(ORIGIN))
        .join(categories, how="cross", maintain_order="left_right")
        .join(unknown_catches, on=pair, how="anti", maintain_order="left")
        .join(summed, on=pair, how="left", maintain_order="left")
        .filter(
            pl.col("catch").is_not_null()
            | ~pl.col("tow").is_in(
                unknown_catches.filter(pl.col("category").is_null())["tow"].implode()
            )
        )
        .with_columns(
            *(pl.coalesce(f"_{name}", name).alias(name) for name in ORIGIN),
            catch=pl.col("catch").fill_null(0),
            filled=pl.col("catch").is_null(),
        )
    )
