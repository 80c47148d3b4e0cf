"""Fits the production model by NUTS."""

from concurrent.futures import Future
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.stats import truncnorm

from models.arrays import Array, Float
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
from models.inference.threads import one_thread
from models.jax64 import jax, small_array_jit

_N_DRIVERS = CORE.index("k") + 1  # tau, z and K drive the sampler's flow.
_DECODING_BATCH = 500
_TYPICAL_VALUES = {
    "tau": 0.15,
    "z": 1.0,
    "p0": 0.8,
    "r": 0.4,
    "b": 0.8,
    "sigma": 0.2,
    "q_walk_sd": 0.1,
    "q_growth": 1.0,
}


@dataclass(frozen=True)
class Draws:
    """The posterior draws of one fit. The axis `draw` runs over each chain in turn."""

    stock: StockDraws
    parameters: dict[str, Float[np.ndarray, "chain draw_in_chain"]]  # those that are estimated
    log_expected: Float[np.ndarray, "draw series year"]  # the mean of each log index
    log_sd: Float[np.ndarray, "draw series year"]  # the SD of each log index
    chains: int

    def monitored(self) -> dict[str, Float[np.ndarray, "chain draw_in_chain"]]:
        """Returns the estimated parameters, and the derived quantities that vary, by name.

        Neighbouring years mix alike, so only the first and every fourth year's biomass is there.
        """
        stock = self.stock
        checked_years = sorted({0, *range(stock.years.size - 1, 0, -4)})
        last = int(stock.last_data_year - stock.years[0])
        derived = stock.reference_points() | {
            f"b_over_bmsy[{stock.last_data_year}]": stock.biomass[:, last] / stock.bmsy,
            f"f_over_fmsy[{stock.years[-2]}]": stock.catch[-1] / stock.biomass[:, -2] / stock.fmsy,
            **{f"biomass[{stock.years[i]}]": stock.biomass[:, i] for i in checked_years},
        }
        varying = {
            name: values.reshape(self.chains, -1)
            for name, values in derived.items()
            if np.ptp(values) > 1e-9 * np.abs(values).max()
        }
        return self.parameters | varying


@dataclass(frozen=True)
class Fit:
    problem: Problem
    draws: Draws
    convergence: Convergence


class _DecodedDraws(NamedTuple):
    """What the sampler's positions stand for, with the arrays' padding."""

    values: Float[Array, "*draw parameter"]
    log_biomass: Float[Array, "*draw year"]
    fmsy: Float[Array, "*draw"]
    process_sd: Float[Array, "*draw year"]
    log_sd: Float[Array, "*draw series year"]
    b: Float[Array, "*draw series"]
    log_q_change: Float[Array, "*draw series year"]
    log_q_mean: Float[Array, "*draw series"]
    log_q_sd: Float[Array, "*draw series"]


@small_array_jit
def _objective(
    position: Float[Array, "coordinate"], arrays: Arrays
) -> tuple[Float[Array, ""], Float[Array, "coordinate"]]:
    """Returns the negative log posterior density, and its gradient."""
    return jax.value_and_grad(lambda point: -transport.log_density(point, arrays))(position)


@small_array_jit
@partial(jax.vmap, in_axes=(0, None))
def _decode_batch(position: Float[Array, "coordinate"], arrays: Arrays) -> _DecodedDraws:
    model, state, _ = transport.decode(position, arrays)
    fits = jax.vmap(likelihood.fit_index, (0, None))(arrays.indices, state)
    return _DecodedDraws(
        values=state.values,
        log_biomass=state.log_biomass,
        fmsy=model.fmsy,
        process_sd=model.process_sd,
        log_sd=fits.variance**0.5,
        b=fits.b,
        log_q_change=fits.log_q_change,
        log_q_mean=fits.log_q_mean,
        log_q_sd=fits.log_q_sd,
    )


def _decode(positions: Float[np.ndarray, "draw coordinate"], arrays: Arrays) -> _DecodedDraws:
    """Batches have one size, so that one compilation serves any number of draws."""
    n_draws = len(positions)
    padded = np.pad(positions, ((0, -n_draws % _DECODING_BATCH), (0, 0)), mode="edge")
    n_batches = len(padded) // _DECODING_BATCH
    batches = [_decode_batch(batch, arrays) for batch in np.split(padded, n_batches)]
    return _DecodedDraws(*(np.concatenate(parts)[:n_draws] for parts in zip(*batches, strict=True)))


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
    walk_steps = np.zeros(arrays.indices.walk.shape[-1])
    return np.concatenate([unconstrain(arrays.parameters, values), states, walk_steps])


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


