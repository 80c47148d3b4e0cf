"""From the sampler's positions to draws of the stock, with what NUTS leaves out.

That is each q, and the years after the last index, which are simulated forward. A stock that could
not have given a known catch has no weight, so the sampler drops it.
"""

from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.stats import truncnorm

from models.arrays import Array, Bool, Float
from models.assessment.production import density, likelihood, transport
from models.assessment.production.density import Arrays
from models.assessment.production.posterior import StockDraws
from models.assessment.production.problem import CORE, Problem
from models.assessment.production.relations import related
from models.biology.surplus_production import fish_one_year
from models.inference.priors import Distribution
from models.jax64 import jax, jnp, small_array_jit

_DECODING_BATCH = 500


@dataclass(frozen=True)
class Draws:
    """The posterior draws of one fit. The axis `draw` runs over each chain in turn."""

    stock: StockDraws
    parameters: dict[str, Float[np.ndarray, "chain draw_in_chain"]]  # those that are estimated
    last_q: dict[str, Float[np.ndarray, "draw"]]  # of each series whose q changes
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
        last_f = stock.catch_taken[:, -1] / stock.biomass[:, -2]
        derived = stock.reference_points() | {
            f"b_over_bmsy[{stock.last_data_year}]": stock.biomass[:, last] / stock.bmsy,
            f"f_over_fmsy[{stock.years[-2]}]": last_f / stock.fmsy,
            **{f"biomass[{stock.years[i]}]": stock.biomass[:, i] for i in checked_years},
        }
        varying = {
            name: values.reshape(self.chains, -1)
            for name, values in derived.items()
            if np.ptp(values) > 1e-9 * np.abs(values).max()
        }
        return self.parameters | varying


class Decoded(NamedTuple):
    """What the sampler's positions stand for, with the arrays' padding."""

    values: Float[Array, "*draw parameter"]
    log_biomass: Float[Array, "*draw year"]
    fmsy: Float[Array, "*draw"]
    z: Float[Array, "*draw"]
    process_sd: Float[Array, "*draw year"]
    log_sd: Float[Array, "*draw series year"]
    b: Float[Array, "*draw series"]
    log_q_change: Float[Array, "*draw series year"]
    log_q_mean: Float[Array, "*draw series"]
    log_q_sd: Float[Array, "*draw series"]
    coefficients: Float[Array, "*draw effect"] | None
    catch_noise: Float[Array, "*draw year"] | None
    next_error: Float[Array, "*draw"] | None  # of the year past the last catch


class Completed(NamedTuple):
    decoded: Decoded
    biomass: Float[np.ndarray, "draw state"]


@small_array_jit
@partial(jax.vmap, in_axes=(0, None))
def _decode_batch(position: Float[Array, "coordinate"], arrays: Arrays) -> Decoded:
    model, state, noise, _ = transport.decode(position, arrays)
    fits = jax.vmap(likelihood.fit_index, (0, None))(arrays.indices, state)
    next_error = None
    if arrays.repeats_harvest_rate is not None:
        errors = density.process_errors(arrays, model, state.log_biomass - jnp.log(model.k))
        next_error = errors[1:] @ arrays.repeats_harvest_rate[:-1]
    return Decoded(
        values=state.values,
        log_biomass=state.log_biomass,
        fmsy=model.fmsy,
        z=model.z,
        process_sd=model.process_sd,
        log_sd=fits.variance**0.5,
        b=fits.b,
        log_q_change=fits.log_q_change,
        log_q_mean=fits.log_q_mean,
        log_q_sd=fits.log_q_sd,
        coefficients=model.coefficients,
        catch_noise=noise.catch,
        next_error=next_error,
    )


def decode(positions: Float[np.ndarray, "draw coordinate"], arrays: Arrays) -> Decoded:
    """Returns what the positions stand for. Batches of one size need only one compilation."""
    n_draws = len(positions)
    padded = np.pad(positions, ((0, -n_draws % _DECODING_BATCH), (0, 0)), mode="edge")
    n_batches = len(padded) // _DECODING_BATCH
    batches = [_decode_batch(batch, arrays) for batch in np.split(padded, n_batches)]
    decoded: Decoded = jax.tree.map(lambda *parts: np.concatenate(parts)[:n_draws], *batches)
    return decoded


def _true_catch(problem: Problem, decoded: Decoded) -> Float[np.ndarray, "draw year"] | None:
    if problem.catch_sd is None or decoded.catch_noise is None:
        return None
    return problem.catch * np.exp(problem.catch_sd * decoded.catch_noise[:, : problem.catch.size])


