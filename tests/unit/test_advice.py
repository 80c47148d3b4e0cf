"""The calendar, rules, catch options and projections, against plain loops of a Schaefer stock."""

import numpy as np
import polars as pl
import pytest
from pydantic import ValidationError
from pytest import approx
from scipy.special import ndtr, ndtri

from models.assessment.production.assessment import ProductionPosterior
from models.assessment.production.posterior import StockDraws
from models.base import ModelError
from models.management.advice import advise, hindsight_limits
from models.management.calendar_settings import CalendarSettings
from models.management.options import catch_options, interim_years
from models.management.settings import AdviceSettings, ProjectionSettings, Rule
from tests.support.management import advice_of, outlook_of, projection_of

K, FMSY, YEARS = 1000.0, 0.2, np.arange(2011, 2024)
CATCH = np.array([60, 80, 120, 150, 170, 180, 170, 160, 120, 100, 90, 80.0])
FLAT, STICK = Rule(shape="constant_f"), Rule(shape="hockey_stick")


def grown(biomass, catch):
    return biomass + 2 * FMSY * biomass * (1 - biomass / K) - catch


BIOMASS = [0.9 * K]
for tonnes in CATCH:
    BIOMASS.append(grown(BIOMASS[-1], tonnes))
B2023 = BIOMASS[-1]
SURVEY = {int(year): size / 100 for year, size in zip(YEARS, BIOMASS, strict=True)}


def stock(draws=4, tau=0.0, spread=0.0, biomass=BIOMASS, catch=CATCH):
    """Catch to 2022 and a survey in 2023. The last biomass is lognormal, with this log SD."""
    paths = np.tile(biomass, (draws, 1))
    paths[:, -1] *= np.exp(spread * ndtri((np.arange(draws) + 0.5) / draws))
    parameters = (np.full(draws, value) for value in (K, FMSY, 1.0, tau))
    years = YEARS[0] + np.arange(len(biomass))
    return ProductionPosterior(StockDraws(years, catch, 2023, paths, *parameters))


def limit(rule, assessment=None, **more):
    rule = rule if isinstance(rule, Rule) else Rule(**rule)
    return advice_of(assessment or stock(), {"r": rule}, **more).row(0, named=True)


def warnings_of(rule, limits=None, **calendar):
    results, _ = advise(outlook_of(stock(), limits, **calendar), {"r": Rule(**rule)}, 0.8)
    return "\n".join(line for lines in results.warnings.values() for line in lines)


def projected(scenario, quantity="catch", rule=None, assessment=None, settings=None, **more):
    settings = {"assessment": "", "scenarios": {"s": scenario}, "years": 12} | (settings or {})
    rules = {"r": Rule(**rule)} if rule else {}
    tables = projection_of(assessment or stock(), ProjectionSettings(**settings), rules, **more)
    return tables["projections"].filter(quantity=quantity)["estimate"].to_numpy()


def test_one_more_catch_does_not_move_a_stated_biomass_year():
    later = stock(biomass=[*BIOMASS, grown(B2023, 30)], catch=np.append(CATCH, 30))
    assert limit(FLAT, later)["biomass_year"] == 2024
    before, after = (limit(STICK, one, biomass_lag=1) for one in (stock(), later))
    assert (after["year"], after["biomass_year"]) == (2024, 2023)
    assert after["catch_t"] == before["catch_t"] == approx(FMSY * B2023**2 / 500)


