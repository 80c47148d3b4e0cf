"""What simulated fleets and a simulated survey record of the simulated stock."""

import numpy as np
import polars as pl

from models.simulation import stock as truth
from models.simulation.stock import LAT, LON, YEARS, Stock, step_of

LOGBOOK_ROWS, VESSELS, VESSEL_SD = 100_000, 120, 0.3
# Each fleet's share of the vessels, its catchability, and the degrees east that halve its visits.
FLEETS = {"coastal": (0.5, 0.8, 3.0), "offshore": (0.3, 1.0, 7.0), "distant": (0.2, 1.4, 20.0)}
PREFERENCE = 1.0  # Visits go with density to this power.
KM2_PER_HAUL, CATCH_SD = 30.0, 0.6  # Lights draw fish from afar.
SURVEY_CATCHABILITY, SURVEY_CV, FISH_MEASURED = 0.6, 0.9, 20
LANDED_FISH_AGED = 200  # a year
FIRST_SURVEYED = 3  # row of cells, from the south


def _dates(year: np.ndarray, day: np.ndarray) -> np.ndarray:
    return (year - 1970).astype("datetime64[Y]") + day.astype("timedelta64[D]")


def _within(rng: np.random.Generator, centres: np.ndarray) -> np.ndarray:
    return (centres + rng.uniform(-0.49, 0.49, centres.shape)).round(2)


def simulate_logbooks(stock: Stock, rng: np.random.Generator) -> pl.DataFrame:
    """A row for each vessel and day fished. Vessels go where the fish are, if that is near port."""
    shares, catchability, reach = map(np.array, zip(*FLEETS.values(), strict=True))
    fleet_of = np.repeat(np.arange(len(FLEETS)), (shares * VESSELS).round().astype(int))
    skill = rng.lognormal(-(VESSEL_SD**2) / 2, VESSEL_SD, VESSELS) * catchability[fleet_of]
    days, effort = np.arange(*truth.FISHING_DAYS), stock.truth["f"].to_numpy()
    counts = (LOGBOOK_ROWS * effort / effort.sum()).round().astype(int)
    year = np.repeat(np.arange(YEARS.size), counts)
    slots = [np.sort(rng.choice(days.size * VESSELS, count, replace=False)) for count in counts]
    day, vessel = np.divmod(np.concatenate(slots), VESSELS)
    day, fleet = days[day], fleet_of[vessel]

    fishable = np.tensordot(stock.density, truth.SELECTIVITY, (2, 0))
    cell, trip = np.zeros(year.size, int), np.column_stack([year, step_of(day), fleet])
    trips, which = np.unique(trip, axis=0, return_inverse=True)
    for number, (y, step, f) in enumerate(trips):
        appeal = (fishable[y, step] ** PREFERENCE * 0.5 ** ((LON - LON[0]) / reach[f])).ravel()
        rows = np.flatnonzero(which == number)
        cell[rows] = rng.choice(appeal.size, rows.size, p=appeal / appeal.sum())
    row, column = np.divmod(cell, LON.size)

    hauls = 1 + rng.poisson(7, year.size)
    expected = KM2_PER_HAUL * skill[vessel] * hauls * fishable[year, step_of(day), row, column]
    found = -np.expm1(-np.sqrt(expected / 1.5))
    noise = rng.lognormal(-(CATCH_SD**2) / 2, CATCH_SD, year.size)
    return pl.DataFrame(
        {
            "date": _dates(YEARS[year], day),
            "vessel": np.char.zfill((vessel + 1).astype(str), 3),
            "fleet": np.array(list(FLEETS))[fleet],
            "lat": _within(rng, LAT[row]),
            "lon360": _within(rng, LON[column]),
            "hauls": hauls,
            "catch_t": (rng.uniform(size=year.size) < found) * expected / found * noise,
        }
    )


def simulate_survey(stock: Stock, rng: np.random.Generator) -> tuple[pl.DataFrame, pl.DataFrame]:
    """Tows along fixed meridians with their catch at each age, and fish measured from them."""
    lines = np.meshgrid(
        range(YEARS.size), range(1, LON.size, 4), range(FIRST_SURVEYED, LAT.size), indexing="ij"
    )
    year, column, row = (line.ravel() for line in lines)
    day = rng.integers(*truth.SURVEY_DAYS, year.size)
    swept = rng.normal(0.2, 0.02, year.size).round(4)
    density = stock.density[year, step_of(day), :, row, column]
    expected = SURVEY_CATCHABILITY * swept[:, None] * density * 1000
    found = -np.expm1(-expected / 8)
    caught = (rng.uniform(size=expected.shape) < found) * expected / found
    caught = (caught * rng.gamma(SURVEY_CV**-2, SURVEY_CV**2, caught.shape)).round(2)
    tows = pl.DataFrame(
        {
            "tow": [f"{YEARS[y]}-{c:02}-{r:02}" for y, c, r in zip(year, column, row, strict=True)],
            "date": _dates(YEARS[year], day),
            "lat": _within(rng, LAT[row]),
            "lon360": _within(rng, LON[column]),
            "swept_area_km2": swept,
            "age_0_kg": caught[:, 0],
            "age_1_kg": caught[:, 1],
        }
    )
    numbers = caught / 1000 / truth.WEIGHT_T
    tow = np.repeat(
        np.arange(year.size), np.minimum(numbers.sum(1).round(), FISH_MEASURED).astype(int)
    )
    age = (rng.uniform(size=tow.size) < numbers[tow, 1] / numbers[tow].sum(1)).astype(int)
    length = rng.normal(truth.LENGTH_CM[age], truth.LENGTH_SD[age])
    weight = 1000 * truth.KG_PER_CM3 * length**3 * rng.lognormal(-0.0032, 0.08, tow.size)
    aged = pl.Series(age).set(pl.Series(rng.uniform(size=tow.size) > 0.25), None)
    fish = {"length_cm": length.round(1), "weight_g": weight.round(1), "age": aged}
    return tows, pl.DataFrame({"tow": tows["tow"].gather(tow), **fish})


def simulate_landed_ages(stock: Stock, rng: np.random.Generator) -> pl.DataFrame:
    young = rng.binomial(LANDED_FISH_AGED, stock.truth["age_0_catch_share"].to_numpy())
    counts = np.column_stack([young, LANDED_FISH_AGED - young])
    return pl.DataFrame(
        {"year": YEARS.repeat(2), "age": [0, 1] * YEARS.size, "count": counts.ravel()}
    ).with_columns(sample_size=LANDED_FISH_AGED)


def weights_at_age() -> pl.DataFrame:
    """In kg. A fish spawns on the 1 January after its season, when it is counted a year older."""
    fished, spawning = truth.WEIGHT_T[[0, 1, 1]], np.append(0, truth.MATURITY * truth.WEIGHT_T)
    return pl.DataFrame(
        {
            "fleet": np.repeat(["population", "spawning"], 3),
            "age": [0, 1, 2] * 2,
            "weight_kg": (1000 * np.append(fished, spawning)).round(6),
        }
    )
