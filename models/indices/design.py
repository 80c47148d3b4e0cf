"""Design matrices.

    X = Z C

The indicator matrix Z has a row for each record, and a column for every cell of every term. The
contrasts C are a small matrix, so changing them, or the terms, needs no pass over the records.
"""

import math
from collections.abc import Sequence
from functools import reduce
from itertools import accumulate, product

import numpy as np
from scipy import sparse

from models.arrays import Float, Num
from models.base import ModelError
from models.indices.formula import MOST_COLUMNS, Term, label
from models.indices.variables import Covariate, Factor, Variable, Variables


def _width(variable: Variable) -> int:
    return len(variable.levels) if isinstance(variable, Factor) else variable.values.shape[1]


def one_hot(
    codes: Num[np.ndarray, "row *entry"],
    size: int,
    values: Float[np.ndarray, "row *entry"] | None = None,
) -> Float[sparse.csr_array, "row column"]:
    """Returns a matrix of `size` columns, with `values` (or ones) in the columns `codes`."""
    count = len(codes)
    entries_per_row = math.prod(codes.shape[1:])
    data = np.ones(codes.size) if values is None else values.ravel()
    index_type = np.int32 if codes.size < 2**31 else np.int64
    starts = np.arange(count + 1, dtype=index_type) * entries_per_row
    return sparse.csr_array((data, codes.ravel(), starts), (count, size))


class Design:
    """The layout of the fixed terms' indicators. Every term is crossed with the factor `by`."""

    def __init__(
        self,
        terms: Sequence[Term],
        variables: Variables,
        centres: dict[Term, Float[np.ndarray, "_column"]] | None = None,
        by: Term = (),
    ) -> None:
        self.terms = tuple(terms)
        self._variables = variables
        self._by = by
        widths = [math.prod(_width(variables[name]) for name in term + by) for term in terms]
        self.size = sum(widths)
        if self.size > MOST_COLUMNS:
            raise ModelError(
                f"the formula has {self.size:,} fixed effects, over the limit of {MOST_COLUMNS:,}. "
                f"Make {label(terms[int(np.argmax(widths))])} a random effect, or group its levels."
            )
        self.spans = {
            term: slice(end - width, end)
            for term, width, end in zip(terms, widths, accumulate(widths), strict=True)
        }
        self.centres = centres or self._covariate_means()

    def _covariate_means(self) -> dict[Term, Float[np.ndarray, "_column"]]:
        """Returns the mean of each covariate that can be centred without changing the model.

        Cross-products of covariates that are far from zero would lose their precision.
        """
        if () not in self.terms or self._by:
            return {}
        means: dict[Term, Float[np.ndarray, "_column"]] = {}
        for term in self.terms:
            if len(term) == 1 and isinstance(variable := self._variables[term[0]], Covariate):
                means[term] = variable.values.mean(0)
        return means

    def indicators(
        self, variables: Variables, count: int, terms: Sequence[Term] | None = None
    ) -> Float[sparse.csr_array, "row indicator"]:
        """Returns Z for any `count` rows. With `terms`, the other terms' columns are empty."""
        all_codes, all_values = [], []
        for term in self.terms if terms is None else terms:
            codes = np.full((count, 1), self.spans[term].start, np.int32)
            values = np.ones((count, 1))
            stride = 1
            for name in term + self._by:
                variable = variables[name]
                if isinstance(variable, Factor):
                    codes = codes + stride * variable.codes[:, None].astype(np.int32)
                else:
                    shifts = stride * np.arange(_width(variable), dtype=np.int32)[:, None]
                    centred = variable.values - self.centres.get(term, 0)
                    codes = (shifts + codes[:, None]).reshape(count, -1)
                    values = (centred[..., None] * values[:, None]).reshape(count, -1)
                stride *= _width(variable)
            all_codes.append(codes)
            all_values.append(values)
        if not all_codes:
            return sparse.csr_array((count, self.size))
        return one_hot(np.hstack(all_codes), self.size, np.hstack(all_values))

    def columns(self, terms: Sequence[Term]) -> Float[sparse.csc_array, "indicator column"]:
        """Returns the C that selects these terms' indicators, with no contrasts."""
        indices = [index for term in terms for index in range(self.size)[self.spans[term]]]
        return one_hot(np.array(indices, int), self.size).T

    def cell_name(self, column: int) -> str:
        """Returns the levels that a column of Z stands for, as in "year 2001 with area north"."""
        term = next(term for term, span in self.spans.items() if column < span.stop)
        index = column - self.spans[term].start
        levels = []
        for name in term + self._by:
            variable = self._variables[name]
            index, code = divmod(index, _width(variable))
            if isinstance(variable, Factor):
                levels.append(f"{name} {variable.levels[code]}")
        return " with ".join(levels) or label(term)

    def _is_spanned(self, margin: set[str], earlier: Sequence[Term]) -> bool:
        """Returns whether an earlier term spans this margin, so that a contrast is needed.

        This is R's rule, except that x:a does not count as a, which it does not span.
        """
        return any(
            margin <= set(term)
            and all(isinstance(self._variables[name], Factor) for name in set(term) - margin)
            for term in earlier
        )

    def _coding(
        self, name: str, contrast: str | None
    ) -> tuple[Float[sparse.csc_array, "level column"], list[str]]:
        """Returns one variable's contrast matrix, and the names of its columns."""
        variable = self._variables[name]
        size = _width(variable)
        identity = sparse.eye_array(size, format="csc")
        if isinstance(variable, Covariate):
            if size == 1:
                return identity, [name]
            return identity, [f"{name}{index + 1}" for index in range(size)]
        present = np.flatnonzero(variable.counts())
        kept = {None: present, "treatment": present[1:], "sum": present[:-1]}[contrast]
        coding = identity[:, kept]
        if contrast == "sum":
            coding = coding - identity[:, np.full(kept.size, present[-1])]
        return coding, [name + variable.levels[code] for code in kept]

    def contrasts(
        self, terms: Sequence[Term], contrast: str
    ) -> tuple[Float[sparse.csc_array, "indicator column"], list[str], Num[np.ndarray, "column"]]:
        """Returns the C of R's model matrix, its columns' names, and their terms' indices."""
        blocks = []
        names: list[str] = []
        term_indices: list[int] = []
        for index, term in enumerate(terms):
            codings = [self._coding(name, None) for name in self._by]
            for name in reversed(term):
                needs_contrast = self._is_spanned(set(term) - {name}, terms[:index])
                codings.append(self._coding(name, contrast if needs_contrast else None))
            block = reduce(sparse.kron, (matrix for matrix, _ in codings), sparse.eye_array(1))
            blocks.append(self.columns([term]) @ block)
            combinations = product(*(column_names for _, column_names in codings))
            names += [label(parts[::-1]) for parts in combinations]
            term_indices += [index] * block.shape[1]
        return sparse.hstack(blocks, format="csc"), names, np.array(term_indices)
