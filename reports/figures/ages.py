"""Figures of an age-structured assessment."""

import numpy as np
import polars as pl
from matplotlib.figure import Figure

from reports.figures.style import BLUE, COLOURS, GREY, WIDTH, band, colour, finish, in_fish, panels

_AXES = {"lengths": "length (cm)", "ages": "age", "mean_lengths": "age"}
_LINES = {"female": "-", "both": "-", "male": "--"}
_RED, _GREEN = COLOURS[1], COLOURS[2]
_MEAN_OF = {"lengths": "mean length", "ages": "mean age"}  # as in the table of runs tests
# For pairs of normal values: their mean range in SDs, and a range's upper limit in mean ranges.
_RANGE_IN_SDS, _LARGEST_RANGE = 1.128, 3.267


def _groups(rows: pl.DataFrame, *by: str) -> list[pl.DataFrame]:
    return rows.partition_by(*by, maintain_order=True)


def _time() -> pl.Expr:
    return pl.col("year") + (pl.col("month") - 1) / 12


def biology(rows: pl.DataFrame) -> Figure:
    """Returns a figure of length, weight, spawning output and natural mortality by age and sex."""
    titles = {
        "length_cm": "Length (cm) by age",
        "weight_kg": "Weight (kg)",
        "spawning_output": "Spawning output (kg)",
        "natural_mortality": "Natural mortality",
    }
    shown = [column for column in titles if rows[column].count()]
    figure, grid = panels(len(shown), 4, 2.1)
    for axes, column in zip(grid, shown, strict=True):
        for index, of_sex in enumerate(_groups(rows, "sex")):
            axes.plot(
                of_sex["age"],
                of_sex[column],
                _LINES[of_sex["sex"][0]],
                color=colour(index),
                label=of_sex["sex"][0],
            )
            if column == "length_cm":
                low, high = (of_sex[column] + side * 1.96 * of_sex["length_sd"] for side in (-1, 1))
                axes.fill_between(of_sex["age"], low, high, color=colour(index), alpha=0.15, lw=0)
        finish(axes, titles[column])
    if rows["sex"].n_unique() > 1:
        grid[1].legend()
    return figure


def selectivity(rows: pl.DataFrame) -> Figure:
    """Returns a figure of each fleet's selectivity, by period and sex.

    Fleets with the same curves share a panel. Selectivity at age is shown only for fleets that have
    none at length.
    """
    alike: dict[tuple, list[pl.DataFrame]] = {}
    for fleet in _groups(rows, "fleet"):
        curves = fleet.filter(axis="length" if "length" in fleet["axis"] else "age")
        shape = (curves["axis"][0], *curves["estimate"].fill_null(0).round(9))
        alike.setdefault(shape, []).append(curves)
    figure, grid = panels(len(alike), 3, 2.1, years=False)
    for axes, (first, *others) in zip(grid, alike.values(), strict=True):
        periods = _groups(first, "first_year")
        for index, period in enumerate(periods):
            for number, curve in enumerate(_groups(period, "sex")):
                label = None if number else f"{curve['first_year'][0]}-{curve['last_year'][0]}"
                axes.fill_between(
                    curve["value"],
                    curve["lower"],
                    curve["upper"],
                    color=colour(index),
                    alpha=0.15,
                    lw=0,
                )
                axes.plot(
                    curve["value"],
                    curve["estimate"],
                    _LINES[curve["sex"][0]],
                    color=colour(index),
                    label=label,
                )
        if 1 < len(periods) < 7:
            axes.legend(fontsize=7)
        more = f" and {len(others)} more" if others else ""
        finish(axes, f"{first['fleet'][0][:22]}{more}, by {first['axis'][0]}")
        axes.locator_params("x", integer=True)
        axes.set_ylim(top=1.08 * max(1, first["estimate"].fill_null(0).to_numpy().max()))
    return figure


def against_mean(numbers: pl.DataFrame) -> pl.DataFrame:
    """Returns each age's number in each year, as `over_mean` of that age's mean over the years."""
    # A cohort's largest count in a year is at its start, or when it settles.
    at_age = (
        numbers.group_by("year", "season", "age")
        .agg(pl.sum("number"))
        .group_by("year", "age")
        .agg(pl.max("number"))
        .sort("year", "age")
    )
    over_mean = pl.col("number") / pl.mean("number").over("age")
    return at_age.select("year", "age", over_mean=over_mean.fill_nan(0).fill_null(0).round(6))


