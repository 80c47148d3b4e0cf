"""An index is what its settings say, or a message says why not. All the data are simulated."""

import re
import tomllib
import warnings

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit

import otolith

YEARS, TREND = np.arange(2011, 2019, 2), np.array([1.0, 0.7, 1.3, 0.5])
KM = 6371 * np.pi / 180  # in a degree at the equator
ZONES = {"shallow": 0.2, "middle": 3.0, "deep": 0.5}


def with_habitat(places):
    depth = 50 + 200 * (pl.col("lon") + 30)
    zone = pl.when(depth < 150).then(pl.lit("shallow")).when(depth < 350).then(pl.lit("middle"))
    return places.with_columns(depth=depth, zone=zone.otherwise(pl.lit("deep")))


GRID = with_habitat(
    pl.DataFrame({"lat": np.arange(-0.95, 1, 0.1)})
    .join(pl.DataFrame({"lon": np.arange(-29.95, -28, 0.1)}), how="cross")
    .with_columns(area_km2=(0.1 * KM) ** 2)
)
TONNES = TREND * (GRID["area_km2"] * GRID["zone"].replace_strict(ZONES)).sum()


def survey():
    """Vessel 102 catches twice what 101 does, which catches all that is there."""
    rng, count = np.random.default_rng(0), 800
    places = {"lat": rng.uniform(-1, 1, count), "lon": rng.uniform(-30, -28, count)}
    tows = with_habitat(pl.DataFrame(places | {"year": YEARS.repeat(200)}))
    swept, second = rng.uniform(0.02, 0.08, count), rng.random(count) < 0.6
    density = TREND.repeat(200) * tows["zone"].replace_strict(ZONES) * rng.gamma(20, 0.05, count)
    return tows.with_columns(
        catch_t=swept * density,
        by_vessel_t=swept * density * (1 + second),
        patchy_t=swept * density * (rng.random(count) < expit(np.log(swept / 0.05))),
        kg_km2=(1000 * density).round(1),
        other=rng.gamma(20, 0.05, count),
        swept_area_km2=swept,
        log_area=np.log(swept).round(3),
        log_hectares=np.log(100 * swept),
        vessel=101 + second,
        **{"pass": rng.integers(1, 3, count)},
    )


SURVEY = """
[sources]
tows = { kind = "survey", columns.catch = "catch_t" }
by_vessel = { kind = "survey", columns.catch = "by_vessel_t" }
patchy = { kind = "survey", columns.catch = "patchy_t" }
grid.kind = "prediction_grid"
[indices.plain]
method = "spatiotemporal"
source = "tows"
grid = "grid"
family = "gamma"
formula = "density ~ year + zone"
fields = { spatial = false, yearly = "off" }
"""


def run(settings, frames, **changes):
    """With a block for each of the changes, which is based on `plain`."""
    document = tomllib.loads(settings)
    for name, change in changes.items():
        document["indices"][name] = {"based_on": "plain"} | tomllib.loads(change)
    with warnings.catch_warnings(action="ignore"):
        return otolith.run(document, frames, progress=None)


def surveyed(grid=GRID, **changes):
    frames = dict.fromkeys(("tows", "by_vessel", "patchy"), survey())
    return run(SURVEY, frames | {"grid": grid}, **changes)


def estimates(result):
    return result["indices"].filter(pl.col("year").is_in(YEARS.tolist()))["estimate"].to_numpy()


def failed_checks(result):
    failed = result["checks"].filter(~pl.col("passed"), pl.col("check_name") != "every_year")
    return dict(failed["check_name", "message"].rows())


