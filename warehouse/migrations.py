"""Brings a warehouse of an earlier format up to this release's.

To change the tables: raise `query.FORMAT_VERSION`, and add here the statements that take a
warehouse from the format before. Write them out in SQL, as the table definitions move on.
"""

from sqlalchemy import Connection

from warehouse import query, rows, schema

# The statements that lead to each format version.
MIGRATIONS: dict[int, list[str]] = {}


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
