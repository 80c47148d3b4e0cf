"""The look that all figures share, and their encodings."""

import base64
import io
import math
import re
import textwrap
import warnings
from collections.abc import Sequence
from typing import Any

import matplotlib as mpl
import polars as pl
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.font_manager import fontManager
from matplotlib.text import Text
from matplotlib.ticker import FuncFormatter, MaxNLocator

from reports import fonts

# Okabe and Ito's palette, which stays distinct under colour blindness.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#999999")
BLUE, GREY = COLOURS[0], "#555555"
WIDTH = 8.6  # of every figure, in inches. On A4, its text is then of 7 points.
_LETTERS_AN_INCH, _TITLE_LETTERS_AN_INCH = 14, 11.3

mpl.rcdefaults()  # A matplotlibrc in a colleague's project could have LaTeX run.
mpl.rcParams.update(
    {
        "font.size": 9,
        "axes.titlesize": 9.5,
        "axes.titlelocation": "left",
        "axes.titley": 1.0,  # Placing each title by itself takes a quarter of the drawing time.
        "axes.titleweight": "bold",
        "axes.spines.top": False,
        "axes.spines.right": False,
        "legend.frameon": False,
        "svg.fonttype": "none",  # Text stays text, which can be searched and edited.
        "svg.hashsalt": "otolith",
        "text.parse_math": False,
    }
)


def colour(index: int) -> str:
    """Returns the colour of the series with this index. The palette repeats."""
    return COLOURS[index % len(COLOURS)]


def short_number(value: float, _: Any = None) -> str:
    """Returns a tick label such as "1.5 M". Matplotlib also passes the tick's position."""
    for size, suffix in ((1e9, " bn"), (1e6, " M"), (1e3, " k")):
        if abs(value) >= size:
            return f"{value / size:.4g}{suffix}"
    return f"{value:.4g}"


def panels(
    count: int,
    columns: int,
    height: float = 2.3,
    years: bool = True,
    below: float = 0.35,
    foot: float = 0,
) -> tuple[Figure, list[Axes]]:
    """Returns a figure and its `count` panels, each `height` inches tall.

    `years` formats the x axes as years. `below` is the room under each panel, and `foot` further
    room under them all. The margins are fixed, in inches, as a layout engine would double the
    drawing time.
    """
    columns = min(columns, count)
    rows = math.ceil(count / columns)
    figure = Figure(figsize=(WIDTH, height * rows + 0.1 + foot))
    figure_height = figure.get_figheight()
    grid = figure.add_gridspec(
        rows,
        columns,
        left=0.075,
        right=0.985,
        top=1 - 0.3 / figure_height,
        bottom=(below + foot) / figure_height,
        wspace=0.085 * columns + 0.03,
        hspace=(below + 0.27) / (height - below - 0.25),
    )
    axes = [figure.add_subplot(grid[index]) for index in range(count)]
    bins = 5 if columns < 4 else 3
    for panel in axes:
        panel.xaxis.set_major_locator(MaxNLocator(bins, integer=years, steps=[1, 2, 5, 10]))
        panel.yaxis.set_major_locator(MaxNLocator(4, steps=[1, 2, 2.5, 5, 10]))
        panel.yaxis.set_major_formatter(FuncFormatter(short_number))
        panel.xaxis.set_major_formatter("{x:.0f}" if years else FuncFormatter(short_number))
    return figure, axes


def band(axes: Axes, rows: pl.DataFrame, tint: str = BLUE, middle: str = "estimate") -> None:
    """Draws a line by year, with its interval shaded."""
    axes.fill_between(rows["year"], rows["lower"], rows["upper"], color=tint, alpha=0.18, lw=0)
    axes.plot(rows["year"], rows[middle], color=tint, lw=1.6)


def finish(axes: Axes, title: str, quantity: str = "") -> None:
    """Sets the title, starts the y axis at 0, and marks 1 if the quantity is a ratio to MSY's."""
    axes.set_title(title)
    axes.set_ylim(bottom=0)
    if quantity in ("b_over_bmsy", "f_over_fmsy"):
        axes.axhline(1, color=GREY, lw=0.8, ls="--")
        axes.set_ylim(top=max(1.1, axes.get_ylim()[1]))


