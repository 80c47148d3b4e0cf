"""The catch limit that each rule gives for the advice year."""

from collections.abc import Iterator, Mapping
from typing import Literal, NamedTuple

import numpy as np
import polars as pl

from models.base import ModelError
from models.management import rules
from models.management.calendar import Timing
from models.management.forecast import Outlook
from models.management.observations import Indices, ObservedIndex
from models.management.rule_words import in_words, threshold_in_words
from models.management.settings import Rule
from models.management.status import median_status
from models.results import Results
from models.summaries import describe

# The checks of whatever applies a rule.
PREVIOUS_LIMIT, CALENDAR_USED, RULE_APPLIES = "previous_limit", "calendar_used", "rule_applies"
RECRUITS_OBSERVED = "recruits_observed"
_MOSTLY_ASSUMED = 0.5  # the share of a limit above which its assumed recruits are warned of
_REST = "rest"  # the name of the share that is left over


class PreviousLimit(NamedTuple):
    """The figure from which a change is measured."""

    catch: float
    basis: str  # what it is, in a few words
    warning: str | None = None  # for a rule that depends on it


class Limit(NamedTuple):
    catch: float
    uncapped: float
    decided_by: Literal["rule", "closure", "cap", "floor", "ceiling"]
    previous: PreviousLimit
    buffer: float  # a percentile's limit over that of the estimates, for use in later years


def last_limit(timing: Timing) -> PreviousLimit:
    """Returns the limit set for the year before the advice year, or what must stand in for it."""
    year = timing.advice_year - 1
    if year in timing.limits:
        return PreviousLimit(timing.limits[year], f"the limit of {year}")
    if earlier := [one for one in timing.limits if one < year]:
        catch, basis = timing.limits[max(earlier)], f"the limit of {max(earlier)}"
        if year - max(earlier) < timing.limit_years:
            return PreviousLimit(catch, basis)
    else:
        catch, basis = timing.last_catch, f"the catch of {timing.first_year - 1}"
    if timing.limits:
        remedy = "Add it to the source of limits."
    else:
        remedy = 'Give the limits that were set as a source of kind = "limits".'
    return PreviousLimit(
        catch,
        basis,
        f"has no limit of {year} to start from, and uses {basis} ({catch:,.0f} t). {remedy}",
    )


def previous_limit(rule: Rule, timing: Timing) -> PreviousLimit:
    """Returns what a rule's change is measured from: its own figure, or else the last limit."""
    if rule.previous_limit_t is None:
        return last_limit(timing)
    year, warning = timing.advice_year - 1, None
    if timing.limits.get(year, rule.previous_limit_t) != rule.previous_limit_t:
        warning = (
            f"starts from its previous_limit_t of {rule.previous_limit_t:,.0f} t, but the limit "
            f"of {year} was {timing.limits[year]:,.0f} t. Remove the key to use that."
        )
    return PreviousLimit(rule.previous_limit_t, "previous_limit_t", warning)


def has_advice(rule: Rule, timing: Timing, indices: Indices) -> bool:
    """Returns whether real data give the rule's first limit.

    They may not for an index rule, if a block's own interim catches put off its first year.
    """
    if not rule.index or timing.advice_year <= timing.history.last_data_year + timing.data_lag:
        return True
    index = indices[rule.index]
    end = timing.advice_year - timing.schedule(index.address, list(index.values)).window_lag
    return any(index.values.get(end - back, 0) > 0 for back in range(rule.recent_years))


def _uncapped_by_index(rule: Rule, index: ObservedIndex, timing: Timing, previous: float) -> float:
    end = timing.advice_year - timing.schedule(index.address, list(index.values)).window_lag
    years = range(end + 1 - rule.recent_years - rule.earlier_years, end + 1)
    for period in (years[: rule.earlier_years], years[rule.earlier_years :]):
        if not any(index.values.get(one, 0) > 0 for one in period):
            raise ModelError(f"{rule.index} has no value above zero in {period[0]}-{period[-1]}")
    values = np.array([index.values.get(one, np.nan) for one in years], float)
    return float(rules.uncapped_by_index_trend(rule, values, previous))


