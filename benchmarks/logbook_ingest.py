"""Time and memory of `otolith run` on simulated logbooks, beside DuckDB's bare load of the file.

Each is a process of its own, timed from start to exit. Otolith's includes its imports, keeping and
hashing the file, every check, storing, publishing and the report.
"""

import argparse
import itertools
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

SETTINGS = """
stock = "simulated"
region = { west = 140, east = -165, south = 30, north = 50 }

[sources.logbooks]
kind = "logbook"
path = "logbooks.csv"
columns = { catch = "catch_kg", effort = "hauls" }
max_catch_per_effort = 50
"""
# One row in a thousand has no effort, and is set aside.
WRITE = """
import duckdb, sys
duckdb.sql('''COPY (
    SELECT DATE '1995-01-01' + (i * 10950 // {rows})::INT AS date,
           printf('V%04d', hash(i, 1) % 900) AS vessel,
           'F' || (hash(i, 1) % 900 % 7) AS fleet, round(35 + hash(i, 2) % 70000 / 1e4, 4) AS lat,
           round((147 + hash(i, 3) % 450000 / 1e4 + 180) % 360 - 180, 4) AS lon,
           CASE WHEN i % 1000 = 0 THEN 0 ELSE 1 + hash(i, 4) % 20 END AS hauls,
           round(hash(i, 5) % 400000 / 10, 1) AS catch_kg,
           round(8 + hash(i, 6) % 1200 / 100, 2) AS sst,
           'port ' || chr(65 + (hash(i, 7) % 20)::INT) AS port
    FROM (SELECT range AS i FROM range({rows}))
) TO 'logbooks.csv' ''')
"""
LOAD = """
import duckdb, sys, time
started = time.perf_counter()
with duckdb.connect(sys.argv[1]) as connection:
    connection.execute("CREATE OR REPLACE TABLE logbooks AS FROM read_csv('logbooks.csv')")
print(time.perf_counter() - started)
"""


def measured(folder: str, *arguments: str) -> tuple[float, float, str]:
    """Wall seconds, peak gigabytes and output."""
    started = time.perf_counter()
    with subprocess.Popen(
        [sys.executable, *arguments], cwd=folder, stdout=subprocess.PIPE, text=True
    ) as process:
        assert process.stdout is not None
        output = process.stdout.read()
        _, status, usage = os.wait4(process.pid, 0)
    assert status == 0, output
    return time.perf_counter() - started, usage.ru_maxrss * 1024 / 1e9, output


def bare_loads(folder: str) -> list[float]:
    """Seconds to load into memory and into a file, without Python's start-up."""
    (Path(folder) / "bare.duckdb").unlink(missing_ok=True)
    outputs = (measured(folder, "-c", LOAD, where)[2] for where in (":memory:", "bare.duckdb"))
    return [float(output.split()[-1]) for output in outputs]


def warehouse_mb(folder: str) -> float:
    return (Path(folder) / "warehouse.duckdb").stat().st_size / 1e6


def deliveries(folder: str, rows: int) -> str:
    """How much the warehouse grows by a further month, and then by one revised row."""
    logbooks, sizes = Path(folder) / "logbooks.csv", [warehouse_mb(folder)]
    with logbooks.open("rb") as file:
        month = b"".join(itertools.islice(file, 1, 1 + rows // 360))
    with logbooks.open("ab") as file:
        file.write(month.replace(b"1995-", b"2025-"))
    measured(folder, "-m", "otolith", "run")
    sizes.append(warehouse_mb(folder))
    with logbooks.open("r+b") as file:
        file.readline(), file.readline()
        file.write(b"1995-01-02")
    seconds, peak, _ = measured(folder, "-m", "otolith", "run")
    month_mb, revision_mb = np.diff([*sizes, warehouse_mb(folder)])
    return (
        f"  warehouse {sizes[0]:.0f} MB; a month adds {month_mb:.1f} MB; a revised row adds "
        f"{revision_mb:.1f} MB, in {seconds:.1f} s and {peak:.2f} GB"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, nargs="+", default=[1_000_000, 10_000_000])
    times = {}
    for rows in parser.parse_args().rows:
        with tempfile.TemporaryDirectory() as folder:
            (Path(folder) / "otolith.toml").write_text(SETTINGS)
            measured(folder, "-c", WRITE.format(rows=rows))
            before = bare_loads(folder)
            times[rows], peak, _ = measured(folder, "-m", "otolith", "run")
            memory, disk = np.mean([before, bare_loads(folder)], axis=0)
            size = (Path(folder) / "logbooks.csv").stat().st_size / 1e6
            growth = deliveries(folder, rows)
        print(
            f"{rows:,} rows ({size:.0f} MB): Otolith {times[rows]:.1f} s and {peak:.2f} GB; "
            f"DuckDB into a file {disk:.1f} s (ratio {times[rows] / disk:.1f}), "
            f"into memory {memory:.1f} s (ratio {times[rows] / memory:.1f})\n{growth}",
            flush=True,
        )
    few, many = min(times), max(times)
    print(f"{many / few:g} times the rows took {times[many] / times[few]:.1f} times as long")
    print("targets at 10 million rows: a ratio of 10, and 4 GB")


if __name__ == "__main__":
    main()
