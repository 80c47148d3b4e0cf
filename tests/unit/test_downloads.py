"""Archives as agencies make them, and files in formats that are not read."""

import bz2
import gzip
import io
import lzma
import pickle
import sqlite3
import tarfile
import zipfile

import polars as pl
import pytest

from ingest.files.unpacking import Spool, unpacked
from tests.support.unstored import computed, unstored
from warehouse.errors import DataError

TABLE = "year,flag,hooks,bet_t\n2020,JP,1000,2\n2021,JP,1500,3\n"
NOTES = "Public data, 1954-2021.\nCite the commission.\nhooks: number of hooks\nbet_t: bigeye\n"
LOGBOOK = """
[sources.logs]
kind = "logbook"
path = "d"
columns = { effort = "hooks", catch = "bet_t" }
"""


def archive(members):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w") as packed:
        for name, content in members.items():
            packed.writestr(name, content)
    return buffer.getvalue()


@pytest.mark.parametrize(
    "content",
    [
        archive(
            {"a/LL.CSV": TABLE, "a/LL.pdf": "%PDF-1.4", "a/.DS_Store": "\0", "Notas.txt": NOTES}
        ),
        archive({"LL.txt": TABLE, "Avertissement": NOTES, "README.csv": "a,b\n1,2\n"}),
        bz2.compress(TABLE.encode()),
        lzma.compress(TABLE.encode()),
    ],
    ids=["documents", "notes", "bzip2", "xz"],
)
def test_the_table_is_found_in_its_archive(file, content):
    spool = Spool(None)
    assert unpacked(*file(content), spool)[0].read_text() == TABLE


def test_of_several_tables_the_one_with_the_headings_is_read(tmp_path):
    members = {"flags.csv": "code,name\nJP,Japan\n", "Mt.csv": TABLE}
    project = computed(tmp_path, LOGBOOK, d=archive(members))
    assert project.value("SELECT sum(catch) FROM clean.logs") == 5
    assert project.failed_checks("logs") == {}

    members["Num.csv"] = TABLE.replace("bet_t", "bet_n")
    assert project.write(d=archive(members)).ingest() == {}
    assert "not Num.csv" in project.failed_checks("logs")["read_without_doubt"]

    members["Old.csv"] = TABLE.replace(",3", ",9")
    assert (
        "Mt.csv, Old.csv. Name one as sheet" in project.write(d=archive(members)).ingest()["logs"]
    )
    project.append_settings('sheet = "Old.csv"')
    assert (project.ingest(), project.failed_checks("logs")) == ({}, {})
    assert project.value("SELECT sum(catch) FROM clean.logs") == 11


def test_an_archive_with_no_fitting_table_says_what_each_lacks(tmp_path):
    project = unstored(tmp_path, LOGBOOK, d=archive({"a.csv": "x,y\n1,2\n", "b.csv": "z\n1\n"}))
    assert 'b.csv: d has no column "' in project.ingest()["logs"]


def database():
    connection = sqlite3.connect(":memory:")
    connection.execute("CREATE TABLE catch (year)")
    return connection.serialize()


def tarred():
    with tarfile.open(fileobj=(buffer := io.BytesIO()), mode="w:gz") as packed:
        packed.addfile(tarfile.TarInfo("catch.csv"))
    return buffer.getvalue()


R_OBJECT = b"X\n\0\0\0\3\0\4\2\2"
FOREIGN = {
    r"an R object \(.rds\).*write.csv": gzip.compress(R_OBJECT),
    "an R workspace": lzma.compress(b"RDX3\n" + R_OBJECT),
    "R workspace": bz2.compress(b"RDX2\n" + R_OBJECT),
    "an SQLite database.*as CSV": database(),
    "an ESRI shapefile": (9994).to_bytes(4) + bytes(96),
    "shapefile.*GeoJSON": archive({"strata.shp": "", "strata.dbf": "", "strata.prj": ""}),
    "a dBASE table": b"\x03\x78\x05\x11\x02\0\0\0\x41\0\x0b\0" + bytes(20),
    "Arrow or Feather": pl.DataFrame({"year": [2020]}).write_ipc(None).getvalue(),
    "a Python pickle": pickle.dumps({"year": [2020]}, protocol=4),
    "a tar archive": tarred(),
    "a PDF document": b"%PDF-1.7\n",
    "a Word": archive({"[Content_Types].xml": "", "word/document.xml": ""}),
    "an OpenDocument": archive({"mimetype": "", "content.xml": ""}),
    "holds no table, only report.pdf": archive({"report.pdf": ""}),
    "damaged": bz2.compress(TABLE.encode())[:20] + bytes(60),
}


@pytest.mark.parametrize("message", FOREIGN)
def test_a_format_that_is_not_read_is_named(file, message):
    with pytest.raises(DataError, match=message):
        unpacked(*file(FOREIGN[message]), Spool(None))
