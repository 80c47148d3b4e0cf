"""Parametric bootstrap refits, which give a projection its uncertainty in the parameters."""

import numpy as np
import polars as pl

from models import tasks
from models.assessment.age_structured.fit import Fit
from models.assessment.age_structured.objective import Report
from models.assessment.age_structured.reference_points import Equilibria
from models.assessment.age_structured.refits import bootstrapped
from models.assessment.age_structured.stock import stock_of
from models.base import ModelError, Progress
from models.batches import select, stack
from models.results import Results, listed

_MOST_FAILED = 0.5


def _refit(shared: tuple[Fit, int], replicate: int) -> tuple[Report, bool, str | None]:
    """Its report, whether it converged, and why it failed if it did."""
    best, seed = shared
    fit, failure = bootstrapped(best, np.random.default_rng([seed, replicate]))
    return fit.report._replace(compositions={}), fit.converged, failure


def bootstrap_reports(
    best: Fit, count: int, seed: int, results: Results, progress: Progress
) -> Report:
    """Returns the reports of the refits that did not fail, and adds a row for each to `results`."""
    problem, replicates = best.problem, range(1, count + 1)
    refits = tasks.each(_refit, (best, seed), replicates, progress, "bootstrap refit")
    reports = stack([report for report, _, _ in refits])
    with np.errstate(all="ignore"):  # A failed refit has values that are not finite.
        equilibria = Equilibria(
            problem.dimensions.calendar, stock_of(problem, reports), problem.settings.reference
        )
        msy = equilibria.msy
    failures = [
        failure or fault for (_, _, failure), fault in zip(refits, equilibria.faults, strict=True)
    ]
    rows = {
        "replicate": replicates,
        "converged": [converged for _, converged, _ in refits],
        "failure": pl.Series(failures, dtype=pl.String),
        "ssb0": reports.initial.stock_recruit.ssb0,
        "last_ssb": reports.ssb[:, -1],
        "ssbmsy": msy.ssb,
        "msy": msy.catch,
    }
    results.add("bootstraps", pl.DataFrame(rows))

    failed = {number: why for number, why in zip(replicates, failures, strict=True) if why}
    words = f"{len(failed)} of {count} bootstrap refits failed ({listed(failed)})"
    if len(failed) > _MOST_FAILED * count:
        raise ModelError(f"{words}, so the rest would mislead. The first: {failed[min(failed)]}.")
    if failed:
        results.warnings["refits_converged"].append(
            f"{words}, and are left out; see results.bootstraps."
        )
    return select(reports, np.array([not failure for failure in failures]))
