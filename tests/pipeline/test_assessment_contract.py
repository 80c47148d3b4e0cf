"""Every registered assessment model goes through every block that uses an assessment."""

import pickle
from typing import NamedTuple

import numpy as np
import polars as pl
import pytest
from pytest import approx

from assets import registry
from assets.loading.settings import load
from assets.step import Context
from models.base import silent
from reports.terminal import summary
from tests.support import age_stock, reports
from tests.support.helpers import YEARS, K, R, ingested, project_of, simulate
from tests.support.schaefer import SchaeferStep
from tests.support.small import bridge, command
from warehouse.errors import SettingsError
from warehouse.query import reading
from warehouse.reader import VersionReader


@pytest.fixture(scope="module", autouse=True)
def with_a_third_model():
    registry.STEPS.append(SchaeferStep)  # The one line that registers a model.
    yield
    registry.STEPS.remove(SchaeferStep)


def deterministic_stock():
    """The catch, and an exact index, of a Schaefer stock that starts at K."""
    biomass, catch = [K], []
    for rate in np.interp(YEARS, [1991, 2005, 2012, 2020], [0.03, 0.38, 0.1, 0.12]):
        catch.append(rate * (size := biomass[-1]))
        biomass.append(size + R * size * (1 - size / K) - catch[-1])
    return catch, 1e-4 * np.array(biomass[:-1])


def yearly_frames(catch, index):
    return {
        "catch": pl.DataFrame({"year": YEARS, "catch": catch}),
        "survey": pl.DataFrame({"year": YEARS, "value": index, "cv": 0.1}),
    }


class Case(NamedTuple):
    settings: str  # of the sources, and of an assessment called "base"
    frames: dict
    stock_size: str = "biomass"
    posterior: bool = False


YEARLY = """
[sources]
catch = { kind = "catch", path = "catch.csv" }
survey = { kind = "index", path = "survey.csv" }
"""
PRODUCTION = """
model = "production"
indices = ["survey"]
shape = "schaefer"
sampler = { warmup = 150, draws = 300, min_ess = 50, max_rhat = 1.2, max_divergent_share = 0.05 }
priors.k = { dist = "lognormal", median = 120_000, sd_log = 0.6 }
priors.r = { dist = "lognormal", median = 0.35, sd_log = 0.4 }
"""
POOL = f"""
[assessments.first]{PRODUCTION}
[assessments.second]
based_on = "first"
seed = 2
[assessments.base]
model = "pool"
members = ["first", "second"]
weights = [2, 1]
"""
NOISY = yearly_frames(simulate()[0], simulate()[2]["north"])
CATCH, INDEX = deterministic_stock()
CASES = {
    "production": Case(f"{YEARLY}[assessments.base]{PRODUCTION}", NOISY, posterior=True),
    "pool": Case(YEARLY + POOL, NOISY, posterior=True),
    "age_structured": Case(
        f'{age_stock.SOURCES}[assessments.base]\nmodel = "age_structured"'
        + age_stock.MODEL.replace("[growth]", "[assessments.base.growth]"),
        age_stock.frames(),
        stock_size="ssb",
    ),
    "schaefer": Case(
        YEARLY + '[assessments.base]\nmodel = "schaefer"\ncatch = "catch"\nindex = "survey"\n',
        yearly_frames(CATCH, INDEX * np.random.default_rng(0).lognormal(0, 0.01, YEARS.size)),
    ),
}
USES = """
[rules]
ramp = { shape = "hockey_stick", breakpoint = 4, f_fraction = 0.8 }
capped = { shape = "constant_f", max_change = 0.1, previous_limit_t = 10 }

[advice.limit]
assessment = "base"
rules = ["ramp", "capped"]

[projections.outlook]
assessment = "base"
years = 3
process_error = false
scenarios = { ramp.rule = "ramp", capped.rule = "capped", closed.catch_t = 0, f.f = 0.1 }

[mse.trial]
assessment = "base"
replicates = 2
years = 3
parameter_error = false
process_sd = 0.0
assessment_sd = 0.0
implementation_sd = 0.0
procedures = { ramp.rule = "ramp", f.f_over_fmsy = 0.5 }

[retrospectives.peels]
assessment = "base"
peels = 1
"""


def test_every_registered_model_has_a_case():
    assert {step.method for step in registry.STEPS if step.section == "assessments"} == set(CASES)


