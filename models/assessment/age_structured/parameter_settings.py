"""A parameter of the age-structured model, as users write it."""

from typing import Annotated, Any, Literal

from pydantic import AfterValidator, Discriminator, Field, PositiveFloat, Tag

from models.base import ModelSettings, YearRange, in_rising_order

Pair = Annotated[list[float], Field(min_length=2, max_length=2), AfterValidator(in_rising_order)]
Ramp = Annotated[list[float], Field(min_length=4, max_length=4), AfterValidator(in_rising_order)]


class ByMoments(ModelSettings):
    dist: Literal["normal", "beta", "gamma"]
    mean: float
    sd: PositiveFloat


class LogNormal(ModelSettings):
    dist: Literal["lognormal"]
    median: PositiveFloat
    sd_log: PositiveFloat


class SymmetricBeta(ModelSettings):
    dist: Literal["symmetric_beta"]
    power: PositiveFloat


def _prior_tag(setting: Any) -> str | None:
    return setting.get("dist") if isinstance(setting, dict) else setting.dist


Prior = Annotated[
    Annotated[ByMoments, Tag("normal")]
    | Annotated[ByMoments, Tag("beta")]
    | Annotated[ByMoments, Tag("gamma")]
    | Annotated[LogNormal, Tag("lognormal")]
    | Annotated[SymmetricBeta, Tag("symmetric_beta")],
    Discriminator(_prior_tag),
]


class Estimated(ModelSettings):
    start: float | None = None
    lower: float | None = None
    upper: float | None = None
    prior: Prior | None = None
    fixed: bool = False
    relative_to: str | None = None


class Block(Estimated):
    years: YearRange
    change: Literal["replace", "add", "multiply"] = "replace"


class Varying(Estimated):
    blocks: list[Block] = []


class FromLifeHistory(ModelSettings):
    source: str
    use: Literal["median", "prior"]
    scenario: str = "prevailing"


def _form(setting: Any) -> str:
    """Which of the ways to write a parameter this is."""
    if isinstance(setting, FromLifeHistory) or (isinstance(setting, dict) and "source" in setting):
        return "source"
    if isinstance(setting, dict | Estimated):
        return "table"
    if isinstance(setting, list):
        return "list"
    return "name" if isinstance(setting, str) else "number"


_Fixed = Annotated[float, Tag("number")]
_Shared = Annotated[str, Tag("name")]
_Table = Annotated[Estimated, Tag("table")]
Parameter = Annotated[_Fixed | _Shared | _Table, Discriminator(_form)]
VaryingParameter = Annotated[
    _Fixed | _Shared | Annotated[Varying, Tag("table")], Discriminator(_form)
]
ByAge = Annotated[
    _Fixed | _Shared | _Table | Annotated[list[Parameter], Field(min_length=1), Tag("list")],
    Discriminator(_form),
]
Steepness = Annotated[
    _Fixed | _Table | Annotated[FromLifeHistory, Tag("source")], Discriminator(_form)
]
