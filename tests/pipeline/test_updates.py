"""An update equals a fresh run, and no later work changes a release."""

import datetime
import random
import shutil
import time
import tomllib

import pytest
import tomlkit

import otolith
from tests.support import small
from tests.support.helpers import Project
from tests.support.small import command, exported
from warehouse import store
from warehouse.differences import differences
from warehouse.query import reading
from warehouse.reader import VersionReader

pytestmark = pytest.mark.usefixtures("blank_figures")

CHECKS = """
[sources.log.checks]
one_row_a_depth = { unique = ["year", "vessel", "month"], action = "set_aside" }
shallow = { column = "depth", max = 280, action = "set_aside" }
"""


def with_lines(project, file, change):
    heading, *lines = (project.root / file).read_text().splitlines()
    project.write(**{file: "\n".join([heading, *change(lines)]) + "\n"})


def with_settings(project, change):
    document = tomllib.loads((project.root / "otolith.toml").read_text())
    project.write(**{"otolith.toml": tomlkit.dumps(change(document) or document)})


def reversed_keys(table):
    if not isinstance(table, dict):
        return table
    return {key: reversed_keys(table[key]) for key in reversed(table)}


def rename_catch(document):
    old = next(name for name in document["sources"] if name.lower() == "catch")
    document["sources"][old.swapcase()] = document["sources"].pop(old)


def toggle(table, key, value):
    if table.pop(key, None) is None:
        table[key] = value


def add_column(project, rng):
    heading, *lines = (project.root / "log.csv").read_text().splitlines()
    lines = [f"{line},{rng.random():.2f}" for line in lines]
    project.write(**{"log.csv": "\n".join([f"{heading},extra{len(heading)}", *lines]) + "\n"})


def revise(lines, rng):
    cells = lines[place := rng.randrange(len(lines))].split(",")
    lines[place] = ",".join([*cells[:4], f"{rng.uniform(1, 3):.3f}", *cells[5:]])
    return lines


def deliver(project, rng):
    year = rng.randrange(2010, 2016)
    project.write(**{f"log{year}.csv": small.HEADINGS + small.trips(year, 25, rng.randrange(9))})


def withdraw(project, rng):
    for path in sorted(project.root.glob("log2*.csv"))[:1]:
        path.unlink()


EDITS = {
    "revise a row": lambda p, rng: with_lines(p, "log.csv", lambda rows: revise(rows, rng)),
    "drop a row": lambda p, rng: with_lines(p, "log.csv", lambda rows: rows[1:]),
    "shuffle": lambda p, rng: with_lines(p, "log.csv", lambda rows: rng.sample(rows, len(rows))),
    "add a column": add_column,
    "deliver a file": deliver,
    "withdraw a file": withdraw,
    "revise the catch": lambda p, rng: p.set_line(
        "catch.csv", "2018", f"2018,{rng.randint(9, 99)}0"
    ),
    "reverse the keys": lambda p, rng: with_settings(p, reversed_keys),
    "rename": lambda p, rng: with_settings(p, rename_catch),
    "change the unit": lambda p, rng: with_settings(
        p, lambda d: d["sources"]["log"]["units"].update(catch=rng.choice(["t", "kg", "number"]))
    ),
    "change the maps": lambda p, rng: with_settings(
        p, lambda d: toggle(d["indices"]["cpue"], "min_vessels", 2)
    ),
    "prune": lambda p, rng: command(p, "prune", "--yes"),
    "lose a file": lambda p, rng: (
        p.root / rng.choice(["warehouse.duckdb", ".otolith/working.duckdb"])
    ).unlink(),
}


def assert_as_fresh(project, folder):
    shutil.copytree(project.root, folder, ignore=shutil.ignore_patterns(".otolith", "*.duckdb"))
    fresh = Project(folder)
    assert fresh.ingest() == {}
    assert project.versions() == fresh.versions()
    with reading(project.warehouse) as ours, reading(fresh.warehouse) as theirs:
        for version in fresh.versions().values():
            found = differences(VersionReader(ours, version), VersionReader(theirs, version))
            assert [one for one in found if one.relative > 1e-9] == []
    for name in ("log", "catch"):
        assert project.sql(f"FROM clean.{name}") == fresh.sql(f"FROM clean.{name}")


@pytest.mark.long
@pytest.mark.parametrize("seed", range(2))
def test_after_any_edits_an_update_equals_a_fresh_run_and_a_release_is_as_it_was(
    one, tmp_path, no_figures, monkeypatch, seed
):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    rng, exports = random.Random(seed), {"one": exported(one, "one")}
    one.replace("otolith.toml", 'units.catch = "t"', 'units.catch = "t"\nmax_rejected_share = 0.9')
    one.append_settings(CHECKS)
    for step, edit in enumerate(rng.sample(sorted(EDITS), len(EDITS))):
        EDITS[edit](one, rng)
        assert one.ingest() == {}, edit
        if step % 4 == seed:
            assert_as_fresh(one, tmp_path / str(step))
            command(one, "release", name := f"after {edit}")
            exports[name] = exported(one, name)
    assert_as_fresh(one, tmp_path / "last")
    assert {name: exported(one, name) for name in exports} == exports


