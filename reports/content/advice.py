"""Catch advice: its one sentence, the limits of all rules, and the catch options."""

from typing import Any

import polars as pl

from reports.content.edition import Result, Stock
from reports.content.elements import (
    Figure,
    Paragraph,
    Part,
    Span,
    Table,
    figure,
    joined,
    paragraph,
    sentences,
    table,
    without_empty_columns,
)
from reports.content.limits import Limit, advised, amount, candidates, limits_of
from reports.content.status import interval_name
from reports.figures import management as draw
from reports.wording import capitalised, change, fixed, limit_point, listed, number, percent, span


def _undecided(stock: Stock) -> str:
    """Returns what can be said where no single limit is the advice."""
    limits, adopted = candidates(stock), stock.setting("adopted_rule")
    if not limits:
        return "No catch limit has been computed for this stock."
    own = [limit for limit in limits if limit.rule == adopted]
    if adopted and not own:
        title = stock.titles.within(adopted)
        return (
            f"No catch is advised, as no limit has been computed under the adopted rule, {title}."
        )
    several_blocks = len({limit.advice.name for limit in own or limits}) > 1
    each = [
        f"{limit.printed} t for {limit.years} under {limit.rule_in_words}"
        + (f" in {limit.advice.called}" if several_blocks else "")
        for limit in own or limits
    ]
    lacking = "advice block" if own else "harvest control rule"
    opening = f"No {lacking} is named as adopted, so no one catch is advised"
    return f"{opening}: the limit is {listed(each)}."


def statement(stock: Stock) -> Paragraph:
    """Returns the one sentence of advice."""
    limit = advised(stock)
    if limit is None:
        return paragraph(_undecided(stock), style="lead")
    opening = f"Under {limit.rule_in_words}, "
    if not limit.advice.is_current:
        opening = f"By an earlier run that is now out of date, under {limit.rule_in_words}, "
    when = f"each year of {limit.years}" if "–" in limit.years else limit.years
    if not limit.tonnes:
        closed = Span("there should be no catch", bold=True)
        return paragraph(opening, closed, f" of {stock.called} in {when}.", style="lead")
    return paragraph(
        f"{opening}the catch of {stock.called} in {when} should be no more than ",
        Span(f"{limit.printed} t", bold=True),
        ".",
        style="lead",
    )


def what_decides(limit: Limit) -> str | None:
    """Returns sentences on what decides a limit, unless its rule's own formula does."""
    if limit.row["decided_by"] == "closure":
        return "The stock is below the rule's limit reference point, so the fishery is closed."
    if limit.bound == "cap":
        return (
            f"The cap on the change from {limit.previous} decides this limit. Without the cap, "
            f"the rule gives {limit.uncapped} t."
        )
    if limit.bound:
        return (
            f"The {limit.bound} decides this limit. Without it, the rule gives {limit.uncapped} t."
        )
    if limit.row["previous_t"] is not None:
        return f"Its change is measured from {limit.previous}."
    return None


def explanation(limit: Limit) -> list[Part]:
    """Returns a paragraph on the advised limit: what decides it, how sure it is, and its shares."""
    row, advice = limit.row, limit.advice
    spread = None
    if not limit.bound and row["lower"] is not None and row["lower"] != row["upper"]:
        name = interval_name(advice("advice"), advice.basis)
        spread = f"The limit's {name} is {span(row['lower'], row['upper'], 2)} t."
    words = joined(what_decides(limit), spread, _assumed(limit), limit.shares())
    return [paragraph(words)] if words else []


def _assumed(limit: Limit) -> str | None:
    if (share := limit.row["assumed_share"] or 0) < 0.005:
        return None
    return f"Year classes that no data have seen make up {percent(share)} of it."


def interim_years(advice: Result) -> str:
    """Returns sentences on the fishing that is assumed before the advice year."""
    return joined(
        *(
            f"The catch of {row['year']} is taken to be {amount(row['catch_t'])} t."
            if row["assumed"] == "catch"
            else f"F in {row['year']} is taken to be {fixed(row['f_over_fmsy'], 2)} times FMSY, "
            f"which gives a catch of {number(row['catch_t'])} t."
            for row in advice("interim_years").to_dicts()
        )
    )


