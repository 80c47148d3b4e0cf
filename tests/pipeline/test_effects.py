"""Series that act on a stock, from their files to the production model, projections and report."""

import datetime

import netCDF4
import numpy as np
import polars as pl
import pytest

from assets.engine.update import Update
from assets.loading.settings import load
from assets.step import Context
from models.base import ModelError, silent
from tests.support import reports
from tests.support.helpers import project_of
from tests.support.production import EFFECTS, simulate_effects
from warehouse.errors import DataError, SettingsError
from warehouse.publication import updating

YEARS, CATCH, INDEX, ACTING = simulate_effects(seed=1)
LONGER = np.arange(1979, 2024)
SOURCES = """
[sources]
catch = { kind = "catch", path = "catch.csv", columns.se_log = "se" }
survey = { kind = "index", path = "survey.csv" }
series = { kind = "index", path = "series.csv", stock = "other" }
ramp = { kind = "climate_index", path = "ramp.csv" }
sst = { kind = "environment", path = "sst.nc" }

[grids.summer]
source = "sst"
start = "06-01"
end = "08-31"

[assessments.plain]
model = "production"
indices = ["survey"]
shape = "schaefer"
sampler = { warmup = 300, draws = 500, min_ess = 100, max_rhat = 1.05, max_divergent_share = 0.02 }
"""
FITS = """
[assessments.fit]
based_on = "plain"
effects.food = { source = "series.food" }
effects.cold = { source = "series.cold", on = "recruitment" }
effects.idle = { source = "series.idle" }

[projections.outlook]
assessment = "fit"
years = 2
process_error = false
scenarios.usual = { catch_t = 0 }
scenarios.colder = { catch_t = 0, climate.cold.shift = 2 }
scenarios.richer = { catch_t = 0, climate.food.shift = 1 }

[retrospectives.peels]
assessment = "fit"
peels = 1

[retrospectives.chain]
method = "full_chain"
assessment = "fit"
peels = 1
"""


def write_sst(path):
    """Monthly fields of 10 + (year - 2000) / 10 + month / 100, and 1 more north and 2 more east."""
    months = [(year, month) for year in LONGER.tolist() for month in range(1, 13)][:-6]
    days = [(datetime.date(*month, 15) - datetime.date(1970, 1, 1)).days for month in months]
    axes = {
        "time": (days, "days since 1970-01-01"),
        "lat": ([-0.5, 0.5], "degrees_north"),
        "lon": ([179.5, 180.5], "degrees_east"),
    }
    with netCDF4.Dataset(path, "w") as file:
        for name, (values, unit) in axes.items():
            file.createDimension(name, len(values))
            file.createVariable(name, "f8", name).units = unit
            file[name][:] = values
        file.createVariable("sst", "f8", tuple(axes)).units = "degC"
        by_month = np.array([10 + (year - 2000) / 10 + month / 100 for year, month in months])
        file["sst"][:] = by_month[:, None, None] + [[0, 2], [1, 3]]


def files():
    months = np.tile(np.arange(1, 13), LONGER.size)
    ramp = {"year": LONGER.repeat(12), "month": months}
    frames = {
        "catch": pl.concat(
            pl.DataFrame({"year": YEARS, "fleet": fleet, "catch": share * CATCH}).with_columns(
                se=pl.lit(se, pl.Float64)
            )
            for fleet, share, se in (("big", 0.75, 0.1), ("small", 0.25, None))
        ),
        "survey": {"year": YEARS, "value": INDEX, "cv": 0.1},
        "series": pl.concat(
            pl.DataFrame({"series": name, "year": YEARS, "value": 10 + values})
            for name, values in ACTING.items()
        ),
        "ramp": ramp | {"value": (ramp["year"] - 2000) / 10 + months / 100},
    }
    return {f"{name}.csv": pl.DataFrame(rows).write_csv() for name, rows in frames.items()}


@pytest.fixture(scope="module")
def project(tmp_path_factory, sampler_path):
    root = tmp_path_factory.mktemp("effects")
    write_sst(root / "sst.nc")
    project = project_of(root, SOURCES + FITS, **files())
    for block in ("catch", "survey", "series", "ramp", "summer"):
        assert project.ingest(block) == {}
    return project


@pytest.fixture(scope="module")
def fitted(project):
    assert project.ingest("outlook") == {}
    return project


def problem_with(project, line, peeled=0):
    """The problem of another fit, which has this line."""
    settings = project.root / "otolith.toml"
    before = settings.read_text()
    settings.write_text(f'{before}\n[assessments.other]\nbased_on = "plain"\n{line}\n')
    try:
        loaded = load(project.root)
    finally:
        settings.write_text(before)
    step = loaded.steps["other"].peeled(peeled, ())
    with updating(loaded.folder, silent) as store:
        return step.problem(Context({}, Update(loaded, store, silent).latest, silent))


def series_of(project, effect, peeled=0):
    (covariate,) = problem_with(project, f"effects.x = {{ {effect} }}", peeled).covariates
    return {year: covariate.mean + covariate.sd * x for year, x in covariate.values.items()}


@pytest.mark.parametrize(
    ("effect", "in_2001", "last_year"),
    [
        ('source = "ramp"', 0.1 + 0.065, 2023),
        ('source = "ramp", months = [12, 2]', (0.22 + 0.21 + 0.22) / 3, 2022),
        ('source = "ramp", months = [3, 3], lag = 2', -0.1 + 0.03, 2025),
        ('source = "series.food", log = true', np.log(10 + ACTING["food"][20]), 2020),
        ('source = "sst", months = [7, 8]', 10.1 + 0.075 + 1.5, 2022),
        ('source = "sst", months = [12, 1], lat = [0, 1]', 10.215 + 2, 2022),
        ('source = "sst", months = [2, 2], lon = [180, -179]', 10.12 + 2.5, 2023),
        ('source = "sst", months = [2, 2], lat = [-1, 0], lon = [179, 180.5]', 10.12 + 2 / 3, 2023),
        ('source = "summer", lat = [-1, 0]', 10.1 + (30 * 0.06 + 31 * 0.15) / 92 + 1, 2022),
    ],
)
def test_a_series_is_the_mean_over_its_season_and_box(project, effect, in_2001, last_year):
    values = series_of(project, effect)
    assert values[2001] == pytest.approx(in_2001)
    assert max(values) == last_year


