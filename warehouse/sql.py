"""Names and text as SQL writes them."""

from collections.abc import Mapping


def quoted(identifier: str) -> str:
    """Returns a name as a quoted SQL identifier."""
    return '"' + identifier.replace('"', '""') + '"'


def literal(text: str) -> str:
    """Returns text as an SQL string literal."""
    return "'" + text.replace("'", "''") + "'"


def commenting(kind: str, name: str, about: str, columns: Mapping[str, str]) -> str:
    """Returns the statements that comment on a table or a view, and on its columns."""
    statements = [f"COMMENT ON {kind} {name} IS {literal(about)}"]
    statements += [
        f"COMMENT ON COLUMN {name}.{quoted(column)} IS {literal(text)}"
        for column, text in columns.items()
    ]
    return ";".join(statements)


def table_name(name: str) -> str:
    """Returns the SQL name of a version's clean rows, or of a pool, in the schema `stored`."""
    return f"stored.{quoted(name)}"
