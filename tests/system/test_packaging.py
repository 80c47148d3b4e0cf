"""A wheel, built through the sdist, beside a user's own modules with the names of our parts."""

import os
import subprocess
import sys
import sysconfig
import zipfile
from pathlib import Path

import pytest

from assets.engine.versions import software
from tests.support.helpers import write_simulated_project

ROOT = Path(__file__).parents[2]
USERS_OWN = (
    "models.py",
    "warehouse.py",
    "ingest.py",
    "expectations.py",
    "reports/__init__.py",
    "assets/__init__.py",
)


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    uv, folder = Path(sys.executable).with_name("uv"), tmp_path_factory.mktemp("wheel")
    if not uv.exists():
        pytest.skip("uv is not installed beside Python")
    subprocess.run([uv, "build", "--quiet", "--out-dir", folder, ROOT], check=True)
    assert list(folder.glob("*.tar.gz")), "the wheel is built from it"
    zipfile.ZipFile(next(folder.glob("*.whl"))).extractall(folder / "site")
    return folder / "site"


@pytest.fixture
def python(site, tmp_path):
    for name in USERS_OWN:
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text("OWNER = 'the user'")
    # Without `site`, Python reads no .pth file, and so cannot find the checkout.
    path = os.pathsep.join([str(site), sysconfig.get_path("purelib")])

    def run(*arguments, **variables):
        done = subprocess.run(
            [sys.executable, "-S", *arguments],
            cwd=tmp_path,
            env=os.environ | variables | {"PYTHONPATH": path},
            capture_output=True,
            text=True,
        )
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout

    return run


def test_it_installs_one_name_and_is_the_same_software(site, python):
    assert [path.name for path in site.iterdir() if path.suffix != ".dist-info"] == ["otolith"]
    code = """if True:
        from otolith.assets.engine import versions
        print(versions.__file__, versions.software()["otolith"])
    """
    path, version = python("-c", code).split()
    assert Path(path).is_relative_to(site)
    assert version == software()["otolith"]


def test_every_module_imports_and_none_is_the_users(python):
    code = """if True:
        import importlib, pkgutil, sys, otolith
        for module in pkgutil.walk_packages(otolith.__path__, "otolith."):
            if module.name not in ("otolith.__main__", "otolith._definitions"):
                importlib.import_module(module.name)
        print([name for name, module in list(sys.modules.items()) if "OWNER" in vars(module)])
    """
    assert python("-c", code) == "[]\n"


def test_the_command_runs_an_assessment_and_the_ui_can_load_it(python, tmp_path):
    (tmp_path / "stock").mkdir()
    project = write_simulated_project(tmp_path / "stock")
    assert "Catch limit for 2021" in python("-m", "otolith", "run", "limit", "-C", "stock")
    assert "should be no more than" in (project.root / "reports/report.html").read_text()
    code = """if True:
        import dagster
        from otolith._definitions import defs
        dagster.Definitions.validate_loadable(defs)
        print(*sorted(asset.key.path[0] for asset in defs.assets))
    """
    assert python("-c", code, OTOLITH_PROJECT="stock") == "catch cpue limit north south\n"


def test_the_python_api_works_beside_the_users_modules(python):
    code = """if True:
        import models, otolith, reports
        records = {"year": [2020, 2020, 2021, 2021], "cpue": [1.0, 4.0, 2.0, 8.0]}
        fit = otolith.fit_index(records, "glm", formula="log(cpue) ~ year", progress=None)
        first, second = fit["indices"]["estimate"]
        print(round(second / first, 6), models.OWNER, reports.OWNER)
    """
    assert python("-c", code) == "2.0 the user the user\n"


def test_the_examples_come_with_their_credit(site, python, tmp_path):
    python("-m", "otolith", "init", "x", "--example", "demo")
    assert (tmp_path / "x/data/CREDIT.md").exists()
    assert (tmp_path / "x/data/simulated/README.md").exists()
    assert (site / "otolith/ui/workspace.yaml").exists()
