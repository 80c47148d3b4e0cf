"""The changes from one release to another, as a sequence of projects."""

import copy
import json
import tomllib
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

from duckdb import DuckDBPyConnection

from assets.engine.project import Project
from assets.engine.rerun import Files
from assets.loading.settings import WHOLE, Table, project_of
from assets.releases.bridge import BridgeStep, Steps
from ingest.files import received
from warehouse import revisions
from warehouse.errors import SettingsError
from warehouse.folder import Folder
from warehouse.reader import VersionReader
from warehouse.releases import Frozen
from warehouse.tables.catalog import ReleaseBlock


class Edit(NamedTuple):
    """None is a key that is not set."""

    keys: tuple[str, ...]
    old: Any
    new: Any

    @property
    def key(self) -> str:
        return ".".join(f'"{key}"' if "." in key else key for key in self.keys)

    @property
    def is_block(self) -> bool:
        return len(self.keys) == 2 and isinstance(self.old or self.new, dict)

    def shown(self, value: Any) -> str:
        if value is None:
            return "not set"
        if isinstance(value, dict) and self.is_block:
            return "a block"
        return json.dumps(value, ensure_ascii=False, default=str)


def edits(old: Table, new: Table, keys: tuple[str, ...] = ()) -> Iterator[Edit]:
    """Yields each key that differs. A prior, a curve, or a block that comes or goes is one edit."""
    for key in dict.fromkeys([*new, *old]):
        before: Any = old.get(key)
        after: Any = new.get(key)
        if not keys and isinstance(before or after, dict) and key != "region":
            before, after = before or {}, after or {}
        tables = isinstance(before, dict) and isinstance(after, dict)
        if tables and (len(keys) < 2 or not WHOLE & {*before, *after}):
            yield from edits(before, after, (*keys, key))
        elif before != after:
            yield Edit((*keys, key), before, after)


def _turn(edit: Edit) -> int:
    """Blocks are added first and removed last, so that each is there while it is used."""
    if edit.is_block and edit.old is None:
        return 0
    if edit.is_block and edit.new is None:
        return 2
    return 1


def _apply(document: Table, edit: Edit) -> None:
    for key in edit.keys[:-1]:
        document = document.setdefault(key, {})
    if edit.new is None:
        del document[edit.keys[-1]]
    else:
        document[edit.keys[-1]] = copy.deepcopy(edit.new)


@dataclass(frozen=True)
class StoredRelease:
    """A release, with the means to compute it again."""

    folder: Folder
    connection: DuckDBPyConnection
    frozen: Frozen

    @cached_property
    def document(self) -> Table:
        return tomllib.loads(self.frozen.release.settings)

    @cached_property
    def project(self) -> Project:
        return project_of(self.folder, self.document, f'The settings of "{self.frozen.name}"')

    @property
    def steps(self) -> Steps:
        return {name: step for name, step in self.project.steps.items() if name in self.readers}

    @cached_property
    def readers(self) -> dict[str, VersionReader]:
        return self.frozen.readers(self.connection)

    @property
    def sources(self) -> dict[str, ReleaseBlock]:
        return {block.name: block for block in self.frozen.blocks if block.section == "sources"}

    def files(self, with_sources: bool) -> Files:
        steps = [step for step in self.steps.values() if with_sources or step.section != "sources"]
        return {
            pattern: [
                received.kept(self.folder, file.source_file, file.sha256)
                for file in self.frozen.files
                if file.pattern == pattern
            ]
            for pattern in {pattern for step in steps for pattern in step.file_patterns()}
        }


def changed_sources(old: StoredRelease, new: StoredRelease) -> dict[str, revisions.Revision]:
    """Returns how each shared source changed: supporting tables, then catch, then the rest."""
    order = sorted(
        new.sources.values(),
        key=lambda b: (b.method not in revisions.SUPPORTING, b.method != "catch"),
    )
    return {
        b.name: revisions.revision(b.method, old.readers[b.name], new.readers[b.name])
        for b in order
        if (before := old.sources.get(b.name)) and before.method == b.method
        if before.version != b.version
    }


def _data_changes(
    old: StoredRelease, new: StoredRelease
) -> list[tuple[str, str, str, VersionReader]]:
    """Each with its kind, its words, its source and that source's rows."""
    revised, extended = [], []
    for name, revision in changed_sources(old, new).items():
        method, reader = new.sources[name].method, new.readers[name]
        reset = old.document["sources"][name] != new.document["sources"][name]
        apart = revision.new.height and method not in revisions.SUPPORTING
        if not apart or revision.revised.height or reset:
            history = reader.until(revisions.last_years(method, old.readers[name]))
            what = "revised history" if revision.revised.height or apart else "new delivery"
            words = f"{name}: {what}, and its settings" if reset else f"{name}: {what}"
            revised.append(("revised history", words, name, history if apart else reader))
        if apart:
            years = revision.new["year"]
            span = "-".join(map(str, sorted({min(years), max(years)})))
            extended.append(("new years", f"{name}: {span} added", name, reader))
    return revised + extended


def bridge_steps(old: StoredRelease, new: StoredRelease) -> Iterator[BridgeStep]:
    """Yields the project after each change: software, then revised history, new years, other
    files, and each setting.
    """
    document, later_files = copy.deepcopy(old.document), new.files(with_sources=False)
    files = {**later_files, **old.files(with_sources=False)}
    given = {name: one.readers[name] for one in (new, old) for name in one.sources}

    def project_now(kind: str, change: str) -> BridgeStep:
        try:
            steps = project_of(old.folder, document, "settings").steps
        except SettingsError as error:
            return BridgeStep(kind, change, steps={}, given={}, invalid=str(error))
        own = {n: one for n, one in given.items() if n in steps and steps[n].section == "sources"}
        return BridgeStep(kind, change, steps, own, dict(files))

    yield project_now("software", "today's software")
    for kind, change, name, rows in _data_changes(old, new):
        document["sources"][name], given[name] = new.document["sources"][name], rows
        yield project_now(kind, change)
    for pattern, found in later_files.items():
        if [file.sha256 for file in files[pattern]] != [file.sha256 for file in found]:
            files[pattern] = found
            yield project_now("revised history", f"the file {pattern}")
    for edit in sorted(edits(document, new.document), key=_turn):
        _apply(document, edit)
        if edit.keys[0] == "sources" and (name := edit.keys[1]) in new.sources:
            given[name] = new.readers[name]
        words = f"{edit.key}: {edit.shown(edit.old)} to {edit.shown(edit.new)}"
        yield project_now("settings", words)
    document = new.document
    yield project_now("settings", "the order of keys")
