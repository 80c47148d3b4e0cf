"""Maximum likelihood, from starting values at which the catch may not even be there to take."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from models.assessment.age_structured.objective import Report, evaluate
from models.assessment.age_structured.problem import Problem
from models.base import ModelError, Progress, silent
from models.inference.optimiser import ValueAndGradient, maximum_likelihood
from models.inference.threads import one_thread
from models.jax64 import jax

_LIFTS, _LIFT, _ATTEMPTS = 80, 0.4, 4
_EASY = 0.6  # the largest share of an age that a season's fishing takes, at an easy start
BEARABLE = 0.95  # the same, at a start near an optimum
_PENALTY, _ZERO_SUM, _BRANCHES_APART = 100.0, 1e-7, 6.0


def report_at(problem: Problem, raw: np.ndarray) -> Report:
    return jax.tree.map(np.asarray, evaluate(problem.form, problem.on_device, raw)[2])


def directly(problem: Problem, raw: np.ndarray) -> np.ndarray:
    """With each year's deviation turned into its log recruitment."""
    given, raw = problem.data.deviations, raw.copy()
    recruits = report_at(problem.with_deviations(direct=given.direct & False), raw).recruits
    raw[given.places[given.direct]] = np.log(recruits[given.direct[-recruits.size :]])
    return raw


def objective_of(problem: Problem, raw: np.ndarray) -> ValueAndGradient:
    parameters = problem.parameters

    def at(position: np.ndarray) -> tuple[Any, Any]:
        values, slopes = parameters.natural(position, raw)
        value, gradient, _ = evaluate(problem.form, problem.on_device, values)
        return float(value), np.asarray(gradient)[parameters.free] * slopes

    return at


@dataclass(frozen=True)
class Fit:
    problem: Problem
    raw: np.ndarray
    position: np.ndarray
    whitening: np.ndarray
    converged: bool

    @cached_property
    def report(self) -> Report:
        return report_at(self.problem, self.raw)

    @property
    def objective(self) -> ValueAndGradient:
        return objective_of(self.problem, self.raw)

    @property
    def natural(self) -> np.ndarray:
        """The parameters as the settings have them, with deviations in place of recruitments."""
        given, raw = self.problem.data.deviations, self.raw.copy()
        raw[given.places[given.direct]] = self.report.deviations[given.direct]
        return raw


def _hardest_fishing(problem: Problem, report: Report) -> float:
    gears = problem.data.gears[:-1, problem.data.catches.fleets]
    fishing = np.einsum("ysf,yfsxa->ysxa", report.f, report.selected[gears])
    return float(-np.expm1(-fishing * problem.frame.calendar.durations[:, None, None]).min())


def _is_feasible(problem: Problem, report: Report, hardest: float) -> bool:
    """Whether the stock is there, and yields its catch without being fished harder than that."""
    catch, start = problem.data.catches.amount[1:], report.start
    taken = (report.catch >= 0.99 * catch).all() and _hardest_fishing(problem, report) < hardest
    return bool(np.isfinite(report.neg_log_lik) and taken and start.recruits > 0.1 * start.curve.r0)


def lifted(problem: Problem, raw: np.ndarray, direct: bool, hardest: float = _EASY) -> np.ndarray:
    """Makes the stock larger until it bears its catch, since a crashed one has no way back.

    `direct` says whether `raw` has log recruitments, as the result does.
    """
    given, parameters, raw = problem.data.deviations, problem.parameters, raw.copy()
    seen = problem if direct else problem.with_deviations(direct=given.direct & False)
    free, upper, lower = (parameters.column(key) for key in ("estimated", "upper", "lower"))
    scale, initial = problem.data.recruitment[0], np.unique(problem.data.catches.initial_f)
    initial, years = initial[free[initial]], np.unique(given.places)[1:]
    for _ in range(_LIFTS):
        if _is_feasible(problem, report := report_at(seen, raw), hardest):
            break
        if not report.start.recruits > 0.1 * report.start.curve.r0 and initial.size:
            raw[initial] = (raw[initial] + lower[initial]) / 2
        elif free[scale] and raw[scale] + _LIFT < upper[scale]:
            raw[[scale, *(given.places[given.direct] if direct else ())]] += _LIFT
        else:
            raw[years] += _LIFT / 2
    return raw if direct else directly(problem, raw)


