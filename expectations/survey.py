"""What survey tows, their catches and their samples must satisfy."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import polars as pl

from expectations import common, labels, outliers, repeats, revisions, sums
from expectations.positions import position_checks
from expectations.suite import Check, Suite, between, never_where, null, suite_of
from ingest.geography.box import Box
from ingest.sources.surveys import WIDE, SurveySettings, TowSettings
from ingest.sources.zeros import group_of
from ingest.tables.delimited import TOO_WIDE
from ingest.tables.records import FAULT
from ingest.tables.settings import Cell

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
LOSE_NO_CATCH = (
    "delivered_once",
    "no_duplicates",
    "no_totals_among_parts",
    "no_sums_among_parts",
    "no_revised_rows",
    "no_overlapping_files",
    "listed_category",
)
FAULT_NO_TOW = (
    "listed_category",
    "catch_given",
    "category_given",
    "no_negative_catch",
    "no_wild_catch",
)
_WIDEN_KEY = "If they are different tows, list more columns under columns.tow."


CATEGORY_GIVEN = Check(
    "category_given",
    "Every catch has a category.",
    cause="the catch has no category",
    action="set_aside",
    needs=("category",),
    **never_where(pl.col("category").is_null() & (pl.col("catch") != 0)),
)


IN_PLACE = Check(
    "cells_in_place",
    "No row of catches has too many cells.",
    cause=f"{{{FAULT}}} Its tow and category are in doubt, and one would get a false zero.",
    needs=("category",),
    **never_where(pl.col(FAULT).cast(pl.String).str.starts_with(TOO_WIDE)),
)


def first_checks() -> list[Check]:
    """Returns the checks with which every suite of survey data starts."""
    return [
        *repeats.delivered_once(),
        common.no_totals("tow", "stratum", "category"),
        common.readable(),
    ]


def tow_checks(region: Box | None, cell: Cell | None, area_needed: bool = True) -> list[Check]:
    """Returns the checks of a tow's date, position and effort."""
    area_given = [common.given("swept_area_km2", "swept area")] if area_needed else []
    return [
        *common.dated(),
        *position_checks(region, cell),
        *area_given,
        common.positive("swept_area_km2", "swept area"),
        common.positive("duration_min", "duration"),
        *outliers.typical_effort(),
    ]


def one_row_a_tow() -> list[Check]:
    """Returns the checks that each tow is named, and has one row."""
    return [
        common.given("tow", "tow"),
        repeats.no_duplicates("set_aside"),
        repeats.once_each("unique_tows", "tow", ["tow"], _WIDEN_KEY),
    ]


def tows(settings: TowSettings) -> Suite:
    """Returns the checks of a file of tows."""
    checks = tow_checks(settings.region, settings.cell)
    return suite_of("tows", *first_checks(), *one_row_a_tow(), *checks)


def _differences_within_tow(rows: pl.LazyFrame) -> pl.LazyFrame:
    differences = [pl.lit(None, pl.String)]
    for name in (name for name in _OF_A_TOW if name in rows.collect_schema()):
        here, first = pl.col(name), pl.col(name).first().over("tow")
        texts = (value.cast(pl.String).fill_null("") for value in (here, first))
        difference = pl.format(f'{name} "{{}}" here, but "{{}}"', *texts)
        differences.append(pl.when(here.ne_missing(first)).then(difference))
    return rows.with_columns(_differs=pl.coalesce(differences))


def _wide_checks(settings: SurveySettings, hint: str) -> list[Check]:
    """An unknown catch is one of a row's many, so the row stays and these count its cells."""
    unknown = {heading: pl.col(WIDE + name).is_null() for name, heading in settings.catches.items()}
    headings = pl.concat_str(
        [pl.when(blank).then(pl.lit(heading)) for heading, blank in unknown.items()],
        separator=", ",
        ignore_nulls=True,
    )
    any_unknown = pl.any_horizontal(unknown.values())
    share = pl.mean_horizontal(unknown.values()).mean()
    cause = "no catch is given under {_headings}"
    return [
        Check(
            "every_catch_given",
            "The catch of each category is given.",
            cause=f"{cause}, so the tow has no row for that.{hint}",
            action="warn",
            **never_where(any_unknown, _headings=headings),
        ),
        Check(
            "few_unknown_catches",
            "At most max_rejected_share of the catches are unknown.",
            cause=f"{cause}. In all {{_percent:.2g}}% of the catches are unknown, over "
            f"max_rejected_share = {settings.max_rejected_share:g}.{hint}",
            **never_where(
                any_unknown & (share > settings.max_rejected_share),
                _headings=headings,
                _percent=100 * share,
            ),
        ),
    ]


