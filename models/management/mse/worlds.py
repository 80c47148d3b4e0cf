"""Operating models: batches of true stocks, which JAX carries from year to year."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Protocol, Self

from models.assessment.age_structured.calendar import Calendar
from models.assessment.age_structured.stock import Stock, Year, fish_a_year
from models.assessment.production.dynamics import fish_one_year
from models.jax64 import jax, jnp
from models.management import rules
from models.management.age_rules import Manager
from models.management.settings import Rule

_NEWTON_STEPS, _CLOSE = 50, 1e-10


class Fished(NamedTuple):
    b_over_bmsy: Any
    f_over_fmsy: Any
    catch: Any


class World(Protocol):
    """`luck` is the year's deviation, as a factor. Rules know the assessed reference points."""

    def biomass(self, luck: Any) -> Any:
        """What an index follows."""

    def limit(self, rule: Rule, error: Any, previous: Any) -> Any:
        """The rule's, for a stock whose size is misjudged by that factor."""

    def catch_at(self, f: Any, relative: bool, luck: Any) -> Any:
        """At an F on the assessment's basis, or else relative to FMSY."""

    def fish(self, catch: Any, luck: Any) -> tuple[Self, Fished]: ...


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class ProductionWorld:
    size: Any
    unfished: Any  # the size that it would have, had it never been fished
    k: Any
    z: Any
    bmsy: Any
    fmsy: Any
    assessed_fmsy: Any

    def biomass(self, luck: Any) -> Any:
        return self.size

    def limit(self, rule: Rule, error: Any, previous: Any) -> Any:
        seen = error * self.size
        status = rules.status(rule, seen / self.bmsy, self.unfished / self.k)
        return rules.catch_limit(rule, seen, status, self.assessed_fmsy, previous, jnp)

    def catch_at(self, f: Any, relative: bool, luck: Any) -> Any:
        return f * (self.assessed_fmsy if relative else 1) * self.size

    def fish(self, catch: Any, luck: Any) -> tuple[Self, Fished]:
        growth = (self.k, self.fmsy, self.z, jnp.log(luck), jnp)
        size, taken = fish_one_year(self.size, catch, *growth)
        unfished = fish_one_year(self.unfished, 0.0, *growth)[0]
        fished = Fished(self.size / self.bmsy, taken / self.size / self.fmsy, taken)
        return replace(self, size=size, unfished=unfished), fished


class Basis(NamedTuple):
    """What F and biomass need of an assessment's reference settings, in a form that hashes."""

    f_basis: str
    f_ages: tuple[int, ...] | None
    summary_age: int


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class AgeWorld:
    stock: Stock
    unfished: Any  # numbers at age, had it never been fished
    fmsy: Any
    ssbmsy: Any
    assessed_steepness: Any
    assessed_fmsy: Any
    assessed_ssbmsy: Any
    calendar: Calendar = field(metadata={"static": True})
    basis: Any = field(metadata={"static": True})

    def _year(self, f: Any, luck: Any) -> Year:
        return fish_a_year(self.calendar, self.stock, f, luck, jnp)[0]

    def _reaching(self, wanted: Any, measure: Callable[[Year], Any], luck: Any) -> Any:
        """The F that gives so much, or else the largest. Catch is concave, so Newton only rises."""

        def step(state: Any) -> Any:
            f, _, count = state
            value, slope = jax.jvp(
                lambda at: measure(self._year(at, luck)), (f,), (jnp.ones_like(f),)
            )
            moved = jnp.clip(f + (wanted - value) / jnp.maximum(slope, 1e-300), 0, self.stock.max_f)
            return moved, jnp.abs(moved - f).max(), count + 1

        def moving(state: Any) -> Any:
            return (state[1] > _CLOSE) & (state[2] < _NEWTON_STEPS)

        return jax.lax.while_loop(moving, step, (0 * self.fmsy, jnp.inf, 0))[0]

    def biomass(self, luck: Any) -> Any:
        return self._year(0 * self.fmsy, luck).biomass(self.basis)

    def limit(self, rule: Rule, error: Any, previous: Any) -> Any:
        stock, usual = self.stock, jnp.ones_like(error)
        curve = stock.curve._replace(steepness=self.assessed_steepness)
        seen = stock._replace(numbers=stock.numbers * error[:, None, None], curve=curve)
        manager = Manager(self.calendar, self.basis, self.assessed_fmsy, self.assessed_ssbmsy)
        unfished = manager.unfished(stock._replace(curve=curve), self.unfished, usual, jnp)
        return rules.capped(
            rule, manager.wanted(rule, seen, usual, unfished, jnp)[1], previous, jnp
        )

    def catch_at(self, f: Any, relative: bool, luck: Any) -> Any:
        if relative:
            return self._year(f * self.assessed_fmsy, luck).catch
        apical = self._reaching(f, lambda year: year.reported_f(self.basis, jnp), luck)
        return self._year(apical, luck).catch

    def fish(self, catch: Any, luck: Any) -> tuple[Self, Fished]:
        f = self._reaching(catch, lambda year: year.catch, luck)
        year, stock = fish_a_year(self.calendar, self.stock, f, luck, jnp)
        unfished = self.stock._replace(numbers=self.unfished)
        unfished = fish_a_year(self.calendar, unfished, 0 * f, luck, jnp)[1]
        following = replace(self, stock=stock, unfished=unfished.numbers)
        return following, Fished(year.ssb / self.ssbmsy, f / self.fmsy, year.catch)