def another_kind(project):
    settings = small.SETTINGS.partition("[sources.log]")[0]
    settings += '[sources.log]\nkind = "index"\npath = "index.csv"'
    project.write(**{"otolith.toml": f'stock = "simulated"\n{settings}'})
    project.write(**{"index.csv": "year,value\n2019,1\n2020,2\n"})


@pytest.mark.parametrize(
    "work",
    [
        lambda p: p.replace("otolith.toml", "[sources.catch]", "[sources.Catch]"),
        lambda p: p.replace("otolith.toml", '"simulated"', '"another stock"'),
        lambda p: p.set_line("log.csv", "2018,", "2018,1,v1,1,2.5,deep"),
        lambda p: add_column(p, random.Random(0)),
        another_kind,
    ],
    ids=["capitals", "stock", "a word among numbers", "a column", "kind"],
)
def test_later_work_changes_nothing_of_a_release(one, no_figures, work):
    def release():
        with otolith.open_warehouse(one.root) as warehouse:
            frame = warehouse.table("clean.log", release="one")
        return (
            one.sql("SELECT year, catch_t FROM releases.clean_catch WHERE release = 'one'"),
            one.sql("SELECT depth FROM releases.clean_log WHERE release = 'one' AND depth > 100"),
            frame.to_dicts(),
            exported(one, "one"),
        )

    before = release()
    assert all(before)
    work(one)
    assert one.ingest() == {}
    assert release() == before
    command(one, "release", "two")
    assert release() == before
    assert one.value("SELECT count(*) FROM history.log WHERE effort > 0") >= 200


def test_a_word_among_released_numbers_is_kept_beside_them(one):
    one.set_line("log.csv", "2018,", "2018,1,v1,1,2.5,deep")
    assert one.ingest() == {}
    assert one.sql("SELECT depth, depth_as_text FROM history.log WHERE catch = 2.5") == [
        (None, "deep")
    ]


@pytest.mark.parametrize("kind", ["csv", "parquet", "xlsx"])
def test_an_export_does_not_depend_on_the_time_or_its_zone(one, kind, monkeypatch):
    before = exported(one, "one", kind)
    time.sleep(1)  # A workbook has the time to a second.
    monkeypatch.setenv("TZ", "Asia/Tokyo")
    target = one.root / f"again.{kind}"
    assert one.start("export", "one", "--records", "--format", kind, "--to", target).wait() == 0
    assert (
        {p.name: p.read_bytes() for p in target.glob("*")} or {"": target.read_bytes()}
    ) == before


def test_a_clock_that_was_ahead_once_leaves_no_old_report(one, monkeypatch):
    class Ahead(datetime.datetime):
        @classmethod
        def now(cls, zone=None):
            return datetime.datetime.now(zone) + datetime.timedelta(hours=9)

    def write_site(self):
        shown = self.edition.connection.execute(
            "SELECT last(publication ORDER BY rowid) FROM catalog.publications "
            "UNION SELECT catch_t::VARCHAR FROM clean.catch WHERE year = 2018"
        )
        return [self.output.write_page("report.html", str(shown.fetchall()))]

    monkeypatch.setattr("reports.writing.Reports.write_site", write_site)
    with monkeypatch.context() as patch:
        patch.setattr(store, "datetime", Ahead)
        patch.setattr("warehouse.changes.datetime", Ahead)
        one.set_line("catch.csv", "2018", "2018,1200")
        one.run()
    one.set_line("catch.csv", "2018", "2018,1300")
    one.run()
    command(one, "release", "two")
    assert "1300" in (one.root / "reports/report.html").read_text()
    one.set_line("catch.csv", "2018", "2018,1200")
    one.run()
    assert one.sql("SELECT catch_before, catch_after FROM quality.changes") == [(1300, 1200)]


def test_a_users_check_keeps_its_name_when_a_built_in_one_gets_it(tmp_path):
    project = small.write(tmp_path)
    project.append_settings(
        '[sources.log.checks]\nno_revised_rows = { column = "depth", max = 295 }'
    )
    assert project.ingest("log") == {}
    outcomes = "SELECT check_name, passed FROM quality.checks WHERE check_name LIKE '%revised%'"
    assert dict(project.sql(outcomes)) == {
        "no_revised_rows": False,
        "built_in_no_revised_rows": True,
    }
