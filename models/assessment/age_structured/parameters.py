"""Every parameter in one vector, with its bounds and prior, and the scale that it is fitted on."""

import difflib
import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from models.assessment.age_structured.parameter_settings import (
    ByMoments,
    Estimated,
    LogNormal,
    SymmetricBeta,
    Varying,
)
from models.base import ModelError
from models.jax64 import jnp

ZERO, ONE = 0, 1  # the places of these constants
ANY, POSITIVE = (-math.inf, math.inf), (1e-300, math.inf)
_GAP = 1e-4  # keeps a beta prior finite at its bounds
_SOFT = SymmetricBeta(dist="symmetric_beta", power=0.001)


class Usual(NamedTuple):
    """What holds where the settings are silent."""

    start: float
    lower: float
    upper: float


@dataclass(frozen=True)
class Entry:
    name: str
    start: float
    lower: float = -math.inf
    upper: float = math.inf
    estimated: bool = False
    prior: ByMoments | LogNormal | SymmetricBeta | None = None
    parent: str | None = None  # the value is the parent's times exp(this)
    soft: bool = False


def _coefficients(prior: Any, entry: Entry) -> list[float]:
    """Of 1, x, x^2, log x, log^2 x, log(x - lower) and log(upper - x), as in Stock Synthesis."""
    lower, upper = entry.lower, entry.upper
    if prior is None:
        return [0.0] * 7
    if prior.dist in ("lognormal", "gamma") and min(entry.start, lower + 1e-300) <= 0:
        raise ModelError(f"{entry.name}: a {prior.dist} prior needs a parameter above zero")
    if prior.dist == "symmetric_beta":
        return [2 * prior.power * math.log((upper - lower) / 2), 0, 0, 0, 0, *[-prior.power] * 2]
    if prior.dist == "lognormal":
        half, middle = 0.5 / prior.sd_log**2, math.log(prior.median)
        return [half * middle**2, 0, 0, -2 * half * middle, half, 0, 0]
    mean, variance = prior.mean, prior.sd**2
    if prior.dist == "normal":
        return [0.5 * mean**2 / variance, -mean / variance, 0.5 / variance, 0, 0, 0, 0]
    if prior.dist == "gamma" and mean > 0:
        shape, rate = mean**2 / variance, mean / variance
        return [math.lgamma(shape) - shape * math.log(rate), rate, 0, 1 - shape, 0, 0, 0]
    if prior.dist == "gamma" or (size := (mean - lower) * (upper - mean) / variance - 1) <= 0:
        raise ModelError(f"{entry.name}: no {prior.dist} prior has that mean and sd in its bounds")
    below, above = (1 - size * gap / (upper - lower) for gap in (mean - lower, upper - mean))
    at_mean = below * math.log(_GAP + mean - lower) + above * math.log(_GAP + upper - mean)
    return [-at_mean, 0, 0, 0, 0, below, above]


class ParameterList:
    """Collects the parameters as each part of the model names its own."""

    def __init__(self) -> None:
        self.entries = [Entry("0", 0.0), Entry("1", 1.0)]

    def append(self, entry: Entry) -> int:
        self.entries.append(entry)
        return len(self.entries) - 1

    def add(
        self,
        name: str,
        given: float | str | Estimated,
        usual: Usual | None = None,
        possible: tuple[float, float] = ANY,
        soft: bool = False,
    ) -> int:
        if isinstance(given, str):
            return self.append(Entry(name, 0.0, parent=given))
        if not isinstance(given, Estimated):
            given = Estimated(start=float(given), fixed=True)
        if given.relative_to:
            usual, possible = Usual(0.0, -3.0, 3.0), ANY
        if given.start is None and (given.fixed or not usual):
            raise ModelError(f"{name} needs a start")
        start = float(usual.start if usual and given.start is None else given.start or 0.0)
        lower, upper = usual[1:] if usual else sorted((start / 5, start * 5))
        lower = min(lower, start) if given.lower is None else given.lower
        upper = max(upper, start) if given.upper is None else given.upper
        if given.start is None and not lower < start < upper:
            start = (lower + upper) / 2
        if not possible[0] <= start <= possible[1]:
            rule = "above 0" if possible == POSITIVE else "from {:g} to {:g}".format(*possible)
            raise ModelError(f"{name} is {start:g}, but must be {rule}")
        if not given.fixed:
            lower, upper = max(lower, round(possible[0], 9)), min(upper, possible[1])
        if (given.prior or not given.fixed) and not (lower <= start <= upper and lower < upper):
            raise ModelError(f"{name}: its start, {start:g}, must lie in {lower:g} to {upper:g}")
        return self.append(
            Entry(
                name,
                start,
                float(lower),
                float(upper),
                not given.fixed,
                given.prior,
                given.relative_to,
                soft,
            )
        )

    def add_by_year(
        self,
        name: str,
        given: float | str | Estimated,
        years: np.ndarray,
        usual: Usual | None = None,
        possible: tuple[float, float] = ANY,
        soft: bool = False,
    ) -> np.ndarray:
        """[year, 3]: the places of a value, of the log of its multiplier, and of what is added."""
        places = np.tile(
            [self.add(name, given, usual, possible, soft), ZERO, ZERO], (years.size, 1)
        )
        base, taken = self.entries[-1], np.zeros(years.size, bool)
        for block in given.blocks if isinstance(given, Varying) else ():
            inside = (block.years[0] <= years) & (years <= block.years[1])
            if (inside & taken).any():
                raise ModelError(f"{name}: two blocks have the year {years[inside & taken][0]}")
            if not inside.any():
                continue
            taken |= inside
            like = Usual(base.start, base.lower, base.upper) if base.estimated else usual
            reach = like.upper - like.lower if like and block.change == "add" else 5.0
            own = (like, possible) if block.change == "replace" else (Usual(0, -reach, reach), ANY)
            place = self.add(f"{name}.{block.years[0]}", block, *own, soft)
            places[inside, ("replace", "multiply", "add").index(block.change)] = place
        if taken.all() and base.estimated and not (places[:, 0] == self.entries.index(base)).any():
            self.entries[self.entries.index(base)] = replace(base, estimated=False)
        return places


