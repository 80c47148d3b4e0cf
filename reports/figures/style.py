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

# Okabe and Ito's palette, which stays distinct under colour blindness.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#999999")
BLUE, GREY = COLOURS[0], "#555555"
WIDTH = 9.6  # of every figure, in inches
_LETTERS_AN_INCH, _TITLE_LETTERS_AN_INCH = 14, 11.3

# The UI's pictures are drawn here, with whichever of these the machine has for East Asian names.
_FALLBACK_FONTS = ("Noto Sans CJK JP", "Droid Sans Fallback", "Hiragino Sans", "Microsoft YaHei")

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
        "svg.fonttype": "none",  # The browser draws the text, so names in any script show.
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
        left=0.07,
        right=0.985,
        top=1 - 0.3 / figure_height,
        bottom=(below + foot) / figure_height,
        wspace=0.075 * columns + 0.03,
        hspace=(below + 0.27) / (height - below - 0.25),
    )
    axes = [figure.add_subplot(grid[index]) for index in range(count)]
    for panel in axes:
        panel.xaxis.set_major_locator(MaxNLocator(5, integer=years, steps=[1, 2, 5, 10]))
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


def _uri(figure: Figure, kind: str, media_type: str, **options: Any) -> str:
    _fit_titles(figure)
    buffer = io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from font")
        figure.savefig(buffer, format=kind, **options)
    return f"data:{media_type};base64,{base64.b64encode(buffer.getvalue()).decode()}"


def png_uri(figure: Figure) -> str:
    """Returns the figure as a PNG data URI, for the Dagster UI."""
    if fonts := sorted(set(_FALLBACK_FONTS) & set(fontManager.get_font_names())):
        for text in figure.findobj(
            lambda artist: isinstance(artist, Text) and not artist.get_text().isascii()
        ):
            text.set(family=["DejaVu Sans", *fonts])
    return _uri(figure, "png", "image/png", dpi=70)


def svg_uri(figure: Figure) -> str:
    """Returns the figure as an SVG data URI, which is the same whenever it is drawn."""
    return _uri(figure, "svg", "image/svg+xml", metadata={"Date": None})
