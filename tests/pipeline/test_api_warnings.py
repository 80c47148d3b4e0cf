"""A fit from Python raises its warnings, and leaves the caller's own as they were."""

import subprocess
import sys
import threading
import warnings

import numpy as np
import pytest

from ingest.warning_state import keeping_warnings
from models.inference import convergence
from models.inference.settings import SamplerSettings
from tests.support.helpers import YEARS, simulate

FITS = 3
SCRIPT = """
import logging, warnings

def handling():
    logs = logging.root, logging.getLogger("py.warnings")
    return warnings.filters[:], warnings.showwarning, [(log.level, log.handlers[:]) for log in logs]

warnings.simplefilter("always", UserWarning)
before = handling()
import otolith

for seed in range({fits}):
    otolith.fit_production(
        dict(year={years}, catch={catch}),
        dict(cpue=dict(year={years}, value={index})),
        shape="schaefer",
        sampler=dict(warmup=50, draws=50, retries=0),
        accept_failed=True,
        seed=seed,
        progress=None,
    )
    assert handling() == before, handling()
warnings.warn("the caller's own")
"""


@pytest.mark.long
def test_every_fit_of_a_script_warns_and_leaves_its_filters_and_logging_alone():
    catch, _, indices = simulate()
    script = SCRIPT.format(
        fits=FITS, years=YEARS.tolist(), catch=catch.tolist(), index=indices["north"].tolist()
    )
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    ours = [line for line in done.stderr.splitlines() if "OtolithWarning" in line]
    assert all(line.startswith("<string>:13: ") for line in ours)
    assert sum("default" in line and "prior" in line for line in ours) == FITS
    assert "UserWarning: the caller's own" in done.stderr


def test_convergence_changes_the_filters_on_no_other_thread(monkeypatch):
    threads, enter = set(), warnings.catch_warnings.__enter__

    def recording(self):
        threads.add(threading.current_thread())
        return enter(self)

    monkeypatch.setattr(warnings.catch_warnings, "__enter__", recording)
    draws = dict(zip("abcd", np.random.default_rng(0).normal(size=(4, 4, 100)), strict=True))
    convergence.check(draws, np.zeros((4, 100), bool), SamplerSettings())
    assert threads <= {threading.current_thread()}


def test_filters_are_restored_when_two_uses_overlap():
    """So they do on two threads, where the first to start may be the first to end."""
    before = warnings.filters[:]
    first, second = keeping_warnings(), keeping_warnings()
    first.__enter__()
    warnings.simplefilter("ignore")
    second.__enter__()
    first.__exit__(None, None, None)
    second.__exit__(None, None, None)
    assert warnings.filters == before
