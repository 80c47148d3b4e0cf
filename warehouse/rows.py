"""Clean rows whose columns the user's files decide, under `stored` by version."""

import datetime
import itertools
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, get_args

import polars as pl
from sqlalchemy import Connection
from sqlmodel import SQLModel

from warehouse import schema
from warehouse.hashing import digest
from warehouse.pools import Pool
from warehouse.sql import table_name
from warehouse.tables.catalog import Version

CLEAN_SECTIONS = ("sources", "grids", "records", "ages")
_SQL_TYPES = {
    int: "BIGINT",
    float: "DOUBLE",
    str: "VARCHAR",
    bool: "BOOLEAN",
    datetime.date: "DATE",
    datetime.time: "TIME",
    datetime.datetime: "TIMESTAMP",
}


@dataclass(frozen=True)
class CleanRows:
    """Frames of one schema. A column of theirs is stored if the layout or `comments` has it."""

    layout: type[SQLModel]
    frames: Iterable[pl.DataFrame]
    comments: Mapping[str, str] = field(default_factory=dict)


def _types(clean: CleanRows, frame: pl.DataFrame) -> dict[str, str]:
    declared = {
        name: (get_args(spec.annotation) or (spec.annotation,))[0]
        for name, spec in clean.layout.model_fields.items()
    }
    found = {
        name: frame.schema[name].to_python() for name in clean.comments if name in frame.columns
    }
    return {name: _SQL_TYPES[kind] for name, kind in (declared | found).items()}


def write(connection: Connection, version: Version, clean: CleanRows) -> None:
    """Stores a version's clean rows in its block's pool, and comments on their view."""
    duckdb: Any = connection.connection.dbapi_connection
    frames = iter(clean.frames)
    types = _types(clean, first := next(frames))
    by_field = "field" in clean.layout.model_fields
    pool = f"pool_{digest([version.stock, version.name, version.method, list(types.items())])}"
    Pool(duckdb, pool, types, by_field).add(version.version, itertools.chain([first], frames))
    comments = schema.descriptions(clean.layout) | dict(clean.comments)
    about, view = clean.layout.__doc__ or "", table_name(version.version)
    schema.comment(connection, "VIEW", view, about, {name: comments[name] for name in types})
