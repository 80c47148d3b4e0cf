"""The age-structured model against a stock that is simulated apart from it."""

import numpy as np
import polars as pl
import pytest
from pydantic import ValidationError
from pytest import approx
from scipy import optimize, stats

from models.assessment.age_structured import refits
from models.assessment.age_structured.assessment import AgeStructuredAssessment
from models.assessment.age_structured.checks import warnings
from models.assessment.age_structured.fit import fit, refit
from models.assessment.age_structured.reweighting import reweighted
from models.assessment.age_structured.uncertainty import Uncertainty
from models.base import ModelError, silent
from models.management.settings import ProjectionSettings
from tests.support import age_stock as truth
from tests.support import reports
from tests.support.age_problem import noisy, problem_of
from tests.support.helpers import project_of
from tests.support.management import projected

BLOCKS = """
[diagnostics.scattered]
method = "jitter"
assessment = "base"
runs = 4

[diagnostics.scale]
method = "profile"
assessment = "base"

[retrospectives.peels]
assessment = "base"
peels = 2

[rules.fmsy]
shape = "constant_f"

[rules.ramp]
shape = "hockey_stick"
breakpoint = 4

[rules.capped]
shape = "constant_f"
max_change = 0.1

[advice.limit]
assessment = "base"
rules = ["fmsy", "ramp", "capped"]

[projections.settling]
assessment = "base"
years = 60
process_error = false
scenarios.fmsy.f_over_fmsy = 1
scenarios.closed.catch_t = 0
scenarios.steady.catch_t = 3000
scenarios.greedy.catch_t = 50_000
scenarios.rule.rule = "fmsy"

[projections.chancy]
assessment = "base"
refits = 5
recruitment_years = [2000, 2015]
scenarios = { fmsy.f_over_fmsy = 1, half.f_over_fmsy = 0.5 }
"""


@pytest.fixture(scope="module")
def assessed(tmp_path_factory):
    model = truth.MODEL.replace("[growth]", "[assessments.base.growth]")
    project = project_of(
        tmp_path_factory.mktemp("by_age"),
        f'{truth.SOURCES}[assessments.base]\nmodel = "age_structured"{model}{BLOCKS}',
        **{f"{name}.csv": rows.write_csv() for name, rows in truth.frames().items()},
    )
    project.output = project.run()
    return project


def series(project, view, name, **equal):
    return project.frame(view, name, **equal).sort("year")["estimate"].to_numpy()


def points(project):
    return dict(project.frame("reference_points", "base")["quantity", "estimate"].rows())


def test_exact_data_give_the_true_history_from_default_starts(assessed):
    assert assessed.failed_checks("base") == {}
    ssb = series(assessed, "trajectories", "base", quantity="ssb")
    assert ssb == approx(truth.history()[0], rel=2e-3)
    assert series(assessed, "trajectories", "base", quantity="f") == approx(truth.F, rel=2e-3)
    found = dict(assessed.frame("parameters", "base")["parameter", "estimate"].rows())
    assert found["fleets.trawl.length_selectivity.midpoint"] == approx(truth.MIDPOINT, rel=1e-3)
    assert np.exp(found["fleets.survey.index.log_q"]) == approx(truth.Q, rel=2e-3)


def test_reference_points_are_where_the_simulated_stock_settles(assessed):
    found = points(assessed)
    assert (found["fmsy"], found["ssbmsy"], found["msy"]) == approx(truth.at_msy(), rel=2e-3)
    assert found["ssb0"] == approx(truth.SSB0, rel=2e-3)
    assert truth.settled(found["f_at_depletion"])[0] == approx(0.4 * truth.SSB0, rel=2e-3)
    assert assessed.frame("yield_curve", "base", quantity="yield")["estimate"].max() == approx(
        found["msy"], rel=2e-3
    )


def test_dynamic_b0_is_the_same_luck_without_fishing(assessed):
    numbers, path = truth.UNFISHED, []
    for luck in truth.LUCK:
        ssb, *_, numbers = truth.one_year(numbers, 0, luck)
        path.append(ssb)
    assert series(assessed, "trajectories", "base", quantity="dynamic_b0") == approx(path, rel=3e-3)


def test_projections_settle_at_their_equilibria_and_say_when_a_catch_is_not_there(assessed):
    def path(scenario, quantity):
        return series(assessed, "projections", "settling", scenario=scenario, quantity=quantity)

    found = points(assessed)
    assert path("fmsy", "catch")[-1] == approx(found["msy"], rel=1e-4)
    assert path("closed", "ssb")[-1] == approx(found["ssb0"], rel=1e-4)
    assert path("steady", "catch") == approx(3000)
    assert path("rule", "catch") == approx(path("fmsy", "catch"))
    risks = assessed.frame("projection_risks", "settling", year=2080)
    assert risks.filter(p_collapsed=1)["scenario"].to_list() == ["greedy"]


