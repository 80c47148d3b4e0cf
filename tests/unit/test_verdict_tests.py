"""Each test of the verdict, on tables whose right answer is plain."""

import math

import polars as pl
import pytest
from pydantic import ValidationError
from pytest import approx
from scipy import stats

from assets.assessments.verdict import data_tests, fit_tests, prior_tests, state_tests
from assets.assessments.verdict.thresholds import Thresholds
from models.assessment.age_structured.parameter_settings import ByMoments, LogNormal, SymmetricBeta
from reports.basis import Basis
from warehouse.schema import TABLES

DEFAULTS = Thresholds()
BIOMASS, SSB = (Basis(size, "apical", "F", "posterior") for size in ("biomass", "ssb"))
TYPES = {"int": pl.Int64, "float": pl.Float64, "str": pl.String, "bool": pl.Boolean}


def tables(**rows):
    """A block with these rows. Its other tables and columns are there, and empty."""

    def read(table):
        fields = TABLES[f"history.{table}"].model_fields
        names = {
            name: getattr(field.annotation, "__args__", [field.annotation])[0].__name__
            for name, field in fields.items()
        }
        return pl.DataFrame(rows.get(table, []), {name: TYPES[one] for name, one in names.items()})

    return read


def failures(findings):
    return [finding for finding in findings if finding.outcome == "failed"]


def test_the_runs_tests_share_their_level_and_their_message():
    p_values = {"a": 0.02, "b": 0.016, "c": 0.001, "short": None}
    read = tables(runs_tests=[{"series": name, "p_value": p} for name, p in p_values.items()])
    found = fit_tests.residuals_random(read, DEFAULTS)
    assert [one.outcome for one in found] == ["passed", "failed", "failed", "not tested"]
    assert found[0].lower == approx(0.05 / 3)
    assert found[1].message == found[2].message
    assert "b (p = 0.016), c (p = 0.0010)" in found[1].message
    assert len(failures(fit_tests.residuals_random(read, Thresholds(runs_level=0.1)))) == 3


def test_the_signs_of_tiny_residuals_are_no_alarm():
    read = tables(
        runs_tests=[{"series": name, "p_value": 1e-5} for name in ("a", "b", "a: mean age")],
        residuals=[{"series": "a", "residual": 0.002}, {"series": "b", "residual": -0.02}],
        composition_means=[{"fleet": "a", "kind": "ages", "observed": 3.0001, "fitted": 3.0}],
    )
    found = fit_tests.residuals_random(read, DEFAULTS)
    assert [one.outcome for one in found] == ["not tested", "failed", "not tested"]


@pytest.mark.parametrize(
    ("limits", "passing", "failing"),
    [
        ("long_lived", (-0.15, 0.2), (-0.16, 0.21)),
        ("short_lived", (-0.22, 0.3), (-0.23, 0.33)),
        ([-0.5, 0.05], (-0.5, 0.05), (-0.6, 0.06)),
    ],
)
def test_mohns_rho_is_held_to_the_limits_of_the_life_history(limits, passing, failing):
    for rho in (*passing, *failing):
        rows = [{"quantity": "ssb", "rho": rho}, {"quantity": "recruitment", "rho": 9.0}]
        thresholds = Thresholds(mohns_rho=limits)
        (found,) = fit_tests.mohns_rho(tables(mohns_rho=rows), "ssb", "SSB", thresholds)
        assert found.outcome == ("failed" if rho in failing else "passed")
        assert rho in passing or ("too high" in found.message) == (rho > 0)


@pytest.mark.parametrize(
    ("count", "mase", "limit", "outcome"),
    [
        (5, 0.99, 1, "passed"),
        (5, 1.1, 1, "failed"),
        (5, 1.1, 1.2, "passed"),
        (4, 3, 1, "not tested"),
    ],
)
def test_hindcasts_are_judged_over_all_series_if_there_are_enough(count, mase, limit, outcome):
    rows = [{"series": "a", "n": 9, "mase_floored": 5.0}, {"n": count, "mase_floored": float(mase)}]
    found = fit_tests.hindcast_skill(tables(mase=rows), Thresholds(max_mase=limit))
    assert (found.value, found.outcome) == (mase, outcome)


def test_a_fit_with_no_check_of_its_own_is_judged_by_its_row_of_fits():
    found = fit_tests.converged(tables(fits=[{"converged": False, "max_gradient": 3.0}]), {})
    assert (found.value, found.outcome) == (3, "failed")


