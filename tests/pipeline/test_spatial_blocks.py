"""Spatio-temporal indices as blocks of a project, on a simulated survey across 180 degrees."""

import shutil

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit

from tests.support import reports
from tests.support.helpers import Project, otolith, project_of

CLIMATE = dict(zip(range(2001, 2009), [-1.5, 0.5, 1.2, 0.3, -0.8, 1.6, -0.4, -1.0], strict=True))
SETTINGS = """
[sources.tows]
kind = "survey"
path = "tows.csv"
units.catch = "t"
checks.at_sea = "off"
[sources.grid]
kind = "prediction_grid"
path = "grid.csv"
cell = { size = 1, position = "centre" }
checks.at_sea = "off"
[sources.pdo]
kind = "climate_index"
path = "pdo.csv"

[indices.fields]
method = "spatiotemporal"
source = "tows"
grid = "grid"
family = "delta_gamma"
formula = "density ~ year + gear + pc1 + pc2 + pdo:easting"
encounter_formula = "~ year"
catchability = ["gear"]
at = { gear = "old" }
components = { pc = ["depth", "salt"] }
yearly_columns.pdo = { climate = "pdo" }
fields = { yearly = "off" }
encounter_fields = { spatial = false }
grid_columns.side.boxes = { west = { west = 170, east = 180 }, east = { west = 180, east = -170 } }
area = "side"
mesh = { knots = 12 }
sensitivity = { knots = [20], without = { north = "year = 2008 AND lat > 1" } }
"""


def habitat(rows):
    lat, east = pl.col("lat"), pl.col("lon") % 360 - 180
    return rows.with_columns(depth=(east * 2).sin(), salt=(east * 2).sin() + (lat * 2).cos())


def density(rows):
    """When the climate is high the fish move east."""
    east, climate = pl.col("lon") % 360 - 180, pl.col("year").replace_strict(CLIMATE)
    return rows.select(
        (0.5 * pl.col("depth") - 0.1 * pl.col("lat") ** 2 + 0.15 * climate * east).exp()
    ).to_series()


GRID = habitat(
    pl.DataFrame({"lat": np.arange(-2.5, 3)}).join(
        pl.DataFrame({"lon": np.arange(175.5, 185)}), how="cross"
    )
)


def files():
    """2002 has no zeros, 2003 no catch and 2004 no tows. The new gear catches twice as much."""
    rng, year = np.random.default_rng(0), np.repeat([2001, 2002, 2003, 2005, 2006, 2007, 2008], 200)
    tows = pl.DataFrame(
        {"year": year, "lat": rng.uniform(-3, 3, 1400), "lon": rng.uniform(175, 185, 1400)}
    )
    new = rng.random(1400) < expit(year - 2004.0)
    found = rng.random(1400) < np.select([year == 2002, year == 2003], [1, 0], 0.7)
    tows = habitat(tows).with_columns(
        gear=pl.Series(np.where(new, "new", "old")), swept_area_km2=0.5
    )
    catch = 0.5 * density(tows) * (1 + new) * found * rng.gamma(8, 1 / 8, 1400)
    months = "".join(f"{y},{m},{value}\n" for y, value in CLIMATE.items() for m in range(1, 13))
    return {
        "tows.csv": tows.with_columns(catch=catch).write_csv(),
        "grid.csv": GRID.write_csv(),
        "pdo.csv": "year,month,value\n" + months,
    }


@pytest.fixture(scope="module")
def survey(tmp_path_factory):
    project = project_of(tmp_path_factory.mktemp("spatial"), SETTINGS, **files())
    project.run()
    return project


@pytest.fixture
def changed(survey, tmp_path):
    return Project(shutil.copytree(survey.root, tmp_path / "copy"))


def test_the_index_is_the_true_biomass_to_the_old_gear_with_odd_years_noted(survey):
    index = survey.frame("indices", "fields")
    assert index["note"].to_list()[:5] == [
        None,
        "there were no zeros, so an encounter is taken as certain",
        "nothing was caught",
        "not estimable: there was no sampling",
        None,
    ]
    assert (index["estimate"][2], index["estimate"][3], index["unit"][0]) == (0, None, "t")
    for year, estimate, se in index.drop_nulls("se")["year", "estimate", "se"].rows():
        true = (1 if year == 2002 else 0.7) * 12_360 * density(GRID.with_columns(year=year)).sum()
        assert abs(estimate - true) < 3 * se < 0.25 * true
    gear = survey.frame("parameters", "fields", parameter="positive: gearold").row(0, named=True)
    assert abs(gear["estimate"] + np.log(2)) < 3 * gear["se"] < 0.15


