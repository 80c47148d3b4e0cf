"""Revised deliveries and hidden totals, told by their values. The records are simulated."""

import numpy as np
import polars as pl
import pytest

from expectations import revisions, sums
from expectations.suite import suite_of
from expectations.validation import validate
from ingest.tables.records import Rows


def operations(seed=1, count=40):
    rng = np.random.default_rng(seed)
    day = pl.Series(rng.integers(1, 29, count))
    return pl.DataFrame(
        {
            "vessel": [f"V{n}" for n in rng.integers(0, 5, count)],
            "lat": rng.uniform(40, 42, count).round(2),
            "lon": rng.uniform(160, 162, count).round(2),
            "effort": rng.integers(1, 30, count).astype(float),
            "catch": rng.integers(1, 900, count).astype(float),
        }
    ).with_columns(year=2020, month=9, date=pl.date(2020, 9, day))


def failed(checks, *files):
    rows = pl.concat(
        (
            file.with_columns(source_file=pl.lit(str(n)), source_row=pl.int_range(pl.len()))
            for n, file in enumerate(files)
        ),
        how="diagonal",
    ).cast({"source_file": pl.Enum([str(n) for n in range(len(files))])})
    return list(
        validate(suite_of("", *checks), Rows(rows)).checks.filter(passed=False)["check_name"]
    )


OLD, MORE = operations(), pl.col("catch") * 1.04
CELLS, OTHER_CELLS = OLD.drop("vessel", "date"), operations(2).drop("vessel", "date")
STOPS, WARNS = ["no_revised_rows"], ["no_overlapping_files"]
CASES = {
    "every catch revised": (OLD, OLD.with_columns(MORE), STOPS),
    "in another order, with more effort": (
        OLD,
        OLD.reverse().with_columns(pl.col("effort") + 1),
        STOPS,
    ),
    "a column added": (OLD, OLD.with_columns(depth=50), STOPS),
    "the fleet added": (OLD, OLD.with_columns(MORE, fleet=pl.lit("a")), STOPS),
    "sets of no vessel": (
        OLD.drop("vessel").with_columns(effort=1.0),
        OLD.drop("vessel").with_columns(MORE, effort=1.0),
        STOPS,
    ),
    "a few rows corrected": (OLD, OLD.head(4).with_columns(MORE), STOPS),
    "cells revised": (CELLS, CELLS.with_columns(MORE), STOPS),
    "positions corrected": (OLD, OLD.with_columns(pl.col("lat") + 0.01), WARNS),
    "a label that may be a status": (
        OLD.with_columns(note=pl.lit("provisional")),
        OLD.with_columns(MORE, note=pl.lit("final")),
        WARNS,
    ),
    "the same cells with other effort": (
        CELLS,
        CELLS.with_columns(OTHER_CELLS.select("effort", "catch")),
        WARNS,
    ),
    "another gear in the same cells": (
        CELLS.with_columns(net=pl.lit("a")),
        CELLS.with_columns(*OTHER_CELLS.select("effort", "catch"), net=pl.lit("b")),
        [],
    ),
    "other vessels": (OLD, OLD.with_columns(pl.col("vessel") + "x"), []),
    "another fleet": (OLD.with_columns(fleet=pl.lit("a")), OLD.with_columns(fleet=pl.lit("b")), []),
    "split in the middle of a day": (
        OLD.sort("date").head(20).drop("lat", "lon"),
        OLD.sort("date").tail(20).drop("lat", "lon"),
        [],
    ),
}


@pytest.mark.parametrize("case", CASES)
def test_a_revision_is_told_from_new_records(case):
    *files, expected = CASES[case]
    assert failed(revisions.not_revised(), *files) == expected


def test_a_fleet_that_is_the_sum_of_the_others_is_queried():
    fleets = operations(count=12).select(
        "effort", "catch", year=2015 + pl.int_range(12) // 3, fleet=(pl.int_range(12) % 3).cast(str)
    )
    total = fleets.group_by("year").agg(pl.sum("effort", "catch"), fleet=pl.lit("Toplam"))
    assert failed([sums.OF_LOGBOOK], fleets, total) == ["no_sums_among_parts"]
    for seed in range(5):
        assert failed([sums.OF_LOGBOOK], operations(seed, 300)) == []
