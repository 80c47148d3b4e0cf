"""Dates and positions in any usual spelling, and those that cannot be told."""

import datetime

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ingest.geography import land
from ingest.geography.box import Box
from ingest.tables.dates import read_when
from ingest.tables.positions import read_position
from ingest.tables.settings import PositionColumns, PositionSettings, TimeColumns
from ingest.tables.table import open_table
from tests.support.unstored import computed
from warehouse.errors import DataError

DATES = st.lists(
    st.dates(datetime.date(1950, 1, 1), datetime.date(2049, 12, 31)), min_size=1, max_size=6
)
UNMISTAKABLE = [
    "{:%Y-%m-%d}",
    "{:%Y/%m/%d %H:%M}",
    "{:%Y%m%d}",
    "{:%Y-%m-%dT23:30:00-09:00}",
    "{0.year}.{0.month}.{0.day}",
    "{0.year}年{0.month}月{0.day}日",
    "{:%d-%b-%y}",
    "{:%d%b%Y}",
    "{0:%A, %B} {0.day}, {0.year}",
    "{0.day} {0:%B %Y} 3:05 PM",
]


def table_of(file, text, **settings):
    given = PositionSettings(path="f", **settings)
    return open_table(*file(text), given, text.split("\n")[0].split("\t")), given


def when(file, cells, headings="date", **options):
    table, _ = table_of(file, f"{headings}\tx\n" + "".join(f"{cell}\t1\n" for cell in cells))
    return read_when(table, TimeColumns(), **options).with_columns(fault=table.faults())


@given(DATES, st.sampled_from(UNMISTAKABLE))
def test_an_unmistakable_date_needs_no_setting(file, dates, spelling):
    assert when(file, map(spelling.format, dates))["date"].to_list() == dates


@given(DATES, st.sampled_from(["dmy", "mdy", "ymd"]), st.sampled_from("/-."), st.sampled_from("yY"))
def test_a_numeric_date_is_read_right_or_refused(file, dates, order, mark, year):
    spelling = mark.join(f"%{year if part == 'y' else part}" for part in order)
    cells = [date.strftime(spelling) for date in dates]
    assert when(file, cells, order=order)["date"].to_list() == dates
    try:
        assert when(file, cells)["date"].to_list() == dates
    except DataError as error:
        assert "date_order" in str(error)
        assert year == "y" or all(date.day <= 12 for date in dates)


@given(
    st.dates(datetime.date(1940, 1, 1), datetime.date(2100, 1, 1)), st.sampled_from([1900, 1904])
)
def test_excel_serial_dates(file, date, epoch):
    zero = datetime.date(1899, 12, 30) if epoch == 1900 else datetime.date(1904, 1, 1)
    read = when(file, [f"{(date - zero).days}.75"], epoch=epoch)
    assert read.select("date", "time").row(0) == (date, datetime.time(18))


def test_an_order_that_cannot_be_told_names_both_readings(file):
    with pytest.raises(
        DataError, match=r'"03/04/2020" may be 03 April 2020 or 04 March 2020.*date_order'
    ):
        when(file, ["03/04/2020", "05/06/2020"])
    with pytest.raises(DataError, match="mixes orders"):
        when(file, ["13/04/2020", "04/13/2020"])


def test_a_month_column_settles_the_order(file):
    assert when(file, ["03/04/2020\t3"], "date\tmonth")["date"][0] == datetime.date(2020, 3, 4)


def test_a_bad_date_is_a_fault_of_its_row_alone(file):
    read = when(file, ["25/04/2020", "31/02/2020", "soon", "03/04/2020", "2020", "NA"])
    assert read["month"].to_list() == [4, None, None, 4, None, None]
    assert read["fault"].is_not_null().to_list() == [False, True, True, False, True, False]


def test_dates_in_parts(file):
    read = when(file, ["2020\tFeb\t29", "2021\t2.0\t29", "2021\t13\t1"], "year\tmonth\tday")
    assert read.select("date", "quarter").row(0) == (datetime.date(2020, 2, 29), 1)
    assert read["fault"].to_list()[1:] == [
        'day is "29", not a day of that month',
        'month is "13", not a month',
    ]


