"""How strongly each pair of explanatory variables goes together."""

from collections.abc import Iterator
from itertools import combinations
from typing import Any

import numpy as np
from scipy import sparse

from models.indices.variables import Covariate, Factor, Variable, Variables


def _cramers_v(one: Factor, other: Factor) -> float:
    counts = sparse.csr_array((np.ones(one.codes.size), (one.codes, other.codes))).tocoo()
    down, across = one.counts(), other.counts()
    excess = (counts.data**2 / down[counts.row] / across[counts.col]).sum() - 1
    return np.sqrt(max(excess, 0) / (min(np.count_nonzero(down), np.count_nonzero(across)) - 1))


def _correlation_ratio(factor: Factor, values: np.ndarray) -> float:
    means = np.bincount(factor.codes, values, len(factor.levels)) / factor.counts().clip(1)
    return float(means[factor.codes].std() / values.std())


def _association(one: Variable, other: Variable) -> tuple[str, float]:
    match one, other:
        case Factor() as a, Factor() as b:
            return "Cramer's V", _cramers_v(a, b)
        case (Factor() as factor, Covariate() as x) | (Covariate() as x, Factor() as factor):
            return "correlation ratio", _correlation_ratio(factor, x.plain)
    assert isinstance(one, Covariate) and isinstance(other, Covariate)
    return "Pearson's r", np.corrcoef(one.plain, other.plain)[0, 1]


def associations(variables: Variables) -> Iterator[dict[str, Any]]:
    varying = [
        name
        for name, one in variables.items()
        if np.ptp(one.codes if isinstance(one, Factor) else one.plain)
    ]
    for first, second in combinations(varying, 2):
        measure, value = _association(variables[first], variables[second])
        yield {"variable": first, "other": second, "measure": measure, "association": value}
