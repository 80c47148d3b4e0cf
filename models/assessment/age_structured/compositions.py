"""The fit to compositions by length and by age, and the compression of their tails.

A cell is one sex and bin of a sample, with the sexes laid end to end.
"""

from typing import NamedTuple

import numpy as np

from models.arrays import Array, Bool, Float, Int
from models.assessment.age_structured.dimensions import Dimensions
from models.assessment.age_structured.fleet_settings import CompositionOptions
from models.assessment.age_structured.form_groups import FormGroup, Rows, group_by_form, map_forms
from models.assessment.age_structured.forms.base import Values
from models.assessment.age_structured.forms.likelihoods import COMPOSITION_LIKELIHOODS
from models.assessment.age_structured.parameters import ParameterList
from models.assessment.age_structured.samples import Samples, ageing_matrices, rebinning_matrix
from models.assessment.age_structured.sampling import Occasions, SampledPopulation, occasions
from models.jax64 import jnp


class Observed(NamedTuple):
    """The samples, after compression."""

    destination: Int[Array, "sample cell"]  # the cell in which each one's fish are counted
    in_use: Float[Array, "sample cell"]  # one or zero
    shares: Float[Array, "sample cell"]
    size: Float[Array, "sample"]
    constant_nll: Float[Array, "sample"]  # the part that no parameter changes


class Compositions(NamedTuple):
    occasions: Occasions
    observed: Observed
    has_sex: Bool[Array, "sample sex"]
    added_constant: Float[Array, "sample"]
    weight: Float[Array, "sample"]
    likelihoods: dict[str, FormGroup]
    # The share of each length, or of each true age, that falls in each of the data's bins.
    into_bins: Float[Array, "length bin"] | Float[Array, "sample age bin"]
    aged_lengths: Float[Array, "sample 1 length"] | None  # ones at those; None for lengths


def _destinations(
    shares: Float[np.ndarray, "sex bin"],
    is_unsexed: bool,
    has_both_sexes: bool,
    options: CompositionOptions,
) -> Int[np.ndarray, "sex bin"]:
    """The cell in which each is counted, once the sexes are pooled and the tails compressed."""
    count, tail = shares.shape[1], options.compress_tails
    if is_unsexed:
        pooled_bins = count
    elif has_both_sexes:
        pooled_bins = min(options.unsexed_bins, count)
    else:
        pooled_bins = 0
    shares = shares.copy()
    shares[0, :pooled_bins] = shares[:, :pooled_bins].sum(0)
    shares[1:, :pooled_bins] = 0
    bins, destinations = np.arange(count), []
    for sex, of_sex in enumerate(shares):
        first = min(pooled_bins, count - 1) if sex else 0
        last = count - 1
        if np.count_nonzero(of_sex) > 1:
            if tail is not None:
                first = max(first, min(int((of_sex.cumsum() <= tail).sum()), last))
                last -= int((of_sex[::-1].cumsum() <= tail).sum())
            last = max(first, min(last, count - 1 - options.compress_last_bins))
        destinations.append(sex * count + bins.clip(first, last))
    return np.where(bins < pooled_bins, destinations[0], np.array(destinations))


def compress(
    dimensions: Dimensions, samples: Samples, multipliers: Float[np.ndarray, "fleet"]
) -> Observed:
    """Returns the samples as they are fitted, with each fleet's multiplier on its sample sizes."""
    by_fleet, fleets = dimensions.fleet_options(samples.kind), samples.rows["fleet"].to_numpy()
    options = [by_fleet[fleet] for fleet in fleets]
    uncompressed = samples.counts / samples.counts.sum((1, 2), keepdims=True)
    has_both_sexes = [of_sample.all() for of_sample in samples.has_sex]
    by_sample = zip(uncompressed, samples.is_unsexed, has_both_sexes, options, strict=True)
    destination = np.array([_destinations(*sample).ravel() for sample in by_sample])

    cells = np.arange(len(destination))[:, None], destination
    shares, in_use = np.zeros(destination.shape), np.zeros(destination.shape)
    np.add.at(shares, cells, uncompressed.reshape(destination.shape))
    np.maximum.at(in_use, cells, samples.has_sex.repeat(samples.bins.size, 1))
    shares += in_use * np.array([of_sample.added_constant for of_sample in options])[:, None]
    shares /= shares.sum(1, keepdims=True)

    size = samples.rows["sample_size"].to_numpy() * multipliers[fleets]
    size = np.maximum(size, [of_sample.min_sample_size for of_sample in options])
    forms = np.array([of_sample.likelihood for of_sample in options])
    constant_nll = np.zeros(size.size)
    for form in np.unique(forms):
        rows = forms == form
        constant_nll[rows] = COMPOSITION_LIKELIHOODS[form].constant(shares[rows], size[rows])
    return Observed(
        destination=destination, in_use=in_use, shares=shares, size=size, constant_nll=constant_nll
    )


