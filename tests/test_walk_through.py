"""The annual update of the manual, run as it is written, on the NPFC's data."""

import os
import re
import subprocess
import sys
from pathlib import Path

import polars as pl
from helpers import Project
from pytest import approx


def test_the_annual_update(tmp_path):
    manual = (Path(__file__).parents[1] / "docs/annual-update.md").read_text()
    script = "".join(re.findall(r"```sh\n(.*?)```", manual, re.S))
    path = {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    done = subprocess.run(
        ["bash", "-ec", script], cwd=tmp_path, env=os.environ | path, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    assert re.search(r"survey +survey +2015 +337,200 +450,000", done.stdout)
    project = Project(tmp_path / "saury")
    limits = "SELECT year, catch_t FROM releases.advice WHERE rule = 'hockey_stick' ORDER BY 1"
    (first, old), (second, new) = project.sql(limits)
    assert (first, second) == (2022, 2024)
    steps = pl.read_csv(project.root / "reports/changes/2021_to_draft.csv")
    steps = steps.filter(rule="hockey_stick")
    assert steps["effect"][1:-1].sum() == approx(new - old)
    shown = re.findall(r"^\| (.+?) \| ([0-9,]+) \(", manual, re.M)
    assert [change for change, _ in shown] == steps["change"].to_list()
    assert [float(t.replace(",", "")) for _, t in shown] == approx(
        steps["value"].to_list(), rel=0.1
    )
    assert (project.root / "exports/2023.xlsx").exists()
