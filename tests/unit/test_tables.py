"""The one table reader: formats, encodings, layouts and limits."""

import csv
import datetime
import gzip
import io
import zipfile

import polars as pl
import pytest
import xlsxwriter
from hypothesis import given
from hypothesis import strategies as st

from ingest.files import limits
from ingest.progress import quiet
from ingest.sources.logbooks import LogbookSettings, read_logbook
from ingest.tables import delimited, encodings
from ingest.tables.settings import TableSettings
from ingest.tables.table import open_table
from warehouse.errors import DataError

HEADINGS = ["date", "vessel", "effort", "catch_kg", "rectangle", "depth"]
ROWS = [
    [datetime.date(2020, 3, 14), "007", 2, 1234.5, "41E9", 10.125],
    [datetime.date(2021, 12, 1), "B 2", 3, 0.123456789012, "42E8", 20.5],
]


def logbook(files, catch="catch_t", columns=(), **settings):
    given = LogbookSettings(path="f", columns={"catch": catch, **dict(columns)}, **settings)
    return read_logbook(files, given, quiet)


def as_text(rows, delimiter=",", **options):
    text = io.StringIO()
    csv.writer(text, delimiter=delimiter, **options).writerows(rows)
    return text.getvalue()


def workbook(**sheets):
    with xlsxwriter.Workbook(content := io.BytesIO(), {"default_date_format": "d/m/yy"}) as book:
        for name, rows in sheets.items():
            sheet = book.add_worksheet(name)
            for line, row in rows.items() if isinstance(rows, dict) else enumerate(rows):
                sheet.write_row(line, 1, row)
    return content.getvalue()


def parquet(frame):
    frame.write_parquet(content := io.BytesIO())
    return content.getvalue()


def zipped(**members):
    with zipfile.ZipFile(content := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, member in members.items():
            archive.writestr(name, member)
    return content.getvalue()


CLEAN = as_text([HEADINGS, *ROWS])
GERMAN = (
    "Fänge\n\n DATE ;Vessel;Effort;CATCH KG;rectangle;depth\n14.03.2020;007;2;1.234,5;41E9;10,125\n"
)
FORMS = {
    "csv": CLEAN,
    "tsv": as_text([HEADINGS, *ROWS], "\t"),
    "all quoted": as_text([HEADINGS, *ROWS], quoting=csv.QUOTE_ALL),
    "gzip": gzip.compress(CLEAN.encode()),
    "zip": zipped(only=CLEAN),
    "utf-8 with mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 unmarked": CLEAN.encode("utf-16-be"),
    "parquet": parquet(pl.DataFrame(ROWS, HEADINGS, orient="row")),
    "xlsx": workbook(notes=[["Read me"]], data=[["Title"], [], HEADINGS, *ROWS, ["Total", "", 5]]),
    "german": GERMAN
    + ";;;;;\n01.12.2021;B\u00a02;3;0,123456789012;42E8;20,5\nTotal;;5;x;;\nQuelle: wir\n",
    "joined files": as_text([HEADINGS, ROWS[0], HEADINGS, ROWS[1]]),
    "serial dates": CLEAN.replace("2020-03-14", "43904").replace("2021-12-01", "44531.0"),
    "row names": as_text([["", *HEADINGS], *([n, *row] for n, row in enumerate(ROWS))]),
}


@pytest.mark.parametrize("form", FORMS)
def test_a_logbook_reads_the_same_however_it_was_saved(file, form):
    rows = logbook(file(FORMS[form]), "catch_kg").kept
    assert rows["_fault"].null_count() == 2
    assert rows.select("date", "vessel", "effort", "catch", "rectangle", "depth").rows() == [
        (*row[:3], row[3] / 1000, *row[4:]) for row in ROWS
    ]


def test_rows_are_numbered_as_the_user_sees_them(file):
    read = logbook(file(FORMS["german"]), "catch_kg")
    assert read.kept["source_row"].to_list() == [4, 6]
    assert read.set_aside.select("source_row", "reason").rows() == [
        (7, "a totals row"),
        (8, "a note"),
    ]
    assert logbook(file(FORMS["xlsx"]), "catch_kg").kept["source_row"].to_list() == [4, 5]


def test_a_mistyped_date_is_not_taken_for_a_totals_row(file):
    read = logbook(file("date,gear,effort,catch_t\n2020-02-30,All,1,2\n2020 total,All,1,2\n"))
    assert read.kept["_fault"].to_list() == ['date is "2020-02-30", not a date']
    assert read.set_aside["source_row"].to_list() == [3]


CELL = st.text(st.sampled_from('ab7 ,;"\n\té秋'), max_size=6).map(lambda text: f"x{text}y")


@given(
    st.lists(
        st.tuples(CELL, st.integers(-(10**9), 10**9), st.integers(0, 2)), min_size=1, max_size=12
    ),
    st.sampled_from(",;\t|"),
    st.sampled_from(["\n", "\r\n", "\r"]),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "gb18030"]),
    st.sampled_from([7, 40, 10**6]),
)
def test_cells_and_line_numbers_survive_any_dialect_and_piece_size(
    file, monkeypatch, rows, delimiter, newline, encoding, piece
):
    monkeypatch.setattr(encodings, "PIECE_BYTES", piece)
    monkeypatch.setattr(delimited, "_ROWS_HELD_IN_MEMORY", 2)
    monkeypatch.setattr(delimited.headings, "WITHIN_ROWS", 3)
    padding = list("cdefgh")  # So that no cell's second line looks like a row.
    text, lines = (
        "A title\n" + as_text([["name", "n", *padding]], delimiter, lineterminator="\n"),
        [],
    )
    for name, number, blanks in rows:
        text += "\n" * blanks
        lines.append(text.count("\n") + 1)
        text += as_text([[name, number / 100, *padding]], delimiter, lineterminator="\n")
    settings = TableSettings(path="f", **{"encoding": encoding} if "gb" in encoding else {})
    table = open_table(*file(text.replace("\n", newline).encode(encoding)), settings, ["name", "n"])
    assert table.lines.to_list() == lines
    assert table.text("name").to_list() == [" ".join(name.split()) for name, *_ in rows]
    assert table.number("n").to_list() == [number / 100 for _, number, _ in rows]


