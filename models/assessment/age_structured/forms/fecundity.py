"""Forms of fecundity: the spawning output E of a mature female of length L and weight W."""

import numpy as np

from models.arrays import Array, Float
from models.assessment.age_structured.forms.base import Form, ParameterSpec, Values


class FecundityForm(Form):
    parameters: tuple[ParameterSpec, ...] = (ParameterSpec("a"), ParameterSpec("b"))

    def output(
        self,
        length: Float[np.ndarray, "length"],
        weight: Float[Array, "length"],
        parameters: Values,
    ) -> Float[Array, "length"]:
        """Returns E in each length bin. Each parameter is a single number."""
        raise NotImplementedError


class PerKilogram(FecundityForm):
    """E = W (a + b W)"""

    def output(
        self,
        length: Float[np.ndarray, "length"],
        weight: Float[Array, "length"],
        parameters: Values,
    ) -> Float[Array, "length"]:
        return weight * (parameters["a"] + parameters["b"] * weight)


class LengthPower(FecundityForm):
    """E = a L^b"""

    def output(
        self,
        length: Float[np.ndarray, "length"],
        weight: Float[Array, "length"],
        parameters: Values,
    ) -> Float[Array, "length"]:
        return parameters["a"] * length ** parameters["b"]


class WeightPower(FecundityForm):
    """E = a W^b"""

    def output(
        self,
        length: Float[np.ndarray, "length"],
        weight: Float[Array, "length"],
        parameters: Values,
    ) -> Float[Array, "length"]:
        return parameters["a"] * weight ** parameters["b"]


FECUNDITY_FORMS: dict[str, FecundityForm] = {
    "per_kg": PerKilogram(),
    "length_power": LengthPower(),
    "weight_power": WeightPower(),
}
