"""The thresholds of the verdict's tests. docs/verdict.md gives their sources."""

from typing import Annotated, Any, Literal, Self

from pydantic import Discriminator, Field, NonNegativeInt, PositiveFloat, Tag, field_validator

from models.base import ModelSettings

# Hurtado-Ferro et al. (2015), ICES Journal of Marine Science 72: 99-110.
_RHO_LIMITS = {"long_lived": (-0.15, 0.20), "short_lived": (-0.22, 0.30)}
Pair = Annotated[list[float], Field(min_length=2, max_length=2)]
Skippable = Literal[
    "residuals_random",
    "mohns_rho",
    "hindcast_skill",
    "index_recent",
    "index_long_enough",
    "last_catch_usual",
    "state_plausible",
    "state_precise",
    "data_outweigh_priors",
    "limit_plausible",
]


def _form(value: Any) -> str:
    return "text" if isinstance(value, str) else "list"


class Thresholds(ModelSettings):
    """The table [verdict], or an assessment's own."""

    runs_level: float = Field(0.05, gt=0, le=0.5)
    mohns_rho: Annotated[
        Annotated[Literal["long_lived", "short_lived"], Tag("text")] | Annotated[Pair, Tag("list")],
        Discriminator(_form),
    ] = "long_lived"
    max_mase: PositiveFloat = 1.0
    max_index_gap: NonNegativeInt = 1
    min_index_years: NonNegativeInt = 10
    last_catch_ratio: Pair = [0.6, 2.0]
    max_missing_share: float = Field(0.1, ge=0, le=1)
    max_b_over_k: PositiveFloat = 1.3
    max_ssb_over_ssb0: PositiveFloat = 2.0
    f_over_fmsy: Pair = [0.02, 10.0]
    bmsy_over_k: Pair = [0.1, 0.9]
    max_interval_ratio: float = Field(10.0, gt=1)
    max_width_ratio: PositiveFloat = 0.85
    max_limit_over_catch: PositiveFloat = 3.0
    max_limit_over_catch_and_msy: PositiveFloat = 2.0
    skip: list[Skippable] = []

    @field_validator("mohns_rho")
    @classmethod
    def _about_zero(cls, limits: str | list[float]) -> str | list[float]:
        if isinstance(limits, list) and not -1 <= limits[0] < 0 < limits[1]:
            raise ValueError("give a limit on each side of zero, as in [-0.15, 0.2]")
        return limits

    @field_validator("last_catch_ratio", "f_over_fmsy")
    @classmethod
    def _about_one(cls, limits: list[float]) -> list[float]:
        if not 0 <= limits[0] <= 1 <= limits[1]:
            raise ValueError("give a ratio on each side of 1, as in [0.5, 2]")
        return limits

    @field_validator("bmsy_over_k")
    @classmethod
    def _shares(cls, limits: list[float]) -> list[float]:
        if not 0 <= limits[0] < limits[1] <= 1:
            raise ValueError("give two fractions in rising order, as in [0.1, 0.9]")
        return limits

    @property
    def rho_limits(self) -> tuple[float, float]:
        """Returns the lowest and the highest Mohn's rho that pass."""
        if isinstance(self.mohns_rho, str):
            return _RHO_LIMITS[self.mohns_rho]
        return self.mohns_rho[0], self.mohns_rho[1]

    def overridden_by(self, own: Self) -> Self:
        """Returns the thresholds with those that an assessment's own table states."""
        return self.model_copy(update={key: getattr(own, key) for key in own.model_fields_set})
