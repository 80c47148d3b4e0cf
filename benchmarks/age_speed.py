"""The saury case's fit with every SE, and its refits, beside Stock Synthesis's recorded times.

Those are scaled by the yardstick, lme4 on this machine. Start-up and reading are not timed, but
compilation is. Then steepness at full size.
"""

import json
import os
import sys
import tempfile
import time
import tomllib
from collections.abc import Callable
from pathlib import Path

import numpy as np
import polars as pl
from peers import output, require, slowness

from models.assessment.age_structured import refits
from models.assessment.age_structured.dimensions import Inputs
from models.assessment.age_structured.fit import fit
from models.assessment.age_structured.problem import specify
from models.assessment.age_structured.settings import (
    AgeStructuredSettings,
    JitterSettings,
    ProfileSettings,
)
from models.assessment.age_structured.tables import tables
from models.biology.steepness import steepness
from models.biology.steepness_settings import SteepnessSettings

ROOT = Path(__file__).resolve().parents[1]
CASE = ROOT.parent / "shared/reference/ss3_saury/inputs"
# Stock Synthesis's seconds, and the target ratio
PEERS = {"fit": (64, 3), "bootstrap": (11, 10), "jitter": (11, 10), "profile": (11, 10)}
REFITS = 20


def block(file: str, section: str, name: str) -> dict:
    found = tomllib.loads((ROOT / file).read_text())[section][name]
    return {key: value for key, value in found.items() if key not in ("model", "description")}


def saury() -> tuple[Inputs, AgeStructuredSettings]:
    settings = AgeStructuredSettings(
        **block("tests/reference/ss3_saury.toml", "assessments", "base")
    )
    catch, index, lengths = (
        pl.read_csv(CASE / f"{name}.csv", schema_overrides={"fleet": pl.String})
        for name in ("catch", "index", "length_comp")
    )
    catch = catch.with_columns(pl.col("year").replace(-999, None), catch_t="catch")
    index = index.with_columns(estimate="value", cv="se_log", unit=pl.lit("relative"))
    indices = {
        name: index.filter(fleet=fleet.index.series.partition(".")[2])
        for name, fleet in settings.fleets.items()
        if fleet.index
    }
    lengths = lengths.with_columns(bin=1.0 * pl.col("length"), decimal_month="month")
    return Inputs(catch, indices, {"lengths": lengths}), settings


def timed(work: Callable[[], object]) -> float:
    started = time.perf_counter()
    work()
    return time.perf_counter() - started


def fit_once() -> None:
    given, started = saury(), time.perf_counter()
    results = tables(best := fit(specify(*given)))
    seconds = {"fit": time.perf_counter() - started}
    assert abs(best.report.neg_log_lik - 820.835) < 0.01 and not results.warnings["converged"]
    rng, values = np.random.default_rng(1), list(np.linspace(16.7, 17.6, REFITS))
    each = {
        "bootstrap": lambda: [refits.bootstrapped(best, rng) for _ in range(REFITS)],
        "jitter": lambda: refits.jitter(best, JitterSettings(assessment="", runs=REFITS)),
        "profile": lambda: refits.profile(best, ProfileSettings(assessment="", values=values)),
    }
    print(json.dumps(seconds | {name: timed(work) / REFITS for name, work in each.items()}))


def main() -> None:
    require()
    with tempfile.TemporaryDirectory() as scratch:
        os.environ["JAX_COMPILATION_CACHE_DIR"] = f"{scratch}/cache"
        cold = json.loads(output(sys.executable, __file__, "once"))
        yardstick = slowness()
        warm = json.loads(output(sys.executable, __file__, "once"))
    print(f"yardstick x {yardstick:.2f}; warm fit {warm['fit']:.1f} s")
    for name, (recorded, target) in PEERS.items():
        ratio = recorded / cold[name]
        print(
            f"{name}: {cold[name]:.2f} s; ratio {ratio * yardstick:.1f} "
            f"scaled, {ratio:.1f} unscaled (target {target})"
        )
    life = block("otolith/examples/demo/otolith.toml", "steepness", "life_history")
    for scenarios in ({"scenarios": {"prevailing": {}}}, {}):
        settings = SteepnessSettings(**life | {"simulations": 250} | scenarios)
        started, rows = time.perf_counter(), steepness(settings).tables()["steepness"]
        print(
            f"steepness, {rows.height} scenarios: {time.perf_counter() - started:.0f} s (target 60)"
        )
    print(rows.write_csv(float_precision=3))


if __name__ == "__main__":
    fit_once() if sys.argv[1:] else main()
