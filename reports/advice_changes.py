"""Warnings about advice that show only beside the advice of an earlier release."""

import json
from collections.abc import Iterator, Mapping
from typing import Any

from duckdb import DuckDBPyConnection

from warehouse import releases
from warehouse.query import objects
from warehouse.tables.catalog import DRAFT

Limits = dict[tuple[str, str], dict[str, Any]]  # by block and rule


def _limits(connection: DuckDBPyConnection, versions: Mapping[str, str]) -> Limits:
    """Returns the rows of advice among these versions, each with its rule's settings."""
    rows: list[dict[str, Any]] = objects(
        connection,
        dict,
        """SELECT advice.*, settings FROM history.advice JOIN catalog.versions USING (version)
           WHERE list_contains(?, version) ORDER BY advice.rowid""",
        list(versions.values()),
    )
    return {
        (row["name"], row["rule"]): row
        | {"settings": json.loads(row["settings"]).get("rule_settings", {}).get(row["rule"], {})}
        for row in rows
    }


def _changed_lags(old: Limits, new: Limits, release: str) -> Iterator[str]:
    """All the rules of a block see the same year, but one on an index sees no biomass."""
    for (name, _), now in new.items():
        then = next((row for (block, _), row in old.items() if block == name), None)
        if not then or now["settings"].get("index"):
            continue
        lag = then["year"] - then["biomass_year"]
        if lag != now["year"] - now["biomass_year"]:
            yield (
                f"{name}: The limit for {now['year']} uses the stock of {now['biomass_year']}, but "
                f'in "{release}" that for {then["year"]} used the stock of {then["biomass_year"]}. '
                f"To keep the rule as it was, set the calendar's biomass_lag = {lag}."
            )


def _reused_limits(old: Limits, new: Limits, release: str) -> Iterator[str]:
    for (name, rule), now in new.items():
        then, stated = old.get((name, rule)), now["settings"].get("previous_limit_t")
        if not then or stated is None or then["year"] >= now["year"]:
            continue
        if then["settings"].get("previous_limit_t") == stated:
            yield (
                f"{name}: Rule {rule} starts from previous_limit_t = {stated:,.0f} t for "
                f'{now["year"]}, as it did for {then["year"]} in "{release}". Change it to the '
                f'limit of {now["year"] - 1}, or give the limits as a source of kind = "limits".'
            )


def between(
    connection: DuckDBPyConnection, old: releases.Frozen, new: releases.Frozen
) -> list[str]:
    """Returns the warnings about one release's advice, beside that of an earlier one."""
    before, after = (_limits(connection, release.versions) for release in (old, new))
    lags = dict.fromkeys(_changed_lags(before, after, old.name))
    return [*lags, *_reused_limits(before, after, old.name)]


def since_release(connection: DuckDBPyConnection) -> list[str]:
    """Returns the warnings about the current advice, beside that of the last release.

    A limit that was used again stays wrong once it is released. So it is compared with the last
    release whose advice was for an earlier year.
    """
    current = "SELECT name, version FROM catalog.blocks WHERE state = 'current'"
    now = _limits(connection, dict(connection.execute(current).fetchall()))
    names = [name for name in reversed(releases.names(connection)) if name != DRAFT]
    warnings: list[str] = []
    for name in names:
        if not now:
            break
        then = _limits(connection, releases.find(connection, name).versions)
        if name == names[0]:
            warnings += dict.fromkeys(_changed_lags(then, now, name))
        warnings += _reused_limits(then, now, name)
        now = {
            key: row for key, row in now.items() if key in then and then[key]["year"] >= row["year"]
        }
    return warnings