def dynamics(paths: pl.DataFrame, at_age: pl.DataFrame) -> Figure:
    """Returns a figure of `against_mean`, recruitment deviations, and SSB with dynamic B0."""
    figure, (cohorts, deviations, unfished) = panels(3, 3, 2.7)
    table = at_age.pivot("year", index="age", values="over_mean").sort("age")
    shades = cohorts.pcolormesh(
        at_age["year"].unique().sort(),
        table["age"],
        np.log2(table.drop("age").to_numpy().clip(1e-9)),
        cmap="RdBu",
        vmin=-2,
        vmax=2,
        rasterized=True,
    )
    box = cohorts.get_position()
    cohorts.set_position((box.x0 - 0.02, box.y0, box.width - 0.02, box.height))
    bar = figure.colorbar(shades, cax=cohorts.inset_axes((1.03, 0, 0.05, 1)), extend="both")
    bar.set_ticks([-2, -1, 0, 1, 2], labels=["1/4", "1/2", "1", "2", "4"], size=7)
    cohorts.yaxis.get_major_locator().set_params(integer=True)  # type: ignore[call-arg]
    cohorts.set_title("Number at age, over its mean")
    estimated = paths.filter(quantity="recruitment_deviation")
    deviations.vlines(
        estimated["year"],
        estimated["lower"].to_numpy(),
        estimated["upper"].to_numpy(),
        color=BLUE,
        alpha=0.4,
    )
    deviations.plot(estimated["year"], estimated["estimate"], "o", color=BLUE, ms=3)
    deviations.axhline(0, color=GREY, lw=0.8)
    deviations.set_title("Recruitment deviations")
    band(unfished, paths.filter(quantity="dynamic_b0"), GREY)
    band(unfished, paths.filter(quantity="ssb"))
    finish(unfished, "SSB and dynamic B0 (t)")
    return figure


def equilibria(curve: pl.DataFrame, paths: pl.DataFrame, points: pl.DataFrame) -> Figure:
    """Returns a figure of equilibrium yield by F and by SSB, and of the stock-recruit curve."""
    figure, (by_f, by_ssb, recruits) = panels(3, 3, 2.7, years=False)
    equilibrium = {rows["quantity"][0]: rows for rows in _groups(in_fish(curve), "quantity")}
    reference = dict(points["quantity", "estimate"].rows())
    yields = equilibrium["yield"]
    for axes, key, mark, title in ((by_f, "f", "fmsy", "F"), (by_ssb, "ssb", "ssbmsy", "SSB (t)")):
        axes.fill_between(
            equilibrium[key]["estimate"],
            yields["lower"],
            yields["upper"],
            color=BLUE,
            alpha=0.18,
            lw=0,
        )
        axes.plot(equilibrium[key]["estimate"], yields["estimate"], color=BLUE)
        axes.plot(reference[mark], reference["msy"], "o", color=_RED)
        finish(axes, f"Yield (t) by {title}")
        axes.set_ylim(top=1.5 * (reference["msy"] or 1))
    recruits.plot(
        equilibrium["ssb"]["estimate"], equilibrium["recruitment"]["estimate"], color=BLUE
    )
    recruits.plot(
        *(in_fish(paths).filter(quantity=key)["estimate"] for key in ("ssb", "recruitment")),
        "o",
        color="black",
        ms=2.5,
    )
    recruits.set_xlim(left=0)
    finish(recruits, "Recruits (fish) by SSB (t)")
    return figure


def pooled_compositions(rows: pl.DataFrame) -> Figure:
    """Returns a figure of one kind of composition, observed and fitted, for each fleet.

    The samples are pooled, each weighted by its size.
    """
    kind = rows["kind"][0]
    size = pl.col("sample_size")
    groups = _groups(rows, "fleet")
    figure, grid = panels(len(groups), 3, 2.1, years=False)
    for axes, fleet in zip(grid, groups, strict=True):
        summed = (
            fleet.group_by("sex", "bin")
            .agg((pl.col("observed", "fitted") * size).sum(), size.sum())
            .sort("sex", "bin")
        )
        scale = size if kind == "mean_lengths" else pl.sum("observed")
        for index, sex in enumerate(
            _groups(summed.with_columns(pl.col("observed", "fitted") / scale), "sex")
        ):
            axes.plot(sex["bin"], sex["observed"], "o", color=colour(index), ms=3, alpha=0.7)
            axes.plot(sex["bin"], sex["fitted"], color=colour(index), lw=1.3, label=sex["sex"][0])
        if fleet["sex"].n_unique() > 1:
            axes.legend(fontsize=8)
        axes.locator_params("x", integer=True)
        finish(axes, f"{fleet['fleet'][0][:26]}, by {_AXES[kind]}")
    return figure


