"""What puts a result in doubt, the worst first."""

import re
from collections.abc import Collection, Iterable, Iterator
from functools import lru_cache
from typing import NamedTuple

from reports import advice_changes
from reports.content.edition import Edition, Result, Stock
from reports.content.elements import Items, Part, Span, paragraph
from reports.content.limits import leading_advice, leading_assessment
from reports.wording import capitalised, listed
from warehouse.verdicts import FAILED, INHERITED_CHECKS

# From a result that may be meaningless, through a likely bias, to one that is only less sure.
_WORST_FIRST = (
    *("converged", "best_optimum", "catch_fitted", "has_fmsy", "state_plausible"),
    *("limit_plausible", "previous_limit", "rule_applies", "last_catch_usual", "index_recent"),
    *("mohns_rho", "data_outweigh_priors", "priors_as_intended", "state_precise"),
    *("recruits_observed", "hindcast_skill", "index_long_enough", "within_bounds"),
    *("residuals_random", "well_determined"),
)
_ACCEPTED = -1
_OTHER_CHECK, _OF_DATA, _SET_ASIDE = (len(_WORST_FIRST) + step for step in range(3))
_RESULTS = ("assessments", "retrospectives", "advice")


class Doubt(NamedTuple):
    rank: int  # The lowest is the worst.
    blocks: tuple[str, ...]
    message: str


def _rank(check: str, block: Result | None) -> int:
    if block and block.section not in _RESULTS:
        return _OF_DATA
    return _WORST_FIRST.index(check) if check in _WORST_FIRST else _OTHER_CHECK


def _of_checks(result: Result) -> Iterator[Doubt]:
    failed = result("checks").filter(passed=False)
    for check, action, message in failed["check_name", "action", "message"].rows():
        if action == "stop":
            words = f"It is used although it failed its checks: {message}"
            yield Doubt(_ACCEPTED, (result.name,), words)
        elif action == "warn" and check not in INHERITED_CHECKS:
            yield Doubt(_rank(check, result), (result.name,), message or check)
    # The messages of these quote single records, which may be confidential.
    if failed.filter(action="set_aside").height:
        steps = result("filtering").join(failed, "check_name", "semi")
        if count := steps["removed"].sum():
            words = f"Checks set aside {count:,} {'rows' if count > 1 else 'row'}."
            yield Doubt(_SET_ASIDE, (result.name,), words)


def _of_releases(stock: Stock) -> Iterator[Doubt]:
    edition = stock.edition
    if edition.release is None:
        lines = advice_changes.since_release(edition.connection)
    elif edition.earlier:
        lines = advice_changes.between(edition.connection, edition.earlier[-1], edition.release)
    else:
        lines = []
    for name, _, message in (line.partition(": ") for line in lines):
        if stock.find(name):
            yield Doubt(_WORST_FIRST.index("previous_limit"), (name,), message)


def _each(stock: Stock) -> Iterator[Doubt]:
    """Yields every doubt of every block. A failure that only repeats others is left out."""
    failed = [row for row in stock.edition.verdicts if row.outcome == FAILED]
    for result in stock.results():
        stored = list(_of_checks(result))
        yield from stored
        for row in failed:
            if row.name != result.name or not row.doubt:
                continue
            if not any(doubt.message.endswith(row.message or "") for doubt in stored):
                yield Doubt(_rank(row.check_name, result), (row.name,), row.message or row.doubt)
    yield from _of_releases(stock)


@lru_cache(maxsize=1)
def _of_edition(edition: Edition) -> list[Doubt]:
    return [doubt for stock in edition.stocks for doubt in _each(stock)]


def behind_the_advice(stock: Stock) -> set[str]:
    """Returns the blocks that the advice rests on, with the retrospectives that test them."""
    leaders = [one for one in (leading_advice(stock), leading_assessment(stock)) if one]
    if not leaders:
        return {block.name for block in stock.blocks}
    names = set().union(*(leader.ancestry() for leader in leaders))
    tests = stock.results("retrospectives", "diagnostics")
    return names | {test.name for test in tests if test.settings["assessment"] in names}


def doubts(stock: Stock, blocks: Collection[str]) -> list[Doubt]:
    """Returns the doubts of these blocks, the worst first. One that several share is said once."""
    shared: dict[tuple[int, str], dict[str, None]] = {}
    # An assessment may rest on a block of another stock, whose effect it estimates.
    for doubt in _of_edition(stock.edition):
        if doubt.blocks[0] in blocks:
            shared.setdefault((doubt.rank, doubt.message), {})[doubt.blocks[0]] = None
    merged = [Doubt(rank, tuple(names), message) for (rank, message), names in shared.items()]
    return sorted(merged, key=lambda doubt: doubt.rank)


def finding(message: str) -> str:
    """Returns the first sentence of each line. The rest tells the analyst what to try."""
    return " ".join(re.split(r"(?<=\.) (?=[A-Z])", line)[0] for line in message.splitlines())


def as_items(stock: Stock, found: Iterable[Doubt], in_full: bool = False) -> list[Part]:
    """Returns the doubts as a numbered list, each after the titles of its blocks."""
    items = []
    for doubt in found:
        names = capitalised(listed([stock.titles.within(name) for name in doubt.blocks]))
        message = " ".join(doubt.message.splitlines()) if in_full else finding(doubt.message)
        items.append((Span(f"{names}: ", bold=True), capitalised(stock.titles.in_message(message))))
    return [Items(items, numbered=True)] if items else []


def out_of_date(stock: Stock, blocks: Collection[str] | None = None) -> list[Part]:
    """Returns a warning if any of these blocks, or of the stock's, failed or is stale."""
    behind = [
        block
        for block in (stock.blocks if blocks is None else stock.edition.blocks)
        if block.state in ("stale", "failed") and (blocks is None or block.name in blocks)
    ]
    parts: list[Part] = [
        paragraph(
            Span(f"{stock.titles(block.name)} failed: ", bold=True),
            f"{' '.join((block.message or '').split()).rstrip('.')}.",
            " Its results here are from an earlier run." if block.version else "",
            style="warning",
        )
        for block in behind
        if block.state == "failed"
    ]
    for has_result, words in (
        (True, "Out of date, and shown from an earlier run: "),
        (False, "Not computed yet: "),
    ):
        stale = [b for b in behind if b.state == "stale" and bool(b.version) == has_result]
        if stale:
            names = listed([stock.titles.within(block.name) for block in stale])
            parts.append(paragraph(Span(words, bold=True), f"{names}.", style="warning"))
    return parts
