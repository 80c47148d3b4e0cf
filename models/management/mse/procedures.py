"""Lays out management procedures for the compiled loop, and runs them in a scenario."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, Self

import numpy as np

from models import tasks
from models.arrays import Bool, Float
from models.base import ModelError, Progress, silent
from models.batches import select
from models.biology.surplus_production import FOX_Z
from models.management import rules
from models.management.advice import has_advice, limit_of, previous_limit
from models.management.mse import perception
from models.management.mse.estimator import Assumptions
from models.management.mse.loop import (
    Inputs,
    Lags,
    Nature,
    Outcomes,
    ProcedureForm,
    ProcedureValues,
    closed_loop,
)
from models.management.mse.monitoring import index_precision
from models.management.mse.settings import Procedure, Refit
from models.management.mse.trial import Member, Trial
from models.management.settings import Rule

_LARGEST_BATCH = 250
_SHAPES = {"schaefer": 1.0, "fox": FOX_Z}
_UNBOUNDED = 1e30
_NOT_IN_THE_LOOP = {"index", "shares", "percentile", "previous_limit_t", "max_change"}


class Candidate(NamedTuple):
    """A procedure with all its numbers."""

    name: str
    kind: str  # catch_t, f, f_over_fmsy, assessment, index or refit
    amount: float = 0.0  # of a constant catch or F
    rule: Rule | None = None
    refit: Refit | None = None

    @classmethod
    def of(
        cls,
        name: str,
        procedure: Procedure,
        named_rules: Mapping[str, Rule],
        tuned: float | None = None,
    ) -> Self:
        """Returns the procedure, with this value of its tuned parameter if it has one."""
        if procedure.rule is None:
            (kind,) = procedure.kinds
            return cls(name, kind, float(getattr(procedure, kind) if tuned is None else tuned))
        rule = named_rules[procedure.rule]
        if procedure.tune and tuned is not None:
            rule = procedure.tune.applied_to(rule, tuned)
        if procedure.refit:
            return cls(name, "refit", rule=rule, refit=procedure.refit)
        return cls(name, "index" if rule.index else "assessment", rule=rule)

    @property
    def followed_index(self) -> str | None:
        """Returns the index that it follows."""
        if self.refit:
            return self.refit.index
        return self.rule.index if self.rule else None

    @property
    def is_constant_f(self) -> bool:
        """Returns whether it takes a share of the true stock, and so sets no limit."""
        return self.kind in ("f", "f_over_fmsy")


NO_CATCH = Candidate("no catch", "catch_t")


class _LaidOut(NamedTuple):
    form: ProcedureForm
    values: ProcedureValues
    inputs: list[Inputs]  # by member


def _rule_parts(rule: Rule) -> tuple[tuple[tuple[str, str | int | None], ...], dict[str, float]]:
    """What must be compiled, and the numbers that need not be.

    Every rule gets caps, a floor and a ceiling, which may never bind, so that more share a program.
    """
    decrease, increase = rules.caps(rule)
    settings: dict[str, Any] = rule.model_dump(exclude=_NOT_IN_THE_LOOP) | {
        "max_decrease": 1.0 if decrease is None else decrease,
        "max_increase": _UNBOUNDED if increase is None else increase,
        "floor_t": rule.floor_t or 0.0,
        "ceiling_t": rule.ceiling_t or _UNBOUNDED,
    }
    numbers = {key: value for key, value in settings.items() if isinstance(value, float)}
    return tuple((key, value) for key, value in settings.items() if key not in numbers), numbers


def _assumptions(trial: Trial, refit: Refit) -> Assumptions:
    """What a refit does not state, it takes from the block's own assessment."""
    k, fmsy = trial.study.refit_priors
    index = trial.study.indices[refit.index]
    fitted = trial.outlook.estimate.fitted_index(index.address)
    exponents = fitted.b[np.isfinite(fitted.b)] if fitted else np.zeros(0)
    excluded_years = fitted.excluded_years if fitted else ()
    return Assumptions(
        z=_SHAPES[refit.shape],
        k=refit.k or k,
        fmsy=refit.fmsy or fmsy,
        prior_sd=refit.prior_sd,
        process_sd=refit.process_sd,
        hyperstability=refit.hyperstability
        or (float(np.median(exponents)) if exponents.size else 1.0),
        index_precision=index_precision(
            index, refit.index_sd, excluded_years, trial.schedule(refit.index), trial.all_years
        ),
    )


def decision_years(trial: Trial, count: int) -> Bool[np.ndarray, "year"]:
    """Returns whether a limit is set for each of so many years, from that after the last catch."""
    since = np.arange(count) - trial.interim_years
    return (since >= 0) & (since % trial.timing.limit_years == 0)


def _preset(member: Member, count: int, first: float) -> Float[np.ndarray, "replicate year"]:
    preset = np.full((member.model.replicates, count), np.nan)
    preset[:, : member.trial.interim_years] = member.interim_catch
    preset[:, member.trial.interim_years] = first
    return preset


def _constant(trial: Trial, candidate: Candidate) -> _LaidOut:
    amount, key = candidate.amount, f"procedures.{candidate.name}.{candidate.kind}"
    if candidate.kind == "f":
        trial.require_one_f(key)
    if candidate.kind == "f_over_fmsy":
        amount *= trial.believed_fmsy(key)
    limit = 0.0 if candidate.is_constant_f else amount
    inputs = [
        Inputs(_preset(member, trial.years.size, limit), np.zeros(member.model.replicates))
        for member in trial.members
    ]
    values = ProcedureValues(trial.interim_years, np.zeros(trial.years.size, bool), amount)
    return _LaidOut(ProcedureForm(candidate.kind), values, inputs)