def test_advice_is_next_years_catch_under_each_rule(assessed):
    numbers, (fmsy, ssbmsy, _) = truth.UNFISHED, truth.at_msy()
    for f, luck in zip(truth.F, truth.LUCK, strict=True):
        _, last, _, numbers = truth.one_year(numbers, f, luck)
    ramped = fmsy * (numbers @ truth.OUTPUT) / (4 * ssbmsy)
    full, less = ((truth.one_year(numbers, f)[1] @ truth.WEIGHT).sum() for f in (fmsy, ramped))
    assert dict(assessed.frame("advice", "limit")["rule", "catch_t"].rows()) == approx(
        {"fmsy": full, "ramp": less, "capped": 1.1 * (last @ truth.WEIGHT).sum()}, rel=3e-3
    )


def test_stochastic_projections_resample_the_chosen_years(assessed):
    assert assessed.frame("bootstraps", "chancy")["failure"].to_list() == [None] * 5
    risks = assessed.frame("projection_risks", "chancy", year=2040)
    risks = dict(risks["scenario", "p_above_bmsy"].rows())
    assert 0.05 < risks["fmsy"] < 0.95 < risks["half"]
    first = assessed.frame(
        "projections", "chancy", scenario="half", quantity="recruitment", year=2021
    )
    usual = series(assessed, "projections", "settling", scenario="fmsy", quantity="recruitment")[0]
    chosen = truth.LUCK[4:20]
    assert (first["lower"].item(), first["upper"].item()) == approx(
        (usual * chosen.min(), usual * chosen.max()), rel=0.03
    )


def test_diagnostics_find_nothing_wrong_with_exact_data(assessed):
    assert assessed.frame("jitters", "scattered")["change"].to_numpy() == approx(0, abs=1e-3)
    totals = assessed.frame("profiles", "scale", component="total").sort("value")["neg_log_lik"]
    assert (totals - totals.min()).to_numpy() == approx(np.linspace(-3, 3, 11) ** 2 / 2, abs=0.15)
    rho = assessed.frame("mohns_rho", "peels", quantity="ssb")["rho"]
    assert rho.to_numpy() == approx(0, abs=2e-3)
    report = reports.written(assessed)
    assert all(words in report for words in ("SSB/SSBMSY", "scattered", "Peels", "Chancy"))
    assert "Beverton-Holt" in report and "A dashed line is the males" not in report


def test_intervals_cover_the_truth_at_their_stated_rate():
    scores = []
    for seed in range(30):
        uncertainty = Uncertainty(fit(problem_of(noisy(seed))))
        logs = np.log(uncertainty.reports.ssb[:, -1])
        scores.append((logs[0] - np.log(truth.history()[0][-1])) / uncertainty.se(logs))
    assert abs(np.mean(scores)) < 0.5
    assert 0.7 < np.std(scores) < 1.3


@pytest.mark.long
def test_a_ricker_curve_is_fitted_and_its_msy_is_the_closed_forms():
    beta = np.log(5 * 1.2) / 0.8

    def settled(f):
        """With one recruit a year, the stock gives SSB and yield per recruit."""
        numbers = truth.UNFISHED
        for _ in range(60):
            phi, caught, _, numbers = truth.one_year(numbers, f, 1 / truth.on_curve(numbers))
        ssb = truth.SSB0 * (1 + np.log(phi * truth.R0 / truth.SSB0) / beta)
        return ssb, ssb / phi * (caught @ truth.WEIGHT).sum()

    numbers, lucks = truth.UNFISHED, []
    for f in truth.F:
        depletion = numbers @ truth.OUTPUT / truth.SSB0
        recruits = truth.R0 * depletion * np.exp(beta * (1 - depletion))
        lucks.append(recruits / truth.on_curve(numbers))
        numbers = truth.one_year(numbers, f, lucks[-1])[-1]
    curve = {"form": "ricker", "steepness": {}, "sigma": 0.3, "deterministic": True}
    uncertainty = Uncertainty(fit(problem_of(truth.frames(lucks=lucks), recruitment=curve)))
    assert uncertainty.stock.stock_recruit.form_parameters["steepness"][0] == approx(1.2, rel=2e-3)
    fmsy = optimize.minimize_scalar(lambda f: -settled(f)[1], bounds=(0.1, 5)).x
    found = [uncertainty.equilibria.points()[name][0] for name in ("fmsy", "ssbmsy", "msy")]
    assert found == approx([fmsy, *settled(fmsy)], rel=3e-3)


