"""Derived columns and filters; and that users' text and formulas can do no harm."""

import csv
import io
import json

import polars as pl
import pytest
from python_calamine import CalamineWorkbook

from ingest import formulas
from ingest.geography.box import Box
from tests.support.helpers import ingested, otolith, project_of
from warehouse.errors import DataError

LOGS = """date,fleet,lat,lon,effort,catch
2020-06-30,a,40,179.5,10,1
2020-07-01,b,40,180,20,0
2021-01-01,c,41,-175,30,3
2021-07-01,a,45,-160,5,4
"""
SOURCE = '[sources.logs]\nkind = "logbook"\npath = "logs.csv"\nunits = { catch = "t" }\n'
RECORDS = SOURCE + '[records.derived]\nsource = "logs"\n'


def ring(west, east, south=35, north=45):
    return [[west, south], [east, south], [east, north], [west, north], [west, south]]


def geojson(**shapes):
    features = [
        {
            "properties": {"name": name},
            "geometry": {"type": "MultiPolygon", "coordinates": polygons},
        }
        for name, polygons in shapes.items()
    ]
    return json.dumps({"type": "FeatureCollection", "features": features})


@pytest.fixture(scope="module")
def derived(tmp_path_factory):
    settings = """
        [records.derived.columns]
        year = { year_starts = "07-01" }
        ending = { year_starts = "07-01", named_by = "end" }
        size = { bin = "effort", breaks = [10, 30] }
        right = { bin = "effort", breaks = [10, 30], labels = ["S", "M", "L"], closed = "right" }
        group_ = { regroup = "fleet", groups = { big = ["a", "b"] } }
        log_rate = "ln(catch / effort)"
        km2 = { cell_area = 1 }
        nino = { climate = "nino", lag_months = 6 }
        box.boxes.west = { west = 170, east = 180, south = 35, north = 45 }
        box.boxes.east = { west = -180, east = -170, south = 35, north = 45 }
        jumping = { polygons = "jumping.json" }
        past_180 = { polygons = "past_180.json" }
        split = { polygons = "split.json", otherwise = "beyond" }
        [records.filtered]
        source = "logs"
        columns.log_rate = "ln(catch / effort)"
        filters = { late = "date > '2020-06-30'", dense = "log_rate > -1" }
        [sources.nino]
        kind = "climate_index"
        path = "nino.txt"
    """
    files = {
        "logs.csv": LOGS,
        "nino.txt": "2020 " + " ".join(map(str, range(1, 13))),
        "jumping.json": geojson(mid=[[ring(170, -170)]]),
        "past_180.json": geojson(mid=[[ring(170, 190), ring(184, 186, 40.5, 42)]]),
        "split.json": geojson(mid=[[ring(170, 180)], [ring(-180, -170)]]),
    }
    return ingested(tmp_path_factory.mktemp("derived"), RECORDS + settings, **files)


@pytest.mark.parametrize(
    ("column", "values"),
    [
        ("year", [2019, 2020, 2020, 2021]),
        ("ending", [2020, 2021, 2021, 2022]),
        ("size", ["[10, 30)", "[10, 30)", "[30, inf)", "[-inf, 10)"]),
        ('"right"', ["S", "M", "M", "S"]),
        ("group_", ["big", "big", None, "big"]),
        ("round(log_rate, 4)", [-2.3026, None, -2.3026, -0.2231]),
        ("round(km2)", [9471, 9471, 9331, 8743]),
        ("nino", [None, 1, 7, None]),
        ("box", ["west", "east", "east", None]),
        ("jumping", ["mid", "mid", "mid", None]),
        ("past_180", ["mid", "mid", None, None]),
        ("split", ["mid", "mid", "mid", "beyond"]),
    ],
)
def test_each_derived_column(derived, column, values):
    assert derived.sql(f"SELECT {column} FROM clean.derived") == [(value,) for value in values]


def test_polygons_and_boxes_have_their_true_areas(derived):
    km2 = dict(derived.sql("SELECT column_name, sum(km2) FROM results.areas GROUP BY ALL"))
    whole = Box(west=170, east=-170, south=35, north=45).km2
    assert Box().km2 == pytest.approx(510.064e6, rel=1e-5)
    assert [km2["box"], km2["jumping"], km2["split"]] == pytest.approx([whole] * 3)
    assert km2["past_180"] == pytest.approx(
        whole - Box(west=184, east=186, south=40.5, north=42).km2
    )


def test_filters_are_accounted_for_and_are_no_failure(derived):
    assert derived.sql(
        "SELECT source_row, reason FROM quality.rejected WHERE name = 'filtered'"
    ) == [
        (2, "date > '2020-06-30' is false"),
        (3, "log_rate > -1 is unknown"),
        (4, "log_rate > -1 is false"),
    ]
    steps = derived.sql(
        "SELECT check_name, remaining FROM quality.filtering WHERE name = 'filtered' ORDER BY step"
    )
    assert (steps[0], steps[-2:]) == (("rows_read", 4), [("late", 3), ("dense", 1)])
    assert derived.failed_checks("filtered") == {}
    coverage = (
        "SELECT fleet, catch_percent FROM quality.coverage WHERE name = 'filtered' AND year = 2021"
    )
    assert derived.sql(coverage) == [("a", 100), ("c", 0)]


