"""A spatio-temporal block's settings: the model's, and those that draw on the warehouse."""

from typing import Literal, Self

from pydantic import model_validator

from models.base import ModelSettings
from models.indices.spatial.settings import Knots, SpatialSettings
from warehouse.derived.settings import ClimateColumn, DerivedColumn
from warehouse.readers.settings import ColumnName, Formula


class Sensitivity(ModelSettings):
    knots: list[Knots] = []
    without: dict[ColumnName, Formula] = {}


class SpatialBlockSettings(SpatialSettings):
    grid: str | None = None
    grid_columns: dict[ColumnName, DerivedColumn] = {}
    yearly_columns: dict[ColumnName, ClimateColumn] = {}
    aggregate: Literal["sum", "mean"] | None = None
    sensitivity: Sensitivity = Sensitivity()

    @model_validator(mode="after")
    def _grid_has_coordinates(self) -> Self:
        if self.coordinates and not self.grid:
            raise ValueError("with coordinates, name a grid that has them too")
        return self
