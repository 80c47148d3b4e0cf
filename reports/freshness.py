"""Redraws the report only when the warehouse has changed."""

from warehouse.folder import Folder
from warehouse.query import last_publication, reading


def refresh_report(folder: Folder) -> None:
    """Writes the report, unless its first lines show that it is of the last publication."""
    with reading(folder.published) as connection:
        publication, _ = last_publication(connection)
    if folder.report.exists():
        with folder.report.open("rb") as page:
            if publication.encode() in page.read(1000):
                return
    from reports.page import write_report  # Matplotlib is slow to import.

    write_report(folder)
