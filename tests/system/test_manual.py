"""The manual's walk-throughs, run as they are written."""

import os
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from pytest import approx

from tests.support import reports
from tests.support.helpers import Project, estimates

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


def hockey_stick(biomass, k, fmsy, z):
    """FMSY x B, and less in proportion below BMSY, from the medians of the draws."""
    ratio = np.median(biomass / (k * (1 + z) ** (-1 / z)))
    return np.median(fmsy) * np.median(biomass) * min(ratio, 1)


def released_draws(project, release, year):
    sql = f"SELECT value FROM releases.draws WHERE name = 'pooled' AND release = '{release}' AND"
    conditions = [f"year = {year} AND parameter = 'biomass'"]
    conditions += [f"parameter = '{name}'" for name in ("k", "fmsy", "z", "tau")]
    return [np.ravel(project.sql(f"{sql} {one} ORDER BY draw")) for one in conditions]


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

    # Both limits, by hand from the draws that were released.
    biomass, k, fmsy, z, tau = released_draws(project, "2021", 2021)
    assert old == approx(hockey_stick(biomass, k, fmsy, z))
    assert new == approx(hockey_stick(*released_draws(project, "2023", 2023)[:4]))
    # With one more catch and no more indices, the old posterior is only carried a year on.
    catch = project.value("SELECT catch_t FROM clean.catch WHERE year = 2021")
    left = biomass * (1 + fmsy * (1 + z) / z * (1 - (biomass / k) ** z)) - catch
    carried = left.clip(0) * np.exp(np.random.default_rng(0).normal(0, tau, (20, tau.size)))
    step = steps.filter(change="catch: 2022 added")["value"].item()
    assert step == approx(hockey_stick(carried, k, fmsy, z), rel=0.1)
    # But for one old survey value, the update has the data that JAGS was fitted to.
    for name, jags in {"b1": (0.577, 395_300), "b2": (0.403, 388_600)}.items():
        ours = estimates(project, name)
        assert (ours["b_over_bmsy2023"], ours["msy"]) == approx(jags, rel=0.1)


def test_the_advice_sheet_says_in_one_sentence_why_the_limit_moved(updated):
    sheet = reports.word_text(updated[0].root / "reports/pacific_saury-advice.docx")
    (why,) = re.findall(r"^The limit fell by 25%.*", sheet, re.M)
    assert ". " not in why
    assert "because the cap allows a fall of only 10% from the limit of 2023 (250,000 t)" in why
    causes = r"mainly because of new Japanese survey data .* offset by new standardised CPUE data"
    assert re.search(causes, why)
    assert why in reports.page(updated[0], "advice", "reports/releases/2023")


def test_the_working_paper_has_what_the_npfcs_summary_has(updated):
    paper = reports.word_text(updated[0].root / "reports/pacific_saury-working-paper.docx")
    for caption in (
        r"Figure \d+. Total catch",  # its Figure 1
        r"Figure \d+. Japanese survey",  # Figure 2
        r"Figure \d+. Standardised CPUE",
        r"Table \d+. Recent status .*\n.*\|Upper\|Base case B1\|Base case B2",  # Table 1
        r"Table \d+. Pooled B1 and B2: medians by year",  # Table 2
        r"Figure \d+. The estimates of every run",  # Figure 3
        r"Figure \d+. Kobe plot",  # Figure 4
        r"Figure \d+. The shape of each harvest control rule",  # Figure 6
        r"Figure \d+. The catch that each rule gives for every year",  # Figure 7
        r"Table \d+. The scenarios",
        r"Table \d+. The symbols",
        r"Figure \d+. The bridge of the uncapped limit",
    ):
        assert re.search(caption, paper), caption
    # This series overrides its block's exponent, and inherits its block's sigma.
    early = "|Fixed at 1|Random walk|6 × (mean CV² of joint CPUE + shared σ²)|"
    assert early in paper and "They are not the NPFC's advice" in paper


def test_the_python_page(updated, monkeypatch):
    monkeypatch.chdir(updated[0].root.parent)
    code = "".join(code for _, code in blocks("python.md", "python"))
    exec(code.replace('release="draft"', 'release="2023"'), found := {})
    assert (found["advice"].height, found["biomass"].height) == (3, 44)
    assert 250_000 < found["msy"]["estimate"].item() < 550_000


def test_the_tutorial(tmp_path):
    output = follow("tutorial.md", tmp_path)
    for words in ('columns.effort = "Hauls"', "cpue: ready to run", "All is up to date"):
        assert words in output
    assert Project(tmp_path / "mine").sql("SELECT release, year FROM releases.advice") == [
        ("first", 2025)
    ]
