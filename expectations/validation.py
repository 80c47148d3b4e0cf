"""Runs a suite, and accounts for every row: kept, or set aside with its reason."""

from collections.abc import Sequence
from dataclasses import dataclass
from string import Formatter

import polars as pl

from expectations.engine import failing
from expectations.suite import Check, Suite
from ingest.tables.records import ORIGIN, Rows

_ROWS_NAMED = 5
_CHECKS = {"check_name": pl.String, "passed": pl.Boolean, "action": pl.String, "message": pl.String}
_FILTERING = {
    "check_name": pl.String,
    "description": pl.String,
    "removed": pl.Int64,
    "remaining": pl.Int64,
    "positive": pl.Int64,
}
# Checks of a source as a whole: description, and whether failing stops it.
OVERALL = {
    "read_without_doubt": ("Nothing about the files had to be judged from their look.", False),
    "few_rejected": ("Some rows are kept, and at most max_rejected_share are faulty.", True),
    "no_year_lost": ("No year loses over half of its rows to faults.", False),
}


@dataclass(frozen=True)
class Verdict:
    checks: pl.DataFrame
    faults: pl.DataFrame  # origin, reason, action and check_name
    filtering: pl.DataFrame
    kept: pl.Series  # whether each row checked is kept
    real: pl.Series  # whether it counts in the fishery's totals, kept or not

    @property
    def stopped(self) -> bool:
        """Returns whether a check failed whose action is to stop."""
        return not self.checks.filter(action="stop")["passed"].all()

    def tables(self) -> dict[str, pl.DataFrame]:
        """Returns the tables `checks`, `rejected`, `flagged` and `filtering`."""
        filtering = self.filtering.with_row_index("step")
        return {
            "checks": self.checks,
            "rejected": self.faults.filter(pl.col("action") != "warn"),
            "flagged": self.faults.filter(action="warn").drop("action"),
            "filtering": filtering,
        }


def _reason(cause: str) -> pl.Expr:
    """`cause.format_map(row)`, for all rows at once."""
    parts = []
    for text, column, spec, _ in Formatter().parse(cause):
        parts.append(pl.lit(text))
        if column and spec:
            value = pl.col(column).cast(pl.Float64).round_sig_figs(int(spec.strip(".g") or 6))
            parts.append(value.cast(pl.String).str.strip_suffix(".0").fill_null("blank"))
        elif column:
            parts.append(pl.col(column).cast(pl.String).fill_null("blank"))
    return pl.concat_str(parts)


def _faults(check: Check, rows: pl.LazyFrame) -> pl.DataFrame:
    """Returns the index, origin and reason of each row that fails."""
    column, reason = check.arguments["column"], _reason(check.cause)
    names = dict.fromkeys(["_row_index", *ORIGIN, column, *reason.meta.root_names()])
    try:
        values = check.derive(rows).select(*names).collect()
    except pl.exceptions.PolarsError as error:
        raise RuntimeError(f"The check {check.name} could not run: {error}") from error
    faults = values.filter(failing(check, values[column]))
    return faults.select("_row_index", *ORIGIN, reason=reason).cast(pl.Schema(ORIGIN))


def _message(faults: pl.DataFrame) -> str | None:
    """Each of a few rows; or the first few reasons, each with the first row that has it."""
    reasons = faults.select("reason", *ORIGIN, len=1)
    if faults.height > _ROWS_NAMED:
        reasons = faults.group_by("reason", maintain_order=True).agg(pl.first(*ORIGIN), pl.len())
    named = reasons.head(_ROWS_NAMED)
    lines = []
    for cause, file, row, count in named.rows():
        others = f" [and {count - 1:,} more like it]" if count > 1 else ""
        lines.append(f"{file}, row {row}: {cause}{others}")
    if rest := faults.height - named["len"].sum():
        lines.append(f"and {rest:,} more rows")
    return "\n".join(lines) or None


