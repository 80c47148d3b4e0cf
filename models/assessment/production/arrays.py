"""Lays a production model's problem out as the padded arrays that its density reads."""

import math

import numpy as np
from numpy.typing import ArrayLike

from models.arrays import Float
from models.assessment.production.density import Arrays, Effects
from models.assessment.production.likelihood import Catchability, Index
from models.assessment.production.problem import Problem
from models.assessment.production.series import INDEX_FAMILIES
from models.inference.parameters import tabulate
from models.inference.priors import Distribution, LogNormal, Uniform

_NO_BOUND = 700.0  # beyond any log q or log depletion
# A series with no data needs some proper prior, which has no effect.
_STANDARD_NORMAL = Catchability(
    mean=0.0, precision=1.0, tilt=0.0, lower=-_NO_BOUND, upper=_NO_BOUND
)
# What each of INDEX_FAMILIES is for a series that does not estimate it.
_NOT_ESTIMATED = {"b": 1.0, "sigma": 0.0, "q_walk_sd": 0.0, "q_growth": 1.0}


def _catchability(prior: Distribution | float) -> Catchability:
    """Returns the prior of q as one on log q. A fixed q is a very narrow normal."""
    if not isinstance(prior, Distribution):
        return _STANDARD_NORMAL._replace(mean=math.log(prior), precision=1e12)
    log_uniform = Catchability(
        mean=0.0,
        precision=0.0,
        tilt=0.0,
        lower=math.log(prior.lower) if prior.lower else -_NO_BOUND,
        upper=min(math.log(prior.ceiling), _NO_BOUND),
    )
    if isinstance(prior, LogNormal):
        return log_uniform._replace(mean=math.log(prior.median), precision=1 / prior.log_variance)
    if isinstance(prior, Uniform):
        return log_uniform._replace(tilt=1.0)
    return log_uniform


def _round_up(count: int, multiple: int) -> int:
    return math.ceil(count / multiple) * multiple


def _pad(values: ArrayLike, shape: tuple[int, ...], fill: float = 0) -> Float[np.ndarray, "..."]:
    array = np.asarray(values, dtype=float)
    widths = [(0, wanted - size) for wanted, size in zip(shape, array.shape, strict=True)]
    return np.pad(array, widths, constant_values=fill)


def _random_walks(
    problem: Problem, shape: tuple[int, int]
) -> Float[np.ndarray, "series year step"]:
    """Returns 1 where a step counts towards a series' q in a year.

    A series whose q is a random walk takes a step a year, from its first value to its last.
    """
    steps = []
    for row, series in enumerate(problem.series):
        if series.settings.q_change == "random_walk":
            observed = np.flatnonzero(np.isfinite(series.values))
            steps += [(row, year) for year in range(observed[0] + 1, observed[-1] + 1)]
    walk = np.zeros((*shape, _round_up(len(steps), 8)))
    for step, (row, year) in enumerate(steps):
        walk[row, year:, step] = 1.0
    return walk


def _indices(problem: Problem, n_years: int, n_parameters: int) -> Index:
    """Returns all the series, padded to these numbers of years and parameters."""
    n_series = _round_up(len(problem.series), 8)
    shape = n_series, n_years
    names = list(problem.priors)
    fitted = problem.fitted
    selector = np.zeros((n_series, len(INDEX_FAMILIES), n_parameters))
    default = np.tile([_NOT_ESTIMATED[family] for family in INDEX_FAMILIES], (n_series, 1))
    q_priors = [_STANDARD_NORMAL] * n_series
    for row, series in enumerate(problem.series):
        if not isinstance(series.settings.hyperstability, str):
            default[row, INDEX_FAMILIES.index("b")] = series.settings.hyperstability
        for column, family in enumerate(INDEX_FAMILIES):
            if name := series.parameter(family):
                selector[row, column, names.index(name)] = 1.0
                default[row, column] = 0.0
        if fitted[row].any():
            q_priors[row] = _catchability(series.settings.q)

    first_observed = np.isfinite(problem.index_values).argmax(1)
    multipliers = [series.settings.variance_multiplier for series in problem.series]
    time_of_year = problem.time_of_year * fitted
    return Index(
        log_values=_pad(np.log(np.where(fitted, problem.index_values, 1.0)), shape),
        observed=_pad(fitted, shape),
        known_variance=_pad([series.known_variance for series in problem.series], shape, fill=1),
        multiplier=_pad(multipliers, (n_series,), fill=1),
        selector=selector,
        default=default,
        years_since_first=_pad(np.arange(problem.years.size) - first_observed[:, None], shape),
        walk=_random_walks(problem, shape),
        q=Catchability(*np.array(q_priors).T),
        time_of_year=_pad(time_of_year, shape) if time_of_year.any() else None,
    )


def _effects(problem: Problem, n_years: int) -> Effects | None:
    if not problem.covariates:
        return None
    stated = [problem.settings.effects[covariate.name] for covariate in problem.covariates]
    shape = n_years, len(stated)
    return Effects(
        on_productivity=_pad(problem.series_acting_on("productivity"), shape),
        on_recruitment=_pad(problem.series_acting_on("recruitment"), shape),
        mean=np.array([effect.coefficient or 0.0 for effect in stated]),
        sd=np.array([effect.prior_sd if effect.coefficient is None else 0.0 for effect in stated]),
    )


def to_arrays(problem: Problem) -> Arrays:
    """Returns the problem as arrays, padded to round sizes so that similar problems share them."""
    settings = problem.settings
    n_years = _round_up(problem.state_years.size, 4)
    n_parameters = _round_up(len(problem.priors), 4)
    fixed_padding = [1.0] * (n_parameters - len(problem.priors))
    log_bounds = np.repeat([[-_NO_BOUND], [_NO_BOUND]], n_years, axis=1)
    if settings.depletion_bounds:
        log_bounds[:] = np.log(settings.depletion_bounds)[:, None]
    years, last_catch_year = problem.years[0] + np.arange(n_years), problem.last_known_catch_year
    catch = _pad(problem.catch, (n_years,)) * (years <= last_catch_year)
    survives_to = problem.last_observed_state
    if problem.guided_by_catch:
        survives_to = years[catch > 0].max(initial=survives_to)
    fished_past_catch = problem.last_observed_state > last_catch_year + 1
    return Arrays(
        parameters=tabulate([*problem.priors.values(), *fixed_padding]),
        npfc_r=np.array(settings.r_basis == "npfc" and settings.shape != "fox"),
        catch=catch,
        early=_pad(problem.early, (n_years,)) > 0,
        early_sd=np.array(settings.early_process_sd),
        in_model=_pad(problem.sampled, (n_years,)),
        log_bounds=log_bounds,
        indices=_indices(problem, n_years, n_parameters),
        index_count=np.array(len(problem.series)),
        must_survive=years < survives_to,
        forward_years=np.flatnonzero(problem.early & problem.sampled),
        shape_is_peak=np.array(True) if "bmsy_over_k" in problem.priors else None,
        effects=_effects(problem, n_years),
        catch_sd=None if problem.catch_sd is None else _pad(problem.catch_sd, (n_years,)),
        repeats_harvest_rate=1.0 * (years == last_catch_year + 1) if fished_past_catch else None,
        penalised_shortfall=1.0 * (catch > 0) if problem.guided_by_catch else None,
    )
