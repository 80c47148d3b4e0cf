"""The fish themselves: natural mortality, maturity, fecundity and sex ratio, with their growth."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from models.arrays import Array, Float, Int
from models.assessment.age_structured.calendar import Calendar
from models.assessment.age_structured.dimensions import pad_with_last
from models.assessment.age_structured.forms.base import POSITIVE, sigmoid
from models.assessment.age_structured.forms.fecundity import FECUNDITY_FORMS
from models.assessment.age_structured.forms.keys import form_name
from models.assessment.age_structured.forms.mortality import MORTALITY_FORMS, MortalityInputs
from models.assessment.age_structured.growth import GrowthStructure, Sizes, lay_out_growth, sizes
from models.assessment.age_structured.parameters import ZERO, ParameterList, Setting
from models.assessment.age_structured.settings import MORTALITY_KEY, AgeStructuredSettings
from models.jax64 import jnp


@dataclass(frozen=True)
class BiologyStructure:
    """What is fixed of the biology when the model is compiled."""

    sexes: int
    growth: GrowthStructure
    mortality_form: str
    ogive_by: str | None  # length or age, if maturity is a curve
    fecundity_form: str | None  # None with a source of weights


class MaturityData(NamedTuple):
    ogive: Int[Array, "2"]  # the indices of its midpoint and slope
    by_length: Float[Array, "length"]  # shares as the settings state them, or ones
    by_age: Float[Array, "age"]  # likewise, and zero below the first mature age


class BiologyData(NamedTuple):
    """The indices of the biology's parameters."""

    mortality: Int[Array, "sex age"]
    mortality_form: dict[str, int]
    growth: Int[Array, "growth_parameter sex"]
    maturity: MaturityData
    fecundity: dict[str, int]
    female_share: Int[Array, ""]


class Biology(NamedTuple):
    mortality: Float[Array, "sex age"]
    length: Float[Array, "subseason sex age"]
    length_sd: Float[Array, "subseason sex age"]
    age_length_keys: Float[Array, "subseason sex age length"]
    weight: Float[Array, "sex length"]
    # A female's spawning output; or with a source of weights, the share that is mature.
    spawning_at_age: Float[Array, "age"]
    spawner_share: Float[Array, "sex"]  # how much of each sex counts in SSB
    # The fish for each recruit, at the start of the season in which they settle.
    recruit_entry: Float[Array, "sex"]


def _add_mortality(
    name: str, setting: Setting | list[Setting], ages: int, parameters: ParameterList
) -> list[int]:
    """The index of M at each age."""
    if not isinstance(setting, list):
        return [parameters.add(name, setting, allowed=POSITIVE)] * ages
    indices = [
        parameters.add(f"{name}.{age}", at_age, allowed=POSITIVE)
        for age, at_age in enumerate(setting)
    ]
    return pad_with_last(indices, ages, name)


def _lay_out_mortality(
    settings: AgeStructuredSettings, parameters: ParameterList
) -> Int[np.ndarray, "sex age"]:
    ages, of_males = settings.plus_age + 1, settings.male.natural_mortality
    female = _add_mortality("natural_mortality", settings.natural_mortality, ages, parameters)
    if settings.sexes == 1:
        return np.array([female])
    if of_males is None:
        return np.array([female, female])
    return np.array([female, _add_mortality("male.natural_mortality", of_males, ages, parameters)])


def _lay_out_maturity(
    settings: AgeStructuredSettings, lengths: int, parameters: ParameterList
) -> MaturityData:
    ogive = np.array([ZERO, ZERO])
    by_length, by_age = np.ones(lengths), np.ones(settings.plus_age + 1)
    if maturity := settings.maturity:
        if maturity.midpoint is not None and maturity.slope is not None:
            ogive[0] = parameters.add("maturity.midpoint", maturity.midpoint)
            ogive[1] = parameters.add("maturity.slope", maturity.slope, allowed=(-np.inf, 0))
        else:
            shares = by_length if maturity.by == "length" else by_age
            shares[:] = pad_with_last(maturity.values, shares.size, "maturity.values")
        by_age[: maturity.first_age] = 0
    return MaturityData(ogive=ogive, by_length=by_length, by_age=by_age)


