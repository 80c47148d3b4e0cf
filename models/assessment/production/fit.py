"""Fits the production model by NUTS."""

from concurrent.futures import Future
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from scipy.stats import truncnorm
from threadpoolctl import threadpool_limits

from models.assessment.production import likelihood, transport
from models.assessment.production.arrays import to_arrays
from models.assessment.production.density import CORE, Arrays
from models.assessment.production.posterior import StockDraws
from models.assessment.production.problem import Problem
from models.base import ModelError, Progress, silent
from models.biology.surplus_production import fish_one_year
from models.inference import mcmc
from models.inference.convergence import Convergence
from models.inference.optimiser import hessian, minimise
from models.inference.parameters import prior_quantiles, unconstrain
from models.inference.priors import Distribution
from models.inference.sampler import Target, compile_in_background
from models.jax64 import jax, small_array_jit

_DRIVERS = CORE.index("k") + 1
_BATCH = 500
_USUAL_VALUES = {
    "tau": 0.15,
    "z": 1.0,
    "p0": 0.8,
    "r": 0.4,
    "b": 0.8,
    "sigma": 0.2,
    "q_growth": 1.0,
}


@dataclass(frozen=True)
class Draws:
    """Estimated parameters are [chain, draw]; index arrays are [draw, series, year]."""

    stock: StockDraws
    parameters: dict[str, np.ndarray]
    log_expected: np.ndarray
    log_sd: np.ndarray
    chains: int

    def monitored(self) -> dict[str, np.ndarray]:
        stock = self.stock
        checked = sorted({0, *range(stock.years.size - 1, 0, -4)})  # Neighbouring years mix alike.
        last = int(stock.last_data_year - stock.years[0])
        derived = stock.reference_points() | {
            f"b_over_bmsy[{stock.last_data_year}]": stock.biomass[:, last] / stock.bmsy,
            f"f_over_fmsy[{stock.years[-2]}]": stock.catch[-1] / stock.biomass[:, -2] / stock.fmsy,
            **{f"biomass[{stock.years[i]}]": stock.biomass[:, i] for i in checked},
        }
        varying = {name: x for name, x in derived.items() if np.ptp(x) > 1e-9 * np.abs(x).max()}
        return self.parameters | {name: x.reshape(self.chains, -1) for name, x in varying.items()}


@dataclass(frozen=True)
class Fit:
    problem: Problem
    draws: Draws
    convergence: Convergence


@small_array_jit
def _objective(position: Any, arrays: Arrays) -> Any:
    return jax.value_and_grad(lambda at: -transport.log_density(at, arrays))(position)


@small_array_jit
@partial(jax.vmap, in_axes=(0, None))
def _decode(position: Any, arrays: Arrays) -> dict[str, Any]:
    model, state, _ = transport.decode(position, arrays)
    fits = jax.vmap(likelihood.fit_index, (0, None))(arrays.indices, state)
    return {
        "values": state.values,
        "log_biomass": state.log_biomass,
        "fmsy": model.fmsy,
        "process_sd": model.process_sd,
        "log_sd": fits.variance**0.5,
        **{name: getattr(fits, name) for name in ("b", "log_q_change", "log_q_mean", "log_q_sd")},
    }


def _first_guess(problem: Problem, arrays: Arrays) -> np.ndarray:
    """A large, lightly fished stock: from there the optimiser cannot fall into a collapsed one."""
    values = np.ones(arrays.parameters.free.size)
    usual = _USUAL_VALUES | {"k": 20 * problem.catch.max()}
    for slot, (name, prior) in enumerate(problem.priors.items()):
        if isinstance(prior, Distribution):
            guess = next(
                (usual[family] for family in usual if f"{name}_".startswith(f"{family}_")), 0.1
            )
            values[slot] = np.clip(guess, *prior_quantiles(prior, [0.1, 0.9]))
    states = -0.3 * arrays.in_model
    states[: arrays.forward_years.size] = 0
    return np.concatenate(
        [unconstrain(arrays.parameters, values), states, np.zeros(arrays.indices.walk.shape[-1])]
    )


