"""Settings of steepness from life history. Lengths are in cm, weights in g and ages in days."""

from typing import Annotated, Literal, Self

from pydantic import Field, NonNegativeInt, PositiveFloat, model_validator

from models.base import ModelSettings

Cv = Annotated[float, Field(ge=0, le=2)]
Negative = Annotated[float, Field(lt=0)]


class LifeHistory(ModelSettings):
    l_inf_cm: PositiveFloat
    k_per_day: PositiveFloat
    t0_days: float
    weight_a: PositiveFloat
    weight_b: PositiveFloat
    maturity_cm: PositiveFloat
    maturity_slope: Negative
    days_between_batches: PositiveFloat
    eggs_per_g: PositiveFloat
    spawning_months: PositiveFloat
    natural_mortality: list[PositiveFloat] = Field(min_length=1, max_length=1000)
    early_days: PositiveFloat
    egg_dry_g: PositiveFloat
    larval_scale: PositiveFloat = 2.2e-4
    larval_exponent: Negative = -0.85
    juvenile_scale: PositiveFloat = 5.26e-3
    juvenile_exponent: Negative = -0.25


class Scenario(ModelSettings):
    change: float = Field(0.0, gt=-1, lt=1)
    cv: Cv | None = None


class SteepnessSettings(LifeHistory):
    curve: Literal["gompertz", "von_bertalanffy"]
    oldest_days: float = Field(gt=0, le=73_000)
    female_share: float = Field(0.5, gt=0, le=1)
    dry_share: float = Field(0.2, gt=0, le=1)
    critical_dry_g: PositiveFloat = 0.00504
    first_day: Literal[0, 1] = 0
    cv: Cv = 0.2
    cv_of: dict[str, Cv] = {}
    scenarios: dict[str, Scenario] = Field(
        {
            "prevailing": Scenario(),
            "favourable": Scenario(change=0.05),
            "favourable_variable": Scenario(change=0.05, cv=0.4),
            "unfavourable": Scenario(change=-0.05),
            "unfavourable_variable": Scenario(change=-0.05, cv=0.4),
        },
        min_length=1,
    )
    simulations: int = Field(250, ge=1, le=10_000)
    populations: int = Field(500, ge=1, le=2_000)
    individuals: int = Field(1000, ge=10, le=10_000)
    interval: float = Field(0.8, gt=0, lt=1)
    seed: NonNegativeInt = 1

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        fitted = {"l_inf_cm", "k_per_day", "t0_days", "weight_a", "weight_b"}
        known = {"growth", "weight", *LifeHistory.model_fields} - fitted
        if unknown := set(self.cv_of) - known:
            raise ValueError(f"cv_of has {min(unknown)}; its keys are {', '.join(sorted(known))}")
        if self.oldest_days < self.early_days + 90:
            raise ValueError("oldest_days must be 90 or more past early_days")
        if self.curve == "von_bertalanffy" and self.t0_days >= self.early_days:
            raise ValueError("t0_days must be below early_days")
        return self
