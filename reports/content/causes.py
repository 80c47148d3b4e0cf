"""Why the limit has moved since the last release, in one sentence."""

import itertools
import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import polars as pl

from reports.content.edition import Edition, Result, Stock
from reports.content.limits import Limit, advised, limits_of
from reports.content.titles import Titles
from reports.wording import listed, number
from warehouse import bridges
from warehouse.releases import Frozen

YEAR_MOVES = "the later advice year"
_MOST_CAUSES, _LEAST_SHARE = 3, 0.1  # A cause is named if it has this share of all the movement.


class Cause(NamedTuple):
    words: str
    effect: float
    error: float  # Monte Carlo


def earlier_result(result: Result, release: Frozen) -> Result | None:
    """Returns the block of the same name and kind in a release, if it has one."""
    same = (result.name, result.section, result.stock)
    found = (block for block in release.blocks if (block.name, block.section, block.stock) == same)
    return next((result.edition.result(block.version) for block in found), None)


def _words(kind: str, subject: str | None, change: str, titles: Titles) -> str:
    if kind == "software":
        return "changes to the software"
    if subject is None:
        return f"changes made together ({change})" if "; " in change else f"a change to {change}"
    if kind == "settings":
        return f"the setting {subject}"
    state = "new" if kind == "new years" else "revised"
    return f"{state} {titles.within(subject).removesuffix(' data')} data"


def causes(steps: pl.DataFrame, titles: Titles) -> list[Cause]:
    """Returns the effect of each change in a bridge, with that of the year moving on kept apart."""
    found: dict[str, Cause] = {}

    def add(words: str, effect: float, error: float) -> None:
        before = found.get(words, Cause(words, 0.0, 0.0))
        found[words] = Cause(words, before.effect + effect, math.hypot(before.error, error))

    rows = steps.to_dicts()
    for before, step in itertools.pairwise(rows[:-1]):
        words = _words(step["kind"], step["subject"], step["change"], titles)
        if step["year_effect"] is not None:
            add(YEAR_MOVES, step["year_effect"], 0.0)
        elif step["year"] != before["year"]:
            words += " with the change of year"
        add(words, step["effect"] - (step["year_effect"] or 0), step["monte_carlo_se"] or 0)
    return list(found.values())


def _from_bridge(found: list[Cause]) -> str:
    """Returns the main causes. An effect within two Monte Carlo errors may be chance."""
    total, moved = sum(one.effect for one in found), sum(abs(one.effect) for one in found)
    clear = [c for c in found if abs(c.effect) > max(2 * c.error, _LEAST_SHARE * moved)]
    main = sorted(clear, key=lambda cause: -abs(cause.effect))[:_MOST_CAUSES]
    if not main:
        return "with no one change standing out from the others and from the sampler's noise"

    def named(same_sign: bool) -> str:
        chosen = (one for one in main if (one.effect * total >= 0) == same_sign)
        return listed(
            [f"{c.words} ({'+' * (c.effect > 0)}{number(c.effect, 2)} t)" for c in chosen]
        )

    if not named(True):
        return f"through several small changes, against {named(False)}"
    against = f", partly offset by {named(False)}" if named(False) else ""
    return f"mainly because of {named(True)}{against}"


def _differ(old: dict[str, Any], new: dict[str, Any]) -> bool:
    """Returns whether settings differ. A key that only the later software has is no difference."""
    return any(old.get(key, value) != value for key, value in new.items())


def _changed(old: Result, new: Result) -> Iterator[tuple[str, str]]:
    """Yields each kind of change behind a result, with the block that has it."""
    if old.version == new.version:
        return
    if old.files() != new.files():
        yield "data", new.called.removesuffix(" data")
    # First, as a new method often brings new defaults, which would read as the user's change.
    if old.method_version != new.method_version:
        yield "software", new.called
    elif _differ(old.settings, new.settings):
        yield "settings", new.called
    before, after = old.inputs(), new.inputs()
    for name in after.keys() & before.keys():
        yield from _changed(before[name], after[name])


def _after_changes(old: Result, new: Result) -> str:
    """Returns what changed between two results, as far as their versions tell it."""
    changed = set(_changed(old, new))
    data, settings, software = (
        sorted(name for kind, name in changed if kind == wanted)
        for wanted in ("data", "settings", "software")
    )
    reasons = [
        f"new or revised data ({listed(data)})" if data else "",
        f"changed settings ({listed(settings)})" if settings else "",
        "an upgrade of the software" if software else "",
    ]
    return f"after {listed([reason for reason in reasons if reason]) or 'changes to the analysis'}"


