"""What every model shares: its error, its settings base class and its progress callback."""

from collections.abc import Callable

from pydantic import BaseModel, ConfigDict

Progress = Callable[[str], None]


class ModelError(ValueError):
    """Data or settings that a model cannot use. The message names the cause."""


class ModelSettings(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, strict=True, allow_inf_nan=False)


def silent(message: str) -> None:
    """A progress callback that reports nothing."""
