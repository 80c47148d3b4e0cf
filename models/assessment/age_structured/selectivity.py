"""Selectivity by length and by age, for every fleet and year.

A curve is one shape with one set of parameters. A pattern is all that a fleet selects in a year: a
curve by length and a curve by age, for each sex. Each distinct curve and pattern is computed once.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from models.arrays import Array, Float, Int
from models.assessment.age_structured.dimensions import Dimensions, pad_with_last
from models.assessment.age_structured.fleet_settings import Fleet, Selectivity
from models.assessment.age_structured.forms.base import NOT_NEGATIVE, Axis, Defaults, ParameterSpec
from models.assessment.age_structured.forms.selectivity import FLAT, SELECTIVITY_FORMS, CurveInputs
from models.assessment.age_structured.parameters import (
    ONE,
    ZERO,
    ParameterList,
    Setting,
    same_every_year,
    yearly_values,
)
from models.base import ModelError
from models.jax64 import jnp

_ABSENT = -1  # the index of an optional parameter that is left out
_OFFSET = 3  # a sex offset's index comes after the three that `yearly_values` takes
_SCALE_DEFAULTS = Defaults(1, 0, 2)


class Curves(NamedTuple):
    """The curves along one axis. The first is flat, and then come each shape's, by its name."""

    # By shape. The columns are its parameters or its values by age, and then its scale.
    indices: dict[str, Int[Array, "shape_curve column 4"]]
    mixing: Float[Array, "pattern sex curve"]  # the weight of each curve in each pattern
    masks: Float[Array, "pattern point"]  # zero outside a fleet's range


def _yearly_indices(
    name: str,
    settings: Selectivity,
    axis: Axis,
    years: Int[np.ndarray, "year"],
    parameters: ParameterList,
) -> Int[np.ndarray, "year column 3"]:
    """Adds one fleet's parameters, without its sex offsets."""
    form = SELECTIVITY_FORMS[settings.shape]

    def add(key: str, spec: ParameterSpec, setting: Setting | None) -> Int[np.ndarray, "year 3"]:
        if setting is None:
            setting = spec.if_unset
        if setting is None:
            return same_every_year(_ABSENT, years.size)
        defaults, allowed = spec.defaults_on(axis), spec.range_of(setting)
        return parameters.add_by_year(f"{name}.{key}", setting, years, defaults, allowed, soft=True)

    columns = [add(spec.name, spec, getattr(settings, spec.name)) for spec in form.parameters]
    if spec := form.value_at_age:
        first_age = 1 if form.values_are_steps else 0
        stated = [
            add(f"values.{age}", spec, setting)
            for age, setting in enumerate(settings.values, first_age)
        ]
        by_age = pad_with_last(stated, len(axis.points) - first_age, f"{name}.values")
        if form.values_are_steps:
            no_step = same_every_year(ZERO, years.size)
            by_age = [no_step, *stated] + [no_step] * (len(by_age) - len(stated))
        columns += by_age
    return np.stack([*columns, same_every_year(ONE, years.size)], 1)


def _with_sex_offsets(
    indices: Int[np.ndarray, "year column 3"],
    name: str,
    settings: Selectivity,
    axis: Axis,
    sexes: int,
    parameters: ParameterList,
) -> Int[np.ndarray, "year sex column 4"]:
    """Adds the offsets and the scale of the sex that has them."""
    by_sex = np.full((len(indices), sexes, indices.shape[1], 4), ZERO)
    by_sex[..., :_OFFSET] = indices[:, None]
    for sex, (label, offsets) in enumerate((("female", settings.female), ("male", settings.male))):
        if not offsets:
            continue
        for column, spec in enumerate(SELECTIVITY_FORMS[settings.shape].parameters):
            if (setting := getattr(offsets, spec.name, None)) is None:
                continue
            if defaults := spec.defaults_on(axis):
                reach = (defaults.upper - defaults.lower) / 2
                defaults = Defaults(0, -reach, reach)
            by_sex[:, sex, column, _OFFSET] = parameters.add(
                f"{name}.{label}.{spec.name}", setting, defaults, soft=True
            )
        by_sex[:, sex, -1, 0] = parameters.add(
            f"{name}.{label}.scale", offsets.scale, _SCALE_DEFAULTS, NOT_NEGATIVE, soft=True
        )
    return by_sex


