"""A folder of reports. It writes only what differs, and removes only what it wrote itself."""

import hashlib
import json
import secrets
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path, PurePosixPath

from filelock import FileLock

from warehouse import links
from warehouse.errors import WarehouseError
from warehouse.folder import Folder, replacing, time_stamp
from warehouse.hashing import file_sha256

SITE = "stocks"  # the folder of the pages, figures and tables
_MANIFEST = ".written.json"


class Output:
    """Names are paths from its root. The manifest lists them, with the hash of each document."""

    def __init__(self, folder: Folder, root: Path, say: Callable[[str], None]) -> None:
        self.root = root
        self._folder, self._say = folder, say
        self._is_outside = links.is_outside(folder, root)
        self._written: dict[str, str] = {}
        with suppress(OSError, ValueError, TypeError):  # Without it, nothing is removed.
            self._written = dict(json.loads((root / _MANIFEST).read_text("utf-8")))
        self._wanted: set[str] = set()
        self._made: set[Path] = set()

    def path(self, name: str) -> Path:
        """Returns where a file goes, after claiming it as one that is to stay."""
        path = self.root / name
        if path.parent not in self._made:
            self._require_no_link(name)
            path.parent.mkdir(parents=True, exist_ok=True)
            self._made.add(path.parent)
        is_new = name not in self._written
        if is_new and self._is_outside and name.startswith(f"{SITE}/") and path.exists():
            raise WarehouseError(
                f"{path} is outside the project, and Otolith did not write it. It was left as it "
                "is. Move it, or remove the link that leads there."
            )
        self._wanted.add(name)
        self._written.setdefault(name, "")
        return path

    def _require_no_link(self, name: str) -> None:
        for parent in PurePosixPath(name).parents[:-1]:
            if (self.root / parent).is_symlink():
                raise WarehouseError(
                    f"{self.root / parent} is a link, and Otolith would write through it. Remove "
                    "it. To put the reports elsewhere, link the folder reports as a whole."
                )

    def write(self, name: str, content: bytes) -> Path:
        """Returns the path of a file that now has this content. If it had already, it is left."""
        path = self.path(name)
        if not (path.is_file() and path.read_bytes() == content):
            # These are hundreds, and can all be made again, so they do not wait for the disk.
            draft = path.with_name(f".{secrets.token_hex(6)}.tmp")
            try:
                draft.write_bytes(content)
                draft.replace(path)
            finally:
                draft.unlink(missing_ok=True)
        return path

    def write_page(self, name: str, page: str) -> Path:
        """Returns the path of a page that is a way in, after writing it whole."""
        path = self.path(name)
        links.require_own_page(self._folder, path)
        with replacing(path) as draft:
            draft.write_text(page, encoding="utf-8")
        return path

    def write_document(self, name: str, content: bytes) -> Path:
        """Returns the path of a file that people edit. One that they have edited is kept aside."""
        path = self.path(name)
        if (
            path.is_file()
            and path.read_bytes() != content
            and file_sha256(path) != self._written[name]
        ):
            aside = path.with_stem(f"{path.stem}-edited-{time_stamp()}")
            path.rename(aside)
            self._say(
                f"{path.name} had been changed outside Otolith. That copy is kept as {aside}."
            )
        self._written[name] = hashlib.sha256(content).hexdigest()
        return self.write(name, content)

    def remove_the_rest(self) -> None:
        """Removes the site's files that were written before, and are no longer part of it."""
        for name in [name for name in self._written if name not in self._wanted]:
            parts = PurePosixPath(name).parts
            if parts[:1] != (SITE,):
                continue
            del self._written[name]
            path = self.root / name
            # The manifest may have come from anyone, with the project.
            if path.parent.resolve().is_relative_to(self.root.resolve() / SITE) and path.is_file():
                path.unlink()
                with suppress(OSError):
                    for parent in path.parents[: len(parts) - 2]:
                        parent.rmdir()

    def save(self) -> None:
        """Writes the manifest."""
        self.write(_MANIFEST, json.dumps(self._written | {_MANIFEST: ""}, indent=0).encode())


@contextmanager
def writing(folder: Folder, root: Path, say: Callable[[str], None]) -> Iterator[Output]:
    """Yields a folder of reports, which no other process writes to meanwhile."""
    if root != folder.report.parent and root.is_symlink():
        raise WarehouseError(f"{root} is a link, and Otolith would write through it. Remove it.")
    root.mkdir(parents=True, exist_ok=True)
    if (lock := root / ".lock").is_symlink():
        lock.unlink()
    with FileLock(lock):
        output = Output(folder, root, say)
        try:
            yield output
        finally:
            output.save()