SAME_TOTAL = {
    "labelled": 'unit = "t"',
    "labelled_per_km2": 'unit = "t/km2"',
    "offset": 'formula = "catch ~ year + zone + offset(log(swept_area_km2))"',
    "log_given": 'formula = "catch ~ year + zone + offset(log_area)"',
    "in_hectares": 'formula = "catch ~ year + zone + offset(log_hectares)"',
    "divided": 'formula = "catch / swept_area_km2 ~ year + zone"',
}
VESSELS = 'source = "by_vessel"\ncatchability = ["vessel"]\nformula = "density ~ year + zone + '
OFFSET = "offset(log(swept_area_km2))"
OTHERS = {
    "mislabelled": 'unit = "kg/km2"',
    "in_words": 'unit = "Thousand tonnes"',
    "in_kg": 'formula = "kg_km2 ~ year + zone"',
    "averaged": 'aggregate = "mean"',
    "unknown": 'formula = "other ~ year"',
    "per_tow": 'formula = "catch ~ year"',
    "rescaled": 'formula = "10 * density ~ year + zone"',
    "twice": 'formula = "density ~ year + zone + offset(log(swept_area_km2))"',
    "unlogged": 'formula = "catch ~ year + zone + offset(swept_area_km2)"',
    "zone_random": 'formula = "density ~ year + (1 | zone)"',
    "zone_of_gear": 'formula = "density ~ year + (1 | zone)"\ncatchability = ["zone"]',
    "keyword": 'formula = "density ~ year + zone + factor(pass)"\ncatchability = ["pass"]',
    "at_number": VESSELS + 'vessel"\nat.vessel = 101',
    "at_text": VESSELS + 'vessel"\nat.vessel = "101"',
    "at_random": VESSELS + '(1 | vessel)"\nat.vessel = 101',
    "encounters": f'source = "patchy"\nformula = "catch ~ year + zone + {OFFSET}"\n'
    f'family = "delta_gamma"\nencounter_formula = "~ {OFFSET}"',
}


@pytest.fixture(scope="module")
def blocks():
    return surveyed(**SAME_TOTAL, **OTHERS)


@pytest.mark.parametrize(
    "name", ["plain", *SAME_TOTAL, "zone_random", "keyword", "at_number", "at_text", "at_random"]
)
def test_a_density_is_summed_to_the_true_tonnes_with_no_false_alarm(blocks, name):
    assert_allclose(estimates(blocks[name]), TONNES, 0.05)
    assert set(blocks[name]["indices"]["unit"]) == {"t"}
    assert failed_checks(blocks[name]) == {}
    if name in SAME_TOTAL:
        assert_allclose(estimates(blocks[name]), estimates(blocks["plain"]), 1e-3)


@pytest.mark.parametrize(
    ("name", "unit", "factor", "warning"),
    [
        ("mislabelled", "t", 1, 'unit is "kg/km2", but the records show that the index is in t'),
        ("in_words", "t", 1, "unit converts nothing"),
        ("in_kg", "kg", 1000, ""),
        ("averaged", "t/km2", 1 / GRID["area_km2"].sum(), ""),
        ("rescaled", "t", 1, "is taken for a change of unit"),
    ],
)
def test_the_unit_stored_is_that_of_the_number(blocks, name, unit, factor, warning):
    assert set(blocks[name]["indices"]["unit"]) == {unit}
    assert_allclose(estimates(blocks[name]), factor * TONNES, 0.05)
    assert warning in (found := failed_checks(blocks[name]).get("known_unit", ""))
    assert bool(found) == bool(warning)


@pytest.mark.parametrize(
    ("name", "warning"),
    [
        ("unknown", 'set aggregate = "sum"'),
        ("per_tow", 'set aggregate = "sum"'),
        ("twice", "divides by the effort twice"),
        ("unlogged", "The usual offset is offset(log(swept_area_km2))"),
    ],
)
def test_a_response_whose_meaning_is_in_doubt_is_named(blocks, name, warning):
    assert warning in failed_checks(blocks[name])["known_unit"]


def test_a_group_under_catchability_has_no_effect_in_the_index(blocks):
    assert blocks["zone_of_gear"]["densities"].filter(year=2011)["density"].n_unique() == 1
    for name, treatment in (("zone_of_gear", "effect of zero"), ("zone_random", "as on the grid")):
        assert blocks[name]["index_variables"].filter(variable="zone")["in_index"][0] == treatment


def test_a_survey_meets_fish_as_often_as_its_usual_tow_does(blocks):
    """A tow of 0.05 km2 finds half of them, and one of 1 km2 would find 95%."""
    assert_allclose(estimates(blocks["encounters"]), TONNES / 2, 0.15)


