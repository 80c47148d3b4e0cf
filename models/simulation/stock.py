"""A simulated saury-like stock: two ages, in a simulated sea, with a known truth."""

from dataclasses import dataclass

import numpy as np
import polars as pl
from scipy.ndimage import gaussian_filter

YEARS = np.arange(2001, 2025)
LAT, LON = np.arange(35.5, 49), np.arange(146.5, 195)  # centres of 1-degree cells
CELL_KM2 = (6371.0**2 * np.radians(1) * np.diff(np.sin(np.radians(np.arange(35, 50)))))[:, None]
# Days after 1 January. Sea temperature comes in steps of five days, from June to November.
STEP_DAYS, FIRST_DAY, STEPS = 5, 150, 37
SURVEY_DAYS, FISHING_DAYS = (161, 191), (213, 333)

NATURAL_MORTALITY, STEEPNESS, RECRUITMENT_SD, UNFISHED_RECRUITS = 1.2, 0.8, 0.35, 2.4e10
LENGTH_CM, LENGTH_SD = np.array([23.0, 30.5]), np.array([2.4, 1.3])
KG_PER_CM3 = 4.2e-6
WEIGHT_T = KG_PER_CM3 * (LENGTH_CM**3 + 3 * LENGTH_CM * LENGTH_SD**2) / 1000
SELECTIVITY, MATURITY = np.array([0.25, 1.0]), np.array([0.3, 1.0])
_BEST_SST, _SST_RANGE = np.array([14.0, 12.0]), 2.8


@dataclass(frozen=True)
class Stock:
    truth: pl.DataFrame  # by year
    sst: np.ndarray  # [year, step, lat, lon]
    density: np.ndarray  # t per km2, [year, step, age, lat, lon]


def step_of(day: np.ndarray) -> np.ndarray:
    return (day - FIRST_DAY) // STEP_DAYS


def _smooth_noise(rng: np.random.Generator, *leading: int) -> np.ndarray:
    noise = gaussian_filter(rng.normal(size=(*leading, LAT.size, LON.size)), (2, 4), axes=(-2, -1))
    return noise / noise.std()


def _sea(rng: np.random.Generator, days: np.ndarray) -> np.ndarray:
    season = 4.5 * np.cos(2 * np.pi * (days - 240) / 365)[:, None, None]
    usual = 20.5 - 1.0 * (LAT[:, None] - 35) + season
    yearly = 0.04 * (YEARS - YEARS.mean()) + rng.normal(0, 0.4, YEARS.size)
    patches = 0.6 * _smooth_noise(rng, YEARS.size, 1) + 0.3 * _smooth_noise(rng, YEARS.size, STEPS)
    return (usual + yearly[:, None, None, None] + patches).round(2)


def _numbers(rng: np.random.Generator, days: np.ndarray) -> tuple[pl.DataFrame, np.ndarray]:
    """The truth by year, and biomass as [year, step, age]. Fish recruit and spawn on 1 January."""
    f = np.interp(YEARS, [2001, 2008, 2016, 2020, 2024], [0.15, 0.5, 1.5, 1.5, 0.7])
    start, end = FISHING_DAYS
    fished = np.clip((days - start) / (end - start), 0, 1)[:, None]
    spawning, survival = MATURITY * WEIGHT_T, np.exp(-NATURAL_MORTALITY)
    unfished = UNFISHED_RECRUITS * survival * (spawning[0] + survival * spawning[1])
    survivors = UNFISHED_RECRUITS * survival ** np.array([1, 2])
    rows, biomass = [], []
    for year, rate in zip(YEARS, f, strict=True):
        ssb = survivors @ spawning
        expected = 4 * STEEPNESS * ssb / ((1 - STEEPNESS) * unfished + (5 * STEEPNESS - 1) * ssb)
        recruits = (
            UNFISHED_RECRUITS * expected * rng.lognormal(-(RECRUITMENT_SD**2) / 2, RECRUITMENT_SD)
        )
        numbers, fishing = np.array([recruits, survivors[0]]), rate * SELECTIVITY
        natural = NATURAL_MORTALITY * days[:, None] / 365
        biomass.append(WEIGHT_T * numbers * np.exp(-natural - fishing * fished))
        total = fishing + NATURAL_MORTALITY * (end - start) / 365
        at_start = WEIGHT_T * numbers * np.exp(-NATURAL_MORTALITY * start / 365)
        catches = at_start * fishing / total * -np.expm1(-total)
        young = catches[0] / WEIGHT_T[0] / (catches / WEIGHT_T).sum()
        surveyed = biomass[-1][step_of(np.arange(*SURVEY_DAYS))].mean(0)
        fishable = biomass[-1][step_of(np.arange(*FISHING_DAYS))].mean(0) @ SELECTIVITY
        rows.append((year, recruits, ssb, rate, catches.sum(), *surveyed, fishable, young))
        survivors = numbers * survival * np.exp(-fishing)
    names = ["year", "recruits", "ssb_t", "f", "catch_t", "age_0_t", "age_1_t", "fishable_t"]
    names.append("age_0_catch_share")
    return pl.DataFrame(np.array(rows), names, orient="row").cast({"year": int}), np.array(biomass)


def simulate_stock(rng: np.random.Generator) -> Stock:
    """Fish seek their temperature, move west through the season, and drift east over the years."""
    days = FIRST_DAY + STEP_DAYS * (np.arange(STEPS) + 0.5)
    sst, (truth, biomass) = _sea(rng, days), _numbers(rng, days)
    centre = np.array([182.0, 170.0]) - 0.08 * (days[:, None] - FIRST_DAY)
    centre = centre + 0.2 * (YEARS - YEARS.mean())[:, None, None]
    liking = np.exp(
        -0.5 * ((sst[:, :, None] - _BEST_SST[:, None, None]) / _SST_RANGE) ** 2
        - 0.5 * ((LON - centre[..., None, None]) / 12) ** 2
        + 0.3 * _smooth_noise(rng)
        + 0.3 * _smooth_noise(rng, YEARS.size, 1, 1)
        + 0.2 * _smooth_noise(rng, YEARS.size, 1, 2)
    )
    share = liking / (liking * CELL_KM2).sum((-2, -1), keepdims=True)
    return Stock(truth, sst, biomass[..., None, None] * share)
