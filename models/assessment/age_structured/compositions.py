"""The likelihood of compositions by length and by age, and their tails' compression."""

from typing import Any, NamedTuple

import numpy as np
from scipy import special

from models.assessment.age_structured.fleet_settings import CompositionOptions
from models.assessment.age_structured.frame import Frame
from models.assessment.age_structured.parameters import ZERO, ParameterList, Usual
from models.assessment.age_structured.samples import Samples, readers, regrouping
from models.assessment.age_structured.sampling import Occasions, Sea, occasions
from models.jax64 import jax, jnp

_LIKELIHOODS = ("multinomial", "dirichlet_multinomial", "dirichlet_saturating")


class Observed(NamedTuple):
    """[sample, sex and bin], after compression."""

    target: Any  # where each bin's fish are counted
    live: Any
    shares: Any
    size: Any  # [sample]
    perfect: Any  # the part of the negative log likelihood that no parameter changes


class Compositions(NamedTuple):
    at: Occasions
    observed: Observed
    sexes: Any
    constant: Any
    weight: Any
    likelihood: Any
    log_theta: Any  # places; or None, if all are multinomial
    into_bins: Any  # from the population's lengths; or [sample, age, bin]
    window: Any  # [sample, 1, length]: those that were aged; None for lengths


def _targets(
    shares: np.ndarray, pooled: bool, both: bool, options: CompositionOptions
) -> np.ndarray:
    """[sex, bin]: places in the flattened sample."""
    count, tail = shares.shape[1], options.compress_tails
    unsexed = count if pooled else min(options.unsexed_bins, count) * both
    shares, bins, targets = shares.copy(), np.arange(count), []
    shares[0, :unsexed] = shares[:, :unsexed].sum(0)
    shares[1:, :unsexed] = 0
    for sex, own in enumerate(shares):
        first, last = min(unsexed * sex, count - 1), count - 1
        if np.count_nonzero(own) > 1:
            if tail is not None:
                first = max(first, min(int((own.cumsum() <= tail).sum()), last))
                last -= int((own[::-1].cumsum() <= tail).sum())
            last = max(first, min(last, count - 1 - options.compress_last_bins))
        targets.append(sex * count + bins.clip(first, last))
    return np.where(bins < unsexed, targets[0], np.array(targets))


def observe(
    frame: Frame, samples: Samples, counts: np.ndarray, multipliers: np.ndarray
) -> Observed:
    """`multipliers` of the sample sizes go by fleet."""
    options = [getattr(one, samples.kind) for one in frame.settings.fleets.values()]
    fleet, raw = samples.rows["fleet"].to_numpy(), counts / counts.sum((1, 2), keepdims=True)
    target = np.array(
        [
            _targets(shares, pooled, sexes.all(), options[f]).ravel()
            for shares, pooled, sexes, f in zip(
                raw, samples.pooled, samples.sexes, fleet, strict=True
            )
        ]
    )
    rows, (shares, live) = np.arange(len(target))[:, None], np.zeros((2, *target.shape))
    np.add.at(shares, (rows, target), raw.reshape(target.shape))
    np.maximum.at(live, (rows, target), samples.sexes.repeat(samples.bins.size, 1))
    shares += live * np.array([one.added_constant for one in options])[fleet, None]
    shares /= shares.sum(1, keepdims=True)
    size = samples.rows["sample_size"].to_numpy() * multipliers[fleet]
    size = np.maximum(size, np.array([one.min_sample_size for one in options])[fleet])
    ways = special.gammaln(size + 1) - special.gammaln(size[:, None] * shares + 1).sum(1)
    plain = np.array([one.likelihood == "multinomial" for one in options])[fleet]
    perfect = np.where(plain, size * special.xlogy(shares, shares).sum(1), -ways)
    return Observed(target, live, shares, size, perfect)


def lay_out_compositions(
    frame: Frame,
    samples: Samples,
    observed: Observed,
    edges: np.ndarray,
    gears: np.ndarray,
    into: ParameterList,
) -> Compositions:
    rows, kind = samples.rows, samples.kind
    options, fleet = (
        [getattr(one, kind) for one in frame.settings.fleets.values()],
        rows["fleet"].to_numpy(),
    )
    likelihood, thetas = np.array([_LIKELIHOODS.index(one.likelihood) for one in options]), {}
    for f in np.unique(fleet[likelihood[fleet] > 0]):
        name, usual = (
            f"fleets.{frame.fleets[f]}.{kind}.log_theta",
            Usual(2.0 * likelihood[f] - 2, -7, 12),
        )
        thetas[f] = into.add(name, options[f].log_theta, usual, soft=True)
    window = None
    if kind == "ages":
        low, high = rows["min_length"].fill_null(-np.inf), rows["max_length"].fill_null(np.inf)
        window = (low.to_numpy()[:, None] <= edges + 1e-6) & (
            edges - 0.002 <= high.to_numpy()[:, None]
        )
        window = window[:, None].astype(float)
    return Compositions(
        occasions(frame, rows, gears),
        observed,
        samples.sexes,
        np.array([one.added_constant for one in options])[fleet],
        rows["weight"].to_numpy(),
        likelihood[fleet],
        np.array([thetas.get(f, ZERO) for f in fleet]) if thetas else None,
        readers(frame, rows["ageing_error"], samples.bins)
        if kind == "ages"
        else regrouping(edges, samples.bins),
        window,
    )


class CompositionFit(NamedTuple):
    raw: Any  # [sample, sex, bin]: shares before compression
    shares: Any
    concentration: Any  # the Dirichlet's; infinite for a multinomial
    misfit: Any


def fit_compositions(given: Compositions, sea: Sea, values: Any) -> CompositionFit:
    if given.window is None:
        raw = sea.lengths(given.at) @ given.into_bins
    else:
        raw = jnp.einsum("oxa,oab->oxb", sea.ages(given.at, given.window)[0], given.into_bins)
    raw = (raw + 1e-30) * given.sexes[..., None]
    raw, (target, live, observed, size, perfect) = (
        raw / raw.sum((1, 2), keepdims=True),
        given.observed,
    )
    shares = (
        jnp.zeros(target.shape)
        .at[jnp.arange(len(target))[:, None], target]
        .add(raw.reshape(target.shape))
    )
    constant = given.constant[:, None] * live
    shares = (shares + constant) / (1 + constant.sum(1, keepdims=True))
    safe = jnp.where(live > 0, shares, 1)
    misfit, concentration = -size * (observed * jnp.log(safe)).sum(1), jnp.full(size.shape, np.inf)
    if given.log_theta is not None:
        lgamma, mixed = jax.lax.lgamma, given.likelihood > 0
        beta = jnp.exp(values[given.log_theta]) * jnp.where(given.likelihood == 1, size, 1)
        each = lgamma(size[:, None] * observed + beta[:, None] * safe) - lgamma(
            beta[:, None] * safe
        )
        misfit = jnp.where(mixed, lgamma(size + beta) - lgamma(beta) - each.sum(1), misfit)
        concentration = jnp.where(mixed, beta, concentration)
    return CompositionFit(raw, shares, concentration, given.weight * (misfit + perfect))
