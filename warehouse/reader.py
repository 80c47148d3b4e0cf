"""Reads one version's rows, from the working copy or from the published warehouse."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import polars as pl
from duckdb import DuckDBPyConnection

from warehouse import snapshots
from warehouse.schema import TABLES
from warehouse.sql import quoted, table_name

CLEAN = "clean"


class Cut(NamedTuple):
    """The last year to be read. With `series`, each has its own, and any other is left out."""

    year: int
    series: tuple[tuple[str, int], ...] | None = None

    def keeps(self, label: str | None) -> pl.Expr:
        """Returns whether each row is within the cut.

        `label` is the column that names its series.
        """
        last: Any = self.year
        if self.series is not None and label:
            last = pl.col(label).replace_strict(
                dict(self.series), default=-1, return_dtype=pl.Int64
            )
        return pl.col("year").is_null() | (pl.col("year") <= last)


@dataclass(frozen=True)
class VersionReader:
    connection: DuckDBPyConnection
    version: str
    cut: Cut | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        """It takes its rows to another process, which has no warehouse."""
        snapshot = snapshots.pack(self.connection, self.version, self.comments())
        return _unpacked, (snapshot, self.version, self.cut)

    def until(self, cut: Cut | None) -> Self:
        """Returns a reader of the same version that leaves out the years after the cut."""
        return replace(self, cut=cut)

    def tables(self) -> list[str]:
        """Returns the tables of `history` in which the version has rows."""
        each = (
            f"(SELECT '{name.partition('.')[2]}' FROM {name} WHERE version = $1 LIMIT 1)"
            for name in TABLES
            if name.startswith("history.")
        )
        found = self.connection.execute(" UNION ALL ".join(each), [self.version]).fetchall()
        return sorted(name for (name,) in found)

    def inputs(self) -> set[str]:
        """Returns the versions that this one was made from."""
        sql = "SELECT input_version FROM catalog.lineage WHERE version = ?"
        return {version for (version,) in self.connection.execute(sql, [self.version]).fetchall()}

    def input(self, block: str) -> "VersionReader":
        """Returns a reader of the version of this block that it was made from."""
        sql = "SELECT input_version FROM catalog.lineage WHERE version = ? AND input = ?"
        ((version,),) = self.connection.execute(sql, [self.version, block]).fetchall()
        return VersionReader(self.connection, version)

    def parts(self) -> dict[str, str]:
        """Returns the hash of each part of the version that another block may use alone."""
        sql = "SELECT part, digest FROM catalog.parts WHERE version = ?"
        return dict(self.connection.execute(sql, [self.version]).fetchall())

    def __call__(self, table: str) -> pl.DataFrame:
        """Its rows of a table of `history`, in the order written."""
        sql = f"SELECT * FROM history.{quoted(table)} WHERE version = ? ORDER BY rowid"
        rows = self.connection.sql(sql, params=[self.version]).pl().drop("stock", "name", "version")
        if self.cut and "year" in rows.columns:
            label = next((name for name in ("series", "category") if name in rows.columns), None)
            return rows.filter(self.cut.keeps(label))
        return rows

    def query(self, sql: str, **frames: pl.DataFrame) -> pl.DataFrame:
        """Returns the result of SQL over `clean`, the version's clean rows, and these frames."""
        kept = f"WHERE year IS NULL OR year <= {self.cut.year}" if self.cut else ""
        for name, frame in frames.items():
            self.connection.register(name, frame.to_arrow())
        try:
            return self.connection.sql(
                f"WITH {CLEAN} AS NOT MATERIALIZED (FROM {table_name(self.version)} {kept}) {sql}"
            ).pl()
        finally:
            for name in frames:
                self.connection.unregister(name)

    def count(self, table: str) -> int:
        """Returns the number of the version's rows in a table."""
        if table == CLEAN:
            return int(self.query(f"SELECT count(*) FROM {CLEAN}").item())
        return self(table).height

    def comments(self) -> dict[str, str]:
        """Returns the comment on each column of the version's clean rows, if it has any."""
        sql = (
            "SELECT column_name, comment FROM duckdb_columns() WHERE schema_name = 'stored' "
            "AND table_name = ?"
        )
        return dict(self.connection.sql(sql, params=[self.version]).fetchall())

    def filled_columns(self) -> list[str]:
        """Returns the columns of the clean rows that have any value."""
        counts = self.query(f"SELECT count(COLUMNS(*)) FROM {CLEAN}").row(0, named=True)
        return [name for name, count in counts.items() if count]

    def clean_rows(self, *columns: str) -> pl.DataFrame:
        """Returns these columns of the clean rows or all, less any that the files lacked."""
        filled = self.filled_columns()
        names = [name for name in columns or filled if name in filled]
        return self.query(f"SELECT {', '.join(map(quoted, names))} FROM {CLEAN}")


def _unpacked(snapshot: snapshots.Snapshot, version: str, cut: Cut | None) -> VersionReader:
    return VersionReader(snapshots.unpack(snapshot), version, cut)