@pytest.mark.parametrize(
    ("encoding", "names"),
    [
        ("windows-1252", ["São João", "Étoile", "Müller"]),
        ("windows-1252", ["Bjørn"]),
        ("shift_jis", ["第一さんま丸", "北海丸", "カモメ丸"]),
        ("big5", ["臺灣漁船一號", "金春財", "順天發六號"]),
        ("cp949", ["한국", "오징어 채낚기", "동원호"]),
        ("windows-1251", ["Россия", "Капитан Орлов"]),
        ("gb18030", ["鲁荣远渔", "舟山海利", "中水渔业公司"]),
    ],
)
def test_a_legacy_encoding_is_told_from_the_text_and_reported(file, encoding, names):
    text = "year,vessel,effort,catch_t\n" + "".join(f"2001,{name},1,2\n" for name in names)
    read = logbook(file(text.encode(encoding)))
    assert read.kept["vessel"].to_list() == names
    assert f'encoding = "{encoding}"' in read.notes[0]
    assert not logbook(file(text.encode(encoding)), encoding=encoding).notes


@pytest.mark.parametrize("encoding", ["shift_jis", "big5", "gb18030"])
def test_a_heading_in_the_settings_settles_the_encoding(file, encoding):
    content = "年,努力量,catch_t\n2001,3,2\n".encode(encoding)
    read = logbook(file(content), columns={"year": "年", "effort": "努力量"})
    assert (read.kept["effort"][0], read.notes) == (3, [])


@pytest.mark.parametrize(("encoding", "year"), [("cp949", "연도"), ("cp1251", "Год")])
def test_korean_and_russian_headings_settle_it_too(file, encoding, year):
    content = f"{year},effort,catch_t\n2001,3,2\n".encode(encoding)
    read = logbook(file(content), columns={"year": year})
    assert (read.kept["year"][0], read.notes) == (2001, [])


def test_an_encoding_that_the_bytes_contradict_is_warned_of(file):
    content = "year,vessel,effort,catch_t\n2001,Ægir Þór Björn,1,2\n"
    assert "looks like UTF-8" in logbook(file(content), encoding="latin-1").notes[0]
    marked = file(content.encode("utf-16"))
    assert "encoding changes nothing" in logbook(marked, encoding="latin-1").notes[0]


def test_an_encoding_that_cannot_be_told_is_asked_for(file):
    content = "year,vessel,effort,catch_t\n2001,北京,1,2\n".encode("gb18030")
    with pytest.raises(
        DataError, match=r'row 2: vessel .* Set encoding.*"big5".*"gb18030" \(giving "北京'
    ):
        logbook(file(content))


