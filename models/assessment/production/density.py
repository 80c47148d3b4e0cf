"""The production model's data, and the density of its states.

The state is log depletion, x_t = log(B_t / K). With C_t the catch, and g the depletion after a
year's surplus production,

    x_1 = log p0 + e_1        x_(t+1) = log max(g(x_t) - C_t / K, floor) + s_t + e_(t+1)

The process error e_t is N(0, tau^2), or has `early_sd` for its SD in the early years. s_t is the
sum of the effects of series on recruitment. Those on productivity multiply the year's FMSY.

An option that a fit does not use is None here, so that it adds nothing to the compiled density.
"""

from typing import NamedTuple

from models.arrays import Array, Bool, Float, Int
from models.assessment.production.likelihood import Index
from models.assessment.production.problem import CORE
from models.biology.surplus_production import DEPLETION_FLOOR, FOX_Z, grown_depletion
from models.inference.parameters import ParameterTable
from models.jax64 import jax, jnp

SOFT_BOUND_WEIGHT = 500.0
SHORTFALL_WEIGHT = 50.0
_NEWTON_STEPS = 6  # enough for 12 digits, for BMSY / K from 0.001 to 0.999


class Effects(NamedTuple):
    """Standardised series, each of which is zero under the process that it does not act on."""

    on_productivity: Float[Array, "year effect"]
    on_recruitment: Float[Array, "year effect"]
    # Of each coefficient's normal prior. A fixed one has an SD of 0.
    mean: Float[Array, "effect"]
    sd: Float[Array, "effect"]


class Arrays(NamedTuple):
    """Data and structure, padded so that scenarios and peels share one compiled sampler.

    Time runs to the year after the last catch, or a year further for an index within that year.
    """

    parameters: ParameterTable
    npfc_r: Bool[Array, ""]  # FMSY is r z / (1 + z) if true, r / (1 + z) if not
    catch: Float[Array, "year"]  # as reported, and 0 where it is not known
    early: Bool[Array, "year"]  # the years in which early_sd stands in for tau
    early_sd: Float[Array, ""]
    # 1, but 0 in padding, and after the last year that the likelihood touches.
    in_model: Float[Array, "year"]
    log_bounds: Float[Array, "2 year"]  # soft bounds on log depletion
    indices: Index
    index_count: Int[Array, ""]
    must_survive: Bool[Array, "year"]  # whether the data show that there were fish a year later
    # The leading years that are sampled as process errors, not states.
    forward_years: Int[Array, "forward_year"]
    shape_is_peak: Bool[Array, ""] | None = None  # given if BMSY / K stands in the place of z
    effects: Effects | None = None
    catch_sd: Float[Array, "year"] | None = None
    # 1 in the year past the last catch, if that year's fishing bears on an index.
    repeats_harvest_rate: Float[Array, "year"] | None = None
    penalised_shortfall: Float[Array, "year"] | None = None  # 1 in the years that have a catch


class Noise(NamedTuple):
    """Standard normal coordinates, from which the effects and the true catches follow."""

    effects: Float[Array, "effect"] | None = None
    catch: Float[Array, "year"] | None = None


class Forcing(NamedTuple):
    """What acts on the stock in a year; or, with a leading axis, in each year."""

    catch: Float[Array, "*year"]
    productivity: Float[Array, "*year"] | None  # the multiplier of surplus production
    recruitment: Float[Array, "*year"] | None  # s_t


class ProcessModel(NamedTuple):
    """The state equation at one set of parameters."""

    k: Float[Array, ""]
    fmsy: Float[Array, ""]
    z: Float[Array, ""]
    log_p0: Float[Array, ""]
    process_sd: Float[Array, "year"]
    log_process_sd: Float[Array, "year"]
    coefficients: Float[Array, "effect"] | None
    forcing: Forcing


def z_of_peak(bmsy_over_k: Float[Array, ""]) -> Float[Array, ""]:
    """Returns the z above -1 for which (1 + z)^(-1 / z) is this BMSY / K.

    With u = log(1 + z), it is the root of

        log(u / (exp(u) - 1)) = log(-log(BMSY / K))

    The left side is concave and falls, so Newton's method descends on the root from where the
    tangent at 0 meets the right side. At the root, the last step alone gives the derivative.
    """
    target = jnp.log(-jnp.log(bmsy_over_k))
    u = -2 * target
    for _ in range(_NEWTON_STEPS):
        u = jax.lax.stop_gradient(jnp.where(jnp.abs(u) < 1e-6, 1e-6, u))
        grown = jnp.expm1(u)
        u -= (jnp.log(u / grown) - target) / (1 / u - 1 / grown - 1)
    return jnp.expm1(u) + jnp.where(jnp.abs(u) < FOX_Z, 2 * FOX_Z, 0)  # The curve divides by z.


