"""Real agencies' files, against the counts and spot values that the reference data state."""

import polars as pl
import pytest
from polars.testing import assert_frame_equal

from tests.support.helpers import Project, ingest_reference


def rows_read(project, name):
    """Which must be the rows kept and the rows rejected."""
    steps = project.sql(
        f"SELECT remaining FROM quality.filtering WHERE name = '{name}' ORDER BY step"
    )
    rejected = project.value(f"SELECT count(*) FROM quality.rejected WHERE name = '{name}'")
    assert steps[0][0] == steps[-1][0] + rejected
    return steps[0][0]


def removed(project, name):
    query = (
        f"SELECT check_name, removed FROM quality.filtering WHERE name = '{name}' AND removed > 0"
    )
    return dict(project.sql(query))


def assert_model_data(project, case, **renamed):
    theirs = pl.read_csv(case / "model_data.csv", infer_schema_length=None)
    columns = ", ".join(({"lon": "lon360"} | renamed).get(name, name) for name in theirs.columns)
    ours = pl.DataFrame(
        project.sql(f"SELECT {columns} FROM clean.model_data"), theirs.columns, orient="row"
    )
    key = [
        name
        for name in ("year", "quarter", "month", "fleet", "lat", "lon", "effort")
        if name in theirs.columns
    ]
    assert_frame_equal(ours.sort(key), theirs.sort(key), check_dtypes=False, rel_tol=1e-9)
    areas = project.sql("SELECT area, cells, cells_km2 FROM results.areas ORDER BY area")
    assert areas == [
        (area, cells, pytest.approx(km2))
        for area, cells, km2, _ in pl.read_csv(case / "areas.csv").rows()
    ]


def test_wcpfc_albacore(reference, tmp_path):
    project = ingest_reference(reference, "wcpfc_longline_albacore", tmp_path, only="model_data")
    assert rows_read(project, "logbooks") == 19_924
    assert removed(project, "model_data") == {"not_withheld": 11_330, "caught": 43}
    assert list(project.failed_checks("logbooks")) == ["not_withheld"]
    sums = project.sql("SELECT sum(catch), sum(effort) FROM clean.logbooks")
    assert sums == [(82_825_978, pytest.approx(79_214_911.54, abs=0.01))]
    assert_model_data(project, reference / "wcpfc_longline_albacore")


def test_iattc_bigeye(reference, tmp_path):
    more = f"""
        [records.model_data.columns.nino34]
        climate = "nino"
        [sources.nino]
        kind = "climate_index"
        path = '{reference / "environment/nina34.data"}'
        [sources.everything]
        based_on = "logbooks"
        checks = {{ counted.action = "warn", not_withheld = "off", positive_effort = "off" }}
    """
    project = ingest_reference(
        reference, "iattc_longline_bigeye", tmp_path, more, ("model_data", "everything")
    )
    assert rows_read(project, "logbooks") == 42_004
    assert removed(project, "logbooks") == {
        "not_withheld": 6,
        "positive_effort": 3,
        "counted": 2_056,
    }
    assert project.sql(
        "SELECT sum(catch), sum(effort), count_if(effort = 0), count_if(catch = 0) FROM "
        "clean.everything"
    ) == [(20_075_606, 4_679_453_205, 9, 7_218)]
    assert (
        project.value(
            "SELECT count(*) FROM quality.flagged WHERE name = 'logbooks' "
            "AND check_name = 'possible_catch'"
        )
        == 10
    )
    assert (
        project.value("SELECT count(*) FROM clean.model_data WHERE area = 'A6' AND year = 1997")
        == 0
    )
    case = reference / "iattc_longline_bigeye"
    assert_model_data(project, case, effort="thousand_hooks", x="nino34 - 27")


@pytest.fixture(scope="module")
def surveys(reference, tmp_path_factory):
    every_haul = "".join(
        f"""
        [sources.all_{name}]
        based_on = "{name}"
        valid = ["V", "I"]
        checks.positive_duration = "off"
        [sources.all_{name}_cod]
        based_on = "{name}_cod"
        kind = "datras_lengths"
        tows = "all_{name}"
        checks.measured = "off"
        checks.count_given = "off"
        """
        for name in ("nsibts", "bits")
    )
    return ingest_reference(
        reference, "survey_files", tmp_path_factory.mktemp("surveys"), every_haul
    )


