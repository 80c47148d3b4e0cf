"""What paired tows must satisfy. They are few, so a fault stops them."""

import polars as pl

from expectations import common, labels, outliers, repeats, revisions
from expectations.suite import Check, never_where, suite_of

SUITE = suite_of(
    "paired tows",
    *repeats.delivered_once(),
    *revisions.not_revised(),
    common.no_totals("pair", "gear"),
    common.readable("stop"),
    *(common.given(name, name, "stop") for name in ("pair", "gear", "catch")),
    common.not_negative("catch", "catch", "stop"),
    common.given("swept_area_km2", "swept area", "stop"),
    common.positive("swept_area_km2", "swept area", "stop"),
    common.positive("duration_min", "duration", "stop"),
    common.one_spelling("gear", "stop"),
    repeats.no_duplicates("warn"),
    *outliers.typical_effort(),
    labels.ONE_SPECIES,
    labels.ONE_UNIT,
    outliers.NO_WILD_CATCH,
    Check(
        "has_partner",
        "Each pair has tows of two gears or more.",
        cause="pair {pair} has no tow but of {gear}. If the other caught nothing, give it a row.",
        action="warn",
        last=True,
        **never_where(pl.col("gear").n_unique().over("pair") < 2),
    ),
)
