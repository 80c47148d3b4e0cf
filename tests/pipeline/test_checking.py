"""`otolith check` and `otolith status`, which change nothing."""

import re
import shutil
import tomllib

import pytest

from ingest.files.received import SourceFile
from ingest.sources.suggestions import suggested_block
from tests.support.helpers import Project, ingested, otolith, project_of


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
        ("Year,Month,Flag,LatC1,LonC1,Days,YFTmt\n2001,1,EC,2.5,-95.5,3,4\n", "logbook", 7),
        ("Stratum,Area (ha)\nA,130\n", "strata", 2),
        ("Pair,Net,Catch kg\n1,a,3\n", "paired_tows", 3),
        ("lat,lon,depth\n40.2,150.1,30\n", "prediction_grid", 2),
        ("Year,age1,age2,age3+\n2001,1,2,3\n", "composition", 1),
        ("2001 2001\n2001 1 2 3 4 5 6 7 8 9 10 11 -1\n-99.9\nmade up\n", "climate_index", 0),
        ("time,latitude,longitude,sst\nUTC,degrees_north,degrees_east,C\n", "environment", 0),
        ("RecordHeader,Year,HaulNumber\nHH,2001,1\n", "datras_hauls", 0),
        ("a,b\n1,2\n", "?", 0),
    ],
)
def test_a_files_kind_and_columns_are_guessed(file, content, kind, columns):
    (block,) = tomllib.loads(suggested_block(*file(content)))["sources"].values()
    assert (block["kind"], len(block.get("columns", ()))) == (kind, columns)
    assert "?" not in block.get("columns", {}).values()


def pasted(root, content, **answers):
    """A project of the block that is guessed for a file, with its questions answered."""
    (root / "f.csv").write_text(content)
    block = suggested_block(SourceFile("f.csv", root / "f.csv", ""))
    for key, answer in answers.items():
        block = block.replace(f'{key} = "?"', f'{key} = "{answer}"')
    return ingested(root, block)


@pytest.mark.parametrize(
    "content",
    [
        "year,Gillnet,Catcher boats,Total\n2019,5,7,12\n2020,30,11,41\n",
        "Flag,2019,2020\nA,5,30\nB,7,11\n",
    ],
)
def test_the_guess_for_a_wide_catch_table_reads_every_fleet_once(tmp_path, content):
    project = pasted(tmp_path, content, catch="t")
    assert project.value("SELECT sum(catch_t) FROM clean.f WHERE year = 2020") == 41


def test_a_tow_is_guessed_from_the_rows_that_agree_on_when_and_where(tmp_path):
    rows = "LAT,LON,STATION,YEAR,WTCPUE,COMMON,VESSEL,HAUL\n" + "".join(
        f"55.{vessel}{haul},-170.{year % 10},A{haul},{year},{kg},{species},{vessel},{haul}\n"
        for year in (2001, 2002)
        for vessel in (1, 2)
        for haul in (1, 2)
        for species, kg in (("cod", 3), ("sole", 4))[:haul]
    )
    project = pasted(tmp_path, rows, catch="kg/ha")
    query = "SELECT count(DISTINCT tow), count_if(filled) FROM clean.f WHERE category = 'sole'"
    assert project.sql(query) == [(8, 4)]


def test_a_curvilinear_grid_gets_no_block_but_the_reason(tmp_path):
    import xarray as xr

    plane = ("y", "x"), [[1.0, 2.0], [3.0, 4.0]]
    places = {
        "nav_lat": (*plane, {"units": "degrees_north"}),
        "nav_lon": (*plane, {"units": "degrees_east"}),
    }
    xr.Dataset({"sst": plane}, places).to_netcdf(tmp_path / "ocean.nc")
    out = otolith("check", "-C", tmp_path, "ocean.nc")[1]
    assert "Regrid a curvilinear" in out and "variable =" not in out


def test_any_file_can_be_named_for_a_guess(tmp_path, monkeypatch):
    (data := tmp_path / "project" / "data").mkdir(parents=True)
    project = project_of(
        data.parent, "", **{f"data/{n:02}.csv": "year,catch\n1,2\n" for n in range(12)}
    )
    (tmp_path / "other.csv").write_text("year,cpue\n1,2\n")
    assert "2 more files: data/10.csv, data/11.csv" in otolith("check", "-C", project.root)[1]
    monkeypatch.chdir(data)
    code, out, _ = otolith("check", "-C", "..", "11.csv", "data/10.csv", "../../other.csv")
    paths = re.findall(r'path = "(.*)"', out)
    assert (code, paths) == (0, ["data/11.csv", "data/10.csv", (tmp_path / "other.csv").as_posix()])
    assert out.count("outside the project") == 1
    code, _, err = otolith("check", "-C", "..", "absent.csv")
    assert (code, "no file of data at absent.csv" in err) == (1, True)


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
