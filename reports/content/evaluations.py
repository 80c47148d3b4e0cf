"""Management strategy evaluations: their design, trade-offs and performance."""

from collections.abc import Iterator
from typing import Any

import polars as pl

from reports.content import authors
from reports.content.edition import Result
from reports.content.elements import Part, figure, joined, sentences, stacked, table
from reports.content.methods.management import fishing_in_words
from reports.content.titles import in_words
from reports.figures import evaluations as draw
from reports.wording import fixed, level, limit_point, number, percent, years

_KNOWLEDGE = {
    "assessment": "The stock, with an assessment's error",
    "index": "Its index",
    "refit": "The catch and one index, to which it fits a production model each year",
    "none": "Nothing",
    "perfect": "The true stock, with no lag",
}
_WORDS = {
    "recruitment": "recruitment multiplier",
    "productivity": "productivity multiplier",
    "assessment": "operating model",
}


def _design(block: Result) -> Iterator[Part]:
    given, metrics, titles = block.settings, block("mse_metrics"), block.titles
    yield sentences(
        "This management strategy evaluation (Punt et al. 2016) takes "
        f"{titles.within(given['assessment'])} as its operating model. Each management procedure "
        f"meets the same {given['replicates']:,} simulated futures over "
        f"{years(metrics['first_year'][0], metrics['last_year'][0])}.",
        f"The catch misses each limit with a log SD of {given['implementation_sd']:g}."
        if given.get("implementation_sd")
        else None,
        "A constant F has perfect knowledge: it takes its share of the true stock with no lag, "
        "which no real procedure can do."
        if "perfect" in metrics["knowledge"]
        else None,
    )
    knowledge = dict(metrics["procedure", "knowledge"].rows())
    yield table(
        block.named("procedures"),
        "The management procedures.",
        ["Procedure", "Fishing", "What it knows"],
        (
            [titles(name), fishing_in_words(block, own), _KNOWLEDGE.get(knowledge.get(name, ""))]
            for name, own in given["procedures"].items()
        ),
    )
    if (tuning := block("mse_tuning")).height:
        yield table(
            block.named("tuning"),
            "The tuned values, which every scenario uses. ± is the Monte Carlo error.",
            ["Tuned procedure", "Key", "Value", "Metric", "Scenario", "Target", "Achieved"],
            (
                [
                    *(titles(row["procedure"]), row["parameter"]),
                    f"{number(row['value'], 4)} ± {number(row['value_se'], 2) or '?'}",
                    *(row["metric"], titles(row["scenario"]), number(row["target"])),
                    f"{number(row['achieved'])} ± {number(row['achieved_se'], 2) or '?'}",
                ]
                for row in tuning.to_dicts()
            ),
        )


def _conditions(block: Result, scenario: str) -> str:
    """Returns how a scenario differs from the block's own settings."""
    said = []
    for key, value in block.settings["scenarios"][scenario].items():
        if value is None or value == block.settings.get(key):
            continue
        if isinstance(value, list) and key.endswith("years"):
            value = years(*value)
        elif isinstance(value, dict):
            value = f"changed for {', '.join(map(in_words, value))}"
        elif key == "assessment":
            value = block.titles.within(value)
        said.append(f"{_WORDS.get(key, in_words(key))} {value}")
    return f" ({'; '.join(said)})" if said else ""


