"""What simulated fleets and a simulated survey record of the simulated stock.

Catches follow a delta model. With the expected catch m and the probability p of an encounter, a
catch is zero, or else m / p times an error whose mean is one.
"""

from typing import NamedTuple

import numpy as np
import polars as pl

from models.arrays import Float, Int
from models.simulation import stock as truth
from models.simulation.stock import LAT, LON, YEARS, Stock, step_of


class Fleet(NamedTuple):
    vessel_share: float
    catchability: float
    halving_degrees: float  # Its visits halve with each such distance to the east.


FLEETS = {
    "coastal": Fleet(vessel_share=0.5, catchability=0.8, halving_degrees=3.0),
    "offshore": Fleet(vessel_share=0.3, catchability=1.0, halving_degrees=7.0),
    "distant": Fleet(vessel_share=0.2, catchability=1.4, halving_degrees=20.0),
}
LOGBOOK_ROWS = 100_000
VESSELS = 120
VESSEL_SD = 0.3
PREFERENCE = 1.0  # Visits go with density to this power.
KM2_PER_HAUL = 30.0  # Lights draw fish from afar.
CATCH_SD = 0.6
SURVEY_CATCHABILITY = 0.6
SURVEY_CV = 0.9
FISH_MEASURED = 20  # a tow, at most
LANDED_FISH_AGED = 200  # a year
FIRST_SURVEYED = 3  # row of cells, from the south


def _dates(year: Int[np.ndarray, "row"], day: Int[np.ndarray, "row"]) -> pl.Series:
    return pl.Series((year - 1970).astype("datetime64[Y]") + day.astype("timedelta64[D]"))


def _within_cell(
    rng: np.random.Generator, centres: Float[np.ndarray, "row"]
) -> Float[np.ndarray, "row"]:
    return (centres + rng.uniform(-0.49, 0.49, centres.shape)).round(2)


def _cells_fished(
    fishable: Float[np.ndarray, "year step lat lon"],
    year: Int[np.ndarray, "row"],
    step: Int[np.ndarray, "row"],
    fleet: Int[np.ndarray, "row"],
    rng: np.random.Generator,
) -> Int[np.ndarray, "row"]:
    """Returns the flat index of each record's cell, drawn with a probability in proportion to

    density^PREFERENCE 0.5^(degrees east / halving_degrees)
    """
    halving_degrees = [kind.halving_degrees for kind in FLEETS.values()]
    groups, group_of = np.unique(np.column_stack([year, step, fleet]), axis=0, return_inverse=True)
    cells = np.zeros(year.size, int)
    for group, (group_year, group_step, group_fleet) in enumerate(groups):
        nearness = 0.5 ** ((LON - LON[0]) / halving_degrees[group_fleet])
        weights = (fishable[group_year, group_step] ** PREFERENCE * nearness).ravel()
        rows = np.flatnonzero(group_of == group)
        cells[rows] = rng.choice(weights.size, rows.size, p=weights / weights.sum())
    return cells


def simulate_logbooks(stock: Stock, rng: np.random.Generator) -> pl.DataFrame:
    """Returns a row for each vessel and day fished. Vessels go to the fish that are near port."""
    vessel_counts = [round(kind.vessel_share * VESSELS) for kind in FLEETS.values()]
    fleet_of_vessel = np.repeat(np.arange(len(FLEETS)), vessel_counts)
    catchability = np.array([kind.catchability for kind in FLEETS.values()])[fleet_of_vessel]
    fishing_power = rng.lognormal(-(VESSEL_SD**2) / 2, VESSEL_SD, VESSELS) * catchability

    days = np.arange(*truth.FISHING_DAYS)
    effort = stock.truth["f"].to_numpy()
    counts = (LOGBOOK_ROWS * effort / effort.sum()).round().astype(int)
    year = np.repeat(np.arange(YEARS.size), counts)
    vessel_days = [np.sort(rng.choice(days.size * VESSELS, n, replace=False)) for n in counts]
    day_index, vessel = np.divmod(np.concatenate(vessel_days), VESSELS)
    day = days[day_index]
    step = step_of(day)
    fleet = fleet_of_vessel[vessel]

    fishable = np.tensordot(stock.density, truth.SELECTIVITY, (2, 0))
    row, column = np.divmod(_cells_fished(fishable, year, step, fleet, rng), LON.size)
    hauls = 1 + rng.poisson(7, year.size)
    expected = KM2_PER_HAUL * fishing_power[vessel] * hauls * fishable[year, step, row, column]
    p_encounter = -np.expm1(-np.sqrt(expected / 1.5))
    error = rng.lognormal(-(CATCH_SD**2) / 2, CATCH_SD, year.size)
    lat, lon = _within_cell(rng, LAT[row]), _within_cell(rng, LON[column])
    encountered = rng.uniform(size=year.size) < p_encounter
    return pl.DataFrame(
        {
            "date": _dates(YEARS[year], day),
            "vessel": np.char.zfill((vessel + 1).astype(str), 3),
            "fleet": np.array(list(FLEETS))[fleet],
            "lat": lat,
            "lon360": lon,
            "hauls": hauls,
            "catch_t": np.where(encountered, expected / p_encounter * error, 0.0),
        }
    )


