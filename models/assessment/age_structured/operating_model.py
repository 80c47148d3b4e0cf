"""The age-structured model as the truth of a management strategy evaluation."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Self

import numpy as np

from models.arrays import Array, Bool, Float, Int
from models.assessment.age_structured.calendar import Calendar
from models.assessment.age_structured.ensemble import AgeEnsemble, picked
from models.assessment.age_structured.reference_points import Equilibria
from models.assessment.age_structured.status import stock_status
from models.assessment.age_structured.stock import Stock, Year, fish_a_year, with_mortality_times
from models.assessment.age_structured.stock_recruit import StockRecruit
from models.assessment.age_structured.uncertainty import Uncertainty
from models.base import ModelError
from models.batches import select
from models.jax64 import jax, jnp
from models.management.mse.operating_model import FishedYear, OperatingModel, SimulatedStock
from models.management.mse.settings import Conditions, MseSettings
from models.management.status import StockStatus
from models.management.variability import Deviations

_NEWTON_STEPS = 50
_F_TOLERANCE = 1e-10
_FEWEST_SPARE_DRAWS = 20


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

    def _under(self, deviations: Deviations) -> Stock:
        multiplier = jnp.exp(deviations.natural_mortality)
        return with_mortality_times(self.calendar, self.stock, multiplier, jnp)

    def _year(self, f: Float[Array, "replicate"], deviations: Deviations) -> Year:
        multiplier = jnp.exp(deviations.process)
        return fish_a_year(self.calendar, self._under(deviations), f, multiplier, jnp)[0]

    def _f_that_gives(
        self,
        wanted: Float[Array, "replicate"],
        measure: Callable[[Year], Float[Array, "replicate"]],
        deviations: Deviations,
    ) -> Float[Array, "replicate"]:
        """By Newton's method, or else the largest F. Catch is concave in F, so the steps rise."""

        def step(state: _NewtonState) -> _NewtonState:
            value, derivative = jax.jvp(
                lambda f: measure(self._year(f, deviations)), (state.f,), (jnp.ones_like(state.f),)
            )
            change = (wanted - value) / jnp.maximum(derivative, 1e-300)
            f = jnp.clip(state.f + change, 0, self.stock.max_f)
            return _NewtonState(f, jnp.abs(f - state.f).max(), state.steps + 1)

        def moving(state: _NewtonState) -> Bool[Array, ""]:
            return (state.largest_change > _F_TOLERANCE) & (state.steps < _NEWTON_STEPS)

        start = _NewtonState(f=jnp.zeros_like(self.fmsy), largest_change=jnp.inf, steps=0)
        return jax.lax.while_loop(moving, step, start).f

    def biomass(self, deviations: Deviations) -> Float[Array, "replicate"]:
        """Returns the summary biomass on 1 January."""
        return self._year(jnp.zeros_like(self.fmsy), deviations).biomass(self.reporting)

    def assessed(self, deviations: Deviations) -> StockStatus:
        """Returns the status of the true numbers, with new recruits from the fitted curve."""
        return stock_status(
            self.calendar,
            self._under(deviations)._replace(stock_recruit=self.assessed_stock_recruit),
            apical_fmsy=self.assessed_fmsy,
            ssbmsy=self.assessed_ssbmsy,
            recruitment_multiplier=jnp.exp(deviations.process),
            unfished_numbers=self.unfished_numbers,
            xp=jnp,
        )

    def catch_at(
        self, f: Float[Array, "replicate"], relative: bool, deviations: Deviations
    ) -> Float[Array, "replicate"]:
        """Returns the catch at an F on the assessment's basis, or at F x FMSY if `relative`."""
        if relative:
            apical_f = f * self.assessed_fmsy
        else:
            apical_f = self._f_that_gives(
                f, lambda year: year.reported_f(self.reporting, jnp), deviations
            )
        return self._year(apical_f, deviations).catch

    def fish(
        self, catch: Float[Array, "replicate"], deviations: Deviations
    ) -> tuple[Self, FishedYear]:
        """Returns the stocks a year later, and what happened in the year."""
        this_year, multiplier = self._under(deviations), jnp.exp(deviations.process)
        f = self._f_that_gives(catch, lambda year: year.catch, deviations)
        year, fished = fish_a_year(self.calendar, this_year, f, multiplier, jnp)
        unfished = this_year._replace(numbers=self.unfished_numbers)
        _, unfished = fish_a_year(self.calendar, unfished, jnp.zeros_like(f), multiplier, jnp)
        following = replace(
            self,
            stock=self.stock._replace(numbers=fished.numbers),
            unfished_numbers=unfished.numbers,
        )
        return following, FishedYear(
            biomass=year.biomass(self.reporting),
            b_over_bmsy=year.ssb / self.ssbmsy,
            depletion=year.ssb / self.stock.stock_recruit.ssb0,
            f_over_fmsy=f / self.fmsy,
            catch=year.catch,
        )


def _drawn_with_fmsy(uncertainty: Uncertainty, count: int, seed: int) -> tuple[AgeEnsemble, int]:
    """Returns so many draws that have an FMSY, and how many were passed over for want of one."""
    problem = uncertainty.fit.problem
    spare = max(count, _FEWEST_SPARE_DRAWS)

    def ensemble_of(chosen: Int[np.ndarray, "replicate"]) -> AgeEnsemble:
        def to_paths(batch: Any) -> Any:
            # The same seed each time, so that all quantities keep their correlation.
            draws = uncertainty.log_draws(batch, count + spare, np.random.default_rng(seed))
            return select(draws, chosen)

        return AgeEnsemble(problem, uncertainty.reports, uncertainty.equilibria, to_paths)

    stock = ensemble_of(np.arange(count + spare)).stock.stock
    with np.errstate(all="ignore"):
        faults = Equilibria(problem.dimensions.calendar, stock, problem.settings.reference).faults
    usable = np.flatnonzero([not fault for fault in faults])
    if usable.size < count:
        raise ModelError(
            "over half of the stocks drawn from the assessment's errors have no FMSY. "
            "Set parameter_error = false."
        )
    return ensemble_of(usable[:count]), int(usable[count - 1]) + 1 - count


def operating_model(uncertainty: Uncertainty, settings: MseSettings) -> OperatingModel:
    """Returns replicates drawn from the estimates' errors, as if their logs were jointly normal."""
    problem, count = uncertainty.fit.problem, settings.replicates
    calendar, reference = problem.dimensions.calendar, problem.settings.reference
    fitted = uncertainty.equilibria
    if settings.parameter_error:
        past, skipped = _drawn_with_fmsy(uncertainty, count, settings.seed)
    else:
        past, skipped = picked(problem, uncertainty.reports, fitted, np.zeros(count, int)), 0
    stock = past.stock.stock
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
            unfished_numbers=past.stock.unfished_numbers,
            fmsy=equilibria.msy.f,
            ssbmsy=equilibria.msy.ssb,
            assessed_stock_recruit=stock.stock_recruit,
            assessed_fmsy=assessed_msy.f,
            assessed_ssbmsy=assessed_msy.ssb,
            calendar=calendar,
            reporting=reporting,
        )

    warning = None
    if skipped:
        warning = f"{skipped} drawn stocks had no FMSY, and others took their place."
    return OperatingModel(
        stocks_under=stocks_under,
        past=past,
        years=problem.dimensions.years,
        processes=("recruitment", "natural_mortality"),
        k=float(fitted.at(np.zeros_like(fitted.msy.f)).biomass(reference)[0]),
        fmsy=float(fitted.msy.catch[0] / fitted.msy.biomass(reference)[0]),
        warning=warning,
    )
