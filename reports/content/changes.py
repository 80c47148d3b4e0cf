"""How the results differ from earlier releases: the bridge, and the history of advice."""

from collections.abc import Iterator

import polars as pl

from reports.content import causes
from reports.content.edition import Result, Stock
from reports.content.elements import (
    Chooser,
    Part,
    figure,
    joined,
    paragraph,
    section,
    stacked,
    table,
    without_empty_columns,
)
from reports.content.limits import (
    Limit,
    advised,
    candidates,
    leading_advice,
    leading_assessment,
    limits_of,
)
from reports.content.status import comparable_quantities, last_of, lines_of
from reports.content.titles import Titles
from reports.figures import releases as draw
from reports.figures import status
from reports.wording import capitalised, fixed, number

_RELEASES_DRAWN = 7


def with_years_apart(steps: pl.DataFrame, titles: Titles) -> pl.DataFrame:
    """Returns a bridge's steps in words, with each move of the advice year as a step of its own."""
    rows: list[tuple[str, int | None, float, float | None, float | None]] = []
    for step in steps.to_dicts():
        words, subject, effect = step["change"], step["subject"], step["effect"]
        if subject and step["kind"] != "settings":
            words = titles(subject) + words.removeprefix(subject)
        if step["year_effect"] is not None:
            _, year, value, *_ = rows[-1]
            moved = f"The advice year moves from {year} to {step['year']}, with no new data"
            rows.append(
                (moved, step["year"], value + step["year_effect"], step["year_effect"], None)
            )
            effect -= step["year_effect"]
        elif rows and step["year"] != rows[-1][1] and step["kind"] != "total":
            words += f", and the year moves from {rows[-1][1]} to {step['year']}"
        words = words if step["kind"] == "settings" else capitalised(words)
        rows.append((words, step["year"], step["value"], effect, step["monte_carlo_se"]))
    numbers = dict.fromkeys(("value", "effect", "monte_carlo_se"), pl.Float64)
    return pl.DataFrame(rows, {"change": pl.String, "year": pl.Int32, **numbers}, orient="row")


def bridge_parts(
    name: str, what: str, steps: pl.DataFrame, titles: Titles, note: str | None = None
) -> list[Part]:
    """Returns the waterfall and the table of one bridge. `what` names its quantity."""
    rows = with_years_apart(steps, titles)
    is_sampled = rows["monte_carlo_se"].sum() > 0
    caption = joined(
        f"The bridge of {what}. Each bar adds one change to those above it, so its size depends "
        "on the order.",
        "Whiskers are two Monte Carlo standard errors, and an effect within them may be chance."
        if is_sampled
        else None,
        note,
    )
    cells = (
        [
            *(change, year, number(value)),
            "" if effect is None else "+" * (effect > 0) + number(effect),
            number(error, 2) if is_sampled else "",
        ]
        for change, year, value, effect, error in rows.rows()
    )
    headings = ["Step", "Year", "Value", "Effect", "Monte Carlo SE"]
    steps_table = table(f"{name}-steps", f"The steps of the bridge of {what}.", headings, cells)
    return [figure(name, caption, draw.waterfall, rows), without_empty_columns(steps_table)]


def _of_limit(stock: Stock, limit: Limit) -> Iterator[Part]:
    release = stock.edition.earlier[-1]
    yield paragraph(causes.since_last_release(stock, limit) or "")
    old = causes.earlier_limit(limit, release)
    if old is None or old.advice.version == limit.advice.version:
        return
    for quantity, what in (("catch_t", "the limit"), ("uncapped_t", "the uncapped limit")):
        steps = causes.bridge_of(old.advice, limit.advice, quantity, limit.rule)
        if steps.height:
            name = limit.advice.named("bridge", limit.rule, quantity)
            words = f"{what} under {limit.rule_in_words}, in tonnes"
            note = None
            if quantity == "catch_t" and limit.row["previous_t"] and steps["year_effect"].count():
                note = "A later advice year also starts from another previous limit."
            yield from bridge_parts(name, words, steps, stock.titles, note)


def status_since(stock: Stock, assessment: Result) -> str | None:
    """Returns a sentence on how the last release's view of the stock has been revised."""
    if not stock.edition.earlier:
        return None
    release = stock.edition.earlier[-1]
    old = causes.earlier_result(assessment, release)
    if old is None or old.basis.stock_size != assessment.basis.stock_size:
        return None
    if old.version == assessment.version:
        return f'The assessment is unchanged since the release "{release.name}".'
    then = last_of(old, "b_over_bmsy")
    now = assessment("trajectories").filter(quantity="b_over_bmsy", year=then["year"])["estimate"]
    if now.is_empty():
        return None
    size = assessment.basis.symbol
    return (
        f'The release "{release.name}" put {size}/{size}MSY in {then["year"]} at '
        f"{fixed(then['estimate'], 2)}, and it is now put at {fixed(now[0], 2)}."
    )


def _by_release(stock: Stock, result: Result) -> dict[str, Result]:
    """Returns a block in each earlier release that has it, and then as it is now."""
    found = {
        f"Release {release.name}": old
        for release in stock.edition.earlier
        if (old := causes.earlier_result(result, release))
    }
    return found | {stock.edition.label: result}


