"""Stock-recruit curves R(S), where S is SSB. R0 and S0 are their values in the unfished stock."""

from types import ModuleType
from typing import NamedTuple

from models.arrays import Array, Float
from models.assessment.age_structured.forms.base import Defaults, Form, ParameterSpec, Values

STEEPNESS = ParameterSpec("steepness", Defaults(0.7, 0.2, 1), allowed=(0.2, 1))


class CurveParameters(NamedTuple):
    r0: Float[Array, "*batch"]
    ssb0: Float[Array, "*batch"]
    form_parameters: Values  # each as [*batch]


class StockRecruitForm(Form):
    """A curve, and the equilibria that the initial state and the reference points need of it.

    At equilibrium S = phi R(S), where phi is the SSB per recruit.
    """

    def recruits(
        self, curve: CurveParameters, ssb: Float[Array, "*batch"], xp: ModuleType
    ) -> Float[Array, "*batch"]:
        """Returns R(S)."""
        raise NotImplementedError

    def equilibrium_ssb(
        self, curve: CurveParameters, ssb_per_recruit: Float[Array, "*batch"], xp: ModuleType
    ) -> Float[Array, "*batch"]:
        """Returns the S that solves S = phi R(S).

        Where the stock would die out it should go on below zero, which gives a search its way back.
        """
        raise NotImplementedError

    def equilibrium_ssb_per_recruit(
        self, curve: CurveParameters, ssb: Float[Array, "*batch"], xp: ModuleType
    ) -> Float[Array, "*batch"]:
        """Returns phi = S / R(S), the inverse of `equilibrium_ssb`."""
        return ssb / self.recruits(curve, ssb, xp)


class BevertonHolt(StockRecruitForm):
    """R(S) = 4 h R0 S / (S0 (1 - h) + (5 h - 1) S)

    The steepness h is the share of R0 that a fifth of S0 gives. At equilibrium,

        S = (4 h R0 phi - (1 - h) S0) / (5 h - 1)
    """

    parameters = (STEEPNESS,)

    def recruits(
        self, curve: CurveParameters, ssb: Float[Array, "*batch"], xp: ModuleType
    ) -> Float[Array, "*batch"]:
        h = curve.form_parameters["steepness"]
        ssb = ssb + 0.1  # Stock Synthesis's guard against extinction
        return 4 * h * curve.r0 * ssb / (curve.ssb0 * (1 - h) + (5 * h - 1) * ssb)

    def equilibrium_ssb(
        self, curve: CurveParameters, ssb_per_recruit: Float[Array, "*batch"], xp: ModuleType
    ) -> Float[Array, "*batch"]:
        h = curve.form_parameters["steepness"]
        return (4 * h * curve.r0 * ssb_per_recruit - (1 - h) * curve.ssb0) / (5 * h - 1)

    def equilibrium_ssb_per_recruit(
        self, curve: CurveParameters, ssb: Float[Array, "*batch"], xp: ModuleType
    ) -> Float[Array, "*batch"]:
        """Returns phi, without the guard that `recruits` adds to S."""
        h = curve.form_parameters["steepness"]
        return ((5 * h - 1) * ssb + (1 - h) * curve.ssb0) / (4 * h * curve.r0)


class Ricker(StockRecruitForm):
    """R(S) = R0 (S / S0) exp(beta (1 - S / S0)), where beta = log(5 h) / 0.8

    The steepness h is again the share of R0 that a fifth of S0 gives, and may be over 1. At
    equilibrium,

        S = S0 (1 + log(R0 phi / S0) / beta)
    """

    parameters = (ParameterSpec("steepness", Defaults(0.7, 0.201, 5), allowed=(0.201, 20)),)

    @staticmethod
    def _beta(curve: CurveParameters, xp: ModuleType) -> Float[Array, "*batch"]:
        return xp.log(5 * curve.form_parameters["steepness"]) / 0.8

    def recruits(
        self, curve: CurveParameters, ssb: Float[Array, "*batch"], xp: ModuleType
    ) -> Float[Array, "*batch"]:
        depletion = ssb / curve.ssb0
        return curve.r0 * depletion * xp.exp(self._beta(curve, xp) * (1 - depletion))

    def equilibrium_ssb(
        self, curve: CurveParameters, ssb_per_recruit: Float[Array, "*batch"], xp: ModuleType
    ) -> Float[Array, "*batch"]:
        spr = xp.maximum(curve.r0 * ssb_per_recruit / curve.ssb0, 1e-300)
        return curve.ssb0 * (1 + xp.log(spr) / self._beta(curve, xp))


STOCK_RECRUIT_FORMS: dict[str, StockRecruitForm] = {
    "beverton_holt": BevertonHolt(),
    "ricker": Ricker(),
}
