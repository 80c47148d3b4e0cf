"""Management strategy evaluation, with an assessment as the operating model."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import polars as pl

from assets.management.base import ManagementStep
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
from models.management.mse.settings import MseSettings
from models.management.settings import Rule
from models.management.unused import mse_keys

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def _yearly_means(context: Context, source: str) -> dict[int, float]:
    """Of the years that have every month."""
    rows = context.reader(source).clean_rows("series", "year", "value")
    if rows["series"].n_unique() > 1:
        raise ModelError(f"{source} has several series, and an environment needs one")
    years = rows.group_by("year").agg(pl.col("value").sort().mean(), months=pl.len())
    return dict(years.filter(months=12)["year", "value"].rows())


class MseStep(ManagementStep[MseSettings]):
    section, method, settings_class = "mse", "mse", MseSettings
    about = "Management procedures, tried in a closed loop with a simulated stock."
    main_table = "mse_metrics"
    checks = (
        REFITS_CONVERGED,
        CheckSpec("replicates_drawn", "Every stock drawn from the assessment has an FMSY.", False),
    )

    def rule_names(self) -> list[tuple[str, str]]:
        procedures = self.settings.procedures.items()
        return [(f"procedures.{n}.rule", p.rule) for n, p in procedures if p.rule is not None]

    def link(self, steps: Mapping[str, Step[Any]], rules: Mapping[str, Rule]) -> None:
        super().link(steps, rules)
        for name, procedure in self.settings.procedures.items():
            rule = rules.get(procedure.rule or "")
            if procedure.refit and rule and (rule.index or rule.dynamic_b0):
                cause = "a refit serves a constant_f rule, or a hockey stick without dynamic_b0"
                raise LinkError(f"procedures.{name}.refit", cause)
        for name, conditions in self.settings.conditions().items():
            if conditions.productivity != 1:
                self._assessment.require_key("productivity", f"scenarios.{name}.productivity")
            if conditions.steepness:
                self._assessment.require_key("steepness", f"scenarios.{name}.steepness")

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
        return [*super().inputs(), *self._environments().values()]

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

    def compute(self, context: Context) -> Outcome:
        from models.management.mse.evaluation import Series, evaluate

        assessment = self._assessment.restore(context)
        for name, procedure in self.settings.procedures.items():
            if procedure.f is not None:
                assessment.basis.require_one_f(f"procedures.{name}.f")
        models = assessment.operating_models(self.settings)
        environments = {source: _yearly_means(context, source) for source in self._environments()}
        series = Series(
            {name: index.values for name, index in self.indices(context).items()}, environments
        )
        progress = now_and_then(context.progress)
        results = evaluate(models, self.settings, self._rules, series, progress)
        return Outcome(results.tables() | {"checks": checks_table(self.checks, results.warnings)})

    def headline(self, read: Read) -> dict[str, float | int | str]:
        rows = read("mse_metrics").filter(metric="p_above_bmsy", scenario=pl.first("scenario"))
        return {
            f"P(B > BMSY), {name}": round(p, 2) for name, p in rows["procedure", "estimate"].rows()
        }

    def figure(self, read: Read) -> "Figure":
        from reports.figures import evaluations

        return evaluations.trade_offs(read("mse_metrics"))