@pytest.mark.parametrize(
    ("last", "outcome"), [(2021, "passed"), (2019, "passed"), (2018, "failed")]
)
def test_an_index_may_end_a_year_before_the_catch(last, outcome):
    assert data_tests.index_recent([2000, last], 2020, DEFAULTS).outcome == outcome
    assert data_tests.index_recent([last], 2020, Thresholds(max_index_gap=2)).outcome == "passed"


def test_too_few_index_years():
    outcomes = [data_tests.index_long_enough(range(n), DEFAULTS).outcome for n in (0, 9, 10)]
    assert outcomes == ["failed", "failed", "passed"]
    assert data_tests.index_long_enough(range(9), Thresholds(min_index_years=9)).outcome == "passed"


def last_catch(parts, thresholds=DEFAULTS, column="catch_t"):
    """`parts` has the catches of 2017 to 2021, by fleet and season. The fit ends in 2020."""
    rows = [
        {"fleet": fleet, "season": season, "year": year, column: float(catch)}
        for (fleet, season), catches in parts.items()
        for year, catch in enumerate(catches, 2017)
        if catch is not None
    ]
    fitted = [{"quantity": "catch", "year": year, "estimate": 50.0} for year in range(2017, 2021)]
    source = tables(catch_rows=rows)("catch_rows")
    return [*data_tests.last_catch_usual(tables(trajectories=fitted), source, thresholds)]


@pytest.mark.parametrize(
    ("catches", "ratio", "words"),
    [
        ([100, 140, 120, 110, 1], 1, None),
        ([100, 140, 120, 61], 0.61, None),
        ([100, 140, 120, 50], 0.5, "for the whole year"),
        ([100, 140, 120, 0], 0, "for the whole year"),
        ([100, 140, 120, 0.12], 0.0012, "right unit"),
        ([100, 140, 120, 140_000], 1000, "right unit"),
        ([100, 0, 120, 5], 1, None),
        ([0, 0, 0, 50], None, None),
    ],
)
def test_the_last_catch_is_compared_with_the_three_before_it(catches, ratio, words):
    total, parts = last_catch({(None, None): catches})
    assert (total.value, parts.outcome) == (approx(ratio), "not tested")
    assert words in total.message if words else total.outcome != "failed"
    assert not failures(last_catch({(None, None): catches}, Thresholds(last_catch_ratio=[0, 1e4])))


@pytest.mark.parametrize("column", ["catch_t", "catch_number"])
@pytest.mark.parametrize("last", [None, 0, 0.02])
@pytest.mark.parametrize(
    ("whole", "part", "label"),
    [
        (("trawl", None), ("seine", None), "seine"),
        ((None, "1"), (None, "2"), "season 2"),
        (("trawl", "1"), ("trawl", "2"), "trawl in season 2"),
    ],
)
def test_a_fleet_or_season_that_is_missing_or_in_another_unit(whole, part, label, last, column):
    catches = {whole: [80] * 4, part: [20, 20, 20, last]}
    total, parts = last_catch(catches, column=column)
    assert (total.outcome, parts.outcome, parts.value) == ("passed", "failed", approx(0.2))
    assert f"for {label}, which took 20%" in parts.message
    assert not failures(last_catch(catches, Thresholds(max_missing_share=0.25), column))


def test_a_small_or_irregular_fleet_may_be_absent():
    catches = {("a", None): [80] * 4, ("b", None): [2, 2, 2, 0], ("c", None): [30, 0, 30, None]}
    assert not failures(last_catch(catches))


def state(depletion=0.5, f=(0.5, 1.0), skew=0.5, interval=(0.5, 2.0), level=0.95):
    ends = {"lower": interval[0], "upper": interval[1], "level": level}
    rows = [("depletion", 2020, depletion), ("b_over_bmsy", 2020, 1.0)]
    rows += [("f_over_fmsy", year, value) for year, value in enumerate(f, 2019)]
    return tables(
        trajectories=[{"quantity": q, "year": y, "estimate": e} | ends for q, y, e in rows],
        reference_points=[{"quantity": "bmsy_over_k", "estimate": skew}],
    )


