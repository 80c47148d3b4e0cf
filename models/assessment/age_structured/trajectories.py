"""The stock's history as yearly quantities, for a batch of reports."""

import numpy as np

from models.arrays import Float, Int
from models.assessment.age_structured.dynamics import exposure, spawning_biomass, total
from models.assessment.age_structured.effects import NATURAL_MORTALITY, RECRUITMENT
from models.assessment.age_structured.objective import Report
from models.assessment.age_structured.population import initial_multipliers
from models.assessment.age_structured.problem import Problem
from models.assessment.age_structured.recruitment import bias_adjustment, cohorts
from models.assessment.age_structured.reference_points import Equilibria
from models.assessment.age_structured.settings import Reference
from models.assessment.age_structured.stock import Stock, Year, fish_a_year, with_mortality_times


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


def effect_on(
    process: str, problem: Problem, reports: Report
) -> Float[np.ndarray, "batch fitted_year"]:
    """Returns the log of the multiplier that series give a process in each year."""
    none = np.zeros((len(reports.ssb), problem.dimensions.fitted_years.size))
    return reports.effects.get(process, none)


def past(problem: Problem, reports: Report) -> Year:
    """Returns the model's years, as arrays that start [batch, year]."""
    calendar = problem.dimensions.calendar
    durations = calendar.durations[:, None, None]
    years = problem.dimensions.years.size
    multiplier = np.exp(effect_on(NATURAL_MORTALITY, problem, reports)[:, :years])
    mortality = reports.biology.mortality[:, None] * multiplier[..., None, None]
    rates = f_at_age(problem, reports)
    exposed = reports.numbers * exposure(mortality[:, :, None] + rates, durations)
    return Year(
        f=reports.f.sum(3) @ calendar.durations,
        ssb=reports.ssb,
        recruits=reports.recruits,
        catch=total(exposed * f_at_age(problem, reports, times_weight=True)).sum(2),
        catch_numbers=total(exposed * rates).sum(2),
        numbers=reports.numbers[:, :, 0] * calendar.present[0],
        body_weight=reports.body_weight[:, :years],
        mortality=mortality,
        f_at_age=(rates * durations).sum(2),
    )


def log_recruitment_multipliers(
    problem: Problem, reports: Report
) -> Float[np.ndarray, "batch cohort"]:
    """Returns each deviation less its bias adjustment, which leaves out the effects of series."""
    sigma = reports.values[:, problem.data.recruitment.sigma, None]
    return reports.deviations - bias_adjustment(problem.data.deviations, sigma)


def last_log_multiplier(problem: Problem, reports: Report) -> Float[np.ndarray, "batch"]:
    """Returns the same for the year past the catch, such that a forecast has its fitted recruits.

    A forecast's SSB has the weights of the reference years, which may not be that year's.
    """
    year, calendar = reports.past_catch, problem.dimensions.calendar
    assert year
    season = calendar.spawning.season
    numbers = year.numbers[:, season].copy()
    numbers[..., 0] = 0  # They are spawned then.
    ssb = spawning_biomass(calendar, numbers, year.z[:, season], reports.spawning_output[:, -1])
    on_curve = reports.initial.stock_recruit.recruits(ssb)
    return np.log(year.recruits / on_curve) - effect_on(RECRUITMENT, problem, reports)[:, -1]


def unfished(
    problem: Problem, reports: Report, stock: Stock
) -> tuple[Float[np.ndarray, "batch year"], Float[np.ndarray, "batch sex age"]]:
    """Returns dynamic B0 by year, and the numbers after the last year.

    They are those of a stock with the same deviations and effects, that was never fished.
    """
    calendar, years = problem.dimensions.calendar, problem.dimensions.years.size
    logs = log_recruitment_multipliers(problem, reports)
    at_start = initial_multipliers(calendar, logs[:, : calendar.plus_age])
    of_series = effect_on(RECRUITMENT, problem, reports)[:, :years]
    multipliers = np.exp(logs[:, calendar.plus_age :] + of_series)
    on_mortality = np.exp(effect_on(NATURAL_MORTALITY, problem, reports))
    numbers = reports.initial.unfished_numbers * at_start
    no_fishing, ssb = np.zeros_like(stock.sigma), []
    for index in range(years):
        this_year = with_mortality_times(calendar, stock, on_mortality[:, index])._replace(
            numbers=numbers, spawning_output=reports.spawning_output[:, index]
        )
        year, following = fish_a_year(calendar, this_year, no_fishing, multipliers[:, index])
        numbers = following.numbers
        ssb.append(year.ssb)
    return np.stack(ssb, 1), numbers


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
    """Returns the years that have a recruitment deviation, and their deviations.

    That of a year past the catch is among them only if the data observe it.
    """
    has_deviation, last = problem.data.deviations.weight > 0, problem.data.last_deviation
    years, values = cohorts(problem.dimensions)[has_deviation], reports.deviations[:, has_deviation]
    if not (last and problem.observes_last_recruits):
        return years, values
    return (
        np.append(years, problem.dimensions.fitted_years[-1]),
        np.column_stack([values, reports.values[:, last.parameter]]),
    )