def test_further_columns_are_numbers_only_if_that_loses_nothing(file):
    rows = [
        f"2001,1,2,{n},{n}E9,00{n},{n}e-04,{n}.5,{'deep' if n == 3 else n},NA,x" for n in range(12)
    ]
    headings = "year,effort,catch_t,Set No.,cell,code,tiny,SST (°C),depth,empty,name\n"
    read = logbook(
        file(headings + "\n".join(rows)),
        further={"code_number": {"heading": "code", "type": "number"}},
    )
    assert read.kept.select(*read.comments).row(2, named=True) == {
        "code_number": 2,
        "set_no": 2,
        "cell": "2E9",
        "tiny": 2e-4,
        "sst_c": 2.5,
        "depth": "2",
        "empty": None,
        "file_name": "x",
    }
    assert 'row 5: depth is "deep", so the column is kept as text' in read.notes[0]


def test_a_missing_code_may_be_for_one_column(file):
    content = "year,vessel,effort,catch_t,depth\n2001,999,-9.0,999,999\n2001,NA,1,1,1\n"
    rows = logbook(file(content), missing=[-9], missing_in={"Depth": [999]}).kept
    assert rows.select("vessel", "effort", "catch", "depth").rows() == [
        ("999", None, 999, None),
        ("NA", 1, 1, 1),
    ]


def test_a_workbooks_numbers_need_no_decimal_mark(file):
    rows = [["year", "effort", "catch_t"], [2001, 1.234, "1.234,5"], [2002, 2, "1.500"]]
    assert logbook(file(workbook(a=rows))).kept.select("effort", "catch").rows() == [
        (1.234, 1234.5),
        (2, 1500),
    ]


def lying_workbook():
    """It states a small extent, and has a cell in the farthest corner."""
    with zipfile.ZipFile(io.BytesIO(workbook(a=[HEADINGS]))) as book:
        members = {name: book.read(name) for name in book.namelist()}
    far = b'<row r="1048576"><c r="XFD1048576"><v>1</v></c></row></sheetData>'
    members["xl/worksheets/sheet1.xml"] = members["xl/worksheets/sheet1.xml"].replace(
        b"</sheetData>", far
    )
    return zipped(**members)


REFUSED = {
    "line over the limit of 1,000,000": lambda: CLEAN + "x" * 1_100_000,
    "columns, over the limit of 2,000": lambda: "effort,catch_kg," + "x," * 2000 + "\n1,2\n",
    "decompresses to over 50 MB": lambda: gzip.compress(CLEAN.encode() + b"\n" * 60_000_000),
    "1,048,576 rows by 16,384 columns": lying_workbook,
    "cut short": lambda: gzip.compress(CLEAN.encode())[:-10],
    "damaged or cut short": lambda: FORMS["parquet"][:-20],
    "damaged, cut short or encrypted": lambda: FORMS["xlsx"][:-200],
    "holds 2 files": lambda: zipped(a=CLEAN, b=CLEAN),
    'sheets "a", "b". Set sheet': lambda: workbook(a=[HEADINGS, *ROWS], b=[HEADINGS, *ROWS]),
    "is not text": lambda: bytes(range(256)) * 3 + b"\0" * 999,
    "row 3: a cell runs on": lambda: CLEAN.replace("B 2", '"B 2'),
    'no column "date" or "year"': lambda: "effort,catch_kg\n1,2\n",
}


@pytest.mark.parametrize("message", REFUSED)
def test_a_file_beyond_reading_is_refused_with_the_cause(file, message):
    with pytest.raises(DataError, match=f"data/f.csv.*{message}"):
        logbook(file(REFUSED[message]()), "catch_kg")


def test_a_file_over_the_size_limit_is_refused_unread(file):
    (huge,) = file("")
    with huge.path.open("wb") as sparse:
        sparse.truncate(limits.FILE_BYTES + 10**6)
    with pytest.raises(DataError, match="4,001 MB, over the limit of 4,000 MB"):
        logbook([huge])


def test_a_change_of_unit_gives_the_number_that_one_would_write(file):
    rows = logbook(
        file("year,effort,catch_kg\n" + "".join(f"2001,1,{n}\n" for n in range(999))), "catch_kg"
    )
    assert rows.kept["catch"].to_list() == [float(f"0.{n:03}") for n in range(999)]


def test_the_unit_of_catch_is_never_assumed(file):
    with pytest.raises(DataError, match=r'state the unit of "catch" as units\.catch'):
        logbook(file("year,effort,catch\n2001,1,2\n"), "catch")
    with pytest.raises(DataError, match="state the unit"):
        logbook(file("year,effort,catch (1000 t)\n2001,1,2\n"), "catch (1000 t)")
