"""Reads and writes the working copy of the warehouse."""

import uuid
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, Self

import polars as pl
from sqlmodel import Session, SQLModel, col, select

from warehouse import (
    bridges,
    changes,
    clean_views,
    database,
    migrations,
    pools,
    query,
    release_tables,
    releases,
    report_texts,
    rows,
    schema,
    verdicts,
)
from warehouse.reader import VersionReader
from warehouse.report_texts import Text
from warehouse.rows import CleanRows
from warehouse.sql import quoted
from warehouse.tables.catalog import DRAFT, Block, Meta, Publication, Verdict, Version


class Store:
    """One connection to a warehouse file, which is migrated on opening if it is old."""

    def __init__(self, path: Path, create: bool = False, views: bool = True) -> None:
        self._path = path
        self._open()
        try:
            if create:
                self._create(views)
            else:
                self._upgrade()
        except BaseException:
            self._connection.close()
            raise

    def _open(self) -> None:
        self._connection = database.open_to_write(self._path)
        self.duckdb: Any = self._connection.connection.dbapi_connection

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self._connection.close()

    def _create(self, views: bool) -> None:
        with self._transaction() as session:
            schema.create_tables(self._connection)
            if views:
                schema.create_views(self._connection)
            session.add(Meta(schema_version=query.FORMAT_VERSION, unpublished=True))

    def _upgrade(self) -> None:
        stored = query.format_version(self.duckdb, self._path)
        if stored < query.FORMAT_VERSION or not database.is_portable(self.duckdb):
            self._connection.close()  # Windows lets nothing copy a file that is open to write.
            migrations.upgrade(self._path, stored)
            self._open()

    @contextmanager
    def _transaction(self) -> Iterator[Session]:
        with self._connection.begin(), Session(self._connection, expire_on_commit=False) as session:
            yield session
            session.flush()

    @contextmanager
    def _changing(self) -> Iterator[Session]:
        with self._transaction() as session:
            yield session
            session.exec(select(Meta)).one().unpublished = True

    def version(self, version: str) -> Version | None:
        """Returns a version's catalogue record, or None if it is not stored."""
        with self._transaction() as session:
            return session.get(Version, version)

    def blocks(self) -> dict[str, Block]:
        """Returns the current blocks by name, in their order."""
        with self._transaction() as session:
            return {b.name: b for b in session.exec(select(Block).order_by(col(Block.position)))}

    def reader(self, version: str) -> VersionReader:
        """Returns a reader of a version's rows."""
        return VersionReader(self.duckdb, version)

    def read(self, table: str, version: str) -> pl.DataFrame:
        """Returns a version's rows of a table of `history`."""
        return self.reader(version)(table)

    def add_version(
        self,
        version: Version,
        records: Sequence[SQLModel],
        tables: Mapping[str, pl.DataFrame],
        clean: CleanRows | None = None,
    ) -> None:
        """Adds a version, its catalogue records and its rows: all or nothing."""
        with self._changing() as session:
            session.add_all([version, *records])
            for table, frame in tables.items():
                self.duckdb.register("incoming", frame.to_arrow())
                self._connection.exec_driver_sql(
                    f"INSERT INTO history.{quoted(table)} BY NAME "
                    "SELECT ? AS stock, ? AS name, ? AS version, * FROM incoming",
                    (version.stock, version.name, version.version),
                )
                self.duckdb.unregister("incoming")
            if clean:
                rows.write(self._connection, version, clean)

    def set_blocks(self, blocks: Sequence[Block]) -> None:
        """Makes these the current blocks. Any other leaves the views and stays in the history."""
        old = self.blocks()
        if [b.model_dump() for b in blocks] == [b.model_dump() for b in old.values()]:
            return
        before, after = (
            {(b.name, b.method, b.version) for b in some if b.section in rows.CLEAN_SECTIONS}
            for some in (old.values(), blocks)
        )
        with self._changing() as session:
            self._connection.exec_driver_sql("DELETE FROM catalog.blocks")
            session.add_all([Block(**block.model_dump()) for block in blocks])
            for name, *_ in before - after:
                clean_views.drop_current(self._connection, name)
            for block in blocks:
                if (block.name, block.method, block.version) in after - before:
                    clean_views.create(self._connection, block.name, block.method, block.version)
                    changes.record(self.duckdb, old.get(block.name), block)

    def set_verdicts(self, judged: Sequence[Verdict]) -> None:
        """Makes these the verdicts on the latest results."""
        if not verdicts.frame(judged).equals(verdicts.frame(verdicts.stored(self.duckdb))):
            with self._changing():
                verdicts.replace(self.duckdb, None, judged)

    def set_texts(self, texts: Sequence[Text]) -> None:
        """Makes these the authors' texts for the latest results."""
        if list(texts) != report_texts.stored(self.duckdb):
            with self._changing():
                report_texts.replace(self.duckdb, None, texts)

    def add_bridges(self, steps: pl.DataFrame) -> None:
        """Keeps the steps of bridges, for the reports."""
        with self._changing():
            bridges.replace(self.duckdb, steps)

    def replace_draft(
        self,
        records: Sequence[SQLModel],
        judged: Sequence[Verdict] = (),
        texts: Sequence[Text] = (),
        named: str | None = None,
    ) -> None:
        """Replaces the draft by a new one, a named release or nothing.

        `judged` are its verdicts, and `texts` its authors'. No other release is removed.
        """
        tables = ("releases", "release_blocks", "release_files", "verdicts", "report_texts")
        with self._changing() as session:
            for table in tables:
                self.duckdb.execute(f"DELETE FROM catalog.{table} WHERE release = ?", [DRAFT])
            session.add_all(records)
            verdicts.replace(self.duckdb, named or DRAFT, judged)
            report_texts.replace(self.duckdb, named or DRAFT, texts)
            if named:
                session.flush()
                release_tables.freeze_columns(self.duckdb, releases.find(self.duckdb, named))
                clean_views.renew_histories(self._connection)

    def drop_versions(self, versions: list[str]) -> None:
        """Deletes versions, for `otolith prune` alone.

        The file shrinks, and its readers are closed.
        """
        with self._changing():
            pools.drop(self.duckdb, versions)
            for table, model in schema.TABLES.items():
                if "version" in model.model_fields:
                    sql = f"DELETE FROM {table} WHERE list_contains(?, version)"
                    self.duckdb.execute(sql, [versions])
            clean_views.renew_histories(self._connection)
        self._connection.close()
        database.rewrite(self._path, self._path)
        self._open()

    def publications(self) -> list[str]:
        """Returns the identifiers of the publications, oldest first."""
        with self._transaction() as session:
            oldest_first = select(Publication.publication).order_by(col(Publication.number))
            return list(session.exec(oldest_first))

    def unpublished(self) -> bool:
        """Returns whether anything has changed since the last publication."""
        with self._transaction() as session:
            return session.exec(select(Meta)).one().unpublished

    def add_publication(self) -> None:
        """Records a new publication, and writes everything through to the file."""
        publication, number = uuid.uuid4().hex, len(self.publications()) + 1
        with self._transaction() as session:
            session.add(
                Publication(publication=publication, published_at=datetime.now(UTC), number=number)
            )
            session.exec(select(Meta)).one().unpublished = False
        self.duckdb.execute("CHECKPOINT").fetchall()