@pytest.mark.parametrize(
    ("calendar", "year", "biomass"),
    [
        ({"biomass_lag": 3}, 2024, BIOMASS[-3]),
        ({"biomass_lag": 0}, 2024, grown(B2023, 80)),
        ({"biomass_lag": 0, "interim_catch_t": {"2023": 30}}, 2024, grown(B2023, 30)),
        ({"biomass_lag": 0, "interim_f": {"2023": 0.1}}, 2024, grown(B2023, 0.1 * B2023)),
        ({"biomass_lag": 0, "interim": "last_f"}, 2024, grown(B2023, 80 / BIOMASS[-2] * B2023)),
        ({"biomass_lag": 0, "interim": "limit"}, 2024, grown(B2023, 55)),
        ({"interim_catch_t": {"2023": 30}}, 2024, B2023),
        ({"years_ahead": 2}, 2025, B2023),
        ({"years_ahead": 0}, 2023, B2023),
        (
            {"advice_year": 2025, "biomass_lag": 0, "interim_catch_t": {"2023": 30}},
            2025,
            grown(grown(B2023, 30), 30),
        ),
    ],
)
def test_advice_and_a_projection_follow_the_calendar(calendar, year, biomass):
    row = limit(FLAT, limits={2023: 55.0}, **calendar)
    assert (row["year"], row["biomass_t"], row["catch_t"]) == approx(
        (year, biomass, FMSY * biomass)
    )
    catches = projected(
        {"rule": "r"}, rule={"shape": "constant_f"}, limits={2023: 55.0}, **calendar
    )
    assert catches[year - 2023] == approx(row["catch_t"])


@pytest.mark.parametrize(
    ("calendar", "words"),
    [
        ({"advice_year": 2022}, "the catch is known up to 2022"),
        ({"advice_year": 2204}, "over 10 years after"),
        ({"interim": "limit"}, "no limit is given for 2023"),
        ({"recruitment_years": [2000, 2020]}, "2000-2020 are not"),
        ({"interim_catch_t": {"last": 5}}, "give each value its year"),
        ({"years_ahead": 2, "advice_year": 2025}, "not both"),
        ({"interim_catch_t": {"2023": 5}, "interim_f": {"2023": 1}}, "2023 has both"),
    ],
)
def test_a_calendar_that_cannot_serve_is_refused(calendar, words):
    with pytest.raises((ModelError, ValidationError), match=words):
        limit(FLAT, **calendar)


CAPPED = {"shape": "hockey_stick", "max_change": 0.1}
UNCAPPED = FMSY * B2023**2 / 500


@pytest.mark.parametrize(
    ("rule", "limits", "calendar", "previous", "words"),
    [
        (CAPPED, {2022: 300, 2023: 200, 2024: 1}, {}, 200, ""),
        (CAPPED, {}, {}, 80, "no limit of 2023 to start from, and uses the catch of 2022"),
        (CAPPED, {2022: 300}, {}, 300, "uses the limit of 2022"),
        (CAPPED, {2022: 300}, {"limit_years": 2}, 300, ""),
        (CAPPED | {"previous_limit_t": 150}, {}, {}, 150, ""),
        (CAPPED | {"previous_limit_t": 150}, {2023: 200}, {}, 150, "limit of 2023 was 200 t"),
        (CAPPED, {2023: 200_000}, {}, 200_000, "Is it in tonnes?"),
        (CAPPED, {2023: 200}, {"interim_catch_t": {"2022": 80}}, 200, "that year's catch is known"),
        (CAPPED, {2023: 200}, {"interim_catch_t": {"2023": 8e4}}, 200, "Is it in tonnes?"),
    ],
)
def test_a_cap_starts_from_the_last_limit_or_says_why_not(rule, limits, calendar, previous, words):
    row = limit(rule, limits=limits, **calendar)
    assert (row["catch_t"], row["uncapped_t"]) == approx((0.9 * previous, UNCAPPED))
    assert (row["decided_by"], row["previous_t"]) == ("cap", previous)
    said = warnings_of(rule, limits, **calendar)
    assert words in said
    assert bool(said) == bool(words)


@pytest.mark.parametrize(
    "thresholds",
    [
        {"breakpoint": 1.6, "biomass_limit": 0.4},
        {"breakpoint_b0": 0.8, "biomass_limit_b0": 0.2},
        {"breakpoint_t": 800, "biomass_limit_t": 200},
        {"breakpoint": 1.6, "biomass_limit_t": 200},
        {"breakpoint_t": 800, "biomass_limit_b0": 0.2},
    ],
)
def test_thresholds_mean_the_same_in_any_unit(thresholds):
    rule = {"shape": "hockey_stick", **thresholds}
    assert limit(rule)["catch_t"] == approx(FMSY * B2023 * (B2023 - 200) / 600)
    settled = projected({"rule": "r"}, "biomass", rule, settings={"years": 100})[-1]
    assert 2 * (1 - settled / K) == approx((settled - 200) / 600)


