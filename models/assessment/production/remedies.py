"""Names the settings that help when the production model's sampler fails."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from models.assessment.production.problem import Problem
from models.assessment.production.series import INDEX_FAMILIES
from models.inference.convergence import Convergence
from models.inference.priors import Distribution

_LEAST_SD = 0.1  # of a log index, below which the states can follow it too closely


def _suspects(convergence: Convergence) -> list[str]:
    """Returns the quantities in which chains differ, and the one with the fewest good draws."""
    by_parameter = convergence.by_parameter
    slowest = by_parameter["parameter"][by_parameter["ess_bulk"].arg_min() or 0]
    differences = convergence.split.differences if convergence.split else ()
    return [*(difference.quantity for difference in differences), slowest]


def _for_small_sigma(problem: Problem, suspects: Sequence[str]) -> Iterator[str]:
    """As sigma shrinks, the states close in on the index: a funnel, whose neck traps a chain."""
    for series, fitted in zip(problem.series, problem.fitted, strict=True):
        is_suspect = series.parameter("sigma") in suspects and fitted.any()
        if is_suspect and np.median(series.known_variance[fitted]) < _LEAST_SD**2:
            yield (
                f"The data cannot tell the error of {series.label} from process error, so its "
                "sigma can shrink to nothing. Give the least error that you believe it has, as in "
                f'index."{series.address}".fixed_sd = {_LEAST_SD}.'
            )


def _for_priors(problem: Problem, suspects: Sequence[str]) -> Iterator[str]:
    estimated = [name for name in suspects if isinstance(problem.priors.get(name), Distribution)]
    shapes = {"z", "bmsy_over_k"}
    if shapes & set(suspects) and any(
        isinstance(problem.priors.get(n), Distribution) for n in shapes
    ):
        yield 'The chains disagree on the shape: fix it, as with shape = "schaefer".'
    family_of = {
        series.parameter(family): family for series in problem.series for family in INDEX_FAMILIES
    }
    keys = dict.fromkeys(family_of.get(name, name) for name in estimated if name not in shapes)
    firmer = " or ".join(f"priors.{key}" for key in keys or ("k", "r"))
    yield f"If you know which is plausible, say so with a firmer {firmer}."
    if len(problem.series) > 1:
        yield "The indices may conflict: fit them one at a time, and pool the fits."


def with_remedies(convergence: Convergence, problem: Problem) -> Convergence:
    """Returns the convergence, with the settings that would help after its problems."""
    if not convergence.problems:
        return convergence
    suspects = _suspects(convergence)
    remedies = list(_for_small_sigma(problem, suspects))
    if convergence.split and not (remedies and convergence.split.stuck):
        remedies += _for_priors(problem, suspects)
    if not remedies:
        return convergence
    return replace(convergence, problems=(*convergence.problems, " ".join(remedies)))
