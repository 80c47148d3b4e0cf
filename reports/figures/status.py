"""Figures of stock status."""

from collections.abc import Mapping, Sequence

import numpy as np
import polars as pl
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle

from reports.basis import Basis
from reports.figures.style import (
    BLUE,
    COLOURS,
    GREY,
    WIDTH,
    band,
    colour,
    finish,
    in_fish,
    legend_below,
    legend_shape,
    panels,
)
from reports.wording import chance

_OF_BIOMASS = ("biomass", "b_over_bmsy", "depletion", "catch", "f_over_fmsy", "f")
_OF_SSB = ("ssb", "b_over_bmsy", "recruitment", "catch", "f_over_fmsy", "f")


def main_quantities(basis: Basis) -> Sequence[str]:
    """Returns the quantities that tell an assessment's history."""
    return _OF_SSB if basis.is_ssb else _OF_BIOMASS


def _trajectory(axes: Axes, rows: pl.DataFrame, quantity: str, basis: Basis) -> None:
    band(axes, in_fish(rows.filter(quantity=quantity).sort("year")))
    finish(
        axes, "Recruits (fish)" if quantity == "recruitment" else basis.label(quantity), quantity
    )


def trajectories(rows: pl.DataFrame, basis: Basis, quantities: Sequence[str] = ()) -> Figure:
    """Returns a figure of each quantity by year, with its interval.

    By default these are the main quantities of the assessment's basis, as far as it has them.
    """
    quantities = [name for name in quantities or main_quantities(basis) if name in rows["quantity"]]
    figure, grid = panels(len(quantities), 3)
    for axes, quantity in zip(grid, quantities, strict=True):
        _trajectory(axes, rows, quantity, basis)
    return figure


def summary(
    rows: pl.DataFrame, advice: pl.DataFrame, basis: Basis, quantities: Sequence[str]
) -> Figure:
    """Returns an advice sheet's four plots: the catch with the advised limit, and three more."""
    figure, (catch, *others) = panels(4, 2, 1.95, below=0.3)
    taken = rows.filter(quantity="catch")
    catch.bar(taken["year"], taken["estimate"], color=BLUE)
    catch.bar(advice["year"], advice["estimate"], color=COLOURS[1])
    finish(catch, basis.label("catch"))
    for axes, quantity in zip(others, quantities[1:], strict=True):
        _trajectory(axes, rows, quantity, basis)
        axes.set_xlim(catch.get_xlim())
    return figure


def comparison(rows: pl.DataFrame, labels: Mapping[str, str]) -> Figure:
    """Returns a panel for each labelled quantity, with all the lines on the same axes."""
    names = rows["line"].unique(maintain_order=True).to_list()
    columns, foot = legend_shape(names)
    figure, grid = panels(len(labels), 2 if len(labels) in (2, 4) else 3, 2.4, foot=foot)
    for axes, (quantity, label) in zip(grid, labels.items(), strict=True):
        for index, name in enumerate(names):
            path = rows.filter(line=name, quantity=quantity)
            dashes = ("-", "--", ":", "-.")[index // len(COLOURS) % 4]
            axes.plot(
                path["year"], path["estimate"], dashes, color=colour(index), lw=1.2, label=name
            )
        finish(axes, label, quantity)
    legend_below(figure, grid[0], columns)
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
    figure = Figure(figsize=(WIDTH, 4.2))
    axes = figure.add_axes(
        (0.075, 0.12, 0.53, 0.85),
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
