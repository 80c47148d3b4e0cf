"""Drafts, releases, their comparison, recomputation and export."""

import json
import re
import shutil
from pathlib import Path

import numpy as np
import polars as pl
import pytest
import python_calamine
from pytest import approx

from assets.engine import versions
from models.management import rules
from tests.support import reports
from tests.support.helpers import Project
from tests.support.small import bridge, command
from warehouse.dictionary import markdown

pytestmark = pytest.mark.usefixtures("blank_figures")

DOCS = Path(__file__).parents[2] / "docs"
LIMITS = "SELECT release, year, catch_t FROM releases.advice ORDER BY year, catch_t"
MSE = """
[mse.trial]
assessment = "north"
replicates = 20
procedures.rule = { rule = "fmsy" }
"""


@pytest.fixture(scope="module")
def two(finished, tmp_path_factory):
    """Releases "old" and "new". Between them came a year, a revision, a prior and a rule."""
    project = Project(shutil.copytree(finished.root, tmp_path_factory.mktemp("two") / "p"))
    command(project, "release", "old", "--note", "first")
    for file, line in (("catch", "2021,9000\n"), ("cpue", "north,2021,4.0,0.1\n")):
        with (project.root / f"data/{file}.csv").open("a") as data:
            data.write(line)
    project.set_line("data/cpue.csv", "north,2018,", "north,2018,3.0,0.1")
    project.replace("otolith.toml", "median = 120_000", "median = 150_000")
    project.replace(
        "otolith.toml", 'shape = "constant_f"', 'shape = "constant_f"\nf_fraction = 0.5'
    )
    project.append_settings(MSE)
    project.run()
    command(project, "release", "new")
    return project


@pytest.fixture
def released(two, tmp_path):
    return Project(shutil.copytree(two.root, tmp_path / "copy"))


def test_a_run_leaves_a_draft_and_a_release_never_changes(project):
    limit = project.value("SELECT catch_t FROM results.advice")
    assert project.sql(LIMITS) == [("draft", 2021, limit)]
    name = "2020 秋刀魚/it's"
    command(project, "release", name)
    assert f'the release "{name}"' in project.run()
    (report,) = project.root.glob("reports/releases/*.html")
    assert f"|{limit:,.0f}|" in reports.words(report.read_text())

    project.replace(
        "otolith.toml", 'shape = "constant_f"', 'shape = "constant_f"\nf_fraction = 0.5'
    )
    assert "limit is stale" in command(project, "release", "early", code=1)
    assert "are a draft" in project.run()
    assert project.sql(LIMITS) == [("draft", 2021, limit / 2), (name, 2021, limit)]
    for wrong, words in ((name.upper(), "never changes"), ("Draft", "no name"), (" x", "no space")):
        assert words in command(project, "release", wrong, code=1)

    project.set_line("data/catch.csv", "2000,", "2000,-5")
    assert f'"{name}" is still the current one' in project.fail()
    assert "catch is failed" in command(project, "release", "bad", code=1)
    command(project, "release", "halved", "--draft")
    assert project.sql(LIMITS) == [("halved", 2021, limit / 2), (name, 2021, limit)]
    assert project.value("SELECT count(*) FROM releases.clean_catch WHERE release = 'halved'") == 30
    assert re.search(r"halved .* yes", command(project, "release"))
    assert "no release" in command(project, "diff", "nothing", "halved", code=1)


def test_a_block_on_request_holds_up_no_release(project):
    project.append_settings('[advice.later]\nbased_on = "limit"\non_request = true\n')
    assert "Warning" not in project.run()
    assert project.value("SELECT state FROM catalog.blocks WHERE name = 'later'") == "idle"
    project.run("later")
    assert project.value("SELECT count(*) FROM releases.advice WHERE release = 'draft'") == 2


def test_diff_tells_new_years_from_revised_history(two):
    text = command(two, "diff", "old", "new")
    for line in (
        r"catch +new years +2021 +1 +0",
        r"cpue +new years +2021 +north +1 +0",
        r"cpue +revised history +2018 +north +1 +1",
        r"cpue +north +2018 +[0-9.]+ +3\n",
        r"assessments.north.priors.k .*120000.*150000",
        r"rules.fmsy.f_fraction +not set +0.5",
        r"new +trial",
        r"Software: no change",
        r"limit +Catch limit \(t\), rule fmsy .*\(2021\) .*\(2022\)",
    ):
        assert re.search(line, text), line
    assert command(two, "diff", "new", "new").count("no change") == 6


