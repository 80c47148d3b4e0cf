"""Growth: mean length at age, its spread, the age-length keys, and weight at length."""

from dataclasses import dataclass, fields
from typing import NamedTuple

import numpy as np

from models.arrays import Array, Float, Int
from models.assessment.age_structured.calendar import Calendar
from models.assessment.age_structured.forms.base import POSITIVE, ParameterSpec, Values
from models.assessment.age_structured.forms.growth import GROWTH_FORMS, GrowthOptions
from models.assessment.age_structured.forms.keys import form_name
from models.assessment.age_structured.parameters import ONE, ParameterList
from models.assessment.age_structured.settings import AgeStructuredSettings, bin_edges
from models.jax64 import jax, jnp

_SMALLEST_EDGE = 0.001  # in place of a bin that starts at zero
# What every curve has besides its own parameters.
_SPREAD_AND_WEIGHT = tuple(
    ParameterSpec(name, allowed=POSITIVE, if_unset=None)
    for name in ("young_spread", "old_spread", "weight_a", "weight_b")
)


@dataclass(frozen=True)
class GrowthStructure:
    """What is fixed of growth when the model is compiled. Without growth, the defaults hold."""

    form: str = ""
    options: GrowthOptions | None = None
    bins: tuple[float, ...] = (0.0, 1.0)  # the lower edges of the population's length bins

    @property
    def edges(self) -> Float[np.ndarray, "length"]:
        """Returns the lower edges of the bins."""
        return np.array(self.bins)

    @property
    def lengths(self) -> Float[np.ndarray, "length"]:
        """Returns the midpoints of the bins."""
        widths = np.diff(self.edges)
        return self.edges + np.append(widths, widths[-1]) / 2

    @property
    def parameters(self) -> tuple[ParameterSpec, ...]:
        """Returns the parameters of the curve, and then those of spread and weight."""
        of_curve = GROWTH_FORMS[self.form].parameters if self.form else ()
        return (*of_curve, *_SPREAD_AND_WEIGHT)


class Sizes(NamedTuple):
    length: Float[Array, "subseason sex age"]  # the mean
    length_sd: Float[Array, "subseason sex age"]
    age_length_keys: Float[Array, "subseason sex age length"]  # the share of an age in each bin
    weight: Float[Array, "sex length"]


def lay_out_growth(
    settings: AgeStructuredSettings, parameters: ParameterList
) -> tuple[GrowthStructure, Int[np.ndarray, "growth_parameter sex"]]:
    """Returns growth's structure and its parameters' indices. Males default to the females'."""
    growth, structure = settings.growth, GrowthStructure()
    if growth:
        edges = bin_edges(growth.bins)
        options = {field.name: getattr(growth, field.name) for field in fields(GrowthOptions)}
        structure = GrowthStructure(
            form=form_name(growth, GROWTH_FORMS),
            options=GrowthOptions(**options),
            bins=tuple(np.where(edges == 0, _SMALLEST_EDGE, edges).tolist()),
        )
    indices = np.full((len(structure.parameters), settings.sexes), ONE)
    for row, spec in enumerate(structure.parameters):
        of_females = getattr(growth, spec.name, None)
        by_sex = {
            "growth": spec.if_unset if of_females is None else of_females,
            "male.growth": getattr(settings.male.growth, spec.name),
        }
        for sex, (table, setting) in enumerate(by_sex.items()):
            if setting is not None:
                indices[row, sex:] = parameters.add(
                    f"{table}.{spec.name}", setting, spec.defaults_on(), spec.range_of(setting)
                )
    return structure, indices


def _length_sd(
    age: Float[np.ndarray, "subseason 1 age"],
    length: Float[Array, "subseason sex age"],
    parameters: Values,
    options: GrowthOptions,
) -> Float[Array, "subseason sex age"]:
    """The spread, a CV or an SD, runs from the young value to the old in step with length or age.

    spread = young_spread + progress (old_spread - young_spread), with progress from 0 to 1
    """
    young_age = options.young_age
    old_age = options.old_age or age.shape[-1] - 1
    if options.spread_by == "length":
        young_length = parameters["young_length"]
        progress = (length - young_length) / (parameters["old_length"] - young_length)
    else:
        progress = (age - young_age) / (old_age - young_age)
    progress = jnp.where(age < young_age, 0, jnp.where(age >= old_age, 1, progress))
    young_spread = parameters["young_spread"]
    spread = young_spread + progress * (parameters["old_spread"] - young_spread)
    sd = spread * length if options.spread == "cv" else spread
    return jnp.abs(sd + options.added_sd) + 1e-12


def _age_length_keys(
    edges: Float[np.ndarray, "length"],
    length: Float[Array, "subseason sex age"],
    sd: Float[Array, "subseason sex age"],
) -> Float[Array, "subseason sex age length"]:
    """Length at age is normal, and the end bins take its tails."""
    # This is the normal CDF at each inner edge, less a half.
    below = jax.lax.erf((edges[1:] - length[..., None]) / (2**0.5 * sd[..., None])) / 2
    return jnp.diff(below, prepend=-0.5, append=0.5)


def sizes(
    structure: GrowthStructure,
    calendar: Calendar,
    indices: Int[Array, "growth_parameter sex"],
    values: Float[Array, "parameter"],
) -> Sizes:
    """Returns length at age, and the weight W = weight_a L^weight_b of each length L.

    Until `young_age`, mean length rises linearly from the first bin's edge to `young_length`.
    """
    names = [spec.name for spec in structure.parameters]
    parameters = dict(zip(names, values[indices][..., None], strict=True))
    weight = parameters["weight_a"] * structure.lengths ** parameters["weight_b"]
    if not (options := structure.options):
        shape = calendar.subseason_starts.size, indices.shape[1], calendar.ages.size
        return Sizes(
            length=jnp.zeros(shape),
            length_sd=jnp.zeros(shape),
            age_length_keys=jnp.full((*shape, 2), 0.5),
            weight=weight,
        )
    age = calendar.since_settlement.clip(0)[:, None]
    on_curve = GROWTH_FORMS[structure.form].mean_length(age, parameters, options, jnp)
    smallest = structure.bins[0]
    linear = smallest + age / max(options.young_age, 1e-9) * (parameters["young_length"] - smallest)
    length = jnp.where(age < options.young_age, linear, on_curve)
    sd = _length_sd(age, length, parameters, options)
    return Sizes(
        length=length,
        length_sd=sd,
        age_length_keys=_age_length_keys(structure.edges, length, sd),
        weight=weight,
    )
