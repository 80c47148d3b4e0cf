"""Status, pools, rules, advice and projections, on posteriors whose answers are known."""

from dataclasses import replace

import numpy as np
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal

from models.assessment import diagnostics
from models.assessment.production.assessment import ProductionPosterior
from models.assessment.production.posterior import StockDraws, draws_frame, from_frames
from models.assessment.production.status_tables import stock_tables
from models.management import rules
from models.management.settings import ProjectionSettings, Rule
from models.management.status import harvest_rate_status
from tests.support.management import advice_of, projection_of

FMSY, HOCKEY = Rule(shape="constant_f"), Rule(shape="hockey_stick")


def stock(biomass=(600, 500, 400, 300), n=4, k=1000.0, fmsy=0.2, tau=0.0, last_data_year=2023):
    """A Schaefer stock with catches in 2020-2022, and the same values in every draw."""
    each = {
        name: np.full(n, value)
        for name, value in {"k": k, "fmsy": fmsy, "z": 1.0, "tau": tau}.items()
    }
    paths = np.tile(np.array(biomass, float), (n, 1))
    return StockDraws(
        np.arange(2020, 2024), np.array([60.0, 100, 120]), last_data_year, paths, **each
    )


def advise(draws, named_rules, level):
    return advice_of(ProductionPosterior(draws), named_rules, level)


def project(draws, settings, named_rules):
    return projection_of(ProductionPosterior(draws), settings, named_rules)


def catch_limit(rule, biomass, b_over_bmsy, fmsy, previous):
    return rules.catch_limit(
        rule, harvest_rate_status(biomass, b_over_bmsy, b_over_bmsy / 2, fmsy), previous
    )


def projected(draws, scenario, quantity, named_rules=None, column="estimate", **settings):
    settings = ProjectionSettings.model_validate(
        {"assessment": "a", "scenarios": {"s": scenario}, **settings}
    )
    return (
        project(draws, settings, named_rules or {})["projections"]
        .filter(quantity=quantity)[column]
        .to_list()
    )


def test_the_npfc_catch_limits_follow_from_its_published_medians():
    published = stock((1, 1, 1, 549_400), k=2 * 549_400 / 0.426, fmsy=0.314)
    limits = advise(published, {"fmsy": FMSY, "hockey": HOCKEY}, 0.8)
    assert limits.select("year", pl.col("catch_t").round()).rows() == [
        (2024, 172_512),
        (2024, 73_490),
    ]


def test_advice_uses_the_biomass_left_by_the_last_catch():
    limits = advise(stock(last_data_year=2022), {"fmsy": FMSY}, 0.8).row(0, named=True)
    assert (limits["year"], limits["biomass_year"], limits["catch_t"]) == (
        2023,
        2023,
        pytest.approx(60),
    )


@pytest.mark.parametrize(
    ("ratio", "previous", "expected"),
    [
        (1.0, 80, 80),
        (0.5, 20, 20),
        (0.5, 100, 75),
        (1.0, 40, 50),
        (0.2, 100, 0),
        (0.1, 100, 0),
        (1.0, 0, 80),
    ],
)
def test_a_hockey_stick_with_a_limit_and_a_cap(ratio, previous, expected):
    rule = Rule(
        shape="hockey_stick", breakpoint=0.8, biomass_limit=0.2, f_fraction=0.8, max_change=0.25
    )
    assert catch_limit(rule, 500 * ratio, ratio, 0.2, previous) == pytest.approx(expected)


@given(st.floats(0, 3), st.floats(0, 3), st.floats(0, 0.9))
def test_more_fish_never_means_a_lower_limit(first, second, limit):
    rule, (low, high) = (
        Rule(shape="hockey_stick", biomass_limit=limit, max_change=0.3),
        sorted([first, second]),
    )
    assert (
        0
        <= catch_limit(rule, 100 * low, low, 0.3, 20)
        <= catch_limit(rule, 100 * high, high, 0.3, 20)
    )


@pytest.mark.parametrize(
    ("scenario", "biomass", "catch"),
    [
        ({"f_over_fmsy": 1}, 500, 100),
        ({"f": 0.1}, 750, 75),
        ({"catch_t": 0}, 1000, 0),
        ({"catch_t": 64}, 800, 64),
        ({"rule": "r"}, 500, 100),
    ],
)
def test_without_error_a_projection_settles_at_the_analytic_equilibrium(scenario, biomass, catch):
    ends = [
        projected(stock(), scenario, q, {"r": HOCKEY}, years=150)[-1] for q in ("biomass", "catch")
    ]
    assert ends == pytest.approx([biomass, catch], rel=1e-6)


def test_a_rule_starts_in_the_advice_year_and_gives_the_advice():
    catches = projected(stock(), {"rule": "r"}, "catch", {"r": HOCKEY})
    assert catches[:2] == pytest.approx([120, advise(stock(), {"r": HOCKEY}, 0.8)["catch_t"][0]])
    assert projected(stock(), {"f": 0.1}, "catch", interim_catch_t=[5, 7])[:2] == [5, 7]
    assert projected(stock(last_data_year=2022), {"rule": "r"}, "catch", {"r": FMSY})[
        0
    ] == pytest.approx(60)


