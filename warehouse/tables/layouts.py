"""The columns of each kind of clean rows.

Users' files bring further columns, so each version has a view of its own: see warehouse/rows.py.
"""

import datetime

from sqlmodel import SQLModel

from warehouse.tables.base import MONTH, column


class Origin(SQLModel):
    source_file: str = column("The file, by its path within the project folder")
    source_row: int = column(
        "The line of that file or the row of its sheet, counting from 1 and including the header; "
        "in Parquet the row, and in NetCDF the time step"
    )


class _When(SQLModel):
    year: int | None = column("Year")
    quarter: int | None = column("Quarter, 1 to 4")
    month: int | None = column("Month, 1 to 12")
    date: datetime.date | None = column("Date, as the file gives it")
    time: datetime.time | None = column("Time of day, as the file gives it")


class _Where(SQLModel):
    lat: float | None = column("Degrees north; of a cell, its centre")
    lon: float | None = column("Degrees east, from -180 up to 180")
    lon360: float | None = column("Degrees east, from 0 up to 360: unbroken across the Pacific")


class _Catch(SQLModel):
    catch: float = column("Catch, in tonnes or in fish")
    catch_unit: str = column("t or number")


class _Fishing(SQLModel):
    area: str | None = column("Area, as the file names it")
    vessel: str | None = column("Vessel")
    fleet: str | None = column("Fleet")
    effort: float = column("Effort, as the file gives it")
    effort_unit: str = column("The unit of effort")


class Logbook(Origin, _Catch, _Fishing, _Where, _When):
    """Fishing operations, or their sums by cell"""


class _Tow(SQLModel):
    tow: str | None = column("The tow; the parts of its key are joined by colons")
    vessel: str | None = column("Vessel")
    gear: str | None = column("Gear")
    stratum: str | None = column("Stratum")
    swept_area_km2: float | None = column("Area swept; one unit of area if only a rate was given")
    duration_min: float | None = column("Duration in minutes")


class Tow(Origin, _Tow, _Where, _When):
    """Survey tows"""


class _Caught(_Catch):
    category: str = column("Species or age")
    density: float | None = column("Catch per square kilometre swept")
    filled: bool = column("Whether this is a zero for which the file has no row")


class SurveyCatch(Origin, _Caught, _Tow, _Where, _When):
    """Catch by survey tow and category"""


class _Pair(SQLModel):
    pair: str = column("The tows that were made together")
    gear: str = column("Gear")
    swept_area_km2: float | None = column("Area swept")
    duration_min: float | None = column("Duration in minutes")


class PairedTow(Origin, _Catch, _Pair):
    """Tows of different gears, made side by side"""


class _Fish(SQLModel):
    tow: str | None = column("The tow that caught it")
    fleet: str | None = column("Fleet")
    category: str | None = column("Species")
    sex: str | None = column("Sex, as the file codes it")
    length_cm: float | None = column("Length, or the lower edge of its class")
    age: float | None = column("Age in years")
    weight_kg: float | None = column("Weight of one fish")
    count: float = column("The number of such fish, as the file gives it")
    raised: float | None = column("In DATRAS lengths, the number of such fish in the whole haul")


class Sample(Origin, _Fish, _When):
    """Fish that were measured or aged"""


class _Bin(SQLModel):
    season: str | None = column("Season")
    fleet: str | None = column("Fleet")
    sex: str | None = column("Sex, as the file codes it")
    sample: str | None = column("Tells apart the compositions of one time and fleet")
    sample_size: float | None = column("Sample size")
    bin: float = column("Lower edge of the bin")
    bin_unit: str = column("cm or years")
    value: float = column("Number or share in the bin, as the file gives it")
    proportion: float = column("Share of its composition, over all bins and sexes")


class Composition(Origin, _Bin, _When):
    """Compositions by length or age"""

    decimal_month: float | None = column(MONTH)


class _Size(SQLModel):
    decimal_month: float | None = column(MONTH)
    season: str | None = column("Season")
    fleet: str | None = column("Fleet; for a weight, also population or spawning")
    sex: str | None = column("Sex, as the file codes it")
    age: float = column("Age in years")
    value: float = column("The mean length or weight")
    unit: str = column("cm or kg")
    count: float | None = column("The fish that were measured")


class SizeAtAge(Origin, _Size, _When):
    """Mean lengths or weights at age"""


class _Area(SQLModel):
    year: int | None = column("Year, if the file has one")
    stratum: str | None = column("Stratum")
    area_km2: float = column("Area in square kilometres")


class Stratum(Origin, _Area):
    """Areas of survey strata"""


class PredictionCell(Origin, _Area, _Where):
    """Cells on which a spatial model predicts"""


class _Climate(SQLModel):
    series: str = column("The series; the source's name if it has only one")
    year: int = column("Year")
    month: int = column("Month, 1 to 12")
    value: float = column("The index")


class ClimateValue(Origin, _Climate):
    """A monthly climate index"""


class _Limit(SQLModel):
    year: int = column("The year that the limit was for")
    limit_t: float = column("The limit for the whole stock, in tonnes")


class LimitSet(Origin, _Limit):
    """The catch limits that were set"""


class _GridValue(_Where):
    field: int = column("The time step; see results.grid_fields")
    value: float = column("The variable, unpacked; a temperature is in degrees Celsius")
    unit: str = column("The unit of value")


class _Stamp(SQLModel):
    time: datetime.datetime | None = column("The field's time stamp; null if it holds for all time")
    year: int | None = column("The year of that stamp")


class GridValue(Origin, _GridValue, _Stamp):
    """An environmental variable by time and cell. A cell with no value has no row"""


class _Season(SQLModel):
    year: int = column("The year in which the window starts")
    area_km2: float = column("The cell's area on the sphere, land included")
    coverage: float = column("The share of the grid's values in the cell and window that exist")


class SeasonValue(_GridValue, _Season):
    """An environmental variable, averaged over a season window and a cell"""
