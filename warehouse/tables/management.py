"""Advice and projections."""

from sqlmodel import SQLModel

from warehouse.tables.base import Estimate, Interval, Versioned, column
from warehouse.tables.results import Yearly

_ABOVE_BMSY = "That biomass is at or above BMSY, or SSB at or above SSBMSY"
_GREEN = "That the stock is at or above BMSY, and F is at or below FMSY"
_BELOW_LIMIT = "That the stock is below the block's limit reference point"


class Projection(Estimate, Yearly, Versioned, table=True):
    """The stock's future under each scenario"""

    __tablename__ = "projections"
    scenario: str = column("The scenario")
    assessment: str = column("The assessment projected")


class ProjectionRisk(Versioned, table=True):
    """Probabilities under each scenario"""

    __tablename__ = "projection_risks"
    scenario: str = column("The scenario")
    assessment: str = column("The assessment projected")
    year: int = column("Year")
    p_above_bmsy: float = column(_ABOVE_BMSY)
    p_overfishing: float = column("That F is above FMSY")
    p_collapsed: float = column("That by this year the stock has been too small to give the catch")
    p_green: float | None = column(_GREEN)
    p_below_limit: float | None = column(_BELOW_LIMIT)


class ProjectionTotal(Estimate, Versioned, table=True):
    """The catch in tonnes over a span of years under each scenario, summed path by path"""

    __tablename__ = "projection_totals"
    scenario: str = column("The scenario")
    assessment: str = column("The assessment projected")
    first_year: int = column("The first year that the scenario governs")
    last_year: int = column("The last year of the sum")


class ProjectionPath(Yearly, Versioned, table=True):
    """A few single futures under each scenario"""

    __tablename__ = "projection_paths"
    scenario: str = column("The scenario")
    assessment: str = column("The assessment projected")
    path: int = column("The path, from 1. It meets the same deviations in every scenario")
    value: float | None = column("The quantity's value")


class StrategyMatrix(Versioned, table=True):
    """The Kobe strategy matrix: probabilities under each constant catch"""

    __tablename__ = "strategy_matrix"
    assessment: str = column("The assessment projected")
    catch_t: float = column("The catch of every year from the advice year on, in tonnes")
    year: int = column("Year")
    p_above_bmsy: float = column(_ABOVE_BMSY)
    p_no_overfishing: float = column("That F is at or below FMSY")
    p_green: float = column(_GREEN)


class _Limit(SQLModel):
    rule: str = column("The control rule")
    year: int = column("The year that the limit is for")
    catch_t: float = column("The limit in tonnes: the rule applied to the estimates")


class Advice(Interval, _Limit, Versioned, table=True):
    """Catch limits. The interval is that of the rule applied to every draw"""

    __tablename__ = "advice"
    assessment: str = column("The assessment used")
    definition: str = column("The rule in words")
    biomass_year: int = column("The year of that biomass")
    biomass_t: float | None = column(
        "Biomass in tonnes; in an age-structured model, SSB; none in a pool of both kinds"
    )
    b_over_bmsy: float = column("B / BMSY, or SSB / SSBMSY")
    fmsy: float | None = column("FMSY; none in a pool whose members define F in different ways")
    previous_t: float | None = column("The limit or catch from which change is capped")
    previous_basis: str | None = column("What that figure is, such as the limit of 2023")
    uncapped_t: float | None = column("The limit in tonnes before any cap, floor or ceiling")
    decided_by: str | None = column("What decides the limit: rule, closure, cap, floor or ceiling")
    last_year: int | None = column("The last year for which the limit holds")
    assumed_share: float | None = column(
        "The share of the uncapped limit that is fish of year classes that no data have seen"
    )
    last_index_year: int | None = column(
        "The last year with an index value behind the limit; in a pool, the earliest member's"
    )


class AdviceShare(Versioned, table=True):
    """Each limit's division among areas or members"""

    __tablename__ = "advice_shares"
    assessment: str = column("The assessment used")
    rule: str = column("The control rule")
    year: int = column("The year that the limit is for")
    holder: str = column("The area or member; rest is what the rule's shares leave over")
    share: float = column("Its share, as a fraction")
    catch_t: float = column("Its part of the limit, in tonnes")


class InterimYear(Versioned, table=True):
    """What the advice assumes of each year between the last catch and the advice year"""

    __tablename__ = "interim_years"
    assessment: str = column("The assessment used")
    year: int = column("Year")
    assumed: str = column("catch or f: the one that is assumed, from which the other follows")
    catch_t: float = column("The catch in tonnes")
    f: float | None = column("F, on the assessment's basis")
    f_over_fmsy: float | None = column("F / FMSY")
    b_over_bmsy: float | None = column("B / BMSY, or SSB / SSBMSY")
    p_shortfall: float = column("That the stock is too small to give the catch")


class CatchOption(Versioned, table=True):
    """What each of several catches in the advice year would do"""

    __tablename__ = "catch_options"
    assessment: str = column("The assessment used")
    option: str = column("The option's name, or that of the rule whose limit it is")
    kind: str = column("rule, standard, or own for one of the block's options")
    year: int = column("The advice year")
    catch_t: float = column("The catch in tonnes")
    catch_change: float | None = column("Its change from change_from, as a fraction")
    change_from: str = column("The last limit that was set, or else the last catch")
    f: float | None = column("The F that takes it, on the assessment's basis")
    f_over_fmsy: float | None = column("F / FMSY")
    next_biomass_t: float | None = column("Biomass or SSB in the year after, in tonnes")
    next_b_over_bmsy: float | None = column("The same, over its value at MSY")
    biomass_change: float | None = column("Its change from the advice year, as a fraction")
    p_overfishing: float = column("That F is above FMSY in the advice year")
    p_below_bmsy: float = column("That the stock is below BMSY in the year after")
    p_below_limit: float = column(f"{_BELOW_LIMIT} in the year after")
    p_shortfall: float = column("That the stock is too small to give the catch")


class HindsightLimit(Versioned, table=True):
    """What each rule gives for every past year, from today's estimates"""

    __tablename__ = "hindsight_limits"
    assessment: str = column("The assessment used")
    rule: str = column("The control rule")
    year: int = column("The year that the limit is for")
    biomass_year: int = column("The year of the stock that the rule sees")
    uncapped_t: float | None = column(
        "The limit in tonnes, with no cap, floor, ceiling or percentile"
    )
    catch_t: float | None = column("The catch that was taken, in tonnes")
    limit_set_t: float | None = column("The limit that was set, in tonnes")
