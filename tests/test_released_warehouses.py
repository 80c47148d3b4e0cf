"""Projects as earlier releases left them, from simulated data. Never rewrite one: add another."""

import shutil
import tarfile
from pathlib import Path

import duckdb
import pytest
from helpers import Project, otolith

from warehouse import query

KEPT = Path(__file__).with_name("warehouses")
COLUMNS = """
    SELECT schema_name, table_name, list(column_name) FROM duckdb_columns()
    WHERE database_name = 'released' AND NOT internal GROUP BY ALL
"""
# These describe the file, or the last run, rather than its results.
MAY_CHANGE = ("meta", "publications", "blocks")


def test_todays_format_is_among_them():
    assert (KEPT / f"format-{query.FORMAT_VERSION}.tar.xz").exists()


@pytest.mark.parametrize("archive", sorted(KEPT.glob("*.tar.xz")), ids=lambda path: path.name)
def test_a_released_warehouse_opens_whole(archive, tmp_path):
    with tarfile.open(archive) as files:
        files.extractall(tmp_path, filter="data")
    project = Project(tmp_path)
    shutil.copyfile(project.warehouse, tmp_path / "released.duckdb")
    for command in (["report"], ["diff", "first", "second"], ["export", "first"], ["lineage"]):
        code, _, errors = otolith(*command, "-C", tmp_path)
        assert code == 0, errors
    with (
        duckdb.connect(tmp_path / "released.duckdb", read_only=True) as then,
        duckdb.connect(project.warehouse, read_only=True) as now,
    ):
        relations, filled = then.execute(COLUMNS).fetchall(), 0
        for schema, table, columns in relations:
            listed = ", ".join(f'"{column}"' for column in columns)
            rows = f'SELECT count(*), sum(hash({listed})) FROM {schema}."{table}"'
            before, after = (side.execute(rows).fetchall() for side in (then, now))
            assert before == after or table in MAY_CHANGE, f"{schema}.{table}"
            filled += before[0][0] > 0
    assert filled > 100
    assert project.ingest() == {}
