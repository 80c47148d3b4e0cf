"""Figures of advice and projections."""

import math

import numpy as np
import polars as pl
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter

from reports.basis import Basis
from reports.figures.style import (
    BLUE,
    GREY,
    band,
    colour,
    finish,
    legend_below,
    legend_shape,
    panels,
    short_number,
)

SHOWN_PATHS = 3


def advice(rows: pl.DataFrame) -> Figure:
    """Returns a figure of each rule's catch limit, with its interval."""
    figure, (axes,) = panels(1, 1, 1.1 + 0.4 * rows.height, years=False)
    positions = np.arange(rows.height)
    axes.hlines(positions, rows["lower"], rows["upper"], color=BLUE, lw=2)
    axes.plot(rows["catch_t"], positions, "o", color=BLUE)
    for index, (rule, tonnes) in enumerate(rows.select("rule", "catch_t").rows()):
        axes.annotate(
            f"{rule}: {tonnes:,.0f} t", (tonnes, index), (0, 6), textcoords="offset points"
        )
    axes.set(
        yticks=[],
        ylim=(-0.5, rows.height - 0.3),
        xlim=(0, None),
        title=f"Catch limit for {rows['year'][0]} (t)",
    )
    axes.xaxis.set_major_formatter(FuncFormatter(short_number))
    return figure


def projections(rows: pl.DataFrame, basis: Basis) -> Figure:
    """Returns a figure of projected B / BMSY and catch, with a line for each scenario."""
    scenarios = rows["scenario"].unique(maintain_order=True).to_list()
    columns, foot = legend_shape(scenarios)
    figure, grid = panels(2, 2, 2.7, foot=foot)
    for axes, quantity in zip(grid, ("b_over_bmsy", "catch"), strict=True):
        for index, scenario in enumerate(scenarios):
            path = rows.filter(scenario=scenario, quantity=quantity).sort("year")
            axes.plot(path["year"], path["estimate"], color=colour(index), lw=1.6, label=scenario)
        finish(axes, basis.label(quantity), quantity)
    legend_below(figure, grid[0], columns)
    return figure


def projection_bands(rows: pl.DataFrame, single: pl.DataFrame) -> Figure:
    """Returns a figure of projected B / BMSY with its interval, in a panel for each scenario.

    Thin lines are the first few of the `single` paths.
    """
    groups = rows.filter(quantity="b_over_bmsy").partition_by("scenario", maintain_order=True)
    figure, grid = panels(len(groups), math.ceil(len(groups) / math.ceil(len(groups) / 4)), 1.8)
    for index, (axes, path) in enumerate(zip(grid, groups, strict=True)):
        band(axes, path.sort("year"), colour(index))
        own = single.filter(
            pl.col("path") <= SHOWN_PATHS, scenario=path["scenario"][0], quantity="b_over_bmsy"
        )
        for one in own.sort("year").partition_by("path"):
            axes.plot(one["year"], one["value"], color=GREY, lw=0.5)
        axes.set_ylim(top=1.05 * max(group["upper"].to_numpy().max() for group in groups))
        axes.locator_params("x", nbins=3)
        finish(axes, path["scenario"][0], "b_over_bmsy")
    return figure


def hindsight(rows: pl.DataFrame) -> Figure:
    """Returns a figure of each rule's catch in every past year, beside the catch that was taken."""
    columns, foot = legend_shape([*rows["rule"].unique(), "Catch taken", "Limit set"])
    figure, (axes,) = panels(1, 1, 2.8, foot=foot)
    by_year = rows.unique("year").sort("year")
    taken, limits = by_year.drop_nulls("catch_t"), by_year.drop_nulls("limit_set_t")
    axes.bar(taken["year"], taken["catch_t"], color="#cccccc", label="Catch taken")
    for index, one in enumerate(rows.partition_by("rule", maintain_order=True)):
        # Dashes of different lengths, as rules that differ only in their caps give one line.
        dashes = (6 - index % 5, 2) if index else ()
        axes.plot(
            one["year"], one["uncapped_t"], color=colour(index), dashes=dashes, label=one["rule"][0]
        )
    if limits.height:
        axes.plot(limits["year"], limits["limit_set_t"], "k_", ms=9, mew=2, label="Limit set")
    finish(axes, "Catch (t)")
    legend_below(figure, axes, columns)
    return figure


def rule_shapes(lines: pl.DataFrame, basis: Basis) -> Figure:
    """Returns a panel for each rule, of the F that it sets against the stock's size."""
    rules = lines.partition_by("rule")
    figure, grid = panels(len(rules), 3, 2.3, years=False, below=0.5)
    for axes, rule in zip(grid, rules, strict=True):
        size, f, seen = rule["b_over_bmsy"], rule["f_over_fmsy"], rule["seen_b_over_bmsy"][0]
        axes.plot(size, f, color=BLUE, lw=1.8, clip_on=False)
        axes.plot(seen, np.interp(seen, size, f), "o", color="black", clip_on=False)
        axes.set(xlim=(0, size[-1]), xlabel=basis.label("b_over_bmsy"))
        axes.set_ylim(top=1.15 * max(1, *lines["f_over_fmsy"]))
        finish(axes, rule["rule"][0])
    for axes in grid[::3]:
        axes.set_ylabel("F / FMSY")
    return figure


def strategy_matrix(rows: pl.DataFrame) -> Figure:
    """Returns a figure of the probability of the green quadrant by year, under each catch."""
    figure, (axes,) = panels(1, 1, 3.0)
    for index, one in enumerate(rows.sort("catch_t", "year").partition_by("catch_t")):
        label = f"{one['catch_t'][0]:,.0f} t"
        axes.plot(one["year"], one["p_green"], color=colour(index), label=label)
    finish(axes, "P(B ≥ BMSY and F ≤ FMSY)")
    axes.legend(loc="upper left", ncols=4)
    return figure