@pytest.mark.parametrize(
    ("name", "rows", "invalid", "types", "minutes", "cod"),
    [
        ("nsibts", [402, 42_122, 17_012], 4, [218, 184], 12_008, (1_649, 10_272)),
        ("bits", [502, 29_950, 12_691], 1, [410, 92], 18_189, (9_353, 239_238.55)),
    ],
)
def test_datras(surveys, name, rows, invalid, types, minutes, cod):
    assert [rows_read(surveys, name + table) for table in ("", "_lengths", "_ages")] == rows
    assert removed(surveys, name) == {"valid_haul": invalid}
    assert surveys.sql(
        "SELECT count(DISTINCT tow), count_if(datatype = 'C'), count_if(datatype = 'R'), "
        f"sum(duration_min) FROM clean.all_{name}"
    ) == [(rows[0], *types, minutes)]
    assert surveys.sql(f"SELECT count(*), sum(count) FROM clean.all_{name}_cod") == [
        pytest.approx(cod)
    ]
    raised = f"SELECT sum(raised) FROM clean.all_{name}_cod SEMI JOIN clean.{name} USING (tow)"
    caught = surveys.sql(f"SELECT count(*), sum(catch) FROM clean.{name}_cod")
    assert caught == [(rows[0] - invalid, pytest.approx(surveys.value(raised)))]


def test_datras_identifiers_stay_text(surveys):
    assert (
        surveys.value(
            "SELECT count_if(regexp_full_match(statrec, '[0-9]+E[0-9]')) FROM clean.all_nsibts"
        )
        == 71
    )
    assert surveys.value("SELECT count_if(stno = '01Jan') FROM clean.bits") > 0
    assert (
        surveys.value(
            "SELECT count(DISTINCT (year, quarter, vessel, split_part(tow, ':', 7))) FROM "
            "clean.all_bits"
        )
        == 435
    )


def test_afsc(surveys):
    assert rows_read(surveys, "ebs") == 28_230
    assert surveys.sql(
        "SELECT count(*), count(DISTINCT tow), count(*) - count(numcpue), count(*) - "
        "count(bot_temp), "
        "count(*) - count(surf_temp), max(date)::VARCHAR < '1985' FROM clean.ebs WHERE NOT filled"
    ) == [(28_230, 1_042, 14_563 + 19, 473, 76, True)]  # 19 are blank, not -9999
    assert surveys.sql(
        "SELECT count(*), count_if(NOT filled), 1000 * sum(catch) FROM clean.ebs_pollock"
    ) == [(1_042, 993, pytest.approx(101_551.6069, abs=1e-4))]


def test_nwfsc(surveys):
    assert surveys.sql(
        "SELECT count(*), count_if(catch = 0), 1000 * sum(catch) FROM clean.lingcod"
    ) == [(10_840, 7_203, pytest.approx(52_149.4286, abs=1e-4))]
    assert surveys.sql(
        "SELECT count(*), count(length_cm), avg(length_cm), count(age) FROM clean.lingcod_fish"
    ) == [(25_619, 25_547, pytest.approx(47.778741, abs=1e-6), 9_231)]


GRIDS = {
    "oisst": 691_150,
    "oisst_2deg": 11_752,
    "ersst": 10_988,
    "ipsl": 506_160,
    "ostia": 308_934,
    "coral_reef_watch": 368_258,
    "cci": 82_090,
    "seawifs": 11,
}


@pytest.fixture(scope="module")
def environment(reference, tmp_path_factory):
    """Each spot is a record, to be matched to every grid."""
    root = tmp_path_factory.mktemp("environment")
    spots = pl.read_csv(reference / "environment/spot_values.csv")
    spots.select(
        date=pl.col("time").fill_null("2008-01-20"),
        lat="query_lat",
        lon="query_lon",
        effort=1,
        catch=1,
    ).write_csv(root / "spots.csv")
    more = """
        [sources.deeper]
        based_on = "currents"
        depth = 1.54
        [sources.spots]
        kind = "logbook"
        path = "spots.csv"
        units = { catch = "t" }
        checks.at_sea = "off"
        [records.matched]
        source = "spots"
    """ + "".join(f'columns.{name} = {{ grid = "{name}" }}\n' for name in [*GRIDS, "currents"])
    return ingest_reference(reference, "environment", root, more)


