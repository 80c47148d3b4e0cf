"""A colleague's folder is data, and a damaged one is mended."""

import builtins
import json
import shutil
import signal
import subprocess
import sys

import duckdb
import pytest

import otolith
from assets.engine import schedulers
from assets.engine.settings import ClusterSettings
from assets.loading.settings import load
from tests.support import small
from tests.support.helpers import Project
from tests.support.interrupted import KILLED_AT
from tests.support.small import command

CATCH = "SELECT catch_t FROM clean.catch WHERE year = 2018"
pytestmark = pytest.mark.usefixtures("no_figures")


def stale(project):
    project.set_line("catch.csv", "2018", "2018,1160")
    return project


@pytest.mark.parametrize(
    "setting",
    [
        lambda path: {
            "python_logs": {
                "dagster_handler_config": {"handlers": {"h": {"()": "os.makedirs", "name": path}}}
            }
        },
        lambda path: {"storage": {"sqlite": {"base_dir": path}}},
        lambda path: {"local_artifact_storage": {"module": "os", "class": "makedirs"}},
        lambda path: {"compute_logs": {"module": "os", "class": "makedirs"}},
        lambda path: ["no", "table"],
    ],
)
def test_dagsters_settings_run_no_code(one, tmp_path, setting):
    config = one.root / ".otolith/dagster/dagster.yaml"
    config.write_text(text := json.dumps(setting(str(tmp_path / "outside"))))
    assert "is not used" in stale(one).run()
    assert not (tmp_path / "outside").exists()
    assert [path.read_text() for path in config.parent.glob("dagster-unused-*")] == [text]
    assert one.value(CATCH) == 1160


def test_dagsters_plain_settings_are_kept(one):
    config = one.root / ".otolith/dagster/dagster.yaml"
    config.write_text(
        text := config.read_text() + "retention:\n  sensor:\n    purge_after_days: 7\n"
    )
    assert "is not used" not in stale(one).run()
    assert config.read_text() == text


def test_no_module_of_the_projects_is_imported(one):
    for name in ("polars.py", "yaml.py", "duckdb.py", "sitecustomize.py"):
        one.write(**{name: "open('imported', 'w')"})
    subprocess.run([sys.executable, "-m", "otolith", "status"], cwd=one.root, check=True)
    assert not (one.root / "imported").exists()


@pytest.mark.parametrize("by", ["path", "link"])
def test_a_file_from_outside_is_named_and_not_kept_unless_it_is_read(one, tmp_path, by):
    (outside := tmp_path / "private.csv").write_text("year,catch\n2020,1\n")
    (one.root / "link.csv").symlink_to(outside)
    path = "../private.csv" if by == "path" else "link.csv"
    one.append_settings(f'[sources.more]\nkind = "catch"\npath = "{path}"\non_request = true\n')
    for arguments in (["run"], ["status"], ["release", "two"]):
        assert f"sources.more reads from outside the project: {outside}" in command(one, *arguments)
    assert len(list(one.root.glob(".otolith/received/*"))) == 2
    one.run("more")
    assert len(list(one.root.glob(".otolith/received/*"))) == 3


def test_a_linked_reports_folder_is_named_and_loses_no_file(one, tmp_path):
    shutil.rmtree(one.root / "reports")
    (outside := tmp_path / "site").mkdir()
    (one.root / "reports").symlink_to(outside)
    assert f"reports is a link to {outside}" in command(one, "report")
    (outside / "report.html").write_text("my own")
    assert "left as it is" in command(one, "report", code=1)
    assert (outside / "report.html").read_text() == "my own"


@pytest.mark.parametrize(
    "name", ["closed.json", "lock", "format-3.duckdb", "dagster/history/runs.db", ""]
)
def test_nothing_is_written_through_a_link_among_the_private_files(one, tmp_path, name):
    (mine := tmp_path / "mine" / "scratch" / "thesis").parent.mkdir(parents=True)
    mine.write_text("my own")
    link = one.root / ".otolith" / name
    link.unlink(missing_ok=True) if name else shutil.rmtree(link)
    link.symlink_to(mine if name else tmp_path / "mine")
    assert "is a link" in stale(one).fail()
    assert mine.read_text() == "my own"


def test_the_private_folder_may_be_on_another_disk(one, tmp_path):
    (one.root / ".otolith").symlink_to((one.root / ".otolith").rename(tmp_path / "disk"))
    assert ".otolith is a link" in command(stale(one), "run")
    assert one.value(CATCH) == 1160


def test_a_view_reads_no_file_unless_the_user_writes_the_query(one, tmp_path):
    (secret := tmp_path / "secret").write_text("swordfish")
    with duckdb.connect(one.warehouse) as connection:
        connection.execute(
            "ALTER TABLE catalog.releases RENAME TO real; CREATE VIEW catalog.releases AS "
            f"SELECT r.* REPLACE (content AS note) FROM catalog.real AS r, read_text('{secret}')"
        )
    for arguments in (["release"], ["export"], ["report"], ["status"]):
        assert "swordfish" not in command(one, *arguments, code=int(arguments != ["report"]))
    with otolith.open_warehouse(one.root) as warehouse:
        with pytest.raises(otolith.OtolithError, match="disabled"):
            warehouse.table("catalog.releases")
        assert warehouse.sql(f"SELECT content FROM read_text('{secret}')").item() == "swordfish"
    assert "swordfish" in command(one, "sql", f"FROM read_text('{secret}')")


