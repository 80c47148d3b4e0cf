"""Projects a posterior forward under constant catch, constant F or a control rule."""

from collections.abc import Mapping

import numpy as np
import polars as pl

from models.assessment import summary
from models.assessment.production.dynamics import fish_one_year
from models.assessment.production.posterior import StockDraws
from models.base import ModelError
from models.management.rules import catch_limit, previous_limit
from models.management.settings import ProjectionSettings, Rule, Scenario


def _simulate(
    stock: StockDraws,
    scenario: Scenario,
    rule: Rule | None,
    interim: list[float],
    errors: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Biomass, catch and whether the stock has fallen short of a catch, each [draw, year]."""
    lag = stock.advice_lag  # A rule sees biomass as old as the advice does.
    biomass, catches, short = list(stock.biomass.T), [], []
    wanted = previous_limit(rule, float(stock.catch[-1])) if rule else 0.0
    limit, bmsy = np.full(stock.k.size, wanted), stock.bmsy
    for year, error in enumerate(errors):
        if year < len(interim):
            asked = np.full(stock.k.size, interim[year])
        elif rule:
            seen = biomass[-1 - lag]
            asked = limit = catch_limit(rule, seen, seen / bmsy, stock.fmsy, limit)
        elif scenario.catch_t is not None:
            asked = np.full(stock.k.size, scenario.catch_t)
        elif scenario.f_over_fmsy is not None:
            asked = scenario.f_over_fmsy * stock.fmsy * biomass[-1]
        else:
            asked = scenario.f * biomass[-1]
        following, taken = fish_one_year(biomass[-1], asked, stock.k, stock.fmsy, stock.z, error)
        biomass.append(following)
        catches.append(taken)
        short.append(taken < asked)
    projected = np.array(biomass[stock.years.size - 1 : -1]).T
    return projected, np.array(catches).T, np.logical_or.accumulate(short).T


def project(
    stock: StockDraws, settings: ProjectionSettings, rules: Mapping[str, Rule]
) -> dict[str, pl.DataFrame]:
    """Every scenario meets the same process errors, from the year after the last catch.

    Scenarios take over in the advice year. Until then the last catch is repeated, unless
    `interim_catch_t` gives the catches of the first years.
    """
    interim = settings.interim_catch_t
    if interim is None:
        interim = [float(stock.catch[-1])] * stock.advice_lag
    if len(interim) >= settings.years:
        raise ModelError(f"years = {settings.years} leaves no year after the interim catch")
    years = stock.years[-1] + np.arange(settings.years)
    noise = np.random.default_rng(settings.seed).normal(size=(years.size, stock.k.size))
    errors = noise * stock.tau * settings.process_error
    paths, risks = [], []
    for name, scenario in settings.scenarios.items():
        rule = rules[scenario.rule] if scenario.rule else None
        biomass, catch, collapsed = _simulate(stock, scenario, rule, interim, errors)
        quantities = stock.quantities(biomass, catch)
        label = pl.lit(name).alias("scenario")
        paths.append(summary.by_year(quantities, years, settings.interval).with_columns(label))
        risk = summary.risks(quantities["b_over_bmsy"], quantities["f_over_fmsy"], collapsed, years)
        risks.append(risk.with_columns(label))
    return {"projections": pl.concat(paths), "projection_risks": pl.concat(risks)}
