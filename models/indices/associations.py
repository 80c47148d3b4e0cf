"""The strength of association between each pair of explanatory variables."""

from collections.abc import Iterator
from itertools import combinations
from typing import Any

import numpy as np
from scipy import sparse

from models.arrays import Float
from models.indices.variables import Covariate, Factor, Variable, Variables


def _cramers_v(first: Factor, second: Factor) -> float:
    """Returns Cramer's V, from the counts n_ij of n records in r rows and c columns.

    V = sqrt(phi^2 / (min(r, c) - 1)),    phi^2 = chi^2 / n = sum(n_ij^2 / (n_i. n_.j)) - 1
    """
    counts = sparse.csr_array((np.ones(first.codes.size), (first.codes, second.codes))).tocoo()
    row_totals, column_totals = first.counts(), second.counts()
    phi_squared = (counts.data**2 / row_totals[counts.row] / column_totals[counts.col]).sum() - 1
    fewest_levels = min(np.count_nonzero(row_totals), np.count_nonzero(column_totals))
    return np.sqrt(max(phi_squared, 0) / (fewest_levels - 1))


def _correlation_ratio(factor: Factor, values: Float[np.ndarray, "record"]) -> float:
    """Returns eta = SD(the mean of each record's level) / SD(values)."""
    means = np.bincount(factor.codes, values, len(factor.levels)) / factor.counts().clip(1)
    return float(means[factor.codes].std() / values.std())


def _association(first: Variable, second: Variable) -> tuple[str, float]:
    """Returns the name of the measure that suits the two variables, and its value."""
    match first, second:
        case Factor() as a, Factor() as b:
            return "Cramer's V", _cramers_v(a, b)
        case (Factor() as factor, Covariate() as x) | (Covariate() as x, Factor() as factor):
            return "correlation ratio", _correlation_ratio(factor, x.raw)
    assert isinstance(first, Covariate) and isinstance(second, Covariate)
    return "Pearson's r", np.corrcoef(first.raw, second.raw)[0, 1]


def associations(variables: Variables) -> Iterator[dict[str, Any]]:
    """Yields a row for each pair of variables, leaving out any variable that is constant."""
    varying = [
        name
        for name, variable in variables.items()
        if np.ptp(variable.codes if isinstance(variable, Factor) else variable.raw)
    ]
    for first, second in combinations(varying, 2):
        measure, value = _association(variables[first], variables[second])
        yield {"variable": first, "other": second, "measure": measure, "association": value}
