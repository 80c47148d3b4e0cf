"""The age-structured model as the truth of a management strategy evaluation."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Self

import numpy as np

from models.arrays import Array, Bool, Float, Int
from models.assessment.age_structured import trajectories
from models.assessment.age_structured.calendar import Calendar
from models.assessment.age_structured.reference_points import Equilibria
from models.assessment.age_structured.status import drawn_stocks, last_catch, stock_status
from models.assessment.age_structured.stock import Stock, Year, fish_a_year
from models.assessment.age_structured.stock_recruit import StockRecruit
from models.assessment.age_structured.uncertainty import Uncertainty
from models.base import ModelError
from models.batches import select
from models.jax64 import jax, jnp
from models.management.mse.operating_model import FishedYear, OperatingModel, SimulatedStock
from models.management.mse.settings import Conditions, MseSettings
from models.management.status import StockStatus

_NEWTON_STEPS = 50
_F_TOLERANCE = 1e-10


class _Reporting(NamedTuple):
    """What F and biomass need of the reference settings, in a form that hashes."""

    f_basis: str
    f_ages: tuple[int, ...] | None
    summary_age: int


class _NewtonState(NamedTuple):
    f: Float[Array, "replicate"]
    largest_change: Float[Array, ""]
    steps: Int[Array, ""]


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class AgeStructuredStock:
    """A `SimulatedStock`, whose process error acts on recruitment. Its FMSY is apical."""

    stock: Stock
    unfished_numbers: Float[Array, "replicate sex age"]  # had it never been fished
    fmsy: Float[Array, "replicate"]
    ssbmsy: Float[Array, "replicate"]
    assessed_stock_recruit: StockRecruit
    assessed_fmsy: Float[Array, "replicate"]
    assessed_ssbmsy: Float[Array, "replicate"]
    calendar: Calendar = field(metadata={"static": True})
    reporting: Any = field(metadata={"static": True})  # _Reporting, in place of the settings

    def _year(self, f: Float[Array, "replicate"], multiplier: Float[Array, "replicate"]) -> Year:
        return fish_a_year(self.calendar, self.stock, f, multiplier, jnp)[0]

    def _f_that_gives(
        self,
        wanted: Float[Array, "replicate"],
        measure: Callable[[Year], Float[Array, "replicate"]],
        multiplier: Float[Array, "replicate"],
    ) -> Float[Array, "replicate"]:
        """By Newton's method, or else the largest F. Catch is concave in F, so the steps rise."""

        def step(state: _NewtonState) -> _NewtonState:
            value, derivative = jax.jvp(
                lambda f: measure(self._year(f, multiplier)), (state.f,), (jnp.ones_like(state.f),)
            )
            change = (wanted - value) / jnp.maximum(derivative, 1e-300)
            f = jnp.clip(state.f + change, 0, self.stock.max_f)
            return _NewtonState(f, jnp.abs(f - state.f).max(), state.steps + 1)

        def moving(state: _NewtonState) -> Bool[Array, ""]:
            return (state.largest_change > _F_TOLERANCE) & (state.steps < _NEWTON_STEPS)

        start = _NewtonState(f=jnp.zeros_like(self.fmsy), largest_change=jnp.inf, steps=0)
        return jax.lax.while_loop(moving, step, start).f

    def biomass(self, process_multiplier: Float[Array, "replicate"]) -> Float[Array, "replicate"]:
        """Returns the summary biomass on 1 January."""
        return self._year(jnp.zeros_like(self.fmsy), process_multiplier).biomass(self.reporting)

    def assessed(self, assessment_error: Float[Array, "replicate"]) -> StockStatus:
        """Returns what a rule sees: numbers misjudged by this factor, and recruits on the curve."""
        perceived = self.stock._replace(
            numbers=self.stock.numbers * assessment_error[:, None, None],
            stock_recruit=self.assessed_stock_recruit,
        )
        return stock_status(
            self.calendar,
            perceived,
            apical_fmsy=self.assessed_fmsy,
            ssbmsy=self.assessed_ssbmsy,
            recruitment_multiplier=jnp.ones_like(assessment_error),
            unfished_numbers=self.unfished_numbers,
            xp=jnp,
        )

    def catch_at(
        self,
        f: Float[Array, "replicate"],
        relative: bool,
        process_multiplier: Float[Array, "replicate"],
    ) -> Float[Array, "replicate"]:
        """Returns the catch at an F on the assessment's basis, or at F x FMSY if `relative`."""
        if relative:
            apical_f = f * self.assessed_fmsy
        else:
            apical_f = self._f_that_gives(
                f, lambda year: year.reported_f(self.reporting, jnp), process_multiplier
            )
        return self._year(apical_f, process_multiplier).catch

    def fish(
        self, catch: Float[Array, "replicate"], process_multiplier: Float[Array, "replicate"]
    ) -> tuple[Self, FishedYear]:
        """Returns the stocks a year later, and what happened in the year."""
        f = self._f_that_gives(catch, lambda year: year.catch, process_multiplier)
        year, stock = fish_a_year(self.calendar, self.stock, f, process_multiplier, jnp)
        unfished = self.stock._replace(numbers=self.unfished_numbers)
        no_fishing = jnp.zeros_like(f)
        _, unfished = fish_a_year(self.calendar, unfished, no_fishing, process_multiplier, jnp)
        fished = FishedYear(
            b_over_bmsy=year.ssb / self.ssbmsy, f_over_fmsy=f / self.fmsy, catch=year.catch
        )
        return replace(self, stock=stock, unfished_numbers=unfished.numbers), fished


