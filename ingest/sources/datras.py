"""ICES DATRAS exchange files: hauls (HH), lengths (HL) and aged fish (CA)."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Literal

import polars as pl

from ingest.files.received import SourceFile
from ingest.geography.box import Box
from ingest.progress import Progress, now_and_then
from ingest.sources.datras_tables import HAUL, read_tables
from ingest.tables import dates, records
from ingest.tables.headings import key
from ingest.tables.positions import read_position
from ingest.tables.records import Rows
from ingest.tables.settings import (
    Groups,
    Labels,
    PositionColumns,
    PositionSettings,
    RecordSettings,
    SourceSettings,
    TimeColumns,
)
from ingest.tables.table import Table
from ingest.tables.unused import still_further
from warehouse.errors import DataError
from warehouse.tables.layouts import Sample, SurveyCatch, Tow

_APHIA = ("ValidAphiaID", "Valid_Aphia", "AphiaID", "Aphia")
_CODE_TYPES = {"T": "TSN", "W": "WoRMS", "N": "NODC"}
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


def _read(
    files: Sequence[SourceFile],
    settings: DatrasSettings,
    record: str,
    fields: Callable[[Table], pl.DataFrame],
    own: Sequence[str],
    progress: Progress,
    keep_unlisted: bool = True,
) -> Rows:
    plain = RecordSettings(path=settings.path, keep_unlisted=keep_unlisted)
    tables, progress = [], now_and_then(progress)
    for file in files:
        progress(f"reading {file.name}")
        tables += read_tables(file, record, settings.encoding, progress)
    if not tables:
        raise DataError(f"{settings.path} has no {record} records")

    def with_haul(table: Table) -> pl.DataFrame:
        codes = {
            heading.lower(): table.label(heading)
            for heading in sorted(_CODES)
            if keep_unlisted and table.has(heading)
        }
        return fields(table).with_columns(tow=records.joined_label(table, HAUL), **codes)

    rows = records.assemble(tables, plain, with_haul, own)
    codes = {h.lower(): f'The file\'s column "{h}"' for h in sorted(_CODES)}
    return replace(rows, comments=codes | dict(rows.comments))


def read_hauls(files: Sequence[SourceFile], settings: HaulSettings, progress: Progress) -> Rows:
    """Returns a row for each haul (HH)."""

    def fields(table: Table) -> pl.DataFrame:
        position = PositionColumns(lat="ShootLat", lon="ShootLong")
        with still_further(table):
            spread = table.number(f"{settings.spread}spread")
            area = records.scaled(table.number("Distance") * spread, 1e-6)
        return dates.read_when(table, TimeColumns()).with_columns(
            *read_position(table, position, PositionSettings(path=settings.path)),
            vessel=table.label("Ship"),
            gear=table.label("Gear"),
            stratum=table.label(table.choose(None, "DepthStratum") or "Stratum"),
            swept_area_km2=pl.when(area > 0).then(area),
            duration_min=table.number("HaulDur"),
            # Where a file lacks one of these, a check says that it is blank.
            haulval=_optional(table, "HaulVal"),
            datatype=_optional(table, "DataType"),
        )

    rows = _read(files, settings, "HH", fields, list(Tow.model_fields), progress)
    if "spread" in settings.model_fields_set and rows.kept["swept_area_km2"].is_null().all():
        cause = f"spread changes nothing: no haul has both Distance and a {settings.spread} spread."
        return replace(rows, notes=[*rows.notes, cause])
    return rows


def _first_of(table: Table, *headings: str) -> str:
    """Headings have changed over the years."""
    return table.choose(None, *headings) or headings[0]


def _optional(table: Table, *headings: str) -> pl.Series:
    heading = table.choose(None, *headings)
    blank = pl.repeat(None, table.height, dtype=pl.String, eager=True)
    return table.label(heading) if heading else blank


def _digits(codes: pl.Series) -> pl.Series:
    """A spreadsheet may have written the code 126436 as 126,436."""
    return codes.str.replace(r"^([0-9]{1,3})[,. ']([0-9]{3})$", "$1$2")


def _fish(table: Table) -> pl.DataFrame:
    with still_further(table):
        aphia, code_type = _optional(table, *_APHIA), _optional(table, "SpecCodeType")
    table.used.add(key(_APHIA[0]))
    size = table.number(_first_of(table, "LngtClass", "LngtClas"))
    unit = table.label("LngtCode").replace_strict(_MM_PER_CLASS, default=None)
    table.flag(size.is_not_null() & unit.is_null(), "LngtCode", "not one of . 0 1 2 5")
    return pl.DataFrame(
        {
            "year": dates.read_year(table, "Year"),
            "_code": _digits(table.label("SpecCode")),
            "_aphia": _digits(aphia),
            "_code_type": code_type.str.to_uppercase(),
            "sex": table.label("Sex"),
            "length_cm": records.scaled(size * unit, 0.1),
        }
    )


def _unmatched_codes(rows: pl.DataFrame, groups: Groups) -> list[str]:
    """Where nothing ties one system of codes to another, a species is absent from the other's."""
    system = pl.when(pl.col("_aphia").is_null()).then("_code_type").otherwise(pl.lit("W"))
    species = (
        rows.select("category", system=system.replace(_CODE_TYPES))
        .drop_nulls()
        .unique(maintain_order=True)
    )
    systems, notes = sorted(set(species["system"])), []
    remedy = "or download the data with ValidAphiaID."
    if len(systems) > 1 and not groups:
        notes.append(
            f"Species are coded in {' and '.join(systems)}, so one may count as two, each with "
            f"false zeros. List each species' codes under categories, {remedy}"
        )
    for group, codes in groups.items():
        found = set(species.filter(pl.col("category").is_in(codes))["system"])
        if found and len(codes) < len(systems) and (absent := set(systems) - found):
            notes.append(
                f"categories.{group} has no {min(absent)} code, so it is absent from every haul "
                f"whose species are coded so. List that code too, {remedy}"
            )
    return notes


