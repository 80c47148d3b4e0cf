"""Retrospective peels of any fitted assessment."""

import time
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import polars as pl

from assets.assessments.base import FITTED_ASSESSMENT, AssessmentStep, fits_row
from assets.assessments.calendars import chosen_calendar
from assets.assessments.verdict.judge import PEEL_CHECKS
from assets.step import CheckSpec, Context, Input, Outcome, Read, Settings, Step, checks_table
from models.assessment.settings import RetrospectiveSettings
from models.management.calendar_settings import CalendarSettings
from models.management.settings import Rule
from reports.basis import basis_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from models.assessment.protocol import FittedAssessment


def _lags(calendar: CalendarSettings) -> dict[str, int]:
    return {key: series.lag for key, series in calendar.series.items() if series.lag is not None}


class PeelingStep(Step[Settings]):
    """What every kind of retrospective shows in the UI."""

    section = "retrospectives"
    main_table = "retrospectives"
    checks = (CheckSpec("converged", "Every peel converged.", True),)
    verdict_checks = PEEL_CHECKS

    def headline(self, read: Read) -> dict[str, float | int | str]:
        rho = read("mohns_rho").filter(pl.col("quantity").is_in(["ssb", "biomass", "b_over_bmsy"]))
        return {f"Mohn's rho of {q}": round(value, 3) for q, value in rho["quantity", "rho"].rows()}

    def figure(self, read: Read) -> "Figure":
        from reports.figures import diagnostics

        return diagnostics.retrospective(read("retrospectives"), basis_of(read))


class RetrospectiveStep(PeelingStep[RetrospectiveSettings]):
    method, settings_class = "retrospective", RetrospectiveSettings
    method_version = 3
    about = "Refits without the last years of observations: Mohn's rho and hindcast MASE."

    def link_calendars(self, calendars: Mapping[str, CalendarSettings]) -> None:
        """Only the series' lags bear on peels, so a calendar need be named only if one has any."""
        if not self.settings.calendar and not any(map(_lags, calendars.values())):
            calendars = {}
        _, self._calendar = chosen_calendar(self.settings.calendar, calendars, self.stock)

    def recipe(self, with_defaults: bool) -> dict[str, Any]:
        recipe = super().recipe(with_defaults)
        if lags := _lags(self._calendar):
            timing = self._calendar.model_dump(include={"years_ahead", "advice_year"})
            recipe["calendar_settings"] = timing | {"lags": lags}
        return recipe

    def _stated_ends(self, assessment: "FittedAssessment") -> dict[str, int]:
        from models.management.calendar import advice_year_of

        if not (lags := _lags(self._calendar)):
            return {}
        advice_year = advice_year_of(self._calendar, assessment.history)
        return {address: advice_year - lag for address, lag in lags.items()}

    def link(self, steps: Mapping[str, Step[Any]], rules: Mapping[str, Rule]) -> None:
        step = steps.get(self.settings.assessment)
        if isinstance(step, AssessmentStep):  # Anything else is refused with the inputs.
            self._assessment = step
            if "sampler" in self.settings.model_fields_set:
                step.require_key("sampler")

    def inputs(self) -> list[Input]:
        """As inputs, the calendar's series are checked: a misspelt one would change nothing."""
        series = [Input("calendar", "index", key) for key in _lags(self._calendar) if "." in key]
        return [Input("assessment", FITTED_ASSESSMENT, self.settings.assessment), *series]

    def compute(self, context: Context) -> Outcome:
        from models.assessment.retrospective import retrospective

        started = time.perf_counter()
        assessment = self._assessment.restore_fitted(context)
        results, fits = retrospective(
            assessment, self.settings, context.progress, self._stated_ends(assessment)
        )
        label = pl.lit(self.settings.assessment)
        tables = {
            name: rows.with_columns(assessment=label) for name, rows in results.tables().items()
        }
        tables["checks"] = checks_table(self.checks, results.warnings)
        tables["fits"] = fits_row(self.method, fits, started)
        return Outcome(tables)
