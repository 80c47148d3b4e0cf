"""Type III tests of the fixed terms, and likelihood-ratio tests of the random ones."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import special

from models.base import ModelError, Progress
from models.indices.formula import group_label, label
from models.indices.goodness import deviances
from models.indices.regression import Fit


def _f_test(full: Fit, reduced: Fit) -> dict[str, Any]:
    (squares, _), left = deviances(full), full.data.y.size - full.rank
    rise, df = max(deviances(reduced)[0] - squares, 0), full.rank - reduced.rank
    statistic = rise / df / (squares / left)
    return {"ss": rise, "statistic": statistic, "p_value": special.fdtrc(df, left, statistic)}


def _ratio_test(full: Fit, reduced: Fit) -> dict[str, Any]:
    statistic = max(2 * (full.log_lik - reduced.log_lik), 0)
    p_value = special.chdtrc(full.parameters - reduced.parameters, statistic)
    # A variance is tested at the edge of its range, where half of the estimates are zero.
    return {"statistic": statistic, "p_value": p_value / (1 + (full.groups != reduced.groups))}


def term_tests(fit: Fit, progress: Progress) -> Iterator[dict[str, Any]]:
    """A term's columns are removed under sum-to-zero contrasts. Likelihoods are never REML's."""
    data, formula = fit.data, fit.formula
    full = data.fit(formula, like=fit) if fit.reml else fit
    exact = data.is_gaussian and not fit.groups
    columns, _, owners = data.design.coded(formula.terms, "sum")
    reductions: dict[str, dict[str, Any]] = {
        label(term): {"formula": formula, "columns": columns[:, np.flatnonzero(owners != place)]}
        for place, term in enumerate(formula.terms)
        if term and (owners != place).any()
    }
    for group in formula.groups:
        others = tuple(other for other in formula.groups if other != group)
        reductions[group_label(group)] = {"formula": replace(formula, groups=others)}
    for name, reduction in reductions.items():
        progress(f"testing {name}")
        row: dict[str, Any] = {"term": name, "test": "F" if exact else "likelihood ratio"}
        if "columns" in reduction:
            row["columns"] = owners.size - reduction["columns"].shape[1]
        try:
            reduced = data.fit(like=full, **reduction)
        except ModelError:
            yield row
            continue
        row["df"] = full.parameters - reduced.parameters
        testable = row["df"] and reduced.mixed.converged
        yield row | ((_f_test if exact else _ratio_test)(full, reduced) if testable else {})
    if exact:
        yield {"term": "Residuals", "df": data.y.size - fit.rank, "ss": deviances(fit)[0]}
