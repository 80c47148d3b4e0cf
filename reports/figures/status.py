"""Figures of stock status."""

from collections.abc import Sequence

import numpy as np
import polars as pl
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle

from reports.basis import Basis
from reports.figures.style import BLUE, GREY, WIDTH, band, colour, finish, panels
from reports.wording import LABELS, chance

_OF_BIOMASS = ("biomass", "b_over_bmsy", "depletion", "catch", "f_over_fmsy", "f")
_OF_SSB = ("ssb", "b_over_bmsy", "recruitment", "catch", "f_over_fmsy", "f")


def trajectories(rows: pl.DataFrame, basis: Basis, quantities: Sequence[str] = ()) -> Figure:
    """Returns a figure of each quantity by year, with its interval.

    By default these are the main quantities of the assessment's basis, as far as it has them.
    """
    quantities = quantities or (_OF_SSB if basis.is_ssb else _OF_BIOMASS)
    quantities = [name for name in quantities if name in rows["quantity"]]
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
