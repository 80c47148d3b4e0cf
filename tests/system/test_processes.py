"""Readers, rivals and kills, with real processes."""

import signal
import subprocess
import sys
import time

import duckdb
import pytest

from tests.support import reports
from tests.support.helpers import otolith, write_simulated_project
from tests.support.interrupted import KILLED_AT, LIMITS, assert_whole, halve_two_limits
from warehouse.folder import Folder

HOLDER = """
import duckdb, sys
connection = duckdb.connect(sys.argv[1], read_only=sys.argv[2] == "True")
for query in sys.stdin:
    print(connection.execute(query).fetchall(), flush=True)
"""


@pytest.mark.parametrize("read_only", [True, False])
def test_an_open_reader_neither_blocks_a_run_nor_sees_it(project, read_only):
    old, new = halve_two_limits(project)
    command = [sys.executable, "-c", HOLDER, str(project.warehouse), str(read_only)]
    with subprocess.Popen(
        command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True
    ) as holder:

        def ask():
            print(LIMITS, file=holder.stdin, flush=True)
            return holder.stdout.readline().strip()

        assert ask() == str(old)
        assert "limit" in otolith("sql", LIMITS, "-C", project.root)[1]
        project.run()
        assert ask() == str(old)
        assert project.sql(LIMITS) == new
    assert project.sql(LIMITS) == new


def test_two_runs_at_once_take_turns_and_readers_see_all_or_nothing(project):
    old, new = halve_two_limits(project)
    runs, seen = [project.start("run"), project.start("run")], []
    while any(run.poll() is None for run in runs):
        seen.append(project.sql(LIMITS))
        time.sleep(0.05)
    outputs = sorted(run.communicate()[0] for run in runs)
    assert [run.returncode for run in runs] == [0, 0], outputs
    assert "waiting" in outputs[0]
    assert "Nothing has changed" in outputs[0]
    assert old in seen
    assert all(limits in (old, new) for limits in seen)
    assert project.sql(LIMITS) == new
    assert_whole(project)


@pytest.mark.parametrize(
    ("function", "caller", "nth", "published"),
    [
        ("call_native", "add_version", 2, False),  # inside a step's transaction
        ("_adopt", "execute", 1, False),  # a step is stored, but not yet current
        ("execute", "_materialise", 2, False),  # between steps
        ("_publish", "updating", 1, False),
        ("put_in_place", "_publish", 1, False),  # just before the rename
        ("put_in_place", "replacing", 2, True),  # while writing the report
        ("svg_of", "write_figures", 2, True),  # while drawing its figures
    ],
)
def test_a_killed_run_loses_and_corrupts_nothing(project, function, caller, nth, published):
    old, new = halve_two_limits(project)
    killed = subprocess.run(
        [sys.executable, "-c", KILLED_AT, function, caller, str(nth), project.root],
        capture_output=True,
        text=True,
    )
    assert killed.returncode == -signal.SIGKILL, killed.stderr
    assert project.sql(LIMITS) == (new if published else old)
    project.run()
    assert project.sql(LIMITS) == new
    assert f"|{new[1][1]:,.0f}|" in reports.page(project, "limits")
    assert_whole(project)


def test_a_first_run_killed_again_and_again_ends_with_the_same_answer(finished, tmp_path):
    project = write_simulated_project(tmp_path)
    folder = Folder(tmp_path)
    for stop in ("schema", "Running", "[north] drawing", "[south] done"):
        run = project.start("run")
        if stop == "schema":
            while not list(folder.scratch.glob("*.duckdb")) and run.poll() is None:
                time.sleep(0.01)
        else:
            assert any(line.startswith(stop) for line in run.stdout)
        run.kill()
        run.communicate()
        with pytest.raises(duckdb.IOException):
            project.sql(LIMITS)
    assert "[north]" not in project.run()
    assert project.versions() == finished.versions()
    assert project.sql(LIMITS) == finished.sql(LIMITS)
    assert_whole(project)


def test_ctrl_c_ends_a_run_without_a_traceback(project):
    project.replace("otolith.toml", "draws = 300", "draws = 100_000")
    before, run = project.versions(), project.start("run")
    assert any("drawing" in line for line in run.stdout)
    run.send_signal(signal.SIGINT)
    output = run.communicate(timeout=60)[0]
    assert (run.returncode, "Traceback" in output) == (130, False), output
    assert project.versions() == before
