"""Settings of the refits that any assessment model has."""

from typing import Literal

from pydantic import Field, NonNegativeFloat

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
