"""Reads one version's rows, from the working copy or from the published warehouse."""

from dataclasses import dataclass

import polars as pl
from duckdb import DuckDBPyConnection

from warehouse.rows import table_name
from warehouse.schema import quoted

CLEAN = "clean"


@dataclass(frozen=True)
class VersionReader:
    connection: DuckDBPyConnection
    version: str

    def __call__(self, table: str) -> pl.DataFrame:
        """Its rows of a table of `history`, in the order written."""
        sql = f"SELECT * FROM history.{quoted(table)} WHERE version = ? ORDER BY rowid"
        return self.connection.sql(sql, params=[self.version]).pl().drop("stock", "name", "version")

    def query(self, sql: str, **frames: pl.DataFrame) -> pl.DataFrame:
        """SQL over `clean`, which is the version's clean rows, and over the frames given."""
        for name, frame in frames.items():
            self.connection.register(name, frame.to_arrow())
        try:
            return self.connection.sql(
                f"WITH {CLEAN} AS NOT MATERIALIZED (FROM {table_name(self.version)}) {sql}"
            ).pl()
        finally:
            for name in frames:
                self.connection.unregister(name)

    def count(self, table: str) -> int:
        if table == CLEAN:
            return int(self.query(f"SELECT count(*) FROM {CLEAN}").item())
        return self(table).height

    def comments(self) -> dict[str, str]:
        """On each column of its clean rows."""
        sql = (
            "SELECT column_name, comment FROM duckdb_columns() WHERE schema_name = 'stored' "
            "AND table_name = ?"
        )
        return dict(self.connection.sql(sql, params=[self.version]).fetchall())

    def filled_columns(self) -> list[str]:
        counts = self.query(f"SELECT count(COLUMNS(*)) FROM {CLEAN}").row(0, named=True)
        return [name for name, count in counts.items() if count]

    def clean_rows(self, *columns: str) -> pl.DataFrame:
        """These columns or all, less those of the layout that the files did not have."""
        filled = self.filled_columns()
        names = [name for name in columns or filled if name in filled]
        return self.query(f"SELECT {', '.join(map(quoted, names))} FROM {CLEAN}")
