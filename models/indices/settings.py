"""Settings of indices, of area strata and of gear calibrations."""

import math
import re
from collections.abc import Iterable
from typing import Annotated, Any, ClassVar, Literal, NamedTuple, Self

from pydantic import AfterValidator, Discriminator, Field, PositiveFloat, Tag, model_validator

from models.base import MOST_RECORDS, ModelSettings
from models.indices import expressions
from models.indices.formula import YEAR, Formula, parse

FamilyName = Literal[
    "lognormal", "gamma", "delta_lognormal", "delta_gamma", "tweedie", "negative_binomial"
]
Level = Annotated[float, Field(gt=0, lt=1)]
Seed = Annotated[int, Field(ge=0)]
CellSize = Annotated[float, Field(ge=1e-6, le=90)]
_MOST_BINNINGS = 10_000


def _is_a_formula(text: str) -> str:
    parse(text)
    return text


FormulaText = Annotated[str, AfterValidator(_is_a_formula)]
AREA_RULES = ("cells", "drawn", "equal")
Areas = Annotated[
    Annotated[str, Tag("named")] | Annotated[dict[str, PositiveFloat], Tag("listed")],
    Discriminator(lambda areas: "listed" if isinstance(areas, dict) else "named"),
]


class Response(NamedTuple):
    expression: str  # on its own scale, with no log
    family: str
    added: float  # to it, before its log is taken


def _columns_of(texts: Iterable[str]) -> list[str]:
    return list(dict.fromkeys(column for text in texts for column in expressions.columns_in(text)))


class CatchRecordSettings(ModelSettings):
    source: str
    cell_size: CellSize | None = None
    min_vessels: int | None = Field(None, ge=0, le=MOST_RECORDS)


class AreaIndexSettings(CatchRecordSettings):
    area: str | None = None
    areas: Areas | None = None
    calibration: str | None = None
    interval: Level = 0.95


class ModelChoice(ModelSettings):
    """A formula and its family."""

    needs_year: ClassVar[bool] = True

    formula: FormulaText
    family: FamilyName | None = None
    encounter_formula: FormulaText | None = None
    factors: list[str] = []

    @property
    def response(self) -> Response:
        """The response and its family. It raises a ValueError if the two do not go together."""
        formula = parse(self.formula)
        written = formula.response
        if not written:
            raise ValueError('the formula needs a response, as in "log(cpue) ~ year + area"')
        logged = expressions.unlogged(written)
        expression, added = logged or (written, 0.0)
        if re.search(r"\b(log|sqrt)[0-9p]*\(", expression):
            raise ValueError("the response must be a catch or a rate, or the natural log of one")
        families_of_logs = [None, "lognormal"]
        if not added:
            families_of_logs.append("delta_lognormal")
        if logged and self.family not in families_of_logs:
            raise ValueError(f"with the family {self.family}, write {expression} without the log")
        if not logged and not self.family:
            raise ValueError(f"give a family, or write the response as log({written})")
        if added and formula.offsets:
            raise ValueError("a constant inside the log cannot go with an offset")
        return Response(expression, self.family or "lognormal", added)

    @property
    def formulas(self) -> dict[str, Formula]:
        """Each part's formula. The encounter part defaults to the other's terms, less offsets."""
        formula = parse(self.formula)
        if not self.response.family.startswith("delta"):
            return {"all": formula}
        if self.encounter_formula:
            encounter = parse(self.encounter_formula)
        else:
            encounter = Formula(response=None, terms=formula.terms, groups=formula.groups)
        return {"encounter": encounter, "positive": formula}

    @property
    def columns(self) -> list[str]:
        """The columns of the records that the formulas use."""
        return [column for formula in self.formulas.values() for column in formula.columns]

    @property
    def grouping_columns(self) -> list[str]:
        """The columns of the random intercepts."""
        groups = (group for formula in self.formulas.values() for group in formula.groups)
        return _columns_of(name for group in groups for name in group)

    @property
    def offset_columns(self) -> list[str]:
        """The columns of the offsets."""
        return _columns_of(text for formula in self.formulas.values() for text in formula.offsets)

    @property
    def label_columns(self) -> list[str]:
        """The columns whose values only tell levels apart, even if they are numbers."""
        variables = (name for formula in self.formulas.values() for name in formula.variables)
        wrapped = _columns_of(filter(expressions.factor_argument, variables))
        return [*self.factors, *self.grouping_columns, *wrapped]

    @model_validator(mode="after")
    def _is_sound(self) -> Self:
        return self.checked()

    def checked(self) -> Self:
        """Returns these settings, and raises a ValueError if they make no model."""
        formulas = self.formulas
        if self.encounter_formula and "encounter" not in formulas:
            raise ValueError("encounter_formula is for the delta families")
        if self.encounter_formula and formulas["encounter"].response:
            raise ValueError('write encounter_formula with no response, as in "~ year + area"')
        if self.needs_year and YEAR not in parse(self.formula).variables:
            raise ValueError("the formula must have year as a factor")
        if not all(formula.terms for formula in formulas.values()):
            raise ValueError("a formula needs an intercept or a fixed term")
        if unused := [name for name in self.factors if name not in self.columns]:
            raise ValueError(f"factors lists {unused[0]}, which the formula does not use")
        return self


