"""The HTML report: one file, with its figures inside it."""

from functools import partial
from typing import Any

import polars as pl
from duckdb import DuckDBPyConnection
from jinja2 import Environment, PackageLoader, StrictUndefined

from reports import wording
from reports.figures import blocks, diagnostics, status
from reports.figures.style import svg_uri
from reports.freshness import last_publication
from reports.headlines import cautions, headlines
from warehouse.folder import Folder, replacing
from warehouse.query import reading
from warehouse.reader import VersionReader
from warehouse.schema import quoted


def _rows(connection: DuckDBPyConnection, view: str, **equal: Any) -> pl.DataFrame:
    schema, name = view.split(".")
    condition = " AND ".join(f"{column} = ?" for column in equal) or "true"
    sql = f"SELECT * FROM {schema}.{quoted(name)} WHERE {condition}"
    return connection.sql(sql, params=list(equal.values())).pl()


def _reader(connection: DuckDBPyConnection, name: str) -> VersionReader:
    """Of a block's current version."""
    sql = "SELECT version FROM catalog.blocks WHERE name = ?"
    return VersionReader(connection, connection.execute(sql, [name]).fetchall()[0][0] or "")


def render(connection: DuckDBPyConnection) -> str:
    environment = Environment(
        loader=PackageLoader("reports"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {
        "number": wording.number,
        "whole": lambda count: "" if count is None else f"{count:,}",
        "percent": wording.percent,
        "span": wording.span,
        "svg": svg_uri,
        "rows": pl.DataFrame.to_dicts,
        "label": lambda quantity: wording.LABELS.get(quantity, quantity),
        "interval": lambda row: wording.with_interval(row["estimate"], row["lower"], row["upper"]),
    }
    publication, published_at = last_publication(connection)
    return environment.get_template("report.html").render(
        publication=publication,
        published_at=published_at,
        blocks=_rows(connection, "catalog.blocks").sort("position").to_dicts(),
        headlines=headlines(connection),
        cautions=cautions(connection),
        view=partial(_rows, connection),
        reader=partial(_reader, connection),
        current=lambda table, name: _reader(connection, name)(table),
        draw={"of_data": blocks.of_data, "status": status, "diagnostics": diagnostics},
    )


def write_report(folder: Folder) -> None:
    with reading(folder.published) as connection:
        page = render(connection)
    with replacing(folder.report) as draft:
        draft.write_text(page, encoding="utf-8")
