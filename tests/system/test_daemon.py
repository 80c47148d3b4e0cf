"""The schedule and the sensor, under the real daemon."""

import datetime
import shutil
import time
from types import SimpleNamespace
from zoneinfo import ZoneInfo

import dagster as dg
import pytest

from assets.loading.settings import load
from assets.orchestration import automation
from assets.orchestration.definitions import definitions
from tests.support.helpers import Project, serving
from warehouse.errors import SettingsError
from warehouse.folder import Folder
from warehouse.publication import updating

DRAFTS = "SELECT year FROM releases.advice WHERE release = 'draft'"


def eventually(look, seconds=240):
    deadline = time.monotonic() + seconds
    while not (found := look()):
        assert time.monotonic() < deadline
        time.sleep(0.5)
    return found


def updates(instance, **more):
    return instance.get_runs(dg.RunsFilter(job_name="update", **more))


def ticks(instance):
    states = [s for s in instance.all_instigator_state() if s.instigator_name == "new_files"]
    return [t for s in states for t in instance.get_ticks(s.instigator_origin_id, s.selector_id)]


def instance_of(project):
    return dg.DagsterInstance.from_config(str(project.root / ".otolith/dagster"))


@pytest.fixture(scope="module", autouse=True)
def scheduled(finished, tmp_path_factory):
    """A daemon whose date comes in about two minutes, while the other tests run."""
    project = Project(shutil.copytree(finished.root, tmp_path_factory.mktemp("scheduled") / "p"))
    soon = datetime.datetime.now(ZoneInfo("Pacific/Chatham")) + datetime.timedelta(seconds=160)
    when = f'date = "{soon:%m-%d}"\ntime = "{soon:%H:%M}"'
    if (soon.month, soon.day) == (2, 29):
        when = f'cron = "{soon.minute} {soon.hour} 29 2 *"'
    project.append_settings(
        f'[update]\n{when}\ntime_zone = "Pacific/Chatham"\nwatch = false\nsettle_seconds = 1\n'
    )
    project.replace("otolith.toml", 'shape = "constant_f"', 'shape = "hockey_stick"')
    with serving(project):
        yield project


def test_the_sensor_waits_for_a_copy_then_drafts_and_a_bad_file_changes_no_release(project):
    project.append_settings("[update]\nsettle_seconds = 1\n")
    assert project.start("release", "first").communicate()[0].startswith("Released")
    with instance_of(project) as instance, (project.root / "data/catch.csv").open("a") as copy:
        copy.write("2021,90")
        copy.flush()
        with serving(project):
            eventually(
                lambda: any("finish writing" in (t.skip_reason or "") for t in ticks(instance))
            )
            assert updates(instance) == []
            copy.write("00\n")
            copy.close()
            eventually(lambda: updates(instance, statuses=[dg.DagsterRunStatus.SUCCESS]))
            assert project.sql(DRAFTS) == [(2022,)]
            assert project.value("SELECT catch_t FROM clean.catch WHERE year = 2021") == 9000
            assert "are a draft" in (project.root / "reports/report.html").read_text()

            project.set_line("data/catch.csv", "2021,", "2021,-9000")
            (failed,) = eventually(
                lambda: updates(instance, statuses=[dg.DagsterRunStatus.FAILURE])
            )
        (event,) = instance.all_logs(failed.run_id, of_type=dg.DagsterEventType.STEP_FAILURE)
        why = event.dagster_event.step_failure_data.error.message
        assert all(words in why for words in ("catch failed", "negative", '"first" is still'))
        assert len(updates(instance)) == 2
    assert project.sql("SELECT release FROM catalog.releases WHERE number = 1") == [("first",)]
    assert project.sql(DRAFTS) == [(2022,)]


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ('date = "02-29"', "every year has"),
        ('date = "12-01"\ntime = "25:00"', "hours and minutes"),
        ('date = "12-01"\ntime_zone = "Tokyo"', "not a time zone"),
        ('cron = "often"', "five fields"),
        ('time_zone = "Asia/Tokyo"', "needs a date"),
        ('timezone = "UTC"', 'Did you mean "time_zone"'),
    ],
)
def test_a_wrong_schedule_is_refused(project, keys, words):
    project.append_settings(f"[update]\n{keys}\n")
    with pytest.raises(SettingsError, match=words):
        load(project.root)


def test_the_sensor_is_quiet_after_a_run_from_the_command_line(project):
    project.append_settings("[update]\nsettle_seconds = 1\n")
    project.run()
    sensor = definitions(load(project.root)).resolve_sensor_def("new_files")
    assert "No file has changed" in sensor(dg.build_sensor_context()).skip_message


def test_the_schedule_fires_on_its_date_in_its_time_zone(scheduled):
    with instance_of(scheduled) as instance:
        (run,) = eventually(lambda: updates(instance, statuses=[dg.DagsterRunStatus.SUCCESS]))
    assert run.tags["dagster/schedule_name"] == "annual_update"
    assert "falling" in scheduled.value("SELECT definition FROM releases.advice")


def test_the_sensor_asks_again_if_no_update_took_place(project, monkeypatch):
    project.append_settings("[update]\nsettle_seconds = 1\n")
    sensor, now = definitions(load(project.root)).resolve_sensor_def("new_files"), time.time()
    context = dg.build_sensor_context()

    def asks(seconds):
        monkeypatch.setattr(automation, "time", SimpleNamespace(time=lambda: now + seconds))
        return isinstance(sensor(context), dg.RunRequest)

    assert [asks(seconds) for seconds in (0, 2, 4, 6, 70)] == [False, True, True, False, True]
    with updating(Folder(project.root), print):
        assert not asks(10_000)
    project.run()
    assert not asks(20_000)


@pytest.mark.parametrize(("mode", "writes"), [("r", False), ("r+", True), ("a", True)])
def test_a_file_is_being_written_in_any_mode_but_reading(project, mode, writes):
    with (project.root / "data/catch.csv").open(mode):
        assert load(project.root).listing().being_written() == ["catch.csv"] * writes
