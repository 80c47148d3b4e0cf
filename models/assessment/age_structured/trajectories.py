"""The stock's history as yearly quantities, for a batch of reports."""

import numpy as np

from models.arrays import Float, Int
from models.assessment.age_structured.dynamics import exposure, total
from models.assessment.age_structured.objective import Report
from models.assessment.age_structured.population import initial_multipliers
from models.assessment.age_structured.problem import Problem
from models.assessment.age_structured.recruitment import bias_adjustment, cohorts
from models.assessment.age_structured.reference_points import Equilibria
from models.assessment.age_structured.settings import Reference
from models.assessment.age_structured.stock import Stock, Year, fish_a_year


def f_at_age(
    problem: Problem, reports: Report, times_weight: bool = False
) -> Float[np.ndarray, "batch year season sex age"]:
    """Returns the rate of fishing by all fleets, or that times the weight of a fish caught."""
    data, fleets = problem.data, problem.data.catches.fleets
    by_year = []
    for year, patterns in enumerate(data.patterns[:-1, fleets]):
        if not times_weight:
            by_fleet = reports.selectivity.at_age[:, patterns]
        elif data.weights:
            weights = data.weights.fleets[year, :, fleets]
            by_fleet = reports.selectivity.at_age[:, patterns] * weights
        else:
            by_fleet = reports.selectivity.weight_at_age[:, patterns]
        by_year.append(np.einsum("nsf,nfsxa->nsxa", reports.f[:, year], by_fleet))
    return np.stack(by_year, 1)


def past(problem: Problem, reports: Report) -> Year:
    """Returns the model's years, as arrays that start [batch, year]."""
    calendar = problem.dimensions.calendar
    durations = calendar.durations[:, None, None]
    mortality, rates = reports.biology.mortality[:, None], f_at_age(problem, reports)
    exposed = reports.numbers * exposure(mortality[:, None] + rates, durations)
    return Year(
        f=reports.f.sum(3) @ calendar.durations,
        ssb=reports.ssb,
        recruits=reports.recruits,
        catch=total(exposed * f_at_age(problem, reports, times_weight=True)).sum(2),
        catch_numbers=total(exposed * rates).sum(2),
        numbers=reports.numbers[:, :, 0] * calendar.present[0],
        body_weight=reports.body_weight[:, :-1],
        mortality=mortality,
        f_at_age=(rates * durations).sum(2),
    )


def log_recruitment_multipliers(
    problem: Problem, reports: Report
) -> Float[np.ndarray, "batch cohort"]:
    """Returns the log of recruitment over the curve's: the deviation less its bias adjustment."""
    sigma = reports.values[:, problem.data.recruitment.sigma, None]
    return reports.deviations - bias_adjustment(problem.data.deviations, sigma)


def unfished(
    problem: Problem, reports: Report, stock: Stock
) -> tuple[Float[np.ndarray, "batch year"], Float[np.ndarray, "batch sex age"]]:
    """Returns dynamic B0 by year, and the numbers after the last year.

    They are those of a stock with the same recruitment multipliers, that was never fished.
    """
    calendar = problem.dimensions.calendar
    logs = log_recruitment_multipliers(problem, reports)
    at_start = initial_multipliers(calendar, logs[:, : calendar.plus_age])
    multipliers = np.exp(logs[:, calendar.plus_age :])
    stock = stock._replace(numbers=reports.initial.unfished_numbers * at_start)
    no_fishing, ssb = np.zeros_like(stock.sigma), []
    for index in range(problem.dimensions.years.size):
        stock = stock._replace(spawning_output=reports.spawning_output[:, index])
        year, stock = fish_a_year(calendar, stock, no_fishing, multipliers[:, index])
        ssb.append(year.ssb)
    return np.stack(ssb, 1), stock.numbers


def relative_to(
    years: Year,
    reference: Reference,
    fmsy: Float[np.ndarray, "*#batch"],
    ssbmsy: Float[np.ndarray, "*#batch"],
    ssb0: Float[np.ndarray, "*#batch"],
) -> dict[str, Float[np.ndarray, "*batch"]]:
    """Returns the reported quantities by name. FMSY is on the reported basis."""
    f = years.reported_f(reference)
    return {
        "ssb": years.ssb,
        "biomass": years.biomass(reference),
        "recruitment": years.recruits,
        "catch": years.catch,
        "f": f,
        "b_over_bmsy": years.ssb / ssbmsy,
        "f_over_fmsy": f / fmsy,
        "depletion": years.ssb / ssb0,
    }


def quantities(years: Year, equilibria: Equilibria) -> dict[str, Float[np.ndarray, "batch year"]]:
    """Returns the reported quantities of the past, by name."""
    reference, msy = equilibria.reference, equilibria.msy
    ssb0 = equilibria.fitted.stock_recruit.ssb0
    return relative_to(
        years, reference, msy.reported_f(reference)[:, None], msy.ssb[:, None], ssb0[:, None]
    )


def deviations(
    problem: Problem, reports: Report
) -> tuple[Int[np.ndarray, "cohort"], Float[np.ndarray, "batch cohort"]]:
    """Returns the years that have a recruitment deviation, and their deviations."""
    has_deviation = problem.data.deviations.weight > 0
    return cohorts(problem.dimensions)[has_deviation], reports.deviations[:, has_deviation]
