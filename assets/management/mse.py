"""Management strategy evaluation, with an assessment as the operating model."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import polars as pl

from assets.assessments.production import stock_draws
from assets.management.advice import UnderRules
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


class MseStep(UnderRules[MseSettings]):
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
        for name, given in self.settings.conditions().items():
            if self._by_age and given.productivity != 1:
                cause = "an age-structured model has a steepness, and no productivity"
                raise LinkError(f"scenarios.{name}.productivity", cause)
            if given.steepness and not self._by_age and self.settings.assessment in steps:
                cause = "a production model has no steepness. Scale its FMSY with productivity"
                raise LinkError(f"scenarios.{name}.steepness", cause)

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
            for name, given in self.settings.conditions().items()
            if given.environment and (source := given.environment.source)
        }

    def inputs(self) -> list[Input]:
        return [*super().inputs(), *self._environments().values()]

    def recipe(self, with_defaults: bool) -> dict[str, Any]:
        """A scenario's defaults are the block's own settings. The first gives the headline."""
        order = {"order": [*self.settings.scenarios, *self.settings.procedures]}
        filled = {n: c.model_dump(mode="json") for n, c in self.settings.conditions().items()}
        return (
            super().recipe(with_defaults) | order | ({"scenarios": filled} if with_defaults else {})
        )

    def compute(self, context: Context) -> Outcome:
        from models.management.mse import conditioning
        from models.management.mse.evaluation import Series, evaluate

        settings = self.settings
        if self._by_age:
            model = conditioning.from_ages(self._by_age.restored(context), settings)
        else:
            model = conditioning.from_posterior(stock_draws(context, settings.assessment), settings)
        environments = {source: _yearly_means(context, source) for source in self._environments()}
        series = Series(self.indices(context), environments)
        results = evaluate(model, settings, self._rules, series, now_and_then(context.progress))
        return Outcome(results.tables() | {"checks": checks_table(self.checks, results.warnings)})

    def headline(self, read: Read) -> dict[str, float | int | str]:
        rows = read("mse_metrics").filter(metric="p_above_bmsy", scenario=pl.first("scenario"))
        return {
            f"P(B > BMSY), {name}": round(p, 2) for name, p in rows["procedure", "estimate"].rows()
        }

    def figure(self, read: Read) -> "Figure":
        from reports.figures import evaluations

        return evaluations.trade_offs(read("mse_metrics"))
