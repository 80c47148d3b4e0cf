"""Peels of a production or an age-structured model."""

import time
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import polars as pl

from assets.assessments.age_structured import AgeStructuredStep, fit_row
from assets.assessments.production import ProductionStep, convergence_rows, sampler_row
from assets.step import CheckSpec, Context, Input, LinkError, Outcome, Read, Step, check_rows
from models.assessment.production.settings import (
    RetrospectiveSettings,
)
from models.management.settings import Rule

if TYPE_CHECKING:
    from matplotlib.figure import Figure


_Peeled = tuple[dict[str, pl.DataFrame], list[str], pl.DataFrame]  # tables, problems, fits


class Peeling:
    """What every retrospective shows in the UI."""

    section: Any = "retrospectives"
    main_table: Any = "retrospectives"
    checks: Any = (CheckSpec("converged", "Every peel converged.", True),)

    def headline(self, read: Read) -> dict[str, float | int | str]:
        rho = read("mohns_rho").filter(pl.col("quantity").is_in(["ssb", "biomass", "b_over_bmsy"]))
        return {f"Mohn's rho of {q}": round(value, 3) for q, value in rho["quantity", "rho"].rows()}

    def figure(self, read: Read) -> "Figure":
        from reports.figures import diagnostics

        return diagnostics.retrospective(read("retrospectives"))


class RetrospectiveStep(Peeling, Step[RetrospectiveSettings]):
    method, settings_class = "retrospective", RetrospectiveSettings
    about = "Refits without the last years of observations: Mohn's rho and hindcast MASE."

    def link(self, steps: Mapping[str, Step[Any]], rules: Mapping[str, Rule]) -> None:
        self._assessment = steps.get(self.settings.assessment)
        if (
            isinstance(self._assessment, AgeStructuredStep)
            and "sampler" in self.settings.model_fields_set
        ):
            raise LinkError("sampler", "an age-structured model has no sampler")

    def inputs(self) -> list[Input]:
        return [Input("assessment", "fitted assessment", self.settings.assessment)]

    def _of_ages(self, step: AgeStructuredStep, context: Context) -> _Peeled:
        from models.assessment.age_structured.retrospective import retrospective

        started = time.perf_counter()
        tables, fits = retrospective(step.restored(context), self.settings.peels, context.progress)
        problems = [
            f"Peel {n} did not converge." for n, one in enumerate(fits, 1) if not one.converged
        ]
        return tables, problems, fit_row(self.method, fits, started)

    def _of_production(self, step: ProductionStep, context: Context) -> _Peeled:
        from models.assessment.production.retrospective import retrospective

        started, full = time.perf_counter(), context.read(step.name, "trajectories")
        peels = retrospective(step.problem(context), full, self.settings, context.progress)
        problems = [
            f"Peel {peel}: {problem}"
            for peel, run in peels.convergence.items()
            for problem in run.problems
        ]
        runs = convergence_rows(list(peels.convergence.values()))
        return peels.tables, problems, sampler_row(self.method, runs, started)

    def compute(self, context: Context) -> Outcome:
        step, label = self._assessment, pl.lit(self.settings.assessment)
        if isinstance(step, AgeStructuredStep):
            tables, problems, fits = self._of_ages(step, context)
        else:
            assert isinstance(step, ProductionStep)
            tables, problems, fits = self._of_production(step, context)
        result = {name: rows.with_columns(assessment=label) for name, rows in tables.items()}
        checks = check_rows("stop", {"converged": "\n".join(problems) or None})
        return Outcome(result | {"checks": checks, "fits": fits})