def _peeled(stock: Stock, advice: Result) -> pl.DataFrame:
    chains = [
        one("peeled_advice")
        for one in stock.results("retrospectives")
        if one.is_current and one.settings.get("advice") == advice.name
    ]
    return (chains[0] if chains else advice("peeled_advice"))["rule", "year", "catch_t"]


def history(stock: Stock, advice: Result) -> list[Part]:
    """Returns the limits of every release, beside those of a full-chain retrospective."""
    blocks, peeled = _by_release(stock, advice), _peeled(stock, advice)
    if len(blocks) < 2 and peeled.is_empty():
        return []
    limits = [(label, limit) for label, one in blocks.items() for limit in limits_of(one)]
    rows = pl.DataFrame(
        [(label, limit.rule, limit.row["year"], limit.row["catch_t"]) for label, limit in limits],
        {"release": pl.String, "rule": pl.String, "year": pl.Int32, "catch_t": pl.Float64},
        orient="row",
    )
    rows, peeled = (stock.titles.of_rows(one, "rule") for one in (rows, peeled))
    caption = joined(
        "Dots are the limits of these results, and of any earlier release.",
        "Crosses are what today's analysis gives when the later records are peeled away."
        if peeled.height
        else None,
    )
    cells = (
        [label, stock.titles(one.rule), one.years, number(one.row["b_over_bmsy"]), one.printed]
        for label, one in limits
    )
    headings = ["Results", "Rule", "Year", f"{advice.basis.label('b_over_bmsy')} seen", "Limit (t)"]
    data = stacked(released=rows, peeled=peeled)
    return [
        figure(advice.named("history"), caption, draw.history, rows, peeled, data=data),
        table(advice.named("past_advice"), "The history of advice.", headings, cells),
    ]


def releases_compared(stock: Stock, assessment: Result) -> list[Part]:
    """Returns the figure of an assessment as each of the last releases had it."""
    runs = dict(list(_by_release(stock, assessment).items())[-_RELEASES_DRAWN:])
    if len({run.version for run in runs.values()}) < 2:
        return []
    labels = comparable_quantities(list(runs.values()))
    lines = lines_of(runs, labels).drop("lower", "upper", "level")
    caption = (
        f"The estimates of {assessment.called} in each release. The dashed lines mark the values "
        "at MSY."
    )
    return [figure(assessment.named("releases"), caption, status.comparison, lines, labels)]


def _of_assessment(stock: Stock, assessment: Result) -> Iterator[Part]:
    if words := status_since(stock, assessment):
        yield paragraph(words)
    yield from releases_compared(stock, assessment)
    old = stock.edition.earlier and causes.earlier_result(assessment, stock.edition.earlier[-1])
    if old and (steps := causes.bridge_of(old, assessment, "b_over_bmsy")).height:
        # Of the year that both have, if one goes on beyond it.
        steps = steps.filter(pl.col("in_year").eq_missing(steps["in_year"].max()))
        what = assessment.basis.label("b_over_bmsy")
        yield from bridge_parts(assessment.named("bridge"), what, steps, stock.titles)


def parts(stock: Stock, every_rule: bool) -> list[Part]:
    """Returns the changes since earlier releases: of the advised limit, or of every one."""
    found: list[Part] = []
    limit, assessment = advised(stock), leading_assessment(stock)
    shown = [limit] if limit else []
    if every_rule or not limit:
        shown += [other for other in candidates(stock) if other != limit]
    for one in shown if stock.edition.earlier else ():
        title = capitalised(one.rule_in_words)
        if len(stock.results("advice")) > 1:
            title += f", in {one.advice.called}"
        found += section(title, _of_limit(stock, one))
    if assessment:
        found += section("The stock", _of_assessment(stock, assessment))
    leader = leading_advice(stock)
    blocks = [one for one in stock.results("advice") if every_rule or one == leader]
    return found + section("History of advice", *(history(stock, one) for one in blocks))


def chooser(stock: Stock) -> list[Part]:
    """Returns every assessment of every release, from which a reader picks those to compare."""
    edition, leader = stock.edition, leading_assessment(stock)
    groups = {edition.label: stock.results("assessments")}
    for release in reversed(edition.earlier):
        own = (b for b in release.blocks if (b.stock, b.section) == (stock.name, "assessments"))
        groups[f"Release {release.name}"] = [edition.result(block.version) for block in own]
    runs = [run for group in groups.values() for run in group]
    if len(runs) < 2:
        return []
    ratios = {q: label for q, label in comparable_quantities(runs).items() if "_over_" in q}
    frames: list[pl.DataFrame] = []
    for position, (group, of_group) in enumerate(groups.items()):
        titles = stock.titles.distinct(run.name for run in of_group)
        for run in of_group:
            # Biomass and SSB get panels of their own, so that no axis mixes the two.
            sizes = {q: run.basis.label(q) for q in (run.basis.stock_size, "catch")}
            is_shown = position < 2 and leader is not None and run.name == leader.name
            is_shown |= len(groups) == 1 and len(frames) < 6
            lines = lines_of({titles[run.name]: run}, ratios | sizes)
            frames.append(lines.with_columns(group=pl.lit(group), shown=is_shown))
    return [Chooser(pl.concat(frames))]
