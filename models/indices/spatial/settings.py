"""Settings of spatio-temporal indices, and of their simulation test."""

from typing import Annotated, ClassVar, Literal, Self

from pydantic import Field, NonNegativeFloat, PositiveFloat, model_validator

from models.base import ModelSettings
from models.indices.formula import SPATIAL, YEAR, YEARLY, Formula, parse
from models.indices.settings import CellSize, RegressionSettings, Seed

Knots = Annotated[int, Field(ge=4, le=1500)]
_MOST_YEARLY_EFFECTS = 30_000  # A year's block of the Hessian is dense: 7 GB at this size.
TOTAL = "total"
PLACES = ("easting", "northing")  # columns that the model adds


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
        """The encounter part's are the other's, but for the keys that it sets."""
        own = self.encounter_fields if part == "encounter" else None
        return self.fields.model_copy(update=own.model_dump(exclude_unset=True) if own else {})

    @property
    def formulas(self) -> dict[str, Formula]:
        def with_fields(formula: Formula, fields: FieldSettings) -> Formula:
            on = (SPATIAL,) * fields.spatial + (YEARLY,) * (fields.yearly != "off")
            return Formula(formula.response, formula.terms, formula.groups, formula.offsets, on)

        return {n: with_fields(one, self.fields_of(n)) for n, one in super().formulas.items()}

    @property
    def has_fields(self) -> bool:
        return any(formula.fields for formula in self.formulas.values())

    @property
    def component_names(self) -> list[str]:
        return [f"{n}{i + 1}" for n, some in self.components.items() for i in range(len(some))]

    @property
    def columns(self) -> list[str]:
        """Those that the records must have."""
        inputs = (name for some in self.components.values() for name in some)
        named = dict.fromkeys([*super().columns, *inputs])
        return [name for name in named if name not in (*PLACES, *self.component_names)]

    @property
    def total(self) -> bool:
        return len(self.categories) > 1

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        problems = {
            "areas does not apply: the grid's cells have their own sizes": self.areas is not None,
            "give category or categories, not both": self.category and self.categories,
            "categories must differ, and none may be total": len({*self.categories} - {TOTAL})
            < len(self.categories),
            "encounter_fields is for the delta families": self.encounter_fields
            and "encounter" not in self.formulas,
            "a supplied mesh needs its projection, or coordinates": self.mesh.vertices
            and not (self.projection or self.coordinates),
            "the response cannot have a constant added": self.response.added,
            "catchability must list columns of the formula, other than year": not set(
                self.catchability
            )
            <= set(self.columns) - {YEAR},
            "at is for the columns under catchability, and those of an offset": not set(self.at)
            <= {*self.catchability, *self.offset_columns},
            f"mesh.knots x categories must be at most {_MOST_YEARLY_EFFECTS:,}": self.has_fields
            and not self.mesh.vertices
            and self.mesh.knots * len(self.categories) > _MOST_YEARLY_EFFECTS,
            "with no year in the formula and no yearly fields, every year is the same": YEAR
            not in parse(self.formula).variables
            and self.fields.yearly == "off",
        }
        for problem, found in problems.items():
            if found:
                raise ValueError(problem)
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
