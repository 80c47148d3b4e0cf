"""A stock-recruit curve of any form, with the values of its parameters."""

from types import ModuleType
from typing import NamedTuple

import numpy as np

from models.arrays import Array, Float
from models.assessment.age_structured.forms.recruitment import STOCK_RECRUIT_FORMS, CurveParameters
from models.base import ModelError
from models.jax64 import jax


@jax.tree_util.register_static
class FormName(str):
    """A name that JAX takes as part of a tree's structure, and not as one of its arrays."""


class StockRecruit(NamedTuple):
    """Its methods are those of `StockRecruitForm`, which has the equations."""

    form: FormName
    r0: Float[Array, "*batch"]
    ssb0: Float[Array, "*batch"]
    form_parameters: dict[str, Float[Array, "*batch"]]  # such as steepness

    @property
    def _parameters(self) -> CurveParameters:
        return CurveParameters(r0=self.r0, ssb0=self.ssb0, form_parameters=self.form_parameters)

    def recruits(self, ssb: Float[Array, "*batch"], xp: ModuleType = np) -> Float[Array, "*batch"]:
        """Returns the recruits that this SSB gives, before any deviation."""
        return STOCK_RECRUIT_FORMS[self.form].recruits(self._parameters, ssb, xp)

    def equilibrium_ssb(
        self, ssb_per_recruit: Float[Array, "*batch"], xp: ModuleType = np
    ) -> Float[Array, "*batch"]:
        """Returns the SSB at equilibrium. It is negative where the stock would die out."""
        return STOCK_RECRUIT_FORMS[self.form].equilibrium_ssb(self._parameters, ssb_per_recruit, xp)

    def equilibrium_ssb_per_recruit(self, ssb: Float[Array, "*batch"]) -> Float[Array, "*batch"]:
        """Returns the SSB per recruit at which the stock settles at this SSB."""
        return STOCK_RECRUIT_FORMS[self.form].equilibrium_ssb_per_recruit(self._parameters, ssb, np)

    def with_steepness(self, steepness: Float[Array, "*batch"]) -> "StockRecruit":
        """Returns the curve with another steepness."""
        if "steepness" not in self.form_parameters:
            raise ModelError(f'the stock-recruit curve "{self.form}" has no steepness')
        return self._replace(form_parameters=self.form_parameters | {"steepness": steepness})

    def within_allowed_ranges(self) -> "StockRecruit":
        """Returns the curve with each parameter clipped to its range, which a draw may leave."""
        allowed = {spec.name: spec.allowed for spec in STOCK_RECRUIT_FORMS[self.form].parameters}
        clipped = {name: value.clip(*allowed[name]) for name, value in self.form_parameters.items()}
        return self._replace(form_parameters=clipped)


def constant_recruitment(
    recruits: Float[Array, "*batch"], ssb0: Float[Array, "*batch"]
) -> StockRecruit:
    """Returns a curve that gives these recruits at any SSB: Beverton-Holt at a steepness of 1."""
    steepness = {"steepness": np.ones_like(recruits)}
    return StockRecruit(FormName("beverton_holt"), recruits, ssb0, steepness)
