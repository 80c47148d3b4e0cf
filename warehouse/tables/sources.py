"""Catch and index series, and what describes grids and areas."""

import datetime

from pydantic import NaiveDatetime
from sqlalchemy import BigInteger
from sqlmodel import SQLModel

from warehouse.tables.base import MONTH, Versioned, column
from warehouse.tables.layouts import Origin


class _Catch(SQLModel):
    year: int | None = column("Year; none for the equilibrium before the first")
    season: str | None = column("Season, if the file has one")
    fleet: str | None = column("Fleet, if the file has one")
    catch_t: float | None = column("Catch in tonnes, unless it was counted")


class CatchRow(Origin, _Catch, Versioned, table=True):
    """Catch by year, season and fleet"""

    __tablename__ = "catch_rows"
    catch_number: float | None = column("Catch in fish, if it was counted")
    se_log: float | None = column("The SE of its log, if that is given")


class _Index(SQLModel):
    series: str = column("The series; the source's name if it has only one")
    year: int = column("Year")
    value: float = column("The index; in tonnes if it is a mass")
    cv: float | None = column("Its CV as a fraction, which models take as the SD of its log")
    unit: str = column("The unit of value")


class IndexRow(Origin, _Index, Versioned, table=True):
    """Abundance indices as supplied"""

    __tablename__ = "index_rows"
    month: float | None = column(MONTH)


class GridField(Versioned, table=True):
    """The time steps of each grid"""

    __tablename__ = "grid_fields"
    field: int = column("Its number, as in the grid's clean rows")
    time: NaiveDatetime | None = column("Its time stamp; null if it holds for all time")
    first_day: datetime.date | None = column("The first day that it stands for")
    last_day: datetime.date | None = column("The last day that it stands for")
    cells: int = column("Cells within the region", sa_type=BigInteger)
    valid: int = column("Those that have a value", sa_type=BigInteger)
    minimum: float = column("The smallest value")
    mean: float = column("The plain mean of the values")
    maximum: float = column("The largest value")
    unit: str = column("The unit of the values")


class GridAxis(Versioned, table=True):
    """The rows and columns of each grid, whether or not they have values"""

    __tablename__ = "grid_axes"
    axis: str = column("lat or lon")
    centre: float = column("Degrees north, or degrees east from 0 up to 360")
    lower: float = column("The south or west edge")
    upper: float = column("The north or east edge")


class Area(Versioned, table=True):
    """The areas that boxes and polygons define"""

    __tablename__ = "areas"
    column_name: str = column("The column of the records that holds the area")
    area: str = column("The area")
    km2: float = column("Its surface as drawn, land included")
    records: int = column("Records kept in it", sa_type=BigInteger)
    cells: int | None = column("The cells that those records are in, if they are by cell")
    cells_km2: float | None = column("The surface of those cells, land included")
