"""The full-chain retrospective and the bridge, from raw records, against projects cut by hand."""

import numpy as np
import polars as pl
import pytest
from pytest import approx

from tests.support import age_stock, reports
from tests.support.chain_project import CHAIN, SETTINGS, files
from tests.support.helpers import ingested, otolith
from tests.support.small import bridge

pytestmark = pytest.mark.usefixtures("blank_figures")


def chained(root):
    indices = '["glm", "survey.old", "survey.late"]'
    return ingested(root, SETTINGS.replace("INDICES", indices) + CHAIN, **files(2020))


@pytest.fixture(scope="module")
def earlier(tmp_path_factory):
    settings = SETTINGS.replace("INDICES", '["glm", "survey.old"]')
    return ingested(tmp_path_factory.mktemp("earlier"), settings, **files(2018))


def test_a_peel_is_the_project_as_it_would_have_been(earlier, tmp_path):
    project = chained(tmp_path)
    peeled = project.frame("peeled_indices", "chain", peel=2)
    assert peeled["estimate"].to_list() == earlier.frame("indices", "glm")["estimate"].to_list()
    assert peeled["relative"].mean() == approx(1)
    assert peeled["estimate"][0] != project.frame("indices", "glm")["estimate"][0]
    limits = project.frame("peeled_advice", "chain")["year", "catch_t"].rows()
    assert [year for year, _ in limits] == [2022, 2021, 2020]
    assert limits[2] == earlier.frame("advice", "limit")["year", "catch_t"].row(0)
    paths = project.frame("retrospectives", "chain", quantity="f")
    ends = paths.filter(pl.col("year") == pl.col("last_year"), pl.col("peel") > 0)
    full = dict(paths.filter(peel=0)["year", "estimate"].rows())
    rho = np.mean([value / full[year] - 1 for year, value in ends["year", "estimate"].rows()])
    assert project.frame("mohns_rho", "chain", quantity="f")["rho", "peels"].row(0) == (
        approx(rho),
        2,
    )
    assert otolith("report", "-C", project.root)[0] == 0
    assert "peeled away" in reports.page(project, "changes")


@pytest.mark.long
def test_an_age_structured_peel_moves_the_years_in_its_settings(tmp_path_factory):
    frames = age_stock.frames(200, 0.1, np.random.default_rng(1))

    def ending(last, more=""):
        own = f"last_year = {last}\nreference.fishing_years = [{last - 1}, {last}]"
        model = age_stock.MODEL.replace("[growth]", f"{own}\n[assessments.base.growth]").replace(
            "sigma = 0.3", f"sigma = 0.3, deviations.last_year = {last - 2}"
        )
        settings = f'{age_stock.SOURCES}[assessments.base]\nmodel = "age_structured"{model}'
        settings += SETTINGS[SETTINGS.index("[rules") :] + more
        given = {
            f"{n}.csv": r.filter(pl.col("year") <= last).write_csv() for n, r in frames.items()
        }
        return ingested(tmp_path_factory.mktemp("ages"), settings, **given)

    peeled = ending(2020, CHAIN.replace("2", "1")).frame("peeled_advice", "chain", peel=1)
    then = ending(2019).frame("advice", "limit")
    assert peeled["year", "catch_t"].row(0) == approx(then["year", "catch_t"].row(0))


@pytest.mark.long
def test_new_records_are_bridged_through_their_index(earlier):
    assert otolith("release", "old", "-C", earlier.root)[0] == 0
    assert earlier.write(**files(2019)).ingest() == {}
    assert otolith("release", "new", "-C", earlier.root)[0] == 0
    rows = bridge(earlier, "old", "new")[1]
    changes = ["catch: 2019 added", "logbooks: 2019 added", "survey: 2020 added"]
    assert rows["change"].to_list()[1:-1] == changes
    assert rows["value"][-2] == approx(earlier.value("SELECT catch_t FROM results.advice"))
    code, out, _ = otolith("export", "new", "-C", earlier.root)
    assert (code, "clean_logbooks" in out) == (0, True)
    assert not list((earlier.root / "exports").rglob("*logbooks*"))
