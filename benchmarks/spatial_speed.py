"""A spatio-temporal fit with its SEs and bias-corrected index, beside sdmTMB's recorded times.

Those are scaled by the yardstick, lme4 on this machine. As for sdmTMB, start-up and reading are
not timed. Compilation, the mesh and the imports that the fit itself makes are.
"""

import json
import os
import resource
import sys
import tempfile
import time

import numpy as np
import spatial_cases as cases
from peers import output, require, slowness

from models.indices.spatial.model import fit_spatial
from models.indices.spatial.quantities import quantities

# sdmTMB's seconds, and the target ratio
PEERS = {"pcod_survey": (77, 4), "ebs_pollock_survey": (667, 8), "logbook": (748, 20)}
SIZES = ("rows=10_000", "rows=300_000", "years=46", "knots=200", "knots=400")


def fit_once(case: str, *size: str) -> None:
    sizes = {key: int(value) for key, value in (one.split("=") for one in size)}
    domain = cases.logbook(**sizes) if case == "logbook" else cases.survey(case)
    started = time.perf_counter()
    model = fit_spatial(domain)
    found = quantities(model, domain.cells["lon360"].to_numpy(), None)
    seconds = time.perf_counter() - started
    assert np.isfinite(found.se).all() and all(one.fit.mixed.converged for one in model.parts)
    print(json.dumps([seconds, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6]))


def ours(*case: str) -> list[float]:
    return json.loads(output(sys.executable, __file__, *case))


def main() -> None:
    require()
    with tempfile.TemporaryDirectory() as scratch:
        os.environ["JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS"] = "0"
        for case, (recorded, target) in PEERS.items():
            os.environ["JAX_COMPILATION_CACHE_DIR"] = f"{scratch}/{case}"
            (cold, peak), yardstick, (warm, _) = (
                ours(case),
                slowness(),
                ours(case),
            )
            scaled = recorded * yardstick
            print(
                f"{case}: cold {cold:.1f} s, warm {warm:.1f} s, {peak:.2f} GB; yardstick "
                f"x {yardstick:.2f}; ratio {scaled / cold:.1f} scaled, {recorded / cold:.1f} "
                f"unscaled (target {target})",
                flush=True,
            )
        for size in SIZES:
            seconds, peak = ours("logbook", size)
            print(f"logbook, {size}: {seconds:.1f} s, {peak:.2f} GB", flush=True)


if __name__ == "__main__":
    fit_once(*sys.argv[1:]) if sys.argv[1:] else main()
