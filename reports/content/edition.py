"""What a report is of: the latest results or a release, and each stock's blocks within it."""

import json
import tomllib
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import polars as pl
from duckdb import DuckDBPyConnection

from reports.basis import Basis
from reports.content.titles import Titles
from reports.wording import file_name
from warehouse import releases, report_texts, verdicts
from warehouse.query import last_publication, objects
from warehouse.reader import VersionReader
from warehouse.releases import Frozen
from warehouse.sql import quoted
from warehouse.tables.catalog import DRAFT, Block, Verdict


@dataclass(frozen=True)
class Result:
    """One version of a block. Call it with a table's name for its rows."""

    edition: "Edition" = field(repr=False, compare=False)
    name: str
    stock: str
    section: str
    method: str
    version: str
    description: str = ""
    is_current: bool = True

    def __call__(self, table: str) -> pl.DataFrame:
        return self.edition.rows(table, self.version)

    @property
    def reader(self) -> VersionReader:
        """Returns a reader of its clean rows."""
        return VersionReader(self.edition.connection, self.version)

    @property
    def titles(self) -> Titles:
        """Returns the titles of its stock."""
        return self.edition.titles(self.stock)

    @property
    def title(self) -> str:
        """Returns its title, for a heading or a cell."""
        return self.titles(self.name)

    @property
    def called(self) -> str:
        """Returns its title, for use within a sentence."""
        return self.titles.within(self.name)

    @cached_property
    def settings(self) -> dict[str, Any]:
        """Returns the settings that it was computed with, defaults included."""
        return json.loads(self.edition.catalogued[self.version]["settings"])

    @property
    def software(self) -> dict[str, str]:
        """Returns the versions of the packages that computed it."""
        return json.loads(self.edition.catalogued[self.version]["software"])

    @property
    def method_version(self) -> int:
        """Returns the version of the method that computed it."""
        return self.edition.catalogued[self.version]["method_version"]

    def files(self) -> set[str]:
        """Returns the hashes of the files that it read."""
        sql = "SELECT sha256 FROM catalog.files WHERE version = ?"
        return {one for (one,) in self.edition.connection.execute(sql, [self.version]).fetchall()}

    @property
    def basis(self) -> Basis:
        """Returns its basis, or that of the assessment that it was made from."""
        own = self("assessment_basis")
        if own.is_empty():
            return self.input(self.settings["assessment"]).basis
        return Basis(*own.select(Basis._fields).row(0))

    def inputs(self) -> dict[str, "Result"]:
        """Returns the versions that it was made from, by the names of their blocks."""
        made_from = map(self.edition.result, self.edition.lineage.get(self.version, ()))
        return {one.name: one for one in made_from}

    def input(self, name: str) -> "Result":
        """Returns the version of this block that it was made from."""
        return self.inputs()[name]

    def ancestry(self) -> set[str]:
        """Returns its name, and those of all the blocks that it rests on."""
        return {self.name}.union(*(one.ancestry() for one in self.inputs().values()))

    def named(self, *what: str) -> str:
        """Returns the stable name of one of its figures or tables."""
        return "-".join([self.name, *(file_name(part, lower_case=True) for part in what)])


