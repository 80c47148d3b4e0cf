"""The Laplace approximation, for any family and any Gaussian latent effects, or none.

    b           the effects: the random ones u, and then the fixed ones
    eta         the linear predictor, offset + Z b, where Z is the design and z_i its row i
    l_i         minus the family's kernel for row i; l', l'' and l''' are its derivatives in eta_i
    c(phi)      minus the sum of the family's normalisers, where phi is the family's shape
    Q(theta)    the effects' prior precision, and Q_u its block for u

The joint negative log density, and its Hessian in b, are

    f(b) = sum_i l_i + b' Q b / 2            H = Q + Z' diag(l'') Z

Newton's method finds the joint mode of all effects, fixed ones too. Maximum likelihood integrates
over u, and REML over the p fixed effects as well (otherwise p = 0). With H_I the leading block of H
for the integrated effects, the marginal negative log likelihood is, at the mode,

    L = f(b) + c + (log det H_I - log det Q_u - p log(2 pi)) / 2

Under maximum likelihood the fixed effects also move det H_I, so their best values are off the joint
mode. The optimiser reaches them by exponential tilting: b minimises f(b) + t' b, where t = T tau is
zero for u. The tilt tau stands in for the fixed effects, and barely interacts with theta and phi.

The gradient is exact. The mode's own movement enters through one adjoint solve:

    h_i = z_i' H_I^-1 z_i / 2                a = H^-1 (Z' (l''' h) - t)

    dL/dtheta = d/dtheta [tr(H_I^-1 Q) + (b - 2 a)' Q b - log det Q_u] / 2
    dL/dphi   = d/dphi [c + sum_i (l_i - (Z a)_i l'_i + h_i l''_i)]
    dL/dtau   = -T' a

On the right, b, a, h and H_I are held constant.
"""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy import sparse

from models.arrays import Float
from models.base import Progress
from models.inference.matrices import Factorised
from models.inference.optimiser import Optimum
from models.inference.row_likelihood import RowLikelihood

_NEWTON_ITERATIONS = 200
_STEP_HALVINGS = 40
_MOST_EVALUATIONS = 500  # beside three for each fixed effect; a sound fit takes about 40
_DRAW_BATCHES = 6
_DRAWS_PER_BATCH = 100
_UNBOUNDED_VARIANCE = 400.0


class Prior(Protocol):
    """The effects' precision Q at some parameters. The fixed effects have a slight ridge."""

    @property
    def half_log_det(self) -> float:
        """Returns log det Q_u / 2."""

    def times(self, effects: Float[np.ndarray, "effect"]) -> Float[np.ndarray, "effect"]:
        """Returns Q @ effects."""

    def factor(self, weights: Float[np.ndarray, "row"]) -> Factorised:
        """Returns the factorisation of Q + Z' diag(weights) Z."""

    def gradient(
        self,
        factor: Factorised,
        effects: Float[np.ndarray, "effect"],
        adjoint: Float[np.ndarray, "effect"],
    ) -> Float[np.ndarray, "parameter"]:
        """Returns dL/dtheta, where `factor` is that of H_I."""


class Latent(Protocol):
    """The structure of a model's effects: their design Z, and their prior for any theta."""

    design: sparse.csr_array  # the random effects' columns, and then the fixed ones'
    transposed: sparse.csr_array  # Z'
    typical: Float[np.ndarray, "fixed"]  # the root mean square of each column's non-zero entries
    ridge: Float[np.ndarray, "fixed"]  # the fixed effects' prior precision
    sizes: Sequence[int]  # of the groups whose SDs are the first parameters
    random: int  # the number of random effects
    parameters: int  # the length of theta

    def initial_parameters(self, warm_start: Optimum | None) -> Float[np.ndarray, "parameter"]:
        """Returns the theta to start from, which is a similar fit's if one is given."""

    def prior(self, parameters: Float[np.ndarray, "parameter"]) -> Prior:
        """Returns the prior at this theta."""

    def leverages(self, factor: Factorised) -> Float[np.ndarray, "row"]:
        """Returns the diagonal of Z M^-1 Z', where `factor` is that of M."""


