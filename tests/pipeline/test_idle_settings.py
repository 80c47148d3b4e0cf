"""Nothing that a source accepts is ignored in silence, and no change of answer keeps a version."""

import subprocess
import sys

import pytest

from assets.loading.settings import load
from tests.support.helpers import ingested
from tests.support.unstored import computed, unstored

LOGBOOK = '[sources.s]\nkind = "logbook"\npath = "s"\nunits.catch = "t"\n'
SURVEY = LOGBOOK.replace("logbook", "survey")
SAMPLES = '[sources.s]\nkind = "samples"\npath = "s"\n'
GRID = '[sources.s]\nkind = "environment"\npath = "s"\n'
BARE = "year,effort,catch\n2020,1,2\n2021,1,3\n"
FISH = "year,age\n2020,1\n"


def with_column(rows, heading, *cells):
    lines = zip(rows.splitlines(), (heading, *cells), strict=True)
    return "".join(f"{line},{cell}\n" for line, cell in lines)


@pytest.mark.parametrize(
    ("settings", "rows", "key"),
    [
        (LOGBOOK + 'hemispheres = "NW"', BARE, "hemispheres"),
        (LOGBOOK + 'date_order = "dmy"', BARE, "date_order"),
        (LOGBOOK + "utc_offset = 9", BARE, "utc_offset"),
        (LOGBOOK + 'checks.at_sea = "stop"', BARE, "checks.at_sea"),
        (SURVEY + 'units.swept_area = "ha"', BARE, "units.swept_area"),
        (SURVEY + "add_up = true", BARE, "add_up"),
        (SAMPLES + 'units.weight = "g"', FISH, "units.weight"),
        (GRID + "depth = 10", "latitude,longitude,sst\n40,160,5\n", "depth"),
    ],
)
def test_a_key_that_the_files_give_nothing_to_act_on_is_named(tmp_path, settings, rows, key):
    warnings = computed(tmp_path, settings, s=rows).failed_checks("s")["read_without_doubt"]
    assert f"{key} changes nothing" in warnings


def test_a_key_that_other_keys_overrule_is_named(tmp_path):
    settings = f'{SURVEY}tows = "t"\nunits.swept_area = "ha"\n'
    settings += '[sources.t]\nkind = "tows"\npath = "t"\nunits.width = "m"'
    named = [warning.split()[0] for warning in load(unstored(tmp_path, settings).root).warnings]
    assert sorted(named) == ["sources.s.units.swept_area", "sources.t.units.width"]


@pytest.mark.parametrize(
    ("settings", "rows", "field", "heading"),
    [
        (LOGBOOK, with_column(BARE, "Boat", "a", "b"), "vessel", "Boat"),
        (LOGBOOK, with_column(BARE, "Mes", 3, 4), "month", "Mes"),
        (SURVEY, with_column(BARE, "Area swept (ha)", 3, 4), "swept_area", "Area swept (ha)"),
        (SAMPLES, with_column(FISH + "2020,2\n", "Freq", 30, 4), "count", "Freq"),
    ],
)
def test_a_column_that_looks_meant_for_use_is_named(tmp_path, settings, rows, field, heading):
    project = computed(tmp_path, settings, s=rows)
    assert f'columns.{field} = "{heading}"' in project.failed_checks("s")["read_without_doubt"]
    for answer in (heading, ""):
        assert (
            computed(tmp_path, f'{settings}columns.{field} = "{answer}"').failed_checks("s") == {}
        )


@pytest.mark.parametrize(
    ("heading", "cells", "check"),
    [("Species", ("cod", "ling"), "one_species"), ("Catch unit", ("t", "kg"), "one_unit")],
)
def test_rows_of_several_species_or_units_are_queried(tmp_path, heading, cells, check):
    project = computed(tmp_path, LOGBOOK, s=with_column(BARE, heading, *cells))
    assert f'is "{cells[1]}" here, but "{cells[0]}"' in project.failed_checks("s")[check]
    assert project.write(s=with_column(BARE, heading, cells[0], cells[0])).ingest() == {}
    assert project.failed_checks("s") == {}


@pytest.mark.parametrize(
    ("rows", "heading"),
    [
        (BARE.replace("catch", "Catch (1000 t)"), "Catch (1000 t)"),
        (with_column(BARE, "Unit", "kg", "kg"), "catch"),
    ],
)
def test_a_unit_that_the_file_contradicts_is_queried(tmp_path, rows, heading):
    project = computed(tmp_path, f'{LOGBOOK}columns.catch = "{heading}"', s=rows)
    assert "but the catch was read in t" in project.failed_checks("s")["read_without_doubt"]


@pytest.mark.parametrize("block", ["", '[records.r]\nsource = "s"\n'])
def test_the_order_of_checks_is_in_the_version(tmp_path, block):
    once, shallow = (
        'checks.a = { unique = "trip" }\n',
        'checks.b = { column = "depth", max = 99 }\n',
    )
    rows = "year,effort,catch,trip,depth\n2020,1,2,1,500\n2020,1,3,1,50\n2020,1,4,2,50\n"
    start, name = f"{LOGBOOK}{block}max_rejected_share = 1\n", "r" if block else "s"
    for checks, kept in ((once + shallow, 1), (shallow + once, 2)):
        project = ingested(tmp_path, start + checks, s=rows)
        assert project.value(f"SELECT count(*) FROM clean.{name}") == kept


SCRIPT = """
import logging, warnings
import otolith

def handling():
    logs = logging.root, logging.getLogger("py.warnings")
    return warnings.showwarning, [(log.level, log.handlers[:]) for log in logs]

before = handling()
for catch in (-1, -2):
    source = {"kind": "logbook", "units": {"catch": "t"}, "max_rejected_share": 0.5}
    rows = {"year": [2020, 2021], "effort": [1, 1], "catch": [5, catch]}
    otolith.run({"sources": {"s": source}}, {"s": rows}, progress=None)
assert handling() == before
warnings.warn("the caller's own")
logging.captureWarnings(True)
warnings.warn("captured at the caller's wish")
"""


def test_warnings_reach_a_scripts_stderr_and_its_own_are_left_alone():
    done = subprocess.run([sys.executable, "-c", SCRIPT], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    for words in ("negative (-1)", "negative (-2)", "UserWarning: the caller's own"):
        assert words in done.stderr
    assert done.stderr.count("Warning: ") == 3
