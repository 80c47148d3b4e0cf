"""How the draws of a fit relate the stock to its indices, and to the series that act on it."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import polars as pl

from models.arrays import Float
from models.assessment.production.posterior import StockDraws, from_frames
from models.assessment.production.problem import Problem
from models.assessment.production.series import Series
from models.inference.priors import Distribution
from models.management.ensemble import FittedIndex
from models.management.variability import Effect

Scalars = Mapping[str, Float[np.ndarray, "draw"]]  # the draws of what is estimated, by name


def _fixed_values(problem: Problem) -> dict[str, float]:
    stated = problem.priors | {f"q_{series.label}": series.settings.q for series in problem.series}
    fixed = {name: one for name, one in stated.items() if not isinstance(one, Distribution)}
    for name, effect in problem.settings.effects.items():
        if effect.coefficient is not None:
            fixed[f"effect_{name}"] = effect.coefficient
    return fixed


def _fitted_index(series: Series, scalars: Scalars, count: int) -> FittedIndex:
    """A future value has the median of the past ones' known variances, and the last year's q."""
    options = series.settings
    q_name = f"q_{series.label}" if options.q_change == "none" else f"last_q_{series.label}"
    q = scalars.get(q_name, np.full(count, np.nan))
    b_name, sigma_name = series.parameter("b"), series.parameter("sigma")
    sigma = scalars[sigma_name] if sigma_name else np.zeros(count)
    known = np.median(series.known_variance[np.isfinite(series.values)])
    return FittedIndex(
        log_q=np.log(q * series.scale),
        b=scalars[b_name] if b_name else np.full(count, options.hyperstability, float),
        sd=np.sqrt(options.variance_multiplier * (known + sigma**2)),
        excluded_years=tuple(sorted(set(options.exclude_years))),
    )


def _effects(problem: Problem, scalars: Scalars) -> tuple[Effect, ...]:
    """The model has no recruits of its own, so an effect on recruitment joins the process error."""
    effects = []
    for covariate in problem.covariates:
        coefficient = scalars[f"effect_{covariate.name}"]
        if problem.settings.effects[covariate.name].on == "productivity":
            effects.append(covariate.effect("productivity", coefficient))
        else:
            effects.append(covariate.effect("process", coefficient))
    return tuple(effects)


def related(stock: StockDraws, problem: Problem, estimated: Scalars) -> StockDraws:
    """Returns the stock with its reported catch, its effects and its indices."""
    count = stock.k.size
    fixed = {name: np.full(count, float(value)) for name, value in _fixed_values(problem).items()}
    scalars = {**fixed, **estimated}
    return replace(
        stock,
        catch=problem.catch,
        effects=_effects(problem, scalars),
        indices={one.address: _fitted_index(one, scalars, count) for one in problem.series},
    )


def restored(problem: Problem, draws: pl.DataFrame, trajectories: pl.DataFrame) -> StockDraws:
    """Returns the stock of the stored fit of this problem."""
    single = draws.filter(pl.col("year").is_null()).sort("draw")
    by_name = single.partition_by("parameter", as_dict=True)
    estimated = {name: rows["value"].to_numpy() for (name,), rows in by_name.items()}
    return related(from_frames(draws, trajectories), problem, estimated)
