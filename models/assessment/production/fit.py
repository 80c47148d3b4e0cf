"""Fits the production model by NUTS."""

from concurrent.futures import Future
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from models.arrays import Array, Float
from models.assessment.production import transport
from models.assessment.production.arrays import to_arrays
from models.assessment.production.density import Arrays
from models.assessment.production.draws import Draws, complete, decode, interpret
from models.assessment.production.problem import CORE, Problem
from models.assessment.production.remedies import with_remedies
from models.base import ModelError, Progress, silent
from models.inference import mcmc
from models.inference.convergence import Convergence
from models.inference.optimiser import hessian, minimise
from models.inference.parameters import prior_quantiles, unconstrain
from models.inference.priors import Distribution
from models.inference.sampler import Target, compile_in_background
from models.inference.threads import one_thread
from models.jax64 import jax, small_array_jit

_N_DRIVERS = CORE.index("k") + 1  # tau, z and K drive the sampler's flow.
# The least share of a chain's draws that must give the catch, without and with guidance.
_LEAST_SHARE, _LEAST_GUIDED_SHARE = 0.2, 0.02
_TYPICAL_VALUES = {
    "tau": 0.15,
    "z": 1.0,
    "bmsy_over_k": 0.45,
    "p0": 0.8,
    "r": 0.4,
    "b": 0.8,
    "sigma": 0.2,
    "q_walk_sd": 0.1,
    "q_growth": 1.0,
}


@dataclass(frozen=True)
class Fit:
    problem: Problem
    draws: Draws
    convergence: Convergence


@small_array_jit
def _objective(
    position: Float[Array, "coordinate"], arrays: Arrays
) -> tuple[Float[Array, ""], Float[Array, "coordinate"]]:
    """Returns the negative log posterior density, and its gradient."""
    return jax.value_and_grad(lambda point: -transport.log_density(point, arrays))(position)


def _initial_position(problem: Problem, arrays: Arrays) -> Float[np.ndarray, "coordinate"]:
    """Returns a large, lightly fished stock, so that the optimiser does not find a collapsed one.

    Each parameter takes a typical value, kept within the central 80% of its prior.
    """
    values = np.ones(arrays.parameters.free.size)
    typical = _TYPICAL_VALUES | {"k": 20 * problem.catch.max()}
    for index, (name, prior) in enumerate(problem.priors.items()):
        if isinstance(prior, Distribution):
            # A name is that of its family, alone or followed by "_" and a series' label.
            family = next(family for family in typical if f"{name}_".startswith(f"{family}_"))
            values[index] = np.clip(typical[family], *prior_quantiles(prior, [0.1, 0.9]))
    states = -0.3 * arrays.in_model
    states[: arrays.forward_years.size] = 0
    noise = np.zeros(transport.noise_size(arrays))
    return np.concatenate([unconstrain(arrays.parameters, values), states, noise])


def _target(problem: Problem, arrays: Arrays, rng: np.random.Generator) -> Target:
    """Returns the density to sample, with the chains' starts scattered about its mode.

    The mode is found with the process and observation SDs held. Left free, one of them would shrink
    to nothing there, and chains would start in a funnel's neck.
    """
    on_device = jax.device_put(arrays)
    sigmas = {series.parameter("sigma") for series in problem.series}
    held = [index for index, name in enumerate(problem.priors) if name == "tau" or name in sigmas]

    def objective(
        position: Float[np.ndarray, "coordinate"],
    ) -> tuple[Float[np.ndarray, ""], Float[np.ndarray, "coordinate"]]:
        value, gradient = map(np.array, _objective(position, on_device))
        gradient[held] = 0
        return value, gradient

    mode = minimise(objective, _initial_position(problem, arrays))
    if not np.isfinite(mode.value):
        raise ModelError("the model has no finite density at the priors' centre; check their units")
    n_coordinates = mode.position.size
    curvature = np.nan_to_num(hessian(objective, mode.position))
    curvature[held] = 0
    curvature[:, held] = 0
    curvature[held, held] = 20
    eigenvalues, eigenvectors = np.linalg.eigh(curvature)
    covariance_root = eigenvectors / np.sqrt(np.clip(np.abs(eigenvalues), 0.25, 1e8))

    offsets = rng.normal(size=(problem.settings.sampler.chains, n_coordinates)) @ covariance_root.T
    for offset in offsets:  # A start with too low a density, or none, moves towards the mode.
        while not objective(mode.position + offset)[0] < mode.value + 2 * n_coordinates:
            offset /= 2
    tau_step = 0.2 * np.eye(n_coordinates)[CORE.index("tau")]
    funnel = hessian(objective, mode.position + tau_step)
    funnel -= hessian(objective, mode.position - tau_step)
    return Target(
        log_density=transport.log_density,
        data=arrays,
        starts=mode.position + offsets,
        covariance_root=covariance_root,
        n_drivers=_N_DRIVERS,
        funnel=np.nan_to_num(funnel),
    )


def compile_ahead(problem: Problem) -> Future[None]:
    """Returns a future that is done when another thread has compiled this problem's sampler."""
    arrays = to_arrays(problem)
    start = _initial_position(problem, arrays)
    return compile_in_background(transport.log_density, arrays, start, _N_DRIVERS)


def _sample(problem: Problem, progress: Progress) -> Fit:
    settings = problem.settings
    rng = np.random.default_rng([settings.seed, problem.last_data_year - problem.last_fitted_year])
    arrays = to_arrays(problem)
    progress("finding the mode")
    compiled = compile_ahead(problem)
    target = _target(problem, arrays, rng)
    if not compiled.done():
        decode(target.starts, arrays)  # This compiles the decoding while the sampler compiles.
    compiled.result()
    gives_catch = mcmc.Condition(
        complete=partial(complete, problem, arrays, rng),
        least_share=_LEAST_GUIDED_SHARE if problem.guided_by_catch else _LEAST_SHARE,
    )
    to_draws = partial(interpret, problem, arrays, rng)
    draws, convergence = mcmc.sample(target, to_draws, settings.sampler, rng, progress, gives_catch)
    return Fit(problem, draws, with_remedies(convergence, problem))


@one_thread  # On matrices this small, BLAS threads only spin and take the chains' cores.
def fit(problem: Problem, progress: Progress = silent) -> Fit:
    """Returns the posterior draws, and their convergence. Each peel has its own random stream.

    Only draws that can give every known catch are kept. If those are few, the sampler starts again
    with the years after the last index among its states. The posterior is the same either way.
    """
    try:
        return _sample(problem, progress)
    except mcmc.RareConditionError:
        progress("few draws can give the catch; sampling the years after the last index too")
    try:
        return _sample(replace(problem, guided_by_catch=True), progress)
    except mcmc.RareConditionError:
        largest = problem.catch.argmax()
        raise ModelError(
            "almost no stock that fits the indices and the priors could have given the catches, "
            f"of which the largest is {problem.catch[largest]:,.0f} t in {problem.years[largest]}. "
            "Check the unit of every year's catch, and the priors of k and q."
        ) from None
