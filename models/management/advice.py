"""Catch advice for the year after the data end."""

from collections.abc import Mapping

import numpy as np
import polars as pl

from models.assessment.production.posterior import StockDraws
from models.assessment.summary import describe
from models.management.rules import catch_limit, in_words, previous_limit
from models.management.settings import Rule


def advise(stock: StockDraws, rules: Mapping[str, Rule], level: float) -> pl.DataFrame:
    """Each rule applied to the medians of the latest biomass, its ratio to BMSY, and FMSY.

    The interval is that of the rule applied to every draw.
    """
    biomass = stock.biomass[:, -1]
    draws = {"biomass": biomass, "b_over_bmsy": biomass / stock.bmsy, "fmsy": stock.fmsy}
    medians = {name: float(np.median(values)) for name, values in draws.items()}
    rows = []
    for name, rule in rules.items():
        previous = previous_limit(rule, float(stock.catch[-1]))
        spread = describe(catch_limit(rule, **draws, previous=previous), level)
        rows.append(
            {
                "rule": name,
                "year": stock.last_data_year + 1,
                "catch_t": float(catch_limit(rule, **medians, previous=previous, xp=np)),
                **{key: float(spread[key]) for key in ("lower", "upper", "level")},
                "biomass_year": int(stock.years[-1]),
                "biomass_t": medians["biomass"],
                "b_over_bmsy": medians["b_over_bmsy"],
                "fmsy": medians["fmsy"],
                "previous_t": previous if rule.max_change else None,
                "definition": in_words(rule),
            }
        )
    return pl.DataFrame(rows)
