"""Indices of abundance: their rows as arrays, and their likelihood."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import polars as pl

from models.arrays import Array, Bool, Float, Int
from models.assessment.age_structured.dimensions import Dimensions, with_optional_columns
from models.assessment.age_structured.form_groups import FormGroup, Rows, group_by_form, map_forms
from models.assessment.age_structured.forms.base import Defaults, Values
from models.assessment.age_structured.forms.keys import form_name
from models.assessment.age_structured.forms.likelihoods import INDEX_LIKELIHOODS
from models.assessment.age_structured.parameter_settings import Varying
from models.assessment.age_structured.parameters import ZERO, ParameterList, yearly_values
from models.assessment.age_structured.sampling import Occasions, SampledPopulation, occasions
from models.assessment.age_structured.settings import AgeStructuredSettings
from models.assessment.age_structured.weights import Weights
from models.base import ModelError
from models.jax64 import jnp

MEASURES = ("biomass", "numbers", "ssb", "recruits")
_BIOMASS, _SSB = MEASURES.index("biomass"), MEASURES.index("ssb")


class Indices(NamedTuple):
    occasions: Occasions
    log_value: Float[Array, "observation"]
    sd: Float[Array, "observation"]
    weight: Float[Array, "observation"]
    measure: Int[Array, "observation"]  # its index in MEASURES
    fleet: Int[Array, "observation"]
    # The last spawning: 0 is the initial equilibrium's, and 1 the first year's.
    spawning: Int[Array, "observation"]
    log_q: Int[Array, "observation 3"]  # the indices that `yearly_values` takes
    power: Int[Array, "observation"]  # the index of this parameter
    extra_sd: Int[Array, "observation"]  # likewise
    analytic_q: Float[Array, "series observation"]  # ones at a series' own, if its q is analytic
    used: Bool[Array, "observation"]
    likelihoods: dict[str, FormGroup]


def year_past_catch_of(
    by_fleet: Mapping[str, pl.DataFrame], settings: AgeStructuredSettings, last_catch_year: int
) -> int | None:
    """Returns the year after the catch, if the settings leave a value of it to be fitted."""
    year = last_catch_year + 1
    if settings.last_year or not settings.indices_past_catch:
        return None
    for name, rows in by_fleet.items():
        options = settings.fleets[name].index
        assert options
        has_value = year in rows.drop_nulls("estimate")["year"]
        if has_value and options.weight and year not in options.exclude_years:
            return year
    return None


def _note_block_that_ends_with_catch(dimensions: Dimensions, key: str, log_q: Varying) -> None:
    """Such a block was probably meant to run to the end of the series."""
    last = int(dimensions.years[-1])
    ends_then = any(block.years[1] == last for block in log_q.blocks)
    if ends_then and not any(block.years[0] == last + 1 for block in log_q.blocks):
        dimensions.notes.append(
            f"a block of {key}.log_q ends in {last}, so the value of {last + 1} is fitted with the "
            "q of the years outside the blocks. Extend the block if its q still holds."
        )


def _series_rows(dimensions: Dimensions, name: str, rows: pl.DataFrame) -> pl.DataFrame:
    options, key = dimensions.settings.fleets[name].index, f"fleets.{name}.index"
    assert options
    rows = with_optional_columns(rows, month=pl.Float64, cv=pl.Float64).drop_nulls("estimate")
    unit = rows["unit"][0] if rows.height else ""
    if unit.startswith("number/") and not options.measures:
        dimensions.notes.append(
            f"the index of {name} is in {unit}, but is fitted as biomass. Set "
            f'{key}.measures = "numbers", or "biomass" if that is meant.'
        )
    in_numbers = unit == "number"
    is_past_catch = pl.col("year") > dimensions.years[-1]
    rows = rows.filter(~(is_past_catch & pl.col("year").is_in(options.exclude_years)))
    rows = dimensions.within_years(rows, f"the index of {name}", is_index=True).select(
        pl.col("year").cast(pl.Int64),
        decimal_month="month",
        fleet=pl.lit(dimensions.fleets.index(name), pl.Int64),
        observed="estimate",
        value=pl.col("estimate") / (1000 if in_numbers else 1),
        sd=(pl.lit(options.sd) if options.sd else pl.col("cv")) + options.added_sd,
        measure=MEASURES.index(options.measures or ("numbers" if in_numbers else "biomass")),
    )
    rows = dimensions.with_likelihood_weights(rows, "index")
    if rows.is_empty():
        raise ModelError(f"{key} has no value in the model's years")
    if zeros := rows.filter(pl.col("value") <= 0)["year"].to_list():
        raise ModelError(f"{key} is zero in {zeros[0]}. List that year under exclude_years.")
    if without_cv := rows.filter(pl.col("sd").fill_null(0) <= 0)["year"].to_list():
        raise ModelError(f"{key} has no CV above zero in {without_cv[0]}. Set its sd or added_sd.")
    if isinstance(options.log_q, Varying) and rows.filter(is_past_catch).height:
        _note_block_that_ends_with_catch(dimensions, key, options.log_q)
    return rows


def index_rows(
    dimensions: Dimensions,
    by_fleet: Mapping[str, pl.DataFrame],
    is_fishing: Bool[np.ndarray, "fleet"],
) -> pl.DataFrame:
    """Returns the observations of all the indices, checked, timed and in order."""
    rows = pl.concat([_series_rows(dimensions, name, rows) for name, rows in by_fleet.items()])
    return dimensions.with_timing(rows, is_fishing, "the index").sort("fleet", "year", "month")


def lay_out_indices(
    dimensions: Dimensions,
    rows: pl.DataFrame,
    patterns: Int[np.ndarray, "year_and_reference fleet"],
    parameters: ParameterList,
) -> Indices:
    """Returns the observations as arrays, and adds each series' parameters."""
    year_index, season = np.divmod(rows["step"].to_numpy(), dimensions.seasons)
    years = dimensions.fitted_years[year_index]
    fleets, used = rows["fleet"].to_numpy(), rows["used"].to_numpy()
    log_q = np.full((rows.height, 3), ZERO)
    power, extra_sd = np.full(rows.height, ZERO), np.full(rows.height, ZERO)
    analytic_q, forms, of_forms = [], {}, {}
    for fleet in np.unique(fleets):
        name, in_series = dimensions.fleets[fleet], fleets == fleet
        options, key = dimensions.settings.fleets[name].index, f"fleets.{name}.index"
        assert options
        if options.log_q is not None:
            # An observation that a peel leaves out has the q of the last that is fitted.
            q_years = np.minimum(years[in_series], years[in_series & used].max(initial=0))
            log_q[in_series] = parameters.add_by_year(
                f"{key}.log_q", options.log_q, q_years, Defaults(0, -40, 20)
            )
        power[in_series] = parameters.add(f"{key}.power", options.power, Defaults(0, -0.99, 3))
        extra_sd[in_series] = parameters.add(
            f"{key}.extra_sd", options.extra_sd, Defaults(0.1, 0, 3)
        )
        analytic_q.append(in_series & (options.log_q is None))
        forms[fleet] = form_name(options, INDEX_LIKELIHOODS, "likelihood")
        of_forms[fleet] = parameters.add_form(f"{key}.", INDEX_LIKELIHOODS[forms[fleet]], options)
    return Indices(
        occasions=occasions(dimensions, rows, patterns),
        log_value=np.log(rows["value"].to_numpy()),
        sd=rows["sd"].to_numpy(),
        weight=rows["weight"].to_numpy(),
        measure=rows["measure"].to_numpy(),
        fleet=fleets,
        spawning=year_index + (season >= dimensions.calendar.spawning.season),
        log_q=log_q,
        power=power,
        extra_sd=extra_sd,
        analytic_q=np.array(analytic_q, float),
        used=used,
        likelihoods=group_by_form(fleets, forms, of_forms),
    )


