"""Small private files that tell whether a warehouse file is as Otolith left it."""

import json
from pathlib import Path
from typing import Any

from warehouse.folder import Folder, replacing, write_ahead_log
from warehouse.hashing import file_sha256

_KEYS = {"publication", "sha256", "signature"}


def _signature(path: Path) -> list[int]:
    stat = path.stat()
    return [stat.st_ino, stat.st_size, stat.st_mtime_ns]


def _has_log(database: Path) -> bool:
    log = write_ahead_log(database)
    return log.exists() and log.stat().st_size > 0


def _path(folder: Folder) -> Path:
    return folder.private / "published.json"


def _read(folder: Folder) -> list[dict[str, Any]]:
    try:
        receipts = json.loads(_path(folder).read_bytes())
        return receipts if all(receipt.keys() >= _KEYS for receipt in receipts) else []
    except (FileNotFoundError, ValueError, TypeError, AttributeError):
        return []


def set_aside_if_damaged(folder: Folder) -> Path | None:
    """Returns the new path of the receipts' file if it was damaged and so renamed, or else None."""
    if not _path(folder).exists() or _read(folder):
        return None
    return _path(folder).replace(folder.private / "published-damaged.json")


def published_id(folder: Folder) -> str | None:
    """Returns which publication warehouse.duckdb is, if it is exactly one that has a receipt."""
    if not folder.published.exists() or _has_log(folder.published):
        return None
    receipts, signature = _read(folder), _signature(folder.published)
    matches = [receipt for receipt in receipts if receipt["signature"] == signature]
    if receipts and not matches:
        sha256 = file_sha256(folder.published)
        matches = [receipt for receipt in receipts if receipt["sha256"] == sha256]
    return matches[-1]["publication"] if matches else None


def write(folder: Folder, publication: str, path: Path) -> None:
    """Saves the receipt of a publication: the hash and the signature of its file."""
    receipt = {
        "publication": publication,
        "sha256": file_sha256(path),
        "signature": _signature(path),
    }
    # The receipt of the file in place stays, in case the rename that follows never happens.
    in_place = published_id(folder)
    kept = [old for old in _read(folder) if old["publication"] == in_place]
    with replacing(_path(folder)) as draft:
        draft.write_text(json.dumps([*kept, receipt]))


def mark_closed(folder: Folder, publications: list[str]) -> None:
    """Notes the working copy as an update leaves it. A note that is cut short is only ignored."""
    note = {"signature": _signature(folder.working), "publications": publications}
    (folder.private / "closed.json").write_text(json.dumps(note))


def publications_when_closed(folder: Folder) -> list[str] | None:
    """Returns the working copy's publications, if nothing has touched it since `mark_closed`."""
    try:
        note = json.loads((folder.private / "closed.json").read_bytes())
        untouched = note["signature"] == _signature(folder.working)
        return list(note["publications"]) if untouched and not _has_log(folder.working) else None
    except (FileNotFoundError, ValueError, TypeError, KeyError):
        return None
