"""Settings of the sampler and of its convergence checks."""

from pydantic import Field, NonNegativeFloat, PositiveInt

from models.base import ModelSettings


class SamplerSettings(ModelSettings):
    chains: int = Field(4, ge=2, le=64)
    warmup: int = Field(900, ge=50)
    draws: int = Field(2500, ge=20)
    target_accept: float = Field(0.95, gt=0.5, lt=1)
    retries: int = Field(4, ge=0, le=6)
    min_ess: PositiveInt = 1000
    max_rhat: float = Field(1.01, gt=1)
    max_divergent_share: NonNegativeFloat = 0.001
