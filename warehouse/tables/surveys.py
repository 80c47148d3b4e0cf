"""What makes a survey's tows comparable, and splits them by age."""

from sqlmodel import SQLModel

from warehouse.tables.base import Estimate, Versioned, column


class _Gears(SQLModel):
    gear: str = column("The gear")
    reference: str = column("The gear whose efficiency is 1")


class Calibration(Estimate, _Gears, Versioned, table=True):
    """Each gear's catch rate over the reference gear's"""

    __tablename__ = "calibrations"


class LengthWeight(Versioned, table=True):
    """Median weight in kg = a x (length in cm)^b. The mean is exp(sigma^2 / 2) times that"""

    __tablename__ = "length_weight"
    year: int = column("Year")
    a: float = column("The factor")
    b: float = column("The exponent")
    se_log_a: float = column("Standard error of log a")
    se_b: float = column("Standard error of b")
    sigma: float = column("Residual SD of log weight")
    fish: float = column("Fish in the fit")
    pooled: bool = column("Whether it is the fit to all years, as this one weighed too few")


class AgeLengthKey(Versioned, table=True):
    """The share of each age among the fish of a length"""

    __tablename__ = "age_length_keys"
    year: int = column("Year")
    length_cm: float = column("Lower edge of the bin")
    age: int = column("Age in years; the oldest may be a plus group")
    proportion: float = column("The share used")
    fish: float = column("Fish of this length and age in this year")
    basis: str = column("Whose fish gave the share: the year, all years or nearest length")
