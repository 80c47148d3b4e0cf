"""Whole runs of a simulated stock: versions, failures and the views."""

import csv
import io
import os
import re
from pathlib import Path

import dagster as dg
import pytest

from tests.support.helpers import otolith
from warehouse.hashing import file_sha256

pytestmark = pytest.mark.usefixtures("blank_figures")

CONTRACT = {
    "fits": "method converged neg_log_lik max_gradient min_ess max_rhat divergences seconds",
    "parameters": "parameter estimate se lower upper",
    "indices": "year category estimate se cv lower upper nominal",
    "trajectories": "year quantity estimate se lower upper",
    "reference_points": "quantity estimate se lower upper",
    "projections": "scenario year quantity estimate lower upper",
    "advice": "rule year catch_t",
}


def changed(before, after):
    return {name for name in after if before.get(name) != after[name]}


def test_the_views_keep_the_contract(finished):
    views = {
        f"{schema}.{table}": columns
        for table, columns in CONTRACT.items()
        for schema in ("results", "history")
    }
    views |= {
        "clean.catch": "source_file source_row",
        "history.catch": "year",
        "quality.rejected": "source_file source_row reason",
    }
    for view, columns in views.items():
        assert {"stock", "name", "version", *columns.split()} <= {
            row[0] for row in finished.sql(f"DESCRIBE {view}")
        }


def test_every_table_view_and_column_has_a_comment(finished):
    for kind in ("tables", "views", "columns"):
        listed = (
            f"SELECT count(*), count(nullif(comment, '')) FROM duckdb_{kind}() WHERE NOT internal"
        )
        ((total, commented),) = finished.sql(listed)
        assert total == commented > 20


def test_the_manual_names_every_view(finished):
    manual = (Path(__file__).parents[2] / "docs/warehouse.md").read_text()
    tables = finished.sql(
        "SELECT table_schema || '.' || table_name FROM information_schema.tables WHERE "
        "table_schema IN ('results', 'quality', 'catalog')"
    )
    assert [name for (name,) in tables if f"`{name}`" not in manual] == []


def test_a_second_run_recomputes_and_rewrites_nothing(project):
    outputs = [project.warehouse, project.root / "reports/report.html"]
    os.utime(project.root / "data/catch.csv")
    before = [path.stat().st_mtime_ns for path in outputs]
    out = project.run()
    assert "Nothing has changed" in out
    assert "Catch limit for 2021, rule fmsy" in out
    assert [path.stat().st_mtime_ns for path in outputs] == before


def test_editing_one_value_recomputes_only_what_uses_it_and_keeps_the_old_answer(project):
    before, original = project.versions(), (project.root / "data/cpue.csv").read_bytes()
    old_limit = project.value("SELECT catch_t FROM results.advice")
    project.set_line("data/cpue.csv", "north,2020", "north,2020,2,0.1")
    project.run()
    assert changed(before, project.versions()) == {"cpue", "north", "limit"}
    assert project.value("SELECT catch_t FROM results.advice") < old_limit
    assert (
        project.value(f"SELECT catch_t FROM history.advice WHERE version = '{before['limit']}'")
        == old_limit
    )
    assert project.value("SELECT count(*) FROM history.cpue") == 2 * project.value(
        "SELECT count(*) FROM clean.cpue"
    )

    (project.root / "data/cpue.csv").write_bytes(original)
    project.run()
    assert project.versions() == before
    assert project.value("SELECT count(*) FROM catalog.versions") == len(before) + 3


def test_reordering_rows_and_rewording_descriptions_refits_nothing(project):
    before = project.versions()
    header, *rows = (project.root / "data/cpue.csv").read_text().splitlines()
    (project.root / "data/cpue.csv").write_text("\n".join([header, *reversed(rows)]))
    project.replace(
        "otolith.toml", 'model = "production"', 'model = "production"\ndescription = "New words"'
    )
    project.run()
    assert changed(before, project.versions()) == {"cpue"}


def test_changing_a_rule_changes_the_advice_alone(project):
    before, limit = project.versions(), project.value("SELECT catch_t FROM results.advice")
    project.replace(
        "otolith.toml", 'shape = "constant_f"', 'shape = "constant_f"\nf_fraction = 0.5'
    )
    project.run()
    assert changed(before, project.versions()) == {"limit"}
    assert project.value("SELECT catch_t FROM results.advice") == pytest.approx(limit / 2)


def test_a_catch_limit_traces_to_its_files_as_received(finished):
    files = finished.sql(
        "SELECT source_file, sha256 FROM results.advice JOIN catalog.trace USING (version) "
        "ORDER BY 1"
    )
    assert [name for name, _ in files] == ["data/catch.csv", "data/cpue.csv"]
    for name, sha256 in files:
        assert file_sha256(finished.root / ".otolith/received" / sha256) == file_sha256(
            finished.root / name
        )
    assert finished.value("SELECT bool_and(software LIKE '%jax%') FROM catalog.versions")


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("", "2000 is missing"),
        ("2000,-5", "negative"),
        ("1999,5\n2000,5", "repeated"),
        ("2000,lots", "not a number"),
    ],
)
def test_bad_catch_stops_what_depends_on_it_and_leaves_the_last_good_results(project, line, cause):
    before, original = project.versions(), (project.root / "data/catch.csv").read_bytes()
    row = project.set_line("data/catch.csv", "2000,", line)
    for _ in range(2):
        error = project.fail()
        assert re.search(f"data/catch.csv, row {row}: .*{cause}", error)
        assert "limit did not run" in error
    assert project.versions() == before
    assert project.value("SELECT count(*) FROM clean.catch") == 30
    assert project.value("SELECT count(*) FROM results.advice") == 1
    assert "from an earlier run" in (project.root / "reports/report.html").read_text()
    if cause != "not a number":
        assert project.value(
            f"SELECT reason LIKE '%{cause}%' FROM quality.rejected WHERE source_row = {row}"
        )

    (project.root / "data/catch.csv").write_bytes(original)
    project.run()
    assert project.sql("SELECT DISTINCT state FROM catalog.blocks") == [("current",)]
    assert project.value("SELECT count(*) FROM quality.rejected") == 0


