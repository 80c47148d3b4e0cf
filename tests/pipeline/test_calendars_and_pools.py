"""The limits that were set, calendars, and pools of assessments, through a project."""

import polars as pl
import pytest
from pytest import approx

from assets.loading.settings import load
from tests.support import age_stock, reports
from tests.support.helpers import ingested, project_of
from warehouse.errors import SettingsError

LIMITS = '[sources.limits]\nkind = "limits"\npath = "limits.csv"\n'


@pytest.mark.parametrize(
    ("text", "settings"),
    [
        ("year,limit\n2020,1500\n2021,\n2022,0\n", ""),
        ("year,TAC (1000 t)\n2020,1.5\n2022,0\n", 'columns.limit = "TAC (1000 t)"'),
        ("year,limit_t\n2020,1500\n2022,0\n", 'columns.limit = "limit_t"'),
        ("year;limit\n2020/21;1500000\n2022/23;0\n", 'units.catch = "kg"\nsplit_years = "start"'),
        ("year,area,limit\n2020,all,1500\n2020,sea,9\n2022,all,0\n", 'select.area = "all"'),
    ],
)
def test_limits_are_read_in_tonnes(tmp_path, text, settings):
    project = ingested(tmp_path, LIMITS + settings, **{"limits.csv": text})
    assert project.sql("SELECT year, limit_t FROM clean.limits ORDER BY 1") == [
        (2020, 1500),
        (2022, 0),
    ]
    assert (
        project.sql("SELECT message FROM quality.checks WHERE NOT passed AND action = 'warn'") == []
    )


@pytest.mark.parametrize(
    ("rows", "words"),
    [
        ("2020,1500\n2020,900\n", "the same year"),
        ("2020,-9\n", "negative"),
        ("2020,150000\n2021,140\n", "Did a unit change?"),
        ("2020,closed\n", "closed"),
        ("2020,\n", "has no value"),
    ],
)
def test_limits_that_cannot_be_right_stop(tmp_path, rows, words):
    project = project_of(tmp_path, LIMITS, **{"limits.csv": "year,limit\n" + rows})
    assert words in project.ingest()["limits"]


FRAMES = age_stock.frames()
LAST = int(FRAMES["catch"]["year"].max())
FILES = {f"{name}.csv": rows.write_csv() for name, rows in FRAMES.items()}
FILES["limits.csv"] = "year,limit\n" + "".join(f"{LAST - n},{1000 + 10 * n}\n" for n in range(3))
MODEL = age_stock.MODEL.replace("[growth]", "[assessments.base.growth]")
SETTINGS = f"""{age_stock.SOURCES}{LIMITS}
[assessments.base]
model = "age_structured"
{MODEL}
[assessments.flat]
based_on = "base"
recruitment.steepness = 0.5

[assessments.grid]
model = "pool"
members = ["base", "flat"]
weights = [3, 1]

[rules]
fmsy.shape = "constant_f"
capped = {{ shape = "constant_f", max_change = 0.0001 }}

[advice]
of_base = {{ assessment = "base", rules = ["fmsy", "capped"] }}
of_flat = {{ assessment = "flat", rules = ["fmsy"] }}
of_grid = {{ assessment = "grid", rules = ["fmsy"] }}
"""
MIXED = """
[assessments.production]
model = "production"
indices = ["survey"]
shape = "schaefer"
sampler = { warmup = 150, draws = 300, min_ess = 20, max_rhat = 1.3, max_divergent_share = 0.2 }

[assessments.both]
model = "pool"
members = ["grid", "production"]

[advice.of_both]
assessment = "both"
rules = ["fmsy"]

[projections.outlook]
assessment = "both"
years = 3
paths = 200
process_error = false
catch_levels_t = [0, 500]
scenarios = { half.f_over_fmsy = 0.5, rule.rule = "fmsy" }

[retrospectives.chain]
method = "full_chain"
assessment = "base"
advice = "of_base"
peels = 1
"""


@pytest.fixture(scope="module")
def pooled(tmp_path_factory):
    return ingested(tmp_path_factory.mktemp("pools"), SETTINGS + MIXED, **FILES)


@pytest.mark.long
def test_a_grid_over_steepness_mixes_its_members_by_their_weights(pooled):
    def fmsy(name):
        return pooled.frame("reference_points", name, quantity="fmsy").row(0, named=True)

    base, flat, grid = map(fmsy, ("base", "flat", "grid"))
    assert flat["upper"] < base["lower"]
    assert base["lower"] < grid["estimate"] < base["upper"]
    assert flat["lower"] < grid["lower"] < flat["upper"]
    green = {
        name: pooled.frame("kobe", name)["p_green"].to_numpy() for name in ("base", "flat", "grid")
    }
    assert green["grid"] == approx(0.75 * green["base"] + 0.25 * green["flat"], abs=0.04)
    limits = dict(pooled.sql("SELECT assessment, catch_t FROM results.advice WHERE rule = 'fmsy'"))
    assert limits["flat"] < limits["grid"] < limits["base"]


@pytest.mark.long
def test_a_pool_of_different_models_keeps_only_what_they_share(pooled, monkeypatch):
    shared = {"b_over_bmsy", "f_over_fmsy", "depletion", "catch"}
    for table, name in (("trajectories", "both"), ("projections", "outlook")):
        assert set(pooled.frame(table, name)["quantity"]) == shared
    assert pooled.frame("reference_points", "both")["quantity"].to_list() == ["msy"]
    advice = pooled.frame("advice", "of_both").row(0, named=True)
    assert (advice["biomass_t"], advice["fmsy"]) == (None, None)
    paths = pooled.frame("projections", "outlook")
    assert paths.filter(scenario="rule", quantity="catch")["estimate"][0] == approx(
        advice["catch_t"]
    )
    assert paths.filter(scenario="half", quantity="f_over_fmsy")["estimate"].to_numpy() == approx(
        0.5, rel=0.05
    )
    report = "".join(reports.built(pooled).values())
    for words in (
        "Kobe strategy matrix",
        "Catch options for",
        "decides this limit",
        "mixes the draws of",
    ):
        assert words in report


@pytest.mark.long
def test_each_peels_cap_starts_from_the_limit_of_its_own_year(pooled):
    limits = pooled.frame("peeled_advice", "chain", rule="capped").sort("peel")
    assert limits["year"].to_list() == [LAST + 1, LAST]
    assert limits.select(pl.col("catch_t").round()).to_series().to_list() == [1000, 1010]


@pytest.mark.parametrize(
    ("more", "words"),
    [
        ("[calendars.a]\n[calendars.b]", "advice.of_base.calendar: name one"),
        ('[calendars.a]\nstock = "simulatd"', 'Did you mean "simulated"'),
        ('[calendars.a]\nlimits = "catch"', 'there is no source of limits "catch"'),
        ("[calendars.a]\nseries.suvey.lag = 2", 'Did you mean "survey"'),
        ("[calendars.a]\ninterim_catch_t = [5]", "calendars.a.interim_catch_t"),
        (LIMITS.replace(".limits]", ".more]"), "a calendar must name one"),
        (
            '[projections.p]\nassessment = "grid"\ncatch_levels_t = [0]\nrefits = 5',
            "members' draws",
        ),
    ],
)
def test_a_mistake_in_a_calendar_or_a_pool_is_named(tmp_path, more, words):
    project_of(tmp_path, SETTINGS + more)
    with pytest.raises(SettingsError, match=words):
        load(tmp_path)
