"""All that an evaluation starts from, and the calendar of each of its scenarios."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from models.base import ModelError
from models.management.calendar import Timing, timing_of
from models.management.calendar_settings import CalendarSettings
from models.management.ensemble import AssessedStock
from models.management.mse.operating_model import OperatingModel
from models.management.mse.settings import MseScenario, MseSettings
from models.management.observations import Indices
from models.management.settings import Rule
from models.management.variability import Effect


class Truth(NamedTuple):
    """An assessment, with an operating model for each of its members."""

    assessment: AssessedStock
    models: list[OperatingModel]


class ScenarioTiming(NamedTuple):
    timing: Timing
    # How many years lie between the last catch that a decision knows and the year that it governs.
    assumed_years: int


@dataclass(frozen=True)
class Study:
    settings: MseSettings
    calendar: CalendarSettings
    timing: Timing  # of the advice
    truths: Mapping[str, Truth]  # by name: the block's assessment, and any that a scenario names
    rules: Mapping[str, Rule] = field(default_factory=dict)
    indices: Indices = field(default_factory=dict)
    # The yearly values of each `environment.source`.
    environments: Mapping[str, Mapping[int, float]] = field(default_factory=dict)
    # The stated effects of each scenario, with one coefficient for all replicates.
    effects: Mapping[str, list[Effect]] = field(default_factory=dict)

    @property
    def own(self) -> Truth:
        """Returns the assessment that gives the advice, and that the procedures believe."""
        return self.truths[self.settings.assessment]

    @cached_property
    def refit_priors(self) -> tuple[float, float]:
        """Returns the K and FMSY on which a refit's priors are centred: geometric means."""
        models = self.own.models
        logs = np.log([[model.k, model.fmsy] for model in models])
        k, fmsy = np.exp(np.average(logs, axis=0, weights=[model.replicates for model in models]))
        return float(k), float(fmsy)

    def truth_in(self, scenario: MseScenario) -> Truth:
        """Returns the assessment that a scenario takes to be true."""
        truth = self.truths[scenario.assessment or self.settings.assessment]
        last_year = int(truth.assessment.history.years[-1])
        if last_year != self.timing.first_year - 1:
            raise ModelError(
                f"the catch of {scenario.assessment} ends in {last_year}, and that of "
                f"{self.settings.assessment} in {self.timing.first_year - 1}. The true stock and "
                "the advice need the same last year of catch."
            )
        return truth

    def _put_off(self, years: int) -> dict[str, object]:
        """The calendar's keys for advice that takes effect so much later, on the same data."""
        timing = self.timing
        sees_forecast = timing.history.rules_see_forecast and timing.biomass_lag == 0
        series = {
            name: one
            if one.lag is None
            else one.model_copy(update={"lag": max(one.lag + years, 0)})
            for name, one in self.calendar.series.items()
        }
        return {
            "advice_year": timing.advice_year + years,
            "biomass_lag": 0 if sees_forecast else max(timing.biomass_lag + years, 0),
            "series": series,
        }

    def timing_in(self, scenario: MseScenario) -> ScenarioTiming:
        """Returns the calendar, with a scenario's `data_lag` and the block's `interim_catch_t`.

        The last of those catches holds on until the advice year. More of them put that year off,
        as in a projection, and later decisions keep the calendar's lags.
        """
        advice, catches = self.timing, self.settings.interim_catch_t
        later_by = 0 if scenario.data_lag is None else scenario.data_lag - advice.data_lag
        changes = self._put_off(later_by)
        if catches:
            by_year = {str(advice.first_year + index): one for index, one in enumerate(catches)}
            changes |= {"interim": "last_catch", "interim_catch_t": by_year, "interim_f": {}}
        timing = timing_of(self.calendar.model_copy(update=changes), advice.history, advice.limits)
        assumed_years = len(timing.interim)
        if len(catches) > assumed_years:
            timing = timing.with_catches(catches)
        return ScenarioTiming(replace(timing, warnings=advice.warnings), assumed_years)
