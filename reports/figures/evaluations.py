"""Figures of a management strategy evaluation."""

import polars as pl
from matplotlib.figure import Figure

from reports.figures.style import band, colour, finish, panels

_MARKERS = "osD^vP*Xh<>"
_AGAINST = {
    "p_above_bmsy": "P(B ≥ BMSY)",
    "p_below_limit": "P(B < limit)",
    "catch_variation": "Yearly change in catch",
}
_FOOT_INCHES = 0.22


def trade_offs(metrics: pl.DataFrame) -> Figure:
    """A row for each scenario, with each procedure against its mean catch."""
    wide = metrics.pivot("metric", index=["scenario", "procedure"], values="estimate")
    groups = wide.partition_by("scenario", maintain_order=True)
    lines = -(-groups[0].height // 5)
    figure, grid = panels(3 * len(groups), 3, 2.4, False, 0.5, foot=_FOOT_INCHES * lines + 0.05)
    for row, scenario in enumerate(groups):
        for axes, (metric, words) in zip(grid[3 * row :], _AGAINST.items(), strict=False):
            for place, (name, catch, value) in enumerate(
                scenario["procedure", "mean_catch", metric].rows()
            ):
                marker = _MARKERS[place % len(_MARKERS)]
                axes.plot(catch, value, marker, color=colour(place), label=name, clip_on=False)
            axes.set(xlabel="Mean catch (t)", xlim=(0, 1.08 * max(wide["mean_catch"]) or 1))
            finish(axes, f"{scenario['scenario'][0]}: {words}")
            axes.set_ylim(top=1 if metric.startswith("p_") else 1.1 * max(wide[metric]) or 1)
    figure.legend(*grid[0].get_legend_handles_labels(), loc="lower center", ncols=5, borderpad=0)
    return figure


def paths(rows: pl.DataFrame, quantity: str) -> Figure:
    """Each procedure, under one scenario."""
    rows = rows.filter(quantity=quantity)
    groups = rows.partition_by("procedure", maintain_order=True)
    figure, grid = panels(len(groups), 4, 1.8)
    for place, (axes, path) in enumerate(zip(grid, groups, strict=True)):
        band(axes, path.sort("year"), colour(place))
        axes.set_ylim(top=1.05 * max(rows["upper"]) or 1)
        axes.locator_params("x", nbins=4)
        finish(axes, path["procedure"][0], quantity)
    return figure
