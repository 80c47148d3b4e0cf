"""The manual's walk-throughs, run as they are written."""

import os
import re
import subprocess
import sys
from pathlib import Path

import polars as pl
import pytest
from pytest import approx

from tests.support.helpers import Project

ROOT = Path(__file__).parents[2]


def blocks(page, *languages):
    text = (ROOT / "docs" / page).read_text()
    return re.findall(rf"```({'|'.join(languages)})\n(.*?)```", text, re.S)


def follow(page, folder):
    """Runs its commands, and adds its settings to otolith.toml."""
    script = "".join(
        code if language == "sh" else f"cat >> otolith.toml <<'END'\n{code}END\n"
        for language, code in blocks(page, "sh", "toml")
    )
    path = {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    done = subprocess.run(
        ["bash", "-ec", script], cwd=folder, env=os.environ | path, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.fixture(scope="module")
def updated(tmp_path_factory):
    folder = tmp_path_factory.mktemp("update")
    return Project(folder / "saury"), follow("annual-update.md", folder)


def test_the_annual_update(updated):
    project, output = updated
    assert re.search(r"survey +survey +2015 +337,200 +450,000", output)
    limits = "SELECT year, catch_t FROM releases.advice WHERE rule = 'hockey_stick' ORDER BY 1"
    (first, old), (second, new) = project.sql(limits)
    assert (first, second) == (2022, 2024)
    steps = pl.read_csv(project.root / "reports/changes/2021_to_draft.csv")
    steps = steps.filter(rule="hockey_stick")
    assert steps["effect"][1:-1].sum() == approx(new - old)
    manual = (ROOT / "docs/annual-update.md").read_text()
    shown = dict(re.findall(r"^\| (.+?) \| ([0-9,]+) \(", manual, re.M))
    assert {step: float(tonnes.replace(",", "")) for step, tonnes in shown.items()} == approx(
        dict(steps["change", "value"].rows()), rel=0.1
    )
    assert (project.root / "exports/2023.xlsx").exists()


def test_the_python_page(updated, monkeypatch):
    monkeypatch.chdir(updated[0].root.parent)
    code = "".join(code for _, code in blocks("python.md", "python"))
    exec(code.replace('release="draft"', 'release="2023"'), found := {})
    assert (found["advice"].height, found["biomass"].height) == (2, 44)
    assert 250_000 < found["msy"]["estimate"].item() < 550_000


def test_the_tutorial(tmp_path):
    output = follow("tutorial.md", tmp_path)
    for words in ('columns.effort = "Hauls"', "cpue: ready to run", "All is up to date"):
        assert words in output
    assert Project(tmp_path / "mine").sql("SELECT release, year FROM releases.advice") == [
        ("first", 2025)
    ]
