"""The expanded grid: a fit's prediction for each year and area, with all else standardised."""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import polars as pl
from scipy import sparse, special

from models.indices.design import one_hot
from models.indices.formula import YEAR, Term
from models.indices.parts import Part
from models.indices.regression import UNBOUNDED_SE, Fit
from models.indices.variables import Covariate, Factor, Variable, as_factor, factor
from models.inference import delta

_MOST_ROWS, _LEAST_COMBINATIONS = 1_000_000, 500
_FAR = 8.0  # on the scale of the predictor


@dataclass(frozen=True)
class Prediction:
    """By cell of year and area, with the area running fastest."""

    fit: Fit
    predictor: np.ndarray
    slopes: sparse.csr_array  # by the fit's effects
    unseen: sparse.csr_array  # by standard normal effects of levels that have no records
    obstacles: dict[int, str]  # why a cell cannot be estimated
    nothing: np.ndarray  # whether the cell's rate is zero, as nothing was caught in such records

    def variances(self) -> np.ndarray:
        own = delta.variances(self.slopes.toarray(), self.fit.mixed.covariance)
        return own + self.unseen.power(2).sum(1)


def _mean_by_cell(rows: sparse.csr_array, weights: np.ndarray) -> sparse.csr_array:
    """`weights` is [cell, row of the cell]."""
    shares = weights / weights.sum(1, keepdims=True)
    return one_hot(np.arange(weights.size).reshape(weights.shape), weights.size, shares) @ rows


