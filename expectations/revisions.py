"""Files that give the same operations again with other values, as a revised delivery does."""

from collections.abc import Collection, Sequence

import polars as pl

from expectations.suite import Check, null
from ingest.tables.records import ORIGIN

_WHEN = ("year", "quarter", "month", "date")
_WHO = ("fleet", "vessel", "tow", "pair", "gear", "category")
_WHERE = ("lat", "lon", "area", "stratum")
_EFFORT = ("effort", "swept_area_km2", "duration_min")
_FILES = ["_file", "_old_file"]
_MOSTLY = 0.9


def _key(columns: Collection[str]) -> tuple[list[str], bool]:
    """What a row is matched on, and whether that names an operation rather than a cell."""
    named = {"vessel", "date"} <= set(columns) or bool({"tow", "pair"} & set(columns))
    key = [*_WHEN, "time", *_WHO] if named else [*_WHEN, "time", *_WHO, *_WHERE]
    if "catch" not in columns:  # One tow has many fish, which two files may share out.
        key, named = [*key, "length_cm"], False
    return [name for name in key if name in columns], named


def _in_every_file(rows: pl.LazyFrame, key: list[str]) -> list[str]:
    """The key, less details that one file lacks, as a revision may have added them."""
    details = [name for name in ("time", "fleet", "gear") if name in key]
    counts = rows.group_by("_file").agg(pl.col(name).count() for name in details).collect()
    return [name for name in key if name not in details or (counts[name] > 0).all()]


def _in_several_files(rows: pl.LazyFrame, key: Sequence[str]) -> pl.LazyFrame | None:
    """The rows whose key may be in another file too."""
    group = pl.struct(key).hash()
    files = rows.group_by(group.alias("_group")).agg(
        _shared=pl.min("_file") != pl.max("_file"),
    )
    shared = files.filter("_shared").collect()["_group"]
    return rows.filter(group.is_in(shared.implode())) if shared.len() else None


def _matched(rows: pl.LazyFrame, key: list[str], compared: list[str]) -> pl.DataFrame | None:
    """Each row with its like in the first file that has one, whose columns start with _old."""
    coarse = [name for name in ("year", "month", "fleet") if name in key]
    for columns in (coarse, key) if coarse else (key,):  # Most deliveries end at the first.
        if (fewer := _in_several_files(rows, columns)) is None:
            return None
        rows = fewer
    order = [name for name in (*_WHERE, *_EFFORT) if name in compared]
    alike = rows.select(
        *dict.fromkeys([*key, *compared, *ORIGIN, "_file", "_row_index", "_period"])
    )
    alike = alike.sort("_file", *order, "_row_index").with_columns(
        _copy=pl.int_range(pl.len()).over("_file", *key)
    )
    old = {f"_old_{n}": pl.col(n) for n in (*compared, *ORIGIN)} | {"_old_file": pl.col("_file")}
    return (
        alike.with_columns(value.first().over("_copy", *key).alias(n) for n, value in old.items())
        .filter(pl.col("_file") != pl.col("_old_file"))
        .collect()
    )


def _with_sizes(pairs: pl.DataFrame, sizes: pl.DataFrame, by: list[str]) -> pl.DataFrame:
    old = sizes.rename({"_file": "_old_file", "len": "_old_len"})
    pairs = pairs.join(sizes, on=["_file", *by]).join(old, on=["_old_file", *by])
    both = ("len", "_old_len")
    return pairs.with_columns(_smaller=pl.min_horizontal(both), _larger=pl.max_horizontal(both))


def _agree(names: Sequence[str]) -> pl.Expr:
    same = (pl.col(name).eq_missing(pl.col(f"_old_{name}")) for name in names)
    return pl.all_horizontal(same).mean() if names else pl.lit(1.0)