def test_the_forage_rule_closes_a_stock_below_two_fifths_of_b0():
    rule = {"shape": "hockey_stick", "biomass_limit_b0": 0.4, "breakpoint_b0": 1, "f_fraction": 0.5}
    row = limit(rule)
    assert B2023 < 400
    assert (row["catch_t"], row["decided_by"]) == (0, "closure")
    assert "0.5 FMSY x B, with F falling from 1 B0 to zero at 0.4 B0" in row["definition"]
    assert "steps from" in warnings_of({"shape": "hockey_stick", "biomass_limit_b0": 0.6})
    assert "Is it in tonnes" in warnings_of({"shape": "hockey_stick", "breakpoint_t": 0.5})


@pytest.mark.parametrize(
    ("keys", "previous", "expected", "decided_by"),
    [
        ({"max_increase": 0.1, "max_decrease": 0.5}, 20, 22, "cap"),
        ({"max_increase": 0.1, "max_decrease": 0.5}, 200, 100, "cap"),
        ({"max_increase": 0.1}, 200, UNCAPPED, "rule"),
        ({"max_change": 0.3, "max_increase": 0}, 20, 20, "cap"),
        ({"max_change": 0.1, "cap_below_breakpoint": False}, 200, UNCAPPED, "rule"),
        ({"floor_t": 90}, 20, 90, "floor"),
        ({"floor_t": 90, "biomass_limit": 0.9}, 20, 0, "closure"),
        ({"max_change": 0.1, "ceiling_t": 100}, 200, 100, "ceiling"),
    ],
)
def test_caps_floors_and_ceilings(keys, previous, expected, decided_by):
    row = limit({"shape": "hockey_stick", **keys}, limits={2023: previous})
    assert (row["catch_t"], row["decided_by"]) == (approx(expected), decided_by)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"breakpoint": 1, "breakpoint_t": 5}, "only one of"),
        ({"breakpoint_b0": 40}, "less than or equal to 1"),
        ({"breakpoint_t": 5, "biomass_limit_t": 6}, "must be below"),
        ({"breakpoint_t": 5, "dynamic_b0": True}, "cannot move"),
        ({"max_increase": 20}, "write 0.2 for 20%"),
        ({"percentile": 0.35}, "greater than or equal to 1"),
        ({"floor_t": 6, "ceiling_t": 5}, "must not be above"),
        ({"shares": {"a": 0.6, "b": 0.6}}, "add up to 1.2"),
        ({"shape": "constant_f", "breakpoint_t": 5}, "needs shape"),
        ({"cap_below_breakpoint": False}, "no effect"),
    ],
)
def test_a_rule_that_makes_no_sense_is_refused(keys, words):
    with pytest.raises(ValidationError, match=words):
        Rule(**{"shape": "hockey_stick"} | keys)


def test_a_percentile_is_that_of_the_limit_and_stays_as_a_buffer():
    uncertain, rule = stock(2001, spread=0.3), {"shape": "constant_f", "percentile": 35}
    buffer = np.exp(0.3 * ndtri(0.35))
    assert limit(rule, uncertain)["catch_t"] == approx(buffer * FMSY * B2023, rel=1e-3)
    settled = projected({"rule": "r"}, "f", rule, uncertain, {"years": 150})[-1]
    assert settled == approx(buffer * FMSY, rel=1e-3)


def test_shares_divide_the_limit():
    rule = Rule(shape="constant_f", shares={"high_seas": 0.6})
    shares = advise(outlook_of(stock()), {"r": rule}, 0.8)[0].tables()["advice_shares"]
    assert shares["holder"].to_list() == ["high_seas", "rest"]
    assert shares["catch_t"].to_list() == approx([0.6 * FMSY * B2023, 0.4 * FMSY * B2023])


