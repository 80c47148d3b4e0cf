"""Settings of the peels and pools of any assessment model."""

from typing import Literal, Self

from pydantic import Field, NonNegativeFloat, PositiveFloat, model_validator

from models.base import ModelSettings
from models.inference.settings import Draws, SamplerSettings, SampleSize, Warmup


class PeelSampler(SamplerSettings):
    """Peels need medians only, so they draw less."""

    warmup: Warmup = 300
    draws: Draws = 600
    min_ess: SampleSize = 200
    max_rhat: float = Field(1.03, gt=1)
    max_divergent_share: NonNegativeFloat = 0.01
    target_accept: float = Field(0.9, gt=0.5, lt=1)


class RetrospectiveSettings(ModelSettings):
    assessment: str
    peels: int = Field(5, ge=1, le=30)
    cut: Literal["own_lag", "one_year"] = "own_lag"
    calendar: str | None = None
    sampler: PeelSampler = PeelSampler()


class PoolSettings(ModelSettings):
    members: list[str] = Field(min_length=2)
    weights: list[PositiveFloat] | None = None
    same_catch: bool = True
    interval: float = Field(0.95, gt=0, lt=1)

    @model_validator(mode="after")
    def _one_weight_each(self) -> Self:
        if len(set(self.members)) < len(self.members):
            raise ValueError("a member is listed twice; use weights to count it more")
        if self.weights is not None and len(self.weights) != len(self.members):
            raise ValueError("weights needs one number for each member")
        return self
