"""Logbook indices and strata as blocks of a project: their areas, maps, faults and report."""

import shutil

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.distance import cdist

from models.indices import medoids
from tests.support import reports
from tests.support.fishery import SIZES, fitted, simulate
from tests.support.helpers import Project, ingested, otolith, project_of

FORMULA = "log(cpue) ~ year + area + x + year:area"
SETTINGS = f"""
[sources.logbooks]
kind = "logbook"
path = "logbooks.csv"
units = {{ catch = "t", effort = "haul" }}

[indices.glm]
method = "glm"
source = "logbooks"
formula = "{FORMULA}"
areas = {{ north = 1, middle = 3, south = 6 }}

[strata.cuts]
method = "binary"
source = "logbooks"
formula = "log(cpue) ~ year + area + x"
max_strata = 3

[strata.clusters]
method = "kmedoids"
source = "logbooks"
weight = 0.01
k = 3

[indices.glmm]
method = "glmm"
source = "logbooks"
formula = "log(cpue) ~ year + area + x + (1 | vessel) + (1 | year:area)"
areas = "cuts"
cross_validation = {{ repeats = 1 }}
"""


def logbooks():
    """South of 30 S; and north of it, west and east of Greenwich. One record is far off."""
    records, rng = simulate(0, rows=3000, cell_sd=0.02)[0], np.random.default_rng(0)
    area = records["area"].to_numpy()
    lat = np.where(area == "south", -32, -30) + 1.98 * rng.random(3000) + 0.01
    west, width = np.where(area == "middle", 0, -2), np.where(area == "south", 4, 2)
    lon = west + (width - 0.02) * rng.random(3000) + 0.01
    lat[0], lon[0], area[0] = -28.5, -7.5, "north"
    kept = records.drop("cpue", "source_file", "source_row")
    return kept.with_columns(lat=lat, lon=lon, area=pl.Series(area.tolist()))


@pytest.fixture(scope="module")
def standardised(tmp_path_factory):
    project = project_of(
        tmp_path_factory.mktemp("indices"), SETTINGS, **{"logbooks.csv": logbooks().write_csv()}
    )
    project.run()
    return project


@pytest.fixture
def changed(standardised, tmp_path):
    return Project(shutil.copytree(standardised.root, tmp_path / "copy"))


def test_the_block_stores_the_index_with_its_unit_and_lineage(standardised):
    rows = logbooks().with_columns(cpue=pl.col("catch") / pl.col("effort"))
    index = standardised.frame("indices", "glm")
    assert_allclose(index["estimate"], fitted(rows, FORMULA).index.estimate)
    assert set(index["category", "unit"].rows()) == {("glm", "t/haul")}
    assert standardised.frame("index_areas", "glm", year=2001)["weight"].to_list() == [
        0.3,
        0.1,
        0.6,
    ]
    traced = "SELECT DISTINCT source_file FROM catalog.trace WHERE name = 'glmm'"
    assert standardised.sql(traced) == [("logbooks.csv",)]
    assert standardised.failed_checks("glm") == {}


def test_both_searches_find_the_true_strata_across_greenwich(standardised):
    cuts = standardised.frame("strata_search", "cuts", chosen=True)["cut"].to_list()
    assert cuts == [None, "S1 at lat -30", "S2 at lon 0"]
    truth = standardised.frame("map_cells", "glm", year=None)["area"]
    for name in ("cuts", "clusters"):
        found = standardised.frame("map_cells", name, year=None)["area"]
        assert len(set(zip(truth, found, strict=True))) == 3
    band = 6371**2 * np.radians(4) * (np.sin(np.radians(32)) - np.sin(np.radians(30)))
    assert standardised.frame("index_areas", "glmm", area="S1")["km2"][0] == pytest.approx(band)


def test_no_swap_of_a_medoid_would_help():
    distances = cdist(*[np.random.default_rng(1).normal(size=(25, 3))] * 2)
    labels, objective = medoids.cluster(distances, 3)
    chosen = [
        int(np.where(labels == k, distances[labels == k].sum(0), np.inf).argmin()) for k in range(3)
    ]
    assert distances[chosen].min(0).mean() == pytest.approx(objective)
    swaps = ([*chosen[:k], other, *chosen[k + 1 :]] for k in range(3) for other in range(25))
    assert min(distances[swap].min(0).mean() for swap in swaps) == pytest.approx(objective)


def test_a_cell_of_too_few_vessels_is_in_no_export_and_its_share_is_stated(standardised):
    exported = otolith("sql", "FROM results.map_cells", "--csv", "-C", standardised.root)[1]
    assert "-7.5" not in exported
    assert standardised.value("SELECT min(vessels) FROM results.map_cells") >= 3
    assert (
        standardised.frame("map_cells", "glm", "history", lon=-7.5)["hidden"].to_list()
        == [True] * 2
    )
    hidden = standardised.frame("hidden_cells", "glm", by_year=False)
    assert hidden["cells", "hidden_cells", "records_share"].row(0) == (17, 1, 1 / 3000)


