"""What the tables of a DATRAS exchange file must satisfy."""

from dataclasses import replace

import polars as pl

from expectations import common, outliers, revisions, survey
from expectations.suite import Check, Suite, never_where, suite_of
from expectations.survey import Groups, KnownTows
from ingest.sources.datras import HaulSettings

# Numbers per hour are rounded at each length, which can put their sum a quarter off.
_TOTAL_SHARE, _TOTAL_FISH = 0.3, 5


def hauls(settings: HaulSettings) -> Suite:
    """Returns the checks of hauls (HH)."""
    valid = Check(
        "valid_haul",
        f"HaulVal is {' or '.join(settings.valid)}.",
        cause="HaulVal is {haulval}",
        action="set_aside",
        finds="expected",
        **never_where(~pl.col("haulval").is_in(settings.valid).fill_null(False)),
    )
    known_type = Check(
        "known_data_type",
        "DataType says whether numbers are per hour or as caught.",
        cause="DataType is {datatype}, so its numbers cannot be raised",
        action="set_aside",
        **never_where(~pl.col("datatype").is_in(["C", "R", "S", "P"]).fill_null(False)),
    )
    complete = Check(
        "all_species_recorded",
        "Every standard and bycatch species was recorded.",
        cause="not every species was recorded (StdSpecRecCode {stdspecreccode}, BycSpecRecCode "
        "{bycspecreccode}), so a zero for one may be false",
        action="warn",
        finds="expected",
        needs=("stdspecreccode", "bycspecreccode"),
        **never_where(
            pl.any_horizontal(pl.col("stdspecreccode", "bycspecreccode").ne_missing("1"))
        ),
    )
    checks = [
        common.given("duration_min", "duration"),
        *survey.tow_checks(settings.region, None, False),
    ]
    return suite_of(
        "hauls",
        *survey.first_checks(),
        *survey.one_row_a_tow(),
        valid,
        known_type,
        *checks,
        complete,
    )


def _raising() -> list[Check]:
    """TotalNo is of a species' sex and size category, though some countries give the species'."""
    species, total = ["tow", "_code"], pl.col("_total")
    of_batch, of_species = (
        pl.sum("_raised").over(key) for key in ([*species, "_sex", "_batch"], species)
    )
    apart = (
        (raised - total).abs() > (_TOTAL_SHARE * total).clip(_TOTAL_FISH)
        for raised in (of_batch, of_species)
    )
    differs = pl.all_horizontal(*apart, total > 0, pl.col("_raised").is_not_null())
    return [
        Check(
            "raised_to_total",
            "The numbers at length, times SubFactor, add up to about TotalNo.",
            cause="the numbers at length of {category} in haul {tow}, times SubFactor, add up to "
            "{_sum:g}, but TotalNo is {_total:g}. The first is used. To use neither, set "
            'checks.raised_to_total = "set_aside".',
            action="warn",
            **never_where(differs, _sum=of_batch),
        ),
        Check(
            "raised_once",
            "SubFactor is 1 in hauls of DataType C, whose numbers are already raised.",
            cause="SubFactor is {_factor:g} in a haul of DataType C, where ICES requires 1. It was "
            "applied, so the number may be that many times too high. To leave such rows out, set "
            'checks.raised_once = "set_aside".',
            action="warn",
            **never_where(
                pl.col("_hourly") & (pl.col("_factor") != 1) & pl.col("_raised").is_not_null()
            ),
        ),
    ]


def catch(groups: Groups, known: KnownTows) -> Suite:
    """Returns the checks of the catches that are raised from lengths (HL)."""
    counted = Check(
        "catch_given",
        "The fish were counted.",
        cause="no valid number is given, so the haul's catch of {category} is unknown",
        action="set_aside",
        finds="expected",
        **never_where(pl.col("catch").is_null() & pl.col("category").is_not_null()),
    )
    selection = [*common.listed_category(groups), common.of_known_tow(*known)]
    return suite_of(
        "catch",
        survey.IN_PLACE,
        *survey.first_checks(),
        *revisions.not_revised(),
        *selection,
        counted,
        survey.CATEGORY_GIVEN,
        common.not_negative("catch", "catch"),
        *_raising(),
        outliers.NO_WILD_CATCH,
    )


def lengths(groups: Groups, known: KnownTows) -> Suite:
    """Returns the checks of lengths (HL)."""
    suite = survey.samples(groups, known, measured="length_cm")
    return replace(suite, checks=(*suite.checks, *_raising()))


def ages(groups: Groups, known: KnownTows) -> Suite:
    """Returns the checks of aged fish (CA).

    Those sampled by area have no tow, and are no orphans.
    """
    tow = pl.col("tow")
    orphan = never_where(tow.is_not_null() & ~tow.is_in(known[1].implode()))
    hint = '. If the fish were sampled by area, set checks.no_orphans = "warn" to keep them.'
    suite = survey.samples(groups, known)
    checks = (
        replace(check, cause=check.cause + hint, **orphan) if check.name == "no_orphans" else check
        for check in suite.checks
    )
    return replace(suite, checks=tuple(checks))
