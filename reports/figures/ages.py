"""Figures of an age-structured assessment."""

import numpy as np
import polars as pl
from matplotlib.figure import Figure

from reports.figures.style import BLUE, COLOURS, GREY, WIDTH, band, colour, finish, panels

_AXES = {"lengths": "length (cm)", "ages": "age", "mean_lengths": "age"}
_LINES = {"female": "-", "both": "-", "male": "--"}
_RED = COLOURS[1]


def _groups(rows: pl.DataFrame, *by: str) -> list[pl.DataFrame]:
    return rows.partition_by(*by, maintain_order=True)


def _time() -> pl.Expr:
    return pl.col("year") + (pl.col("month") - 1) / 12


def biology(rows: pl.DataFrame) -> Figure:
    titles = {
        "length_cm": "Length (cm) by age",
        "weight_kg": "Weight (kg)",
        "spawning_output": "Spawning output (kg)",
        "natural_mortality": "Natural mortality",
    }
    shown = [column for column in titles if rows[column].count()]
    figure, grid = panels(len(shown), 4, 2.1)
    for axes, column in zip(grid, shown, strict=True):
        for place, own in enumerate(_groups(rows, "sex")):
            axes.plot(
                own["age"],
                own[column],
                _LINES[own["sex"][0]],
                color=colour(place),
                label=own["sex"][0],
            )
            if column == "length_cm":
                low, high = (own[column] + side * 1.96 * own["length_sd"] for side in (-1, 1))
                axes.fill_between(own["age"], low, high, color=colour(place), alpha=0.15, lw=0)
        finish(axes, titles[column])
    if rows["sex"].n_unique() > 1:
        grid[1].legend()
    return figure


def selectivity(rows: pl.DataFrame) -> Figure:
    """Fleets with the same curves share a panel. Age is shown only for those with no length's."""
    alike: dict[tuple, list[pl.DataFrame]] = {}
    for own in _groups(rows, "fleet"):
        own = own.filter(axis="length" if "length" in own["axis"] else "age")
        alike.setdefault((own["axis"][0], *own["estimate"].fill_null(0).round(9)), []).append(own)
    figure, grid = panels(len(alike), 3, 2.1, years=False)
    for axes, (first, *others) in zip(grid, alike.values(), strict=True):
        periods = _groups(first, "first_year")
        for place, period in enumerate(periods):
            for number, own in enumerate(_groups(period, "sex")):
                label = None if number else f"{own['first_year'][0]}-{own['last_year'][0]}"
                axes.fill_between(
                    own["value"], own["lower"], own["upper"], color=colour(place), alpha=0.15, lw=0
                )
                axes.plot(
                    own["value"],
                    own["estimate"],
                    _LINES[own["sex"][0]],
                    color=colour(place),
                    label=label,
                )
        if 1 < len(periods) < 7:
            axes.legend(fontsize=7)
        more = f" and {len(others)} more" * bool(others)
        finish(axes, f"{first['fleet'][0][:22]}{more}, by {first['axis'][0]}")
        axes.locator_params("x", integer=True)
        axes.set_ylim(top=1.08 * max(1, first["estimate"].fill_null(0).to_numpy().max()))
    return figure


