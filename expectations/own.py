"""Applies the checks table of otolith.toml: other actions for built-in checks, and new checks."""

import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import polars as pl

from expectations.suite import Check, Suite, among, between, literal, never, not_null
from ingest import formulas
from ingest.tables.settings import CheckSettings
from warehouse.errors import DataError


def _columns(where: str, rows: pl.LazyFrame, names: list[str]) -> pl.DataFrame:
    formulas.require_columns(where, names, pl.DataFrame(schema=rows.collect_schema()))
    return rows.select(*dict.fromkeys([*names, "_row_index"])).collect()


def rule(where: str, formula: str, unknown_fails: bool) -> dict[str, Any]:
    """Returns the arguments of a `Check` that every row satisfies a formula."""

    def derive(rows: pl.LazyFrame) -> pl.LazyFrame:
        holds = formulas.condition(
            where, formula, _columns(where, rows, formulas.columns_named(formula))
        )
        why = pl.when(holds.is_null()).then(pl.lit("unknown")).otherwise(pl.lit("false"))
        return rows.with_columns(_found=(~holds).fill_null(unknown_fails), _why=why)

    return never("_found") | {"derive": derive, "cause": literal(formula) + " is {_why}"}


def _unique(where: str, names: list[str]) -> dict[str, Any]:
    def derive(rows: pl.LazyFrame) -> pl.LazyFrame:
        _columns(where, rows.clear(), names)
        return rows.with_columns(_found=~pl.struct(names).is_first_distinct())

    cause = f"an earlier row has the same {literal(', '.join(names))}"
    return never("_found") | {"derive": derive, "cause": cause}


def _of_column(where: str, column: str, spec: CheckSettings) -> tuple[str, dict[str, Any]]:
    def derive(rows: pl.LazyFrame) -> pl.LazyFrame:
        kind = _columns(where, rows.clear(), [column]).schema[column]
        if not (spec.values or spec.required or kind.is_numeric()):
            raise DataError(f"{where}: min and max need numbers, and {column} is not all numbers")
        text = pl.col(column).cast(pl.String)
        text = text.str.strip_suffix(".0") if kind.is_float() else text
        return rows.with_columns(_text=text, _value=text if spec.values else pl.col(column))

    if spec.required:
        wanted, test = "given", not_null("_value")
    elif spec.values:
        wanted, test = f"one of {', '.join(spec.values)}", among("_value", list(spec.values))
    else:
        limits = {"at least": spec.min, "at most": spec.max}
        wanted = " and ".join(f"{side} {x:g}" for side, x in limits.items() if x is not None)
        test = between("_value", min_value=spec.min, max_value=spec.max)
    cause = f"{literal(column)} is {{_text}}, not {literal(wanted)}"
    return f"{column} is {wanted}.", test | {"derive": derive, "cause": cause}


def _own(name: str, spec: CheckSettings) -> Check:
    where = f"checks.{name}"
    if spec.rule:
        description, parts = spec.rule, rule(where, spec.rule, unknown_fails=False)
    elif spec.unique:
        description, parts = f"{', '.join(spec.unique)} is unique.", _unique(where, spec.unique)
    else:
        description, parts = _of_column(where, str(spec.column), spec)
    return Check(name, description, **parts)


# A user may have given a check one of these names before there was a built-in one. Both then run.
SHARED_NAMES = re.compile(
    "alike_names|every_catch_given|few_unknown_catches|no_likely_totals|no_overlapping_files|"
    "no_revised_rows|no_sums_among_parts|no_wild_catch|one_species|one_spelling_of_.*|one_unit|"
    "raised_once|raised_to_total|usual_duration|usual_swept_area"
)


def configured(suite: Suite, settings: Mapping[str, CheckSettings]) -> Suite:
    """Returns the suite with the user's actions and own checks, and without any that are off."""
    own = [_own(name, spec) for name, spec in settings.items() if spec.is_own]
    taken = {check.name for check in own}
    built_in = [
        replace(c, name=f"built_in_{c.name}") if c.name in taken else c for c in suite.checks
    ]
    checks = []
    for check in sorted([*built_in, *own], key=lambda check: check.last):
        action = settings[check.name].action if check.name in settings else check.action
        if action != "off":
            checks.append(replace(check, action=action))
    return replace(suite, checks=tuple(checks))
