"""Management strategy evaluation, with an assessment as the operating model."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import polars as pl
from pydantic import ValidationError

from assets.assessments.base import ASSESSMENT, assessment_named
from assets.assessments.yearly_series import LinkedSeries, linked_series
from assets.management.base import RULE_CHECKS, ManagementStep
from assets.step import (
    REFITS_CONVERGED,
    CheckSpec,
    Context,
    Input,
    LinkError,
    Outcome,
    Read,
    Step,
    checks_table,
)
from ingest.progress import now_and_then
from models.base import ModelError
from models.management.mse.settings import AssumedEffect, MseSettings, Procedure
from models.management.settings import Rule
from models.management.unused import mse_keys

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from models.management.mse.study import Study
    from models.management.variability import Effect, Process


def _yearly_means(context: Context, source: str) -> dict[int, float]:
    """Of the years that have every month."""
    rows = context.reader(source).clean_rows("series", "year", "value")
    if rows["series"].n_unique() > 1:
        raise ModelError(f"{source} has several series, and an environment needs one")
    years = rows.group_by("year").agg(pl.col("value").sort().mean(), months=pl.len())
    return dict(years.filter(months=12)["year", "value"].rows())


def _stated_effect(
    name: str, settings: AssumedEffect, values: Mapping[int, float], catch_years: list[int]
) -> "Effect":
    """The series is standardised over the years of the catch that it spans."""
    from models.assessment.covariates import EffectSettings, covariate_of

    first, last = min(values, default=0), max(values, default=0)
    years = np.array([year for year in catch_years if first <= year <= last], int)
    of_series = settings.model_dump(exclude={"on"})
    covariate = covariate_of(name, values, EffectSettings(**of_series, missing="mean"), years)
    on: Process = "process"
    if settings.on == "productivity" or settings.on == "natural_mortality":
        on = settings.on
    return covariate.effect(on, np.array([settings.coefficient]))


class MseStep(ManagementStep[MseSettings]):
    section, method, settings_class = "mse", "mse", MseSettings
    method_version = 2
    about = "Management procedures, tried in a closed loop with a simulated stock."
    main_table = "mse_metrics"
    checks = (
        REFITS_CONVERGED,
        CheckSpec("replicates_drawn", "Every stock drawn from the assessment has an FMSY.", False),
        *RULE_CHECKS,
        CheckSpec("tuning_met", "Each tuned procedure is at its target, at one value.", False),
    )

    def rule_names(self) -> list[tuple[str, str]]:
        procedures = self.settings.procedures.items()
        return [(f"procedures.{n}.rule", p.rule) for n, p in procedures if p.rule is not None]

    def _check_procedure(self, name: str, procedure: Procedure) -> None:
        rule, tuning = self._rules.get(procedure.rule or ""), procedure.tune
        if procedure.refit and rule and (rule.index or rule.dynamic_b0):
            cause = "a refit serves a constant_f rule, or a hockey stick without dynamic_b0"
            raise LinkError(f"procedures.{name}.refit", cause)
        if not tuning:
            return
        key, conditions = f"procedures.{name}.tune", self.settings.conditions()
        scenario = self.settings.tuning_scenario(tuning)
        if scenario not in conditions:
            cause = f'there is no scenario "{scenario}"'
            raise LinkError(f"{key}.scenario", cause, scenario, tuple(conditions))
        if "revenue" in tuning.metric and not conditions[scenario].price:
            raise LinkError(f"{key}.metric", f"the scenario {scenario} has no price")
        if not rule:
            return
        for value in tuning.range:
            try:
                tuning.applied_to(rule, value)
            except ValidationError as error:
                cause = error.errors()[0]["msg"].removeprefix("Value error, ")
                tried = f"the rule {procedure.rule} cannot have {tuning.parameter} = {value:g}"
                raise LinkError(key, f"{tried}: {cause}") from None

    def link(self, steps: Mapping[str, Step[Any]], rules: Mapping[str, Rule]) -> None:
        super().link(steps, rules)
        for name, procedure in self.settings.procedures.items():
            self._check_procedure(name, procedure)
        self._truths = {self.settings.assessment: self._assessment}
        self._series: dict[str, dict[str, LinkedSeries]] = {}  # by scenario and effect
        for name, conditions in self.settings.conditions().items():
            key, truth = f"scenarios.{name}", conditions.assessment or self.settings.assessment
            self._truths[truth] = assessment_named(truth, steps, f"{key}.assessment")
            if conditions.productivity != 1:
                self._truths[truth].require_key("productivity", f"{key}.productivity")
            if conditions.steepness:
                self._truths[truth].require_key("steepness", f"{key}.steepness")
            self._series[name] = {}
            for effect, settings in conditions.effects.items():
                prefix = f"{key}." if effect in self.settings.scenarios[name].effects else ""
                linked = linked_series(f"{prefix}effects.{effect}", settings, steps)
                self._series[name][effect] = linked

    def unused_keys(self) -> dict[str, str]:
        return mse_keys(self.settings, self._rules)

    def index_inputs(self) -> list[Input]:
        refitted = [
            Input(f"procedures.{name}.refit.index", "index", one.refit.index)
            for name, one in self.settings.procedures.items()
            if one.refit
        ]
        return list({one.address: one for one in (*super().index_inputs(), *refitted)}.values())

    def _environments(self) -> dict[str, Input]:
        return {
            source: Input(f"scenarios.{name}.environment.source", "climate index", source)
            for name, conditions in self.settings.conditions().items()
            if conditions.environment and (source := conditions.environment.source)
        }

    def inputs(self) -> list[Input]:
        needed = super().inputs()
        others = [
            Input(f"scenarios.{name}.assessment", ASSESSMENT, scenario.assessment)
            for name, scenario in self.settings.scenarios.items()
            if scenario.assessment
        ]
        others += [one.input for linked in self._series.values() for one in linked.values()]
        for one in (*self._environments().values(), *others):
            if not any(one[1:] == known[1:] for known in needed):  # all but the key
                needed.append(one)
        return needed

    def recipe(self, with_defaults: bool) -> dict[str, Any]:
        """A scenario's defaults are the block's own settings. The first gives the headline."""
        recipe = super().recipe(with_defaults)
        recipe["order"] = [*self.settings.scenarios, *self.settings.procedures]
        if with_defaults:
            recipe["scenarios"] = {
                name: conditions.model_dump(mode="json")
                for name, conditions in self.settings.conditions().items()
            }
        return recipe

    def _study(self, context: Context) -> "Study":
        from models.management.mse.study import Study, Truth

        truths = {}
        for name, step in self._truths.items():
            assessment = step.restore(context)
            truths[name] = Truth(assessment, assessment.operating_models(self.settings))
        timing = self.timing(truths[self.settings.assessment].assessment, context)
        catch_years = timing.history.years.tolist()
        effects = {
            scenario: [
                _stated_effect(name, one, self._series[scenario][name].read(context), catch_years)
                for name, one in conditions.effects.items()
            ]
            for scenario, conditions in self.settings.conditions().items()
        }
        return Study(
            settings=self.settings,
            calendar=self._calendar,
            timing=timing,
            truths=truths,
            rules=self._rules,
            indices=self.indices(context),
            environments={name: _yearly_means(context, name) for name in self._environments()},
            effects=effects,
        )

    def compute(self, context: Context) -> Outcome:
        from models.management.mse.evaluation import evaluate

        results = evaluate(self._study(context), now_and_then(context.progress))
        return Outcome(results.tables() | {"checks": checks_table(self.checks, results.warnings)})

    def headline(self, read: Read) -> dict[str, float | int | str]:
        figures: dict[str, float | int | str] = {}
        for name, key, value in read("mse_tuning")["procedure", "parameter", "value"].rows():
            figures[f"tuned {key}, {name}"] = float(f"{value:.4g}")
        rows = read("mse_metrics").filter(metric="p_above_bmsy", scenario=pl.first("scenario"))
        for name, p in rows["procedure", "estimate"].rows():
            figures[f"P(B > BMSY), {name}"] = round(p, 2)
        return figures

    def figure(self, read: Read) -> "Figure":
        from reports.basis import basis_of
        from reports.figures import evaluations

        return evaluations.trade_offs(read("mse_metrics"), basis_of(read).symbol)
