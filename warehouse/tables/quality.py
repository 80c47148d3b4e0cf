"""The record of what was checked, set aside and revised."""

from datetime import datetime
from typing import Any

from sqlalchemy import BigInteger

from warehouse.tables.base import Versioned, column
from warehouse.tables.layouts import Origin


def _count(description: str) -> Any:
    return column(description, sa_type=BigInteger)


class Rejected(Origin, Versioned, table=True):
    """Rows of a source that were set aside, or that stopped it"""

    __tablename__ = "rejected"
    reason: str = column("What is wrong with the row")
    action: str = column("set_aside, or stop")
    check_name: str | None = column("The check or filter that found it")


class Flagged(Origin, Versioned, table=True):
    """Rows that a check warned of, and did not set aside"""

    __tablename__ = "flagged"
    reason: str = column("What is doubtful about the row")
    check_name: str = column("The check that found it")


class Check(Versioned, table=True):
    """The outcome of every check on a source or a fit"""

    __tablename__ = "checks"
    check_name: str = column("The check")
    passed: bool = column("Whether it passed")
    action: str = column("What failing does: warn, set_aside or stop")
    message: str | None = column("What failed, where, and what to try")


class Filtering(Versioned, table=True):
    """Records removed at each step, as the NPFC's protocol asks"""

    __tablename__ = "filtering"
    step: int = column("The order of the steps, from 0 for the rows read")
    check_name: str = column("The check or filter")
    description: str = column("What a row must satisfy")
    removed: int = _count("Rows set aside at this step")
    remaining: int = _count("Rows left after it")
    positive: int | None = _count("Those with a catch above zero")


class Coverage(Versioned, table=True):
    """How much of the fishery the kept records cover, as the NPFC's protocol asks"""

    __tablename__ = "coverage"
    year: int = column("Year")
    fleet: str | None = column("Fleet; of a survey, the category")
    records: int = _count("Records kept")
    positive_records: int = _count("Those with a catch above zero")
    vessels: int | None = column("Vessels among them")
    catch: float = column("Their catch")
    effort: float | None = column("Their effort")
    catch_reported: float = column("The catch of all records, less repeats and impossible ones")
    effort_reported: float | None = column("The effort of those")
    catch_percent: float | None = column("catch as a percentage of catch_reported")
    effort_percent: float | None = column("effort as a percentage of effort_reported")
    total_catch_t: float | None = column(
        "The official catch: the fleet's, or the year's if it has no such fleets"
    )
    total_catch_percent: float | None = column("catch as a percentage of total_catch_t")
    catch_unit: str = column("t or number")
    effort_unit: str | None = column("The unit of effort")


class Unmatched(Versioned, table=True):
    """Records that a derived column has no value for"""

    __tablename__ = "unmatched"
    column_name: str = column("The derived column")
    year: int | None = column("The records' year")
    reason: str = column("Why they have no value")
    records: int = _count("How many, before any filter")


class Change(Versioned, table=True):
    """How a block's clean rows differ from those that they replaced, where they do"""

    __tablename__ = "changes"
    previous_version: str = column("The version replaced")
    changed_at: datetime = column("When it was replaced")
    year: int | None = column("Year")
    fleet: str | None = column("Fleet; if there is none, the series or category")
    rows_before: int = _count("Rows in the version replaced")
    rows_after: int = _count("Rows in this one")
    rows_removed: int = _count("Rows that are gone or were altered")
    rows_added: int = _count("Rows that are new or were altered")
    catch_before: float | None = column("Catch in the version replaced")
    catch_after: float | None = column("Catch in this one")
    effort_before: float | None = column("Effort in the version replaced")
    effort_after: float | None = column("Effort in this one")
