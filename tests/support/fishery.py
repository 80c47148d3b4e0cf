"""A simulated fishery whose index is known, and a way to fit it without a warehouse."""

import numpy as np
import polars as pl
from scipy.special import expit

from models.base import silent
from models.indices.settings import GlmmSettings, GlmSettings
from models.indices.standardise import standardise
from models.indices.tables import add_tables
from models.results import Results, index_rows

SIZES = {"north": 1.0, "middle": 3.0, "south": 6.0}
WEIGHTS = np.array(list(SIZES.values())) / 10
SIGMA = 0.6


def draw_catch(rng, family, mean):
    """With this mean; if lognormal, this median."""
    if family == "lognormal":
        return mean * rng.lognormal(0, SIGMA, mean.size)
    if family == "gamma":
        return rng.gamma(2, mean / 2)
    if family == "negative_binomial":
        return rng.negative_binomial(2, 2 / (2 + mean)).astype(float)
    phi, p = 2.0, 1.5
    count = rng.poisson(mean ** (2 - p) / (phi * (2 - p)))
    return rng.gamma(count * (2 - p) / (p - 1), phi * (p - 1) * mean ** (p - 1))


def simulate(seed, family="lognormal", rows=900, years=5, vessel_sd=0.0, cell_sd=0.25):
    """Records, and the true index at x = 0. Effort drifts north, and x rises, over the years."""
    rng = np.random.default_rng(seed)
    year, vessel = np.arange(rows) % years, rng.integers(25, size=rows)
    area = np.minimum((3 * rng.random(rows) ** (0.7 + year / years)).astype(int), 2)
    x, effort = rng.normal(year / years, 1), rng.uniform(1, 3, rows)
    cells = 1 + 0.3 * np.sin(np.arange(years))[:, None] + [0.5, 0, -0.3]
    cells = cells + rng.normal(0, cell_sd, cells.shape)
    skill = rng.normal(0, vessel_sd, 25)
    mean = effort * np.exp(cells[year, area] + 0.3 * x + skill[vessel])
    catch, chance = draw_catch(rng, family.removeprefix("delta_"), mean), np.ones_like(cells)
    if family.startswith("delta"):
        chance = expit(0.8 + 0.4 * np.cos(np.arange(years))[:, None] + [0.3, 0, -0.3])
        catch *= rng.random(rows) < chance[year, area]
    records = pl.DataFrame(
        {
            "year": 2001 + year,
            "month": rng.integers(1, 7, rows),
            "area": np.array(list(SIZES))[area],
            "vessel": [f"V{number:02}" for number in vessel],
            "x": x,
            "effort": effort,
            "catch": catch,
            "cpue": catch / effort,
            "source_file": "f",
            "source_row": np.arange(rows) + 2,
        }
    )
    return records, chance * np.exp(cells) @ WEIGHTS


def fitted(records, formula, **settings):
    kind = GlmmSettings if "|" in formula else GlmSettings
    return standardise(records, kind(source="", formula=formula, **settings), "area", SIZES)


def tables(records, formula, **settings):
    """By name; `warnings` has those of every check."""
    add_tables(results := Results(), fitted(records, formula, **settings), {}, "index", silent)
    return results.tables() | {
        "warnings": [one for some in results.warnings.values() for one in some]
    }


def coverage(family, mixed, replicates, **settings):
    """The share of years whose 95% interval holds the truth, by the delta method and bootstrap."""
    terms = "area + (1 | vessel) + (1 | year:area)" if mixed else "year:area + area"
    formula, covered = f"catch ~ year + x + {terms} + offset(log(effort))", []
    for seed in range(replicates):
        records, truth = simulate(seed, family, vessel_sd=0.3 * mixed)
        model = fitted(
            records, formula, family=family, at={"x": 0}, bias_correction=False, **settings
        )
        ends = [
            index_rows(model.years, model.index.estimate, model.index.se, 0.95)["lower", "upper"]
        ]
        ends += [] if mixed else [np.quantile(model.replicates, [0.025, 0.975], axis=1).T]
        covered.append(
            [(low < truth) & (truth < high) for low, high in (np.array(e).T for e in ends)]
        )
    return np.mean(covered, (0, 2))
