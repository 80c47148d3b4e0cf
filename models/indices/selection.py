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
_BETTER = 1e-6
Terms = tuple[Term, ...]


def binnings(formula: Formula, selection: Selection) -> Iterator[dict[str, str]]:
    """Each way to replace the formula's variables by their alternatives."""
    choices = {
        name: dict.fromkeys([name, *selection.alternatives[name]])
        for name in formula.variables
        if name in selection.alternatives
    }
    return (dict(zip(choices, chosen, strict=True)) for chosen in product(*choices.values()))


def _without(terms: Terms, dropped: Term) -> Terms:
    return tuple(term for term in terms if term != dropped)


def _fitted(
    data: Regression, criterion: str, like: Fit | None, formula: Formula
) -> tuple[Fit | None, dict[str, Any]]:
    try:
        fit = data.fit(formula, like=like)
        if not fit.mixed.converged:
            raise ModelError("it did not converge")
    except ModelError as error:
        return None, {"score": np.inf, "failure": str(error)}
    return fit, statistics(fit) | {"score": fit.criterion(criterion), "failure": None}


def _scored(given: tuple[Regression, str, Fit | None], formula: Formula) -> dict[str, Any]:
    return _fitted(*given, formula)[1]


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
        self._try({self._full: (0, [])})
        self.terms, self.best = getattr(self, f"_{selection.search}")()
        if not np.isfinite(self.best["score"]):
            raise ModelError(self.trace[0]["failure"] or "the records are too few for any model")

    def _droppable(self, terms: Terms) -> list[Term]:
        return [
            term
            for term in terms
            if set(term) not in self._kept and not any(set(term) < set(other) for other in terms)
        ]

    def _try(self, models: Mapping[Terms, tuple[int, Sequence[Term]]]) -> list[dict[str, Any]]:
        """Each has its step and the terms dropped. All start from the full model's optimum."""
        formulas = [self._data.formula.with_terms(terms) for terms in models]
        given = (self._data, self._criterion, self._like)
        if self.trace:
            scores = tasks.each(_scored, given, formulas, self._progress, "selecting terms: model")
        else:
            self._progress("selecting terms: the full model")
            self._like, score = _fitted(*given, formulas[0])
            scores = [score]
        rows = [
            {
                "binning": self._binning,
                "step": step,
                "dropped": " + ".join(map(label, dropped)) or None,
                "formula": str(formula),
                "criterion": self._criterion,
                "chosen": False,
                "best": False,
            }
            | score
            for (step, dropped), formula, score in zip(
                models.values(), formulas, scores, strict=True
            )
        ]
        self.trace += rows
        return rows

    def _backward(self) -> tuple[Terms, dict[str, Any]]:
        terms, current = self._full, self.trace[0]
        while True:
            current["chosen"], step = True, current["step"] + 1
            models = {_without(terms, t): (step, [t]) for t in self._droppable(terms)}
            rows = dict(zip(models, self._try(models), strict=True))
            best = min(rows, key=lambda model: rows[model]["score"], default=None)
            if best is None or not rows[best]["score"] < current["score"] - _BETTER:
                return terms, current
            terms, current = best, rows[best]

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
        self._try({m: (len(full) - len(m), [t for t in full if t not in m]) for m in models[1:]})
        rows = dict(zip(models, self.trace, strict=True))
        lowest = min(row["score"] for row in rows.values())
        terms = next(
            terms for terms in reversed(models) if rows[terms]["score"] <= lowest + _BETTER
        )
        rows[terms]["chosen"] = True
        return terms, rows[terms]
