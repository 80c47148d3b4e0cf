"""Grids and climate indices, on simulated files whose values follow from a formula."""

import calendar
import datetime

import netCDF4
import numpy as np
import pytest

from ingest.files.received import SourceFile
from ingest.grids import netcdf, netcdf3
from ingest.grids.grid import EnvironmentSettings
from ingest.progress import quiet
from ingest.sources.climate import read_climate
from ingest.tables.settings import TableSettings
from tests.support.helpers import ingested, project_of
from warehouse.errors import DataError

LAT, LON, DAYS = np.arange(38.25, 44, 0.5), np.arange(0.25, 360, 0.5), np.arange(3)
REGION = {"west": 178, "east": -178, "south": 40, "north": 42}


def field(day, lat, lon):
    return day + (lat - 40) + 0.04 * (lon % 360 - 180)


def write_grid(path, days=DAYS, lat=LAT, lon=LON, values=None, order="tyx", time=(), **about):
    kind, levels = about.pop("kind", "f8"), about.pop("levels", ())
    with netCDF4.Dataset(path, "w", format=about.pop("format", "NETCDF4")) as file:
        axes = {
            "t": (days, {"units": "days since 2020-06-10", **dict(time)}),
            "y": (lat, {"units": "degrees_north"}),
            "x": (lon, {"units": "degrees_east"}),
            "z": (levels, {"units": "m"}),
        }
        for name in order:
            file.createDimension(name, len(axes[name][0]))
            file.createVariable(name, "f4", name).setncatts(axes[name][1])
            file[name][:] = axes[name][0]
        at = dict(
            zip(order, np.meshgrid(*(axes[name][0] for name in order), indexing="ij"), strict=True)
        )
        variable = file.createVariable(
            "sst", kind, tuple(order), fill_value=about.pop("fill", None)
        )
        variable.setncatts({"units": "degC"} | about)
        exact = field(at.get("t", 0), at["y"], at["x"]) - at.get("z", 0)
        variable[:] = values(exact, at) if values else exact
    return path


def read(*paths, **settings):
    files = [SourceFile(path.name, path, "") for path in paths]
    grid = netcdf.read_netcdf(files, EnvironmentSettings(path="f", **settings), quiet)
    return grid, [row for part in grid.values(grid.fields.kept) for row in part.to_dicts()]


FORMS = {
    "plain": {},
    "netcdf 3": {"format": "NETCDF3_CLASSIC"},
    "signed longitudes": {"lon": LON - 180},
    "longitudes from 20 to 380": {"lon": LON + 20},
    "descending": {"lat": LAT[::-1], "lon": LON[::-1]},
    "transposed": {"order": "xty"},
    "packed": {
        "kind": "i2",
        "fill": -999,
        "scale_factor": np.float32(0.01),
        "add_offset": np.float32(5),
    },
    "kelvin": {"units": "kelvin", "values": lambda exact, at: exact + 273.15},
    "a kelvin anomaly": {"units": "K"},
    "fahrenheit": {"units": "degF", "values": lambda exact, at: exact * 1.8 + 32},
    "levels": {"order": "tzyx", "levels": [10, 0]},
    "no leap years": {"time": {"calendar": "noleap"}},
}


@pytest.mark.parametrize("form", FORMS)
def test_a_grid_reads_the_same_however_it_was_stored(tmp_path, monkeypatch, form):
    monkeypatch.setattr(netcdf, "_VALUES_AT_ONCE", 70)
    _, rows = read(write_grid(tmp_path / "a.nc", **FORMS[form]), region=REGION, depth=0)
    assert len({(row["time"], row["lat"], row["lon"]) for row in rows}) == len(rows) == 3 * 4 * 8
    assert {row["lon"] for row in rows} == {
        s * x for s in (1, -1) for x in (178.25, 178.75, 179.25, 179.75)
    }
    for row in rows:
        assert row["value"] == pytest.approx(
            field(row["time"].day - 10, row["lat"], row["lon"]), abs=1e-9
        )


