"""A simulated saury-like stock: two ages, in a simulated sea, with a known truth."""

from dataclasses import dataclass

import numpy as np
import polars as pl
from scipy.ndimage import gaussian_filter

from models.arrays import Float, Int

YEARS = np.arange(2001, 2025)
# The centres of 1-degree cells, and the area of a cell at each latitude.
LAT = np.arange(35.5, 49)
LON = np.arange(146.5, 195)
CELL_KM2 = (6371.0**2 * np.radians(1) * np.diff(np.sin(np.radians(np.arange(35, 50)))))[:, None]
# Days count from 1 January. Sea temperature comes in steps of five days, from June to November.
STEP_DAYS = 5
FIRST_DAY = 150
STEPS = 37
SURVEY_DAYS = (161, 191)
FISHING_DAYS = (213, 333)

NATURAL_MORTALITY = 1.2
STEEPNESS = 0.8
RECRUITMENT_SD = 0.35
UNFISHED_RECRUITS = 2.4e10
KG_PER_CM3 = 4.2e-6
# These have a value for each age.
LENGTH_CM = np.array([23.0, 30.5])
LENGTH_SD = np.array([2.4, 1.3])
WEIGHT_T = KG_PER_CM3 * (LENGTH_CM**3 + 3 * LENGTH_CM * LENGTH_SD**2) / 1000  # by the mean of L^3
SELECTIVITY = np.array([0.25, 1.0])
MATURITY = np.array([0.3, 1.0])
_PREFERRED_SST = np.array([14.0, 12.0])
_SST_TOLERANCE = 2.8


@dataclass(frozen=True)
class Stock:
    truth: pl.DataFrame  # by year
    sst: Float[np.ndarray, "year step lat lon"]
    density: Float[np.ndarray, "year step age lat lon"]  # t per km2


def step_of(day: Int[np.ndarray, "day"]) -> Int[np.ndarray, "day"]:
    """Returns the index of the five-day step that holds each day."""
    return (day - FIRST_DAY) // STEP_DAYS


def _smooth_noise(rng: np.random.Generator, *leading: int) -> Float[np.ndarray, "... lat lon"]:
    """Returns spatially correlated noise with an SD of one, and these leading axes."""
    noise = gaussian_filter(rng.normal(size=(*leading, LAT.size, LON.size)), (2, 4), axes=(-2, -1))
    return noise / noise.std()


def _sea_temperature(
    rng: np.random.Generator, days: Float[np.ndarray, "step"]
) -> Float[np.ndarray, "year step lat lon"]:
    """Returns a climatology, plus a warming trend, a yearly anomaly and patches."""
    season = 4.5 * np.cos(2 * np.pi * (days - 240) / 365)[:, None, None]
    climatology = 20.5 - 1.0 * (LAT[:, None] - 35) + season
    yearly = 0.04 * (YEARS - YEARS.mean()) + rng.normal(0, 0.4, YEARS.size)
    patches = 0.6 * _smooth_noise(rng, YEARS.size, 1) + 0.3 * _smooth_noise(rng, YEARS.size, STEPS)
    return (climatology + yearly[:, None, None, None] + patches).round(2)


def _population(
    rng: np.random.Generator, days: Float[np.ndarray, "step"]
) -> tuple[pl.DataFrame, Float[np.ndarray, "year step age"]]:
    """Returns the truth by year, and the biomass. Fish recruit and spawn on 1 January.

    Recruits follow Beverton and Holt's curve with lognormal error, and the catch is Baranov's:

        R = R0 4 h S / ((1 - h) S0 + (5 h - 1) S)        C = B F (1 - exp(-Z)) / Z

    S is the spawning biomass, B the biomass as fishing starts, and Z the mortality while it lasts.
    """
    f_by_year = np.interp(YEARS, [2001, 2008, 2016, 2020, 2024], [0.15, 0.5, 1.5, 1.5, 0.7])
    start, end = FISHING_DAYS
    season_elapsed = np.clip((days - start) / (end - start), 0, 1)[:, None]
    natural_so_far = NATURAL_MORTALITY * days[:, None] / 365
    spawning_weight = MATURITY * WEIGHT_T
    survival = np.exp(-NATURAL_MORTALITY)
    ssb0 = UNFISHED_RECRUITS * survival * (spawning_weight[0] + survival * spawning_weight[1])
    survivors = UNFISHED_RECRUITS * survival ** np.array([1, 2])
    rows, biomass_by_year = [], []
    for year, f in zip(YEARS, f_by_year, strict=True):
        ssb = survivors @ spawning_weight
        share_of_r0 = 4 * STEEPNESS * ssb / ((1 - STEEPNESS) * ssb0 + (5 * STEEPNESS - 1) * ssb)
        recruitment_multiplier = rng.lognormal(-(RECRUITMENT_SD**2) / 2, RECRUITMENT_SD)
        recruits = UNFISHED_RECRUITS * share_of_r0 * recruitment_multiplier
        numbers = np.array([recruits, survivors[0]])
        f_at_age = f * SELECTIVITY
        biomass = WEIGHT_T * numbers * np.exp(-natural_so_far - f_at_age * season_elapsed)
        z = f_at_age + NATURAL_MORTALITY * (end - start) / 365
        at_start = WEIGHT_T * numbers * np.exp(-NATURAL_MORTALITY * start / 365)
        catch = at_start * f_at_age / z * -np.expm1(-z)
        surveyed = biomass[step_of(np.arange(*SURVEY_DAYS))].mean(0)
        biomass_by_year.append(biomass)
        rows.append(
            {
                "year": int(year),
                "recruits": recruits,
                "ssb_t": ssb,
                "f": f,
                "catch_t": catch.sum(),
                "age_0_t": surveyed[0],
                "age_1_t": surveyed[1],
                "fishable_t": biomass[step_of(np.arange(*FISHING_DAYS))].mean(0) @ SELECTIVITY,
                "age_0_catch_share": catch[0] / WEIGHT_T[0] / (catch / WEIGHT_T).sum(),
            }
        )
        survivors = numbers * survival * np.exp(-f_at_age)
    return pl.DataFrame(rows), np.array(biomass_by_year)


def simulate_stock(rng: np.random.Generator) -> Stock:
    """Returns a stock whose biomass is spread over the cells in proportion to their suitability.

    Fish seek their temperature, move west through the season, and drift east over the years.
    """
    days = FIRST_DAY + STEP_DAYS * (np.arange(STEPS) + 0.5)
    sst = _sea_temperature(rng, days)
    truth, biomass = _population(rng, days)
    centre_lon = np.array([182.0, 170.0]) - 0.08 * (days[:, None] - FIRST_DAY)
    centre_lon = centre_lon + 0.2 * (YEARS - YEARS.mean())[:, None, None]
    suitability = np.exp(
        -0.5 * ((sst[:, :, None] - _PREFERRED_SST[:, None, None]) / _SST_TOLERANCE) ** 2
        - 0.5 * ((LON - centre_lon[..., None, None]) / 12) ** 2
        + 0.3 * _smooth_noise(rng)
        + 0.3 * _smooth_noise(rng, YEARS.size, 1, 1)
        + 0.2 * _smooth_noise(rng, YEARS.size, 1, 2)
    )
    share_per_km2 = suitability / (suitability * CELL_KM2).sum((-2, -1), keepdims=True)
    return Stock(truth, sst, density=biomass[..., None, None] * share_per_km2)
