"""What the catch limits that were set must satisfy. They are few, so a fault stops them."""

import polars as pl

from expectations import common, repeats
from expectations.suite import plausible_years, suite_of

SUITE = suite_of(
    "limits",
    plausible_years(),
    common.not_negative("limit_t", "limit", "stop"),
    repeats.once_each(
        "one_limit_a_year",
        "year",
        ["year"],
        "Give the limit for the whole stock, or choose its rows with select.",
    ),
    common.steady_units(pl.col("limit_t"), "limit", by="stock", action="stop", fewest=1),
)
