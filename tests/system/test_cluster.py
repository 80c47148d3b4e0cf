"""Tasks on a real Dask scheduler and workers, on this machine."""

import socket
import subprocess
import sys

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

from assets.engine import cluster
from assets.engine.cluster import tasks_on
from assets.engine.settings import ClusterSettings
from models.assessment.age_structured.assessment import AgeStructuredAssessment
from models.assessment.age_structured.fit import fit
from models.assessment.age_structured.refits import jitter
from models.assessment.age_structured.settings import JitterSettings
from models.assessment.retrospective import retrospective
from models.assessment.settings import RetrospectiveSettings
from models.base import ModelError, silent
from models.indices.spatial.settings import SimulationSettings
from models.indices.spatial.simulation import Truth, simulation_test
from models.management.settings import ProjectionSettings
from tests.support import fishery
from tests.support.age_problem import noisy, problem_of
from tests.support.chain_project import CHAIN, SETTINGS, files
from tests.support.helpers import ingested
from tests.support.management import projection_of
from warehouse.differences import differences
from warehouse.query import reading
from warehouse.reader import VersionReader

MORE = """
[retrospectives.peels]
assessment = "base"
peels = 1
sampler = { warmup = 150, draws = 300, min_ess = 50, max_rhat = 1.2, max_divergent_share = 0.05 }

[mse.trial]
assessment = "base"
replicates = 600
procedures.rule = { rule = "fmsy" }
"""


class Dask:
    def __init__(self, folder):
        with socket.socket() as free:
            free.bind(("127.0.0.1", 0))
            port = free.getsockname()[1]
        self.address, self.folder, self.processes = f"tcp://127.0.0.1:{port}", folder, []
        own = ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")
        self.options = own
        self.start("Scheduler at", "scheduler", "--port", str(port))

    def start(self, ready, *arguments):
        command = [sys.executable, "-m", "dask", *arguments, *self.options]
        process = subprocess.Popen(command, stderr=subprocess.PIPE, text=True, cwd=self.folder)
        self.processes.append(process)
        assert any(ready in line for line in process.stderr)
        return process

    def worker(self):
        return self.start("Registered to", "worker", self.address, "--nthreads", "1", "--no-nanny")

    def using(self, wait_seconds=60):
        return tasks_on(ClusterSettings(scheduler=self.address, wait_seconds=wait_seconds))

    def stop(self):
        for process in self.processes:
            process.kill()
            process.communicate()


@pytest.fixture(scope="module")
def dask(tmp_path_factory):
    running = Dask(tmp_path_factory.mktemp("dask"))
    try:
        running.worker()
        yield running
    finally:
        running.stop()


def assert_same(ours, theirs):
    assert ours.keys() == theirs.keys()
    for name in ours.keys() - {"warnings"}:
        assert_frame_equal(ours[name], theirs[name], check_exact=True)


def test_a_project_has_the_same_numbers_on_a_cluster(dask, tmp_path_factory):
    settings = SETTINGS.replace("INDICES", '["glm", "survey.old"]') + CHAIN + MORE
    here = ingested(tmp_path_factory.mktemp("here"), settings, **files(2020))
    with dask.using():
        there = ingested(tmp_path_factory.mktemp("there"), settings, **files(2020))
    versions = here.versions()
    assert there.versions() == versions
    with reading(here.warehouse) as first, reading(there.warehouse) as second:
        for version in versions.values():
            found = differences(VersionReader(first, version), VersionReader(second, version))
            # Polars sums a source's records in whatever order its threads finish.
            assert [one for one in found if one.relative > 1e-11] == []


def test_refits_survive_a_worker_that_is_killed_midway(dask):
    best, doomed, seen = fit(problem_of(noisy(3))), dask.worker(), []
    settings = ProjectionSettings(assessment="", scenarios={"a": {"f": 0.2}}, refits=12, years=3)
    one_peel = RetrospectiveSettings(assessment="", peels=1)

    def kill_one(message):
        seen.append(message)
        doomed.kill()

    def work(progress):
        return (
            projection_of(AgeStructuredAssessment(best), settings, progress=progress)
            | jitter(best, JitterSettings(assessment="", runs=2)).tables()
            | retrospective(AgeStructuredAssessment(best), one_peel)[0].tables()
        )

    with dask.using():
        theirs = work(kill_one)
    assert seen[0] == "bootstrap refit 1 of 12 done"
    assert doomed.wait() < 0
    assert_same(work(silent), theirs)


def test_candidate_models_and_simulation_tests_are_the_same(dask):
    records = fishery.simulate(1, "gamma")[0]
    lat, lon = (axis.ravel() + 0.5 for axis in np.mgrid[30:36, 150:156])
    cells = {"lat": lat, "lon360": lon, "km2": 1e4, "block_lat": lat, "block_lon": lon}
    cells = pl.DataFrame(cells).with_columns(area=pl.format("{}", pl.col("lat") > 33))
    truth = Truth(
        np.arange(2001, 2005), np.outer([1, 2, 3, 2], np.exp(np.sin(lat + lon / 3))), cells
    )
    settings = SimulationSettings(
        truth="", replicates=1, samples=80, knots=10, max_strata=2, cell_size=1
    )
    selection = {"criterion": "aic", "search": "exhaustive"}

    def work():
        formula = "cpue ~ year + area + x + month + (1 | vessel)"
        return (
            fishery.tables(records, formula, family="gamma", selection=selection)
            | simulation_test(truth, settings, silent).tables()
        )

    with dask.using():
        theirs = work()
    assert_same(work(), theirs)


def test_a_worker_with_other_software_is_refused(dask, monkeypatch):
    other = cluster.software() | {"numpy": "1.0"}
    monkeypatch.setattr(cluster, "software", lambda: other)
    with dask.using(), pytest.raises(ModelError, match="a worker has numpy"):
        fishery.fitted(fishery.simulate(1)[0], "log(cpue) ~ year + x", selection={})


def test_a_cluster_with_no_workers_or_none_at_all_fails_the_block_and_the_next_run_tries_again(
    project, tmp_path
):
    empty = Dask(tmp_path)
    block = '[mse.trial]\nassessment = "north"\nreplicates = 5\nprocedures.a.catch_t = 1\n'
    settings = f'[cluster]\nscheduler = "{empty.address}"\nwait_seconds = 1\n'
    project.append_settings(block + settings)
    try:
        assert "has no workers" in project.fail()
    finally:
        empty.stop()
    assert "cannot be reached" in project.fail()
    project.replace("otolith.toml", settings, "")
    assert "Running 1 of" in project.run()
