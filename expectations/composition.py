"""What compositions and sizes at age must satisfy. Faults stop: a lost bin would bend the rest."""

import polars as pl

from expectations import common, repeats
from expectations.suite import Check, Suite, never, suite_of
from warehouse.readers.samples import SAMPLE_KEY


def _of_its_sample(found: pl.Expr) -> dict:
    def derive(rows: pl.LazyFrame) -> pl.LazyFrame:
        key = [name for name in SAMPLE_KEY if name in rows.collect_schema()]
        return rows.with_columns(_found=found.over(key))

    return never("_found") | {"derive": derive}


SUITE: Suite = suite_of(
    "composition",
    *repeats.delivered_once(),
    common.no_totals("fleet", "season", "sex"),
    common.readable("stop"),
    *common.dated("stop"),
    common.given("bin", "bin", "stop"),
    common.not_negative("bin", "bin", "stop"),
    common.given("value", "value", "stop"),
    common.not_negative("value", "value", "stop"),
    repeats.once_each(
        "no_repeated_bins",
        "time, fleet, sex and bin",
        [*SAMPLE_KEY, "sex", "bin"],
        "If they are different samples, name the column that says so as columns.sample.",
    ),
    Check(
        "not_empty",
        "No composition is all zeros.",
        cause="its composition is all zeros",
        action="set_aside",
        finds="expected",
        last=True,
        **_of_its_sample(pl.sum("value") == 0),
    ),
    common.positive("sample_size", "sample size", "stop"),
)

SIZES: Suite = suite_of(
    "size_at_age",
    *repeats.delivered_once(),
    common.readable("stop"),
    common.given("age", "age", "stop"),
    common.not_negative("age", "age", "stop"),
    common.given("value", "value"),
    common.not_negative("value", "value", "stop"),
    common.not_negative("count", "count", "stop"),
    repeats.once_each(
        "no_repeated_ages", "time, fleet, sex and age", [*SAMPLE_KEY, "sex", "age", "ageing_error"]
    ),
)