def shape_of(arrays: Arrays, value: Float[Array, ""]) -> Float[Array, ""]:
    """Returns z, from the value of the parameter that gives the shape."""
    return value if arrays.shape_is_peak is None else z_of_peak(value)


def process_model(
    arrays: Arrays, values: Float[Array, "parameter"], noise: Noise | None = None
) -> ProcessModel:
    """Returns the state equation for these values of the parameters.

    true catch = reported catch exp(catch_sd noise)        coefficient = mean + sd noise
    """
    tau, shape, k, p0, r = values[: len(CORE)]
    z = shape_of(arrays, shape)
    forcing, coefficients = Forcing(arrays.catch, None, None), None
    if noise is not None and arrays.catch_sd is not None:
        forcing = forcing._replace(catch=arrays.catch * jnp.exp(arrays.catch_sd * noise.catch))
    if noise is not None and (effects := arrays.effects) is not None:
        coefficients = effects.mean + effects.sd * noise.effects
        forcing = forcing._replace(
            productivity=jnp.exp(effects.on_productivity @ coefficients),
            recruitment=effects.on_recruitment @ coefficients,
        )
    return ProcessModel(
        k=k,
        fmsy=r * jnp.where(arrays.npfc_r, z, 1.0) / (1 + z),
        z=z,
        log_p0=jnp.log(p0),
        process_sd=jnp.where(arrays.early, arrays.early_sd, tau),
        log_process_sd=jnp.where(arrays.early, jnp.log(arrays.early_sd), jnp.log(tau)),
        coefficients=coefficients,
        forcing=forcing,
    )


def fmsy_under(model: ProcessModel, forcing: Forcing) -> Float[Array, "..."]:
    """Returns FMSY times the productivity. Surplus production is in proportion to it."""
    return model.fmsy if forcing.productivity is None else model.fmsy * forcing.productivity


def expected_next(
    model: ProcessModel, log_depletion: Float[Array, "*year"], forcing: Forcing
) -> Float[Array, "*year"]:
    """Returns next year's log depletion, before its process error."""
    grown = grown_depletion(log_depletion, fmsy_under(model, forcing), model.z, jnp)
    expected = jnp.log(jnp.maximum(grown - forcing.catch / model.k, DEPLETION_FLOOR))
    return expected if forcing.recruitment is None else expected + forcing.recruitment


def process_errors(
    arrays: Arrays, model: ProcessModel, log_depletion: Float[Array, "year"]
) -> Float[Array, "year"]:
    """Returns the errors e_t that these states imply.

    In the year past the last catch, C_t = C_(t-1) B_t / B_(t-1).
    """
    forcing = model.forcing
    if arrays.repeats_harvest_rate is not None:
        growth = jnp.exp(log_depletion - jnp.roll(log_depletion, 1))
        assumed = arrays.repeats_harvest_rate * jnp.roll(forcing.catch, 1) * growth
        forcing = forcing._replace(catch=forcing.catch + assumed)
    expected = expected_next(model, log_depletion, forcing)
    return log_depletion - jnp.append(model.log_p0, expected[:-1])


def _shortfall(model: ProcessModel, log_depletion: Float[Array, "year"]) -> Float[Array, "year"]:
    """Returns the share that the stock lacks of what it needs to give each year's catch."""
    grown = grown_depletion(log_depletion, fmsy_under(model, model.forcing), model.z, jnp)
    return jnp.maximum(1 - grown / (model.forcing.catch / model.k + DEPLETION_FLOOR), 0)


def log_state_density(
    arrays: Arrays, model: ProcessModel, log_depletion: Float[Array, "year"]
) -> Float[Array, ""]:
    """Returns the log density of the states given the parameters, less a constant:

        sum_t -(e_t / sd_t)^2 / 2 - log sd_t - SOFT_BOUND_WEIGHT d_t^2

    d_t is how far x_t lies outside its bounds. A penalty on the shortfall only leads the sampler:
    it is 0 for every stock that can give the catch, and no other is kept.
    """
    standardised = process_errors(arrays, model, log_depletion) / model.process_sd
    lower, upper = arrays.log_bounds
    outside = jnp.maximum(lower - log_depletion, 0) + jnp.maximum(log_depletion - upper, 0)
    by_year = -0.5 * standardised**2 - model.log_process_sd - SOFT_BOUND_WEIGHT * outside**2
    if arrays.penalised_shortfall is not None:
        shortfall = arrays.penalised_shortfall * _shortfall(model, log_depletion)
        by_year -= SHORTFALL_WEIGHT * shortfall**2
    return (arrays.in_model * by_year).sum()
