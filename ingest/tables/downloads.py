"""Finds a source's table in a zip archive that holds several, as agencies' downloads do."""

from collections.abc import Sequence

from ingest.files import unpacking
from ingest.files.unpacking import SourceFile, Spool
from ingest.progress import Progress, quiet
from ingest.tables.headings import key
from ingest.tables.settings import TableSettings
from ingest.tables.table import Table, open_table
from warehouse.errors import DataError


def _headings(file: SourceFile, settings: TableSettings) -> set[str]:
    try:
        return {key(heading) for heading in open_table(file, settings, ()).headings if heading}
    except DataError:
        return set()


def open_download(
    file: SourceFile,
    settings: TableSettings,
    expected: Sequence[str],
    spool: Spool,
    progress: Progress = quiet,
) -> Table:
    """Returns a file's table.

    In an archive, that is the member that `sheet` names, or else the only one with the expected
    headings. The table can be read for as long as `spool` is kept.
    """
    zipped = unpacking.format_of(file.path) == "zip"
    names = unpacking.table_members(file) if zipped else []
    if named := [name for name in names if settings.sheet in (name, name.rpartition("/")[2])]:
        names, settings = named, settings.model_copy(update={"sheet": None})
    elif len(names) < 2:
        return open_table(file, settings, expected, progress)
    members = dict(zip(names, unpacking.extracted(file, names, spool), strict=True))
    tables, causes = {}, []
    for name, member in members.items():
        try:
            tables[name] = open_table(member, settings, expected, progress)
        except DataError as error:
            causes.append(f"{name}: {error}")
    if not tables:
        raise DataError("\n".join([f"No table in {file.name} can be read.", *causes[:5]]))
    if len(tables) > 1:
        raise DataError(
            f"{file.name} holds {len(tables)} files that have the columns: "
            f"{', '.join(list(tables)[:10])}. Name one as sheet, or unpack it to read them all."
        )
    ((name, table),) = tables.items()
    own = {key(heading) for heading in table.headings if heading}
    others = (other for other in members if other != name)
    # Such a table may be another year's, in which a heading was changed.
    if alike := [o for o in others if 2 * len(own & _headings(members[o], settings)) >= len(own)]:
        table.notes.append(
            f"{file.name}: {name} was read, and not {', '.join(alike[:5])}, which has many of its "
            f'columns. If that is right, set sheet = "{name}". If not, unpack the archive.'
        )
    return table