@pytest.mark.parametrize(
    ("about", "stored"),
    [
        ({"kind": "f4", "missing_value": np.float32(1e20)}, 1e20),
        ({"kind": "f4"}, netCDF4.default_fillvals["f4"]),
        ({"valid_range": [-50.0, 50.0]}, 99),
        ({}, np.nan),
        ({}, -77),
    ],
)
def test_what_is_no_value_gets_no_row_but_is_counted(tmp_path, about, stored):
    path = write_grid(
        tmp_path / "a.nc", values=lambda exact, at: np.where(at["y"] > 41, stored, exact), **about
    )
    grid, rows = read(path, region=REGION, missing=[-77])
    assert max(row["lat"] for row in rows) == 40.75
    assert grid.fields.kept.select("cells", "valid").rows() == [(32, 16)] * 3


@pytest.mark.parametrize(
    ("days", "time", "spans"),
    [
        (
            [15, 45],
            {"units": "days since 2021-01-01", "calendar": "360_day"},
            ["01-01 01-31", "02-01 02-28"],
        ),
        ([0, 1], {"units": "months since 2021-01-01"}, ["01-01 01-31", "02-01 02-28"]),
        (
            [57, 58, 59],
            {"units": "days since 2021-01-01", "calendar": "360_day"},
            ["02-28 02-28"] * 3,
        ),
        ([2, 7], {}, ["06-10 06-14", "06-15 06-19"]),
    ],
)
def test_the_days_that_a_field_stands_for(tmp_path, days, time, spans):
    fields = read(write_grid(tmp_path / "a.nc", days, time=time), region=REGION)[0].fields.kept
    assert [
        f"{a:%m-%d} {b:%m-%d}" for a, b in fields.select("first_day", "last_day").rows()
    ] == spans
    assert fields["time"].is_unique().all()


@pytest.mark.parametrize("kind", ["CLASSIC", "64BIT_OFFSET", "64BIT_DATA"])
@pytest.mark.parametrize("record_variables", [0, 1, 2])
def test_a_classic_file_is_refused_if_it_lacks_one_value(tmp_path, kind, record_variables):
    path = write_grid(tmp_path / "a.nc", format=f"NETCDF3_{kind}")
    with netCDF4.Dataset(path, "a") as file:
        file.createDimension("record", None)
        for number in range(record_variables):
            file.createVariable(f"odd{number}", "i2", "record")[:] = [1, 2, 3]
    assert not netcdf3.is_cut_short(path)
    path.write_bytes(path.read_bytes()[:-4])
    with pytest.raises(DataError, match="cut short"):
        read(path)


def test_what_cannot_be_read_for_sure_is_refused(tmp_path):
    plain, layered = write_grid(tmp_path / "a.nc"), write_grid(tmp_path / "z.nc", **FORMS["levels"])
    short = write_grid(tmp_path / "short.nc", format="NETCDF3_CLASSIC")
    short.write_bytes(short.read_bytes()[:-9000])
    (broken := tmp_path / "broken.nc").write_bytes(plain.read_bytes()[:5000])
    for paths, settings, message in [
        ([layered], {}, "levels 10, 0. Set depth"),
        ([layered], {"depth": 5}, "levels 10, 0. Set depth"),
        ([plain], {"variable": "temp"}, "Set variable to one of: sst"),
        ([plain], {"region": {"south": -10, "north": 0}}, "no cell in the region"),
        ([plain, write_grid(tmp_path / "b.nc", lat=LAT + 0.1)], {}, "b.nc is on another grid"),
        ([short], {}, "cut short"),
        ([broken], {}, "damaged"),
    ]:
        with pytest.raises(DataError, match=message):
            read(*paths, **settings)


GRID = """
region = { west = 176, east = -176, south = 39, north = 43 }
[sources.sst]
kind = "environment"
path = "*.nc"
"""


def test_many_files_a_repeat_a_rival_and_a_wrong_unit(tmp_path):
    for name, days in {"a": [0, 1], "b": [1, 2], "c": [9]}.items():
        write_grid(tmp_path / f"{name}.nc", days, lon=LON - 180 * (name == "b"))
    project = ingested(tmp_path, GRID)
    assert project.sql("SELECT source_file, source_row FROM quality.rejected") == [("b.nc", 1)]
    assert project.value("SELECT count(*) FROM clean.sst") == 4 * 8 * 16
    assert "the 6 days before 2020-06-19" in project.failed_checks("sst")["no_gaps"]
    write_grid(tmp_path / "d.nc", [2], values=lambda exact, at: exact + 1)
    assert "d.nc, row 1: an earlier row has the same time" in project.ingest()["sst"]
    write_grid(tmp_path / "d.nc", [3], values=lambda exact, at: exact + 273)
    assert "Set unit" in project.ingest()["sst"]


