"""What advice, projections and evaluations share: an assessment, a calendar and the rules."""

import copy
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any, Self, TypeVar

import polars as pl

from assets.assessments.base import ASSESSMENT, assessment_named
from assets.assessments.calendars import chosen_calendar, limits_source
from assets.sources.series import one_series, yearly_means
from assets.step import LIMITS, CheckSpec, Context, Input, LinkError, Step
from models.management.calendar_settings import CalendarSettings
from models.management.mse.settings import MseSettings
from models.management.settings import AdviceSettings, ProjectionSettings, Rule

if TYPE_CHECKING:
    from models.management.calendar import Timing
    from models.management.ensemble import AssessedStock
    from models.management.observations import Indices

Settings = TypeVar("Settings", AdviceSettings, ProjectionSettings, MseSettings)
RULE_CHECKS = (
    CheckSpec("previous_limit", "Each cap and index rule starts from the last limit set.", False),
    CheckSpec("calendar_used", "Every value of the calendar applies to these data.", False),
    CheckSpec("rule_applies", "Each rule's thresholds and amounts suit the stock.", False),
)


class ManagementStep(Step[Settings]):
    calendar_name: str | None = None
    _calendar = CalendarSettings()

    def rule_names(self) -> list[tuple[str, str]]:
        """Returns the key that names each rule that is used, and that name."""
        raise NotImplementedError

    def link_calendars(self, calendars: Mapping[str, CalendarSettings]) -> None:
        self.calendar_name, self._calendar = chosen_calendar(
            self.settings.calendar, calendars, self.stock
        )

    def link(self, steps: Mapping[str, Step[Any]], rules: Mapping[str, Rule]) -> None:
        for key, name in self.rule_names():
            if name not in rules:
                raise LinkError(key, f"there is no [rules.{name}]", name, tuple(rules))
        self._rules = {name: rules[name] for _, name in self.rule_names()}
        self._assessment = assessment_named(self.settings.assessment, steps)
        self._limits = limits_source(self._calendar, self.stock, steps)

    def inputs(self) -> list[Input]:
        needed = [Input("assessment", ASSESSMENT, self.settings.assessment), *self.index_inputs()]
        if self._limits:
            needed.append(Input("calendar", LIMITS, self._limits))
        # As inputs, the calendar's series are checked: a misspelt one would change nothing.
        addresses, blocks = {one.address for one in needed}, {one.block for one in needed}
        for key in self._calendar.series:
            if "." in key and key.partition(".")[0] in blocks and key not in addresses:
                needed.append(Input(f"calendars.{self.calendar_name}.series", "index", key))
        return needed

    def peeled(self, years: int, lost: Iterable[str]) -> Self:
        """Today's `previous_limit_t` was not that of earlier years, so they take the limits set."""
        step = copy.copy(self)
        step._rules = {
            name: rule.model_copy(update={"previous_limit_t": None})
            for name, rule in self._rules.items()
        }
        step._calendar = self._calendar.years_earlier(years)
        step._assessment = self._assessment.peeled(years, lost)
        return step

    def index_inputs(self) -> list[Input]:
        """Returns the indices that the rules follow."""
        followed = {rule.index: name for name, rule in self._rules.items() if rule.index}
        return [Input(f"rules.{name}.index", "index", index) for index, name in followed.items()]

    def indices(self, context: Context) -> "Indices":
        """Returns the yearly values and CVs of those indices."""
        from models.management.observations import ObservedIndex

        observed = {}
        for index in self.index_inputs():
            rows = one_series(context, index)
            observed[index.address] = ObservedIndex(
                address=f"{index.block}.{rows['category'].first()!s}",
                values=yearly_means(rows),
                cv=yearly_means(rows.with_columns(estimate="cv")),
            )
        return observed

    def timing(self, assessment: "AssessedStock", context: Context) -> "Timing":
        """Returns the calendar's years for this assessment, with the limits that were set."""
        from models.management.calendar import timing_of

        if self._calendar.interim_f:
            assessment.basis.require_one_f("the calendar's interim_f")
        limits = {}
        if self._limits:
            limits = dict(context.reader(self._limits).clean_rows("year", "limit_t").rows())
        return timing_of(self._calendar, assessment.history, limits)

    def recipe(self, with_defaults: bool) -> dict[str, Any]:
        rules = {
            name: rule.model_dump(exclude_unset=not with_defaults)
            for name, rule in self._rules.items()
        }
        calendar = self._calendar.model_dump(exclude_unset=not with_defaults, exclude={"stock"})
        return super().recipe(with_defaults) | {
            "rule_settings": rules,
            "calendar_settings": calendar,
        }

    def _labelled(self, rows: pl.DataFrame) -> pl.DataFrame:
        return rows.with_columns(assessment=pl.lit(self.settings.assessment))
