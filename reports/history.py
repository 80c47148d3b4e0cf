"""The advice of every release, and of a full-chain retrospective beside it."""

import polars as pl
from duckdb import DuckDBPyConnection

_LIMITS = """
    SELECT release, strftime(make_timestamp(epoch_us(created_at)), '%Y-%m-%d') AS made,
           rule, year, b_over_bmsy, catch_t
    FROM releases.advice JOIN catalog.releases USING (release)
    WHERE name = ? ORDER BY number NULLS LAST, rule
"""
_PATHS = """
    SELECT release, quantity, year, estimate
    FROM releases.trajectories JOIN catalog.releases USING (release)
    WHERE (release, name) IN (SELECT (release, assessment) FROM releases.advice WHERE name = ?)
    ORDER BY number NULLS LAST, year
"""
_PEELED = """
    SELECT rule, year, catch_t FROM results.peeled_advice
    WHERE version IN (SELECT version FROM catalog.lineage WHERE input = ?)
      AND name IN (SELECT name FROM catalog.blocks WHERE state = 'current')
    QUALIFY name = min(name) OVER () ORDER BY rule, year
"""


def advice_history(connection: DuckDBPyConnection, name: str) -> list[pl.DataFrame]:
    """Returns an advice block's released limits and trajectories, and the peels' limits."""
    return [connection.sql(sql, params=[name]).pl() for sql in (_LIMITS, _PATHS, _PEELED)]


def has_history(connection: DuckDBPyConnection, name: str) -> bool:
    """Returns whether an advice block has several releases, or peels, to compare."""
    limits, _, peeled = advice_history(connection, name)
    return limits["release"].n_unique() > 1 or peeled.height > 0
