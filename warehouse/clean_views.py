"""The views of a block's clean rows: the current version, every version, and those released.

The last two have all that was ever stored under the block's name, whatever its kind was then.
DuckDB's names ignore case, so `catch` and `Catch` share them.
"""

from collections.abc import Iterator
from dataclasses import dataclass

from sqlalchemy import Connection

from warehouse import schema
from warehouse.sql import literal, quoted, table_name
from warehouse.tables.base import Versioned

_VERSIONS = """
    SELECT v.stock, v.name, v.version, v.method, min(r.number)
    FROM catalog.versions AS v
    LEFT JOIN catalog.release_blocks AS b USING (version)
    LEFT JOIN catalog.releases AS r USING (release)
    WHERE lower(v.name) = lower(?) GROUP BY 1, 2, 3, 4, v.rowid ORDER BY v.rowid
"""
_ABOUT = """
    SELECT table_name, comment FROM duckdb_tables() WHERE schema_name = 'stored'
    UNION ALL SELECT view_name, comment FROM duckdb_views() WHERE schema_name = 'stored'
"""
_TYPE_WORDS = {"VARCHAR": "text", "DOUBLE": "number", "BIGINT": "number"}


@dataclass(frozen=True)
class _Rows:
    """One version's, or those of every version of a series."""

    query: str
    about: str
    types: dict[str, str]
    comments: dict[str, str]
    release: int | None  # the number of the first that has them


def _described(
    connection: Connection, query: str, about: str, comments: dict[str, str], release: int | None
) -> _Rows:
    columns = connection.exec_driver_sql(f"DESCRIBE {query}").all()
    return _Rows(query, about, {name: kind for name, kind, *_ in columns}, comments, release)


def _stored_under(connection: Connection, name: str) -> dict[str, _Rows]:
    """By version, or by kind of series. The newest is last."""
    about = {row[0]: row[1] for row in connection.exec_driver_sql(_ABOUT)}
    versions = connection.exec_driver_sql(_VERSIONS, (name,)).all()
    comments: dict[str, dict[str, str]] = {}
    for version, column, comment in connection.exec_driver_sql(
        "SELECT table_name, column_name, comment FROM duckdb_columns() "
        "WHERE schema_name = 'stored' AND list_contains(?, table_name)",
        ([row[2] for row in versions],),
    ):
        comments.setdefault(version, schema.descriptions(Versioned))[column] = comment
    found = {}
    for stock, own_name, version, method, release in versions:
        if method in schema.SOURCE_TABLES and method not in found:
            table = f"history.{schema.SOURCE_TABLES[method]}"
            query = f"SELECT * FROM {table} WHERE lower(name) = {literal(name.lower())}"
            model, releases = schema.TABLES[table], (v[4] for v in versions if v[3] == method)
            first = min(filter(None, releases), default=None)
            found[method] = _described(
                connection, query, model.__doc__ or "", schema.descriptions(model), first
            )
        elif version in about:
            query = (
                f"SELECT {literal(stock)} AS stock, {literal(own_name)} AS name, "
                f"{literal(version)} AS version, * FROM {table_name(version)}"
            )
            found[version] = _described(
                connection, query, about[version], comments[version], release
            )
    return found


def _released_types(parts: list[_Rows]) -> dict[str, str]:
    """A column keeps the type of its first release, so that queries on that go on working."""
    types: dict[str, str] = {}
    for part in sorted((one for one in parts if one.release), key=lambda one: one.release or 0):
        types = part.types | types
    for part in parts:  # Whole numbers can become decimals, and nothing is lost.
        types |= {
            name: kind
            for name, kind in part.types.items()
            if types.get(name) in ("INTEGER", "BIGINT") and kind == "DOUBLE"
        }
    return types


def _conflicts(part: _Rows, types: dict[str, str]) -> Iterator[tuple[str, str]]:
    """Its columns of another type than the released one, and the names that keep their values."""
    for name, kind in part.types.items():
        kinds = {kind, types.get(name, kind)}
        if len(kinds) > 1 and not kinds <= {"INTEGER", "BIGINT", "DOUBLE"}:
            yield name, f"{name}_as_{_TYPE_WORDS.get(kind, kind.lower())}"


def _union(parts: list[_Rows]) -> tuple[str, dict[str, str]]:
    """A query, and the comments on its columns."""
    types, selects, comments = _released_types(parts), [], dict[str, str]()
    for part in parts:
        comments |= part.comments
        if not (conflicts := dict(_conflicts(part, types))):
            selects.append(part.query)
            continue
        cast = ", ".join(
            f"TRY_CAST({quoted(name)}::VARCHAR AS {_widened(types[name])}) AS {quoted(name)}"
            for name in conflicts
        )
        kept = ", ".join(f"{quoted(name)} AS {quoted(new)}" for name, new in conflicts.items())
        selects.append(f"SELECT * REPLACE ({cast}), {kept} FROM ({part.query})")
        comments |= {
            new: f"{name}, in the versions that have it with another type than the first release"
            for name, new in conflicts.items()
        }
    return " UNION ALL BY NAME ".join(selects), comments


def _widened(kind: str) -> str:
    """A cast of "2.5" to a whole number would round it."""
    return "DOUBLE" if kind in ("INTEGER", "BIGINT") else kind


def _history_views(name: str) -> list[str]:
    views = [f"clean_{name}"]
    if f"history.{name.lower()}" not in schema.TABLES:
        views.append(name)
    return [f"history.{quoted(view)}" for view in views]


def _create_history(connection: Connection, name: str, parts: list[_Rows]) -> None:
    query, comments = _union(parts)
    for view in _history_views(name):
        schema.create_view(connection, view, query, f"{parts[-1].about} (every version)", comments)
    every = _history_views(name)[0]
    schema.released_view(connection, f"clean_{name}", every, parts[-1].about, comments)


def create(connection: Connection, name: str, method: str, current: str | None) -> None:
    """Creates a block's views of its current version, of every version, and of those released."""
    parts = _stored_under(connection, name)
    if method in schema.SOURCE_TABLES:
        schema.create_series_view(connection, name, method)
    elif shown := parts.get(current or ""):
        about = f"{shown.about} (current version)"
        schema.create_view(connection, f"clean.{quoted(name)}", shown.query, about, shown.comments)
    if parts:
        _create_history(connection, name, list(parts.values()))


def drop_current(connection: Connection, name: str) -> None:
    """Drops the view of a block's current version. Its history stays."""
    connection.exec_driver_sql(f"DROP VIEW IF EXISTS clean.{quoted(name)}")


def renew_histories(connection: Connection) -> None:
    """Creates the history views of every block again, also of one that has left the settings."""
    sql = "SELECT view_name FROM duckdb_views() WHERE schema_name = 'releases'"
    views = connection.exec_driver_sql(sql).scalars().all()
    names = connection.exec_driver_sql(
        """SELECT name FROM catalog.versions
           WHERE list_contains(?, method) OR version IN (SELECT table_name FROM duckdb_columns())
           ORDER BY rowid""",
        (list(schema.SOURCE_TABLES),),
    ).scalars()
    past = [view.removeprefix("clean_") for view in views if view.startswith("clean_")]
    for name in {name.lower(): name for name in (*past, *names)}.values():
        if parts := _stored_under(connection, name):
            _create_history(connection, name, list(parts.values()))
        else:
            for view in (*_history_views(name), f"releases.{quoted('clean_' + name)}"):
                connection.exec_driver_sql(f"DROP VIEW IF EXISTS {view}")
