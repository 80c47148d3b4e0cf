"""Finds the value of a procedure's parameter at which a metric meets its target.

Every value is tried on the same random numbers, so a metric is a fixed function of the value. It
moves in steps, and need not move one way. So a grid looks for the target, and bisection closes in.
"""

from collections.abc import Callable, Mapping
from itertools import pairwise
from typing import NamedTuple, get_args

import numpy as np

from models.base import ModelError
from models.management.mse.metrics import Metric
from models.management.mse.settings import Benefit, Tuning

_GRID_POINTS = 7
_TOLERANCE = 1e-4  # as a share of the value
_MOST_BISECTIONS = 30
_NEAR = 0.01  # the share of the target by which a metric may miss it, beyond its own error


class Tuned(NamedTuple):
    value: float
    value_se: float  # of Monte Carlo: the metric's, over its slope
    achieved: Metric
    warnings: list[str]


class _Try(NamedTuple):
    value: float
    metric: Metric
    meets: bool
    mean_catch: float


def _unmet(name: str, tuning: Tuning, grid: list[_Try]) -> ModelError:
    found = [one.metric.estimate for one in grid]
    verdict = "every value does better than" if grid[0].meets else "no value meets"
    return ModelError(
        f"procedures.{name}.tune: with {tuning.parameter} from {tuning.range[0]:,g} to "
        f"{tuning.range[1]:,g}, {tuning.metric} lies between {min(found):,.6g} and "
        f"{max(found):,.6g}, so {verdict} the target of {tuning.target:,g}. Widen the range, or "
        "change the target."
    )


def tune(name: str, tuning: Tuning, metrics_at: Callable[[float], Mapping[str, Metric]]) -> Tuned:
    """Returns the value that just meets the target. Of several, it is that with the most catch."""
    is_benefit = tuning.metric in get_args(Benefit)

    def tried(value: float) -> _Try:
        found = metrics_at(value)
        metric = found[tuning.metric]
        meets = metric.estimate >= tuning.target if is_benefit else metric.estimate <= tuning.target
        return _Try(value, metric, meets, found["mean_catch"].estimate)

    lowest, highest = tuning.range
    grid = [tried(value) for value in np.linspace(lowest, highest, _GRID_POINTS).tolist()]
    crossings = [
        (one, other) if one.meets else (other, one)
        for one, other in pairwise(grid)
        if one.meets != other.meets
    ]
    if not crossings:
        raise _unmet(name, tuning, grid)
    good, bad = max(crossings, key=lambda pair: pair[0].mean_catch + pair[1].mean_catch)
    slope = abs((good.metric.estimate - bad.metric.estimate) / (good.value - bad.value))
    for _ in range(_MOST_BISECTIONS):
        if abs(good.value - bad.value) <= _TOLERANCE * max(good.value, bad.value):
            break
        # The slope is taken over the last bracket whose ends differ by well more than chance.
        rise = abs(good.metric.estimate - bad.metric.estimate)
        if rise > 4 * max(good.metric.se, bad.metric.se):
            slope = rise / abs(good.value - bad.value)
        middle = tried((good.value + bad.value) / 2)
        good, bad = (middle, bad) if middle.meets else (good, middle)

    warnings = []
    if len(crossings) > 1:
        warnings.append(
            f"{name} meets its target at {len(crossings)} values of {tuning.parameter}. That with "
            f"the most catch is used: {good.value:,.6g}."
        )
    if abs(good.metric.estimate - tuning.target) > max(2 * good.metric.se, _NEAR * tuning.target):
        warnings.append(
            f"Under {name}, {tuning.metric} jumps from {bad.metric.estimate:,.6g} to "
            f"{good.metric.estimate:,.6g} at {tuning.parameter} = {good.value:,.6g}, so it passes "
            f"its target of {tuning.target:,g} without being at it."
        )
    value_se = good.metric.se / slope if np.isfinite(slope) else np.nan
    return Tuned(good.value, value_se, good.metric, warnings)
