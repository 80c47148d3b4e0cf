"""What logbook records must satisfy."""

from collections.abc import Collection
from dataclasses import replace

import polars as pl

from expectations import common, labels, repeats, revisions, sums
from expectations.positions import position_checks
from expectations.suite import Check, Suite, adding, between, never_where, suite_of
from ingest.sources.logbooks import LogbookSettings

_CATCH, _EFFORT = pl.col("catch"), pl.col("effort")
_TIMES_THE_MEDIAN = 300


def _possible_catch(settings: LogbookSettings) -> Check:
    """Against the user's limit; else one fish a hook; else, loosely, the median rate."""
    rate, stated = _CATCH / _EFFORT, settings.max_catch_per_effort
    limit = rate.filter(rate > 0).median() * _TIMES_THE_MEDIAN
    if stated:
        limit = pl.lit(stated)
    elif hooks := settings.hooks_per_effort():
        limit = pl.when(pl.col("catch_unit").first() == "number").then(hooks).otherwise(limit)
    return Check(
        "possible_catch",
        "The catch is possible for the effort.",
        cause="a catch of {catch:g} on an effort of {effort:g} is over {_limit:.3g} a unit",
        action="set_aside" if stated else "warn",
        real=False,
        derive=adding(_limit=limit, _share=pl.when(_EFFORT > 0).then(rate / limit)),
        **between("_share", max_value=1),
    )


def suite(settings: LogbookSettings, columns: Collection[str] = ()) -> Suite:
    """Returns the checks of a logbook that has these columns."""
    withheld = Check(
        "not_withheld",
        "Catch and effort are not both zero, which marks a withheld cell.",
        cause="catch and effort are both zero: a withheld cell, not a zero catch",
        action="set_aside",
        finds="expected",
        **never_where((_EFFORT == 0) & (_CATCH.fill_null(0) == 0)),
    )
    # Without a vessel and a day, two real operations may well be alike.
    identified = {"vessel", "date"} <= set(columns)
    return suite_of(
        "logbook",
        *repeats.delivered_once(),
        common.no_totals("vessel", "fleet", "area"),
        common.readable(),
        *common.dated(),
        *revisions.not_revised(),
        withheld,
        repeats.no_duplicates("set_aside" if identified else "warn"),
        common.given("effort", "effort"),
        common.positive("effort", "effort"),
        common.given("catch", "catch"),
        common.not_negative("catch", "catch"),
        *position_checks(settings.region, settings.cell),
        *map(common.one_spelling, ("fleet", "vessel", "area")),
        common.steady_units(_CATCH / _EFFORT, "catch rate", "fleet", "stop", fewest=30),
        # A handful of records may differ so much by chance, or by fishing for something else.
        replace(
            common.steady_units(_CATCH / _EFFORT, "catch rate", "fleet", "warn", fewest=3),
            name="steady_units_of_few",
        ),
        _possible_catch(settings),
        sums.OF_LOGBOOK,
        labels.ONE_SPECIES,
        labels.ONE_UNIT,
    )
