"""What environmental grids and climate indices must satisfy."""

from dataclasses import replace

import polars as pl

from expectations import common, repeats
from expectations.suite import Check, Suite, adding, between, never_where, plausible_years, suite_of
from ingest.grids.grid import CELSIUS

_REVISED = "One may be a revision of the other: keep one."
_SEAWATER = (-15, 50)  # wide enough for anomalies


def fields(unit: str) -> Suite:
    """Returns the checks of a grid in this unit. Each row that they check is one time step."""
    size = pl.max_horizontal(pl.col("minimum").abs(), pl.col("maximum").abs())
    first_day = pl.col("first_day")
    gap = (first_day - pl.col("last_day").shift()).dt.total_days().over(order_by="time") - 1
    temperatures = Check(
        "plausible_temperatures",
        "Temperatures are between {} and {} degrees Celsius.".format(*_SEAWATER),
        cause="the field runs from {minimum:g} to {maximum:g} degrees Celsius. Set unit if the "
        "file's is wrong, or list a fill value under missing.",
        **never_where((pl.col("minimum") < _SEAWATER[0]) | (pl.col("maximum") > _SEAWATER[1])),
    )
    again = repeats.once_each("delivered_once", "time and values", ["_content", "time"])
    return suite_of(
        "environment",
        replace(again, action="set_aside", finds="expected"),
        repeats.once_each("no_repeated_times", "time", ["time"], _REVISED),
        replace(plausible_years(), derive=adding(year=pl.col("time").dt.year()), needs=()),
        Check(
            "has_values",
            "Every field has a value in the region.",
            cause="the field of {time} has no value in the region",
            action="set_aside",
            finds="expected",
            **between("valid", min_value=1),
        ),
        replace(temperatures, needs=() if unit == CELSIUS else ("a temperature",)),
        Check(
            "steady_units",
            "Each field's largest value is within 300-fold of the usual one.",
            cause="the field of {time} runs from {minimum:g} to {maximum:g}, far from the others. "
            "Is there a fill value that the file does not declare?",
            action="warn",
            **never_where(
                ((size / size.median()).log10().abs() > 2.477) & (size > 0) & (size.median() > 0)
            ),
        ),
        Check(
            "no_gaps",
            "No time is missing between fields, beyond a break that comes every year.",
            cause="the {_gap} days before {first_day} have no field",
            action="warn",
            last=True,
            **never_where((gap > 2) & ~_is_yearly(gap), _gap=gap),
        ),
    )


def _is_yearly(gap: pl.Expr) -> pl.Expr:
    """A long gap that ends in the same month as another: the files hold a season."""
    return (gap > 27) & ((gap > 27).sum().over(pl.col("first_day").dt.month()) > 1)


ERDDAP_ROWS = suite_of(
    "ERDDAP rows",
    common.readable(),
    Check(
        "located",
        "Every row has a position and a time.",
        cause="it has no position on the globe, or no time",
        action="set_aside",
        **never_where(pl.col("lon").is_null() | (pl.col("time").is_null() & pl.col("_timed"))),
    ),
    replace(repeats.no_duplicates("set_aside"), finds="expected"),
    repeats.once_each("one_value_a_cell", "time and position", ["time", "lat", "lon"], _REVISED),
)

_KEY = ["series", "year", "month"]
_DISTANCE = (pl.col("value") - pl.median("value")).abs()
CLIMATE = replace(
    suite_of(
        "climate index",
        plausible_years(),
        Check(
            "plausible_months",
            "Months are between 1 and 12.",
            cause="{month} is not a month",
            **between("month", min_value=1, max_value=12),
        ),
        replace(
            repeats.once_each("delivered_once", "month and value", [*_KEY, "value"]),
            action="set_aside",
            finds="expected",
        ),
        repeats.once_each("no_repeated_months", "month", _KEY, _REVISED),
        Check(
            "no_wild_values",
            "No value is 15 times the usual distance from the median.",
            cause="{value:g} is far from the series' other values. If it means no value, list it "
            "under missing.",
            derive=adding(_far=(_DISTANCE / _DISTANCE.quantile(0.75)).fill_nan(0).over("series")),
            **between("_far", max_value=15),
        ),
    ),
    shares_lines=True,
)