def by_year(values: Any, places: Any) -> Any:
    return values[places[..., 0]] * jnp.exp(values[places[..., 1]]) + values[places[..., 2]]


class Links(NamedTuple):
    parents: Any  # or -1
    lower: Any
    upper: Any
    priors: Any  # [prior or soft bound, parameter, term]


def linked(raw: Any, links: Links, depth: int) -> Any:
    values, related = raw, links.parents >= 0
    for _ in range(depth):
        values = jnp.where(related, values[links.parents] * jnp.exp(raw * related), raw)
    return values


def penalties(raw: Any, links: Links) -> Any:
    """Of the priors, and of the soft bounds."""
    used = (links.priors != 0).any(0)
    gaps = jnp.stack([raw, raw, raw - links.lower + _GAP, links.upper - raw + _GAP], 1)
    logs = jnp.log(jnp.where(used[:, 3:], gaps, 1.0))
    terms = [jnp.ones_like(raw), raw, raw**2, logs[:, 0], logs[:, 1] ** 2, logs[:, 2], logs[:, 3]]
    return (links.priors * jnp.stack(terms, 1)).sum((1, 2))


@dataclass(frozen=True)
class Parameters:
    """A bounded one is fitted through a sine, so that a bound is an optimum like any other."""

    entries: tuple[Entry, ...]

    def place(self, name: str, key: str) -> int:
        names = [entry.name for entry in self.entries]
        if name not in names:
            nearest = difflib.get_close_matches(name, names, 1, 0)[0]
            raise ModelError(f'{key}: there is no parameter "{name}". Did you mean "{nearest}"?')
        return names.index(name)

    def column(self, field: str) -> np.ndarray:
        return np.array([getattr(entry, field) for entry in self.entries])

    def links(self, prior_weight: float, soft_bounds: bool) -> tuple[Links, int]:
        """With the longest chain of parents."""
        entries = self.entries
        parents = np.array([self.place(e.parent, e.name) if e.parent else -1 for e in entries])
        ancestors, depth = parents, 0
        while (ancestors >= 0).any():
            if (depth := depth + 1) > len(entries):
                raise ModelError(f"{entries[int(ancestors.max())].name} is defined by itself")
            ancestors = np.where(ancestors >= 0, parents[ancestors], -1)
        priors = prior_weight * np.array([_coefficients(e.prior, e) for e in entries])
        soft = [
            _coefficients(_SOFT if soft_bounds * e.soft * e.estimated else None, e) for e in entries
        ]
        lower, upper = np.nan_to_num(
            [self.column("lower"), self.column("upper")], posinf=0, neginf=0
        )
        return Links(parents, lower, upper, np.array([priors, soft])), depth

    def holding(self, places: Any) -> "Parameters":
        held = set(np.atleast_1d(places).tolist())
        return Parameters(
            tuple(
                replace(e, estimated=False) if i in held else e for i, e in enumerate(self.entries)
            )
        )

    @cached_property
    def free(self) -> np.ndarray:
        return np.flatnonzero(self.column("estimated"))

    @cached_property
    def _sines(self) -> tuple[np.ndarray, ...]:
        """Which are bounded; and their middles, half ranges, and working units in a radian."""
        lower, upper, start = (self.column(key)[self.free] for key in ("lower", "upper", "start"))
        bounded = np.isfinite(lower)
        middle, half = (upper[bounded] + lower[bounded]) / 2, (upper - lower)[bounded] / 2
        return bounded, middle, half, (half / np.abs(start[bounded]).clip(1)).clip(1)

    def working(self, raw: np.ndarray, margin: float = 0.0) -> np.ndarray:
        (bounded, middle, half, units), position = self._sines, raw[self.free]
        within = ((position[bounded] - middle) / half).clip(margin - 1, 1 - margin)
        position[bounded] = units * np.arcsin(within)
        return position

    def natural(self, position: np.ndarray, raw: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """`raw` with the free ones at that position, and their slopes by it."""
        (bounded, middle, half, units), raw = self._sines, raw.copy()
        free, slopes = position.copy(), np.ones(position.size)
        free[bounded] = middle + half * np.sin(position[bounded] / units)
        slopes[bounded] = half / units * np.cos(position[bounded] / units)
        raw[self.free] = free
        return raw, slopes
