"""Figures of stock status, advice and projections."""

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
    quantities = quantities or (_OF_SSB if basis.is_ssb else _OF_BIOMASS)
    figure, grid = panels(len(quantities), 3)
    for axes, quantity in zip(grid, quantities, strict=True):
        band(axes, rows.filter(quantity=quantity).sort("year"))
        finish(axes, basis.label(quantity), quantity)
    return figure


def comparison(rows: pl.DataFrame, names: Sequence[str]) -> Figure:
    figure, grid = panels(3, 3, 2.8)
    for axes, quantity in zip(grid, ("biomass", "b_over_bmsy", "f_over_fmsy"), strict=True):
        for place, name in enumerate(names):
            path = rows.filter(name=name, quantity=quantity).sort("year")
            axes.plot(path["year"], path["estimate"], color=colour(place), lw=1.3, label=name)
        finish(axes, LABELS[quantity], quantity)
    grid[0].legend(ncols=2 if max(map(len, names)) < 10 else 1, loc="lower left")
    return figure


def kobe(rows: pl.DataFrame, quadrants: pl.DataFrame, basis: Basis) -> Figure:
    path = (
        rows.filter(quantity="b_over_bmsy")
        .join(rows.filter(quantity="f_over_fmsy"), on="year", suffix="_f")
        .sort("year")
    )
    path = path.with_columns(pl.col(pl.Float64).fill_null(0))
    b, f, years = (path[column].to_numpy() for column in ("estimate", "estimate_f", "year"))
    last, chances = path.row(-1, named=True), quadrants.sort("year").row(-1, named=True)
    right, top = 1.1 * max(1.8, b.max(), last["upper"]), 1.1 * max(1.8, f.max(), last["upper_f"])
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
                corner[:2], *corner[2:], color=tint, lw=0, label=f"{chance(chances[key])}  {words}"
            )
        )
    axes.plot(b, f, "o-", color=GREY, lw=0.8, ms=3)
    axes.hlines(f[-1], last["lower"], last["upper"], color=BLUE, lw=2)
    axes.vlines(b[-1], last["lower_f"], last["upper_f"], color=BLUE, lw=2)
    axes.plot(b[-1], f[-1], "o", color=BLUE, ms=7)
    labelled: list[int] = []
    for place in (len(years) - 1, 0, int(f.argmax()), *np.flatnonzero(years % 10 == 0)):
        if all(
            np.hypot((b[place] - b[o]) / right, (f[place] - f[o]) / top) > 0.06 for o in labelled
        ):
            labelled.append(place)
            axes.annotate(
                str(years[place]),
                (b[place], f[place]),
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
    figure, (axes,) = panels(1, 1, 1.1 + 0.4 * rows.height, years=False)
    places = np.arange(rows.height)
    axes.hlines(places, rows["lower"], rows["upper"], color=BLUE, lw=2)
    axes.plot(rows["catch_t"], places, "o", color=BLUE)
    for place, (rule, tonnes) in enumerate(rows.select("rule", "catch_t").rows()):
        axes.annotate(
            f"{rule}: {tonnes:,.0f} t", (tonnes, place), (0, 6), textcoords="offset points"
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
    scenarios = rows["scenario"].unique(maintain_order=True).to_list()
    figure, grid = panels(2, 2, 3.2)
    for axes, quantity in zip(grid, ("b_over_bmsy", "catch"), strict=True):
        for place, scenario in enumerate(scenarios):
            path = rows.filter(scenario=scenario, quantity=quantity).sort("year")
            axes.plot(path["year"], path["estimate"], color=colour(place), lw=1.6, label=scenario)
        finish(axes, basis.label(quantity), quantity)
    grid[0].set_ylim(top=grid[0].get_ylim()[1] * (1 + 0.1 * -(-len(scenarios) // 3)))
    grid[0].legend(loc="upper left", ncols=3, borderaxespad=0.2, columnspacing=1)
    return figure


def projection_bands(rows: pl.DataFrame) -> Figure:
    groups = rows.filter(quantity="b_over_bmsy").partition_by("scenario", maintain_order=True)
    figure, grid = panels(len(groups), 5, 1.9)
    for place, (axes, path) in enumerate(zip(grid, groups, strict=True)):
        band(axes, path.sort("year"), colour(place))
        axes.set_ylim(top=1.05 * max(group["upper"].to_numpy().max() for group in groups))
        axes.locator_params("x", nbins=3)
        finish(axes, path["scenario"][0], "b_over_bmsy")
    return figure
