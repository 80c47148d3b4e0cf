"""What every form has: parameters, each with a name, defaults and an allowed range."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import NamedTuple

from models.arrays import Array, Float
from models.assessment.age_structured.parameter_settings import Estimated

Range = tuple[float, float]
UNBOUNDED: Range = (-math.inf, math.inf)
POSITIVE: Range = (1e-300, math.inf)
NOT_NEGATIVE: Range = (0, math.inf)

# The values of a form's parameters, by name. Each process says what shape they have.
Values = Mapping[str, Float[Array, "..."]]


class Defaults(NamedTuple):
    """The start and bounds of an estimated parameter, where the settings give none."""

    start: float
    lower: float
    upper: float


@dataclass(frozen=True)
class Axis:
    """The lengths or the ages that a selectivity curve runs along."""

    key: str  # of a fleet's settings: length_selectivity or age_selectivity
    points: tuple[float, ...]
    step: float  # the narrowest plateau
    first: int = 0  # the index of the first point that has data

    @property
    def low(self) -> float:
        """Returns the first point that has data."""
        return self.points[self.first]

    @property
    def high(self) -> float:
        """Returns the last point."""
        return self.points[-1]

    @property
    def span(self) -> float:
        """Returns the distance from `low` to `high`."""
        return self.high - self.low


@dataclass(frozen=True)
class ParameterSpec:
    """One parameter of a form. Its name is also its key in the settings."""

    name: str
    # With none, an estimate needs a start. Those of selectivity may depend on its axis.
    defaults: Defaults | Callable[[Axis], Defaults] | None = None
    allowed: Range = UNBOUNDED
    # In place of `allowed`, where the settings give a plain number.
    allowed_as_number: Range | None = None
    # What it is if the settings leave it out: estimated, a number, or None for absent.
    if_unset: Estimated | float | None = Estimated()  # noqa: RUF009  # It is frozen.
    sex_offset: bool = False  # whether one sex's selectivity may add an offset to it

    def defaults_on(self, axis: Axis | None = None) -> Defaults | None:
        """Returns the default start and bounds."""
        if not callable(self.defaults):
            return self.defaults
        assert axis, "only selectivity has an axis"
        return self.defaults(axis)

    def range_of(self, setting: float | str | Estimated) -> Range:
        """Returns the range that is allowed to the parameter, as the settings write it."""
        if self.allowed_as_number and isinstance(setting, float):
            return self.allowed_as_number
        return self.allowed


class Form:
    """A functional form of some process. It holds no state."""

    parameters: tuple[ParameterSpec, ...] = ()

    @property
    def keys(self) -> list[str]:
        """Returns the names of the parameters."""
        return [spec.name for spec in self.parameters]


def parameter_specs(forms: Mapping[str, Form]) -> list[ParameterSpec]:
    """Returns the parameters of all the forms in a table, with each name once."""
    by_name: dict[str, ParameterSpec] = {}
    for form in forms.values():
        for spec in form.parameters:
            by_name.setdefault(spec.name, spec)
    return list(by_name.values())


def sigmoid(x: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
    """Returns 1 / (1 + exp(-x)), with a gradient that does not overflow."""
    from models.jax64 import jax

    return jax.nn.sigmoid(x)


def log_gamma(x: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
    """Returns the log of the gamma function."""
    from models.jax64 import jax

    return jax.lax.lgamma(x)