def test_a_year_column_far_from_the_date_is_a_fault(file):
    read = when(file, ["2021-02-01\t2020", "2021-02-01\t2012"], "date\tyear")
    assert (read["year"][0], read["fault"].is_null().to_list()) == (2020, [True, False])


def place(file, rows, headings="lat\tlon", columns=(), **settings):
    table, given = table_of(
        file, f"{headings}\n" + "".join("\t".join(map(str, row)) + "\n" for row in rows), **settings
    )
    return read_position(table, PositionColumns(**dict(columns)), given).with_columns(
        fault=table.faults()
    ), table


SPELLINGS = {
    "{sign}{size:.6f}": "degrees",
    "{size:.6f}{letter}": "degrees",
    "{letter} {size:.6f}°": "degrees",
    "{d}°{minutes:.1f}'{letter}": "degrees",
    "{sign}{d} {minutes:.1f}": "degrees",
    "{d:03}-{minutes:04.1f} {letter}": "degrees",
    "{d}° {m}\u2032 {s}\u2033 {letter}": "degrees",
    "{sign}{d}:{m:02}:{s:02}": "degrees",
    "{d}{minutes:04.1f}{letter}": "ddmm",
    "{sign}{d}{minutes:04.1f}": "ddmm",
    "{sign}{d}.{tenths:03}": "dd.mm",
}


