"""`otolith check` and `otolith status`, which change nothing."""

import re
import shutil
import tomllib

import pytest
from helpers import Project, otolith, project_of

from warehouse.readers.suggestions import suggested_block


def snapshot(project):
    return {path: path.read_bytes() for path in project.root.rglob("*") if path.is_file()}


def states(project):
    code, out, err = otolith("status", "-C", project.root)
    assert code == 0, err
    return {
        name: rest for name, *rest in re.findall(r"^(\w+) +(current|stale|failed) *(.*)", out, re.M)
    }


def test_status_says_what_is_stale_and_why_before_any_run(project):
    assert {state for state, _ in states(project).values()} == {"current"}
    project.replace(
        "otolith.toml", 'indices = ["cpue.south"]', 'indices = ["cpue.south"]\nseed = 2'
    )
    before, found = snapshot(project), states(project)
    assert (found["south"], found["north"]) == (
        ["stale", "its settings have changed (seed)"],
        ["current", ""],
    )
    assert snapshot(project) == before
    project.set_line("data/catch.csv", "2000,", "2000,-5")
    assert states(project)["catch"] == ["stale", "its files have changed"]
    project.fail()
    found = states(project)
    assert (found["catch"][0], "negative" in found["catch"][1]) == ("failed", True)
    assert found["north"] == ["stale", "it needs catch, which is failed"]


def test_check_finds_what_a_run_would_without_fitting(project):
    project.set_line("data/cpue.csv", "north,2020,", "north,2025,3,0.1")
    before = snapshot(project)
    code, out, err = otolith("check", "-C", project.root)
    assert (code, "1 of 5 blocks would fail" in err) == (1, True)
    assert "north FAILS: index cpue.north runs to 2025" in out
    assert "south: ready to run" in out
    assert snapshot(project) == before


def test_check_suggests_the_columns_that_a_source_lacks(tmp_path):
    block = (
        '[sources.log]\nkind = "logbook"\npath = "log.csv"\n[sources.x]\nkind = "catch"\npath = "x"'
    )
    project = project_of(tmp_path, block, **{"log.csv": "Yr,Boat,Sets,Catch (kg)\n2001,A,2,30\n"})
    code, out, _ = otolith("check", "-C", project.root)
    assert code == 1
    for words in ('columns.effort = "Sets"', 'units.catch = "kg"', "x FAILS: no file matches"):
        assert words in out
    assert not (tmp_path / ".otolith").exists()


@pytest.mark.parametrize(
    ("content", "kind", "columns"),
    [
        ("年,月,緯度,経度,船名,操業回数,漁獲量\n2001,8,40.2,150.1,第一丸,3,2\n", "logbook", 7),
        ("年份,纬度,经度,网次,渔获量\n2001,40.2,150.1,3,2\n", "logbook", 5),
        ("Year;Country;Landings (t)\n2001;JP;2,5\n", "catch", 3),
        ("year,cpue_std,cv\n2001,1.5,0.2\n", "index", 3),
        ("Haul,Date,Lat,Long,Swept area km2,Catch kg\n1,2001-06-01,40.1,3.2,0.1,5\n", "survey", 6),
        ("year,length_cm,age\n2001,30,1\n", "samples", 3),
        ("a,b\n1,2\n", "?", 0),
    ],
)
def test_a_files_kind_and_columns_are_guessed(file, content, kind, columns):
    (block,) = tomllib.loads(suggested_block(*file(content)))["sources"].values()
    assert (block["kind"], len(block.get("columns", ()))) == (kind, columns)
    assert "?" not in block.get("columns", {}).values()


def test_the_suggestions_for_real_files_lead_to_indices(reference, tmp_path):
    assert otolith("init", tmp_path)[0] == 0
    shutil.copy(reference / "survey_files/nwfsc_lingcod_hauls.csv", tmp_path / "data")
    shutil.copy(reference / "wcpfc_longline_albacore/source_rows.csv", tmp_path / "data")
    guessed = "".join(re.findall(r"^    (.*\n)", otolith("check", "-C", tmp_path)[1], re.M))
    project = Project(tmp_path)
    project.append_settings(
        guessed.replace('catch = "?"', 'catch = "t"').replace(
            'effort = "?"', 'effort = "100 hooks"'
        )
        + "".join(
            f'[indices.of_{name}]\nmethod = "glm"\nsource = "{name}"\nfamily = "delta_lognormal"\n'
            'formula = "cpue ~ year"\n'
            for name in ("nwfsc_lingcod_hauls", "source_rows")
        )
    )
    assert project.ingest() == {}
    assert project.value("SELECT sum(catch) FROM clean.nwfsc_lingcod_hauls") == pytest.approx(
        52.1494286
    )
    assert project.sql("SELECT count(estimate) FROM results.indices GROUP BY name ORDER BY 1") == [
        (17,),
        (25,),
    ]
