"""Runs every procedure under every scenario, all on the same random numbers."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import polars as pl

from models import tasks
from models.assessment import summary
from models.assessment.age_structured.stock import pick
from models.assessment.production.dynamics import FOX_Z
from models.base import ModelError, Progress, silent
from models.management import rules
from models.management.mse.conditioning import OperatingModel
from models.management.mse.estimator import Assumptions
from models.management.mse.loop import Chance, Data, Form, Path, Plan, closed_loop
from models.management.mse.metrics import metrics, rebuilt
from models.management.mse.settings import Conditions, MseSettings, Procedure
from models.management.settings import Rule
from models.results import Results

_BATCH, _FEWEST_OBSERVED, _FAILED_REFITS = 250, 3, 0.01


@dataclass(frozen=True)
class Series:
    """By the name in the settings, each with a value by year."""

    indices: Mapping[str, Mapping[int, float]] = field(default_factory=dict)
    environments: Mapping[str, Mapping[int, float]] = field(default_factory=dict)


def _correlated(noise: np.ndarray, rho: float) -> np.ndarray:
    """AR(1) over the last axis, with the same variance in every year."""
    series = noise.copy()
    for year in range(1, noise.shape[-1]):
        series[:, year] = rho * series[:, year - 1] + np.sqrt(1 - rho**2) * noise[:, year]
    return series


def _environment(given: Conditions, series: Series, starts: np.ndarray, years: int) -> Any:
    """Its effect on the log deviation. A source's history is replayed from a random year."""
    if not (environment := given.environment):
        return 0.0
    if environment.values:
        values = np.array(environment.values)
        return environment.effect * values[np.arange(years).clip(max=values.size - 1)]
    values = np.array([x for _, x in sorted(series.environments[environment.source or ""].items())])
    if values.size < _FEWEST_OBSERVED or not values.std():
        raise ModelError(f"{environment.source} has too few whole years, or does not vary")
    places = (starts[:, None] * values.size).astype(int) + np.arange(years)
    return environment.effect * ((values - values.mean()) / values.std())[places % values.size]


def _chance(
    model: OperatingModel, given: Conditions, series: Series, seed: int, years: int
) -> Chance:
    """As [replicate, year]. Every scenario scales the same normal numbers."""
    count = model.process_sd.size
    noise = [
        np.random.default_rng([seed, kind]).normal(size=(count, years)) for kind in range(1, 5)
    ]
    starts = np.random.default_rng([seed, 5]).random(count)
    sd: Any = model.process_sd[:, None] if given.process_sd is None else given.process_sd
    log_luck = (
        sd * _correlated(noise[0], given.autocorrelation)
        - model.mean_unbiased * sd**2 / 2
        + np.log(given.recruitment) * (np.arange(years) < (given.recruitment_for or years))
        + _environment(given, series, starts, years)
    )

    def with_mean(mean: float, sd: float, normal: np.ndarray) -> np.ndarray:
        return mean * np.exp(sd * normal - sd**2 / 2)

    misjudged = _correlated(noise[1], given.assessment_autocorrelation)
    return Chance(
        np.exp(log_luck),
        with_mean(given.assessment_bias, given.assessment_sd, misjudged),
        np.exp(given.index_sd * noise[2]),
        with_mean(given.implementation_bias, given.implementation_sd, noise[3]),
    )


def _data(
    model: OperatingModel, name: str | None, series: Series, power: float, years: int
) -> Data:
    """Each replicate's q is that which best fits the real index to its own past."""
    count, past = model.biomass.shape
    index, q = np.full(past + years, np.nan), np.ones(count)
    if name:
        known = model.years[0] + np.arange(past + model.index_lead)
        index[: known.size] = [series.indices[name].get(year) or np.nan for year in known]
        if (seen := np.flatnonzero(index[:past] > 0)).size < _FEWEST_OBSERVED:
            raise ModelError(f"{name} needs {_FEWEST_OBSERVED} values in the years of the catch")
        q = np.exp(np.log(index[seen] / model.biomass[:, seen] ** power).mean(1))
    catch = np.append(model.catch, np.zeros(years))
    return Data(np.tile(catch, (count, 1)), np.tile(index, (count, 1)), q, np.full(count, power))


