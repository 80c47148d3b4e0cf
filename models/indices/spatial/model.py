"""Fits a spatio-temporal model, and predicts its densities."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse, special

from models.base import Progress, silent
from models.indices.regression import Fit
from models.indices.spatial.domain import Domain
from models.indices.standardise import FittedPart, fit_parts
from models.inference.threads import one_thread


@dataclass(frozen=True)
class Densities:
    """Of one category in one year, by cell."""

    plain: np.ndarray
    corrected: np.ndarray  # for the bias of taking the random effects at their mode
    slopes: list[sparse.csr_array]  # of the log, by each part's effects
    obstacle: str | None


@dataclass(frozen=True)
class SpatialModel:
    domain: Domain
    parts: list[FittedPart]

    def indicators(self, one: FittedPart, rows: np.ndarray) -> sparse.csr_array:
        """Of stacked rows. A random intercept that does not count in the index is zero."""
        used = np.ones(one.fit.basis.shape[0])
        for group in one.part.whole.formula.groups:
            used[one.fit.data.spans[group]] = self.domain.counts_in_index(group)
        return one.part.whole.take(rows).indicators @ sparse.diags_array(used)

    @cached_property
    def _conditional(self) -> list:
        """Each part's curvature over its random effects alone."""
        fits = (one.fit for one in self.parts)
        return [
            f.random_terms and f.mixed.covariance.factor.leading(f.mixed.effects.size - f.rank)
            for f in fits
        ]

    def densities(self, category: int, year: int) -> Densities:
        """The correction is the epsilon method's (Thorson and Kristensen 2016), in closed form."""
        domain, slopes, obstacle = self.domain, [], None
        scale = domain.unit_factor / domain.settings.response_scale
        plain, correction = np.full(domain.cells.height, scale), 0.0
        for one, conditional in zip(self.parts, self._conditional, strict=True):
            fit, indicators = one.fit, self.indicators(one, domain.grid_rows(category, year))
            rows, fixed = indicators @ fit.basis, indicators[:, : fit.data.design.size]
            if (lost := np.flatnonzero(~fit.estimable(fixed))).size:
                obstacle = obstacle or fit.obstacle(fixed[lost[:1]])
            predictor = one.part.standard_offset + rows @ fit.mixed.effects
            value, first, second = np.exp(predictor.clip(max=600)), np.ones(predictor.size), 1.0
            if fit.data.family == "bernoulli":
                value, first = special.expit(predictor), special.expit(-predictor)
                second = first * (1 - 2 * value)
            if conditional:
                variance = conditional.inverse.leverages(rows[:, : conditional.inverse.size])
                correction += first * (rows @ fit.mixed.skew) + second * variance / 2
            plain = plain * value
            slopes.append(sparse.diags_array(first) @ rows)
        return Densities(plain, plain * (1 + correction), slopes, obstacle)

    @one_thread
    def refitted(self, domain: Domain, progress: Progress) -> "SpatialModel":
        """The chosen terms, on other records or another mesh. Its errors are only approximate."""

        def again(one: FittedPart) -> FittedPart:
            part = domain.part(one.part.name, one.part.whole.formula)
            fit: Fit = part.data.fit(one.fit.formula, like=one.fit, progress=progress)
            return replace(one, part=part, fit=fit)

        return SpatialModel(domain, [again(one) for one in self.parts])


@one_thread
def fit_spatial(domain: Domain, progress: Progress = silent) -> SpatialModel:
    return SpatialModel(domain, fit_parts(domain.part, domain.settings, progress))
