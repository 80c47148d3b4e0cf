"""What a reader must see first: status, advice, and anything that puts them in doubt."""

from dataclasses import dataclass

from duckdb import DuckDBPyConnection

from reports import advice_changes
from reports.basis import basis_of
from reports.limits import Limit, doubts_of, limits_of
from reports.wording import chance, fixed, number, said_once
from warehouse import releases
from warehouse.reader import VersionReader
from warehouse.verdicts import INHERITED_CHECKS


@dataclass(frozen=True)
class KeyFigure:
    label: str
    value: str
    interval: str


@dataclass(frozen=True)
class Headline:
    stock: str
    assessment: str
    level: str
    estimates: str  # what kind they are
    status: list[KeyFigure]
    verdict: str
    limits: list[Limit]
    doubts: list[str]  # of the assessment and of its limits


# The assessments that give advice; for a stock without advice, all of them.
_LEADING = """
    SELECT stock, name FROM catalog.blocks
    WHERE name IN (SELECT name FROM results.trajectories)
      AND (name IN (SELECT assessment FROM results.advice)
           OR stock NOT IN (SELECT stock FROM results.advice
                            WHERE assessment IN (SELECT name FROM results.trajectories)))
    ORDER BY stock, position
"""


def _headline(connection: DuckDBPyConnection, stock: str, name: str) -> Headline:
    def last(table: str, columns: str, condition: str = "true") -> tuple:
        sql = (
            f"SELECT {columns} FROM results.{table} WHERE name = ? AND {condition} ORDER BY ALL "
            "DESC"
        )
        return connection.execute(sql, [name]).fetchall()[0]

    ((version,),) = connection.execute(
        "SELECT version FROM results.trajectories WHERE name = ? LIMIT 1", [name]
    ).fetchall()
    basis = basis_of(VersionReader(connection, version))
    size = basis.symbol
    status = []
    for quantity, label in (("b_over_bmsy", f"{size}/{size}MSY"), ("f_over_fmsy", "F/FMSY")):
        year, estimate, lower, upper, level = last(
            "trajectories", "year, estimate, lower, upper, level", f"quantity = '{quantity}'"
        )
        status.append(
            KeyFigure(
                f"{label} in {year}", fixed(estimate, 2), f"{fixed(lower, 2)}-{fixed(upper, 2)}"
            )
        )
    msy, lower, upper = last("reference_points", "estimate, lower, upper", "quantity = 'msy'")
    status.append(KeyFigure("MSY", f"{number(msy)} t", f"{number(lower)}-{number(upper)}"))
    year, p_below_bmsy, p_above_fmsy = last("kobe", "year, p_yellow + p_red, p_orange + p_red")
    verdict = (
        f"In {year}, the probability that {basis.size_in_words} was below {size}MSY is "
        f"{chance(p_below_bmsy)}, and that F was above FMSY {chance(p_above_fmsy)}."
    )
    return Headline(
        stock=stock,
        assessment=name,
        level=f"{100 * level:g}%",
        estimates=basis.estimates,
        status=status,
        verdict=verdict,
        limits=limits_of(connection, name),
        doubts=doubts_of(connection, name),
    )


def headlines(connection: DuckDBPyConnection) -> list[Headline]:
    """Returns the status and limits of each assessment that leads its stock."""
    return [_headline(connection, *row) for row in connection.execute(_LEADING).fetchall()]


def standing(connection: DuckDBPyConnection) -> str:
    """Returns a sentence on whether the results shown are a release, a draft or neither."""
    names, current = releases.names(connection), releases.current(connection)
    shown = "SELECT name, version FROM catalog.blocks WHERE state = 'current'"
    versions = dict(connection.execute(shown).fetchall())
    newest = names and releases.find(connection, None).versions == versions
    if newest and names[-1] == current:
        return f'These results are the release "{current}".'
    still = f' The current release is "{current}".' if current else ""
    if newest:
        return f"These results are a draft, until `otolith release NAME` names them.{still}"
    return f"These results are not a release.{still}"


def _set_aside(connection: DuckDBPyConnection) -> list[str]:
    """Returns one line for each block whose checks set rows aside, as the rows may be many."""
    counts = connection.execute(
        """SELECT name, sum(removed),
                  string_agg(format('{} {:,}', check_name, removed), ', ' ORDER BY step)
           FROM quality.filtering JOIN quality.checks USING (name, check_name)
           JOIN catalog.blocks USING (name)
           WHERE NOT passed AND removed > 0 AND state = 'current'
           GROUP BY name, position ORDER BY position"""
    ).fetchall()
    return [
        f"{name}: checks set aside {count:,} {'rows' if count > 1 else 'row'} ({which}); see "
        "quality.rejected."
        for name, count, which in counts
    ]


def _failed_checks(connection: DuckDBPyConnection) -> list[str]:
    """Returns a line for each failure, but for those that only inherit from other blocks.

    A result that is out of date keeps its doubts for as long as it is shown, and tells
    those that it inherited from a fit that has since been replaced.
    """
    failures = connection.execute(
        """SELECT name, action, message FROM (
               SELECT name, position, check_name, action, checks.message
               FROM quality.checks JOIN catalog.blocks USING (name)
               WHERE NOT passed AND state = 'current' AND action <> 'set_aside'
                 AND NOT list_contains(?, check_name)
               UNION
               SELECT name, blocks.position, check_name, 'warn', verdicts.message
               FROM quality.verdicts JOIN catalog.blocks USING (name)
               WHERE outcome = 'failed' AND state <> 'current' AND (doubt IS NOT NULL
                 OR assessment IN (SELECT name FROM catalog.blocks WHERE state = 'current'))
           ) ORDER BY position, check_name, message""",
        [list(INHERITED_CHECKS)],
    ).fetchall()
    accepted = [
        f"{name} is used although it failed its checks: {message}"
        for name, action, message in failures
        if action == "stop"
    ]
    return accepted + said_once((name, text) for name, action, text in failures if action != "stop")


def cautions(connection: DuckDBPyConnection) -> list[str]:
    """Returns a line for each block that is not current, and for each check that failed."""
    behind = connection.execute(
        "SELECT name, state, message, version FROM catalog.blocks "
        "WHERE state NOT IN ('current', 'idle') ORDER BY position"
    ).fetchall()
    lines = []
    for name, state, message, version in behind:
        line = (
            f"{name} {'failed' if state == 'failed' else 'is out of date'}: {message.rstrip('.')}."
        )
        if version:
            line += " Its results here are from an earlier run."
        lines.append(line)
    changes = advice_changes.since_release(connection)
    return [*lines, *_failed_checks(connection), *changes, *_set_aside(connection)]