def test_the_bridge_sums_to_the_change_and_each_step_is_a_real_refit(two, project):
    _, rows = bridge(two, "old", "new")
    kinds = ["start", "revised history", "new years", "new years", "settings", "settings", "total"]
    assert rows["kind"].to_list() == kinds
    (_, _, old), (_, _, new) = two.sql(LIMITS)
    assert (rows["value"][0], rows["value"][-2], rows["effect"][-1]) == approx(
        (old, new, new - old)
    )
    assert rows["effect"][1:-1].sum() == approx(new - old)
    assert rows["value"][-2] == approx(rows["value"][-3] / 2)
    project.set_line("data/cpue.csv", "north,2018,", "north,2018,3.0,0.1")
    assert project.ingest("limit") == {}
    assert project.value("SELECT catch_t FROM results.advice") == approx(rows["value"][1])
    page = (two.root / "reports/changes/old_to_new.html").read_text()
    assert page.count("<img") == 5
    assert page.index("The limit fell") < page.index("<img") < page.index("data/cpue.csv")

    # With no new data, the later year moves the limit about as far as the catch of that year does.
    of_catch = rows.filter(change="catch: 2021 added").row(0, named=True)
    assert of_catch["year_effect"] == approx(of_catch["effect"], abs=0.05 * old)
    assert rows["year_effect"].count() == 1
    (why,) = re.findall(r"The limit fell by .*", reports.page(two, "advice"))
    assert "mainly because of the setting rules.fmsy.f_fraction (-" in why
    assert "moves from 2021 to 2022, with no new data" in reports.page(two, "changes")


def test_the_bridge_also_leads_back(two):
    text, rows = bridge(two, "new", "old")
    (_, _, old), (_, _, new) = two.sql(LIMITS)
    assert rows["effect"][1:-1].sum() == approx(old - new)
    assert "Note" not in text


def test_the_bridge_states_the_monte_carlo_error_of_batches_of_draws(project):
    """test_production.py holds this estimate against the spread between seeds."""
    draws = project.frame("draws", "north").sort("draw")
    biomass, fmsy = (
        draws.filter(**which)["value"].to_numpy().reshape(20, -1)
        for which in ({"year": 2021}, {"parameter": "fmsy"})
    )
    limits = np.median(biomass, axis=1) * np.median(fmsy, axis=1)
    error = bridge(project, "draft", "draft")[1]["monte_carlo_se"][0]
    assert error == approx(limits.std(ddof=1) / np.sqrt(20))


def test_a_change_of_software_is_a_step_of_its_own_and_fails_to_reproduce(released, monkeypatch):
    uncapped_limit = rules.uncapped_limit
    monkeypatch.setitem(versions.software(), "numpy", "99")
    monkeypatch.setattr(rules, "uncapped_limit", lambda *given: 1.1 * uncapped_limit(*given))
    rows = bridge(released, "new", "new")[1]
    assert rows["kind"].to_list() == ["start", "software", "software", "total"]
    assert (rows["effect"][1:] / rows["value"][0]).to_list() == approx([0.1, -0.1, 0])
    text = command(released, "reproduce", "old", code=1)
    assert re.search(r"limit +DIFFERS +advice: catch_t was", text)
    assert re.search(r"north +the same", text)
    assert "is now 99" in text


def test_a_release_is_reproduced_from_what_was_kept(released):
    shutil.rmtree(released.root / "data")
    (released.root / "otolith.toml").unlink()
    before = released.warehouse.read_bytes()
    assert command(released, "reproduce", "new").count("exactly") == 6
    assert released.warehouse.read_bytes() == before
    kept = re.search(
        r"data/cpue.csv, kept as (.*)", command(released, "lineage", "--release", "old")
    )
    assert "north,2021" not in (released.root / kept[1]).read_text()
    (released.root / kept[1]).write_text("damaged")
    assert "data/cpue.csv as it was received" in command(released, "reproduce", "old", code=1)


