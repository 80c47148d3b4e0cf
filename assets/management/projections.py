"""Projections from any assessment."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import polars as pl

from assets.management.base import RULE_CHECKS, ManagementStep
from assets.step import (
    REFITS_CONVERGED,
    CheckSpec,
    Context,
    Outcome,
    Read,
    Step,
    checks_table,
)
from ingest.progress import now_and_then
from models.management.settings import ProjectionSettings, Rule
from models.management.unused import projection_keys
from reports.basis import basis_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_OPTIONAL_KEYS = ("mean_recruitment", "paths", "raw_deviations", "refits")


class ProjectionStep(ManagementStep[ProjectionSettings]):
    section, method, settings_class = "projections", "projection", ProjectionSettings
    method_version = 2
    about = "The stock's future under constant catch, constant F or control rules."
    main_table = "projections"

    def rule_names(self) -> list[tuple[str, str]]:
        return [
            (f"scenarios.{name}.rule", scenario.rule)
            for name, scenario in self.settings.scenarios.items()
            if scenario.rule is not None
        ]

    def link(self, steps: Mapping[str, Step[Any]], rules: Mapping[str, Rule]) -> None:
        super().link(steps, rules)
        for key in _OPTIONAL_KEYS:
            if key in self.settings.model_fields_set:
                self._assessment.require_key(key)

    @property
    def _with_defaults(self) -> ProjectionSettings:
        return self._assessment.with_projection_defaults(self.settings)

    @property
    def _can_bootstrap(self) -> bool:
        return "refits" in self._assessment.optional_keys

    def unused_keys(self) -> dict[str, str]:
        bootstraps = self._can_bootstrap and self._with_defaults.refits > 0
        return projection_keys(self.settings, bootstraps)

    def check_specs(self) -> tuple[CheckSpec, ...]:
        return (*RULE_CHECKS, REFITS_CONVERGED) if self._can_bootstrap else RULE_CHECKS

    def recipe(self, with_defaults: bool) -> dict[str, Any]:
        recipe = super().recipe(with_defaults)
        if with_defaults:
            recipe |= self._with_defaults.model_dump(mode="json")
        return recipe | {"order": list(self.settings.scenarios)}

    def compute(self, context: Context) -> Outcome:
        from models.management.projections import plan_of
        from models.results import Results

        assessment = self._assessment.restore(context)
        results = Results()
        timing, indices = self.timing(assessment, context), self.indices(context)
        plan = plan_of(assessment, self._with_defaults, timing, self._rules, indices, results)
        assessment.project(plan, results, now_and_then(context.progress))
        tables = results.tables()
        if "strategy_matrix" in tables:  # Two scenarios may have the same catch.
            matrix = tables["strategy_matrix"].unique(["catch_t", "year"], keep="first")
            tables["strategy_matrix"] = matrix.sort("catch_t", "year")
        tables = {name: self._labelled(rows) for name, rows in tables.items()}
        return Outcome(tables | {"checks": checks_table(self.check_specs(), results.warnings)})

    def headline(self, read: Read) -> dict[str, float | int | str]:
        risks = read("projection_risks")
        if risks.is_empty():
            risks = read("strategy_matrix").with_columns(scenario=pl.format("{} t", "catch_t"))
        last = risks.filter(pl.col("year") == pl.max("year"))
        rows = last.select("scenario", "year", "p_above_bmsy").rows()
        return {f"P(B > BMSY) in {year}, {scenario}": round(p, 2) for scenario, year, p in rows}

    def figure(self, read: Read) -> "Figure":
        from reports.figures import management

        if not read.count("projections"):
            return management.strategy_matrix(read("strategy_matrix"))
        return management.projections(read("projections"), basis_of(read))
