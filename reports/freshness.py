"""Redraws the report only when the warehouse has changed."""

from duckdb import DuckDBPyConnection

from warehouse.folder import Folder
from warehouse.query import reading


def last_publication(connection: DuckDBPyConnection) -> tuple[str, str]:
    """Its identifier, and its time in UTC."""
    identifier, when = connection.execute(
        """SELECT publication,
                  strftime(make_timestamp(epoch_us(published_at)), '%Y-%m-%d %H:%M UTC')
           FROM catalog.publications ORDER BY number DESC LIMIT 1"""
    ).fetchall()[0]
    return identifier, when


def refresh_report(folder: Folder) -> None:
    with reading(folder.published) as connection:
        publication, _ = last_publication(connection)
    if folder.report.exists():
        with folder.report.open("rb") as page:
            if publication.encode() in page.read(1000):
                return
    from reports.page import write_report  # Matplotlib is slow to import.

    write_report(folder)