def weighted(lats, lons, days):
    day, lat, lon = np.meshgrid(days, lats, lons)
    return np.average(field(day, lat, lon), weights=np.cos(np.radians(lat)))


@pytest.fixture(scope="module")
def matched(tmp_path_factory):
    root = tmp_path_factory.mktemp("matched")
    write_grid(
        root / "a.nc",
        np.arange(-9, 36),
        values=lambda exact, at: np.where(at["y"] > 42.5, np.nan, exact),
    )
    settings = """
        checks.plausible_temperatures = "off"
        [grids.season]
        source = "sst"
        start = "06-11"
        end = "07-10"
        cell_size = 1
        [sources.hauls]
        kind = "logbook"
        path = "hauls.csv"
        units = { catch = "t" }
        checks.in_region = "off"
        [sources.cells]
        based_on = "hauls"
        path = "cells.csv"
        cell = { size = 2, position = "sw" }
        [records.by_haul]
        source = "hauls"
        columns = { sst = { grid = "sst" }, season = { grid = "season" } }
        [records.strict]
        based_on = "by_haul"
        checks.sst_found = "set_aside"
        max_rejected_share = 1
        [records.by_cell]
        source = "cells"
        columns.sst = { grid = "sst" }
    """
    hauls = [
        "06-12,40.1,179.99",
        "06-13,40.5,-180",
        "06-13,43,180",
        "06-13,20,180",
        "08-01,40.1,180.1",
    ]
    files = {
        "hauls.csv": "date,lat,lon,effort,catch\n"
        + "".join(f"2020-{haul},1,1\n" for haul in hauls),
        "cells.csv": "year,month,lat,lon,effort,catch\n2020,6,40N,179E,1,1\n2020,7,40N,179E,1,1\n",
    }
    return ingested(root, GRID + settings, **files)


def test_a_record_gets_its_own_cell_and_day_or_is_counted(matched):
    values = [value for (value,) in matched.sql("SELECT sst FROM clean.by_haul")]
    assert values == pytest.approx(
        [field(2, 40.25, 179.75), field(3, 40.75, 180.25), None, None, None]
    )
    reasons = matched.sql(
        "SELECT reason, records FROM quality.unmatched WHERE name = 'by_haul' AND "
        "column_name = 'sst'"
    )
    assert [(reason[:24], count) for reason, count in reasons] == [
        ("the grid has no field fo", 1),
        ("the grid has no value th", 1),
        ("the position is outside ", 1),
    ]
    assert "hauls.csv, row 4: it has no sst" in matched.failed_checks("by_haul")["sst_found"]
    assert matched.rejected("strict") == dict.fromkeys([4, 5, 6], "sst_found")


def test_a_cell_and_month_gets_the_mean_over_both(matched):
    june = weighted(np.arange(40.25, 42, 0.5), np.arange(179.25, 181, 0.5), np.arange(-9, 21))
    assert matched.sql("SELECT sst FROM clean.by_cell") == [(pytest.approx(june),), (None,)]


def test_a_season_mean_is_weighted_by_area_and_serves_its_whole_year(matched):
    rows = matched.sql("SELECT lat, lon360, value, coverage, area_km2 FROM clean.season")
    assert len(rows) == 4 * 8
    for lat, lon, value, coverage, km2 in rows:
        lats = [y for y in (lat - 0.25, lat + 0.25) if y < 42.5]
        assert value == pytest.approx(weighted(lats, [lon - 0.25, lon + 0.25], np.arange(1, 31)))
        assert coverage == pytest.approx(len(lats) / 2, abs=0.01)
        assert km2 == pytest.approx(111.195**2 * np.cos(np.radians(lat)), rel=1e-4)
    august = matched.value("SELECT season FROM clean.by_haul WHERE month = 8")
    assert august == pytest.approx(weighted([40.25, 40.75], [180.25, 180.75], np.arange(1, 31)))


