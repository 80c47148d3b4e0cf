"""Creates the tables, the views over them, and every comment."""

from collections.abc import Mapping

from sqlalchemy import Connection
from sqlmodel import SQLModel

from warehouse import verdicts
from warehouse.sql import commenting, literal, quoted
from warehouse.tables import (
    ages,
    catalog,
    diagnostics,
    evaluations,
    fields,
    indices,
    management,
    quality,
    residuals,
    results,
    sources,
    spatial,
    surveys,
)

TABLES: dict[str, type[SQLModel]] = {
    model.__table__.fullname: model
    for module in (
        catalog,
        sources,
        quality,
        results,
        management,
        diagnostics,
        fields,
        indices,
        residuals,
        spatial,
        surveys,
        ages,
        evaluations,
    )
    for model in vars(module).values()
    if hasattr(model, "__table__")
}
SOURCE_TABLES = {"catch": "catch_rows", "index": "index_rows"}

_RELEASE = {"release": "The release's name, or draft"}
# The last that was written, as a clock may have been wrong.
_LAST_CHANGE = " QUALIFY changed_at = arg_max(changed_at, rowid) OVER (PARTITION BY version)"
_TRACE = """
    WITH RECURSIVE made_from(version, ancestor) AS (
        SELECT version, version FROM catalog.versions
        UNION
        SELECT made_from.version, input_version
        FROM made_from JOIN catalog.lineage ON lineage.version = ancestor
    )
    SELECT made.stock, made.name, made.version, source.name AS source,
           source.version AS source_version, files.source_file, files.sha256
    FROM made_from
    JOIN catalog.versions AS made ON made.version = made_from.version
    JOIN catalog.versions AS source ON source.version = ancestor
    JOIN catalog.files ON files.version = ancestor
"""
_TRACE_COLUMNS = {
    "stock": "The stock",
    "name": "The block",
    "version": "A version of it",
    "source": "A source that it rests on",
    "source_version": "The version of that source",
    "source_file": "A file of that source",
    "sha256": "Hash of the file, and the name of its copy in .otolith/received",
}


def descriptions(model: type[SQLModel]) -> dict[str, str]:
    """Returns the description of each of a table's columns."""
    return {name: field.description or "" for name, field in model.model_fields.items()}


def comment(
    connection: Connection, kind: str, name: str, about: str, columns: Mapping[str, str]
) -> None:
    """Comments on a table or a view, and on its columns."""
    connection.exec_driver_sql(commenting(kind, name, about, columns))


def create_view(
    connection: Connection, name: str, query: str, about: str, columns: Mapping[str, str]
) -> None:
    """Creates or replaces a view, with its comments."""
    connection.exec_driver_sql(f"CREATE OR REPLACE VIEW {name} AS {query}")
    comment(connection, "VIEW", name, about, columns)


def _view(connection: Connection, name: str, table: str, condition: str, note: str) -> None:
    model, query = TABLES[f"history.{table}"], f"SELECT * FROM history.{table} WHERE {condition}"
    create_view(connection, name, query, f"{model.__doc__} ({note})", descriptions(model))


def _by_release(rows: str) -> str:
    return (
        "SELECT b.release, r.* "
        f"FROM {rows} AS r JOIN catalog.release_blocks AS b ON b.version = r.version"
    )


def released_view(
    connection: Connection, name: str, rows: str, about: str, columns: Mapping[str, str]
) -> None:
    """Creates the view under `releases` of `rows`, which must have every version."""
    view = f"releases.{quoted(name)}"
    create_view(
        connection, view, _by_release(rows), f"{about} (by release)", {**_RELEASE, **columns}
    )


def _shown(version: str) -> str:
    return f"version IN (SELECT {version} FROM catalog.blocks)"


def create_tables(connection: Connection) -> None:
    """Creates every schema and table of an empty warehouse."""
    for schema in ("catalog", "history", "stored", "results", "clean", "quality", "releases"):
        connection.exec_driver_sql(f"CREATE SCHEMA {schema}")
    tables = [SQLModel.metadata.tables[name] for name in TABLES]
    for table in tables:
        # Only the mapper needs the keys. DuckDB 1.0 cannot read a later release's indexes.
        table.primary_key.ddl_if(callable_=lambda *_, **__: False)
    SQLModel.metadata.create_all(connection, tables, checkfirst=False)


def _verdict_views(connection: Connection) -> None:
    """Creates the views of the verdicts, and those of the checks, which include the verdicts'."""
    columns, about = descriptions(catalog.Verdict), catalog.Verdict.__doc__ or ""
    released = "SELECT * FROM catalog.verdicts WHERE release IS NOT NULL"
    create_view(connection, "releases.verdicts", released, f"{about} (by release)", columns)
    del columns["release"]
    latest = "SELECT * EXCLUDE (release) FROM catalog.verdicts WHERE release IS NULL"
    create_view(connection, "quality.verdicts", latest, f"{about} (latest results)", columns)

    columns, about = descriptions(quality.Check), quality.Check.__doc__ or ""
    judged = f"({verdicts.AS_CHECKS}) AS judged"
    latest = f"""
        SELECT * FROM (
            SELECT * FROM history.checks
            UNION ALL SELECT * EXCLUDE (release) FROM {judged} WHERE release IS NULL
        ) AS checks WHERE {_shown("latest_version")}"""
    create_view(connection, "quality.checks", latest, f"{about} (last attempt)", columns)
    released = f"""{_by_release("history.checks")}
        UNION ALL SELECT * FROM {judged} WHERE release IS NOT NULL"""
    create_view(
        connection, "releases.checks", released, f"{about} (by release)", _RELEASE | columns
    )


def create_views(connection: Connection) -> None:
    """Creates every view and comment. They hold no data, so a migration simply makes them again."""
    for name, model in TABLES.items():
        comment(connection, "TABLE", name, model.__doc__ or "", descriptions(model))
        schema, table = name.split(".")
        if table == "checks":
            continue  # Its views are made with those of the verdicts.
        if schema == "history" and table != "changes":
            rows = f"(FROM {name} WHERE NOT hidden)" if "hidden" in model.model_fields else name
            released_view(connection, table, rows, model.__doc__ or "", descriptions(model))
        if table in ("rejected", "flagged", "filtering"):
            _view(connection, f"quality.{table}", table, _shown("latest_version"), "last attempt")
        elif table in ("coverage", "unmatched", "changes"):
            shown = _shown("blocks.version") + (_LAST_CHANGE if table == "changes" else "")
            _view(connection, f"quality.{table}", table, shown, "current version")
        elif table in ("fits", "convergence"):
            shown = _shown("coalesce(blocks.version, latest_version)")
            _view(
                connection, f"results.{table}", table, shown, "current version, else the failed one"
            )
        elif schema == "history" and table not in SOURCE_TABLES.values():
            shown = _shown("blocks.version")
            if "hidden" in model.model_fields:
                shown += " AND NOT hidden"
            _view(connection, f"results.{table}", table, shown, "current version")
    _verdict_views(connection)
    create_view(
        connection, "catalog.trace", _TRACE, "The files behind every version", _TRACE_COLUMNS
    )


def create_series_view(connection: Connection, name: str, kind: str) -> None:
    """Creates the view under `clean` of a catch or index source's current rows."""
    current = f"name = {literal(name)} AND {_shown('blocks.version')}"
    _view(connection, f"clean.{quoted(name)}", SOURCE_TABLES[kind], current, "current version")