def test_the_report_follows_the_protocol(standardised):
    page = reports.written(standardised)
    assert all(page.count(f"\n{step}. ") == 2 for step in range(1, 14))
    assert "fewer than 3 vessels are hidden: 1 of 17" in page
    assert "S2 at lon 0" in page


def test_no_file_of_the_reports_has_a_confidential_cell(standardised):
    cells = "SELECT coalesce(year, 0), lat, lon360 FROM history.map_cells WHERE name = 'glm' AND "
    hidden, shown = (set(standardised.sql(cells + which)) for which in ("hidden", "NOT hidden"))
    files = list(standardised.root.glob("reports/stocks/*/figures/glm-*map*.csv"))
    assert hidden and len(files) >= 3
    for file in files:
        rows = pl.read_csv(file, schema_overrides={"year": pl.Int64})
        drawn = set(rows.select(pl.col("year").fill_null(0), "lat", "lon360").rows())
        assert drawn and drawn <= shown and not drawn & hidden
        assert "vessels" not in rows.columns


def test_records_that_lack_a_value_are_listed_and_a_lost_year_is_noted(changed):
    blank = pl.when(pl.col("year") != 2003).then("x")
    changed.write(**{"logbooks.csv": logbooks().with_columns(blank).write_csv()})
    assert changed.ingest("glm") == {}
    assert len(changed.rejected("glm")) == 600
    assert changed.failed_checks("glm") == {
        "complete_records": "600 records set aside, as it has no x",
        "every_year": "2003: not estimable: no record is left.",
    }
    assert changed.frame("indices", "glm", year=2003)["estimate"].to_list() == [None]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("area + x + year:area", "area + X", 'no values of "X". Did you mean "x"?'),
        (", south = 6", "", "areas has no size for south"),
        ("{ north = 1, middle = 3, south = 6 }", '"drawn"', "draws no boxes or polygons as area"),
        ("{ north = 1, middle = 3, south = 6 }", '"cut"', 'Did you mean "cuts"?'),
        ("north = 1", "north = -1", "indices.glm.areas.north: this must be greater than 0"),
        (
            "x + year:area",
            "(1 | vessel)",
            'indices.glm: the formula has a random effect, so set method = "glmm"',
        ),
        ('method = "glm"', 'method = "glm"\ncategory = "cod"', "category must name one of"),
    ],
)
def test_a_wrong_setting_names_its_cause_and_keeps_the_last_index(changed, old, new, message):
    before = changed.sql("FROM results.indices")
    changed.replace("otolith.toml", old, new)
    if "indices.glm" in message or "cuts" in message:
        assert message in changed.fail()
    else:
        assert message in changed.ingest("glm")["glm"]
    assert changed.sql("FROM results.indices") == before


def test_records_with_no_vessels_or_no_positions_or_one_year_still_get_a_report(tmp_path):
    settings = """
        [sources.nameless]
        kind = "logbook"
        path = "a.csv"
        units.catch = "t"
        [sources.nowhere]
        kind = "logbook"
        path = "b.csv"
        units.catch = "t"
        [indices.hidden]
        method = "glm"
        source = "nameless"
        formula = "log(cpue) ~ year"
        [indices.confounded]
        method = "glm"
        source = "nowhere"
        formula = "log(cpue) ~ year + area + era"
    """
    rows = (
        logbooks()
        .head(300)
        .with_columns(
            pl.col("area").replace(dict(zip(SIZES, "北中南", strict=True))),
            era=pl.col("year") > 2002,
        )
    )
    files = {
        "a.csv": rows.drop("vessel").filter(year=2001).write_csv(),
        "b.csv": rows.drop("lat", "lon").write_csv(),
    }
    project = ingested(tmp_path, settings, **files)
    assert project.sql("FROM results.map_cells") == []
    assert set(project.failed_checks("confounded")) == {"every_year", "whole_area"}
    assert otolith("report", "-C", tmp_path)[0] == 0
    page = reports.written(project)
    assert "every cell is hidden" in page and "have no positions" in page


def test_an_assessment_skips_a_year_with_no_estimate(project):
    records = simulate(1, rows=1500, years=12)[0].drop("cpue", "source_file", "source_row")
    holed = records.filter((pl.col("year") != 2005) | (pl.col("area") != "north"))
    project.write(**{"logbooks.csv": holed.write_csv()}).append_settings(
        SETTINGS.split("[strata")[0]
    )
    project.replace("otolith.toml", 'indices = ["cpue.south"]', 'indices = ["glm"]')
    assert project.ingest() == {}
    fitted_to = project.frame("residuals", "south")["year", "observed"]
    assert (
        fitted_to.rows()
        == project.frame("indices", "glm").drop_nulls("estimate")["year", "estimate"].rows()
    )
    assert fitted_to.height == 11