def _catch_checks(settings: SurveySettings, long: bool) -> list[Check]:
    # In a long file, a row with no category and no catch only says that its tow was made.
    blank = pl.col("catch").is_null() & (pl.col("category").is_not_null() if long else True)
    hint = " If a blank means none was caught, set blank_is_zero."
    if settings.blank_is_zero:
        hint = " NA and the codes under missing are unknown catches, not blanks."
    return [
        Check(
            "catch_given",
            "The catch is given.",
            cause=f"no catch is given.{hint}",
            action="set_aside",
            **never_where(blank),
        ),
        *(_wide_checks(settings, hint) if settings.catches else []),
        CATEGORY_GIVEN,
        common.not_negative("catch", "catch"),
        common.steady_units(pl.col("catch"), "catch", "category", "warn"),
    ]


def survey(settings: SurveySettings, known: KnownTows | None, long: bool, named: bool) -> Suite:
    """Returns the checks of survey catches. `long` rows have a category, and `named` ones a tow."""
    once = repeats.once_each(
        "one_row_a_catch",
        "tow and category" if long else "tow",
        ["tow", "category"],
        f"{_WIDEN_KEY} If they are parts of one catch, set add_up = true.",
    )
    same_tow = Check(
        "one_place_a_tow",
        "A tow's rows agree on its date, position, vessel, gear, stratum and effort.",
        cause=f"tow {{tow}} has {{_differs}} in an earlier row. Make them agree. {_WIDEN_KEY}",
        derive=_differences_within_tow,
        needs=("tow",),
        **null("_differs"),
    )
    return suite_of(
        "survey",
        IN_PLACE,
        *first_checks(),
        # A catch whose tow is unknown would leave a false zero in it.
        common.given("tow", "tow", "stop" if long or known else "set_aside"),
        repeats.no_duplicates("set_aside" if named and not settings.add_up else "warn"),
        *([common.of_known_tow(*known)] if known else tow_checks(settings.region, settings.cell)),
        same_tow,
        *(revisions.not_revised() if settings.add_up or not named else []),
        common.one_spelling("stratum"),
        common.one_spelling("category", "stop"),  # Each spelling would be a zero of the other.
        # The user's checks of tows must see every category's rows, or a bad tow would get zeros.
        *(
            replace(check, last=True)
            for check in (
                *common.listed_category(settings.categories),
                *_catch_checks(settings, long),
                sums.OF_CATCH_PARTS if settings.add_up else once,
                labels.ONE_UNIT,
                outliers.NO_WILD_CATCH,
            )
        ),
    )


def with_whole_catches(suite: Suite, groups: Groups, unknown_catches: pl.DataFrame | None) -> Suite:
    """Returns the suite with a check that sets aside the rest of a catch that has lost a part."""
    pair = pl.struct("tow", category=group_of(pl.col("category"), groups))
    lost = (
        pl.lit(False)
        if unknown_catches is None
        else pair.is_in(unknown_catches.to_struct().implode())
    )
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
    """Returns the checks of sampled fish.

    Rows that are blank in the column `measured` are set aside.
    """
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
        *first_checks(),
        *revisions.not_revised()[1:],
        *common.listed_category(groups, or_blank=False),
        *([common.of_known_tow(*known)] if known else []),
        *common.dated(),
        *([lengths] if measured else []),
        common.given("count", "count"),
        common.not_negative("count", "count"),
        common.positive("length_cm", "length"),
        common.positive("weight_kg", "weight", "warn"),
        ages,
        replace(units, needs=("year", "length_cm")),
        _weighs_right(),
    )