class Grid:
    """Its axes are the full formula's factors. One that regroups another follows that one."""

    def __init__(
        self, part: Part, area: str, held: Collection[str] = (), levels: Mapping[str, int] = {}
    ) -> None:
        """`held` are the variables under `at`, and `levels` has the code of each factor of them."""
        self._offset, self._held_levels = part.standard_offset, levels
        self._variables, self._formula, self._area = part.whole.variables, part.whole.formula, area
        self.years, self.areas = (as_factor(self._variables[name]) for name in (YEAR, area))
        self.size = len(self.years.levels) * len(self.areas.levels)
        self._rows, self._held = part.rows, held
        self._examples: dict[str, np.ndarray] = {}  # of each axis, a record of each level
        self._axis: dict[str, str | None] = {}
        for name in (YEAR, area):
            self._add_axis(name)
        fixed = {name: self._variables[name] for term in self._formula.terms for name in term}
        finest_first = sorted(fixed, key=lambda name: -len(getattr(fixed[name], "levels", ())))
        for name in (*finest_first, *self._formula.variables):
            if name not in self._axis:
                self._axis[name] = next((a for a in self._examples if self._follows(name, a)), None)
                if name in levels or (not self._axis[name] and isinstance(fixed.get(name), Factor)):
                    self._add_axis(name)

    def _add_axis(self, name: str) -> None:
        axis = as_factor(self._variables[name])
        self._axis[name], self._examples[name] = name, np.zeros(len(axis.levels), int)
        self._examples[name][axis.codes] = np.arange(axis.codes.size)

    def _follows(self, name: str, axis: str) -> bool:
        variable, terms = self._variables[name], self._formula.terms
        # What has an effect of its own is to be standardised, even if it changes only by year.
        if name in self._held or (axis == YEAR and (name,) in terms):
            return False
        if (
            isinstance(variable, Covariate)
            and axis not in (YEAR, self._area)
            and (axis,) not in terms
        ):
            return False
        values = variable.codes if isinstance(variable, Factor) else variable.values
        examples, codes = self._examples[axis], as_factor(self._variables[axis]).codes
        return all((values[examples][codes[:n]] == values[:n]).all() for n in (1000, None))

    @property
    def varies_by_area(self) -> bool:
        return any(self._axis[name] == self._area for name in self._formula.variables)

    def treatment(self, name: str) -> str:
        variable, axis = self._variables[name], self._axis[name]
        if name in (YEAR, self._area):
            return "one value for each" if name == YEAR else "weighted by area"
        if name in self._held_levels:
            return "held at the level under at"
        if axis:
            return "averaged over its levels" if axis == name else f"follows {axis}"
        if isinstance(variable, Covariate) and any(name in term for term in self._formula.terms):
            return "held at the value under at" if name in self._held else "held at the mean"
        return "effect of zero"

    def _expanded(self, terms: Sequence[Term]) -> tuple[Mapping[str, Variable], int]:
        """Rows for each cell and each combination of these terms' other axes, and their count."""
        names = list(dict.fromkeys(name for term in terms for name in term))
        others = [a for a in list(self._examples)[2:] if a in {self._axis[n] for n in names}]
        levels = [
            np.array([self._held_levels[axis]])
            if axis in self._held_levels
            else np.flatnonzero(as_factor(self._variables[axis]).take(self._rows).counts())
            for axis in others
        ]
        count = math.prod(some.size for some in levels)
        most = max(_MOST_ROWS // self.size, _LEAST_COMBINATIONS, *(4 * s.size for s in levels))
        if len(terms) > 1 and count > most:  # a balanced sample, the same in every cell
            shuffled, count = np.random.default_rng(0).permutation, most
            levels = [shuffled(np.resize(some, most)) for some in levels]
        else:
            levels = [some.ravel() for some in np.meshgrid(*levels, indexing="ij")]
        year, area = np.divmod(np.repeat(np.arange(self.size), count), len(self.areas.levels))
        codes = {a: np.tile(some, self.size) for a, some in zip(others, levels, strict=True)}
        codes |= {YEAR: year, self._area: area}

        def on_grid(name: str) -> Variable:
            variable = self._variables[name]
            if axis := self._axis[name]:
                return variable.take(self._examples[axis][codes[axis]])
            assert isinstance(variable, Covariate)
            return replace(variable, values=np.tile(variable.reference, (year.size, 1)))

        return {name: on_grid(name) for name in names}, count

    def _rows_of(self, fit: Fit, terms: Sequence[Term]) -> sparse.csr_array:
        variables, count = self._expanded(terms)
        return fit.data.design.indicators(variables, self.size * count, terms)

    def _random(self, fit: Fit) -> tuple[sparse.csr_array, sparse.csr_array]:
        """A random effect counts if year, area and `at` settle its level. Any other is zero."""
        seen = sparse.lil_array((self.size, fit.basis.shape[0]))
        unseen = [sparse.csr_array((self.size, 0))]
        for group, sd in zip(fit.groups, fit.mixed.sds, strict=True):
            if all(self._axis[name] in (YEAR, self._area, *self._held_levels) for name in group):
                factors = map(as_factor, self._expanded([group])[0].values())
                parts = ([one.levels[code] for code in one.codes] for one in factors)
                labels = [":".join(cell) for cell in zip(*parts, strict=True)]
                start = fit.data.spans[group].start
                known = {name: p for p, name in enumerate(fit.data.groups[group].levels, start)}
                found = np.array([name in known for name in labels])
                seen[np.flatnonzero(found), [known[name] for name in labels if name in known]] = 1
                every = factor(pl.Series(labels))
                unseen.append(one_hot(every.codes, len(every.levels), sd * ~found))
        return seen.tocsr(), sparse.hstack(unseen, format="csr")

    def predict(self, fit: Fit) -> Prediction:
        random, unseen = self._random(fit)
        fixed, is_logit = fit.coefficients[: fit.data.design.size], fit.data.family == "bernoulli"
        predictor = self._offset + random @ fit.coefficients
        if is_logit or fit.unbounded.any():
            # One infinite effect would carry a mean of predictors with it, so average the rates.
            each = self._rows_of(fit, fit.formula.terms)
            linear = predictor[:, None] + (each @ fixed).reshape(self.size, -1)
            logs = special.log_expit(linear) if is_logit else linear
            rest = special.log_expit(-linear) if is_logit else 0 * linear
            predictor = special.logsumexp(logs, axis=1) - special.logsumexp(rest, axis=1)
            slopes = special.softmax(logs, axis=1) * special.softmax(rest, axis=1)
            flattening = sparse.diags_array(slopes.sum(1) * linear.shape[1])
            rows, random, unseen = (
                flattening @ part for part in (_mean_by_cell(each, slopes), random, unseen)
            )
            estimable = fit.estimable(each).reshape(self.size, -1).all(1)
        else:
            by_term = (self._rows_of(fit, [term]) for term in fit.formula.terms)
            rows = sum(
                _mean_by_cell(r, np.ones(r.shape[0]).reshape(self.size, -1)) for r in by_term
            )
            predictor, estimable = predictor + rows @ fixed, fit.estimable(rows)
        obstacles = {int(cell): fit.obstacle(rows[[cell]]) for cell in np.flatnonzero(~estimable)}
        rows.resize(random.shape)
        nothing = np.zeros(self.size, bool)
        found = Prediction(fit, predictor, (rows + random) @ fit.basis, unseen, obstacles, nothing)
        return _at_limits(found) if fit.unbounded.any() else found


def _at_limits(found: Prediction) -> Prediction:
    """A cell whose predictor is infinite has a rate of zero, or a probability of one."""
    fit, is_logit = found.fit, found.fit.data.family == "bernoulli"
    unbounded = found.variances() > UNBOUNDED_SE**2
    usual = 0.0 if is_logit else np.log(np.exp(fit.predictor - fit.data.offset).mean())
    nothing = unbounded & (found.predictor < usual - _FAR)
    undecided = unbounded & ~nothing & ~(is_logit & (found.predictor > _FAR))
    reason = "it rests on effects that are infinite, as some levels have only zeros or none"
    obstacles = dict.fromkeys(map(int, np.flatnonzero(undecided)), reason) | found.obstacles
    nothing[list(obstacles)] = False
    slopes = sparse.diags_array(~unbounded * 1.0) @ found.slopes
    return replace(found, slopes=slopes, obstacles=obstacles, nothing=nothing)
