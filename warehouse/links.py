"""Links in a project folder, through which Otolith would read or write outside it.

A project may have come from anyone. A link that moves a folder to another disk is followed, and
the user is told. No link may lead Otolith to replace a file that is not its own.
"""

import os
from pathlib import Path

from warehouse.errors import WarehouseError
from warehouse.folder import Folder

_OWN_PATHS = (
    "otolith.toml",
    "warehouse.duckdb",
    ".otolith",
    ".otolith/received",
    "reports",
    "reports/releases",
    "reports/changes",
    "exports",
)


def is_outside(folder: Folder, path: Path) -> bool:
    """Returns whether a path leads out of the project, once its links are followed."""
    return not Path(os.path.realpath(path)).is_relative_to(os.path.realpath(folder.root))


def outward(folder: Folder) -> list[str]:
    """Returns a sentence on each of Otolith's own paths that is a link out of the project."""
    return [
        f"{name} is a link to {os.path.realpath(path)}, which is outside the project."
        for name in _OWN_PATHS
        if (path := folder.root / name).is_symlink() and is_outside(folder, path)
    ]


def require_own_private_folder(folder: Folder) -> None:
    """Raises a WarehouseError if a link in or at .otolith would lead to writing others' files."""
    private = folder.private
    foreign = private.is_symlink() and private.exists() and any(private.iterdir())
    if foreign and not ((private / "lock").exists() or (private / "dagster").is_dir()):
        raise WarehouseError(
            f"{private} is a link to {private.resolve()}, which holds files that are not "
            "Otolith's. Remove the link, or point it at an empty folder."
        )
    only_read = (folder.received, private / "dagster" / "dagster.yaml")
    for parent, folders, files in os.walk(private):
        if Path(parent) == private:
            folders[:] = [name for name in folders if name != folder.received.name]
        for path in (Path(parent, name) for name in (*folders, *files)):
            if path.is_symlink() and path not in only_read:
                raise WarehouseError(
                    f"{path} is a link to {path.readlink()}, and Otolith would write through it. "
                    "Put the file itself there. To use another disk, link .otolith as a whole."
                )


def require_own_page(folder: Folder, page: Path) -> None:
    """Raises a WarehouseError if this page would replace another's file outside the project."""
    if page.is_file() and is_outside(folder, page.parent):
        with page.open("rb") as file:
            if b"otolith" not in file.read(1000).lower():
                raise WarehouseError(
                    f"{page} leads to {page.resolve()}, which is outside the project and is no "
                    "page of Otolith's. It was left as it is. Remove the link."
                )
