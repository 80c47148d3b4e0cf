"""The reference grid: a fit's prediction for each year and area, with all else standardised."""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import polars as pl
from scipy import sparse, special

from models.arrays import Bool, Float, Int
from models.indices.design import one_hot
from models.indices.formula import YEAR, Term
from models.indices.parts import Part
from models.indices.regression import UNBOUNDED_SE, Fit
from models.indices.variables import Covariate, Factor, Variable, as_factor, factor
from models.inference import delta

_MOST_ROWS = 1_000_000
_LEAST_COMBINATIONS = 500
# A predictor with no bound is taken to be infinite if it is this far from a typical one.
_INFINITE_DISTANCE = 8.0


@dataclass(frozen=True)
class Prediction:
    """A fit's linear predictor by cell of year and area, with the area running fastest."""

    fit: Fit
    predictor: Float[np.ndarray, "cell"]
    jacobian: Float[sparse.csr_array, "cell effect"]
    # By the standard normal effects of random levels that have no records.
    new_level_jacobian: Float[sparse.csr_array, "cell new_level"]
    not_estimable: dict[int, str]  # the reason, by cell
    # Whether the cell's rate is zero, as nothing was caught in such records.
    is_zero: Bool[np.ndarray, "cell"]

    def variances(self) -> Float[np.ndarray, "cell"]:
        """Returns the variance of each cell's predictor."""
        of_estimates = delta.variances(self.jacobian.toarray(), self.fit.mixed.covariance)
        # New levels have S = I, and their Jacobian stays sparse as each cell may have its own.
        return of_estimates + self.new_level_jacobian.power(2).sum(1)


def _mean_by_cell(
    rows: Float[sparse.csr_array, "row column"], weights: Float[np.ndarray, "cell combination"]
) -> Float[sparse.csr_array, "cell column"]:
    """Returns the weighted mean of each cell's rows, which are consecutive."""
    shares = weights / weights.sum(1, keepdims=True)
    return one_hot(np.arange(weights.size).reshape(weights.shape), weights.size, shares) @ rows


