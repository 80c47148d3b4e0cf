"""The coordinates in which the production model is sampled.

Three changes of variable, each with its Jacobian, remove what makes plain log biomass hard:

- log FMSY stands in for log r, which straightens the ridge between r and z;
- years with a tiny process error are built forward from standard normal noise;
- other years approach, but never reach, the biomass so far above K that the stock would
  crash to nothing in a year. That cliff is where trajectories diverge.
"""

from typing import Any, NamedTuple

from models.assessment.production import density, likelihood
from models.assessment.production.density import CORE, Arrays, Model
from models.inference.parameters import constrain
from models.jax64 import jax, jnp

# Over about this distance in log biomass, a state slows on its way to the cliff.
CLIFF_MARGIN = 0.45
NO_CLIFF = 30.0


class Point(NamedTuple):
    model: Model
    state: likelihood.State
    log_density: Any


def _cliff(arrays: Arrays, model: Model) -> Any:
    """Each year's log depletion above which nothing is left for the next.

    It is the root of c = log(1 + (1 - C/K exp(-c)) / r) / z. Truncated series for exp and log
    descend on it from above, so a surviving stock is never cut off.
    """
    r = model.fmsy * (1 + model.z) / model.z
    unfished = jnp.log1p(1 / r) / model.z
    taken = arrays.catch * (jnp.exp(-unfished) / model.k)
    drop = 0.0
    for _ in range(2):
        share = jnp.minimum(taken * (1 + drop), 0.9) * (1 / (1 + r))
        drop = share * (1 + share / 2) * (1 / model.z)
    cliff = unfished - drop
    return jnp.where(arrays.seen_later, jnp.minimum(cliff, NO_CLIFF), NO_CLIFF)


def _states(arrays: Arrays, model: Model, coordinate: Any) -> tuple[Any, Any]:
    """Log depletion by year, and the log Jacobian."""
    cliff = _cliff(arrays, model)
    distance = (cliff - coordinate) / CLIFF_MARGIN
    gap = jnp.log(1 + jnp.exp(distance))
    log_depletion, log_jacobian = cliff - CLIFF_MARGIN * gap, distance - gap

    if early := arrays.forward_years.size:

        def forward(expected: Any, year: Any) -> tuple[Any, Any]:
            state = expected + year[0]
            return density.expected_next(model, state, year[1]), state

        sd = model.process_sd[:early]
        years = sd * coordinate[:early], arrays.catch[:early]
        path = jax.lax.scan(forward, model.log_p0, years)[1]
        log_depletion = jnp.append(path, log_depletion[early:])
        log_jacobian = jnp.append(jnp.log(sd), log_jacobian[early:])
    return log_depletion, jnp.where(arrays.in_model > 0, log_jacobian, -0.5 * coordinate**2).sum()


def decode(position: Any, arrays: Arrays) -> Point:
    """The model at a position: [parameters, one coordinate a year, random-walk steps]."""
    count = arrays.parameters.free.size
    coordinate, states, walk_steps = jnp.split(position, (count, count + arrays.catch.size))
    r, z = CORE.index("r"), CORE.index("z")
    shape = constrain(jax.tree.map(lambda column: column[z], arrays.parameters), coordinate[z])[0]
    shear = jnp.log((1 + shape) / jnp.where(arrays.npfc_r, shape, 1.0))
    coordinate += shear * arrays.parameters.free * (jnp.arange(count) == r)

    values, log_prior = constrain(arrays.parameters, coordinate)
    model = density.assemble(arrays, values)
    log_depletion, log_jacobian = _states(arrays, model, states)
    state = likelihood.State(values, walk_steps, jnp.log(model.k) + log_depletion)
    log_density = (
        log_prior.sum()
        - 0.5 * (walk_steps**2).sum()
        + density.log_state_density(arrays, model, log_depletion)
        + likelihood.log_likelihood(arrays.indices, arrays.index_count, state)
        + log_jacobian
    )
    return Point(model, state, log_density)


@jax.jit  # So that it is traced once for all that differentiate it.
def log_density(position: Any, arrays: Arrays) -> Any:
    return decode(position, arrays).log_density
