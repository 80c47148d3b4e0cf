"""Figures of logbooks, surveys, samples and grids."""

from collections.abc import Mapping

import numpy as np
import polars as pl
from matplotlib.axes import Axes
from matplotlib.collections import Collection
from matplotlib.dates import AutoDateFormatter, AutoDateLocator
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator

from reports.figures.maps import on_globe
from reports.figures.style import BLUE, COLOURS, colour, finish, panels, short_number

_MOST_POINTS, _PIXELS = 20_000, 500


def fishing(coverage: pl.DataFrame) -> Figure:
    """Returns a figure of records, catch and nominal catch rate by year, for the largest fleets."""
    figure, grid = panels(3, 3, 2.4)
    catch_unit, effort_unit = coverage.select("catch_unit", "effort_unit").row(0)
    catch_unit = "fish" if catch_unit == "number" else catch_unit
    largest = (
        coverage.group_by("fleet").agg(pl.sum("catch")).sort("catch", "fleet", descending=True)
    )
    shown = largest["fleet"].head(len(COLOURS) - 2)
    rate = pl.col("catch") / (pl.col("effort") if effort_unit else pl.col("records"))
    for index, fleet in enumerate(shown):
        rows = coverage.filter(pl.col("fleet").eq_missing(fleet), pl.col("records") > 0)
        columns = rows.select("records", "catch", rate=rate)
        for axes, values in zip(grid, columns, strict=True):
            axes.plot(rows["year"], values, "o-", color=colour(index), ms=2.5, lw=1.2, label=fleet)
    titles = (
        "Records",
        f"Catch ({catch_unit})",
        f"Catch ({catch_unit}) / {effort_unit or 'record'}",
    )
    for axes, title in zip(grid, titles, strict=True):
        finish(axes, title)
        axes.set_ylim(top=1.05 * axes.get_ylim()[1])
    if largest.height > 1:
        grid[0].set_ylim(top=1.5 * grid[0].get_ylim()[1])
        rest = (
            f"{shown.len()} largest of {largest.height}" if largest.height > shown.len() else None
        )
        grid[0].legend(
            ncols=3,
            fontsize=7,
            title=rest,
            title_fontsize=7,
            loc="upper left",
            columnspacing=0.8,
            handlelength=1.2,
        )
    return figure


def frequencies(counts: Mapping[str, pl.DataFrame]) -> Figure:
    """Returns a histogram of fish for each title's counts, such as by length and by age."""
    counts = {title: rows for title, rows in counts.items() if rows.height} or counts
    figure, grid = panels(len(counts), 2, 2.4, years=False)
    for axes, (title, rows) in zip(grid, counts.items(), strict=True):
        values = rows["value"].to_numpy()
        step = max(np.ceil(np.ptp(values) / 80), 1) if values.size else 1
        edges = np.arange(
            np.floor(values.min(initial=np.inf) if values.size else 0),
            values.max(initial=0) + 1.001 * step,
            step,
        )
        axes.hist(
            values,
            edges.tolist(),
            weights=rows["n"],
            color=BLUE,
            rwidth=0.9,
            align="left" if title == "Age" else "mid",
        )
        if title == "Age":
            axes.xaxis.set_major_locator(MaxNLocator(6, integer=True))
        finish(axes, f"Fish by {title.lower()}")
    return figure


def compositions(shares: pl.DataFrame) -> Figure:
    """Returns a bubble plot of each bin's share of each year's composition."""
    figure, (axes,) = panels(1, 1, 3.0)
    share = shares.select(pl.col("share") / pl.sum("share").over("year")).to_series()
    axes.scatter(
        shares["year"], shares["bin"], s=120 * share / share.max(), color=BLUE, alpha=0.6, lw=0
    )
    axes.locator_params("y", integer=True)
    axes.margins(y=0.12)
    axes.set_title("Share by " + ("length (cm)" if shares["bin_unit"][0] == "cm" else "age"))
    return figure