def operating_model(uncertainty: Uncertainty, settings: MseSettings) -> OperatingModel:
    """Returns replicates drawn from the estimates' errors, as if their logs were jointly normal."""
    problem, count = uncertainty.fit.problem, settings.replicates
    calendar, reference = problem.dimensions.calendar, problem.settings.reference
    past = trajectories.past(problem, uncertainty.reports)
    _, unfished_numbers = trajectories.unfished(problem, uncertainty.reports, uncertainty.stock)
    more = (unfished_numbers, past.biomass(reference))
    if settings.parameter_error:
        # Twice as many as are needed, since some may have no FMSY.
        rng = np.random.default_rng(settings.seed)
        stock, more = drawn_stocks(uncertainty, more, 2 * count, rng)
    else:
        stock, more = select((uncertainty.stock, more), np.zeros(count, int))
    with np.errstate(all="ignore"):
        faults = Equilibria(calendar, stock, reference).faults
    usable = np.flatnonzero([not fault for fault in faults])
    if usable.size < count:
        raise ModelError(
            "over half of the stocks drawn from the assessment's errors have no FMSY. "
            "Set parameter_error = false."
        )
    stock, (unfished_numbers, biomass) = select((stock, more), usable[:count])
    assessed_msy = Equilibria(calendar, stock, reference).msy
    f_ages = tuple(reference.f_ages) if reference.f_ages else None
    reporting = _Reporting(reference.f_basis, f_ages, reference.summary_age)

    def stocks_under(conditions: Conditions) -> SimulatedStock:
        true_stock = stock
        if conditions.steepness:
            curve = stock.stock_recruit.with_steepness(np.full(count, conditions.steepness))
            true_stock = stock._replace(stock_recruit=curve)
        equilibria = Equilibria(calendar, true_stock, reference)
        for fault in equilibria.faults:
            if fault:
                raise ModelError(f"at a steepness of {conditions.steepness}, {fault}")
        return AgeStructuredStock(
            stock=true_stock,
            unfished_numbers=unfished_numbers,
            fmsy=equilibria.msy.f,
            ssbmsy=equilibria.msy.ssb,
            assessed_stock_recruit=stock.stock_recruit,
            assessed_fmsy=assessed_msy.f,
            assessed_ssbmsy=assessed_msy.ssb,
            calendar=calendar,
            reporting=reporting,
        )

    warning = None
    if skipped := usable[count - 1] + 1 - count:
        warning = f"{skipped} drawn stocks had no FMSY, and others took their place."
    fitted = uncertainty.equilibria
    deterministic = problem.settings.recruitment.deterministic
    return OperatingModel(
        stocks_under=stocks_under,
        years=problem.dimensions.years,
        catch=np.append(past.catch[0, :-1], last_catch(uncertainty)),
        biomass=biomass,
        process_sd=np.zeros(count) if deterministic else stock.sigma,
        mean_unbiased=True,
        index_lead=0,
        k=float(fitted.at(np.zeros_like(fitted.msy.f)).biomass(reference)[0]),
        fmsy=float(fitted.msy.catch[0] / fitted.msy.biomass(reference)[0]),
        warning=warning,
    )
