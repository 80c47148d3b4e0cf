"""The verdict in a project: who inherits a doubt, where it shows, and what it does not recompute.

The stock is simulated, and its model is the quick one of `tests/support/schaefer.py`.
"""

import shutil

import numpy as np
import polars as pl
import pytest
from pytest import approx

import otolith
from assets import registry
from assets.loading.settings import load
from reports.terminal import summary
from tests.support import reports
from tests.support.helpers import YEARS, K, Project, R, ingested, project_of
from tests.support.schaefer import SchaeferStep
from tests.support.small import command, exported
from warehouse.errors import SettingsError
from warehouse.query import reading

SETTINGS = """
[sources]
catch = { kind = "catch", path = "catch.csv" }
survey = { kind = "index", path = "survey.csv" }

[assessments]
clean = { model = "schaefer", catch = "catch", index = "survey.clean" }
biased = { based_on = "clean", index = "survey.biased" }
old = { based_on = "clean", index = "survey.old" }
pooled = { model = "pool", members = ["clean", "biased"] }

[retrospectives]
clean_peels = { assessment = "clean" }
biased_peels = { assessment = "biased", on_request = true }

[rules]
half = { shape = "constant_f", f_fraction = 0.5 }

[advice]
clean_limit = { assessment = "clean", rules = ["half"] }
old_limit = { assessment = "old", rules = ["half"] }
pooled_limit = { assessment = "pooled", rules = ["half"] }
"""
CLEAN_ONLY = "\n".join(
    line for line in SETTINGS.splitlines() if not line.startswith(("biased", "old", "pooled"))
)


def frames():
    """One index follows the stock, one falls away from it in the last years, and one ends early."""
    biomass, catch = [K], []
    for rate in np.interp(YEARS, [1991, 2005, 2012, 2020], [0.03, 0.38, 0.1, 0.12]):
        catch.append(rate * (size := biomass[-1]))
        biomass.append(size + R * size * (1 - size / K) - catch[-1])
    index = 1e-4 * np.array(biomass[:-1]) * np.random.default_rng(0).lognormal(0, 0.02, YEARS.size)
    drift = np.exp(-0.2 * (YEARS - 2014).clip(0))
    series = {"clean": index, "biased": index * drift, "old": index[YEARS <= 2012]}
    survey = pl.concat(
        pl.DataFrame({"series": name, "year": YEARS[: values.size], "value": values})
        for name, values in series.items()
    )
    return {"catch": pl.DataFrame({"year": YEARS, "catch": catch}), "survey": survey}


def files(until=2020):
    return {
        f"{name}.csv": rows.filter(pl.col("year") <= until).write_csv()
        for name, rows in frames().items()
    }


@pytest.fixture(scope="module", autouse=True)
def with_a_quick_model():
    registry.STEPS.append(SchaeferStep)
    yield
    registry.STEPS.remove(SchaeferStep)


@pytest.fixture(scope="module")
def judged(tmp_path_factory, with_a_quick_model):
    """With every block but the peels that are on request."""
    project = project_of(tmp_path_factory.mktemp("judged"), SETTINGS, **files())
    assert project.ingest(("clean", "old", "pooled")) == {}
    return project


@pytest.fixture
def copy(judged, tmp_path):
    return Project(shutil.copytree(judged.root, tmp_path / "copy"))


def terminal(project):
    with reading(project.warehouse) as connection:
        return summary(connection)


def verdict(project, assessment, **equal):
    with otolith.open_warehouse(project.root) as warehouse:
        return warehouse.table("quality.verdicts").filter(assessment=assessment, **equal)


def test_a_clean_stock_has_no_false_alarm_and_each_test_is_listed(judged):
    rows = verdict(judged, "clean")
    assert "failed" not in rows["outcome"]
    untested = rows.filter(outcome="not tested")
    assert untested["message"].null_count() == 0
    assert set(rows.filter(name="clean_peels", outcome="passed")["check_name"]) == {
        "mohns_rho",
        "hindcast_skill",
    }
    rho = judged.frame("mohns_rho", "clean_peels", quantity="biomass")["rho"].item()
    row = rows.filter(measure="Mohn's rho of biomass")
    assert row["value", "lower_threshold", "upper_threshold"].row(0) == (rho, -0.15, 0.2)
    for name in ("clean", "clean_peels", "clean_limit"):
        checks = judged.frame("checks", name, "quality")
        assert checks["passed"].all() and checks["check_name"].is_unique().all()
        tested = rows.filter(name=name, outcome="passed")["check_name"]
        assert set(tested) <= set(checks["check_name"])


