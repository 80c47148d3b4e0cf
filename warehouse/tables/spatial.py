"""Maps of records, and area strata."""

from sqlalchemy import BigInteger
from sqlmodel import SQLModel

from warehouse.tables.base import Versioned, column


class Centre(SQLModel):
    lat: float = column("Degrees north of the cell's centre")
    lon: float = column("Degrees east, from -180 up to 180")
    lon360: float = column("Degrees east, from 0 up to 360")


class MapCell(Centre, Versioned, table=True):
    """Records summed by cell. The view in results leaves out the hidden cells"""

    __tablename__ = "map_cells"
    category: str = column("The series within the block")
    year: int | None = column("Year; none for all years together")
    cell_size: float = column("In degrees")
    area: str | None = column("The area or stratum of most of its records")
    records: int = column("Records", sa_type=BigInteger)
    vessels: int = column("Vessels among them; without vessels, fleets")
    effort: float | None = column("Their effort")
    catch: float | None = column("Their catch")
    rate: float = column("Their mean catch rate")
    residual: float | None = column("Their mean residual; of a delta model, the positive part's")
    encounter_residual: float | None = column("That of a delta model's encounter part")
    hidden: bool = column("Whether it has too few vessels to be shown")


class HiddenCells(Versioned, table=True):
    """What the maps, and results.map_cells, hide"""

    __tablename__ = "hidden_cells"
    category: str = column("The series within the block")
    by_year: bool = column("Whether this is of the yearly cells, or of all years together")
    min_vessels: int = column("The fewest vessels in a cell that is shown")
    counted: str | None = column("vessel, or fleet; none if the records name neither")
    cells: int = column("Cells with records", sa_type=BigInteger)
    hidden_cells: int = column("Those that are hidden", sa_type=BigInteger)
    records_share: float = column("Their share of the records that have a position")
    catch_share: float | None = column("Their share of those records' catch")


class Stratum(Versioned, table=True):
    """Area strata that were found from the records. Their cells are in map_cells"""

    __tablename__ = "area_strata"
    area: str = column("The stratum")
    cells: int = column("Its cells that have records")
    km2: float = column("Their surface, land included")
    records: int = column("Records", sa_type=BigInteger)
    rate: float = column("Their mean catch rate")


class StrataSearch(Versioned, table=True):
    """Every set of strata that was tried"""

    __tablename__ = "strata_search"
    strata: int = column("The number of strata")
    cut: str | None = column("In partitioning, which stratum was cut, and where")
    objective: float | None = column("In k-medoids, the mean distance from a cell to its medoid")
    silhouette: float | None = column("In k-medoids, the mean silhouette width")
    log_lik: float | None = column("Of the formula, by maximum likelihood")
    aic: float | None = column("Its AIC")
    chosen: bool = column("Whether the search took it")
    failure: str | None = column("Why the formula could not be fitted")
