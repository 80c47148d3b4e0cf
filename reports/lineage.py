"""The lineage of a result, from its inputs back to its files, as a tree."""

from collections.abc import Iterator, Mapping

from duckdb import DuckDBPyConnection


def _lines(
    connection: DuckDBPyConnection, version: str, address: str, depth: int, shown: set[str]
) -> Iterator[str]:
    def rows(sql: str) -> list[tuple]:
        return connection.execute(sql, [version]).fetchall()

    ((name, method, day),) = rows(
        "SELECT name, method, strftime(make_timestamp(epoch_us(created_at)), '%Y-%m-%d') "
        "FROM catalog.versions WHERE version = ?"
    )
    indent = "  " * depth
    line = f"{indent}{address or name} ({method}, version {version}, {day})"
    if version in shown:
        yield f"{line}, as above"
        return
    yield line
    shown.add(version)
    for rule, year, tonnes in rows(
        "SELECT rule, year, catch_t FROM history.advice WHERE version = ?"
    ):
        yield f"{indent}  limit for {year}, rule {rule}: {tonnes:,.0f} t"
    for file, sha256 in rows(
        "SELECT source_file, sha256 FROM catalog.files WHERE version = ? ORDER BY 1"
    ):
        yield f"{indent}  {file}, kept as .otolith/received/{sha256}"
    for made_from, inputs in rows(
        "SELECT input_version, string_agg(input, ', ' ORDER BY input) AS inputs "
        "FROM catalog.lineage WHERE version = ? GROUP BY 1 ORDER BY 2"
    ):
        yield from _lines(connection, made_from, inputs, depth + 1, shown)


def tree(connection: DuckDBPyConnection, versions: Mapping[str, str]) -> str:
    """Returns an indented tree of the inputs and files of each block's version."""
    trees = ("\n".join(_lines(connection, version, "", 0, set())) for version in versions.values())
    return "\n\n".join(trees)