def test_a_window_across_new_year_and_a_grid_across_greenwich(tmp_path):
    monthly = {"units": "months since 2019-01-01"}
    write_grid(
        tmp_path / "a.nc",
        np.arange(24),
        lon=np.arange(-2, 3.0),
        time=monthly,
        values=lambda _, at: at["t"] + at["x"],
    )
    settings = '[sources.sst]\nkind = "environment"\npath = "a.nc"\n'
    settings += '[grids.winter]\nsource = "sst"\nstart = "12-16"\nend = "02-10"\ncell_size = 2'
    project = ingested(tmp_path, settings)
    mean = (16 * 11 + 31 * 12 + 10 * 13) / 57
    assert project.sql(
        "SELECT year, lon, value FROM clean.winter WHERE lat = 41 AND year > 2018 ORDER BY lon"
    ) == [
        (2019, -1, pytest.approx(mean - 1)),
        (2019, 1, pytest.approx(mean + 1)),
    ]
    assert (
        "28% of the window in 2020, so that year is left out"
        in project.failed_checks("winter")["whole_windows"]
    )


@pytest.mark.parametrize(
    "header",
    [
        "time,zlev,latitude,longitude,sst\nUTC,m,degrees_north,degrees_east,K\n",
        "time (UTC),zlev (m),latitude (degrees_north),longitude (degrees_east),sst (K)\n\n",
    ],
)
def test_erddap_csv(tmp_path, header):
    cells = ["40,179.5,283.15", "40,-179.5,NaN", "41,179.5,284.15", "41,-179.5,285.15"]
    text = header + "".join(f"2020-06-10T12:00:00Z,0.0,{cell}\n" for cell in cells)
    project = project_of(
        tmp_path, '[sources.sst]\nkind = "environment"\npath = "e.csv"', **{"e.csv": text}
    )
    assert project.ingest() == {}
    assert project.sql("SELECT lon360, value, source_row FROM clean.sst") == [
        (179.5, 10, 3),
        (179.5, 11, 5),
        (180.5, 12, 6),
    ]
    assert project.value("SELECT time FROM results.grid_fields") == datetime.datetime(
        2020, 6, 10, 12
    )
    assert list(project.rejected("sst")) == [4]


YEAR = "".join(f"{month / 10:6.1f}" for month in range(1, 13))


@pytest.mark.parametrize(
    "text",
    [
        f"An index\nYEAR JAN FEB\n2001{YEAR}\n2002  -0.5" + "-999.9" * 11,
        f"2001 2002\n 2001{YEAR}\n 2002 -0.5" + " -77" * 11 + "\n -77\n from somewhere, 2003\n",
        f"2001{YEAR}\n2002 -0.5" + " 99.99" * 11,
        f"2001{YEAR}\n2002 -0.5" + " -9.90" * 11,
        f"2001{YEAR}\r\n2002 -0.5\r\n",
        ";".join(["Year", *calendar.month_abbr[1:]])
        + "\n2001;"
        + ";".join(YEAR.split()).replace(".", ",")
        + "\n2002;-0,5;-99,99",
        "month,year,x\n" + "".join(f"{m},2001,{m / 10}\n" for m in range(1, 13)) + "Jan,2002,-0.5",
        "Date,Value\n" + "".join(f"2001{m:02},{m / 10}\n" for m in range(1, 13)) + "200201,-0.5\n",
        "YR MON SOI\n" + "".join(f"2001 {m} {m / 10}\n" for m in range(1, 13)) + "2002 1 -0.5\n",
    ],
)
def test_a_climate_table_in_any_of_noaas_layouts(file, text):
    rows = read_climate("soi", file(text), TableSettings(path="f")).kept
    expected = [("soi", 2001, month, month / 10) for month in range(1, 13)] + [
        ("soi", 2002, 1, -0.5)
    ]
    assert rows.select("series", "year", "month", "value").rows() == expected


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("2001 0.1 0.2", "it has 2 values"),
        (f"2001 about{YEAR}", '"about" is not a number'),
        (f"2OO1{YEAR}", "it has values, but does not start with a year"),
    ],
)
def test_a_bad_line_of_a_climate_table_is_not_taken_for_a_title(file, line, message):
    with pytest.raises(DataError, match=f"row 1: {message}"):
        read_climate("soi", file(f"{line}\n2002{YEAR}\n"), TableSettings(path="f"))
