"""Selection with the bootstrap, and a lognormal GLMM, beside R on its own simulated tables.

As in the R script, start-up and reading the file are not timed. Each fit has a process of its own.
"""

import json
import resource
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import polars as pl
from peers import PEER, output, require, theirs

from models.indices.settings import GlmmSettings, GlmSettings, Selection
from models.indices.standardise import standardise

FULL = """log(cpue) ~ year + month + grt + sst_class + area + year:month_int + year:area_int +
    year:grt_int + month_int:area_int + month_int:grt_int + area_int:grt_int + month_int:sst_int +
    area_int:sst_int"""
FACTORS = ["grt", "sst_class", "month_int", "area_int", "grt_int", "sst_int"]
MIXED = "log(cpue) ~ year + area + sst + I(sst^2) + (1 | vessel) + (1 | year:area)"
PEERS = {"glm": (("step", "boot_qr"), 20), "glmm": (("lmer_ml",), 10)}
ROUNDS = 2  # of ours, before and after R


def fit_once(model: str, path: str) -> None:
    rows = pl.read_csv(path)
    settings = (
        GlmSettings(source="", formula=FULL, factors=FACTORS, selection=Selection())
        if model == "glm"
        else GlmmSettings(source="", formula=MIXED)
    )
    started = time.perf_counter()
    fitted = standardise(rows, settings, "area")
    assert np.isfinite(fitted.index.se).all() and (model != "glm" or fitted.replicates is not None)
    seconds, peak = (
        time.perf_counter() - started,
        resource.getrusage(resource.RUSAGE_SELF).ru_maxrss,
    )
    print(json.dumps([seconds, peak / 1e6, fitted.parts[0].fit.log_lik]))


def ours(model: str, path: Path) -> np.ndarray:
    """Seconds, peak GB and the log likelihood."""
    return np.array(json.loads(output(sys.executable, __file__, model, path)))


def main() -> None:
    require("lme4")
    with tempfile.TemporaryDirectory() as scratch:
        for model, (peers, target) in PEERS.items():
            small, large = (Path(scratch) / f"{model}-{size}.csv" for size in (1, 10))
            output("Rscript", PEER, small, f"make_{model}")
            rows = pl.concat([pl.read_csv(small)] * 10)
            noise = np.random.default_rng(1).lognormal(0, 0.3, rows.height)
            rows.with_columns(pl.col("cpue") * noise).write_csv(large)
            before = [[*ours(model, small), *ours(model, large)] for _ in range(ROUNDS)]
            r_seconds, r_log_lik = theirs(peers, small)
            after = [[*ours(model, small), *ours(model, large)] for _ in range(ROUNDS)]
            seconds, peak, log_lik, longer, higher, _ = np.median(before + after, 0)
            print(
                f"{model}, {rows.height // 10:,} rows: {seconds:.2f} s and {peak:.2f} GB; R "
                f"{r_seconds:.1f} s; ratio {r_seconds / seconds:.0f} (target {target}); log "
                f"likelihood {log_lik - r_log_lik:+.0e} from R's\n  ten times the rows: "
                f"{longer / seconds:.1f} times the time and {higher / peak:.1f} times the memory "
                "(target 10)",
                flush=True,
            )


if __name__ == "__main__":
    fit_once(*sys.argv[1:]) if sys.argv[1:] else main()
