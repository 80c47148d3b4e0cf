"""What spatio-temporal models give beside their index, and their simulation test."""

from sqlmodel import SQLModel

from warehouse.tables.base import Estimate, Versioned, column
from warehouse.tables.indices import OfPart, OfSeries
from warehouse.tables.spatial import Centre


class _Quantity(SQLModel):
    quantity: str = column(
        "The centre of gravity as east_km, north_km, lon360 or lat; or effective_area_km2"
    )


class _Process(_Quantity):
    process: str = column("What alone is left to vary by year")


class _Replicate(SQLModel):
    sampling: str = column("random or preferential")
    treatment: str = column("How the model treats space")
    replicate: int = column("The replicate, from 1")


class Density(Centre, OfSeries, Versioned, table=True):
    """Predictions by cell and year. The view in results leaves out the hidden cells"""

    __tablename__ = "densities"
    cell: int = column("The same in every year")
    cell_size: float | None = column("In degrees, if the cells are so defined")
    km2: float = column("The cell's area")
    area: str | None = column("Its region")
    density: float = column("Per km2 or per unit of effort, with the random effects at their mode")
    corrected: float = column("The same, with the bias correction")
    hidden: bool = column("Whether the cell comes from the records of too few vessels")


class Distribution(Estimate, _Quantity, OfSeries, Versioned, table=True):
    """Where the stock is, and how widely it is spread"""

    __tablename__ = "distributions"


class RegionalIndex(Estimate, OfSeries, Versioned, table=True):
    """The index of each region of the grid"""

    __tablename__ = "regional_indices"
    area: str = column("The region")
    cv: float | None = column("Coefficient of variation, as a fraction")


class ResponseCurve(Estimate, OfPart, Versioned, table=True):
    """The change in the predictor as one covariate leaves its mean, with all else held"""

    __tablename__ = "response_curves"
    category: str = column("The series within the block")
    variable: str = column("The covariate")
    value: float = column("Its value")


class Counterfactual(_Process, OfSeries, Versioned, table=True):
    """The centre of gravity if only one process varied by year"""

    __tablename__ = "counterfactuals"
    estimate: float = column("In km")


class ShiftShare(_Process, Versioned, table=True):
    """How much of the centre of gravity's movement each process accounts for"""

    __tablename__ = "shift_shares"
    category: str = column("The series within the block")
    share: float = column("The slope of its centre on the full model's; the shares sum to about 1")
    variance_ratio: float = column("The variance of its centre over that of the full model's")


class MeshCorner(Versioned, table=True):
    """The mesh, with a row for each corner of each triangle"""

    __tablename__ = "meshes"
    triangle: int = column("The triangle, from 0")
    vertex: int = column("The vertex, from 0")
    east_km: float = column("Its easting")
    north_km: float = column("Its northing")
    projection: str | None = column("That of all this block's kilometres, if it is known")


class SimulationScore(_Replicate, Versioned, table=True):
    """How near each treatment came to the simulated truth. Both indices have a mean of 1"""

    __tablename__ = "simulation_scores"
    rmse: float | None = column("Root mean squared error")
    slope: float | None = column("Of the estimate on the truth; below 1, changes are understated")
    failure: str | None = column("Why it could not be fitted")


class SimulationError(_Replicate, Versioned, table=True):
    """The same by year"""

    __tablename__ = "simulation_errors"
    year: int = column("Year")
    truth: float = column("The true index over its mean")
    estimate: float = column("The estimated index over its mean")
    relative_error: float = column("estimate / truth - 1")