def _with_catchabilities(problem: Problem, raw: np.ndarray) -> np.ndarray:
    """An estimated q starts where it best fits its index."""
    if not (given := problem.data.indices):
        return raw
    fitted, free = report_at(problem, raw).indices, problem.parameters.column("estimated")
    assert fitted
    for place in np.unique(given.log_q[free[given.log_q[:, 0]], 0]):
        raw[place] += (given.log_value - fitted.log_fitted)[given.log_q[:, 0] == place].mean()
    return raw


def _optimised(
    problem: Problem, raw: np.ndarray, whitening: np.ndarray | None, with_hessian: bool
) -> Fit:
    """Deviations that sum to zero are held to it by an augmented Lagrangian."""
    parameters, summed = problem.parameters, problem.data.deviations.summed.any()
    position = parameters.working(raw, 1e-9 if whitening is not None else 1e-3)
    multiplier = problem.data.deviations.constraint[0]
    for _ in range(8):
        if summed:
            problem = problem.with_deviations(constraint=np.array([multiplier, _PENALTY]))
        found = maximum_likelihood(objective_of(problem, raw), position, whitening, with_hessian)
        position, whitening = found.position, found.whitening
        fitted = Fit(problem, parameters.natural(position, raw)[0], *found)
        if not (summed and found.converged) or abs(fitted.report.deviation_sum) < _ZERO_SUM * (
            1 if with_hessian else 1e3
        ):
            return fitted
        multiplier += _PENALTY * fitted.report.deviation_sum
    return replace(fitted, converged=False)


@one_thread
def refit(
    problem: Problem,
    raw: np.ndarray,
    whitening: np.ndarray | None = None,
    with_hessian: bool = True,
    progress: Progress = silent,
) -> Fit:
    """From `raw`, which has log recruitments. If that stalls, again from a larger stock."""
    best = _optimised(problem, raw, whitening, with_hessian)
    for attempt in range(1, _ATTEMPTS):
        if best.converged:
            break
        progress(f"the fit has stalled; attempt {attempt + 1} of {_ATTEMPTS}")
        start = best.raw if attempt == 1 else lifted(problem, raw, True, _EASY / (attempt - 1) ** 2)
        other = _optimised(problem, start, None, with_hessian)
        if other.converged or not best.report.neg_log_lik < other.report.neg_log_lik:
            best = other
    return best


def fit(problem: Problem, progress: Progress = silent) -> Fit:
    progress("compiling the model")
    raw = _with_catchabilities(problem, lifted(problem, problem.parameters.column("start"), False))
    if not np.isfinite(report_at(problem, raw).neg_log_lik):
        raise ModelError(
            "the model has no likelihood at its starting values. Check those of growth and "
            "selectivity."
        )
    progress(f"fitting {problem.parameters.free.size} parameters")
    return refit(problem, raw, progress=progress)


@one_thread
def on_other_branch(best: Fit) -> Fit | None:
    """An equilibrium catch can be taken gently from a large stock, or hard from a small one."""
    problem, raw, start = best.problem, best.raw.copy(), best.report.start
    places = np.intersect1d(problem.data.catches.initial_f, problem.parameters.free)
    if not (places.size and best.converged):
        return None
    raw[places] *= _BRANCHES_APART ** (1 if start.ssb > 0.25 * start.curve.ssb0 else -1)
    raw[places] = raw[places].clip(max=0.99 * problem.parameters.column("upper")[places])
    return _optimised(problem, lifted(problem, raw, True, BEARABLE), best.whitening, False)


def started_at(problem: Problem, values: Mapping[str, float]) -> np.ndarray:
    """Free parameters take these values by name, as far as they are given."""
    raw = [
        values.get(e.name, e.start) if e.estimated else e.start for e in problem.parameters.entries
    ]
    return directly(problem, np.array(raw))


@one_thread
def restored(problem: Problem, estimates: Mapping[str, float]) -> Fit:
    """A stored fit, with its Hessian. It is left where it is, even if it had not converged."""
    raw, parameters = started_at(problem, estimates), problem.parameters
    found = _optimised(problem, raw, None, True)
    return Fit(found.problem, raw, parameters.working(raw), found.whitening, found.converged)
