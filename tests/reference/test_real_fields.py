"""Spatio-temporal indices of two real surveys, from their settings alone, against sdmTMB's."""

import json

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose

from tests.support.helpers import ingest_reference

NAMES = {"sd_spatiotemporal": "sd_yearly", "tweedie_power": "p"}
INDEX, SE = 1e-7, 5e-4  # relative tolerances
OWN_MESH = """
[indices.own_mesh]
method = "spatiotemporal"
source = "tows"
grid = "grid"
family = "delta_gamma"
formula = "density ~ year + poly(log(depth_m), 2)"
time_steps = "surveyed"
"""


@pytest.fixture(scope="module")
def pcod(reference, tmp_path_factory):
    return ingest_reference(reference, "pcod_survey", tmp_path_factory.mktemp("pcod"), OWN_MESH)


def assert_as_sdmtmb(project, name):
    folder = project.root / "data/expected" / name
    fit, theirs = project.frame("fits", name), pl.read_csv(folder / "index.csv")
    assert fit["converged"].item() and fit["max_gradient"].item() < 1e-3
    nll = json.loads((folder / "fit.json").read_text())["nll"]
    assert fit["neg_log_lik"].item() == pytest.approx(nll, rel=1e-8)
    index, plain = (
        project.frame("indices", name),
        project.frame("index_variants", name, variant="plain"),
    )
    assert set(index["unit"]) == {"t"}
    assert_allclose(1000 * index["estimate"], theirs["index_bias_corrected"], INDEX)
    assert_allclose(1000 * plain["estimate"], theirs["index"], INDEX)
    assert_allclose(1000 * plain["se"], theirs["se"], SE)
    assert_allclose(index["cv"], theirs["se_log_bias_corrected"], SE)
    for quantity, axis in (("east_km", "x"), ("north_km", "y")):
        centre = project.frame("distributions", name, quantity=quantity)
        assert_allclose(centre["estimate"], theirs[f"cog_{axis}_km"], atol=0.01)
        assert_allclose(centre["se"], theirs[f"cog_{axis}_se"], SE)
    ours = {
        key: rest
        for key, *rest in project.frame("parameters", name)["parameter", "estimate", "se"].rows()
    }
    phi = {"phi": "shape" if "gamma" in name else "sigma" if "lognormal" in name else "phi"}
    for part, quantity, *values in pl.read_csv(folder / "derived.csv").rows():
        key = f"{part}: " * (part != "single") + (NAMES | phi).get(quantity, quantity)
        assert_allclose(ours[key], values, 0.02)


@pytest.mark.parametrize(
    "name", ["delta_gamma_iid", "delta_lognormal_ar1", "tweedie_aniso", "lognormal_positive"]
)
def test_pacific_cod(pcod, name):
    assert_as_sdmtmb(pcod, name)


def test_otoliths_own_mesh_gives_the_same_trend(pcod):
    theirs = pl.read_csv(pcod.root / "data/expected/delta_gamma_iid/index.csv")[
        "index_bias_corrected"
    ]
    assert (
        np.corrcoef(theirs.log(), pcod.frame("indices", "own_mesh")["estimate"].log())[0, 1] > 0.995
    )


def test_pollock(reference, tmp_path):
    assert_as_sdmtmb(ingest_reference(reference, "ebs_pollock_survey", tmp_path), "delta_gamma_iid")
