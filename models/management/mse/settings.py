"""Settings of a management strategy evaluation."""

from typing import Annotated, Literal, Self

from pydantic import Field, NonNegativeFloat, NonNegativeInt, PositiveFloat, model_validator

from models.base import ModelSettings, YearCount, YearRange
from models.management.series_settings import SeriesSettings
from models.management.settings import Climate, Correlation, Fishing, Managed, Rule, Share

CONSTANTS = tuple(Fishing.model_fields)
RuleNumber = Literal[
    "f_fraction",
    "breakpoint",
    "breakpoint_b0",
    "breakpoint_t",
    "biomass_limit",
    "biomass_limit_b0",
    "biomass_limit_t",
    "percentile",
    "max_change",
    "max_increase",
    "max_decrease",
    "floor_t",
    "ceiling_t",
    "gain",
]
# A target for one of these is met from above, and one for a risk from below.
Benefit = Literal[
    "p_green",
    "p_green_at_end",
    "p_above_bmsy",
    "p_above_bmsy_at_end",
    "p_rebuilt",
    "p_above_forage",
    "forage_left",
    "mean_catch",
    "mean_revenue",
]
Risk = Literal[
    "p_below_limit",
    "p_below_limit_at_end",
    "p_ever_below_limit",
    "p_overfishing",
    "p_closed",
    "p_collapsed",
    "p_biomass_collapsed",
    "catch_variation",
    "revenue_variation",
    "years_to_rebuild",
]
# Of an error as large as the assessment's own, most is in the reference points, and so lasts.
_LASTING_AUTOCORRELATION, _STATED_SD_AUTOCORRELATION = 0.9, 0.5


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


class AssumedEffect(SeriesSettings):
    """An effect that is stated, not estimated: a predator's, a competitor's or the climate's.

    `coefficient` is the change in the log of the process for one standard deviation of the series.
    """

    on: Literal["productivity", "recruitment", "natural_mortality"]
    coefficient: float = Field(ge=-5, le=5)


class Price(ModelSettings):
    """The price of a tonne is per_t (catch / at_catch_t)^-flexibility, with lognormal error."""

    per_t: PositiveFloat
    sd: float = Field(0.0, ge=0, le=2)
    flexibility: float = Field(0.0, ge=0, lt=1)
    at_catch_t: PositiveFloat | None = None


class Conditions(ModelSettings):
    """Where a value is None, it comes from the assessment or the calendar."""

    steepness: float | None = Field(None, gt=0.2, le=1)
    productivity: PositiveFloat = 1.0
    recruitment: PositiveFloat = 1.0
    recruitment_for: YearCount | None = None
    recruitment_years: YearRange | None = None
    process_sd: NonNegativeFloat | None = None
    autocorrelation: Correlation | Literal["fitted"] = 0.0
    environment: Environment | None = None
    effects: dict[str, AssumedEffect] = {}
    climate: dict[str, Climate] = {}
    assessment_sd: NonNegativeFloat | None = None
    assessment_autocorrelation: Correlation | None = None
    assessment_bias: PositiveFloat = 1.0
    index_sd: NonNegativeFloat | None = None
    hyperstability: PositiveFloat | None = None
    implementation_sd: NonNegativeFloat = 0.1
    implementation_bias: PositiveFloat = 1.0
    data_lag: int | None = Field(None, ge=1, le=10)
    price: Price | None = None

    @property
    def assessment_persistence(self) -> float:
        """Returns the share of the assessment's log error that is left after a year."""
        if self.assessment_autocorrelation is not None:
            return self.assessment_autocorrelation
        if self.assessment_sd is None:
            return _LASTING_AUTOCORRELATION
        return _STATED_SD_AUTOCORRELATION if self.assessment_sd else 0.0


# A scenario adds to these tables of the block. Any other key replaces the block's.
MERGED_KEYS = ("effects", "climate")


