"""Figures of age-length keys and length-weight fits."""

import numpy as np
import polars as pl
from matplotlib.figure import Figure

from reports.figures.style import BLUE, colour, finish, legend_below, legend_shape, panels


def ageing(keys: pl.DataFrame, weights: pl.DataFrame) -> Figure:
    """Returns a figure of the age-length keys and, if there are any, the length-weight curves."""
    figure, (shares, *curves) = panels(2 if weights.height else 1, 2, 2.8, years=False)
    for index, of_age in enumerate(keys.sort("age", "year", "length_cm").partition_by("age")):
        by_year = of_age.pivot("year", index="length_cm", values="proportion")
        lengths = by_year["length_cm"]
        proportions = by_year.drop("length_cm").to_numpy()
        if keys["age"].n_unique() <= 4:
            shares.plot(lengths, proportions, color=colour(index), lw=0.5, alpha=0.3)
        shares.plot(
            lengths, proportions.mean(1), color=colour(index), lw=1.6, label=of_age["age"][0]
        )
    finish(shares, "Share of each age, by length (cm)")
    shares.set_ylim(top=1.3)
    shares.set_yticks([0, 0.5, 1])
    shares.legend(ncols=8, fontsize=7, loc="upper left", handlelength=1, columnspacing=0.8)
    for axes in curves:
        span = np.linspace(keys["length_cm"].to_numpy().min(), keys["length_cm"].to_numpy().max())
        kg = weights["a"].to_numpy() * span[:, None] ** weights["b"].to_numpy()
        axes.plot(span, kg, color=BLUE, lw=0.7, alpha=0.5)
        finish(axes, "Weight (kg) by length (cm), each year")
    return figure


def steepness(densities: pl.DataFrame, elasticities: pl.DataFrame) -> Figure:
    """Returns a figure of each scenario's cumulative distribution, and of the elasticities."""
    columns, foot = legend_shape(densities["scenario"].unique().to_list())
    figure, (spread, bars) = panels(2, 2, 3.4, years=False, foot=foot)
    for index, scenario in enumerate(densities.partition_by("scenario", maintain_order=True)):
        share = scenario["density"].cum_sum() / scenario["density"].sum()
        spread.plot(
            scenario["steepness"] + 0.005, share, color=colour(index), label=scenario["scenario"][0]
        )
    if densities.height:
        legend_below(figure, spread, columns)
    spread.set(title="Share of populations up to each steepness", xlim=(0.2, 1), ylim=(0, 1))
    ranked = elasticities.sort(pl.col("elasticity").abs())
    bars.barh(range(ranked.height), ranked["elasticity"], color=colour(0))
    bars.set_yticks(range(ranked.height), ranked["parameter"], size=7)
    box = bars.get_position()
    bars.set_position((box.x0 + 0.09, box.y0, box.width - 0.09, box.height))
    bars.set_title("Elasticity")
    return figure