def test_valid_cells(environment):
    for name, count in GRIDS.items():
        assert environment.value(f"SELECT count(*) FROM clean.{name}") == count
    assert (
        environment.value("SELECT count(*) FROM (FROM clean.currents UNION ALL FROM clean.deeper)")
        == 14_352
    )


def test_every_spot_value_is_stored_and_matched(reference, environment):
    names = dict(
        environment.sql(
            "SELECT source_file, name FROM catalog.files JOIN catalog.blocks USING "
            "(version) WHERE name <> 'deeper'"
        )
    )
    spots = pl.read_csv(reference / "environment/spot_values.csv")
    assert spots.height == 27
    for row, spot in enumerate(spots.to_dicts(), 2):
        name, kelvin = names[f"data/{spot['file']}"], 273.15 * (spot["units"] == "K")
        stored = environment.sql(
            f"""SELECT value + {kelvin}, strftime(time, '%Y-%m-%dT%H:%M:%S') FROM clean.{name}
                WHERE source_row = {(spot["time_index"] or 0) + 1}
                  AND abs(lat - {spot["cell_lat"]})
                      + abs(lon360 - {spot["cell_lon"] % 360}) < 2e-4"""
        )
        matched = environment.value(
            f"SELECT {name} + {kelvin} FROM clean.matched WHERE source_row = {row}"
        )
        if spot["value"] is None:
            assert (stored, matched) == ([], None)
        else:
            ((value, time),) = stored
            assert value == matched == pytest.approx(spot["value"], rel=5e-6)
            assert time == spot["time"] or (spot["time"] is None and time.startswith("2008-01-01"))


@pytest.mark.parametrize(
    ("name", "rows", "missing", "first", "mean"),
    [("griddap", 210, 0, 13.369994, 13.557899), ("buoy", 10_195, 5, 13.4, 13.574691)],
)
def test_erddap_tables(environment, name, rows, missing, first, mean):
    assert rows_read(environment, name) == rows
    assert environment.sql(
        f"SELECT count(*), arg_min(value, source_row), avg(value) FROM clean.{name}"
    ) == [(rows - missing, first, pytest.approx(mean, abs=1e-6))]


@pytest.mark.parametrize(
    ("name", "months"),
    [
        ("soi", {(2010, 12): [4.8, 2.9], (2025, 1): [0.3, 0.2], (2025, 2): []}),
        ("pdo_ersst", {(1997, 6): [2.55], (2023, 3): [-2.35], (2023, 4): []}),
        ("pdo", {(1997, 6): [2.76], (2013, 11): [-0.11], (2013, 12): []}),
        ("nino", {(1997, 11): [29.12], (2022, 3): [26.28], (1948, 1): []}),
        ("nino_2015", {(1997, 11): [29.13], (2015, 2): [27.33], (2015, 3): []}),
    ],
)
def test_climate_tables(environment, name, months):
    for (year, month), values in months.items():
        query = (
            f"SELECT value FROM clean.{name} WHERE year = {year} AND month = {month} ORDER BY "
            "series"
        )
        assert environment.sql(query) == [(value,) for value in values]


def test_a_revised_climate_index_shows_its_changes(reference, tmp_path):
    project = Project(tmp_path).write(
        **{"otolith.toml": 'stock = "x"\n[sources.n]\nkind = "climate_index"\npath = "n"'}
    )
    for release in ("nina34_2015.data", "nina34.data"):
        assert project.write(n=(reference / "environment" / release).read_bytes()).ingest() == {}
    assert project.value("SELECT sum(rows_removed) FROM quality.changes") == 765
    assert project.sql(
        "SELECT count(*), round(max(shift), 2) FROM (SELECT max(value) - min(value) AS shift "
        "FROM history.n GROUP BY year, month HAVING count(*) = 2)"
    ) == [(782, 0.53)]