def _is_a_variable(text: str) -> str:
    expressions.variable_label(text)
    return text


class Selection(ModelSettings):
    criterion: Literal["aic", "aicc", "bic"] = "bic"
    search: Literal["backward", "exhaustive"] = "backward"
    keep: list[FormulaText] = []
    keep_fields: bool = False
    alternatives: dict[str, list[Annotated[str, AfterValidator(_is_a_variable)]]] = {}

    @model_validator(mode="after")
    def _can_be_searched(self) -> Self:
        if math.prod(len(others) + 1 for others in self.alternatives.values()) > _MOST_BINNINGS:
            raise ValueError(f"alternatives may have at most {_MOST_BINNINGS:,} combinations")
        return self


class CrossValidation(ModelSettings):
    folds: int = Field(5, ge=2, le=100)
    repeats: int = Field(10, ge=1, le=1000)


class RegressionSettings(ModelChoice, AreaIndexSettings):
    category: str | None = None
    at: dict[str, float | str | bool] = {}
    selection: Selection | None = None
    cross_validation: CrossValidation | None = None
    bias_correction: bool = False
    relative: bool = False
    unit: str | None = None
    seed: Seed = 1

    @property
    def alternative_variables(self) -> list[str]:
        """The variables that selection may put in place of the formula's."""
        if not self.selection:
            return []
        return [name for names in self.selection.alternatives.values() for name in names]

    @property
    def columns(self) -> list[str]:
        """The columns of the records that the formulas and their alternatives use."""
        return [*super().columns, *_columns_of(self.alternative_variables)]

    @model_validator(mode="after")
    def _names_what_the_formula_has(self) -> Self:
        formulas = self.formulas.values()
        selection = self.selection or Selection()
        variables = {name for formula in formulas for name in formula.variables}
        terms = {frozenset(term) for formula in formulas for term in formula.terms}
        unknown: dict[str, Any] = {
            "at": set(self.at) - set(self.columns),
            "selection.alternatives": set(selection.alternatives) - (variables - {YEAR}),
            "selection.keep": {
                text
                for text in selection.keep
                if not {frozenset(term) for term in parse(text).terms if term} <= terms
            },
        }
        for key, names in unknown.items():
            if names:
                raise ValueError(f"{key} names {min(names)}, which is not in the formula")
        return self


class GlmSettings(RegressionSettings):
    bootstrap: int = Field(1000, ge=0, le=100_000)

    @model_validator(mode="after")
    def _fixed_only(self) -> Self:
        if any(formula.groups for formula in self.formulas.values()):
            raise ValueError('the formula has a random effect, so set method = "glmm"')
        if 0 < self.bootstrap < 20:
            raise ValueError("bootstrap must be 0, or 20 or more")
        return self


class GlmmSettings(RegressionSettings):
    reml: bool = False
    bias_correction: bool = True

    @model_validator(mode="after")
    def _has_random_effects(self) -> Self:
        if not any(formula.groups for formula in self.formulas.values()):
            raise ValueError('the formula has no term such as (1 | vessel), so set method = "glm"')
        return self


class SweptAreaSettings(AreaIndexSettings):
    areas: Areas
    total: bool = False
    unsampled: Literal["no_index", "year_mean", "empty"] = "no_index"

    @model_validator(mode="after")
    def _has_sizes(self) -> Self:
        if self.areas == "equal":
            raise ValueError("a swept-area index needs its areas in km2")
        return self


class StrataSettings(CatchRecordSettings):
    category: str | None = None
    formula: FormulaText | None = None
    family: FamilyName | None = None
    factors: list[str] = []
    max_strata: int = Field(6, ge=2, le=50)

    @property
    def model(self) -> ModelChoice | None:
        """The model that scores the strata, if any. In its formula, `area` is the strata."""
        if self.formula is None:
            return None
        return ModelChoice.model_construct(
            formula=self.formula, family=self.family, factors=self.factors
        )

    @model_validator(mode="after")
    def _models_the_area(self) -> Self:
        if self.model and "area" not in parse(self.model.checked().formula).variables:
            raise ValueError("the formula must have the term area, which stands for the strata")
        return self


class PartitionSettings(StrataSettings):
    formula: FormulaText
    min_records: int = Field(30, ge=1, le=MOST_RECORDS)


class MedoidSettings(StrataSettings):
    weight: PositiveFloat = 1.0
    k: int | None = Field(None, ge=2, le=50)


class CalibrationSettings(ModelSettings):
    source: str
    reference: str
    interval: Level = 0.95
    seed: Seed = 1