def files_of(case):
    return {f"{name}.csv": rows.write_csv() for name, rows in case.frames.items()}


@pytest.fixture(scope="module", params=CASES)
def assessed(request, tmp_path_factory, with_a_third_model):
    case = CASES[request.param]
    (kind,) = (step for step in registry.STEPS if step.method == request.param)
    settings = case.settings + USES
    if "fitted assessment" not in kind.provides:  # Its members are fitted again, in a full chain.
        settings += 'method = "full_chain"\n'
    project = ingested(tmp_path_factory.mktemp(request.param), settings, **files_of(case))
    project.case = case
    return project


def limit_of(project, rule):
    return project.frame("advice", "limit", rule=rule).row(0, named=True)


def test_the_fit_stores_its_basis_and_the_usual_tables(assessed):
    basis = assessed.frame("assessment_basis", "base").row(0, named=True)
    assert basis["stock_size"] == assessed.case.stock_size
    assert (basis["estimator"] == "posterior") == assessed.case.posterior
    quantities = set(assessed.frame("trajectories", "base")["quantity"])
    assert quantities >= {basis["stock_size"], "b_over_bmsy", "catch", "f", "f_over_fmsy"}
    assert set(assessed.frame("reference_points", "base")["quantity"]) >= {"msy", "fmsy"}
    quadrants = assessed.frame("kobe", "base").select("^p_.*$").sum_horizontal()
    assert quadrants.to_numpy() == approx(1)
    assert assessed.frame("fits", "base")["converged"].item()


def test_advice_is_for_the_next_year_and_follows_its_rules(assessed):
    ramp = limit_of(assessed, "ramp")
    assert ramp["year"] == assessed.frame("trajectories", "base")["year"].max() + 1
    assert 0 < ramp["lower"] < ramp["catch_t"] < ramp["upper"]
    fmsy = assessed.frame("reference_points", "base", quantity="fmsy")["estimate"].item()
    assert ramp["fmsy"] == approx(fmsy)
    assert limit_of(assessed, "capped")["catch_t"] == approx(11)


def test_a_projection_starts_from_the_advice(assessed):
    def projected(scenario, quantity):
        rows = assessed.frame("projections", "outlook", scenario=scenario, quantity=quantity)
        return rows.sort("year")["estimate"].to_numpy()

    # Under a posterior, the advice is the rule of the medians, and this is the rule's median.
    tolerance = 0.1 if assessed.case.posterior else 1e-6
    assert projected("ramp", "catch")[0] == approx(limit_of(assessed, "ramp")["catch_t"], tolerance)
    assert projected("capped", "catch") == approx([11, 12.1, 13.31])
    assert projected("f", "f") == approx(0.1)
    assert projected("closed", "b_over_bmsy")[-1] > projected("f", "b_over_bmsy")[-1]
    risks = assessed.frame("projection_risks", "outlook", scenario="closed")
    assert risks["p_overfishing"].to_numpy() == approx(0, abs=1e-9)


def test_an_evaluation_without_error_starts_from_the_advice(assessed):
    def simulated(procedure, quantity):
        rows = assessed.frame("mse_paths", "trial", procedure=procedure, quantity=quantity)
        return rows.sort("year")["estimate"].to_numpy()

    assert simulated("ramp", "catch")[0] == approx(limit_of(assessed, "ramp")["catch_t"])
    assert simulated("f", "f_over_fmsy") == approx(0.5)
    assert assessed.frame("mse_no_catch", "trial", metric="forage_left")["estimate"].item() == 1


def test_a_peel_ends_a_year_sooner_and_gives_mohns_rho(assessed):
    size = assessed.case.stock_size
    rows = assessed.frame("retrospectives", "peels", quantity=size)
    full, peel = (rows.filter(peel=number).sort("year") for number in (0, 1))
    stored = assessed.frame("trajectories", "base", quantity=size).sort("year")
    assert full["estimate"].to_numpy() == approx(stored["estimate"].to_numpy())
    assert peel["year"].to_list() == full["year"].to_list()[:-1]
    rho = assessed.frame("mohns_rho", "peels", quantity=size)["rho"].item()
    assert rho == approx(peel["estimate"][-1] / full["estimate"][-2] - 1)