def test_catch_options_have_the_risks_of_a_lognormal_stock():
    outlook = outlook_of(stock(20_001, tau=0.2), {2023: 100.0}, years_ahead=0)
    options = {"half": {"f_over_fmsy": 0.5}, "all": {"catch_t": 900}}
    settings = AdviceSettings(assessment="", rules=["r"], limit_b0=0.3, options=options)
    limits = advise(outlook, {"r": STICK}, 0.8)[1]
    rows = {row["option"]: row for row in catch_options(outlook, settings, limits)}
    assert list(rows) == ["r", "no catch", "the catch of 2022", "F = FMSY", "half", "all"]
    half, following = rows["half"], grown(B2023, 0.1 * B2023)
    assert (half["catch_t"], half["f"], half["next_biomass_t"]) == approx(
        (0.1 * B2023, 0.1, following), rel=0.005
    )
    assert half["catch_change"] == approx(0.1 * B2023 / 80 - 1)
    assert half["biomass_change"] == approx(following / B2023 - 1, abs=0.005)
    risks = ndtr(np.log(np.array([500, 300]) / following) / 0.2)
    assert (half["p_below_bmsy"], half["p_below_limit"]) == approx(risks, abs=0.01)
    assert [rows[name]["p_overfishing"] for name in ("half", "F = FMSY", "all")] == [0, 0, 1]
    assert [rows[name]["p_shortfall"] for name in ("half", "all")] == [0, 1]


def test_the_interim_year_and_the_last_limit_are_shown():
    outlook = outlook_of(stock(), {2023: 100.0}, interim_f={"2023": 0.1})
    (interim,) = interim_years(outlook)
    assert (interim["year"], interim["assumed"], interim["catch_t"]) == (
        2023,
        "f",
        approx(0.1 * B2023),
    )
    rows = catch_options(outlook, AdviceSettings(assessment="", rules=["r"]), {})
    changes = {row["option"]: row["catch_change"] for row in rows}
    assert (changes["the limit of 2023"], changes["the catch of 2022"]) == approx((0, -0.2))


def test_hindsight_applies_each_rule_to_every_year():
    rows = pl.DataFrame(hindsight_limits(outlook_of(stock(), {2020: 5.0}), {"r": STICK}))
    sizes = np.array(BIOMASS)
    assert rows["year"].to_list() == list(YEARS + 1)
    assert rows["uncapped_t"].to_numpy() == approx(FMSY * sizes * np.minimum(sizes / 500, 1))
    assert rows.filter(year=2020)["catch_t", "limit_set_t"].row(0) == (100, 5)


def test_a_limit_holds_for_its_years_and_sees_its_lag():
    rule = {"shape": "constant_f", "max_change": 0.05}
    catches = projected({"rule": "r"}, rule=rule, limits={2023: 50.0}, limit_years=3)
    biomass, expected = [B2023, grown(B2023, 80)], [80]
    last = 50.0
    for year in range(11):
        if year % 3 == 0:
            last = np.clip(FMSY * biomass[-2], 0.95 * last, 1.05 * last)
        expected.append(last)
        biomass.append(grown(biomass[-1], last))
    assert catches == approx(expected)
    assert limit(rule, limits={2023: 50.0}, limit_years=3)["last_year"] == 2026


