"""One writer at a time, on a private working copy that replaces warehouse.duckdb when done.

Readers only ever open the published file, so they neither block an update nor see half of one.
A killed update leaves its finished steps in the working copy, where the next one finds them.
"""

import filecmp
import shutil
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

import duckdb
from filelock import FileLock, Timeout

from warehouse import database, links, query, receipts
from warehouse.errors import WarehouseError
from warehouse.folder import Folder, copy_database, put_in_place, time_stamp, write_ahead_log
from warehouse.store import Store

Say = Callable[[str], None]


@contextmanager
def updating(folder: Folder, say: Say, after: Callable[[], None] = lambda: None) -> Iterator[Store]:
    """Yields the working copy, locked. It is published if the block ends without an exception.

    `after` then runs on the published warehouse, before another update can replace it.
    """
    links.require_own_private_folder(folder)
    folder.private.mkdir(exist_ok=True)
    with _lock(folder, say):
        shutil.rmtree(folder.scratch, ignore_errors=True)
        folder.scratch.mkdir()
        _prepare_working_copy(folder, say)
        with Store(folder.working) as store:
            yield store
            in_place = receipts.published_id(folder) in store.publications()[-1:]
            if changed := store.unpublished() or not in_place:
                store.add_publication()
            publications = store.publications()
        receipts.mark_closed(folder, publications)
        if changed:
            _publish(folder, publications, say)
        after()


def is_locked(folder: Folder) -> bool:
    """Returns whether an update holds the project's lock."""
    try:
        if (path := folder.private / "lock").exists() and not path.is_symlink():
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


def _aside(database: Path, label: str) -> Path:
    return database.with_name(f"{database.stem}-{label}-{time_stamp()}.duckdb")


def _publications_in(path: Path, shown_as: Path) -> list[str]:
    """Oldest first. Raises duckdb.Error if any part of the file is damaged."""
    with query.connect(path) as connection:
        query.format_version(connection, shown_as)
        database.read_every_row(connection)
        sql = "SELECT publication FROM catalog.publications ORDER BY rowid"
        return [publication for (publication,) in connection.execute(sql).fetchall()]


def _of_working_copy(folder: Folder, say: Say) -> list[str] | None:
    """Its publications. None if it is missing, or is damaged and has now been set aside."""
    if not folder.working.exists():
        return None
    if (known := receipts.publications_when_closed(folder)) is not None:
        return known
    try:
        return _publications_in(folder.working, folder.working)
    except duckdb.OutOfMemoryException:
        raise
    except duckdb.Error:
        copy_database(folder.working, aside := _aside(folder.working, "damaged"))
        database.remove(folder.working)
    then = "restored from warehouse.duckdb" if folder.published.exists() else "begun anew"
    say(f"The working copy was damaged, and is {then}. The damaged file is {aside}.")
    return None


def _prepare_working_copy(folder: Folder, say: Say) -> None:
    """Starts from warehouse.duckdb if that has a history which the working copy lacks."""
    if damaged := receipts.set_aside_if_damaged(folder):
        say(f"published.json was damaged, and is written anew. The damaged file is {damaged}.")
    incoming, ours = folder.scratch / folder.working.name, _of_working_copy(folder, say)
    theirs: list[str] = []
    if not folder.published.exists():
        if ours is not None:
            return
        with Store(incoming, create=True):
            pass
    elif ours and receipts.published_id(folder) in ours:
        return
    else:
        copy_database(folder.published, incoming)
        try:
            theirs = _publications_in(incoming, folder.published)
        except duckdb.Error as error:
            if ours is not None:
                return  # Publishing sets the damaged file aside.
            raise WarehouseError(f"{folder.published} cannot be opened: {error}") from error
        if ours is not None and set(theirs) <= set(ours):
            if theirs and filecmp.cmp(folder.published, folder.working, shallow=False):
                receipts.write(folder, theirs[-1], folder.published)  # Only this was lost.
            return
        if ours is not None:
            copy_database(folder.working, aside := _aside(folder.working, "replaced"))
            say(f"warehouse.duckdb came from elsewhere, and is now used. The old one is {aside}.")
        if write_ahead_log(incoming).exists():
            database.rewrite(incoming, incoming)  # It takes in what the log holds.
    write_ahead_log(folder.working).unlink(missing_ok=True)
    put_in_place(incoming, folder.working)
    if theirs:  # Only now may warehouse.duckdb be replaced without a copy.
        receipts.write(folder, theirs[-1], folder.published)


def _publish(folder: Folder, publications: list[str], say: Say) -> None:
    draft = folder.scratch / folder.published.name
    shutil.copyfile(folder.working, draft)
    if folder.published.exists() and receipts.published_id(folder) not in publications:
        copy_database(folder.published, aside := _aside(folder.published, "edited"))
        say(f"warehouse.duckdb had been changed outside Otolith. That copy is kept as {aside}.")
    receipts.write(folder, publications[-1], draft)
    try:
        write_ahead_log(folder.published).unlink(missing_ok=True)
        put_in_place(draft, folder.published)
    except PermissionError as error:
        raise WarehouseError(
            f"{folder.published} cannot be replaced: {error.strerror}. The results are saved; "
            "close the program that holds the file, and run again."
        ) from error
