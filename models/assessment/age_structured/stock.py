"""The stock after the last year, fished as in the reference years. Arrays start with a batch.

F is apical: the sum over fleets and seasons of the fully selected rate times its duration.
"""

from collections.abc import Callable
from types import ModuleType
from typing import NamedTuple

import numpy as np
from scipy.optimize.elementwise import find_root

from models.arrays import Array, Float
from models.assessment.age_structured import dynamics
from models.assessment.age_structured.calendar import Calendar
from models.assessment.age_structured.dynamics import exposure, total
from models.assessment.age_structured.objective import Report
from models.assessment.age_structured.problem import Problem
from models.assessment.age_structured.settings import Reference
from models.assessment.age_structured.stock_recruit import StockRecruit
from models.base import ModelError
from models.batches import Tree, select


class Stock(NamedTuple):
    numbers: Float[Array, "batch sex age"]
    mortality: Float[Array, "batch sex age"]
    relative_f: Float[Array, "batch season sex age"]  # the rate of fishing at an F of one
    relative_yield: Float[Array, "batch season sex age"]  # that, times the weight of a fish caught
    spawning_output: Float[Array, "batch sex age"]
    body_weight: Float[Array, "batch sex age"]  # on 1 January
    recruit_entry: Float[Array, "batch sex"]
    stock_recruit: StockRecruit
    sigma: Float[Array, "batch"]
    max_f: Float[Array, "batch"]  # at which some fleet's rate is the largest allowed


def stock_of(problem: Problem, reports: Report) -> Stock:
    """Returns the stock after the last year, for each of a batch of reports."""
    data, dimensions = problem.data, problem.dimensions
    years, fleets = dimensions.reference_years("fishing_years"), data.catches.fleets
    if not data.catches.amount[1 + years].any():
        raise ModelError("nothing was caught in reference.fishing_years, so F has no pattern")
    rates = reports.f[:, years].sum(1)
    rates /= (rates.sum(2) @ dimensions.calendar.durations)[:, None, None]
    patterns = data.patterns[-1, fleets]
    selectivity = reports.selectivity.at_age[:, patterns]
    if data.weights:
        selected_weight = selectivity * data.weights.fleets[-1, :, fleets]
    else:
        selected_weight = reports.selectivity.weight_at_age[:, patterns]
    return Stock(
        numbers=reports.final_numbers,
        mortality=reports.biology.mortality,
        relative_f=np.einsum("nsf,nfsxa->nsxa", rates, selectivity),
        relative_yield=np.einsum("nsf,nfsxa->nsxa", rates, selected_weight),
        spawning_output=reports.spawning_output[:, -1],
        body_weight=reports.body_weight[:, -1],
        recruit_entry=reports.biology.recruit_entry,
        stock_recruit=reports.initial.stock_recruit,
        sigma=reports.values[:, data.recruitment.sigma],
        max_f=data.catches.max_f / rates.max((1, 2)),
    )


def with_mortality_times(
    calendar: Calendar, stock: Stock, multiplier: Float[Array, "batch"], xp: ModuleType = np
) -> Stock:
    """Returns the stock in a year whose natural mortality is this multiple of the average."""
    mortality, recruit_entry = dynamics.scaled_mortality(
        calendar, stock.mortality, stock.recruit_entry, multiplier, xp
    )
    return stock._replace(mortality=mortality, recruit_entry=recruit_entry)


class Year(NamedTuple):
    """What happened in a year."""

    f: Float[Array, "*batch"]
    ssb: Float[Array, "*batch"]
    recruits: Float[Array, "*batch"]
    catch: Float[Array, "*batch"]
    catch_numbers: Float[Array, "*batch"]
    numbers: Float[Array, "*batch sex age"]  # on 1 January, of those that have settled
    body_weight: Float[Array, "*batch sex age"]
    mortality: Float[Array, "*#batch sex age"]
    f_at_age: Float[Array, "*batch sex age"]  # summed over the year

    def biomass(self, reference: Reference) -> Float[Array, "*batch"]:
        """Returns the biomass of the summary age and older, on 1 January."""
        return total((self.numbers * self.body_weight)[..., reference.summary_age :])

    def reported_f(self, reference: Reference, xp: ModuleType = np) -> Float[Array, "*batch"]:
        """Returns F on the basis that the settings choose.

        A mean over ages is Z - M = log(sum(N exp(-M)) / sum(N exp(-M - F))). The sums are over
        sexes and ages, or, for the unweighted mean, over sexes at each age.
        """
        if reference.f_basis == "harvest_rate":
            return self.catch / self.biomass(reference)
        if reference.f_basis == "harvest_numbers":
            return self.catch_numbers / total(self.numbers[..., reference.summary_age :])
        if not reference.f_ages:
            return self.f
        ages = slice(reference.f_ages[0], reference.f_ages[1] + 1)
        unfished = (self.numbers * xp.exp(-self.mortality))[..., ages] + 1e-300
        fished = unfished * xp.exp(-self.f_at_age[..., ages])
        axes = (-2, -1) if reference.f_basis == "mean" else (-2,)
        ratio = unfished.sum(axes, keepdims=True) / fished.sum(axes, keepdims=True)
        return xp.log(ratio).mean((-2, -1))


