"""Curves of mean length at age, L(t), where t is the time in years since settlement."""

from dataclasses import dataclass
from types import ModuleType

import numpy as np

from models.arrays import Array, Float
from models.assessment.age_structured.forms.base import POSITIVE, Form, ParameterSpec, Values

_MIXED_DECAY = 0.2


@dataclass(frozen=True)
class GrowthOptions:
    """The settings of growth that are not parameters, in a form that hashes."""

    young_age: float
    old_age: float | None
    spread: str
    spread_by: str
    added_sd: float
    plus_group: str
    plus_decay: float


class GrowthForm(Form):
    """A curve from `young_age` on. The model adds the linear growth before it, and the spread.

    Those rest on `young_length` and `old_length`, so every curve has these two parameters.
    """

    def mean_length(
        self,
        age: Float[np.ndarray, "subseason 1 age"],
        parameters: Values,
        options: GrowthOptions,
        xp: ModuleType,
    ) -> Float[Array, "subseason sex age"]:
        """Returns mean lengths, from parameters as [sex, 1]. The last age is the plus group."""
        raise NotImplementedError


def _plus_group_growth_left(
    k: Float[Array, "sex 1"], plus_age: int, options: GrowthOptions, xp: ModuleType
) -> Float[Array, "#sex 1"]:
    """The growth that the plus group has left, as a share of what its youngest fish have left.

    It is a mean over the years i since a fish joined, weighted by exp(-decay i). With A the plus
    age, the share is 1 - i/A up to i = A ("mixed"), exp(-k i) up to 2A ("decay"), or 1.
    """
    if options.plus_group == "decay":
        years = np.arange(2 * plus_age + 1)
        weights = np.exp(-options.plus_decay * years)
        left = xp.exp(-k * years)
    else:
        years = np.arange(plus_age + 1)
        weights = np.exp(-_MIXED_DECAY * years)
        left = 1 - years / plus_age if options.plus_group == "mixed" else np.ones(years.size)
    return xp.reshape(left @ weights / weights.sum(), (-1, 1))


class VonBertalanffy(GrowthForm):
    """L(t) = Linf - (Linf - L1) exp(-k (t - t1))

        Linf = L1 + (L2 - L1) / (1 - exp(-k (t2 - t1)))

    L1 is `young_length`, at t1 = `young_age`, and L2 is `old_length`, at t2 = `old_age`. With no
    `old_age`, Linf = L2.
    """

    parameters = (
        ParameterSpec("young_length"),
        ParameterSpec("old_length", allowed=POSITIVE),
        ParameterSpec("k", allowed=POSITIVE),
    )

    def mean_length(
        self,
        age: Float[np.ndarray, "subseason 1 age"],
        parameters: Values,
        options: GrowthOptions,
        xp: ModuleType,
    ) -> Float[Array, "subseason sex age"]:
        young, old, k = parameters["young_length"], parameters["old_length"], parameters["k"]
        asymptote = old
        if options.old_age:
            years_between = options.old_age - options.young_age
            asymptote = young + (old - young) / -xp.expm1(-k * years_between)
        growth_left = (asymptote - young) * xp.exp(-k * (age - options.young_age))
        plus_age = age.shape[-1] - 1
        is_plus_group = np.arange(plus_age + 1) == plus_age
        of_plus_group = _plus_group_growth_left(k, plus_age, options, xp)
        return asymptote - growth_left * xp.where(is_plus_group, of_plus_group, 1)


GROWTH_FORMS: dict[str, GrowthForm] = {
    "von_bertalanffy": VonBertalanffy(),
}
