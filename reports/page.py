"""The HTML report: one file, with its figures inside it."""

import json
from functools import partial
from typing import Any

import polars as pl
from duckdb import DuckDBPyConnection
from jinja2 import Environment, PackageLoader, StrictUndefined

from ingest.sources import coverage
from reports import verdicts, wording
from reports.basis import basis_of
from reports.figures import (
    ages,
    biology,
    blocks,
    diagnostics,
    evaluations,
    fields,
    indices,
    management,
    maps,
    releases,
    residuals,
    status,
    variability,
)
from reports.figures.style import svg_uri
from reports.headlines import cautions, headlines, standing
from reports.history import advice_history, has_history
from reports.index_conditions import conditions
from warehouse import links
from warehouse.folder import Folder, replacing
from warehouse.query import last_publication, reading
from warehouse.reader import VersionReader
from warehouse.sql import quoted


def _rows(connection: DuckDBPyConnection, view: str, **equal: Any) -> pl.DataFrame:
    schema, name = view.split(".")
    condition = " AND ".join(f"{column} = ?" for column in equal) or "true"
    sql = f"SELECT * FROM {schema}.{quoted(name)} WHERE {condition}"
    return connection.sql(sql, params=list(equal.values())).pl()


def _reader(connection: DuckDBPyConnection, name: str) -> VersionReader:
    """Returns a reader of a block's current version."""
    sql = "SELECT version FROM catalog.blocks WHERE name = ?"
    return VersionReader(connection, connection.execute(sql, [name]).fetchall()[0][0] or "")


def _recorded(connection: DuckDBPyConnection, column: str, version: str) -> Any:
    sql = f"SELECT {column} FROM catalog.versions WHERE version = ?"
    return json.loads(connection.execute(sql, [version]).fetchall()[0][0])


def templates() -> Environment:
    """Returns the Jinja environment, with our templates and filters."""
    environment = Environment(
        loader=PackageLoader(__package__),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {
        "number": wording.number,
        "whole": lambda count: "" if count is None else f"{count:,}",
        "fixed": wording.fixed,
        "p_value": wording.p_value,
        "yearly_coverage": coverage.by_year,
        "percent": wording.percent,
        "change": wording.change,
        "limit_point": wording.limit_point,
        "span": wording.span,
        "measured": verdicts.measured,
        "passing": verdicts.passing,
        "svg": svg_uri,
        "rows": pl.DataFrame.to_dicts,
        "interval": lambda row: wording.with_interval(row["estimate"], row["lower"], row["upper"]),
    }
    return environment


def render(connection: DuckDBPyConnection) -> str:
    """Returns the whole report as HTML."""
    publication, published_at = last_publication(connection)
    return (
        templates()
        .get_template("report.html")
        .render(
            publication=publication,
            published_at=published_at,
            blocks=_rows(connection, "catalog.blocks").sort("position").to_dicts(),
            headlines=headlines(connection),
            cautions=cautions(connection),
            standing=standing(connection),
            advice_history=partial(advice_history, connection),
            has_history=partial(has_history, connection),
            verdict_of=partial(verdicts.verdict_of, connection),
            conditions=conditions,
            view=partial(_rows, connection),
            reader=partial(_reader, connection),
            current=lambda table, name: _reader(connection, name)(table),
            input_reader=lambda version, block: VersionReader(connection, version).input(block),
            basis=lambda name: basis_of(_reader(connection, name)),
            has_rows=lambda table, name: _reader(connection, name).count(table) > 0,
            settings=partial(_recorded, connection, "settings"),
            software=partial(_recorded, connection, "software"),
            draw={
                "of_data": blocks.of_data,
                "status": status,
                "diagnostics": diagnostics,
                "indices": indices,
                "fields": fields,
                "management": management,
                "maps": maps,
                "residuals": residuals,
                "biology": biology,
                "ages": ages,
                "evaluations": evaluations,
                "releases": releases,
                "variability": variability,
            },
        )
    )


def write_report(folder: Folder) -> None:
    """Writes the report of the published warehouse, replacing the old one in one step."""
    with reading(folder.published) as connection:
        page = render(connection)
    links.require_own_page(folder, folder.report)
    with replacing(folder.report) as draft:
        draft.write_text(page, encoding="utf-8")
