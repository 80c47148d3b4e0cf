"""Catch limits in words: what decides each, its shares, and the doubts that go with it."""

from dataclasses import dataclass
from typing import Any

from duckdb import DuckDBPyConnection

from warehouse.query import objects


@dataclass(frozen=True)
class Limit:
    label: str
    value: str
    notes: list[str]  # sentences
    shares: str  # a sentence, or "" if it has none


def _decided(row: dict[str, Any]) -> str | None:
    """Returns a sentence on what decides a limit, unless its rule alone does."""
    if row["decided_by"] == "closure":
        return "The rule closes the fishery."
    if row["decided_by"] not in ("cap", "floor", "ceiling"):
        return None
    what = f"The {row['decided_by']} decides it"
    if row["decided_by"] == "cap":
        what += f", from {row['previous_basis']} ({row['previous_t']:,.0f} t)"
    return f"{what}; uncapped, the rule gives {row['uncapped_t']:,.0f} t."


def _limit(connection: DuckDBPyConnection, row: dict[str, Any]) -> Limit:
    notes = [_decided(row)]
    if (row["last_year"] or 0) > row["year"]:
        notes.append(f"It holds for each year of {row['year']}-{row['last_year']}.")
    if row["last_index_year"]:
        notes.append(f"Last index: {row['last_index_year']}.")
    shares = connection.execute(
        "SELECT holder, catch_t, share FROM history.advice_shares "
        "WHERE version = ? AND rule = ? ORDER BY rowid",
        [row["version"], row["rule"]],
    ).fetchall()
    parts = [f"{holder} {tonnes:,.0f} t ({100 * share:.3g}%)" for holder, tonnes, share in shares]
    return Limit(
        label=f"Catch limit for {row['year']}, rule {row['rule']}",
        value=f"{row['catch_t']:,.0f} t",
        notes=[note for note in notes if note],
        shares=f"Shares: {'; '.join(parts)}." if parts else "",
    )


def limits_of(connection: DuckDBPyConnection, assessment: str) -> list[Limit]:
    """Returns the limits of every advice block that rests on an assessment."""
    sql = "FROM results.advice WHERE assessment = ? ORDER BY name, rule"
    rows: list[dict[str, Any]] = objects(connection, dict, sql, assessment)
    return [_limit(connection, row) for row in rows]


def doubts_of(connection: DuckDBPyConnection, assessment: str) -> list[str]:
    """Returns each doubt of an assessment and of its advice in a few words, with who has it."""
    blocks: dict[str, dict[str, None]] = {}
    for doubt, name in connection.execute(
        "SELECT doubt, name FROM quality.verdicts WHERE assessment = ? AND doubt IS NOT NULL "
        "ORDER BY position",
        [assessment],
    ).fetchall():
        blocks.setdefault(doubt, {})[name] = None
    return [f"{doubt} ({', '.join(names)})" for doubt, names in blocks.items()]
