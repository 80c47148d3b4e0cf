"""Suggests a block of otolith.toml for a file of any format."""

import re
from collections.abc import Iterator
from pathlib import PurePosixPath

from ingest.files import unpacking
from ingest.files.unpacking import SourceFile, Spool
from ingest.sources import datras_tables
from ingest.sources.climate import read_climate
from ingest.sources.table_guesses import TableGuess, choice, quoted
from ingest.tables.settings import TableSettings
from ingest.tables.table import open_table
from warehouse.errors import DataError

_DATRAS = {"HL": ("catch", "lengths"), "CA": ("ages",)}
_CLIMATE = 'kind = "climate_index"  # it has a value for each month'
_CLIMATE_BYTES = 1_000_000
_ERDDAP_AXES = ("time", "latitude", "longitude", "depth", "altitude", "zlev")


def _datras_blocks(file: SourceFile, name: str, records: set[str]) -> Iterator[str]:
    path = f"path = {quoted(file.name)}"
    if "HH" in records:
        yield f'[sources.{name}]\n{path}\nkind = "datras_hauls"'
    tows = f'"{name}"' if "HH" in records else '"?"  # the block of its hauls'
    for kind in (kind for record, kinds in _DATRAS.items() if record in records for kind in kinds):
        yield (
            f'[sources.{name}_{kind}]\n{path}\nkind = "datras_{kind}"\ntows = {tows}\n'
            "# categories = { cod = 126436 }  # to keep only some species"
        )


def _grid_keys(file: SourceFile) -> list[str]:
    from ingest.grids.netcdf import variables_on_grid

    return ['kind = "environment"', choice("variable", variables_on_grid(file))]


def _is_climate_table(file: SourceFile, settings: TableSettings) -> bool:
    if file.path.stat().st_size > _CLIMATE_BYTES:
        return False
    try:
        rows = read_climate("x", [file], settings).kept
    except DataError:
        return False
    return rows.height > 1 and not rows.select("series", "year", "month").is_duplicated().any()


def _table_keys(file: SourceFile, kind: str | None, settings: TableSettings) -> list[str]:
    try:
        guess = TableGuess(open_table(file, settings, ()))
    except DataError:
        if not kind and _is_climate_table(file, settings):
            return [_CLIMATE]
        raise
    plain = {heading.partition(" (")[0].lower(): heading for heading in guess.headings}
    if "latitude" in plain and "longitude" in plain:
        # ERDDAP gives the units in a second row, or in brackets.
        latitude = plain["latitude"]
        if "degrees_north" in f"{latitude} {guess.table.text(latitude)[0]}":
            variables = [name for name in plain if name not in _ERDDAP_AXES]
            return ['kind = "environment"', choice("variable", variables)]
    if not kind and guess.may_be_monthly_index() and _is_climate_table(file, settings):
        return [_CLIMATE]
    return list(guess.keys(kind))


def suggested_block(
    file: SourceFile, name: str = "", kind: str | None = None, settings: object = None
) -> str:
    """Returns a block for otolith.toml, or several. A "?" is what the file does not tell."""
    stem = re.sub(r"[^A-Za-z0-9]+", "_", PurePosixPath(file.name).name.partition(".")[0])
    name = name or re.sub(r"^[^A-Za-z]+", "", stem).strip("_").lower() or "new"
    given = settings if isinstance(settings, TableSettings) else TableSettings(path=file.name)
    spool, lines = Spool(file.scratch), [f"[sources.{name}]", f"path = {quoted(file.name)}"]
    members = unpacking.table_members(file) if unpacking.format_of(file.path) == "zip" else []
    parts = unpacking.extracted(file, members, spool) if members else [file]
    if records := {record for part in parts for record in datras_tables.records_in(part)}:
        return "\n\n".join(_datras_blocks(file, name, records))
    if len(parts) > 1:
        by_size = sorted(zip(parts, members, strict=True), key=lambda p: -p[0].path.stat().st_size)
        parts, members = [part for part, _ in by_size], [member for _, member in by_size]
        lines.append(choice("sheet", members))
    if unpacking.unpacked(parts[0], spool)[1] == "netcdf":
        return "\n".join(lines + _grid_keys(parts[0]))
    return "\n".join(lines + _table_keys(parts[0], kind, given))
