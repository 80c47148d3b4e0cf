"""Stores each clean row once, however many versions of its block have it.

A pool is a table of all the rows that a block has had with one set of columns, in numbered pieces.
A piece is one row, or one field of a grid. A version is a view of its pool: either the first
pieces as they stand, or the pieces that its own table lists, each with where it now comes from.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import polars as pl
import pyarrow as pa
from duckdb import DuckDBPyConnection

from warehouse.sql import commenting, literal, quoted, table_name

# No column of a user's can have such a name.
_PIECE = "#piece"
_POSITION = "#place"
_COMMENTS = {
    _PIECE: "The number of a row, or of a field, in its pool",
    _POSITION: "Its place in the version",
}
# These change when a row only moves within the files.
_ORIGIN = ("source_file", "source_row", "field")
_CONTENT = ["hash", "reverse_hash"]
_BITS = 2**64 - 1
_ROW_GROUP = 122_880  # DuckDB's; it compresses whole groups in parallel as they come


def _list_of(version: str) -> str:
    return table_name(f"{version}_pieces")


def _batches(frame: pl.DataFrame) -> pa.RecordBatchReader:
    parts = (part.rechunk().to_arrow() for part in frame.iter_slices(_ROW_GROUP))
    batches = (batch for part in parts for batch in part.to_batches())
    return pa.RecordBatchReader.from_batches(frame.head(0).to_arrow().schema, batches)


@dataclass(frozen=True)
class Pool:
    connection: DuckDBPyConnection
    name: str
    types: Mapping[str, str]  # in SQL, by column
    by_field: bool  # whether its pieces are fields, whose order does not matter

    @property
    def _origin(self) -> list[str]:
        moving = _ORIGIN if self.by_field else _ORIGIN[:2]
        return [name for name in moving if name in self.types]

    def add(self, version: str, frames: Iterable[pl.DataFrame]) -> None:
        """Stores the pieces that it lacks, and makes the version's view."""
        self._create(
            table_name(self.name), "Clean rows that versions share; use the views", self.types
        )
        known = self._hashes(table_name(self.name), _PIECE, self.types)
        next_piece = known[_PIECE].item(-1) + 1 if known.height else 0
        lists, count, unmoved = list[pl.DataFrame](), 0, True
        for frame in frames:
            rows = self._with_positions(frame, count)
            pieces = rows.select(_POSITION, *self._origin).filter(
                pl.col(_POSITION).is_first_distinct()
            )
            found = pl.repeat(None, pieces.height, dtype=pl.Int64, eager=True)
            if not (unmoved and count == next_piece):  # Otherwise all of it is new.
                found, unmoved = self._found(rows, known, unmoved, next_piece)
            is_new = found.is_null()
            numbers = found.fill_null(next_piece + is_new.cast(pl.Int64).cum_sum() - 1)
            positions = rows[_POSITION] - count
            numbered = rows.drop(_POSITION).with_columns(numbers.gather(positions).alias(_PIECE))
            new_rows = numbered if is_new.all() else numbered.filter(is_new.gather(positions))
            self._insert(table_name(self.name), new_rows)
            lists.append(pieces.with_columns(numbers.alias(_PIECE)))
            count, next_piece = count + pieces.height, next_piece + int(is_new.sum())
        if unmoved:
            self._view_first(version, count)
        else:
            self._view_listed(version, pl.concat(lists))
        self.connection.execute(
            "INSERT INTO catalog.storage VALUES (?, ?, ?)",
            [version, self.name, count if unmoved else None],
        )

    def _with_positions(self, frame: pl.DataFrame, first: int) -> pl.DataFrame:
        """Returns the rows with the position of each row's piece in the version."""
        position = pl.struct(self._origin).rle_id() if self.by_field else pl.int_range(pl.len())
        absent = [pl.lit(None).alias(name) for name in self._origin if name not in frame.columns]
        rows = frame.select(name for name in self.types if name in frame.columns)
        return rows.with_columns(absent).with_columns(
            (position.cast(pl.Int64) + first).alias(_POSITION)
        )

    def _hashes(self, relation: str, number: str, present: Iterable[str]) -> pl.DataFrame:
        """Of each piece. They are never stored, as another DuckDB may hash differently."""
        present = set(present)
        values = {
            name: f"{quoted(name) if name in present else 'NULL'}::{kind}"
            for name, kind in self.types.items()
        }
        origin = ", ".join(["0", *(values.pop(name) for name in self._origin)])
        content = list(values.values())
        # Two hashes make 128 bits. Each is hashed again, as DuckDB joins its columns' hashes by
        # XOR, and a sum of those could miss values that change places within a field.
        rows = f"""SELECT {quoted(number)}, hash(hash({", ".join(content)})) AS hash,
                          hash(hash(1, {", ".join(reversed(content))})) AS reverse_hash,
                          hash({origin}) AS origin
                   FROM {relation}"""
        fields = f"""SELECT {quoted(number)}, (sum(hash) & {_BITS})::UBIGINT AS hash,
                            (sum(reverse_hash) & {_BITS})::UBIGINT AS reverse_hash,
                            min(origin) AS origin
                     FROM ({rows}) GROUP BY 1"""
        return self.connection.sql(fields if self.by_field else rows).pl().sort(number)

    def _found(
        self, rows: pl.DataFrame, known: pl.DataFrame, unmoved: bool, next_piece: int
    ) -> tuple[pl.Series, bool]:
        """Each piece's number in the pool, or null. And whether the version still starts it."""
        self.connection.register("incoming", _batches(rows))
        pieces = self._hashes("incoming", _POSITION, rows.columns)
        self.connection.unregister("incoming")
        if unmoved:
            overlap = pieces.filter(pl.col(_POSITION) < next_piece).rename({_POSITION: _PIECE})
            if overlap.equals(known.filter(pl.col(_PIECE).is_in(overlap[_PIECE].implode()))):
                return pieces.select(pl.when(pl.col(_POSITION) < next_piece).then(_POSITION))[
                    _POSITION
                ], True
        distinct = known.unique(_CONTENT, keep="first").select(_PIECE, *_CONTENT)
        return pieces.join(distinct, _CONTENT, "left", maintain_order="left")[_PIECE], False

    def _create(self, table: str, about: str, types: Mapping[str, str]) -> None:
        types = {_PIECE: "BIGINT", **types}
        columns = ", ".join(f"{quoted(name)} {kind}" for name, kind in types.items())
        comments = {name: _COMMENTS.get(name, "As in the version's view") for name in types}
        self.connection.execute(f"CREATE TABLE IF NOT EXISTS {table} ({columns})")
        self.connection.execute(commenting("TABLE", table, about, comments))

    def _insert(self, table: str, rows: pl.DataFrame) -> None:
        self.connection.register("incoming", _batches(rows))
        self.connection.execute(f"INSERT INTO {table} BY NAME FROM incoming")
        self.connection.unregister("incoming")

    def _view_first(self, version: str, count: int) -> None:
        self.connection.execute(
            f"CREATE VIEW {table_name(version)} AS SELECT {', '.join(map(quoted, self.types))} "
            f"FROM {table_name(self.name)} WHERE {quoted(_PIECE)} < {count}"
        )

    def _view_listed(self, version: str, pieces: pl.DataFrame) -> None:
        origin = {name: self.types[name] for name in self._origin}
        self._create(
            _list_of(version),
            "The pieces of a pool that a version has",
            {_POSITION: "BIGINT", **origin},
        )
        self._insert(_list_of(version), pieces)
        columns = (f"{'list' if name in origin else 'pool'}.{quoted(name)}" for name in self.types)
        order = "" if self.by_field else f"ORDER BY {quoted(_POSITION)}"
        self.connection.execute(
            f"CREATE VIEW {table_name(version)} AS SELECT {', '.join(columns)} "
            f"FROM {_list_of(version)} AS list JOIN {table_name(self.name)} AS pool "
            f"USING ({quoted(_PIECE)}) {order}"
        )


