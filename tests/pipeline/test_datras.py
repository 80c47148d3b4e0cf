"""DATRAS files as ICES and its R client have written them. The hauls are simulated."""

import io
import re
import zipfile

import pytest

from tests.support.helpers import ingested
from tests.support.unstored import computed, unstored

HAUL = "Quarter,Country,Ship,Gear,StNo,HaulNo,Year"
LENGTHS = "SpecCode,SpecVal,Sex,TotalNo,CatIdentifier,SubFactor,LngtCode,LngtClass,HLNoAtLngt"
DATRAS = f"""RecordType,{HAUL},{LENGTHS}
HL,1,XX,S,GOV,007,1,2020,11,1,-9,30,1,3,1,20,10
HL,1,XX,S,GOV,007,2,2020,11,1,-9,8,1,1,0,145,8
HL,1,XX,S,GOV,007,2,2020,22,4,-9,6,1,1,-9,-9,-9
HL,1,XX,S,GOV,007,3,2020,11,1,-9,1,1,1,1,20,1
HL,1,XX,S,GOV,007,4,2020,22,5,-9,-9,1,1,-9,-9,-9
RecordType,{HAUL},Month,Day,Stratum,HaulDur,ShootLat,ShootLong,StatRec,HaulVal,DataType,Distance,WingSpread
HH,1,XX,S,GOV,007,1,2020,2,1,-9,30,56.2,-0.5,41E9,V,R,4000,20
HH,1,XX,S,GOV,007,2,2020,2,1,-9,30,56.3,-0.5,41E9,V,C,-9,20
HH,1,XX,S,GOV,007,3,2020,2,1,-9,5,56.4,-0.5,41E9,I,R,-9,20
HH,1,XX,S,GOV,007,4,2020,2,1,-9,30,56.1,-0.5,41E9,V,R,-9,20
"""


def test_datras_numbers_are_raised_to_the_haul(tmp_path):
    settings = (
        '[sources.hauls]\nkind = "datras_hauls"\npath = "d.csv"\nmax_rejected_share = 0.5\n'
        + "".join(
            f'[sources.{kind}]\nbased_on = "hauls"\nkind = "datras_{kind}"\ntows = "hauls"\n'
            for kind in ("lengths", "catch")
        )
    )
    project = ingested(tmp_path, settings, **{"d.csv": DATRAS})
    hauls = project.sql("SELECT tow, statrec, swept_area_km2, source_row FROM clean.hauls")
    assert hauls[0] == ("2020:1:XX:S:GOV:007:1", "41E9", 0.08, 8)
    assert project.rejected("hauls") == {10: "valid_haul"}
    assert project.sql("SELECT length_cm, count, raised FROM clean.lengths") == [
        (20, 10, 30),
        (14.5, 8, 4),
    ]
    assert project.sql("SELECT right(tow, 1), category, catch FROM clean.catch") == [
        *[("1", "11", 30), ("1", "22", 0), ("2", "11", 4), ("2", "22", 3)],
        ("4", "11", 0),  # Species 22 was present there, in a number that is unknown.
    ]


SETTINGS = """
[sources.hauls]
kind = "datras_hauls"
path = "d*"
[sources.catch]
kind = "datras_catch"
path = "d*"
tows = "hauls"
"""
NEW_NAMES = {
    "RecordType": "RecordHeader",
    "Ship": "Platform",
    "StNo": "StationName",
    "HaulNo": "HaulNumber",
    "SpecCode": "SpeciesCode",
    "SpecVal": "SpeciesValidity",
    "Sex": "SpeciesSex",
    "TotalNo": "TotalNumber",
    "CatIdentifier": "SpeciesCategory",
    "SubFactor": "SubsamplingFactor",
    "LngtCode": "LengthCode",
    "LngtClass": "LengthClass",
    "HLNoAtLngt": "NumberAtLength",
    "Stratum": "DepthStratum",
    "HaulDur": "HaulDuration",
    "ShootLat": "ShootLatitude",
    "ShootLong": "ShootLongitude",
    "StatRec": "StatisticalRectangle",
    "HaulVal": "HaulValidity",
}
HL, HH = (f"RecordType{part}" for part in DATRAS.split("RecordType")[1:])
HL = HL.replace("HL,1,XX,S,GOV,007,3,2020,11,1,-9,1,1,1,1,20,1\n", "")


def with_row_names(table, heading):
    header, *rows = table.splitlines()
    return "\n".join([heading + header, *(f'"{n}",{row}' for n, row in enumerate(rows, 1))]) + "\n"


def zipped(**members):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w") as archive:
        for name, text in members.items():
            archive.writestr(name.replace("_", "."), text)
    return buffer.getvalue()