def dynamics(paths: pl.DataFrame, numbers: pl.DataFrame) -> Figure:
    figure, (cohorts, deviations, unfished) = panels(3, 3, 2.9)
    # A cohort's largest count in a year is at its start, or when it settles.
    each = (
        numbers.group_by("year", "season", "age")
        .agg(pl.sum("number"))
        .group_by("year", "age")
        .agg(pl.max("number"))
    )
    each = each.with_columns(
        share=(pl.col("number") / pl.mean("number").over("age")).fill_nan(0).fill_null(0)
    )
    table = each.sort("year").pivot("year", index="age", values="share").sort("age")
    years = sorted(each["year"].unique())
    cohorts.pcolormesh(
        years,
        table["age"],
        np.log2(table.drop("age").to_numpy().clip(1e-9)),
        cmap="RdBu",
        vmin=-2,
        vmax=2,
        rasterized=True,
    )
    cohorts.yaxis.get_major_locator().set_params(integer=True)  # type: ignore[call-arg]
    cohorts.set_title("Numbers by age, against its mean")
    own = paths.filter(quantity="recruitment_deviation")
    deviations.vlines(
        own["year"], own["lower"].to_numpy(), own["upper"].to_numpy(), color=BLUE, alpha=0.4
    )
    deviations.plot(own["year"], own["estimate"], "o", color=BLUE, ms=3)
    deviations.axhline(0, color=GREY, lw=0.8)
    deviations.set_title("Recruitment deviations")
    band(unfished, paths.filter(quantity="dynamic_b0"), GREY)
    band(unfished, paths.filter(quantity="ssb"))
    finish(unfished, "SSB and dynamic B0 (t)")
    return figure


def equilibria(curve: pl.DataFrame, paths: pl.DataFrame, points: pl.DataFrame) -> Figure:
    figure, (by_f, by_ssb, recruits) = panels(3, 3, 2.7, years=False)
    settled = {own["quantity"][0]: own for own in _groups(curve, "quantity")}
    at, yields = dict(points["quantity", "estimate"].rows()), settled["yield"]
    for axes, key, mark, title in ((by_f, "f", "fmsy", "F"), (by_ssb, "ssb", "ssbmsy", "SSB (t)")):
        axes.fill_between(
            settled[key]["estimate"], yields["lower"], yields["upper"], color=BLUE, alpha=0.18, lw=0
        )
        axes.plot(settled[key]["estimate"], yields["estimate"], color=BLUE)
        axes.plot(at[mark], at["msy"], "o", color=_RED)
        finish(axes, f"Yield (t) by {title}")
        axes.set_ylim(top=1.5 * (at["msy"] or 1))
    recruits.plot(settled["ssb"]["estimate"], settled["recruitment"]["estimate"], color=BLUE)
    recruits.plot(
        *(paths.filter(quantity=key)["estimate"] for key in ("ssb", "recruitment")),
        "o",
        color="black",
        ms=2.5,
    )
    recruits.set_xlim(left=0)
    finish(recruits, "Recruits (thousands) by SSB (t)")
    return figure


def pooled_compositions(rows: pl.DataFrame) -> Figure:
    """Of one kind, summed over the samples by their sizes."""
    kind, size = rows["kind"][0], pl.col("sample_size")
    groups = _groups(rows, "fleet")
    figure, grid = panels(len(groups), 3, 2.1, years=False)
    for axes, own in zip(grid, groups, strict=True):
        summed = (
            own.group_by("sex", "bin")
            .agg((pl.col("observed", "fitted") * size).sum(), size.sum())
            .sort("sex", "bin")
        )
        scale = size if kind == "mean_lengths" else pl.sum("observed")
        for place, sex in enumerate(
            _groups(summed.with_columns(pl.col("observed", "fitted") / scale), "sex")
        ):
            axes.plot(sex["bin"], sex["observed"], "o", color=colour(place), ms=3, alpha=0.7)
            axes.plot(sex["bin"], sex["fitted"], color=colour(place), lw=1.3, label=sex["sex"][0])
        if own["sex"].n_unique() > 1:
            axes.legend(fontsize=8)
        finish(axes, f"{own['fleet'][0][:26]}, by {_AXES[kind]}")
    return figure