def drop(connection: DuckDBPyConnection, versions: list[str]) -> None:
    """Deletes these versions' clean rows, but for those that another version has too."""
    pooled = dict(connection.execute("SELECT version, pool FROM catalog.storage").fetchall())
    for version in versions:
        kind = "VIEW" if version in pooled else "TABLE"  # Format 3 had a table for each.
        connection.execute(f"DROP {kind} IF EXISTS {table_name(version)}")
        connection.execute(f"DROP TABLE IF EXISTS {_list_of(version)}")
    connection.execute("DELETE FROM catalog.storage WHERE list_contains(?, version)", [versions])
    for pool in {pooled[version] for version in versions if version in pooled}:
        sql = f"SELECT version, pieces FROM catalog.storage WHERE pool = {literal(pool)}"
        needed = [
            f"SELECT {quoted(_PIECE)} FROM {_list_of(version)}"
            if pieces is None
            else f"FROM range({int(pieces)})"
            for version, pieces in connection.execute(sql).fetchall()
        ]
        if needed:
            unneeded = f"{quoted(_PIECE)} NOT IN ({' UNION '.join(needed)})"
            connection.execute(f"DELETE FROM {table_name(pool)} WHERE {unneeded}")
        else:
            connection.execute(f"DROP TABLE {table_name(pool)}")
