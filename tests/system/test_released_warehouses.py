"""Projects as earlier releases left them, from simulated data. Never rewrite one: add another."""

import hashlib
import json
import shutil
import tarfile
from pathlib import Path

import duckdb
import pytest

from assets.engine.rerun import scratch
from assets.releases.changes import StoredRelease
from ingest.progress import quiet
from otolith.cli.console import published
from tests.support import reports
from tests.support.helpers import Project, otolith
from tests.support.small import exported
from warehouse import query, releases
from warehouse.differences import differences
from warehouse.folder import Folder

KEPT = Path(__file__).parents[1] / "warehouses"
COLUMNS = """
    SELECT schema_name, table_name, list(column_name) FROM duckdb_columns()
    WHERE database_name = 'released' AND NOT internal GROUP BY ALL
"""
# These describe the file, or the last run, rather than its results.
MAY_CHANGE = ("meta", "publications", "blocks")
# The CSV files of "first" as the release that wrote each warehouse exported them, by format.
EXPORTS = {
    3: "02275bd0122bd76e84e127f16a17a6b71fd7c4c259f1a77233d14c621b1840ef",
    4: "0592ddc8ccf3602fc438fdfaed458e61aea798143b3dd766513accd89bde1239",
    5: "c0ae83048790836b120c9e5845ad03f1136ab5d33a408aba8c28e542735be576",
    6: "cd8e709531f565827fd1221251c9f3fca66de92f2eee257d7308273596a6c43a",
    7: "013ddf4b4ed731ebe67fe9952aaee989c6f05e0d026edb86d861dd95a56c1135",
}
# Another processor takes a sampler along another path. Peers' answers hold these two instead.
SAMPLED = ("production", "full_chain")


def test_todays_format_is_among_them():
    assert (KEPT / f"format-{query.FORMAT_VERSION}.tar.xz").exists()


@pytest.fixture(params=sorted(path.name for path in KEPT.glob("*.tar.xz")))
def released(request, tmp_path):
    with tarfile.open(KEPT / request.param) as files:
        files.extractall(tmp_path, filter="data")
    return Project(tmp_path)


def test_a_released_warehouse_opens_whole(released, tmp_path):
    project = released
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
    bases = "SELECT DISTINCT name, stock_size, f_basis, estimator FROM results.assessment_basis"
    assert ("base", "biomass", "harvest_rate", "posterior") in project.sql(bases)
    assert not project.sql("FROM history.kobe ANTI JOIN history.assessment_basis USING (version)")
    assert project.ingest() == {}


def test_status_does_not_blame_the_user_for_a_new_method(tmp_path):
    with tarfile.open(KEPT / "format-3.tar.xz") as files:
        files.extractall(tmp_path, filter="data")
    _, output, _ = otolith("status", "-C", tmp_path)
    (catch,) = [line for line in output.splitlines() if line.startswith("catch ")]
    assert "this release of Otolith computes it differently" in catch


def test_a_release_is_exported_as_it_was_when_it_was_new(released):
    written_in = released.value("SELECT schema_version FROM catalog.meta")
    content = b"".join(data for _, data in sorted(exported(released, "first").items()))
    assert hashlib.sha256(content).hexdigest() == EXPORTS[written_in]


def leaves(settings, keys=()):
    if not isinstance(settings, dict):
        return {keys: settings}
    return {k: v for key, one in settings.items() for k, v in leaves(one, (*keys, key)).items()}


def test_a_method_whose_version_is_unchanged_has_the_same_defaults_and_answers(released):
    """If this fails, raise the step's method_version, or old results will pass for current."""
    folder, compared = Folder(released.root), 0
    with published(folder) as connection, scratch() as work:
        stored = StoredRelease(folder, connection, releases.find(connection, "second"))
        for name, step in stored.steps.items():
            sql = "SELECT method_version, settings FROM catalog.versions WHERE version = ?"
            number, then = connection.execute(sql, [stored.frozen.versions[name]]).fetchall()[0]
            if number != step.method_version:
                continue
            today = leaves(json.loads(json.dumps(step.recipe(with_defaults=True))))
            assert leaves(json.loads(then)).items() <= today.items(), name
            if step.method not in SAMPLED:
                inputs = {other: one for other, one in stored.readers.items() if other != name}
                done = work.run(stored.steps, [name], inputs, stored.files(True), quiet)
                found = differences(stored.readers[name], done.readers[name])
                answers = (step.main_table, "indices", "reference_points", "assessment_basis")
                assert [d for d in found if d.table in answers and d.relative > 1e-3] == [], name
                compared += 1
    assert compared


def test_an_upgrade_is_not_reported_as_new_data(tmp_path):
    with tarfile.open(KEPT / "format-3.tar.xz") as files:
        files.extractall(tmp_path, filter="data")
    project = Project(tmp_path)
    assert project.ingest() == {}
    sheets = reports.built(project)["report"]
    assert "after an upgrade of the software" in sheets and "revised data" not in sheets
