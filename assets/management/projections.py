"""Projections from any assessment."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import polars as pl

from assets.management.base import ManagementStep
from assets.step import (
    REFITS_CONVERGED,
    CheckSpec,
    Context,
    LinkError,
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

_OPTIONAL_KEYS = ("paths", "raw_deviations", "recruitment_years", "refits")


class ProjectionStep(ManagementStep[ProjectionSettings]):
    section, method, settings_class = "projections", "projection", ProjectionSettings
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
        for key, name in self.rule_names():
            if rules[name].index or rules[name].dynamic_b0:
                cause = f"{name} follows an index or dynamic B0, so try it in an [mse] block"
                raise LinkError(key, cause)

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
        return (REFITS_CONVERGED,) if self._can_bootstrap else ()

    def recipe(self, with_defaults: bool) -> dict[str, Any]:
        recipe = super().recipe(with_defaults)
        if with_defaults:
            recipe |= self._with_defaults.model_dump(mode="json")
        return recipe | {"order": list(self.settings.scenarios)}

    def compute(self, context: Context) -> Outcome:
        assessment = self._assessment.restore(context)
        results = assessment.project(
            self._with_defaults, self._rules, now_and_then(context.progress)
        )
        tables = {name: self._labelled(rows) for name, rows in results.tables().items()}
        if checks := self.check_specs():
            tables["checks"] = checks_table(checks, results.warnings)
        return Outcome(tables)

    def headline(self, read: Read) -> dict[str, float | int | str]:
        last = read("projection_risks").filter(pl.col("year") == pl.max("year"))
        risks = last.select("scenario", "year", "p_above_bmsy").rows()
        return {f"P(B > BMSY) in {year}, {scenario}": round(p, 2) for scenario, year, p in risks}

    def figure(self, read: Read) -> "Figure":
        from reports.figures import status

        return status.projections(read("projections"), basis_of(read))
