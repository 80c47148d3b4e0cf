"""Further columns that say the rows are not all of one species, or not all in one unit."""

import re

import polars as pl

from expectations.suite import Check, literal, null
from ingest.tables.guesses import SPECIES, UNIT


def _one_value(name: str, pattern: str, about: str, remedy: str) -> Check:
    def derive(rows: pl.LazyFrame) -> pl.LazyFrame:
        differences = [pl.lit(None, pl.String)]
        for column in rows.collect_schema():
            # The clean rows' own units are the same in every row.
            heading = column.removeprefix("file_").replace("_", " ")
            if re.fullmatch(pattern, heading) and column not in ("catch_unit", "effort_unit"):
                text = pl.col(column).cast(pl.String)
                first = text.drop_nulls().first()
                words = pl.format(f'{column} is "{{}}" here, but "{{}}"', text, first)
                differences.append(
                    pl.when(text.str.to_lowercase() != first.str.to_lowercase()).then(words)
                )
        return rows.with_columns(_differs=pl.coalesce(differences))

    return Check(
        name,
        about,
        cause=f"{{_differs}} in an earlier row. {literal(remedy)} If that is seen to, set "
        f'checks.{name} = "off".',
        action="warn",
        derive=derive,
        last=True,
        **null("_differs"),
    )


ONE_SPECIES = _one_value(
    "one_species",
    SPECIES,
    "A column of species has one value.",
    "Their catches are pooled, and effort may count once for each. Keep one species by a filter "
    "in a [records] block, or in a file of its own.",
)
ONE_UNIT = _one_value(
    "one_unit",
    UNIT,
    "A column of units has one value.",
    "All rows were read in one unit. Give each unit's rows a file and a block of their own.",
)