class ModeNotFound(ArithmeticError):
    """Newton's method stalled."""


@dataclass(frozen=True)
class Joint:
    """The tilted joint density at some effects."""

    effects: Float[np.ndarray, "effect"]
    predictor: Float[np.ndarray, "row"]
    derivatives: Float[np.ndarray, "4 row"]  # l, l', l'' and l'''
    nll: float  # f(b) + t' b
    gradient: Float[np.ndarray, "effect"]


@dataclass(frozen=True)
class Marginal:
    """The approximation at one position, which is theta, then phi, then tau."""

    position: Float[np.ndarray, "parameter"]
    mode: Joint
    factor: Factorised  # of H
    nll: float  # L
    gradient: Float[np.ndarray, "parameter"]
    adjoint: Float[np.ndarray, "effect"]  # a
    half_leverages: Float[np.ndarray, "row"]  # h

    @property
    def log_det_gradient(self) -> Float[np.ndarray, "row"]:
        """Returns l''' h, the gradient of log det H_I / 2 in the predictor."""
        return self.mode.derivatives[3] * self.half_leverages


class Laplace:
    """L as an objective to minimise. Its argument, a position, is theta, then phi, then tau."""

    def __init__(
        self,
        likelihood: RowLikelihood,
        latent: Latent,
        offset: Float[np.ndarray, "row"],
        reml: bool,
        progress: Progress,
    ) -> None:
        self._likelihood = likelihood
        self._latent = latent
        self._offset = offset
        self._progress = progress
        self.n_effects = latent.design.shape[1]
        self.n_random = latent.random
        self.n_integrated = self.n_effects if reml else self.n_random
        self.has_fields = latent.random > sum(latent.sizes)
        self.tilt_basis = np.zeros((self.n_effects, 0))  # T
        self._evaluations = 0
        self._best: Marginal | None = None
        self._last: Marginal | None = None

    @property
    def n_tilts(self) -> int:
        """Returns the length of tau, which is zero until `allow_tilt` is called."""
        return self.tilt_basis.shape[1]

    def _split(
        self, position: Float[np.ndarray, "parameter"]
    ) -> tuple[Prior, Float[np.ndarray, "shape"], Float[np.ndarray, "effect"]]:
        """Returns Q, phi and t."""
        shape_start, tilt_start = self._latent.parameters, position.size - self.n_tilts
        return (
            self._latent.prior(position[:shape_start]),
            position[shape_start:tilt_start],
            self.tilt_basis @ position[tilt_start:],
        )

    def _joint(
        self,
        effects: Float[np.ndarray, "effect"],
        prior: Prior,
        shape: Float[np.ndarray, "shape"],
        tilt: Float[np.ndarray, "effect"],
    ) -> Joint:
        predictor = self._offset + self._latent.design @ effects
        derivatives = self._likelihood.derivatives(predictor, shape)
        prior_gradient = prior.times(effects)
        return Joint(
            effects=effects,
            predictor=predictor,
            derivatives=derivatives,
            nll=derivatives[0].sum() + effects @ (prior_gradient / 2 + tilt),
            gradient=self._latent.transposed @ derivatives[1] + prior_gradient + tilt,
        )

    def _initial_effects(self) -> Float[np.ndarray, "effect"]:
        """Returns a penalised least-squares fit to the family's first guess at the predictor."""
        latent, likelihood = self._latent, self._likelihood
        target = likelihood.family.initial_predictor(likelihood.y, self._offset)
        prior = latent.prior(latent.initial_parameters(None))
        return prior.factor(np.ones_like(target)).solve(latent.transposed @ target)

    def _mode(
        self, prior: Prior, shape: Float[np.ndarray, "shape"], tilt: Float[np.ndarray, "effect"]
    ) -> tuple[Joint, Factorised]:
        """Returns the mode and the factor of H there, by Newton's method with step halving.

        An earlier factor serves for as long as the Newton decrement, g' H^-1 g for the gradient g,
        shrinks thirtyfold at each step.
        """
        start = self._best.mode.effects if self._best else self._initial_effects()
        factor = self._best.factor if self._best else None
        current = self._joint(start, prior, shape, tilt)
        last_decrement = np.inf
        for _ in range(_NEWTON_ITERATIONS):
            if not np.isfinite(current.derivatives).all():
                break
            is_fresh = factor is None
            if factor is None:
                factor = prior.factor(current.derivatives[2])
            step = factor.solve(current.gradient)
            decrement = current.gradient @ step
            if is_fresh and decrement < 1e-14:
                return current, factor
            if not is_fresh and not 1e-16 < decrement < last_decrement / 30:
                factor = None
                continue
            rounding = 1e-12 * (np.abs(current.derivatives[0]).sum() + self.n_effects)
            for halving in range(_STEP_HALVINGS if is_fresh else 1):
                trial = self._joint(current.effects - step / 2**halving, prior, shape, tilt)
                if trial.nll <= current.nll + rounding:
                    current, last_decrement = trial, decrement
                    break
            else:  # No step went downhill.
                if is_fresh:
                    break
                factor = None
        raise ModeNotFound

    def at(self, position: Float[np.ndarray, "parameter"]) -> Marginal:
        """Returns L and its gradient, with the mode from which they come."""
        for cached in (self._last, self._best):
            if cached and np.array_equal(cached.position, position):
                return cached
        self._evaluations += 1
        latent = self._latent
        prior, shape, tilt = self._split(position)
        mode, factor = self._mode(prior, shape, tilt)
        nll = mode.nll - tilt @ mode.effects + self._likelihood.normaliser(shape)[0]
        if self.n_integrated:
            integrated = factor.leading(self.n_integrated)
            half_leverages = latent.leverages(integrated) / 2
            log_det_gradient = mode.derivatives[3] * half_leverages
            adjoint = factor.solve(latent.transposed @ log_det_gradient - tilt)
            prior_gradient = prior.gradient(integrated, mode.effects, adjoint)
            constant = (self.n_integrated - self.n_random) * np.log(2 * np.pi)
            nll += (integrated.log_det - constant) / 2 - prior.half_log_det
        else:
            half_leverages = np.zeros_like(mode.predictor)
            adjoint = np.zeros_like(tilt)
            prior_gradient = np.zeros(0)
        shape_gradient = self._likelihood.shape_gradient(
            mode.predictor, shape, -(latent.design @ adjoint), half_leverages
        )
        self._last = Marginal(
            position=position.copy(),
            mode=mode,
            factor=factor,
            nll=nll,
            gradient=np.concatenate([prior_gradient, shape_gradient, -adjoint @ self.tilt_basis]),
            adjoint=adjoint,
            half_leverages=half_leverages,
        )
        if self._best is None or nll < self._best.nll:
            self._best = self._last
        self._progress(
            f"evaluation {self._evaluations}: negative log likelihood {self._best.nll:.3f}"
        )
        return self._last

    def __call__(
        self, position: Float[np.ndarray, "parameter"]
    ) -> tuple[float, Float[np.ndarray, "parameter"]]:
        """Returns L and its gradient. L is infinite with no mode, or after too many evaluations."""
        if self._evaluations < _MOST_EVALUATIONS + 3 * self.n_tilts:
            with np.errstate(all="ignore"), suppress(ModeNotFound, np.linalg.LinAlgError):
                marginal = self.at(position)
                return marginal.nll, marginal.gradient
        return np.inf, np.full_like(position, np.nan)

    def allow_tilt(self, position: Float[np.ndarray, "untilted"]) -> Float[np.ndarray, "parameter"]:
        """Returns the position with tau = 0 added, and sets T so that T' H^-1 T = I.

        T has a column for each direction of the fixed effects that the data bound.
        """
        n_fixed = self.n_effects - self.n_random
        scale = self._latent.typical
        columns = self.at(position).factor.solve(np.eye(self.n_effects, n_fixed, -self.n_random))
        variances, directions = np.linalg.eigh(columns[self.n_random :] * scale * scale[:, None])
        bounded = variances < _UNBOUNDED_VARIANCE
        basis = scale[:, None] * directions[:, bounded] / np.sqrt(variances[bounded])
        self.tilt_basis = np.pad(basis, ((self.n_random, 0), (0, 0)))
        return np.pad(position, (0, self.n_tilts))

    def _tilt_hessian(self, marginal: Marginal) -> Float[np.ndarray, "tilt tilt"]:
        """Returns the Hessian of L in tau. With R = Z H^-1 T and C = Z_u H_u^-1 Z_u', it is

            T' H^-1 T + R' diag(l'''' h - l''' Z a) R - sum_ij l'''_i l'''_j R_i R_j' C_ij^2 / 2

        The last term, a few percent of the whole, is estimated from seeded draws x ~ N(0, C): it
        is the covariance of sum_i l'''_i R_i x_i^2 / 2.
        """
        design, predictor = self._latent.design, marginal.mode.predictor
        shape = self._split(marginal.position)[1]
        effect_moves = marginal.factor.solve(self.tilt_basis)
        predictor_moves = design @ effect_moves
        third = marginal.mode.derivatives[3]
        up = self._likelihood.derivatives(predictor + 1e-4, shape)[3]
        down = self._likelihood.derivatives(predictor - 1e-4, shape)[3]
        fourth = (up - down) / 2e-4
        weights = fourth * marginal.half_leverages - third * (design @ marginal.adjoint)
        hessian = self.tilt_basis.T @ effect_moves
        hessian += predictor_moves.T @ (weights[:, None] * predictor_moves)

        rng = np.random.default_rng(0)
        random_design = design[:, : self.n_random]
        random_factor = marginal.factor.leading(self.n_random)
        weight_moves = third[:, None] * predictor_moves
        for _ in range(_DRAW_BATCHES):
            draws = random_design @ random_factor.draw(rng, _DRAWS_PER_BATCH)
            sums = weight_moves.T @ (draws**2 / 2 - marginal.half_leverages[:, None])
            hessian -= sums @ sums.T / (_DRAW_BATCHES * _DRAWS_PER_BATCH)
        return hessian

    def hessian(
        self, position: Float[np.ndarray, "parameter"]
    ) -> Float[np.ndarray, "parameter parameter"]:
        """Returns the Hessian of L.

        The rows for theta and phi are forward differences of the gradient. The block for tau has a
        formula, which saves one evaluation of L for each fixed effect.
        """
        marginal = self.at(position)
        n_untilted = position.size - self.n_tilts
        matrix = np.zeros((position.size, position.size))
        matrix[n_untilted:, n_untilted:] = self._tilt_hessian(marginal)
        for index, shift in enumerate(1e-4 * np.eye(n_untilted, position.size)):
            matrix[index] = (self(position + shift)[1] - marginal.gradient) / 1e-4
        matrix[n_untilted:, :n_untilted] = matrix[:n_untilted, n_untilted:].T
        return (matrix + matrix.T) / 2

    def covariance_correction(
        self, optimum: Optimum
    ) -> tuple[Float[np.ndarray, "effect parameter"], Float[np.ndarray, "parameter parameter"]]:
        """Returns U and K, such that the effects' covariance is H^-1 + U K U'.

        H^-1 leaves out the parameters' errors, and the determinant's curvature. U is minus the
        Jacobian of the mode in the position. K is the position's covariance, less (T' H^-1 T)^-1
        in the block for tau, which H^-1 has already counted.
        """
        marginal = self.at(optimum.position)
        n_untilted = optimum.position.size - self.n_tilts

        def joint_gradient(shift: Float[np.ndarray, "parameter"]) -> Float[np.ndarray, "effect"]:
            shifted = self._split(optimum.position + shift)
            return self._joint(marginal.mode.effects, *shifted).gradient

        shifts = 1e-7 * np.eye(n_untilted, optimum.position.size)
        differences = np.array([joint_gradient(shift) - joint_gradient(-shift) for shift in shifts])
        cross_derivatives = differences.reshape(n_untilted, self.n_effects).T / 2e-7
        directions = marginal.factor.solve(np.hstack([cross_derivatives, self.tilt_basis]))
        weights = optimum.whitening @ optimum.whitening.T
        counted = np.linalg.inv(self.tilt_basis.T @ directions[:, n_untilted:])
        weights[n_untilted:, n_untilted:] -= counted
        return directions, weights
