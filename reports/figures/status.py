"""Figures of stock status, advice and projections."""

import math
from collections.abc import Sequence

import numpy as np
import polars as pl
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle
from matplotlib.ticker import FuncFormatter

from reports.basis import Basis
from reports.figures.style import BLUE, GREY, WIDTH, band, colour, finish, panels, short_number
from reports.wording import LABELS, chance

_OF_BIOMASS = ("biomass", "b_over_bmsy", "depletion", "catch", "f_over_fmsy", "f")
_OF_SSB = ("ssb", "b_over_bmsy", "recruitment", "catch", "f_over_fmsy", "f")


def trajectories(rows: pl.DataFrame, basis: Basis, quantities: Sequence[str] = ()) -> Figure:
    """Returns a figure of each quantity by year, with its interval.

    By default these are the six main quantities of the assessment's basis.
    """
    quantities = quantities or (_OF_SSB if basis.is_ssb else _OF_BIOMASS)
    figure, grid = panels(len(quantities), 3)
    for axes, quantity in zip(grid, quantities, strict=True):
        band(axes, rows.filter(quantity=quantity).sort("year"))
        finish(axes, basis.label(quantity), quantity)
    return figure


def comparison(rows: pl.DataFrame, names: Sequence[str]) -> Figure:
    """Returns a figure of biomass, B / BMSY and F / FMSY, with a line for each assessment."""
    figure, grid = panels(3, 3, 2.8)
    for axes, quantity in zip(grid, ("biomass", "b_over_bmsy", "f_over_fmsy"), strict=True):
        for index, name in enumerate(names):
            path = rows.filter(name=name, quantity=quantity).sort("year")
            axes.plot(path["year"], path["estimate"], color=colour(index), lw=1.3, label=name)
        finish(axes, LABELS[quantity], quantity)
    grid[0].legend(ncols=2 if max(map(len, names)) < 10 else 1, loc="lower left")
    return figure


def kobe(rows: pl.DataFrame, quadrants: pl.DataFrame, basis: Basis) -> Figure:
    """Returns a Kobe plot: the path of B / BMSY and F / FMSY, with the last year's intervals.

    The legend gives each quadrant's probability in the last year.
    """
    path = (
        rows.filter(quantity="b_over_bmsy")
        .join(rows.filter(quantity="f_over_fmsy"), on="year", suffix="_f")
        .sort("year")
    )
    path = path.with_columns(pl.col(pl.Float64).fill_null(0))
    b, f, years = (path[column].to_numpy() for column in ("estimate", "estimate_f", "year"))
    last = path.row(-1, named=True)
    probabilities = quadrants.sort("year").row(-1, named=True)
    right = 1.1 * max(1.8, b.max(), last["upper"])
    top = 1.1 * max(1.8, f.max(), last["upper_f"])
    figure = Figure(figsize=(WIDTH, 4.6))
    axes = figure.add_axes(
        (0.07, 0.11, 0.6, 0.86),
        xlim=(0, right),
        ylim=(0, top),
        xlabel=basis.label("b_over_bmsy"),
        ylabel="F / FMSY",
    )
    size = basis.symbol
    for key, corner, tint, words in (
        ("p_green", (1, 0, right - 1, 1), "#b3e2d0", f"{size} above {size}MSY, F below FMSY"),
        ("p_yellow", (0, 0, 1, 1), "#faf5b5", f"{size} below {size}MSY, F below FMSY"),
        (
            "p_orange",
            (1, 1, right - 1, top - 1),
            "#f8d9a0",
            f"{size} above {size}MSY, F above FMSY",
        ),
        ("p_red", (0, 1, 1, top - 1), "#eeab9b", f"{size} below {size}MSY, F above FMSY"),
    ):
        axes.add_patch(
            Rectangle(
                corner[:2],
                *corner[2:],
                color=tint,
                lw=0,
                label=f"{chance(probabilities[key])}  {words}",
            )
        )
    axes.plot(b, f, "o-", color=GREY, lw=0.8, ms=3)
    axes.hlines(f[-1], last["lower"], last["upper"], color=BLUE, lw=2)
    axes.vlines(b[-1], last["lower_f"], last["upper_f"], color=BLUE, lw=2)
    axes.plot(b[-1], f[-1], "o", color=BLUE, ms=7)
    # The last year, the first, the peak of F and each decade get a label, where there is room.
    labelled: list[int] = []
    for index in (len(years) - 1, 0, int(f.argmax()), *np.flatnonzero(years % 10 == 0)):
        if all(
            np.hypot((b[index] - b[other]) / right, (f[index] - f[other]) / top) > 0.06
            for other in labelled
        ):
            labelled.append(index)
            axes.annotate(
                str(years[index]),
                (b[index], f[index]),
                (5, 5),
                textcoords="offset points",
                weight="bold",
            )
    axes.legend(
        title=f"Probability in {years[-1]}",
        loc="upper left",
        bbox_to_anchor=(1.02, 1),
        alignment="left",
    )
    return figure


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
    figure, grid = panels(2, 2, 3.2)
    for axes, quantity in zip(grid, ("b_over_bmsy", "catch"), strict=True):
        for index, scenario in enumerate(scenarios):
            path = rows.filter(scenario=scenario, quantity=quantity).sort("year")
            axes.plot(path["year"], path["estimate"], color=colour(index), lw=1.6, label=scenario)
        finish(axes, basis.label(quantity), quantity)
    legend_lines = math.ceil(len(scenarios) / 3)
    grid[0].set_ylim(top=grid[0].get_ylim()[1] * (1 + 0.1 * legend_lines))
    grid[0].legend(loc="upper left", ncols=3, borderaxespad=0.2, columnspacing=1)
    return figure


def projection_bands(rows: pl.DataFrame) -> Figure:
    """Returns a figure of projected B / BMSY with its interval, in a panel for each scenario."""
    groups = rows.filter(quantity="b_over_bmsy").partition_by("scenario", maintain_order=True)
    figure, grid = panels(len(groups), 5, 1.9)
    for index, (axes, path) in enumerate(zip(grid, groups, strict=True)):
        band(axes, path.sort("year"), colour(index))
        axes.set_ylim(top=1.05 * max(group["upper"].to_numpy().max() for group in groups))
        axes.locator_params("x", nbins=3)
        finish(axes, path["scenario"][0], "b_over_bmsy")
    return figure
