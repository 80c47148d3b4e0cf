"""Smallest effective sample size per CPU second on saury B1 and B2, beside JAGS.

Warm-up, retries and the convergence checks count; compilation is reported apart. JAGS runs in
turn with Otolith, on the same single core, if R, rjags and the peers folder are there.
"""

import argparse
import os
import re
import shutil
import subprocess
import tempfile
import time
from dataclasses import replace
from pathlib import Path

from assets.loading.settings import load
from assets.orchestration import runner
from assets.step import Context
from models.assessment.production.problem import Problem
from models.base import silent
from otolith.cli.examples import EXAMPLES
from warehouse.store import Store

SHARED = Path(__file__).resolve().parents[2] / "shared"
TARGET = 20


def example_problems() -> dict[str, Problem]:
    with tempfile.TemporaryDirectory() as scratch:
        project = load(Path(shutil.copytree(EXAMPLES / "saury", Path(scratch) / "saury")))
        runner.run(project, ["catch", "survey", "cpue"], silent)
        with Store(project.folder.working) as store:
            blocks = store.blocks()
            context = Context({}, lambda name: store.reader(blocks[name].version), silent)
            return {name: project.steps[name].problem(context) for name in ("b1", "b2")}


def otolith(problem: Problem, seed: int) -> tuple[float, float]:
    from models.assessment.production.fit import fit

    started = time.process_time()
    fitted = fit(replace(problem, settings=problem.settings.model_copy(update={"seed": seed})))
    assert not fitted.convergence.problems, fitted.convergence.problems
    return fitted.convergence.min_ess, time.process_time() - started


def jags(name: str, iterations: int) -> tuple[float, float] | None:
    script = SHARED / "peers" / "production_baseline.R"
    if not (script.exists() and shutil.which("Rscript") and shutil.which("jags")):
        return None
    inputs = SHARED / "reference" / "saury_npfc_2023" / "inputs.csv"
    output = subprocess.check_output(
        ["Rscript", script, inputs, name.upper(), str(iterations)], text=True
    )
    seconds, ess = re.findall(r"cpu_seconds (\S+) min_ess (\S+)", output)[0]
    return float(ess), float(seconds)


def rate(runs: list[tuple[float, float]]) -> float:
    return sum(ess for ess, _ in runs) / sum(seconds for _, seconds in runs)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--rounds", type=int, default=4, help="each is three seeds and one JAGS run"
    )
    parser.add_argument("--jags-iterations", type=int, default=15_000)
    arguments = parser.parse_args()
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
    os.environ["JAX_ENABLE_COMPILATION_CACHE"] = "false"
    problems = example_problems()
    cold, warm = otolith(problems["b1"], 0)[1], otolith(problems["b1"], 0)[1]
    print(f"compilation: {cold - warm:.1f} CPU s, shared by B1 and B2")
    for name, problem in problems.items():
        ours, theirs = [], []
        for turn in range(arguments.rounds):
            ours += [otolith(problem, 3 * turn + seed) for seed in (101, 102, 103)]
            theirs += filter(None, [jags(name, arguments.jags_iterations)])
        each = ", ".join(f"{ess / seconds:.0f}" for ess, seconds in ours)
        line = f"{name}: Otolith {rate(ours):.0f} ESS per CPU s (by seed: {each})"
        if theirs:
            ratio = rate(ours) / rate(theirs)
            line += f"; JAGS {rate(theirs):.1f}; ratio {ratio:.0f} (target {TARGET})"
        print(line if theirs else f"{line}; JAGS is not installed", flush=True)


if __name__ == "__main__":
    main()
