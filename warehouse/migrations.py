"""Brings a warehouse of an earlier format up to this release's.

To change the tables: raise `query.FORMAT_VERSION`, and add here the statements that take a
warehouse from the format before. Write them out in SQL, as the table definitions move on.
"""

from sqlalchemy import Connection

from warehouse import format_3, query, rows, schema

_VERSIONED = "stock VARCHAR NOT NULL, name VARCHAR NOT NULL, version VARCHAR NOT NULL"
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
    3: [
        *format_3.STATEMENTS,
        *(f"ALTER TABLE history.{change}" for change in format_3.CHANGES),
        *(f"DROP VIEW IF EXISTS history.{name}" for name in format_3.TABLES),
        *(
            f"CREATE TABLE history.{name} ({_VERSIONED}, {columns})"
            for name, columns in format_3.TABLES.items()
        ),
    ],
}


def upgrade(connection: Connection, stored: int) -> None:
    for version in range(stored + 1, query.FORMAT_VERSION + 1):
        for statement in MIGRATIONS[version]:
            connection.exec_driver_sql(statement)
    connection.exec_driver_sql(
        f"UPDATE catalog.meta SET schema_version = {query.FORMAT_VERSION}, unpublished = true"
    )
    schema.create_views(connection)
    blocks = "SELECT section, name, method, version FROM catalog.blocks"
    for section, *block in connection.exec_driver_sql(blocks).all():
        if section in rows.CLEAN_SECTIONS:
            rows.create_views(connection, *block)