def test_the_verdict_makes_every_test_and_finds_the_simulated_fit_sound(assessed):
    rows = assessed.sql(
        "SELECT check_name, outcome FROM quality.verdicts WHERE assessment = 'base'"
    )
    always = {"converged", "index_recent", "index_long_enough", "last_catch_usual", "mohns_rho"}
    always |= {"state_plausible", "state_precise", "assessment_sound", "limit_plausible"}
    assert {check for check, outcome in rows if outcome == "passed"} >= always
    assert {check for check, _ in rows} >= {"residuals_random", "data_outweigh_priors"}
    # The cap of these tests starts from a mere 10 t.
    assert [check for check, outcome in rows if outcome == "failed"] == ["rule_applies"]
    assert (
        limit_of(assessed, "ramp")["last_index_year"]
        == assessed.case.frames["survey"]["year"].max()
    )


def test_every_block_has_a_headline_and_a_figure_for_the_ui(assessed):
    steps, versions = load(assessed.root).steps, assessed.versions()
    with reading(assessed.warehouse) as connection:
        readers = {name: VersionReader(connection, version) for name, version in versions.items()}
        for name in ("base", "limit", "outlook", "trial", "peels"):
            assert steps[name].headline(readers[name])
            assert steps[name].figure(readers[name]).axes
        if "fitted assessment" in steps["base"].provides:  # It may be sent to a Dask worker.
            fitted = steps["base"].restore_fitted(Context({}, readers.__getitem__, silent))
            assert pickle.loads(pickle.dumps(fitted)).basis == fitted.basis


def test_the_report_and_the_terminal_speak_in_its_terms(assessed):
    pages = reports.built(assessed)
    with reading(assessed.warehouse) as connection:
        report, terminal = "".join(pages.values()), summary(connection)
    assert set(pages) >= {"advice", "results", "verdict", "projections", "strategies", "methods"}
    assert "Mohn's rho" in pages["diagnostics"]
    limit = f"{limit_of(assessed, 'ramp')['catch_t']:,.0f}"
    assert f"{limit} t" in terminal and f"|{limit}|" in pages["limits"]
    for text in (report, terminal):
        assert ("SSB/SSBMSY" in text) == (assessed.case.stock_size == "ssb")
        assert ("maximum-likelihood" in text) != assessed.case.posterior


def test_a_bridge_explains_a_change_of_advice(assessed, no_figures):
    before = limit_of(assessed, "ramp")["catch_t"]
    command(assessed, "release", "one")
    survey = assessed.case.frames["survey"]
    recent = pl.col("year") > pl.max("year") - 4
    revised = survey.with_columns(value=pl.col("value") * pl.when(recent).then(0.7).otherwise(1))
    assessed.write(**{"survey.csv": revised.write_csv()})
    settings = (assessed.root / "otolith.toml").read_text().partition("[projections")[0]
    assessed.write(**{"otolith.toml": settings.replace("f_fraction = 0.8", "f_fraction = 0.4")})
    assert assessed.ingest() == {}
    command(assessed, "release", "two")
    steps = bridge(assessed, "one", "two")[1].filter(rule="ramp")
    assert steps["kind"].to_list() == ["start", "revised history", "settings", "total"]
    assert steps["value"][[0, -1]].to_list() == approx(
        [before, limit_of(assessed, "ramp")["catch_t"]]
    )
    assert (steps["effect"][1:] < 0).all()
    assert (steps["monte_carlo_se"] > 0).all() == assessed.case.posterior


def test_the_third_model_recovers_its_stock(tmp_path):
    project = ingested(tmp_path, CASES["schaefer"].settings, **files_of(CASES["schaefer"]))
    points = dict(project.frame("reference_points", "base")["quantity", "estimate"].rows())
    assert (points["k"], points["fmsy"]) == approx((K, R / 2), rel=0.01)


@pytest.mark.parametrize(
    ("line", "more", "key"),
    [
        ("process_error = false", "refits = 5", "projections.outlook.refits"),
        ("process_sd = 0.0", "steepness = 0.6", "mse.trial.scenarios.base.steepness"),
        ("process_sd = 0.0", "productivity = 0.6", "mse.trial.scenarios.base.productivity"),
        ("peels = 1", "sampler.draws = 500", "retrospectives.peels.sampler"),
    ],
)
def test_a_key_that_a_model_does_not_claim_is_refused(tmp_path, line, more, key):
    project_of(tmp_path, CASES["schaefer"].settings + USES.replace(line, f"{line}\n{more}"))
    with pytest.raises(SettingsError, match=f'{key}: the model "schaefer" does not take this key'):
        load(tmp_path)