BY_DEPTH = 'formula = "density ~ year + poly(depth, 2)"'
BY_GROUP = 'formula = "density ~ year + (1 | zone)"'


@pytest.mark.parametrize(
    ("grid", "change", "warning"),
    [
        (GRID.with_columns(pl.col("depth") / 0.3048), BY_DEPTH, "beyond the records' range"),
        (GRID.with_columns(-pl.col("depth")), BY_DEPTH, "100% of the grid's area"),
        (GRID.with_columns(pl.col("depth") / 1.83 + 20), BY_DEPTH, "unlike that of their own"),
        (GRID.with_columns(depth=500 - pl.col("depth")), BY_DEPTH, "one falls as the other rises"),
        (GRID.with_columns(pl.col("lon") - 1), "", "km from every record"),
        (GRID.filter(pl.col("lat") > 0), "", "of the records are off the grid"),
        (GRID.with_columns(pl.col("area_km2") * 100), "", "spacing suggests about 12"),
        (GRID.with_columns(pl.col("area_km2") / 1.852**2), "", "Check the grid's units.area"),
        (GRID.drop("zone"), BY_GROUP, "zone goes with the place, but the grid lacks it"),
        (GRID.with_columns(pl.col("zone").replace("deep", "Deep")), BY_GROUP, "zero: Deep"),
        (GRID.with_columns(zone=pl.lit("deep")), BY_GROUP, "every cell has zone deep"),
    ],
    ids=lambda given: given if isinstance(given, str) else "",
)
def test_a_grid_that_is_unlike_the_records_is_named(grid, change, warning):
    settings = SURVEY.replace('formula = "density ~ year + zone"', change or BY_DEPTH)
    settings = re.sub(r"(?m)^(by_vessel|patchy) = .*", "", settings)
    found = run(settings, {"tows": survey(), "grid": grid})["plain"]
    assert warning in failed_checks(found)["grid_suits_records"]


def test_areas_larger_than_the_earth_are_refused_and_unlikely_strata_doubted():
    with pytest.raises(otolith.OtolithError, match=r"times the Earth's surface.*units\.area"):
        surveyed(GRID.with_columns(pl.col("area_km2") * 1e6))
    tows, km2 = survey().rename({"catch_t": "catch"}), (2 * KM) ** 2

    def swept(factor):
        areas = {"shallow": km2 / 4, "middle": km2 / 2, "deep": km2 / 4}
        areas = {name: factor * size for name, size in areas.items()}
        return otolith.fit_index(tows, "swept_area", area="zone", areas=areas, progress=None)

    assert failed_checks(swept(1)) == {}
    with warnings.catch_warnings(action="ignore"):
        assert "Check the unit of areas" in failed_checks(swept(100))["whole_area"]
    with pytest.raises(otolith.OtolithError, match="times the Earth's surface"):
        swept(1e6)


