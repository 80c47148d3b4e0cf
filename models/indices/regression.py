"""One response and its candidate terms, from which any sub-model can be fitted.

    link(E[y]) = offset + Z B b

Z holds the indicators of every candidate term, fixed and then random. A fit's basis B maps its own
effects b to their coefficients, so that all sub-models share Z and its cross-products.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from scipy import linalg, sparse

from models.arrays import Bool, Float, Int
from models.base import ModelError, Progress, silent
from models.indices.design import Design, one_hot
from models.indices.formula import MOST_COLUMNS, Formula, Term, group_label
from models.indices.variables import Factor, Variables, as_factor, crossed
from models.inference.gaussian import CrossProducts, fit_gaussian
from models.inference.intercepts import RandomIntercepts
from models.inference.matrices import independent_columns
from models.inference.mixed import MixedFit

if TYPE_CHECKING:
    from models.inference.laplace import Latent
    from models.inference.row_likelihood import RowLikelihood

UNBOUNDED_SE = 50.0  # on the scale of the predictor
_POSITIVE_FAMILIES = ("lognormal", "mean_lognormal", "gamma")
_ROWS_AT_ONCE = 16_384


@dataclass(frozen=True)
class Regression:
    """A response, its offset and the variables of its full formula."""

    family: str  # "lognormal", for which y is the log, or one of inference.families
    y: Float[np.ndarray, "record"]
    offset: Float[np.ndarray, "record"]
    formula: Formula
    variables: Variables
    # The regression that these rows were taken from, and their indices in it.
    subset_of: tuple["Regression", Int[np.ndarray, "record"]] | None = None
    by: Term = ()  # a factor, each of whose levels has effects and a shape of its own

    def take(self, rows: Int[np.ndarray, "taken"]) -> Self:
        """Returns these rows with the same columns, so that a fit to them can predict the rest."""
        variables = {name: variable.take(rows) for name, variable in self.variables.items()}
        return replace(
            self,
            y=self.y[rows],
            offset=self.offset[rows],
            variables=variables,
            subset_of=(self, rows),
        )

    def __getstate__(self) -> dict[str, Any]:
        """Leaves out the family's functions, which another process builds for itself."""
        return {name: value for name, value in vars(self).items() if name != "likelihood"}

    @property
    def is_gaussian(self) -> bool:
        """Whether y is normal, so that the fit needs only cross-products."""
        return self.family == "lognormal"

    @cached_property
    def likelihood(self) -> "RowLikelihood":
        """The likelihood of each record. It is imported late, as a Gaussian model needs no JAX."""
        from models.inference.families import FAMILIES
        from models.inference.row_likelihood import RowLikelihood

        categories = self.factor(*self.by).codes if self.by else None
        return RowLikelihood(FAMILIES[self.family], self.y, categories)

    def factor(self, name: str) -> Factor:
        """Returns a variable as a factor, even if it is a covariate."""
        return as_factor(self.variables[name])

    @cached_property
    def design(self) -> Design:
        """The layout of the fixed terms' indicators. A subset has the centres of the whole."""
        centres = self.subset_of[0].design.centres if self.subset_of else None
        return Design(self.formula.terms, self.variables, centres, self.by)

    @cached_property
    def groups(self) -> dict[Term, Factor]:
        """The factor of each random intercept. A subset has the levels of the whole."""
        if self.subset_of:
            whole, rows = self.subset_of
            return {group: factor.take(rows) for group, factor in whole.groups.items()}
        return {group: crossed(map(self.factor, group + self.by)) for group in self.formula.groups}

    def random_sizes(self) -> dict[Term, int]:
        """Returns the number of effects of each random term."""
        return {group: len(factor.levels) for group, factor in self.groups.items()}

    @cached_property
    def spans(self) -> dict[Term, slice]:
        """The columns of Z of each random term, which follow those of the fixed terms."""
        spans = {}
        start = self.design.size
        for term, size in self.random_sizes().items():
            spans[term] = slice(start, start + size)
            start += size
        return spans

    def random_indicators(self) -> list[Float[sparse.csr_array, "record _level"]]:
        """Returns the columns of Z of each random term."""
        return [one_hot(factor.codes, len(factor.levels)) for factor in self.groups.values()]

    @cached_property
    def indicators(self) -> Float[sparse.csr_array, "record indicator"]:
        """Z, for every candidate term."""
        fixed = self.design.indicators(self.variables, self.y.size)
        return sparse.hstack([fixed, *self.random_indicators()], format="csr")

    @cached_property
    def cross_products(self) -> CrossProducts:
        """Z'Z, Z'y and y'y, where the offset has been taken from y."""
        indicators = self.indicators
        y = self.y - self.offset
        # In pieces that stay in the cache, so that time grows no faster than the rows.
        starts = range(0, y.size, _ROWS_AT_ONCE)
        pieces = (indicators[start : start + _ROWS_AT_ONCE] for start in starts)
        gram = sum(piece.T.tocsr() @ piece for piece in pieces)
        return CrossProducts(gram, indicators.T @ y, float(y @ y), y.size)

    @cached_property
    def gram(self) -> Float[np.ndarray, "fixed_indicator fixed_indicator"]:
        """Z'Z of the fixed terms' indicators."""
        return self.cross_products.gram[: self.design.size, : self.design.size].toarray()

    def independent(
        self, columns: Float[sparse.csc_array, "fixed_indicator column"], in_order: bool = False
    ) -> Int[np.ndarray, "kept"]:
        """Returns the indices of a largest set of these columns in which none is aliased."""
        return independent_columns(columns.T @ (columns.T @ self.gram).T, in_order)

    def latent(
        self, design: Float[sparse.csr_array, "record effect"], sizes: list[int], formula: Formula
    ) -> "Latent":
        """Returns the latent part of the Laplace approximation for a sub-model."""
        return RandomIntercepts(design, sizes)

    def _check_groups(self, groups: Sequence[Term]) -> None:
        for group in groups:
            levels = int(np.count_nonzero(self.groups[group].counts()))
            if levels < 2 or (levels == self.y.size and self.is_gaussian):
                noun = "levels" if levels > 1 else "level"
                raise ModelError(
                    f"{group_label(group)} has {levels:,} {noun} among "
                    f"{self.y.size:,} records, so its variance cannot be estimated"
                )
        if sum(len(self.groups[group].levels) for group in groups[1:]) > MOST_COLUMNS:
            raise ModelError(
                f"beside the largest, the random effects may have {MOST_COLUMNS:,} levels in all"
            )

    def _basis(
        self, random_terms: Sequence[Term], fixed: Float[sparse.csc_array, "fixed_indicator column"]
    ) -> Float[sparse.csr_array, "indicator effect"]:
        """Returns B, whose columns are these terms' random effects and then the fixed effects."""
        width = self.indicators.shape[1]
        random = [column for term in random_terms for column in range(width)[self.spans[term]]]
        padded = fixed.copy()
        padded.resize(width, fixed.shape[1])
        return sparse.hstack([one_hot(np.array(random, int), width).T, padded], format="csr")

    def fit(
        self,
        formula: Formula | None = None,
        reml: bool = False,
        warm_start: "Fit | None" = None,
        thorough: bool = False,
        columns: Float[sparse.csc_array, "fixed_indicator column"] | None = None,
        progress: Progress = silent,
    ) -> "Fit":
        """Returns the fit of a sub-model, or by default of the full formula.

        Any fit has its likelihood. A `thorough` one also has R's coefficients and all their errors.
        `columns` stands in for the formula's fixed terms. The optimiser starts from `warm_start` if
        that has the same random terms.
        """
        formula = formula or self.formula
        names: list[str] = []
        if thorough:
            columns, names, _ = self.design.contrasts(formula.terms, "treatment")
        elif columns is None:
            columns = self.design.columns(formula.terms)
        kept = self.independent(columns, in_order=thorough)
        if kept.size >= self.y.size:
            raise ModelError(f"{self.y.size:,} records are too few for so many effects")
        groups = sorted(formula.groups, key=lambda group: -len(self.groups[group].levels))
        self._check_groups(groups)
        sizes = [len(self.groups[group].levels) for group in groups]
        random_terms = [*reversed(formula.fields), *groups]
        basis = self._basis(random_terms, columns[:, kept])
        start = None
        if warm_start and warm_start.random_terms == random_terms:
            start = warm_start.mixed.optimum
        reml = reml and bool(groups)
        if self.is_gaussian:
            products = self.cross_products
            gram = (basis.T @ products.gram @ basis).tocsr()
            of_effects = products._replace(gram=gram, moments=basis.T @ products.moments)
            mixed = fit_gaussian(of_effects, sizes, reml, start, thorough)
        else:
            from models.inference.laplace_fit import fit_laplace

            latent = self.latent(self.indicators @ basis, sizes, formula)
            mixed = fit_laplace(
                self.likelihood, latent, self.offset, reml, start, thorough, progress
            )
        return Fit(
            data=self,
            formula=formula,
            groups=groups,
            reml=reml,
            basis=basis,
            mixed=mixed,
            names=names,
            kept=kept,
        )


