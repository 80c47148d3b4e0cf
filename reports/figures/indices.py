"""Figures of a standardised index, and of what each term does to it."""

import numpy as np
import polars as pl
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullLocator

from reports.figures.style import BLUE, COLOURS, GREY, WIDTH, band, finish, label_levels, panels


def with_gaps(rows: pl.DataFrame, joined: bool = False) -> pl.DataFrame:
    """Returns the rows with an empty one for each missing year, so that lines break there.

    With `joined`, or if under 70% of the years have a value, returns only the rows with values.
    """
    all_years = rows.select(pl.int_range(pl.min("year"), pl.max("year") + 1, dtype=pl.Int32))
    known = rows.drop_nulls("estimate") if "estimate" in rows.columns else rows
    if known.height and (joined or known.height < 0.7 * all_years.height):
        return known
    return all_years.join(rows, on="year", how="left", maintain_order="left")


def series(indices: pl.DataFrame, variants: pl.DataFrame) -> Figure:
    """Returns a figure of each category's index, and beside it the nominal series.

    In the right-hand panel each series is divided by its mean.
    """
    categories = indices.sort("category", "year").partition_by("category")
    figure, grid = panels(2 * len(categories), 2, 2.7)
    for category, left, right in zip(categories, grid[::2], grid[1::2], strict=True):
        name = category["category"][0]
        unit = category["unit"][0]
        rows = with_gaps(category)
        others = variants.filter(category=name)
        band(left, rows)
        left.plot(rows["year"], rows["estimate"], "o", color=BLUE, ms=2.5)
        for limit, label in (("lower", "At the calibration's limits"), ("upper", None)):
            if (bound := others.filter(variant=f"calibration_{limit}")).height:
                bound = with_gaps(bound)
                left.plot(
                    bound["year"], bound["estimate"], "--", color=COLOURS[1], lw=1, label=label
                )
                left.legend(fontsize=8)
        finish(left, f"{name} ({unit})")
        known = rows["estimate"].is_not_null()
        equal = others.filter(variant="equal_weighted").select("year", equal="estimate")
        rows = rows.join(equal, on="year", how="left", maintain_order="left")
        ratios = (rows["equal"] / rows["estimate"]).fill_nan(None).drop_nulls().to_numpy()
        weights_matter = ratios.size > 0 and np.ptp(ratios) > 1e-6
        lines = (
            ("estimate", "Index", BLUE, "-"),
            ("equal", "Areas weighted equally", COLOURS[2], ":"),
            ("nominal", "Nominal", COLOURS[1], "o--"),
        )
        for column, label, tint, style in lines:
            mean = rows[column].filter(known if known.any() else ~known).mean()
            if mean and (column != "equal" or weights_matter):
                right.plot(
                    rows["year"], rows[column] / mean, style, color=tint, ms=3, lw=1.3, label=label
                )
        finish(right, "Each over its mean")
        right.set_ylim(top=1.2 * right.get_ylim()[1])
        if right.lines:
            right.legend(fontsize=8, ncols=3, loc="upper left", columnspacing=1)
    return figure


def steps(rows: pl.DataFrame) -> Figure:
    """Returns a step plot: the index as each term is added, with the step before it in red."""
    stages = [with_gaps(stage) for stage in rows.sort("step", "year").partition_by("step")]
    figure, grid = panels(len(stages), 4, 1.9)
    for index, (axes, stage) in enumerate(zip(grid, stages, strict=True)):
        if index:
            axes.plot(
                stages[index - 1]["year"], stages[index - 1]["estimate"], color=COLOURS[1], lw=1
            )
        axes.plot(stage["year"], stage["estimate"], color=BLUE, lw=1.4)
        axes.xaxis.set_major_locator(MaxNLocator(3, integer=True, steps=[1, 2, 5, 10]))
        term = stage["term"][0]
        finish(axes, f"+ {term}" if stage["step"][0] > 0 else term)
        axes.set_ylim(top=1.05 * rows["estimate"].fill_null(1).to_numpy().max())
    return figure


def _coefficients(axes: Axes, levels: pl.DataFrame, years: pl.DataFrame) -> None:
    x_position = levels["x_position"]
    effect = levels["estimate"]
    half_width = 1.96 * levels["se"]
    if levels["by_year"][0]:
        axes.scatter(years["x_position"], years["estimate"].exp(), c=years["year"], s=12, lw=0)
        shown = years["estimate"]
    else:
        axes.vlines(
            x_position, (effect - half_width).exp(), (effect + half_width).exp(), color=BLUE, lw=1
        )
        axes.plot(x_position, effect.exp(), "o", color=BLUE, ms=4)
        shown = pl.concat([effect - half_width.clip(0, 1), effect + half_width.clip(0, 1)])
    low, high = np.exp(
        [min(shown.to_numpy().min(), 0) - 0.05, max(shown.to_numpy().max(), 0) + 0.05]
    )
    axes.axhline(1, color=GREY, lw=0.8, ls="--")
    axes.set(yscale="log", ylim=(low, high), ylabel="Effect")
    wide = LogLocator(subs=[1.0] if high / low > 100 else [1.0, 2.0, 5.0])
    axes.yaxis.set_major_locator(wide if high / low > 5 else MaxNLocator(3))
    axes.yaxis.set(
        minor_locator=NullLocator(), major_formatter=FuncFormatter(lambda v, _: f"{v:g}")
    )
    axes.tick_params(labelbottom=False)


def coefficient_distribution_influence(effects: pl.DataFrame, influence: pl.DataFrame) -> Figure:
    """Returns the coefficient-distribution-influence (CDI) plot of one term.

    Its panels show each level's effect, the levels' shares of each year's records, and the term's
    influence on each year's index.
    """
    effects = effects.with_columns(x_position=pl.col("position").rank("dense").cast(pl.Int64) - 1)
    levels = effects.filter(pl.col("year").is_null()).sort("x_position")
    years = effects.drop_nulls("year")
    figure = Figure(figsize=(WIDTH, 3.5))
    grid = figure.add_gridspec(
        2, 2, width_ratios=(4, 1), height_ratios=(1, 2), left=0.07, right=0.985, top=0.92,
        bottom=0.18, wspace=0.04, hspace=0.08,
    )  # fmt: skip
    below = figure.add_subplot(grid[1, 0])
    above = figure.add_subplot(grid[0, 0], sharex=below)
    beside = figure.add_subplot(grid[1, 1], sharey=below)
    _coefficients(above, levels, years)
    part = effects["part"][0]
    term = effects["term"][0]
    above.set_title(term if part == "all" else f"{term}, {part}")
    share = years.select(pl.col("records") / pl.sum("records").over("year")).to_series()
    tint = {"c": years["year"]} if levels["by_year"][0] else {"color": BLUE}
    largest = min(200, (220 / years["year"].n_unique()) ** 2)
    below.scatter(
        years["x_position"], years["year"], largest * share / share.max(), lw=0, alpha=0.7, **tint
    )
    label_levels(below, levels["label"].to_list())
    below.yaxis.set(major_locator=MaxNLocator(5, integer=True), major_formatter="{x:.0f}")
    rows = with_gaps(influence.sort("year"))
    beside.plot(rows["influence"], rows["year"], "o-", color=BLUE, ms=2.5, lw=1.2)
    beside.axvline(1, color=GREY, lw=0.8, ls="--")
    beside.xaxis.set_major_locator(MaxNLocator(3))
    beside.set_xlabel("Influence")
    beside.tick_params(labelleft=False)
    return figure