@pytest.mark.parametrize(
    ("read", "basis", "doubt", "wider"),
    [
        (state(depletion=1.6), BIOMASS, "B/K is 1.60", {"max_b_over_k": 2}),
        (state(depletion=2.5), SSB, "SSB/SSB0 is 2.50", {"max_ssb_over_ssb0": 3}),
        (state(f=(1.0, 16.0)), BIOMASS, "F/FMSY is 16.0", {"f_over_fmsy": [0, 20]}),
        (state(f=(0.004, 0.001)), SSB, "F/FMSY was never above 0.0040", {"f_over_fmsy": [0, 9]}),
        (state(skew=0.05), BIOMASS, "BMSY/K is 0.05", {"bmsy_over_k": [0, 1]}),
    ],
)
def test_an_implausible_state(read, basis, doubt, wider):
    found = failures(state_tests.state_plausible(read, basis, DEFAULTS))
    assert [one.doubt for one in found] == [doubt]
    assert not failures(state_tests.state_plausible(read, basis, Thresholds(**wider)))


def test_strong_year_classes_and_a_closure_are_plausible_but_no_estimate_is_not():
    assert not failures(state_tests.state_plausible(state(1.6, (2.0, 0.0)), SSB, DEFAULTS))
    broken = state(None, (None, math.nan), None, (None, math.inf))
    assert len(failures(state_tests.state_plausible(broken, SSB, DEFAULTS))) == 2
    assert {one.outcome for one in state_tests.state_precise(broken, SSB, DEFAULTS)} == {
        "not tested"
    }


@pytest.mark.parametrize("level", [0.5, 0.8, 0.95, 0.99])
@pytest.mark.parametrize(("sd", "outcome"), [(0.55, "passed"), (0.6, "failed")])
def test_the_width_of_an_interval_is_judged_at_95_percent_whatever_was_stored(level, sd, outcome):
    read = state(interval=stats.lognorm(sd).interval(level), level=level)
    for found in state_tests.state_precise(read, BIOMASS, DEFAULTS):
        assert (found.value, found.outcome) == (approx(math.exp(2 * 1.959964 * sd)), outcome)
    assert not failures(state_tests.state_precise(read, BIOMASS, Thresholds(max_interval_ratio=11)))


def test_a_posterior_that_is_as_wide_as_its_prior():
    ratios = {"k": 0.5, "z": 1.0, "q_survey": 0.97, "q_cpue": None, "q_walk_sd_cpue": 1.0}
    read = tables(
        priors=[{"parameter": name, "width_ratio": ratio} for name, ratio in ratios.items()],
        residuals=[{"series": "survey"}, {"series": "cpue"}],
    )
    leading = ("k", "r", "q_{series}")
    k, r, q = prior_tests.data_outweigh_priors(read, leading, DEFAULTS)
    assert (k.outcome, r.outcome, q.doubt) == ("passed", "not tested", "the prior decides q_survey")
    assert "fixed" in r.message
    wider = Thresholds(max_width_ratio=1)
    assert not failures(prior_tests.data_outweigh_priors(read, leading, wider))


@pytest.mark.parametrize(
    ("prior", "sd"),
    [
        (ByMoments(dist="normal", mean=-0.7, sd=1e-5), 1e-5),
        (ByMoments(dist="beta", mean=0.7, sd=0.1), 0.1),
        (LogNormal(dist="lognormal", median=0.4, sd_log=0.2), 0.2 * 0.5),
        (SymmetricBeta(dist="symmetric_beta", power=2), stats.beta(3, 3, 0.2, 0.8).std()),
    ],
)
def test_a_maximum_is_judged_by_its_se_over_its_priors_sd(prior, sd):
    bounds = {"lower_bound": 0.2, "upper_bound": 1.0}
    read = tables(
        parameters=[{"parameter": name, "estimate": 0.5, "se": 0.05} for name in ("m.1", "m.2")],
        parameter_checks=[{"parameter": "m.1", "prior": str(prior).replace("'", "")} | bounds],
    )
    held, free = prior_tests.data_outweigh_priors(read, ["m"], DEFAULTS)
    assert (held.value, free.message) == (approx(0.05 / sd), "It is estimated with no prior.")


@pytest.mark.parametrize(
    "table",
    [
        {"mohns_rho": [0.2, -0.15]},
        {"mohns_rho": [-15, 20]},
        {"last_catch_ratio": [60, 200]},
        {"bmsy_over_k": [10, 90]},
        {"runs_level": 5},
        {"max_missing_share": 10},
        {"skip": ["converged"]},
    ],
)
def test_a_threshold_in_percent_or_out_of_order_is_refused(table):
    with pytest.raises(ValidationError):
        Thresholds(**table)
