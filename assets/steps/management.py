"""Catch advice and projections from an assessment."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, TypeVar

import polars as pl

from assets.steps.assessments import stock_draws
from assets.steps.base import Context, Input, LinkError, Outcome, Read, Step
from models.management.advice import advise
from models.management.projections import project
from models.management.settings import AdviceSettings, ProjectionSettings, Rule

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Settings = TypeVar("Settings", AdviceSettings, ProjectionSettings)


class _UnderRules(Step[Settings]):
    def rule_names(self) -> list[tuple[str, str]]:
        """The rules used, each with the key that names it."""
        raise NotImplementedError

    def link(self, steps: Mapping[str, Step[Any]], rules: Mapping[str, Rule]) -> None:
        for key, name in self.rule_names():
            if name not in rules:
                raise LinkError(key, f"there is no [rules.{name}]", name, tuple(rules))
        self._rules = {name: rules[name] for _, name in self.rule_names()}

    def inputs(self) -> list[Input]:
        return [Input("assessment", "assessment", self.settings.assessment)]

    def recipe(self, with_defaults: bool) -> dict[str, Any]:
        rules = {
            n: rule.model_dump(exclude_unset=not with_defaults) for n, rule in self._rules.items()
        }
        return super().recipe(with_defaults) | {"rule_settings": rules}

    def _outcome(self, tables: Mapping[str, pl.DataFrame]) -> Outcome:
        label = pl.lit(self.settings.assessment)
        return Outcome({name: rows.with_columns(assessment=label) for name, rows in tables.items()})


class AdviceStep(_UnderRules[AdviceSettings]):
    section, method, settings_class = "advice", "advice", AdviceSettings
    about = "Catch limits for the year after the data end."
    main_table = "advice"

    def rule_names(self) -> list[tuple[str, str]]:
        return [("rules", name) for name in self.settings.rules]

    def compute(self, context: Context) -> Outcome:
        stock = stock_draws(context, self.settings.assessment)
        return self._outcome({"advice": advise(stock, self._rules, self.settings.interval)})

    def headline(self, read: Read) -> dict[str, float | int | str]:
        limits = read("advice").select("rule", "year", "catch_t").rows()
        return {f"{rule}, {year} (t)": round(tonnes) for rule, year, tonnes in limits}

    def figure(self, read: Read) -> "Figure":
        from reports.figures import status

        return status.advice(read("advice"))


class ProjectionStep(_UnderRules[ProjectionSettings]):
    section, method, settings_class = "projections", "projection", ProjectionSettings
    about = "The stock's future under constant catch, constant F or control rules."
    main_table = "projections"

    def rule_names(self) -> list[tuple[str, str]]:
        scenarios = self.settings.scenarios.items()
        return [(f"scenarios.{name}.rule", s.rule) for name, s in scenarios if s.rule is not None]

    def compute(self, context: Context) -> Outcome:
        stock = stock_draws(context, self.settings.assessment)
        return self._outcome(project(stock, self.settings, self._rules))

    def headline(self, read: Read) -> dict[str, float | int | str]:
        last = read("projection_risks").filter(pl.col("year") == pl.max("year"))
        risks = last.select("scenario", "year", "p_above_bmsy").rows()
        return {f"P(B > BMSY) in {year}, {scenario}": round(p, 2) for scenario, year, p in risks}

    def figure(self, read: Read) -> "Figure":
        from reports.figures import status

        return status.projections(read("projections"))
