"""Clean rows of each kind of source, and the record of their quality."""

from sqlmodel import SQLModel

from warehouse.tables.base import Versioned, column


class _Origin(SQLModel):
    source_file: str = column("The file, by its path within the project folder")
    source_row: int = column("The line of that file, counting from 1 and including the header")


class _Catch(SQLModel):
    year: int = column("Year")
    season: str | None = column("Season, if the file has one")
    fleet: str | None = column("Fleet, if the file has one")
    catch_t: float = column("Catch in tonnes")


class CatchRow(_Origin, _Catch, Versioned, table=True):
    """Catch by year, season and fleet"""

    __tablename__ = "catch_rows"


class _Index(SQLModel):
    series: str = column("The series; the source's name if it has only one")
    year: int = column("Year")
    value: float = column("The index; in tonnes if it is a mass")
    cv: float | None = column("Its CV as a fraction, which models take as the SD of its log")
    unit: str = column("The unit of value")


class IndexRow(_Origin, _Index, Versioned, table=True):
    """Abundance indices as supplied"""

    __tablename__ = "index_rows"


class Rejected(_Origin, Versioned, table=True):
    """Rows of a source that were set aside, or that stopped it"""

    __tablename__ = "rejected"
    reason: str = column("What is wrong with the row")
    action: str = column("set_aside, or stop")


class Check(Versioned, table=True):
    """The outcome of every check on a source or a fit"""

    __tablename__ = "checks"
    check_name: str = column("The check")
    passed: bool = column("Whether it passed")
    action: str = column("What failing does: warn, or stop")
    message: str | None = column("What failed, where, and what to try")
