"""What the reports of indices, strata, calibrations and ages share: maps, residuals, parameters."""

from collections.abc import Iterator, Mapping

import polars as pl

from reports.content.edition import Result
from reports.content.elements import Part, Table, figure, joined, paragraph, stacked, table
from reports.figures import maps, residuals
from reports.wording import number, percent, span, whole

BOXES = "Bars span the quartiles, dashes are medians, and points are means."
_MOST_PARAMETERS = 500
_OF_A_CELL = ("category", "year", "lat", "lon360", "cell_size", "km2")


def hidden_cells(block: Result, by_year: bool) -> str | None:
    """Returns a sentence on the cells that a map leaves out, if it may leave out any."""
    for row in block("hidden_cells").filter(by_year=by_year).tail(1).to_dicts():
        if row["min_vessels"] <= 1:
            continue
        if not row["counted"]:
            return (
                "The records name no vessels, so every cell is hidden; min_vessels = 0 shows them."
            )
        of_catch = (
            "" if row["catch_share"] is None else f" and {percent(row['catch_share'])} of the catch"
        )
        return (
            f"Cells with fewer than {row['min_vessels']} {row['counted']}s are hidden: "
            f"{whole(row['hidden_cells'])} of {whole(row['cells'])}, with "
            f"{percent(row['records_share'])} of the records{of_catch}."
        )
    return None


def _drawn(cells: pl.DataFrame, *values: str) -> pl.DataFrame:
    """A map's file has the cells' places and the values that are drawn, and nothing more."""
    return cells.select(name for name in (*_OF_A_CELL, *values) if name in cells.columns)


def _none_shown(note: str | None) -> Part:
    return paragraph(joined("No cell can be shown on the map.", note))


def map_of_all_years(block: Result, name: str, caption: str, titles: Mapping[str, str]) -> Part:
    """Returns maps of these columns of the cells, over all years together."""
    cells = _drawn(block("map_cells").filter(pl.col("year").is_null()), *titles)
    note = hidden_cells(block, by_year=False)
    if cells.is_empty():
        return _none_shown(note)
    return figure(block.named(name), joined(caption, note), maps.overall, cells, dict(titles))


def map_by_year(
    name: str, caption: str, cells: pl.DataFrame, column: str, title: str, note: str | None
) -> Part:
    """Returns maps of one column of one category's cells, in a few evenly spaced years."""
    cells = _drawn(maps.in_some_years(cells), column)
    if cells.is_empty():
        return _none_shown(note)
    return figure(name, joined(caption, note), maps.by_year, cells, column, title)


def map_of_areas(block: Result, caption: str) -> Part:
    """Returns the map of the area that each cell is in."""
    cells = _drawn(block("map_cells").filter(pl.col("year").is_null()), "area")
    note = hidden_cells(block, by_year=False)
    if cells.is_empty():
        return _none_shown(note)
    return figure(block.named("areas_map"), joined(caption, note), maps.areas, cells)


def boxes(groups: pl.DataFrame, of: str) -> pl.DataFrame:
    """Returns what box plots show of the "observed" or the "residual" values.

    Levels that are too many to be named in a figure, as vessels are, are not named in its file.
    """
    many = (pl.len().over("variable") > residuals.MOST_NAMED) & (pl.col("variable") != "year")
    by_mean = pl.col(f"{of}_mean").rank("ordinal").over("variable")
    shown = groups.select(
        "variable",
        pl.when(~many).then("label").alias("label"),
        pl.when(many).then(by_mean).otherwise("position").alias("position"),
        *(f"{of}_{name}" for name in ("q25", "median", "q75", "mean")),
    )
    first_row = pl.col("row").min().over("variable")
    return shown.with_row_index("row").sort(first_row, "position").drop("row")


def residual_figures(block: Result, about: str) -> Iterator[Part]:
    """Yields a Q-Q plot and box plots of the residuals, for each part of a model."""
    for (part,), quantiles in block("residual_quantiles").group_by("part", maintain_order=True):
        groups = boxes(block("residual_groups").filter(part=part), "residual")
        caption = joined(None if part == "all" else f"The {part} part.", about, BOXES)
        data = stacked(quantiles=quantiles.drop("part"), boxes=groups)
        name = block.named("residuals", str(part))
        yield figure(name, caption, residuals.overview, quantiles, groups, data=data)


def parameter_table(block: Result, caption: str, is_detail: bool = False) -> Table:
    """Returns the table of a regression's estimates."""
    rows = block("parameters")
    more = f"These are the first {_MOST_PARAMETERS} rows of results.parameters."
    return table(
        block.named("parameters"),
        joined(caption, more if rows.height > _MOST_PARAMETERS else None),
        ["Parameter", "Estimate", "SE", "Interval"],
        (
            [
                *(row["parameter"], number(row["estimate"]) or "aliased", number(row["se"], 2)),
                span(row["lower"], row["upper"]),
            ]
            for row in rows.head(_MOST_PARAMETERS).to_dicts()
        ),
        is_detail=is_detail,
    )


def is_survey(index: Result) -> bool:
    """Returns whether an index rests on a survey's design, and has no model."""
    return index.method == "swept_area"


def is_spatial(index: Result) -> bool:
    """Returns whether an index is predicted over a grid, by a model with spatial fields."""
    return index.method == "spatiotemporal"
