"""Figures of records by each variable: their response, and their residuals."""

import polars as pl
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from reports.figures.style import BLUE, GREY, finish, label_levels, panels

_MOST_NAMED = 40


def _boxes(axes: Axes, levels: pl.DataFrame, of: str) -> None:
    """Levels too many to name, as vessels are, go unnamed and in order of their mean."""
    name = levels["variable"][0]
    many = levels.height > _MOST_NAMED and name != "year"
    levels = levels.sort(f"{of}_mean" if many else "position")
    places, width = range(levels.height), min(8, 100 / levels.height)
    low, middle, high, mean = (
        levels[f"{of}_{n}"].to_numpy() for n in ("q25", "median", "q75", "mean")
    )
    axes.vlines(places, low, high, color=BLUE, alpha=0.35, lw=width)
    axes.plot(places, middle, "_", color=BLUE, ms=width)
    axes.plot(places, mean, ".", color="black", ms=min(4, 2 * width))
    if many:
        axes.set_xticks([])
    else:
        label_levels(axes, levels["label"].to_list())
    axes.set_title(f"By {name}" + f", {levels.height:,} in order" * many)


def _by_variable(groups: pl.DataFrame) -> list[pl.DataFrame]:
    return groups.partition_by("variable", maintain_order=True)


def responses(groups: pl.DataFrame) -> Figure:
    each = _by_variable(groups.filter(pl.col("variable") != "fitted"))
    figure, grid = panels(len(each), 3, 2.3, years=False, below=0.55)
    for axes, levels in zip(grid, each, strict=True):
        _boxes(axes, levels, "observed")
        finish(axes, axes.get_title("left"))
    return figure


def overview(quantiles: pl.DataFrame, groups: pl.DataFrame) -> Figure:
    each = _by_variable(groups)
    figure, (first, *rest) = panels(
        len(each) + 1, 4 if len(each) == 3 else 3, 2.3, years=False, below=0.55
    )
    first.axline((0, 0), slope=1, color=GREY, lw=0.8, ls="--")
    first.plot(quantiles["expected"], quantiles["observed"], ".", color=BLUE, ms=3)
    first.set_title("Q-Q, against the normal")
    for axes, levels in zip(rest, each, strict=True):
        axes.axhline(0, color=GREY, lw=0.8, ls="--")
        _boxes(axes, levels, "residual")
    return figure
