"""Every parameter in one vector, with its bounds and prior, and the scale that it is fitted on.

Each part of the model holds the indices of its parameters in that vector. A parameter that is
relative to another has the log of their ratio in the `vector`, and its own value in the `values`
that `linked_values` returns. For any other the two are the same.
"""

import difflib
import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from models.arrays import Array, Bool, Float, Int, Shaped
from models.assessment.age_structured.forms.base import POSITIVE, UNBOUNDED, Defaults, Form, Range
from models.assessment.age_structured.parameter_settings import Block, Estimated, Prior, Varying
from models.assessment.age_structured.priors import SOFT_BOUND, Priors, prior_coefficients
from models.base import ModelError, ModelSettings
from models.jax64 import jnp

ZERO, ONE = 0, 1  # the indices of these constants
# A parameter that may vary by year has three indices in each year, in this order.
_BLOCK_CHANGES = ("replace", "multiply", "add")
_RELATIVE_DEFAULTS = Defaults(0.0, -3.0, 3.0)
_BLOCK_REACH = 5.0  # the default bound of a block's change, where nothing else suggests one

Setting = float | str | Estimated  # a fixed value, the name of another parameter, or a table


@dataclass(frozen=True)
class Entry:
    """One element of the parameter vector."""

    name: str
    start: float
    lower: float = -math.inf
    upper: float = math.inf
    estimated: bool = False
    prior: Prior | None = None
    parent: str | None = None  # the value is the parent's times exp(this)
    soft: bool = False  # whether the setting soft_bounds applies to it


def _start_and_bounds(name: str, setting: Estimated, defaults: Defaults | None) -> Defaults:
    """Default bounds give way to a stated start, and a default start to stated bounds."""
    if setting.start is not None:
        start = float(setting.start or 0.0)  # A negative zero would be printed with its sign.
    elif defaults and not setting.fixed:
        start = float(defaults.start)
    else:
        raise ModelError(f"{name} needs a start")
    if defaults:
        lower, upper = defaults.lower, defaults.upper
    else:
        lower, upper = sorted((start / 5, start * 5))
    lower = min(lower, start) if setting.lower is None else setting.lower
    upper = max(upper, start) if setting.upper is None else setting.upper
    if setting.start is None and not lower < start < upper:
        start = (lower + upper) / 2
    return Defaults(start, lower, upper)


def _block_defaults(block: Block, base: Entry, defaults: Defaults | None) -> Defaults | None:
    if base.estimated:
        defaults = Defaults(base.start, base.lower, base.upper)
    if block.change == "replace":
        return defaults
    reach = _BLOCK_REACH
    if defaults and block.change == "add":
        reach = defaults.upper - defaults.lower
    return Defaults(0, -reach, reach)


