"""A simulated Schaefer stock as a posterior, for evaluations whose answers are known."""

import numpy as np

from models.assessment.production.assessment import ProductionPosterior
from models.assessment.production.posterior import StockDraws

K, FMSY, YEARS = 1000.0, 0.2, np.arange(1991, 2022)
EXACT = {"process_sd": 0.0, "assessment_sd": 0.0, "index_sd": 0.0, "implementation_sd": 0.0}


def grown(biomass, fmsy=FMSY, k=K):
    return biomass + 2 * fmsy * biomass * (1 - biomass / k)


def history():
    """Returns the biomass and the catch of a stock that was fished down with no process error."""
    biomass, catch = [0.8 * K], []
    for rate in np.interp(YEARS[:-1], [1991, 2005, 2012, 2020], [0.02, 0.45, 0.1, 0.25]):
        catch.append(rate * biomass[-1])
        biomass.append(grown(biomass[-1]) - catch[-1])
    return np.array(biomass), np.array(catch)


def posterior(lead=0, draws=4, spread=0.0, **fields):
    """With a lead, its data run a year past its catch. `spread` is the SD of the draws' logs."""
    biomass, catch = history()
    size, k, fmsy = np.random.default_rng(0).lognormal(0, spread, (3, draws))
    given = {
        "biomass": size[:, None] * biomass,
        "k": K * k,
        "fmsy": FMSY * fmsy,
        "z": np.ones(draws),
        "tau": np.full(draws, 0.1),
    }
    return ProductionPosterior(StockDraws(YEARS, catch, 2020 + lead, **given | fields))


def exact_index(last_year=2020, every=1, q=0.01):
    by_year = zip(YEARS.tolist(), q * history()[0], strict=True)
    return {y: value for y, value in by_year if y <= last_year and (last_year - y) % every == 0}


def ending_at(biomass, lead=0, **fields):
    """Returns a posterior whose whole history is scaled, so that the last catch left this much."""
    past = history()[0]
    return posterior(lead, biomass=np.tile(past * biomass / past[-1], (4, 1)), **fields)
