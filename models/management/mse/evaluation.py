"""Runs every management procedure under every scenario, all on the same random numbers."""

from collections.abc import Iterator, Mapping, Sequence

import polars as pl

from models import summaries, tasks
from models.base import Progress, silent
from models.management.advice import first_limits, has_advice
from models.management.mse.loop import Outcomes
from models.management.mse.metrics import Metric, Yardsticks, events, metrics, revenue
from models.management.mse.procedures import (
    NO_CATCH,
    Candidate,
    decision_years,
    simulate,
)
from models.management.mse.study import Study
from models.management.mse.trial import Trial
from models.management.mse.tuning import tune
from models.results import Results

_FAILED_REFITS = 0.01  # the share above which the user is warned
_OF_SINGLE_PATHS = ("b_over_bmsy", "catch")
# What each kind of procedure knows of the stock.
_KNOWLEDGE = {"catch_t": "none", "f": "perfect", "f_over_fmsy": "perfect"}


def _yardsticks(trial: Trial, no_catch: Outcomes) -> Yardsticks:
    price = trial.conditions.price
    return Yardsticks(
        settings=trial.study.settings,
        interim_years=trial.interim_years,
        last_catch=trial.timing.last_catch,
        unfished_biomass=no_catch.biomass,
        price=price,
        price_errors=trial.price_errors if price else 1.0,
    )


def _tuned(study: Study, name: str, results: Results, progress: Progress) -> Candidate:
    """Returns the procedure with the value that meets its target, which is added to the results."""
    procedure = study.settings.procedures[name]
    tuning = procedure.tune
    assert tuning
    trial = Trial(study, study.settings.tuning_scenario(tuning))
    against = _yardsticks(trial, *simulate(trial, [NO_CATCH]))

    def metrics_at(value: float) -> Mapping[str, Metric]:
        progress(f"tuning {name}: {tuning.parameter} = {value:,.6g}")
        (outcomes,) = simulate(trial, [Candidate.of(name, procedure, study.rules, value)])
        return metrics(outcomes, against)

    tuned = tune(name, tuning, metrics_at)
    results.warnings["tuning_met"] += tuned.warnings
    row = tuning.model_dump(include={"parameter", "metric", "target"}) | {
        "value": tuned.value,
        "value_se": tuned.value_se,
        "achieved": tuned.achieved.estimate,
        "achieved_se": tuned.achieved.se,
    }
    results.add("mse_tuning", [row], scenario=trial.name, procedure=name)
    return Candidate.of(name, procedure, study.rules, tuned.value)


def _add_rule_warnings(results: Results, trial: Trial, candidates: Sequence[Candidate]) -> None:
    named_rules = {}
    for candidate in candidates:
        procedure = trial.study.settings.procedures[candidate.name]
        if candidate.rule and has_advice(candidate.rule, trial.timing, trial.study.indices):
            tuned = f" (as tuned for {candidate.name})" if procedure.tune else ""
            named_rules[f"{procedure.rule}{tuned}"] = candidate.rule
    first_limits(trial.outlook, named_rules, trial.study.indices, results)


def _metric_rows(trial: Trial, found: Mapping[str, Metric]) -> Iterator[dict[str, object]]:
    span = {"first_year": trial.timing.advice_year, "last_year": int(trial.years[-1])}
    for name, metric in found.items():
        yield {"metric": name, **metric._asdict(), **span}


def _add_outcomes(
    results: Results, trial: Trial, candidate: Candidate, outcomes: Outcomes, against: Yardsticks
) -> None:
    settings, years, interim = trial.study.settings, trial.years, trial.interim_years
    labels = {"scenario": trial.name, "procedure": candidate.name}
    quantities = {
        "b_over_bmsy": outcomes.b_over_bmsy,
        "f_over_fmsy": outcomes.f_over_fmsy,
        "catch": outcomes.catch,
        "depletion": outcomes.depletion,
    }
    if against.price:
        expected = revenue(outcomes.catch, against.price, against.last_catch)
        quantities["revenue"] = expected * against.price_errors
    results.add("mse_paths", summaries.by_year(quantities, years, settings.interval), **labels)
    if not candidate.is_constant_f:
        limits = {"catch_limit": outcomes.limit[:, interim:]}
        rows = summaries.by_year(limits, years[interim:], settings.interval)
        results.add("mse_paths", rows, **labels)
    for quantity in _OF_SINGLE_PATHS:
        rows = summaries.single_paths(quantities[quantity], years, settings.kept_paths)
        results.add("mse_single_paths", rows, quantity=quantity, **labels)
    risks = {name: event.mean(0) for name, event in events(outcomes, settings).items()}
    results.add("mse_risks", pl.DataFrame({"year": years, **risks}), **labels)
    results.add(
        "mse_metrics",
        _metric_rows(trial, metrics(outcomes, against)),
        **labels,
        knowledge=_KNOWLEDGE.get(candidate.kind, candidate.kind),
    )


def _refit_warnings(trial: Trial, name: str, outcomes: Outcomes) -> Iterator[str]:
    refits = decision_years(trial, trial.years.size).sum() - 1  # The first limit is the advice.
    failed = outcomes.refit_failed.sum(1).mean() / max(refits, 1)
    if failed > _FAILED_REFITS:
        yield (
            f"under {trial.name}, {failed:.0%} of the refits of {name} did not converge, "
            "and left the limit as it was."
        )


def evaluate(study: Study, progress: Progress = silent) -> Results:
    """Returns the paths, risks and metrics of every procedure under every scenario."""
    results, settings = Results(), study.settings
    models = [model for truth in study.truths.values() for model in truth.models]
    results.warnings["replicates_drawn"] += [model.warning for model in models if model.warning]
    candidates = [
        _tuned(study, name, results, progress)
        if procedure.tune
        else Candidate.of(name, procedure, study.rules)
        for name, procedure in settings.procedures.items()
    ]
    # The limits before a later scenario's first cannot have been set yet, so it is not warned of.
    conditions = settings.conditions()
    soonest = min(conditions, key=lambda name: study.timing_in(conditions[name]).timing.advice_year)
    for scenario in conditions:
        trial = Trial(study, scenario)
        if scenario == soonest:
            _add_rule_warnings(results, trial, candidates)
        *by_procedure, no_catch = simulate(
            trial, [*candidates, NO_CATCH], tasks.prefixed(progress, scenario)
        )
        against = _yardsticks(trial, no_catch)
        for candidate, outcomes in zip(candidates, by_procedure, strict=True):
            _add_outcomes(results, trial, candidate, outcomes, against)
            results.warnings["refits_converged"] += _refit_warnings(trial, candidate.name, outcomes)
        unfished = _metric_rows(trial, metrics(no_catch, against))
        results.add("mse_no_catch", unfished, scenario=scenario)
    return results
