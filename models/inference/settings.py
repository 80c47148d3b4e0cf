"""Settings of the sampler and of its convergence checks."""

from typing import Annotated, Self

from pydantic import Field, NonNegativeFloat, model_validator

from models.base import ModelSettings

MOST_DRAWS = 20_000_000  # over all chains, which would fill tens of GB
Warmup = Annotated[int, Field(ge=50, le=MOST_DRAWS // 2)]
Draws = Annotated[int, Field(ge=20, le=MOST_DRAWS // 2)]
SampleSize = Annotated[int, Field(gt=0, le=50 * MOST_DRAWS)]


class SamplerSettings(ModelSettings):
    chains: int = Field(4, ge=2, le=64)
    warmup: Warmup = 900
    draws: Draws = 2500
    target_accept: float = Field(0.95, gt=0.5, lt=1)
    retries: int = Field(4, ge=0, le=6)
    min_ess: SampleSize = 1000
    max_rhat: float = Field(1.01, gt=1)
    max_divergent_share: NonNegativeFloat = 0.001

    @model_validator(mode="after")
    def _fits_in_memory(self) -> Self:
        if self.chains * self.draws > MOST_DRAWS:
            raise ValueError(f"chains x draws must be at most {MOST_DRAWS:,}")
        return self