def lay_out_biology(
    settings: AgeStructuredSettings, parameters: ParameterList
) -> tuple[BiologyStructure, BiologyData]:
    """Returns the biology's structure, and the indices of its parameters, which it adds."""
    mortality_form = form_name(settings, MORTALITY_FORMS, MORTALITY_KEY)
    mortality = _lay_out_mortality(settings, parameters)
    of_mortality_form = parameters.add_form("", MORTALITY_FORMS[mortality_form], settings)
    growth_structure, growth = lay_out_growth(settings, parameters)
    maturity = _lay_out_maturity(settings, len(growth_structure.bins), parameters)
    fecundity_form = settings.fecundity.form
    fecundity = parameters.add_form(
        "fecundity.", FECUNDITY_FORMS[fecundity_form], settings.fecundity
    )
    female_share = 1 / settings.sexes if settings.female_share is None else settings.female_share
    ogive_by = None
    if settings.maturity and not settings.maturity.values:
        ogive_by = settings.maturity.by
    structure = BiologyStructure(
        sexes=settings.sexes,
        growth=growth_structure,
        mortality_form=mortality_form,
        ogive_by=ogive_by,
        fecundity_form=None if settings.weights else fecundity_form,
    )
    return structure, BiologyData(
        mortality=mortality,
        mortality_form=of_mortality_form,
        growth=growth,
        maturity=maturity,
        fecundity=fecundity,
        female_share=np.array(parameters.add("female_share", female_share, allowed=(1e-6, 1))),
    )


def _spawning_at_age(
    structure: BiologyStructure,
    calendar: Calendar,
    data: BiologyData,
    size: Sizes,
    values: Float[Array, "parameter"],
) -> Float[Array, "age"]:
    """m(a) sum over lengths l of P(l | a) m(l) E(l), for maturity m and fecundity E.

    The ogive, by age or by length, is m(x) = 1 / (1 + exp(slope (x - midpoint))).
    """
    lengths = structure.growth.lengths
    midpoint, slope = values[data.maturity.ogive]
    by_length, by_age = data.maturity.by_length, data.maturity.by_age
    if structure.ogive_by == "length":
        by_length = sigmoid(slope * (midpoint - lengths))
    elif structure.ogive_by == "age":
        by_age = by_age * sigmoid(slope * (midpoint - calendar.ages))
    if not structure.fecundity_form:
        return by_age
    parameters = {name: values[index] for name, index in data.fecundity.items()}
    eggs = FECUNDITY_FORMS[structure.fecundity_form].output(lengths, size.weight[0], parameters)
    female_key = size.age_length_keys[calendar.spawning.subseason, 0]
    return by_age * (female_key @ (by_length * eggs))


def biology(
    structure: BiologyStructure,
    calendar: Calendar,
    data: BiologyData,
    values: Float[Array, "parameter"],
) -> Biology:
    """Returns the biology at these values of the parameters."""
    size = sizes(structure.growth, calendar, data.growth, values)
    inputs = MortalityInputs(
        stated=values[data.mortality],
        ages=calendar.ages,
        mean_length=size.length,
        parameters={name: values[index] for name, index in data.mortality_form.items()},
    )
    mortality = MORTALITY_FORMS[structure.mortality_form].rate(inputs, jnp)
    female_share = values[data.female_share]
    if structure.sexes == 2:
        sex_ratio = jnp.stack([female_share, 1 - female_share])
        spawner_share = jnp.array([1.0, 0.0])
    else:
        sex_ratio = jnp.ones(1)
        spawner_share = female_share[None]
    # Recruits join at their season's start, so they are raised by the deaths until they settle.
    raising = jnp.exp(mortality[:, calendar.settlement_age] * calendar.settlement.elapsed)
    return Biology(
        mortality=mortality,
        length=size.length,
        length_sd=size.length_sd,
        age_length_keys=size.age_length_keys,
        weight=size.weight,
        spawning_at_age=_spawning_at_age(structure, calendar, data, size, values),
        spawner_share=spawner_share,
        recruit_entry=sex_ratio * raising,
    )
