"""One scenario's replicates, with all that they will meet. Every procedure is tried on them."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from models.arrays import Float, Int
from models.base import ModelError
from models.management.calendar import Schedule, Timing
from models.management.forecast import Outlook, interim_targets
from models.management.mse import errors, perception
from models.management.mse.errors import RandomNumbers, Stream
from models.management.mse.loop import Nature, Perception, interim_catches
from models.management.mse.monitoring import Survey, survey_of
from models.management.mse.operating_model import OperatingModel
from models.management.mse.study import Study
from models.management.variability import Variability, require_effects


class Trial:
    """A scenario. Its years run from that after the last catch."""

    def __init__(self, study: Study, name: str) -> None:
        self.study, self.name = study, name
        self.conditions = study.settings.conditions()[name]
        self.timing, self.assumed_years = study.timing_in(self.conditions)
        self.truth = study.truth_in(self.conditions)
        self.outlook = Outlook(study.own.assessment, self.timing)
        self.interim_years = len(self.timing.interim)
        self.years = self.timing.first_year + np.arange(self.interim_years + study.settings.years)
        self.members = [
            Member(self, model, RandomNumbers(study.settings.seed, number, model.replicates))
            for number, model in enumerate(self.truth.models)
        ]
        fits = [one for member in self.members for one in member.variabilities]
        require_effects(fits, self.conditions.climate)

    @property
    def all_years(self) -> Int[np.ndarray, "all_years"]:
        """Returns the years of the catch, and then its own."""
        return np.append(self.timing.history.years, self.years)

    @property
    def delay(self) -> int:
        """Returns the years from the stock that an assessment starts from to the year governed."""
        return max(self.assumed_years, self.timing.biomass_lag)

    @property
    def forecast_years(self) -> int:
        """Returns the years from that stock to the one that a rule sees."""
        return self.delay - self.timing.biomass_lag

    @property
    def believes_truth(self) -> bool:
        """Returns whether the truth is the assessment that gives the advice."""
        return self.truth is self.study.own

    def schedule(self, index: str) -> Schedule:
        """Returns when a series has values, and when they are known."""
        series = self.study.indices[index]
        return self.timing.schedule(series.address, list(series.values))

    @cached_property
    def advised_status(self) -> Float[np.ndarray, "5"]:
        """Returns the logs of the status that the advice rests on."""
        return perception.log_status(self.outlook.status)

    @cached_property
    def lasting_error(self) -> Float[np.ndarray, "5"]:
        """Returns how far the advice's status is from the estimates of the true assessment."""
        if self.believes_truth:
            return np.zeros(perception.PARTS)
        true = self.truth.assessment
        status = Outlook(true, replace(self.timing, history=true.history)).status
        return perception.error_of(self.advised_status, status)

    @cached_property
    def own_error_root(self) -> Float[np.ndarray, "5 5"]:
        """Returns the root of the covariance of the advice's errors, over its draws."""
        seen = self.outlook.expected_of(self.outlook.assessment.draws()).seen
        return perception.covariance_root(perception.error_of(self.advised_status, seen))

    def believed_fmsy(self, what: str) -> float:
        """Returns the FMSY of the block's assessment over that of the true one."""
        if self.believes_truth:
            return 1.0
        self.require_one_f(what)
        own, true = (
            np.median(truth.assessment.estimate().reference_points()["fmsy"])
            for truth in (self.study.own, self.truth)
        )
        return float(own / true)

    def require_one_f(self, what: str) -> None:
        """Raises ModelError unless an F means the same in the truth as in the advice."""
        own, true = self.study.own.assessment.basis, self.truth.assessment.basis
        own.require_one_f(what)
        if (own.f_basis, own.f_definition) != (true.f_basis, true.f_definition):
            raise ModelError(
                f"{what} cannot serve the scenario {self.name}, as {self.conditions.assessment} "
                f"and {self.study.settings.assessment} define F in different ways"
            )

    @cached_property
    def price_errors(self) -> Float[np.ndarray, "replicate year"]:
        """Returns the multipliers of the price, for the replicates of all members."""
        sd = self.conditions.price.sd if self.conditions.price else 0.0
        return np.vstack(
            [one.random.lognormal(Stream.PRICE, self.years.size, 1.0, sd) for one in self.members]
        )