@pytest.mark.parametrize("gap", [2, 3])
def test_years_between_surveys_are_like_their_neighbours(gap):
    """A patch of fish drifts north slowly, so each year is like the next."""
    rng, tows = np.random.default_rng(1), survey()
    patch = (2 * pl.col("lat") - 0.2 * (pl.col("year") - 2011)).sin() + (2 * pl.col("lon")).cos()
    tows = tows.select("lat", "lon", year=2011 + (pl.col("year") - 2011) // 2 * gap)
    tows = tows.with_columns(density=patch.exp() * rng.gamma(20, 0.05, tows.height))
    settings = {"family": "gamma", "fields": {"spatial": False, "yearly": "ar1"}}
    with warnings.catch_warnings(action="ignore"):
        fit = otolith.fit_index(
            tows,
            "spatiotemporal",
            grid=GRID,
            formula="density ~ 1",
            mesh={"knots": 12},
            progress=None,
            **settings,
        )
    assert fit["parameters"].filter(parameter="rho")["estimate"].item() > 0.5
    tonnes = (patch.exp() * pl.col("area_km2")).sum()
    true = [GRID.with_columns(year=year).select(tonnes).item() for year in fit["indices"]["year"]]
    assert_allclose(fit["indices"]["estimate"], true, 0.1)
    assert ("cannot tell the sign of rho" in failed_checks(fit).get("well_determined", "")) == (
        gap == 2
    )


LONGLINE = """
[sources]
hooks = { kind = "logbook", units = { catch = "number", effort = "hooks" } }
thousands = { kind = "logbook", units = { catch = "number", effort = "1000 hooks" } }
[indices.plain]
method = "glm"
source = "hooks"
family = "delta_gamma"
formula = "catch ~ year + month + offset(log(effort))"
encounter_formula = "~ year + offset(log(effort))"
at.month = 1
"""


def chance(hooks, trend=TREND):
    return expit(np.log(trend * hooks / 2000))


@pytest.fixture(scope="module")
def longline():
    """In January a set that catches anything takes 0.002 a hook, and in February twice that."""
    rng, count = np.random.default_rng(2), 16_000
    hooks, trend = rng.uniform(500, 3000, count), TREND.repeat(count // 4)
    month, vessel = rng.integers(1, 3, count), rng.integers(5, size=count)
    catch = 0.002 * hooks * month * rng.gamma(10, 0.1, count)
    sets = pl.DataFrame({"year": YEARS.repeat(count // 4), "month": month, "class": vessel})
    sets = sets.with_columns(catch=catch * (rng.random(count) < chance(hooks, trend)))
    frames = {"hooks": sets.with_columns(effort=hooks)}
    frames["thousands"] = sets.with_columns(effort=hooks / 1000)
    return run(
        LONGLINE,
        frames,
        per_thousand='source = "thousands"',
        short="at.effort = 600",
        february="at.month = 2",
        slip='source = "thousands"\nat.effort = 1750',
        mislabelled='unit = "number/1000 hooks"',
        mixed='method = "glmm"\nformula = "catch ~ year + (1 | month) + offset(log(effort))"',
        keyword='formula = "catch ~ year + month + I(`class`^2) + offset(log(effort))"',
    )


@pytest.mark.parametrize(
    ("name", "hooks", "rate"),
    [
        ("plain", 1750, 0.002),
        ("per_thousand", 1750, 2),
        ("short", 600, 0.002),
        ("february", 1750, 0.004),
        ("mixed", 1750, 0.002),
        ("keyword", 1750, 0.002),
    ],
)
def test_both_parts_are_predicted_for_a_standard_set(longline, name, hooks, rate):
    assert_allclose(estimates(longline[name]), rate * chance(hooks), 0.08)
    assert failed_checks(longline[name]) == {}


def test_the_unit_of_effort_only_scales_the_index_and_a_slip_in_it_is_named(longline):
    assert_allclose(estimates(longline["per_thousand"]), 1000 * estimates(longline["plain"]), 1e-4)
    assert "Is it in the records' unit?" in failed_checks(longline["slip"])["settings_used"]
    assert set(longline["mislabelled"]["indices"]["unit"]) == {"number/hooks"}
    assert "unit converts nothing" in failed_checks(longline["mislabelled"])["known_unit"]


@pytest.mark.parametrize(
    ("at", "message"),
    [
        ({"vessel": 103}, "at.vessel is 103, but must be one of 101, 102"),
        ({"depth": "deep"}, "at.depth must be a number"),
        ({"pass": 3}, r"at holds factor\(pass\) at 3, but its levels are 1, 2"),
        ({"zone": "deep"}, "the index weighs every zone"),
    ],
)
def test_a_value_under_at_that_cannot_be_held_is_refused(at, message):
    formula = "log(density) ~ year + zone + vessel + depth + factor(pass)"
    tows = survey().rename({"catch_t": "catch"})
    with pytest.raises(otolith.OtolithError, match=message):
        otolith.fit_index(tows, "glm", formula=formula, area="zone", at=at, progress=None)


def test_a_frame_whose_unit_is_not_stated_keeps_its_label():
    tows = survey().select("year", "lat", "lon", density="kg_km2")
    fit = otolith.fit_index(
        tows, "glm", formula="log(density) ~ year", unit="kg/km2", progress=None
    )
    assert (set(fit["indices"]["unit"]), failed_checks(fit)) == ({"kg/km2"}, {})