def composition_residuals(rows: pl.DataFrame) -> Figure:
    """Returns a bubble plot of each fleet's residuals by quarter and bin. Blue is positive.

    A quarter's n residuals are summed and divided by sqrt(n), so that they stay standardised.
    """
    groups = _groups(rows.with_columns(quarter=(pl.col("month") - 1) // 3), "fleet")
    by_quarter = any(fleet["quarter"].n_unique() > 1 for fleet in groups)
    columns = 3
    if by_quarter:
        columns = 1 if len(groups) <= 3 else 2
    figure, grid = panels(len(groups), columns, 2.4)
    for axes, fleet in zip(grid, groups, strict=True):
        # The quarters that a fleet has share its year's width equally.
        quarters = fleet["quarter"].unique().sort().cast(pl.Int64).to_list()
        place = (pl.col("quarter").rank("dense") - 0.5) / len(quarters) - 0.5
        cells = (
            fleet.group_by("bin", time=pl.col("year") + place)
            .agg(pl.sum("residual") / pl.len().sqrt())
            .sort("time", "bin")
        )
        residual = cells["residual"].fill_null(0).to_numpy()
        points_per_column = 72 * WIDTH * axes.get_position().width / cells["time"].n_unique()
        spacing = min(points_per_column, 120 / cells["bin"].n_unique())
        size = np.clip(spacing**2 / 3, 7, 60)  # in points squared
        axes.margins(x=0.02, y=0.5 / cells["bin"].n_unique())
        axes.locator_params("y", integer=True)
        axes.scatter(
            cells["time"],
            cells["bin"],
            size * np.abs(residual).clip(max=4),
            np.where(residual > 0, BLUE, _RED),
            lw=0,
            alpha=0.7,
            rasterized=True,
        )
        title = f"{fleet['fleet'][0][:26]}, by {_AXES[fleet['kind'][0]]}"
        if by_quarter:
            title += ": " + ", ".join(f"Q{quarter + 1}" for quarter in quarters)
        axes.set_title(title)
    return figure


def three_sigma_limit(residuals: np.ndarray) -> float:
    """Returns three SDs of a series, from its steps, which a trend or a run does not inflate.

        SD = mean |r[t] - r[t - 1]| / 1.128

    As on a control chart, steps over 3.267 times that mean are first left out.
    """
    steps = np.abs(np.diff(residuals))
    return float(3 * steps[steps <= _LARGEST_RANGE * steps.mean()].mean() / _RANGE_IN_SDS)


def in_time(residuals: pl.DataFrame, means: pl.DataFrame) -> pl.DataFrame:
    """Returns the series, time and log residual of each index value, and of each sample's mean."""
    of_means = means.with_columns(
        series=pl.col("fleet") + ": " + pl.col("kind").replace(_MEAN_OF),
        residual=(pl.col("observed") / pl.col("fitted")).log(),
    )
    time = _time().fill_null(pl.col("year")).alias("time")
    rows = pl.concat(part.select("series", time, "residual") for part in (residuals, of_means))
    return rows.filter(pl.col("residual").is_finite())


def runs(rows: pl.DataFrame, tests: pl.DataFrame) -> Figure:
    """Returns a figure of the residuals `in_time` of each series that has a runs test.

    The band is green if the series passes, and red if it fails. Points outside it are red.
    """
    figure, grid = panels(tests.height, 3, 1.9)
    for axes, (name, passed) in zip(grid, tests["series", "passed"].rows(), strict=True):
        series = rows.filter(series=name).sort("time")
        times, values = series["time"].to_numpy(), series["residual"].to_numpy()
        limit = np.inf
        if passed is not None and values.size > 1:
            limit = three_sigma_limit(values)
            axes.axhspan(-limit, limit, color=_GREEN if passed else _RED, alpha=0.2, lw=0)
        axes.axhline(0, color=GREY, lw=0.8)
        axes.vlines(times, 0, values, color=GREY, lw=0.6)
        tints = np.where(np.abs(values) > limit, _RED, "white")
        axes.scatter(times, values, 14, tints, edgecolors="black", lw=0.5, zorder=3)
        verdict = {None: "not tested", True: "passes", False: "FAILS"}[passed]
        axes.set_title(f"{name} ({verdict})")
    return figure


def composition_means(rows: pl.DataFrame) -> Figure:
    """Returns a figure of mean length or age over time: observed, with 95% bars, and fitted."""
    groups = _groups(rows.with_columns(time=_time()), "kind", "fleet")
    figure, grid = panels(len(groups), 3, 2.0)
    for axes, fleet in zip(grid, groups, strict=True):
        low, high = ((fleet["observed"] + side * 1.96 * fleet["se"]).to_numpy() for side in (-1, 1))
        axes.vlines(fleet["time"], low, high, color="black", alpha=0.3)
        axes.plot(fleet["time"], fleet["observed"], "o", color="black", ms=2.5)
        axes.plot(fleet["time"], fleet["fitted"], color=BLUE, lw=1.2)
        axes.set_title(f"{fleet['fleet'][0][:22]}, mean {_AXES[fleet['kind'][0]]}")
    return figure


def jitters(rows: pl.DataFrame) -> Figure:
    """Returns a figure of each jittered run's likelihood and last SSB. Crosses did not converge."""
    figure, grid = panels(2, 2, 2.3)
    titles = {"change": "Change in negative log likelihood, by run", "last_ssb": "Last SSB (t)"}
    for axes, (column, title) in zip(grid, titles.items(), strict=True):
        for converged, marker, tint in ((True, "o", BLUE), (False, "x", _RED)):
            runs = rows.filter(converged=converged)
            axes.plot(runs["run"], runs[column], marker, color=tint, ms=4)
        axes.set_title(title)
    low, high = grid[0].get_ylim()
    grid[0].set_ylim(min(low, -0.5), max(high, 0.5))
    grid[1].set_ylim(0, 1.15 * grid[1].get_ylim()[1])
    return figure


def _largest_change(line: pl.DataFrame) -> float:
    return float(line["change"].fill_null(0).to_numpy().max())


def profile(rows: pl.DataFrame) -> Figure:
    """Returns a figure of a likelihood profile, by component.

    A kind of data that several fleets have also gets a panel by fleet.
    """
    if rows["converged"].any():
        rows = rows.filter("converged")
    whole = rows.group_by("component", "value", maintain_order=True).agg(pl.sum("neg_log_lik"))
    shown = {"All": whole.rename({"component": "fleet"})}
    of_data = rows.filter(pl.col("component").is_in(["index", "lengths", "ages"]))
    for component in _groups(of_data, "component"):
        if component["fleet"].n_unique() > 1:
            shown[component["component"][0].capitalize()] = component
    figure, grid = panels(len(shown), 3, 3.2, years=False)
    for axes, (title, panel) in zip(grid, shown.items(), strict=True):
        change = pl.col("neg_log_lik") - pl.min("neg_log_lik").over("fleet")
        lines = sorted(
            _groups(panel.with_columns(change=change), "fleet"),
            key=lambda line: (line["fleet"][0] != "total", -_largest_change(line)),
        )
        # In "All" the black total comes first, so the palette starts at the second line.
        offset = -1 if title == "All" else 0
        for index, line in enumerate(lines[:7]):
            name = line["fleet"][0]
            tint, width = (
                ("black", 2.0) if name == "total" else (COLOURS[(index + offset) % 6], 1.2)
            )
            if index == 0 or _largest_change(line) > 0.01:
                label = name.replace("_", " ") if title == "All" else name
                axes.plot(line["value"], line["change"], label=label, color=tint, lw=width)
        axes.legend(fontsize=7, loc="upper center")
        finish(axes, f"{title}, by {rows['parameter'][0].rpartition('.')[2]}")
        axes.set_ylim(top=1.25 * axes.get_ylim()[1])
    return figure