def composition_residuals(rows: pl.DataFrame) -> Figure:
    """Each year's residuals are summed and scaled, so that they stay standard."""
    groups = _groups(rows, "fleet")
    figure, grid = panels(len(groups), 3, 2.4)
    for axes, own in zip(grid, groups, strict=True):
        each = own.group_by("year", "bin").agg(pl.sum("residual") / pl.len().sqrt())
        residual = each["residual"].fill_null(0).to_numpy()
        across = 72 * WIDTH * axes.get_position().width / each["year"].n_unique()
        size = np.clip(
            min(across, 120 / each["bin"].n_unique()) ** 2 / 3, 7, 60
        )  # in points squared
        axes.margins(y=0.5 / each["bin"].n_unique())
        axes.locator_params("y", integer=True)
        axes.scatter(
            each["year"],
            each["bin"],
            size * np.abs(residual).clip(max=4),
            np.where(residual > 0, BLUE, _RED),
            lw=0,
            alpha=0.7,
            rasterized=True,
        )
        axes.set_title(f"{own['fleet'][0][:26]}, by {_AXES[own['kind'][0]]}")
    return figure


def composition_means(rows: pl.DataFrame) -> Figure:
    groups = _groups(rows.with_columns(time=_time()), "kind", "fleet")
    figure, grid = panels(len(groups), 3, 2.0)
    for axes, own in zip(grid, groups, strict=True):
        low, high = ((own["observed"] + side * 1.96 * own["se"]).to_numpy() for side in (-1, 1))
        axes.vlines(own["time"], low, high, color="black", alpha=0.3)
        axes.plot(own["time"], own["observed"], "o", color="black", ms=2.5)
        axes.plot(own["time"], own["fitted"], color=BLUE, lw=1.2)
        axes.set_title(f"{own['fleet'][0][:22]}, mean {_AXES[own['kind'][0]]}")
    return figure


def jitters(rows: pl.DataFrame) -> Figure:
    figure, grid = panels(2, 2, 2.3)
    titles = {"change": "Change in negative log likelihood, by run", "last_ssb": "Last SSB (t)"}
    for axes, (column, title) in zip(grid, titles.items(), strict=True):
        for converged, marker, tint in ((True, "o", BLUE), (False, "x", _RED)):
            own = rows.filter(converged=converged)
            axes.plot(own["run"], own[column], marker, color=tint, ms=4)
        axes.set_title(title)
    low, high = grid[0].get_ylim()
    grid[0].set_ylim(min(low, -0.5), max(high, 0.5))
    grid[1].set_ylim(0, 1.15 * grid[1].get_ylim()[1])
    return figure


def profile(rows: pl.DataFrame) -> Figure:
    """By component, and by fleet for the kinds of data that have several."""
    rows = rows.filter("converged") if rows["converged"].any() else rows
    whole = rows.group_by("component", "value", maintain_order=True).agg(pl.sum("neg_log_lik"))
    shown = {"All": whole.rename({"component": "fleet"})}
    for own in _groups(
        rows.filter(pl.col("component").is_in(["index", "lengths", "ages"])), "component"
    ):
        if own["fleet"].n_unique() > 1:
            shown[own["component"][0].capitalize()] = own
    figure, grid = panels(len(shown), 3, 3.2, years=False)
    for axes, (title, own) in zip(grid, shown.items(), strict=True):
        own = own.with_columns(change=pl.col("neg_log_lik") - pl.min("neg_log_lik").over("fleet"))
        lines = sorted(
            _groups(own, "fleet"),
            key=lambda one: (
                one["fleet"][0] != "total",
                -one["change"].fill_null(0).to_numpy().max(),
            ),
        )
        for place, line in enumerate(lines[:7]):
            name, tint = line["fleet"][0], COLOURS[(place + 5 * (title == "All")) % 6]
            tint, width = ("black", 2.0) if name == "total" else (tint, 1.2)
            if not place or line["change"].fill_null(0).to_numpy().max() > 0.01:
                label = name.replace("_", " ") if title == "All" else name
                axes.plot(line["value"], line["change"], label=label, color=tint, lw=width)
        axes.legend(fontsize=7, loc="upper center")
        finish(axes, f"{title}, by {rows['parameter'][0].rpartition('.')[2]}")
        axes.set_ylim(top=1.25 * axes.get_ylim()[1])
    return figure