class Edition:
    """The latest results, or those of a release. No confidential cell is ever read through it."""

    def __init__(self, connection: DuckDBPyConnection, release: str | None = None) -> None:
        self.connection = connection
        self.release = releases.find(connection, release) if release is not None else None
        self.blocks = self._blocks()
        self.verdicts: list[Verdict] = verdicts.stored(connection, release)
        self.texts = report_texts.stored(connection, release)
        self._shown = {block.version for block in self.blocks if block.version}
        self._tables: dict[str, tuple[pl.DataFrame, dict[Any, pl.DataFrame]]] = {}
        self._results: dict[str, Result] = {}
        self._titles: dict[str, Titles] = {}

    def _blocks(self) -> list[Block]:
        if self.release is None:
            return objects(self.connection, Block, "FROM catalog.blocks ORDER BY position")
        settings = tomllib.loads(self.release.release.settings)
        return [
            Block(
                **block.model_dump(exclude={"release"}),
                description=settings.get(block.section, {}).get(block.name, {}).get("description"),
                state="current",
            )
            for block in self.release.blocks
        ]

    @cached_property
    def catalogued(self) -> dict[str, dict[str, Any]]:
        """Returns the catalogue's row of each version."""
        sql = "SELECT * EXCLUDE (created_at) FROM catalog.versions"
        rows: list[dict[str, Any]] = objects(self.connection, dict, sql)
        return {row["version"]: row for row in rows}

    @cached_property
    def lineage(self) -> dict[str, list[str]]:
        """Returns the versions that each version was made from."""
        sql = "SELECT version, list(input_version ORDER BY rowid) FROM catalog.lineage GROUP BY 1"
        return dict(self.connection.execute(sql).fetchall())

    def rows(self, table: str, version: str) -> pl.DataFrame:
        """Returns a version's rows of a table. The table is read once for all the blocks."""
        if version not in self._shown:
            return _visible(VersionReader(self.connection, version)(table))
        if table not in self._tables:
            sql = f"FROM history.{quoted(table)} WHERE list_contains(?, version) ORDER BY rowid"
            rows = _visible(self.connection.sql(sql, params=[list(self._shown)]).pl())
            rows = rows.drop("stock", "name")
            by_version = rows.partition_by("version", as_dict=True, include_key=False)
            self._tables[table] = rows.drop("version").clear(), by_version
        empty, by_version = self._tables[table]
        return by_version.get((version,), empty)

    def result(self, version: str) -> Result:
        """Returns any stored version, though it may be an earlier one than the edition shows."""
        if version not in self._results:
            row = self.catalogued[version]
            found = Result(self, row["name"], row["stock"], "", row["method"], version)
            if block := next((b for b in self.blocks if b.name == found.name), None):
                found = replace(
                    found,
                    section=block.section,
                    description=block.description or "",
                    is_current=block.state == "current",
                )
            self._results[version] = found
        return self._results[version]

    def titles(self, stock: str) -> Titles:
        """Returns the titles that a stock's authors gave."""
        if stock not in self._titles:
            own = (t for t in self.texts if (t.stock, t.setting) == (stock, "titles"))
            self._titles[stock] = Titles({text.key or "": text.text for text in own})
        return self._titles[stock]

    @cached_property
    def stocks(self) -> list["Stock"]:
        """Returns each stock, in the order of the settings."""
        return [Stock(self, name) for name in dict.fromkeys(b.stock for b in self.blocks)]

    @cached_property
    def _is(self) -> Frozen | None:
        """The release that these results are. A block run on request since is no difference."""
        if self.release or not (name := releases.current(self.connection)):
            return self.release
        frozen = releases.find(self.connection, name)
        return frozen if frozen.versions.items() <= self._current.items() else None

    @property
    def _current(self) -> dict[str, str | None]:
        return {block.name: block.version for block in self.blocks if block.state == "current"}

    @cached_property
    def earlier(self) -> list[Frozen]:
        """Returns the releases before these results, oldest first."""
        names = [name for name in releases.names(self.connection) if name != DRAFT]
        if self._is and self._is.name != DRAFT:
            names = names[: names.index(self._is.name)]
        return [releases.find(self.connection, name) for name in names]

    @property
    def label(self) -> str:
        """Returns what to call these results beside earlier releases."""
        if self._is is None or self._is.name == DRAFT:
            return "These results"
        return f"Release {self._is.name}"

    @cached_property
    def standing(self) -> str:
        """Returns sentences on whether the results are a release, and on when they were made."""
        if self.release:
            day = self.connection.execute(
                "SELECT strftime(make_timestamp(epoch_us(created_at)), '%Y-%m-%d') "
                "FROM catalog.releases WHERE release = ?",
                [self.release.name],
            ).fetchall()[0][0]
            if self.release.name == DRAFT:
                return f"These results are a draft of {day}, and have not been released."
            return f'These results are the release "{self.release.name}", of {day}.'
        when = f"The warehouse was last updated on {last_publication(self.connection)[1]}."
        if self._is:
            words = f'These results are the release "{self._is.name}"'
            if self._is.versions != self._current:
                words += ", with further analyses"
            if self.texts != report_texts.stored(self.connection, self._is.name):
                words += ", but the report's settings or text have changed since"
            return f"{words}. {when}"
        if all(block.state in ("current", "idle") for block in self.blocks):
            return f"These results are a draft, and have not been released. {when}"
        return f"These results are not a release, and some are out of date. {when}"


def _visible(rows: pl.DataFrame) -> pl.DataFrame:
    return rows.filter(~pl.col("hidden")) if "hidden" in rows.columns else rows


@dataclass(frozen=True)
class Stock:
    """One stock's part of an edition."""

    edition: Edition
    name: str

    @property
    def titles(self) -> Titles:
        """Returns the titles that its authors gave."""
        return self.edition.titles(self.name)

    @property
    def title(self) -> str:
        """Returns its name, as a reader knows it."""
        return self.titles(self.name)

    @property
    def called(self) -> str:
        """Returns its name within a sentence. An identifier may well start with a proper name."""
        return self.titles.within(self.name) if self.titles.is_given(self.name) else self.title

    @property
    def file_name(self) -> str:
        """Returns its name within those of files. Stocks may differ in their capitals alone."""
        twins = [s for s in self.edition.stocks if s.name.casefold() == self.name.casefold()]
        return file_name(self.name, lower_case=len(twins) > 1)

    @property
    def blocks(self) -> list[Block]:
        """Returns all its blocks, including those that have no result."""
        return [block for block in self.edition.blocks if block.stock == self.name]

    def results(self, *sections: str) -> list[Result]:
        """Returns its results in these sections of the settings, or in all."""
        return [
            self.edition.result(block.version)
            for block in self.blocks
            if block.version and (not sections or block.section in sections)
        ]

    def find(self, name: str) -> Result | None:
        """Returns the result of a block, if it has one."""
        return next((result for result in self.results() if result.name == name), None)

    def texts(self, setting: str, key: str | None = None) -> Iterator[str]:
        """Yields what its authors wrote under a key of [reports.NAME]."""
        wanted = (self.name, setting, key)
        return (t.text for t in self.edition.texts if (t.stock, t.setting, t.key) == wanted)

    def setting(self, name: str) -> str | None:
        """Returns a key of [reports.NAME] that has one value."""
        return next(self.texts(name), None)
