"""The coordinates in which the production model is sampled.

Three changes of variable, each with its Jacobian, remove what makes plain log biomass hard:

- log FMSY stands in for log r, which straightens the ridge between r and z;
- years with a tiny process error are non-centred: built forward from standard normal noise;
- other years approach, but never reach, the crash threshold: the biomass so far above K that the
  stock would fall to nothing in a year. That is where trajectories diverge.
"""

from typing import NamedTuple

from models.arrays import Array, Float
from models.assessment.production import density, likelihood
from models.assessment.production.density import Arrays, Forcing, Noise, ProcessModel
from models.assessment.production.problem import CORE
from models.inference.parameters import constrain
from models.jax64 import jax, jnp

# Over about this distance in log biomass, a state slows on its way to the crash threshold.
THRESHOLD_MARGIN = 0.45
NO_THRESHOLD = 30.0  # a log depletion that no state comes near


class Decoded(NamedTuple):
    """The model at one position of the sampler."""

    model: ProcessModel
    state: likelihood.State
    noise: Noise
    log_density: Float[Array, ""]


def _crash_threshold(arrays: Arrays, model: ProcessModel) -> Float[Array, "year"]:
    """Returns each year's log depletion c above which nothing is left for the next.

    With r = FMSY (1 + z) / z and the catch C, it is the root of

        c = log(1 + (1 - C/K exp(-c)) / r) / z

    Truncated series for exp and log descend on it from above, so a surviving stock is never cut
    off. There is no threshold from the last year of the indices on.
    """
    r = density.fmsy_under(model, model.forcing) * (1 + model.z) / model.z
    if arrays.shape_is_peak is not None:
        # For z below 0, so is r, and above -1 no stock crashes. Just past -1, c is out of reach.
        r = jnp.where(r < 0, jnp.minimum(r, -1 - 1e-14), r)
    without_catch = jnp.log1p(1 / r) / model.z
    harvest_rate = model.forcing.catch * (jnp.exp(-without_catch) / model.k)
    drop = 0.0
    for _ in range(2):
        share = jnp.minimum(harvest_rate * (1 + drop), 0.9) * (1 / (1 + r))
        drop = share * (1 + share / 2) * (1 / model.z)
    threshold = without_catch - drop
    return jnp.where(arrays.must_survive, jnp.minimum(threshold, NO_THRESHOLD), NO_THRESHOLD)


def _states(
    arrays: Arrays, model: ProcessModel, coordinate: Float[Array, "year"]
) -> tuple[Float[Array, "year"], Float[Array, ""]]:
    """Returns log depletion x for the coordinates y, and the log Jacobian.

        x = c - margin softplus((c - y) / margin)      under the crash threshold c
        x = expected + sd y                            in the non-centred years

    A year outside the model adds a standard normal density, so that its coordinate is proper.
    """
    threshold = _crash_threshold(arrays, model)
    distance = (threshold - coordinate) / THRESHOLD_MARGIN
    softplus = jnp.log(1 + jnp.exp(distance))
    log_depletion = threshold - THRESHOLD_MARGIN * softplus
    log_jacobian = distance - softplus

    if n_forward := arrays.forward_years.size:

        def one_year(
            expected: Float[Array, ""], year: tuple[Float[Array, ""], Forcing]
        ) -> tuple[Float[Array, ""], Float[Array, ""]]:
            process_error, forcing = year
            state = expected + process_error
            return density.expected_next(model, state, forcing), state

        sd = model.process_sd[:n_forward]
        forcing = jax.tree.map(lambda by_year: by_year[:n_forward], model.forcing)
        years = sd * coordinate[:n_forward], forcing
        _, forward_states = jax.lax.scan(one_year, model.log_p0, years)
        log_depletion = jnp.append(forward_states, log_depletion[n_forward:])
        log_jacobian = jnp.append(jnp.log(sd), log_jacobian[n_forward:])
    return log_depletion, jnp.where(arrays.in_model > 0, log_jacobian, -0.5 * coordinate**2).sum()


def _shear(arrays: Arrays, coordinates: Float[Array, "parameter"]) -> Float[Array, "parameter"]:
    """Returns the coordinates with log(r / FMSY) added to that of r. The Jacobian is 1."""
    r_index, z_index = CORE.index("r"), CORE.index("z")
    z_prior = jax.tree.map(lambda column: column[z_index], arrays.parameters)
    z = density.shape_of(arrays, constrain(z_prior, coordinates[z_index])[0])
    log_r_over_fmsy = jnp.log((1 + z) / jnp.where(arrays.npfc_r, z, 1.0))
    # The two masks leave every other coordinate as it is, and that of a fixed r too.
    shift = log_r_over_fmsy * arrays.parameters.free * (jnp.arange(coordinates.size) == r_index)
    return coordinates + shift


def noise_size(arrays: Arrays) -> int:
    """Returns the number of coordinates after the states', all of which are standard normal."""
    effects = 0 if arrays.effects is None else arrays.effects.sd.size
    catches = 0 if arrays.catch_sd is None else arrays.catch_sd.size
    return int(arrays.indices.walk.shape[-1] + effects + catches)


def _split_noise(
    arrays: Arrays, coordinates: Float[Array, "noise"]
) -> tuple[Float[Array, "step"], Noise]:
    """Returns the steps of the random walks in q, and the noise that follows them."""
    n_steps, noise = arrays.indices.walk.shape[-1], Noise()
    if arrays.effects is not None:
        noise = noise._replace(effects=coordinates[n_steps : n_steps + arrays.effects.sd.size])
    if arrays.catch_sd is not None:
        noise = noise._replace(catch=coordinates[-arrays.catch_sd.size :])
    return coordinates[:n_steps], noise


def decode(position: Float[Array, "coordinate"], arrays: Arrays) -> Decoded:
    """Returns the model at a position: the parameters, one coordinate a year, and then noise."""
    n_parameters = arrays.parameters.free.size
    ends = n_parameters, n_parameters + arrays.catch.size
    parameter_coordinates, state_coordinates, standard_normal = jnp.split(position, ends)
    walk_steps, noise = _split_noise(arrays, standard_normal)
    values, log_prior = constrain(arrays.parameters, _shear(arrays, parameter_coordinates))
    model = density.process_model(arrays, values, noise)
    log_depletion, log_jacobian = _states(arrays, model, state_coordinates)
    state = likelihood.State(values, walk_steps, log_biomass=jnp.log(model.k) + log_depletion)
    log_density = (
        log_prior.sum()
        - 0.5 * (standard_normal**2).sum()
        + density.log_state_density(arrays, model, log_depletion)
        + likelihood.log_likelihood(arrays.indices, arrays.index_count, state)
        + log_jacobian
    )
    return Decoded(model, state, noise, log_density)


@jax.jit  # So that it is traced once for all that differentiate it.
def log_density(position: Float[Array, "coordinate"], arrays: Arrays) -> Float[Array, ""]:
    """Returns the log posterior density of a position, less a constant."""
    return decode(position, arrays).log_density