def test_a_failed_fit_is_stored_and_unused_unless_accepted(project):
    project.append_settings(
        '[assessments.short]\nbased_on = "north"\nsampler = '
        "{ draws = 30, min_ess = 5000, retries = 0 }\n"
        '[advice.risky]\nassessment = "short"\nrules = ["fmsy"]\n'
    )
    assert re.search(
        r"effective sample size of \S+ is \d+, below 5000. Raise sampler.draws", project.fail()
    )
    assert project.value("SELECT converged FROM results.fits WHERE name = 'short'") is False
    assert project.value("SELECT count(*) FROM history.trajectories WHERE name = 'short'") > 0
    assert project.value("SELECT count(*) FROM results.trajectories WHERE name = 'short'") == 0
    assert project.sql("SELECT name FROM results.advice") == [("limit",)]

    project.replace(
        "otolith.toml", "[assessments.short]", "[assessments.short]\naccept_failed = true"
    )
    assert "short is used although it failed its checks" in project.run()
    assert project.value("SELECT count(*) FROM results.advice") == 2
    assert project.value("SELECT count(*) FROM history.fits WHERE name = 'short'") == 1

    project.replace("otolith.toml", "accept_failed = true", "")
    project.fail()
    assert project.value("SELECT count(*) FROM results.trajectories WHERE name = 'short'") == 0
    assert project.sql("SELECT name FROM results.advice") == [("limit",)]


def test_running_one_block_runs_what_it_needs_and_marks_the_rest_stale(project):
    before = project.versions()
    project.set_line("data/catch.csv", "2020,", "2020,9000")
    assert "limit is out of date" in project.run("south")
    assert changed(before, project.versions()) == {"catch", "south"}
    assert 'Did you mean "south"' in project.fail("suoth")


def test_a_removed_block_leaves_the_views_but_not_the_history(project):
    project.replace(
        "otolith.toml", '[assessments.south]\nbased_on = "north"\nindices = ["cpue.south"]', ""
    )
    project.replace("otolith.toml", "[sources.catch]", "[sources.fits]")
    project.run()
    assert project.sql("SELECT name FROM results.fits") == [("north",)]
    assert project.value("SELECT count(*) FROM history.fits WHERE name = 'south'") == 1
    assert project.sql(
        "SELECT view_name FROM duckdb_views() WHERE schema_name = 'clean' ORDER BY 1"
    ) == [("cpue",), ("fits",)]
    assert project.value("SELECT count(*) FROM history.clean_catch") == 30


def test_a_missing_file_or_series_is_named(project):
    project.replace("otolith.toml", "cpue.south", "cpue.west")
    assert 'no series "west"; it has north, south' in project.fail()
    (project.root / "data/catch.csv").unlink()
    assert "no file matches data/catch.csv" in project.fail()


def test_runs_are_dagster_materialisations_with_metadata_and_checks(project):
    project.set_line("data/catch.csv", "2000,", "2000,-5")
    project.fail()
    with dg.DagsterInstance.from_config(str(project.root / ".otolith/dagster")) as instance:
        assert not instance.telemetry_enabled
        north = instance.get_latest_materialization_event(
            dg.AssetKey("north")
        ).asset_materialization
        checks = {
            name: instance.get_latest_asset_check_evaluation_record(
                dg.AssetCheckKey(dg.AssetKey("catch"), name)
            )
            for name in ("no_gaps", "no_negative_catch")
        }
    assert north.metadata["dagster/row_count"].value == 210
    assert "data:image/png" in north.metadata["plot"].value
    assert 0.5 < north.metadata["B/BMSY in 2020"].value < 2
    assert [record.status.name for record in checks.values()] == ["SUCCEEDED", "FAILED"]


def test_sql_prints_exact_csv_and_cannot_write(finished):
    code, out, _ = otolith(
        "-C", finished.root, "sql", "SELECT catch_t, NULL AS n FROM results.advice", "--csv"
    )
    assert (code, list(csv.reader(io.StringIO(out)))) == (
        0,
        [["catch_t", "n"], [repr(finished.value("SELECT catch_t FROM results.advice")), ""]],
    )
    for query, cause in (
        ("DELETE FROM history.advice", "read-only"),
        ("SELECT * FROM results.advise", "advice"),
    ):
        code, _, err = otolith("sql", query, "-C", finished.root)
        assert (code, cause in err) == (1, True)


def test_the_report_needs_only_the_warehouse_and_escapes_what_users_wrote(project, tmp_path):
    project.replace(
        "otolith.toml",
        'model = "production"',
        'model = "production"\ndescription = "<script>x</script>"',
    )
    project.run()
    alone = tmp_path / "alone"
    alone.mkdir()
    project.warehouse.rename(alone / "warehouse.duckdb")
    assert otolith("report", "-C", alone)[0] == 0
    page = "".join(path.read_text() for path in alone.glob("reports/**/*.html"))
    assert "&lt;script&gt;x" in page
    assert "<script>x" not in page
    assert not re.search(r'(src|href)="(\w+:|/)', page)