def test_an_export_has_the_releases_numbers_and_replaces_nothing(released):
    limit, folder = released.sql(LIMITS)[0][2], released.root / "exports"
    for kind, read in (("csv", pl.read_csv), ("parquet", pl.read_parquet)):
        assert "Left out: draws" in command(released, "export", "old", "--format", kind)
        assert read(folder / f"old-{kind}/advice.{kind}")["catch_t"].to_list() == [limit]
        assert read(folder / f"old-{kind}/clean_catch.{kind}").height == 30
    assert "120_000" in (folder / "old-csv/otolith.toml").read_text()
    assert json.loads(pl.read_csv(folder / "old-csv/blocks.csv")["software"][0])["otolith"]
    assert "would replace" in command(released, "export", "old", code=1)
    command(released, "export", "--format", "xlsx")
    book = python_calamine.CalamineWorkbook.from_path(folder / "new.xlsx")
    advice = dict(zip(*book.get_sheet_by_name("advice").to_python(), strict=True))
    assert advice["catch_t"] == approx(released.sql(LIMITS)[1][2])
    assert {"dictionary", "settings", "mse_metrics"} < set(book.sheet_names)


def test_the_report_has_the_history_of_advice_and_the_evaluation(two):
    assert "Performance in the scenario base" in reports.page(two, "strategies")
    page = reports.page(two, "changes")
    for release, year, limit in two.sql(LIMITS):
        (shown,) = re.findall(rf"Release {release}\|FMSY\|{year}\|[\d.]+\|([\d,]+)", page)
        assert float(shown.replace(",", "")) == approx(limit, rel=0.05)


def test_the_documented_queries_run_and_the_dictionary_is_current(two, monkeypatch):
    manual = (DOCS / "queries.md").read_text()
    queries = re.findall(r"```sql\n(.*?)```", manual, re.S)
    assert len(queries) > 5
    assert [query for query in queries if not two.sql(query)] == []
    monkeypatch.chdir(two.root)
    exec(re.search(r"```python\n(.*?)```", manual, re.S)[1], found := {})
    assert found["advice"].height == 2
    assert (DOCS / "dictionary.md").read_text() == markdown(), "run `make dictionary`"


def test_a_change_that_cannot_stand_alone_joins_the_next(project):
    command(project, "release", "old")
    project.replace("otolith.toml", "[rules.fmsy]\n", "[rules.fmsy]\nprevious_limit_t = 900\n")
    project.replace(
        "otolith.toml", 'shape = "constant_f"', 'shape = "constant_f"\nmax_change = 0.1'
    )
    project.run()
    text, rows = bridge(project, "old", "draft")
    assert "joins the next step" in text
    assert (rows.height, rows["value"][1]) == (3, approx(990))
    assert rows["change"][1].count("rules.fmsy") == 2


def test_index_and_dynamic_rules_and_a_climate_index_work_from_the_settings(project):
    months = [f"{y},{m},{(-1) ** y}\n" for y in range(2001, 2021) for m in range(1, 13)]
    project.write(**{"data/pdo.csv": "year,month,value\n" + "".join(months)}).append_settings(
        """
        [sources.pdo]
        kind = "climate_index"
        path = "data/pdo.csv"

        [rules]
        trend = { shape = "index_trend", index = "cpue.north" }
        dynamic = { shape = "hockey_stick", dynamic_b0 = true }

        [advice.others]
        assessment = "north"
        rules = ["trend", "dynamic"]

        [mse.trial]
        assessment = "north"
        replicates = 50
        parameter_error = false
        process_sd = 0
        scenarios = { base = {}, swings = { environment = { source = "pdo", effect = 0.2 } } }
        procedures.closed.catch_t = 0
        """
    )
    assert "rule trend" in project.run()
    index = project.frame("indices", "cpue", category="north").sort("year")["estimate"]
    last = project.value("SELECT catch_t FROM clean.catch WHERE year = 2020")
    limit = project.frame("advice", "others", rule="trend")["catch_t"].item()
    assert limit == approx(last * index[-2:].mean() / index[-5:-2].mean())
    second = project.frame("mse_paths", "trial", quantity="b_over_bmsy", year=2022)
    usual = second.filter(scenario="base")["estimate"].item()
    swings = second.filter(scenario="swings")["lower", "upper"].row(0)
    assert swings == approx(usual * np.exp([-0.2, 0.2]))
