"""Figures of how results moved: between two releases, over all of them, and over peels."""

import textwrap

import numpy as np
import polars as pl
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter

from reports.basis import Basis
from reports.figures.style import BLUE, COLOURS, GREY, WIDTH, colour, finish, panels, short_number
from reports.wording import number


def waterfall(steps: pl.DataFrame) -> Figure:
    """From the first value, through each effect, to the last."""
    count = steps.height
    figure = Figure(figsize=(WIDTH, tall := 0.42 * count + 0.5))
    axes = figure.add_axes((0.36, 0.35 / tall, 0.5, 1 - 0.4 / tall))
    values, errors = steps["value"].to_numpy(), 2 * steps["monte_carlo_se"].to_numpy()
    for place, step in enumerate(steps.to_dicts()):
        value, effect = step["value"], step["effect"]
        if place in (0, count - 1):
            axes.barh(place, value, 0.6, color="#999999")
            words = number(value) + (f" ({step['year']})" if step["year"] else "")
        else:
            axes.barh(place, effect, 0.6, value - effect, color=BLUE if effect > 0 else COLOURS[1])
            axes.errorbar(value, place, xerr=errors[place], color="black", lw=1, capsize=2)
            words = f"{'+' * (effect > 0)}{number(effect)}"
        axes.annotate(words, (1.02, place), xycoords=("axes fraction", "data"), va="center")
    places = np.arange(count - 1)
    axes.vlines(values[:-1], places + 0.3, places + 0.7, color=GREY, lw=0.7)
    names = [textwrap.fill(one, 52, max_lines=2, placeholder=" …") for one in steps["change"]]
    axes.set_yticks(range(count), [*names[:-1], "after all changes"])
    axes.set(ylim=(count - 0.5, -0.5), xlim=(0, 1.05 * (values + errors).max() or 1))
    axes.xaxis.set_major_formatter(FuncFormatter(short_number))
    return figure


def history(
    limits: pl.DataFrame, paths: pl.DataFrame, peeled: pl.DataFrame, basis: Basis
) -> Figure:
    """Limits as given and as the peels would have; and each release's view of the past."""
    figure, (advice, status) = panels(2, 2, 3.2)
    rules = pl.concat([limits["rule"], peeled["rule"]]).unique(maintain_order=True)
    for place, rule in enumerate(rules):
        given, again = (rows.filter(rule=rule).sort("year") for rows in (limits, peeled))
        advice.plot(given["year"], given["catch_t"], "o", color=colour(place), ms=7, label=rule)
        advice.plot(again["year"], again["catch_t"], "x--", color=colour(place), lw=1)
    years = pl.concat([limits["year"], peeled["year"]]).to_numpy()
    advice.set_xlim(years.min() - 0.8, years.max() + 0.8)
    finish(advice, "Catch limit (t), by the year that it was for")
    advice.set_ylim(top=1.25 * advice.get_ylim()[1])
    advice.legend(ncols=3, loc="upper left")
    ratio = paths.filter(pl.col("year") > pl.max("year") - 25, quantity="b_over_bmsy")
    for place, path in enumerate(ratio.partition_by("release", maintain_order=True)[-8:]):
        look = {"color": colour(place), "label": path["release"][0], "markevery": [-1], "ms": 4}
        status.plot(path["year"], path["estimate"], "o-", **look)
    finish(status, f"{basis.label('b_over_bmsy')}, as each release saw it", "b_over_bmsy")
    if ratio.height:
        status.legend(ncols=2, fontsize=8)
    return figure


def peeled_indices(rows: pl.DataFrame) -> Figure:
    groups = rows.partition_by("block", "category", maintain_order=True)
    figure, grid = panels(len(groups), 3)
    for axes, series in zip(grid, groups, strict=True):
        for place, peel in enumerate(series.sort("peel", "year").partition_by("peel")):
            tint = colour(place - 1) if place else GREY
            axes.plot(peel["year"], peel["relative"], "o-", markevery=[-1], ms=4, color=tint, lw=1)
        finish(axes, ".".join(dict.fromkeys(series["block", "category"].row(0))))
    return figure
