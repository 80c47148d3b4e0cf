"""Fits a mixed model by maximising its Laplace approximation. The symbols are laplace.py's."""

import numpy as np
from scipy import linalg

from models.arrays import Float
from models.base import ModelError, Progress, silent
from models.inference import mixed
from models.inference.laplace import Laplace, Latent, Marginal, ModeNotFound
from models.inference.mixed import Covariance, MixedFit
from models.inference.optimiser import Optimum, maximum_likelihood, rough_whitening
from models.inference.row_likelihood import RowLikelihood


def _optimise(
    objective: Laplace,
    start: Float[np.ndarray, "parameter"],
    tilted: bool,
    warm_start: Optimum | None,
    with_hessian: bool,
) -> Optimum:
    whitening = warm_start.whitening if warm_start else None
    if tilted:
        if whitening is None:  # The tilt's basis is best chosen near the optimum.
            start = maximum_likelihood(objective, start, with_hessian=False, tolerance=0.2).position
            whitening = rough_whitening(objective, start)
        start = objective.allow_tilt(start)
        whitening = linalg.block_diag(whitening, np.eye(objective.n_tilts))
    hessian_at = objective.hessian if tilted and objective.has_fields else None
    return maximum_likelihood(
        objective, start, whitening, with_hessian, tolerance=1e-3, hessian_at=hessian_at
    )


def _without_tilt(optimum: Optimum, n_untilted: int) -> Optimum:
    """Returns the optimum in theta and phi alone, with a square root of their covariance."""
    rows = optimum.whitening[:n_untilted]
    root = linalg.qr(rows.T, mode="economic")[1].T if rows.size else np.zeros((0, 0))
    return Optimum(optimum.position[:n_untilted], root, optimum.converged)


def _skew(latent: Latent, marginal: Marginal) -> Float[np.ndarray, "effect"]:
    """Returns the random effects' mean less their mode, to first order: -H_u^-1 Z_u' (l''' h)."""
    skew = np.zeros(marginal.mode.effects.size)
    if latent.random:
        gradient = (latent.transposed @ marginal.log_det_gradient)[: latent.random]
        skew[: latent.random] = -marginal.factor.leading(latent.random).solve(gradient)
    return skew


def _fixed_effect_gradient(
    latent: Latent, marginal: Marginal, skew: Float[np.ndarray, "effect"]
) -> Float[np.ndarray, "fixed"]:
    """Returns the gradient of L in the fixed effects, as the random ones follow their mode.

    With X the fixed effects' columns of Z, it is X' (l' + l''' h + l'' Z skew), plus the ridge's.
    """
    _, first, second, _ = marginal.mode.derivatives
    by_row = first + marginal.log_det_gradient + second * (latent.design @ skew)
    fixed_effects = marginal.mode.effects[latent.random :]
    return (latent.transposed @ by_row)[latent.random :] + latent.ridge * fixed_effects


def fit_laplace(
    likelihood: RowLikelihood,
    latent: Latent,
    offset: Float[np.ndarray, "row"],
    reml: bool,
    warm_start: Optimum | None,
    thorough: bool,
    progress: Progress = silent,
) -> MixedFit:
    """Returns the fit that maximises the marginal likelihood.

    `reml` integrates over the fixed effects too. `warm_start` is the optimum of a similar model.
    Only a `thorough` fit has its full covariance and its effective number of parameters.
    """
    objective = Laplace(likelihood, latent, offset, reml, progress)
    shape = warm_start.position[latent.parameters :] if warm_start else likelihood.initial_shape()
    start = np.concatenate([latent.initial_parameters(warm_start), shape])
    n_effects = objective.n_effects
    tilted = 0 < objective.n_integrated < n_effects and not likelihood.family.is_quadratic
    correction = np.zeros((n_effects, 0)), np.zeros((0, 0))
    try:
        tilted_optimum = _optimise(objective, start, tilted, warm_start, thorough)
        marginal = objective.at(tilted_optimum.position)
        if thorough and tilted_optimum.converged and tilted_optimum.position.size:
            correction = objective.covariance_correction(tilted_optimum)
    except (ModeNotFound, np.linalg.LinAlgError):
        raise ModelError(
            "the effects could not be found. Drop an interaction, or merge levels that have "
            "few catches."
        ) from None

    optimum = _without_tilt(tilted_optimum, start.size)
    n_groups = len(latent.sizes)
    sds = np.abs(mixed.off_zero(optimum.position[:n_groups]))
    errors = np.sqrt((optimum.whitening**2).sum(1))
    skew = _skew(latent, marginal)
    gradient = marginal.gradient[: start.size]
    if not reml:
        gradient = np.append(gradient, _fixed_effect_gradient(latent, marginal, skew))
    effective_parameters = n_effects
    if thorough and latent.random:  # the trace of the hat matrix, Z H^-1 Z' diag(l'')
        effective_parameters = marginal.mode.derivatives[2] @ latent.leverages(marginal.factor)
    fixed_effects = marginal.mode.effects[latent.random :]
    return MixedFit(
        effects=marginal.mode.effects,
        covariance=Covariance(marginal.factor, np.ones(n_effects), *correction),
        sds=sds,
        shape=optimum.position[latent.parameters :],
        errors=np.concatenate([errors[:n_groups] / sds, errors[latent.parameters :]]),
        neg_log_lik=marginal.nll - latent.ridge @ fixed_effects**2 / 2,
        effective_parameters=effective_parameters,
        max_gradient=float(np.abs(gradient).max(initial=0)),
        converged=optimum.converged,
        optimum=optimum,
        skew=skew,
    )


def predictor_at_shape(
    likelihood: RowLikelihood,
    latent: Latent,
    offset: Float[np.ndarray, "row"],
    shape: Float[np.ndarray, "shape"],
) -> Float[np.ndarray, "row"]:
    """Returns the fitted predictor of a model with no random effects, with its shape held."""
    objective = Laplace(likelihood, latent, offset, reml=False, progress=silent)
    return objective.at(shape).mode.predictor
