"""Catch advice and projections from an assessment."""

import copy
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any, Self, TypeVar

import polars as pl

from assets.assessments.age_structured import AgeStructuredStep
from assets.assessments.production import stock_draws
from assets.sources.series import one_series, yearly_means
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
from models.assessment.production.posterior import StockDraws
from models.management.advice import Indices, advise
from models.management.mse.settings import MseSettings
from models.management.projections import project
from models.management.settings import AGE_STRUCTURED_KEYS, AdviceSettings, ProjectionSettings, Rule
from models.management.unused import projection_keys

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Settings = TypeVar("Settings", AdviceSettings, ProjectionSettings, MseSettings)


class UnderRules(Step[Settings]):
    def rule_names(self) -> list[tuple[str, str]]:
        """The rules used, each with the key that names it."""
        raise NotImplementedError

    def link(self, steps: Mapping[str, Step[Any]], rules: Mapping[str, Rule]) -> None:
        for key, name in self.rule_names():
            if name not in rules:
                raise LinkError(key, f"there is no [rules.{name}]", name, tuple(rules))
        self._rules = {name: rules[name] for _, name in self.rule_names()}
        step = steps.get(self.settings.assessment)
        self._by_age = step if isinstance(step, AgeStructuredStep) else None
        if (
            step
            and not self._by_age
            and (keys := self.settings.model_fields_set & AGE_STRUCTURED_KEYS)
        ):
            raise LinkError(min(keys), "this key is for an age-structured assessment")

    def inputs(self) -> list[Input]:
        return [Input("assessment", "assessment", self.settings.assessment), *self.index_inputs()]

    def peeled(self, years: int, lost: Iterable[str]) -> Self:
        """Today's last limit was not that of earlier years, so theirs is their last catch."""
        step, unset = copy.copy(self), {"previous_limit_t": None}
        step._rules = {name: rule.model_copy(update=unset) for name, rule in self._rules.items()}
        step._by_age = self._by_age and self._by_age.peeled(years, lost)
        return step

    def index_inputs(self) -> list[Input]:
        named = {rule.index: name for name, rule in self._rules.items() if rule.index}
        return [Input(f"rules.{name}.index", "index", index) for index, name in named.items()]

    def indices(self, context: Context) -> Indices:
        return {one.address: yearly_means(one_series(context, one)) for one in self.index_inputs()}

    def recipe(self, with_defaults: bool) -> dict[str, Any]:
        rules = {
            n: rule.model_dump(exclude_unset=not with_defaults) for n, rule in self._rules.items()
        }
        return super().recipe(with_defaults) | {"rule_settings": rules}

    def _outcome(self, tables: Mapping[str, pl.DataFrame]) -> Outcome:
        label = pl.lit(self.settings.assessment)
        return Outcome({name: rows.with_columns(assessment=label) for name, rows in tables.items()})


class AdviceStep(UnderRules[AdviceSettings]):
    section, method, settings_class = "advice", "advice", AdviceSettings
    about = "Catch limits for the year after the data end."
    provides, main_table = ("advice block",), "advice"

    def rule_names(self) -> list[tuple[str, str]]:
        return [("rules", name) for name in self.settings.rules]

    def unused_keys(self) -> dict[str, str]:
        if all(rule.index for rule in self._rules.values()):
            return {"interval": "the limit of an index trend has no interval"}
        return {}

    def limits(self, stock: StockDraws, context: Context) -> pl.DataFrame:
        return advise(stock, self._rules, self.settings.interval, self.indices(context))

    def compute(self, context: Context) -> Outcome:
        if self._by_age:
            from models.management import age_rules

            fit, level = self._by_age.restored(context), self.settings.interval
            limits = age_rules.advise(fit, self._rules, level, self.indices(context))
        else:
            limits = self.limits(stock_draws(context, self.settings.assessment), context)
        return self._outcome({"advice": limits})

    def headline(self, read: Read) -> dict[str, float | int | str]:
        limits = read("advice").select("rule", "year", "catch_t").rows()
        return {f"{rule}, {year} (t)": round(tonnes) for rule, year, tonnes in limits}

    def figure(self, read: Read) -> "Figure":
        from reports.figures import status

        return status.advice(read("advice"))


class ProjectionStep(UnderRules[ProjectionSettings]):
    section, method, settings_class = "projections", "projection", ProjectionSettings
    about = "The stock's future under constant catch, constant F or control rules."
    main_table = "projections"

    def rule_names(self) -> list[tuple[str, str]]:
        scenarios = self.settings.scenarios.items()
        return [(f"scenarios.{name}.rule", s.rule) for name, s in scenarios if s.rule is not None]

    def link(self, steps: Mapping[str, Step[Any]], rules: Mapping[str, Rule]) -> None:
        super().link(steps, rules)
        for key, name in self.rule_names():
            if rules[name].index or rules[name].dynamic_b0:
                cause = f"{name} follows an index or dynamic B0, so try it in an [mse] block"
                raise LinkError(key, cause)

    def unused_keys(self) -> dict[str, str]:
        return projection_keys(self.settings, by_age=self._by_age is not None)

    def check_specs(self) -> tuple[CheckSpec, ...]:
        return (REFITS_CONVERGED,) if self._by_age else ()

    def recipe(self, with_defaults: bool) -> dict[str, Any]:
        filled = self.settings.for_ages() if self._by_age and with_defaults else None
        own = filled.model_dump(mode="json") if filled else {}
        return super().recipe(with_defaults) | own | {"order": list(self.settings.scenarios)}

    def compute(self, context: Context) -> Outcome:
        if not self._by_age:
            stock = stock_draws(context, self.settings.assessment)
            return self._outcome(project(stock, self.settings, self._rules))
        from models.management import age_projections

        fit, progress = self._by_age.restored(context), now_and_then(context.progress)
        results = age_projections.project(fit, self.settings, self._rules, progress)
        checks = checks_table(self.check_specs(), results.warnings)
        return Outcome(self._outcome(results.tables()).tables | {"checks": checks})

    def headline(self, read: Read) -> dict[str, float | int | str]:
        last = read("projection_risks").filter(pl.col("year") == pl.max("year"))
        risks = last.select("scenario", "year", "p_above_bmsy").rows()
        return {f"P(B > BMSY) in {year}, {scenario}": round(p, 2) for scenario, year, p in risks}

    def figure(self, read: Read) -> "Figure":
        from reports.figures import status

        return status.projections(read("projections"))
