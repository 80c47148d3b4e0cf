"""Writes a release as CSV files, Parquet files or a workbook."""

import itertools
import shutil
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from duckdb import DuckDBPyConnection

from reports import exports
from warehouse.errors import WarehouseError
from warehouse.releases import Frozen
from warehouse.schema import SOURCE_TABLES, literal, quoted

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


def _queries(
    connection: DuckDBPyConnection, frozen: Frozen, records: bool, draws: bool
) -> tuple[dict[str, str], list[str]]:
    """By the name of the table to be written; and those that are left out."""
    own, queries, left_out = f"release = {literal(frozen.name)}", {}, []
    series = {f"clean_{block.name}" for block in frozen.blocks if block.method in SOURCE_TABLES}
    views = "SELECT view_name FROM duckdb_views() WHERE schema_name = 'releases' ORDER BY 1"
    for (view,) in connection.execute(views).fetchall():
        query = f"FROM releases.{quoted(view)} WHERE {own}"
        if view in SOURCE_TABLES.values() or not connection.sql(f"{query} LIMIT 1").fetchall():
            continue
        by_record = view in _OF_RECORDS or (view.startswith("clean_") and view not in series)
        if (by_record and not records) or (view == "draws" and not draws):
            left_out.append(view)
        else:
            queries[view] = f"{query} ORDER BY ALL"
    listed = ", ".join(map(literal, queries))
    return {
        "release": f"SELECT * EXCLUDE (settings) FROM catalog.releases WHERE {own}",
        "dictionary": "SELECT table_name, column_name, data_type, comment FROM duckdb_columns() "
        f"WHERE schema_name = 'releases' AND table_name IN ({listed}) ORDER BY 1, column_index",
        "blocks": "SELECT b.*, method_version, passed, software FROM catalog.release_blocks AS b "
        f"JOIN catalog.versions USING (version) WHERE {own} ORDER BY position",
        "files": f"FROM catalog.release_files WHERE {own} ORDER BY ALL",
    } | queries, left_out


def _rows(connection: DuckDBPyConnection, query: str) -> Iterator[tuple[Any, ...]]:
    result = connection.execute(query)
    while some := result.fetchmany(_ROWS_AT_ONCE):
        yield from some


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
    """A workbook, or a folder that appears whole. Gives the tables that were left out."""
    if target.is_file() or (target.exists() and any(target.iterdir())):
        raise WarehouseError(f"Nothing was written, as it would replace {target}. Use --to.")
    queries, left_out = _queries(connection, frozen, records, draws)
    if kind == "xlsx":
        lines = [(line,) for line in frozen.release.settings.splitlines()]
        settings = exports.Sheet("settings", ["otolith.toml"], lines)
        exports.write_xlsx(target, itertools.chain(_sheets(connection, queries), [settings]))
        return left_out
    target.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=target.parent, prefix=".") as scratch:
        (draft := Path(scratch) / "release").mkdir()
        (draft / "otolith.toml").write_text(frozen.release.settings, encoding="utf-8")
        for name, query in queries.items():
            say(f"writing {name}")
            relation, path = connection.sql(query), draft / f"{name}.{kind}"
            if kind == "parquet":
                relation.write_parquet(str(path))
                continue
            with path.open("w", encoding="utf-8", newline="") as file:
                exports.write_csv(file, relation.columns, _rows(connection, query))
        shutil.rmtree(target, ignore_errors=True)  # It is empty, if it is there.
        draft.rename(target)
    return left_out