def _revised(rows: pl.LazyFrame) -> pl.DataFrame | None:
    """The index of each row that seems to revise another file's, and whether that is `_sure`."""
    schema = rows.collect_schema()
    key, named = _key(schema)
    if not set(key) & {*_WHO, *_WHERE, "length_cm"}:
        return None
    year, month = (pl.col(n).fill_null(0) if n in schema else pl.lit(0) for n in ("year", "month"))
    rows = rows.with_columns(_file=pl.col("source_file").to_physical(), _period=100 * year + month)
    if named:
        key = _in_every_file(rows, key)
    where, effort = ([n for n in some if n in schema] for some in (_WHERE, _EFFORT))
    labels = [
        name
        for name, kind in schema.items()
        if kind == pl.String and name not in (*key, *_WHERE, *ORIGIN) and not name.startswith("_")
    ]
    if (matched := _matched(rows, key, [*where, *effort, *labels])) is None:
        return None
    sizes = rows.group_by("_file", "_period").len().collect()
    periods = _with_sizes(matched.group_by(*_FILES, "_period").len("_common"), sizes, ["_period"])
    periods = periods.filter(2 * pl.col("_common") >= pl.col("_smaller"))
    matched = matched.join(periods, on=[*_FILES, "_period"], how="semi")
    # A label that always differs may be a species or a gear, or only "provisional" and "final".
    apart = ((pl.col(name) != pl.col(f"_old_{name}")).fill_null(False).all() for name in labels)
    pairs = matched.group_by(_FILES).agg(
        _common=pl.len(),
        _days=pl.n_unique("date") if "date" in key else pl.len(),
        _same_position=_agree(where) >= 0.5,
        _same_effort=(_agree(effort) >= 0.5) & bool(effort),
        _varied=pl.n_unique(effort[0]) > 2 if effort else False,
        _apart=pl.any_horizontal(*apart, pl.lit(False)),
    )
    pairs = _with_sizes(pairs, sizes.group_by("_file").agg(pl.sum("len")), []).join(
        periods.group_by(_FILES).agg(_in_periods=pl.sum("_larger")), on=_FILES
    )
    common, apart_by_label = pl.col("_common"), pl.col("_apart")
    # Two deliveries may share the day on which one ends and the next begins.
    enough = ((common > 2) & (pl.col("_days") > 1)) | (2 * common > pl.col("_smaller"))
    whole = (common >= 5) & (common >= _MOSTLY * pl.col("_in_periods"))
    if named:
        sure, likely = pl.col("_same_position") & ~apart_by_label & (common > 1), pl.lit(True)
    else:
        # An effort that is always 1 agrees by chance, but not every day and position too.
        same_cells = pl.col("_same_effort") & (pl.col("_varied") | (whole & ("date" in key)))
        sure, likely = same_cells & ~apart_by_label, same_cells | (whole & ~apart_by_label)
    pairs = pairs.filter(enough & likely).select(*_FILES, "_common", _sure=sure)
    return matched.join(pairs, on=_FILES).select(
        "_row_index", "_sure", "_common", _earlier=pl.col("_old_source_file").cast(pl.String)
    )


def _check(name: str, about: str, verb: str, sure: bool) -> Check:
    def derive(rows: pl.LazyFrame) -> pl.LazyFrame:
        several = rows.select(pl.col("source_file").n_unique()).collect().item() > 1
        if not several or (found := _revised(rows)) is None:
            return rows.with_columns(_earlier=pl.lit(None, pl.String), _common=0)
        return rows.join(
            found.filter(_sure=sure).lazy(), on="_row_index", how="left", maintain_order="left"
        )

    return Check(
        name,
        about,
        cause=f"{{_common}} rows of this file agree with rows of {{_earlier}} on {verb}, and "
        "would count twice. If one file is a revision, remove the other. If both are right, set "
        f'checks.{name} = "off".',
        action="stop" if sure else "warn",
        real=False,
        derive=derive,
        **null("_earlier"),
    )


def not_revised() -> list[Check]:
    """Returns the checks for revised rows.

    They follow `delivered_once`, which removes exact copies.
    """
    return [
        _check(
            "no_revised_rows",
            "No file gives another's operations again, with other values.",
            "when, where and who",
            sure=True,
        ),
        _check(
            "no_overlapping_files",
            "No two files have rows for much the same vessels or cells at the same times.",
            "their time and their vessel, tow or place",
            sure=False,
        ),
    ]
