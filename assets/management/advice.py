"""Catch advice from any assessment."""

from typing import TYPE_CHECKING

import polars as pl

from assets.management.base import ManagementStep
from assets.step import Context, Outcome, Read
from models.management.settings import AdviceSettings

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from models.management.status import CurrentStatus


class AdviceStep(ManagementStep[AdviceSettings]):
    section, method, settings_class = "advice", "advice", AdviceSettings
    about = "Catch limits for the year after the data end."
    provides, main_table = ("advice block",), "advice"

    def rule_names(self) -> list[tuple[str, str]]:
        return [("rules", name) for name in self.settings.rules]

    def unused_keys(self) -> dict[str, str]:
        if all(rule.index for rule in self._rules.values()):
            return {"interval": "the limit of an index trend has no interval"}
        return {}

    def limits(self, status: "CurrentStatus", context: Context) -> pl.DataFrame:
        """Returns each rule's limit for a stock of this status."""
        from models.management.advice import advise

        return advise(status, self._rules, self.settings.interval, self.indices(context))

    def compute(self, context: Context) -> Outcome:
        status = self._assessment.restore(context).status()
        return Outcome({"advice": self._labelled(self.limits(status, context))})

    def headline(self, read: Read) -> dict[str, float | int | str]:
        limits = read("advice").select("rule", "year", "catch_t").rows()
        return {f"{rule}, {year} (t)": round(tonnes) for rule, year, tonnes in limits}

    def figure(self, read: Read) -> "Figure":
        from reports.figures import status

        return status.advice(read("advice"))