def test_regions_cells_and_covariances_agree_with_the_index(survey):
    index = survey.frame("indices", "fields").drop_nulls("se")
    regions = survey.frame("regional_indices", "fields").drop_nulls("se")
    cells = survey.frame("densities", "fields").with_columns(
        estimate=pl.col("corrected") * pl.col("km2")
    )
    for parts in (regions, cells):
        assert_allclose(
            parts.group_by("year").agg(pl.sum("estimate")).sort("year")["estimate"],
            index["estimate"],
        )
    own = survey.frame("index_covariances", "fields").filter(pl.col("year") == pl.col("other_year"))
    assert_allclose(own["covariance"].sqrt(), index["cv"])


def test_the_centre_crosses_180_and_the_climate_accounts_for_it(survey):
    centres = survey.frame("distributions", "fields", quantity="lon360").drop_nulls("estimate")
    for year, estimate, se in centres["year", "estimate", "se"].rows():
        true = np.average(GRID["lon"], weights=density(GRID.with_columns(year=year)))
        assert abs(estimate - true) < 3.5 * se < 0.5
    assert centres["estimate"].min() < 179.5 and centres["estimate"].max() > 180.5
    shares = survey.frame("shift_shares", "fields", quantity="east_km")
    assert shares["process", "share"].rows() == [("pdo:easting", pytest.approx(1))]


def test_the_sensitivities_stay_near_the_index_and_the_report_shows_it_all(survey):
    index, variants = survey.frame("indices", "fields"), survey.frame("index_variants", "fields")
    for name in ("knots_20", "without_north"):
        ratios = (
            (variants.filter(variant=name)["estimate"] / index["estimate"])
            .fill_nan(None)
            .drop_nulls()
        )
        assert 1e-4 < (ratios - 1).abs().max() < 0.08
    assert survey.frame("residual_tests", "fields")["p_value"].min() > 0.05
    assert set(survey.frame("response_curves", "fields")["variable"]) == {"depth", "salt"}
    page = reports.page(survey, "index-fields")
    assert all(f"\n{step}. " in page for step in range(1, 14))


@pytest.mark.long
def test_selection_cross_validation_a_year_between_and_the_simulation_test(changed):
    changed.append_settings("""
        [records.caught]
        source = "tows"
        filters.caught = "catch > 0"
        [indices.linked]
        method = "spatiotemporal"
        source = "caught"
        formula = "log(density) ~ gear + (1 | year)"
        catchability = ["gear"]
        fields = { yearly = "ar1" }
        mesh = { knots = 8, placement = "uniform" }
        selection = { criterion = "aicc", search = "exhaustive" }
        cross_validation = { folds = 2, repeats = 1 }
        [simulations.linked_test]
        truth = "linked"
        replicates = 1
        samples = 60
        knots = 8
        cell_size = 2
        max_strata = 3
    """)
    assert changed.ingest("linked") == {}
    trace = changed.frame("index_selection", "linked")
    assert trace.height == 8
    assert "gear + (1 | year)" in trace.filter("best")["formula"].item()
    assert changed.frame("cross_validation", "linked")["r2"].min() > 0.3
    index = changed.frame("indices", "linked")
    assert index["note"][3] == "there was no sampling, so this is a prediction from other years"
    assert index["cv"][3] > 2 * index["cv"][0]
    scores = changed.frame("simulation_scores", "linked_test")
    assert scores["rmse"].count() == 10
    assert scores.filter(sampling="random", treatment="spatio-temporal")["rmse"].item() < 0.06
    assert otolith("report", "-C", changed.root)[0] == 0


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('catchability = ["gear"]\nat = { gear = "old" }', "", "the grid has no gear"),
        ("{ knots = 12 }", '{ knots = 12 }\nprojection = "EPSG:4326"', "is in degrees"),
        ("{ knots = 12 }", '{ knots = 12 }\nprojection = "+init=../own:1"', "names a file"),
        ('"year = 2008 AND lat > 1"', '"lat > 50"', "true of some records"),
        ('["depth", "salt"]', '["depth", "depth"]', "follows from the others"),
        (
            "{ knots = 12 }",
            '{ vertices = "v.csv", triangles = "t.csv" }\nprojection = "EPSG:3832"',
            "records and cells are outside the mesh",
        ),
        (
            "{ knots = 12 }",
            '{ vertices = "v.csv", triangles = "u.csv" }\nprojection = "EPSG:3832"',
            "u.csv, row 2: v2 is no vertex of v.csv",
        ),
    ],
)
def test_a_wrong_setting_names_its_cause(changed, old, new, message):
    mesh = {
        "v.csv": "x_km,y_km\n0,0\n1,0\n0,1\n",
        "t.csv": "v0,v1,v2\n1,2,3\n",
        "u.csv": "v0,v1,v2\n0,1,3\n",
    }
    changed.write(**mesh).replace("otolith.toml", old, new)
    assert message in changed.ingest()["fields"]
