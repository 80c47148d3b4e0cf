"""Surveys and their zeros, samples, compositions and areas."""

import numpy as np
import pytest

from tests.support.helpers import ingested, project_of
from tests.support.unstored import computed, unstored

LONG = """haul,date,lat,lon,swept_area_km2,quality,species,catch_kg
01,2020-06-01,40.1,179.9,0.5,good,saury,10
01,2020-06-01,40.1,179.9,0.5,good,squid,3
02,2020-06-02,40.2,-179.9,0.25,good,squid,4
03,2020-06-03,40.3,179.8,0.5,good,,
04,2020-06-04,40.4,179.7,0.5,good,saury,lots
04,2020-06-04,40.4,179.7,0.5,good,squid,1
05,2020-06-05,40.5,179.6,0.5,torn,squid,2
"""
SURVEY = """
[sources.survey]
kind = "survey"
path = "long.csv"
columns = { tow = "haul", category = "species", catch = "catch_kg" }
max_rejected_share = 1
checks.sound_net = { column = "quality", values = "good" }
"""


def catches(project, name):
    query = f"SELECT tow, category, round(1000 * catch, 9) FROM clean.{name}"
    rows = project.sql(query)
    assert len(rows) == len({row[:2] for row in rows})
    return {f"{tow} {category}": kg for tow, category, kg in rows}


def test_zeros_are_filled_in_but_never_for_a_lost_catch_or_a_bad_tow(tmp_path):
    more = '[sources.saury]\nbased_on = "survey"\ncategories = { samma = "saury" }'
    project = ingested(tmp_path, SURVEY + more, **{"long.csv": LONG})
    assert catches(project, "saury") == {"01 samma": 10, "02 samma": 0, "03 samma": 0}
    assert catches(project, "survey") == {
        **{"01 saury": 10, "02 saury": 0, "03 saury": 0},
        **{"01 squid": 3, "02 squid": 4, "03 squid": 0, "04 squid": 1},
    }
    zero = "SELECT filled, lon, quality, density, source_row FROM clean.saury WHERE tow = '02'"
    assert project.sql(zero) == [(True, -179.9, "good", 0, 4)]
    assert (
        project.value("SELECT density FROM clean.survey WHERE tow = '02' AND NOT filled") == 0.016
    )


def test_parts_of_a_catch_are_added_only_when_asked_and_only_if_whole(tmp_path):
    parts = (
        LONG
        + "01,2020-06-01,40.1,179.9,0.5,good,saury,5\n04,2020-06-04,40.4,179.7,0.5,good,saury,7\n"
    )
    project = project_of(tmp_path, SURVEY, **{"long.csv": parts})
    assert "row 9: an earlier row has the same tow and category" in project.ingest()["survey"]
    project.append_settings("add_up = true")
    assert project.ingest() == {}
    found = catches(project, "survey")
    assert (found["01 saury"], "04 saury" in found) == (15, False)
    assert project.rejected("survey")[10] == "whole_catches"


@pytest.mark.parametrize(
    ("setting", "rows", "message"),
    [
        (
            'categories = { saury = "sauri" }',
            "",
            "no row has the category sauri. There are: saury, squid",
        ),
        ("", "01,2021-06-01,41,170,0.5,good,herring,1\n", "list more columns under columns.tow"),
        ("", "06,2020-06-01,40.1,179.9,0.5,good,Saury,1\n", "row 9: the category Saury is saury"),
        ("", "02,2020-06-02,40.2,-179.9,0.25,good,saury, Pacific,1\n", "row 9: it has more cells"),
        ("", ",2020-06-01,40.1,179.9,0.5,good,saury,1\n", "row 9: no tow is given"),
    ],
)
def test_what_would_make_false_zeros_stops(tmp_path, setting, rows, message):
    assert (
        message
        in project_of(tmp_path, SURVEY + setting, **{"long.csv": LONG + rows}).ingest()["survey"]
    )


def test_tows_catches_and_fish_in_files_of_their_own(tmp_path):
    settings = """
        [sources.tows]
        kind = "tows"
        path = "tows.csv"
        columns = { tow = ["ship", "no"], distance = "distance_km", width = "opening (m)" }
        [sources.survey]
        kind = "survey"
        path = "catches.csv"
        tows = "tows"
        columns = { tow = ["ship", "no"], catch = "n" }
        units = { catch = "number" }
        max_rejected_share = 0.5
        [sources.fish]
        kind = "samples"
        path = "fish.csv"
        tows = "survey"
        columns = { tow = ["ship", "no"], length = "Length (mm)" }
        max_rejected_share = 0.5
    """
    files = {
        "tows.csv": "ship,no,year,distance_km,opening (m),duration_min,sst\n"
        "A,1,2020,4,25,30,9.5\nA,2,2021,2,25,15,8\n",
        "catches.csv": "ship,no,category,n\nA,1,0,70\nA,1,1,30\nB,1,1,5\n",
        "fish.csv": "ship,no,Length (mm),age,weight_g\nA,1,145,0,12\nA,1,145,0,12\nA,3,300,1,110\n",
    }
    project = ingested(tmp_path, settings, **files)
    assert project.sql(
        "SELECT tow, category, catch, catch_unit, density, sst FROM clean.survey"
    ) == [
        ("A:1", "0", 70, "number", 700, 9.5),
        ("A:1", "1", 30, "number", 300, 9.5),
        ("A:2", "0", 0, "number", 0, 8),
        ("A:2", "1", 0, "number", 0, 8),
    ]
    assert (
        project.sql("SELECT year, length_cm, weight_kg, count FROM clean.fish")
        == [(2020, 14.5, 0.012, 1)] * 2
    )
    assert project.rejected("survey") == project.rejected("fish") == {4: "no_orphans"}