@pytest.mark.parametrize(
    ("years", "stated", "lag", "every", "window_lag"),
    [
        (range(2011, 2024), {}, 1, 1, 1),
        (range(2011, 2023), {}, 2, 1, 1),
        (range(2012, 2023, 2), {}, 1, 2, 1),
        (range(2011, 2023), {"lag": 2}, 2, 1, 2),
        (range(2011, 2024), {"every": 2}, 1, 2, 1),
    ],
)
def test_an_index_rule_is_projected_with_its_own_lag_and_frequency(
    years, stated, lag, every, window_lag
):
    index, rule = {year: SURVEY[year] for year in years}, {"shape": "index_trend", "index": "i"}
    catches = projected({"rule": "r"}, rule=rule, indices={"i": index}, series={"i": stated})
    biomass, expected = {2023: B2023, 2024: grown(B2023, 80)}, [80.0]
    for year in range(2024, 2035):
        due = range(years[-1] + every, year - lag + 1, every)
        known = index | {one: biomass[one] / 100 for one in due}
        end = year - window_lag
        recent, earlier = (
            np.mean([known[one] for one in span if one in known])
            for span in ((end - 1, end), range(end - 4, end - 1))
        )
        expected.append(expected[-1] * recent / earlier)
        biomass[year + 1] = grown(biomass[year], expected[-1])
    assert catches == approx(expected)


def test_an_index_rule_that_starts_after_its_real_values_follows_the_path():
    rule, settings = {"shape": "index_trend", "index": "i"}, {"interim_catch_t": [80, 70, 60]}
    catches = projected({"rule": "r"}, rule=rule, settings=settings, indices={"i": SURVEY})
    recent = np.mean([grown(B2023, 80), grown(grown(B2023, 80), 70)])
    assert catches[3] == approx(80 * recent / np.mean(BIOMASS[-3:]))


def test_bad_years_persist_and_dynamic_b0_follows_them():
    """With a multiplier m, an unfished stock settles at B / K = 1 - (1 / m - 1) / r."""
    biomass = [0.9 * K]
    for catch in CATCH / 2:
        biomass.append(0.95 * grown(biomass[-1], catch))
    poor = stock(biomass=biomass, catch=CATCH / 2)
    settings = {"years": 200, "recruitment_years": [2015, 2022], "process_error": False}
    unfished = K * (1 - (1 / 0.95 - 1) / 0.4)
    assert projected({"f": 0}, "biomass", None, poor, settings)[-1] == approx(unfished)
    rule = {"shape": "hockey_stick", "dynamic_b0": True, "breakpoint": 2}
    size, f = (projected({"rule": "r"}, one, rule, poor, settings)[-1] for one in ("biomass", "f"))
    assert f == approx(FMSY * size / unfished)
    fading = projected(
        {"f": 0}, "biomass", None, poor, {"autocorrelation": 0.5, "interim_catch_t": []}
    )
    assert fading[1:3] == approx(
        [0.95**0.5 * grown(fading[0], 0), 0.95**0.25 * grown(fading[1], 0)]
    )


def test_the_strategy_matrix_and_total_catch():
    uncertain = stock(2001, spread=0.3)
    settings = ProjectionSettings(
        assessment="", years=4, catch_levels_t=[90, 0], scenarios={"some": {"catch_t": 70}}
    )
    tables = projection_of(uncertain, settings)
    matrix = tables["strategy_matrix"]
    assert sorted(set(matrix["catch_t"])) == [0, 70, 90]
    assert sorted(set(matrix["year"])) == [2024, 2025, 2026]
    sizes = uncertain.posterior.biomass[:, -1]
    sizes = grown(grown(sizes, 80), 90)
    cell = matrix.filter(catch_t=90, year=2025).row(0, named=True)
    assert cell["p_no_overfishing"] == approx((90 / sizes <= FMSY).mean())
    assert cell["p_green"] == cell["p_above_bmsy"] == approx((sizes >= 500).mean())
    assert tables["projection_totals"]["estimate"].to_list() == [70, 140, 210]
    assert set(tables["projections"]["scenario"]) == {"some"}
    first = tables["projection_paths"].filter(path=1, quantity="biomass")["value"]
    assert first[1] == approx(grown(first[0], 80))


def test_an_earlier_years_calendar_moves_back():
    settings = CalendarSettings(
        advice_year=2024, interim_catch_t={"2023": 5}, recruitment_years=[2015, 2022]
    )
    earlier = settings.years_earlier(2)
    assert (earlier.advice_year, earlier.recruitment_years, earlier.interim_catch_t) == (
        2022,
        [2013, 2020],
        {},
    )
