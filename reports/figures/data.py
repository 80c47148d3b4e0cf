"""Figures of the sources."""

import textwrap

import polars as pl
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from reports.figures.style import (
    BLUE,
    COLOURS,
    WIDTH,
    colour,
    finish,
    legend_below,
    legend_shape,
    panels,
)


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
    figure, grid = panels(
        len(groups), 3 if len(groups) <= 12 else 4, 2.0 if len(groups) > 1 else 2.6
    )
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


def coverage(rows: pl.DataFrame) -> Figure:
    """Returns a chart with a line for each series, and a mark in each year that it has data."""
    names = rows["series"].unique(maintain_order=True).to_list()
    kinds = rows.partition_by("kind")
    columns, foot = legend_shape([kind["kind"][0] for kind in kinds])
    height = 0.23 * len(names) + foot + 0.45
    figure = Figure(figsize=(WIDTH, height))
    left = min(0.03 + 0.0082 * max(map(len, names)), 0.4)
    axes = figure.add_axes((left, (foot + 0.3) / height, 0.985 - left, 1 - (foot + 0.4) / height))
    for index, kind in enumerate(kinds):
        # Years that follow each other make one bar.
        is_start = pl.col("year").diff().over("series").fill_null(0) != 1
        bars = kind.group_by(is_start.cum_sum().alias("bar"), maintain_order=True).agg(
            pl.first("series"), pl.min("year"), pl.len()
        )
        lines = [names.index(name) for name in bars["series"]]
        axes.barh(
            lines,
            bars["len"] - 0.1,
            0.6,
            bars["year"] - 0.45,
            color=colour(index),
            label=kind["kind"][0],
        )
    axes.set_yticks(
        range(len(names)), [textwrap.shorten(name, 48, placeholder="…") for name in names]
    )
    axes.set(ylim=(len(names) - 0.4, -0.6), xlim=(min(rows["year"]) - 1, max(rows["year"]) + 1))
    axes.xaxis.set(
        major_locator=MaxNLocator(8, integer=True, steps=[1, 2, 5, 10]), major_formatter="{x:.0f}"
    )
    axes.grid(axis="x", color="#dddddd", lw=0.6)
    axes.set_axisbelow(True)
    legend_below(figure, axes, columns)
    return figure