def _at_percentile(rule: Rule, outlook: Outlook, of_estimates: float) -> tuple[float, float]:
    """Returns the percentile of the limits of all draws, and its ratio to that of the estimates.

    Where either is a closure, the ratio is taken at the rule's highest F.
    """
    assert rule.percentile is not None
    drawn = outlook.drawn.seen
    limit = float(np.percentile(rules.uncapped_limit(rule, drawn), rule.percentile))
    if limit > 0 and of_estimates > 0:
        return limit, limit / of_estimates
    at_full_f = np.percentile(drawn.catch_at(rule.f_fraction), rule.percentile)
    return limit, float(at_full_f / outlook.status.catch_at(rule.f_fraction))


def limit_of(rule: Rule, outlook: Outlook, indices: Indices) -> Limit:
    """Returns the rule's limit for the advice year. Projections and evaluations start from it."""
    previous, status, buffer = previous_limit(rule, outlook.timing), None, 1.0
    if rule.index:
        uncapped = _uncapped_by_index(rule, indices[rule.index], outlook.timing, previous.catch)
    else:
        status = outlook.status
        if rule.breakpoint_t or rule.biomass_limit_t:
            outlook.assessment.basis.require_one_size("a threshold in tonnes")
        uncapped = float(rules.uncapped_limit(rule, status))
        if rule.percentile is not None:
            uncapped, buffer = _at_percentile(rule, outlook, uncapped)
    capped = float(rules.capped(rule, uncapped, previous.catch, status))
    catch = float(rules.bounded(rule, capped))
    if catch != capped:
        return Limit(catch, uncapped, "floor" if catch > capped else "ceiling", previous, buffer)
    if catch != uncapped:
        return Limit(catch, uncapped, "cap", previous, buffer)
    return Limit(catch, uncapped, "rule" if catch > 0 else "closure", previous, buffer)


def _threshold_warnings(name: str, rule: Rule, outlook: Outlook) -> Iterator[str]:
    if rule.shape != "hockey_stick":
        return
    basis, status = outlook.assessment.basis, outlook.status
    upper = rules.threshold(rule, "breakpoint", status)
    words = threshold_in_words(rule, "breakpoint", basis)
    if rules.threshold(rule, "biomass_limit", status) >= upper:
        yield (
            f"In rule {name}, the limit of {threshold_in_words(rule, 'biomass_limit', basis)} is "
            f"above the breakpoint of {words}, so F steps from its highest value to zero there."
        )
    for key in ("breakpoint", "biomass_limit"):
        of_bmsy = float(rules.threshold(rule, key, status))
        if getattr(rule, f"{key}_t") and not 0.02 < of_bmsy < 10:
            yield f"In rule {name}, {key}_t is {of_bmsy:.2g} times BMSY. Is it in tonnes?"


def _unit_warnings(name: str, rule: Rule, limit: Limit, timing: Timing) -> Iterator[str]:
    largest = timing.history.catch.max()
    amounts = {"floor_t": rule.floor_t, "ceiling_t": rule.ceiling_t}
    if rule.needs_previous_limit:
        amounts[limit.previous.basis] = limit.previous.catch
    for what, tonnes in amounts.items():
        is_catch = what.startswith("the catch")
        if tonnes and not is_catch and not largest / 200 < tonnes < 20 * largest:
            yield (
                f"In rule {name}, {what} is {tonnes:,g} t, and the largest catch was "
                f"{largest:,.0f} t. Is it in tonnes?"
            )


def first_limits(
    outlook: Outlook, named_rules: Mapping[str, Rule], indices: Indices, results: Results
) -> dict[str, Limit]:
    """Returns each rule's limit, and adds the warnings about it and the calendar to the results."""
    limits = {name: limit_of(rule, outlook, indices) for name, rule in named_rules.items()}
    results.warnings[CALENDAR_USED] += outlook.timing.warnings
    for name, rule in named_rules.items():
        if rule.needs_previous_limit and (warning := limits[name].previous.warning):
            results.warnings[PREVIOUS_LIMIT].append(f"Rule {name} {warning}")
        results.warnings[RULE_APPLIES] += _threshold_warnings(name, rule, outlook)
        results.warnings[RULE_APPLIES] += _unit_warnings(name, rule, limits[name], outlook.timing)
    return limits