class MseScenario(Conditions):
    assessment: str | None = None  # that is taken to be true, if not the block's


class Refit(ModelSettings):
    index: str
    shape: Literal["schaefer", "fox"] = "schaefer"
    k: PositiveFloat | None = None
    fmsy: PositiveFloat | None = None
    prior_sd: PositiveFloat = 0.5
    process_sd: PositiveFloat = 0.2
    index_sd: PositiveFloat = 0.3
    hyperstability: PositiveFloat | None = None


class Tuning(ModelSettings):
    """Asks for the value of `parameter`, within `range`, at which `metric` is at `target`."""

    parameter: Literal["catch_t", "f", "f_over_fmsy", RuleNumber]
    range: Annotated[list[NonNegativeFloat], Field(min_length=2, max_length=2)]
    metric: Literal[Benefit, Risk]
    target: NonNegativeFloat
    scenario: str | None = None

    @model_validator(mode="after")
    def _can_be_met(self) -> Self:
        if self.range[0] >= self.range[1]:
            raise ValueError("range must go from a lower value to a higher one")
        if self.metric.startswith("p_") and self.target > 1:
            raise ValueError(f"{self.metric} is a probability: write 0.6 for 60%")
        return self

    def applied_to(self, rule: Rule, value: float) -> Rule:
        """Returns the rule with this value of the parameter. Raises ValueError if it is invalid."""
        return Rule.model_validate(rule.model_dump(exclude_unset=True) | {self.parameter: value})


class Procedure(Fishing):
    rule: str | None = None
    refit: Refit | None = None
    tune: Tuning | None = None

    @property
    def kinds(self) -> set[str]:
        """Returns which of catch_t, f, f_over_fmsy and rule it has. A tuned one needs no value."""
        given = {key for key in (*CONSTANTS, "rule") if getattr(self, key) is not None}
        if self.tune:
            given.add(self.tune.parameter if self.tune.parameter in CONSTANTS else "rule")
        return given

    @model_validator(mode="after")
    def _exactly_one(self) -> Self:
        if self.tune and self.tune.parameter not in CONSTANTS and self.rule is None:
            raise ValueError(f"{self.tune.parameter} is a key of a rule, so name the rule to tune")
        if len(self.kinds) != 1:
            tuned = ", and tune only that one" if self.tune else ""
            raise ValueError(f"give exactly one of catch_t, f, f_over_fmsy and rule{tuned}")
        if self.refit and self.rule is None:
            raise ValueError("refit needs a rule to apply to its estimates")
        return self


class MseSettings(Conditions, Managed):
    procedures: dict[str, Procedure] = Field(min_length=1)
    scenarios: dict[str, MseScenario] = Field({"base": MseScenario()}, min_length=1)
    replicates: int = Field(1000, ge=2, le=100_000)
    years: int = Field(30, ge=2, le=500)
    interim_catch_t: list[NonNegativeFloat] = []
    parameter_error: bool = True
    collapse: Share = 0.1  # of BMSY
    forage_b0: Share = 0.4
    kept_paths: int = Field(10, ge=0, le=1000)
    interval: float = Field(0.8, gt=0, lt=1)
    seed: NonNegativeInt = 1

    def conditions(self) -> dict[str, MseScenario]:
        """Returns each scenario's conditions: the block's, overridden by the scenario's own."""
        shared = {key: getattr(self, key) for key in MseScenario.model_fields}
        conditions = {}
        for name, scenario in self.scenarios.items():
            overrides = {key: getattr(scenario, key) for key in scenario.model_fields_set}
            overrides |= {key: shared[key] | getattr(scenario, key) for key in MERGED_KEYS}
            conditions[name] = MseScenario(**shared | overrides)
        return conditions

    def tuning_scenario(self, tuning: Tuning) -> str:
        """Returns the scenario in which a procedure is tuned: that which it names, or the first."""
        return tuning.scenario or next(iter(self.scenarios))
