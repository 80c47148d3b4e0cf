"""Shapes of selectivity S(x), where x is a length or an age."""

from collections.abc import Mapping
from types import ModuleType
from typing import NamedTuple

import numpy as np

from models.arrays import Array, Bool, Float
from models.assessment.age_structured.forms.base import (
    NOT_NEGATIVE,
    POSITIVE,
    Axis,
    Defaults,
    Form,
    ParameterSpec,
    sigmoid,
)

FLAT = "flat"


class CurveInputs(NamedTuple):
    """The parameters of all the curves of one shape: those of each fleet, block and sex."""

    axis: Axis
    parameters: Mapping[str, Float[Array, "curve 1"]]
    absent: Mapping[str, Bool[Array, "curve 1"]]  # whether an optional one was left out
    values: Float[Array, "curve value"]  # of a shape that has one for each age
    scale: Float[Array, "curve 1"]  # the height of the curve: one, unless its sex has offsets

    @property
    def x(self) -> Float[np.ndarray, "point"]:
        """Returns the lengths or the ages."""
        return np.array(self.axis.points)


class SelectivityForm(Form):
    """A shape has named `parameters`, or else a list of values by age."""

    value_at_age: ParameterSpec | None = None
    # If so each value is a change from the age before, which is zero at age 0 and after the last
    # value. If not, the values start at age 0, and the last holds for all older ages.
    values_are_steps = False

    def curve(self, inputs: CurveInputs, xp: ModuleType) -> Float[Array, "curve point"]:
        """Returns the selectivity at each length or age."""
        raise NotImplementedError


class Flat(SelectivityForm):
    """S(x) = 1"""

    def curve(self, inputs: CurveInputs, xp: ModuleType) -> Float[Array, "curve point"]:
        return xp.ones((len(inputs.scale), inputs.x.size))


def _midpoint_defaults(axis: Axis) -> Defaults:
    return Defaults(
        start=axis.low + 0.4 * axis.span,
        lower=axis.low - 0.5 * axis.span,
        upper=axis.high + 0.5 * axis.span,
    )


def _width_defaults(axis: Axis) -> Defaults:
    return Defaults(start=axis.span / 4, lower=axis.span / 1000, upper=2 * axis.span)


class Logistic(SelectivityForm):
    """S(x) = scale / (1 + exp(-log(19) (x - midpoint) / width))

    The width is the distance from 50% selected to 95%.
    """

    parameters = (
        ParameterSpec("midpoint", _midpoint_defaults, sex_offset=True),
        ParameterSpec("width", _width_defaults, allowed_as_number=POSITIVE, sex_offset=True),
    )

    def curve(self, inputs: CurveInputs, xp: ModuleType) -> Float[Array, "curve point"]:
        midpoint, width = inputs.parameters["midpoint"], inputs.parameters["width"]
        return inputs.scale * sigmoid(np.log(19) * (inputs.x - midpoint) / width)


def _peak_defaults(axis: Axis) -> Defaults:
    return Defaults(
        start=axis.low + 0.55 * axis.span,
        lower=axis.low + 0.02 * axis.span,
        upper=axis.high - 0.02 * axis.span,
    )


def _limb_defaults(axis: Axis) -> Defaults:
    log_width = 2 * np.log(axis.span / 3)
    return Defaults(start=log_width, lower=log_width - 7, upper=log_width + 6)


