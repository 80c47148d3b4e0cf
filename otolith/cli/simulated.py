"""Writes the demo's simulated stock as the files that an agency might deliver."""

from pathlib import Path

import numpy as np
import polars as pl
import xarray as xr

from ingest.geography.sphere import signed
from models.simulation import stock as truth
from models.simulation.sampling import (
    FIRST_SURVEYED,
    simulate_landed_ages,
    simulate_logbooks,
    simulate_survey,
    weights_at_age,
)
from models.simulation.stock import Stock, simulate_stock

SEED = 1
_TITLE = "SIMULATED by Otolith: these are not real observations"
# Faults that the logbooks' checks are to find, each in a copy of a sound row.
_FAULTS = {
    "readable_rows": {"Date": pl.lit("2019-09-31")},
    "positive_effort": {"Hauls": pl.lit("0")},
    "no_negative_catch": {"Catch (kg)": pl.lit("-999")},
    "not_swapped": {"Lat": pl.lit("152.3"), "Lon": pl.lit("41.7")},
    "signed_position": {"Lat": "-" + pl.col("Lat")},
    "in_region": {"Lat": pl.lit("24.2")},
    "possible_catch": {"Catch (kg)": pl.lit("42000000")},
    "no_duplicates": {},
}


def _write(path: Path, rows: pl.DataFrame) -> None:
    path.write_text(f"{_TITLE}\n{rows.write_csv()}", "utf-8")


def _with_faults(logbooks: pl.DataFrame, rng: np.random.Generator) -> pl.DataFrame:
    """Returns the logbooks under an agency's headings, with a faulty row for each of `_FAULTS`."""
    rows = logbooks.select(
        pl.col("date").alias("Date"),
        pl.col("vessel").alias("Vessel"),
        pl.col("fleet").alias("Fleet"),
        pl.col("lat").alias("Lat"),
        signed(pl.col("lon360")).alias("Lon"),
        pl.col("hauls").alias("Hauls"),
        (1000 * pl.col("catch_t")).round().cast(int).alias("Catch (kg)"),
    )
    rows = rows.cast(pl.String).with_row_index()
    positions = rng.choice(np.flatnonzero(logbooks["catch_t"] > 0.01), len(_FAULTS), replace=False)
    spoilt = (
        rows[int(position)].with_columns(**fault)
        for position, fault in zip(positions, _FAULTS.values(), strict=True)
    )
    return pl.concat([rows, *spoilt]).sort("index", maintain_order=True).drop("index")


def _write_sst(path: Path, stock: Stock) -> None:
    new_years = (truth.YEARS - 1970).astype("datetime64[Y]").astype("datetime64[D]").astype(float)
    starts = (
        new_years[:, None] + truth.FIRST_DAY + truth.STEP_DAYS * np.arange(truth.STEPS)
    ).ravel()
    clock = {"units": "days since 1970-01-01", "bounds": "time_bounds"}
    about = {"units": "degree_C", "long_name": "simulated sea surface temperature"}
    xr.Dataset(
        {
            "sst": (
                ("time", "lat", "lon"),
                stock.sst.reshape(starts.size, *stock.sst.shape[2:]),
                about,
            ),
            "time_bounds": (("time", "ends"), np.column_stack([starts, starts + truth.STEP_DAYS])),
        },
        {
            "time": ("time", starts + truth.STEP_DAYS / 2, clock),
            "lat": ("lat", truth.LAT, {"units": "degrees_north"}),
            "lon": ("lon", truth.LON, {"units": "degrees_east"}),
        },
        {"title": _TITLE, "Conventions": "CF-1.8"},
    ).to_netcdf(
        path,
        format="NETCDF3_CLASSIC",
        encoding={"sst": {"dtype": "int16", "scale_factor": 0.01, "_FillValue": -999}},
    )


def write_simulated(folder: Path, seed: int = SEED) -> None:
    """Simulates the stock, and writes its data files and its truth into `folder`."""
    rng = np.random.default_rng(seed)
    stock = simulate_stock(rng)
    logbooks = simulate_logbooks(stock, rng)
    tows, fish = simulate_survey(stock, rng)
    rates = "f", "age_0_catch_share"
    known = stock.truth.with_columns(pl.exclude(rates).round().cast(int), pl.col(rates).round(4))
    _write(folder / "truth.csv", known)
    _write(folder / "catch.csv", known.select("year", "catch_t"))
    _write(folder / "logbooks.csv", _with_faults(logbooks, rng))
    _write(folder / "survey_tows.csv", tows.rename({"lon360": "lon"}))
    _write(folder / "survey_fish.csv", fish)
    _write(folder / "landed_ages.csv", simulate_landed_ages(stock, rng))
    _write(folder / "weights.csv", weights_at_age())
    cells = pl.DataFrame({"lat": truth.LAT[FIRST_SURVEYED:]}).join(
        pl.DataFrame({"lon": truth.LON}), how="cross"
    )
    _write(folder / "grid.csv", cells)
    _write_sst(folder / "sst.nc", stock)
