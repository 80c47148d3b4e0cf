"""Finds what no release or current result needs."""

import re
from dataclasses import dataclass
from pathlib import Path

import duckdb
from duckdb import DuckDBPyConnection

from warehouse import query
from warehouse.folder import Folder
from warehouse.tables.catalog import DRAFT

# A fit is not made again for a source's new version with the same values, so it may rest on one
# that is no longer current.
_NEEDED = """
    WITH RECURSIVE needed(version) AS (
        SELECT version FROM (
            SELECT version FROM catalog.release_blocks
            UNION SELECT unnest([version, latest_version]) FROM catalog.blocks
        ) WHERE version NOTNULL
        UNION SELECT input_version FROM catalog.lineage JOIN needed USING (version)
    )
"""
_FILES = f"""{_NEEDED} SELECT sha256 FROM catalog.files SEMI JOIN needed USING (version)
             UNION SELECT sha256 FROM catalog.release_files"""
_RELEASES = f"""SELECT release, epoch_us(created_at) FROM catalog.releases
                WHERE release <> '{DRAFT}'"""
_COPY = re.compile(
    r"(warehouse|working)-(edited|replaced|damaged)-\d{8}T\d+\.duckdb|format-\d+\.duckdb"
)


@dataclass(frozen=True)
class Unneeded:
    versions: dict[str, str]  # the block of each
    received: list[Path]
    copies: list[Path]  # of the warehouse
    spared: dict[Path, list[str]]  # copies that stay, with the releases that only they hold
    runs_needed: set[str]  # of Dagster's


def _only_in(copy: Path, connection: DuckDBPyConnection) -> tuple[list[str], set[str]]:
    """The releases that a copy has and the warehouse lacks, and the hashes of its files."""
    try:
        with query.connect(copy) as other:
            releases = set(other.execute(_RELEASES).fetchall())
            files = other.execute("SELECT sha256 FROM catalog.release_files").fetchall()
    except duckdb.Error as error:
        if "lock" in str(error).lower():
            return ["unknown, as another program has it open"], set()
        return [], set()  # It is damaged, or older than releases are.
    own = releases - set(connection.execute(_RELEASES).fetchall())
    return sorted(name for name, _ in own), {sha256 for (sha256,) in files}


def unneeded(folder: Folder, connection: DuckDBPyConnection) -> Unneeded:
    """Returns the versions, kept files and old warehouses that may be deleted. It deletes none."""
    files = {sha256 for (sha256,) in connection.execute(_FILES).fetchall()}
    copies, spared = [], {}
    for path in sorted([*folder.root.glob("*.duckdb"), *folder.private.glob("*.duckdb")]):
        if _COPY.fullmatch(path.name) and not path.is_symlink():
            releases, their_files = _only_in(path, connection)
            if releases:
                spared[path] = releases
                files |= their_files
            else:
                copies.append(path)
    versions = connection.execute(
        f"{_NEEDED} SELECT version, name, version IN (FROM needed), dagster_run "
        "FROM catalog.versions ORDER BY rowid"
    ).fetchall()
    # A linked folder of received files may serve other projects too.
    kept_copies = [] if folder.received.is_symlink() else sorted(folder.received.glob("*"))
    return Unneeded(
        {version: name for version, name, needed, _ in versions if not needed},
        [p for p in kept_copies if re.fullmatch("[0-9a-f]{64}", p.name) and p.name not in files],
        copies,
        spared,
        {run for _, _, needed, run in versions if needed and run},
    )