def _with_species(rows: Rows, groups: Groups) -> Rows:
    """The species is its valid WoRMS code, from its own row or any other with the same code.

    If that is not listed under `categories`, it is a code of the same species that is.
    """
    code, aphia = pl.col("_code"), pl.col("_aphia")
    listed = [member for members in groups.values() for member in members]
    kept = rows.kept.with_columns(aphia.fill_null(aphia.min().over(code, "_code_type")))
    own = pl.when(code.is_in(listed)).then(code)
    kept = kept.with_columns(
        category=pl.coalesce(
            pl.when(aphia.is_in(listed)).then(aphia),
            own,
            pl.when(aphia.is_not_null()).then(own.min().over(aphia)),
            aphia,
            code,
        )
    )
    notes = [*rows.notes, *_unmatched_codes(kept, groups)]
    return replace(rows, kept=kept.drop("_aphia", "_code_type"), notes=notes)


def _at_length(table: Table) -> pl.DataFrame:
    """The columns that start with _ serve the checks, and are as the file gives them."""
    count, factor = table.number("HLNoAtLngt"), table.number("SubFactor")
    with still_further(table):
        batch = _optional(table, "CatIdentifier")
        total = table.try_numbers("TotalNo").values if table.has("TotalNo") else None
    return _fish(table).with_columns(
        count=count,
        raised=count * factor,
        _raised=count * factor,
        _factor=factor,
        _total=pl.lit(total, pl.Float64),
        _sex=pl.col("sex"),
        _batch=batch,
    )


def _per_haul(rows: Rows, hauls: pl.DataFrame, column: str) -> Rows:
    """Hauls of DataType C give their numbers per hour."""
    hours = pl.when(pl.col("datatype") == "C").then(pl.col("duration_min") / 60)
    share = hauls.select(hours.when(pl.col("datatype").is_not_null()).then(1.0)).to_series()
    factor = pl.col("tow").replace_strict(hauls["tow"], share, default=None)
    hourly = pl.col("tow").is_in(hauls.filter(datatype="C")["tow"].implode())
    return replace(rows, kept=rows.kept.with_columns(pl.col(column) * factor, _hourly=hourly))


def read_lengths(
    files: Sequence[SourceFile], settings: FishSettings, hauls: pl.DataFrame, progress: Progress
) -> Rows:
    """Returns a row for each length class (HL), with its count raised to the haul."""
    rows = _read(files, settings, "HL", _at_length, list(Sample.model_fields), progress)
    return _per_haul(_with_species(rows, settings.categories), hauls, "raised")


def read_ages(
    files: Sequence[SourceFile], settings: FishSettings, hauls: pl.DataFrame, progress: Progress
) -> Rows:
    """Returns a row for each record of aged fish (CA).

    Older surveys give ages by area, with no haul number. Such fish have no tow.
    """

    def fields(table: Table) -> pl.DataFrame:
        return _fish(table).with_columns(
            age=table.number(_first_of(table, "AgeRings", "Age")),
            count=table.number(_first_of(table, "CANoAtLngt", "NoAtALK")),
            weight_kg=records.scaled(table.number("IndWgt"), 1e-3),
            _numbered=table.label("HaulNo").is_not_null(),
        )

    rows = _read(files, settings, "CA", fields, list(Sample.model_fields), progress)
    of_a_haul = pl.col("_numbered") | pl.col("tow").is_in(hauls["tow"].implode())
    kept = rows.kept.with_columns(tow=pl.when(of_a_haul).then("tow"))
    return _with_species(replace(rows, kept=kept), settings.categories)


def read_catches(
    files: Sequence[SourceFile], settings: FishSettings, hauls: pl.DataFrame, progress: Progress
) -> Rows:
    """Returns the numbers caught: raised from lengths, or the total of a species only counted."""

    def fields(table: Table) -> pl.DataFrame:
        fish = _at_length(table)
        invalid = table.label("SpecVal").eq_missing("0")
        caught = fish["raised"].zip_with(fish["count"].is_not_null(), table.number("TotalNo"))
        return fish.select(
            pl.selectors.starts_with("_"),
            catch=caught.set(invalid, None),
            catch_unit=records.constant("number"),
            _length=pl.col("length_cm"),
        )

    own = list(SurveyCatch.model_fields)
    rows = _read(files, settings, "HL", fields, own, progress, keep_unlisted=False)
    return _per_haul(_with_species(rows, settings.categories), hauls, "catch")