def biomass_years(advice: Result) -> str | None:
    """Returns why a rule's limit at FMSY is not the catch that FMSY takes in the advice year."""
    limits = [one for one in limits_of(advice) if not one.settings.get("index")]
    if not limits or (row := limits[0].row)["biomass_year"] == row["year"]:
        return None
    size = advice.basis.size_in_words.removeprefix("the ")
    return (
        f"A rule applies its F to the {size} of {row['biomass_year']}. A stated F applies to the "
        f"{size} projected for {row['year']}, so the same F gives another catch."
    )


def limits_table(stock: Stock, advice: Result) -> list[Part]:
    """Returns the table of an advice block's limits, and a sentence on each that needs one."""
    limits, basis, adopted = limits_of(advice), advice.basis, advised(stock)
    first = limits[0].row
    size = "SSB" if basis.is_ssb else "Biomass"
    rows = [
        [
            advice.titles(limit.rule) + (" (advised)" if limit == adopted else ""),
            number(limit.row["biomass_t"]),
            number(limit.row["b_over_bmsy"]),
            number(limit.row["fmsy"]),
            limit.printed,
            span(limit.row["lower"], limit.row["upper"], 3 if limit.bound else 2),
            amount(limit.row["catch_t"]),
        ]
        for limit in limits
    ]
    headings = [
        "Rule",
        f"{size} in {first['biomass_year']} (t)",
        basis.label("b_over_bmsy"),
        "FMSY",
        f"Limit for {limits[0].years} (t)",
        f"{capitalised(interval_name(advice('advice'), basis))} (t)",
        "Before rounding (t)",
    ]
    caption = joined(
        f"Each harvest control rule applied to the {basis.estimates} of "
        f"{advice.titles.within(first['assessment'])}.",
        "The interval is that of the rule applied to every draw."
        if basis.is_posterior
        else "The interval allows for the errors of those estimates, and of the years to come.",
        "Sampling moves a limit by a few percent from seed to seed."
        if basis.is_posterior
        else None,
    )
    notes = [
        paragraph(Span(f"{advice.titles(limit.rule)}: ", bold=True), words)
        for limit in limits
        if (words := joined(what_decides(limit), _assumed(limit), limit.shares()))
    ]
    full = table(advice.named("limits"), caption, headings, rows)
    return [without_empty_columns(full), *notes]


def _change(option: dict[str, Any], printed: float) -> str:
    """Returns an option's change as a reader would work it out, from the catch that is printed."""
    share, tonnes = option["catch_change"], option["catch_t"]
    return change((1 + share) * printed / tonnes - 1 if share is not None and tonnes else share)


def options_table(stock: Stock, advice: Result) -> list[Table]:
    """Returns the table of catch options, with the advised one first."""
    options, basis, adopted = advice("catch_options").to_dicts(), advice.basis, advised(stock)
    if not options:
        return []
    limits = {limit.rule: limit for limit in limits_of(advice)}
    year, size = options[0]["year"], basis.symbol
    rows: list[list[str]] = []
    has_shortfall = any(option["p_shortfall"] >= 0.005 for option in options)
    stated = {row["catch_t"] for row in options if row["option"].startswith("the ")}
    stated |= {one.get("catch_t") for one in advice.settings.get("options", {}).values()}
    for option in options:
        limit = limits[option["option"]] if option["kind"] == "rule" else None
        tonnes = option["catch_t"]
        if limit:
            name, catch = capitalised(limit.rule_in_words[4:]), limit.printed
        else:
            is_ours = option["kind"] == "standard"
            name = capitalised(option["option"]) if is_ours else advice.titles(option["option"])
            catch = amount(tonnes) if tonnes in stated else number(tonnes, 2)
        is_advised = limit is not None and limit == adopted
        row = [
            name + (" (advised)" if is_advised else ""),
            catch,
            _change(option, float(catch.replace(",", ""))),
            fixed(option["f_over_fmsy"], 2),
            number(option["next_biomass_t"]),
            fixed(option["next_b_over_bmsy"], 2),
            *(percent(option[key]) for key in ("p_overfishing", "p_below_bmsy", "p_below_limit")),
            percent(option["p_shortfall"]) if has_shortfall else "",
        ]
        rows.insert(0 if is_advised else len(rows), row)
    headings = [
        *("Option", f"Catch in {year} (t)", "Change", "F / FMSY"),
        f"{'SSB' if basis.is_ssb else 'Biomass'} in {year + 1} (t)",
        basis.label("b_over_bmsy"),
        *("P(F > FMSY)", f"P({size} < {size}MSY)"),
        f"P({size} < {limit_point(advice.settings, size)})",
        "P(shortfall)",
    ]
    origin = next(option["change_from"] for option in options if option["kind"] != "rule")
    others = any(option["change_from"] != origin for option in options)
    caption = joined(
        f"Catch options for {year}. The change is from {origin}"
        + (", or from a rule's own starting figure." if others else "."),
        f"F is that of {year}, and the stock that of {year + 1}. P is a probability.",
        "A shortfall is a stock too small to give the catch." if has_shortfall else None,
        biomass_years(advice),
    )
    return [without_empty_columns(table(advice.named("catch_options"), caption, headings, rows))]


