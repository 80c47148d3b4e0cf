"""Backward and exhaustive selection of fixed terms and fields, by maximum likelihood."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import product
from typing import Any

import numpy as np

from models import tasks
from models.base import ModelError, Progress
from models.indices.formula import YEAR, Formula, Term, label, parse
from models.indices.goodness import statistics
from models.indices.regression import Fit, Regression
from models.indices.settings import Selection

MOST_MODELS = 5_000
_LEAST_IMPROVEMENT = 1e-6
Terms = tuple[Term, ...]


def binnings(formula: Formula, selection: Selection) -> Iterator[dict[str, str]]:
    """Yields each way to replace the formula's variables by their alternatives."""
    choices = {
        name: dict.fromkeys([name, *selection.alternatives[name]])
        for name in formula.variables
        if name in selection.alternatives
    }
    for chosen in product(*choices.values()):
        yield dict(zip(choices, chosen, strict=True))


def _without(terms: Terms, dropped: Term) -> Terms:
    return tuple(term for term in terms if term != dropped)


def _fitted(
    data: Regression, criterion: str, warm_start: Fit | None, formula: Formula
) -> tuple[Fit | None, dict[str, Any]]:
    """Returns a sub-model's fit and its scores. If it fails, they are None and infinite."""
    try:
        fit = data.fit(formula, warm_start=warm_start)
        if not fit.mixed.converged:
            raise ModelError("it did not converge")
    except ModelError as error:
        return None, {"score": np.inf, "failure": str(error)}
    return fit, statistics(fit) | {"score": fit.criterion(criterion), "failure": None}


def _scored(shared: tuple[Regression, str, Fit | None], formula: Formula) -> dict[str, Any]:
    return _fitted(*shared, formula)[1]


class TermSearch:
    """A search for the best sub-model.

    `terms` are those that it chose, and `best` is their row of `trace`, which has a row for each
    model tried, even one that failed.
    """

    def __init__(
        self, data: Regression, selection: Selection, names: dict[str, str], progress: Progress
    ) -> None:
        self._data = data
        self._criterion = selection.criterion
        self._progress = progress
        self._binning = ", ".join(names.values()) or None
        terms = data.formula.terms
        yearly = [(YEAR,)] if (YEAR,) in terms else [term for term in terms if YEAR in term]
        kept = (term for text in selection.keep for term in parse(text).renamed(names).terms)
        fields = data.formula.fields if selection.keep_fields else ()
        self._kept = [set(term) for term in ((), *yearly, *kept, *fields)]
        self._full = terms + data.formula.fields
        self._full_fit: Fit | None = None
        self.trace: list[dict[str, Any]] = []
        self._try({self._full: (0, [])})
        search = self._backward if selection.search == "backward" else self._exhaustive
        self.terms, self.best = search()
        if not np.isfinite(self.best["score"]):
            raise ModelError(self.trace[0]["failure"] or "the records are too few for any model")

    def _droppable(self, terms: Terms) -> list[Term]:
        """Returns the terms that need not be kept, and that are marginal to no other term."""
        return [
            term
            for term in terms
            if set(term) not in self._kept and not any(set(term) < set(other) for other in terms)
        ]

    def _try(self, models: Mapping[Terms, tuple[int, Sequence[Term]]]) -> list[dict[str, Any]]:
        """Fits the models, and returns the rows that they add to the trace.

        Each comes with its step and the terms dropped. All start from the full model's optimum.
        """
        formulas = [self._data.formula.with_terms(terms) for terms in models]
        shared = (self._data, self._criterion, self._full_fit)
        if self.trace:
            scores = tasks.each(_scored, shared, formulas, self._progress, "selecting terms: model")
        else:
            self._progress("selecting terms: the full model")
            self._full_fit, score = _fitted(*shared, formulas[0])
            scores = [score]
        rows = []
        for (step, dropped), formula, score in zip(models.values(), formulas, scores, strict=True):
            row = {
                "binning": self._binning,
                "step": step,
                "dropped": " + ".join(map(label, dropped)) or None,
                "formula": str(formula),
                "criterion": self._criterion,
                "chosen": False,
                "best": False,
            }
            rows.append(row | score)
        self.trace += rows
        return rows

    def _backward(self) -> tuple[Terms, dict[str, Any]]:
        """Returns the terms, and their row, after dropping one at a time while the score falls."""
        terms, current = self._full, self.trace[0]
        while True:
            current["chosen"] = True
            step = current["step"] + 1
            models = {_without(terms, term): (step, [term]) for term in self._droppable(terms)}
            rows = dict(zip(models, self._try(models), strict=True))
            best = min(rows, key=lambda model: rows[model]["score"], default=None)
            if best is None or not rows[best]["score"] < current["score"] - _LEAST_IMPROVEMENT:
                return terms, current
            terms, current = best, rows[best]

    def _exhaustive(self) -> tuple[Terms, dict[str, Any]]:
        """Returns the best terms of all sub-models, and their row. Ties go to the smaller."""
        full = self._full
        models, listed = [full], {full}
        for terms in models:
            smaller = [_without(terms, term) for term in self._droppable(terms)]
            models += [model for model in smaller if model not in listed]
            listed.update(smaller)
            if len(models) > MOST_MODELS:
                raise ModelError(
                    f"an exhaustive search would fit over {MOST_MODELS:,} models. List some terms "
                    'under selection.keep, or set search = "backward".'
                )
        dropped = {model: [term for term in full if term not in model] for model in models[1:]}
        self._try({model: (len(terms), terms) for model, terms in dropped.items()})
        rows = dict(zip(models, self.trace, strict=True))
        lowest = min(row["score"] for row in rows.values())
        terms = next(
            terms
            for terms in reversed(models)
            if rows[terms]["score"] <= lowest + _LEAST_IMPROVEMENT
        )
        rows[terms]["chosen"] = True
        return terms, rows[terms]
