"""Forms of natural mortality at age, M(a), which is a rate per year."""

from types import ModuleType
from typing import NamedTuple

import numpy as np

from models.arrays import Array, Float, Int
from models.assessment.age_structured.forms.base import Form, Values


class MortalityInputs(NamedTuple):
    """What M may depend on."""

    stated: Float[Array, "sex age"]  # `natural_mortality`: one value for all ages, or one for each
    ages: Int[np.ndarray, "age"]
    mean_length: Float[Array, "subseason sex age"]  # zero in a model without growth
    parameters: Values  # each a single number


class MortalityForm(Form):
    def rate(self, inputs: MortalityInputs, xp: ModuleType) -> Float[Array, "sex age"]:
        """Returns M."""
        raise NotImplementedError


class AsStated(MortalityForm):
    """M(a) = m_a, the value that the settings give for age a."""

    def rate(self, inputs: MortalityInputs, xp: ModuleType) -> Float[Array, "sex age"]:
        return inputs.stated


MORTALITY_FORMS: dict[str, MortalityForm] = {
    "as_stated": AsStated(),
}
