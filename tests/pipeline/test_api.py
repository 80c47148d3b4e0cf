"""The Python API: the same numbers as a project, from frames."""

import subprocess
import sys
import tomllib

import numpy as np
import polars as pl
import pytest
from pytest import approx

import otolith
from otolith.cli.examples import EXAMPLES
from tests.support import age_stock, fishery
from tests.support.helpers import SETTINGS

pytestmark = pytest.mark.filterwarnings("ignore::otolith.OtolithWarning")
RECORDS = fishery.simulate(2)[0].drop("source_file", "source_row")


def test_the_command_line_starts_without_the_stack():
    code = "import sys, otolith.cli; print({'polars', 'duckdb', 'jax', 'numpy'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "set()\n"
    assert all(getattr(otolith, name) for name in otolith.__all__)


def test_a_warehouse_opens_to_frames(finished):
    with otolith.open_warehouse(finished.root) as warehouse:
        limit = finished.value("SELECT catch_t FROM results.advice")
        assert warehouse.table("advice", release="draft")["catch_t"].to_list() == [limit]
        assert warehouse.table("fits", name="south").height == 1
        assert warehouse.table("clean.catch", release="draft").height == 30
        assert warehouse.sql("SELECT ? + 1", 2).item() == 3
        for wrong, words in (
            (lambda: warehouse.table("advise"), 'Did you mean "advice"'),
            (lambda: warehouse.table("fits", name="sout"), 'Did you mean "south"'),
            (lambda: warehouse.table("advice", release="2020"), "no release"),
            (lambda: warehouse.sql("DROP VIEW results.advice"), "read-only"),
            (lambda: otolith.open_warehouse(finished.root / "data"), "There is no"),
        ):
            with pytest.raises(otolith.OtolithError, match=words):
                wrong()


def test_a_notebook_sees_an_update_once_it_opens_the_warehouse_again(project):
    old = otolith.open_warehouse(project.root)
    project.replace(
        "otolith.toml", 'shape = "constant_f"', 'shape = "constant_f"\nf_fraction = 0.5'
    )
    assert project.ingest() == {}
    with old, otolith.open_warehouse(project.root) as new:
        assert new.table("advice")["catch_t"].item() == old.table("advice")["catch_t"].item() / 2


def test_frames_give_a_projects_numbers(finished):
    catch, cpue = (pl.read_csv(finished.root / f"data/{name}.csv") for name in ("catch", "cpue"))
    block = tomllib.loads(SETTINGS)["assessments"]["north"]
    keys = {key: block[key] for key in ("shape", "sampler", "priors")}
    fit = otolith.fit_production(catch.to_pandas(), {"cpue": cpue.filter(series="north")}, **keys)
    assert fit["trajectories"]["estimate"].equals(
        finished.frame("trajectories", "north")["estimate"]
    )
    whole = otolith.run(SETTINGS, {"catch": catch, "cpue": cpue}, progress=None)
    assert whole["limit"]["advice"]["catch_t"].item() == finished.value(
        "SELECT catch_t FROM results.advice"
    )
    with pytest.raises(otolith.OtolithError, match="the frame catch, row 2"):
        otolith.fit_production({"year": [1, 2], "catch": [1, -1]}, {"cpue": cpue})
    with pytest.raises(otolith.OtolithError, match='Did you mean "shape"'):
        otolith.fit_production(catch, {"cpue": cpue}, shap="fox")


@pytest.mark.parametrize(("method", "more"), [("glm", ""), ("glmm", " + (1 | vessel)")])
@pytest.mark.parametrize("dropped", [["cpue"], ["catch", "effort"]])
def test_an_index_from_catch_and_effort_or_from_rates(method, more, dropped):
    formula = "log(cpue) ~ year + area + x" + more
    twice = pl.concat([RECORDS, RECORDS.head(50)])
    fit = otolith.fit_index(twice.drop(dropped), method, formula=formula, areas=fishery.SIZES)
    assert fit["indices"]["estimate"].to_numpy() == approx(
        fishery.fitted(twice, formula).index.estimate, rel=1e-6
    )


def test_a_record_that_is_set_aside_is_a_warning():
    lacking = RECORDS.with_columns(
        x=pl.when(pl.int_range(pl.len()) > 0).then("x").otherwise(np.nan)
    )
    with pytest.warns(otolith.OtolithWarning, match="1 record set aside, as it has no x"):
        otolith.fit_index(lacking, "glm", formula="log(cpue) ~ year + x", areas="equal")


def test_a_survey_by_swept_area_and_by_fields():
    rng, year = np.random.default_rng(0), np.arange(400) % 4
    lat, lon = rng.uniform(40, 44, 400), rng.uniform(178, 182, 400)
    density = (1 + year) * rng.gamma(20, 1 / 20, 400)
    tows = pl.DataFrame({"year": 2001 + year, "lat": lat, "lon": lon, "density": density})
    swept = otolith.fit_index(
        tows.with_columns(stratum=pl.lit("a"), swept_area_km2=0.1, catch=density / 10),
        "swept_area",
        areas={"a": 500},
    )
    assert swept["indices"]["estimate"].to_list() == approx(
        [500 * density[year == one].mean() for one in range(4)]
    )
    grid = {"lat": [41.2, 42.8], "lon": [179.1, -179.1], "area_km2": [200, 300]}
    keys = {"formula": "density ~ year", "family": "gamma", "mesh": {"knots": 10}}
    keys |= {"fields": {"yearly": "off"}}
    fields = otolith.fit_index(tows, "spatiotemporal", grid=grid, **keys)
    assert fields["indices"]["estimate"].to_list() == approx([500, 1000, 1500, 2000], rel=0.08)
    with pytest.warns(otolith.OtolithWarning, match="with no grid.*land included"):
        otolith.fit_index(tows, "spatiotemporal", **keys)


def test_an_age_structured_model_and_steepness_as_its_prior():
    frames, keys = age_stock.frames(), tomllib.loads(age_stock.MODEL)
    samples = {name: frames[keys.pop(name)] for name in ("lengths", "ages")}
    fit = otolith.fit_age_structured(
        frames["catch"], {"survey": frames["survey"]}, **samples, **keys
    )
    ssb = fit["trajectories"].filter(quantity="ssb")["estimate"].to_numpy()
    assert ssb == approx(age_stock.history()[0], rel=0.01)

    life = tomllib.loads((EXAMPLES / "demo/otolith.toml").read_text())["steepness"]["life_history"]
    life |= {
        "simulations": 2,
        "populations": 100,
        "individuals": 50,
        "scenarios": {"prevailing": {}},
    }
    mean = otolith.steepness(**life)["steepness"]["mean"].item()
    settings = tomllib.loads(age_stock.SOURCES)
    model = tomllib.loads(age_stock.MODEL) | {"model": "age_structured"}
    model["recruitment"]["steepness"] = {"source": "life", "use": "prior"}
    settings |= {"steepness": {"life": life}, "assessments": {"base": model}}
    checks = otolith.run(settings, frames)["base"]["parameter_checks"]
    start, prior = checks.filter(parameter="recruitment.steepness")["start", "prior"].row(0)
    assert (start, "beta" in prior) == (approx(mean), True)
