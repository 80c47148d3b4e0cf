"""The state of the stock: sentences, reference points, trajectories and the Kobe plot."""

from collections.abc import Iterator, Sequence
from typing import Any

import polars as pl

from reports.basis import Basis
from reports.content.edition import Result, Stock
from reports.content.elements import Figure, Part, Table, figure, joined, stacked, table
from reports.content.limits import Limit, amount, fits_behind
from reports.figures import status as draw
from reports.wording import LABELS, chance, fixed, level, number, with_interval, years

_RUNS_IN_A_TABLE = 5
_MEANINGS = {
    "catch": "The total catch",
    "b_over_bmsy": "The stock's size over that at MSY. Below 1, it is too small to give MSY.",
    "f_over_fmsy": "Fishing over that at MSY. Above 1, the stock is being fished too hard.",
    "depletion": "The stock's size as a share of the unfished stock's",
    "msy": "The maximum sustainable yield, which is the equilibrium catch at FMSY",
    "fmsy": "The F that gives MSY",
    "bmsy": "The equilibrium biomass at FMSY",
    "k": "The carrying capacity, which is the equilibrium biomass with no fishing",
    "bmsy_over_k": "Where the production curve peaks",
    "ssb": "Spawning stock biomass",
    "recruitment": "The number of fish that enter the stock at the youngest age",
    "ssb0": "The equilibrium SSB with no fishing",
    "r0": "The equilibrium recruitment with no fishing",
    "ssbmsy": "The equilibrium SSB at FMSY",
    "spr_msy": "The spawning potential ratio at FMSY: SSB per recruit over its unfished value",
    "dynamic_b0": "The SSB that the same recruitment deviations would have given with no fishing",
}


def last_of(assessment: Result, quantity: str) -> dict[str, Any]:
    """Returns the last year's row of a trajectory."""
    rows = assessment("trajectories").filter(quantity=quantity)
    return rows.sort("year").row(-1, named=True)


def interval_name(rows: pl.DataFrame, basis: Basis) -> str:
    """Returns the name of these rows' interval, such as "80% credible interval"."""
    kinds = {"posterior": "credible ", "maximum_likelihood": "confidence "}
    return f"{level(rows)} {kinds.get(basis.estimator, '')}interval"


def labelled(rows: pl.DataFrame, basis: Basis, quantities: Sequence[str]) -> pl.DataFrame:
    """Returns the rows of these quantities, each with its label, which gives its unit."""
    labels = {quantity: basis.label(quantity) for quantity in quantities}
    shown = rows.filter(pl.col("quantity").is_in(list(quantities)))
    return shown.with_columns(label=pl.col("quantity").replace(labels))


def _printed(quantity: str, value: float | None) -> str:
    """Returns an estimate to three digits. A catch is data, and is given in full."""
    return amount(value) if quantity == "catch" and value is not None else number(value)


def in_words(assessment: Result) -> str:
    """Returns sentences on the stock's size and on fishing, against their values at MSY."""
    basis, path = assessment.basis, assessment("trajectories")
    stock, fishing = (last_of(assessment, name) for name in ("b_over_bmsy", "f_over_fmsy"))
    size, point = basis.size_in_words, f"{basis.symbol}MSY"

    def ratio(row: dict[str, Any], name: str = "") -> str:
        ends = "–".join(fixed(row[end], 2) for end in ("lower", "upper"))
        known = None not in (row["lower"], row["upper"])
        return f"{fixed(row['estimate'], 2) or 'unknown'}" + (f" ({name}{ends})" if known else "")

    words = (
        f"{basis.symbol}/{point} was {ratio(stock, interval_name(path, basis) + ' ')} in "
        f"{stock['year']}, and F/FMSY was {ratio(fishing)} in {fishing['year']}."
    )
    kobe = assessment("kobe").sort("year").tail(1).to_dicts()
    return joined(
        words,
        *(
            f"In {row['year']}, the probability that {size} was below {point} is "
            f"{chance(row['p_yellow'] + row['p_red'])}, and that F was above FMSY is "
            f"{chance(row['p_orange'] + row['p_red'])}."
            for row in kobe
        ),
    )


