"""Figures of how results moved: between two releases, over all of them, and over peels."""

import textwrap

import numpy as np
import polars as pl
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter

from reports.figures.style import (
    BLUE,
    COLOURS,
    GREY,
    WIDTH,
    colour,
    finish,
    legend_below,
    legend_shape,
    panels,
    short_number,
)
from reports.wording import number


def waterfall(steps: pl.DataFrame) -> Figure:
    """Returns a bridge's waterfall chart: the first value, each change's effect, and the last.

    The error bars are two Monte Carlo standard errors.
    """
    count = steps.height
    height = 0.42 * count + 0.5
    figure = Figure(figsize=(WIDTH, height))
    axes = figure.add_axes((0.37, 0.35 / height, 0.47, 1 - 0.4 / height))
    values = steps["value"].to_numpy()
    errors = 2 * steps["monte_carlo_se"].fill_null(0).to_numpy()
    for index, step in enumerate(steps.to_dicts()):
        value, effect = step["value"], step["effect"]
        if index in (0, count - 1):
            axes.barh(index, value, 0.6, color="#999999")
            words = number(value) + (f" ({step['year']})" if step["year"] else "")
        else:
            axes.barh(index, effect, 0.6, value - effect, color=BLUE if effect > 0 else COLOURS[1])
            if errors[index]:
                axes.errorbar(value, index, xerr=errors[index], color="black", lw=1, capsize=2)
            words = f"+{number(effect)}" if effect > 0 else number(effect)
        axes.annotate(words, (1.02, index), xycoords=("axes fraction", "data"), va="center")
    positions = np.arange(count - 1)
    axes.vlines(values[:-1], positions + 0.3, positions + 0.7, color=GREY, lw=0.7)
    names = [textwrap.fill(change, 46, max_lines=2, placeholder=" …") for change in steps["change"]]
    axes.set_yticks(range(count), [*names[:-1], "After all changes"])
    axes.set(ylim=(count - 0.5, -0.5), xlim=(0, 1.05 * (values + errors).max() or 1))
    axes.xaxis.set_major_formatter(FuncFormatter(short_number))
    return figure


def history(limits: pl.DataFrame, peeled: pl.DataFrame) -> Figure:
    """Returns a figure of each rule's limits as they were released, and as peels give them."""
    rules = pl.concat([limits["rule"], peeled["rule"]]).unique(maintain_order=True).to_list()
    columns, foot = legend_shape(rules)
    figure, (axes,) = panels(1, 1, 2.6, foot=foot)
    for index, rule in enumerate(rules):
        released, of_peels = (rows.filter(rule=rule).sort("year") for rows in (limits, peeled))
        axes.plot(released["year"], released["catch_t"], "o", color=colour(index), ms=7, label=rule)
        axes.plot(of_peels["year"], of_peels["catch_t"], "x--", color=colour(index), lw=1)
    years = pl.concat([limits["year"], peeled["year"]]).to_numpy()
    axes.set_xlim(years.min() - 0.8, years.max() + 0.8)
    finish(axes, "Catch limit (t), by the year that it was for")
    axes.set_ylim(top=1.1 * axes.get_ylim()[1])
    legend_below(figure, axes, columns)
    return figure


def peeled_indices(rows: pl.DataFrame) -> Figure:
    """Returns a figure of each index as each peel standardised it. The full series is grey."""
    groups = rows.partition_by("block", "category", maintain_order=True)
    figure, grid = panels(len(groups), 3)
    for axes, series in zip(grid, groups, strict=True):
        for index, peel in enumerate(series.sort("peel", "year").partition_by("peel")):
            tint = colour(index - 1) if index else GREY
            axes.plot(peel["year"], peel["relative"], "o-", markevery=[-1], ms=4, color=tint, lw=1)
        several = rows.filter(block=series["block"][0])["category"].n_unique() > 1
        finish(axes, series["block"][0] + (f": {series['category'][0]}" if several else ""))
    return figure
