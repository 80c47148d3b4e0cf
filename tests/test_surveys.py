"""Surveys and their zeros, samples, compositions, areas and DATRAS files."""

import pytest
from helpers import ingested, project_of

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
    assert catches(project, "survey") == {"1 young": 3, "1 old": 0}
    assert catches(project, "zeros") == {"1 young": 3, "1 old": 0, "2 young": 0, "2 old": 4}
    assert project.sql("SELECT max(density), max(swept_area_km2) FROM clean.survey") == [
        (0.3, 0.01)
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


HAUL = "Quarter,Country,Ship,Gear,StNo,HaulNo,Year"
LENGTHS = "SpecCode,SpecVal,Sex,TotalNo,CatIdentifier,SubFactor,LngtCode,LngtClass,HLNoAtLngt"
DATRAS = f"""RecordType,{HAUL},{LENGTHS}
HL,1,XX,S,GOV,007,1,2020,11,1,-9,30,1,3,1,20,10
HL,1,XX,S,GOV,007,2,2020,11,1,-9,8,1,1,0,145,8
HL,1,XX,S,GOV,007,2,2020,22,4,-9,6,1,1,-9,-9,-9
HL,1,XX,S,GOV,007,3,2020,11,1,-9,1,1,1,1,20,1
HL,1,XX,S,GOV,007,4,2020,22,5,-9,-9,1,1,-9,-9,-9
RecordType,{HAUL},Month,Day,Stratum,HaulDur,ShootLat,ShootLong,StatRec,HaulVal,DataType,Distance,WingSpread
HH,1,XX,S,GOV,007,1,2020,2,1,-9,30,56.2,-0.5,41E9,V,R,4000,20
HH,1,XX,S,GOV,007,2,2020,2,1,-9,30,56.3,-0.5,41E9,V,C,-9,20
HH,1,XX,S,GOV,007,3,2020,2,1,-9,5,56.4,-0.5,41E9,I,R,-9,20
HH,1,XX,S,GOV,007,4,2020,2,1,-9,30,56.1,-0.5,41E9,V,R,-9,20
"""


def test_datras_numbers_are_raised_to_the_haul(tmp_path):
    settings = (
        '[sources.hauls]\nkind = "datras_hauls"\npath = "d.csv"\nmax_rejected_share = 0.5\n'
        + "".join(
            f'[sources.{kind}]\nbased_on = "hauls"\nkind = "datras_{kind}"\ntows = "hauls"\n'
            for kind in ("lengths", "catch")
        )
    )
    project = ingested(tmp_path, settings, **{"d.csv": DATRAS})
    hauls = project.sql("SELECT tow, statrec, swept_area_km2, source_row FROM clean.hauls")
    assert hauls[0] == ("2020:1:XX:S:GOV:007:1", "41E9", 0.08, 8)
    assert project.rejected("hauls") == {10: "valid_haul"}
    assert project.sql("SELECT length_cm, count, raised FROM clean.lengths") == [
        (20, 10, 30),
        (14.5, 8, 4),
    ]
    assert project.sql("SELECT right(tow, 1), category, catch FROM clean.catch") == [
        *[("1", "11", 30), ("1", "22", 0), ("2", "11", 4), ("2", "22", 3)],
        ("4", "11", 0),  # Species 22 was present there, in a number that is unknown.
    ]
