"""Control rules on an age-structured stock, and the advice that they give."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl

from models.assessment import summary
from models.assessment.age_structured import trajectories
from models.assessment.age_structured.calendar import Calendar
from models.assessment.age_structured.fit import Fit
from models.assessment.age_structured.reference_points import Equilibria
from models.assessment.age_structured.settings import Reference
from models.assessment.age_structured.stock import Stock, Year, fish_a_year, pick, solve
from models.assessment.age_structured.uncertainty import Neighbours
from models.inference.threads import one_thread
from models.jax64 import jax
from models.management import rules
from models.management.advice import Indices, from_index
from models.management.settings import Rule, Scenario

_DRAWS = 2000


@dataclass(frozen=True)
class Manager:
    """Fishes a batch of stocks, each by its own reference points."""

    calendar: Calendar
    reference: Reference
    fmsy: np.ndarray
    ssbmsy: np.ndarray

    def _reaching(self, stock: Stock, luck: Any, wanted: Any, measure: Any) -> np.ndarray:
        """The F at which a measure of the year is as wanted, or else the largest allowed."""

        def gap(given: Any, f: np.ndarray) -> np.ndarray:
            return measure(fish_a_year(self.calendar, given[0], f, given[1])[0]) - given[2]

        return solve(gap, (stock, luck, wanted + 0 * luck), 0.0, stock.max_f)

    def taking(self, stock: Stock, luck: Any, catch: Any) -> np.ndarray:
        return self._reaching(stock, luck, catch, lambda year: year.catch)

    def wanted(self, rule: Rule, stock: Stock, luck: Any, unfished: Any, xp: Any = np) -> Any:
        """The F and the catch before any cap; and the SSB seen, which is the year's under FMSY."""
        seen = fish_a_year(self.calendar, stock, self.fmsy, luck, xp)[0].ssb
        status = rules.status(rule, seen / self.ssbmsy, unfished)
        f = rules.share_of_fmsy(rule, status, xp) * self.fmsy
        return f, fish_a_year(self.calendar, stock, f, luck, xp)[0].catch, seen

    def unfished(self, stock: Stock, numbers: Any, luck: Any, xp: Any = np) -> Any:
        """The year's dynamic B0 over B0, from the numbers that there would be without fishing."""
        year = fish_a_year(self.calendar, stock._replace(numbers=numbers), 0 * luck, luck, xp)[0]
        return year.ssb / stock.curve.ssb0

    def by_rule(
        self, rule: Rule, stock: Stock, luck: Any, previous: Any, unfished: Any = None
    ) -> tuple[Any, Any, Any]:
        """The F, the limit, and the SSB seen."""
        f, wanted, seen = self.wanted(rule, stock, luck, unfished)
        limit = rules.capped(rule, wanted, previous)
        return (
            np.where(limit == wanted, f, self.taking(stock, luck, limit)) if rule.max_change else f,
            limit,
            seen,
        )

    def run(
        self,
        stock: Stock,
        scenario: Scenario,
        rule: Rule | None,
        interim: list[float],
        caught: float,
        lucks: np.ndarray,
    ) -> tuple[Year, np.ndarray]:
        """As [batch, year], with whether the stock has by then fallen short of a catch."""
        years, short, limit = [], [], rules.previous_limit(rule, caught) if rule else 0.0
        for place, luck in enumerate(lucks):
            asked = interim[place] if place < len(interim) else scenario.catch_t
            if asked is not None:
                f = self.taking(stock, luck, asked)
            elif rule:
                f, asked, _ = self.by_rule(rule, stock, luck, limit)
                limit = asked
            elif scenario.f_over_fmsy is not None:
                f = scenario.f_over_fmsy * self.fmsy
            else:
                f = self._reaching(
                    stock, luck, scenario.f, lambda year: year.reported_f(self.reference)
                )
            year, stock = fish_a_year(self.calendar, stock, f, luck)
            years.append(year)
            short.append(year.catch < 0.999 * (0 if asked is None else asked))
        return jax.tree.map(lambda *each: np.stack(each, 1), *years), np.logical_or.accumulate(
            short
        ).T


def manager_of(equilibria: Equilibria, which: Any = np.s_[:]) -> Manager:
    msy = equilibria.msy
    return Manager(equilibria.calendar, equilibria.reference, msy.f[which], msy.ssb[which])


def last_catch(around: Neighbours) -> float:
    """The reported one, unless some of it was counted."""
    problem = around.fit.problem
    if not (catches := problem.data.catches).amount[-1][:, catches.counted].any():
        return float(catches.amount[-1].sum())
    return float(trajectories.past(problem, pick(around.reports, np.s_[:1])).catch[0, -1])


def drawn_stocks(
    around: Neighbours, more: Any, count: int, rng: np.random.Generator
) -> tuple[Stock, Any]:
    """From the estimates' errors, with draws of more arrays that go with them."""
    drawn, more = around.log_draws((around.stock, more), count, rng)
    curve = drawn.curve._replace(steepness=drawn.curve.steepness.clip(0.2, 1))
    return drawn._replace(curve=curve), more


@one_thread
def advise(
    fit: Fit, given: Mapping[str, Rule], level: float, indices: Indices | None = None
) -> pl.DataFrame:
    """Each rule applied to the estimates, with next year's recruits from the curve.

    The interval is that of the rule applied to draws of the stock and of those recruits.
    """
    around, rng = Neighbours(fit), np.random.default_rng(fit.problem.settings.seed)
    equilibria, year = around.equilibria, int(fit.problem.frame.years[-1]) + 1
    best, stock = manager_of(equilibria, np.s_[:1]), pick(around.stock, np.s_[:1])
    numbers = trajectories.unfished(fit.problem, around.reports, around.stock)[1]
    more = (numbers, equilibria.msy.f, equilibria.msy.ssb)
    drawn, (drawn_numbers, *points) = drawn_stocks(around, more, _DRAWS, rng)
    luck = np.exp(rng.normal(0, drawn.sigma) * (not fit.problem.settings.recruitment.deterministic))
    rows, doubtful = [], Manager(best.calendar, best.reference, *points)
    unfished = best.unfished(stock, numbers[:1], np.ones(1))
    drawn_unfished = doubtful.unfished(drawn, drawn_numbers, luck)
    for name, rule in given.items():
        previous = rules.previous_limit(rule, last_catch(around))
        _, (limit,), (ssb,) = best.by_rule(rule, stock, np.ones(1), previous, unfished)
        limits = doubtful.by_rule(rule, drawn, luck, previous, drawn_unfished)[1]
        spread = summary.describe(limits, level)
        rows.append(
            {
                "rule": name,
                "year": year,
                "catch_t": limit,
                **{key: float(spread[key]) for key in ("lower", "upper", "level")},
                "biomass_year": year,
                "biomass_t": ssb,
                "b_over_bmsy": rules.status(rule, ssb / best.ssbmsy[0], unfished[0]),
                "fmsy": equilibria.msy.reported_f(best.reference)[0],
                "previous_t": previous if rule.max_change else None,
                "definition": rules.in_words(rule, "the catch at {}FMSY", "SSBMSY"),
            }
            | (from_index(rule, indices or {}, year, previous) if rule.index else {})
        )
    return pl.DataFrame(rows)