@dataclass(frozen=True)
class Member:
    """The replicates of one operating model."""

    trial: Trial
    model: OperatingModel
    random: RandomNumbers

    @cached_property
    def _timing(self) -> Timing:
        """Its catch may start in another year than the advice's."""
        timing = self.trial.timing
        return replace(timing, history=timing.history._replace(years=self.model.years))

    @cached_property
    def variabilities(self) -> list[Variability]:
        """Returns each fit's process errors and effects, as the scenario has them."""
        trial, model = self.trial, self.model
        for name, effect in trial.conditions.effects.items():
            if effect.on not in model.processes:
                raise ModelError(
                    f'effects.{name}.on: the assessment has no "{effect.on}" for it to act on. '
                    f"It has {' and '.join(model.processes)}."
                )
        effects = trial.study.effects.get(trial.name, [])
        return [
            errors.in_scenario(one, trial.conditions, effects, trial.timing.first_year)
            for one in model.past.variabilities
        ]

    @cached_property
    def nature(self) -> Nature:
        """Returns the stocks, their deviations, and the errors in taking a limit."""
        trial, conditions, years = self.trial, self.trial.conditions, self.trial.years
        stated = conditions.recruitment_years
        period = (stated[0], stated[1]) if stated else trial.timing.recruitment_years
        environment = np.zeros((1, years.size))
        if conditions.environment:
            environment = errors.environmental_effect(
                conditions.environment, trial.study.environments, self.random, years.size
            )
        return Nature(
            stock=self.model.stocks_under(conditions),
            deviations=errors.true_deviations(
                self.variabilities, conditions, period, environment, self.random, years
            ),
            implementation=self.random.lognormal(
                Stream.IMPLEMENTATION,
                years.size,
                conditions.implementation_bias,
                conditions.implementation_sd,
            ),
        )

    @cached_property
    def interim_catch(self) -> Float[np.ndarray, "replicate interim_year"]:
        """Returns each replicate's catch in the years before the advice year."""
        targets = interim_targets(self.model.past, self._timing)
        catch = np.full((self.model.replicates, len(targets)), np.nan)
        f = np.zeros_like(catch)
        for year, target in enumerate(targets):
            if target.catch is None:
                f[:, year] = target.f
            else:
                catch[:, year] = target.catch
        if any(interim.f is not None for interim in self._timing.interim):
            self.trial.require_one_f("the calendar's interim_f")
        if np.isnan(catch).any():
            return np.asarray(interim_catches(self.nature, catch, f))
        return catch

    @cached_property
    def perception(self) -> Perception:
        """Returns the errors of the assessments to come."""
        trial, timing, conditions = self.trial, self._timing, self.trial.conditions
        first = np.zeros((self.model.replicates, perception.PARTS))
        if timing.biomass_year < timing.first_year:
            true = self.model.past.status_in(timing.biomass_year)
            first = perception.error_of(trial.advised_status, true)
        limit_years = trial.years.size + trial.delay
        later = perception.later_errors(
            conditions,
            normal=self.random.normal(Stream.ASSESSMENT, limit_years, perception.PARTS),
            own_root=trial.own_error_root if conditions.assessment_sd is None else None,
            offset=trial.lasting_error,
            interim_years=trial.interim_years,
        )
        foreseen = errors.foreseen_deviations(
            self.model.past.variabilities,
            self.nature.deviations,
            timing.recruitment_years,
            timing.first_year,
            span=trial.forecast_years + 1,
        )
        return Perception(first, later, foreseen)

    @cached_property
    def _surveys(self) -> dict[str, Survey]:
        trial = self.trial
        return {
            name: survey_of(
                self.model,
                trial.timing.history,
                index,
                trial.schedule(name),
                trial.conditions,
                self.random,
                trial.all_years,
            )
            for name, index in trial.study.indices.items()
        }

    def survey(self, index: str) -> Survey:
        """Returns one of the indices that procedures follow."""
        return self._surveys[index]
