"""Figures of the sources."""

import polars as pl
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from reports.figures.style import BLUE, COLOURS, colour, finish, panels


def catch(rows: pl.DataFrame) -> Figure:
    """Returns a figure of the yearly catch, in tonnes and in numbers, stacked by fleet."""
    units = {"catch_t": "Catch (t)", "catch_number": "Catch (fish)"}
    shown = {column: title for column, title in units.items() if rows[column].count()}
    figure, grid = panels(len(shown), 2, 2.6)
    for axes, (column, title) in zip(grid, shown.items(), strict=True):
        _stacked(axes, rows.drop_nulls(["year", column]), column)
        finish(axes, title)
    return figure


def _stacked(axes: Axes, rows: pl.DataFrame, column: str) -> None:
    few_fleets = rows["fleet"].n_unique() <= len(COLOURS)
    fleets = rows.with_columns(
        pl.col("fleet").fill_null("no fleet") if few_fleets else pl.lit("all").alias("fleet")
    )
    totals = (
        fleets.pivot("fleet", index="year", values=column, aggregate_function="sum")
        .sort("year")
        .fill_null(0)
    )
    below = 0.0
    for index, fleet in enumerate(totals.columns[1:]):
        axes.bar(totals["year"], totals[fleet], bottom=below, color=colour(index), label=fleet)
        below = below + totals[fleet].to_numpy()
    if totals.width > 2:
        axes.legend(ncols=4)


def sizes(rows: pl.DataFrame) -> Figure:
    """Returns a scatter plot of weight or length by age."""
    figure, (axes,) = panels(1, 1, 2.6)
    axes.plot(rows["age"], rows["value"], "o", color=BLUE, ms=3, alpha=0.4)
    finish(axes, "Weight (kg) by age" if rows["unit"][0] == "kg" else "Length (cm) by age")
    return figure


def indices(rows: pl.DataFrame) -> Figure:
    """Returns a figure of each index series by year, with its intervals."""
    groups = rows.sort("category", "year").partition_by("category")
    figure, grid = panels(len(groups), 4, 2.0 if len(groups) > 1 else 2.6)
    for axes, series in zip(grid, groups, strict=True):
        axes.vlines(
            series["year"],
            series["lower"].to_numpy(),
            series["upper"].to_numpy(),
            color=BLUE,
            alpha=0.4,
        )
        axes.plot(series["year"], series["estimate"], "o", color=BLUE, ms=3)
        finish(axes, f"{series['category'][0]} ({series['unit'][0]})")
    return figure
