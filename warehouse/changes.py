"""Records, by year and fleet, how a block's new clean rows differ from those that they replace."""

from datetime import UTC, datetime

from duckdb import DuckDBPyConnection

from warehouse import schema
from warehouse.sql import literal, quoted, table_name
from warehouse.tables.catalog import Block

_NOT_CONTENT = ("stock", "name", "version", "source_file", "source_row")
_GRIDS = ("environment", "season_mean")
_COMPARISON = """
    SELECT year, fleet, sum(old)::BIGINT AS rows_before, sum(new)::BIGINT AS rows_after,
           sum(greatest(old - new, 0))::BIGINT AS rows_removed,
           sum(greatest(new - old, 0))::BIGINT AS rows_added,
           sum(old * catch) AS catch_before, sum(new * catch) AS catch_after,
           sum(old * effort) AS effort_before, sum(new * effort) AS effort_after
    FROM (
        SELECT year, fleet, catch, effort, sum(1 - is_new) AS old, sum(is_new) AS new
        FROM ({old} UNION ALL {new}) GROUP BY year, fleet, catch, effort, content
    )
    GROUP BY year, fleet HAVING rows_removed + rows_added > 0 ORDER BY year, fleet
"""


def relation(method: str, version: str) -> str:
    """Returns the SQL relation that holds a version's clean rows."""
    if table := schema.SOURCE_TABLES.get(method):
        return f"(FROM history.{table} WHERE version = {literal(version)})"
    return table_name(version)


def comparison(connection: DuckDBPyConnection, method: str, old: str, new: str) -> str:
    """Returns a query for each year and fleet in which two versions' rows differ."""
    relations = [relation(method, version) for version in (old, new)]
    before, after = (
        {row[0]: row[1] for row in connection.execute(f"DESCRIBE FROM {one}").fetchall()}
        for one in relations
    )
    shared = [name for name in after if name in before and name not in _NOT_CONTENT]

    def comparable(name: str) -> str:
        kinds = {before[name], after[name]}
        kind = "DOUBLE" if kinds == {"BIGINT", "DOUBLE"} else "VARCHAR"
        return quoted(name) if len(kinds) == 1 else f"{quoted(name)}::{kind}"

    def first_of(kind: str, *names: str) -> str:
        present = [f"TRY_CAST({name} AS {kind}), " for name in names if name in shared]
        return f"coalesce({''.join(present)}NULL::{kind})"

    columns = (
        f"{first_of('BIGINT', 'year')} AS year, "
        f"{first_of('VARCHAR', 'fleet', 'series', 'category')} AS fleet, "
        f"{first_of('DOUBLE', 'catch', 'catch_t')} AS catch, "
        f"{first_of('DOUBLE', 'effort')} AS effort, "
        f"hash({', '.join(map(comparable, shared))}) AS content"
    )
    sides = [f"SELECT {is_new} AS is_new, {columns} FROM {r}" for is_new, r in enumerate(relations)]
    return _COMPARISON.format(old=sides[0], new=sides[1])


def record(connection: DuckDBPyConnection, old: Block | None, new: Block) -> None:
    """Adds to `history.changes` how the new version's rows differ from the old, if comparable."""
    comparable = old and old.method == new.method and new.method not in _GRIDS
    if old and old.version and new.version and comparable:
        connection.execute(
            "INSERT INTO history.changes BY NAME "
            "SELECT ? AS stock, ? AS name, ? AS version, ? AS previous_version, ? AS changed_at, * "
            f"FROM ({comparison(connection, new.method, old.version, new.version)})",
            (new.stock, new.name, new.version, old.version, datetime.now(UTC)),
        )
