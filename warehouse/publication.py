"""One writer at a time, on a private working copy that replaces warehouse.duckdb when done.

Readers only ever open the published file, so they neither block an update nor see half of one.
A killed update leaves its finished steps in the working copy, where the next one finds them.
"""

import json
import shutil
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import duckdb
from filelock import FileLock, Timeout

from warehouse import query
from warehouse.errors import WarehouseError
from warehouse.folder import Folder, copy_database, put_in_place, replacing, write_ahead_log
from warehouse.hashing import file_sha256
from warehouse.store import Store

Say = Callable[[str], None]


@contextmanager
def updating(folder: Folder, say: Say, after: Callable[[], None] = lambda: None) -> Iterator[Store]:
    """The working copy, locked. It is published if the block ends without an exception.

    `after` then runs on the published warehouse, before another update can replace it.
    """
    folder.private.mkdir(exist_ok=True)
    with _lock(folder, say):
        shutil.rmtree(folder.scratch, ignore_errors=True)
        folder.scratch.mkdir()
        _prepare_working_copy(folder, say)
        with Store(folder.working) as store:
            yield store
            unchanged = (
                not store.unpublished() and _published_id(folder) in store.publications()[-1:]
            )
            publication = None if unchanged else store.add_publication()
        if publication:
            _publish(folder, publication, say)
        after()


def is_locked(folder: Folder) -> bool:
    try:
        if (path := folder.private / "lock").exists():
            with FileLock(path, timeout=0):
                pass
    except Timeout:
        return True
    except OSError:  # The folder is read-only.
        pass
    return False


@contextmanager
def _lock(folder: Folder, say: Say) -> Iterator[None]:
    lock = FileLock(folder.private / "lock")
    try:
        lock.acquire(timeout=0)
    except Timeout:
        say("Another run is updating this project; waiting for it to finish.")
        lock.acquire()
    try:
        yield
    finally:
        lock.release()


def _signature(path: Path) -> list[int]:
    stat = path.stat()
    return [stat.st_ino, stat.st_size, stat.st_mtime_ns]


def _receipts(folder: Folder) -> list[dict[str, Any]]:
    path = folder.private / "published.json"
    return json.loads(path.read_text()) if path.exists() else []


def _published_id(folder: Folder) -> str | None:
    """Which publication warehouse.duckdb is, if it is exactly one of ours."""
    log = write_ahead_log(folder.published)
    if not folder.published.exists() or (log.exists() and log.stat().st_size):
        return None
    receipts, signature = _receipts(folder), _signature(folder.published)
    matches = [receipt for receipt in receipts if receipt["signature"] == signature]
    if not matches:
        sha256 = file_sha256(folder.published)
        matches = [receipt for receipt in receipts if receipt["sha256"] == sha256]
    return matches[-1]["publication"] if matches else None


def _write_receipt(folder: Folder, publication: str, path: Path) -> None:
    receipt = {
        "publication": publication,
        "sha256": file_sha256(path),
        "signature": _signature(path),
    }
    # The receipt of the file in place stays, in case the rename that follows never happens.
    in_place = _published_id(folder)
    kept = [old for old in _receipts(folder) if old["publication"] == in_place]
    with replacing(folder.private / "published.json") as draft:
        draft.write_text(json.dumps([*kept, receipt]))


def _set_aside(database: Path, label: str) -> Path:
    aside = database.with_name(
        f"{database.stem}-{label}-{datetime.now(UTC):%Y%m%dT%H%M%S%f}.duckdb"
    )
    copy_database(database, aside)
    return aside


def _prepare_working_copy(folder: Folder, say: Say) -> None:
    """Starts from warehouse.duckdb if that has a history which the working copy lacks."""
    incoming = folder.scratch / folder.working.name
    if folder.working.exists() and (not folder.published.exists() or _published_id(folder)):
        return
    if not folder.published.exists():
        with Store(incoming, create=True):
            pass
    else:
        copy_database(folder.published, incoming)
        try:
            with duckdb.connect(incoming) as connection:
                query.format_version(connection, folder.published)
                rows = connection.execute("SELECT publication FROM catalog.publications").fetchall()
        except duckdb.Error as error:
            if folder.working.exists():
                return  # Publishing sets the damaged file aside.
            raise WarehouseError(f"{folder.published} cannot be opened: {error}") from error
        if folder.working.exists():
            with Store(folder.working) as store:
                if {row[0] for row in rows} <= set(store.publications()):
                    return
            aside = _set_aside(folder.working, "replaced")
            say(f"warehouse.duckdb came from elsewhere, and is now used. The old one is {aside}.")
        _write_receipt(folder, "adopted", folder.published)
    write_ahead_log(folder.working).unlink(missing_ok=True)
    put_in_place(incoming, folder.working)


def _publish(folder: Folder, publication: str, say: Say) -> None:
    draft = folder.scratch / folder.published.name
    shutil.copyfile(folder.working, draft)
    if folder.published.exists() and not _published_id(folder):
        aside = _set_aside(folder.published, "edited")
        say(f"warehouse.duckdb had been changed outside Otolith. That copy is kept as {aside}.")
    _write_receipt(folder, publication, draft)
    try:
        write_ahead_log(folder.published).unlink(missing_ok=True)
        put_in_place(draft, folder.published)
    except PermissionError as error:
        raise WarehouseError(
            f"{folder.published} cannot be replaced: {error.strerror}. The results are saved; "
            "close the program that holds the file, and run again."
        ) from error