def test_advice_from_an_old_index_says_so_beside_its_limit(judged):
    assert "of 2012, and the catch runs to 2020" in judged.failed_checks("old")["index_recent"]
    assert "is of 2012 (old)" in judged.failed_checks("old_limit")["assessment_sound"]
    years = dict(judged.sql("SELECT name, last_index_year FROM results.advice"))
    assert years == {"clean_limit": 2020, "old_limit": 2012, "pooled_limit": 2020}
    text = terminal(judged)
    assert " t. Last index: 2012.\n  In doubt: the last index value is of 2012 (old)." in text
    assert text.count("the catch runs to 2020") == 1


def test_an_old_index_stops_advice_only_on_request_and_in_any_member(copy):
    copy.replace("otolith.toml", '["clean", "biased"]', '["clean", "old"]')
    copy.replace("otolith.toml", '"pooled", rules', '"pooled", max_index_gap = 8, rules')
    assert copy.ingest("pooled") == {}
    copy.replace("otolith.toml", "max_index_gap = 8", "max_index_gap = 7")
    assert "of 2012, and the catch runs to 2020" in copy.ingest("pooled")["pooled_limit"]


@pytest.mark.long
def test_a_pool_and_its_advice_inherit_from_peels_that_run_later(copy, blank_figures):
    from dagster import AssetCheckKey, AssetKey, DagsterInstance

    (waiting,) = verdict(copy, "pooled", name="biased", check_name="mohns_rho")["message"]
    assert "otolith run biased_peels" in waiting
    before = copy.versions()
    text = copy.run("biased_peels")
    assert copy.versions() | {"biased_peels": None} == before
    rho = copy.frame("mohns_rho", "biased_peels")["rho"].max()
    assert rho > 0.2
    doubt = f"Mohn's rho is {rho:.2f} (biased_peels)"
    assert doubt in copy.failed_checks("pooled")["members_sound"]
    assert doubt in copy.failed_checks("pooled_limit")["assessment_sound"]
    assert copy.failed_checks("clean_limit") == {}
    sentence = copy.failed_checks("biased_peels")["mohns_rho"]
    assert (text.count(doubt), text.count(sentence)) == (1, 1)
    assert reports.page(copy, "verdict").count(sentence) == 1

    checks = (("biased_peels", "mohns_rho"), ("pooled_limit", "assessment_sound"))
    keys = [AssetCheckKey(AssetKey(block), check) for block, check in checks]
    with DagsterInstance.from_config(str(copy.root / ".otolith/dagster")) as instance:
        latest = instance.event_log_storage.get_latest_asset_check_execution_by_key(keys)
    assert [latest[key].evaluation.passed for key in keys] == [False, False]


@pytest.mark.long
def test_a_full_chain_of_a_pool_is_judged_too(copy):
    chain = 'whole = { method = "full_chain", assessment = "pooled", peels = 1 }'
    copy.replace("otolith.toml", "[retrospectives]", f"[retrospectives]\n{chain}")
    copy.append_settings("[verdict]\nmohns_rho = [-1e-6, 1e-6]\n")
    assert copy.ingest("whole") == {}
    assert list(copy.failed_checks("whole")) == ["mohns_rho"]
    assert "(whole, clean_peels)" in copy.failed_checks("pooled_limit")["assessment_sound"]
    assert verdict(copy, "pooled", name="whole")["outcome"][-1] == "not tested"


def test_a_threshold_refits_nothing_and_a_release_keeps_its_verdict(copy, no_figures):
    command(copy, "release", "one")
    released, versions = exported(copy, "one"), copy.value("SELECT count(*) FROM catalog.versions")
    assert b"index_recent,false" in released["checks.csv"].lower()
    assert b"the last index value is of 2012" in released["verdicts.csv"]
    copy.append_settings("[verdict]\nmax_index_gap = 8\nmin_index_years = 25\n")
    copy.replace(
        "otolith.toml", '"survey.old"', '"survey.old", verdict.skip = ["index_long_enough"]'
    )
    copy.replace("otolith.toml", '"survey.clean"', '"survey.clean", verdict.min_index_years = 31')
    assert "Nothing has changed" in copy.run()
    assert copy.failed_checks("old") == copy.failed_checks("old_limit") == {}
    assert "only 30 of the years, and 31" in copy.failed_checks("clean")["index_long_enough"]
    assert "Warning: clean, biased: There are index values for only 30" in terminal(copy)
    assert copy.value("SELECT count(*) FROM catalog.versions") == versions
    assert exported(copy, "one") == released


