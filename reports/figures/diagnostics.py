"""Figures of fits and their diagnostics."""

import numpy as np
import polars as pl
from matplotlib.figure import Figure

from reports.basis import Basis
from reports.figures.style import (
    BLUE,
    COLOURS,
    GREY,
    band,
    colour,
    finish,
    legend_below,
    legend_shape,
    panels,
)


def index_fits(residuals: pl.DataFrame) -> Figure:
    """Returns a figure of each index series: observed points, and the fit with its interval."""
    groups = residuals.partition_by("series", maintain_order=True)
    figure, grid = panels(len(groups), 4 if len(groups) > 6 else 3, 2.0)
    for axes, series in zip(grid, groups, strict=True):
        band(axes, series, middle="fitted")
        axes.plot(series["year"], series["observed"], "o", color="black", ms=2.5)
        finish(axes, series["series"][0])
    return figure


def residuals(rows: pl.DataFrame) -> Figure:
    """Returns a figure of every index series' standardised residuals, by year."""
    groups = rows.partition_by("series", maintain_order=True)
    columns, foot = legend_shape([series["series"][0] for series in groups])
    figure, (axes,) = panels(1, 1, 2.2, foot=foot)
    for index, series in enumerate(groups):
        marker = "os^vD"[index % 5]
        axes.plot(
            series["year"],
            series["standardised"],
            marker,
            color=colour(index),
            ms=4,
            label=series["series"][0],
        )
    axes.axhline(0, color=GREY, lw=0.8)
    limit = max(2.5, 1.1 * np.abs(rows["standardised"].to_numpy()).max())
    axes.set(ylim=(-limit, limit), title="Standardised residuals")
    legend_below(figure, axes, columns)
    return figure


def priors(densities: pl.DataFrame) -> Figure:
    """Returns a figure of each parameter's prior (dashed) and posterior (shaded) density."""
    groups = densities.partition_by("parameter", maintain_order=True)
    figure, grid = panels(len(groups), 5, 1.6, years=False)
    for axes, rows in zip(grid, groups, strict=True):
        axes.fill_between(rows["value"], rows["posterior"], color=BLUE, alpha=0.4, lw=0)
        axes.plot(rows["value"], rows["prior"], color=COLOURS[1], ls="--", lw=1.3)
        axes.set_yticks([])
        axes.locator_params("x", nbins=3)
        finish(axes, rows["parameter"][0])
    return figure


def retrospective(rows: pl.DataFrame, basis: Basis) -> Figure:
    """Returns a figure of each peel's stock size and status, over the full fit's interval."""
    wanted = (basis.stock_size, "b_over_bmsy", "f_over_fmsy")
    quantities = [quantity for quantity in wanted if quantity in rows["quantity"]]
    columns, foot = legend_shape(["to 2000"] * rows["peel"].n_unique())
    figure, grid = panels(len(quantities), 3, 2.5, foot=foot)
    recent = rows.filter(pl.col("year") >= pl.min("last_year") - 12).sort("peel", "year")
    for axes, quantity in zip(grid, quantities, strict=True):
        full, *peels = recent.filter(quantity=quantity).partition_by("peel", maintain_order=True)
        band(axes, full, GREY)
        for index, peel in enumerate(peels):
            label = f"to {peel['last_year'][0]}"
            axes.plot(
                peel["year"],
                peel["estimate"],
                "o-",
                markevery=[-1],
                ms=4,
                color=colour(index),
                lw=1,
                label=label,
            )
        finish(axes, basis.label(quantity), quantity)
    legend_below(figure, grid[0], columns)
    return figure
