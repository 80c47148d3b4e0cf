"""Splits a DATRAS download into its tables, under the exchange format's older field names."""

import re
from collections.abc import Iterator
from dataclasses import replace

import polars as pl

from ingest.files import unpacking
from ingest.files.unpacking import SourceFile, Spool
from ingest.progress import Progress
from ingest.tables import delimited, encodings
from ingest.tables.headings import key
from ingest.tables.settings import RecordSettings
from ingest.tables.table import Table
from warehouse.errors import DataError

HAUL = ("Year", "Quarter", "Country", "Ship", "Gear", "StNo", "HaulNo")
# ICES renamed its fields. Settings that name a column must suit downloads of either age.
_OLD_NAMES = {
    "RecordHeader": "RecordType",
    "Platform": "Ship",
    "StationName": "StNo",
    "HaulNumber": "HaulNo",
    "SweepLength": "SweepLngt",
    "GearExceptions": "GearEx",
    "StartTime": "TimeShot",
    "HaulDuration": "HaulDur",
    "ShootLatitude": "ShootLat",
    "ShootLongitude": "ShootLong",
    "HaulLatitude": "HaulLat",
    "HaulLongitude": "HaulLong",
    "StatisticalRectangle": "StatRec",
    "BottomDepth": "Depth",
    "HaulValidity": "HaulVal",
    "HydrographicStationID": "HydroStNo",
    "StandardSpeciesCode": "StdSpecRecCode",
    "BycatchSpeciesCode": "BycSpecRecCode",
    "SpeedGround": "GroundSpeed",
    "SurfaceTemperature": "SurTemp",
    "BottomTemperature": "BotTemp",
    "SurfaceSalinity": "SurSal",
    "BottomSalinity": "BotSal",
    "SpeciesCodeType": "SpecCodeType",
    "SpeciesCode": "SpecCode",
    "SpeciesValidity": "SpecVal",
    "SpeciesSex": "Sex",
    "TotalNumber": "TotalNo",
    "SpeciesCategory": "CatIdentifier",
    "SubsampledNumber": "NoMeas",
    "SubsamplingFactor": "SubFactor",
    "SubsampleWeight": "SubWgt",
    "SpeciesCategoryWeight": "CatCatchWgt",
    "LengthCode": "LngtCode",
    "LengthClass": "LngtClass",
    "IndividualSex": "Sex",
    "IndividualMaturity": "Maturity",
    "AgePlusGroup": "PlusGr",
    "IndividualAge": "AgeRings",
    "IndividualWeight": "IndWgt",
}
_OTHER_NAMES = {"BySpecRecCode": "BycSpecRecCode"}
_AT_LENGTH = {"HL": "HLNoAtLngt", "CA": "CANoAtLngt"}
# ICES's download service has put these in the header of hauls, and not in the rows.
_NOT_IN_ROWS = ("edom", "reasonhauldisruption")
_FIELD = (
    r"""(?i)(?:^|[,;\t|])[\s"'\x{feff}]*(RecordType|RecordHeader|HH|HL|CA)[\s"']*(?:[,;\t|]|$)"""
)


def _lines(file: SourceFile, encoding: str | None, spool: Spool) -> pl.DataFrame:
    """Each `line` and its `text`, its `kind` of record, and the `section` that a header starts."""
    path, kind = unpacking.unpacked(file, spool)
    if kind != "text":
        raise DataError(
            f"{file.name} is not a DATRAS exchange file, which is text. Save it as CSV."
        )
    pieces = encodings.pieces(file.name, path, encodings.detect(file.name, path, encoding))
    texts = [pl.Series(piece.decode().split("\n")[:-1], dtype=pl.String) for piece in pieces]
    lines = pl.DataFrame({"text": pl.concat([pl.Series(dtype=pl.String), *texts])})
    has_cells = pl.col("text").str.contains("[,;\t|]")
    kind_of_line = pl.col("text").str.extract(_FIELD).str.to_uppercase()
    return (
        lines.with_row_index("line", 1)
        .filter(pl.col("text").str.contains(r"\w"))
        .with_columns(kind=pl.when(has_cells).then(kind_of_line))
        .with_columns(section=pl.col("kind").str.starts_with("RECORD").fill_null(False).cum_sum())
    )


def _sections(name: str, lines: pl.DataFrame, record: str) -> Iterator[pl.DataFrame]:
    for section in lines.partition_by("section"):
        rows = section.drop_nulls("kind")
        if headed := section["section"][0] > 0:
            rows = rows[1:]
        if (stray := rows.filter((pl.col("kind") != pl.first("kind")) | (not headed))).height:
            raise DataError(
                f"{name}, row {stray['line'][0]}: it is not under a header of its own kind"
            )
        if rows.height and rows["kind"][0] == record:
            yield section


