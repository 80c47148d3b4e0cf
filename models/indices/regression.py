"""One response and its candidate terms, from which any sub-model can be fitted."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from scipy import linalg, sparse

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
_ABOVE_ZERO = ("lognormal", "mean_lognormal", "gamma")
_ROWS_AT_ONCE = 16_384


@dataclass(frozen=True)
class Regression:
    family: str  # "lognormal", for which y is the log, or one of inference.families
    y: np.ndarray
    offset: np.ndarray
    formula: Formula
    variables: Variables
    within: "tuple[Regression, np.ndarray] | None" = None
    by: Term = ()  # a factor, each of whose levels has effects and a shape of its own

    def take(self, rows: np.ndarray) -> Self:
        """Some of the rows, with the same columns, so that a fit to them can predict the rest."""
        variables = {name: variable.take(rows) for name, variable in self.variables.items()}
        return replace(
            self, y=self.y[rows], offset=self.offset[rows], variables=variables, within=(self, rows)
        )

    def __getstate__(self) -> dict[str, Any]:
        """Without the family's functions, which another process has of its own."""
        return {name: value for name, value in vars(self).items() if name != "likelihood"}

    @property
    def is_gaussian(self) -> bool:
        return self.family == "lognormal"

    @cached_property
    def likelihood(self) -> "RowLikelihood":
        from models.inference.families import FAMILIES  # A Gaussian model needs no JAX.
        from models.inference.row_likelihood import RowLikelihood

        return RowLikelihood(
            FAMILIES[self.family], self.y, self.factor(*self.by).codes if self.by else None
        )

    def factor(self, name: str) -> Factor:
        return as_factor(self.variables[name])

    @cached_property
    def design(self) -> Design:
        centres = self.within[0].design.centres if self.within else None
        return Design(self.formula.terms, self.variables, centres, self.by)

    @cached_property
    def groups(self) -> dict[Term, Factor]:
        if self.within:
            whole, rows = self.within
            return {group: factor.take(rows) for group, factor in whole.groups.items()}
        return {group: crossed(map(self.factor, group + self.by)) for group in self.formula.groups}

    def random_sizes(self) -> dict[Term, int]:
        return {group: len(factor.levels) for group, factor in self.groups.items()}

    @cached_property
    def spans(self) -> dict[Term, slice]:
        """Of each random term's columns, which follow the fixed terms'."""
        spans, start = {}, self.design.size
        for term, size in self.random_sizes().items():
            spans[term] = slice(start, start := start + size)
        return spans

    def random_indicators(self) -> list[sparse.csr_array]:
        return [one_hot(factor.codes, len(factor.levels)) for factor in self.groups.values()]

    @cached_property
    def indicators(self) -> sparse.csr_array:
        fixed = self.design.indicators(self.variables, self.y.size)
        return sparse.hstack([fixed, *self.random_indicators()], format="csr")

    @cached_property
    def cross_products(self) -> CrossProducts:
        rows, y = self.indicators, self.y - self.offset
        # In pieces that stay in the cache, so that time grows no faster than the rows.
        pieces = (rows[at : at + _ROWS_AT_ONCE] for at in range(0, y.size, _ROWS_AT_ONCE))
        gram: Any = sum(piece.T.tocsr() @ piece for piece in pieces)
        return CrossProducts(gram, rows.T @ y, float(y @ y), y.size)

    @cached_property
    def gram(self) -> np.ndarray:
        """Of the fixed terms' indicators."""
        return self.cross_products.gram[: self.design.size, : self.design.size].toarray()

    def independent(self, columns: sparse.csc_array, in_order: bool = False) -> np.ndarray:
        return independent_columns(columns.T @ (columns.T @ self.gram).T, in_order)

    def latent(self, design: sparse.csr_array, sizes: list[int], formula: Formula) -> "Latent":
        return RandomIntercepts(design, sizes)

    def _check_groups(self, groups: Sequence[Term]) -> None:
        for group in groups:
            levels = int(np.count_nonzero(self.groups[group].counts()))
            if levels < 2 or (levels == self.y.size and self.is_gaussian):
                raise ModelError(
                    f"{group_label(group)} has {levels:,} level{'s' * (levels > 1)} among "
                    f"{self.y.size:,} records, so its variance cannot be estimated"
                )
        if sum(len(self.groups[group].levels) for group in groups[1:]) > MOST_COLUMNS:
            raise ModelError(
                f"beside the largest, the random effects may have {MOST_COLUMNS:,} levels in all"
            )

    def fit(
        self,
        formula: Formula | None = None,
        reml: bool = False,
        like: "Fit | None" = None,
        thorough: bool = False,
        columns: sparse.csc_array | None = None,
        progress: Progress = silent,
    ) -> "Fit":
        """A thorough fit has R's coefficients and all their errors; any has its likelihood.

        `columns` stands in for the formula's fixed terms.
        """
        formula, names = formula or self.formula, list[str]()
        if thorough:
            columns, names, _ = self.design.coded(formula.terms, "treatment")
        elif columns is None:
            columns = self.design.columns(formula.terms)
        kept = self.independent(columns, in_order=thorough)
        if kept.size >= self.y.size:
            raise ModelError(f"{self.y.size:,} records are too few for so many effects")
        groups = sorted(formula.groups, key=lambda group: -len(self.groups[group].levels))
        self._check_groups(groups)
        sizes, width = [len(self.groups[g].levels) for g in groups], self.indicators.shape[1]
        order = [*reversed(formula.fields), *groups]
        random = np.array([p for term in order for p in range(width)[self.spans[term]]], int)
        fixed = columns[:, kept]
        fixed.resize(width, kept.size)
        basis = sparse.hstack([one_hot(random, width).T, fixed], format="csr")
        start = like.mixed.optimum if like and like.random_terms == order else None
        reml = reml and bool(groups)
        if self.is_gaussian:
            whole = self.cross_products
            gram = (basis.T @ whole.gram @ basis).tocsr()
            data = whole._replace(gram=gram, moments=basis.T @ whole.moments)
            mixed = fit_gaussian(data, sizes, reml, start, thorough)
        else:
            from models.inference.laplace_fit import fit_laplace

            latent = self.latent(self.indicators @ basis, sizes, formula)
            mixed = fit_laplace(
                self.likelihood, latent, self.offset, reml, start, thorough, progress
            )
        return Fit(self, formula, groups, reml, basis, mixed, names, kept)


