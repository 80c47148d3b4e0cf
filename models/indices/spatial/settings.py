"""Settings of spatio-temporal indices, and of their simulation test."""

from dataclasses import replace
from typing import Annotated, ClassVar, Literal, Self

from pydantic import Field, NonNegativeFloat, PositiveFloat, model_validator

from models.base import ModelSettings
from models.indices.formula import SPATIAL, YEAR, YEARLY, Formula, parse
from models.indices.settings import CellSize, RegressionSettings, Seed

Knots = Annotated[int, Field(ge=4, le=1500)]
_MOST_YEARLY_EFFECTS = 30_000  # A year's block of the Hessian is dense: 7 GB at this size.
TOTAL = "total"
POSITION_COLUMNS = ("easting", "northing")  # columns that the model adds


class FieldSettings(ModelSettings):
    spatial: bool = True
    yearly: Literal["off", "iid", "ar1", "random_walk"] = "iid"
    anisotropy: bool = False


class MeshSettings(ModelSettings):
    knots: Knots = 100
    placement: Literal["kmeans", "uniform"] = "kmeans"
    vertices: str | None = None
    triangles: str | None = None

    @model_validator(mode="after")
    def _made_or_supplied(self) -> Self:
        if bool(self.vertices) != bool(self.triangles):
            raise ValueError("a supplied mesh needs both vertices and triangles")
        return self


class SpatialSettings(RegressionSettings):
    needs_year: ClassVar[bool] = False

    categories: list[str] = []
    fields: FieldSettings = FieldSettings()
    encounter_fields: FieldSettings | None = None
    time_steps: Literal["calendar", "surveyed"] = "calendar"
    mesh: MeshSettings = MeshSettings()
    projection: str | None = None
    coordinates: Annotated[list[str], Field(min_length=2, max_length=2)] | None = None
    catchability: list[str] = []
    components: dict[str, Annotated[list[str], Field(min_length=2)]] = {}
    response_scale: PositiveFloat = 1.0
    bias_correction: bool = True

    def fields_of(self, part: str) -> FieldSettings:
        """Returns a part's fields. `encounter_fields` changes only the keys that it sets."""
        if part != "encounter" or self.encounter_fields is None:
            return self.fields
        return self.fields.model_copy(update=self.encounter_fields.model_dump(exclude_unset=True))

    @property
    def formulas(self) -> dict[str, Formula]:
        """Each part's formula, with its fields."""
        formulas = {}
        for part, formula in super().formulas.items():
            settings = self.fields_of(part)
            fields = []
            if settings.spatial:
                fields.append(SPATIAL)
            if settings.yearly != "off":
                fields.append(YEARLY)
            formulas[part] = replace(formula, fields=tuple(fields))
        return formulas

    @property
    def has_fields(self) -> bool:
        """Whether any part has a field."""
        return any(formula.fields for formula in self.formulas.values())

    @property
    def component_names(self) -> list[str]:
        """The columns of the principal components, which are numbered from one."""
        return [
            f"{name}{index + 1}"
            for name, inputs in self.components.items()
            for index in range(len(inputs))
        ]

    @property
    def columns(self) -> list[str]:
        """The columns that the records must have."""
        inputs = (name for names in self.components.values() for name in names)
        named = dict.fromkeys([*super().columns, *inputs])
        return [name for name in named if name not in (*POSITION_COLUMNS, *self.component_names)]

    @property
    def total(self) -> bool:
        """Whether the index has a series for the categories' total."""
        return len(self.categories) > 1

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if self.areas is not None:
            raise ValueError("areas does not apply: the grid's cells have their own sizes")
        if self.category and self.categories:
            raise ValueError("give category or categories, not both")
        if len(set(self.categories) - {TOTAL}) < len(self.categories):
            raise ValueError("categories must differ, and none may be total")
        if self.encounter_fields and "encounter" not in self.formulas:
            raise ValueError("encounter_fields is for the delta families")
        if self.mesh.vertices and not (self.projection or self.coordinates):
            raise ValueError("a supplied mesh needs its projection, or coordinates")
        if self.response.added:
            raise ValueError("the response cannot have a constant added")
        if not set(self.catchability) <= set(self.columns) - {YEAR}:
            raise ValueError("catchability must list columns of the formula, other than year")
        if not set(self.at) <= {*self.catchability, *self.offset_columns}:
            raise ValueError("at is for the columns under catchability, and those of an offset")
        yearly_effects = self.mesh.knots * len(self.categories)
        if self.has_fields and not self.mesh.vertices and yearly_effects > _MOST_YEARLY_EFFECTS:
            raise ValueError(f"mesh.knots x categories must be at most {_MOST_YEARLY_EFFECTS:,}")
        if YEAR not in parse(self.formula).variables and self.fields.yearly == "off":
            raise ValueError(
                "with no year in the formula and no yearly fields, every year is the same"
            )
        return self


class SimulationSettings(ModelSettings):
    truth: str
    category: str | None = None
    replicates: int = Field(40, ge=1, le=10_000)
    samples: int = Field(300, ge=10, le=100_000)
    noise_sd: PositiveFloat = 0.2
    preference: NonNegativeFloat = 8.0
    knots: Knots = 100
    max_strata: int = Field(6, ge=2, le=50)
    cell_size: CellSize = 1.0
    seed: Seed = 1