def standard_plots(assessment: Result, limit: Limit | None) -> Figure:
    """Returns the four plots of an advice sheet."""
    basis, path = assessment.basis, assessment("trajectories")
    second = next(q for q in ("recruitment", "biomass", "depletion") if q in path["quantity"])
    quantities = ("catch", second, "f_over_fmsy", "b_over_bmsy")
    rows = labelled(path, basis, quantities)
    advice = pl.DataFrame(
        [(limit.row["year"], float(limit.tonnes))] if limit else [],
        {"year": pl.Int32, "estimate": pl.Float64},
        orient="row",
    )
    caption = joined(
        f"The catch, and {basis.estimates} with {interval_name(path, basis)}s.",
        "The dashed lines mark the values at MSY.",
        "The orange bar is the advised limit." if limit and limit.tonnes else None,
    )
    data = stacked(assessment=rows, advised_limit_t=advice)
    return figure("summary", caption, draw.summary, rows, advice, basis, quantities, data=data)


def trajectories(assessment: Result) -> Figure:
    """Returns the figure of the stock's history."""
    basis, path = assessment.basis, assessment("trajectories")
    caption = joined(
        f"{assessment.title}: {basis.estimates} and {interval_name(path, basis)}s.",
        "Biomass is at the start of the year." if basis.stock_size == "biomass" else None,
        f"F is {basis.f_definition}." if "f" in path["quantity"] else None,
        "The dashed lines mark the values at MSY.",
    )
    rows = labelled(path, basis, draw.main_quantities(basis))
    return figure(assessment.named("trajectories"), caption, draw.trajectories, rows, basis)


def kobe_plot(assessment: Result) -> Figure:
    """Returns the Kobe plot."""
    basis, path, last = assessment.basis, assessment("trajectories"), assessment("kobe").tail(1)
    rows = labelled(path, basis, ("b_over_bmsy", "f_over_fmsy"))
    caption = (
        f"Kobe plot of {assessment.called}: the path of the {basis.estimates}, with "
        f"{interval_name(path, basis)}s in the last year that has a catch."
    )
    data = stacked(path=rows, probabilities=last)
    return figure(assessment.named("kobe"), caption, draw.kobe, rows, last, basis, data=data)


def by_year(assessment: Result) -> Table:
    """Returns the table of the estimates in each year."""
    basis, path = assessment.basis, assessment("trajectories")
    quantities = ("ssb", "recruitment", "biomass", "catch", "f", "b_over_bmsy", "f_over_fmsy")
    shown = [name for name in (*quantities, "depletion") if name in path["quantity"]]
    wide = path.pivot("quantity", index="year", values="estimate").drop_nulls("b_over_bmsy")
    return table(
        assessment.named("estimates"),
        f"{assessment.title}: {basis.estimates} by year.",
        ["Year", *map(basis.label, shown)],
        (
            [year, *map(_printed, shown, values)]
            for year, *values in wide.sort("year")["year", *shown].rows()
        ),
        is_detail=True,
    )


def _quantities(assessment: Result) -> dict[tuple[str, str], dict[str, Any]]:
    """Returns recent status and the reference points, by label and by years or target."""
    label, found = assessment.basis.label, {}
    for row in assessment("status").to_dicts():
        span = years(row["first_year"], row["last_year"])
        is_mean = row["last_year"] > row["first_year"]
        found[label(row["quantity"]), f"{span} mean" if is_mean else span] = row
    for row in assessment("reference_points").to_dicts():
        stated = (row["basis"] or "").partition(". ")[0]
        found[label(row["quantity"]), stated[3:] if stated.startswith("At ") else ""] = row
    return found


