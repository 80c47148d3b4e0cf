import gc
import os
import shutil
import sys
import tempfile
from pathlib import Path

import absl.logging
import numpy as np
import pytest
from hypothesis import HealthCheck, settings

from ingest.files.received import SourceFile

gc.set_threshold(100_000)  # as the command line does
os.environ.setdefault("JAX_COMPILATION_CACHE_DIR", f"{tempfile.gettempdir()}/otolith-test-jax")
os.environ.setdefault("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "0.2")
settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    max_examples=60,
    database=None,
    suppress_health_check=[HealthCheck.function_scoped_fixture, HealthCheck.too_slow],
)
settings.load_profile("seeded")

# Dagster closes every logging handler, and absl's would take pytest's captured stream with it.
absl.logging.get_absl_handler().python_handler.stream = sys.__stderr__

pytest.register_assert_rewrite("tests.support")

from tests.support import shapes  # noqa: E402

# Before any model is imported, and so before pytest has read its options. Workers inherit it.
if "--check-shapes" in sys.argv or os.environ.get("CHECK_SHAPES"):
    os.environ["CHECK_SHAPES"] = "1"
    shapes.check_models()

from tests.support import small  # noqa: E402
from tests.support.helpers import Project, write_simulated_project  # noqa: E402

REFERENCE = Path(__file__).resolve().parents[2] / "shared" / "reference"

# These files start first, so that no worker is left with a long one at the end.
SLOWEST = (
    "test_assessment_contract",
    "test_run",
    "test_fields",
    "test_manual",
    "test_demo",
    "test_every_key",
    "test_real_stocks",
    "test_processes",
)


def pytest_addoption(parser):
    parser.addoption(
        "--check-shapes",
        action="store_true",
        help="check the shapes in the models' annotations",
    )
    parser.addoption(
        "--require-reference",
        action="store_true",
        help="fail a test of the reference tier that would be skipped",
    )
    parser.addoption(
        "--sampler-paths",
        type=int,
        help="run only the tests that rest on the sampler's draws, each along this many paths",
    )


def pytest_generate_tests(metafunc):
    count = metafunc.config.getoption("sampler_paths")
    if count and "sampler_path" in metafunc.fixturenames:
        metafunc.parametrize("sampler_path", range(1, count + 1), indirect=True, scope="module")


@pytest.hookimpl(tryfirst=True)  # before pytest selects by marks
def pytest_collection_modifyitems(config, items):
    for item in items:
        item.add_marker(item.path.parent.name)
    items.sort(key=lambda item: item.path.stem not in SLOWEST)
    if config.getoption("sampler_paths"):
        items[:] = [item for item in items if "sampler_path" in item.fixturenames]


def pytest_runtest_setup():
    shapes.calls.clear()


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item):
    report = yield
    required = item.config.getoption("require_reference") and item.path.parent.name == "reference"
    if required and report.skipped:
        report.outcome = "failed"
        report.longrepr = f"The reference data are required, and it skipped: {report.longrepr[-1]}"
    return report


@pytest.fixture(scope="module")
def sampler_path(request):
    """Another processor rounds differently, and a seeded sampler then takes another path.

    A test that rests on the draws asks for this fixture, and must pass along every path.
    """
    from models.inference.sampler import Chains

    path, start = getattr(request, "param", 0), Chains.__init__

    def start_elsewhere(chains, target, rng):
        start(chains, target, np.random.default_rng([path, rng.integers(2**32)]))

    with pytest.MonkeyPatch.context() as patch:
        if path:
            patch.setattr(Chains, "__init__", start_elsewhere)
        yield


@pytest.fixture(scope="session")
def reference():
    if not REFERENCE.is_dir():
        pytest.skip("the reference data (../shared/reference) are absent")
    return REFERENCE


@pytest.fixture(scope="session")
def finished(tmp_path_factory):
    """A simulated stock, run once. Tests that change anything use `project`, a copy."""
    project = write_simulated_project(tmp_path_factory.mktemp("finished"))
    project.run()
    return project


@pytest.fixture
def file(tmp_path):
    def write(content):
        (tmp_path / "f").write_bytes(content if isinstance(content, bytes) else content.encode())
        return [SourceFile("data/f.csv", tmp_path / "f", "")]

    return write


@pytest.fixture
def project(finished, tmp_path):
    return Project(Path(shutil.copytree(finished.root, tmp_path / "a project's 秋刀魚")))


@pytest.fixture(scope="session")
def small_released(tmp_path_factory):
    project = small.write(tmp_path_factory.mktemp("small"))
    project.run()
    small.command(project, "release", "one")
    return project


@pytest.fixture
def one(small_released, tmp_path):
    """The small project, with the release "one"."""
    return Project(Path(shutil.copytree(small_released.root, tmp_path / "project")))


@pytest.fixture
def no_figures(monkeypatch):
    """The report takes most of a small run's time."""
    monkeypatch.setattr(
        "reports.writing.Reports.write_site",
        lambda self, **options: [self.output.write_page("report.html", "Otolith's report")],
    )


@pytest.fixture(scope="module")
def blank_figures():
    """Figures are built but not drawn, where a file's tests would draw the same ones many times."""

    def write_blanks(output, stem, *_):
        for kind in ("png", "svg"):
            output.write(f"{stem}.{kind}", b"")

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("matplotlib.figure.Figure.savefig", lambda *arguments, **options: None)
        patch.setattr("reports.render.drawings._finish", write_blanks)
        yield
