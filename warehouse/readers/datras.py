"""ICES DATRAS exchange files: hauls (HH), lengths (HL) and aged fish (CA)."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Literal

import polars as pl

from warehouse.errors import DataError
from warehouse.geography.box import Box
from warehouse.progress import Progress, now_and_then
from warehouse.readers import dates, delimited, encodings, records
from warehouse.readers.positions import read_place
from warehouse.readers.records import Rows
from warehouse.readers.settings import (
    Groups,
    Labels,
    PlaceColumns,
    PlaceSettings,
    RecordSettings,
    SourceSettings,
    TimeColumns,
)
from warehouse.readers.table import Table
from warehouse.readers.unpacking import Spool, unpacked
from warehouse.received import SourceFile
from warehouse.tables.layouts import Sample, SurveyCatch, Tow

_HAUL = ("Year", "Quarter", "Country", "Ship", "Gear", "StNo", "HaulNo")
_MM_PER_CLASS = {".": 1.0, "0": 1.0, "1": 10.0, "2": 10.0, "5": 10.0}
_CODES = {"StatRec", "AreaCode", "HydroStNo", "Maturity", "StdSpecRecCode", "BycSpecRecCode"}
_CODES |= {"SpecCode", "SpecVal", "Country", "StNo", "HaulVal", "DataType"}


class DatrasSettings(SourceSettings):
    encoding: str | None = None


class HaulSettings(DatrasSettings):
    region: Box | None = None
    valid: Labels = ["V"]
    spread: Literal["wing", "door"] = "wing"


class FishSettings(DatrasSettings):
    tows: str
    categories: Groups = {}


def _sections(file: SourceFile, encoding: str | None, spool: Spool) -> Iterator[pl.DataFrame]:
    """The `line` and `text` of each header and of the lines under it."""
    path, kind = unpacked(file, spool)
    if kind != "text":
        raise DataError(f"{file.name} is not a DATRAS exchange file, which is text")
    pieces = encodings.pieces(file.name, path, encodings.detect(file.name, path, encoding))
    texts = [pl.Series(piece.decode().split("\n")[:-1]) for piece in pieces]
    lines = pl.DataFrame({"text": pl.concat([pl.Series(dtype=pl.String), *texts])})
    lines = lines.with_row_index("line", 1).with_columns(
        kind=pl.col("text").str.extract(r"^\W*(\w+)").str.to_uppercase()
    )
    lines = lines.drop_nulls("kind").with_columns(
        section=(pl.col("kind") == "RECORDTYPE").cum_sum()
    )
    if not (lines["section"] > 0).any():
        raise DataError(
            f"{file.name} is not a DATRAS exchange file: no line starts with RecordType"
        )
    for section in lines.filter(pl.col("section") > 0).partition_by("section"):
        stray = section[1:].filter(pl.col("kind") != pl.first("kind"))
        if stray.height:
            raise DataError(
                f"{file.name}, row {stray['line'][0]}: it is not under a header of its own kind"
            )
        yield section


def _read(
    files: Sequence[SourceFile],
    settings: DatrasSettings,
    record: str,
    fields: Callable[[Table], pl.DataFrame],
    own: Sequence[str],
    progress: Progress,
    keep_unlisted: bool = True,
) -> Rows:
    plain = RecordSettings(
        path=settings.path, decimal=".", missing=[-9], keep_unlisted=keep_unlisted
    )
    tables, progress = [], now_and_then(progress)
    for file in files:
        progress(f"reading {file.name}")
        for section in _sections(file, settings.encoding, spool := Spool(file.scratch)):
            if section.height > 1 and section["kind"][1] == record:
                path = spool.new_path()
                path.write_text(section["text"].str.join("\n")[0], "utf-8")
                sheet = delimited.read(file.name, path, "utf-8", _HAUL, spool, progress)
                sheet = replace(sheet, lines=section["line"].cast(pl.Int64).gather(sheet.lines - 1))
                tables.append(Table(file.name, sheet, plain, _HAUL, spool))
    if not tables:
        raise DataError(f"{settings.path} has no {record} records")

    def with_haul(table: Table) -> pl.DataFrame:
        table.used.add("recordtype")
        codes = {
            heading.lower(): table.label(heading)
            for heading in sorted(_CODES)
            if keep_unlisted and table.has(heading)
        }
        return fields(table).with_columns(tow=records.joined_label(table, _HAUL), **codes)

    rows = records.assemble(tables, plain, with_haul, own)
    codes = {h.lower(): f'The file\'s column "{h}"' for h in sorted(_CODES)}
    return replace(rows, comments=codes | dict(rows.comments))


def read_hauls(files: Sequence[SourceFile], settings: HaulSettings, progress: Progress) -> Rows:
    def fields(table: Table) -> pl.DataFrame:
        place = PlaceColumns(lat="ShootLat", lon="ShootLong")
        spread = table.number(f"{settings.spread}spread")
        area = records.scaled(table.number("Distance") * spread, 1e-6)
        table.used -= {"distance", f"{settings.spread}spread"}
        return dates.read_when(table, TimeColumns()).with_columns(
            *read_place(table, place, PlaceSettings(path=settings.path)),
            vessel=table.label("Ship"),
            gear=table.label("Gear"),
            stratum=table.label(table.choose(None, "DepthStratum") or "Stratum"),
            swept_area_km2=pl.when(area > 0).then(area),
            duration_min=table.number("HaulDur"),
        )

    return _read(files, settings, "HH", fields, list(Tow.model_fields), progress)


def _first_of(table: Table, *headings: str) -> str:
    """Headings have changed over the years."""
    return table.choose(None, *headings) or headings[0]


def _fish(table: Table, groups: Groups) -> pl.DataFrame:
    """The species is its WoRMS code if the file gives one, unless only the other is listed."""
    code = table.label("SpecCode")
    species = table.label("ValidAphiaID").fill_null(code) if table.has("ValidAphiaID") else code
    listed = [member for members in groups.values() for member in members]
    own_listed = (code.is_in(listed) & ~species.is_in(listed)).fill_null(False)
    size = table.number(_first_of(table, "LngtClass", "LngtClas"))
    unit = table.label("LngtCode").replace_strict(_MM_PER_CLASS, default=None)
    table.flag(size.is_not_null() & unit.is_null(), "LngtCode", "not one of . 0 1 2 5")
    return pl.DataFrame(
        {
            "year": dates.read_year(table, "Year"),
            "category": code.zip_with(own_listed, species),
            "sex": table.label("Sex"),
            "length_cm": records.scaled(size * unit, 0.1),
        }
    )


def _at_length(table: Table, groups: Groups) -> pl.DataFrame:
    count = table.number("HLNoAtLngt")
    return _fish(table, groups).with_columns(count=count, raised=count * table.number("SubFactor"))


def _per_haul(rows: Rows, hauls: pl.DataFrame, column: str) -> Rows:
    """Hauls of DataType C give their numbers per hour."""
    hours = pl.when(pl.col("datatype") == "C").then(pl.col("duration_min") / 60)
    share = hauls.select(hours.when(pl.col("datatype").is_not_null()).then(1.0)).to_series()
    factor = pl.col("tow").replace_strict(hauls["tow"], share, default=None)
    return replace(rows, kept=rows.kept.with_columns(pl.col(column) * factor))


def read_lengths(
    files: Sequence[SourceFile], settings: FishSettings, hauls: pl.DataFrame, progress: Progress
) -> Rows:
    def fields(table: Table) -> pl.DataFrame:
        return _at_length(table, settings.categories)

    rows = _read(files, settings, "HL", fields, list(Sample.model_fields), progress)
    return _per_haul(rows, hauls, "raised")


def read_ages(files: Sequence[SourceFile], settings: FishSettings, progress: Progress) -> Rows:
    def fields(table: Table) -> pl.DataFrame:
        return _fish(table, settings.categories).with_columns(
            age=table.number(_first_of(table, "AgeRings", "Age")),
            count=table.number(_first_of(table, "CANoAtLngt", "NoAtALK")),
            weight_kg=records.scaled(table.number("IndWgt"), 1e-3),
        )

    return _read(files, settings, "CA", fields, list(Sample.model_fields), progress)


def read_catches(
    files: Sequence[SourceFile], settings: FishSettings, hauls: pl.DataFrame, progress: Progress
) -> Rows:
    """Numbers caught: raised from the lengths, or the total of a species that was only counted."""

    def fields(table: Table) -> pl.DataFrame:
        fish = _at_length(table, settings.categories)
        invalid = table.label("SpecVal").eq_missing("0")
        caught = fish["raised"].zip_with(fish["count"].is_not_null(), table.number("TotalNo"))
        return fish.select(
            "category",
            catch=caught.set(invalid, None),
            catch_unit=records.constant("number"),
            _length=pl.col("length_cm"),
            _sex=pl.col("sex"),
            _batch=table.label("CatIdentifier"),
        )

    own = list(SurveyCatch.model_fields)
    rows = _read(files, settings, "HL", fields, own, progress, keep_unlisted=False)
    return _per_haul(rows, hauls, "catch")
