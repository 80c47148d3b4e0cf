"""Time and memory to take in thirty years of a simulated daily grid like OISST, and to use it.

Each year is a packed file at a quarter degree, a little larger than the saury region. A season
mean is then made, and a million logbook rows are matched to their days.
"""

import argparse
import tempfile
from pathlib import Path

import numpy as np
import xarray as xr
from logbook_ingest import SETTINGS, WRITE, measured, warehouse_mb

GRIDS = """
[sources.sst]
kind = "environment"
path = "*.nc"
region = { west = 140, east = -165, south = 35, north = 50 }

[grids.survey_sst]
source = "sst"
start = "06-11"
end = "07-10"
cell_size = 1

[records.matched]
source = "logbooks"
columns.satellite = { grid = "sst" }
"""


def write_year(folder: Path, year: int, months: int = 12) -> None:
    first = np.datetime64(f"{year}-01")
    days = np.arange(first, first + months, dtype="datetime64[D]")
    lat, lon = np.arange(32.125, 52, 0.25), np.arange(137.125, 197, 0.25)
    noise = np.random.default_rng(year).normal(0, 1, (days.size, lat.size, lon.size))
    sst = (("time", "lat", "lon"), 55 - lat[:, None] + noise, {"units": "degC"})
    packing = {"dtype": "int16", "scale_factor": 0.01, "_FillValue": -999}
    xr.Dataset({"sst": sst}, {"time": days, "lat": lat, "lon": lon}).to_netcdf(
        folder / f"{year}.nc", encoding={"sst": packing}
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--years", type=int, default=30)
    with tempfile.TemporaryDirectory() as folder:
        for year in range(1995, 1995 + parser.parse_args().years):
            write_year(Path(folder), year)
        (Path(folder) / "otolith.toml").write_text(SETTINGS + GRIDS)
        measured(folder, "-c", WRITE.format(rows=1_000_000))
        for names in (["sst"], ["survey_sst", "matched"]):
            seconds, peak, output = measured(folder, "-m", "otolith", "run", *names)
            print("\n".join(line for line in output.splitlines() if "done in" in line))
            print(f"{' and '.join(names)}: {seconds:.0f} s and {peak:.2f} GB", flush=True)
        before = warehouse_mb(folder)
        write_year(Path(folder), year + 1, months=1)
        seconds, peak, _ = measured(folder, "-m", "otolith", "run", "sst")
        print(
            f"warehouse: {before:.0f} MB; a month adds {warehouse_mb(folder) - before:.1f} MB, "
            f"in {seconds:.0f} s and {peak:.2f} GB"
        )


if __name__ == "__main__":
    main()
