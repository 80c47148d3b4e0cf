"""Brings a warehouse of an earlier format up to this release's.

To change the tables: raise `query.FORMAT_VERSION`, and add here the statements that take a
warehouse from the format before. Write them out in SQL, as the table definitions move on.
"""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from sqlalchemy import Connection

from warehouse import (
    clean_views,
    database,
    format_3,
    format_6,
    format_7,
    query,
    release_tables,
    releases,
    rows,
    schema,
)
from warehouse.folder import copy_database
from warehouse.sql import quoted
from warehouse.tables.catalog import DRAFT

_VERSIONED = "stock VARCHAR NOT NULL, name VARCHAR NOT NULL, version VARCHAR NOT NULL"


def _changes_and_tables(changes: Sequence[str], tables: dict[str, str]) -> list[str]:
    return [
        *(f"ALTER TABLE history.{change}" for change in changes),
        # A source of one of these names had a view where the table now goes.
        *(f"DROP VIEW IF EXISTS history.{name}" for name in tables),
        *(
            f"CREATE TABLE history.{name} ({_VERSIONED}, {columns})"
            for name, columns in tables.items()
        ),
    ]


# The statements that lead to each format version.
MIGRATIONS: dict[int, list[str]] = {
    2: [
        "CREATE SCHEMA stored",
        # A source of one of these names had a view where the table now goes.
        *(
            f"DROP VIEW IF EXISTS history.{name}"
            for name in (
                "grid_fields",
                "grid_axes",
                "areas",
                "flagged",
                "filtering",
                "coverage",
                "unmatched",
                "changes",
            )
        ),
        "ALTER TABLE history.rejected ADD COLUMN check_name VARCHAR",
        f"""CREATE TABLE history.grid_fields ({_VERSIONED},
            field INTEGER NOT NULL, time TIMESTAMP, first_day DATE, last_day DATE, cells BIGINT
            NOT NULL, valid BIGINT NOT NULL, minimum DOUBLE NOT NULL, mean DOUBLE NOT NULL,
            maximum DOUBLE NOT NULL, unit VARCHAR NOT NULL)""",
        f"""CREATE TABLE history.grid_axes ({_VERSIONED},
            axis VARCHAR NOT NULL, centre DOUBLE NOT NULL, lower DOUBLE NOT NULL, upper DOUBLE
            NOT NULL)""",
        f"""CREATE TABLE history.areas ({_VERSIONED},
            column_name VARCHAR NOT NULL, area VARCHAR NOT NULL, km2 DOUBLE NOT NULL, records
            BIGINT NOT NULL, cells INTEGER, cells_km2 DOUBLE)""",
        f"""CREATE TABLE history.flagged ({_VERSIONED},
            source_file VARCHAR NOT NULL, source_row INTEGER NOT NULL, reason VARCHAR NOT NULL,
            check_name VARCHAR NOT NULL)""",
        f"""CREATE TABLE history.filtering ({_VERSIONED},
            step INTEGER NOT NULL, check_name VARCHAR NOT NULL, description VARCHAR NOT NULL,
            removed BIGINT NOT NULL, remaining BIGINT NOT NULL, positive BIGINT)""",
        f"""CREATE TABLE history.coverage ({_VERSIONED},
            year INTEGER NOT NULL, fleet VARCHAR, records BIGINT NOT NULL, positive_records
            BIGINT NOT NULL, vessels INTEGER, catch DOUBLE NOT NULL, effort DOUBLE,
            catch_reported DOUBLE NOT NULL, effort_reported DOUBLE, catch_percent DOUBLE,
            effort_percent DOUBLE, total_catch_t DOUBLE, total_catch_percent DOUBLE, catch_unit
            VARCHAR NOT NULL, effort_unit VARCHAR)""",
        f"""CREATE TABLE history.unmatched ({_VERSIONED},
            column_name VARCHAR NOT NULL, year INTEGER, reason VARCHAR NOT NULL, records BIGINT
            NOT NULL)""",
        f"""CREATE TABLE history.changes ({_VERSIONED},
            previous_version VARCHAR NOT NULL, changed_at TIMESTAMP WITH TIME ZONE NOT NULL,
            year INTEGER, fleet VARCHAR, rows_before BIGINT NOT NULL, rows_after BIGINT NOT
            NULL, rows_removed BIGINT NOT NULL, rows_added BIGINT NOT NULL, catch_before
            DOUBLE, catch_after DOUBLE, effort_before DOUBLE, effort_after DOUBLE)""",
    ],
    3: [*format_3.STATEMENTS, *_changes_and_tables(format_3.CHANGES, format_3.TABLES)],
    4: [
        """CREATE OR REPLACE TABLE catalog.publications AS SELECT publication, published_at,
            (row_number() OVER (ORDER BY rowid))::INTEGER AS number
            FROM catalog.publications ORDER BY rowid""",
        *(
            f"ALTER TABLE catalog.publications ALTER COLUMN {name} SET NOT NULL"
            for name in ("publication", "published_at", "number")
        ),
        """CREATE TABLE IF NOT EXISTS catalog.storage (version VARCHAR NOT NULL,
            pool VARCHAR NOT NULL, pieces BIGINT)""",
        """CREATE TABLE IF NOT EXISTS catalog.release_columns (release VARCHAR NOT NULL,
            table_name VARCHAR NOT NULL, position INTEGER NOT NULL, column_name VARCHAR NOT NULL,
            data_type VARCHAR NOT NULL, comment VARCHAR)""",
    ],
    5: [
        "DROP VIEW IF EXISTS history.assessment_basis",
        f"""CREATE TABLE history.assessment_basis ({_VERSIONED}, stock_size VARCHAR NOT NULL,
            f_basis VARCHAR NOT NULL, f_definition VARCHAR NOT NULL, estimator VARCHAR NOT NULL)""",
        # Up to format 4 there were two models, and a fit's basis followed from which it was.
        """INSERT INTO history.assessment_basis
            SELECT stock, name, version, 'biomass', 'harvest_rate', 'catch over biomass',
                   'posterior'
            FROM catalog.versions WHERE method IN ('production', 'pool') ORDER BY rowid""",
        """INSERT INTO history.assessment_basis
            SELECT fit.stock, fit.name, version, 'ssb',
                   regexp_extract(settings, '"f_basis": "([a-z_]+)"', 1),
                   regexp_extract(basis, 'F is (.*)', 1), 'maximum_likelihood'
            FROM catalog.versions AS fit JOIN history.reference_points USING (version)
            WHERE method = 'age_structured' AND quantity = 'fmsy' ORDER BY fit.rowid""",
    ],
    6: [*format_6.STATEMENTS, *_changes_and_tables(format_6.CHANGES, format_6.TABLES)],
    7: format_7.STATEMENTS,
}


