"""Merged cells, headers of several rows, errors and formulas."""

import io
import zipfile

import pytest

from ingest.progress import quiet
from ingest.sources.logbooks import LogbookSettings, read_logbook
from tests.support.yearly import sheet, tonnes
from warehouse.errors import DataError

SERIES = [["year", "catch"], [2001, 7], [2002]]


def logbook(files, catch="catch_t", **settings):
    given = LogbookSettings(path="data/f.csv", columns={"catch": catch}, **settings)
    return read_logbook(files, given, quiet)


def test_a_merged_label_holds_for_all_its_rows(file):
    rows = [["year", "vessel", "effort", "catch_t"], [2001, "A", 1, 5], ["", "", 2, 6]]
    read = logbook(file(sheet([*rows, ["", "B", 3, 7]], ["A2:A4", "B2:B3"]))).kept
    assert read["year", "vessel", "catch"].rows() == [
        (2001, "A", 5),
        (2001, "A", 6),
        (2001, "B", 7),
    ]


def test_a_merged_catch_is_not_counted_for_each_row(file):
    rows = [["year", "effort", "catch_t"], [2001, 1, 5], [2001, 2], [2001, 3, 7]]
    faults = logbook(file(sheet(rows, ["C2:C3"]))).kept["_fault"]
    assert ["merged over several rows" in (fault or "") for fault in faults] == [True, True, False]


def test_a_heading_over_two_columns_is_asked_about_or_added(file):
    rows = [["year", "effort", "Catch (kg)"], ["", "", "Large", "Small"], [2001, 1, 100, 900]]
    content = sheet(rows, ["C1:D1"])
    with pytest.raises(DataError, match=r'"Catch \(kg\) > Large", "Catch \(kg\) > Small"'):
        logbook(file(content), "Catch (kg)")
    assert logbook(file(content), "Catch (kg) > *").kept["catch"].to_list() == [1]
    assert logbook(file(content), "Catch (kg) > Small").kept["catch"].to_list() == [0.9]


def test_a_column_is_named_by_enough_of_its_labels(file):
    rows = [
        ["Catch in tonnes"],
        ["Year", "East", "", "", "West"],
        ["", "Total", "Net", "Line", "Total", "Net", "Line"],
        ["", "", "In", "Out", "", "In", "Out"],
        [2001, 12, 10, 2, 35, 30, 5],
    ]
    content = sheet(rows, ["A2:A4", "B2:D2", "E2:G2"])
    assert tonnes(file(content), columns={"catch": "West > Net"})[0] == {2001: 30}
    assert tonnes(file(content), fleets=["East > Total", "West > Total"]) == ({2001: 47}, "")


def without_values(content):
    """As openpyxl saves a formula."""
    copy = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(content)) as old, zipfile.ZipFile(copy, "w") as new:
        for name in old.namelist():
            new.writestr(name, old.read(name).replace(b"</f><v>9</v>", b"</f><v/>"))
    return copy.getvalue()


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (sheet(SERIES, formulas={"B3": "#REF!"}), '"#REF!", not a number'),
        (sheet(SERIES, formulas={"B3": "#DIV/0!"}), '"#DIV/0!", not a number'),
        (sheet(SERIES, formulas={"B3": 0}), "a formula saved without its value"),
        (without_values(sheet(SERIES, formulas={"B3": 9})), "a formula saved without its value"),
    ],
    ids=range(4),
)
def test_an_error_or_an_uncalculated_formula_stops_a_series(file, content, cause):
    with pytest.raises(DataError, match=f"row 3: catch is {cause}"):
        tonnes(file(content))


def test_a_calculated_formula_is_its_value_and_na_is_none(file):
    assert tonnes(file(sheet(SERIES, formulas={"B2": 0, "B3": 9})))[0] == {2001: 0, 2002: 9}
    assert tonnes(file(sheet(SERIES, formulas={"B3": "#N/A"})))[0] == {2001: 7}
    assert tonnes(file(sheet(SERIES, formulas={"B3": "#REF!"})), missing=["#REF!"])[0] == {2001: 7}


def test_an_error_is_a_fault_of_its_row_only_in_a_column_in_use(file):
    rows = [["year", "vessel", "effort", "catch_t", "remark"], *[[2001, "A", 1, 5]] * 3]
    content = sheet(rows, formulas={"D2": "#VALUE!", "B3": "#REF!", "E4": "#REF!"})
    faults = logbook(file(content)).kept["_fault"].to_list()
    assert [fault and fault.split(",")[0] for fault in faults] == [
        'catch_t is "#VALUE!"',
        'vessel is "#REF!"',
        None,
    ]


def test_an_encoding_for_a_workbook_is_warned_of(file):
    warning = tonnes(file(sheet(SERIES)), encoding="shift_jis")[1]
    assert "encoding changes nothing" in warning
