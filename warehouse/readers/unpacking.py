"""Tells a file's format from its first bytes, and decompresses it within the limits."""

import gzip
import shutil
import tempfile
import weakref
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any, Literal

from warehouse.errors import DataError
from warehouse.readers import limits

Format = Literal["text", "gzip", "zip", "workbook", "parquet", "netcdf", "other archive"]
_SIGNATURES: dict[tuple[bytes, ...], Format] = {
    (b"\x1f\x8b",): "gzip",
    (b"PK\x03\x04",): "zip",
    (b"\xd0\xcf\x11\xe0",): "workbook",
    (b"PAR1",): "parquet",
    (b"CDF\x01", b"CDF\x02", b"CDF\x05", b"\x89HDF"): "netcdf",
    (b"BZh9", b"\xfd7zXZ", b"\x28\xb5\x2f\xfd", b"7z\xbc\xaf", b"Rar!"): "other archive",
}
ARCHIVE_ERRORS = (zipfile.BadZipFile, gzip.BadGzipFile, zlib.error, EOFError, RuntimeError)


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
    with path.open("rb") as file:
        start = file.read(8)
    kinds = [kind for marks, kind in _SIGNATURES.items() if start.startswith(marks)]
    kind: Format = kinds[0] if kinds else "text"
    if kind == "zip":
        with suppress(zipfile.BadZipFile), zipfile.ZipFile(path) as archive:
            if "[Content_Types].xml" in archive.namelist():
                return "workbook"
    return kind


def require_size(name: str, path: Path, most: int) -> None:
    if (size := path.stat().st_size) > most:
        raise DataError(
            f"{name} is {limits.megabytes(size)}, over the limit of {limits.megabytes(most)}. "
            "Split it, and name the parts with a pattern."
        )


def too_large_unpacked(name: str, most: int) -> DataError:
    return DataError(
        f"{name} decompresses to over {limits.megabytes(most)}, the limit for a file of its size."
    )


@contextmanager
def _only_member(file: SourceFile) -> Iterator[IO[bytes]]:
    with zipfile.ZipFile(file.path) as archive:
        members = [
            name
            for name in archive.namelist()
            if not (name.endswith("/") or name.startswith("__MACOSX/"))
        ]
        if len(members) != 1:
            raise DataError(
                f"{file.name} holds {len(members)} files. A zip archive can be read only if it "
                "holds one: unpack it."
            )
        with archive.open(members[0]) as member:
            yield member


def unpacked(file: SourceFile, spool: Spool, most: int = limits.FILE_BYTES) -> tuple[Path, Format]:
    """The file itself, or its decompressed copy, and its format."""
    path, kind = file.path, format_of(file.path)
    if kind != "netcdf":  # which is read in pieces
        require_size(file.name, path, most)
    if kind in ("gzip", "zip"):
        most, path = limits.expanded_bytes(path.stat().st_size, most), spool.new_path()
        try:
            packed = gzip.open(file.path) if kind == "gzip" else _only_member(file)  # noqa: SIM115
            with packed as source, path.open("wb") as copy:
                while block := source.read(1 << 22):
                    copy.write(block)
                    if copy.tell() > most:
                        raise too_large_unpacked(file.name, most)
        except ARCHIVE_ERRORS as error:
            raise DataError(f"{file.name} is damaged, cut short or encrypted: {error}") from error
        kind = format_of(path)
    if kind in ("gzip", "zip", "other archive"):
        raise DataError(f"{file.name} is compressed twice, or not by gzip or zip. Unpack it.")
    return path, kind