def in_fish(rows: pl.DataFrame) -> pl.DataFrame:
    """Returns the rows with recruits in fish. "40 M" on an axis of thousands would be misread."""
    factor = pl.when(pl.col("quantity") == "recruitment").then(1000).otherwise(1)
    return rows.with_columns(pl.col("estimate", "lower", "upper") * factor)


def legend_below(figure: Figure, axes: Axes, columns: int) -> None:
    """Puts the labels of one panel's lines under all the panels, in the room of their `foot`."""
    lines, labels = axes.get_legend_handles_labels()
    figure.legend(lines, labels, loc="lower center", ncols=columns, borderpad=0, columnspacing=1.2)


def legend_shape(labels: Sequence[str]) -> tuple[int, float]:
    """Returns the columns of a legend that fits the figure's width, and its height in inches."""
    inches = 0.55 + max(map(len, labels), default=0) / _LETTERS_AN_INCH
    columns = max(1, min(len(labels), int(0.97 * WIDTH / inches)))
    return columns, 0.19 * math.ceil(len(labels) / columns) + 0.05


def label_levels(axes: Axes, labels: Sequence[str], longest: int = 12) -> None:
    """Labels the x positions 0, 1, ... Crowded numbers are thinned out, and names slanted."""
    labels = [label if len(label) <= longest else f"{label[: longest - 1]}…" for label in labels]
    inches = axes.get_position().width * WIDTH / len(labels)
    every = math.ceil((max(map(len, labels)) + 1.5) / (_LETTERS_AN_INCH * inches))
    style: dict[str, Any] = {"size": 8}
    if every > 1 and not all(re.fullmatch(r"[-.0-9e]+", label) for label in labels):
        every = 1
        style = {"size": min(7, 60 * inches), "rotation": 90}
        if inches > 0.17:
            style |= {"rotation": 40, "ha": "right", "rotation_mode": "anchor"}
    axes.set_xticks(range(0, len(labels), every), labels[::every], **style)
    axes.set_xlim(-0.7, len(labels) - 0.3)


def _fit_titles(figure: Figure) -> None:
    """A title that would run into the next panel's is set smaller, on two lines if need be."""
    for axes in figure.axes:
        title, box = axes.get_title("left"), axes.get_position()
        room = min(1.15 * box.width, 1 - box.x0) * WIDTH * _TITLE_LETTERS_AN_INCH
        if len(title) > room and "\n" not in title:
            lines = textwrap.fill(title, int(1.25 * room), max_lines=2, placeholder="…")
            axes.set_title(lines, size=7.5, linespacing=0.95, pad=3)


def _use_east_asian_font(figure: Figure) -> None:
    """Gives that font to each text that needs it."""
    texts = [text for text in figure.findobj(Text) if fonts.east_asian(text.get_text())]
    if texts and fonts.EAST_ASIAN not in fontManager.get_font_names():
        fontManager.addfont(fonts.EAST_ASIAN_FILE)
    for text in texts:
        text.set(family=["DejaVu Sans", fonts.EAST_ASIAN], weight="normal")  # It has no bold.


def _saved(figure: Figure, kind: str, **options: Any) -> bytes:
    _fit_titles(figure)
    for axis in (axis for axes in figure.axes for axis in (axes.xaxis, axes.yaxis)):
        if not axis.get_label_text():  # To place it, Matplotlib would lay out every tick again.
            axis.set_label_coords(0, 0)
    buffer = io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from font")
        figure.savefig(buffer, format=kind, **options)
    return buffer.getvalue()


def png_uri(figure: Figure) -> str:
    """Returns the figure as a PNG data URI, for the Dagster UI."""
    _use_east_asian_font(figure)
    return f"data:image/png;base64,{base64.b64encode(_saved(figure, 'png', dpi=70)).decode()}"


def as_svg(figure: Figure) -> bytes:
    """Returns the figure as SVG, which is the same whenever it is drawn."""
    options: dict[str, Any] = {"dpi": 150, "metadata": {"Date": None}}
    svg = _saved(figure, "svg", **options)
    if not fonts.east_asian(svg.decode()):
        return svg
    _use_east_asian_font(figure)
    with mpl.rc_context({"svg.fonttype": "path"}):  # A reader's machine may lack those letters.
        return _saved(figure, "svg", **options)
