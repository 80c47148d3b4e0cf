"""Tells a file's format from its first bytes, and decompresses it within the limits."""

import bz2
import errno
import gzip
import lzma
import re
import shutil
import tempfile
import weakref
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import IO, Any, Literal

from ingest.files import foreign, limits
from warehouse.errors import DataError

Format = Literal["text", "gzip", "bzip2", "xz", "zip", "workbook", "parquet", "netcdf"]
_SIGNATURES: dict[tuple[bytes, ...], Format] = {
    (b"\x1f\x8b",): "gzip",
    tuple(b"BZh%d1AY&" % level for level in range(1, 10)): "bzip2",
    (b"\xfd7zXZ",): "xz",
    (b"PK\x03\x04", b"PK\x05\x06"): "zip",
    (b"\xd0\xcf\x11\xe0",): "workbook",
    (b"PAR1",): "parquet",
    (b"CDF\x01", b"CDF\x02", b"CDF\x05", b"\x89HDF"): "netcdf",
}
_STREAMS: dict[Format, Callable[[Path], Any]] = {
    "gzip": gzip.open,
    "bzip2": bz2.open,
    "xz": lzma.open,
}
ARCHIVE_ERRORS = (zipfile.BadZipFile, gzip.BadGzipFile, zlib.error, EOFError, RuntimeError)
# A damaged directory or bzip2 stream is reported with the system's and Python's own errors.
_DAMAGE = (*ARCHIVE_ERRORS, lzma.LZMAError, OSError, ValueError)
_NO_TABLES = re.compile(
    r"(^|/)(__macosx/|\.[^/.]|~\$|thumbs\.db$)"
    r"|\.(pdf|docx?|rtf|odt|html?|xml|json|md|png|jpe?g|gif|r|py|bib|ris|md5|sha256)$"
)
_SURELY_TABLES = re.compile(r"\.([ct]sv|xls[xmb]?|parquet|nc4?|gz|bz2|xz|zip)$")
_ABOUT_THE_DATA = re.compile(r"read[ _-]?me|disclaimer|licen[cs]e|citation|meta[ _-]?data")


@dataclass(frozen=True)
class SourceFile:
    name: str
    path: Path
    sha256: str
    scratch: Path | None = None  # where its reader may put working files

    def __reduce__(self) -> tuple[Any, ...]:
        """It takes its bytes to another process, which may be on another machine."""
        return _arrived, (self.name, self.path.read_bytes(), self.sha256)


class Spool:
    """A folder of working files, which goes when this object does."""

    def __init__(self, parent: Path | None) -> None:
        self._parent, self._folder, self._count = parent, "", 0

    def new_path(self) -> Path:
        """Returns an unused path in the folder, which is made when first needed."""
        if not self._folder:
            self._folder = tempfile.mkdtemp(dir=self._parent)
            weakref.finalize(self, shutil.rmtree, self._folder, ignore_errors=True)
        self._count += 1
        return Path(self._folder) / str(self._count)


_ARRIVALS = Spool(None)


def _arrived(name: str, content: bytes, sha256: str) -> SourceFile:
    (path := _ARRIVALS.new_path()).write_bytes(content)
    return SourceFile(name, path, sha256)


def format_of(path: Path) -> Format:
    """Returns a file's format, from its first bytes."""
    with path.open("rb") as file:
        start = file.read(8)
    kinds = [kind for marks, kind in _SIGNATURES.items() if start.startswith(marks)]
    kind: Format = kinds[0] if kinds else "text"
    if kind == "zip":
        with suppress(*_DAMAGE), zipfile.ZipFile(path) as archive:
            if "[Content_Types].xml" in archive.namelist():
                return "workbook"
    return kind


def require_size(name: str, path: Path, most: int) -> None:
    """Raises a DataError if the file has more than `most` bytes."""
    if (size := path.stat().st_size) > most:
        raise DataError(
            f"{name} is {limits.megabytes(size)}, over the limit of {limits.megabytes(most)}. "
            "Split it, and name the parts with a pattern."
        )


def too_large_unpacked(name: str, most: int) -> DataError:
    """Returns the error for a file that decompresses to more than `most` bytes."""
    return DataError(
        f"{name} decompresses to over {limits.megabytes(most)}, the limit for a file of its size."
    )


def _not_read(name: str, what: str, remedy: str) -> DataError:
    return DataError(f"{name} is {what}, which Otolith does not read. {remedy}")


