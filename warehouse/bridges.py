"""The bridges that have been refitted between two results.

A bridge is found by the two versions that it joins, so it stays true when a draft gets its name.
"""

import polars as pl
from duckdb import DuckDBPyConnection

_BETWEEN = "catalog.bridges WHERE previous_version = ? AND version = ?"


def between(connection: DuckDBPyConnection, previous: str, version: str) -> pl.DataFrame:
    """Returns the steps from one version of a block to another, or none if they are not stored."""
    sql = f"SELECT * EXCLUDE (previous_version, version) FROM {_BETWEEN} ORDER BY rowid"
    return connection.sql(sql, params=[previous, version]).pl()


def replace(connection: DuckDBPyConnection, steps: pl.DataFrame) -> None:
    """Stores these steps, in place of any that join the same versions."""
    for ends in steps["previous_version", "version"].unique().rows():
        connection.execute(f"DELETE FROM {_BETWEEN}", ends)
    connection.register("incoming", steps.to_arrow())
    connection.execute("INSERT INTO catalog.bridges BY NAME FROM incoming")
    connection.unregister("incoming")