def _draw_log_q(
    n_series: int, arrays: Arrays, decoded: _DecodedDraws, rng: np.random.Generator
) -> Float[np.ndarray, "draw series"]:
    """Returns each log q, drawn from its truncated normal distribution given all else."""
    mean, sd = decoded.log_q_mean[:, :n_series], decoded.log_q_sd[:, :n_series]
    lower = (arrays.indices.q.lower[:n_series] - mean) / sd
    upper = (arrays.indices.q.upper[:n_series] - mean) / sd
    return mean + sd * truncnorm.ppf(rng.uniform(size=mean.shape), lower, upper)


def _interpret(
    problem: Problem,
    arrays: Arrays,
    rng: np.random.Generator,
    positions: Float[np.ndarray, "chain draw coordinate"],
) -> Draws:
    """Returns the draws with what NUTS left out: each q, and the years after the indices."""
    n_chains, n_series, n_years = len(positions), len(problem.series), problem.years.size
    decoded = _decode(positions.reshape(-1, positions.shape[-1]), arrays)
    values = dict(zip(problem.priors, decoded.values.T, strict=False))  # The rest are padding.
    k, z, fmsy = values["k"], values["z"], decoded.fmsy

    biomass = np.exp(decoded.log_biomass[:, :n_years])
    for year in range(problem.sampled.sum(), n_years):
        error = rng.normal(0, decoded.process_sd[:, year])
        biomass[:, year], _ = fish_one_year(
            biomass[:, year - 1], problem.catch[year - 1], k, fmsy, z, error
        )

    log_q = _draw_log_q(n_series, arrays, decoded, rng)
    has_data = problem.fitted.sum(1) > 0
    log_q[:, ~has_data] = np.nan

    estimated = {
        name: draws
        for name, draws in values.items()
        if isinstance(problem.priors[name], Distribution)
    }
    for row, series in enumerate(problem.series):
        if has_data[row] and isinstance(series.settings.q, Distribution):
            estimated[f"q_{series.label}"] = np.exp(log_q[:, row])
    stock = StockDraws(
        years=problem.years,
        catch=problem.catch,
        last_data_year=problem.last_data_year,
        biomass=biomass,
        k=k,
        fmsy=fmsy,
        z=z,
        tau=values["tau"],
    )
    log_expected = (
        log_q[..., None]
        + decoded.log_q_change[:, :n_series, :n_years]
        + decoded.b[:, :n_series, None] * np.log(biomass)[:, None]
    )
    return Draws(
        stock=stock,
        parameters={name: draws.reshape(n_chains, -1) for name, draws in estimated.items()},
        log_expected=log_expected,
        log_sd=decoded.log_sd[:, :n_series, :n_years],
        chains=n_chains,
    )


def compile_ahead(problem: Problem) -> Future[None]:
    """Returns a future that is done when another thread has compiled this problem's sampler."""
    arrays = to_arrays(problem)
    start = _initial_position(problem, arrays)
    return compile_in_background(transport.log_density, arrays, start, _N_DRIVERS)


@one_thread  # On matrices this small, BLAS threads only spin and take the chains' cores.
def fit(problem: Problem, progress: Progress = silent) -> Fit:
    """Returns the posterior draws, and their convergence. Each peel has its own random stream."""
    settings = problem.settings
    rng = np.random.default_rng([settings.seed, problem.last_data_year - problem.last_fitted_year])
    arrays = to_arrays(problem)
    progress("finding the mode")
    compiled = compile_ahead(problem)
    target = _target(problem, arrays, rng)
    if not compiled.done():
        _decode(target.starts, arrays)  # This compiles the decoding while the sampler compiles.
    compiled.result()
    interpret = partial(_interpret, problem, arrays, rng)
    draws, convergence = mcmc.sample(target, interpret, settings.sampler, rng, progress)
    return Fit(problem, draws, convergence)
