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
from assets.loading.settings import REPLACED_WHOLE, Table, project_of
from assets.releases.bridge import BridgeStep, Steps
from ingest.files import received
from warehouse import revisions
from warehouse.errors import SettingsError
from warehouse.folder import Folder
from warehouse.reader import VersionReader
from warehouse.releases import Frozen
from warehouse.tables.catalog import ReleaseBlock


class Edit(NamedTuple):
    """A change to one key of the settings. None stands for a key that is not set."""

    keys: tuple[str, ...]
    old: Any
    new: Any

    @property
    def key(self) -> str:
        """Returns the dotted key, as TOML writes it."""
        return ".".join(f'"{key}"' if "." in key else key for key in self.keys)

    @property
    def is_block(self) -> bool:
        """Returns whether a whole block is added or removed."""
        return len(self.keys) == 2 and isinstance(self.old or self.new, dict)

    def shown(self, value: Any) -> str:
        """Returns the old or the new value as text for the user."""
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
        if tables and (len(keys) < 2 or not REPLACED_WHOLE & {*before, *after}):
            yield from edits(before, after, (*keys, key))
        elif before != after:
            yield Edit((*keys, key), before, after)


def _edit_order(edit: Edit) -> int:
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
        """Returns the release's otolith.toml, parsed."""
        return tomllib.loads(self.frozen.release.settings)

    @cached_property
    def project(self) -> Project:
        """Returns the project that the release's settings describe."""
        return project_of(self.folder, self.document, f'The settings of "{self.frozen.name}"')

    @property
    def steps(self) -> Steps:
        """Returns the steps of the blocks that the release holds."""
        return {name: step for name, step in self.project.steps.items() if name in self.readers}

    @cached_property
    def readers(self) -> dict[str, VersionReader]:
        """Returns a reader of each block's released version."""
        return self.frozen.readers(self.connection)

    @property
    def sources(self) -> dict[str, ReleaseBlock]:
        """Returns the release's source blocks, by name."""
        return {block.name: block for block in self.frozen.blocks if block.section == "sources"}

    def files(self, with_sources: bool) -> Files:
        """Returns the kept copies of its files, by pattern. Those of sources are optional."""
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


class _DataChange(NamedTuple):
    kind: str
    change: str  # in words
    source: str
    reader: VersionReader  # of the source's rows after the change


def _data_changes(old: StoredRelease, new: StoredRelease) -> list[_DataChange]:
    """Returns the changes to the sources: all revisions of history, and then all new years."""
    revised, extended = [], []
    for name, revision in changed_sources(old, new).items():
        method = new.sources[name].method
        reader = new.readers[name]
        settings_changed = old.document["sources"][name] != new.document["sources"][name]
        has_new_years = revision.new.height > 0 and method not in revisions.SUPPORTING
        has_revisions = revision.revised.height > 0
        if not has_new_years or has_revisions or settings_changed:
            history = reader.until(revisions.last_years(method, old.readers[name]))
            what = "revised history" if has_revisions or has_new_years else "new delivery"
            words = f"{name}: {what}, and its settings" if settings_changed else f"{name}: {what}"
            rows = history if has_new_years else reader
            revised.append(_DataChange("revised history", words, name, rows))
        if has_new_years:
            years = revision.new["year"]
            span = "-".join(map(str, sorted({min(years), max(years)})))
            extended.append(_DataChange("new years", f"{name}: {span} added", name, reader))
    return revised + extended


def bridge_steps(old: StoredRelease, new: StoredRelease) -> Iterator[BridgeStep]:
    """Yields the project after each change.

    The order is: software, revised history, new years, other files, and then each setting.
    """
    # The reports' settings change no result, and may name blocks that are not there at every step.
    document, final = (
        {key: copy.deepcopy(value) for key, value in release.document.items() if key != "reports"}
        for release in (old, new)
    )
    later_files = new.files(with_sources=False)
    files = {**later_files, **old.files(with_sources=False)}
    precomputed = {
        name: release.readers[name] for release in (new, old) for name in release.sources
    }

    def project_now(kind: str, change: str, subject: str | None = None) -> BridgeStep:
        try:
            steps = project_of(old.folder, document, "settings").steps
        except SettingsError as error:
            return BridgeStep(kind, change, steps={}, precomputed={}, invalid=str(error))
        sources = {
            name: reader
            for name, reader in precomputed.items()
            if name in steps and steps[name].section == "sources"
        }
        return BridgeStep(kind, change, steps, sources, files=dict(files), subject=subject)

    yield project_now("software", "today's software")
    for kind, change, name, rows in _data_changes(old, new):
        document["sources"][name] = new.document["sources"][name]
        precomputed[name] = rows
        yield project_now(kind, change, name)
    for pattern, matches in later_files.items():
        if [file.sha256 for file in files[pattern]] != [file.sha256 for file in matches]:
            files[pattern] = matches
            yield project_now("revised history", f"the file {pattern}")
    for edit in sorted(edits(document, final), key=_edit_order):
        _apply(document, edit)
        if edit.keys[0] == "sources" and (name := edit.keys[1]) in new.sources:
            precomputed[name] = new.readers[name]
        words = f"{edit.key}: {edit.shown(edit.old)} to {edit.shown(edit.new)}"
        yield project_now("settings", words, edit.key)
    document = final
    yield project_now("settings", "the order of keys")
