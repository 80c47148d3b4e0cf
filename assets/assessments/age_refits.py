"""Jitters and likelihood profiles of an age-structured assessment."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, TypeVar

import polars as pl

from assets.assessments.age_structured import AGE_STRUCTURED, AgeStructuredStep
from assets.step import (
    REFITS_CONVERGED,
    CheckSpec,
    Context,
    Input,
    Outcome,
    Read,
    Step,
    checks_table,
)
from ingest.progress import now_and_then
from models.assessment.age_structured.settings import JitterSettings, ProfileSettings
from models.management.settings import Rule

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from models.assessment.age_structured.fit import Fit
    from models.results import Results

Refitting = TypeVar("Refitting", JitterSettings, ProfileSettings)


class _RefittingStep(Step[Refitting]):
    section = "diagnostics"
    checks = (
        CheckSpec("best_optimum", "No refit is better than the assessment.", False),
        REFITS_CONVERGED,
    )

    def link(self, steps: Mapping[str, Step[Any]], rules: Mapping[str, Rule]) -> None:
        self._assessment = steps.get(self.settings.assessment)

    def inputs(self) -> list[Input]:
        return [Input("assessment", AGE_STRUCTURED, self.settings.assessment)]

    def refits(self, best: "Fit", context: Context) -> "Results":
        """Returns the tables of the refits."""
        raise NotImplementedError

    def compute(self, context: Context) -> Outcome:
        assert isinstance(self._assessment, AgeStructuredStep)
        results = self.refits(self._assessment.stored_fit(context), context)
        tables = results.tables()
        tables[self.main_table] = tables[self.main_table].with_columns(
            assessment=pl.lit(self.settings.assessment)
        )
        return Outcome(tables | {"checks": checks_table(self.checks, results.warnings)})


class JitterStep(_RefittingStep[JitterSettings]):
    method, settings_class, main_table = "jitter", JitterSettings, "jitters"
    about = "Refits from scattered starting values."

    def refits(self, best: "Fit", context: Context) -> "Results":
        from models.assessment.age_structured.refits import jitter

        return jitter(best, self.settings, now_and_then(context.progress))

    def headline(self, read: Read) -> dict[str, float | int | str]:
        runs = read("jitters")
        same = runs.filter("converged", pl.col("change").abs() < 0.01).height
        return {"runs at the assessment's optimum": f"{same} of {runs.height}"}

    def figure(self, read: Read) -> "Figure":
        from reports.figures import ages

        return ages.jitters(read("jitters"))


class ProfileStep(_RefittingStep[ProfileSettings]):
    method, settings_class, main_table = "profile", ProfileSettings, "profiles"
    about = "The likelihood of each kind of data, as one parameter is held at several values."

    def refits(self, best: "Fit", context: Context) -> "Results":
        from models.assessment.age_structured.refits import profile

        return profile(best, self.settings, now_and_then(context.progress))

    def headline(self, read: Read) -> dict[str, float | int | str]:
        totals = read("profiles").filter(component="total").sort("neg_log_lik", nulls_last=True)
        return {"values": totals.height, "the best": round(totals["value"][0], 4)}

    def figure(self, read: Read) -> "Figure":
        from reports.figures import ages

        return ages.profile(read("profiles"))
