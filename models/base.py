"""What every model shares: its error, its settings base class and its progress callback."""

from collections.abc import Callable
from typing import Annotated, TypeVar

from pydantic import AfterValidator, BaseModel, ConfigDict, Field

Number = TypeVar("Number", int, float)


def in_rising_order(values: list[Number]) -> list[Number]:
    """Returns a setting's values, or refuses them if they are out of order."""
    if sorted(values) != values:
        raise ValueError("these must be in rising order")
    return values


Progress = Callable[[str], None]
# Far beyond any real value, so that these refuse only what is absurd.
MOST_YEARS, MOST_RECORDS = 100_000, 1_000_000_000
Year = Annotated[int, Field(ge=-MOST_YEARS, le=MOST_YEARS)]
YearCount = Annotated[int, Field(ge=1, le=MOST_YEARS)]
YearRange = Annotated[
    list[Year], Field(min_length=2, max_length=2), AfterValidator(in_rising_order)
]
Age = Annotated[int, Field(ge=0, le=MOST_YEARS)]


class ModelError(ValueError):
    """Data or settings that a model cannot use. The message names the cause."""


class ModelSettings(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, strict=True, allow_inf_nan=False)


def silent(message: str) -> None:
    """A progress callback that reports nothing."""
