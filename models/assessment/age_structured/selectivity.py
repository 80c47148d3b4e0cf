"""Selectivity by length and by age. A gear is one pair of the two, for both sexes."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from models.assessment.age_structured.biology import to_length
from models.assessment.age_structured.fleet_settings import BY_AGE, SHAPE_KEYS, Fleet, Selectivity
from models.assessment.age_structured.parameter_settings import Estimated
from models.assessment.age_structured.parameters import (
    ANY,
    ONE,
    POSITIVE,
    ZERO,
    ParameterList,
    Usual,
    by_year,
)
from models.base import ModelError
from models.jax64 import jax, jnp

_ABSENT = -1  # the place of a double normal's first or last value, where it has none


@dataclass(frozen=True)
class Axis:
    """The lengths or ages that curves run along."""

    key: str
    points: tuple[float, ...]
    step: float  # the narrowest plateau
    first: int = 0  # the first point that has data


class Curves(NamedTuple):
    places: dict[str, Any]  # by shape: [curve, parameter and then scale, by_year's 3 and an offset]
    mixing: Any  # [gear, sex, curve]; the first curve is flat, and then each shape's in turn
    masks: Any  # [gear, point]


def _usual(axis: Axis) -> dict[str, Usual]:
    low, high = axis.points[axis.first], axis.points[-1]
    span, spread = high - low, 2 * np.log((high - low) / 3)
    return {
        "midpoint": Usual(low + 0.4 * span, low - 0.5 * span, high + 0.5 * span),
        "width": Usual(span / 4, span / 1000, 2 * span),
        "peak": Usual(low + 0.55 * span, low + 0.02 * span, high - 0.02 * span),
        "plateau": Usual(-4, -10, 4),
        "ascending": Usual(spread, spread - 7, spread + 6),
        "descending": Usual(spread, spread - 7, spread + 6),
        "first": Usual(-4, -12, 9),
        "last": Usual(0, -12, 9),
        "at_age": Usual(0.5, 0, 1),
        "logit_at_age": Usual(0, -10, 10),
        "random_walk": Usual(0, -5, 9),
    }


def _places(
    name: str, given: Selectivity, axis: Axis, years: np.ndarray, sexes: int, into: ParameterList
) -> np.ndarray:
    """[year, sex, parameter and then scale, 4]"""
    usual, shape = _usual(axis), given.shape

    def constant(place: int) -> np.ndarray:
        return np.tile([place, ZERO, ZERO], (years.size, 1))

    columns = []
    if shape in BY_AGE:
        skipped, possible = int(shape == "random_walk"), (0, np.inf) if shape == "at_age" else ANY
        columns = [
            into.add_by_year(f"{name}.values.{age}", one, years, usual[shape], possible, True)
            for age, one in enumerate(given.values, skipped)
        ]
        padded = to_length(columns, len(axis.points) - skipped, f"{name}.values")
        rest = [constant(ZERO)] * (len(padded) - len(columns))
        columns = [constant(ZERO), *columns, *rest] if skipped else padded
    for key in SHAPE_KEYS.get(shape, ()):
        if (one := getattr(given, key)) is None:
            one = {"plateau": -4.0, "first": None, "last": None}.get(key, Estimated())
        possible = POSITIVE if key == "width" and isinstance(one, float) else ANY
        columns.append(
            constant(_ABSENT)
            if one is None
            else into.add_by_year(f"{name}.{key}", one, years, usual[key], possible, True)
        )
    places = np.pad(np.stack([*columns, constant(ONE)], 1), ((0, 0), (0, 0), (0, 1)))
    places = places[:, None].repeat(sexes, 1)
    for sex, (label, offsets) in enumerate((("female", given.female), ("male", given.male))):
        if not offsets:
            continue
        for column, key in enumerate(SHAPE_KEYS[shape]):
            if (one := getattr(offsets, key, None)) is not None:
                reach = (usual[key].upper - usual[key].lower) / 2
                near = Usual(0, -reach, reach)
                places[:, sex, column, 3] = into.add(f"{name}.{label}.{key}", one, near, soft=True)
        scale = into.add(f"{name}.{label}.scale", offsets.scale, Usual(1, 0, 2), (0, np.inf), True)
        places[:, sex, -1, 0] = scale
    return places


def _source(name: str, fleets: Mapping[str, Fleet], axis: Axis) -> tuple[str, np.ndarray]:
    """The fleet whose curve it has, and the points within every range on the way there."""
    seen, points, mask = [name], np.array(axis.points), np.ones(len(axis.points))
    while True:
        given, where = getattr(fleets[seen[-1]], axis.key), f"fleets.{seen[-1]}.{axis.key}"
        if given.range:
            mask = mask * (given.range[0] <= points) * (points <= given.range[1])
        if not mask.any():
            raise ModelError(f"{where}.range leaves nothing selected")
        if not given.mirror:
            return seen[-1], mask
        if given.mirror not in fleets or given.mirror in seen:
            raise ModelError(f'{where}.mirror: "{given.mirror}" is no fleet with a curve to copy')
        seen.append(given.mirror)


def _yearly_curves(
    fleets: Mapping[str, Fleet], axis: Axis, years: np.ndarray, sexes: int, into: ParameterList
) -> tuple[dict[str, np.ndarray], np.ndarray, np.ndarray]:
    """The distinct curves by shape; each [year, fleet, sex]'s among them; each fleet's mask."""
    own = {
        name: (given.shape, _places(f"fleets.{name}.{axis.key}", given, axis, years, sexes, into))
        for name, fleet in fleets.items()
        if (given := getattr(fleet, axis.key)).shape != "flat"
    }
    distinct, count = {}, 1
    chosen: dict[str, np.ndarray] = {}
    for shape in sorted({shape for shape, _ in own.values()}):
        names = [name for name, (its, _) in own.items() if its == shape]
        every = np.array([own[name][1] for name in names])
        distinct[shape], which = np.unique(
            every.reshape(-1, *every.shape[3:]), axis=0, return_inverse=True
        )
        chosen |= dict(zip(names, count + which.reshape(every.shape[:3]), strict=True))
        count += len(distinct[shape])
    sources, masks = zip(*(_source(name, fleets, axis) for name in fleets), strict=True)
    flat = np.zeros((years.size, sexes), int)
    return distinct, np.stack([chosen.get(name, flat) for name in sources], 1), np.array(masks)


def lay_out_gears(
    fleets: Mapping[str, Fleet],
    axes: tuple[Axis, Axis],
    years: np.ndarray,
    usual_years: np.ndarray,
    sexes: int,
    into: ParameterList,
) -> tuple[tuple[Curves, ...], np.ndarray]:
    """With each [year, fleet]'s gear. A last year is added: the mean of the `usual_years`."""
    found = [_yearly_curves(fleets, axis, years, sexes, into) for axis in axes]
    described = []
    for distinct, chosen, masks in found:
        mixing = np.eye(1 + sum(map(len, distinct.values())))[chosen]
        mixing = np.concatenate([mixing, mixing[usual_years].mean(0, keepdims=True)])
        described += [mixing.reshape(-1, *mixing.shape[2:]), np.tile(masks, (len(mixing), 1))]
    whole = np.hstack([part.reshape(len(part), -1) for part in described])
    _, firsts, gears = np.unique(whole, axis=0, return_index=True, return_inverse=True)
    curves = tuple(
        Curves(distinct, mixing[firsts], masks[firsts])
        for (distinct, *_), mixing, masks in zip(
            found, described[::2], described[1::2], strict=True
        )
    )
    return curves, gears.reshape(years.size + 1, len(fleets))


