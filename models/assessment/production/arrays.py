"""Lays a production model's problem out as the padded arrays that its density reads."""

import math

import numpy as np

from models.assessment.production.density import Arrays
from models.assessment.production.likelihood import Catchability, Index
from models.assessment.production.problem import INDEX_FAMILIES, Problem
from models.inference.parameters import tabulate
from models.inference.priors import Distribution, LogNormal, Uniform

_FAR = 700.0  # beyond any log q or log depletion


def _catchability(prior: Distribution | float, has_data: bool) -> tuple[float, ...]:
    if not has_data:
        return 0.0, 1.0, 0.0, -_FAR, _FAR
    if not isinstance(prior, Distribution):
        return math.log(prior), 1e12, 0.0, -_FAR, _FAR
    bounds = math.log(prior.lower) if prior.lower else -_FAR, min(math.log(prior.ceiling), _FAR)
    if isinstance(prior, LogNormal):
        return math.log(prior.median), 1 / prior.log_variance, 0.0, *bounds
    return 0.0, 0.0, float(isinstance(prior, Uniform)), *bounds


def _round_up(count: int, multiple: int) -> int:
    return -(-count // multiple) * multiple


def _walk_steps(problem: Problem, shape: tuple[int, int]) -> np.ndarray:
    """[series, year, step]: a step a year from each walking series' first value to its last."""
    steps = []
    for row, series in enumerate(problem.series):
        if series.settings.q_change == "random_walk":
            seen = np.flatnonzero(np.isfinite(series.values))
            steps += [(row, year) for year in range(seen[0] + 1, seen[-1] + 1)]
    walk = np.zeros((*shape, _round_up(len(steps), 8)))
    for step, (row, year) in enumerate(steps):
        walk[row, year:, step] = 1.0
    return walk


def to_arrays(problem: Problem) -> Arrays:
    settings, names = problem.settings, list(problem.priors)
    n_years, n_series = problem.years.size, len(problem.series)
    shape = _round_up(n_series, 8), _round_up(n_years, 4)
    n_parameters = _round_up(len(names), 4)

    def pad(values: object, fill: float, to: tuple[int, ...]) -> np.ndarray:
        array = np.asarray(values, dtype=float)
        widths = [(0, size - have) for size, have in zip(to, array.shape, strict=True)]
        return np.pad(array, widths, constant_values=fill)

    pick = np.zeros((shape[0], len(INDEX_FAMILIES), n_parameters))
    default = np.tile([1.0, 0.0, 0.0, 1.0], (shape[0], 1))
    for row, series in enumerate(problem.series):
        if not isinstance(series.settings.hyperstability, str):
            default[row, 0] = series.settings.hyperstability
        for place, family in enumerate(INDEX_FAMILIES):
            if name := series.parameter(family):
                pick[row, place, names.index(name)], default[row, place] = 1.0, 0.0

    fitted = problem.fitted
    q = [
        _catchability(s.settings.q, seen.any())
        for s, seen in zip(problem.series, fitted, strict=True)
    ]
    q += [_catchability(1.0, has_data=False)] * (shape[0] - n_series)
    early, sampled = problem.early, problem.sampled
    log_bounds = np.repeat([[-_FAR], [_FAR]], shape[1], axis=1)
    if settings.depletion_bounds:
        log_bounds[:] = np.log(settings.depletion_bounds)[:, None]
    first_seen = np.isfinite(problem.index_values).argmax(1)
    indices = Index(
        log_values=pad(np.log(np.where(fitted, problem.index_values, 1.0)), 0, shape),
        observed=pad(fitted, 0, shape),
        known_variance=pad([series.known_variance for series in problem.series], 1, shape),
        multiplier=pad([s.settings.variance_multiplier for s in problem.series], 1, shape[:1]),
        pick=pick,
        default=default,
        years_since_first=pad(np.arange(n_years) - first_seen[:, None], 0, shape),
        walk=_walk_steps(problem, shape),
        q=Catchability(*np.array(q).T),
    )
    return Arrays(
        parameters=tabulate([*problem.priors.values(), *[1.0] * (n_parameters - len(names))]),
        npfc_r=np.array(settings.r_basis == "npfc" and settings.shape != "fox"),
        catch=pad(problem.catch[: sampled.sum() - 1], 0, shape[1:]),
        early=pad(early, 0, shape[1:]) > 0,
        early_sd=np.array(settings.early_process_sd),
        in_model=pad(sampled, 0, shape[1:]),
        log_bounds=log_bounds,
        indices=indices,
        index_count=np.array(n_series),
        seen_later=np.arange(shape[1]) < np.flatnonzero(fitted.any(0))[-1],
        forward_years=np.flatnonzero(early & sampled),
    )