def test_what_has_no_one_answer_is_refused(tmp_path):
    cases = {
        "x.boxes = { a = {west = 170, east = -170}, b = {west = 185, east = 200} }": "b overlap",
        'x = { polygons = "both.json" }': "is in both a and b",
        'x = { polygons = "both.json", property = "id" }': "Set property to one of: name",
        'x = { polygons = "logs.csv" }': "cannot be read as GeoJSON",
        'x = { year_starts = "07-15" }': "across the start of the fishing year",
        'x = { bin = "fleet", breaks = [1] }': "not all numbers",
        "x = 'fleet = \"a\"'": "Text goes in single quotes",
    }
    settings = "".join(
        f'[records.r{n}]\nsource = "logs"\ncolumns.{case}\n' for n, case in enumerate(cases)
    )
    files = {
        "logs.csv": "year,month,fleet,lat,lon,effort,catch\n2020,7,a,40.5,180,1,1\n",
        "both.json": geojson(a=[[ring(170, 190)]], b=[[ring(175, -175)]]),
    }
    problems = project_of(tmp_path, SOURCE + settings, **files).ingest()
    for number, message in enumerate(cases.values()):
        assert message in problems[f"r{number}"]


@pytest.mark.parametrize(
    "formula",
    [
        "__import__('os').system('touch x')",
        "(SELECT count(*) FROM read_text('otolith.toml')) > 0",
        "1); COPY (SELECT 1) TO 'x'; SELECT (1",
        "1) AS value FROM read_text('otolith.toml') --",
        "1 FROM read_text('otolith.toml')",
        "1; ATTACH 'x'",
        "catch, effort",
        "getenv('HOME')",
        "repeat('x', 2000000000)",
        "random() < 0.5",
        "catch.write_log()",
        "COLUMNS(*)",
        "log(catch)",
        "catch > 0 & effort > 0",
        "",
    ],
)
def test_a_formula_is_only_an_expression_over_its_row(formula):
    with pytest.raises(ValueError, match=r"\w"):
        formulas.check_formula(formula)


def test_a_formula_cannot_read_the_clock():
    with pytest.raises(DataError, match='no column "current_date"'):
        formulas.evaluate("x", "current_date", pl.DataFrame({"a": [1]}))


def test_formulas_keep_the_order_of_rows():
    rows = pl.DataFrame({"vessel": ["b", "a", "b"], "n": [1, 2, 4]})
    for formula, values in {
        "count(*) OVER (PARTITION BY vessel) >= 2": [True, False, True],
        "CASE WHEN vessel LIKE 'a%' THEN 1 / n ELSE n::DOUBLE ** 2 END": [1, 0.5, 16],
        "coalesce(nullif(N, 2), 0) IN (0, 1) -- a comment": [True, True, False],
    }.items():
        assert formulas.evaluate("x", formula, rows).to_list() == values
    with pytest.raises(DataError, match="x: "):
        formulas.evaluate("x", "sum(n)", rows)


HOSTILE = [
    "=cmd|' /C calc'!A0",
    "'); DROP TABLE catalog.blocks; --",
    "<script>alert(1)</script>",
    "{year}$\\frac$",
    "_007",
]


def test_users_text_stays_text_everywhere(tmp_path):
    text = io.StringIO()
    heading = 'x"); DROP SCHEMA history; <b>{0} %s :a ?'
    rows = [[2020, name, -1 if n == 2 else 1, 1, "007"] for n, name in enumerate(HOSTILE * 2)]
    rows[-1][2] = "\x1b[2J<img src=x>"
    csv.writer(text).writerows([["year", "fleet", "effort", "catch", heading], *rows])
    settings = SOURCE + 'max_rejected_share = 1\nchecks.readable_rows = "warn"\n'
    project = project_of(tmp_path, settings, **{"logs.csv": text.getvalue()})
    assert "\x1b" not in project.run()
    assert {name for (name,) in project.sql("SELECT fleet FROM clean.logs")} == set(HOSTILE)
    page = "".join(path.read_text() for path in tmp_path.glob("reports/**/*.html"))
    assert "<script" not in page and "<img src=x" not in page and "&lt;script&gt;" in page

    query = "SELECT fleet, -catch AS \"=1\", COLUMNS('^x_') FROM clean.logs LIMIT 1"
    exported = list(csv.reader(io.StringIO(otolith("sql", query, "--csv", "-C", tmp_path)[1])))
    assert (exported[0][1], exported[1]) == ("'=1", [f"'{HOSTILE[0]}", "-1.0", "007"])
    assert otolith("sql", query, "--xlsx", tmp_path / "out.xlsx", "-C", tmp_path)[0] == 0
    sheet = CalamineWorkbook.from_path(tmp_path / "out.xlsx").get_sheet_by_index(0).to_python()
    assert (sheet[0][1], sheet[1]) == ("=1", [HOSTILE[0], -1, "007"])
