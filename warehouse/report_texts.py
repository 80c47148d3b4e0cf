"""What authors write for the reports: titles, caveats, paragraphs and the adopted rule.

These change no result, and so belong to no version. Each update stores them anew, and each release
keeps its own.
"""

from collections.abc import Sequence
from typing import NamedTuple

from duckdb import DuckDBPyConnection

_OF_RELEASE = "catalog.report_texts WHERE release IS NOT DISTINCT FROM ?"


class Text(NamedTuple):
    """A row of `catalog.report_texts`."""

    stock: str
    setting: str  # such as title, caveats or notes
    key: str | None  # within a setting that is a table
    text: str


def stored(connection: DuckDBPyConnection, release: str | None = None) -> list[Text]:
    """Returns the texts of a release, or else those of the latest results."""
    sql = f"SELECT stock, setting, key, text FROM {_OF_RELEASE} ORDER BY position"
    return [Text(*row) for row in connection.execute(sql, [release]).fetchall()]


def replace(connection: DuckDBPyConnection, release: str | None, texts: Sequence[Text]) -> None:
    """Makes these the texts of a release, or else of the latest results."""
    connection.execute(f"DELETE FROM {_OF_RELEASE}", [release])
    if texts:
        columns = [list(range(1, len(texts) + 1)), *map(list, zip(*texts, strict=True))]
        connection.execute(
            "INSERT INTO catalog.report_texts (release, position, stock, setting, key, text) "
            f"SELECT ?, {', '.join(['unnest(?)'] * len(columns))}",
            [release, *columns],
        )
