"""Maps of cells. One with too few vessels is never drawn."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import polars as pl
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.colors import ListedColormap, LogNorm, Normalize
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullLocator

from ingest.geography.maps import unbroken
from reports.figures.style import WIDTH, colour, panels, short_number

_CORNERS = np.array([[-0.5, -0.5], [0.5, -0.5], [0.5, 0.5], [-0.5, 0.5]])
_LAND = ListedColormap(["#ffffff00", "#d9d4c7"])
_YEARS_SHOWN, _KM_A_DEGREE = 6, 111.2


def _longitude_label(lon: float, _: object) -> str:
    lon = round((lon + 180) % 360 - 180, 6)
    if lon in (0, -180):
        return f"{abs(lon):g}°"
    return f"{abs(lon):g}°{'E' if lon > 0 else 'W'}"


def _latitude_label(lat: float, _: object) -> str:
    if lat == 0:
        return "0°"
    return f"{abs(lat):g}°{'N' if lat > 0 else 'S'}"


def on_globe(axes: Axes, lon360: np.ndarray) -> np.ndarray:
    """Returns the longitudes as they are to be drawn, and labels the axes in degrees."""
    axes.xaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 3, 5, 6, 10]))
    axes.xaxis.set_major_formatter(FuncFormatter(_longitude_label))
    axes.yaxis.set_major_formatter(FuncFormatter(_latitude_label))
    return unbroken(lon360)


def _blank_maps(
    cells: pl.DataFrame, count: int, columns: int
) -> tuple[Figure, list[Axes], pl.DataFrame]:
    """Returns a figure, its panels of sea and land, and the visible cells with their `x`."""
    from ingest.geography.land import land_between  # It imports SciPy, which few updates need.

    if "hidden" in cells.columns:
        cells = cells.filter(~pl.col("hidden"))
    columns = min(columns, count)
    if cells.is_empty():
        figure, grid = panels(1, 1, 0.9)
        grid[0].set_axis_off()
        grid[0].text(0.5, 0.5, "Every cell has too few vessels to be shown.", ha="center")
        return figure, [], cells
    x, lat = unbroken(cells["lon360"].to_numpy()), cells["lat"].to_numpy()
    # A cell that has only an area is drawn as a square of a little more, to leave no gaps.
    side = 1.15 * pl.col("km2").sqrt() / _KM_A_DEGREE if "km2" in cells.columns else pl.lit(1.0)
    cells = cells.with_columns(
        width=pl.coalesce("cell_size", side / pl.col("lat").radians().cos()),
        height=pl.coalesce("cell_size", side),
    )
    size = cells["height"].to_numpy().max()
    margin = size / 2 + 0.06 * max(np.ptp(x), np.ptp(lat), 10 * size)
    west, east = x.min() - margin, x.max() + margin
    south, north = max(lat.min() - margin, -90), min(lat.max() + margin, 90)
    stretch = 1 / max(np.cos(np.radians((south + north) / 2)), 0.2)
    wider = max(1.1 * stretch * (north - south) - (east - west), 0) / 2  # to fit the labels
    west, east = west - wider, east + wider
    tall = 0.72 * WIDTH / columns * stretch * (north - south) / (east - west)
    figure, grid = panels(count, columns, np.clip(tall, 0.9, 4 - 0.5 * columns) + 0.7, years=False)
    land = land_between(south, north, west, east)
    for axes in grid:
        on_globe(axes, x)
        axes.xaxis.set_major_locator(MaxNLocator(6 - columns, steps=[1, 2, 3, 5, 6, 10]))
        axes.imshow(land, _LAND, vmin=0, vmax=1, extent=(west, east, south, north), aspect=stretch)
        axes.set(xlim=(west, east), ylim=(south, north), anchor="NW")
    return figure, grid, cells.with_columns(x=x)


def _draw(axes: Axes, cells: pl.DataFrame, **style: Any) -> PolyCollection:
    centres, size = cells.select("x", "lat").to_numpy(), cells.select("width", "height").to_numpy()
    squares: Any = centres[:, None] + size[:, None] * _CORNERS
    drawn = PolyCollection(squares, lw=0, rasterized=True, antialiased=False, **style)
    axes.add_collection(drawn, autolim=False)
    return drawn


def _shade(
    axes: Axes, cells: pl.DataFrame, column: str, title: str, scale_values: pl.Series
) -> None:
    """Colours the cells by a column, on a scale that suits `scale_values`.

    Residuals have a scale that diverges from zero. All else is on a log scale.
    """
    values = cells.drop_nulls(column)
    known = scale_values.drop_nulls().to_numpy()
    axes.set_title(title)
    if column.endswith("residual"):
        limit = max(np.quantile(np.abs(known), 0.95) if known.size else 0, 0.1)
        style: dict[str, Any] = {"norm": Normalize(-limit, limit), "cmap": "RdBu_r"}
        shown = values[column].to_numpy()
    else:
        low, high = np.quantile(known[known > 0], [0.02, 1]) if (known > 0).any() else (1, 10)
        low = np.clip(low, high / 1e4, high / 3)
        style = {"norm": LogNorm(low, high), "cmap": "viridis"}
        shown = values[column].to_numpy().clip(low / 3)
    drawn = _draw(axes, values, array=shown, **style)
    bar = axes.figure.colorbar(drawn, cax=axes.inset_axes((1.02, 0, 0.03, 1)))
    if isinstance(norm := style["norm"], LogNorm):
        steps = [1.0] if (norm.vmax or 1) / (norm.vmin or 1) > 50 else [1.0, 2.0, 5.0]
        bar.ax.yaxis.set(major_locator=LogLocator(subs=steps), minor_locator=NullLocator())
    bar.ax.yaxis.set_major_formatter(FuncFormatter(short_number))
    bar.ax.tick_params(labelsize=7, length=2, pad=1)


def _with_room_for_scales(figure: Figure, room: float = 0.035) -> Figure:
    for axes in figure.axes:
        box = axes.get_position(original=True)
        axes.set_position((box.x0, box.y0, box.width - room, box.height))
    return figure


def overall(cells: pl.DataFrame, titles: Mapping[str, str]) -> Figure:
    """Returns maps of all years together, for each category and each titled column with values."""
    cells = cells.filter(pl.col("year").is_null())
    layers = [
        (category, column)
        for category in cells["category"].unique().sort()
        for column in titles
        if cells[column].count()
    ]
    figure, grid, cells = _blank_maps(cells, max(len(layers), 1), 2 if len(layers) in (2, 4) else 3)
    for axes, (category, column) in zip(grid, layers, strict=False):
        of_category = cells.filter(category=category)
        title = titles[column]
        if cells["category"].n_unique() > 1:
            title += f", {category}"
        _shade(axes, of_category, column, title, of_category[column])
    return _with_room_for_scales(figure)


def in_some_years(cells: pl.DataFrame) -> pl.DataFrame:
    """Returns the cells of a few evenly spaced years."""
    years = cells["year"].drop_nulls().unique().sort().to_numpy()
    years = years[np.linspace(0, years.size - 1, min(years.size, _YEARS_SHOWN)).round().astype(int)]
    return cells.filter(pl.col("year").is_in(years.tolist()))


def by_year(cells: pl.DataFrame, column: str, title: str) -> Figure:
    """Returns a map of one column for each of the cells' years."""
    years = cells["year"].unique().sort().to_numpy()
    figure, grid, cells = _blank_maps(cells, max(years.size, 1), 3)
    for axes, year in zip(grid, years, strict=False):
        _shade(axes, cells.filter(year=year), column, f"{title}, {year}", cells[column])
    return _with_room_for_scales(figure)


def areas(cells: pl.DataFrame) -> Figure:
    """Returns a map of the cells, coloured by the area that each is in."""
    figure, grid, cells = _blank_maps(cells.filter(pl.col("year").is_null()), 1, 1)
    names = cells["area"].drop_nulls().unique().sort()
    for axes in grid:
        for index, name in enumerate(names):
            _draw(axes, cells.filter(area=name), facecolors=colour(index))
        axes.set_title("Areas")
        if names.len() <= 8:
            patches = [Patch(color=colour(index), label=name) for index, name in enumerate(names)]
            axes.legend(handles=patches, loc="upper left", bbox_to_anchor=(1.01, 1))
    return _with_room_for_scales(figure, 0.12)