def test_francis_finds_how_far_sample_sizes_are_overstated():
    frames = noisy(1, 50)
    frames["ages"] = frames["ages"].with_columns(sample_size=1000)
    found = reweighted(fit(problem_of(frames, francis_rounds=10)), silent).problem.multipliers
    assert 0.5 < found["ages"][1] * 1000 / 50 < 2.5
    assert 0.5 < found["lengths"][0] < 2.5


def test_the_dirichlet_multinomial_is_scipys_and_weighs_itself():
    frames = noisy(1, 50)
    frames["ages"] = frames["ages"].with_columns(pl.col("value") * 20, sample_size=1000)
    options = {"likelihood": "dirichlet_multinomial", "added_constant": 0}
    found = fit(problem_of(frames, fleets__survey__ages=options)).report.compositions["ages"]
    counts = frames["ages"]["value"].to_numpy().reshape(found.shares.shape)
    alpha = found.concentration[:, None] * found.shares
    assert found.nll == approx(-stats.dirichlet_multinomial.logpmf(counts, alpha, 1000))
    assert 15 < found.concentration[0] < 70


def test_a_prior_adds_its_precision():
    def estimate(**changes):
        uncertainty = Uncertainty(fit(problem_of(noisy(2), **changes)))
        values = uncertainty.vectors[:, uncertainty.fit.problem.data.recruitment.log_r0]
        return values[0], uncertainty.se(values) ** -2

    mean, precision = estimate()
    prior = {"dist": "normal", "mean": mean + 0.05, "sd": precision**-0.5}
    moved, tighter = estimate(recruitment__log_r0={"prior": prior})
    assert (moved - mean, tighter) == approx((0.025, 2 * precision), rel=0.1)


def test_a_bound_and_a_catch_that_is_not_there_are_reported():
    bounded = fit(problem_of(noisy(2), recruitment__log_r0={"start": 12, "lower": 11.5}))
    assert "recruitment.log_r0" in warnings(Uncertainty(bounded))["within_bounds"][0]
    frames = noisy(2)
    frames["catch"][45, "catch"] *= 30
    assert "2018" in warnings(Uncertainty(fit(problem_of(frames, max_f=2))))["catch_fitted"][0]


def test_a_failed_refit_is_counted_and_too_many_stop_the_projection(monkeypatch):
    best, outcomes = fit(problem_of(noisy(3))), iter([True, False, True, False, False, True])

    def sometimes(*arguments, **options):
        found = refit(*arguments, **options)
        return type(found)(
            found.problem, found.vector, found.position, found.whitening, next(outcomes)
        )

    monkeypatch.setattr(refits, "refit", sometimes)
    settings = ProjectionSettings(assessment="", scenarios={"a": {"f": 0.2}}, refits=3, years=2)
    results = projected(AgeStructuredAssessment(best), settings)
    assert results.tables()["bootstraps"]["failure"].to_list() == [
        None,
        "it did not converge",
        None,
    ]
    assert results.warnings["refits_converged"][0].startswith("1 of 3")
    with pytest.raises(ModelError, match="2 of 3 bootstrap refits failed"):
        projected(AgeStructuredAssessment(best), settings)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"seasons": [6, 5]}, "sum to 12"),
        ({"seasons": [4, 4, 4], "fleets__survey__month": None}, "fleets.survey.month"),
        ({"recruitment__steepness": 0.1}, "steepness is 0.1, but must be from 0.2 to 1"),
        ({"natural_mortality": {}}, "natural_mortality needs a start"),
        ({"natural_mortality": "growth.kk"}, 'Did you mean "growth.k"'),
        ({"natural_mortality": {"start": 2, "upper": 1}}, "must lie in"),
        ({"fleets__trawl__labels": ["seine"]}, "no fleet takes the catch of trawl"),
        ({"fleets__survey__length_selectivity": {"mirror": "survey"}}, "no fleet with a curve"),
        ({"fleets__trawl__length_selectivity__peak": 30}, 'the shape "logistic" has no peak'),
        ({"growth__bins": {"first": 20, "last": 70}}, "must lie within growth.bins"),
        (
            {
                "recruitment__form": "ricker",
                "recruitment__steepness": {"source": "life", "use": "prior"},
            },
            "is that of form",
        ),
        ({"plus_age": 6}, "past plus_age"),
        ({"spawning_month": 3}, "cannot settle in it"),
        ({"male": {"natural_mortality": 0.6}}, "need sexes = 2"),
        ({"fleets__survey__ageing_error": "reader"}, 'no ageing_errors."reader"'),
    ],
)
def test_a_model_that_cannot_be_is_refused_with_its_cause(changes, words):
    with pytest.raises((ModelError, ValidationError), match=words):
        problem_of(truth.frames(), **changes)
