"""Rows that are the sum of others are found by their values alone. The catches are simulated."""

import numpy as np
import polars as pl
import pytest

from expectations.totals import sums_of_others


def totals(**fleets):
    """Each total's parts, and whether it is sure."""
    rows = pl.DataFrame(
        [(f, year, float(x)) for f, values in fleets.items() for year, x in enumerate(values)],
        ["fleet", "year", "catch"],
        orient="row",
    )
    found = rows.hstack(sums_of_others(rows, "catch", ["fleet"], ["year"])).drop_nulls("parts")
    return {fleet: (parts, sure) for fleet, _, _, parts, sure in found.rows()}


def simulated(seed, fleets, years):
    rng = np.random.default_rng(seed)
    values = np.exp(rng.normal(7, 1, (fleets, 1)) + rng.normal(0, 0.5, (fleets, years)))
    return {f"f{place:02}": row for place, row in enumerate(values)}


@pytest.mark.parametrize(("fleets", "years"), [(4, 3), (9, 6), (30, 40)])
def test_a_subtotal_is_found_among_other_fleets_though_each_was_rounded(fleets, years):
    catches = simulated(fleets, fleets, years)
    catches["x"] = catches["f00"] + catches["f01"] + catches["f03"]
    rounded = {fleet: values.round() for fleet, values in catches.items()}
    assert totals(**rounded) == {"x": ("f00 + f01 + f03", True)}


def test_a_total_with_a_slip_in_one_year_is_still_a_total():
    catches = {fleet: values.round() for fleet, values in simulated(1, 2, 8).items()}
    total = catches["f00"] + catches["f01"] + 500 * (np.arange(8) == 3)
    assert totals(**catches, x=total) == {"x": ("f00 + f01", True)}
    total[-1] += 500
    assert totals(**catches, x=total) == {"x": ("f00 + f01 elsewhere, but not here", True)}


def test_one_year_is_only_a_doubt():
    assert totals(a=[130], b=[170], x=[300]) == {"x": ("a + b", False)}


def test_fixed_shares_are_no_total():
    year = simulated(2, 1, 20)["f00"]
    assert totals(**{f"s{n}": (n / 10 * year).round(1) for n in (1, 2, 3, 4)}) == {}


@pytest.mark.parametrize(("fleets", "years"), [(3, 3), (8, 2), (8, 10), (25, 5)])
def test_separate_fleets_are_not_taken_for_totals(fleets, years):
    for seed in range(15):
        catches = simulated(seed, fleets, years)
        found = totals(**{fleet: (values / 10).round() for fleet, values in catches.items()})
        assert not any(sure for _, sure in found.values())
