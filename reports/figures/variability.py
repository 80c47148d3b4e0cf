"""Figures of what varies in a stock's past: process error, and the effects of series."""

import polars as pl
from matplotlib.figure import Figure

from reports.figures.style import BLUE, GREY, band, panels
from reports.wording import LABELS


def process_errors(trajectories: pl.DataFrame) -> Figure:
    """Returns a figure of each year's log process error, with its interval."""
    rows = trajectories.filter(quantity="process_error").sort("year")
    figure, (axes,) = panels(1, 1, 2.4)
    band(axes, rows)
    axes.plot(rows["year"], rows["estimate"], "o", color=BLUE, ms=3)
    axes.axhline(0, color=GREY, lw=0.8)
    axes.set_title(LABELS["process_error"])
    return figure


def effects(coefficients: pl.DataFrame, series: pl.DataFrame) -> Figure:
    """Returns a figure with a row for each effect: its series, and the multiplier that it gives."""
    figure, grid = panels(2 * coefficients.height, 2, 2.1)
    rows = zip(coefficients.sort("effect").to_dicts(), grid[::2], grid[1::2], strict=True)
    for effect, left, right in rows:
        path = series.filter(effect=effect["effect"]).sort("year")
        left.plot(path["year"], path["value"], "o-", color=GREY, lw=1, ms=2.5)
        left.axhline(effect["series_mean"], color=GREY, lw=0.8, ls="--")
        left.set_title(f"{effect['effect']}: the series, from {effect['source']}")
        # A fixed coefficient may have no interval.
        band(right, path.with_columns(pl.col("lower", "upper").fill_null(pl.col("estimate"))))
        right.axhline(1, color=GREY, lw=0.8, ls="--")
        right.set_title(f"Multiplier of {effect['acts_on'].replace('_', ' ')}")
    return figure
