"""Catch advice for the year after the data end."""

from collections.abc import Mapping

import numpy as np
import polars as pl

from models.arrays import Array, Float
from models.base import ModelError
from models.management import rules
from models.management.settings import Rule
from models.management.status import CurrentStatus
from models.summaries import describe

Indices = Mapping[str, Mapping[int, float]]  # by their names in the rules, and then by year


def _number(value: Float[Array, "..."]) -> float:
    return float(np.asarray(value).item())


def _limit_from_index(rule: Rule, index: Mapping[int, float], year: int, previous: float) -> float:
    years = range(year - rule.recent_years - rule.earlier_years, year)
    for period in (years[: rule.earlier_years], years[rule.earlier_years :]):
        if not any(index.get(one, 0) > 0 for one in period):
            raise ModelError(f"{rule.index} has no value above zero in {period[0]}-{period[-1]}")
    values = np.array([index.get(one, np.nan) for one in years], float)
    return float(rules.limit_by_index_trend(rule, values, previous))


def advise(
    status: CurrentStatus,
    named_rules: Mapping[str, Rule],
    level: float,
    indices: Indices | None = None,
) -> pl.DataFrame:
    """Returns a row for each rule, with the limit that it gives on the estimates.

    The interval is that of the rule applied to every draw. A rule on an index has none.
    """
    rows = []
    for name, rule in named_rules.items():
        previous = rules.previous_limit(rule, status.last_catch)
        lower, upper = None, None
        if rule.index:
            index = (indices or {})[rule.index]
            limit = _limit_from_index(rule, index, status.advice_year, previous)
        else:
            limit = _number(rules.catch_limit(rule, status.estimate, previous))
            if status.draws is not None:
                spread = describe(rules.catch_limit(rule, status.draws, previous), level)
                lower, upper = float(spread["lower"]), float(spread["upper"])
        rows.append(
            {
                "rule": name,
                "year": status.advice_year,
                "catch_t": limit,
                "lower": lower,
                "upper": upper,
                "level": level,
                "biomass_year": status.biomass_year,
                "biomass_t": _number(status.estimate.biomass),
                "b_over_bmsy": _number(rules.biomass_ratio(rule, status.estimate)),
                "fmsy": status.fmsy,
                "previous_t": previous if rule.max_change or rule.index else None,
                "definition": rules.in_words(rule, status.basis),
            }
        )
    return pl.DataFrame(rows)
