"""What survey tows, their catches and their samples must satisfy."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import polars as pl

from expectations import common, repeats
from expectations.positions import position_checks
from expectations.suite import Check, Suite, between, never, never_where, suite_of
from warehouse.geography.box import Box
from warehouse.readers.datras import HaulSettings
from warehouse.readers.delimited import TOO_WIDE
from warehouse.readers.records import FAULT
from warehouse.readers.settings import Cell
from warehouse.readers.surveys import SurveySettings, TowSettings
from warehouse.zeros import group_of

Groups = Mapping[str, Sequence[str]]
KnownTows = tuple[str, pl.Series]  # a block's name, and its tows
_OF_A_TOW = (
    "year",
    "date",
    "lat",
    "lon",
    "vessel",
    "gear",
    "stratum",
    "swept_area_km2",
    "duration_min",
)
# A row set aside by one of these leaves no catch unknown; and by one of those, its tow sound.
LOSE_NO_CATCH = ("delivered_once", "no_duplicates", "no_totals_among_parts", "listed_category")
FAULT_NO_TOW = ("listed_category", "catch_given", "category_given", "no_negative_catch")
_WIDEN_KEY = "If they are different tows, list more columns under columns.tow."


_CATEGORY_GIVEN = Check(
    "category_given",
    "Every catch has a category.",
    cause="the catch has no category",
    action="set_aside",
    needs=("category",),
    **never_where(pl.col("category").is_null() & (pl.col("catch") != 0)),
)


_IN_PLACE = Check(
    "cells_in_place",
    "No row of catches has too many cells.",
    cause=f"{{{FAULT}}} Its tow and category are in doubt, and one would get a false zero.",
    needs=("category",),
    **never_where(pl.col(FAULT).cast(pl.String).str.starts_with(TOO_WIDE)),
)


def _start() -> list[Check]:
    return [
        *repeats.delivered_once(),
        common.no_totals("tow", "stratum", "category"),
        common.readable(),
    ]


def _tow_checks(region: Box | None, cell: Cell | None, area_needed: bool = True) -> list[Check]:
    return [
        *common.dated(),
        *position_checks(region, cell),
        *[common.given("swept_area_km2", "swept area")] * area_needed,
        common.positive("swept_area_km2", "swept area"),
        common.positive("duration_min", "duration"),
    ]


def _one_row_a_tow() -> list[Check]:
    return [
        common.given("tow", "tow"),
        repeats.no_duplicates("set_aside"),
        repeats.once_each("unique_tows", "tow", ["tow"], _WIDEN_KEY),
    ]


def tows(settings: TowSettings) -> Suite:
    checks = _tow_checks(settings.region, settings.cell)
    return suite_of("tows", *_start(), *_one_row_a_tow(), *checks)


def hauls(settings: HaulSettings) -> Suite:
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
    checks = [common.given("duration_min", "duration"), *_tow_checks(settings.region, None, False)]
    return suite_of("hauls", *_start(), *_one_row_a_tow(), valid, known_type, *checks, complete)


def _one_place(rows: pl.LazyFrame) -> pl.LazyFrame:
    columns = [name for name in _OF_A_TOW if name in rows.collect_schema()]
    differs = (pl.col(name).ne_missing(pl.col(name).first().over("tow")) for name in columns)
    return rows.with_columns(_found=pl.any_horizontal(*differs, pl.lit(False)))


def _catch_checks(long: bool) -> list[Check]:
    # In a long file, a row with no category and no catch only says that its tow was made.
    blank = pl.col("catch").is_null() & (pl.col("category").is_not_null() if long else True)
    return [
        Check(
            "catch_given",
            "The catch is given.",
            cause="no catch is given. If a blank means none was caught, set blank_is_zero.",
            action="set_aside",
            **never_where(blank),
        ),
        _CATEGORY_GIVEN,
        common.not_negative("catch", "catch"),
        common.steady_units(pl.col("catch"), "catch", "category", "warn"),
    ]


def survey(settings: SurveySettings, known: KnownTows | None, long: bool, named: bool) -> Suite:
    """`long` rows have a category; `named` ones have a tow."""
    once = repeats.once_each(
        "one_row_a_catch",
        "tow and category" if long else "tow",
        ["tow", "category"],
        f"{_WIDEN_KEY} If they are parts of one catch, set add_up = true.",
    )
    same_tow = Check(
        "one_place_a_tow",
        "A tow's rows agree on its date, position and effort.",
        cause=f"tow {{tow}} has another date, position or effort in an earlier row. {_WIDEN_KEY}",
        derive=_one_place,
        needs=("tow",),
        **never("_found"),
    )
    return suite_of(
        "survey",
        _IN_PLACE,
        *_start(),
        # A catch whose tow is unknown would leave a false zero in it.
        common.given("tow", "tow", "stop" if long or known else "set_aside"),
        repeats.no_duplicates("set_aside" if named and not settings.add_up else "warn"),
        *([common.of_known_tow(*known)] if known else _tow_checks(settings.region, settings.cell)),
        same_tow,
        common.one_spelling("stratum"),
        common.one_spelling("category", "stop"),  # Each spelling would be a zero of the other.
        # The user's checks of tows must see every category's rows, or a bad tow would get zeros.
        *(
            replace(check, last=True)
            for check in (
                *common.listed_category(settings.categories),
                *_catch_checks(long),
                *[once] * (not settings.add_up),
            )
        ),
    )


def datras_catch(groups: Groups, known: KnownTows) -> Suite:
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
        _IN_PLACE,
        *_start(),
        *selection,
        counted,
        _CATEGORY_GIVEN,
        common.not_negative("catch", "catch"),
    )


def with_whole_catches(suite: Suite, groups: Groups, doubtful: pl.DataFrame | None) -> Suite:
    """Adds a check that sets aside the rest of a catch that has lost a part."""
    pair = pl.struct("tow", category=group_of(pl.col("category"), groups))
    lost = pl.lit(False) if doubtful is None else pair.is_in(doubtful.to_struct().implode())
    whole = Check(
        "whole_catches",
        "No other row of the same tow and category is set aside.",
        cause="another part of its catch is set aside, so the whole is unknown",
        action="set_aside",
        finds="expected",
        needs=("tow", "category"),
        last=True,
        **never_where(lost),
    )
    return replace(suite, checks=(*suite.checks, whole))


def _weighs_right() -> Check:
    """Fulton's condition factor: near 1 for most fish, 0.02 for a pipefish."""
    factor = 1e5 * pl.col("weight_kg") / pl.col("length_cm") ** 3
    return Check(
        "weight_suits_length",
        "Weight in grams is between 1/100,000 and 1/5 of the length in centimetres, cubed.",
        cause="a fish of {length_cm:g} cm cannot weigh {weight_kg:g} kg. Are the units right?",
        action="warn",
        needs=("weight_kg", "length_cm"),
        **never_where(~factor.is_between(0.001, 20)),
    )


def samples(groups: Groups, known: KnownTows | None, measured: str | None = None) -> Suite:
    """Rows without a value in the column `measured` are no samples."""
    lengths = Check(
        "measured",
        "The row has a length.",
        cause="the species was not measured",
        action="set_aside",
        finds="expected",
        **never_where(pl.col(measured or "count").is_null()),
    )
    ages = Check(
        "plausible_ages",
        "Ages are between 0 and 250.",
        cause="{age:g} is not a plausible age. If it means no value, list it under missing.",
        action="set_aside",
        needs=("age",),
        **between("age", min_value=0, max_value=250),
    )
    units = common.steady_units(pl.col("length_cm"), "length", "category", "warn", step=5)
    return suite_of(
        "samples",
        *_start(),
        *common.listed_category(groups, or_blank=False),
        *([common.of_known_tow(*known)] if known else []),
        *common.dated(),
        *[lengths] * bool(measured),
        common.given("count", "count"),
        common.not_negative("count", "count"),
        common.positive("length_cm", "length"),
        common.positive("weight_kg", "weight", "warn"),
        ages,
        replace(units, needs=("year", "length_cm")),
        _weighs_right(),
    )
