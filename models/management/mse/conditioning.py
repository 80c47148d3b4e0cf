"""From a fitted assessment to the replicates of an operating model."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from models.assessment.age_structured import trajectories
from models.assessment.age_structured.fit import Fit
from models.assessment.age_structured.reference_points import Equilibria
from models.assessment.age_structured.stock import pick
from models.assessment.age_structured.uncertainty import Neighbours
from models.assessment.production.dynamics import bmsy_over_k
from models.assessment.production.posterior import StockDraws
from models.base import ModelError
from models.inference.threads import one_thread
from models.management.age_rules import drawn_stocks, last_catch
from models.management.mse.settings import Conditions, MseSettings
from models.management.mse.worlds import AgeWorld, Basis, ProductionWorld, World


@dataclass(frozen=True)
class OperatingModel:
    """Arrays start with the replicate. The future starts in the year after the last catch."""

    under: Callable[[Conditions], World]
    years: np.ndarray  # of the catch
    catch: np.ndarray  # [year]
    biomass: np.ndarray  # in those years
    process_sd: np.ndarray
    mean_unbiased: bool  # whether deviations have a mean of one, rather than a median
    index_lead: int  # 1 if the indices run a year past the catch
    k: float  # where a refitted production model's priors are centred
    fmsy: float
    note: str | None = None


def from_posterior(stock: StockDraws, settings: MseSettings) -> OperatingModel:
    """Each replicate is a draw; without parameter error, all are at the medians."""
    count = settings.replicates
    which = np.resize(np.random.default_rng(settings.seed).permutation(stock.k.size), count)

    def each(draws: np.ndarray) -> np.ndarray:
        if settings.parameter_error:
            return draws[which]
        return np.median(draws, 0, keepdims=True).repeat(count, 0)

    biomass, unfished, k, z, fmsy = map(
        each, (stock.biomass, stock.unfished(), stock.k, stock.z, stock.fmsy)
    )

    def under(conditions: Conditions) -> World:
        return ProductionWorld(
            biomass[:, -1], unfished, k, z, k * bmsy_over_k(z), conditions.productivity * fmsy, fmsy
        )

    return OperatingModel(
        under,
        stock.years[:-1],
        stock.catch,
        biomass[:, :-1],
        each(stock.tau),
        False,
        stock.advice_lag,
        float(np.median(stock.k)),
        float(np.median(stock.fmsy)),
    )


@one_thread
def from_ages(fit: Fit, settings: MseSettings) -> OperatingModel:
    """Each replicate is drawn from the estimates' errors, as if their logs were jointly normal."""
    around, count = Neighbours(fit), settings.replicates
    problem, best = fit.problem, around.equilibria
    calendar, reference = best.calendar, best.reference
    past = trajectories.past(problem, around.reports)
    more = (
        trajectories.unfished(problem, around.reports, around.stock)[1],
        past.biomass(reference),
    )
    if settings.parameter_error:
        stock, more = drawn_stocks(around, more, 2 * count, np.random.default_rng(settings.seed))
    else:
        stock, more = pick((around.stock, more), np.zeros(count, int))
    with np.errstate(all="ignore"):
        usable = np.flatnonzero([not one for one in Equilibria(calendar, stock, reference).faults])
    if usable.size < count:
        raise ModelError(
            "over half of the stocks drawn from the assessment's errors have no FMSY. "
            "Set parameter_error = false."
        )
    stock, (unfished, biomass) = pick((stock, more), usable[:count])
    assessed, skipped = Equilibria(calendar, stock, reference).msy, usable[count - 1] + 1 - count

    def under(conditions: Conditions) -> World:
        true, steepness = stock, stock.curve.steepness
        if conditions.steepness:
            curve = stock.curve._replace(steepness=np.full(count, conditions.steepness))
            true = stock._replace(curve=curve)
        points = Equilibria(calendar, true, reference)
        if fault := next(filter(None, points.faults), None):
            raise ModelError(f"at a steepness of {conditions.steepness}, {fault}")
        ages = tuple(reference.f_ages) if reference.f_ages else None
        basis, msy = Basis(reference.f_basis, ages, reference.summary_age), points.msy
        return AgeWorld(
            true, unfished, msy.f, msy.ssb, steepness, assessed.f, assessed.ssb, calendar, basis
        )

    return OperatingModel(
        under,
        problem.frame.years,
        np.append(past.catch[0, :-1], last_catch(around)),
        biomass,
        stock.sigma * (not problem.settings.recruitment.deterministic),
        True,
        0,
        float(best.at(0 * best.msy.f).biomass(reference)[0]),
        float(best.msy.catch[0] / best.msy.biomass(reference)[0]),
        f"{skipped} drawn stocks had no FMSY, and others took their place." if skipped else None,
    )