def test_a_wide_file_of_rates(tmp_path):
    settings = """
        [sources.survey]
        kind = "survey"
        path = "wide.csv"
        catches = { young = "a0", old = "a1" }
        units = { catch = "kg/ha" }
        missing = [-9]
        max_rejected_share = 0.8
        [sources.zeros]
        based_on = "survey"
        blank_is_zero = true
    """
    rows = "tow,year,a0,a1\n1,2020,3,0\n2,2020,,4\n3,2020,NA,1\n4,2020,1,-9\n"
    project = ingested(tmp_path, settings, **{"wide.csv": rows})
    known = {"1 young": 3, "1 old": 0, "2 old": 4, "3 old": 1, "4 young": 1}
    assert catches(project, "survey") == known
    assert catches(project, "zeros") == known | {"2 young": 0}
    warning = project.failed_checks("zeros")["every_catch_given"]
    assert "row 4: no catch is given under a0" in warning and "blank_is_zero" not in warning
    assert project.sql("SELECT max(density), max(swept_area_km2) FROM clean.survey") == [
        (0.4, 0.01)
    ]


def test_compositions_long_or_wide_and_areas(tmp_path):
    settings = """
        [sources.long]
        kind = "composition"
        of = "length"
        path = "long.csv"
        units = { bin = "mm" }
        [sources.wide]
        based_on = "long"
        path = "wide.csv"
        bin_prefix = "L"
        [sources.twice]
        based_on = "long"
        path = "twice.csv"
        [sources.strata]
        kind = "strata"
        path = "strata.csv"
        columns = { area = "Area (ha)" }
        [sources.cells]
        kind = "prediction_grid"
        path = "cells.csv"
        cell = { size = 1, position = "sw" }
    """
    long = "year,fleet,sample_size,length,value\n2020,a,50,145,1\n2020,a,50,150,3\n2021,a,9,145,0\n"
    files = {
        "long.csv": long,
        "twice.csv": long + "2020,a,50,150,4\n",
        "wide.csv": "year,fleet,sample_size,L145,L150+\n2020,a,50,1,3\n2021,a,9,0,0\n",
        "strata.csv": "stratum,Area (ha)\n01,150\n02,250\nTotal,400\n",
        "cells.csv": "lat,lon\n0,179\n0,180\n59,180\n",
    }
    project = project_of(tmp_path, settings, **files)
    assert list(problems := project.ingest()) == ["twice"]
    assert "row 5" in problems["twice"] and "columns.sample" in problems["twice"]
    for name in ("long", "wide"):
        rows = project.sql(f"SELECT year, sample_size, bin, proportion FROM clean.{name}")
        assert rows == [(2020, 50, 14.5, 0.25), (2020, 50, 15, 0.75)]
    assert project.sql("SELECT stratum, area_km2 FROM clean.strata") == [("01", 1.5), ("02", 2.5)]
    lon, km2 = zip(*project.sql("SELECT lon, area_km2 FROM clean.cells"), strict=True)
    assert (lon, km2) == (
        (179.5, -179.5, -179.5),
        pytest.approx((12363.68, 12363.68, 6275.28), abs=0.01),
    )


WIDE = """
[sources.survey]
kind = "survey"
path = "wide.csv"
catches = { a = "a_kg", b = "b_kg" }
"""


def test_a_wide_file_whose_blanks_are_many_stops_until_they_are_explained(tmp_path):
    rows = "tow,year,a_kg,b_kg\n1,2020,,1\n2,2020,2,\n3,2020,,3\n"
    project = unstored(tmp_path, WIDE, **{"wide.csv": rows})
    assert "50% of the catches are unknown" in project.ingest()["survey"]
    project.append_settings("blank_is_zero = true")
    assert project.ingest() == {}
    assert list(catches(project, "survey").values()) == [0, 1, 2, 0, 0, 3]


@pytest.mark.parametrize("tows", ["", 'tows = "tows"\n[sources.tows]\nkind = "tows"\npath = "t"'])
def test_a_wide_files_parts_are_added_and_an_unknown_part_leaves_no_catch(tmp_path, tows):
    rows = "tow,year,a_kg,b_kg\n1,2020,1,2\n1,2020,3,4\n2,2020,NA,5\n2,2020,6,7\n"
    rows += "3,2020,1,1\n3,2020,x,1\n"
    settings = f"{WIDE}add_up = true\nmax_rejected_share = 0.5\n{tows}"
    project = computed(
        tmp_path, settings, **{"wide.csv": rows, "t": "tow,year\n1,2020\n2,2020\n3,2020\n"}
    )
    assert catches(project, "survey") == {"1 a": 4, "1 b": 6, "2 b": 12}