def _target(problem: Problem, arrays: Arrays, rng: np.random.Generator) -> Target:
    """Chains scattered about the mode, found with the process and observation SDs held.

    Left free, one of them would shrink to nothing there, and chains would start in a funnel's neck.
    """
    on_device, tau = jax.device_put(arrays), CORE.index("tau")
    sigmas = {series.parameter("sigma") for series in problem.series}
    held = [slot for slot, name in enumerate(problem.priors) if name == "tau" or name in sigmas]

    def objective(position: np.ndarray) -> tuple[Any, Any]:
        value, gradient = map(np.array, _objective(position, on_device))
        gradient[held] = 0
        return value, gradient

    mode = minimise(objective, _first_guess(problem, arrays))
    if not np.isfinite(mode.value):
        raise ModelError("the model has no finite density at the priors' centre; check their units")
    curvature = np.nan_to_num(hessian(objective, mode.position))
    curvature[held], curvature[:, held] = 0, 0
    curvature[held, held] = 20
    values, vectors = np.linalg.eigh(curvature)
    root = vectors / np.sqrt(np.clip(np.abs(values), 0.25, 1e8))
    offsets = rng.normal(size=(problem.settings.sampler.chains, values.size)) @ root.T
    for offset in offsets:
        while not objective(mode.position + offset)[0] < mode.value + 2 * values.size:
            offset /= 2
    shift = 0.2 * np.eye(values.size)[tau]
    funnel = hessian(objective, mode.position + shift) - hessian(objective, mode.position - shift)
    starts = mode.position + offsets
    return Target(transport.log_density, arrays, starts, root, _DRIVERS, np.nan_to_num(funnel))


def _decode_all(positions: np.ndarray, arrays: Arrays) -> dict[str, np.ndarray]:
    padded = np.pad(positions, ((0, -len(positions) % _BATCH), (0, 0)), mode="edge")
    batches = [_decode(batch, arrays) for batch in np.split(padded, len(padded) // _BATCH)]
    return {key: np.concatenate([b[key] for b in batches])[: len(positions)] for key in batches[0]}


def _interpret(
    problem: Problem, arrays: Arrays, rng: np.random.Generator, positions: np.ndarray
) -> Draws:
    """Completes the draws with what NUTS left out: each q, and the years after the indices."""
    chains, n_series, n_years = len(positions), len(problem.series), problem.years.size
    point = _decode_all(positions.reshape(-1, positions.shape[-1]), arrays)
    values = dict(zip(problem.priors, point["values"].T, strict=False))
    k, z, fmsy = values["k"], values["z"], point["fmsy"]

    biomass = np.exp(point["log_biomass"][:, :n_years])
    for year in range(problem.sampled.sum(), n_years):
        error = rng.normal(0, point["process_sd"][:, year])
        biomass[:, year], _ = fish_one_year(
            biomass[:, year - 1], problem.catch[year - 1], k, fmsy, z, error
        )

    mean, sd = point["log_q_mean"][:, :n_series], point["log_q_sd"][:, :n_series]
    q = arrays.indices.q
    lower, upper = ((bound[:n_series] - mean) / sd for bound in (q.lower, q.upper))
    log_q = mean + sd * truncnorm.ppf(rng.uniform(size=mean.shape), lower, upper)
    has_data = problem.fitted.sum(1) > 0
    log_q[:, ~has_data] = np.nan

    estimated = {
        name: x for name, x in values.items() if isinstance(problem.priors[name], Distribution)
    }
    for row, series in enumerate(problem.series):
        if has_data[row] and isinstance(series.settings.q, Distribution):
            estimated[f"q_{series.label}"] = np.exp(log_q[:, row])
    return Draws(
        StockDraws(
            problem.years, problem.catch, problem.last_data_year, biomass, k, fmsy, z, values["tau"]
        ),
        {name: x.reshape(chains, -1) for name, x in estimated.items()},
        log_expected=log_q[..., None]
        + point["log_q_change"][:, :n_series, :n_years]
        + point["b"][:, :n_series, None] * np.log(biomass)[:, None],
        log_sd=point["log_sd"][:, :n_series, :n_years],
        chains=chains,
    )


def compile_ahead(problem: Problem) -> Future[None]:
    arrays = to_arrays(problem)
    return compile_in_background(
        transport.log_density, arrays, _first_guess(problem, arrays), _DRIVERS
    )


# On matrices this small, BLAS threads only spin and take the chains' cores.
@threadpool_limits.wrap(limits=1, user_api="blas")
def fit(problem: Problem, progress: Progress = silent) -> Fit:
    settings = problem.settings
    rng = np.random.default_rng([settings.seed, problem.last_data_year - problem.last_fitted_year])
    arrays = to_arrays(problem)
    progress("finding the mode")
    compiled = compile_ahead(problem)
    target = _target(problem, arrays, rng)
    if not compiled.done():
        _decode_all(target.starts, arrays)  # To compile that meanwhile.
    compiled.result()
    interpret = partial(_interpret, problem, arrays, rng)
    return Fit(problem, *mcmc.sample(target, interpret, settings.sampler, rng, progress))