def spelt(spelling, tenths, letters):
    d, rest = divmod(abs(tenths), 600)
    parts = {"d": d, "tenths": rest, "minutes": rest / 10, "m": rest // 10, "s": rest % 10 * 6}
    return spelling.format(
        size=abs(tenths) / 600, sign="-" * (tenths < 0), letter=letters[tenths < 0], **parts
    )


@given(
    st.lists(
        st.tuples(st.integers(-54_000, 54_000), st.integers(-108_000, 107_999)),
        min_size=1,
        max_size=5,
    ),
    st.sampled_from(list(SPELLINGS)),
    st.sampled_from(".,"),
)
def test_a_position_survives_any_spelling(file, points, spelling, mark):
    rows = [
        (
            spelt(spelling, lat, "NS").replace(".", mark),
            spelt(spelling, lon, "EW").replace(".", mark),
        )
        for lat, lon in points
    ]
    read, _ = place(file, rows, position_format=SPELLINGS[spelling])
    assert read.select("lat", "lon").to_numpy() == pytest.approx(np.array(points) / 600, abs=1e-6)


@given(st.integers(-1800, 1799))
def test_either_convention_gives_one_longitude(file, tenths):
    read, _ = place(file, [(1, tenths / 10), (1, tenths % 3600 / 10)])
    assert read["lon"].to_list() == [tenths / 10] * 2


@pytest.mark.parametrize(
    ("cells", "position", "centre"),
    [
        (("05S", "175E"), "sw", (-2.5, 177.5)),
        (("05S", "180W"), "sw", (-2.5, -177.5)),
        (("05S", "180E"), "sw", (-2.5, -177.5)),
        (("10N", "180W"), "ne", (7.5, 177.5)),
        (("00S", "000W"), "inner", (-2.5, -2.5)),
        ((-27.5, 252.5), "center", (-27.5, -107.5)),
    ],
)
def test_a_corner_becomes_its_cells_centre(file, cells, position, centre):
    assert place(file, [cells], cell={"size": 5, "position": position})[0].row(0)[:2] == centre


def test_minutes_and_hemispheres_in_columns_of_their_own(file):
    columns = {"lat_minutes": "a", "lon_minutes": "b", "lon_hemisphere": "ew"}
    read, _ = place(
        file,
        [(42, 30, 0, 15, "W"), (42, 75, 1, 0, "E")],
        "lat\ta\tlon\tb\tew",
        columns,
        hemispheres="SE",
    )
    assert read.row(0) == (-42.5, -0.25, None)
    assert "minutes under 60" in read["fault"][1]


@pytest.mark.parametrize("lat", ["42 75 N", "42E", "-42N", "N42S", "42.5 30", "42.5-", "north"])
def test_a_position_that_makes_no_sense_is_a_fault(file, lat):
    assert place(file, [(lat, 150)])[0]["fault"][0] == f'lat is "{lat}", not a latitude'


def test_positions_that_look_like_corners_or_minutes_are_queried(file):
    corners = place(file, [(5 * n, 150 + 5 * n) for n in range(6)])[1]
    assert "cell = { size = 5" in corners.notes[0]
    minutes = place(file, [(f"{40 + n % 7}.{n % 60:02}", 150.1) for n in range(200)])[1]
    assert 'position_format = "dd.mm"' in minutes.notes[0]


@given(st.integers(-180, 179), st.integers(1, 359), st.integers(-720, 719))
def test_a_box_holds_what_lies_east_of_its_west_edge(west, width, half_degrees):
    box = Box(west=west, east=(west + width + 180) % 360 - 180)
    inside = any(west <= half_degrees / 2 + 360 * turn < west + width for turn in range(-2, 4))
    assert box.holds(np.zeros(1), np.array([half_degrees / 2]))[0] == inside


def test_land_and_sea_on_both_sides_of_the_date_line():
    places = {(36.3, 138.3): True, (67, -179.5): True, (67, 179.5): True, (-25, 135): True}
    places |= {(40, 180): False, (40, -180): False, (35.3, 139.7): False, (-60, 0): False}
    lat, lon = np.array(list(places), float).T
    assert land.on_land(lat, lon).tolist() == list(places.values())
    assert not land.on_land(lat[:1], lon[:1], reach=2.5)[0]


def test_dates_in_eras(file):
    cells = ["令和2年9月14日", "R2.9.15", "H30/12/01 08:30", "平成元年1月8日", "民國109年3月4日"]
    assert [str(date) for date in when(file, cells)["date"]] == [
        *("2020-09-14", "2020-09-15", "2018-12-01", "1989-01-08", "2020-03-04")
    ]
    assert when(file, ["令和元年度", "H30", "2021*"], "year")["year"].to_list() == [
        2019,
        2018,
        2021,
    ]


@pytest.mark.parametrize("heading", ["date", "month"])
@pytest.mark.parametrize(
    "cell",
    ["2015-09", "2015/9", "09/2015", "Sep 2015", "2015年9月", "201509", "H27.9", "平成27年9月"],
)
def test_a_year_and_month_in_one_cell(file, heading, cell):
    read = when(file, [cell], heading)
    assert read.to_dicts() == [{"year": 2015, "month": 9, "quarter": 3, "fault": None}]


def test_what_only_looks_like_a_month_is_not_read_as_one(file):
    assert when(file, ["2020-09-30", "2020-09"])["fault"].is_null().to_list() == [True, False]
    assert when(file, ["2009/10", "2010/11"])["year"].to_list() == [None, None]
    with pytest.raises(DataError, match=r"may be a year and month, or a day.*columns.month"):
        when(file, ["200901", "200902"])
    assert when(file, ["200901"], order="ymd")["date"][0] == datetime.date(2020, 9, 1)


def test_times_with_different_offsets_are_queried_or_converted(tmp_path):
    settings = '[sources.s]\nkind = "logbook"\npath = "s*"\nunits.catch = "t"\n'
    files = {
        "s1": "date,year,effort,catch\n2020-12-31T20:00:00Z,2020,1,1\n",
        "s2": "date,effort,catch\n2021-01-01 05:00+0900,1,2\n2020-12-31 16:30 UTC-3:30,1,3\n",
    }
    assert (
        "utc_offset"
        in computed(tmp_path, settings, **files).failed_checks("s")["read_without_doubt"]
    )
    for offset, expected in (
        (0, [(2020, 12, 20)]),
        (9, [(2021, 1, 5)]),
        ('"as_written"', [(2020, 12, 16), (2020, 12, 20), (2021, 1, 5)]),
    ):
        project = computed(tmp_path, f"{settings}utc_offset = {offset}")
        assert (
            project.sql("SELECT DISTINCT year, month, hour(time) FROM clean.s ORDER BY ALL")
            == expected
        )
        assert project.failed_checks("s") == {}


def test_erddap_times_are_in_utc_as_netcdfs_are(tmp_path):
    rows = "time,latitude,longitude,sst\n2020-09-01T05:00:00+09:00,40,160,5\n"
    project = computed(tmp_path, '[sources.s]\nkind = "environment"\npath = "s"', s=rows)
    assert project.value("SELECT time FROM clean.s") == datetime.datetime(2020, 8, 31, 20)