@dataclass(frozen=True)
class Fit:
    """A fitted sub-model of a regression."""

    data: Regression
    formula: Formula
    groups: list[Term]  # of the random intercepts, from that with the most levels
    reml: bool
    basis: Float[sparse.csr_array, "indicator effect"]  # B
    mixed: MixedFit
    names: list[str]  # of a thorough fit's columns, aliased ones too
    kept: Int[np.ndarray, "fixed_effect"]  # the indices of the columns that are not aliased

    @property
    def rank(self) -> int:
        """The number of fixed effects."""
        return self.kept.size

    @property
    def random_count(self) -> int:
        """The number of random effects, which come before the fixed ones."""
        return self.mixed.effects.size - self.rank

    @property
    def random_terms(self) -> list[Term]:
        """The fields and the random intercepts, in the order of their effects."""
        return [*reversed(self.formula.fields), *self.groups]

    @property
    def parameter_count(self) -> int:
        """The number of parameters that an information criterion counts."""
        count = self.rank + self.mixed.optimum.position.size
        # A Gaussian model's sigma is profiled out, so the optimum does not have it.
        return count + 1 if self.data.is_gaussian else count

    @property
    def log_lik(self) -> float:
        """The maximum of the log likelihood, or of the restricted one under REML."""
        return -float(self.mixed.neg_log_lik)

    def criterion(self, name: str) -> float:
        """Returns "aic", "aicc" or "bic", for k parameters and n records.

        -2 log L + k penalty,    penalty = 2, or 2 n / (n - k - 1), or log n
        """
        n, k = self.data.y.size, self.parameter_count
        small_sample = 2 * n / (n - k - 1) if n > k + 1 else np.inf
        penalty = {"aic": 2, "aicc": small_sample, "bic": np.log(n)}[name]
        return -2 * self.log_lik + k * penalty

    @cached_property
    def coefficients(self) -> Float[np.ndarray, "indicator"]:
        """B b, the coefficient of each indicator."""
        return self.basis @ self.mixed.effects

    @cached_property
    def predictor(self) -> Float[np.ndarray, "record"]:
        """The linear predictor of each record, with its offset and its random effects."""
        return self.data.offset + self.data.indicators @ self.coefficients

    def null_vectors(self, count: int) -> Float[np.ndarray, "fixed_indicator vector"]:
        """Returns random changes to the fixed terms' coefficients that move no fitted value.

        v - B (B' Z'Z B)^-1 B' Z'Z v,    for random vectors v
        """
        data = self.data
        columns = data.design.columns(self.formula.terms)
        scale = np.sqrt(data.gram.diagonal() / data.y.size)
        drawn = np.random.default_rng(0).normal(size=(columns.shape[1], count))
        vectors = columns @ drawn / np.where(scale > 0, scale, 1)[:, None]
        basis = self.basis[: data.design.size, self.random_count :]
        moments = basis.T @ data.gram
        factor = linalg.cho_factor(basis.T @ moments.T)
        for _ in range(2):  # The second pass removes the first's rounding.
            vectors -= basis @ linalg.cho_solve(factor, moments @ vectors)
        return vectors

    @cached_property
    def _test_vectors(self) -> Float[np.ndarray, "fixed_indicator 2"]:
        return self.null_vectors(2)

    def estimable(
        self,
        rows: Float[sparse.csr_array, "row fixed_indicator"]
        | Float[np.ndarray, "row fixed_indicator"],
    ) -> Bool[np.ndarray, "row"]:
        """Returns whether each row of fixed indicators has one value, whatever the contrasts.

        It has if it is orthogonal to the design's null space.
        """
        return np.abs(rows @ self._test_vectors).max(1) < 1e-6

    def why_not_estimable(self, row: Float[sparse.csr_array, "1 fixed_indicator"]) -> str:
        """Returns the reason that a row of fixed indicators is not estimable, in words."""
        needed = np.sort(row.indices[row.data != 0])
        empty = needed[self.data.gram.diagonal()[needed] == 0]
        if empty.size:
            noun = "catch" if self.data.family in _POSITIVE_FAMILIES else "record"
            return f"there is no {noun} for {self.data.design.cell_name(int(empty[0]))}"
        return "the records cannot tell year and area apart from the other terms"

    @cached_property
    def unbounded(self) -> Bool[np.ndarray, "record"]:
        """Whether only an infinite effect fits each record, as for a vessel with no catch.

        This is separation. It shows as a vast conditional variance of the record's predictor.
        """
        if self.data.family in _POSITIVE_FAMILIES:
            return np.zeros(self.data.y.size, bool)
        covariance = self.mixed.covariance
        design = self.data.indicators @ self.basis @ sparse.diags_array(covariance.scale)
        return covariance.factor.inverse.leverages(design) > UNBOUNDED_SE**2