class ReferenceGrid:
    """The combinations of levels that a prediction averages over.

    Its axes are the full formula's factors. A variable that an axis determines, as the month does
    the quarter, is no axis itself but follows that one.
    """

    def __init__(
        self,
        part: Part,
        area: str,
        held: Collection[str] = (),
        held_levels: Mapping[str, int] = {},
    ) -> None:
        """`held` are the variables under `at`, and `held_levels` the codes of their factors."""
        self._offset = part.standard_offset
        self._variables = part.all_rows.variables
        self._formula = part.all_rows.formula
        self._rows = part.rows
        self._area = area
        self._held = held
        self._held_levels = held_levels
        self.years = as_factor(self._variables[YEAR])
        self.areas = as_factor(self._variables[area])
        self.size = len(self.years.levels) * len(self.areas.levels)
        # For each axis, the index of one record of each level.
        self._examples: dict[str, Int[np.ndarray, "level"]] = {}
        # For each variable, the axis that it is or follows.
        self._axis: dict[str, str | None] = {}

        self._add_axis(YEAR)
        self._add_axis(area)
        fixed = {name: self._variables[name] for term in self._formula.terms for name in term}
        finest_first = sorted(fixed, key=lambda name: -len(getattr(fixed[name], "levels", ())))
        for name in (*finest_first, *self._formula.variables):
            if name in self._axis:
                continue
            followed = next((axis for axis in self._examples if self._follows(name, axis)), None)
            self._axis[name] = followed
            if name in held_levels or (not followed and isinstance(fixed.get(name), Factor)):
                self._add_axis(name)

    def _add_axis(self, name: str) -> None:
        axis = as_factor(self._variables[name])
        examples = np.zeros(len(axis.levels), int)
        examples[axis.codes] = np.arange(axis.codes.size)
        self._examples[name] = examples
        self._axis[name] = name

    def _follows(self, name: str, axis: str) -> bool:
        """Returns whether the variable takes its value from the level of this axis."""
        variable, terms = self._variables[name], self._formula.terms
        # A variable with a main effect is to be standardised, even if it changes only by year.
        if name in self._held or (axis == YEAR and (name,) in terms):
            return False
        if (
            isinstance(variable, Covariate)
            and axis not in (YEAR, self._area)
            and (axis,) not in terms
        ):
            return False
        values = variable.codes if isinstance(variable, Factor) else variable.values
        by_level = values[self._examples[axis]]
        codes = as_factor(self._variables[axis]).codes
        # The first thousand records usually settle it, and spare a pass over all of them.
        return all((by_level[codes[:end]] == values[:end]).all() for end in (1000, None))

    @property
    def varies_by_area(self) -> bool:
        """Whether any variable of the formula is the area, or follows it."""
        return any(self._axis[name] == self._area for name in self._formula.variables)

    def treatment(self, name: str) -> str:
        """Returns what the index does with a variable, in words."""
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

    def _levels(self, axis: str) -> Int[np.ndarray, "level"]:
        """Returns the codes to average over: the one that is held, or all that the part has."""
        if axis in self._held_levels:
            return np.array([self._held_levels[axis]])
        return np.flatnonzero(as_factor(self._variables[axis]).take(self._rows).counts())

    def _expanded(self, terms: Sequence[Term]) -> tuple[Mapping[str, Variable], int]:
        """Returns these terms' variables on the grid, and the number of rows in each cell.

        A cell has a row for each combination of the terms' axes other than year and area.
        """
        names = list(dict.fromkeys(name for term in terms for name in term))
        used_axes = {self._axis[name] for name in names}
        other_axes = [axis for axis in list(self._examples)[2:] if axis in used_axes]
        levels = [self._levels(axis) for axis in other_axes]
        sizes = [codes.size for codes in levels]
        count = math.prod(sizes)
        most = max(_MOST_ROWS // self.size, _LEAST_COMBINATIONS, *(4 * size for size in sizes))
        if len(terms) > 1 and count > most:
            # There are too many, so take a balanced sample, the same in every cell.
            rng = np.random.default_rng(0)
            count = most
            combinations = [rng.permutation(np.resize(codes, most)) for codes in levels]
        else:
            combinations = [codes.ravel() for codes in np.meshgrid(*levels, indexing="ij")]
        year, area = np.divmod(np.repeat(np.arange(self.size), count), len(self.areas.levels))
        codes_by_axis = {
            axis: np.tile(codes, self.size)
            for axis, codes in zip(other_axes, combinations, strict=True)
        }
        codes_by_axis |= {YEAR: year, self._area: area}

        def on_grid(name: str) -> Variable:
            variable = self._variables[name]
            if axis := self._axis[name]:
                return variable.take(self._examples[axis][codes_by_axis[axis]])
            assert isinstance(variable, Covariate)
            return replace(variable, values=np.tile(variable.reference, (year.size, 1)))

        return {name: on_grid(name) for name in names}, count

    def _fixed_indicators(
        self, fit: Fit, terms: Sequence[Term]
    ) -> Float[sparse.csr_array, "row fixed_indicator"]:
        variables, count = self._expanded(terms)
        return fit.data.design.indicators(variables, self.size * count, terms)

    def _random_indicators(
        self, fit: Fit
    ) -> tuple[
        Float[sparse.csr_array, "cell indicator"], Float[sparse.csr_array, "cell new_level"]
    ]:
        """Returns the indicators of the random levels that have records, and the others' SDs.

        A random effect counts if year, area and `at` determine its level. Any other is zero.
        """
        indicators = sparse.lil_array((self.size, fit.basis.shape[0]))
        new_levels = [sparse.csr_array((self.size, 0))]
        for group, sd in zip(fit.groups, fit.mixed.sds, strict=True):
            if not all(self._axis[n] in (YEAR, self._area, *self._held_levels) for n in group):
                continue
            variables, _ = self._expanded([group])
            factors = map(as_factor, variables.values())
            by_factor = ([grouping.levels[code] for code in grouping.codes] for grouping in factors)
            labels = [":".join(cell) for cell in zip(*by_factor, strict=True)]
            fitted_levels = enumerate(fit.data.groups[group].levels, fit.data.spans[group].start)
            column_of = {level: column for column, level in fitted_levels}
            has_records = np.array([level in column_of for level in labels])
            columns = [column_of[level] for level in labels if level in column_of]
            indicators[np.flatnonzero(has_records), columns] = 1
            on_grid = factor(pl.Series(labels))
            sds = np.where(has_records, 0.0, sd)
            new_levels.append(one_hot(on_grid.codes, len(on_grid.levels), sds))
        return indicators.tocsr(), sparse.hstack(new_levels, format="csr")

    def predict(self, fit: Fit) -> Prediction:
        """Returns the fit's predictor in each cell, averaged over the other factors' levels."""
        random, new_levels = self._random_indicators(fit)
        coefficients = fit.coefficients[: fit.data.design.size]
        is_logit = fit.data.family == "bernoulli"
        predictor = self._offset + random @ fit.coefficients
        if is_logit or fit.unbounded.any():
            # One infinite effect would make a mean of predictors infinite, so average the rates.
            expanded = self._fixed_indicators(fit, fit.formula.terms)
            linear = predictor[:, None] + (expanded @ coefficients).reshape(self.size, -1)
            predictor, weights = _link_of_mean(linear, is_logit)
            total_gradient = sparse.diags_array(weights.sum(1) * linear.shape[1])
            fixed = total_gradient @ _mean_by_cell(expanded, weights)
            random = total_gradient @ random
            new_levels = total_gradient @ new_levels
            estimable = fit.estimable(expanded).reshape(self.size, -1).all(1)
        else:
            by_term = (self._fixed_indicators(fit, [term]) for term in fit.formula.terms)
            fixed = sum(
                _mean_by_cell(rows, np.ones(rows.shape[0]).reshape(self.size, -1))
                for rows in by_term
            )
            predictor = predictor + fixed @ coefficients
            estimable = fit.estimable(fixed)
        not_estimable = {
            int(cell): fit.why_not_estimable(fixed[[cell]]) for cell in np.flatnonzero(~estimable)
        }
        fixed.resize(random.shape)
        prediction = Prediction(
            fit=fit,
            predictor=predictor,
            jacobian=(fixed + random) @ fit.basis,
            new_level_jacobian=new_levels,
            not_estimable=not_estimable,
            is_zero=np.zeros(self.size, bool),
        )
        return _at_limits(prediction) if fit.unbounded.any() else prediction


def _link_of_mean(
    linear: Float[np.ndarray, "cell combination"], is_logit: bool
) -> tuple[Float[np.ndarray, "cell"], Float[np.ndarray, "cell combination"]]:
    """Returns the link of each cell's mean response, and weights w that give its gradient.

        eta = log(sum p_i) - log(sum q_i),    d eta / d eta_i = n w_i = n p_i q_i / (sum p  sum q)

    For the logit, p_i = expit(eta_i) and q_i = 1 - p_i. For the log, p_i = exp(eta_i) and q_i = 1.
    The sums are over a cell's n combinations.
    """
    if is_logit:
        log_p, log_q = special.log_expit(linear), special.log_expit(-linear)
    else:
        log_p, log_q = linear, np.zeros_like(linear)
    predictor = special.logsumexp(log_p, axis=1) - special.logsumexp(log_q, axis=1)
    return predictor, special.softmax(log_p, axis=1) * special.softmax(log_q, axis=1)


def _at_limits(prediction: Prediction) -> Prediction:
    """Returns the prediction with a rate of zero, or a probability of one, where it is infinite."""
    fit = prediction.fit
    is_logit = fit.data.family == "bernoulli"
    unbounded = prediction.variances() > UNBOUNDED_SE**2
    typical = 0.0 if is_logit else np.log(np.exp(fit.predictor - fit.data.offset).mean())
    is_zero = unbounded & (prediction.predictor < typical - _INFINITE_DISTANCE)
    is_certain = is_logit & (prediction.predictor > _INFINITE_DISTANCE)
    undecided = np.flatnonzero(unbounded & ~is_zero & ~is_certain)
    reason = "it rests on effects that are infinite, as some levels have only zeros or none"
    not_estimable = {int(cell): reason for cell in undecided} | prediction.not_estimable
    is_zero[list(not_estimable)] = False
    jacobian = sparse.diags_array((~unbounded).astype(float)) @ prediction.jacobian
    return replace(prediction, jacobian=jacobian, not_estimable=not_estimable, is_zero=is_zero)
