"""Problems for the production model, without a project."""

import numpy as np
from scipy.signal import lfilter

from models.assessment.data import Catch, IndexSeries
from models.assessment.production.problem import specify
from models.assessment.production.settings import ProductionSettings

QUICK = {"warmup": 200, "draws": 500, "min_ess": 100, "max_rhat": 1.05, "max_divergent_share": 0.02}
# The true coefficient of each simulated series, and what it acts on.
EFFECTS = {
    "food": (0.4, "productivity"),
    "cold": (-0.1, "recruitment"),
    "idle": (0, "productivity"),
}


def lognormal(median, sd_log):
    return {"dist": "lognormal", "median": median, "sd_log": sd_log}


def series(name, years, values, cv=np.nan, months=None):
    cvs = np.full(len(years), cv, float)
    months = None if months is None else np.full(len(years), months, float)
    return IndexSeries(name, name, np.array(years), np.array(values, float), cvs, months=months)


def problem_of(catch, indices, first=2001, acting=None, errors=None, **settings):
    settings = ProductionSettings.model_validate({"indices": [i.name for i in indices], **settings})
    years = first + np.arange(len(catch))
    return specify(Catch(years, np.array(catch, float), errors), indices, settings, acting)


def simulate_effects(seed):
    """The years, catch, index and acting series of a Schaefer stock under EFFECTS.

    Each series has a lag-1 correlation of 0.5, as climate does.
    """
    rng, years = np.random.default_rng(seed), np.arange(1981, 2021)
    acting = {name: lfilter([1], [1, -0.5], rng.normal(size=years.size)) for name in EFFECTS}
    sums = {"productivity": np.zeros(years.size), "recruitment": np.zeros(years.size)}
    for name, (beta, on) in EFFECTS.items():
        sums[on] += beta * (acting[name] - acting[name].mean()) / acting[name].std()
    rates = np.interp(years, [1981, 1995, 2008, 2020], [0.05, 0.35, 0.15, 0.25])
    biomass = [90_000.0]
    for rate, productivity, recruitment in zip(rates, *sums.values(), strict=True):
        b = biomass[-1]
        production = 0.5 * b * (1 - b / 100_000) * np.exp(productivity)
        biomass.append((b + production - rate * b) * np.exp(recruitment + rng.normal(0, 0.08)))
    biomass = np.array(biomass[:-1])
    return years, rates * biomass, 1e-4 * biomass * rng.lognormal(0, 0.12, years.size), acting


def effects_problem(seed, **settings):
    """The fit of `simulate_effects`, with the default priors."""
    years, catch, index, acting = simulate_effects(seed)
    return problem_of(
        catch,
        [series("survey", years, index, cv=0.1)],
        years[0],
        {name: dict(zip(years.tolist(), x, strict=True)) for name, x in acting.items()},
        shape="schaefer",
        effects={name: {"source": name, "on": on} for name, (_, on) in EFFECTS.items()},
        **settings,
    )