def test_a_result_that_is_out_of_date_keeps_its_doubts(copy):
    copy.write(**{"catch.csv": "year,catch\n2020,-1\n"})
    assert "old_limit" in copy.ingest("old")
    text = terminal(copy)
    assert "In doubt: the last index value is of 2012 (old)" in text
    assert text.count("the catch runs to 2020") == 1


def test_python_warns_once_of_each_doubt_and_returns_the_verdict():
    data = frames()
    part_year = pl.col("catch") * pl.when(year=2020).then(0.4).otherwise(1)
    data["catch"] = data["catch"].with_columns(part_year)
    settings = SETTINGS.replace("f_fraction = 0.5", "floor_t = 90_000")
    with pytest.warns(otolith.OtolithWarning) as caught:
        results = otolith.run(f'stock = "simulated"\n{settings}', data, progress=None)
    messages = [str(one.message) for one in caught]
    assert {one.filename for one in caught} == {__file__}
    (of_catch,) = (message for message in messages if "for the whole year" in message)
    assert of_catch.startswith("clean, biased, old: The catch of 2020 is")
    assert any(message.startswith("pooled_limit: The limits rest on") for message in messages)
    assert set(results["pooled"]["verdicts"]["name"]) >= {"pooled", "clean", "clean_peels"}
    assert not results["old"]["checks"].filter(check_name="index_recent")["passed"].item()
    limit = results["clean_limit"]["verdicts"].filter(check_name="limit_plausible")
    assert limit["value"].to_list() == approx([90_000 / data["catch"]["catch"].max()] * 2)
    assert set(limit["outcome"]) == {"failed"}


CAPPED = """
[rules.capped]
shape = "constant_f"
max_change = 0.1
previous_limit_t = 5000
shares = { high_seas = 0.6 }

[calendars.yearly]
limit_years = 2
"""


def test_an_update_warns_of_a_moved_biomass_year_and_a_limit_used_again(tmp_path, no_figures):
    settings = CLEAN_ONLY.replace('["half"]', '["half", "capped"]') + CAPPED
    project = ingested(tmp_path, settings, **files(until=2019))
    uncapped = project.frame("advice", "clean_limit", rule="capped")["uncapped_t"].item()
    assert (
        "  Catch limit for 2020, rule capped: 5,500 t. The cap decides it, from previous_limit_t "
        f"(5,000 t); uncapped, the rule gives {uncapped:,.0f} t. It holds for each year of "
        "2020-2021. Last index: 2019.\n    Shares: high_seas 3,300 t (60%); rest 2,200 t (40%).\n"
    ) in terminal(project)
    command(project, "release", "one")
    assert "Warning" not in terminal(project)

    project.write(**files()).append_settings("biomass_lag = 1\n")
    assert project.ingest() == {}
    lag = 'for 2021 uses the stock of 2020, but in "one" that for 2020 used the stock of 2020'
    reused = 'previous_limit_t = 5,000 t for 2021, as it did for 2020 in "one"'
    text = terminal(project)
    command(project, "release", "two")
    for shown in (text, command(project, "diff", "one", "two")):
        assert (shown.count(lag), shown.count(reused)) == (1, 1)
    assert reused in terminal(project) and lag not in terminal(project)
    project.replace("otolith.toml", "previous_limit_t = 5000", "previous_limit_t = 5500")
    assert project.ingest() == {}
    assert "Warning" not in terminal(project)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("[rules]", "[verdict]\nmax_mas = 2\n[rules]", 'verdict.max_mas: .* mean "max_mase"'),
        ("[rules]", '[verdict]\nmohns_rho = "short"\n[rules]', "verdict.mohns_rho: .*short_lived"),
        ('"survey.old"', '"survey.old", verdict.max_mase = -1', "old.verdict.max_mase: "),
        ("on_request = true", "verdict.max_mase = 2", "peels.verdict: .* the assessment's block"),
    ],
)
def test_a_wrong_threshold_is_named(tmp_path, old, new, message):
    with pytest.raises(SettingsError, match=message):
        load(project_of(tmp_path, SETTINGS.replace(old, new)).root)


def test_a_pools_threshold_that_only_its_members_could_use_is_named(tmp_path):
    own = 'verdict = { max_index_gap = 3, max_interval_ratio = 5, skip = ["mohns_rho"] }, members'
    warnings = load(project_of(tmp_path, SETTINGS.replace("members", own)).root).warnings
    assert [warning.partition(" changes nothing")[0] for warning in warnings] == [
        "assessments.pooled.verdict.max_index_gap",
        "assessments.pooled.verdict.skip",
    ]
