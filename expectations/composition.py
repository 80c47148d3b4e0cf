"""What compositions and sizes at age must satisfy. Faults stop: a lost bin would bend the rest."""

from dataclasses import replace

import polars as pl

from expectations import common, repeats
from expectations.suite import Check, Suite, never, null, suite_of
from expectations.totals import sums_in_any_way
from ingest.sources.compositions import BIN, SAMPLE_KEY

_LABELS = ("fleet", "season", "sex")


def _of_its_sample(found: pl.Expr) -> dict:
    def derive(rows: pl.LazyFrame) -> pl.LazyFrame:
        key = [name for name in SAMPLE_KEY if name in rows.collect_schema()]
        return rows.with_columns(_found=found.over(key))

    return never("_found") | {"derive": derive}


def _with_sums(rows: pl.LazyFrame) -> pl.LazyFrame:
    """Adds `_parts`: the fleets, seasons or sexes of which a row is the sum, bin after bin."""
    names = rows.collect_schema().names()
    labels = [name for name in _LABELS if name in names]
    within = [name for name in SAMPLE_KEY if name in names and name not in (*_LABELS, "sample")]
    wide = [name for name in names if name.startswith(BIN)]
    cells = rows.select("_row_index", *labels, *within, *(wide or ["bin", "value"])).collect()
    if not labels or cells.select(labels).n_unique() < 3:
        return rows.with_columns(_parts=pl.lit(None, pl.String))
    if wide:
        cells = cells.unpivot(wide, index=["_row_index", *labels, *within], variable_name="bin")
    cells = cells.hstack(sums_in_any_way(cells, "value", labels, [*within, "bin"]))
    found = cells.filter("sure").group_by("_row_index").agg(_parts=pl.first("parts"))
    return rows.join(found.lazy(), on="_row_index", how="left", maintain_order="left")


SUITE: Suite = suite_of(
    "composition",
    *repeats.delivered_once(),
    common.no_totals("fleet", "season", "sex"),
    common.readable("stop"),
    *common.dated("stop"),
    common.given("bin", "bin", "stop"),
    common.not_negative("bin", "bin", "stop"),
    replace(
        common.given("value", "value", "stop"),
        cause="no value is given. If a blank means no fish, set blank_is_zero.",
    ),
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
    Check(
        "no_likely_totals",
        "No row is the sum of other fleets, seasons or sexes, bin after bin.",
        cause="it equals {_parts}, and would count those fish twice. Set checks.no_likely_totals = "
        '"set_aside" to leave such rows out, or "off" to keep them.',
        action="warn",
        derive=_with_sums,
        finds="expected",
        real=False,
        **null("_parts"),
    ),
    *map(common.one_spelling, _LABELS),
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
    *map(common.one_spelling, _LABELS),
)