def _assessed_inputs(
    member: Member, rule: Rule, values: ProcedureValues, first: float, previous: float
) -> Inputs:
    """With the limits that rest on a stock of the past, which the loop does not come to."""
    trial, errors = member.trial, member.perception
    assert values.first_error_left is not None
    preset = _preset(member, values.decides.size, first)
    limit = np.full(len(preset), first if trial.delay > trial.interim_years else previous)
    for year in range(trial.interim_years + 1, trial.delay):
        if values.decides[year]:
            true = member.model.past.status_in(trial.timing.first_year + year - trial.delay)
            error = values.first_error_left[year] * errors.first + errors.later[:, year]
            limit = rules.catch_limit(
                rule, perception.perceived(true, error), limit, buffer=values.buffer
            )
        preset[:, year] = limit
    return Inputs(preset, limit, perception=errors)


def _require_suitable(trial: Trial, candidate: Candidate, rule: Rule) -> None:
    timing = trial.timing
    if rule.index:
        end = timing.advice_year - trial.schedule(rule.index).window_lag
        if end + 1 - rule.recent_years - rule.earlier_years < timing.history.years[0]:
            raise ModelError(f"the rule of {candidate.name} looks back further than the catch goes")
    in_tonnes = rule.breakpoint_t or rule.biomass_limit_t
    if candidate.refit and in_tonnes and trial.outlook.assessment.basis.stock_size != "biomass":
        raise ModelError(
            f"procedures.{candidate.name}.refit estimates biomass, and its rule's threshold is in "
            "tonnes of SSB. Give the threshold as a share of BMSY or of B0."
        )


def _laid_out(trial: Trial, candidate: Candidate) -> _LaidOut:
    """A rule's first limit is the advice, in every replicate."""
    rule, timing = candidate.rule, trial.timing
    if rule is None:
        return _constant(trial, candidate)
    _require_suitable(trial, candidate, rule)
    first, buffer, previous = np.nan, 1.0, previous_limit(rule, timing).catch
    if has_advice(rule, timing, trial.study.indices):
        advice = limit_of(rule, trial.outlook, trial.study.indices)
        first, buffer = advice.catch, advice.buffer
    static, numbers = _rule_parts(rule)
    count = trial.years.size + (0 if candidate.followed_index else trial.delay)
    values = ProcedureValues(
        trial.interim_years, decision_years(trial, count), rule=numbers, buffer=buffer
    )
    if not candidate.followed_index:
        left = perception.first_error_left(trial.conditions, count, trial.interim_years)
        values = values._replace(advice=trial.advised_status, first_error_left=left)
        form = ProcedureForm(candidate.kind, static, trial.delay, trial.forecast_years)
        inputs = [_assessed_inputs(one, rule, values, first, previous) for one in trial.members]
        return _LaidOut(form, values, inputs)

    schedule = trial.schedule(candidate.followed_index)
    lags = Lags(schedule.lag, schedule.window_lag, timing.biomass_lag, trial.assumed_years)
    values = values._replace(lags=lags)
    if candidate.refit:
        values.decides[trial.interim_years] = False
        assumed = _assumptions(trial, candidate.refit)
        values = values._replace(refit=assumed, past_catch=timing.history.catch)
    inputs = [
        Inputs(
            preset=_preset(member, count, first),
            previous_limit=np.full(member.model.replicates, float(previous)),
            survey=member.survey(candidate.followed_index),
        )
        for member in trial.members
    ]
    return _LaidOut(ProcedureForm(candidate.kind, static), values, inputs)


def _run_batch(
    procedures: list[tuple[ProcedureForm, ProcedureValues]], batch: tuple[Nature, list[Inputs]]
) -> list[Outcomes]:
    nature, inputs = batch
    return [
        Outcomes(*map(np.asarray, closed_loop(form, values, nature, own)))
        for (form, values), own in zip(procedures, inputs, strict=True)
    ]


def simulate(
    trial: Trial, candidates: Sequence[Candidate], progress: Progress = silent
) -> list[Outcomes]:
    """Returns each procedure's outcomes, for the replicates of each member of a pool in turn.

    All batches are of one size, so that they share a compilation. A member's last batch is filled
    up with replicates that are then dropped.
    """
    laid_out = [_laid_out(trial, candidate) for candidate in candidates]
    most = max(member.model.replicates for member in trial.members)
    size = math.ceil(most / math.ceil(most / _LARGEST_BATCH))
    batches, is_kept = [], []
    for number, member in enumerate(trial.members):
        count = member.model.replicates
        replicates = (member.nature, [one.inputs[number] for one in laid_out])
        for first in range(0, count, size):
            chosen = first + np.arange(size)
            batches.append(select(replicates, chosen % count))
            is_kept.append(chosen < count)
    procedures = [(one.form, one.values) for one in laid_out]
    by_batch = tasks.each(_run_batch, procedures, batches, progress, "batch")

    outcomes, kept = [], np.concatenate(is_kept)
    for number, candidate in enumerate(candidates):
        fields = zip(*(batch[number] for batch in by_batch), strict=True)
        outcomes.append(Outcomes(*(np.concatenate(parts)[kept] for parts in fields)))
        if not all(np.isfinite(array).all() for array in outcomes[-1]):
            raise ModelError(
                f"under {trial.name}, {candidate.name} gives numbers that are not finite"
            )
    return outcomes