def _header(section: pl.DataFrame, record: str) -> tuple[list[str], str, str]:
    """The headings that match the rows' cells, the delimiter, and any warning about the match."""
    written, rows = section["text"][0], section[1:].drop_nulls("kind")["text"]
    delimiter = max(",;\t|", key=written.count)
    headings = [cell.strip("\ufeff\"' \t") for cell in written.split(delimiter)]
    present = set(map(key, headings))
    names = _OLD_NAMES | _OTHER_NAMES | {"NumberAtLength": _AT_LENGTH.get(record, "")}
    old = {key(new): name for new, name in names.items() if name and key(name) not in present}
    headings = [old.get(key(heading), heading) for heading in headings]
    # R's row names have a blank heading, or none; a spreadsheet or pandas may have given one.
    first = [cell.strip("\"' \t").upper() for cell in rows[0].split(delimiter)]
    index = next((n for n, h in enumerate(headings) if key(h) == "recordtype"), 0)
    if record in first:
        headings = [""] * (first.index(record) - index) + headings
    while not headings[-1] and len(headings) > 1:
        headings.pop()
    widths = rows.str.count_matches(delimiter, literal=True) + 1
    if not (widths < len(headings)).all():
        return headings, delimiter, ""
    shorter = [heading for heading in headings if key(heading) not in _NOT_IN_ROWS]
    if (widths == len(shorter)).all():
        return shorter, delimiter, ""
    warning = (
        f"the header has {len(headings)} fields, and no {record} row has over {widths.max()!s}. "
        "The last were taken to be blank. If others are missing, the columns are out of place."
    )
    return headings, delimiter, warning


def _table(
    name: str, section: pl.DataFrame, record: str, spool: Spool, progress: Progress
) -> Table:
    headings, delimiter, warning = _header(section, record)
    rows = section["text"][1:]
    path = spool.new_path()
    path.write_text("\n".join([delimiter.join(headings), *rows]), "utf-8", newline="\n")
    sheet = delimited.read(name, path, "utf-8", HAUL, spool, progress)
    sheet = replace(sheet, lines=section["line"].cast(pl.Int64).gather(sheet.lines - 1))
    comma = delimiter != "," and rows.str.contains("[0-9],[0-9]").any()
    comma = comma and not rows.str.contains(r"[0-9]\.([0-9]{1,2}|[0-9]{4,})(\D|$)").any()
    missing: list[str | float] = [-9, "\u22129", "NA"]
    settings = RecordSettings(path=name, decimal="," if comma else ".", missing=missing)
    table = Table(name, sheet, settings, HAUL, spool)
    if warning:
        table.notes.append(f"{name}, row {section['line'][0]}: {warning}")
    if table.has("RecordType"):
        kind = table.text("RecordType").str.to_uppercase().str.strip_chars("'")
        table.flag(kind.ne_missing(record), "RecordType", f"not {record}")
    return table


def read_tables(
    file: SourceFile, record: str, encoding: str | None, progress: Progress
) -> list[Table]:
    """Returns the tables of one kind of record. An archive may have a member for each kind."""
    spool, members = Spool(file.scratch), {"": file}
    if unpacking.format_of(file.path) == "zip":
        names = unpacking.table_members(file)
        parts = zip(names, unpacking.extracted(file, names, spool), strict=True)
        members = {n: part for n, part in parts if unpacking.format_of(part.path) != "workbook"}
    lines = {name: _lines(member, encoding, spool) for name, member in members.items()}
    if not (lines := {name: some for name, some in lines.items() if (some["section"] > 0).any()}):
        raise DataError(
            f"{file.name} is not a DATRAS exchange file: no header has RecordType or RecordHeader"
        )
    sections = {name: list(_sections(file.name, some, record)) for name, some in lines.items()}
    if len(holders := [name for name, some in sections.items() if some]) > 1:
        raise unpacking.several_tables(file.name, holders, f"of {record} records")
    return [
        _table(file.name, section, record, spool, progress)
        for name in holders
        for section in sections[name]
    ]


def records_in(file: SourceFile) -> set[str]:
    """Returns the kinds of record in a file, or none if it is not DATRAS's."""
    path, kind = unpacking.unpacked(file, spool := Spool(file.scratch))
    with path.open("rb") as text:
        start = text.read(1 << 16).replace(b"\0", b"")
    if kind != "text" or not re.search(rb"(?im)^(?=.*Record(Type|Header)).*Haul(No|Number)", start):
        return set()
    return set(_lines(replace(file, path=path), None, spool)["kind"].unique()) & {"HH", "HL", "CA"}