def _measured_fish(
    tows: pl.Series, caught_kg: Float[np.ndarray, "tow age"], rng: np.random.Generator
) -> pl.DataFrame:
    """Returns the length and weight of a sample from each tow. A quarter of them are aged."""
    numbers = caught_kg / 1000 / truth.WEIGHT_T
    sample_sizes = np.minimum(numbers.sum(1).round(), FISH_MEASURED).astype(int)
    tow = np.repeat(np.arange(len(tows)), sample_sizes)
    age = (rng.uniform(size=tow.size) < numbers[tow, 1] / numbers[tow].sum(1)).astype(int)
    length = rng.normal(truth.LENGTH_CM[age], truth.LENGTH_SD[age])
    weight = 1000 * truth.KG_PER_CM3 * length**3 * rng.lognormal(-0.0032, 0.08, tow.size)
    not_aged = pl.Series(rng.uniform(size=tow.size) > 0.25)
    return pl.DataFrame(
        {
            "tow": tows.gather(tow),
            "length_cm": length.round(1),
            "weight_g": weight.round(1),
            "age": pl.Series(age).set(not_aged, None),
        }
    )


def simulate_survey(stock: Stock, rng: np.random.Generator) -> tuple[pl.DataFrame, pl.DataFrame]:
    """Returns tows along fixed meridians with their catch at each age, and the fish measured."""
    stations = np.meshgrid(
        range(YEARS.size), range(1, LON.size, 4), range(FIRST_SURVEYED, LAT.size), indexing="ij"
    )
    year, column, row = (axis.ravel() for axis in stations)
    day = rng.integers(*truth.SURVEY_DAYS, year.size)
    swept_km2 = rng.normal(0.2, 0.02, year.size).round(4)
    density = stock.density[year, step_of(day), :, row, column]
    expected_kg = SURVEY_CATCHABILITY * swept_km2[:, None] * density * 1000
    p_encounter = -np.expm1(-expected_kg / 8)
    encountered = rng.uniform(size=expected_kg.shape) < p_encounter
    error = rng.gamma(SURVEY_CV**-2, SURVEY_CV**2, expected_kg.shape)
    caught_kg = np.where(encountered, expected_kg / p_encounter * error, 0.0).round(2)
    tows = pl.DataFrame(
        {
            "tow": [f"{YEARS[y]}-{c:02}-{r:02}" for y, c, r in zip(year, column, row, strict=True)],
            "date": _dates(YEARS[year], day),
            "lat": _within_cell(rng, LAT[row]),
            "lon360": _within_cell(rng, LON[column]),
            "swept_area_km2": swept_km2,
            "age_0_kg": caught_kg[:, 0],
            "age_1_kg": caught_kg[:, 1],
        }
    )
    return tows, _measured_fish(tows["tow"], caught_kg, rng)


def simulate_landed_ages(stock: Stock, rng: np.random.Generator) -> pl.DataFrame:
    """Returns each year's age composition of the catch, as a binomial sample."""
    age_0 = rng.binomial(LANDED_FISH_AGED, stock.truth["age_0_catch_share"].to_numpy())
    counts = np.column_stack([age_0, LANDED_FISH_AGED - age_0])
    return pl.DataFrame(
        {"year": YEARS.repeat(2), "age": np.tile([0, 1], YEARS.size), "count": counts.ravel()}
    ).with_columns(sample_size=LANDED_FISH_AGED)


def weights_at_age() -> pl.DataFrame:
    """Returns the weight at age in the population, and the mature weight at spawning, in kg.

    A fish spawns on the 1 January after its season, when it is counted a year older.
    """
    population = truth.WEIGHT_T[[0, 1, 1]]
    spawning = np.append(0, truth.MATURITY * truth.WEIGHT_T)
    return pl.DataFrame(
        {
            "fleet": np.repeat(["population", "spawning"], 3),
            "age": [0, 1, 2, 0, 1, 2],
            "weight_kg": (1000 * np.append(population, spawning)).round(6),
        }
    )
