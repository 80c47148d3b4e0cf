"""The stock after the last year, fished as in the reference years. Arrays start with a batch."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize.elementwise import find_root

from models.assessment.age_structured import dynamics
from models.assessment.age_structured.calendar import Calendar
from models.assessment.age_structured.dynamics import Curve, exposure, total
from models.assessment.age_structured.objective import Report
from models.assessment.age_structured.problem import Problem
from models.assessment.age_structured.settings import Reference
from models.base import ModelError
from models.batches import select


class Stock(NamedTuple):
    """F is the sum over fleets and seasons of the fully selected rate times its duration."""

    numbers: Any  # [sex, age]
    mortality: Any
    fishing: Any  # [season, sex, age]: the rate at an F of one
    landing: Any  # the same, times the weight of a fish caught
    output: Any  # [sex, age]: spawning output
    body: Any  # [sex, age]: weight on 1 January
    entry: Any
    curve: Curve
    sigma: Any
    max_f: Any  # at which some fleet's rate is the largest allowed


def stock_of(problem: Problem, reports: Report) -> Stock:
    data, frame = problem.data, problem.frame
    years = frame.recent(problem.settings.reference.fishing_years, "fishing_years")
    if not data.catches.amount[1 + years].any():
        raise ModelError("nothing was caught in reference.fishing_years, so F has no pattern")
    rates, fleets = reports.f[:, years].sum(1), data.catches.fleets
    rates /= (rates.sum(2) @ frame.calendar.durations)[:, None, None]
    selected, weighed = (
        one[:, data.gears[-1, fleets]] for one in (reports.selected, reports.weighed)
    )
    if data.weights:
        weighed = selected * data.weights.fleets[-1, :, fleets]
    return Stock(
        reports.after,
        reports.biology.mortality,
        np.einsum("nsf,nfsxa->nsxa", rates, selected),
        np.einsum("nsf,nfsxa->nsxa", rates, weighed),
        reports.output[:, -1],
        reports.body[:, -1],
        reports.biology.entry,
        reports.start.curve,
        reports.values[:, data.recruitment[2]],
        data.catches.max_f / rates.max((1, 2)),
    )


class Year(NamedTuple):
    f: Any
    ssb: Any
    recruits: Any
    catch: Any
    caught: Any  # in numbers
    numbers: Any  # [sex, age], on 1 January, of those that have settled
    body: Any
    mortality: Any
    fishing: Any  # [sex, age]: over the year

    def biomass(self, reference: Reference) -> Any:
        return total((self.numbers * self.body)[..., reference.summary_age :])

    def reported_f(self, reference: Reference, xp: Any = np) -> Any:
        if reference.f_basis == "harvest_rate":
            return self.catch / self.biomass(reference)
        if reference.f_basis == "harvest_numbers":
            return self.caught / total(self.numbers[..., reference.summary_age :])
        if not reference.f_ages:
            return self.f
        ages = slice(reference.f_ages[0], reference.f_ages[1] + 1)
        spared = (self.numbers * xp.exp(-self.mortality))[..., ages] + 1e-300
        over = (-2, -1) if reference.f_basis == "mean" else (-2,)
        fished = spared * xp.exp(-self.fishing[..., ages])
        return xp.log(spared.sum(over, keepdims=True) / fished.sum(over, keepdims=True)).mean(
            (-2, -1)
        )


def _year(
    calendar: Calendar, stock: Stock, f: Any, ssb: Any, recruits: Any, numbers: Any, xp: Any = np
) -> Year:
    """`numbers` are at each season's start."""
    rates, durations = f[:, None, None, None] * stock.fishing, calendar.durations[:, None, None]
    exposed = numbers * exposure(stock.mortality[:, None] + rates, durations, xp)
    return Year(
        f,
        ssb,
        recruits,
        f * total(exposed * stock.landing).sum(1),
        total(exposed * rates).sum(1),
        numbers[:, 0] * calendar.present[0],
        stock.body,
        stock.mortality,
        (rates * durations).sum(1),
    )


def fish_a_year(
    calendar: Calendar, stock: Stock, f: Any, luck: Any, xp: Any = np
) -> tuple[Year, Stock]:
    """`luck` is the ratio of recruitment to the curve's."""
    numbers, each = stock.numbers, []
    for season, duration in enumerate(calendar.durations):
        z = stock.mortality + f[:, None, None] * stock.fishing[:, season]
        if season == calendar.spawning[0]:
            ssb = dynamics.spawning_biomass(calendar, numbers, z, stock.output, xp)
            recruits = luck * stock.curve.recruits(ssb)
            numbers = dynamics.with_recruits(numbers, recruits, stock.entry, xp)
        each.append(numbers)
        numbers = numbers * xp.exp(-z * duration * calendar.present[season])
    year = _year(calendar, stock, f, ssb, recruits, xp.stack(each, 1), xp)
    return year, stock._replace(numbers=dynamics.a_year_older(numbers, xp))


def one_recruit(calendar: Calendar, stock: Stock, f: Any) -> Year:
    """At equilibrium."""
    z, spawning = (
        stock.mortality[:, None] + f[:, None, None, None] * stock.fishing,
        calendar.spawning[0],
    )
    numbers = dynamics.per_recruit(calendar, z, stock.entry)
    ssb = dynamics.spawning_biomass(calendar, numbers[:, spawning], z[:, spawning], stock.output)
    return _year(calendar, stock, f, ssb, np.ones(f.size), numbers)


def solve(
    gap: Callable[[Any, np.ndarray], np.ndarray], batch: Any, low: Any, high: Any
) -> np.ndarray:
    """Where `gap(batch, x)`, which rises with x, is zero; or else the nearer end."""
    each = np.arange(high.size)
    low = low + 0 * high
    found = find_root(
        lambda x, which: gap(select(batch, which.astype(int)), x),
        (low, high),
        args=(each,),
        tolerances={"xrtol": 1e-10},
    )
    return np.where(found.success, found.x, np.where(gap(batch, high) < 0, high, low))
