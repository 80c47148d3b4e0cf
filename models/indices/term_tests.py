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
    """Returns the test of F = ((RSS_reduced - RSS_full) / df) / (RSS_full / residual df)."""
    rss, _ = deviances(full)
    reduced_rss, _ = deviances(reduced)
    ss = max(reduced_rss - rss, 0)
    df = full.rank - reduced.rank
    residual_df = full.data.y.size - full.rank
    statistic = ss / df / (rss / residual_df)
    return {"ss": ss, "statistic": statistic, "p_value": special.fdtrc(df, residual_df, statistic)}


def _ratio_test(full: Fit, reduced: Fit) -> dict[str, Any]:
    """Returns the chi-squared test of 2 (log L_full - log L_reduced)."""
    statistic = max(2 * (full.log_lik - reduced.log_lik), 0)
    p_value = special.chdtrc(full.parameter_count - reduced.parameter_count, statistic)
    if full.groups != reduced.groups:
        # A variance is tested at the edge of its range, where half of the estimates are zero.
        p_value /= 2
    return {"statistic": statistic, "p_value": p_value}


def term_tests(fit: Fit, progress: Progress) -> Iterator[dict[str, Any]]:
    """Yields a row for each term, from a refit without it.

    A term's columns are removed under sum-to-zero contrasts. Likelihoods are never REML's.
    """
    data, formula = fit.data, fit.formula
    full = data.fit(formula, warm_start=fit) if fit.reml else fit
    is_linear_model = data.is_gaussian and not fit.groups
    columns, _, term_indices = data.design.contrasts(formula.terms, "sum")
    reductions: dict[str, dict[str, Any]] = {
        label(term): {
            "formula": formula,
            "columns": columns[:, np.flatnonzero(term_indices != index)],
        }
        for index, term in enumerate(formula.terms)
        if term and (term_indices != index).any()
    }
    for group in formula.groups:
        others = tuple(other for other in formula.groups if other != group)
        reductions[group_label(group)] = {"formula": replace(formula, groups=others)}
    for name, reduction in reductions.items():
        progress(f"testing {name}")
        row: dict[str, Any] = {"term": name, "test": "F" if is_linear_model else "likelihood ratio"}
        if "columns" in reduction:
            row["columns"] = term_indices.size - reduction["columns"].shape[1]
        try:
            reduced = data.fit(warm_start=full, **reduction)
        except ModelError:
            yield row
            continue
        row["df"] = full.parameter_count - reduced.parameter_count
        if row["df"] and reduced.mixed.converged:
            test = _f_test if is_linear_model else _ratio_test
            row |= test(full, reduced)
        yield row
    if is_linear_model:
        yield {"term": "Residuals", "df": data.y.size - fit.rank, "ss": deviances(fit)[0]}