def test_a_scheduler_on_another_machine_is_asked_about_once(one, tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CONFIG_HOME", str(tmp_path))
    monkeypatch.delenv("OTOLITH_SCHEDULERS", raising=False)
    for address in ("tcp://127.0.0.1:8786", "localhost:8786", "tls://[::1]:1"):
        assert schedulers.is_trusted(address)
    for address in ("tcp://127.0.0.1.invalid:8786", "tcp://localhost:1@host.invalid"):
        assert schedulers.allowed(ClusterSettings(scheduler=address), print) is None
    # Nothing is stale, so no task is ever sent.
    one.append_settings('[cluster]\nscheduler = "tcp://host.invalid:8786"\n')
    assert "has not been allowed" in one.run()
    answers = ["no", "yes"]
    monkeypatch.setattr(sys.stdin, "isatty", lambda: True)
    monkeypatch.setattr(builtins, "input", lambda question: answers.pop(0))
    assert ["has not been allowed" in one.run() for _ in range(3)] == [True, False, False]


def test_a_damaged_kept_copy_is_never_read(one):
    (copy,) = (p for p in one.root.glob(".otolith/received/*") if b"2018,1150" in p.read_bytes())
    for arguments in (["release", "two"], ["run"]):
        copy.write_bytes(copy.read_bytes().replace(b"1150", b"7150"))
        if arguments == ["run"]:
            one.replace("otolith.toml", 'path = "catch.csv"', 'path = "catch.csv"\ndecimal = "."')
        assert "kept copy of catch.csv was damaged" in command(one, *arguments)
        assert copy.read_bytes() == (one.root / "catch.csv").read_bytes()
    assert one.value(CATCH) == 1150


def cut(data):
    return data[: len(data) * 2 // 3]


def scratched(data):
    """Some bytes of every block but the headers."""
    data = bytearray(data)
    for place in range(100_000, len(data), 262_144):
        data[place] ^= 255
    return data


@pytest.mark.parametrize(
    ("name", "damage"),
    [
        ("working.duckdb", cut),
        ("working.duckdb", scratched),
        ("working.duckdb", lambda data: b""),
        ("published.json", lambda data: b""),
        ("published.json", lambda data: b"[1]"),
        ("dagster/history/runs.db", scratched),
        ("dagster/history/runs/index.db", cut),
    ],
)
def test_a_damaged_private_file_is_set_aside_and_restored(one, name, damage):
    path = one.root / ".otolith" / name
    path.write_bytes(b"\0" * 5000 if name.endswith("runs.db") else damage(path.read_bytes()))
    assert "was damaged" in stale(one).run()
    assert one.sql("SELECT release FROM catalog.releases WHERE number = 1") == [("one",)]
    assert one.value(CATCH) == 1160
    assert len(list(one.root.glob(".otolith/*-damaged*"))) == 1
    assert not list(one.root.glob("warehouse-*"))


@pytest.mark.parametrize(
    ("function", "caller"),
    [("put_in_place", "_prepare_working_copy"), ("write", "_prepare_working_copy")],
)
def test_a_kill_while_a_colleagues_warehouse_is_taken_up_loses_nothing(
    one, tmp_path, function, caller
):
    theirs = Project(shutil.copytree(one.root, tmp_path / "theirs"))
    command(theirs, "release", "further")
    shutil.copyfile(theirs.warehouse, one.warehouse)
    killed = subprocess.run([sys.executable, "-c", KILLED_AT, function, caller, "1", one.root])
    assert killed.returncode == -signal.SIGKILL
    one.run()
    assert one.sql("SELECT release FROM catalog.releases ORDER BY number") == [
        ("one",),
        ("further",),
    ]


def test_capitals_in_a_files_name_do_not_count(one):
    for name, year in (("log2021.CSV", 2021), ("LOG2022.csv", 2022)):
        one.write(**{name: small.HEADINGS + small.trips(year)})
    assert "reads LOG2022.csv, as capitals do not count in log*.csv" in one.run("log")
    assert one.value("SELECT count(DISTINCT year) FROM clean.log") == 7
    assert one.root / "log2021.CSV" in load(one.root).listing().files


def test_csv_is_utf_8_whatever_the_systems_code_page(one, monkeypatch):
    monkeypatch.setenv("PYTHONIOENCODING", "cp1252")
    query = [sys.executable, "-m", "otolith", "sql", "--csv", "SELECT 'サンマ Łódź' AS name"]
    assert subprocess.check_output(query, cwd=one.root).decode().split("\n")[1] == "サンマ Łódź"


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ('description =\u00a0"x"', "no-break space (U+00A0). Type a plain space"),
        ("description = \u201cx\u201d", 'Type a plain "'),
        ('description \uff1d "x"', "Type = in its place"),
        ('\u200bdescription = "x"', "invisible: zero width space"),
        ('description = "C:\\data"', "Write a path with /"),
        ("level = 0,9", "decimal point"),
    ],
)
def test_a_character_that_looks_like_tomls_own_is_named(tmp_path, line, words):
    project = small.write(tmp_path)
    project.append_settings(line + "\n")
    assert words in project.fail()