def _year(
    calendar: Calendar,
    stock: Stock,
    f: Float[Array, "batch"],
    ssb: Float[Array, "batch"],
    recruits: Float[Array, "batch"],
    numbers: Float[Array, "batch season sex age"],
    xp: ModuleType = np,
) -> Year:
    """With the catch by Baranov's equation, from the numbers at each season's start."""
    rates = f[:, None, None, None] * stock.relative_f
    durations = calendar.durations[:, None, None]
    exposed = numbers * exposure(stock.mortality[:, None] + rates, durations, xp)
    return Year(
        f=f,
        ssb=ssb,
        recruits=recruits,
        catch=f * total(exposed * stock.relative_yield).sum(1),
        catch_numbers=total(exposed * rates).sum(1),
        numbers=numbers[:, 0] * calendar.present[0],
        body_weight=stock.body_weight,
        mortality=stock.mortality,
        f_at_age=(rates * durations).sum(1),
    )


def fish_a_year(
    calendar: Calendar,
    stock: Stock,
    f: Float[Array, "batch"],
    recruitment_multiplier: Float[Array, "batch"],
    xp: ModuleType = np,
) -> tuple[Year, Stock]:
    """Returns a year at this F, and the stock after it. The multiplier scales the curve's R."""
    numbers, by_season = stock.numbers, []
    for season, duration in enumerate(calendar.durations):
        z = stock.mortality + f[:, None, None] * stock.relative_f[:, season]
        if season == calendar.spawning.season:
            ssb = dynamics.spawning_biomass(calendar, numbers, z, stock.spawning_output, xp)
            recruits = recruitment_multiplier * stock.stock_recruit.recruits(ssb, xp)
            numbers = dynamics.with_recruits(numbers, recruits, stock.recruit_entry, xp)
        by_season.append(numbers)
        numbers = numbers * xp.exp(-z * duration * calendar.present[season])
    year = _year(calendar, stock, f, ssb, recruits, xp.stack(by_season, 1), xp)
    return year, stock._replace(numbers=dynamics.a_year_older(numbers, xp))


def per_recruit(calendar: Calendar, stock: Stock, f: Float[np.ndarray, "batch"]) -> Year:
    """Returns a year at equilibrium under this F, with one recruit."""
    z = stock.mortality[:, None] + f[:, None, None, None] * stock.relative_f
    numbers = dynamics.numbers_per_recruit(calendar, z, stock.recruit_entry)
    season = calendar.spawning.season
    ssb = dynamics.spawning_biomass(
        calendar, numbers[:, season], z[:, season], stock.spawning_output
    )
    return _year(calendar, stock, f, ssb, np.ones(f.size), numbers)


def solve(
    excess: Callable[[Tree, Float[np.ndarray, "unsolved"]], Float[np.ndarray, "unsolved"]],
    batch: Tree,
    low: Float[np.ndarray, "batch"] | float,
    high: Float[np.ndarray, "batch"],
) -> Float[np.ndarray, "batch"]:
    """Returns the x at which `excess(batch, x)`, which rises with x, is zero; or the nearer end."""
    low = np.broadcast_to(low, high.shape)
    root = find_root(
        lambda x, members: excess(select(batch, members.astype(int)), x),
        (low, high),
        args=(np.arange(high.size),),
        tolerances={"xrtol": 1e-10},
    )
    nearer_end = np.where(excess(batch, high) < 0, high, low)
    return np.where(root.success, root.x, nearer_end)
