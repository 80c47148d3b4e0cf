import os
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]


def test_the_wheel_holds_all_that_a_run_needs(tmp_path):
    uv = Path(sys.executable).with_name("uv")
    if not uv.exists():
        pytest.skip("uv is not installed beside Python")
    subprocess.run([uv, "build", "--quiet", "--wheel", "--out-dir", tmp_path, ROOT], check=True)
    zipfile.ZipFile(next(tmp_path.glob("*.whl"))).extractall(tmp_path / "site")

    def python(*arguments):
        environment = os.environ | {"PYTHONPATH": str(tmp_path / "site")}
        return subprocess.check_output(
            [sys.executable, *arguments], cwd=tmp_path, env=environment, text=True
        )

    assert python("-c", "import assets; print(assets.__file__)").startswith(str(tmp_path))
    python("-m", "otolith", "init", "x", "--example", "demo")
    python("-m", "otolith", "run", "catch", "-C", "x")
    assert "Pacific saury" in (tmp_path / "x/reports/report.html").read_text()
    assert (tmp_path / "x/data/CREDIT.md").exists()
    assert (tmp_path / "x/data/simulated/README.md").exists()