def _from_estimates(old: Limit, new: Limit) -> str:
    """Returns what moved in the figures that the rule sees. It needs no refit."""
    after = _after_changes(old.advice, new.advice)
    if _differ(old.settings, new.settings):
        return f"as the rule itself was changed, {after}"
    if new.settings.get("index"):
        return f"following the trend of its index and the previous limit, {after}"
    then, now, basis = old.row, new.row, new.advice.basis
    moves = []
    for key, name, unit in (
        ("biomass_t", basis.size_in_words, " t"),
        ("b_over_bmsy", f"{basis.symbol}/{basis.symbol}MSY", ""),
        ("fmsy", "FMSY", ""),
    ):
        if key == "b_over_bmsy" and new.settings.get("shape") != "hockey_stick":
            continue
        if then[key] and now[key] and number(then[key], 2) != number(now[key], 2):
            ends = [f"{number(row[key], 2)}{unit}" for row in (then, now)]
            if key == "biomass_t":
                ends = [
                    f"{end} in {r['biomass_year']}"
                    for end, r in zip(ends, (then, now), strict=True)
                ]
            moves.append(f"{name} from {ends[0]} to {ends[1]}")
    return f"as the estimates moved ({'; '.join(moves)}) {after}" if moves else after


def bridge_of(old: Result, new: Result, quantity: str, rule: str | None = None) -> pl.DataFrame:
    """Returns the stored steps of one quantity, or none if that bridge has not been refitted."""
    steps = bridges.between(new.edition.connection, old.version, new.version)
    return steps.filter(pl.col("rule").eq_missing(rule), quantity=quantity)


def _why(old: Limit, new: Limit, quantity: str) -> str:
    steps = bridge_of(old.advice, new.advice, quantity, new.rule)
    if steps.height > 2:
        return _from_bridge(causes(steps, new.advice.titles))
    return _from_estimates(old, new)


def _movement(old: Limit, new: Limit, release: str) -> str:
    then = f'{old.printed} t for {old.years} (release "{release}")'
    if old.bound and not new.bound:
        then = f'{old.printed} t for {old.years} (release "{release}", held by the {old.bound})'
    if old.tonnes == new.tonnes:
        return f"The limit for {new.years} is unchanged from {then}"
    moved = "rose" if new.tonnes > old.tonnes else "fell"
    if old.tonnes:
        share = abs(new.tonnes / old.tonnes - 1)
        moved += f" by {share:.0%}," if share >= 0.005 else " slightly,"
    return f"The limit {moved} from {then} to {new.printed} t for {new.years}"


def why_it_moved(old: Limit, new: Limit, release: str) -> str:
    """Returns the one sentence that compares a rule's limit with that of an earlier release."""
    if old.advice.version == new.advice.version:
        return f'The limit is unchanged since the release "{release}".'
    opening = _movement(old, new, release)
    if not new.bound:
        return f"{opening}, {_why(old, new, 'catch_t')}."
    if new.bound == "cap":
        step = new.row["catch_t"] / new.row["previous_t"] - 1
        most = f"a {'rise' if step > 0 else 'fall'} of only {100 * abs(step):.3g}%"
        opening += (
            f", because the cap allows {most if step else 'no such change'} from {new.previous}"
        )
    else:
        opening += f", because the rule's {new.bound} decides it"
    before, after = old.row["uncapped_t"], new.row["uncapped_t"]
    if before is None or old.uncapped == new.uncapped:
        return f"{opening}; without the {new.bound} it would be {new.uncapped} t."
    would = "risen" if after > before else "fallen"
    return (
        f"{opening}; without the {new.bound} it would have {would} from {old.uncapped} t to "
        f"{new.uncapped} t, {_why(old, new, 'uncapped_t')}."
    )


def earlier_limit(limit: Limit, release: Frozen) -> Limit | None:
    """Returns the limit of the same block and rule in a release."""
    advice = earlier_result(limit.advice, release)
    return (
        next((one for one in limits_of(advice) if one.rule == limit.rule), None) if advice else None
    )


def since_last_release(stock: Stock, limit: Limit) -> str | None:
    """Returns the sentence on a limit's change, or None if there is no earlier release."""
    if not stock.edition.earlier:
        return None
    release = stock.edition.earlier[-1]
    old = earlier_limit(limit, release)
    words = f'The release "{release.name}" has no limit under this rule to compare with.'
    if old:
        words = why_it_moved(old, limit, release.name)
    # What the committee was told then may have been under another rule, or from another block.
    told = advised(Stock(Edition(stock.edition.connection, release.name), stock.name))
    is_another = told and (told.rule, told.advice.name) != (limit.rule, limit.advice.name)
    if told and is_another and limit == advised(stock):
        return (
            f'The release "{release.name}" advised {told.printed} t for {told.years} on another '
            f"basis, which was {told.rule_in_words} in {told.advice.called}."
            + (f" Under today's rule, t{words[1:]}" if old else "")
        )
    return words