def _row(name: str, rule: Rule, limit: Limit, outlook: Outlook, level: float) -> dict[str, object]:
    timing, status, basis = outlook.timing, outlook.status, outlook.assessment.basis
    row: dict[str, object] = {
        "rule": name,
        "year": timing.advice_year,
        "last_year": timing.advice_year + timing.limit_years - 1,
        "catch_t": limit.catch,
        "uncapped_t": limit.uncapped,
        "decided_by": limit.decided_by,
        "lower": None,
        "upper": None,
        "level": level,
        "biomass_year": timing.biomass_year,
        "biomass_t": float(status.biomass) if basis.has_one_size else None,
        "b_over_bmsy": float(rules.biomass_ratio(rule, status)),
        "fmsy": None,
        "previous_t": limit.previous.catch if rule.needs_previous_limit else None,
        "previous_basis": limit.previous.basis if rule.needs_previous_limit else None,
        "assumed_share": None,
        "definition": in_words(rule, basis, timing.limit_years),
    }
    if basis.has_one_f:
        row["fmsy"] = float(np.median(outlook.estimate.reference_points()["fmsy"]))
    if not rule.index:
        spread = describe(rules.catch_limit(rule, outlook.drawn.seen, limit.previous.catch), level)
        row["lower"], row["upper"] = float(spread["lower"]), float(spread["upper"])
        target = rules.target_f_over_fmsy(rule, status)
        row["assumed_share"] = outlook.share_of_assumed_recruits(target)
    return row


def _shares(rule: Rule, catch: float) -> Iterator[dict[str, object]]:
    shares = dict(rule.shares)
    left = 1 - sum(shares.values())
    if shares and left > 1e-9:
        shares[_REST] = shares.get(_REST, 0) + left
    for holder, share in shares.items():
        yield {"holder": holder, "share": share, "catch_t": share * catch}


def _assumed_recruits_warning(advice: pl.DataFrame, timing: Timing) -> list[str]:
    shares = advice["assumed_share"].cast(pl.Float64).drop_nulls().to_list()
    if not shares or max(shares) <= _MOSTLY_ASSUMED:
        return []
    warning = f"{max(shares):.0%} of the limit is fish of year classes that no data have seen. "
    if timing.recruitment_years:
        first, last = timing.recruitment_years
        return [f"{warning}They are taken to be like those of {first}-{last}."]
    return [
        f"{warning}They are taken from the stock-recruit curve. If recent year classes were "
        "weaker or stronger, set the calendar's recruitment_years."
    ]


def advise(
    outlook: Outlook, named_rules: Mapping[str, Rule], level: float, indices: Indices | None = None
) -> tuple[Results, dict[str, Limit]]:
    """Returns the tables `advice` and `advice_shares` with their warnings, and the limits.

    The interval is that of the rule applied to every draw. A rule on an index has none.
    """
    results = Results()
    limits = first_limits(outlook, named_rules, indices or {}, results)
    rows = [_row(name, rule, limits[name], outlook, level) for name, rule in named_rules.items()]
    results.add("advice", rows)
    for name, rule in named_rules.items():
        shares = _shares(rule, limits[name].catch)
        results.add("advice_shares", shares, rule=name, year=outlook.timing.advice_year)
    results.warnings[RECRUITS_OBSERVED] += _assumed_recruits_warning(
        results.tables()["advice"], outlook.timing
    )
    return results, limits


def hindsight_limits(
    outlook: Outlook, named_rules: Mapping[str, Rule]
) -> Iterator[dict[str, object]]:
    """Yields what each rule on biomass gives for every past year, from today's estimates.

    No cap, floor, ceiling or percentile is applied. Beside it are the catch, and any limit set.
    """
    timing, basis = outlook.timing, outlook.assessment.basis
    on_biomass = {name: rule for name, rule in named_rules.items() if not rule.index}
    catches = dict(zip(timing.history.years.tolist(), timing.history.catch.tolist(), strict=True))
    statuses = {
        year: median_status(outlook.estimate.status_in(year), basis)
        for year in catches
        if on_biomass and year < timing.biomass_year
    }
    for name, rule in on_biomass.items():
        for biomass_year, status in (statuses | {timing.biomass_year: outlook.status}).items():
            year = biomass_year + timing.biomass_lag
            yield {
                "rule": name,
                "year": year,
                "biomass_year": biomass_year,
                "uncapped_t": float(rules.uncapped_limit(rule, status)),
                "catch_t": catches.get(year),
                "limit_set_t": timing.limits.get(year),
            }
