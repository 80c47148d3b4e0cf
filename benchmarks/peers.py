"""The peers and reference data that a benchmark may use, where they are installed."""

import math
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

SHARED = Path(__file__).resolve().parents[2] / "shared"
PEER = SHARED / "peers/cpue_baseline.R"
_YARDSTICK_SECONDS = 6.0  # on the machine where the times of sdmTMB and SS3 were recorded


def output(*command: object) -> str:
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, check=True)
    return done.stdout


def has(package: str) -> bool:
    """Whether R is here with this package, and the peers' scripts."""
    command = ["Rscript", "-e", f"library({package})"]
    present = PEER.exists() and shutil.which("Rscript")
    return bool(present) and not subprocess.run(command, capture_output=True).returncode


def require(package: str = "") -> None:
    """Ends a benchmark that cannot run without the reference data, or without an R package."""
    if not SHARED.is_dir() or (package and not has(package)):
        print(f"skipped: it needs ../shared{f' and R with {package}' * bool(package)}")
        sys.exit(0)


def theirs(models: tuple[str, ...], path: Path) -> np.ndarray:
    """Seconds and the log likelihood."""
    pattern = r"wall_seconds=(\S+) loglik=(\S+)"
    runs = [re.findall(pattern, output("Rscript", PEER, path, model))[0] for model in models]
    return np.array([sum(float(seconds) for seconds, _ in runs), float(runs[0][1])])


def slowness() -> float:
    """This machine's time for the yardstick, an lme4 fit, over the recorded one. NaN without it."""
    if not has("lme4"):
        return math.nan
    with tempfile.TemporaryDirectory() as scratch:
        output("Rscript", PEER, table := Path(scratch) / "glmm.csv", "make_glmm")
        return theirs(("lmer_ml",), table)[0] / _YARDSTICK_SECONDS