class DoubleNormal(SelectivityForm):
    """Stock Synthesis's dome: a rising limb, a plateau from `peak` to `end`, and a falling limb.

        end     = peak + step + (0.99 max(x) - peak - step) sigmoid(plateau)
        up(x)   = scale - c_up   (1 - exp(-(x - peak)^2 / exp(ascending)))
        down(x) = scale - c_down (1 - exp(-(x - end)^2  / exp(descending)))
        J(x, t) = sigmoid(20 (x - t) / (1 + |x - t|)), a smooth step at t
        S(x)    = up (1 - J(x, peak)) + J(x, peak) (scale (1 - J(x, end)) + down J(x, end))

    c_up makes the limb sigmoid(first) at the first point with data, and c_down makes the other
    sigmoid(last) at the last point (times the scale, by length). Without `first` or `last`,
    c = scale. Below the first point with data, S falls as x^2.
    """

    parameters = (
        ParameterSpec("peak", _peak_defaults, sex_offset=True),
        ParameterSpec("plateau", Defaults(-4, -10, 4), if_unset=-4.0),
        ParameterSpec("ascending", _limb_defaults, sex_offset=True),
        ParameterSpec("descending", _limb_defaults, sex_offset=True),
        ParameterSpec("first", Defaults(-4, -12, 9), if_unset=None),
        ParameterSpec("last", Defaults(0, -12, 9), if_unset=None, sex_offset=True),
    )

    def curve(self, inputs: CurveInputs, xp: ModuleType) -> Float[Array, "curve point"]:
        axis, x, scale, values = inputs.axis, inputs.x, inputs.scale, inputs.parameters
        peak = values["peak"]
        end = peak + axis.step + (0.99 * x[-1] - peak - axis.step) * sigmoid(values["plateau"])

        def limb(
            top: Float[Array, "curve 1"],
            log_width: Float[Array, "curve 1"],
            edge: int,
            at_edge: Float[Array, "curve 1"],
            edge_is_free: Bool[Array, "curve 1"],
        ) -> Float[Array, "curve point"]:
            fall = -xp.expm1(-((x - top) ** 2) * xp.exp(-log_width))
            fall_at_edge = xp.where(edge_is_free, 1, fall[:, [edge]] + 1e-300)
            stretch = xp.where(edge_is_free, scale, (scale - at_edge) / fall_at_edge)
            return scale - stretch * fall

        def step_at(top: Float[Array, "curve 1"]) -> Float[Array, "curve point"]:
            return sigmoid(20 * (x - top) / (1 + xp.abs(x - top)))

        at_first, at_last = sigmoid(values["first"]), sigmoid(values["last"])
        if axis.key == "length_selectivity":
            at_last = at_last * scale
        up = limb(peak, values["ascending"], axis.first, at_first, inputs.absent["first"])
        down = limb(end, values["descending"], x.size - 1, at_last, inputs.absent["last"])
        past_peak, past_end = step_at(peak), step_at(end)
        curve = up * (1 - past_peak) + past_peak * (scale * (1 - past_end) + down * past_end)
        if not axis.first:
            return curve
        return xp.where(x < axis.low, curve[:, [axis.first]] * (x / axis.low) ** 2, curve)


class AtAge(SelectivityForm):
    """S(a) = v_a, the value for age a."""

    value_at_age = ParameterSpec("values", Defaults(0.5, 0, 1), allowed=NOT_NEGATIVE)

    def curve(self, inputs: CurveInputs, xp: ModuleType) -> Float[Array, "curve point"]:
        return inputs.values


class LogitAtAge(SelectivityForm):
    """S(a) = sigmoid(v_a + 9 - max(v)), so that the largest is all but one."""

    value_at_age = ParameterSpec("values", Defaults(0, -10, 10))

    def curve(self, inputs: CurveInputs, xp: ModuleType) -> Float[Array, "curve point"]:
        return sigmoid(inputs.values + 9 - inputs.values.max(1, keepdims=True))


class RandomWalk(SelectivityForm):
    """log S(a) = log S(a - 1) + v_a, scaled so that the largest S is one."""

    value_at_age = ParameterSpec("values", Defaults(0, -5, 9))
    values_are_steps = True

    def curve(self, inputs: CurveInputs, xp: ModuleType) -> Float[Array, "curve point"]:
        logs = inputs.values.cumsum(1)
        return xp.exp(logs - logs.max(1, keepdims=True))


SELECTIVITY_FORMS: dict[str, SelectivityForm] = {
    FLAT: Flat(),
    "logistic": Logistic(),
    "double_normal": DoubleNormal(),
    "at_age": AtAge(),
    "logit_at_age": LogitAtAge(),
    "random_walk": RandomWalk(),
}
