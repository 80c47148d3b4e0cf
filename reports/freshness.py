"""Redraws the site only when the warehouse has changed."""

from collections.abc import Callable

from warehouse.folder import Folder
from warehouse.query import last_publication, reading


def refresh_report(folder: Folder, say: Callable[[str], None]) -> None:
    """Writes the site, unless the first lines of its way in name the last publication."""
    with reading(folder.published) as connection:
        publication, _ = last_publication(connection)
    if folder.report.exists():
        with folder.report.open("rb") as page:
            if publication.encode() in page.read(1000):
                return
    from reports import writing  # Matplotlib is slow to import.

    writing.write_site(folder, None, say)
    patterns = ("*-advice.*", "*-working-paper.*", "*-index-*", writing.SINGLE_FILE)
    found = (path for pattern in patterns for path in folder.report.parent.glob(pattern))
    if any("-edited-" not in path.name for path in found):
        say(
            f"The documents in {folder.report.parent} are from before this update. "
            "`otolith report --format FORMAT` writes them anew."
        )
