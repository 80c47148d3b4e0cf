"""Catch advice for the year after the data end."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import polars as pl

from models.assessment.production.posterior import StockDraws
from models.assessment.summary import describe
from models.base import ModelError
from models.management.rules import by_index_trend, catch_limit, in_words, previous_limit, status
from models.management.settings import Rule

Indices = Mapping[str, Mapping[int, float]]  # by their names in the rules, and then by year


def from_index(rule: Rule, indices: Indices, year: int, previous: float) -> dict[str, Any]:
    """The columns of an index rule's limit for that year, which has no interval."""
    years = range(year - rule.recent_years - rule.earlier_years, year)
    values = np.array([indices[rule.index or ""].get(one, np.nan) for one in years])
    for some, part in ((years[: rule.earlier_years], 0), (years[rule.earlier_years :], 1)):
        if not (np.split(values, [rule.earlier_years])[part] > 0).any():
            raise ModelError(f"{rule.index} has no value above zero in {some[0]}-{some[-1]}")
    limit = float(by_index_trend(rule, values, previous))
    return {"catch_t": limit, "lower": None, "upper": None, "previous_t": previous}


def advise(
    stock: StockDraws, rules: Mapping[str, Rule], level: float, indices: Indices | None = None
) -> pl.DataFrame:
    """Each rule applied to the medians of the latest biomass, its ratio to BMSY, and FMSY.

    The interval is that of the rule applied to every draw.
    """
    biomass = stock.biomass[:, -1]
    rows, year = [], stock.last_data_year + 1
    for name, rule in rules.items():
        unfished = stock.unfished() / stock.k if rule.dynamic_b0 else None
        seen = status(rule, biomass / stock.bmsy, unfished)
        draws = {"biomass": biomass, "b_over_bmsy": seen, "fmsy": stock.fmsy}
        medians = {name: float(np.median(values)) for name, values in draws.items()}
        previous = previous_limit(rule, float(stock.catch[-1]))
        spread = describe(catch_limit(rule, **draws, previous=previous), level)
        rows.append(
            {
                "rule": name,
                "year": year,
                "catch_t": float(catch_limit(rule, **medians, previous=previous, xp=np)),
                **{key: float(spread[key]) for key in ("lower", "upper", "level")},
                "biomass_year": int(stock.years[-1]),
                "biomass_t": medians["biomass"],
                "b_over_bmsy": medians["b_over_bmsy"],
                "fmsy": medians["fmsy"],
                "previous_t": previous if rule.max_change else None,
                "definition": in_words(rule),
            }
            | (from_index(rule, indices or {}, year, previous) if rule.index else {})
        )
    return pl.DataFrame(rows)
