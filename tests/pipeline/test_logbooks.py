"""The checks on logbooks, the accounts of their rows, and repeated or revised deliveries."""

import gzip

import pytest

from tests.support.helpers import ingested, otolith, project_of

SOURCE = """
region = { west = 130, east = -170, south = 30, north = 50 }
[sources.logs]
kind = "logbook"
path = "logs*"
units = { catch = "kg" }
"""
HEADER = "date,vessel,fleet,lat,lon,effort,catch,depth\n"


def sound(year, count=40, fleet="north", scale=1):
    """Rows on both sides of the 180th meridian; every tenth has no catch."""
    return "".join(
        f"{year}-08-{1 + n % 28:02},{n:03},{fleet},40.5,{175.25 + n % 10},2,"
        f"{scale * 100 * (n % 10)},50\n"
        for n in range(count)
    )


FAULTY = {
    "readable_rows": "2020-08-01,x,north,40.5,175,two,1,50",
    "year_given": ",x,north,40.5,175,2,1,50",
    "plausible_years": "1020-08-01,x,north,40.5,175,2,1,50",
    "not_withheld": "2020-08-01,x,north,40.5,175,0,0,50",
    "no_duplicates": sound(2020).splitlines()[1],
    "effort_given": "2020-08-01,x,north,40.5,175,,1,50",
    "positive_effort": "2020-08-01,x,north,40.5,175,0,1000,50",
    "catch_given": "2020-08-01,x,north,40.5,175,2,,50",
    "no_negative_catch": "2020-08-01,x,north,40.5,175,2,-999,50",
    "position_given": "2020-08-01,x,north,0,0,2,1,50",
    "not_swapped": "2020-08-01,x,north,185,40.5,2,1,50",
    "valid_position": "2020-08-01,x,north,4030,17500,2,1,50",
    "signed_position": "2020-08-01,x,north,40.5,-150,2,1,50",
    "in_region": "2020-08-01,x,north,20,175,2,1,50",
    "at_sea": "2020-08-01,x,north,36.3,138.3,2,1,50",
    "possible_catch": "2020-08-01,x,north,40.5,175,2,9000000,50",
    "no_totals_among_parts": "2020-08-01,Total,north,40.5,175,80,18000,50",
    "shallow": "2020-08-01,x,north,40.5,175,2,1,900",
    "known_fleet": "2020-08-01,x,pirate,40.5,175,2,1,50",
    "long_enough": "2020-08-01,x,north,40.5,175,0.1,1,50",
    "not_a_record": "Total,,,,,80,18000,",
}
OWN = """max_catch_per_effort = 100
total_catch = "official"
[sources.logs.checks]
shallow = { column = "depth", max = 200 }
known_fleet = { column = "fleet", values = ["north", "south"] }
long_enough = { rule = "effort * depth > 10" }
one_a_day = { unique = ["fleet", "date"], action = "warn" }
[sources.official]
kind = "catch"
path = "catch.csv"
"""


@pytest.fixture(scope="module")
def checked(tmp_path_factory):
    text = HEADER + sound(2020, 200) + "\n".join(FAULTY.values())
    files = {"logs.csv": text, "catch.csv": "year,fleet,catch\n2020,north,180\n2020,east,20\n"}
    return ingested(tmp_path_factory.mktemp("checked"), SOURCE + OWN, **files)


def test_each_fault_is_found_by_its_own_check(checked):
    assert checked.rejected("logs") == dict(enumerate(FAULTY, 202))
    assert checked.sql("SELECT min(source_row), max(source_row), count(*) FROM clean.logs") == [
        (2, 201, 200)
    ]
    assert checked.value("SELECT reason FROM quality.rejected WHERE check_name = 'shallow'") == (
        "depth is 900, not at most 200"
    )
    assert "same fleet, date" in checked.failed_checks("logs")["one_a_day"]


def test_the_filtering_table_accounts_for_every_row(checked):
    steps = checked.sql(
        "SELECT removed, remaining, positive FROM quality.filtering WHERE name = 'logs' "
        "ORDER BY step"
    )
    assert (steps[0][1], steps[-1][1:]) == (200 + len(FAULTY), (200, 180))
    assert sum(removed for removed, *_ in steps) == len(FAULTY)


def test_coverage_is_of_the_real_records_and_of_the_official_catch(checked):
    ((records, positive, vessels, catch, reported, official),) = checked.sql(
        "SELECT records, positive_records, vessels, catch, catch_reported, total_catch_percent "
        "FROM quality.coverage WHERE year = 2020 AND fleet = 'north'"
    )
    assert (records, positive, vessels) == (200, 180, 200)
    assert (catch, reported, official) == pytest.approx((90, 91.010, 50))


def test_every_stored_table_and_column_has_a_comment(checked):
    for kind in ("tables", "views", "columns"):
        assert (
            checked.sql(f"FROM duckdb_{kind}() WHERE NOT internal AND coalesce(comment, '') = ''")
            == []
        )


@pytest.mark.parametrize(
    ("action", "kept", "stopped"), [("warn", 41, False), ("off", 41, False), ("stop", None, True)]
)
def test_a_check_does_what_the_settings_say(tmp_path, action, kept, stopped):
    files = {"logs.csv": HEADER + sound(2020) + FAULTY["at_sea"]}
    project = project_of(tmp_path, f'{SOURCE}checks.at_sea = "{action}"', **files)
    problems = project.ingest()
    assert ("row 42: the position 36.3, 138.3 is on land" in problems.get("logs", "")) == stopped
    assert ("at_sea" in project.failed_checks("logs")) == (action != "off")
    assert stopped or project.value("SELECT count(*) FROM clean.logs") == kept