def _double_normal(axis: Axis, given: Any, absent: Any, scale: Any) -> Any:
    x = np.array(axis.points)
    peak, plateau, ascending, descending, first, last = given.T[:, :, None]
    end = peak + axis.step + (0.99 * x[-1] - peak - axis.step) * jax.nn.sigmoid(plateau)

    def limb(top: Any, spread: Any, edge: int, value: Any, free: Any) -> tuple[Any, Any]:
        """Stretched so that it has that value at the edge; and how far past the top each x is."""
        fall = -jnp.expm1(-((x - top) ** 2) * jnp.exp(-spread))
        stretch = jnp.where(
            free, scale, (scale - value) / jnp.where(free, 1, fall[:, [edge]] + 1e-300)
        )
        return scale - stretch * fall, jax.nn.sigmoid(20 * (x - top) / (1 + jnp.abs(x - top)))

    by_length = axis.key.startswith("length")
    final = jax.nn.sigmoid(last) * (scale if by_length else 1)
    up, past_peak = limb(peak, ascending, axis.first, jax.nn.sigmoid(first), absent[:, [4]])
    down, past_end = limb(end, descending, x.size - 1, final, absent[:, [5]])
    curve = up * (1 - past_peak) + past_peak * (scale * (1 - past_end) + down * past_end)
    if not axis.first:
        return curve
    return jnp.where(x < x[axis.first], curve[:, [axis.first]] * (x / x[axis.first]) ** 2, curve)


def _shape(shape: str, axis: Axis, places: Any, values: Any) -> Any:
    given = by_year(values, places.clip(0)) + values[places[..., 3]]
    given, scale = given[:, :-1], given[:, -1:]
    if shape == "logistic":
        return scale * jax.nn.sigmoid(
            np.log(19) * (np.array(axis.points) - given[:, :1]) / given[:, 1:]
        )
    if shape == "double_normal":
        return _double_normal(axis, given, places[..., 0] == _ABSENT, scale)
    if shape == "logit_at_age":
        return jax.nn.sigmoid(given + 9 - given.max(1, keepdims=True))
    if shape == "random_walk":
        return jnp.exp((logs := given.cumsum(1)) - logs.max(1, keepdims=True))
    return given


def selectivity(axis: Axis, curves: Curves, values: Any) -> Any:
    """[gear, sex, point]"""
    shapes = [_shape(shape, axis, curves.places[shape], values) for shape in sorted(curves.places)]
    every = jnp.concatenate([jnp.ones((1, len(axis.points))), *shapes])
    return curves.mixing @ every * curves.masks[:, None]
