"""An evaluation from its settings: another truth, a competitor, a price and a tuned rule."""

import numpy as np
import polars as pl
import pytest
from pytest import approx

from assets import registry
from tests.support import reports
from tests.support.helpers import YEARS, ingested, simulate
from tests.support.schaefer import SchaeferStep

SETTINGS = """
[sources]
catch = { kind = "catch", path = "catch.csv" }
north = { kind = "index", path = "north.csv" }
south = { kind = "index", path = "south.csv" }
rival_catch = { kind = "catch", path = "catch.csv", stock = "rival" }
rival_index = { kind = "index", path = "south.csv", stock = "rival" }

[assessments]
base = { model = "schaefer", catch = "catch", index = "north" }
other = { model = "schaefer", catch = "catch", index = "south" }
rival = { model = "schaefer", catch = "rival_catch", index = "rival_index", stock = "rival" }

[rules.flat]
shape = "constant_f"
f_fraction = 0.5

[advice.limit]
assessment = "base"
rules = ["flat"]

[mse.trial]
assessment = "base"
replicates = 20
years = 5
parameter_error = false
price.per_t = 400
procedures.flat.rule = "flat"
procedures.known.f = 0.1
procedures.tuned.rule = "flat"
procedures.tuned.tune = { parameter = "f_fraction", range = [0.01, 1], metric = "forage_left", target = 0.9 }

[mse.trial.scenarios]
base = {}
other.assessment = "other"
crowded.effects.rival = { source = "rival", on = "recruitment", coefficient = -0.1, log = true }
crowded.climate.rival = { years = [2000, 2000] }
"""  # noqa: E501


@pytest.fixture(scope="module")
def evaluated(tmp_path_factory):
    catch, _, indices = simulate()
    frames = {"catch": {"catch": catch}} | {name: {"value": one} for name, one in indices.items()}
    files = {
        f"{name}.csv": pl.DataFrame({"year": YEARS} | columns).write_csv()
        for name, columns in frames.items()
    }
    registry.STEPS.append(SchaeferStep)  # It is quick to fit.
    try:
        yield ingested(tmp_path_factory.mktemp("evaluated"), SETTINGS, **files)
    finally:
        registry.STEPS.remove(SchaeferStep)


def path(project, scenario, quantity, year):
    rows = project.frame("mse_paths", "trial", procedure="flat", quantity=quantity, year=year)
    return rows.filter(scenario=scenario).row(0, named=True)


def test_every_scenario_starts_from_the_advice_whichever_assessment_is_true(evaluated):
    advice = evaluated.frame("advice", "limit")["catch_t"].item()
    for scenario in ("base", "other", "crowded"):
        first = path(evaluated, scenario, "catch_limit", 2021)
        assert (first["lower"], first["upper"]) == approx((advice, advice))
    base, other = (path(evaluated, name, "b_over_bmsy", 2021) for name in ("base", "other"))
    assert other["estimate"] != approx(base["estimate"], rel=0.001)


def test_another_stock_acts_through_its_standardised_biomass(evaluated):
    rival = evaluated.frame("trajectories", "rival", quantity="biomass").sort("year")
    logs = np.log(rival["estimate"].to_numpy())
    standardised = (logs[YEARS == 2000].item() - logs.mean()) / logs.std()
    base, crowded = (path(evaluated, name, "b_over_bmsy", 2022) for name in ("base", "crowded"))
    assert crowded["estimate"] == approx(base["estimate"] * np.exp(-0.1 * standardised))


def test_the_report_has_the_tuned_value_the_revenue_and_the_labels(evaluated):
    tuned = evaluated.frame("mse_tuning", "trial").row(0, named=True)
    assert tuned["achieved"] == approx(0.9, abs=1e-4)
    report = reports.built(evaluated)["strategies"]
    for words in (
        "Known (perfect knowledge)",
        "With no catch",
        "Mean revenue",
        "operating model other",
    ):
        assert words in report
    assert f"{tuned['value']:.4g}" in report
