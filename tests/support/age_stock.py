"""A simulated stock of two seasons, worked out in plain loops that share no code with the model."""

from functools import cache

import numpy as np
import polars as pl
from scipy import optimize, stats

YEARS, AGES, EDGES = np.arange(1996, 2021), np.arange(9), np.arange(10.0, 71, 4)
M, R0, STEEPNESS, SIGMA, Q = 0.5, 50_000.0, 0.7, 0.3, 0.2
MIDPOINT, WIDTH, SHARES = 40.0, 10.0, np.array([0.5, 1.5])
LENGTHS = EDGES + 2
WEIGHT = 1e-5 * LENGTHS**3
SELECTED = 1 / (1 + 19 ** ((MIDPOINT - LENGTHS) / WIDTH))
F = np.interp(YEARS, [1996, 2008, 2020], [0.05, 0.9, 0.3])
LUCK = np.random.default_rng(4).lognormal(-(SIGMA**2) / 2, SIGMA, YEARS.size)

SOURCES = """
[sources.catch]
kind = "catch"
path = "catch.csv"

[sources.survey]
kind = "index"
path = "survey.csv"

[sources.lengths]
kind = "composition"
of = "length"
path = "lengths.csv"
units = { bin = "cm" }

[sources.ages]
kind = "composition"
of = "age"
path = "ages.csv"
"""
MODEL = """
lengths = "lengths"
ages = "ages"
seasons = [6, 6]
plus_age = 8
natural_mortality = 0.5
maturity = { by = "age", values = [0, 0, 0.5, 1] }
recruitment = { steepness = 0.7, sigma = 0.3 }
fleets.trawl = { length_selectivity.shape = "logistic" }
fleets.survey = { index = "survey", month = 4 }

[growth]
bins = { first = 10, last = 70, width = 4 }
young_length = 12
old_length = 60
k = 0.4
young_spread = 0.1
weight_a = 1e-5
weight_b = 3
plus_group = "youngest"
"""


def key(time):
    """[age, length] at that time of the year."""
    mean = 60 - 48 * np.exp(-0.4 * (AGES + time))[:, None]
    return np.diff(stats.norm.cdf(EDGES[1:], mean, 0.1 * mean), prepend=0, append=1)


OUTPUT = key(0) @ WEIGHT * np.array([0, 0, 0.5, 1, 1, 1, 1, 1, 1])
UNFISHED = R0 * np.exp(-M * AGES) / np.append(np.ones(8), 1 - np.exp(-M))
SSB0 = UNFISHED @ OUTPUT


def one_year(numbers, f, luck=1.0, m=M):
    """SSB, the fish caught as [season, age, length], April's survey, and next year's numbers."""
    ssb, numbers, caught = numbers @ OUTPUT, numbers.copy(), []
    numbers[0] = luck * R0 * 4 * STEEPNESS * ssb
    numbers[0] /= (1 - STEEPNESS) * SSB0 + (5 * STEEPNESS - 1) * ssb
    for season, share in enumerate(SHARES):
        fishing = f * share * key(0.25 + season / 2) * SELECTED
        z = m + fishing.sum(1)
        caught.append(fishing * (numbers * (1 - np.exp(-z / 2)) / z)[:, None])
        if season == 0:
            surveyed = (numbers * np.exp(-z / 4))[:, None] * key(0.25)
        numbers = numbers * np.exp(-z / 2)
    return ssb, np.array(caught), surveyed, np.array([0, *numbers[:-2], numbers[-2:].sum()])


def history(lucks=LUCK, mortality=M):
    numbers, years = UNFISHED, []
    for f, luck, m in zip(F, lucks, np.broadcast_to(mortality, F.shape), strict=True):
        *year, numbers = one_year(numbers, f, luck, m)
        years.append(year)
    return [np.array(part) for part in zip(*years, strict=True)]


def numbers_by_year(lucks=LUCK, mortality=M, fishing=F):
    """On 1 January of each year and of the one after, before that year's recruits."""
    numbers = [UNFISHED]
    for f, luck, m in zip(fishing, lucks, np.broadcast_to(mortality, F.shape), strict=True):
        numbers.append(one_year(numbers[-1], f, luck, m)[-1])
    return numbers


def on_curve(numbers):
    ssb = numbers @ OUTPUT
    return R0 * 4 * STEEPNESS * ssb / ((1 - STEEPNESS) * SSB0 + (5 * STEEPNESS - 1) * ssb)


def catch_at(numbers, f, luck=1.0, m=M):
    return (one_year(numbers, f, luck, m)[1] @ WEIGHT).sum()


def f_for(numbers, catch, luck=1.0, m=M):
    return optimize.brentq(lambda f: catch_at(numbers, f, luck, m) - catch, 0, 10)


def settled(f):
    """SSB and yield after two centuries."""
    numbers = UNFISHED
    for _ in range(200):
        ssb, caught, _, numbers = one_year(numbers, f)
    return ssb, (caught @ WEIGHT).sum()


@cache
def at_msy():
    f = optimize.minimize_scalar(lambda f: -settled(f)[1], bounds=(0.1, 3)).x
    return f, *settled(f)


def frames(size=20_000, cv=0.01, rng=None, lucks=LUCK, mortality=M):
    """The data, which are exact without `rng`."""
    _, caught, surveyed = history(lucks, mortality)

    def samples(counts, bins, **labels):
        shares = counts / counts.sum(1, keepdims=True)
        values = rng.multinomial(size, shares) if rng else size * shares
        rows = {"year": YEARS.repeat(bins.size), "bin": np.tile(bins, YEARS.size)}
        return pl.DataFrame(rows | {"value": values.ravel(), "sample_size": size, **labels})

    index = Q * surveyed.sum(1) @ WEIGHT * (rng.lognormal(0, cv, YEARS.size) if rng else 1)
    catch = {"year": YEARS.repeat(2), "season": [1, 2] * YEARS.size, "fleet": "trawl"}
    return {
        "catch": pl.DataFrame(catch | {"catch": (caught @ WEIGHT).sum(2).ravel()}),
        "survey": pl.DataFrame({"year": YEARS, "value": index, "cv": cv}),
        "lengths": samples(caught[:, 1].sum(1), EDGES, fleet="trawl", season=2),
        "ages": samples(surveyed.sum(2), AGES, fleet="survey"),
    }


def frames_past_catch(luck, m=M, recruits_cv=0.01, lucks=LUCK, mortality=M):
    """Exact data. A survey and an index of recruits go on for a year, fished as the last."""
    data, numbers = frames(lucks=lucks, mortality=mortality), numbers_by_year(lucks, mortality)
    surveyed = one_year(numbers[-1], F[-1], luck, m)[2]
    last = {"year": YEARS[-1:] + 1, "value": Q * surveyed.sum(0) @ WEIGHT, "cv": 0.1}
    recruits = {
        "year": np.append(YEARS, YEARS[-1] + 1),
        "value": np.append(lucks, luck) * [on_curve(one) for one in numbers],
        "cv": np.append(np.full(YEARS.size, 0.01), recruits_cv),
    }
    return data | {
        "survey": pl.concat([data["survey"], pl.DataFrame(last)]),
        "recruits": pl.DataFrame(recruits),
    }
