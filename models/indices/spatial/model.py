"""Fits a spatio-temporal model, and predicts its densities."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse, special

from models.arrays import Float, Int
from models.base import Progress, silent
from models.indices.spatial.domain import Domain
from models.indices.standardise import FittedPart, fit_parts
from models.inference.matrices import Factorised
from models.inference.threads import one_thread

_LARGEST_PREDICTOR = 600  # so that its exponential is finite


@dataclass(frozen=True)
class Densities:
    """The densities of one category in one year."""

    plain: Float[np.ndarray, "cell"]  # with the random effects at their mode
    corrected: Float[np.ndarray, "cell"]  # for the bias of that
    log_jacobians: list[Float[sparse.csr_array, "cell _effect"]]  # by each part's effects
    not_estimable: str | None  # the reason, if any cell is not


@dataclass(frozen=True)
class SpatialModel:
    """A fitted spatio-temporal model."""

    domain: Domain
    parts: list[FittedPart]

    def indicators(
        self, fitted: FittedPart, rows: Int[np.ndarray, "row"]
    ) -> Float[sparse.csr_array, "row indicator"]:
        """Returns a part's indicators for some of the domain's stacked rows.

        Those of a random intercept that does not count in the index are zero.
        """
        used = np.ones(fitted.fit.basis.shape[0])
        for group in fitted.part.all_rows.formula.groups:
            used[fitted.fit.data.spans[group]] = self.domain.counts_in_index(group)
        return fitted.part.all_rows.take(rows).indicators @ sparse.diags_array(used)

    @cached_property
    def _random_hessians(self) -> list[Factorised | None]:
        """The factor of each part's Hessian by its random effects alone, if it has any."""
        fits = (fitted.fit for fitted in self.parts)
        return [
            fit.mixed.covariance.factor.leading(fit.random_count) if fit.random_terms else None
            for fit in fits
        ]

    def densities(self, category: int, year: int) -> Densities:
        """Returns the densities for the category and the year with these indices.

        The correction is the epsilon method's (Thorson and Kristensen 2016), in closed form:

            plain = product of m(eta),    corrected = plain (1 + sum of (m' s + m'' v / 2) / m)

        The product and the sum are over the parts. m is a part's inverse link and eta its
        predictor. Given the records, eta has the variance v, and its mean is s above its mode.
        """
        domain = self.domain
        plain = np.full(domain.cells.height, domain.unit_factor / domain.settings.response_scale)
        correction = np.zeros(domain.cells.height)
        log_jacobians = []
        reason = None
        for fitted, hessian in zip(self.parts, self._random_hessians, strict=True):
            fit = fitted.fit
            indicators = self.indicators(fitted, domain.grid_rows(category, year))
            fixed = indicators[:, : fit.data.design.size]
            not_estimable = np.flatnonzero(~fit.estimable(fixed))
            if not_estimable.size and reason is None:
                reason = fit.why_not_estimable(fixed[not_estimable[:1]])
            design = indicators @ fit.basis
            predictor = fitted.part.standard_offset + design @ fit.mixed.effects
            # `first` is m' / m, and `second` is m'' / m.
            if fit.data.family == "bernoulli":
                mean = special.expit(predictor)
                first = special.expit(-predictor)
                second = first * (1 - 2 * mean)
            else:
                mean = np.exp(predictor.clip(max=_LARGEST_PREDICTOR))
                first = second = np.ones(predictor.size)
            if hessian is not None:
                variance = hessian.inverse.leverages(design[:, : hessian.inverse.size])
                correction += first * (design @ fit.mixed.skew) + second * variance / 2
            plain = plain * mean
            log_jacobians.append(sparse.diags_array(first) @ design)
        return Densities(
            plain=plain,
            corrected=plain * (1 + correction),
            log_jacobians=log_jacobians,
            not_estimable=reason,
        )

    @one_thread
    def refitted(self, domain: Domain, progress: Progress) -> "SpatialModel":
        """Returns the chosen terms' fit to other records or another mesh, with rough errors."""
        parts = []
        for fitted in self.parts:
            part = domain.part(fitted.part.name, fitted.part.all_rows.formula)
            fit = part.data.fit(fitted.fit.formula, warm_start=fitted.fit, progress=progress)
            parts.append(replace(fitted, part=part, fit=fit))
        return SpatialModel(domain, parts)


@one_thread
def fit_spatial(domain: Domain, progress: Progress = silent) -> SpatialModel:
    """Returns the model, fitted after any selection of its terms."""
    return SpatialModel(domain, fit_parts(domain.part, domain.settings, progress))
