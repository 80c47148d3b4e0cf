"""Figures of a management strategy evaluation."""

from collections.abc import Collection

import polars as pl
from matplotlib.figure import Figure

from reports.figures.style import GREY, band, colour, finish, legend_below, legend_shape, panels

_MARKERS = "osD^vP*X<>h"  # The ninth has the colour of the first, so it must not look round.
AGAINST = {
    "p_above_bmsy": "P({0} ≥ {0}MSY)",
    "p_below_limit": "P({0} < limit)",
    "catch_variation": "Yearly change in catch",
}
SINGLE_PATHS = 2  # More would hide the median.


def _label(procedure: str, perfect: Collection[str]) -> str:
    return f"{procedure} (perfect knowledge)" if procedure in perfect else procedure


def trade_offs(metrics: pl.DataFrame, size: str = "B") -> Figure:
    """Returns a figure of each procedure's metrics against its mean catch, a row per scenario.

    `size` is the stock's measure, B or SSB.
    """
    wide = metrics.pivot("metric", index=["scenario", "procedure"], values="estimate")
    groups = wide.partition_by("scenario", maintain_order=True)
    perfect = set(metrics.filter(knowledge="perfect")["procedure"])
    columns, foot = legend_shape([_label(name, perfect) for name in groups[0]["procedure"]])
    figure, grid = panels(3 * len(groups), 3, 2.3, years=False, below=0.5, foot=foot)
    for row, scenario in enumerate(groups):
        for axes, (metric, words) in zip(grid[3 * row :], AGAINST.items(), strict=False):
            for index, (name, catch, value) in enumerate(
                scenario["procedure", "mean_catch", metric].rows()
            ):
                marker = _MARKERS[index % len(_MARKERS)]
                axes.plot(
                    catch,
                    value,
                    marker,
                    color=colour(index),
                    fillstyle="none" if name in perfect else "full",
                    label=_label(name, perfect),
                    clip_on=False,
                )
            axes.set(xlabel="Mean catch (t)", xlim=(0, 1.08 * max(wide["mean_catch"]) or 1))
            finish(axes, f"{scenario['scenario'][0]}: {words.format(size)}")
            if metric.startswith("p_"):
                axes.set_ylim(top=1)
            else:
                axes.set_ylim(top=1.1 * max(wide[metric]) or 1)
    legend_below(figure, grid[0], columns)
    return figure


def paths(
    rows: pl.DataFrame, quantity: str, single: pl.DataFrame, perfect: Collection[str] = ()
) -> Figure:
    """Returns a figure of one quantity by year for each procedure, from one scenario's rows.

    `single` has the single paths, and `perfect` names the procedures that have perfect knowledge.
    """
    rows = rows.filter(quantity=quantity)
    single = single.filter(pl.col("path") <= SINGLE_PATHS, quantity=quantity).sort("year")
    groups = rows.partition_by("procedure", maintain_order=True)
    figure, grid = panels(len(groups), 3 if len(groups) in (5, 6, 9) else 4, 1.7)
    for index, (axes, path) in enumerate(zip(grid, groups, strict=True)):
        band(axes, path.sort("year"), colour(index))
        name = path["procedure"][0]
        for one in single.filter(procedure=name).partition_by("path"):
            axes.plot(one["year"], one["value"], color=GREY, lw=0.5, alpha=0.7)
        axes.set_ylim(top=1.05 * max(rows["upper"]) or 1)
        axes.locator_params("x", nbins=4)
        finish(axes, _label(name, perfect), quantity)
    return figure
