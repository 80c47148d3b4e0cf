"""Writes a release as CSV files, Parquet files or a workbook."""

import itertools
import re
import shutil
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import duckdb
from duckdb import DuckDBPyConnection, DuckDBPyRelation

from reports import exports
from warehouse import release_tables
from warehouse.errors import WarehouseError
from warehouse.release_tables import Column
from warehouse.releases import Frozen
from warehouse.schema import SOURCE_TABLES
from warehouse.sql import literal

# These have a row for each record, or may have one for each vessel.
_OF_RECORDS = (
    "rejected",
    "flagged",
    "record_residuals",
    "random_effects",
    "term_effects",
    "residual_groups",
)
_ROWS_AT_ONCE, _LONGEST_SHEET_NAME = 100_000, 31


def _dictionary(tables: dict[str, list[Column]]) -> str:
    rows = ", ".join(
        f"({', '.join('NULL' if text is None else literal(text) for text in (table, *column))})"
        for table, columns in tables.items()
        for column in columns
    )
    return f"FROM (VALUES {rows}) AS dictionary(table_name, column_name, data_type, comment)"


def _queries(
    connection: DuckDBPyConnection, frozen: Frozen, records: bool, draws: bool
) -> tuple[dict[str, str], list[str]]:
    """Returns a query for each table to be written, and the names of the tables left out.

    Each query names its columns, so that a later format's new ones do not change an export.
    """
    in_release = f"release = {literal(frozen.name)}"
    tables = {}
    left_out = []
    series = {f"clean_{block.name}" for block in frozen.blocks if block.method in SOURCE_TABLES}
    for table, columns in release_tables.columns(connection, frozen).items():
        if not re.fullmatch(r"\w+", table):  # It becomes the name of a file.
            raise WarehouseError(f"The release has a table {table!r}, which Otolith did not write.")
        by_record = table in _OF_RECORDS or (table.startswith("clean_") and table not in series)
        if (by_record and not records) or (table == "draws" and not draws):
            left_out.append(table)
        elif table not in SOURCE_TABLES.values():
            tables[table] = columns
    queries = {
        "release": "SELECT release, number, created_at, note FROM catalog.releases "
        f"WHERE {in_release}",
        "dictionary": _dictionary(tables),
        "blocks": "SELECT release, b.name, version, b.stock, section, b.method, position, "
        "method_version, passed, software FROM catalog.release_blocks AS b "
        f"JOIN catalog.versions USING (version) WHERE {in_release} ORDER BY position",
        "files": "SELECT release, pattern, source_file, sha256 FROM catalog.release_files "
        f"WHERE {in_release} ORDER BY ALL",
    }
    for table, columns in tables.items():
        queries[table] = f"{release_tables.query(frozen, table, columns)} ORDER BY ALL"
    return queries, left_out


def _write_parquet(rows: DuckDBPyRelation, path: Path) -> None:
    """Writes through a second connection, as the warehouse's own may touch no file."""
    with duckdb.connect(config={"threads": 1}) as writer:  # Threads would decide the row groups.
        writer.from_arrow(rows.to_arrow_reader()).write_parquet(str(path))


def _rows(connection: DuckDBPyConnection, query: str) -> Iterator[tuple[Any, ...]]:
    result = connection.execute(query)
    while batch := result.fetchmany(_ROWS_AT_ONCE):
        yield from batch


def _sheets(connection: DuckDBPyConnection, queries: dict[str, str]) -> Iterator[exports.Sheet]:
    for number, (name, query) in enumerate(queries.items()):
        if len(name) > _LONGEST_SHEET_NAME:
            name = f"{name[: _LONGEST_SHEET_NAME - 4]}~{number}"
        relation = connection.sql(query)
        yield exports.Sheet(name, relation.columns, _rows(connection, query))


def write_release(
    connection: DuckDBPyConnection,
    frozen: Frozen,
    kind: str,
    target: Path,
    say: Callable[[str], None],
    records: bool = False,
    draws: bool = False,
) -> list[str]:
    """Returns the names of the tables left out, after writing the release to `target`.

    `kind` is "xlsx" for a workbook, or "csv" or "parquet" for a folder, which appears only once it
    is complete. `records` adds the rows by record and by vessel, and `draws` the posterior draws.
    """
    if target.is_file() or (target.exists() and any(target.iterdir())):
        raise WarehouseError(f"Nothing was written, as it would replace {target}. Use --to.")
    connection.execute("SET TimeZone = 'UTC'")
    queries, left_out = _queries(connection, frozen, records, draws)
    if kind == "xlsx":
        lines = [(line,) for line in frozen.release.settings.splitlines()]
        settings = exports.Sheet("settings", ["otolith.toml"], lines)
        sheets = itertools.chain(_sheets(connection, queries), [settings])
        exports.write_xlsx(target, sheets, frozen.release.created_at)
        return left_out
    target.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=target.parent, prefix=".") as scratch:
        draft = Path(scratch) / "release"
        draft.mkdir()
        (draft / "otolith.toml").write_bytes(frozen.release.settings.encode())
        for name, query in queries.items():
            say(f"writing {name}")
            relation = connection.sql(query)
            path = draft / f"{name}.{kind}"
            if kind == "parquet":
                _write_parquet(relation, path)
                continue
            with path.open("w", encoding="utf-8", newline="") as file:
                exports.write_csv(file, relation.columns, _rows(connection, query))
        shutil.rmtree(target, ignore_errors=True)  # It is empty, if it is there.
        draft.rename(target)
    return left_out