def test_process_error_has_the_posteriors_spread():
    noisy = stock(n=40_000, tau=0.3)
    upper = projected(noisy, {"f": 0}, "biomass", column="upper", interim_catch_t=[])
    assert upper[:2] == pytest.approx([300, 384 * np.exp(1.96 * 0.3)], rel=0.015)
    assert projected(
        noisy, {"f": 0}, "biomass", column="upper", interim_catch_t=[], process_error=False
    )[1] == pytest.approx(384)


def test_a_stock_cannot_give_more_than_it_has():
    settings = ProjectionSettings.model_validate(
        {"assessment": "a", "scenarios": {"s": {"catch_t": 5000}}, "years": 3}
    )
    result = project(stock(), settings, {})
    assert result["projection_risks"]["p_collapsed"].to_list() == [0, 1, 1]
    assert result["projections"].filter(quantity="catch")["estimate"][1] == pytest.approx(
        264 + 0.4 * 264 * 0.736 - 1
    )


def test_status_and_kobe():
    result = stock_tables(stock(), 0.8)
    status = {
        row[:3]: row[3]
        for row in result["status"].select("quantity", "first_year", "last_year", "estimate").rows()
    }
    assert status["f_over_fmsy", 2020, 2022] == pytest.approx((0.1 + 0.2 + 0.3) / 3 / 0.2)
    assert status["b_over_bmsy", 2021, 2023] == pytest.approx(0.8)
    assert status["depletion", 2022, 2022] == pytest.approx(0.4)
    assert len(status) == 15
    kobe = stock_tables(stock((600, 400, 700, 1), fmsy=0.15), 0.8)["kobe"]
    assert kobe.rows() == [(2020, 1, 0, 0, 0), (2021, 0, 0, 0, 1), (2022, 0, 0, 1, 0)]


def test_batches_show_the_monte_carlo_error_of_correlated_draws():
    """The mean of n AR(1) draws has the variance (1 + rho) / (1 - rho) / n: here 9 / n."""
    rng, n, rho, variances = np.random.default_rng(0), 10_000, 0.8, []
    for _ in range(100):
        k = signal.lfilter([np.sqrt(1 - rho**2)], [1, -rho], rng.normal(size=n))
        batches = replace(stock(n=n), k=k).batches(20)
        variances.append(np.var([batch.k.mean() for batch in batches], ddof=1) / 20)
    assert np.mean(variances) == pytest.approx((1 + rho) / (1 - rho) / n, rel=0.15)


def test_draws_survive_storage_in_any_row_order():
    original = replace(
        stock(last_data_year=2022), biomass=np.arange(1.0, 17).reshape(4, 4), k=np.arange(1.0, 5)
    )
    stored = draws_frame(original, 2, {}).sample(fraction=1, shuffle=True, seed=1)
    back = from_frames(stored, stock_tables(original, 0.8)["trajectories"])
    for name, value in vars(original).items():
        assert np.array_equal(getattr(back, name), value), name


def test_runs_test():
    # Five of each sign: 6 runs expected, with variance 20 / 9.
    clumped = diagnostics.runs_test(np.repeat([1.0, -1.0], 5))
    assert (clumped["runs"], clumped["expected_runs"], clumped["passed"]) == (2, 6, False)
    assert clumped["p_value"] == pytest.approx(0.003645, rel=1e-3)
    assert diagnostics.runs_test(np.tile([1.0, -1.0], 5))["passed"]
    assert diagnostics.runs_test(np.ones(8))["passed"] is False
    assert diagnostics.runs_test(np.array([1.0, -1.0]))["p_value"] is None


def test_mohns_rho_and_mase():
    rows = [
        (0, 3, 1, 10.0),
        (0, 3, 2, 20.0),
        (0, 3, 3, 5.0),
        (1, 2, 1, 99.0),
        (1, 2, 2, 22.0),
        (2, 1, 1, 13.0),
    ]
    peels = pl.DataFrame(rows, ["peel", "last_year", "year", "estimate"], orient="row")
    assert diagnostics.mohns_rho(peels.with_columns(quantity=pl.lit("b")))["rho"][
        0
    ] == pytest.approx(0.2)
    logs = {"observed": [0, 0, 0], "predicted": [0.1, -0.3, 0.2], "naive": [0.05, 0.35, -0.8]}
    scores = diagnostics.mase(
        pl.DataFrame({"series": ["a", "a", "b"], **{k: np.exp(v) for k, v in logs.items()}})
    )
    assert scores["mase"].to_list() == pytest.approx([1, 0.25, 0.5])
    assert scores["mase_floored"][0] == pytest.approx(0.4 / 0.45)
