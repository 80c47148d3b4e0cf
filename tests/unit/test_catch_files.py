"""Catch and index tables as reports lay them out. The numbers are made up."""

import polars as pl
import pytest
from pydantic import ValidationError

from ingest.sources.index_series import read_index
from ingest.sources.series import read_catch
from ingest.sources.series_settings import CatchSettings, IndexSourceSettings
from tests.support.yearly import checked, sheet, step_of, tonnes
from warehouse.errors import DataError

BODY = "2001,7\n2002,9\n"


def under(file, heading, **settings):
    return tonnes(file(f'year,"{heading}"\n{BODY}'), columns={"catch": heading}, **settings)


@pytest.mark.parametrize(
    ("heading", "factor"),
    [
        ("catch_t", 1),
        ("Catch (live weight, t)", 1),
        ("Catch (t/year)", 1),
        ("Fish landed", 1),
        ("대만", 1),
        ("千葉", 1),
        ("catch_2020_t", 1),
        ("CatchKg", 1e-3),
        ("漁獲量(千トン)", 1e3),
        ("产量(万吨)", 1e4),
        ("어획량(천톤)", 1e3),
        ("Вылов, тыс. т", 1e3),
        ("Captura (miles de toneladas)", 1e3),
        ("Landings ('000 mt)", 1e3),
        ("Catch (t x 1000)", 1e3),
        ("Catch (10³ t)", 1e3),
        ("Catch (10^4 t)", 1e4),
        ("Catch (million t)", 1e6),
        ("Catch (million lbs)", 453.59237),
    ],
)
def test_a_headings_unit_is_converted(file, heading, factor):
    assert under(file, heading) == (pytest.approx({2001: 7 * factor, 2002: 9 * factor}), "")


@pytest.mark.parametrize(
    ("heading", "fish"),
    [("catch_number", 7), ("Catch in numbers (thousands)", 7e3), ("百万尾", 7e6)],
)
def test_a_count_is_not_taken_for_tonnes(file, heading, fish):
    settings = CatchSettings(path="f", columns={"catch": heading})
    rows = read_catch(file(f"year,{heading}\n{BODY}"), settings).kept
    assert rows["amount", "counted"].row(0) == (fish, True)


@pytest.mark.parametrize(
    "heading",
    [
        "Catch (000s)",
        "Captura (mil t)",
        "catch_short_tons",
        "Catch (103 t)",
        "Saak (sadat t)",
        "catch_NO",
        "Pound net",
        "Number 1 fleet",
    ],
)
def test_a_unit_that_is_not_clear_is_asked_for(file, heading):
    with pytest.raises(DataError, match=r"units\.catch"):
        under(file, heading)
    assert under(file, heading, units={"catch": "1000 t"}) == ({2001: 7e3, 2002: 9e3}, "")


@pytest.mark.parametrize(
    "content",
    [
        "Saalis (tuhansia)\nyear,catch\n" + BODY,
        "Catch (t) and biomass (1000 t)\nyear,catch\n" + BODY,
        "year,catch\n,(arrobas)\n" + BODY,
        f"year,catch\n{BODY}Note: figures, in thousands of tonnes\n",
        "year,catch,Einheit\n2001,7,dz\n2002,9,dz\n",
        "year,catch,comment\n2001,7,\n2002,9,in thousand tonnes\n",
    ],
)
def test_words_that_may_be_a_unit_are_warned_of(file, content):
    catches, warning = tonnes(file(content))
    assert catches == {2001: 7, 2002: 9}
    assert "units.catch" in warning


@pytest.mark.parametrize(
    "content",
    [
        "Table 2. Catch of saury (1000 t)\nyear,catch\n" + BODY,
        "漁獲量,,単位:千トン\nyear,catch\n" + BODY,
        f"year,catch\n{BODY}Unit: thousand tonnes\n",
        sheet([["year", "catch"], [2001, 7], [2002, 9]], name="Catch (kt)"),
    ],
    ids=range(4),
)
def test_a_titles_unit_is_converted_and_reported(file, content):
    catches, warning = tonnes(file(content))
    assert catches == {2001: 7e3, 2002: 9e3}
    assert 'set units.catch = "1000 t"' in warning
    assert tonnes(file(content), units={"catch": "1000 t"}) == (catches, "")
    assert "names another unit" in tonnes(file(content), units={"catch": "t"})[1]


