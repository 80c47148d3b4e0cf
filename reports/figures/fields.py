"""Figures of a spatio-temporal model, and of its simulation test."""

import numpy as np
import polars as pl
from matplotlib.figure import Figure
from matplotlib.patches import Ellipse

from reports.figures.indices import with_gaps
from reports.figures.style import BLUE, COLOURS, GREY, band, colour, finish, label_levels, panels

_TITLES = {
    "east_km": "Centre, km east",
    "north_km": "Centre, km north",
    "effective_area_km2": "Effective area (km²)",
}


def distribution(rows: pl.DataFrame, counterfactuals: pl.DataFrame) -> Figure:
    """Returns a figure of each category's centre of gravity and effective area, by year.

    Each counterfactual is a thin line beside the full model's.
    """
    categories = rows["category"].unique(maintain_order=True)
    figure, grid = panels(3 * categories.len(), 3, 2.5)
    for axes, (category, quantity) in zip(
        grid, ((c, q) for c in categories for q in _TITLES), strict=True
    ):
        estimates = rows.filter(category=category, quantity=quantity).sort("year")
        band(axes, with_gaps(estimates, joined=True))
        others = counterfactuals.filter(
            pl.col("process") != "the full model", category=category, quantity=quantity
        )
        for index, process in enumerate(others.partition_by("process", maintain_order=True), 1):
            axes.plot(
                process["year"],
                process["estimate"],
                color=colour(index),
                lw=1,
                label=process["process"][0],
            )
        title = _TITLES[quantity]
        axes.set_title(f"{title}, {category}" if categories.len() > 1 else title)
        if quantity == "effective_area_km2":
            axes.set_ylim(bottom=0)
        else:
            axes.yaxis.set_major_formatter("{x:,.0f}")
        if others.height and quantity == "east_km":
            axes.set_ylim(top=axes.get_ylim()[1] + 0.3 * np.ptp(axes.get_ylim()))
            axes.legend(fontsize=7, ncols=2, loc="upper left", handlelength=1, columnspacing=0.8)
    return figure


def responses(curves: pl.DataFrame) -> Figure:
    """Returns a figure of each covariate's multiplicative effect on the odds or the rate."""
    groups = curves.partition_by("part", "variable", maintain_order=True)
    figure, grid = panels(len(groups), 3, 2.3, years=False)
    for axes, rows in zip(grid, groups, strict=True):
        for index, curve in enumerate(rows.partition_by("category", maintain_order=True)):
            low, high = (curve[end].clip(-30, 30).exp() for end in ("lower", "upper"))
            axes.fill_between(curve["value"], low, high, color=colour(index), alpha=0.18, lw=0)
            axes.plot(
                curve["value"],
                curve["estimate"].exp(),
                color=colour(index),
                label=curve["category"][0],
            )
        what = "Odds" if rows["part"][0] == "encounter" else "Rate"
        finish(axes, f"{what} by {rows['variable'][0]}")
        axes.set_ylim(top=min(axes.get_ylim()[1], 2 * np.exp(rows["estimate"].to_numpy().max())))
        if rows["category"].n_unique() > 1:
            axes.legend(fontsize=7)
    return figure


def mesh(corners: pl.DataFrame, parameters: pl.DataFrame) -> Figure:
    """Returns a figure of the mesh, with each part's range as an ellipse about its centre.

    At the range, the correlation has fallen to 0.13.
    """
    figure, (axes,) = panels(1, 1, 4.0, years=False)
    east, north = corners["east_km"].to_numpy(), corners["north_km"].to_numpy()
    axes.triplot(east, north, np.arange(east.size).reshape(-1, 3), color="#bbbbbb", lw=0.5)
    values = dict(parameters.select("parameter", "estimate").rows())
    prefixes = [name.removesuffix("range_km") for name in values if name.endswith("range_km")]
    for index, prefix in enumerate(prefixes):
        range_km = values[f"{prefix}range_km"] or 0
        longest, shortest = (
            values.get(f"{prefix}range_{n}_km") or range_km for n in ("longest", "shortest")
        )
        angle = 90 - values.get(f"{prefix}longest_bearing", 0)
        centre = (np.median(east), np.median(north))
        name = f"{prefix}{range_km:,.0f} km"
        axes.add_artist(
            Ellipse(
                centre,
                2 * longest,
                2 * shortest,
                angle=angle,
                fill=False,
                color=colour(index),
                lw=2,
                label=name,
            )
        )
    axes.set(aspect="equal", anchor="NW")
    axes.set_title("Mesh and range (km)")
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_formatter("{x:,.0f}")
    if prefixes:
        axes.legend(loc="upper right", frameon=True, fontsize=8)
    return figure


def simulation(errors: pl.DataFrame, scores: pl.DataFrame) -> Figure:
    """Returns a figure of each treatment's yearly error, RMSE and slope on the truth.

    The top row is of random sampling, and the bottom of preferential sampling.
    """
    figure, grid = panels(6, 3, 2.7, below=0.7)
    names = scores["treatment"].unique(maintain_order=True).to_list()
    for row, sampling in enumerate(("random", "preferential")):
        yearly, *boxes = grid[3 * row : 3 * row + 3]
        for index, name in enumerate(names):
            mean_errors = (
                errors.filter(sampling=sampling, treatment=name)
                .group_by("year")
                .agg(pl.mean("relative_error"))
                .sort("year")
            )
            yearly.plot(
                mean_errors["year"], mean_errors["relative_error"], color=COLOURS[index], lw=1.2
            )
            for axes, column in zip(boxes, ("rmse", "slope"), strict=True):
                values = scores.filter(sampling=sampling, treatment=name)[column].drop_nulls()
                axes.plot(
                    index + np.linspace(-0.15, 0.15, values.len()),
                    values,
                    ".",
                    color=COLOURS[index],
                )
        yearly.axhline(0, color=GREY, lw=0.8, ls="--")
        yearly.set_title(f"Mean relative error, {sampling}")
        finish(boxes[0], "RMSE")
        boxes[1].axhline(1, color=GREY, lw=0.8, ls="--")
        boxes[1].set_title("Slope on the truth")
        for axes in boxes:
            label_levels(axes, names, longest=16)
    return figure


def variants(index: pl.DataFrame, others: pl.DataFrame) -> Figure:
    """Returns a figure of each category's index, with its variants as thin lines."""
    others = others.filter(~pl.col("variant").is_in(["bias_corrected", "relative"]))
    categories = index.partition_by("category", maintain_order=True)
    figure, grid = panels(len(categories), 3, 2.6)
    for axes, category in zip(grid, categories, strict=True):
        band(axes, with_gaps(category, joined=True), BLUE)
        for number, variant in enumerate(
            others.filter(category=category["category"][0]).partition_by(
                "variant", maintain_order=True
            ),
            1,
        ):
            variant = with_gaps(variant, joined=True)
            axes.plot(
                variant["year"],
                variant["estimate"],
                color=colour(number),
                lw=1,
                label=variant["variant"][0],
            )
        finish(axes, category["category"][0])
        axes.legend(fontsize=7)
    return figure
