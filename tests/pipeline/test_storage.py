"""Versions share their rows, old clients read the file, and `prune` frees the rest."""

import os
import re
import shutil
import subprocess
import sys
import time
from pathlib import Path

import duckdb
import numpy as np
import polars as pl
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

from assets.orchestration import run_history
from tests.support import small
from tests.support.helpers import ingested
from tests.support.small import command, exported
from warehouse import pools

pytestmark = pytest.mark.usefixtures("blank_figures")

ROOT = Path(__file__).parents[2]
OLD_CLIENT, RSCRIPT = ROOT / ".venv/clients/duckdb-1", ROOT / ".venv/clients/r/bin/Rscript"
READ_ALL = """
import sys, duckdb
connection = duckdb.connect(sys.argv[1], read_only=True)
print(duckdb.__version__)
for schema, name, *_ in connection.execute(
    "SELECT table_schema, table_name FROM information_schema.tables ORDER BY ALL"
).fetchall():
    rows = f'SELECT count(*), max(length(t::VARCHAR)) > 0 FROM {schema}."{name}" AS t'
    print(schema, name, connection.execute(rows).fetchall())
"""
TYPES = {"field": "BIGINT", "a": "DOUBLE", "b": "VARCHAR", "source_row": "BIGINT"}
ROW = st.tuples(
    st.integers(0, 2), st.sampled_from([None, 0.5, 2.0]), st.sampled_from([None, "", "x"])
)


def empty_pool(by_field):
    connection = duckdb.connect()
    connection.execute(
        "CREATE SCHEMA stored; CREATE SCHEMA catalog; "
        "CREATE TABLE catalog.storage (version VARCHAR, pool VARCHAR, pieces BIGINT)"
    )
    return connection, pools.Pool(connection, "pool", TYPES, by_field)


@settings(max_examples=40)
@given(st.lists(st.lists(ROW, max_size=8), min_size=2, max_size=5), st.booleans(), st.data())
def test_every_version_reads_back_as_written_whatever_came_before(deliveries, by_field, data):
    (connection, pool), written, last = empty_pool(by_field), {}, []
    for number, rows in enumerate(deliveries):
        last = last[: data.draw(st.integers(0, len(last)))] + rows
        frame = pl.DataFrame(
            [(*row, 1 if by_field else line) for line, row in enumerate(last)],
            {"field": pl.Int64, "a": pl.Float64, "b": pl.String, "source_row": pl.Int64},
            orient="row",
        )
        cut = data.draw(st.integers(0, frame.height))
        pool.add(f"v{number}", [frame[:cut], frame[cut:]])
        written[f"v{number}"] = frame.rows()
        if data.draw(st.booleans()):
            pools.drop(connection, [dropped := data.draw(st.sampled_from(sorted(written)))])
            del written[dropped]
        for version, expected in written.items():
            found = connection.execute(f"FROM stored.{version}").fetchall()
            order = (lambda rows: sorted(rows, key=repr)) if by_field else list
            assert order(found) == order(expected)


def test_a_field_whose_values_change_places_is_another_field():
    connection, pool = empty_pool(by_field=True)
    for version, values in enumerate(([1.0, 2.0], [2.0, 1.0], [3.0, 3.0], [4.0, 4.0])):
        frame = pl.DataFrame({"field": 0, "a": values, "b": ["x", "y"], "source_row": 1})
        pool.add(f"v{version}", [frame])
        assert connection.execute(f"FROM stored.v{version} ORDER BY b").fetchall() == frame.rows()


def rows_stored(project):
    return project.value(
        "SELECT sum(estimated_size) FROM duckdb_tables() WHERE table_name LIKE 'pool%'"
    )


@pytest.mark.parametrize("delivery", ["appended", "earlier file", "mixed in"])
def test_a_delivery_adds_only_its_own_rows(one, delivery):
    old, new = (one.root / "log.csv").read_text(), small.trips(2021, 10)
    if delivery == "earlier file":
        one.write(**{"log-2021.csv": small.HEADINGS + new})
    else:
        lines = (old + new).splitlines(keepends=True)[1:]
        lines = lines if delivery == "appended" else sorted(lines, key=lambda x: x.split(",")[2])
        one.write(**{"log.csv": small.HEADINGS + "".join(lines)})
    assert one.ingest("log") == {}
    assert rows_stored(one) == 210
    clean = one.sql("SELECT source_file, source_row, catch FROM clean.log")
    assert clean == [
        (path.name, line, float(row.split(",")[4]))
        for path in sorted(one.root.glob("log*.csv"))
        for line, row in enumerate(path.read_text().splitlines()[1:], 2)
    ]
    assert one.value("SELECT count(*) FROM releases.clean_log WHERE release = 'one'") == 200


def test_a_month_of_a_grid_adds_only_its_own_field(tmp_path):
    def deliver(month):
        values = np.random.default_rng(month).uniform(5, 25, (1, 4, 5))
        axes = {"time": [np.datetime64(f"2020-{month:02}-15", "ns")], "lat": np.arange(40.0, 44)}
        grid = xr.DataArray(values, axes | {"lon": np.arange(150.0, 155)}, attrs={"units": "degC"})
        grid.to_dataset(name="sst").to_netcdf(tmp_path / f"{month}.nc")
        return values.sum()

    sums = {month: deliver(month) for month in (2, 3, 4)}
    project = ingested(tmp_path, '[sources.sst]\nkind = "environment"\npath = "*.nc"')
    for month in (5, 1):  # The second renumbers every field.
        sums[month] = deliver(month)
        assert project.ingest() == {}
        assert rows_stored(project) == 20 * len(sums)
        found = project.sql(
            "SELECT month(f.time), sum(value) FROM clean.sst JOIN results.grid_fields AS f "
            "USING (field) WHERE source_file = month(f.time) || '.nc' GROUP BY 1"
        )
        assert dict(found) == pytest.approx(sums)