def hindsight(advice: Result) -> list[Figure]:
    """Returns the figure of what each rule would have given in past years."""
    rows = advice.titles.of_rows(advice("hindsight_limits"), "rule")
    if rows.is_empty():
        return []
    by_rule = rows.partition_by("rule", include_key=False)
    overlap = any(a.equals(b) for i, a in enumerate(by_rule) for b in by_rule[:i])
    caption = joined(
        "The catch that each rule gives for every year from today's estimates, with no cap, "
        "beside the catch that was taken.",
        "Black dashes are the limits that were set." if rows["limit_set_t"].count() else None,
        "Rules that give the same catch lie on one line." if overlap else None,
    )
    return [figure(advice.named("past_limits"), caption, draw.hindsight, rows)]


def rule_shapes(advice: Result) -> list[Figure]:
    """Returns the figure of the F that each rule sets at each size of the stock."""
    points = advice.input(advice.settings["assessment"])("reference_points")
    peak = points.filter(pl.col("quantity").is_in(["bmsy_over_k", "ssbmsy_over_ssb0"]))["estimate"]
    rows, converted = [], False
    for limit in limits_of(advice):
        rule, seen = limit.settings, limit.row["b_over_bmsy"]
        if rule.get("shape") not in ("constant_f", "hockey_stick"):
            continue
        # One BMSY, in each of the units that a threshold may have.
        bmsy = {"_b0": peak.first(), "_t": seen and (limit.row["biomass_t"] or 0) / seen, "": 1}
        corners = []
        for name in ("biomass_limit", "breakpoint"):
            unit = next(unit for unit in bmsy if rule.get(name + unit) is not None)
            converted |= bool(unit)
            corners.append(rule[name + unit] / bmsy[unit] if bmsy[unit] else None)
        lower, upper = corners
        if lower is None or upper is None:
            continue
        top, end = rule["f_fraction"], max(2.0, 1.2 * upper, 1.1 * seen)
        line = [(0.0, top), (end, top)]
        if rule["shape"] == "hockey_stick":
            line = [(0.0, 0.0), (lower, 0.0), (max(lower, upper), top), (end, top)]
        rows += [(advice.titles(limit.rule), size, f, seen) for size, f in line]
    if not rows:
        return []
    schema = dict.fromkeys(("b_over_bmsy", "f_over_fmsy", "seen_b_over_bmsy"), pl.Float64)
    lines = pl.DataFrame(rows, {"rule": pl.String, **schema}, orient="row")
    caption = joined(
        "The shape of each harvest control rule, before any cap, floor or ceiling.",
        f"The point is the stock of {advice('advice')['biomass_year'][0]}, which the rule sees.",
        "Thresholds in other units are converted at the estimates." if converted else None,
    )
    return [figure(advice.named("rule_shapes"), caption, draw.rule_shapes, lines, advice.basis)]


def in_full(stock: Stock, advice: Result) -> list[Part]:
    """Returns all that is said of one advice block."""
    interim = interim_years(advice)
    return [
        *limits_table(stock, advice),
        *([sentences(interim)] if interim else []),
        *options_table(stock, advice),
        *hindsight(advice),
    ]