def test_a_year_that_lacks_a_month_has_no_mean(project):
    """The grid ends in June 2023."""
    assert max(series_of(project, 'source = "sst", months = [8, 7]')) == 2021


def test_a_peel_of_the_full_chain_does_not_know_the_later_climate(project):
    assert max(series_of(project, 'source = "ramp"', peeled=2)) == 2021
    assert max(series_of(project, 'source = "sst"', peeled=1)) == 2021


@pytest.mark.parametrize(
    ("effect", "message"),
    [
        ('source = "rmap"', "no climate index, grid, index or assessment"),
        ('source = "series"', "several series"),
        ('source = "ramp.other"', "name one of the series"),
        ('source = "series.food", months = [1, 3]', "which is an index"),
        ('source = "summer", months = [1, 3]', "already a mean over a season"),
        ('source = "sst", lat = [40, 50]', "no value between"),
        ('source = "ramp", log = true', "not above zero in 1979"),
        ('source = "ramp", lag = 4', "no value for 1977, 1978"),
        ('source = "other"', "need each other"),
    ],
)
def test_a_series_that_cannot_serve_is_refused_with_the_cause(project, effect, message):
    with pytest.raises((SettingsError, ModelError, DataError), match=message):
        series_of(project, effect)


def test_the_errors_of_a_years_catches_add_by_weight(project):
    problem = problem_with(project, "use_catch_se = true\ncatch_cv = 0.3")
    assert problem.catch_sd == pytest.approx(np.full(YEARS.size, 0.75 * 0.1 + 0.25 * 0.3))
    assert problem_with(project, "catch_cv = 0.3").catch_sd == pytest.approx([0.3] * YEARS.size)


def test_a_sources_months_reach_the_model_and_a_decimal_year_is_explained(tmp_path):
    settings = """
        [sources]
        catch = { kind = "catch", path = "catch.csv" }
        survey = { kind = "index", path = "survey.csv", columns.month = "month" }
        [assessments.plain]
        model = "production"
        indices = ["survey"]
    """
    inputs = {
        "catch.csv": "year,catch\n" + "".join(f"{year},9\n" for year in range(2001, 2007)),
        "survey.csv": "year,month,value\n2002,4,3\n2007,11.5,2\n",
    }
    project = project_of(tmp_path, settings, **inputs)
    assert project.ingest("catch") == project.ingest("survey") == {}
    (times,) = problem_with(project, "").time_of_year
    assert times == pytest.approx([0, 0.25, 0, 0, 0, 0, 0.875])
    project.replace("survey.csv", "2007,", "2007.5,")
    assert "the year 1967 and the month 7" in project.ingest("survey")["survey"]


def test_a_simulated_effect_is_recovered(fitted):
    effects = {row["effect"]: row for row in fitted.frame("effects", "fit").to_dicts()}
    for name, (truth, on) in EFFECTS.items():
        assert effects[name]["lower"] < truth < effects[name]["upper"], name
        assert effects[name]["acts_on"] == on
    assert effects["food"]["lower"] > 0 > effects["cold"]["upper"]


def test_a_climate_scenario_uses_the_estimated_effect(fitted):
    draws = fitted.frame("draws", "fit").sort("draw")

    def of(parameter, year=None):
        rows = draws.filter(pl.col("year").eq_missing(year), parameter=parameter)
        return rows["value"].to_numpy()

    biomass = of("biomass", 2021)
    production = of("r") * biomass * (1 - biomass / of("k"))
    expected = {
        "usual": biomass + production,
        "colder": (biomass + production) * np.exp(2 * of("effect_cold")),
        "richer": biomass + production * np.exp(of("effect_food")),
    }
    projected = fitted.frame("projections", "outlook", quantity="biomass", year=2022)
    assert dict(projected["scenario", "estimate"].rows()) == pytest.approx(
        {name: np.median(values) for name, values in expected.items()}
    )


def test_another_assessment_serves_as_a_series(fitted):
    rows = fitted.frame("trajectories", "fit", quantity="b_over_bmsy")
    values = series_of(fitted, 'source = "fit", quantity = "b_over_bmsy"')
    assert values == pytest.approx(dict(rows["year", "estimate"].rows()))
    with pytest.raises(ModelError, match="fit has no ssb"):
        series_of(fitted, 'source = "fit", quantity = "ssb"')


def test_a_fit_with_effects_is_peeled_and_reported(fitted):
    assert fitted.ingest("peels") == {}
    assert fitted.frame("mohns_rho", "peels")["rho"].abs().max() < 0.3
    page = "".join(reports.built(fitted).values())
    assert "A run below zero is a run of poor years" in page
    assert "Cold|Series, cold|recruitment|" in page
    assert "next biomass is multiplied by exp(β x), where x is cold" in page


@pytest.mark.long
def test_the_full_chain_peels_a_fit_whose_series_are_another_stocks(fitted):
    assert fitted.ingest("chain") == fitted.ingest("peels") == {}
    chain, peels = (fitted.frame("mohns_rho", name).sort("quantity") for name in ("chain", "peels"))
    assert chain["rho"].to_numpy() == pytest.approx(peels["rho"].to_numpy(), abs=0.1)
