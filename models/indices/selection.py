"""Backward and exhaustive selection of fixed terms and fields, by maximum likelihood."""

from collections.abc import Iterator, Sequence
from itertools import product
from typing import Any

import numpy as np

from models.base import ModelError, Progress
from models.indices.formula import YEAR, Formula, Term, label, parse
from models.indices.goodness import statistics
from models.indices.regression import Fit, Regression
from models.indices.settings import Selection

MOST_MODELS = 5_000
_BETTER = 1e-6
Terms = tuple[Term, ...]


def binnings(formula: Formula, selection: Selection) -> Iterator[dict[str, str]]:
    """Each way to replace the formula's variables by their alternatives."""
    choices = {
        name: dict.fromkeys([name, *others])
        for name, others in selection.alternatives.items()
        if name in formula.variables
    }
    return (dict(zip(choices, chosen, strict=True)) for chosen in product(*choices.values()))


def _without(terms: Terms, dropped: Term) -> Terms:
    return tuple(term for term in terms if term != dropped)


class Search:
    """Its `trace` has a row for each model tried, one that failed too."""

    def __init__(
        self, data: Regression, selection: Selection, names: dict[str, str], progress: Progress
    ) -> None:
        self._data, self._criterion, self._progress = data, selection.criterion, progress
        self._binning = ", ".join(names.values()) or None
        terms = data.formula.terms
        yearly = [(YEAR,)] if (YEAR,) in terms else [term for term in terms if YEAR in term]
        kept = (term for text in selection.keep for term in parse(text).renamed(names).terms)
        fields = data.formula.fields if selection.keep_fields else ()
        self._kept = [set(term) for term in ((), *yearly, *kept, *fields)]
        self._full = terms + data.formula.fields
        self._like: Fit | None = None
        self.trace: list[dict[str, Any]] = []
        self.terms, self.best = getattr(self, f"_{selection.search}")()
        if not np.isfinite(self.best["score"]):
            raise ModelError(self.trace[0]["failure"] or "the records are too few for any model")

    def _droppable(self, terms: Terms) -> list[Term]:
        return [
            term
            for term in terms
            if set(term) not in self._kept and not any(set(term) < set(other) for other in terms)
        ]

    def _try(self, terms: Terms, step: int, dropped: Sequence[Term]) -> dict[str, Any]:
        formula = self._data.formula.with_terms(terms)
        row: dict[str, Any] = {
            "binning": self._binning,
            "step": step,
            "dropped": " + ".join(map(label, dropped)) or None,
            "formula": str(formula),
            "criterion": self._criterion,
            "score": np.inf,
            "chosen": False,
            "best": False,
            "failure": None,
        }
        self._progress(f"selecting terms: model {len(self.trace) + 1}, at step {step}")
        try:
            fit = self._data.fit(formula, like=self._like)
            if not fit.mixed.converged:
                raise ModelError("it did not converge")
            self._like = self._like or fit
            row |= statistics(fit) | {"score": fit.criterion(self._criterion)}
        except ModelError as error:
            row["failure"] = str(error)
        self.trace.append(row)
        return row

    def _backward(self) -> tuple[Terms, dict[str, Any]]:
        terms = self._full
        current = self._try(terms, 0, [])
        while True:
            current["chosen"], step = True, current["step"] + 1
            rows = {t: self._try(_without(terms, t), step, [t]) for t in self._droppable(terms)}
            term = min(rows, key=lambda term: rows[term]["score"], default=None)
            if term is None or not rows[term]["score"] < current["score"] - _BETTER:
                return terms, current
            terms, current = _without(terms, term), rows[term]

    def _exhaustive(self) -> tuple[Terms, dict[str, Any]]:
        full = self._full
        models, seen = [full], {full}
        for terms in models:
            smaller = [_without(terms, term) for term in self._droppable(terms)]
            models += [one for one in smaller if one not in seen]
            seen.update(smaller)
            if len(models) > MOST_MODELS:
                raise ModelError(
                    f"an exhaustive search would fit over {MOST_MODELS:,} models. List some terms "
                    'under selection.keep, or set search = "backward".'
                )
        rows = {
            terms: self._try(terms, len(full) - len(terms), [t for t in full if t not in terms])
            for terms in models
        }
        lowest = min(row["score"] for row in rows.values())
        terms = next(
            terms for terms in reversed(models) if rows[terms]["score"] <= lowest + _BETTER
        )
        rows[terms]["chosen"] = True
        return terms, rows[terms]
