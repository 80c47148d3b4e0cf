"""Users' formulas: an SQL expression over a row's columns, which can reach nothing else."""

import json
from collections.abc import Iterator
from typing import Any

import duckdb
import polars as pl

from warehouse.errors import DataError

_SANDBOX: dict[str, Any] = {
    "enable_external_access": False,
    "python_enable_replacements": False,
    "autoinstall_known_extensions": False,
    "autoload_known_extensions": False,
    "temp_directory": "",
    "memory_limit": "2GB",
    "lock_configuration": True,
}
_KINDS = {
    *("BETWEEN", "CASE", "CAST", "COLUMN_REF", "COMPARISON", "CONJUNCTION", "CONSTANT"),
    *("FUNCTION", "OPERATOR", "TYPE", "WINDOW"),
}
# Only what gives the same answer every time, and cannot build a value of any size.
FUNCTIONS = """
    abs sign sqrt exp ln log10 log2 pow power floor ceil round greatest least nullif sin cos tan
    asin acos atan atan2 radians degrees pi year quarter month day dayofyear week hour minute
    make_date date_diff lower upper trim left right substr substring length concat contains
    starts_with ends_with regexp_matches regexp_extract split_part count sum avg mean median min
    max stddev quantile_cont
""".split()  # noqa: SIM905
_WRITTEN_AS_SYNTAX = ("count_star", "date_part")
_LONGEST = 5_000


def _nodes(tree: Any) -> Iterator[dict[str, Any]]:
    if isinstance(tree, dict) and "class" in tree:
        yield tree
    if isinstance(tree, dict | list):
        for branch in tree.values() if isinstance(tree, dict) else tree:
            yield from _nodes(branch)


def _query(formula: str) -> str:
    return f"SELECT (\n{formula}\n) AS value FROM rows ORDER BY _row_index"


def _parsed(formula: str) -> Any:
    """The formula's tree. It must stand alone, so that it cannot close the query's bracket."""
    with duckdb.connect(config=_SANDBOX) as connection:
        alone, inside, frame = (
            json.loads(connection.execute("SELECT json_serialize_sql(?)", [sql]).fetchall()[0][0])
            for sql in (f"SELECT {formula}", _query(formula), _query("1"))
        )
    if alone["error"] or inside["error"]:
        cause = alone.get("error_message") or inside["error_message"]
        raise ValueError(f"this is not one SQL expression ({cause})")
    shape = frame["statements"][0]["node"]["type"]
    (first, *more), (only, *others) = inside["statements"], alone["statements"]
    if more or others or first["node"]["type"] != shape or len(only["node"]["select_list"]) > 1:
        raise ValueError("this is not one SQL expression")
    return first["node"]["select_list"]


def check_formula(formula: str) -> str:
    """Returns the formula unchanged, or raises a ValueError if it uses what is not allowed."""
    if len(formula) > _LONGEST:
        raise ValueError(f"a formula may have at most {_LONGEST:,} characters")
    try:
        nodes = list(_nodes(_parsed(formula)))
    except RecursionError:
        raise ValueError("the formula is nested too deeply") from None
    for node in nodes:
        name = node.get("function_name", "").lower()
        if node["class"] not in _KINDS:
            raise ValueError(
                f"a formula may use only its row's columns, not a {node['class'].lower()}"
            )
        if name == "log":
            raise ValueError("write ln or log10: log is one in R and the other in SQL")
        if name in ("&", "|"):
            raise ValueError(f"write {'AND' if name == '&' else 'OR'} in place of {name}")
        if name and not (node.get("is_operator") or name in (*FUNCTIONS, *_WRITTEN_AS_SYNTAX)):
            raise ValueError(f"a formula cannot use {name}; it can use {', '.join(FUNCTIONS)}")
    return formula


def columns_named(formula: str) -> list[str]:
    """Returns the columns that a formula uses, in lower case."""
    references = (node for node in _nodes(_parsed(formula)) if node["class"] == "COLUMN_REF")
    return list(dict.fromkeys(node["column_names"][-1].lower() for node in references))


def require_columns(where: str, names: list[str], rows: pl.DataFrame, hint: str = "") -> None:
    """Raises a DataError, which lists the columns there are, if the rows lack one of these."""
    if unknown := [name for name in names if name not in rows.columns]:
        known = ", ".join(name for name in rows.columns if not name.startswith("_"))
        raise DataError(f'{where}: there is no column "{unknown[0]}". There are: {known}.{hint}')


def evaluate(where: str, formula: str, rows: pl.DataFrame) -> pl.Series:
    """Returns a value for each row. One that is not finite is null."""
    names = columns_named(check_formula(formula))
    require_columns(where, names, rows, " Text goes in single quotes.")
    inputs = rows.select(*names, _row_index=pl.int_range(rows.height))
    try:
        with duckdb.connect(config=_SANDBOX) as connection:
            connection.register("rows", inputs.to_arrow())
            values = connection.sql(_query(formula)).pl().to_series()
    except (duckdb.Error, pl.exceptions.PolarsError) as error:
        raise DataError(f"{where}: {str(error).splitlines()[0]}") from error
    kind = values.dtype
    if values.len() != rows.height or not (
        kind.is_numeric() or kind in (pl.Boolean, pl.String, pl.Date)
    ):
        raise DataError(f"{where}: it must give a number, text, date or truth value for each row")
    if kind.is_integer():
        return values.cast(pl.Int64)
    if kind.is_numeric():
        values = values.cast(pl.Float64)
        return values.set(values.is_infinite().fill_null(False), None).fill_nan(None)
    return values


def condition(where: str, formula: str, rows: pl.DataFrame) -> pl.Series:
    """Returns whether each row satisfies a formula, which must give a truth value."""
    values = evaluate(where, formula, rows)
    if values.dtype != pl.Boolean:
        raise DataError(f'{where}: it must be true or false for each row, as "catch > 0" is')
    return values