def positions(rows: pl.DataFrame) -> Figure:
    """Returns a map of the records' positions, thinned if they are many."""
    figure, (axes,) = panels(1, 1, 3.6, years=False)
    shown = rows.gather_every(1 + rows.height // _MOST_POINTS)
    lon = on_globe(axes, shown["lon360"].to_numpy())
    axes.plot(lon, shown["lat"], ".", color=BLUE, ms=3, rasterized=True)
    axes.set_aspect(1 / max(np.cos(np.radians(shown["lat"].to_numpy().mean())), 0.2), "datalim")
    axes.set_title("Positions")
    return figure


def bars(rows: pl.DataFrame, title: str) -> Figure:
    """Returns a bar chart of `value`, labelled by the first column."""
    figure, (axes,) = panels(1, 1, 2.4, years=False)
    labels = rows.to_series().fill_null("none")
    axes.bar(range(rows.height), rows["value"], color=BLUE)
    every = 1 + rows.height // 25
    axes.set_xticks(range(0, rows.height, every), labels.gather_every(every))
    finish(axes, title)
    return figure


def climate(rows: pl.DataFrame) -> Figure:
    """Returns a figure of each climate index by month."""
    series = rows.sort("year", "month").partition_by("series")
    figure, grid = panels(len(series), 2, 2.2)
    for axes, monthly in zip(grid, series, strict=True):
        axes.plot(
            monthly["year"] + (monthly["month"] - 0.5) / 12, monthly["value"], color=BLUE, lw=0.7
        )
        axes.set_title(monthly["series"][0])
    return figure


def _raster(axes: Axes, mean: pl.DataFrame, grid_axes: pl.DataFrame) -> Collection:
    """Returns the means drawn on the whole grid, or as points if they are few or of stations."""
    lat, lon = (grid_axes.filter(axis=name) for name in ("lat", "lon"))
    east = on_globe(axes, lon["centre"].to_numpy())
    sparse = mean.height < min(_MOST_POINTS, 0.01 * lat.height * lon.height)
    rows = lat["centre"].search_sorted(mean["lat"])
    columns = lon["centre"].search_sorted(mean["lon360"])
    if (
        sparse
        or 1 in (lat.height, lon.height)
        or (lat["upper"] == lat["lower"]).any()
        or (lon["upper"] == lon["lower"]).any()
    ):
        return axes.scatter(east[columns.to_numpy()], mean["lat"], c=mean["value"], s=40)
    values = np.full((lat.height, lon.height), np.nan, np.float32)
    values[rows.to_numpy(), columns.to_numpy()] = mean["value"]
    across = east.argsort()
    return axes.pcolormesh(
        east[across], lat["centre"], values[:, across], shading="nearest", rasterized=True
    )


def thinned(mean: pl.DataFrame, grid_axes: pl.DataFrame) -> tuple[pl.DataFrame, pl.DataFrame]:
    """Returns a fine grid's means and axes, cut to about as many cells as a panel has pixels."""
    if mean.height < _MOST_POINTS:
        return mean, grid_axes
    lat, lon = (grid_axes.filter(axis=name) for name in ("lat", "lon"))
    lat, lon = (axis.gather_every(1 + axis.height // _PIXELS) for axis in (lat, lon))
    on_lat, on_lon = (
        pl.col(name).is_in(axis["centre"].implode())
        for name, axis in (("lat", lat), ("lon360", lon))
    )
    return mean.filter(on_lat, on_lon), pl.concat([lat, lon])


def grid(mean: pl.DataFrame, grid_axes: pl.DataFrame, fields: pl.DataFrame) -> Figure:
    """Returns a map of a gridded variable's mean, and each field's mean and range over time."""
    figure, (map_axes, time_axes) = panels(2, 2, 2.8, years=False)
    bar = figure.colorbar(_raster(map_axes, mean, grid_axes), ax=map_axes, pad=0.02, fraction=0.05)
    bar.ax.yaxis.set_major_formatter(FuncFormatter(short_number))
    unit = fields["unit"][0].replace("degC", "°C")
    map_axes.set_title(f"Mean ({unit})" if unit else "Mean")
    if fields.height == 1:
        if day := fields["first_day"][0]:
            days = " to ".join(dict.fromkeys(map(str, (day, fields["last_day"][0]))))
            map_axes.set_title(f"{days} ({unit})" if unit else days)
        time_axes.set_visible(False)
        return figure
    time = fields["time"].to_numpy()
    many = fields.height > 200
    time_axes.vlines(
        time,
        fields["minimum"],
        fields["maximum"],
        color=BLUE,
        alpha=0.25,
        lw=0.6 if many else 2,
        rasterized=many,
    )
    time_axes.plot(time, fields["mean"], ".", color=BLUE, ms=2 if many else 6, rasterized=many)
    time_axes.xaxis.set_major_locator(locator := AutoDateLocator(minticks=2, maxticks=6))
    time_axes.xaxis.set_major_formatter(AutoDateFormatter(locator))
    time_axes.set_title("By field")
    return figure