FORMS = {
    "new names": re.sub(r"\w+", lambda word: NEW_NAMES.get(word[0], word[0]), HL + HH),
    "write.csv": (with_row_names(HL, '"",') + with_row_names(HH, '"",')).replace("-9", "NA"),
    "write.table": with_row_names(HL, "") + with_row_names(HH, ""),
    "write.csv2": (HL + HH).replace(",", ";").replace(".", ","),
    "columns reversed": "".join(
        ",".join(line.split(",")[::-1]) + "\n" for line in (HL + HH).split()
    ),
    "a header longer than its rows": HL + HH.replace(",Wing", ",EDOM,ReasonHaulDisruption,Wing"),
    "a zip of tables and notes": zipped(
        HH_csv=HH, HL_csv=HL, Terms_txt="Cite ICES, 2020.\nUse with care.", Fields_pdf="%PDF-1.4"
    ),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_of_download_gives_the_same_catch(tmp_path, form):
    project = computed(tmp_path, SETTINGS, d=FORMS[form])
    query = "SELECT catch, lat, statrec, swept_area_km2 FROM clean.catch WHERE category = '11'"
    assert project.sql(query) == [
        (30, 56.2, "41E9", 0.08),
        (4, 56.3, "41E9", None),
        (0, 56.1, "41E9", None),
    ]
    assert "read_without_doubt" not in project.failed_checks("hauls")


@pytest.mark.parametrize("written", ["126,436", "126.436", "126 436", "126'436"])
def test_a_species_code_with_a_thousands_mark_is_the_same_species(tmp_path, written):
    text = (HL + HH).replace(",", ";").replace(";2020;11;", ";2020;126436;")
    project = computed(tmp_path, SETTINGS, d=text.replace("126436", written, 1))
    query = "SELECT category, catch FROM clean.catch WHERE category <> '22'"
    assert project.sql(query) == [("126436", 30), ("126436", 4), ("126436", 0)]


def test_the_missing_code_may_have_a_unicode_minus(tmp_path):
    project = computed(tmp_path, SETTINGS, d=(HL + HH).replace("-9", "\u22129"))
    query = "SELECT catch, swept_area_km2 FROM clean.catch WHERE category = '11'"
    assert project.sql(query) == [(30, 0.08), (4, None), (0, None)]
    assert project.sql("SELECT count(stratum) FROM clean.hauls") == [(0,)]


def test_rows_that_lack_unknown_fields_get_a_warning(tmp_path):
    project = computed(tmp_path, SETTINGS, d=HL + HH.replace(",Wing", ",New,Wing"))
    assert "header has 20 fields" in project.failed_checks("hauls")["read_without_doubt"]


def coded(aphia):
    """Cod, in TSN in one haul and in WoRMS in the next."""
    return HH + (
        f"RecordType,{HAUL},SpecCodeType,{LENGTHS},{aphia}\n"
        "HL,1,XX,S,GOV,007,1,2020,T,164712,1,-9,7,1,1,1,20,7,126436\n"
        "HL,1,XX,S,GOV,007,4,2020,W,126436,1,-9,5,1,1,1,20,5,126436\n"
    )


@pytest.mark.parametrize(
    ("heading", "code"), [("Valid_Aphia", 126436), ("AphiaID", 126436), ("ValidAphiaID", 164712)]
)
def test_either_code_of_a_species_finds_it_in_both_systems(tmp_path, heading, code):
    project = computed(tmp_path, f"{SETTINGS}categories.cod = {code}", d=coded(heading))
    assert project.sql("SELECT catch FROM clean.catch") == [(7,), (0,), (5,)]
    assert project.failed_checks("catch") == {}


def test_codes_that_nothing_ties_together_are_queried(tmp_path):
    project = computed(tmp_path, f"{SETTINGS}categories.cod = 126436", d=coded("Other"))
    assert "cod has no TSN code" in project.failed_checks("catch")["read_without_doubt"]
    project.replace("otolith.toml", "126436", "[126436, 164712]")
    assert (project.ingest(), project.failed_checks("catch")) == ({}, {})
    assert project.value("SELECT sum(catch) FROM clean.catch") == 12


def test_numbers_that_are_raised_amiss_are_queried(tmp_path):
    lengths = HL.replace("-9,30,1,3,1,20,10", "-9,300,1,3,1,20,10").replace("8,1,1,0", "32,1,4,0")
    failed = computed(tmp_path, SETTINGS, d=HH + lengths).failed_checks("catch")
    assert "add up to 30, but TotalNo is 300" in failed["raised_to_total"]
    assert "row 8: SubFactor is 4" in failed["raised_once"]


def test_ages_by_area_are_kept_with_no_tow(tmp_path):
    ages = f"RecordType,{HAUL},SpecCode,Sex,LngtCode,LngtClass,Age,NoAtALK,IndWgt\n" + "".join(
        f"CA,1,XX,S,GOV,{haul},2020,11,F,1,30,2,1,-9\n" for haul in ("007,1", "-9,-9", "007,9")
    )
    settings = SETTINGS.replace("catch", "ages") + "max_rejected_share = 0.5"
    project = computed(tmp_path, settings, d=HH + ages)
    assert project.sql("SELECT right(tow, 1), year FROM clean.ages") == [("1", 2020), (None, 2020)]
    assert project.rejected("ages") == {9: "no_orphans"}


def test_a_row_under_another_kinds_header_stops(tmp_path):
    project = unstored(tmp_path, SETTINGS, d=HH + HL.partition("\n")[2])
    assert "row 6: it is not under a header of its own kind" in project.ingest()["hauls"]


@pytest.mark.parametrize("field", ["HaulVal", "DataType"])
def test_hauls_that_lack_a_needed_field_name_it(tmp_path, field):
    project = unstored(tmp_path, SETTINGS, d=HL + HH.replace(field, "Other"))
    assert f"{field} is blank" in project.ingest()["hauls"]
