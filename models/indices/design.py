"""Design matrices.

The data meet only the indicator matrix, which has a column for every cell of every term. Contrasts
are a small matrix on its right, so changing them, or the terms, needs no pass over the records.
"""

import math
from collections.abc import Sequence
from functools import reduce
from itertools import accumulate, product

import numpy as np
from scipy import sparse

from models.base import ModelError
from models.indices.formula import MOST_COLUMNS, Term, label
from models.indices.variables import Covariate, Factor, Variable, Variables


def _width(variable: Variable) -> int:
    return len(variable.levels) if isinstance(variable, Factor) else variable.values.shape[1]


def one_hot(codes: np.ndarray, size: int, values: np.ndarray | None = None) -> sparse.csr_array:
    """`codes` and `values` may have several columns."""
    count, each = len(codes), math.prod(codes.shape[1:])
    data = np.ones(codes.size) if values is None else values.ravel()
    starts = np.arange(count + 1, dtype=np.int32 if codes.size < 2**31 else np.int64) * each
    return sparse.csr_array((data, codes.ravel(), starts), (count, size))


class Design:
    def __init__(
        self,
        terms: Sequence[Term],
        variables: Variables,
        centres: dict[Term, np.ndarray] | None = None,
        by: Term = (),
    ) -> None:
        self.terms, self._variables, self._by = tuple(terms), variables, by
        widths = [math.prod(_width(variables[name]) for name in term + by) for term in terms]
        self.size = sum(widths)
        if self.size > MOST_COLUMNS:
            raise ModelError(
                f"the formula has {self.size:,} fixed effects, over the limit of {MOST_COLUMNS:,}. "
                f"Make {label(terms[int(np.argmax(widths))])} a random effect, or group its levels."
            )
        ends = accumulate(widths)
        self.spans = {t: slice(end - w, end) for t, w, end in zip(terms, widths, ends, strict=True)}
        # Cross-products of covariates far from zero would lose their digits.
        self.centres = centres or {
            term: variable.values.mean(0)
            for term in terms
            if len(term) == 1 and () in terms and not by
            if isinstance(variable := variables[term[0]], Covariate)
        }

    def indicators(
        self, variables: Variables, count: int, terms: Sequence[Term] | None = None
    ) -> sparse.csr_array:
        """For any rows. The columns of other terms than these are empty."""
        all_codes, all_values = [], []
        for term in self.terms if terms is None else terms:
            codes = np.full((count, 1), self.spans[term].start, np.int32)
            values, stride = np.ones((count, 1)), 1
            for name in term + self._by:
                if isinstance(variable := variables[name], Factor):
                    codes = codes + stride * variable.codes[:, None].astype(np.int32)
                else:
                    shifts = stride * np.arange(_width(variable), dtype=np.int32)[:, None]
                    own = variable.values - self.centres.get(term, 0)
                    codes = (shifts + codes[:, None]).reshape(count, -1)
                    values = (own[..., None] * values[:, None]).reshape(count, -1)
                stride *= _width(variable)
            all_codes.append(codes)
            all_values.append(values)
        if not all_codes:
            return sparse.csr_array((count, self.size))
        return one_hot(np.hstack(all_codes), self.size, np.hstack(all_values))

    def columns(self, terms: Sequence[Term]) -> sparse.csc_array:
        """Picks these terms' indicators, as they are."""
        places = [place for term in terms for place in range(self.size)[self.spans[term]]]
        return one_hot(np.array(places, int), self.size).T

    def cell_name(self, column: int) -> str:
        term = next(term for term, span in self.spans.items() if column < span.stop)
        place, parts = column - self.spans[term].start, []
        for name in term + self._by:
            place, code = divmod(place, _width(variable := self._variables[name]))
            if isinstance(variable, Factor):
                parts.append(f"{name} {variable.levels[code]}")
        return " with ".join(parts) or label(term)

    def _is_spanned(self, margin: set[str], earlier: Sequence[Term]) -> bool:
        """R's rule, except that x:a does not pass for a, which it does not span."""
        return any(
            margin <= set(term)
            and all(isinstance(self._variables[name], Factor) for name in set(term) - margin)
            for term in earlier
        )

    def _coding(self, name: str, contrast: str | None) -> tuple[sparse.csc_array, list[str]]:
        variable = self._variables[name]
        every = sparse.eye_array(size := _width(variable), format="csc")
        if isinstance(variable, Covariate):
            return every, [name + str(place + 1) * (size > 1) for place in range(size)]
        present = np.flatnonzero(variable.counts())
        kept = {None: present, "treatment": present[1:], "sum": present[:-1]}[contrast]
        coding = every[:, kept]
        if contrast == "sum":
            coding = coding - every[:, np.full(kept.size, present[-1])]
        return coding, [name + variable.levels[place] for place in kept]

    def coded(
        self, terms: Sequence[Term], contrast: str
    ) -> tuple[sparse.csc_array, list[str], np.ndarray]:
        """R's columns as combinations of the indicators, their names, and their terms' places."""
        blocks, names, owners = [], list[str](), list[int]()
        for place, term in enumerate(terms):
            codings = [
                self._coding(
                    n, contrast if self._is_spanned({*term} - {n}, terms[:place]) else None
                )
                for n in reversed(term)
            ]
            codings = [self._coding(name, None) for name in self._by] + codings
            block = reduce(sparse.kron, (matrix for matrix, _ in codings), sparse.eye_array(1))
            blocks.append(self.columns([term]) @ block)
            names += [label(parts[::-1]) for parts in product(*(own for _, own in codings))]
            owners += [place] * block.shape[1]
        return sparse.hstack(blocks, format="csc"), names, np.array(owners)