def test_too_many_faults_or_a_changed_unit_stop_and_keep_the_last_good_rows(tmp_path):
    project = ingested(tmp_path, SOURCE, **{"logs_2020.csv": HEADER + sound(2020)})
    project.write(**{"logs_2021.csv": HEADER + sound(2021).replace(",40.5,", ",-40.5,")})
    message = project.ingest()["logs"]
    assert "40 of 80 rows (50.0%) would be set aside" in message
    assert "logs_2021.csv, row 2" in message and "hemispheres" in message
    project.write(**{"logs_2021.csv": HEADER + sound(2021, scale=1000)})
    assert "median catch rate of north in 2021 is 1000 times" in project.ingest()["logs"]
    assert project.sql("SELECT DISTINCT year FROM clean.logs") == [(2020,)]


def test_a_vessel_that_lost_its_zeros_in_a_spreadsheet_is_pointed_out(tmp_path):
    project = ingested(
        tmp_path, SOURCE, **{"logs.csv": HEADER + sound(2020) + sound(2021).replace(",007,", ",7,")}
    )
    assert "row 49: the vessel 7 is 007" in project.failed_checks("logs")["one_spelling_of_vessel"]


def test_rows_alike_by_chance_are_kept(tmp_path):
    """Without vessels, equal rows may be different hauls; and a quarter is enough to differ by."""
    rows = [f"2020,{1 + n % 4},1,{n // 4}\n" for n in range(40)]
    other = [f"2020,1,1,{n}\n" for n in range(9, 30)]
    header = "year,quarter,effort,catch\n"
    files = {"logs_a.csv": header + "".join(rows), "logs_b.csv": header + "".join(other)}
    project = ingested(tmp_path, SOURCE, **files)
    assert project.value("SELECT count(*) FROM clean.logs") == 61
    assert project.sql("SELECT source_file, source_row, check_name FROM quality.flagged") == [
        ("logs_b.csv", 2, "no_duplicates")
    ]


def test_a_second_delivery_counts_once_and_a_revision_shows_what_changed(tmp_path):
    first = HEADER + sound(2019) + sound(2020) + sound(2020, fleet="south")
    project = ingested(tmp_path, SOURCE, **{"logs.csv": first})
    original = project.versions()["logs"]
    again = gzip.compress((first + sound(2021)).replace(",", ";").encode("utf-16"))
    assert project.write(**{"logs_again.gz": again, "logs_copy.csv": first}).ingest() == {}
    assert project.value("SELECT count(*) FROM clean.logs") == 160
    assert (
        project.value("SELECT count(*) FROM quality.rejected WHERE check_name = 'delivered_once'")
        == 240
    )
    assert project.sql("SELECT year, rows_before, rows_added FROM quality.changes") == [
        (2021, 0, 40)
    ]

    revised = first.replace("south,40.5,176.25,2,100,", "south,40.5,176.25,2,600,", 1)
    assert "If one is a revision" in project.write(**{"logs_copy.csv": revised}).ingest()["logs"]

    for name in ("logs_again.gz", "logs_copy.csv"):
        (tmp_path / name).unlink()
    project.ingest()
    assert project.versions()["logs"] == original
    project.write(**{"logs.csv": revised}).ingest()
    ((*change, gained),) = project.sql(
        "SELECT previous_version, year, fleet, rows_removed, rows_added, catch_after - "
        "catch_before "
        "FROM quality.changes"
    )
    assert (change, gained) == ([original, 2020, "south", 1, 1], pytest.approx(0.5))
    assert project.value("SELECT count(DISTINCT version) FROM history.logs") == 3
    kept = {path.read_bytes() for path in (tmp_path / ".otolith/received").iterdir()}
    assert kept == {first.encode(), revised.encode(), again}


def test_a_column_may_come_go_or_change_its_type_between_versions(tmp_path):
    project = ingested(tmp_path, SOURCE, **{"logs.csv": "year,effort,catch,a,b\n2020,1,2,3,4\n"})
    assert project.write(**{"logs.csv": "year,effort,catch,a,c\n2020,1,2,x,5\n"}).ingest() == {}
    assert project.sql("SELECT a, b, c FROM history.logs ORDER BY a") == [
        ("3", 4, None),
        ("x", None, 5),
    ]
    assert project.sql("SELECT rows_removed, rows_added FROM quality.changes") == [(1, 1)]


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        ('checks.at_see = "warn"', 'Did you mean "at_sea"'),
        ('checks.at_sea = { rule = "true" }', "a built-in check has this name"),
        ('checks.x = { column = "depth" }', "a check is a rule"),
        ("cell = { size = 5 }", "cell.position: this key is required"),
        ('checks.x = { column = "dept", min = 0 }', 'there is no column "dept"'),
        ('checks.x = { column = "fleet", min = 0 }', "need numbers"),
        ('checks.x = { rule = "catch" }', "true or false"),
    ],
)
def test_a_wrong_check_is_explained(tmp_path, setting, message):
    project = project_of(tmp_path, SOURCE + setting, **{"logs.csv": HEADER + sound(2020)})
    code, _, error = otolith("run", "-C", project.root)
    assert code == 1
    assert message in error
