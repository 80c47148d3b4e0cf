"""Formats, migrations, and warehouse files that people move, edit or lose."""

import re
import shutil

import duckdb
import polars as pl
import pytest

from tests.support.helpers import otolith
from warehouse import format_3, format_6, format_7, migrations, query
from warehouse.folder import Folder
from warehouse.store import Store
from warehouse.tables.catalog import Version

pytestmark = pytest.mark.usefixtures("blank_figures")


def execute(path, statement):
    with duckdb.connect(path) as connection:
        connection.execute(statement)


def test_a_step_is_written_whole_or_not_at_all(project):
    with Store(Folder(project.root).working) as store:
        old = store.version(project.versions()["limit"])
        new = Version(**old.model_dump() | {"version": "new"})
        with pytest.raises(Exception, match="nonsense"):
            store.add_version(
                new,
                [],
                {
                    "advice": store.read("advice", old.version),
                    "kobe": pl.DataFrame({"nonsense": [1]}),
                },
            )
        assert store.version("new") is None
        assert store.read("advice", "new").is_empty()


def test_an_older_format_is_migrated_with_its_rows_and_a_backup(project, monkeypatch):
    before = project.sql("SELECT * FROM history.advice")
    monkeypatch.setattr(query, "FORMAT_VERSION", query.FORMAT_VERSION + 1)
    broken = ["ALTER TABLE history.advice ADD COLUMN extra INTEGER DEFAULT 7", "NOT SQL"]
    monkeypatch.setitem(migrations.MIGRATIONS, query.FORMAT_VERSION, broken)
    project.fail()
    broken.pop()
    assert "Nothing has changed" in project.run()
    assert project.sql("SELECT * FROM results.advice") == [(*row, 7) for row in before]
    assert project.value("SELECT schema_version FROM catalog.meta") == query.FORMAT_VERSION
    assert (project.root / f".otolith/format-{query.FORMAT_VERSION - 1}.duckdb").exists()


@pytest.mark.parametrize("old", [1, 2])
def test_an_older_format_gains_the_tables_of_today(project, old):
    columns = """SELECT schema_name, table_name, column_name, data_type, is_nullable, comment
                 FROM duckdb_columns() WHERE NOT internal ORDER BY 1, 2, column_index"""
    limits = "SELECT version, rule, year, catch_t, lower, upper, biomass_t FROM results.advice"
    today, advice = project.sql(columns), project.sql(limits)
    later = (
        "grid_fields",
        "grid_axes",
        "areas",
        "filtering",
        "flagged",
        "coverage",
        "unmatched",
        "changes",
    )
    shutil.rmtree(project.root / ".otolith")
    undo = [f"DROP TABLE history.{table}" for table in format_3.TABLES | format_6.TABLES]
    undo += [
        f"DROP TABLE catalog.{name}"
        for name in ("releases", "release_blocks", "release_files", "verdicts", *format_7.TABLES)
    ]
    undo += ["DROP SCHEMA releases CASCADE", "DROP TABLE history.assessment_basis"]
    for change in (*format_3.CHANGES, *format_6.CHANGES):
        if change.partition(" ")[0] in format_3.TABLES:
            continue
        change = re.sub(r"ADD (COLUMN \w+).*", r"DROP \1", change.replace("DROP NOT", "SET NOT"))
        undo.append(f"ALTER TABLE history.{change}")
    if old == 1:
        undo += [f"DROP TABLE history.{table}" for table in later]
        undo += ["DROP SCHEMA stored", "ALTER TABLE history.rejected DROP COLUMN check_name"]
    execute(project.warehouse, ";".join([*undo, f"UPDATE catalog.meta SET schema_version = {old}"]))
    assert otolith("report", "-C", project.root)[0] == 0
    assert (project.sql(columns), project.sql(limits)) == (today, advice)


def test_a_newer_format_is_refused_untouched(project):
    execute(project.warehouse, "UPDATE catalog.meta SET schema_version = 99")
    content = project.warehouse.read_bytes()
    assert "newer Otolith" in project.fail()
    assert "newer Otolith" in otolith("sql", "SELECT 1", "-C", project.root)[2]
    assert project.warehouse.read_bytes() == content


@pytest.mark.parametrize("lost", ["warehouse.duckdb", ".otolith"])
def test_either_copy_restores_the_other(project, lost):
    before = project.sql("SELECT * FROM history.fits ORDER BY name")
    (project.root / lost).rename(project.root / "lost")
    assert "Nothing has changed" in project.run()
    assert project.sql("SELECT * FROM history.fits ORDER BY name") == before
    assert not list(project.root.glob("warehouse-*"))
    assert len(list((project.root / ".otolith/received").iterdir())) == 2


def test_what_a_user_wrote_into_the_warehouse_is_kept_aside(project):
    execute(
        project.warehouse, "CREATE TABLE mine AS SELECT 42; UPDATE history.advice SET catch_t = 1"
    )
    assert "changed outside Otolith" in project.run()
    assert project.value("SELECT catch_t FROM results.advice") > 1
    (aside,) = project.root.glob("warehouse-edited-*.duckdb")
    with duckdb.connect(aside) as connection:
        assert connection.execute("FROM mine").fetchall() == [(42,)]


def test_a_damaged_warehouse_is_published_again(project):
    project.warehouse.write_bytes(project.warehouse.read_bytes()[:5000])
    assert "cannot be opened" in otolith("sql", "SELECT 1", "-C", project.root)[2]
    project.run()
    assert project.value("SELECT count(*) FROM results.advice") == 1


def test_a_colleagues_later_warehouse_is_taken_up(project, tmp_path):
    theirs = type(project)(shutil.copytree(project.root, tmp_path / "theirs"))
    theirs.replace("otolith.toml", 'shape = "constant_f"', 'shape = "hockey_stick"')
    theirs.run()
    shutil.copyfile(theirs.warehouse, project.warehouse)
    assert "came from elsewhere" in project.run()
    assert project.value("SELECT count(*) FROM history.advice") == 2


def test_someone_elses_database_is_never_replaced(project):
    shutil.rmtree(project.root / ".otolith")
    project.warehouse.unlink()
    execute(project.warehouse, "CREATE TABLE mine AS SELECT 42")
    assert "not an Otolith warehouse" in project.fail()
    assert project.sql("FROM mine") == [(42,)]