class IndexFit(NamedTuple):
    log_fitted: Float[Array, "observation"]
    log_q: Float[Array, "observation"]
    sd: Float[Array, "observation"]
    nll: Float[Array, "observation"]


def _selected_abundance(
    data: Indices,
    population: SampledPopulation,
    weight_at_length: Float[Array, "sex length"],
    weights: Weights | None,
) -> Float[Array, "observation"]:
    """The biomass or the numbers that each observation's fleet selects."""
    is_biomass = (data.measure == _BIOMASS)[:, None, None]
    if weights:
        by_step = weights.fleets.reshape(-1, *weights.fleets.shape[2:])
        (numbers,) = population.by_age(data.occasions, 1.0)
        by_age = numbers * jnp.where(is_biomass, by_step[data.occasions.step, data.fleet], 1)
    else:
        (by_age,) = population.by_age(data.occasions, jnp.where(is_biomass, weight_at_length, 1))
    return by_age.sum((1, 2))


def fit_indices(
    data: Indices,
    population: SampledPopulation,
    weight_at_length: Float[Array, "sex length"],
    weights: Weights | None,
    ssb: Float[Array, "equilibrium_and_year"],
    recruits: Float[Array, "equilibrium_and_year"],
    values: Float[Array, "parameter"],
    log_sd_weight: Float[Array, ""],
) -> IndexFit:
    """Returns the fit to each observation I of an abundance B:

        log(fitted) = log q + (1 + power) log B

    An analytic log q is its series' mean of log I - (1 + power) log B, weighted by 1 / sd^2.
    """
    selected = _selected_abundance(data, population, weight_at_length, weights)
    at_spawning = jnp.stack([ssb, recruits])[(data.measure - _SSB).clip(0), data.spawning]
    abundance = jnp.where(data.measure < _SSB, selected, at_spawning)
    log_scaled = (1 + values[data.power]) * jnp.log(abundance + 1e-9)
    sd = data.sd + values[data.extra_sd]
    precision = data.analytic_q * data.used / sd**2
    by_series = precision @ (data.log_value - log_scaled) / (precision.sum(1) + 1e-100)
    log_q = by_series @ data.analytic_q + yearly_values(values, data.log_q)
    residual = data.log_value - log_q - log_scaled

    def nll_of(form: str, rows: Rows, parameters: Values) -> Float[Array, "member"]:
        return INDEX_LIKELIHOODS[form].nll(residual[rows], sd[rows], parameters, jnp)

    nll = map_forms(nll_of, data.likelihoods, values) + log_sd_weight * jnp.log(sd)
    return IndexFit(log_fitted=log_q + log_scaled, log_q=log_q, sd=sd, nll=data.weight * nll)