def _aged_lengths(
    samples: Samples, edges: Float[np.ndarray, "length"]
) -> Float[np.ndarray, "sample 1 length"]:
    shortest = samples.rows["min_length"].fill_null(-np.inf).to_numpy()[:, None]
    longest = samples.rows["max_length"].fill_null(np.inf).to_numpy()[:, None]
    is_aged = (shortest <= edges + 1e-6) & (edges - 0.002 <= longest)
    return is_aged[:, None].astype(float)


def lay_out_compositions(
    dimensions: Dimensions,
    samples: Samples,
    multipliers: Float[np.ndarray, "fleet"],
    edges: Float[np.ndarray, "length"],
    patterns: Int[np.ndarray, "year_and_reference fleet"],
    parameters: ParameterList,
) -> Compositions:
    """Returns the samples of one kind as arrays, and adds their likelihoods' parameters."""
    rows, kind = samples.rows, samples.kind
    options, fleets = dimensions.fleet_options(kind), rows["fleet"].to_numpy()
    forms = {fleet: options[fleet].likelihood for fleet in np.unique(fleets)}
    of_forms = {
        fleet: parameters.add_form(
            f"fleets.{dimensions.fleets[fleet]}.{kind}.",
            COMPOSITION_LIKELIHOODS[form],
            options[fleet],
            soft=True,
        )
        for fleet, form in forms.items()
    }
    if kind == "ages":
        into_bins = ageing_matrices(dimensions, rows["ageing_error"], samples.bins)
        aged_lengths = _aged_lengths(samples, edges)
    else:
        into_bins = rebinning_matrix(edges, samples.bins)
        aged_lengths = None
    return Compositions(
        occasions=occasions(dimensions, rows, patterns),
        observed=compress(dimensions, samples, multipliers),
        has_sex=samples.has_sex,
        added_constant=np.array([options[fleet].added_constant for fleet in fleets]),
        weight=rows["weight"].to_numpy(),
        likelihoods=group_by_form(fleets, forms, of_forms),
        into_bins=into_bins,
        aged_lengths=aged_lengths,
    )


class CompositionFit(NamedTuple):
    uncompressed: Float[Array, "sample sex bin"]  # the expected shares, before compression
    shares: Float[Array, "sample cell"]
    concentration: Float[Array, "sample"]  # the Dirichlet's; infinite for a multinomial
    nll: Float[Array, "sample"]


def _expected_shares(
    data: Compositions, population: SampledPopulation
) -> Float[Array, "sample sex bin"]:
    if data.aged_lengths is None:
        numbers = population.by_length(data.occasions) @ data.into_bins
    else:
        (by_true_age,) = population.by_age(data.occasions, data.aged_lengths)
        numbers = jnp.einsum("oxa,oab->oxb", by_true_age, data.into_bins)
    numbers = (numbers + 1e-30) * data.has_sex[..., None]
    return numbers / numbers.sum((1, 2), keepdims=True)


def fit_compositions(
    data: Compositions, population: SampledPopulation, values: Float[Array, "parameter"]
) -> CompositionFit:
    """Returns the fit to each sample. The expected shares p are compressed as the observed are.

    With c the added constant and K the cells in use, they then become (p + c) / (1 + K c).
    """
    observed = data.observed
    uncompressed = _expected_shares(data, population)
    shape = observed.destination.shape
    cells = jnp.arange(shape[0])[:, None], observed.destination
    shares = jnp.zeros(shape).at[cells].add(uncompressed.reshape(shape))
    added = data.added_constant[:, None] * observed.in_use
    shares = (shares + added) / (1 + added.sum(1, keepdims=True))
    expected = jnp.where(observed.in_use > 0, shares, 1)

    def nll_of(form: str, rows: Rows, parameters: Values) -> Float[Array, "member"]:
        return COMPOSITION_LIKELIHOODS[form].nll(
            observed.shares[rows], expected[rows], observed.size[rows], parameters, jnp
        )

    def concentration_of(form: str, rows: Rows, parameters: Values) -> Float[Array, "member"]:
        return COMPOSITION_LIKELIHOODS[form].concentration(observed.size[rows], parameters, jnp)

    nll = map_forms(nll_of, data.likelihoods, values)
    return CompositionFit(
        uncompressed=uncompressed,
        shares=shares,
        concentration=map_forms(concentration_of, data.likelihoods, values),
        nll=data.weight * (nll + observed.constant_nll),
    )