def _drop_keys(connection: Connection) -> None:
    """Up to format 3 the catalogue had primary keys, whose indexes DuckDB 1.0 cannot read."""
    for table, required in connection.exec_driver_sql(
        """SELECT table_name, list(column_name) FROM duckdb_columns()
           WHERE schema_name = 'catalog' AND NOT is_nullable AND table_oid IN
               (SELECT table_oid FROM duckdb_constraints() WHERE constraint_type = 'PRIMARY KEY')
           GROUP BY 1"""
    ).all():
        name = f"catalog.{quoted(table)}"
        connection.exec_driver_sql(f"CREATE OR REPLACE TABLE {name} AS FROM {name} ORDER BY rowid")
        for column in required:
            connection.exec_driver_sql(f"ALTER TABLE {name} ALTER {quoted(column)} SET NOT NULL")


def _migrate(connection: Connection, stored: int) -> None:
    duckdb: Any = connection.connection.dbapi_connection
    for version in range(stored + 1, query.FORMAT_VERSION + 1):
        for statement in MIGRATIONS[version]:
            connection.exec_driver_sql(statement)
        if version == 4:  # Before any later change of columns or comments.
            for name in releases.names(duckdb):
                if name != DRAFT:
                    release_tables.freeze_columns(duckdb, releases.find(duckdb, name))
    _drop_keys(connection)
    connection.exec_driver_sql(f"UPDATE catalog.meta SET schema_version = {query.FORMAT_VERSION}")
    schema.create_views(connection)
    blocks = "SELECT section, name, method, version FROM catalog.blocks"
    for section, *block in connection.exec_driver_sql(blocks).all():
        if section in rows.CLEAN_SECTIONS:
            clean_views.create(connection, *block)
    clean_views.renew_histories(connection)


def upgrade(path: Path, stored: int) -> None:
    """Of a closed file, to today's format and storage. It works on a copy, so it is all or none."""
    if stored < query.FORMAT_VERSION:
        copy_database(path, path.with_name(f"format-{stored}.duckdb"))
    draft = path.with_name("migrating.duckdb")
    database.remove(draft)
    try:
        copy_database(path, draft)
        with database.open_to_write(draft) as connection, connection.begin():
            _migrate(connection, stored)
            connection.exec_driver_sql("UPDATE catalog.meta SET unpublished = true")
        database.rewrite(draft, path)
    finally:
        database.remove(draft)