class ParameterList:
    """Collects the parameters as each part of the model names its own."""

    def __init__(self) -> None:
        self.entries = [Entry("0", 0.0), Entry("1", 1.0)]

    def append(self, entry: Entry) -> int:
        """Returns the index of the entry, which it adds."""
        self.entries.append(entry)
        return len(self.entries) - 1

    def add(
        self,
        name: str,
        setting: Setting,
        defaults: Defaults | None = None,
        allowed: Range = UNBOUNDED,
        soft: bool = False,
    ) -> int:
        """Returns the index of a parameter, which it checks and adds as the settings give it."""
        if isinstance(setting, str):
            return self.append(Entry(name, 0.0, parent=setting))
        if not isinstance(setting, Estimated):
            setting = Estimated(start=float(setting), fixed=True)
        if setting.relative_to:
            defaults, allowed = _RELATIVE_DEFAULTS, UNBOUNDED
        start, lower, upper = _start_and_bounds(name, setting, defaults)
        least, most = allowed
        if not least <= start <= most:
            rule = "above 0" if allowed == POSITIVE else f"from {least:g} to {most:g}"
            raise ModelError(f"{name} is {start:g}, but must be {rule}")
        if not setting.fixed:
            lower, upper = max(lower, round(least, 9)), min(upper, most)
        uses_bounds = setting.prior or not setting.fixed
        if uses_bounds and not (lower <= start <= upper and lower < upper):
            raise ModelError(f"{name}: its start, {start:g}, must lie in {lower:g} to {upper:g}")
        entry = Entry(
            name=name,
            start=start,
            lower=float(lower),
            upper=float(upper),
            estimated=not setting.fixed,
            prior=setting.prior,
            parent=setting.relative_to,
            soft=soft,
        )
        return self.append(entry)

    def add_form(
        self, prefix: str, form: Form, settings: ModelSettings, soft: bool = False
    ) -> dict[str, int]:
        """Returns the index of each of a form's parameters, which it adds under this prefix.

        One that is absent has no index.
        """
        indices = {}
        for spec in form.parameters:
            setting = getattr(settings, spec.name)
            if setting is None:
                setting = spec.if_unset
            if setting is not None:
                indices[spec.name] = self.add(
                    prefix + spec.name, setting, spec.defaults_on(), spec.range_of(setting), soft
                )
        return indices

    def add_by_year(
        self,
        name: str,
        setting: Setting,
        years: Int[np.ndarray, "year"],
        defaults: Defaults | None = None,
        allowed: Range = UNBOUNDED,
        soft: bool = False,
    ) -> Int[np.ndarray, "year 3"]:
        """Returns the indices that `yearly_values` takes. It adds a parameter and its blocks."""
        base_index = self.add(name, setting, defaults, allowed, soft)
        base = self.entries[base_index]
        indices = same_every_year(base_index, years.size)
        in_a_block = np.zeros(years.size, bool)
        for block in setting.blocks if isinstance(setting, Varying) else ():
            inside = (block.years[0] <= years) & (years <= block.years[1])
            if (overlap := inside & in_a_block).any():
                raise ModelError(f"{name}: two blocks have the year {years[overlap][0]}")
            if not inside.any():
                continue
            in_a_block |= inside
            indices[inside, _BLOCK_CHANGES.index(block.change)] = self.add(
                f"{name}.{block.years[0]}",
                block,
                _block_defaults(block, base, defaults),
                allowed if block.change == "replace" else UNBOUNDED,
                soft,
            )
        is_always_replaced = in_a_block.all() and base_index not in indices[:, 0]
        if is_always_replaced:
            self.entries[base_index] = replace(base, estimated=False)
        return indices


def same_every_year(index: int, years: int) -> Int[np.ndarray, "year 3"]:
    """Returns the indices that `yearly_values` takes, for a parameter that does not vary."""
    return np.tile([index, ZERO, ZERO], (years, 1))


def yearly_values(
    values: Float[Array, "parameter"], indices: Int[Array, "*shape part"]
) -> Float[Array, "*shape"]:
    """Returns base exp(log multiplier) + addition, from the indices of those three in turn."""
    return values[indices[..., 0]] * jnp.exp(values[indices[..., 1]]) + values[indices[..., 2]]


def linked_values(
    vector: Float[Array, "parameter"], parents: Int[Array, "parameter"], depth: int
) -> Float[Array, "parameter"]:
    """Returns each parameter's value: x itself, or its parent's value times exp(x).

    `parents` is -1 where there is none, and `depth` is the length of the longest chain of them.
    """
    values, has_parent = vector, parents >= 0
    for _ in range(depth):
        # The product keeps exp from overflowing where its result is not wanted.
        values = jnp.where(has_parent, values[parents] * jnp.exp(vector * has_parent), vector)
    return values


class _SineTransform(NamedTuple):
    """x = middle + half_range sin(position / units), for each free parameter that has bounds."""

    is_bounded: Bool[np.ndarray, "free"]
    middle: Float[np.ndarray, "bounded"]
    half_range: Float[np.ndarray, "bounded"]
    units: Float[np.ndarray, "bounded"]  # of the position, in a radian


