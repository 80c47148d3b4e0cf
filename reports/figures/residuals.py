"""Figures of records by each variable: their response, and their residuals."""

import polars as pl
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from reports.figures.style import BLUE, GREY, finish, label_levels, panels

MOST_NAMED = 40


def _boxes(axes: Axes, levels: pl.DataFrame, of: str) -> None:
    """Draws the quartiles, median and mean at each level. `of` is "observed" or "residual".

    Levels too many to name, as vessels are, go unnamed and in order of their mean.
    """
    name = levels["variable"][0]
    many = levels.height > MOST_NAMED and name != "year"
    levels = levels.sort(f"{of}_mean" if many else "position")
    positions = range(levels.height)
    width = min(8, 100 / levels.height)
    low, middle, high, mean = (
        levels[f"{of}_{n}"].to_numpy() for n in ("q25", "median", "q75", "mean")
    )
    axes.vlines(positions, low, high, color=BLUE, alpha=0.35, lw=width)
    axes.plot(positions, middle, "_", color=BLUE, ms=width)
    axes.plot(positions, mean, ".", color="black", ms=min(4, 2 * width))
    if many:
        axes.set_xticks([])
    else:
        label_levels(axes, levels["label"].to_list())
    axes.set_title(f"By {name}, {levels.height:,} in order" if many else f"By {name}")


def _by_variable(groups: pl.DataFrame) -> list[pl.DataFrame]:
    return groups.partition_by("variable", maintain_order=True)


def responses(groups: pl.DataFrame) -> Figure:
    """Returns box plots of the observed response at each level of each variable."""
    variables = _by_variable(groups.filter(pl.col("variable") != "fitted"))
    figure, grid = panels(len(variables), 3, 2.3, years=False, below=0.55)
    for axes, levels in zip(grid, variables, strict=True):
        _boxes(axes, levels, "observed")
        finish(axes, axes.get_title("left"))
    return figure


def overview(quantiles: pl.DataFrame, groups: pl.DataFrame) -> Figure:
    """Returns a Q-Q plot of the residuals, and box plots of them by each variable."""
    variables = _by_variable(groups)
    figure, (first, *rest) = panels(
        len(variables) + 1, 4 if len(variables) == 3 else 3, 2.3, years=False, below=0.55
    )
    first.axline((0, 0), slope=1, color=GREY, lw=0.8, ls="--")
    first.plot(quantiles["expected"], quantiles["observed"], ".", color=BLUE, ms=3)
    first.set_title("Q-Q, against the normal")
    for axes, levels in zip(rest, variables, strict=True):
        axes.axhline(0, color=GREY, lw=0.8, ls="--")
        _boxes(axes, levels, "residual")
    return figure