def _require_known_format(name: str, path: Path, kind: Format) -> None:
    with path.open("rb") as file:
        if about := foreign.foreign_format(file.read(foreign.START_BYTES)):
            raise _not_read(name, *about)
    if kind in ("zip", "workbook"):
        with suppress(*_DAMAGE), zipfile.ZipFile(path) as archive:
            names = archive.namelist()
            if {"word/document.xml", "ppt/presentation.xml"} & set(names):
                raise _not_read(name, *foreign.WORD)
            if {"mimetype", "content.xml"} <= set(names):
                raise _not_read(name, *foreign.OPEN_DOCUMENT)


@contextmanager
def _naming_damage(name: str) -> Iterator[None]:
    try:
        yield
    except _DAMAGE as error:
        if isinstance(error, OSError) and error.errno not in (None, errno.EINVAL):
            raise  # The disk is at fault, not the file.
        raise DataError(f"{name} is damaged, cut short or encrypted: {error}") from error


def _is_prose(archive: zipfile.ZipFile, name: str) -> bool:
    """Whether a member is notes: few of its lines are rich in numbers."""
    if _SURELY_TABLES.search(name.lower()):
        return False
    with archive.open(name) as member:
        lines = member.read(1 << 16).replace(b"\0", b"").splitlines()
    rows = [words for line in lines if (words := re.findall(rb'[^\s,;|"]+', line))]
    numbers = (sum(bool(re.fullmatch(rb"[-+0-9./:]*[0-9]", w)) for w in words) for words in rows)
    rich = sum(n > 1 and 5 * n >= len(words) for n, words in zip(numbers, rows, strict=True))
    return 5 * rich <= len(rows)


def table_members(file: SourceFile) -> list[str]:
    """Returns a zip archive's members, less the notes and documents that come beside data."""
    _require_known_format(file.name, file.path, "zip")
    with _naming_damage(file.name), zipfile.ZipFile(file.path) as archive:
        names = [name for name in archive.namelist() if not name.endswith("/")]
        if any(name.lower().endswith(".shp") for name in names):
            raise _not_read(file.name, *foreign.SHAPEFILE)
        tables = [name for name in names if not _NO_TABLES.search(name.lower())]
        if len(tables) > 1:
            tables = [name for name in tables if not _is_prose(archive, name)] or tables
    # A table of metadata may go, but not a file of data whose name only mentions them.
    notes = [n for n in tables if _ABOUT_THE_DATA.match(n.lower().rpartition("/")[2])]
    if not (tables := [name for name in tables if name not in notes] or tables):
        raise DataError(f"{file.name} holds no table, only {', '.join(names[:10]) or 'folders'}.")
    return tables


def _copied(file: SourceFile, source: IO[bytes], spool: Spool, most: int) -> Path:
    most, path = limits.expanded_bytes(file.path.stat().st_size, most), spool.new_path()
    with source, path.open("wb") as copy:
        while block := source.read(1 << 22):
            copy.write(block)
            if copy.tell() > most:
                raise too_large_unpacked(file.name, most)
    return path


def extracted(
    file: SourceFile, members: list[str], spool: Spool, most: int = limits.FILE_BYTES
) -> list[SourceFile]:
    """Returns these members of a zip archive, each as a file that has the archive's name."""
    with _naming_damage(file.name), zipfile.ZipFile(file.path) as archive:
        most = limits.expanded_bytes(file.path.stat().st_size, most)
        if sum(archive.getinfo(member).file_size for member in members) > most:
            raise too_large_unpacked(file.name, most)
        return [replace(file, path=_copied(file, archive.open(m), spool, most)) for m in members]


def several_tables(name: str, members: list[str], which: str = "") -> DataError:
    """Returns the error for an archive in which several members could be the table."""
    return DataError(
        f"{name} holds {len(members)} files {which or 'that may be tables'}: "
        f"{', '.join(members[:10])}. Unpack it, and name those to read as path."
    )


def unpacked(file: SourceFile, spool: Spool, most: int = limits.FILE_BYTES) -> tuple[Path, Format]:
    """Returns the file itself, or its decompressed copy, and its format."""
    path, kind = file.path, format_of(file.path)
    if kind != "netcdf":  # which is read in pieces
        require_size(file.name, path, most)
    if kind == "zip":
        if len(members := table_members(file)) > 1:
            raise several_tables(file.name, members)
        path = extracted(file, members, spool, most)[0].path
    elif kind in _STREAMS:
        with _naming_damage(file.name):
            path = _copied(file, _STREAMS[kind](path), spool, most)
    _require_known_format(file.name, path, kind := format_of(path))
    if kind in ("zip", *_STREAMS):
        raise DataError(f"{file.name} is compressed twice. Unpack it.")
    return path, kind