@dataclass(frozen=True)
class Parameters:
    """The whole vector. The optimiser moves a `position`, which has only the free parameters.

    A bounded one is fitted through a sine, so that a bound is an optimum like any other.
    """

    entries: tuple[Entry, ...]

    def index_of(self, name: str, key: str) -> int:
        """Returns the index of a parameter. `key` is the setting that names it, for the error."""
        names = [entry.name for entry in self.entries]
        if name not in names:
            nearest = difflib.get_close_matches(name, names, n=1, cutoff=0)[0]
            raise ModelError(f'{key}: there is no parameter "{name}". Did you mean "{nearest}"?')
        return names.index(name)

    def column(self, field: str) -> Shaped[np.ndarray, "parameter"]:
        """Returns one field of every entry."""
        return np.array([getattr(entry, field) for entry in self.entries])

    def links(self) -> tuple[Int[np.ndarray, "parameter"], int]:
        """Returns the `parents` and the `depth` that `linked_values` takes."""
        entries = self.entries
        parents = np.array(
            [self.index_of(entry.parent, entry.name) if entry.parent else -1 for entry in entries]
        )
        ancestors, depth = parents, 0
        while (ancestors >= 0).any():
            depth += 1
            if depth > len(entries):
                raise ModelError(f"{entries[int(ancestors.max())].name} is defined by itself")
            ancestors = np.where(ancestors >= 0, parents[ancestors], -1)
        return parents, depth

    def priors(self, prior_weight: float, soft_bounds: bool) -> Priors:
        """Returns the priors, times their weight, and the soft bounds."""
        stated, soft = [], []
        for entry in self.entries:
            about = (entry.name, entry.start, entry.lower, entry.upper)
            is_soft = soft_bounds and entry.soft and entry.estimated
            stated.append(prior_coefficients(entry.prior, *about))
            soft.append(prior_coefficients(SOFT_BOUND if is_soft else None, *about))
        return Priors(
            lower=np.nan_to_num(self.column("lower"), posinf=0, neginf=0),
            upper=np.nan_to_num(self.column("upper"), posinf=0, neginf=0),
            coefficients=np.array([prior_weight * np.array(stated), soft]),
        )

    def with_fixed(self, indices: int | Int[np.ndarray, "fixed"]) -> "Parameters":
        """Returns the parameters with these no longer estimated."""
        entries = list(self.entries)
        for index in np.atleast_1d(indices):
            entries[index] = replace(entries[index], estimated=False)
        return Parameters(tuple(entries))

    @cached_property
    def free(self) -> Int[np.ndarray, "free"]:
        """Returns the indices of the parameters that are estimated."""
        return np.flatnonzero(self.column("estimated"))

    @cached_property
    def _transform(self) -> _SineTransform:
        lower, upper, start = (self.column(key)[self.free] for key in ("lower", "upper", "start"))
        is_bounded = np.isfinite(lower)
        half_range = (upper - lower)[is_bounded] / 2
        return _SineTransform(
            is_bounded=is_bounded,
            middle=(upper[is_bounded] + lower[is_bounded]) / 2,
            half_range=half_range,
            units=(half_range / np.abs(start[is_bounded]).clip(1)).clip(1),
        )

    def to_position(
        self, vector: Float[np.ndarray, "parameter"], margin: float = 0.0
    ) -> Float[np.ndarray, "free"]:
        """Returns the optimiser's position, at least `margin` half ranges inside the bounds."""
        is_bounded, middle, half_range, units = self._transform
        position = vector[self.free]
        sine = ((position[is_bounded] - middle) / half_range).clip(margin - 1, 1 - margin)
        position[is_bounded] = units * np.arcsin(sine)
        return position

    def to_vector(
        self, position: Float[np.ndarray, "free"], fixed: Float[np.ndarray, "parameter"]
    ) -> Float[np.ndarray, "parameter"]:
        """Returns the vector at a position. The parameters that are not free come from `fixed`."""
        is_bounded, middle, half_range, units = self._transform
        free = position.copy()
        free[is_bounded] = middle + half_range * np.sin(position[is_bounded] / units)
        vector = fixed.copy()
        vector[self.free] = free
        return vector

    def jacobian_diagonal(self, position: Float[np.ndarray, "free"]) -> Float[np.ndarray, "free"]:
        """Returns the derivative of each free parameter with respect to its position."""
        is_bounded, _, half_range, units = self._transform
        derivatives = np.ones(position.size)
        derivatives[is_bounded] = half_range / units * np.cos(position[is_bounded] / units)
        return derivatives