def _planned(
    model: OperatingModel, procedure: Procedure, rule: Rule | None, delay: int, interim: np.ndarray
) -> tuple[Form, Plan]:
    ((kind, amount),) = procedure.model_dump(exclude_none=True, exclude={"refit"}).items()
    settings = rule.model_dump() if rule else {"shape": "constant_f"}
    numbers = {key: value for key, value in settings.items() if isinstance(value, float)}
    fixed = tuple((key, value) for key, value in settings.items() if key not in (*numbers, "index"))
    if rule and rule.index and rule.recent_years + rule.earlier_years > model.years.size:
        raise ModelError(f"the rule {procedure.rule} looks back further than the catch goes")
    assumed, last = None, float(model.catch[-1])
    if refit := procedure.refit:
        kind, z = "refit", {"schaefer": 1.0, "fox": FOX_Z}[refit.shape]
        centres = (refit.k or model.k, refit.fmsy or model.fmsy)
        assumed = Assumptions(z, *centres, refit.prior_sd, refit.process_sd, refit.index_sd)
    limit = rules.previous_limit(rule, last) if rule else last
    plan = Plan(0.0 if rule else amount, numbers, limit, interim, assumed)
    return Form(kind, fixed, delay, model.index_lead), plan


def _batch(plans: list[tuple[Form, Plan]], given: Any) -> list[Path]:
    """Of each procedure, as [replicate, year]."""
    world, each_data, chance = given
    by_year = Chance(*(one.T for one in chance))
    return [
        Path(*(np.asarray(one).T for one in closed_loop(*plan, world, data, by_year)))
        for plan, data in zip(plans, each_data, strict=True)
    ]


def simulate(
    model: OperatingModel,
    settings: MseSettings,
    conditions: Conditions,
    given: Mapping[str, Rule],
    series: Series,
    progress: Progress = silent,
) -> tuple[dict[str, Path], int]:
    """Each procedure's paths, and how many of their years came before it governed."""
    delay = conditions.data_lag - 1 + model.index_lead
    catches = list(settings.interim_catch_t)
    catches += [[float(model.catch[-1]), *catches][-1]] * (delay - len(catches))
    interim = np.append(catches, np.full(settings.years, np.nan))
    plans, each_data = [], []
    for procedure in settings.procedures.values():
        rule = given[procedure.rule] if procedure.rule else None
        plans.append(_planned(model, procedure, rule, delay, interim))
        index = procedure.refit.index if procedure.refit else rule.index if rule else None
        each_data.append(_data(model, index, series, conditions.hyperstability, interim.size))
    chance = _chance(model, conditions, series, settings.seed, interim.size)
    whole, count = (model.under(conditions), each_data, chance), settings.replicates
    size = -(-count // -(-count // _BATCH))  # All of one size, so that they share a compilation.
    batches = [pick(whole, (at + np.arange(size)) % count) for at in range(0, count, size)]
    done = tasks.each(_batch, plans, batches, progress, "batch")
    return {
        name: Path(*(np.concatenate(parts)[:count] for parts in zip(*paths, strict=True)))
        for name, paths in zip(settings.procedures, zip(*done, strict=True), strict=True)
    }, len(catches)


def evaluate(
    model: OperatingModel,
    settings: MseSettings,
    given: Mapping[str, Rule],
    series: Series,
    progress: Progress = silent,
) -> Results:
    results = Results()
    results.warnings["replicates_drawn"] += filter(None, [model.note])
    for scenario, conditions in settings.conditions().items():
        paths, first = simulate(
            model, settings, conditions, given, series, tasks.prefixed(progress, scenario)
        )
        for name, path in paths.items():
            if not all(np.isfinite(one).all() for one in path):
                raise ModelError(f"under {scenario}, {name} gives numbers that are not finite")
            same, years = {"scenario": scenario, "procedure": name}, path.catch.shape[1]
            years = model.years[-1] + 1 + np.arange(years)
            quantities = {key: getattr(path, key) for key in Path._fields[:3]}
            results.add("mse_paths", summary.by_year(quantities, years, settings.interval), **same)
            risks = {
                "year": years,
                "p_above_bmsy": rebuilt(path).mean(0),
                "p_below_limit": (path.b_over_bmsy < settings.limit).mean(0),
                "p_closed": (path.asked <= 0).mean(0),
            }
            results.add("mse_risks", pl.DataFrame(risks), **same)
            scores = metrics(path, first, float(model.catch[-1]), settings.limit)
            span = {"first_year": int(years[first]), "last_year": int(years[-1])}
            results.add("mse_metrics", scores, **same, **span)
            if (failed := path.refit_failed.mean()) > _FAILED_REFITS:
                results.warnings["refits_converged"].append(
                    f"under {scenario}, {failed:.0%} of the refits of {name} did not converge, "
                    "and left the limit as it was."
                )
    return results
