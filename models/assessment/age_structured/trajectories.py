"""The stock's history as yearly quantities, for a batch of reports."""

from typing import Any

import numpy as np

from models.assessment.age_structured.deviations import cohorts
from models.assessment.age_structured.dynamics import exposure, total
from models.assessment.age_structured.objective import Report
from models.assessment.age_structured.population import initial_luck
from models.assessment.age_structured.problem import Problem
from models.assessment.age_structured.reference_points import Equilibria
from models.assessment.age_structured.stock import Stock, Year, fish_a_year


def fishing_at_age(problem: Problem, reports: Report, weighed: bool = False) -> np.ndarray:
    """[batch, year, season, sex, age]: the rate, or that times the weight of a fish caught."""
    data, fleets = problem.data, problem.data.catches.fleets
    by_gear = reports.weighed if weighed and not data.weights else reports.selected
    years = []
    for year, gears in enumerate(data.gears[:-1, fleets]):
        each = by_gear[:, gears]
        if weighed and data.weights:
            each = each * data.weights.fleets[year, :, fleets]
        years.append(np.einsum("nsf,nfsxa->nsxa", reports.f[:, year], each))
    return np.stack(years, 1)


def past(problem: Problem, reports: Report) -> Year:
    """Arrays start [batch, year]."""
    calendar, mortality = problem.frame.calendar, reports.biology.mortality[:, None]
    rates, durations = fishing_at_age(problem, reports), calendar.durations[:, None, None]
    exposed = reports.numbers * exposure(mortality[:, None] + rates, durations)
    return Year(
        reports.f.sum(3) @ calendar.durations,
        reports.ssb,
        reports.recruits,
        total(exposed * fishing_at_age(problem, reports, weighed=True)).sum(2),
        total(exposed * rates).sum(2),
        reports.numbers[:, :, 0] * calendar.present[0],
        reports.body[:, :-1],
        mortality,
        (rates * durations).sum(2),
    )


def log_luck(problem: Problem, reports: Report) -> np.ndarray:
    """[batch, cohort]: the log of recruitment over the curve's."""
    sigma = reports.values[:, problem.data.recruitment[2], None]
    return reports.deviations - problem.data.deviations.bias * sigma**2 / 2


def unfished(problem: Problem, reports: Report, stock: Stock) -> tuple[np.ndarray, np.ndarray]:
    """Dynamic B0 by year, and the numbers after the last: the same luck, had none been caught."""
    calendar, logs, path = problem.frame.calendar, log_luck(problem, reports), []
    first = reports.start.unfished * initial_luck(calendar, logs[:, : calendar.plus_age])
    stock, luck = stock._replace(numbers=first), np.exp(logs)
    for place in range(problem.frame.years.size):
        stock = stock._replace(output=reports.output[:, place])
        year, stock = fish_a_year(
            calendar, stock, 0 * stock.sigma, luck[:, calendar.plus_age + place]
        )
        path.append(year.ssb)
    return np.stack(path, 1), stock.numbers


def quantities(years: Year, equilibria: Equilibria, which: Any = np.s_[:]) -> dict[str, np.ndarray]:
    """Of the past or of a projection. `which` gives each one's place among the equilibria."""
    reference, msy = equilibria.reference, equilibria.msy
    f = years.reported_f(reference)
    return {
        "ssb": years.ssb,
        "biomass": years.biomass(reference),
        "recruitment": years.recruits,
        "catch": years.catch,
        "f": f,
        "b_over_bmsy": years.ssb / msy.ssb[which, None],
        "f_over_fmsy": f / msy.reported_f(reference)[which, None],
        "depletion": years.ssb / equilibria.fitted.curve.ssb0[which, None],
    }


def deviations(problem: Problem, reports: Report) -> tuple[np.ndarray, np.ndarray]:
    """The years that have one, and theirs."""
    has = problem.data.deviations.weight > 0
    return cohorts(problem.frame)[has], reports.deviations[:, has]
