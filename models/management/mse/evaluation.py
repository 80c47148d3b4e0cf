"""Runs every management procedure under every scenario, all on the same random numbers."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
import polars as pl

from models import summaries, tasks
from models.arrays import Float
from models.base import ModelError, Progress, silent
from models.batches import select
from models.biology.surplus_production import FOX_Z
from models.management.mse.errors import draw_errors
from models.management.mse.estimator import Assumptions
from models.management.mse.loop import (
    Errors,
    Observations,
    Outcomes,
    ProcedureForm,
    ProcedureValues,
    closed_loop,
)
from models.management.mse.metrics import metrics, rebuilt
from models.management.mse.operating_model import OperatingModel, SimulatedStock
from models.management.mse.settings import Conditions, MseSettings, Procedure
from models.management.settings import Rule
from models.results import Results

_LARGEST_BATCH = 250
_FEWEST_INDEX_VALUES = 3
_FAILED_REFITS = 0.01  # the share above which the user is warned
_SHAPES = {"schaefer": 1.0, "fox": FOX_Z}


@dataclass(frozen=True)
class Series:
    """By the name in the settings, each with a value by year."""

    indices: Mapping[str, Mapping[int, float]] = field(default_factory=dict)
    environments: Mapping[str, Mapping[int, float]] = field(default_factory=dict)


class _Replicates(NamedTuple):
    stock: SimulatedStock
    observations: list[Observations]  # by procedure, as each follows its own index
    errors: Errors


def _observations(
    model: OperatingModel, name: str | None, series: Series, hyperstability: float, years: int
) -> Observations:
    """The real catch and index, with room for so many future years.

    Each replicate's q best fits the real index to its own past: log q = mean(log(I / B^beta)).
    """
    replicates, past_years = model.biomass.shape
    index = np.full(past_years + years, np.nan)
    q = np.ones(replicates)
    if name:
        known_years = model.years[0] + np.arange(past_years + model.index_lead)
        index[: known_years.size] = [series.indices[name].get(y) or np.nan for y in known_years]
        observed = np.flatnonzero(index[:past_years] > 0)
        if observed.size < _FEWEST_INDEX_VALUES:
            raise ModelError(
                f"{name} needs {_FEWEST_INDEX_VALUES} values in the years of the catch"
            )
        q = np.exp(np.log(index[observed] / model.biomass[:, observed] ** hyperstability).mean(1))
    catch = np.append(model.catch, np.zeros(years))
    return Observations(
        catch=np.tile(catch, (replicates, 1)),
        index=np.tile(index, (replicates, 1)),
        q=q,
        hyperstability=np.full(replicates, hyperstability),
    )


def _laid_out(
    model: OperatingModel,
    procedure: Procedure,
    rule: Rule | None,
    delay: int,
    interim: Float[np.ndarray, "year"],
) -> tuple[ProcedureForm, ProcedureValues]:
    """A procedure as what must be compiled, and the numbers that need not be."""
    ((kind, amount),) = procedure.model_dump(exclude_none=True, exclude={"refit"}).items()
    first_limit = float(model.catch[-1])
    rule_settings = {"shape": "constant_f"}
    if rule:
        if rule.index and rule.recent_years + rule.earlier_years > model.years.size:
            raise ModelError(f"the rule {procedure.rule} looks back further than the catch goes")
        amount = 0.0
        first_limit = rule.previous_limit_t or first_limit
        rule_settings = rule.model_dump(exclude={"index", "shares"})
    numbers = {key: value for key, value in rule_settings.items() if isinstance(value, float)}
    static = tuple((key, value) for key, value in rule_settings.items() if key not in numbers)
    assumed = None
    if refit := procedure.refit:
        kind = "refit"
        assumed = Assumptions(
            z=_SHAPES[refit.shape],
            k=refit.k or model.k,
            fmsy=refit.fmsy or model.fmsy,
            prior_sd=refit.prior_sd,
            process_sd=refit.process_sd,
            index_sd=refit.index_sd,
        )
    form = ProcedureForm(kind=kind, rule=static, delay=delay, index_lead=model.index_lead)
    values = ProcedureValues(
        amount=amount, rule=numbers, first_limit=first_limit, interim=interim, refit=assumed
    )
    return form, values


def _index_followed(procedure: Procedure, rule: Rule | None) -> str | None:
    if procedure.refit:
        return procedure.refit.index
    return rule.index if rule else None


def _run_batch(
    procedures: list[tuple[ProcedureForm, ProcedureValues]], batch: _Replicates
) -> list[Outcomes]:
    errors_by_year = Errors(*(array.T for array in batch.errors))
    outcomes = []
    for (form, values), observations in zip(procedures, batch.observations, strict=True):
        by_year = closed_loop(form, values, batch.stock, observations, errors_by_year)
        outcomes.append(Outcomes(*(np.asarray(array).T for array in by_year)))
    return outcomes


def _batches(replicates: _Replicates, count: int) -> list[_Replicates]:
    """All of one size, so that they share a compilation. The last is filled up from the first."""
    size = math.ceil(count / math.ceil(count / _LARGEST_BATCH))
    return [
        select(replicates, (first + np.arange(size)) % count) for first in range(0, count, size)
    ]


def _interim_catches(model: OperatingModel, settings: MseSettings, delay: int) -> list[float]:
    """Those given, and then the last known catch again until the first decision takes effect."""
    catches = list(settings.interim_catch_t)
    while len(catches) < delay:
        catches.append(catches[-1] if catches else float(model.catch[-1]))
    return catches


def _simulate_member(
    model: OperatingModel,
    member: int,
    settings: MseSettings,
    conditions: Conditions,
    named_rules: Mapping[str, Rule],
    series: Series,
    progress: Progress,
) -> tuple[dict[str, Outcomes], int]:
    count = model.process_sd.size
    delay = conditions.data_lag - 1 + model.index_lead
    catches = _interim_catches(model, settings, delay)
    interim = np.append(catches, np.full(settings.years, np.nan))
    procedures, observations = [], []
    for procedure in settings.procedures.values():
        rule = named_rules[procedure.rule] if procedure.rule else None
        procedures.append(_laid_out(model, procedure, rule, delay, interim))
        index = _index_followed(procedure, rule)
        observations.append(
            _observations(model, index, series, conditions.hyperstability, interim.size)
        )
    errors = draw_errors(
        model, conditions, series.environments, settings.seed + member, interim.size
    )
    replicates = _Replicates(model.stocks_under(conditions), observations, errors)
    batches = _batches(replicates, count)
    by_batch = tasks.each(_run_batch, procedures, batches, progress, "batch")

    outcomes = {}
    for number, name in enumerate(settings.procedures):
        fields = zip(*(batch[number] for batch in by_batch), strict=True)
        outcomes[name] = Outcomes(*(np.concatenate(one)[:count] for one in fields))
    return outcomes, len(catches)


def simulate(
    models: Sequence[OperatingModel],
    settings: MseSettings,
    conditions: Conditions,
    named_rules: Mapping[str, Rule],
    series: Series,
    progress: Progress = silent,
) -> tuple[dict[str, Outcomes], int]:
    """Returns each procedure's outcomes, and how many of their years came before it governed.

    The replicates are those of each member of a pool in turn.
    """
    lead = max(model.index_lead for model in models)
    by_member = [
        _simulate_member(
            replace(model, index_lead=lead),
            member,
            settings,
            conditions,
            named_rules,
            series,
            progress,
        )
        for member, model in enumerate(models)
    ]
    joined = {
        name: Outcomes(*map(np.concatenate, zip(*(one[name] for one, _ in by_member), strict=True)))
        for name in settings.procedures
    }
    return joined, by_member[0][1]


def _add_outcomes(
    results: Results,
    model: OperatingModel,
    settings: MseSettings,
    outcomes: Outcomes,
    interim_years: int,
    **labels: str,
) -> None:
    years = model.years[-1] + 1 + np.arange(outcomes.catch.shape[1])
    quantities = {
        "b_over_bmsy": outcomes.b_over_bmsy,
        "f_over_fmsy": outcomes.f_over_fmsy,
        "catch": outcomes.catch,
    }
    results.add("mse_paths", summaries.by_year(quantities, years, settings.interval), **labels)
    risks = {
        "year": years,
        "p_above_bmsy": rebuilt(outcomes).mean(0),
        "p_below_limit": (outcomes.b_over_bmsy < settings.limit).mean(0),
        "p_closed": (outcomes.intended_catch <= 0).mean(0),
    }
    results.add("mse_risks", pl.DataFrame(risks), **labels)
    results.add(
        "mse_metrics",
        metrics(outcomes, interim_years, float(model.catch[-1]), settings.limit),
        **labels,
        first_year=int(years[interim_years]),
        last_year=int(years[-1]),
    )


def evaluate(
    models: Sequence[OperatingModel],
    settings: MseSettings,
    named_rules: Mapping[str, Rule],
    series: Series,
    progress: Progress = silent,
) -> Results:
    """Returns the paths, risks and metrics of every procedure under every scenario."""
    results = Results()
    model = models[0]  # All have the same catch.
    results.warnings["replicates_drawn"] += [one.warning for one in models if one.warning]
    for scenario, conditions in settings.conditions().items():
        by_procedure, interim_years = simulate(
            models, settings, conditions, named_rules, series, tasks.prefixed(progress, scenario)
        )
        for name, outcomes in by_procedure.items():
            if not all(np.isfinite(array).all() for array in outcomes):
                raise ModelError(f"under {scenario}, {name} gives numbers that are not finite")
            _add_outcomes(
                results, model, settings, outcomes, interim_years, scenario=scenario, procedure=name
            )
            if (failed := outcomes.refit_failed.mean()) > _FAILED_REFITS:
                results.warnings["refits_converged"].append(
                    f"under {scenario}, {failed:.0%} of the refits of {name} did not converge, "
                    "and left the limit as it was."
                )
    return results
