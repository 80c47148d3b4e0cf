"""Building blocks of the table definitions."""

from typing import Any

from sqlalchemy.orm import declared_attr
from sqlmodel import Field, SQLModel

MONTH = "The time of year, if it is known: 8 is 1 August, and 8.5 the middle of that month"


def column(description: str, **options: Any) -> Any:
    return Field(description=description, **options)


class Versioned(SQLModel):
    """Rows that one version of one block wrote. They are only ever added."""

    __table_args__ = {"schema": "history"}

    stock: str = column("The stock")
    name: str = column("The block in otolith.toml that wrote the row")
    version: str = column("Hash of all that the row was made from; see catalog.versions")

    # These rows move in bulk through Arrow. Only the mapper needs a key: the table has no index.
    @declared_attr.directive
    def __mapper_args__(cls) -> dict[str, Any]:
        return {"primary_key": ["version"]}


class Interval(SQLModel):
    lower: float | None = column("Lower end of the interval")
    upper: float | None = column("Upper end of the interval")
    level: float | None = column("The interval's probability, such as 0.95")


class _Point(SQLModel):
    estimate: float | None = column("Posterior median or maximum-likelihood estimate")
    se: float | None = column("Posterior standard deviation or standard error")


class Estimate(Interval, _Point):
    pass