def complete(
    problem: Problem,
    arrays: Arrays,
    rng: np.random.Generator,
    positions: Float[np.ndarray, "draw coordinate"],
) -> tuple[Completed, Bool[np.ndarray, "draw"]]:
    """Returns the draws with every year's biomass, and whether each gave all the known catches."""
    decoded = decode(positions, arrays)
    n_states, n_catches = problem.state_years.size, problem.catch.size
    k, z = decoded.values[:, CORE.index("k")], decoded.z
    coefficients = np.zeros((k.size, 0)) if decoded.coefficients is None else decoded.coefficients
    fmsy = decoded.fmsy * np.exp(problem.series_acting_on("productivity") @ coefficients.T)
    recruitment = problem.series_acting_on("recruitment") @ coefficients.T
    true_catch = _true_catch(problem, decoded)
    catches = problem.catch if true_catch is None else true_catch.T

    biomass = np.exp(decoded.log_biomass[:, :n_states])
    possible = np.ones(k.size, bool)
    for year, next_is_sampled in enumerate(problem.sampled[1:]):
        if year < n_catches:
            catch = catches[year]
        else:  # The last harvest rate goes on.
            catch = catches[-1] * biomass[:, year] / biomass[:, year - 1]
        expected, taken = fish_one_year(
            biomass[:, year], catch, k, fmsy[year], z, recruitment[year]
        )
        if problem.years[year] <= problem.last_known_catch_year:
            possible &= taken >= catch
        if not next_is_sampled:
            biomass[:, year + 1] = expected * np.exp(rng.normal(0, decoded.process_sd[:, year + 1]))
    return Completed(decoded, biomass), possible


def _draw_log_q(
    problem: Problem, arrays: Arrays, decoded: Decoded, rng: np.random.Generator
) -> Float[np.ndarray, "draw series"]:
    """Returns each log q, drawn from its truncated normal distribution given all else.

    It is NaN for a series of which a peel leaves nothing.
    """
    n_series = len(problem.series)
    mean, sd = decoded.log_q_mean[:, :n_series], decoded.log_q_sd[:, :n_series]
    lower = (arrays.indices.q.lower[:n_series] - mean) / sd
    upper = (arrays.indices.q.upper[:n_series] - mean) / sd
    log_q = mean + sd * truncnorm.ppf(rng.uniform(size=mean.shape), lower, upper)
    return np.where(problem.fitted.any(1), log_q, np.nan)


def _observed_log_biomass(
    problem: Problem, biomass: Float[np.ndarray, "draw state"]
) -> Float[np.ndarray, "draw #series year"]:
    """Returns log((1 - f) B[t] + f B[t + 1]), where f is each value's time of year."""
    n_years, time_of_year = problem.years.size, problem.time_of_year
    observed = biomass[:, None, :n_years]
    if time_of_year.any():
        change = np.roll(biomass, -1, axis=1) - biomass
        observed = observed + time_of_year * change[:, None, :n_years]
    return np.log(observed)


def _estimated(
    problem: Problem, decoded: Decoded, log_q: Float[np.ndarray, "draw series"]
) -> dict[str, Float[np.ndarray, "draw"]]:
    estimated = {
        name: decoded.values[:, column]
        for column, (name, prior) in enumerate(problem.priors.items())
        if isinstance(prior, Distribution)
    }
    for row, (series, fitted) in enumerate(zip(problem.series, problem.fitted, strict=True)):
        if fitted.any() and isinstance(series.settings.q, Distribution):
            estimated[f"q_{series.label}"] = np.exp(log_q[:, row])
    if decoded.coefficients is not None:
        for covariate, values in zip(problem.covariates, decoded.coefficients.T, strict=True):
            if problem.settings.effects[covariate.name].coefficient is None:
                estimated[f"effect_{covariate.name}"] = values
    return estimated


def interpret(
    problem: Problem, arrays: Arrays, rng: np.random.Generator, by_chain: Completed
) -> Draws:
    """Returns the draws, from completed ones whose leading axes are the chain and the draw."""
    n_chains, n_series, n_years = len(by_chain.biomass), len(problem.series), problem.years.size
    decoded, biomass = jax.tree.map(lambda one: one.reshape(-1, *one.shape[2:]), by_chain)
    log_q = _draw_log_q(problem, arrays, decoded, rng)
    yearly_log_q = log_q[..., None] + decoded.log_q_change[:, :n_series, :n_years]
    last_q = {
        f"last_q_{series.label}": np.exp(yearly_log_q[:, row, np.isfinite(series.values)][:, -1])
        for row, series in enumerate(problem.series)
        if series.settings.q_change != "none"
    }
    estimated = _estimated(problem, decoded, log_q)
    has_whole_catch = problem.last_known_catch_year == problem.years[-2]
    stock = StockDraws(
        years=problem.years,
        catch=problem.catch,
        last_data_year=problem.last_data_year,
        biomass=biomass[:, :n_years],
        k=decoded.values[:, CORE.index("k")],
        fmsy=decoded.fmsy,
        z=decoded.z,
        tau=decoded.values[:, CORE.index("tau")],
        true_catch=_true_catch(problem, decoded),
        next_error=decoded.next_error if has_whole_catch else None,
    )
    exponent = decoded.b[:, :n_series, None]
    return Draws(
        stock=related(stock, problem, estimated | last_q),
        parameters={name: draws.reshape(n_chains, -1) for name, draws in estimated.items()},
        last_q=last_q,
        log_expected=yearly_log_q + exponent * _observed_log_biomass(problem, biomass),
        log_sd=decoded.log_sd[:, :n_series, :n_years],
        chains=n_chains,
    )
