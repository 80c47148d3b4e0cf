"""Catch advice from any assessment."""

import copy
from collections.abc import Iterable
from typing import TYPE_CHECKING, Self

import polars as pl

from assets.management import doubts
from assets.management.base import RULE_CHECKS, ManagementStep
from assets.step import CheckSpec, Context, Evidence, Outcome, Read, checks_table
from models.management.settings import AdviceSettings
from warehouse.tables.catalog import Verdict

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from models.management.ensemble import AssessedStock


class AdviceStep(ManagementStep[AdviceSettings]):
    section, method, settings_class = "advice", "advice", AdviceSettings
    method_version = 2
    about = "Catch limits and catch options for the advice year."
    provides, main_table = ("advice block",), "advice"
    checks = (
        *RULE_CHECKS,
        CheckSpec("recruits_observed", "Most of each limit is fish that data have seen.", False),
    )
    verdict_checks = doubts.ADVICE_CHECKS

    def check_specs(self) -> tuple[CheckSpec, ...]:
        if self.settings.max_index_gap is None:
            return self.checks
        return (*self.checks, doubts.INDEX_WITHIN_GAP)

    def peeled(self, years: int, lost: Iterable[str]) -> Self:
        """An old index in some past year must not stop the retrospective."""
        step = super().peeled(years, lost)
        step.settings = self.settings.model_copy(update={"max_index_gap": None})
        return step

    def rule_names(self) -> list[tuple[str, str]]:
        return [("rules", name) for name in self.settings.rules]

    def unused_keys(self) -> dict[str, str]:
        if all(rule.index for rule in self._rules.values()):
            return {"interval": "the limit of an index trend has no interval"}
        return {}

    def limits(self, assessment: "AssessedStock", context: Context) -> pl.DataFrame:
        """Returns each limit's rule, year, catch_t and uncapped_t, as for a batch of draws."""
        from models.management.advice import limit_of
        from models.management.forecast import Outlook

        outlook = Outlook(assessment, self.timing(assessment, context))
        indices = self.indices(context)
        limits = [limit_of(rule, outlook, indices) for rule in self._rules.values()]
        return pl.DataFrame(
            {
                "rule": list(self._rules),
                "year": outlook.timing.advice_year,
                "catch_t": [limit.catch for limit in limits],
                "uncapped_t": [limit.uncapped for limit in limits],
            }
        )

    def for_year(self, year: int, biomass_year: int) -> Self:
        """Returns the step that advises on another year, from the stock of `biomass_year`."""
        step = copy.copy(self)
        timing = {"advice_year": year, "biomass_lag": year - biomass_year}
        step._calendar = self._calendar.model_copy(update=timing)
        return step

    def compute(self, context: Context) -> Outcome:
        from models.management.advice import advise, hindsight_limits
        from models.management.forecast import Outlook
        from models.management.options import catch_options, interim_years

        assessment = self._assessment.restore(context)
        outlook = Outlook(assessment, self.timing(assessment, context))
        indices = self.indices(context)
        results, limits = advise(outlook, self._rules, self.settings.interval, indices)
        results.add("interim_years", interim_years(outlook))
        results.add("catch_options", catch_options(outlook, self.settings, limits))
        results.add("hindsight_limits", hindsight_limits(outlook, self._rules))
        tables = {name: self._labelled(rows) for name, rows in results.tables().items()}
        index_years = doubts.last_index_years(
            self._rules, indices, self._assessment.fits(), context
        )
        tables["advice"] = tables["advice"].with_columns(last_index_year=index_years)
        results.warnings[doubts.INDEX_WITHIN_GAP.name] += doubts.beyond_index_gap(
            index_years, outlook.timing.first_year - 1, self.settings.max_index_gap
        )
        return Outcome(tables | {"checks": checks_table(self.check_specs(), results.warnings)})

    def judge(self, evidence: Evidence) -> list[Verdict]:
        return list(doubts.verdict_on_advice(self, self._assessment, evidence))

    def headline(self, read: Read) -> dict[str, float | int | str]:
        limits = read("advice").select("rule", "year", "catch_t").rows()
        return {f"{rule}, {year} (t)": round(tonnes) for rule, year, tonnes in limits}

    def figure(self, read: Read) -> "Figure":
        from reports.figures import management

        return management.advice(read("advice"))