def reference_table(assessment: Result, others: Sequence[Result]) -> Iterator[Table]:
    """Yields the table of status and reference points, with a column for each other run."""
    basis, own = assessment.basis, _quantities(assessment)
    points = assessment("reference_points")
    estimate = "Median" if basis.is_posterior else "Estimate"
    for start in range(0, max(len(others), 1), _RUNS_IN_A_TABLE):
        runs = others[start : start + _RUNS_IN_A_TABLE]
        theirs = [_comparable(run, basis) for run in runs]
        caption = joined(
            f"Recent status and reference points of {assessment.called}, with the ends of their "
            f"{interval_name(points, basis)}s.",
            "The other columns are the estimates of each run." if runs else None,
            "A blank is a quantity that the run lacks, or defines in another way."
            if any(own.keys() - one.keys() for one in theirs)
            else None,
        )
        rows = (
            [
                *key,
                *(
                    _printed(row["quantity"], row[column])
                    for column in ("estimate", "lower", "upper")
                ),
                *(
                    _printed(row["quantity"], one[key]["estimate"]) if key in one else ""
                    for one in theirs
                ),
            ]
            for key, row in own.items()
        )
        headings = ["Quantity", "Years or target", estimate, "Lower", "Upper"]
        part = [str(1 + start // _RUNS_IN_A_TABLE)] if start else []
        name = assessment.named("reference_points", *part)
        yield table(name, caption, headings + [run.title for run in runs], rows)


def _comparable(run: Result, basis: Basis) -> dict[tuple[str, str], dict[str, Any]]:
    """Returns a run's quantities, less F in its own units if `basis` defines F in another way."""
    same_f = (run.basis.f_basis, run.basis.f_definition) == (basis.f_basis, basis.f_definition)
    of_f = ("f", "fmsy", "f_at_spr", "f_at_depletion")
    return {k: row for k, row in _quantities(run).items() if same_f or row["quantity"] not in of_f}


def other_runs(stock: Stock, assessment: Result) -> list[Result]:
    """Returns the stock's other assessments, with the members of this one first."""
    members = {fit.name for fit in fits_behind(assessment)}
    others = [one for one in stock.results("assessments") if one.name != assessment.name]
    return sorted(others, key=lambda one: one.name not in members)


def comparable_quantities(runs: Sequence[Result]) -> dict[str, str]:
    """Returns the label of each quantity that means the same in all these assessments."""
    bases = [run.basis for run in runs]
    if len({basis.stock_size for basis in bases}) > 1:
        return {"b_over_bmsy": "Stock size over that at MSY", "f_over_fmsy": LABELS["f_over_fmsy"]}
    names = ["ssb" if bases[0].is_ssb else "biomass", "b_over_bmsy", "depletion", "f_over_fmsy"]
    if len({(basis.f_basis, basis.f_definition) for basis in bases}) == 1:
        names.append("f")
    return {
        name: bases[0].label(name)
        for name in names
        if all(name in run("trajectories")["quantity"] for run in runs)
    }


def lines_of(runs: dict[str, Result], labels: dict[str, str]) -> pl.DataFrame:
    """Returns these quantities of each labelled assessment."""
    return pl.concat(
        run("trajectories")
        .filter(pl.col("quantity").is_in(list(labels)))
        .sort("quantity", "year")
        .select(
            pl.lit(title).alias("line"),
            "quantity",
            pl.col("quantity").replace(labels).alias("label"),
            *("year", "estimate", "lower", "upper", "level"),
        )
        for title, run in runs.items()
    )


def comparison(stock: Stock) -> list[Part]:
    """Returns a figure and a table of all the stock's assessments, if it has several."""
    runs = stock.results("assessments")
    if len(runs) < 2:
        return []
    labels, titles = comparable_quantities(runs), stock.titles.distinct(run.name for run in runs)
    lines = lines_of({titles[run.name]: run for run in runs}, labels).drop(
        "lower", "upper", "level"
    )
    is_mixed = len({run.basis.stock_size for run in runs}) > 1
    caption = joined(
        "The estimates of every run. The dashed lines mark the values at MSY.",
        "Some runs measure the stock by its biomass, and others by its SSB." if is_mixed else None,
    )

    def cell(rows: pl.DataFrame) -> str:
        last = rows.tail(1)["estimate", "lower", "upper"].rows()
        return with_interval(*last[0]) if last else ""

    rows = []
    for run in runs:
        points, path = run("reference_points"), run("trajectories").sort("year")
        rows.append(
            [
                titles[run.name],
                level(points),
                *(cell(points.filter(quantity=q)) for q in (run.basis.unfished, "msy")),
                *(cell(path.filter(quantity=q)) for q in ("b_over_bmsy", "f_over_fmsy")),
            ]
        )
    ratio = labels["b_over_bmsy"]
    headings = ["Run", "Interval", "Unfished stock (t)", "MSY (t)", ratio, "F / FMSY"]
    about = "Each run's estimates and intervals. The ratios are those of its own last year."
    return [
        figure("runs", caption, draw.comparison, lines, labels),
        table("runs_compared", about, headings, rows),
    ]


def symbols(assessment: Result) -> Table:
    """Returns the table of what each quantity means."""
    basis = assessment.basis
    meanings = _MEANINGS | {
        "biomass": "The biomass of the summary ages"
        if basis.is_ssb
        else "The biomass at the start of the year",
        "f": f"F is {basis.f_definition}",
    }
    present = {*assessment("trajectories")["quantity"], *assessment("reference_points")["quantity"]}
    order = dict.fromkeys(["catch", "biomass", "ssb", "recruitment", "f", *meanings])
    rows = (
        [basis.label(name), f"{meanings[name].rstrip('.')}."] for name in order if name in present
    )
    return table("symbols", "The symbols of this assessment.", ["Symbol", "Meaning"], rows)
