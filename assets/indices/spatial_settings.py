"""A spatio-temporal block's settings: the model's, and those that draw on the warehouse."""

import re
from typing import Literal, Self

from pydantic import model_validator

from ingest.derived.settings import ClimateColumn, DerivedColumn
from ingest.tables.settings import ColumnName, Formula
from models.base import ModelSettings
from models.indices.spatial.settings import Knots, SpatialSettings
from models.indices.spatial.unused import spatial_keys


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

    def unused_keys(self) -> dict[str, str]:
        """Returns the keys that would change nothing, with the reasons."""
        unused = spatial_keys(self)
        if not self.has_fields:
            unused["sensitivity.knots"] = "the model has no fields"
        elif self.sensitivity.knots:
            unused.pop("mesh.placement", None)

        def is_used_by_another(name: str) -> bool:
            others = (repr(spec) for key, spec in self.grid_columns.items() if key != name)
            texts = " ".join([*others, *self.sensitivity.without.values()])
            return bool(re.search(rf"\b{re.escape(name)}\b", texts))

        of_grid = {*self.columns, self.area or "stratum", *(self.coordinates or ()), "km2"}
        for key, used in (
            ("grid_columns", of_grid - {*self.catchability}),
            ("yearly_columns", of_grid),
        ):
            for name in getattr(self, key):
                if name not in used and not is_used_by_another(name):
                    unused[f"{key}.{name}"] = f"no term takes {name} from there"
        return unused