def test_a_total_of_the_sexes_is_not_added_to_them_in_silence(tmp_path):
    rng = np.random.default_rng(1)
    rows = "tow,year,species,sex,catch_kg\n" + "".join(
        f"{tow},2020,cod,M,{m}\n{tow},2020,cod,F,{f}\n{tow},2020,cod,Beide,{m + f}\n"
        for tow, (m, f) in enumerate(rng.integers(5, 90, (6, 2)))
    )
    settings = (
        '[sources.s]\nkind = "survey"\npath = "s"\ncolumns.catch = "catch_kg"\nadd_up = true\n'
    )
    project = computed(tmp_path, settings, s=rows)
    assert "the sum of sex F + M" in project.failed_checks("s")["no_sums_among_parts"]
    doubled = catches(project, "s")
    project.append_settings('checks.no_sums_among_parts = "set_aside"')
    assert project.ingest() == {}
    assert catches(project, "s") == {name: kg / 2 for name, kg in doubled.items()}


def test_a_tows_rows_that_disagree_say_on_what(tmp_path):
    rows = LONG.replace("quality", "stratum").replace("good,squid,3", "Good,squid,3")
    project = unstored(tmp_path, SURVEY.partition("checks")[0], **{"long.csv": rows})
    assert 'row 3: tow 01 has stratum "Good" here, but "good"' in project.ingest()["survey"]


@pytest.mark.parametrize(("slips", "named"), [((), []), ((0,), [2]), ((0, 1), [2, 3])])
def test_a_catch_in_the_wrong_unit_is_named_and_kept(tmp_path, slips, named):
    """The simulated catches span five orders of magnitude, as a real survey's do."""
    kg = np.sort(np.random.default_rng(2).lognormal(2, 2, 300))[::-1]
    kg[list(slips)] *= 1000
    rows = "year,swept_area_km2,a_kg,b_kg\n" + "".join(
        f"2020,0.1,{n % 7},{value:.3f}\n" for n, value in enumerate(kg)
    )
    project = computed(tmp_path, WIDE, **{"wide.csv": rows})
    flagged = project.sql("SELECT source_row, reason FROM quality.flagged ORDER BY 1")
    assert [row for row, reason in flagged if "catch of b" in reason] == named
    assert len(flagged) == len(named)
    assert project.value("SELECT count(*) FROM clean.survey") == 600


def test_a_swept_area_in_the_wrong_unit_is_named(tmp_path):
    rows = "tow,year,swept_area_km2\n1,2020,0.05\n2,2020,0.04\n3,2020,45000\n"
    project = computed(tmp_path, '[sources.t]\nkind = "tows"\npath = "t"', t=rows)
    assert "row 4: the swept area is" in project.failed_checks("t")["usual_swept_area"]


STRATA = '[sources.s]\nkind = "strata"\npath = "s"\n'


@pytest.mark.parametrize(
    ("rows", "km2"),
    [
        ("A,412\nB,977\n合算,1389", 1389),
        ("Yhteensä,1000.1\nA,333.4\nB,333.4\nC,333.4", 1000.2),
        ("A,130\nB,170\nNord,300\nC,210\nD,95\nSør,305\nI alt,605", 605),
        ("A,1312\nB,1705\nNord,3017\nC,2104\nD,951\nE,778", 6850),
    ],
)
def test_a_stratum_that_is_the_sum_of_others_is_queried(tmp_path, rows, km2):
    project = computed(tmp_path, STRATA, s=f"stratum,area_km2\n{rows}\n")
    assert "its area is the sum of" in project.failed_checks("s")["no_sums_among_parts"]
    project.append_settings('checks.no_sums_among_parts = "set_aside"')
    assert project.ingest() == {}
    assert project.value("SELECT sum(area_km2) FROM clean.s") == pytest.approx(km2)


@pytest.mark.parametrize(
    ("rows", "stops", "warns"),
    [
        ("North shelf,130\nSouth shelf,\nSlope,170", True, False),
        ("North shelf,130\nSlope,170\nOuter south shelf,", True, False),
        ("North shelf,130\nSlope,170\nSource: the survey's report,", False, False),
        ("North shelf,130\nSlope,170\nTotal,300\nAreas in km2,", False, True),
        ("North shelf,130\nSlope,170\n\nSouth shelf,", False, True),
    ],
)
def test_a_stratum_with_no_area_is_not_taken_for_a_note(tmp_path, rows, stops, warns):
    project = unstored(tmp_path, STRATA, s=f"stratum,area_km2\n{rows}\n")
    assert ("no area is given" in project.ingest().get("s", "")) == stops
    assert stops or ("read_without_doubt" in project.failed_checks("s")) == warns
