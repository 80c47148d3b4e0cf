"""Settings of a management strategy evaluation."""

from typing import Literal, Self

from pydantic import Field, NonNegativeFloat, NonNegativeInt, PositiveFloat, model_validator

from models.base import ModelSettings, YearCount
from models.management.settings import Managed, Scenario


class Environment(ModelSettings):
    """`effect` is the change in the log of the yearly deviation for each unit of the variable."""

    effect: float
    values: list[float] | None = Field(None, min_length=1)
    source: str | None = None

    @model_validator(mode="after")
    def _one_variable(self) -> Self:
        if (self.values is None) == (self.source is None):
            raise ValueError("give values or source")
        return self


class Conditions(ModelSettings):
    steepness: float | None = Field(None, gt=0.2, le=1)
    productivity: PositiveFloat = 1.0
    recruitment: PositiveFloat = 1.0
    recruitment_for: YearCount | None = None
    process_sd: NonNegativeFloat | None = None
    autocorrelation: float = Field(0.0, gt=-1, lt=1)
    environment: Environment | None = None
    assessment_sd: NonNegativeFloat = 0.2
    assessment_autocorrelation: float = Field(0.5, gt=-1, lt=1)
    assessment_bias: PositiveFloat = 1.0
    index_sd: NonNegativeFloat = 0.3
    hyperstability: PositiveFloat = 1.0
    implementation_sd: NonNegativeFloat = 0.1
    implementation_bias: PositiveFloat = 1.0
    data_lag: int = Field(1, ge=1, le=10)


class Refit(ModelSettings):
    index: str
    shape: Literal["schaefer", "fox"] = "schaefer"
    k: PositiveFloat | None = None
    fmsy: PositiveFloat | None = None
    prior_sd: PositiveFloat = 0.5
    process_sd: PositiveFloat = 0.2
    index_sd: PositiveFloat = 0.3


class Procedure(Scenario):
    refit: Refit | None = None

    @model_validator(mode="after")
    def _refit_has_a_rule(self) -> Self:
        if self.refit and self.rule is None:
            raise ValueError("refit needs a rule to apply to its estimates")
        return self


class MseSettings(Conditions, Managed):
    procedures: dict[str, Procedure] = Field(min_length=1)
    scenarios: dict[str, Conditions] = Field({"base": Conditions()}, min_length=1)
    replicates: int = Field(1000, ge=2, le=100_000)
    years: int = Field(30, ge=2, le=500)
    interim_catch_t: list[NonNegativeFloat] = []
    parameter_error: bool = True
    interval: float = Field(0.8, gt=0, lt=1)
    seed: NonNegativeInt = 1

    def conditions(self) -> dict[str, Conditions]:
        """Returns each scenario's conditions: the block's, overridden by the scenario's own."""
        shared = {key: getattr(self, key) for key in Conditions.model_fields}
        conditions = {}
        for name, scenario in self.scenarios.items():
            overrides = {key: getattr(scenario, key) for key in scenario.model_fields_set}
            conditions[name] = Conditions(**shared | overrides)
        return conditions