def revised(project):
    """With a version of each form, and columns whose types differ."""
    project.set_line("log.csv", "2018,", "2018,1,v1,1,2.5,deep")
    assert project.ingest() == {}
    project.set_line("log.csv", "2016,", "")
    assert project.ingest() == {}
    return project


@pytest.mark.parametrize("made", ["today", "format-3"])
def test_a_client_of_duckdb_1_reads_every_table_and_view(one, made):
    if not OLD_CLIENT.exists():
        pytest.skip("`make clients` installs an old DuckDB")
    if made == "today":
        revised(one)
    else:
        shutil.rmtree(one.root)
        shutil.unpack_archive(ROOT / "tests/warehouses/format-3.tar.xz", one.root, filter="data")
        command(one, "release")
    old, new = (
        subprocess.check_output(
            [sys.executable, "-c", READ_ALL, one.warehouse], env=os.environ | more, text=True
        ).splitlines()
        for more in ({"PYTHONPATH": str(OLD_CLIENT)}, {})
    )
    assert old[0].startswith("1.")
    assert old[1:] == new[1:]
    assert len(old) > 200


def test_the_manuals_r_example(project):
    if not RSCRIPT.exists():
        pytest.skip("`make clients` installs R and its DuckDB client, where there is micromamba")
    (example,) = re.findall(r"```r\n(.*?)```", (ROOT / "docs/queries.md").read_text(), re.S)
    script = example + 'cat(sprintf("%.17g", advice$catch_t))'
    printed = subprocess.check_output([RSCRIPT, "-e", script], cwd=project.root, text=True)
    assert float(printed) == project.value("SELECT catch_t FROM releases.advice")


def test_a_warehouse_in_a_later_storage_format_is_published_in_the_old_one(one, no_figures):
    later = one.root / "later.duckdb"
    duckdb.connect().execute(
        f"ATTACH '{one.warehouse}' AS a; ATTACH '{later}' AS b (STORAGE_VERSION 'latest'); "
        "COPY FROM DATABASE a TO b; DETACH a; DETACH b"
    )
    shutil.rmtree(one.root / ".otolith")
    later.replace(one.warehouse)
    storage = "SELECT tags['storage_version'] FROM duckdb_databases() WHERE path NOTNULL"
    assert not one.value(storage).startswith("v1.0.0")
    one.run()
    assert one.value(storage).startswith("v1.0.0")


@pytest.mark.long
def test_prune_asks_and_keeps_every_release_and_current_result(one, no_figures, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(one.root / "cache"))
    monkeypatch.setattr(run_history, "_LATEST_KEPT", 0)
    (cache := one.root / "cache/otolith/jax").mkdir(parents=True)
    for name, days in (("old", 100), ("new", 10)):
        (cache / name).touch()
        os.utime(cache / name, (time.time() - days * 86_400,) * 2)
    before = exported(one, "one")
    for catch in (7, 8, 9):
        one.set_line("log.csv", "2018,", f"2018,1,v1,1,{catch},50")
        one.run()
    with duckdb.connect(one.warehouse) as connection:
        connection.execute("CREATE TABLE mine AS SELECT 42")
    one.run()
    now = one.sql("FROM results.indices"), one.sql("FROM clean.log")
    files = sorted(one.root.rglob("*.db")), sorted(one.root.glob(".otolith/received/*"))

    monkeypatch.setattr("builtins.input", lambda question: "n")
    for arguments in (["prune"], ["prune", "--dry-run"]):
        shown = command(one, *arguments)
        for words in ("log (2), cpue (2)", "2 earlier input", "2 old runs", "-edited-", "1 compi"):
            assert words in shown
        assert one.value("SELECT count(*) FROM catalog.versions") == 9

    monkeypatch.setattr("builtins.input", lambda question: "y")
    assert "Pruned" in command(one, "prune")
    assert one.value("SELECT count(*) FROM catalog.versions") == 5
    assert one.value("SELECT count(DISTINCT version) FROM history.log") == 2
    assert rows_stored(one) == 201
    assert (one.sql("FROM results.indices"), one.sql("FROM clean.log")) == now
    assert exported(one, "one") == before
    assert len(list(one.root.rglob("*.db"))) == len(files[0]) - 2
    assert len(list(one.root.glob(".otolith/received/*"))) == len(files[1]) - 2
    assert not list(one.root.glob("warehouse-*"))
    assert [path.name for path in cache.iterdir()] == ["new"]
    assert "is reproduced" in command(one, "reproduce", "one")
    assert "Nothing has changed" in one.run()
    assert "nothing to prune" in command(one, "prune", "--yes")


def test_prune_keeps_what_a_fit_was_made_from_and_a_copy_with_its_own_release(
    project, tmp_path, no_figures
):
    theirs = type(project)(shutil.copytree(project.root, tmp_path / "theirs"))
    command(project, "release", "ours")
    command(theirs, "release", "theirs")
    shutil.copyfile(theirs.warehouse, project.warehouse)
    project.set_line("data/cpue.csv", "south,2000,", "")
    assert project.ingest("cpue") == {}
    assert "only it holds these releases: ours" in command(project, "prune", "--yes")
    assert len(list(project.root.glob(".otolith/working-replaced-*"))) == 1
    assert "data/cpue.csv" in command(project, "lineage")
