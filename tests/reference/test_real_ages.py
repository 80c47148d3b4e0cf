"""The age-structured model and the importer against Stock Synthesis's own answers."""

import json
import re
import shutil

import polars as pl
import pytest
from pytest import approx

from assets.loading.settings import load
from tests.support.helpers import Project, ingest_reference, otolith

VARIANTS = """
[assessments.flatter]
based_on = "base"
recruitment.steepness = 0.6

[assessments.longer_lived]
based_on = "base"
natural_mortality = 1.0

[assessments.from_below]
based_on = "base"
recruitment.log_r0.start = 14.5
"""


def expected(reference, case, file):
    path = reference / f"ss3_{case}" / "expected" / file
    return json.loads(path.read_text()) if file.endswith("json") else pl.read_csv(path)


def objective(project, name="base"):
    return project.frame("fits", name)["neg_log_lik"].item()


def beside(theirs, project, view, name, **equal):
    return theirs.join(project.frame(view, name, **equal), on="year")


@pytest.fixture(scope="module")
def saury(reference, tmp_path_factory):
    return ingest_reference(reference, "ss3_saury", tmp_path_factory.mktemp("saury"), VARIANTS)


def test_saury_has_the_same_objective_and_reference_points(saury, reference):
    summary = expected(reference, "saury", "summary.json")
    assert objective(saury) == approx(summary["objective"], abs=1e-4)
    for name in ("SSB0", "R0", "SSBMSY", "MSY", "FMSY", "SSBMSY_over_SSB0", "SPR_at_MSY"):
        ours = saury.frame("reference_points", "base", quantity=name.lower().replace("_at_", "_"))
        theirs = summary["reference_points"][name]
        assert ours["estimate"].item() == approx(theirs["value"], rel=1e-3), name
        assert ours["se"].item() == approx(theirs["sd"], rel=0.02), name


@pytest.mark.parametrize(
    ("quantity", "column"),
    [("ssb", "ssb"), ("recruitment", "recruits"), ("f", "F"), ("catch", "catch")],
)
def test_saury_has_the_same_history_and_forecasts(saury, reference, quantity, column):
    if quantity != "catch":
        theirs = expected(reference, "saury", "time_series.csv")
        both = beside(theirs, saury, "trajectories", "base", quantity=quantity)
        assert both.height == 43
        assert both["estimate"].to_numpy() == approx(both[column].to_numpy(), rel=1e-3)
        assert both["se"].to_numpy() == approx(both[f"{column}_sd"].to_numpy(), rel=0.02)
    for fraction in (0.5, 0.75, 1):
        theirs = expected(reference, "saury", "forecasts.csv").filter(fraction_of_FMSY=fraction)
        both = beside(
            theirs, saury, "projections", "forecasts", quantity=quantity, scenario=str(fraction)
        )
        assert both.height == 20
        assert both["estimate"].to_numpy() == approx(both[column].to_numpy(), rel=1e-3)


def test_saury_converges_at_high_f_and_names_a_better_optimum(saury):
    assert objective(saury, "from_below") == approx(objective(saury), abs=1e-4)
    assert not saury.sql("FROM history.checks WHERE name = 'base' AND NOT passed")
    assert saury.frame("fits", "longer_lived")["converged"].item()
    assert "lower by 3.09" in saury.failed_checks("flatter")["best_optimum"]


def imported(reference, case, root):
    code, _, errors = otolith("import-ss3", reference / f"ss3_{case}" / "ss3", "-C", root)
    assert code == 0, errors
    assert load(root).warnings == ()
    return Project(root)


def assert_alike(project, name, reference, case, objective_within):
    """Returns the ratios of MSY and of the last SSB to Stock Synthesis's."""
    summary = expected(reference, case, "summary.json")
    assert objective(project, name) == approx(summary["objective"], abs=objective_within)
    msy = project.frame("reference_points", name, quantity="msy")["estimate"].item()
    assert msy == approx(summary["reference_points"]["MSY"]["value"], rel=0.01)
    theirs = expected(reference, case, "time_series.csv")
    both = beside(theirs, project, "trajectories", name, quantity="ssb")
    assert both.height > 25
    assert both["estimate"].to_numpy() == approx(both["ssb"].to_numpy(), rel=0.01)
    return msy / summary["reference_points"]["MSY"]["value"], both["estimate"][-1] / both["ssb"][-1]


def test_the_imported_simple_example_gives_the_same_answers(reference, tmp_path):
    project = imported(reference, "simple", tmp_path)
    assert project.ingest() == {}
    assert_alike(project, "base", reference, "simple", objective_within=1e-4)


def test_the_imported_marlin_has_the_references_optimum_and_a_lower_one(reference, tmp_path):
    """The two differ in where fleet 16's selectivity drops; see docs/validation.md."""
    project = imported(reference, "striped_marlin", tmp_path)
    theirs = dict(expected(reference, "striped_marlin", "parameters.csv")["name", "value"].rows())
    project.append_settings(
        f"""
        [assessments.there]
        based_on = "base"
        [assessments.there.fleets.F16_US_LL.length_selectivity]
        peak.start = {theirs["Size_DblN_peak_F16_US_LL(16)"]}
        peak.fixed = true
        descending.start = {theirs["Size_DblN_descend_se_F16_US_LL(16)"]}
        descending.fixed = true
        """
    )
    assert project.ingest() == {}
    ratios = assert_alike(project, "there", reference, "striped_marlin", objective_within=0.01)
    assert ratios == approx((1, 1), rel=1e-4)
    assert objective(project) == approx(1345.629, abs=1e-3)


@pytest.fixture
def model(reference, tmp_path):
    source = reference / "ss3_saury" / "ss3"
    return shutil.copytree(source, tmp_path / "ss3", copy_function=shutil.copyfile)


def test_the_importer_reads_windows_files_and_overwrites_nothing(model, tmp_path):
    assert otolith("import-ss3", model, "-C", tmp_path / "a" / "p")[0] == 0
    for file in model.iterdir():
        file.write_bytes(b"\xef\xbb\xbf" + file.read_bytes().replace(b"\n", b"\r\n"))
    assert otolith("import-ss3", model, "-C", tmp_path / "b" / "p")[0] == 0
    first, second = ((tmp_path / name / "p" / "otolith.toml").read_text() for name in "ab")
    assert first == second
    code, _, errors = otolith("import-ss3", model, "-C", tmp_path / "a" / "p")
    assert code != 0
    assert "otolith.toml" in errors


@pytest.mark.parametrize(
    ("file", "old", "new", "words"),
    [
        ("control.ss", r"^3 # Beverton-Holt", "2", "Ricker"),
        ("control.ss", r"^1 # platoons", "3", "platoons"),
        ("control.ss", r"^0 # no hermaphroditism", "1", "hermaphroditism"),
        ("control.ss", r"^0 0 0 0( 99 0 -99[ 0]*# autocorr)", r"0 1 0.5 0\1", "autocorrelated"),
        ("control.ss", r"^0.3 # F ballpark.*", "", "control.ss"),
        ("data.ss", r"^1 # areas", "2", "more than one area"),
        ("starter.ss", r"^0 # retrospective year", "-2", "retrospective"),
    ],
)
def test_what_is_not_supported_is_refused_by_name(model, tmp_path, file, old, new, words):
    text, count = re.subn(old, new, (model / file).read_text(), count=1, flags=re.M | re.S)
    assert count
    (model / file).write_text(text)
    code, _, errors = otolith("import-ss3", model, "-C", tmp_path / "p")
    assert code != 0
    assert words in errors
    assert not (tmp_path / "p" / "otolith.toml").exists()