def _performance(block: Result, scenario: str) -> Iterator[Part]:
    given, size = block.settings, block.basis.symbol
    metrics = block("mse_metrics").filter(scenario=scenario)
    perfect = set(metrics.filter(knowledge="perfect")["procedure"])
    trials: dict[str, dict[str, Any]] = {
        block.titles(name) + " (perfect knowledge)" * (name in perfect): dict(
            own["metric", "estimate"].rows()
        )
        for (name,), own in metrics.group_by("procedure", maintain_order=True)
    }
    if (unfished := block("mse_no_catch").filter(scenario=scenario)).height:
        no_change = {"catch_variation": None, "revenue_variation": None}
        trials["With no catch"] = dict(unfished["metric", "estimate"].rows()) | no_change

    def cell(trial: dict[str, Any], metric: str) -> str:
        if metric == "years_to_rebuild":
            return fixed(trial.get(metric), 0) or f"over {given['years'] - 1}"
        if trial.get(metric) is None:
            return ""
        return number(trial[metric]) if metric.startswith("mean_") else percent(trial[metric])

    def of(name: str, caption: str, columns: dict[str, str]) -> Iterator[Part]:
        columns = {
            metric: words for metric, words in columns.items() if metric in metrics["metric"]
        }
        rows = (
            [label, *(cell(one, metric) for metric in columns)] for label, one in trials.items()
        )
        if columns:
            yield table(
                block.named(scenario, name), caption, ["Procedure", *columns.values()], rows
            )

    called = f"the scenario {block.titles.within(scenario)}"
    yield from of(
        "performance",
        f"Performance in {called}{_conditions(block, scenario)}. The limit is "
        f"{limit_point(given, size)}. Years to rebuild is the median time to {size}MSY. The catch "
        "falls short in a future if the stock ever cannot give it.",
        {
            "p_above_bmsy": f"P({size} ≥ {size}MSY)",
            "p_above_bmsy_at_end": "The same, at the end",
            "p_below_limit": f"P({size} < limit)",
            "p_ever_below_limit": "The same, ever",
            "years_to_rebuild": "Years to rebuild",
            "mean_catch": "Mean catch (t)",
            "catch_variation": "Yearly change",
            "p_closed": "Years closed",
            "p_collapsed": "P(catch falls short)",
        },
    )
    if "p_green" in metrics["metric"]:
        yield from of(
            "further",
            f"Performance in {called}, continued. Green is {size} ≥ {size}MSY with no overfishing. "
            f"A collapse is a future that ever falls below {given['collapse']:g} {size}MSY. The "
            "forage left is biomass as a share of that with no catch.",
            {
                "p_green": "P(green)",
                "p_green_at_end": "The same, at the end",
                "p_overfishing": "P(F > FMSY)",
                "p_biomass_collapsed": "P(collapse)",
                "p_above_forage": f"P({size} ≥ {given['forage_b0']:g} {size}0)",
                "forage_left": "Forage left",
                "mean_revenue": "Mean revenue",
                "revenue_variation": "Yearly change",
            },
        )


def _paths(block: Result, scenario: str) -> Iterator[Part]:
    titles, metrics = block.titles, block("mse_metrics")
    perfect = sorted(
        set(titles.of_rows(metrics, "procedure").filter(knowledge="perfect")["procedure"])
    )
    for quantity in ("b_over_bmsy", "catch"):
        rows, single = (
            titles.of_rows(block(name), "procedure").filter(scenario=scenario, quantity=quantity)
            for name in ("mse_paths", "mse_single_paths")
        )
        single = single.filter(pl.col("path") <= draw.SINGLE_PATHS)
        caption = joined(
            f"{block.basis.label(quantity)} in the scenario {titles.within(scenario)}: medians and "
            f"{level(rows)} intervals.",
            "Thin lines are single futures." if single.height else None,
        )
        data, name = stacked(summary=rows, single_futures=single), block.named(quantity)
        yield figure(name, caption, draw.paths, rows, quantity, single, perfect, data=data)


def parts(block: Result) -> Iterator[Part]:
    """Yields all that is said of one evaluation."""
    yield from authors.about(block)
    yield from _design(block)
    metrics = block("mse_metrics")
    drawn = metrics.filter(pl.col("metric").is_in(["mean_catch", *draw.AGAINST]))
    caption = (
        "Trade-offs between the procedures. A probability is the share of all years and futures. "
        "The change in catch is a share of its mean."
    )
    rows = block.titles.of_rows(drawn, "scenario", "procedure")
    yield figure(block.named("trade_offs"), caption, draw.trade_offs, rows, block.basis.symbol)
    for position, scenario in enumerate(metrics["scenario"].unique(maintain_order=True)):
        yield from _performance(block, scenario)
        if position == 0:
            yield from _paths(block, scenario)