def _follow_mirrors(
    name: str, fleets: Mapping[str, Fleet], axis: Axis
) -> tuple[str, Float[np.ndarray, "point"]]:
    """The fleet whose curve this one has, and the points within every range on the way there."""
    points, mask = np.array(axis.points), np.ones(len(axis.points))
    visited = {name}
    while True:
        settings, key = getattr(fleets[name], axis.key), f"fleets.{name}.{axis.key}"
        if settings.range:
            mask = mask * (settings.range[0] <= points) * (points <= settings.range[1])
        if not mask.any():
            raise ModelError(f"{key}.range leaves nothing selected")
        if not settings.mirror:
            return name, mask
        name = settings.mirror
        if name not in fleets or name in visited:
            raise ModelError(f'{key}.mirror: "{name}" is no fleet with a curve to copy')
        visited.add(name)


def _curves_by_year_and_fleet(
    dimensions: Dimensions,
    axis: Axis,
    reference_years: Int[np.ndarray, "reference_year"],
    parameters: ParameterList,
) -> Curves:
    """With a pattern for every year and fleet in turn, alike or not."""
    fleets, sexes = dimensions.settings.fleets, dimensions.settings.sexes
    years = dimensions.years.clip(max=dimensions.last_fitted_year)
    by_shape: dict[str, dict[str, Int[np.ndarray, "year sex column 4"]]] = {}
    for name, fleet in fleets.items():
        settings, key = getattr(fleet, axis.key), f"fleets.{name}.{axis.key}"
        if settings.shape != FLAT:
            indices = _yearly_indices(key, settings, axis, years, parameters)
            indices = _with_sex_offsets(indices, key, settings, axis, sexes, parameters)
            by_shape.setdefault(settings.shape, {})[name] = indices

    distinct = {}
    curve_of = dict.fromkeys(fleets, np.zeros((years.size, sexes), int))
    curve_count = 1
    for shape, by_fleet in sorted(by_shape.items()):
        stacked = np.array(list(by_fleet.values()))
        distinct[shape], inverse = np.unique(
            stacked.reshape(-1, *stacked.shape[3:]), axis=0, return_inverse=True
        )
        curve_of |= zip(by_fleet, curve_count + inverse.reshape(stacked.shape[:3]), strict=True)
        curve_count += len(distinct[shape])

    sources, masks = zip(*(_follow_mirrors(name, fleets, axis) for name in fleets), strict=True)
    mixing = np.eye(curve_count)[np.stack([curve_of[source] for source in sources], 1)]
    mixing = np.concatenate([mixing, mixing[reference_years].mean(0, keepdims=True)])
    return Curves(
        indices=distinct,
        mixing=mixing.reshape(-1, sexes, curve_count),
        masks=np.tile(np.array(masks), (len(mixing), 1)),
    )


def lay_out_selectivity(
    dimensions: Dimensions, axes: tuple[Axis, Axis], parameters: ParameterList
) -> tuple[tuple[Curves, ...], Int[np.ndarray, "year_and_reference fleet"]]:
    """Returns the curves along each axis, and the pattern of each fleet in each year.

    After the last year comes one more, which is the mean of `reference.selectivity_years`.
    """
    reference_years = dimensions.reference_years("selectivity_years")
    by_axis = [
        _curves_by_year_and_fleet(dimensions, axis, reference_years, parameters) for axis in axes
    ]
    parts = [part for curves in by_axis for part in (curves.mixing, curves.masks)]
    descriptions = np.hstack([part.reshape(len(part), -1) for part in parts])
    _, firsts, patterns = np.unique(descriptions, axis=0, return_index=True, return_inverse=True)
    distinct = tuple(
        curves._replace(mixing=curves.mixing[firsts], masks=curves.masks[firsts])
        for curves in by_axis
    )
    return distinct, patterns.reshape(-1, len(dimensions.fleets))


def _curves_of_shape(
    shape: str, axis: Axis, indices: Int[Array, "curve column 4"], values: Float[Array, "parameter"]
) -> Float[Array, "curve point"]:
    form = SELECTIVITY_FORMS[shape]
    columns = yearly_values(values, indices.clip(0)) + values[indices[..., _OFFSET]]
    is_absent = indices[..., 0] == _ABSENT
    inputs = CurveInputs(
        axis=axis,
        parameters={key: columns[:, at : at + 1] for at, key in enumerate(form.keys)},
        absent={key: is_absent[:, at : at + 1] for at, key in enumerate(form.keys)},
        values=columns[:, len(form.keys) : -1],
        scale=columns[:, -1:],
    )
    return form.curve(inputs, jnp)


def selectivity(
    axis: Axis, curves: Curves, values: Float[Array, "parameter"]
) -> Float[Array, "pattern sex point"]:
    """Returns each pattern's selectivity along one axis."""
    flat = jnp.ones((1, len(axis.points)))
    by_shape = [
        _curves_of_shape(shape, axis, curves.indices[shape], values)
        for shape in sorted(curves.indices)
    ]
    return curves.mixing @ jnp.concatenate([flat, *by_shape]) * curves.masks[:, None]
