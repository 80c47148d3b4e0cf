"""Climate tables in the layouts of those who publish them. The values are made up."""

import pytest

from ingest.sources.climate import read_climate
from ingest.tables.settings import TableSettings
from warehouse.errors import DataError

MONTHS = "JAN FEB MAR APR MAY JUN JUL AUG SEP OCT NOV DEC"
VALUES = [(month - 6) / 4 for month in range(1, 13)]
LINE = " ".join(map(str, VALUES))
SEASONS = "DJF JFM FMA MAM AMJ MJJ JJA JAS ASO SON OND NDJ"


def by_month(line, header="", names=range(1, 13)):
    return header + "".join(line.format(n, x) + "\n" for n, x in zip(names, VALUES, strict=True))


LAYOUTS = {
    "a marked year": f"YEAR {MONTHS}\n\n2001** {LINE}\n\n** Derived from version 2\n",
    "a mean after the months": f"Year {MONTHS} ANN\n2001 {LINE} 0.125\n",
    "months by number": f"Year {' '.join(map(str, range(1, 13)))}\n2001 {LINE}\n",
    "seasons across": f"Year {SEASONS}\n2001 {LINE}\n",
    "decimal commas": f"2001 {LINE}\n".replace(".", ","),
    "semicolons": f"Jahr {MONTHS}\n2001 {LINE}\n".replace(" ", ";").replace(".", ","),
    "no header": by_month(" 2001 {:4} {:9.4f}"),
    "no header, and commas": by_month("2001,{},{}"),
    "exponents": by_month("  2.0010000e+03 {:.7e} {:.7e}", "# YEAR MONTH x\n"),
    "seasons down": by_month(" {} 2001 {}", "SEAS YR x\n", SEASONS.split()),
    "months by name": by_month("2001 {} {}", names=MONTHS.title().split()),
    "remarks": by_month("2001,{},{},checked", "year,month,value,remarks\n"),
    "dates": by_month("2001/{:02},{}", "Date,x\n"),
}


def read(file, text, **settings):
    rows = read_climate("x", file(text), TableSettings(path="f", **settings)).kept
    return rows.select("series", "year", "month", "value").rows()


@pytest.mark.parametrize("layout", LAYOUTS)
def test_every_layout_gives_the_same_months(file, layout):
    assert read(file, LAYOUTS[layout]) == [("x", 2001, n, x) for n, x in enumerate(VALUES, 1)]


def test_a_short_last_year_is_kept_though_marked(file):
    assert read(file, f"2001 {LINE}\n2002** 0.5 -1\n")[12:] == [
        ("x", 2002, 1, 0.5),
        ("x", 2002, 2, -1),
    ]


def test_a_word_for_no_value_is_honoured(file):
    assert read(file, "2001 1 0.5\n2001 2 ND\n", missing=["ND"]) == [("x", 2001, 1, 0.5)]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (f"2001 {LINE}\n2oo2 0.5 -1\n", "row 2: it has values, but does not start with a year"),
        (f"YEAR {MONTHS[36:]} {MONTHS[:35]}\n2001 {LINE}\n", "do not run from January"),
        ("2001 1 1 0.5\n2001 1 2 0.7\n", "3 values after the year"),
    ],
)
def test_a_table_that_would_be_misread_is_refused(file, text, message):
    with pytest.raises(DataError, match=message):
        read(file, text)