def _too_many(removed: Sequence[tuple[Check, pl.DataFrame]], kept: int, most: float) -> str | None:
    faults = [entry for entry in removed if entry[0].finds == "fault"]
    count = sum(rows.height for _, rows in faults)
    if kept and count <= most * (kept + count):
        return None
    cause = (
        f"{count:,} of {kept + count:,} rows ({count / (kept + count):.1%}) would be set aside, "
        f"over max_rejected_share = {most:g}."
        if kept
        else "No row would be kept."
    )
    if not removed:
        return cause
    check, rows = max(faults or removed, key=lambda entry: entry[1].height)
    return f"{cause} The check {check.name} finds {rows.height:,}:\n{_message(rows)}"


def _lost_years(rows: pl.DataFrame, kept: pl.Series, faulty: pl.Series) -> str | None:
    if "year" not in rows.columns or not faulty.any():
        return None
    years = (
        pl.DataFrame({"year": rows["year"], "kept": kept, "faulty": faulty}).group_by("year").sum()
    )
    lost = years.filter(pl.col("faulty") > pl.max_horizontal("kept", 4)).drop_nulls().sort("year")
    lines = [
        f"{faulty:,} of the {kept + faulty:,} rows of {year} are set aside"
        for year, kept, faulty in lost.head(_ROWS_NAMED).rows()
    ]
    return "\n".join(lines) or None


def validate(suite: Suite, read: Rows, max_rejected_share: float = 1.0) -> Verdict:
    """Returns the result of running the suite.

    Each check sees the rows that those before it left.
    """
    rows = read.kept.with_row_index("_row_index")
    kept, real, faulty = (pl.repeat(flag, rows.height, eager=True) for flag in (True, True, False))
    positive = rows["catch"] > 0 if "catch" in rows.columns else None

    def counts() -> tuple[int, int | None]:
        left = rows.select(*ORIGIN).filter(kept).n_unique() if suite.shares_lines else kept.sum()
        return int(left), None if positive is None else int((positive & kept).sum())

    left, positives = counts()
    filtering = [("rows_read", "Rows read", 0, left + read.set_aside.height, positives)]
    for reason, count in read.set_aside.group_by("reason", maintain_order=True).len().rows():
        filtering.append(
            ("not_a_record", f"Set aside: {reason}", count, filtering[-1][3] - count, positives)
        )
    found = [
        read.set_aside.with_columns(action=pl.lit("set_aside"), check_name=pl.lit("not_a_record"))
    ]
    checks, removed = [], []
    for check in suite.checks:
        if not set(check.needs) <= set(rows.columns):
            continue
        remaining = (
            rows.lazy() if kept.all() else rows.with_columns(_kept=kept).lazy().filter("_kept")
        )
        faults = _faults(check, suite.derive(remaining))
        selection = check.finds == "selection" and check.action == "set_aside"
        passed = faults.is_empty() or selection
        checks.append((check.name, passed, check.action, None if passed else _message(faults)))
        labels = {"action": pl.lit(check.action), "check_name": pl.lit(check.name)}
        found.append(faults.drop("_row_index").with_columns(**labels))
        if check.action == "set_aside":
            kept.scatter(faults["_row_index"], False)
            real.scatter(faults["_row_index"], check.real)
            faulty.scatter(faults["_row_index"], check.finds == "fault")
            if faults.height:
                removed.append((check, faults))
            left, positives = counts()
            filtering.append(
                (check.name, check.description, filtering[-1][3] - left, left, positives)
            )
    overall = (
        "\n".join(read.notes[: 2 * _ROWS_NAMED]) or None,
        _too_many(removed, int(kept.sum()), max_rejected_share),
        _lost_years(rows, kept, faulty),
    )
    for (name, (_, stops)), message in zip(OVERALL.items(), overall, strict=True):
        checks.append((name, message is None, "stop" if stops else "warn", message))
    return Verdict(
        checks=pl.DataFrame(checks, _CHECKS, orient="row"),
        faults=pl.concat(found),
        filtering=pl.DataFrame(filtering, _FILTERING, orient="row"),
        kept=kept,
        real=real,
    )