def test_a_title_that_may_be_about_another_column_is_not_applied(file):
    with pytest.raises(DataError, match=r"row 1.*units\.catch"):
        tonnes(file("Biomass (1000 t)\nyear,catch,biomass\n2001,7,50\n"))


def test_each_row_may_have_its_own_unit(file):
    content = "year,fleet,catch,measure\n2001,a,7,t\n2001,b,2500,kg\n"
    assert tonnes(file(content)) == ({2001: 9.5}, "")
    with pytest.raises(DataError, match=r"row 3.*one unit for it and for rows of another"):
        tonnes(file(content), units={"catch": "t"})
    with pytest.raises(DataError, match="row 3: unit is blank"):
        tonnes(file("year,catch,unit\n2001,7,t\n2002,8,\n2003,9000,kg\n"))


LAYOUTS = {
    "title": ("Table 1. Fish catch, 2001-2002 (source: FAO)\nyear,catch\n" + BODY, {}),
    "row of units": ("year,catch\n,kg\n2001,7000\n2002,9000\n", {}),
    "row of dashes": ("year,catch\n,-\n" + BODY, {}),
    "marks": ("year,catch\n2001¹,7*\n2002*,9 (p)\n* 2002 is early, and partial\n1) revised\n", {}),
    "own marks": ("year,catch\n2001,7 F\n2002,9\n", {"marks": ["F"]}),
    "eras": ("year,catch\n平成13年,7\nH14,9\n", {}),
    "split start": ("year,catch\n2001/02,7\n2002-2003,9\n", {"split_years": "start"}),
    "split end": ("year,catch\n2000/01,7\n2001/02,9\n", {"split_years": "end"}),
    "sum and mean": (f"year,catch\n{BODY}Yhteensä,16\nKeskiarvo,8\n", {}),
    "spaces": ("# by year, all\nyear   catch\n2001     7\n2002     9\n* early data\n", {}),
    "lowestoft": ("Landings (tonnes)\n1 1\n2001 2002\n1 8\n5\n7\n9\n", {}),
    "ditto": ("year,fleet,catch\n2001,a,3\n,b,4\n2002,a,4\n,b,5\n", {"fill_down": ["year"]}),
    "species": (
        "year,species,catch\n2001,Saury,7\n2001,cod,1\n2002,saury,9\n",
        {"select": {"species": "saury"}},
    ),
    "fleets": ("year,a,b,Total\n2001,7,NA,7\n2002,4,5,9\n2003,,,\n", {"fleets": ["a", "b"]}),
    "fleets in two units": (
        "year,a_t,b_kg\n2001,6,1000\n2002,4,5000\n",
        {"fleets": {"a": "a_t", "b": "b_kg"}},
    ),
    "years": ("Country,X2001,X2002,Total\nA,3,9,12\nB,4,,4\n", {}),
    "years with flags": (
        "Country,Area,Unit,[2001],S,[2002],S\nA,61,Tonnes - live weight,3,,4,E\n"
        "A,67,Tonnes - live weight,4,,5,\nFAO. Yearbook.\n",
        {"columns": {"fleet": ["Country", "Area"]}},
    ),
    "turned": ("year,2001,2002\neffort,50,60\ncatch,7,9\n", {}),
    "groups above": (
        ",Japan,,Korea,\nyear,Total,Net,Total,Net\n2001,3,1,4,1\n2002,4,1,5,1\n",
        {"fleets": {"j": "Japan > Total", "k": "Korea > Total"}, "ignore": ["Net"]},
    ),
    "sum of a group": (
        "year,Catch (kg),\n,Large,Small\n2001,7000,\n2002,4000,5000\n",
        {"columns": {"catch": "Catch (kg) > *"}},
    ),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_every_layout_gives_the_same_catch_with_no_warning(file, layout):
    content, settings = LAYOUTS[layout]
    assert tonnes(file(content), **settings) == ({2001: 7, 2002: 9}, "")


@pytest.mark.parametrize(
    ("content", "settings", "message"),
    [
        ("year,fleet,魚種,catch\n2001,a,x,1\n2001,b,y,2\n", {}, 'select = { "魚種"'),
        ("year,sp,catch\n2001,x,1\n", {"select": {"sp": "y"}}, 'has "y" under "sp". It has x'),
        (
            "year,sp,catch\n2001,x,1\n",
            {"checks": {"mine": {"column": "sp", "values": ["x"]}}},
            'write select = { "sp" = ',
        ),
        (",2001,2002\na,1,2\nb,3,4\n", {}, 'set columns.fleet = "row"'),
        ("year,catch\n2010-10,1\n2010-11,2\n", {}, "not a year"),
        ("year,catch\n2001,12 k\n", {}, "list it under marks"),
        ("year,catch\n2001,10³\n", {}, "not a number"),
        ("year fleet catch\n2001 a 1\n2002   2\n", {}, "row 3: it has fewer cells"),
        ("Survey\n101\nIBTS\n2001 2002\n1 1 0 1\n", {}, "Lowestoft file of tuning fleets"),
        ("Catch\n1 1\n2001 2003\n1 8\n5\n7\n9\n", {}, "for 2001 to 2003, but has 2 rows"),
        (
            "year,North,,\n,Sum,a,b\n2001,3,1,2\n",
            {"columns": {"catch": "North > *"}},
            "to its own parts",
        ),
    ],
)
def test_a_table_that_reads_two_ways_is_asked_about(file, content, settings, message):
    with pytest.raises(DataError, match=message):
        tonnes(file(content), **settings)


def test_a_blank_within_a_fleets_years_is_zero_only_if_the_settings_say_so(file):
    content = "year,a,b\n2001,1,20\n2002,-,30\n2003,4,50\n2004,,\n"
    assert "no_blank_catch" in checked("catch", file(content), fleets=["a", "b"]).failures
    filled = tonnes(file(content), fleets=["a", "b"], blank_is_zero=True)
    assert filled == ({2001: 21, 2002: 30, 2003: 54}, "")


def test_a_mark_between_thousands_is_told_from_the_rest_of_its_column(file):
    catches, warning = tonnes(file('year,catch\n2001,980\n2002,1200\n2003,"1,090*"\n'))
    assert catches[2003] == 1090
    assert 'decimal = "."' in warning
    with pytest.raises(DataError, match="reads two ways"):
        tonnes(file('year,catch\n2001,2\n2002,1\n2003,"1,090*"\n'))


@pytest.mark.parametrize(
    ("heading", "label"), [("fleet", "Japan"), ("fleet", ""), ("season", "Koko vuosi")]
)
def test_a_total_is_found_whatever_it_is_called(file, heading, label):
    rows = [(2001, 311, 42), (2002, 250, 77), (2003, 198, 13)]
    content = f"year,{heading},catch\n" + "".join(
        f"{year},1,{a}\n{year},2,{b}\n{year},{label},{a + b}\n" for year, a, b in rows
    )
    assert "it equals 1 + 2" in checked("catch", file(content)).failures["no_totals_among_parts"]
    kept = checked("catch", file(content), checks={"no_totals_among_parts": "set_aside"}).rows
    assert kept["catch_t"].to_list() == [catch for _, *both in rows for catch in both]


def test_a_sum_in_one_year_is_only_warned_of(file):
    rows, failures = checked("catch", file("year,fleet,catch\n2001,a,11\n2001,b,20\n2001,c,31\n"))
    assert (rows.height, list(failures)) == (3, ["no_likely_totals"])


@pytest.mark.parametrize(
    ("content", "settings", "column"),
    [
        ("year,catch,cv\n2001,7,0.1\n", {}, "cv"),
        ("year,catch,discards\n2001,7,1\n", {}, "discards"),
        ("year,Trawl,Shore\n2001,7,2\n", {"columns": {"catch": "Trawl"}}, "Shore"),
        ("year,fleet,laji,catch\n2001,a,x,7\n2001,b,y,2\n", {}, "laji"),
        ("year,gear,catch\n2001,1,7\n2002,2,9\n", {}, "gear"),
        ("Country,2001,2002,Early 2003\nA,7,9,4\n", {}, "Early 2003"),
    ],
)
def test_a_column_that_looks_meant_for_the_catch_is_named(file, content, settings, column):
    assert f'the column "{column}" is not used' in tonnes(file(content), **settings)[1]
    assert tonnes(file(content), ignore=[column], **settings)[1] == ""


def test_columns_of_other_series_and_remarks_are_not_named(file):
    content = "year,fleet,country,catch,survey_kt,survey_cv,source\n"
    content += "2001,a,JP,7,50,0.2,logs\n2001,b,KR,2,50,0.2,port\n"
    assert tonnes(file(content)) == ({2001: 9}, "")


def indices(files, **settings):
    return read_index("x", files, IndexSourceSettings(path="data/f.csv", **settings))


@pytest.mark.parametrize(
    ("column", "cells"),
    [
        ("sd", (0.1, 0.2)),
        ("Lower", (0.5, 0.7)),
        ("unit", ("t/haul", "t/haul")),
        ("month", (6, 6)),
        ("vessel", ("Old", "New")),
    ],
)
def test_a_column_that_looks_meant_for_the_index_is_named(file, column, cells):
    content = "year,value,{}\n2001,1,{}\n2002,2,{}\n".format(column, *cells)
    (warning,) = indices(file(content)).notes
    assert f'the column "{column}" is not used' in warning


def test_an_index_that_changes_its_unit_is_converted_once_the_column_is_named(file):
    content = "year,value,unit\n2001,3,t\n2002,2000,kg\n"
    with pytest.raises(DataError, match=r"columns\.unit"):
        indices(file(content))
    rows = indices(file(content), columns={"unit": "unit"}).kept
    assert rows["value", "unit"].rows() == [(3, "t"), (2, "t")]
    rates = file("year,value,unit\n2001,3,t/day\n2002,2,kg/h\n")
    assert "one_unit" in checked("index", rates, columns={"unit": "unit"}).failures


def test_an_index_may_have_years_across(file):
    rows = indices(file("series,2001,2002\na,1,2\nb,,3\n")).kept.sort("series", "year")
    assert rows.select("series", "year", pl.col("value")).rows() == [
        ("a", 2001, 1),
        ("a", 2002, 2),
        ("b", 2002, 3),
    ]


@pytest.mark.parametrize(
    "setting",
    [
        {"sheet": "catch"},
        {"missing_in": {"depth": [0]}},
        {"ignore": ["depth"]},
        {"split_years": "end"},
        {"equilibrium_year": -999},
    ],
)
def test_a_key_that_the_file_gives_no_use_for_is_named(file, setting):
    assert next(iter(setting)) in tonnes(file("year,catch\n" + BODY), **setting)[1]


@pytest.mark.parametrize(
    ("kind", "settings", "key"),
    [
        ("catch", {}, "max_rejected_share"),
        ("catch", {"fleets": ["a"], "units": {"by_fleet": {"a": "kg"}}}, "units.catch"),
        ("index", {"series": {"a": {"value": "a", "unit": "t"}}}, "units.value"),
        ("composition", {"of": "age"}, "units.bin"),
        ("composition", {"of": "age", "bin_prefix": ""}, "columns.value"),
        ("size_at_age", {"of": "weight", "bin_prefix": ""}, "columns.age"),
    ],
)
def test_a_key_that_other_keys_leave_no_use_for_is_named(kind, settings, key):
    assert key in step_of(kind, **settings).unused_keys()


@pytest.mark.parametrize(
    "settings",
    [
        {"fleets": {"a": "Trawl", "b": "trawl"}},
        {"fleets": ["a"], "columns": {"catch": "b"}},
        {"marks": ["0"]},
        {"units": {"catch": "mil t"}},
    ],
)
def test_settings_that_would_miscount_are_refused(settings):
    with pytest.raises(ValidationError):
        CatchSettings(path="f", **settings)