@dataclass(frozen=True)
class Fit:
    data: Regression
    formula: Formula
    groups: list[Term]
    reml: bool
    basis: sparse.csr_array  # from the effects to the indicators' coefficients
    mixed: MixedFit
    names: list[str]  # of a thorough fit's columns, aliased ones too
    kept: np.ndarray

    @property
    def rank(self) -> int:
        return self.kept.size

    @property
    def random_terms(self) -> list[Term]:
        """In the order of their effects."""
        return [*reversed(self.formula.fields), *self.groups]

    @property
    def parameters(self) -> int:
        return self.rank + self.mixed.optimum.position.size + self.data.is_gaussian

    @property
    def log_lik(self) -> float:
        return -float(self.mixed.neg_log_lik)

    def criterion(self, name: str) -> float:
        rows, count = self.data.y.size, self.parameters
        small = 2 * rows / (rows - count - 1) if rows > count + 1 else np.inf
        return -2 * self.log_lik + count * {"aic": 2, "aicc": small, "bic": np.log(rows)}[name]

    @cached_property
    def coefficients(self) -> np.ndarray:
        """Of the indicators."""
        return self.basis @ self.mixed.effects

    @cached_property
    def predictor(self) -> np.ndarray:
        return self.data.offset + self.data.indicators @ self.coefficients

    def null_vectors(self, count: int) -> np.ndarray:
        """Random changes to the fixed terms' coefficients that would move no fitted value."""
        data, chosen = self.data, self.data.design.columns(self.formula.terms)
        size = np.sqrt(data.gram.diagonal() / data.y.size)
        drawn = np.random.default_rng(0).normal(size=(chosen.shape[1], count))
        vectors = chosen @ drawn / np.where(size > 0, size, 1)[:, None]
        basis = self.basis[: data.design.size, self.basis.shape[1] - self.rank :]
        moments = basis.T @ data.gram
        factor = linalg.cho_factor(basis.T @ moments.T)
        for _ in range(2):  # The second pass removes the first's rounding.
            vectors -= basis @ linalg.cho_solve(factor, moments @ vectors)
        return vectors

    @cached_property
    def _probe(self) -> np.ndarray:
        return self.null_vectors(2)

    def estimable(self, rows: Any) -> np.ndarray:
        """Whether each row of fixed indicators has one value, whatever the contrasts."""
        return np.abs(rows @ self._probe).max(1) < 1e-6

    def obstacle(self, row: sparse.csr_array) -> str:
        """Why such a row is not estimable."""
        needed = np.sort(row.indices[row.data != 0])
        if (empty := needed[self.data.gram.diagonal()[needed] == 0]).size:
            records = "catch" if self.data.family in _ABOVE_ZERO else "record"
            return f"there is no {records} for {self.data.design.cell_name(int(empty[0]))}"
        return "the records cannot tell year and area apart from the other terms"

    @cached_property
    def unbounded(self) -> np.ndarray:
        """The records that only an infinite effect fits, as those of a vessel with no catch."""
        if self.data.family in _ABOVE_ZERO:
            return np.zeros(self.data.y.size, bool)
        covariance = self.mixed.covariance
        rows = self.data.indicators @ self.basis @ sparse.diags_array(covariance.scale)
        return covariance.factor.inverse.leverages(rows) > UNBOUNDED_SE**2
